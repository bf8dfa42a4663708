"""One table's fish in a common form, with an account of every row."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Integers
from bayes_alk.data.samples import USED
from bayes_alk.data.tables import Table


@dataclass
class Ledger:
    """A table's rows that are still to be read, and the fate of the others."""

    table: Table
    left_out: list[tuple[str, Integers, float]] = field(default_factory=list)

    def leave_out(self, rows: Flags, reason: str, fish: Any = 0.0) -> None:
        if rows.any():
            count = float(np.nansum(np.broadcast_to(fish, rows.shape)[rows]))
            self.left_out.append((reason, self.table.cells.index.to_numpy()[rows], count))
            self.table = self.table.only(~rows)


@dataclass
class Records:
    """`rows` has ``row`` (its number in the file), ``length``, ``age``, ``is_open`` (the age is a lower bound) and
    ``count``, and may have ``year``, ``month``, ``haul``, ``stratum``, ``group`` and ``weight``. A row of a wide table
    gives several."""

    name: str
    rows: pd.DataFrame
    unit: str | None = None
    left_out: list[tuple[str, Integers, float]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    # The width of the classes in which lengths were recorded, where the file states it.
    step: float | None = None
    weight_unit: str | None = None
    haul_heading: str | None = None

    def leave_out(self, which: pd.Series, reason: str) -> None:
        if which.any():
            gone = self.rows[which]
            self.left_out.append((reason, gone["row"].to_numpy(), float(gone["count"].sum())))
            self.rows = self.rows[~which]

    def accounting(self) -> list[dict[str, Any]]:
        """Each row counts once: as used if any of it was, and otherwise under the last reason that met it."""
        fates = [*self.left_out, (USED, self.rows["row"].to_numpy(), float(self.rows["count"].sum()))]
        fate_of = np.full(1 + max(int(rows.max(initial=0)) for _, rows, _ in fates), -1, dtype=np.int8)
        for position, (_, rows, _) in enumerate(fates):
            fate_of[rows] = position
        tally = np.bincount(fate_of[fate_of >= 0], minlength=len(fates))
        lines = [
            {"source": self.name, "outcome": outcome, "rows": int(rows), "fish": count}
            for (outcome, _, count), rows in zip(fates, tally, strict=True)
            if rows or count or outcome == USED
        ]
        return [lines[-1], *lines[:-1]]
