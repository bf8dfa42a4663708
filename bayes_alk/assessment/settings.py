"""Everything that, with the data, determines an assessment."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.errors import InputError
from bayes_alk.settings.priors import Prior
from bayes_alk.settings.sampler import SamplerSettings
from bayes_alk.text import require_choice

METHODS = ("nuts", "map", "mle")
MOVEMENTS = ("four_rate", "two_rate", "none")
COMPONENTS = ("catch", "composition", "indices", "tags", "plus_weight")


@dataclass(frozen=True, kw_only=True)
class AssessmentSettings(SamplerSettings):
    """`assess` takes each as a keyword. The sampler's are those of `Settings`.

    Attributes
    ----------
    method
        ``"nuts"``, ``"map"`` or ``"mle"``.
    parameters
        By name, a number that fixes the parameter or a `Prior` for it; or a list of those by age or year; or a dict of
        any of these by area, index, year or age. ``natural_mortality`` is needed.
    weights
        Factors on the log likelihood of ``catch``, ``composition``, ``indices``, ``tags`` and ``plus_weight``: a
        number, or a dict by area or index.
    movement, movement_ages
        ``"four_rate"``, ``"two_rate"`` or ``"none"``; and the ages at which the rates change, or ``"all"``.
    blocks
        The years in which selectivity changes: a list, or a dict of lists by area.
    flat_from
        The age from which selectivity is level, and to which the others' is relative. By default the last but one.
    plus_age_by_year
        Estimate the mean age of the plus group in each year.
    """

    method: str = "nuts"
    parameters: Mapping[str, Any] = field(default_factory=dict)
    weights: Mapping[str, Any] = field(default_factory=dict)
    movement: str = "four_rate"
    movement_ages: Sequence[int] | str = ()
    blocks: Any = ()
    flat_from: int | None = None
    plus_age_by_year: bool = False
    seed: int | None = None
    sampler: str = "nutpie"
    chains: int = 4
    tune: int = 400
    draws: int = 1000
    max_draws: int = 8000
    target_accept: float = 0.95
    starts: int = 4

    def __post_init__(self) -> None:
        require_choice("method of an assessment", self.method, METHODS)
        self._set("movement", str(self.movement).replace("-", "_"))
        require_choice("movement", self.movement, MOVEMENTS)
        for name in ("parameters", "weights"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"The {name} must map names to values, not be {getattr(self, name)!r}.")
            self._set(name, {str(key): _plain(str(key), value) for key, value in getattr(self, name).items()})
        for component in self.weights:
            require_choice("component to weight", component, COMPONENTS)
        if not (isinstance(self.movement_ages, str) and self.movement_ages == "all"):
            self._set("movement_ages", _whole_numbers("movement_ages", self.movement_ages))
        if isinstance(self.blocks, Mapping):
            self._set("blocks", {str(area): _whole_numbers("blocks", years) for area, years in self.blocks.items()})
        else:
            self._set("blocks", _whole_numbers("blocks", self.blocks))
        if self.flat_from is not None:
            self._require_number("flat_from", 0, 1000, whole=True)
        self._require_flags("plus_age_by_year")
        self._check_sampler()

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> "AssessmentSettings":
        for name in given:
            require_choice("setting of an assessment", name, [one.name for one in fields(cls)])
        return cls(**given)

    def to_json(self) -> str:
        return json.dumps(asdict(self))


def _whole_numbers(name: str, given: Any) -> list[int]:
    values = list(given) if isinstance(given, list | tuple | range | np.ndarray) else [given]
    if not all(isinstance(value, Integral) and not isinstance(value, bool) for value in values):
        raise InputError(f"{name} must be a list of whole numbers, not {given!r}.")
    return sorted({int(value) for value in values})


def _plain(name: str, value: Any) -> Any:
    """As JSON holds it: a prior as text, and None for a cell that is left to the default."""
    if isinstance(value, Mapping | pd.Series):
        return {str(key): _plain(name, item) for key, item in value.items()}
    if value is None or (isinstance(value, str) and value == "default"):
        return None
    if isinstance(value, str | Prior):
        return repr(value if isinstance(value, Prior) else Prior.parse(value))
    if isinstance(value, Real) and not isinstance(value, bool):
        return None if np.isnan(float(value)) else float(value)
    if hasattr(value, "__array__") and not isinstance(value, np.generic):
        return _plain(name, np.asarray(value).tolist())
    if isinstance(value, list | tuple):
        return [_plain(name, item) for item in value]
    raise InputError(f"{name} takes numbers or priors, not {value!r}.")
