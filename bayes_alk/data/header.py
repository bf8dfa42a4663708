"""Find a table's header among the title lines above it."""

import re
from collections.abc import Sequence

import numpy as np

from bayes_alk.data.source import Source
from bayes_alk.data.vocabulary import DATRAS_MARKS, meaning, numbered_columns, plain

HEAD_ROWS = 100
Rows = Sequence[Sequence[str]]


def find_header(rows: Rows, source: Source) -> tuple[int, float]:
    """The position of the likeliest header, and a score that is zero if no row looks like one."""
    named = {plain(name) for name in (*source.columns.values(), *source.where) if name is not None}
    scores = [_score(row, rows[at + 1 : at + 21], named, source) for at, row in enumerate(rows)]
    if any(scores):
        return int(np.argmax(scores)), max(scores)
    return int(np.argmax([width(row) for row in rows] or [0])), 0


def width(row: Sequence[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)


def _score(row: Sequence[str], below: Rows, named: set[str], source: Source) -> float:
    if row and plain(row[0]) in DATRAS_MARKS:
        return 1000
    meanings = [meaning(cell) for cell in row]
    known = sum(
        found is not None or plain(cell) in named or bool(re.fullmatch(source.headings or "(?!)", plain(cell)))
        for cell, found in zip(row, meanings, strict=True)
        if cell.strip()
    )
    steps = np.diff([column.value for column in numbered_columns(list(row)).values()])
    is_wide = len(steps) >= (1 if known or source.shape else 3) and ((steps > 0).all() or (steps < 0).all())
    if not known and not (is_wide and (source.shape or not re.search(r"\d", row[0]))):
        return 0
    # A title may hold the word "length" too, but the rows below do not line up with it.
    filled = [other for other in below if width(other)]
    fit = [len(row) >= width(other) and len(other) >= width(row) / 2 and _has_number(other) for other in filled]
    has_length = any(found is not None and found.role == "length" for found in meanings)
    return (known + has_length + is_wide) * (0.1 + (float(np.mean(fit)) if fit else 1))


def _has_number(row: Sequence[str]) -> bool:
    return any(re.fullmatch(r"[-+]?[\d.,\s]*\d(?:[eE][-+]?\d+)?\+?", cell.strip()) for cell in row)
