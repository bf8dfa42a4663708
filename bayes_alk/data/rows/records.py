"""One table's fish in a common form, with an account of every row and column."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Integers
from bayes_alk.data.account import COLUMN_ACCOUNT, ROW_ACCOUNT, UNUSED, USED
from bayes_alk.data.tables.source import Source
from bayes_alk.data.tables.table import Table


@dataclass
class Ledger:
    """A table's rows that are still to be read, the fate of the others, and the role of each column that has one."""

    table: Table
    left_out: list[tuple[str, Integers, float]] = field(default_factory=list)
    roles: dict[int, str] = field(default_factory=dict)
    filters: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        if self.table.above:
            self.left_out.append(("above the header", np.arange(len(self.table.above)) + 1, 0.0))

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
    ``count``, and may have ``year``, ``month``, ``haul``, ``stratum``, ``group``, ``weight``, ``lat`` and ``lon``. A
    row of a wide table gives several. `columns` has each heading with its role."""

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
