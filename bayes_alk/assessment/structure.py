"""An assessment's settings laid over its data: blocks, groups of ages, and the weight of each source."""

from functools import cached_property
from typing import Any

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.assessment.cells import spread
from bayes_alk.assessment.data import AssessmentData
from bayes_alk.assessment.settings import AssessmentSettings
from bayes_alk.errors import InputError
from bayes_alk.text import named, require_choice


class Structure:
    """Making one checks that the settings suit the data."""

    def __init__(self, data: AssessmentData, settings: AssessmentSettings) -> None:
        if not isinstance(data, AssessmentData):
            raise InputError(f"Expected the result of assessment_data or read_vpa2box, not a {type(data).__name__}.")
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
        if None in spread("natural_mortality", settings.parameters.get("natural_mortality"), labels):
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
