"""Read the rows of a large table that are alike as one, so that the work needs less memory than the file."""

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.tables.labels import combinations, first_rows
from bayes_alk.data.tables.memory import require_memory
from bayes_alk.data.tables.table import Table

# A length-weight relation gains nothing from more fish than this.
MOST_WEIGHED = 200_000
MEMORY_A_ROW = 330


def distinct_rows(table: Table, used: list[int], weights: Floats | None) -> tuple[Table, pd.Series, Floats | None]:
    """The first of each set of rows that agree in the `used` columns, and the size of each set. Some weighed fish are
    kept apart, and only those keep their `weights`."""
    apart = np.zeros(len(table.cells), dtype=np.int32)
    if weights is not None:
        rows = np.flatnonzero(weights > 0)
        rows = rows[:: len(rows) // MOST_WEIGHED + 1]
        apart[rows] = np.arange(len(rows)) + 1
    combination = combinations([*(table.column(at).codes for at in used), apart], len(table.cells))
    first, kept = first_rows(combination), np.zeros(len(table.cells), dtype=bool)
    require_memory(table.name, MEMORY_A_ROW * len(first))
    kept[first] = True
    repeats = pd.Series(np.bincount(combination), table.cells.index[first])
    return table.only(kept), repeats, None if weights is None else np.where(apart[first] > 0, weights[first], np.nan)
