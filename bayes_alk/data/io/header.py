"""Find a table's header among the title lines above it, or above the rows that the user asked for."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from bayes_alk.data.io.source import Source
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.vocabulary import DATRAS_MARKS, meaning, numbered_columns, plain, without_multiplier
from bayes_alk.errors import InputError

HEAD_ROWS = 100
DATRAS_SCORE = 1000
Rows = Sequence[Sequence[str]]

Row = TypeVar("Row")


def find_header(rows: Rows, source: Source) -> tuple[int, float]:
    """The position of the likeliest header, and a score that is zero if no row looks like one."""
    given = [name for name in (*source.columns.values(), *source.where) if name is not None]
    named = {plain(part) for name in given for part in (name, *str(name).split(","))}
    scores = [_score(rows, at, named, source) for at in range(len(rows))]
    if not any(scores):
        return _likeliest_unknown(rows), 0
    # Where tables are stacked, a later header must not win over the first.
    stacked = [at for at, score in enumerate(scores) if score >= max(scores) / 2 and _heads_numbers(rows[at : at + 3])]
    best = [plain(cell) for cell in rows[int(np.argmax(scores))]]
    alike = [at for at, score in enumerate(scores) if score and [plain(cell) for cell in rows[at]] == best]
    return min(alike + stacked), max(scores)


def _likeliest_unknown(rows: Rows) -> int:
    """With no known name to go by: the fullest row of words above the numbers, or else the widest row."""
    data = next((at for at, row in enumerate(rows) if _is_data(row) and width(row) > 1), len(rows))
    words = [sum(bool(cell.strip()) for cell in row) for row in rows[:data]]
    if data < len(rows) and max(words, default=0) > 1:
        return int(np.argmax(words))
    return int(np.argmax([width(row) for row in rows] or [0]))


def _is_data(row: Sequence[str]) -> bool:
    """It begins with a number, and at least half of its cells are numbers."""
    numbers = [is_number(cell) for cell in row if cell.strip()]
    return bool(numbers) and numbers[0] and 2 * sum(numbers) >= len(numbers)


def under_header(
    cells: pd.DataFrame,
    above: list[list[str]],
    source: Source,
    name: str,
    separator: str | None = None,
    skipped: int = 0,
) -> Table:
    """`cells` begin at the header, unless the user gave the names. `skipped` rows come before those `above`."""
    cells = cells.set_axis(pd.RangeIndex(len(cells)) + skipped + len(above) + 1)
    if source.names is None:
        return Table(name, source, first_row(cells), cells.iloc[1:], separator, above)
    header = [*source.names, *[""] * (cells.shape[1] - len(source.names))]
    cells = cells.set_axis(range(cells.shape[1]), axis="columns").reindex(columns=range(len(header)), fill_value="")
    own = first_row(cells)
    if any(map(meaning, own)) and (
        not any(map(is_number, own)) or len(numbered_columns(own)) == sum(map(is_number, own)) > 1
    ):
        cells, above = cells.iloc[1:], [*above, own]
    return Table(name, source, header, cells, separator, above)


def first_row(cells: pd.DataFrame) -> list[str]:
    return ["" if pd.isna(cell) else str(cell) for row in cells.head(1).itertuples(index=False) for cell in row]


def width(row: Sequence[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def is_number(cell: str) -> bool:
    return bool(re.fullmatch(r"[-+]?[\d.,\s]*\d(?:[eE][-+]?\d+)?\+?", cell.strip()))


def is_datras_header(row: Sequence[str]) -> bool:
    return any("record" in cell.lower() and plain(cell) in DATRAS_MARKS for cell in row)


def _score(rows: Rows, at: int, named: set[str], source: Source) -> float:
    row = rows[at]
    if is_datras_header(row):
        return DATRAS_SCORE
    # A word that comes again among the numbers above or below it is a value, such as FL for a kind of length.
    around = [other for other in rows[max(at - 20, 0) : at + 21] if other != row]
    words = [
        cell
        for place, cell in enumerate(row)
        if cell.strip() and _is_heading(cell, named, source)
        if not any(other[place : place + 1] == [cell] and _has_number(other) for other in around)
    ]
    known = len(words)
    if not known and not source.shape and re.search(r"\d", "".join(row[:1])):
        return 0
    heads = numbered_columns(list(row))
    steps = np.diff([head.value for head in heads.values()])
    is_wide = len(steps) >= (1 if known or source.shape else 3) and (
        (steps > 0).all() or (steps < 0).all() or all(head.is_date for head in heads.values())
    )
    if not (is_wide or (known and not _is_data(row))):
        return 0
    below = [other for other in rows[at + 1 : at + 21] if width(other)]
    # A title may hold the word "length" too, but the rows below do not line up with it.
    fit = [len(row) + 1 >= width(other) >= 1 and len(other) >= width(row) / 2 and _has_number(other) for other in below]
    has_length = any(getattr(meaning(cell), "role", "") == "length" for cell in words)
    return (known + has_length + is_wide) * (0.1 + (float(np.mean(fit)) if fit else 0.5))


def _is_heading(cell: str, named: set[str], source: Source) -> bool:
    is_expected = source.headings and re.fullmatch(source.headings, plain(without_multiplier(cell)))
    return bool(meaning(cell) or is_expected or (named and plain(cell) in named))


def _has_number(row: Sequence[str]) -> bool:
    return any(map(is_number, row))


def _heads_numbers(rows: Rows) -> bool:
    """Whether the first row names a length, and the next ones have numbers there."""
    first, *others = rows
    places = [at for at, cell in enumerate(first) if getattr(meaning(cell), "role", "") == "length"]
    return bool(places and others) and all(_has_number(row[places[0] : places[0] + 1]) for row in others)


def read_range(
    rows: Sequence[Row],
    source: Source,
    name: str,
    has_header: Callable[[Sequence[Row]], bool],
    read: Callable[[Sequence[Row], int], Table],
) -> Table:
    """`read` makes a table of some `rows`, given how many come before them. `has_header` says if they hold one."""
    first, last = source.rows or (1, None)
    if first > len(rows):
        raise InputError(f"{name} has {len(rows):,} rows, so none is read from row {first:,} on.")
    kept = rows[:last]
    start = first - 1 if source.names is not None or has_header(kept[first - 1 :]) else 0
    table = read(kept[start:], start)
    is_before = table.cells.index < first
    return replace(table.only(~is_before), outside=(start + int(is_before.sum()), len(rows) - len(kept)))
