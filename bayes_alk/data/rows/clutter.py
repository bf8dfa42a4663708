"""Leave out the rows that are not data: comments, titles, headers, units, totals and means."""

import re

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags
from bayes_alk.data.columns.summary_rows import from_the_means_on, labelled_summaries
from bayes_alk.data.files.header import first_row, is_number
from bayes_alk.data.rows.records import Ledger
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import MISSING_WORDS
from bayes_alk.data.vocabulary.headings import numbered_columns
from bayes_alk.data.vocabulary.names import multiplier_in, plain, unit_in, weight_unit_in
from bayes_alk.errors import InputError

_UNITS = (
    "(?:years?|yrs?|y|yyyy|n|no|count|fish|numbers?|individuals|ind|fraction|min|minutes|h|hours|ha|[kn]?m2|units?)"
)


def leave_out_clutter(ledger: Ledger, used: list[int]) -> None:
    """`used` are the positions of the columns that are read."""
    table = ledger.table
    comment, blank = table.matching(0, r"```.*|#\s.*|#"), np.all([table.matching(at, "") for at in used], axis=0)
    empty, rest = blank.copy(), table.only(blank)
    empty[blank] = np.all([rest.matching(at, "") for at in range(len(table.header))], axis=0)
    again = _headers(table, used)
    total, statistic = labelled_summaries(table, used, ~empty & ~comment & ~again)
    reasons = {
        "empty": empty,
        "a comment": comment,
        "the header again": again,
        "a title": _titles(ledger, again, empty),
        "a total": total,
        "a mean or another statistic": statistic,
        "nothing in the columns read": blank,
    }
    left = np.ones(len(blank), dtype=bool)
    for reason, rows in reasons.items():
        ledger.leave_out(rows[left], reason)
        left &= ~rows
    ledger.leave_out(from_the_means_on(ledger.table, used), "a mean or another statistic")
    _doubt_rows_above(ledger, used)


def _headers(table: Table, used: list[int]) -> Flags:
    """Where tables are stacked. One whose columns come in another order cannot be read under the first header."""
    columns, headings = [table.column(at) for at in used], {plain(name) for name in table.header} - {""}
    words = [column.values.where(column.values.str.contains(r"[^\d.,\s-]"), "") for column in columns]
    same, other = [], []
    for column, text in zip(columns, words, strict=True):
        names = np.array([plain(word) if word else "" for word in text.tolist()], dtype=object)
        same.append(column.rows_with((names == plain(column.name)) | (column.values == column.name).to_numpy(bool)))
        other.append(column.rows_with(np.isin(names, list(headings))))
    again = np.all(same, axis=0)
    for row in np.flatnonzero(np.any(other, axis=0) & ~again)[:20]:
        cells = first_row(table.cells.iloc[row:])
        is_wide = len(numbered_columns(cells)) > 1 and any(own[row] for own in same)
        if is_wide or len({plain(cell) for cell in cells if not is_number(cell)} & headings) > 1:
            raise InputError(
                f"{table.name}, row {table.cells.index[row]} is the header of another table, whose columns differ from "
                "the first's. Put each table in a file of its own."
            )
    return np.asarray(again)


def _titles(ledger: Ledger, again: Flags, empty: Flags) -> Flags:
    """A lone cell above a repeated header, where the first header has one too."""
    table, titles = ledger.table, np.zeros(len(again), dtype=bool)
    texts = [" ".join(row).strip() for row in table.above if any(row)][-1:]
    for row in np.flatnonzero(again)[:1000] if texts and len(table.header) > 1 else ():
        for before in [before for before in range(row - 1, max(row - 4, -1), -1) if not empty[before]][:1]:
            cells = [cell for cell in first_row(table.cells.iloc[before:]) if cell.strip()]
            titles[before] = len(cells) == 1 and is_number(cells[0]) == is_number(texts[0])
            texts += cells * bool(titles[before])
    if len(set(texts)) > 1 and "year" not in ledger.roles.values():
        ledger.warnings.append(
            f"{table.name} stacks tables under the titles {texts[0]!r}, {texts[1]!r} and so on, and they are pooled. "
            "If they are different years, add a year column."
        )
    return titles


def _doubt_rows_above(ledger: Ledger, used: list[int]) -> None:
    table = ledger.table
    like_data = [
        number
        for number, row in enumerate(table.above, 1)
        if len(row) > max(used) and all(is_number(row[at]) or row[at].lower() in MISSING_WORDS for at in used)
        if sum(is_number(row[at]) for at in used) >= min(2, len(used))
    ]
    if len(like_data) > (len(used) == 1):
        ledger.warnings.append(
            f"{table.name}: {len(like_data)} rows above the header look like data and are left out, the first being "
            f"row {like_data[0]}. If they are data, move the header to the top."
        )


def leave_out_units_row(ledger: Ledger, used: list[int]) -> list[str]:
    """A first row of units, such as ``mm, years`` or ``thousands, t``. Gives its cells."""
    table = ledger.table
    cells = [cell.strip() for cell in first_row(table.cells)]
    said = [cells[at] for at in used if cells and cells[at] not in ("000", "1000")]
    if any(map(is_number, said)) or not any(map(_is_unit, said)):
        return []
    ledger.leave_out(pd.RangeIndex(len(table.cells)) == 0, "a row of units")
    return cells


def _is_unit(cell: str) -> bool:
    is_known = unit_in(cell) or weight_unit_in(cell) or multiplier_in(cell) != 1 or re.fullmatch(_UNITS, plain(cell))
    is_length = re.fullmatch(r"[1-9]\d*[.,]?\d* ?[cm]m", cell)
    return bool(is_known or re.fullmatch(r"[(\[].+[)\]]|-+", cell)) and not is_length
