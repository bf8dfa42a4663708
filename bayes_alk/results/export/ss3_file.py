"""A Stock Synthesis 3.30 data file, read as far as its age rows."""

from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.errors import InputError
from bayes_alk.results.export.job import EXACT_TIME
from bayes_alk.results.export.ss3_rows import DEFAULTS
from bayes_alk.results.export.template import Template, Token

END = -9999
# With this SD of the observed age, fewer than one fish in a thousand is misread.
NO_ERROR = 0.15
FIELDS = ("year", "month", "fleet", "sex", "partition", "ageing_error", "low", "high", "sample_size")
LENGTH_FIELDS = (*FIELDS[:5], "sample_size")


@dataclass(frozen=True)
class DataFile:
    """`population` and `data` are the lower edges of the length bins, and `season_ends` are in months from the year's
    start. `error_free` numbers the ageing-error definitions by which every age is read right. `errors` has each
    one's means and SDs, and `error_tokens` their count and their last value. The `rows` have these `names` before their
    data. They are the age rows, or in `of_lengths` the length rows, which begin at the token `lengths_at`."""

    template: Template
    first_year: int
    last_year: int
    two_sexes: bool
    fleets: int
    data: Floats
    population: Floats
    ages: Integers
    error_definitions: int
    error_free: list[int]
    season_ends: Floats
    method_token: Token
    rows: list[list[Token]]
    end: Token
    fleet_names: list[str]
    errors: Floats
    error_tokens: tuple[Token, Token]
    lengths_at: int
    names: tuple[str, ...] = FIELDS

    @classmethod
    def read(cls, path: str | PathLike[str], *, needs_ages: bool = True) -> "DataFile":
        """The file at `path`. Unless it `needs_ages`, it may have no age bins."""
        file = Template(path, "SS3 3.30")
        first_year, last_year = file.whole("the first year"), file.whole("the last year")
        months = file.values(file.whole("the number of seasons", 1, 52) + 2, "the seasons")[:-2]
        two_sexes = file.whole("the number of sexes", -1, 2) == 2
        oldest, _, fleets = (file.whole(f"the number of {what}", 1) for what in ("ages", "areas", "fleets"))
        names = _skip_to_lengths(file, fleets)
        population, data, lengths_at = _length_bins(file, fleets)

        bins = file.whole("the number of age bins")
        if needs_ages and not bins:
            raise InputError(f"{file.name} has no age bins. Add its age section, with no rows, and export again.")
        ages, errors, rows = file.values(bins, "the age bins"), np.zeros((0, 2, oldest + 1)), list[list[Token]]()
        count = last = method = end = file.tokens[file.position - 1]
        if (np.diff(ages) <= 0).any() or (ages != ages.round()).any():
            raise file.error("the age bins are not whole numbers that rise", last)
        if bins:
            count, definitions = file.peek("the ageing errors"), file.whole("the number of ageing-error definitions")
            errors = file.values(2 * definitions * (oldest + 1), "the ageing-error definitions").reshape(
                -1, 2, oldest + 1
            )
            last = file.tokens[file.position - 1]
            for _ in range(fleets):
                file.line("each fleet's age settings")
            method = file.peek("the Lbin method")
            file.whole("the Lbin method", 1, 3)
            rows, end = _rows(file, len(FIELDS) + bins * (1 + two_sexes), "an age composition")
        shape = two_sexes, fleets, data, population, ages.astype(np.int64), len(errors), _is_error_free(errors)
        seasons = 12 * months.cumsum() / months.sum()
        return cls(
            file, first_year, last_year, *shape, seasons, method, rows, end, names, errors, (count, last), lengths_at
        )

    def of_lengths(self) -> "DataFile":
        """The same file, with its length compositions as the rows."""
        file = self.template
        if not len(self.data):
            raise InputError(f"{file.name} has no length bins. Add its length section, with no rows, and export again.")
        file.position = self.lengths_at
        rows, end = _rows(file, len(LENGTH_FIELDS) + len(self.data) * (1 + self.two_sexes), "a length composition")
        return replace(self, rows=rows, end=end, names=LENGTH_FIELDS)

    @property
    def method(self) -> int:
        """How the rows name lengths: 1 by the population's bins, 2 by the data's, and 3 by their lower edges."""
        return int(self.method_token.value)

    @property
    def lengths(self) -> Floats:
        """The lower edges of the bins that `method` refers to."""
        return self.data if self.method == 2 else self.population

    def season(self, months: Any) -> Integers:
        """The seasons of the rows' `months`, counted from 0."""
        return np.asarray(self.season_ends[:-1].searchsorted(np.abs(months) % EXACT_TIME - 1, "right"))

    def as_method_1(self, bound: float) -> float:
        """The number of the population bin that SS3 takes for a row's Lbin. One of 0 or less means no limit."""
        if bound <= 0:
            return bound
        matches = np.flatnonzero(np.isclose(self.population, self._length(np.array([bound]))[0]))
        if not len(matches):
            raise InputError(f"In {self.template.name}, the Lbin {bound:g} is at no edge of a population bin. Mend it.")
        return float(matches[0] + 1)

    def fields(self) -> pd.DataFrame:
        """Each row's `FIELDS`; whether it is ``conditional`` on length; and the number of the ``period`` that pools it,
        or 0. A super-period runs from one negative month to the next, and SS3 drops a row with a negative year."""
        heads = [[token.value for token in row[: len(self.names)]] for row in self.rows]
        table = pd.DataFrame(heads, columns=self.names)
        table = table.assign(**{name: DEFAULTS[name] for name in FIELDS if name not in self.names}).astype(float)
        is_end = (table["month"] < 0) & (table["year"] > 0)
        ends = is_end.groupby(table["fleet"].abs()).cumsum()
        period = ((ends + 1) // 2).where(is_end | (ends % 2 == 1), 0)
        low, high = (self._length(table[name].to_numpy()) for name in ("low", "high"))
        every = self.data if len(self.data) else np.append(self.lengths, ([0] if not len(self.lengths) else []))
        is_whole = ((table["low"] <= 0) | (low <= every[0])) & ((table["high"] <= 0) | (high >= every[-1]))
        return table.assign(conditional=~is_whole, period=period)

    def _length(self, bounds: Floats) -> Floats:
        if self.method == 3 or not len(self.lengths):
            return bounds
        return self.lengths[np.clip(np.nan_to_num(bounds), 1, len(self.lengths)).astype(np.int64) - 1]


def _rows(file: Template, width: int, what: str) -> tuple[list[list[Token]], Token]:
    """A block's rows, and the start of its terminator."""
    rows = []
    while file.peek(f"the row after {what}").value != END:
        rows.append(file.take(width, what))
        if not file.starts_line():
            raise file.error(f"{what} does not have {width} values", rows[-1][0])
    return rows, file.peek("")


def _is_error_free(errors: Floats) -> list[int]:
    """From the mean and SD of the observed age, by definition and true age. A negative SD is a fitted one."""
    is_unbiased = (errors[:, 0] == -1) | np.isclose(errors[:, 0], np.arange(errors.shape[2]) + 0.5, atol=0.05)
    return (np.flatnonzero((is_unbiased & (errors[:, 1] >= 0) & (errors[:, 1] <= NO_ERROR)).all(1)) + 1).tolist()


def _skip_rows(file: Template, what: str) -> None:
    while file.line(f"the end of {what}")[0].value != END:
        pass


def _skip_to_lengths(file: Template, fleets: int) -> list[str]:
    """Gives the fleets' names."""
    listed = [file.line("the fleets") for _ in range(fleets)]
    kinds = [tokens[0].value for tokens in listed]
    file.take(6 * kinds.count(2), "the bycatch fleets")
    _skip_rows(file, "the catch")
    _skip_rows(file, "the indices")
    if file.whole("the number of fleets with discards"):
        _skip_rows(file, "the discards")
    if file.whole("0 or 1 for mean body size", 0, 1):
        _skip_rows(file, "the mean body sizes")
    return [tokens[min(5, len(tokens) - 1)].text for tokens in listed]


def _length_bins(file: Template, fleets: int) -> tuple[Floats, Floats, int]:
    """The lower edges of the population's bins and of the data's, and the position of the length compositions."""
    start = 0
    method, population, data = file.whole("the length bin method", 1, 3), np.zeros(0), np.zeros(0)
    if method == 2:
        width, first, last = file.values(3, "the population's length bins")
        if not (width > 0 and 0 <= (last - first) / width < 10_000):
            raise file.error("the population's length bins make no sense", file.tokens[file.position - 1])
        population = np.arange(first, last + width / 2, width)
    elif method == 3:
        population = file.values(file.whole("the number of population bins"), "the population's length bins")
    if layout := file.whole("0, 1 or 2 for length compositions", 0, 2):
        if layout == 2:
            _skip_rows(file, "the length settings")
        for _ in range(fleets * (layout == 1)):
            file.line("each fleet's length settings")
        data = file.values(file.whole("the number of length bins"), "the length bins")
        start = file.position
        _skip_rows(file, "the length compositions")
    return data if method == 1 else population, data, start
