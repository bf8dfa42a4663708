"""Keep the rows that the user wants."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.rows.records import Ledger
from bayes_alk.data.tables.labels import commonest, label, labels
from bayes_alk.data.tables.source import as_list
from bayes_alk.data.tables.table import Column, Table
from bayes_alk.errors import InputError


def apply_filters(ledger: Ledger, wanted: dict[int, Any], fish: Callable[[Table], Floats | float]) -> None:
    """Keep the rows that have the `wanted` values, by column position. `fish` counts each row's, for the account."""
    for position, values in wanted.items():
        table = ledger.table
        column, kept = table.column(position), matching_rows(table, position, values)
        shown = " or ".join(str(value) for value in as_list(values))
        if len(kept) and not kept.any():
            hint = "" if shown.isascii() else " If its letters look wrong here, give the file's --encoding."
            raise InputError(
                f"No row of {table.name} has {column.name} = {shown}. Its values are: {commonest(column)}.{hint}"
            )
        ledger.leave_out(~kept, f"{column.name} is not {shown}", fish(table))
        ledger.roles.setdefault(position, "filter")
        ledger.filters.append(f"{column.name} = {shown}")


def matching_rows(table: Table, position: int, values: Any) -> Flags:
    column = table.column(position)
    return np.any(list(_matches(table, column, labels(column), as_list(values))), axis=0)


def _matches(table: Table, column: Column, found: np.ndarray, values: list[Any]) -> Iterator[Flags]:
    yield column.rows_with(np.isin(found, [label(value) for value in values]))
    for value in map(str, values):
        if ends := re.fullmatch(r"(-?[\d.]*\d):(-?[\d.]*\d)", value):
            numbers = pd.to_numeric(pd.Series(found, dtype=object), errors="coerce")
            yield column.rows_with(numbers.between(*pd.to_numeric(pd.Series(ends.groups()), errors="coerce")))
        elif value.startswith("@"):
            other = table.column(table.require(value[1:]))
            yield found[column.codes] == labels(other)[other.codes]
