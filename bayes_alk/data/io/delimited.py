"""Text files: their separator, their row names, and their cells."""

import csv
import io
import re
from dataclasses import dataclass, replace
from statistics import mode

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayes_alk.data.io.formats import refuse_unread_kinds, to_utf8
from bayes_alk.data.io.header import (
    HEAD_ROWS,
    find_header,
    is_datras_header,
    is_number,
    read_range,
    under_header,
    width,
)
from bayes_alk.data.io.source import Source
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import MISSING_WORDS
from bayes_alk.data.io.vocabulary import hints
from bayes_alk.errors import InputError

WHITE_SPACE = " "
# For a file of one column, where a comma can only be part of a number.
NO_SEPARATOR = "\x1f"
SEPARATORS = (NO_SEPARATOR, "\t", ";", ",", "|", WHITE_SPACE)
HEAD_BYTES = 1_000_000
# A row ends at a line end that is not within a quoted cell.
_ROW = re.compile(rb'(?:(?<![^,;\t|\n])"(?:[^"]|"")*"(?![^,;\t|\n])|[^\n])++\n?|\n')


@dataclass(frozen=True)
class Head:
    """A file's first `lines`, split into `rows` by one separator. The table begins at `start`, and its header has a
    `score`. A header that R wrote is `shifted`: it has no cell for the row names."""

    lines: list[str]
    separator: str
    rows: list[list[str]]
    start: int
    score: float
    shifted: bool = False

    @classmethod
    def of(cls, text: bytes, source: Source) -> "Head":
        lines = text[:HEAD_BYTES].decode(errors="ignore").split("\n")[:HEAD_ROWS]
        declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE)
        separators = [source.separator] if source.separator else [declared[1]] if declared else SEPARATORS
        splits = {separator: [_split(line, separator) for line in lines] for separator in separators}
        if (names := source.names) is not None:
            widths = {key: mode([width(row) for row in rows if width(row)] or [0]) for key, rows in splits.items()}
            separator = min(widths, key=lambda key: (widths[key] != len(names), -widths[key]))
            return cls(lines, separator, splits[separator], int(bool(declared)), 0)
        heads = [cls._with_header(lines, separator, rows, source) for separator, rows in splits.items()]
        if any(head.score for head in heads):
            # A blank first heading stands over row names, which must not be taken for part of the next column.
            return max(heads, key=lambda head: (head.score, head.rows[head.start][:1] == [""]))
        return max(heads, key=lambda head: (width(head.rows[head.start]) > 1) * (head.separator != WHITE_SPACE or 0.5))

    @classmethod
    def _with_header(cls, lines: list[str], separator: str, rows: list[list[str]], source: Source) -> "Head":
        head = cls(lines, separator, rows, *find_header(rows, source))
        for start in (0, head.start):
            if replace(head, start=start).has_row_names:
                named = [*rows[:start], ["", *rows[start]], *rows[start + 1 :]]
                found, score = find_header(named, source)
                if found == start:
                    return cls(lines, separator, named, start, score, shifted=True)
        return head

    @property
    def _body(self) -> list[list[str]]:
        return [row for row in self.rows[self.start + 1 : -1 if len(self.rows) == HEAD_ROWS else None] if width(row)]

    @property
    def may_have_row_names(self) -> bool:
        """Every row has one cell more than the header, and begins with a value of its own."""
        body, named = self._body, len(self.rows[self.start])
        is_longer = bool(body) and all(len(row) == named + 1 for row in body) and any(row[-1].strip() for row in body)
        return is_longer and len({row[0] for row in body}) == len(body)

    @property
    def has_row_names(self) -> bool:
        """The extra cell could be a last column with no name, unless the first ones are quoted, text, or 1, 2, 3."""
        if not self.may_have_row_names:
            return False
        header, body, line = self.rows[self.start], self._body, self.lines[self.start + 1].lstrip()
        is_quoted = line.startswith('"')
        is_serial = [row[0] for row in body] == [str(number + 1) for number in range(len(body))]
        is_text = not any(is_number(row[0]) for row in body) and bool(hints(header[0]) & {"length", "age", "year"})
        could_be_first = "identity" in hints(header[0]) and len({row[1] for row in body}) < len(body)
        return is_quoted or is_text or (is_serial and not could_be_first)


def text_score(raw: bytes, source: Source) -> float:
    """How like a table's header the likeliest line is."""
    try:
        head = Head.of(to_utf8(raw[:HEAD_BYTES], replace(source, encoding=None), ""), source)
    except InputError:
        return 0
    has_data = any(is_number(cell) for row in head.rows[head.start + 1 :] for cell in row)
    return head.score if has_data or is_datras_header(head.rows[head.start]) else 0


def read_text(raw: bytes, source: Source, name: str) -> Table:
    text = to_utf8(raw, source, name)
    if not text or text.isspace():
        raise InputError(f"{name} is empty.")
    refuse_unread_kinds(text, name)
    if source.rows is None:
        return _read(text, source, name, 0)
    return read_range(
        _ROW.findall(text),
        source,
        name,
        lambda rows: Head.of(b"".join(rows[:HEAD_ROWS]), source).score > 0,
        lambda rows, skipped: _read(b"".join(rows), source, name, skipped),
    )


def _read(text: bytes, source: Source, name: str, skipped: int) -> Table:
    head = Head.of(text, source)
    header, separator = head.rows[head.start], head.separator
    columns = max(len(source.names or ()), *map(len, head.rows[head.start :]))
    if is_datras := is_datras_header(header):
        # Each table in the file has its own width.
        headers = re.findall(rb"(?im)^.{0,12}record[ _]?(?:type|header).*", text)
        columns = max(columns, *(len(_split(line.decode(), separator)) + 1 for line in headers or [b""]))
    offset = sum(len(line.encode()) + 1 for line in head.lines[: head.start])
    cells = _parse(text, offset, head, columns, name, head.start + skipped)
    table = under_header(cells, head.rows[: head.start], source, name, separator, skipped)
    if head.shifted:
        table = replace(table, header=["", *table.header[:-1]])
    if not is_datras:
        _require_aligned(table, len(source.names) if source.names else width(table.header), head)
    return table


def _split(line: str, separator: str) -> list[str]:
    line = line[:100_000].replace("\t", " ").strip() if separator == WHITE_SPACE else line[:100_000]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _parse(text: bytes, offset: int, head: Head, columns: int, name: str, rows_above: int) -> pd.DataFrame:
    """Each value of a column is kept once, which makes a table smaller than its text."""
    labels, separator = [str(at) for at in range(columns)], head.separator
    # Arrow is fast and lean, but wants every row complete and is lax about a quote that never closes.
    if separator != WHITE_SPACE and text.count(b'"', offset) % 2 == 0 and f'{separator} "'.encode() not in text:
        try:
            return _by_arrow(text, offset, head, labels)
        except pa.ArrowInvalid:
            pass
    stream = io.BytesIO(text)
    stream.seek(offset)
    try:
        return pd.read_csv(
            stream,
            sep=r"\s+" if separator == WHITE_SPACE else separator,
            names=labels,
            dtype="category",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    except pd.errors.ParserError as error:
        if "out of memory" in str(error):
            raise MemoryError from None
        if long_row := re.search(r"in line (\d+), saw (\d+)", str(error)):
            problem = f"row {int(long_row[1]) + rows_above}: {long_row[2]} cells, where the header has {columns}"
            raise InputError(
                f"{name}, {problem}. Look for a stray separator, or a decimal comma without quotes."
            ) from None
        row = re.search(r"row (\d+)", str(error))
        raise InputError(
            f"{name}, row {int(row[1]) + 1 + rows_above if row else '?'}: a quote is opened and never closed."
        ) from None


def _by_arrow(text: bytes, offset: int, head: Head, labels: list[str]) -> pd.DataFrame:
    def parse(end: int, repeating: list[str]) -> pa.Table:
        types = {
            label: pa.dictionary(pa.int32(), pa.string()) if label in repeating else pa.string() for label in labels
        }
        return arrow_csv.read_csv(
            pa.py_buffer(text)[offset:end],
            # Each thread would reserve memory of its own.
            arrow_csv.ReadOptions(column_names=labels, use_threads=False, block_size=1 << 23),
            arrow_csv.ParseOptions(delimiter=head.separator, ignore_empty_lines=False, newlines_in_values=True),
            arrow_csv.ConvertOptions(column_types=types),
        )

    if head.shifted:
        offset += len(head.lines[head.start].encode()) + 1
    first = parse(text.find(b"\n", offset + 4 * HEAD_BYTES) + 1 or len(text), [])
    repeating = [label for label in labels if len(first[label].unique()) < len(first) / 4]
    table, cells = first if len(text) <= offset + 4 * HEAD_BYTES else parse(len(text), repeating), {}
    if head.shifted:
        header = dict(zip(labels, ([cell] for cell in [*head.rows[head.start][1:], ""]), strict=True))
        table = pa.concat_tables([pa.table(header).cast(table.schema), table])
    for label in labels:
        column, table = table[label], table.drop_columns(label)
        cells[label] = column.to_pandas(types_mapper={pa.string(): pd.ArrowDtype(pa.string())}.get)
    return pd.DataFrame(cells, copy=False)


def _require_aligned(table: Table, named: int, head: Head) -> None:
    """A row with too many cells, or too few where white space separates them, has its values in the wrong columns."""
    if table.source.names is None and head.may_have_row_names:
        names = ",".join(table.header[:named])
        first = table.source.advice("names", f"row,{names}", "add a heading before the others")
        last = table.source.advice("names", f"{names},extra", "add one")
        raise InputError(
            f"{table.name}, row {table.cells.index[0]}: every row has one cell more than the header. If the first is a "
            f"row name, {first}. If the last has no heading, {last}. Or look for a decimal "
            "comma without quotes."
        )
    for position in range(named, len(table.header)):
        column = table.column(position)
        if table.source.names is not None or (table.separator in (",", WHITE_SPACE) and not _are_remarks(table, named)):
            beyond = replace(column, name=f"number {position + 1}")
            advice = "Name that column, or look for a stray separator or a decimal comma without quotes."
            table.refuse(
                beyond, column.rows_with(column.values != ""), f"There are only {named} column names. {advice}"
            )
    if table.separator == WHITE_SPACE and named > 2:
        short = ~table.matching(0, "[#`].*|") & table.matching(named - 1, "")
        advice = "The row has too few values to tell which one is missing. Write NA in its place."
        if short.any():
            table.refuse(table.column(named - 1), short, advice)


def _are_remarks(table: Table, named: int) -> bool:
    """Words beside a last column of numbers. A stray separator would have pushed one of those numbers beyond it."""
    value = rf"[-+]?[\d.]+\+?|{'|'.join(map(re.escape, filter(None, MISSING_WORDS)))}"
    beyond = range(named, len(table.header))
    is_longer = np.any([~table.matching(at, "") for at in beyond], axis=0)
    is_value = table.matching(named - 1, value)
    return bool(
        is_value[is_longer].all()
        and (is_value | table.matching(named - 1, "")).all()
        and not any(table.matching(at, value).any() for at in beyond)
    )
