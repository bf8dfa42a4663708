"""An assessment's settings, and how they are laid over its data: blocks, groups of ages, and weights."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.assessment.data import AssessmentData
from bayes_alk.errors import InputError
from bayes_alk.messages import listed, named
from bayes_alk.models.catalogue import Prior
from bayes_alk.models.settings import SamplerSettings
from bayes_alk.validators import require_choice

METHODS = ("nuts", "map", "mle")
MOVEMENTS = ("four_rate", "two_rate", "none")
COMPONENTS = ("catch", "composition", "indices", "tags", "plus_weight")

Labels = Mapping[str, Sequence[Any]]


@dataclass(frozen=True, kw_only=True)
class AssessmentSettings(SamplerSettings):
    """Everything but the data that determines an assessment. `assess` takes each as a keyword.

    Parameters
    ----------
    method
        ``"nuts"``, ``"map"`` or ``"mle"``.
    parameters
        By name, a number that fixes the parameter or a `Prior` for it; or a list of those by age or year; or a dict of
        any of these by area, index, year or age. ``natural_mortality`` is needed, unless the data have it.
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
    seed, sampler, chains, tune, draws, max_draws, target_accept, starts
        As in `fit`.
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
        """Make settings from keywords, with a clear error for one that does not exist.

        Parameters
        ----------
        given
            Values by name.

        Returns
        -------
        AssessmentSettings
        """
        for name in given:
            require_choice("setting of an assessment", name, [one.name for one in fields(cls)])
        return cls(**given)

    def to_json(self) -> str:
        """Write the settings as a saved assessment holds them.

        Returns
        -------
        str
        """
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


class Structure:
    """Making one checks that the settings suit the data."""

    def __init__(self, data: AssessmentData, settings: AssessmentSettings) -> None:
        if not isinstance(data, AssessmentData):
            raise InputError(f"Expected the result of assessment_data or of a reader, not a {type(data).__name__}.")
        self.data, self.settings = data, settings
        self.movement = settings.movement if len(data.areas) == 2 else "none"
        self.by_area = np.arange(len(data.areas))[:, None]
        flat_from = data.ages[-2] if settings.flat_from is None else settings.flat_from
        self.flat_from = int(_among("flat_from", [flat_from], "age", data.ages)[0] - data.ages[0])
        self.changes = [_among("blocks", self._blocks_of(area), "year", data.years) for area in data.areas]
        self.blocks = np.unique([data.years[0], *np.concatenate(self.changes)])
        self.block_of_year = self.blocks.searchsorted(data.years, "right") - 1
        ages = data.ages if settings.movement_ages == "all" else settings.movement_ages
        groups = _among("movement_ages", ages, "age", data.ages).searchsorted(data.ages, "right")
        self.movement_groups = self.by_area * (len(data.ages) + 1) + groups
        self.weights = {name: self._weights(name, labels) for name, labels in self.sources.items()}
        for name in settings.weights:
            require_choice("component of these data", name, self.sources)
        labels = {"area": data.areas, "age": data.ages.tolist()}
        given = spread("natural_mortality", settings.parameters.get("natural_mortality"), labels)
        if None in given[np.isnan(data.by_year_and_age("natural_mortality")[:, 0])]:
            raise InputError(
                "natural_mortality is needed for every area and age, because catches say little of it. Among the "
                "parameters, give a number, a list by age, or a prior such as LogNormal(mu=-1.6, sigma=0.2)."
            )

    def _blocks_of(self, area: str) -> list[int]:
        blocks = self.settings.blocks
        if not isinstance(blocks, dict):
            return list(blocks)
        for name in blocks:
            require_choice("area in blocks", name, self.data.areas)
        return list(blocks.get(area, []))

    @cached_property
    def sources(self) -> dict[str, list[str]]:
        """For each component of the likelihood that has data, its parts. Those of the tags are areas of release."""
        data = self.data
        present = {"indices": data.indices, "tags": data.areas * ("released" in data)}
        present["plus_weight"] = data.areas * ("plus_weight" in data)
        return {"catch": data.areas, "composition": data.areas} | {
            name: parts for name, parts in present.items() if parts
        }

    def _weights(self, component: str, parts: list[str]) -> Floats:
        what = f"The weight of {component}"
        cells = spread(what, self.settings.weights.get(component), {"part": parts})
        if not all(cell is None or (isinstance(cell, float) and 0 <= cell < np.inf) for cell in cells):
            raise InputError(f"{what} must be a number of 0 or more, not {self.settings.weights[component]!r}.")
        return np.array([1.0 if cell is None else cell for cell in cells])

    @property
    def selectivity_groups(self) -> Integers:
        """By (area, block, age). An area's selectivity is one over blocks that only the other area has."""
        years, ages = self.data.years, np.arange(len(self.data.ages))
        own = np.array([changes.searchsorted(self.blocks, "right") for changes in self.changes])
        return np.asarray((self.by_area * (len(years) + 1) + own)[..., None] * len(ages) + ages)

    @property
    def coords(self) -> dict[str, Any]:
        data = self.data
        coords: dict[str, Any] = dict.fromkeys(("area", "stock", "release_area"), data.areas)
        coords |= (
            {"index": data.indices, "observation": list(range(data.arrays.sizes["observation"]))}
            if data.indices
            else {}
        )
        return {**coords, "year": data.years, "age": data.ages, "older_age": data.ages[1:], "block": self.blocks}


def _among(name: str, values: Any, noun: str, known: Integers) -> Integers:
    if outside := [value for value in values if value not in known]:
        raise InputError(f"{name} has {named(noun, outside)}, and the assessment has {named(noun, known)}.")
    return np.array(values, dtype=np.int64)


def spread(name: str, given: Any, labels: Labels) -> np.ndarray:
    """An array over the dims of `labels`. Each cell is a number, a `Prior` with single numbers, or None.

    A dict goes by the dim whose labels it has, and a list by the last.

    >>> spread("rate", {"east": [0.1, None]}, {"area": ["west", "east"], "age": [1, 2]}).tolist()
    [[None, None], [0.1, None]]
    """
    cells = np.full([len(values) for values in labels.values()], None, dtype=object)
    _fill(name, cells, given, {dim: [str(value) for value in values] for dim, values in labels.items()})
    return cells


def _fill(name: str, cells: np.ndarray, given: Any, labels: dict[str, list[str]]) -> None:
    if isinstance(given, str):
        cells[...] = _each_cell(name, Prior.parse(given), cells.shape)
        return
    if not isinstance(given, dict | list):
        cells[...] = given
        return
    dim = _dim_of(name, given, labels)
    rest = {other: values for other, values in labels.items() if other != dim}
    by_label = np.moveaxis(cells, list(labels).index(dim), 0)
    for label, item in given.items() if isinstance(given, dict) else zip(labels[dim], given, strict=True):
        _fill(name, by_label[labels[dim].index(label), ...], item, rest)


def _dim_of(name: str, given: dict[str, Any] | list[Any], labels: dict[str, list[str]]) -> str:
    choices = "; ".join(f"{dim}: {listed(values, 12)}" for dim, values in labels.items()) or "one value"
    if isinstance(given, dict):
        for dim, values in labels.items():
            if set(given) <= set(values):
                return dim
        raise InputError(f"{name} is given for {listed(given)}. There it takes {choices}.")
    depth = _depth(given)
    if depth > len(labels) or len(given) != len(labels[list(labels)[-depth]]):
        raise InputError(f"{name} is given a list of {len(given)}, which does not fit. There it takes {choices}.")
    return list(labels)[-depth]


def _depth(given: Any) -> int:
    return 1 + max(map(_depth, given), default=0) if isinstance(given, list) else 0


def _each_cell(name: str, prior: Prior, shape: tuple[int, ...]) -> np.ndarray:
    try:
        arrays = {key: np.broadcast_to(value, shape) for key, value in prior.parameters.items()}
    except ValueError:
        raise InputError(f"The prior {prior} does not suit {name}, whose shape there is {shape}.") from None
    cells = np.empty(shape, dtype=object)
    for cell in np.ndindex(shape):
        cells[cell] = Prior(prior.distribution, **{key: array[cell] for key, array in arrays.items()})
    return cells
