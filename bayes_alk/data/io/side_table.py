"""Small tables that go with the fish, such as total catches, read by the names of their columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.io.clutter import leave_out_clutter, leave_out_units_row
from bayes_alk.data.io.containers import open_table
from bayes_alk.data.io.profiles import Profile, find_year
from bayes_alk.data.io.records import Ledger, Records, apply_filters
from bayes_alk.data.io.source import NO_FLAGS, Source
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import decimal_mark, in_own_years, read_numbers
from bayes_alk.data.io.vocabulary import MONTH, POSITION, multiplier_in, plain, without_multiplier
from bayes_alk.errors import InputError


@dataclass(frozen=True)
class SideTable:
    """A table's rows of data, and the positions of the columns that were looked for and found."""

    ledger: Ledger
    positions: dict[str, int]
    # The cells of a row of units under the header, if there is one.
    units: list[str]

    @classmethod
    def open(
        cls,
        data: Any,
        label: str,
        patterns: Mapping[str, str],
        *,
        seek_year: bool = False,
        titles: Mapping[str, str] | None = None,
    ) -> "SideTable":
        """`patterns` match each column's heading, without case, spacing, punctuation or a word such as thousands.

        With `seek_year`, the year may also be known by its values. Of several columns that match, one with exactly its
        name in `titles` is taken.
        """
        source = data if isinstance(data, Source) else Source(data)
        if not isinstance(source.data, str | PathLike | pd.DataFrame):
            raise InputError(f"Cannot read {label} from a {type(source.data).__name__}. Give a path or a DataFrame.")
        table = open_table(replace(source, headings="|".join(patterns.values()), scope=source.scope or NO_FLAGS), label)
        positions, ledger = _positions(table, patterns, titles or {}), Ledger(table)
        if seek_year and "year" not in positions:
            year, ledger.warnings = find_year(table, set(positions.values()))
            positions |= {} if year is None else {"year": year}
        used, units = list(positions.values()), list[str]()
        if used:
            ledger.roles |= {positions["year"]: "year"} if "year" in positions else {}
            leave_out_clutter(ledger, used)
            units = leave_out_units_row(ledger, used)
        wanted = {
            table.require(name): values
            for name, values in source.where.items()
            if name not in source.shared or table.find(name) is not None
        }
        if source.species is not None and "species" in positions:
            wanted[positions["species"]] = source.species
        apply_filters(ledger, wanted, lambda rows: 0.0)
        if used and ledger.table.cells.empty:
            raise InputError(f"{table.name} has no rows under its header.")
        return cls(ledger, positions, units)

    @property
    def table(self) -> Table:
        return self.ledger.table

    def use(self, name: str) -> int:
        """A column's position. Its role goes into the account."""
        self.ledger.roles[self.positions[name]] = name.replace("_", " ").rstrip("0123456789 ")
        return self.positions[name]

    def unused(self) -> list[Profile]:
        """The columns that have not been read, and that the user has said nothing of."""
        table = self.table
        settled = {
            *self.ledger.roles,
            *table.set_aside,
            *table.parts,
            *(at for parts in table.parts.values() for at in parts),
        }
        return [Profile(table.sample(), at) for at in range(len(table.header)) if at not in settled]

    def warn(self, message: str) -> None:
        self.ledger.warnings.append(f"{self.name}: {message}")

    def records(self) -> Records:
        return self.ledger.records()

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
        """A column by the rules of a `role`, times any thousands or the like that its heading states. Missing values
        are NaN, or an error if it must be `complete`."""
        decimal = decimal_mark(self.table, list(self.positions.values()))
        values = read_numbers(self.table, self.use(name), role, decimal).values
        if role == "year" and self.table.source.year_start:
            months = [at for at, title in enumerate(self.table.headings) if re.fullmatch(MONTH, plain(title))]
            values = in_own_years(self.table, values, self.positions[name], months[0] if months else None)[0]
        self.refuse(name, np.isnan(values) & complete, "A value is needed in every row.")
        factor = multiplier_in(self.heading(name)) if role in ("number", "count") else 1
        self.ledger.roles[self.positions[name]] += f" (times {factor:,.10g})" if factor != 1 else ""
        return values * factor

    def refuse(self, name: str, rows: Flags, problem: str) -> None:
        self.table.refuse(self.table.column(self.positions[name]), rows, problem)


def _positions(table: Table, patterns: Mapping[str, str], titles: Mapping[str, str]) -> dict[str, int]:
    source, words, positions = table.source, [plain(without_multiplier(name)) for name in table.headings], {}
    for name, pattern in patterns.items():
        found = [at for at, word in enumerate(words) if word and re.fullmatch(pattern, word)]
        found = [at for at in found if words[at] == plain(name)] or found
        found = [at for at in found if table.title(at) == titles.get(name)] or found
        given = source.columns.get(name, "")
        if given is None:
            found = []
        elif given and (name not in source.shared or table.find(given) is not None):
            found = [table.require(given)]
        # Of several positions, such as a tow's start and its middle, any will do.
        if len(found) > 1 and name not in POSITION:
            names = " or ".join(repr(table.title(at)) for at in found)
            if name.startswith("group"):
                advice = "Delete or rename the other."
            elif source.scope == NO_FLAGS:
                advice = f"Name that one {name!r}."
            else:
                advice = f"Say which, as in {source.flag('column', f'{name}={table.title(found[0])}')}."
            raise InputError(f"Which column of {table.name} is the {name.rstrip('0123456789 ')}: {names}? {advice}")
        if found:
            positions[name] = found[0]
    # A column that the user gave one role has no other.
    chosen = {at for name, at in positions.items() if source.columns.get(name)}
    return {name: at for name, at in positions.items() if source.columns.get(name) or at not in chosen}
