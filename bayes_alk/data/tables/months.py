"""The month in which each fish was caught, from numbers, names or dates."""

import re

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.tables.table import Column, Table
from bayes_alk.data.tables.values import MISSING_NUMBERS, MISSING_WORDS, declared_missing

UNKNOWN = 0
NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR_FIRST = r"\d{4}[-/.](\d\d?)(?:[-/.]\d\d?)?(?:[ t].*)?|\d{4}(\d\d)\d\d"
_YEAR_LAST = r"(\d\d?)[-/.](\d\d?)[-/.](?:\d\d){1,2}(?:[ t].*)?"
_RULE = "A month is 1 to 12, its English name, or a date. To do without months, say --column month=none."


def read_months(table: Table, position: int) -> Floats:
    column, declared = table.column(position), declared_missing(table, position, "month")
    blank = {*MISSING_WORDS, "0", *(str(value).lower() for value in (*MISSING_NUMBERS, *declared))}
    cells = [re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell.lower()) for cell in column.values.tolist()]
    place = _place_in_dates(table, column, cells)
    months = np.array([UNKNOWN if cell in blank else _month(cell, place) for cell in cells], dtype=float)
    table.refuse(column, column.rows_with(~(months <= 12)), _RULE)
    return months[column.codes]


def months_of(rows: pd.DataFrame) -> Integers:
    return np.nan_to_num(rows["month"].to_numpy()).astype(np.int64) if "month" in rows else np.zeros(len(rows), int)


def _place_in_dates(table: Table, column: Column, cells: list[str]) -> int:
    """Whether the month is the first or the second number of dates that end in the year."""
    dates = [re.fullmatch(_YEAR_LAST, cell) for cell in cells]
    fits = [all(int(date[place]) <= 12 for date in dates if date) for place in (1, 2)]
    doubtful = [date is not None and fits[0] == fits[1] and int(date[1]) != int(date[2]) for date in dates]
    table.refuse(column, column.rows_with(doubtful), "Day and month cannot be told apart. Write dates as 2015-04-23.")
    return 1 if fits[0] else 2


def _month(cell: str, place: int) -> float:
    if date := re.fullmatch(_YEAR_FIRST, cell):
        return float(date[1] or date[2])
    if date := re.fullmatch(_YEAR_LAST, cell):
        return float(date[place])
    if name := re.search("|".join(NAMES), cell):
        return NAMES.index(name[0]) + 1
    return float(cell) if re.fullmatch(r"[0-9]{1,2}", cell) else np.nan
