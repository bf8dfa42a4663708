"""The columns that divide fish into groups."""

from collections.abc import Callable

import pandas as pd

from bayes_alk.data.tables.labels import joined, names_in
from bayes_alk.data.tables.table import Table
from bayes_alk.errors import InputError

UNKNOWN = "unknown"
# Groups of these names are no kind of fish, but fish whose kind was not told.
UNTOLD = (UNKNOWN, "u", "unsexed", "undetermined", "indeterminate", "i", "nd", "x")


def group_columns(table: Table, find: Callable[[str], int | None], *, optional: bool = False) -> list[int]:
    """A table for which they are `optional` may lack them all."""
    positions: list[int] = []
    if optional and all(find(name) is None for name in table.source.group or ()):
        return positions
    for name in table.source.group or ():
        if (position := find(name)) is None:
            raise InputError(f"{table.name} has no column {name!r} to group by. Its columns are: {table.listing()}.")
        positions.append(position)
    return positions


def read_groups(table: Table, positions: list[int]) -> dict[str, pd.Categorical]:
    """The column ``group`` for a table's rows, if groups were asked for. Several columns are joined by slashes."""
    parts = [pd.Categorical(names_in(table.column(at)).map(lambda name: name or UNKNOWN, "ignore")) for at in positions]
    return {"group": joined(parts)} if parts else {}
