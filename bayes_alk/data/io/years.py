"""The year in a cell: written in full or in two digits, as a season, or in a date."""

import re
import unicodedata
from datetime import date

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.bins import LATEST_YEAR
from bayes_alk.data.io.table import Column
from bayes_alk.data.io.vocabulary import Meaning, hints, meaning

SPREADSHEET_EPOCH = np.datetime64("1899-12-30")
_FULL = r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)"
_SEASON = re.compile(r"((?:1[89]|2[01])?\d\d) ?[-/_\u2013] ?((?:1[89]|2[01])?\d\d)")
_SHORT_DATE = re.compile(r"(\d\d?)[-/. ](\d\d?|[a-z]{3,9})[-/. ](\d\d)(?:[ t]\d\d?:.*)?", re.IGNORECASE)
# Years in two digits that lie further apart than this have passed the end of a century.
WRAPPED = 40


def years_in(column: Column, numbers: Floats, missing: Flags) -> Floats:
    """The year of each of a column's values, given those that are plain `numbers`. NaN where there is none."""
    cells = [unicodedata.normalize("NFKC", cell) for cell in column.values.tolist()]
    years = _from_numbers(numbers, column)
    for at in np.flatnonzero(np.isnan(numbers) & ~missing):
        years[at] = _from_text(cells[at])
    short = ~missing & (numbers >= 0) & (numbers < 100) & (numbers % 1 == 0)
    # Years 1, 2, 3 are left as they are, as of a simulation.
    is_padded = any(re.fullmatch(r"0\d", cells[at]) for at in np.flatnonzero(short))
    if short.sum() > 1 and (is_padded or np.diff(np.sort(numbers[short])).max() > WRAPPED):
        years[short] = in_full(numbers[short])
    dates = {at: found for at in np.flatnonzero(np.isnan(years)) if (found := _SHORT_DATE.fullmatch(cells[at]))}
    if dates and _end_in_the_year(list(dates.values())):
        years[list(dates)] = in_full(np.array([float(found[3]) for found in dates.values()]))
    return years


def in_full(years: Floats) -> Floats:
    """Years of two digits, as the latest such years that have begun."""
    latest = date.today().year
    return latest - (latest - years) % 100


def is_season(cell: str) -> bool:
    """Whether a cell names two years in a row.

    >>> [is_season(cell) for cell in ("2019/20", "1999-2000", "99/00", "2019-04", "2001-2005")]
    [True, True, True, False, False]
    """
    found = _SEASON.fullmatch(cell)
    return bool(found and (int(found[2]) - int(found[1])) % (100 if len(found[2]) == 2 else 10_000) == 1)


def year_in_name(name: str) -> float | None:
    """The one year, or the first of a season, in the name of a file or sheet.

    >>> year_in_name("len2019.csv"), year_in_name("Cod 2019-2020"), year_in_name("1990-2005")
    (2019.0, 2019.0, None)
    """
    found = [float(year) for year in re.findall(r"(?<!\d)(?:19|20)\d\d(?!\d)", name)]
    return found[0] if len(found) == 1 or (len(found) == 2 and found[1] == found[0] + 1) else None


def year_example(column: Column, years: Floats) -> str | None:
    """How a season or a year of two digits was read, if the column has one. `years` are by row."""
    for row in pd.Series(column.codes).drop_duplicates().index[:200]:
        cell = column.cell(row)
        is_short = re.fullmatch(r"\d\d?", cell) or _SHORT_DATE.fullmatch(cell)
        if years[row] > 100 and (is_short or is_season(cell)):
            return f"{cell!r} is read as the year {years[row]:.0f}, and others alike"
    return None


def _from_text(cell: str) -> float:
    if is_season(cell):
        first = float(re.split(r"\D", cell)[0])
        return first if first > 100 else float(in_full(np.array(first)))
    # The order of day and month does not matter, but a span such as 2001-05 could be anything.
    found = re.findall(_FULL, cell.partition(":")[0])
    is_span = re.fullmatch(r"\d{4}\s?[-/]\s?(?:1[3-9]|[2-9]\d)", cell)
    return float(found[0]) if len(found) == 1 and not is_span else np.nan


def _end_in_the_year(dates: list[re.Match[str]]) -> bool:
    """23/04/15 may also be 15 April 2023. But a series has more days of the month than years."""
    first, last = ({int(found[place]) for found in dates} for place in (1, 3))
    middle = [found[2] for found in dates]
    if max(first) > 31 or min(first) == 0:
        return False
    is_certain = max(last) > 31 or min(last) == 0 or any(not part.isdecimal() or int(part) > 12 for part in middle)
    return is_certain or max(first) - min(first) > 2 * (max(last) - min(last)) or len(first) > 1.5 * len(last)


def _from_numbers(values: Floats, column: Column) -> Floats:
    """Dates that are numbers: 20150423 anywhere, and 201504 or a spreadsheet's count of days in a date column."""
    compact = (values >= 18000101) & (values < LATEST_YEAR * 10_000) & (values // 100 % 100 <= 12)
    values = np.where(compact, values // 10_000, values)
    if hints(column.name) & {"year", "date"}:
        values = np.where(
            (values // 100 >= 1800) & (values // 100 <= LATEST_YEAR) & (values % 100 <= 12), values // 100, values
        )
    if "date" in hints(column.name) or meaning(column.name) == Meaning("year", 1):
        serial = (values > 10_000) & (values < 80_000)
        days = SPREADSHEET_EPOCH + np.where(serial, values, 0).astype("timedelta64[D]")
        values = np.where(serial, days.astype("datetime64[Y]").astype(int) + 1970, values)
    return values
