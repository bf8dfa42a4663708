"""Open a file of any kind, or a DataFrame, as tables."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import pandas as pd
import pyarrow as pa

from bayes_alk.data.bins import MOST_BYTES
from bayes_alk.data.io.delimited import read_text, text_score
from bayes_alk.data.io.formats import Grid, read_sheets, refuse_unread_kinds, statistics_table
from bayes_alk.data.io.header import DATRAS_SCORE, HEAD_ROWS, find_header, read_range, under_header
from bayes_alk.data.io.labels import with_joined_columns
from bayes_alk.data.io.r_files import is_r_file, r_tables
from bayes_alk.data.io.source import Source, as_list
from bayes_alk.data.io.table import Table, require_memory
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.errors import InputError
from bayes_alk.messages import listed

_PACKED = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ\0": lzma.open, **{b"BZh%d1AY" % size: bz2.open for size in range(1, 10)}}
_TEXT = (".csv", ".txt", ".tsv", ".dat")
_PAPERWORK = "(?i)disclaimer|read.?me|licen[cs]e|citation"
# Reading takes about this many times a file's unpacked size.
MEMORY_A_BYTE = 5
# R's NA among whole numbers, which reticulate hands over as it is stored.
R_MISSING = -(2**31)


@dataclass(frozen=True)
class Member:
    """A sheet, a file in a zip or an R object: how like a table its header is, and how to open it under a name."""

    score: float
    open: Callable[[str], Table]


def open_tables(source: Source, label: str) -> list[Table]:
    """The table of a file or DataFrame, the sheets asked for, or the tables of DATRAS. `label` names a DataFrame."""
    return [with_joined_columns(with_sheet_column(table)) for table in _tables(source, label)]


def open_table(source: Source, label: str) -> Table:
    first, *others = open_tables(source, label)
    if others and source.sheet is not None:
        raise InputError(f"Only one sheet of {Path(source.data).name} can serve as {label}. Name it with --sheet.")
    if others:
        raise InputError(f"{Path(source.data).name} holds DATRAS tables, which cannot serve as {label}.")
    return first


def with_sheet_column(table: Table) -> Table:
    """The sheet's name as a column, if the user speaks of one and the table has none of its own."""
    source = table.source
    names = (
        *(source.group or ()),
        *source.where,
        *(part for name in source.columns.values() for part in str(name).split(",")),
    )
    if table.sheet is None or "sheet" not in map(plain, names) or table.find("sheet") is not None:
        return table
    cells = table.cells.set_axis(range(len(table.header)), axis="columns")
    cells[len(table.header)] = table.sheet
    return replace(table, header=[*table.header, "sheet"], cells=cells)


def _tables(source: Source, label: str) -> list[Table]:
    if isinstance(source.data, pd.DataFrame):
        return [_from_frame(source.data, source, label)]
    path = Path(source.data)
    raw = _unpacked(path)
    if is_r_file(raw):
        frames = r_tables(raw, path.name, source.encoding)
        return _chosen({title: _frame_member(frame, source) for title, frame in frames.items()}, source, "table")
    if raw.startswith(b"PK\x03\x04") and (members := _zipped(raw, path, source)):
        return _chosen(members, source, "file")
    if raw.startswith((b"PK", b"\xd0\xcf\x11\xe0")) and not raw[2:4].isalnum():
        return _chosen(_sheets(raw, path.name, source), source, "sheet")
    if source.sheet is not None and "sheet" not in source.shared:
        raise InputError(f"{path.name} is not a workbook, so it has no sheet {source.sheet!r}.")
    if raw.startswith(b"PAR1"):
        try:
            return [_from_frame(pd.read_parquet(io.BytesIO(raw)), source, path.name)]
        except MemoryError:
            raise
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path.name} is a damaged Parquet file: {error}") from None
    if (frame := statistics_table(raw, path.name, source.encoding)) is not None:
        return [_from_frame(frame, source, path.name)]
    refuse_unread_kinds(raw, path.name)
    return [read_text(raw, source, path.name)]


def _chosen(members: dict[str, Member], source: Source, kind: str) -> list[Table]:
    """The members that the user named, or the only one that looks like a table."""
    name, asked = Path(source.data).name, source.sheet
    if asked is None or (len(members) == 1 and kind != "sheet" and "sheet" in source.shared):
        likely = _likely(members, source)
        if len(likely) > 1 and max(member.score for member in members.values()) < DATRAS_SCORE:
            titles = [*likely, *(title for title, member in members.items() if member.score >= 0)]
            advice = source.advice("sheet", likely[0], f"save that {kind} as a file of its own")
            several = " Several may be named, or a pattern such as '20*'." if source.headings is None else ""
            raise InputError(
                f"Which {kind} of {name} is meant: {listed(titles, 40)}? For the first, {advice}.{several}"
            )
    else:
        likely = list(dict.fromkeys(title for one in as_list(asked) for title in _named(members, one, source, kind)))
    is_named = len(members) > 1 and max(member.score for member in members.values()) < DATRAS_SCORE
    first, *others = [
        replace(members[title].open(f"{name} ({title})" if is_named else name), sheet=title) for title in likely
    ]
    unread = ", ".join(repr(title) for title in members if title not in likely)
    return [
        replace(first, notes=[f"{name}: not read are {unread}."] if unread and (asked is None or others) else []),
        *others,
    ]


def _likely(members: dict[str, Member], source: Source) -> list[str]:
    best = max(member.score for member in members.values())
    least = DATRAS_SCORE if best >= DATRAS_SCORE else 1e-9 if best > 0 and source.names is None else min(best, 0)
    return [title for title, member in members.items() if member.score >= least]


def _named(members: dict[str, Member], asked: object, source: Source, kind: str) -> list[str]:
    """By name, by number, or by a pattern, which passes over notes and empty sheets."""
    if str(asked) in members:
        return [str(asked)]
    if re.search(r"[*?]", str(asked)):
        found = {title: member for title, member in members.items() if fnmatchcase(title.lower(), str(asked).lower())}
        titles = _likely(found, source) if found else []
    else:
        titles = [title for title in members if plain(asked) in (plain(title), plain(Path(title).stem))][:1]
        titles = titles or [title for number, title in enumerate(members, 1) if str(asked) == str(number)]
    if not titles:
        raise InputError(f"{Path(source.data).name} has no {kind} {asked!r}. Its {kind}s are: {', '.join(members)}.")
    return titles


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError, OSError) as error:
        if cause := getattr(error, "strerror", None):
            raise InputError(f"Cannot read {path}: {cause}.") from None
        raise InputError(f"{path.name} is damaged or cut short: {error}.") from None


def _require_size(path: Path, size: int) -> None:
    if size > MOST_BYTES:
        raise InputError(
            f"{path.name} holds more than {MOST_BYTES / 1e9:g} GB. Split it, or keep only the columns needed."
        )
    require_memory(path.name, MEMORY_A_BYTE * size)


def _unpacked(path: Path) -> bytes:
    with _unpacking(path):
        _require_size(path, path.stat().st_size)
        raw = path.read_bytes()
        for unpack in (unpack for mark, unpack in _PACKED.items() if raw.startswith(mark)):
            with unpack(io.BytesIO(raw)) as packed, io.BytesIO() as whole:  # type: ignore[operator]
                while whole.write(packed.read(1 << 24)):
                    _require_size(path, whole.tell())
                return whole.getvalue()
    return raw


def _zipped(raw: bytes, path: Path, source: Source) -> dict[str, Member]:
    """The text files of a zip. A workbook is a zip with none."""
    with _unpacking(path), zipfile.ZipFile(io.BytesIO(raw)) as archive:
        _require_size(path, sum(member.file_size for member in archive.infolist()))
        texts = {
            title: archive.read(title)
            for title in archive.namelist()
            if Path(title).suffix.lower() in _TEXT and not Path(title).name.startswith("._")
        }
        is_workbook = bool({"[Content_Types].xml", "content.xml", "xl/workbook.xml"} & {*archive.namelist()})
        if not texts and not is_workbook:
            raise InputError(
                f"{path.name} holds no text table, only {listed(archive.namelist()) or 'nothing'}. Unpack it, and give "
                "the file with the fish."
            )
    return {
        title: Member(
            -1 if re.search(_PAPERWORK, title) else text_score(text, source), partial(read_text, text, source)
        )
        for title, text in texts.items()
    }


def _frame_member(frame: pd.DataFrame, source: Source) -> Member:
    rows = [list(map(str, row)) for row in (frame.columns, *frame.head(20).itertuples(index=False))]
    return Member(find_header(rows, source)[1], partial(_from_frame, frame, source))


def _from_frame(frame: pd.DataFrame, source: Source, name: str) -> Table:
    if any(level is not None for level in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)
    header = [str(label[-1] if isinstance(label, tuple) else label) for label in source.names or frame.columns]
    if len(header) != frame.shape[1]:
        raise InputError(f"{len(header)} names were given, but {name} has {frame.shape[1]} columns.")
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    for at, (_, column) in enumerate(frame.items()):
        if column.dtype.kind == "i" and (is_missing := column.eq(R_MISSING).fillna(False)).any():
            frame.isetitem(at, column.astype("Int64").mask(is_missing))
    return (
        read_range(
            range(len(frame)),
            source,
            name,
            lambda rows: True,
            lambda rows, _: Table(name, source, header, frame.iloc[rows[0] : rows[-1] + 1]),
        )
        if source.rows
        else Table(name, source, header, frame)
    )


def _sheets(raw: bytes, name: str, source: Source) -> dict[str, Member]:
    return {
        title: Member(find_header(rows[:HEAD_ROWS], source)[1] if rows else -1, partial(_sheet, rows, source))
        for title, rows in read_sheets(raw, name).items()
    }


def _sheet(grid: Grid, source: Source, name: str) -> Table:
    def read(rows: Sequence[list[str]], skipped: int) -> Table:
        start = 0 if source.names is not None else find_header(rows[:HEAD_ROWS], source)[0]
        return under_header(pd.DataFrame(rows[start:], dtype=object), list(rows[:start]), source, name, None, skipped)

    if not grid:
        raise InputError(f"{name} is empty.")
    return read_range(grid, source, name, lambda rows: find_header(rows[:HEAD_ROWS], source)[1] > 0, read)
