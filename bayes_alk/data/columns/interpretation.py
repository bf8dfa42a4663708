"""A table as the reader means to take it, open to the tests that it must pass first."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.data.columns.roles import Layout
from bayes_alk.data.tables.profiles import Profile
from bayes_alk.data.tables.table import Table


@dataclass(frozen=True)
class Interpretation:
    """`roles` gives each role's column, and `taken` are all the columns that serve for anything."""

    table: Table
    layout: Layout
    roles: dict[str, int]
    taken: set[int]
    groups: list[int]
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def profiles(self) -> list[Profile]:
        return [Profile(self.table, at) for at in range(len(self.table.header))]

    @cached_property
    def unused(self) -> list[Profile]:
        """The columns with values that have no role, and that the user has said nothing of."""
        settled = self.taken | self.table.set_aside | self.table.parts.keys()
        return [profile for profile in self.profiles if profile.position not in settled and profile.filled.any()]

    @property
    def rows(self) -> int:
        return len(self.table.cells)

    def of(self, *roles: str) -> list[Profile]:
        """The columns of those roles that the table has."""
        return [self.profiles[self.roles[role]] for role in roles if role in self.roles]

    @property
    def labels(self) -> list[Profile]:
        """The columns in use that say which sample a row belongs to."""
        return [*self.of("year", "month", "haul", "stratum", "species"), *(self.profiles[at] for at in self.groups)]

    def _values(self, role: str) -> Floats:
        return self.of(role)[0].read_as(role) if role in self.roles else np.full(self.rows, np.nan)

    @cached_property
    def length(self) -> Floats:
        return self._values("length")

    @cached_property
    def age(self) -> Floats:
        return np.floor(self._values("age"))

    def was_named(self, role: str) -> bool:
        """The user chose this role's column, and so has answered any question about it."""
        name = self.table.source.columns.get(role)
        return name is not None and self.table.find(name) == self.roles.get(role, -1)

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.table.name}: {message}")
