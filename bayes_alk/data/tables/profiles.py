"""How a column's values behave, whatever it is called."""

import re
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, Integers
from bayes_alk.data.tables.labels import combinations, names_in
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import MISSING_NUMBERS, MISSING_WORDS, decimal_mark, parse_numbers
from bayes_alk.data.vocabulary.hints import hints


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
