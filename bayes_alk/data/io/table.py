"""A table whose cells can be traced to their rows, and the memory that it may take."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayes_alk.arrays import Flags, Integers
from bayes_alk.data.io.source import NO_FLAGS, Source
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.errors import InputError

_ADVICE = "Keep only the columns needed, count the fish that are alike in one row, or allow more memory."


@dataclass(frozen=True)
class Column:
    """A column as its distinct values, in text, and each row's place among them. Work on it is done once a value."""

    name: str
    values: pd.Series
    codes: Integers

    def rows_with(self, which: Any) -> Flags:
        return np.asarray(which, dtype=bool)[self.codes]

    def cell(self, row: int) -> str:
        return str(self.values.iloc[self.codes[row]])


@dataclass(frozen=True)
class Table:
    """The rows under a header. The index of `cells` holds the row numbers that a user would look for.

    `above` has the rows above the header, and `notes` say what else the file held. A column that was made by joining
    others has their positions in `parts`. `outside` counts the rows before and after those that the user asked for,
    and `sheet` names the table within its file.
    """

    name: str
    source: Source
    header: list[str]
    cells: pd.DataFrame
    separator: str | None = None
    above: list[list[str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    parts: dict[int, list[int]] = field(default_factory=dict)
    outside: tuple[int, int] = (0, 0)
    sheet: str | None = None
    _columns: dict[int, Column] = field(default_factory=dict, init=False)

    def title(self, position: int) -> str:
        return self.header[position].strip() or f"column {position + 1}"

    def column(self, position: int) -> Column:
        if position not in self._columns:
            codes, distinct = _encoded(self.cells.iloc[:, position])
            self._columns[position] = Column(self.title(position), _as_text(distinct), codes)
        return self._columns[position]

    def matching(self, position: int, pattern: str) -> Flags:
        """The rows whose cell is all of the `pattern`, in any case. Unique text is not encoded for this."""
        cells = self.cells.iloc[:, position]
        if isinstance(cells.dtype, pd.ArrowDtype) and pd.api.types.is_string_dtype(cells):
            return np.array(cells.str.fullmatch(rf"\s*(?:{pattern})\s*", case=False).fillna(False), dtype=bool)
        column = self.column(position)
        return column.rows_with(column.values.str.fullmatch(f"(?:{pattern})", case=False))

    def find(self, name: object) -> int | None:
        """The position of the column that the user calls `name`."""
        for same in (str, plain):
            matches = [at for at in range(len(self.header)) if same(self.title(at)) == same(name)]
            if len(matches) > 1:
                raise InputError(f"{self.name} has {len(matches)} columns named {name!r}. Rename one.")
            if matches:
                return matches[0]
        return None

    def require(self, name: object) -> int:
        position = self.find(name)
        if position is None:
            raise InputError(f"{self.name} has no column {name!r}. Its columns are: {self.listing()}.")
        return position

    @property
    def set_aside(self) -> set[int]:
        """The columns that the user called unused."""
        names = {plain(name) or name for name in self.source.unused}
        return {at for at in range(len(self.header)) if (plain(self.title(at)) or self.title(at)) in names}

    @property
    def headings(self) -> list[str]:
        """The header, blank where a column is set aside or made of others."""
        hidden = {*self.set_aside, *self.parts}
        return ["" if at in hidden else name.strip() for at, name in enumerate(self.header)]

    def listing(self) -> str:
        return ", ".join(repr(name.strip()) for name in self.header if name.strip())[:400]

    def choice(self, role: str, position: int) -> str:
        """The two flags that settle whether a column has a role."""
        name = self.title(position)
        if self.source.scope == NO_FLAGS:
            return f"Rename it {role!r}, or else delete it."
        return f"Say {self.source.flag('column', f'{role}={name}')}, or else {self.source.flag('unused', name)}."

    def refuse(self, column: Column, rows: Flags, problem: str) -> None:
        """If any `rows` are marked, stop with the first one's place and value."""
        if rows.any():
            first, others = int(rows.argmax()), int(rows.sum()) - 1
            more = f" The same goes for {others:,} more row{'s' if others > 1 else ''}." if others else ""
            place = f"{self.name}, row {self.cells.index[first]}, column {column.name!r}"
            raise InputError(f"{place}: cannot use {column.cell(first)[:60]!r}. {problem}{more}")

    def only(self, rows: Flags) -> "Table":
        if rows.all():
            return self
        return replace(self, cells=self.cells[rows])

    def sample(self, most: int = 200_000, runs: int = 100) -> "Table":
        """Unbroken runs of rows from all parts of the table: enough to judge its columns by."""
        if len(self.cells) <= most:
            return self
        starts = np.linspace(0, len(self.cells) - most // runs, runs).astype(np.int64)
        return replace(self, cells=self.cells.iloc[(starts[:, None] + np.arange(most // runs)).ravel()])


def _encoded(cells: pd.Series) -> tuple[Integers, pd.Series]:
    if isinstance(cells.dtype, pd.CategoricalDtype) and not cells.hasnans:
        codes, used = cells.array.codes, np.zeros(len(cells.cat.categories), dtype=bool)
        used[codes] = True
        codes = codes if used.all() else (used.cumsum() - 1).astype(codes.dtype)[codes]
        return codes, pd.Series(cells.cat.categories[used])
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    return codes.astype(np.min_scalar_type(-len(distinct) - 1)), pd.Series(distinct)


def _as_text(values: pd.Series) -> pd.Series:
    if values.dtype == np.float32:
        # Widening first would turn 0.3 into 0.30000001 and 0.7 into 0.69999999, in the bin below.
        values = pd.Series(values.to_numpy().astype(str))
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        values = pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, from_pandas=True).cast(pa.string())))
    return values.astype("string[pyarrow]").fillna("").str.strip()


def _allowed() -> float:
    """The bytes that this process may have: the least of the machine's, its container's and its own limit."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path(file).read_text()))
    with suppress(ImportError):
        import resource

        limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    return min(limit for limit in limits if limit > 0)


def require_memory(name: str, needed: float) -> None:
    if needed > _allowed():
        raise InputError(
            f"{name} is too large: reading it takes about {needed / 1e9:.1f} GB of memory, and there are "
            f"{_allowed() / 1e9:.1f} GB. {_ADVICE}"
        )


@contextmanager
def blaming_the_tables() -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise InputError(f"The tables are too large to read in the memory that there is. {_ADVICE}") from None
