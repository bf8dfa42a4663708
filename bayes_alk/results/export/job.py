"""The options of an export, and what a writer works from."""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field, replace
from numbers import Integral, Real
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.errors import InputError, worded
from bayes_alk.messages import listed, named
from bayes_alk.results.export.template import Template
from bayes_alk.stats.ageing import AgeingError
from bayes_alk.validators import require_choice

if TYPE_CHECKING:
    from bayes_alk.results.catch import CatchAtAge

SIGNATURE = "by bayes_alk"
# Added to a fishery's month in SS3, this means that very time and not the whole season.
EXACT_TIME = 1000
_WHOLE_NUMBERS = {
    "draws": (1, 10**6),
    "fleet": (-999, 999),
    "first_age": (0, 200),
    "area": (1, 2),
    "sex": (0, 3),
    "partition": (0, 2),
    "ageing_error": (1, 9999),
}


@dataclass(frozen=True)
class Export:
    """The options of `CatchAtAge.write`.

    Parameters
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
        Where the mean weights go. For SAM, by default cw.dat beside the output. For SS3, a wtatage.ss to write or to
        update.
    scale
        Numbers are divided by this: 1000 for thousands.
    interval
        The probability between the lower and upper bounds.
    fleet, area
        Which one, counted from 1. A negative fleet gives SS3's ghost rows, which are shown and not fitted.
    month, sex, partition, ageing_error
        The fields of SS3's rows. By default those of the rows replaced, or else 7, 0, 0 and 1. Sex 1 or 2 takes that
        sex from a grouped fit, and 3 both, scaled jointly. In place of a definition's number, `ageing_error` may be an
        `AgeingError`, or ``"fit"`` for that which suits the fit. Its definition is then written too.
    two_sexes
        The SS3 model has two sexes. A template says so itself.
    conditional
        Write SS3's conditional age-at-length rows in place of the compositions.
    sexes
        The groups' names for females and males, such as ``"2,1"``, if they are not usual ones.
    first_age
        The true age of ASAP's first column.
    sample_size
        ``"input"`` allows for the error that years share. ``"marginal"`` gives each year's precision by itself.
    by
        Group columns. Each combination of their levels is written apart: as rows of a table, as a fleet or an area, or
        for SAM as a file. In SS3 and FLR, a quarter is a season.
    fleets
        With `by`, the number of each fleet or area: a dict, or text such as ``"trawl,net"`` or ``"trawl=1,*=2"``.
        Levels of one number are added up. By default they are matched to an SS3 template's names, or numbered in order.
    lengths
        Write SS3's length compositions in place of the age compositions, or with `conditional`, beside those rows.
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
    ageing_error: Any = None
    two_sexes: bool = False
    conditional: bool = False
    sexes: Any = None
    first_age: int | None = None
    sample_size: str = "input"
    by: Any = None
    fleets: Any = None
    lengths: bool = False

    def __post_init__(self) -> None:
        require_choice("kind of sample size", self.sample_size, ("input", "marginal"))
        if self.fleets is not None and self.by is None:
            raise InputError("--fleets numbers the levels of a group column. Name that with --by.")
        if self.fleet == 0:
            raise InputError("Fleets are counted from 1.")
        if self.sexes is not None:
            names = self.sexes.split(",") if isinstance(self.sexes, str) else list(map(str, self.sexes))
            if len(set(names)) != 2 or len(names) != 2:
                raise InputError(f"sexes names the females and then the males, such as 2,1, not {self.sexes!r}.")
            object.__setattr__(self, "sexes", names)
        for name, (low, high) in _WHOLE_NUMBERS.items():
            value = None if name == "ageing_error" and self.defines_error else getattr(self, name)
            if value is not None and not (isinstance(value, Integral) and low <= int(value) <= high):
                raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")
        if self.month is not None and not (
            isinstance(self.month, Real) and 1 <= self.month % EXACT_TIME < 13 and 0 < self.month < 2 * EXACT_TIME
        ):
            raise InputError(
                f"month must be from 1 to below 13, or that plus 1000 for an exact time, not {self.month!r}."
            )
        if not (isinstance(self.scale, Real) and 0 < self.scale < np.inf):
            raise InputError(f"scale must be a number above 0, not {self.scale!r}.")
        object.__setattr__(self, "title", one_line(str(self.title)))

    @property
    def defines_error(self) -> bool:
        """Whether a definition of ageing error is to be written, and not only chosen."""
        return isinstance(self.ageing_error, AgeingError) or self.ageing_error == "fit"


@dataclass
class Job:
    """The `catch` to write, which may be one draw; the `whole` that it is from; and for the user, `remarks` that warn
    and `notes` that say what was done. `given` names the options that the user set, and `owner` ends the title of a
    file that goes with the main one."""

    catch: "CatchAtAge"
    whole: "CatchAtAge"
    options: Export
    given: Collection[str] = ()
    remarks: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    owner: str = ""

    def remark(self, message: str) -> None:
        if (message := worded(message)) not in self.remarks:
            self.remarks.append(message)

    def note(self, *messages: str) -> None:
        self.notes.extend(message for message in messages if message not in self.notes)

    def finish(self, file: Template) -> str:
        """A template's new text, with its changes noted."""
        self.note(*file.changes())
        return file.edited()

    def of_groups(self, names: list[str]) -> "Job":
        whole = self.whole.of_group(names)
        return replace(self, catch=whole if self.catch is self.whole else self.catch.of_group(names), whole=whole)

    def heading(self, what: str) -> str:
        """One line that starts with our own words, so that no title can start it."""
        fit, title = self.catch.fit, self.options.title
        caution = "" if fit.converged else ", NOT CONVERGED"
        title = one_line(", ".join(filter(None, [title, listed(self.catch.groups, 8)])))
        return f"{what} {SIGNATURE} ({fit.label}, seed {fit.settings.seed}{caution})" + (f": {title}" if title else "")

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
        whole = self.whole
        sizes = (whole.input_sample_sizes() if self.options.sample_size == "input" else whole.sample_sizes())[years]
        if sizes.isna().any():
            self.remark(
                f"The fit gives no precision for {named('year', years[sizes.isna()])}, so the sample size there is "
                "the number aged, and at least 1. That may be far too high. NUTS gives a better one."
            )
            sizes = sizes.fillna(pd.Series(whole.aged.sum((1, 2)), whole.years)).clip(lower=1)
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

        def fitted(catch: "CatchAtAge") -> "CatchAtAge":
            catch = catch.in_years(years[inside].to_numpy())
            return catch if np.array_equal(ages, own) else catch.regrouped(ages)

        whole = fitted(self.whole)
        return replace(self, catch=whole if self.catch is self.whole else fitted(self.catch), whole=whole)


def one_line(text: str) -> str:
    """A line break would let the rest of a title be read as data, or by SAM as code."""
    printable = "".join(letter if letter.isprintable() else " " for letter in text)
    return re.sub(r"#+'", "# '", " ".join(printable.split()))


def number(value: float) -> str:
    return f"{value:.10g}"


def row(values: Iterable[float] | Floats) -> str:
    return " ".join(map(number, values))


def lines(*rows: str) -> str:
    return "".join(f"{text}\n" for text in rows)
