"""One table's fish in a common form, with an account of every row and column, and of the filters."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, Integers
from bayes_alk.data.io.labels import commonest, label, labels
from bayes_alk.data.io.source import Source, as_list
from bayes_alk.data.io.table import Column, Table
from bayes_alk.data.io.values import NOT_FOUND, declared_missing, is_broken, refuse_broken
from bayes_alk.errors import InputError
from bayes_alk.messages import fish, listed

ROW_ACCOUNT = ["source", "outcome", "rows", "fish"]
COLUMN_ACCOUNT = ["source", "column", "role"]
USED, UNUSED = "used", "unused"
MOST_SOURCES = 8


@dataclass
class Ledger:
    """A table's rows that are still to be read, the fate of the others, and the role of each column that has one."""

    table: Table
    left_out: list[tuple[str, Integers, float]] = field(default_factory=list)
    roles: dict[int, str] = field(default_factory=dict)
    filters: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        table, (before, after) = self.table, self.table.outside
        # Rows that were never read need only a number of their own.
        above, last = len(table.above), int(table.cells.index[-1]) if len(table.cells) else 0
        if above:
            self.left_out.append(("above the header", np.arange(above) + 1, 0.0))
        if before + after:
            self.left_out.append(("outside the rows asked for", np.arange(before + after) + max(last, above) + 1, 0.0))

    def leave_out(self, rows: Flags, reason: str, fish: Any = 0.0) -> None:
        if rows.any():
            count = float(np.nansum(np.broadcast_to(fish, rows.shape)[rows]))
            self.left_out.append((reason, self.table.cells.index[rows].to_numpy(np.int32), count))
            self.table = self.table.only(~rows)

    def records(self, rows: pd.DataFrame | None = None) -> "Records":
        """What was read from the rows that are left. Without `rows`, they hold no fish."""
        table = self.table
        roles = self.roles | {at: self.roles.get(whole, UNUSED) for whole, parts in table.parts.items() for at in parts}
        columns = [
            (table.title(at), roles.get(at, UNUSED))
            for at, name in enumerate(table.header)
            if at not in table.parts and (name.strip() or at in roles or not table.sample().matching(at, "").all())
        ]
        rows = pd.DataFrame({"row": table.cells.index, "count": 0.0}) if rows is None else rows
        notes, warnings = list(table.notes), list(self.warnings)
        return Records(table.name, rows, table.source, columns, self.left_out, self.filters, notes, warnings)


@dataclass
class Records:
    """`rows` has ``row`` (its number in the file), ``length``, ``age``, ``is_open`` (the age is a lower bound) and
    ``count``, and may have ``year``, ``month``, ``haul``, ``stratum``, ``group``, ``weight``, ``raising``, ``lat``,
    ``lon``, ``maturity`` and ``sex``. A row of a wide table gives several. `columns` has each heading with its
    role."""

    name: str
    rows: pd.DataFrame
    source: Source
    columns: list[tuple[str, str]]
    left_out: list[tuple[str, Integers, float]]
    filters: list[str]
    notes: list[str]
    warnings: list[str]
    unit: str | None = None
    # The width of the classes in which lengths were recorded, where the file states it.
    step: float | None = None
    weight_unit: str | None = None
    haul_heading: str | None = None
    # Such as "fork", where the file says so.
    length_type: str | None = None
    # For a table of lengths that holds ages too: that column, and the years that it has ages for.
    unread_ages: tuple[str, list[float]] | None = None
    # By row number, how many rows of a large file it stands for.
    repeats: pd.Series | None = None

    def leave_out(self, which: pd.Series, reason: str) -> None:
        if which.any():
            self.left_out.append((reason, self.rows["row"][which].to_numpy(), float(self.rows["count"][which].sum())))
            self.rows = self.rows[~which]

    def accounting(self) -> list[dict[str, Any]]:
        """Each row counts once: as used if any of it was, and otherwise under the last reason that met it."""
        fates = [*self.left_out, (USED, self.rows["row"].to_numpy(), float(self.rows["count"].sum()))]
        fate_of = np.full(1 + max(int(rows.max(initial=0)) for _, rows, _ in fates), -1, dtype=np.int8)
        for position, (_, rows, _) in enumerate(fates):
            fate_of[rows] = position
        tally = np.bincount(fate_of[fate_of >= 0], minlength=len(fates))
        if self.repeats is not None:
            tally += np.bincount(fate_of[self.repeats.index], self.repeats - 1, len(fates)).astype(np.int64)
        lines = [
            {"source": self.name, "outcome": outcome, "rows": int(rows), "fish": count}
            for (outcome, _, count), rows in zip(fates, tally, strict=True)
            if rows or count or outcome == USED
        ]
        return [lines[-1], *lines[:-1]]


def accounts(sources: list[Records]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The tables that `Samples` keeps as ``accounting`` and ``columns``."""
    rows = [line for records in sources for line in records.accounting()]
    columns = [(records.name, *column) for records in sources for column in records.columns]
    return pd.DataFrame(rows, columns=ROW_ACCOUNT), pd.DataFrame(columns, columns=COLUMN_ACCOUNT)


def describe_rows(table: pd.DataFrame) -> list[str]:
    """Rows read = rows used + rows left out, for each source, or for all together if there are many."""
    sources, lines = table["source"].nunique(), []
    table = table.assign(source=f"{sources} tables") if sources > MOST_SOURCES else table
    for source, rows in table.groupby("source", sort=False):
        fates = rows.groupby("outcome", sort=False)[["rows", "fish"]].sum()
        used, out = fates["rows"][USED], fates.drop(USED)
        reasons = [
            f"{reason}: {int(row['rows']):,}" + (f" with {fish(row['fish'])} fish" if row["fish"] else "")
            for reason, row in out.iterrows()
        ]
        line = f"{source}: {fates['rows'].sum():,} rows read = {used:,} used + {out['rows'].sum():,} left out"
        lines.append(line + (f" ({'; '.join(reasons)})." if reasons else "."))
    return lines


def describe_columns(table: pd.DataFrame) -> list[str]:
    """Each source's columns by role. Sources that are alike share a sentence."""
    sources: dict[str, list[str]] = {}
    for source, columns in table.drop_duplicates().groupby("source", sort=False):
        by_role = {role: list(map(repr, own["column"])) for role, own in columns.groupby("role", sort=False)}
        unused = by_role.pop(UNUSED, [])
        parts = [f"{role} from {_names(role, names)}" for role, names in by_role.items()]
        if "length" in by_role and not any(role.startswith(("count", "number")) for role in by_role):
            parts.append("one fish a row")
        sources.setdefault("; ".join(parts) + (f". Unused: {', '.join(unused)}." if unused else "."), []).append(source)
    return [f"{listed(names, 2)}: {sentence}" for sentence, names in sources.items()]


def _names(role: str, names: list[str]) -> str:
    return f"{names[0]} to {names[-1]}" if role.startswith("counts by") and len(names) > 2 else ", ".join(names)


def apply_filters(ledger: Ledger, wanted: dict[int, Any], fish: Callable[[Table], Floats | float]) -> None:
    """Keep the rows that have the `wanted` values, by column position. `fish` counts each row's, for the account."""
    for position, values in wanted.items():
        table = ledger.table
        column, kept = table.column(position), matching_rows(table, position, values)
        refuse_broken(
            table,
            column,
            is_broken(column.values) & ~column.values.isin([NOT_FOUND, *declared_missing(table, position, "")]),
        )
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
