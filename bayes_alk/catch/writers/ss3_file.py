"""The layout of a Stock Synthesis 3.30 data file, as far as its age compositions."""

from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.catch.writers.template import Template, Token
from bayes_alk.errors import InputError

END = -9999
FIELDS = ("year", "month", "fleet", "sex", "partition", "ageing_error", "low", "high", "sample_size")


@dataclass(frozen=True)
class DataFile:
    """`lengths` are the lower edges of the length bins that `method` refers to, and `data` those of the length data."""

    template: Template
    first_year: int
    last_year: int
    two_sexes: bool
    fleets: int
    data: Floats
    lengths: Floats
    ages: Integers
    error_definitions: int
    method: int
    rows: list[list[Token]]
    end: Token

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "DataFile":
        file = Template(path, "SS3 3.30")
        first_year, last_year = file.whole("the first year"), file.whole("the last year")
        file.take(file.whole("the number of seasons", 1, 52) + 2, "the seasons")
        two_sexes = file.whole("the number of sexes", -1, 2) == 2
        oldest, _, fleets = (file.whole(f"the number of {what}", 1) for what in ("ages", "areas", "fleets"))
        _skip_to_lengths(file, fleets)
        population, data = _length_bins(file, fleets)

        bins = file.whole("the number of age bins")
        if not bins:
            raise InputError(f"{file.name} has no age bins. Add its age section, with no rows, and export again.")
        ages = file.values(bins, "the age bins")
        if (np.diff(ages) <= 0).any() or (ages != ages.round()).any():
            raise file.error("the age bins are not whole numbers that rise", file.tokens[file.position - 1])
        definitions = file.whole("the number of ageing-error definitions")
        file.take(2 * definitions * (oldest + 1), "the ageing-error definitions")
        for _ in range(fleets):
            file.line("each fleet's age settings")
        method, rows = file.whole("the Lbin method", 1, 3), []
        while file.peek("the end of the age compositions").value != END:
            rows.append(file.take(len(FIELDS) + bins * (1 + two_sexes), "an age composition"))
            if not file.starts_line():
                raise file.error(f"an age composition does not have {len(rows[-1])} values", rows[-1][0])
        lengths = data if method == 2 else population
        shape = two_sexes, fleets, data, lengths, ages.astype(np.int64), definitions, method
        return cls(file, first_year, last_year, *shape, rows, file.peek(""))

    def fields(self) -> pd.DataFrame:
        """Each row's `FIELDS`; whether it is ``conditional`` on length; and the number of the ``period`` that pools it,
        or 0. A super-period runs from one negative month to the next, and SS3 drops a row with a negative year."""
        table = pd.DataFrame([[token.value for token in row[: len(FIELDS)]] for row in self.rows], columns=FIELDS)
        table = table.astype(float)
        is_end = (table["month"] < 0) & (table["year"] > 0)
        ends = is_end.groupby(table["fleet"].abs()).cumsum()
        period = ((ends + 1) // 2).where(is_end | (ends % 2 == 1), 0)
        low, high = (self._length(table[name].to_numpy()) for name in ("low", "high"))
        every = self.data if len(self.data) else np.append(self.lengths, [0] * (not len(self.lengths)))
        is_whole = ((table["low"] <= 0) | (low <= every[0])) & ((table["high"] <= 0) | (high >= every[-1]))
        return table.assign(conditional=~is_whole, period=period)

    def _length(self, bounds: Floats) -> Floats:
        if self.method == 3 or not len(self.lengths):
            return bounds
        return self.lengths[np.clip(np.nan_to_num(bounds), 1, len(self.lengths)).astype(np.int64) - 1]


def _skip_rows(file: Template, what: str) -> None:
    while file.line(f"the end of {what}")[0].value != END:
        pass


def _skip_to_lengths(file: Template, fleets: int) -> None:
    kinds = [file.line("the fleets")[0].value for _ in range(fleets)]
    file.take(6 * kinds.count(2), "the bycatch fleets")
    _skip_rows(file, "the catch")
    _skip_rows(file, "the indices")
    if file.whole("the number of fleets with discards"):
        _skip_rows(file, "the discards")
    if file.whole("0 or 1 for mean body size", 0, 1):
        _skip_rows(file, "the mean body sizes")


def _length_bins(file: Template, fleets: int) -> tuple[Floats, Floats]:
    """The lower edges of the population's bins, and of the data's."""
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
        _skip_rows(file, "the length compositions")
    return data if method == 1 else population, data
