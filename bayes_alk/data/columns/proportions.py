"""A key of proportions does not say how many fish were aged, and every interval depends on that."""

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, ratio
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import read_numbers
from bayes_alk.errors import InputError

# Printed keys are rounded, and their rows miss the whole by up to this share.
ROUNDING = 0.035


def as_numbers_aged(
    table: Table, roles: dict[str, int], rows: pd.DataFrame, counts: Floats, decimal: str | None
) -> Floats:
    """The `counts` (row, column) as fish: as they are, or shared out from a column of the numbers aged."""
    whole = None if table.source.denies("aged") else _whole(rows, counts)
    if whole is None and not ("aged" in roles and table.source.columns.get("aged")):
        return counts
    if "aged" not in roles:
        flag = table.source.flag
        name = table.title(roles["count"]) if "count" in roles and counts.shape[1] > 1 else "NAME"
        raise InputError(
            f"{table.name} holds proportions{' in percent' * (whole == 100)}, not fish, so the number aged is unknown. "
            "Give the counts, or add a column of the numbers aged at each length, and say "
            f"{flag('column', f'aged={name}')}. If these are numbers of fish, say {flag('column', 'aged=none')}."
        )
    aged = read_numbers(table, roles["aged"], "count", decimal).values
    table.refuse(table.column(roles["aged"]), np.isnan(aged) & counts.any(1), "The number aged is needed.")
    sums = counts.sum(1, keepdims=True) if counts.shape[1] > 1 else 100 if counts.max() > 1 + ROUNDING else 1
    return ratio(counts, sums + 0 * counts) * np.nan_to_num(aged)[:, None]


def _whole(rows: pd.DataFrame, counts: Floats) -> int | None:
    """1 or 100, if that is what the counts add up to at each length, at each age or in each year."""
    if counts.size < 3 or not counts.any():
        return None
    if counts.max() <= 1 and (counts % 1).any():
        return 1
    cells, totals = pd.DataFrame(counts), []
    labels = [rows[name].to_numpy() for name in ("year", "group") if name in rows] or [np.zeros(len(rows))]
    if counts.shape[1] > 1:
        totals += [counts.sum(1), cells.groupby(labels).sum().to_numpy().ravel()]
    else:
        totals += [
            cells.groupby([*labels, rows[name].to_numpy()]).sum().to_numpy().ravel() for name in ("length", "age")
        ]
    for sums in totals:
        sums = sums[sums > 0]
        # An unused column may divide a long table into several keys.
        keys = np.round(sums / 100) if counts.shape[1] == 1 and (counts % 1).any() else 1
        if (
            len(sums) >= 3
            and counts.max() <= 100
            and (np.abs(sums - 100 * keys) <= 100 * ROUNDING * keys).mean() >= 0.9
        ):
            return 100
    by_year = cells.groupby(labels).sum().sum(axis="columns")
    return 100 if (counts % 1).any() and np.allclose(by_year, 100, rtol=ROUNDING / 5) else None
