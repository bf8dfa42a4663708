"""The years, ages and areas of an assessment, onto which every table is laid."""

from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from bayes_alk.arrays import Flags, Floats, Integers
from bayes_alk.errors import InputError
from bayes_alk.text import named, require_choice

# The timing that stands for the average over a year.
MEAN = -1.0
MOST_CV = 5.0


@dataclass(frozen=True)
class Grid:
    """Also gathers what the user should hear of how the tables were read."""

    years: Integers
    ages: Integers
    areas: list[str]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.years), len(self.ages)

    def within(self, years: Any, what: str) -> Flags:
        """Which of `years` are assessed."""
        inside = np.isin(years, self.years)
        if not inside.all():
            outside = named("year", np.asarray(years)[~inside])
            self.notes.append(f"Outside the years assessed, and left out: {outside} of {what}.")
        return inside

    def by_year(self, years: Any, values: Floats, what: str) -> Floats:
        """Rows of `values` in their years' places, and NaN in the others."""
        inside, laid = self.within(years, what), np.full((len(self.years), *values.shape[1:]), np.nan)
        laid[np.asarray(years)[inside] - self.years[0]] = values[inside]
        return laid

    def area(self, name: object, owner: str) -> int:
        if name is None and len(self.areas) == 1:
            return 0
        if name is None:
            raise InputError(f"Say which area {owner} is in: {' or '.join(self.areas)}.")
        require_choice(f"area of {owner}", name, self.areas)
        return self.areas.index(str(name))


def timing_of(given: object, what: str) -> float:
    """The share of the year that has passed, or `MEAN`."""
    if isinstance(given, str) and given == "mean":
        return MEAN
    if not (isinstance(given, Real) and 0 <= float(given) <= 1):
        raise InputError(f"{what} is the share of the year that has passed, from 0 to 1, or 'mean'; not {given!r}.")
    return float(given)


def log_sd(cv: Any, what: str) -> Floats:
    """The SD of the logarithm of a lognormal with this CV. A CV that is not given counts as zero."""
    try:
        values = np.nan_to_num(np.asarray(cv, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"The CV of {what} is a number, not {cv!r}.") from None
    if (bad := (values < 0) | (values > MOST_CV)).any():
        raise InputError(f"A CV is a fraction, such as 0.1 for 10%, and {what} has {values[bad].flat[0]:g}.")
    return np.sqrt(np.log1p(values**2))


def require_name(name: object, what: str) -> None:
    if not (isinstance(name, str) and name.strip() and name.isprintable()):
        raise InputError(f"The name of {what} is one line of text, not {name!r}.")
