"""Open any container as a table whose cells can be traced to their rows."""

import gzip
import io
import zipfile
import zlib
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from bayes_alk.arrays import Flags, Integers
from bayes_alk.data.delimited import WHITE_SPACE, read_text
from bayes_alk.data.header import HEAD_ROWS, find_header, width
from bayes_alk.data.limits import MOST_BYTES
from bayes_alk.data.source import Source
from bayes_alk.data.vocabulary import DATRAS_MARKS, plain
from bayes_alk.errors import InputError


@dataclass(frozen=True)
class Column:
    """A column as its distinct values, in text, and each row's place among them. Work on it is done once a value."""

    name: str
    values: pd.Series
    codes: Integers

    def rows_with(self, which: Any) -> Flags:
        return np.asarray(which, dtype=bool)[self.codes]


@dataclass(frozen=True)
class Table:
    """The rows under a header. The index of `cells` holds the row numbers that a user would look for."""

    name: str
    source: Source
    header: list[str]
    cells: pd.DataFrame
    separator: str | None = None
    _columns: dict[int, Column] = field(default_factory=dict, init=False)

    def column(self, position: int) -> Column:
        if position not in self._columns:
            codes, distinct = pd.factorize(self.cells.iloc[:, position], use_na_sentinel=False)
            self._columns[position] = Column(self.header[position].strip(), _as_text(pd.Series(distinct)), codes)
        return self._columns[position]

    def find(self, name: object) -> int | None:
        """The position of the column that the user calls `name`."""
        for same in (str, plain):
            matches = [at for at, heading in enumerate(self.header) if same(heading.strip()) == same(name)]
            if len(matches) > 1:
                raise InputError(f"{self.name} has {len(matches)} columns named {name!r}. Rename one.")
            if matches:
                return matches[0]
        return None

    def listing(self) -> str:
        return ", ".join(repr(name.strip()) for name in self.header if name.strip())[:400]

    def refuse(self, column: Column, rows: Flags, problem: str) -> None:
        """If any `rows` are marked, stop with the first one's place and value."""
        if rows.any():
            first, others = int(rows.argmax()), int(rows.sum()) - 1
            more = f" The same goes for {others:,} more row{'s' * (others > 1)}." if others else ""
            place = f"{self.name}, row {self.cells.index[first]}, column {column.name!r}"
            raise InputError(
                f"{place}: cannot use {str(column.values.iloc[column.codes[first]])[:60]!r}. {problem}{more}"
            )

    def only(self, rows: Flags) -> "Table":
        if rows.all():
            return self
        return replace(self, cells=self.cells[rows])


def _as_text(values: pd.Series) -> pd.Series:
    if values.dtype == np.float32:
        # Widening first would turn 0.3 into 0.30000001 and 0.7 into 0.69999999, in the bin below.
        values = pd.Series(values.to_numpy().astype(str))
    if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
        values = pd.Series(pd.arrays.ArrowExtensionArray(pa.array(values, from_pandas=True).cast(pa.string())))
    return values.astype("string[pyarrow]").fillna("").str.strip()


def open_table(source: Source, label: str) -> Table:
    """Read one file or DataFrame. `label` names a DataFrame in messages."""
    if isinstance(source.data, pd.DataFrame):
        return _from_frame(source.data, label, source)
    path = Path(source.data)
    raw = _unpacked(path)
    if raw.startswith(b"PAR1"):
        try:
            return _from_frame(pd.read_parquet(io.BytesIO(raw)), path.name, source)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path.name} is a damaged Parquet file: {error}") from None
    if raw.startswith((b"PK", b"\xd0\xcf\x11\xe0")) and not raw[2:4].isalnum():
        return _from_workbook(raw, path.name, source)
    if source.sheet is not None and "sheet" not in source.shared:
        raise InputError(f"{path.name} is not a workbook, so it has no sheet {source.sheet!r}.")
    cells, header_row, separator = read_text(raw, path.name, source)
    return _under_header(cells, header_row is not None, path.name, source, separator)


def _unpacked(path: Path) -> bytes:
    too_large = InputError(
        f"{path.name} holds more than {MOST_BYTES / 1e9:g} GB. Split it, or keep only the columns needed."
    )
    try:
        if path.stat().st_size > MOST_BYTES:
            raise too_large
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            with gzip.open(io.BytesIO(raw)) as packed:
                pieces: list[bytes] = []
                while (piece := packed.read(1 << 24)) and len(pieces) << 24 <= MOST_BYTES:
                    pieces.append(piece)
                if piece:
                    raise too_large
                raw = b"".join(pieces)
        if raw.startswith(b"PK\x03\x04"):
            with zipfile.ZipFile(io.BytesIO(raw)) as archive:
                if sum(member.file_size for member in archive.infolist()) > MOST_BYTES:
                    raise too_large
                names = archive.namelist()
                tables = [name for name in names if Path(name).suffix.lower() in (".csv", ".txt", ".tsv", ".dat")]
                if len(tables) > 1:
                    raise InputError(f"{path.name} holds {len(tables)} tables. Unpack it and name those to read.")
                raw = archive.read(tables[0]) if tables else raw
    except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile, RuntimeError) as error:
        raise InputError(f"{path.name} is damaged or cut short: {error}.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    return raw


def _from_frame(frame: pd.DataFrame, name: str, source: Source) -> Table:
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(label[-1] if isinstance(label, tuple) else label) for label in source.names or frame.columns]
    if len(header) != frame.shape[1]:
        raise InputError(f"{len(header)} names were given, but {name} has {frame.shape[1]} columns.")
    return Table(name, source, header, frame.set_axis(pd.RangeIndex(1, len(frame) + 1)))


def _from_workbook(raw: bytes, name: str, source: Source) -> Table:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        wanted = [
            title
            for number, title in enumerate(book.sheet_names, start=1)
            if source.sheet is None or plain(source.sheet) == plain(title)
            or (str(source.sheet) == str(number) and str(source.sheet) not in book.sheet_names)
        ]  # fmt: skip
        sheets = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in wanted}
    except CalamineError as error:
        raise InputError(f"{name} cannot be opened as a workbook: {error}.") from None
    if not sheets:
        raise InputError(f"{name} has no sheet {source.sheet!r}. Its sheets are: {', '.join(book.sheet_names)}.")
    grids = {title: [[_cell_text(cell) for cell in row] for row in rows] for title, rows in sheets.items() if rows}
    if not grids:
        raise InputError(f"{name} is empty.")
    headers = {title: find_header(rows[:HEAD_ROWS], source) for title, rows in grids.items()}
    likely = [title for title in grids if headers[title][1] and source.names is None] or list(grids)
    if len(likely) > 1:
        raise InputError(f"Which sheet of {name} holds the fish: {', '.join(likely)}? Say with --sheet NAME.")
    title = likely[0]
    start = 0 if source.names is not None else headers[title][0]
    cells = pd.DataFrame(grids[title][start:], index=pd.RangeIndex(start + 1, len(grids[title]) + 1), dtype=object)
    return _under_header(
        cells, source.names is None, name if len(book.sheet_names) == 1 else f"{name} ({title})", source
    )


def _cell_text(cell: object) -> str:
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def _under_header(
    cells: pd.DataFrame, has_header: bool, name: str, source: Source, separator: str | None = None
) -> Table:
    if has_header:
        header, cells = cells.iloc[0].fillna("").tolist(), cells.iloc[1:]
    else:
        header = [*(source.names or ()), *[""] * cells.shape[1]][: max(cells.shape[1], len(source.names or ()))]
        cells = cells.set_axis(range(cells.shape[1]), axis="columns").reindex(columns=range(len(header)), fill_value="")
    table = Table(name, source, header, cells, separator)
    if separator is not None and plain(header[0]) not in DATRAS_MARKS:
        _require_aligned(table, len(source.names) if source.names else width(header))
    return table


def _require_aligned(table: Table, named: int) -> None:
    """A row with too many cells, or too few where white space separates them, has its values in the wrong columns."""
    for position in range(named, len(table.header)):
        column = table.column(position)
        if table.source.names is not None or table.separator in (",", WHITE_SPACE):
            beyond = replace(column, name=f"number {position + 1}")
            advice = "Name that column, or look for a stray separator or a decimal comma without quotes."
            table.refuse(
                beyond, column.rows_with(column.values != ""), f"There are only {named} column names. {advice}"
            )
    if table.separator == WHITE_SPACE and named > 2:
        first, last = table.column(0), table.column(named - 1)
        short = first.rows_with(first.values.str.contains(r"^[^#`]")) & last.rows_with(last.values == "")
        table.refuse(last, short, "The row has too few values to tell which one is missing. Write NA in its place.")
