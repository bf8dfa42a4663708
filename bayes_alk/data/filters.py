"""Leave out the rows that are not fish, or not the fish that the user wants."""

import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.records import Ledger
from bayes_alk.data.source import as_list
from bayes_alk.data.tables import Column, Table
from bayes_alk.data.values import MISSING_WORDS
from bayes_alk.data.vocabulary import plain, unit_in
from bayes_alk.errors import InputError

_TOTAL = r"(?i)(?:grand |sub)?(?:totals?|sum|summa|totalt)[:.]?"


def leave_out_clutter(ledger: Ledger, used: list[int]) -> None:
    """Empty rows, comments, repeats of the header and totals. `used` are the positions of the columns that are read."""
    table = ledger.table
    columns, first = [table.column(position) for position in used], table.column(0)
    comment = first.rows_with(first.values.str.contains(r"^(?:```|#\s|#$)"))
    blank = np.all([column.rows_with(column.values == "") for column in columns], axis=0)
    repeat = np.all([column.rows_with(column.values == column.name) for column in columns], axis=0)
    total = np.any([column.rows_with(column.values.str.fullmatch(_TOTAL)) for column in (first, *columns)], axis=0)
    for last in np.flatnonzero(~blank & ~comment)[-1:]:
        total[last] |= any(re.fullmatch(_TOTAL, str(cell).strip()) for cell in table.cells.iloc[last])
    empty = blank.copy()
    if blank.any():
        rest = table.only(blank)
        empty[blank] = np.all(
            [rest.column(at).rows_with(rest.column(at).values == "") for at in range(len(table.header))], axis=0
        )
    left = np.ones(len(blank), dtype=bool)
    reasons = {"empty": empty, "a comment": comment, "a total": total, "nothing in the columns read": blank}
    for reason, rows in (reasons | {"the header again": repeat}).items():
        ledger.leave_out(rows[left], reason)
        left &= ~rows


def leave_out_units_row(ledger: Ledger, used: list[int], length: int | None) -> str | None:
    """A first row of units, such as ``mm, years``. Gives the unit of length that it states."""
    table = ledger.table
    cells = [str(cell).strip() for cell in table.cells.iloc[0]] if len(table.cells) else []
    units = ("years", "year", "yr", "yrs", "y", "yyyy", "n", "count", "fish", "number", "t", "tonnes", "kg", "g")
    if not cells or any(re.search(r"\d", cells[at]) for at in used):
        return None
    if not any(
        unit_in(cells[at]) or plain(cells[at]) in units or re.fullmatch(r"[(\[].+[)\]]", cells[at]) for at in used
    ):
        return None
    ledger.leave_out(np.arange(len(table.cells)) == 0, "a row of units")
    return None if length is None else unit_in(cells[length])


def apply_filters(ledger: Ledger, wanted: dict[int, Any], fish: Callable[[Table], Floats]) -> None:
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
            position = table.find(value[1:])
            if position is None:
                raise InputError(f"{table.name} has no column {value[1:]!r}. Its columns are: {table.listing()}.")
            yield found[column.codes] == labels(table.column(position))[table.column(position).codes]


def label(value: Any) -> str:
    """A value in the form in which it is compared: 6, 06 and 6.0 are one, and so are "Cod" and "cod."."""
    text = str(value).strip()
    if re.fullmatch(r"-?[0-9]+", text):
        return str(int(text))
    if re.fullmatch(r"-?[0-9]*[.,][0-9]+", text):
        return f"{float(text.replace(',', '.')):.15g}"
    return plain(re.sub(r"\x1b\[[\d;]*m|<[^<>]+>", "", text)) or text


def labels(column: Column) -> np.ndarray:
    return np.array([label(value) for value in column.values.tolist()], dtype=object)


def names_in(column: Column) -> pd.Categorical:
    """By row, the name of a haul, stratum or group: 6, 06 and 6.0 are one, and a missing value is blank."""
    names = column.values.str.normalize("NFKC").str.replace(r"\s+", " ", regex=True)
    names = names.str.replace(r"^0*([0-9]+?)(?:\.0+)?$", r"\1", regex=True)
    names = names.where(~names.str.lower().isin(MISSING_WORDS), "")
    return pd.Categorical(names.to_numpy(object))[column.codes]


def commonest(column: Column, most: int = 12) -> str:
    order = np.argsort(-np.bincount(column.codes, minlength=len(column.values)), kind="stable")
    return ", ".join(repr(value) for value in column.values.iloc[order[:most]]) + (", ..." if len(order) > most else "")
