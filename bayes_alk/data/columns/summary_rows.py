"""Rows of totals, means and other statistics, told from fish whose labels only sound like them."""

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.limits import MANY_ROWS
from bayes_alk.data.tables.table import Table
from bayes_alk.data.vocabulary.names import LENGTH_TYPES, plain

_TOTAL = r"(?:grand |sub ?-?)?(?:totals?|summa|summe|totalt|totaal)"
_STATISTIC = r"mean|average|median|std\.? ?dev|st\.? ?dev|standard (?:deviation|error)|minimum|maximum|variance"
# These are as often a label: a region SE, a vessel Max, the season Sum.
_SHORT = r"sum|all|avg|sd|s\.d|se|s\.e|std|min|max|n|count|cv|var|range|mode"
_OF = r"(?:[ _(]+(?:\d+|of|all|fish|n|catch|length|age|weight|years?|\)))*"
FOOT = 8


def labelled_summaries(table: Table, used: list[int], is_data: Flags) -> tuple[Flags, Flags]:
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
    if (at == 0 or at in used) and others.matching(at, r"[-\d.,+ ]+" + "|" * (at == 0)).all():
        return is_plain.any() | (at_foot & (at == 0 or at_foot.sum() > 1))
    follows_names = at == 0 and len(usual) > 0.9 * len(others.cells)
    fractions = [
        rows.matching(own, r"\d+[.,]\d*[1-9]") & ~others.matching(own, r".*[.,]\d*[1-9]").any() for own in used
    ]
    is_last = at_foot & (is_plain | follows_names | (at_foot.sum() > 1))
    return np.asarray(is_last | (is_total & (at == 0)) | (is_plain & np.any(fractions, axis=0)))


def from_the_means_on(table: Table, used: list[int]) -> Flags:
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
