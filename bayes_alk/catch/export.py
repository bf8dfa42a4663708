"""The options of an export, and what a writer works from."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from os import PathLike

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.catch.result import CatchAtAge
from bayes_alk.errors import InputError
from bayes_alk.text import named

SIGNATURE = "by bayes_alk"
_WHOLE_NUMBERS = {
    "draws": (1, 10**6),
    "fleet": (1, 999),
    "area": (1, 2),
    "sex": (0, 2),
    "partition": (0, 2),
    "ageing_error": (1, 9999),
}


@dataclass(frozen=True)
class Export:
    """How to write. docs/export.md says which format takes which.

    Attributes
    ----------
    title
        A label for the file, written as plain text on one line.
    allow_unconverged
        Write even a fit that did not converge.
    each_draw, draws
        Write a numbered file for each of `draws` (100) evenly spaced draws. For FLR, `draws` (1,000) are iterations.
    template
        An existing data file. The output is a copy of it with only this fleet's or area's values replaced.
    weights_out
        Where the mean weights go. For SAM, by default cw.dat beside the output.
    scale
        Numbers are divided by this: 1000 for thousands.
    interval
        The probability between the lower and upper bounds.
    fleet, area
        Which one, counted from 1.
    month, sex, partition, ageing_error
        The fields of SS3's rows. By default those of the rows replaced, or else 7, 0, 0 and 1.
    two_sexes
        The SS3 model has two sexes. A template says so itself.
    conditional
        Write SS3's conditional age-at-length rows in place of the compositions.
    """

    title: str = ""
    allow_unconverged: bool = False
    each_draw: bool = False
    draws: int | None = None
    template: str | PathLike[str] | None = None
    weights_out: str | PathLike[str] | None = None
    scale: float = 1.0
    interval: float = 0.95
    fleet: int = 1
    area: int = 1
    month: float | None = None
    sex: int | None = None
    partition: int | None = None
    ageing_error: int | None = None
    two_sexes: bool = False
    conditional: bool = False

    def __post_init__(self) -> None:
        for name, (low, high) in _WHOLE_NUMBERS.items():
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and low <= int(value) <= high):
                raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
        if self.month is not None and not (isinstance(self.month, Real) and 1 <= self.month < 13):
            raise InputError(f"month must be from 1 to below 13, not {self.month!r}.")
        if not (isinstance(self.scale, Real) and 0 < self.scale < np.inf):
            raise InputError(f"scale must be a number above 0, not {self.scale!r}.")
        # A line break would let the rest of a title be read as data, or by SAM as code.
        printable = "".join(letter if letter.isprintable() else " " for letter in str(self.title))
        object.__setattr__(self, "title", re.sub(r"#+'", "# '", " ".join(printable.split())))


@dataclass
class Job:
    """The `catch` to write, which may be one draw; the `whole` that it is from; and remarks for the user."""

    catch: CatchAtAge
    whole: CatchAtAge
    options: Export
    remarks: list[str] = field(default_factory=list)

    def remark(self, message: str) -> None:
        if message not in self.remarks:
            self.remarks.append(message)

    def heading(self, what: str) -> str:
        """One line that starts with our own words, so that no title can start it."""
        fit, title = self.catch.fit, self.options.title
        doubt = "" if fit.converged else ", NOT CONVERGED"
        return f"{what} {SIGNATURE} ({fit.label}, seed {fit.settings.seed}{doubt})" + (f": {title}" if title else "")

    def values(self, name: str) -> pd.DataFrame:
        """A mean by year and age, for the years that have an estimate. Numbers are scaled."""
        mean = self.catch.mean
        table = mean[name].to_pandas()[mean["proportion"].notnull().all("age").to_numpy()]
        return table / self.options.scale if name == "number" else table

    @property
    def calendar(self) -> Integers:
        """Every year from the first with an estimate to the last."""
        years = self.values("proportion").index
        return np.arange(years[0], years[-1] + 1)

    def sample_sizes(self) -> pd.Series:
        years = self.values("proportion").index
        sizes, samples = self.whole.sample_sizes()[years], self.catch.fit.samples
        if sizes.isna().any():
            self.remark(
                f"The fit gives no precision for {named('year', years[sizes.isna()])}, so the sample size there is "
                "the number aged, and at least 1. That may be far too high. NUTS gives a better one."
            )
            aged = samples.coverage()["aged"]
            sizes = sizes.fillna(aged if samples.has_years else aged.iloc[0]).clip(lower=1)
        return sizes

    def for_template(self, ages: Integers, first_year: int, last_year: int) -> "Job":
        """The same job in a template's ages and years."""
        years, own = self.values("proportion").index, self.catch.ages
        inside = (years >= first_year) & (years <= last_year)
        if not inside.any():
            raise InputError(f"The template runs from {first_year} to {last_year}, and has none of the fit's years.")
        if not inside.all():
            self.remark(f"The template ends before or starts after {named('year', years[~inside])}: left out.")
        if ages[0] != own[0]:
            effect = "so younger ages are zero" if ages[0] < own[0] else "so younger fish are added to that age"
            self.remark(f"The template starts at age {ages[0]} and the fit at age {own[0]}, {effect}.")

        def fitted(catch: CatchAtAge) -> CatchAtAge:
            catch = replace(catch, draws=catch.draws.sel(year=years[inside].to_numpy()))
            return catch if np.array_equal(ages, own) else catch.regrouped(ages)

        whole = fitted(self.whole)
        return replace(self, catch=whole if self.catch is self.whole else fitted(self.catch), whole=whole)


def number(value: float) -> str:
    return f"{value:.10g}"


def row(values: Iterable[float] | Floats) -> str:
    return " ".join(map(number, values))


def lines(*rows: str) -> str:
    return "".join(f"{text}\n" for text in rows)
