"""How a column's values behave, whatever it is called, and the year that such a column may hold."""

import re
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, Integers
from bayes_alk.data.io.labels import combinations, names_in
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import MISSING_NUMBERS, MISSING_WORDS, decimal_mark, parse_numbers
from bayes_alk.data.io.vocabulary import hints
from bayes_alk.data.io.years import is_season

FIRST_YEAR = 1900
_YEAR_OR_DATE = r"\d{4}(?:\.0+)?|\d{8}|\d{1,4}[-/. ]\w+[-/., ]+\d{1,4}(?:[ t].*)?|[a-z]+ (?:\d\d?,? )?\d{4}"
_TWO_DIGIT_YEAR = r"\d\d?[-/.]\w+[-/.](\d\d)"
_SEASON = r"(?:19|20)\d\d ?[-/] ?(?:19|20)?\d\d"


@dataclass(frozen=True, eq=False)
class Profile:
    table: Table
    position: int

    @property
    def name(self) -> str:
        return self.table.title(self.position)

    @property
    def hints(self) -> frozenset[str]:
        return hints(self.table.header[self.position])

    @cached_property
    def filled(self) -> Flags:
        column = self.table.column(self.position)
        return column.rows_with(~column.values.str.lower().isin([*MISSING_WORDS, *map(str, MISSING_NUMBERS)]))

    @cached_property
    def words(self) -> set[str]:
        """The first few distinct values, in lower case."""
        return set(self.table.column(self.position).values[:50].str.lower()) - set(MISSING_WORDS)

    def read_as(self, role: str) -> Floats:
        """NaN where a value is missing or does not suit the role."""
        decimal = decimal_mark(self.table, [self.position]) or "."
        return parse_numbers(self.table, self.position, role, decimal).values

    @cached_property
    def numbers(self) -> Floats:
        """All NaN for a column that is mostly text."""
        is_number = self.table.matching(self.position, r"[-+]?[\d.,' ]*\d(?:e[-+]?\d+)?")[self.filled]
        return self.read_as("signed") if is_number.sum() > 0.8 * len(is_number) else np.full(len(self.filled), np.nan)

    @cached_property
    def known(self) -> Floats:
        return self.numbers[np.isfinite(self.numbers)]

    @property
    def is_amount(self) -> bool:
        return bool(len(self.known) and self.known.min() >= 0)

    @property
    def is_whole(self) -> bool:
        return self.is_amount and not (self.known % 1).any()

    @cached_property
    def codes(self) -> Integers:
        return np.asarray(names_in(self.table.column(self.position)).codes)

    @cached_property
    def levels(self) -> int:
        return len(pd.unique(self.codes[self.filled]))

    @property
    def comes_in_runs(self) -> bool:
        return bool(np.count_nonzero(np.diff(self.codes)) < len(self.codes) / 3)

    @cached_property
    def is_serial(self) -> bool:
        """It goes up by one from row to row, perhaps starting again; or it numbers the rows in some other order."""
        steps, size = np.diff(self.known), len(self.known)
        if not self.is_whole or size < 6:
            return False
        # A table may be sorted by its counts.
        rises = (steps > 0).all() and not re.search("(?i)count|freq|total|catch", self.name)
        is_dense = self.levels == size >= 8 and (np.ptp(self.known) < 1.5 * size or rises)
        return bool(is_dense or (steps == 1).mean() >= 0.7)

    @property
    def is_skewed(self) -> bool:
        """Many small values and a long tail, as numbers of fish have."""
        known = self.known
        return (
            len(known) >= 12 and self.levels >= 4 and bool(known.mean() > 1.25 * np.median(known) and known.min() < 3)
        )


def rank_correlation(one: Floats, other: Floats) -> float:
    """Over the rows that have both. NaN if they are too few or either is constant."""
    both = np.isfinite(one) & np.isfinite(other)
    if both.sum() < 5 or not (np.ptp(one[both]) and np.ptp(other[both])):
        return np.nan
    return float(np.corrcoef(pd.Series(one[both]).rank(), pd.Series(other[both]).rank())[0, 1])


def cells_of(profiles: list[Profile], rows: int) -> Integers:
    """Number the rows by their values in these columns."""
    return combinations([profile.codes for profile in profiles], rows)


def varies_within(profile: Profile, cell: Integers) -> Flags:
    """For each cell, whether the column has more than one value there."""
    pairs = pd.DataFrame({"cell": cell, "code": profile.codes})[profile.filled].drop_duplicates()
    return np.bincount(pairs["cell"], minlength=cell.max(initial=0) + 1) > 1


def find_year(table: Table, taken: set[int]) -> tuple[int | None, list[str]]:
    """The column whose values are years or dates, if there is one beyond doubt; and warnings."""
    if table.source.denies("year"):
        return None, []
    sample, found, uncertain = table.sample(), [], []
    for at in sorted(set(range(len(table.header))) - taken - table.set_aside - table.parts.keys()):
        profile = Profile(sample, at)
        is_named = bool(profile.hints & {"year", "date"}) or (
            not profile.hints - {"occasion"} and _are_seasons(profile)
        )
        if profile.hints & (
            {"other year", "age"} if is_named else {"fish trait", "other", "count", "length", "other year"}
        ):
            continue
        years = _years(profile)
        is_plain = sample.matching(at, _YEAR_OR_DATE)[profile.filled].all() and "identity" not in profile.hints
        if len(years) and (is_named or (is_plain and len(years) > 1 and not profile.hints - {"vessel", "occasion"})):
            found.append((not is_named, profile, years))
        elif 1 < len(years) <= len(sample.cells) / 3 or _has_odd_years(profile, is_named=is_named):
            uncertain.append(profile)
    found.sort(key=lambda entry: entry[0])
    rivals = [profile for unnamed, profile, years in found[1:] if unnamed == found[0][0] and years != found[0][2]]
    if found and not rivals and table.source.year is None:
        unnamed, profile, years = found[0]
        taken_as = f"{table.name}: {profile.name!r} holds {len(years)} years, and is taken as the year of capture. "
        return profile.position, ([taken_as + table.choice("year", profile.position)] if unnamed else [])
    uncertain = [*(profile for _, profile, years in found if len(years) > 1), *uncertain]
    return None, [
        f"{table.name}: the unused column {profile.name!r} seems to hold several years or dates, and all rows are "
        f"pooled as one year. {table.choice('year', profile.position)} A year is written as 2015, 2015/16 or "
        "2015-04-23."
        for profile in uncertain[:2]
    ]


def _are_seasons(profile: Profile) -> bool:
    """2011-12 alone could be a month, but not all of several such."""
    return len(profile.words) > 1 and all(is_season(word) and len(word) > 5 for word in profile.words)


def _years(profile: Profile) -> set[float]:
    """The distinct years, if nearly every value with a digit has a likely one."""
    has_digit, has_four = (
        profile.filled & profile.table.matching(profile.position, f".*{n}.*") for n in (r"\d", r"\d{4}")
    )
    # Two digits are a year only under a heading that says so.
    has_four = has_digit if profile.hints & {"year", "date"} else has_four
    if not has_four.sum() > max(0.9 * has_digit.sum(), 0.5 * profile.filled.sum()):
        return set()
    years = profile.read_as("year")[has_digit]
    is_likely = (years >= FIRST_YEAR) & (years <= date.today().year + 10)
    return set(np.unique(years[is_likely])) if is_likely.mean() > 0.9 else set()


def _has_odd_years(profile: Profile, *, is_named: bool) -> bool:
    """Seasons such as 2019/20, dates such as 23/04/15, or whatever differs in a column that is called a year."""
    values = profile.table.column(profile.position).values
    short = (
        values.str.extract(f"^{_TWO_DIGIT_YEAR}$")[0].nunique() if values.str.fullmatch(_TWO_DIGIT_YEAR).any() else 0
    )
    is_year = is_named and "year" in profile.hints and not profile.hints & {"occasion", "other"}
    return short > 1 or values.str.fullmatch(_SEASON).sum() > 1 or (is_year and profile.levels > 1)
