"""Leave out the rows that are not data: comments, titles, headers, units, totals and means."""

import re

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.bins import MANY_ROWS
from bayes_alk.data.io.header import first_row, is_number
from bayes_alk.data.io.records import Ledger
from bayes_alk.data.io.source import NO_FLAGS
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import MISSING_WORDS
from bayes_alk.data.io.vocabulary import LENGTH_TYPES, multiplier_in, numbered_columns, plain, unit_in, weight_unit_in
from bayes_alk.errors import InputError

_UNITS = (
    "(?:years?|yrs?|y|yyyy|n|no|count|fish|numbers?|individuals|ind|fraction|min|minutes|h|hours|ha|[kn]?m2|units?)"
)

_TOTAL = r"(?:grand |sub ?-?)?(?:totals?|summa|summe|totalt|totaal)"
_STATISTIC = r"mean|average|median|std\.? ?dev|st\.? ?dev|standard (?:deviation|error)|minimum|maximum|variance"
# These are as often a label: a region SE, a vessel Max, the season Sum.
_SHORT = r"sum|all|avg|sd|s\.d|se|s\.e|std|min|max|n|count|cv|var|range|mode"
_OF = r"(?:[ _(]+(?:\d+|of|all|fish|n|catch|length|age|weight|years?|\)))*"
FOOT = 8


def leave_out_clutter(ledger: Ledger, used: list[int]) -> None:
    """`used` are the positions of the columns that are read."""
    table = ledger.table
    comment, blank = table.matching(0, r"```.*|#\s.*|#"), np.all([table.matching(at, "") for at in used], axis=0)
    empty, rest = blank.copy(), table.only(blank)
    empty[blank] = np.all([rest.matching(at, "") for at in range(len(table.header))], axis=0)
    again = _headers(table, used)
    total, statistic = _labelled_summaries(table, used, ~empty & ~comment & ~again)
    reasons = {
        "empty": empty,
        "a comment": comment,
        "the header again": again,
        "a title": _titles(ledger, again, empty),
        "a total": total,
        "a mean or another statistic": statistic,
        "a note below the total": _below_the_total(table, used, total, empty),
        "nothing in the columns read": blank,
    }
    left = np.ones(len(blank), dtype=bool)
    for reason, rows in reasons.items():
        ledger.leave_out(rows[left], reason)
        left &= ~rows
    ledger.leave_out(_from_the_means_on(ledger.table, used), "a mean or another statistic")
    _check_rows_above(ledger, used)


def _below_the_total(table: Table, used: list[int], total: Flags, empty: Flags) -> Flags:
    """The rows after the last total, if each has words where the rows above have numbers."""
    below = np.arange(len(total)) > np.flatnonzero(total).max(initial=-1) if total.any() else np.zeros(len(total), bool)
    if below.any():
        rest, above = table.only(below), table.only(~below & ~total & ~empty)
        numeric = [at for at in used if above.matching(at, r".*[^\W\d_]{3}.*").sum() <= 0.05 * len(above.cells)]
        has_words = [
            rest.matching(at, r".*[A-Za-z]{3}.*") & ~rest.matching(at, "|".join(map(re.escape, MISSING_WORDS)))
            for at in numeric
        ]
        is_note = np.any([empty[below], *has_words, np.all([rest.matching(at, "") for at in used], axis=0)], axis=0)
        below &= is_note.all()
    return below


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
                "the first's. Put each table in a file of its own, or read one by its rows, as in "
                f"{table.source.flag('rows', f'1:{table.cells.index[row] - 1}')}."
                if table.source.scope != NO_FLAGS
                else f"{table.name}, row {table.cells.index[row]} is the header of another table. Delete that table."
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


def _check_rows_above(ledger: Ledger, used: list[int]) -> None:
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


def _labelled_summaries(table: Table, used: list[int], is_data: Flags) -> tuple[Flags, Flags]:
    """The rows of totals, and those of other statistics, by a word in any column."""
    total, statistic = np.zeros((2, len(is_data)), dtype=bool)
    for at in range(len(table.header)):
        # Further along, a phrase is likelier to be a remark on a fish.
        phrase = r"(?:\d+ )?(?:{})" + (_OF if at == 0 or at in used else "") + " ?[:.=]?"
        found = table.matching(at, phrase.format(f"{_TOTAL}|{_STATISTIC}|{_SHORT}")) & is_data
        if found.any() and (is_data & ~found).any():
            is_summary = _is_summary(table, at, used, phrase, found, is_data & ~found)
            is_total = table.only(found).matching(at, phrase.format(f"{_TOTAL}|sum|all"))
            total[found] |= is_summary & is_total
            statistic[found] |= is_summary & ~is_total
    return total, statistic


def _is_summary(table: Table, at: int, used: list[int], phrase: str, found: Flags, rest: Flags) -> Flags:
    """For each row `found` to have such a word, whether its place or its numbers bear the word out."""
    rows, others = table.only(found), table.only(rest).sample(2000)
    words, usual = rows.column(at), others.column(at).values
    if all(plain(value) in LENGTH_TYPES for value in usual.tolist()):
        return np.zeros(len(rows.cells), dtype=bool)
    is_total, is_plain = (rows.matching(at, phrase.format(kinds)) for kinds in (_TOTAL, f"{_TOTAL}|{_STATISTIC}"))
    is_alone = np.bincount(words.codes)[words.codes] == 1
    at_foot = is_alone & (np.flatnonzero(found) > np.flatnonzero(rest)[-1])
    if (at == 0 or at in used) and others.matching(at, r"[-\d.,+ ]+" + ("|" if at == 0 else "")).all():
        return is_plain.any() | (at_foot & (at == 0 or at_foot.sum() > 1))
    follows_names = at == 0 and len(usual) > 0.9 * len(others.cells)
    fractions = [
        rows.matching(own, r"\d+[.,]\d*[1-9]") & ~others.matching(own, r".*[.,]\d*[1-9]").any() for own in used
    ]
    is_last = at_foot & (is_plain | follows_names | (at_foot.sum() > 1))
    return np.asarray(is_last | (is_total & (at == 0)) | (is_plain & np.any(fractions, axis=0)))


def _from_the_means_on(table: Table, used: list[int]) -> Flags:
    """A row at the foot that holds the means of the rows above, under any label or none, and the rows after it."""
    rows = len(table.cells)
    found = np.zeros(rows, dtype=bool)
    if not 2 * FOOT <= rows <= MANY_ROWS:
        return found
    columns = [_numbers(table, at) for at in dict.fromkeys([0, *used])]
    for row in range(rows - FOOT, rows):
        given = [(own[row], own[:row]) for own in columns if np.isfinite(own[row]) and np.isfinite(own[:row]).any()]
        is_mean = all(abs(value - np.nanmean(above)) <= (0.051 if value % 1 else 0.5) for value, above in given)
        is_odd = any(value % 1 and not np.nansum(above % 1) for value, above in given)
        is_labelled = np.isnan(columns[0][row]) and np.isfinite(columns[0][:row]).all() and 0 not in used
        if len(given) > 1 and is_mean and (is_odd or is_labelled):
            found[row:] = True
    return found


def _numbers(table: Table, position: int) -> Floats:
    column = table.column(position)
    values = pd.to_numeric(column.values.str.replace(",", "."), errors="coerce")
    return np.asarray(values.to_numpy(float, na_value=np.nan)[column.codes])
