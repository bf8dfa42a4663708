"""Small tables that go with the fish, such as total catches, read by the names of their columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.filters import apply_filters, leave_out_clutter, leave_out_units_row
from bayes_alk.data.records import Ledger
from bayes_alk.data.source import Source
from bayes_alk.data.tables import Table, open_table
from bayes_alk.data.values import decimal_mark, read_numbers
from bayes_alk.data.vocabulary import plain
from bayes_alk.errors import InputError


@dataclass(frozen=True)
class SideTable:
    """A table's rows of data, and the positions of the columns that were looked for and found."""

    table: Table
    positions: dict[str, int]
    # The cells of a row of units under the header, if there is one.
    units: list[str]

    @classmethod
    def open(cls, data: Any, label: str, patterns: Mapping[str, str]) -> "SideTable":
        """`patterns` match each column's heading, without case, spacing or punctuation."""
        source = data if isinstance(data, Source) else Source(data)
        if not isinstance(source.data, str | PathLike | pd.DataFrame):
            raise InputError(f"Cannot read {label} from a {type(source.data).__name__}. Give a path or a DataFrame.")
        table = open_table(replace(source, headings="|".join(patterns.values())), label)
        positions: dict[str, int] = {}
        for name, pattern in patterns.items():
            found = [at for at, heading in enumerate(table.header) if re.fullmatch(pattern, plain(heading))]
            found = [at for at in found if plain(table.header[at]) == plain(name)] or found
            given = source.columns.get(name, "")
            if given is None:
                found = []
            elif given and (name not in source.shared or table.find(given) is not None):
                found = [_position(table, given)]
            if len(found) > 1:
                names = " or ".join(repr(table.header[at].strip()) for at in found)
                raise InputError(f"Which column of {table.name} is the {name}: {names}? Name that one {name!r}.")
            if found:
                positions[name] = found[0]
        # A column that the user gave one role has no other.
        chosen = {at for name, at in positions.items() if source.columns.get(name)}
        positions = {name: at for name, at in positions.items() if source.columns.get(name) or at not in chosen}
        ledger, used, units = Ledger(table), list(positions.values()), list[str]()
        if used:
            leave_out_clutter(ledger, used)
            before = ledger.table.cells
            leave_out_units_row(ledger, used, None)
            units = [str(cell) for cell in before.iloc[0]] if len(before) > len(ledger.table.cells) else []
        wanted = {
            _position(table, name): values
            for name, values in source.where.items()
            if name not in source.shared or table.find(name) is not None
        }
        if source.species is not None and "species" in positions:
            wanted[positions["species"]] = source.species
        apply_filters(ledger, wanted, lambda rows: np.zeros(len(rows.cells)))
        if used and ledger.table.cells.empty:
            raise InputError(f"{table.name} has no rows under its header.")
        return cls(ledger.table, positions, units)

    def __contains__(self, name: str) -> bool:
        return name in self.positions

    @property
    def name(self) -> str:
        return self.table.name

    def require(self, *names: str) -> None:
        if not all(name in self for name in names):
            raise InputError(f"{self.name} needs the columns {', '.join(names)}. It has: {self.table.listing()}.")

    def heading(self, name: str) -> str:
        """A column's name, followed by its cell in the row of units."""
        at = self.positions[name]
        return f"{self.table.header[at]} {self.units[at] if self.units else ''}".strip()

    def numbers(self, name: str, role: str = "number", *, complete: bool = False) -> Floats:
        """A column by the rules of a `role`. Missing values are NaN, or an error if it must be `complete`."""
        decimal = decimal_mark(self.table, list(self.positions.values()))
        values = read_numbers(self.table, self.positions[name], role, decimal).values
        self.refuse(name, np.isnan(values) & complete, "A value is needed in every row.")
        return values

    def refuse(self, name: str, rows: Flags, problem: str) -> None:
        self.table.refuse(self.table.column(self.positions[name]), rows, problem)


def _position(table: Table, name: str | None) -> int:
    position = table.find(name)
    if position is None:
        raise InputError(f"{table.name} has no column {name!r}. Its columns are: {table.listing()}.")
    return position
