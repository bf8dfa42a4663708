"""The layout of an ASAP 3 data file, found by counting values as ASAP does."""

from dataclasses import dataclass
from os import PathLike

import numpy as np

from bayes_alk.catch.writers.template import Template, Token

BIOMASS = 1


@dataclass(frozen=True)
class DataFile:
    """The arrays hold tokens: `weights` (matrix, year, age); `catches` and `discards` (fleet, year, age and total);
    `cvs` and `sizes` (year, fleet).

    `pointers` choose a weight matrix for each fleet's catch and discards, for the total catch and discards, for the
    spawners and for 1 January. `index_matrices` are those that indices in biomass use.
    """

    template: Template
    years: range
    matrices: Token
    weights: np.ndarray
    pointers: list[Token]
    catches: np.ndarray
    discards: np.ndarray
    index_matrices: set[float]
    cvs: np.ndarray
    sizes: np.ndarray

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "DataFile":
        file = Template(path, "ASAP 3")
        years, first_year = file.whole("the number of years", 1, 999), file.whole("the first year", 1)
        ages, fleets = file.whole("the number of ages", 1, 200), file.whole("the number of fleets", 1, 999)
        blocks, indices = file.whole("the number of selectivity blocks"), file.whole("the number of indices")
        selectivity = 4 * (ages + 6)

        def section(what: str, *shape: int, starts_line: bool = True) -> np.ndarray:
            if starts_line and not file.starts_line():
                raise file.error(f"the values before {what} do not add up", file.peek(what))
            return np.array(file.take(int(np.prod(shape)), what), dtype=object).reshape(shape)

        section("natural mortality and maturity", 2 * years * ages + 2)
        matrices = file.peek("the number of weight matrices")
        weights = section("the weights at age", file.whole("the number of weight matrices"), years, ages)
        pointers = list(section("the pointers to weights", 2 * fleets + 4))
        section("the selectivity", fleets * years + blocks * (1 + selectivity) + 3 * fleets + 4)
        catches, discards = (section(what, fleets, years, ages + 1) for what in ("the catch", "the discards"))
        section("the proportions released", fleets, years, ages)
        units, age_units, index_pointers = section("the indices", 3, indices)
        section("the indices", indices * (7 + selectivity + years * (ages + 4)), starts_line=False)
        section("the phases and weights", 8 + years + indices + 2 * fleets)
        cvs, _, sizes, _ = (
            section(what, years, fleets)
            for what in (
                "the catch's CVs",
                "the discards' CVs",
                "the catch's sample sizes",
                "the discards' sample sizes",
            )
        )
        used = zip(index_pointers, units, age_units, strict=True)
        in_biomass = {pointer.value for pointer, *own in used if BIOMASS in (unit.value for unit in own)}
        span = range(first_year, first_year + years)
        return cls(file, span, matrices, weights, pointers, catches, discards, in_biomass, cvs, sizes)
