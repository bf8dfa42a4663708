"""Text files: their encoding, their separator, and their cells."""

import codecs
import csv
import io
import re
from statistics import mode

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from bayes_alk.data.header import HEAD_ROWS, find_header, width
from bayes_alk.data.source import Source
from bayes_alk.data.vocabulary import DATRAS_MARKS, plain
from bayes_alk.errors import InputError

WHITE_SPACE = " "
# For a file of one column, where a comma can only be part of a number.
NO_SEPARATOR = "\x1f"
SEPARATORS = (NO_SEPARATOR, "\t", ";", ",", "|", WHITE_SPACE)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1257", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error("bayes_alk.cp1252", _as_cp1252)


def read_text(raw: bytes, name: str, source: Source) -> tuple[pd.DataFrame, int | None, str]:
    """The cells from the header down, indexed by row number; the header's row number, if it has one; the separator."""
    text = _to_utf8(raw, name, source)
    head = text[:1_000_000].decode(errors="ignore").split("\n")[:HEAD_ROWS]
    if not text.strip():
        raise InputError(f"{name} is empty.")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)
    separators = [source.separator] if source.separator else [declared[1]] if declared else SEPARATORS
    splits = {separator: [_split(line, separator) for line in head] for separator in separators}
    if source.names is not None:
        widths = {
            separator: mode([width(row) for row in rows if width(row)] or [0]) for separator, rows in splits.items()
        }
        separator = min(
            widths, key=lambda separator: (widths[separator] != len(source.names or ()), -widths[separator])
        )
        start, columns = int(bool(declared)), max(len(source.names), *map(len, splits[separator]))
    else:
        found = {separator: find_header(rows, source) for separator, rows in splits.items()}
        separator = max(found, key=lambda key: found[key][1])
        if not found[separator][1]:
            separator = max(
                found, key=lambda key: (width(splits[key][found[key][0]]) > 1) * (key != WHITE_SPACE or 0.5)
            )
        start = found[separator][0]
        header = splits[separator][start]
        columns = max(map(len, splits[separator][start:]))
        if header and plain(header[0]) in DATRAS_MARKS:
            columns = 1 + max(line.count(separator.encode()) for line in text.split(b"\n"))
    offset = sum(len(line.encode()) + 1 for line in head[:start])
    cells = _parse(text[offset:] if offset else text, separator, columns, name, start)
    cells.index = pd.RangeIndex(start + 1, start + 1 + len(cells))
    return cells, None if source.names is not None else start + 1, separator


def _to_utf8(raw: bytes, name: str, source: Source) -> bytes:
    """UTF-8 with plain line ends. Numbers read alike in every code page, so a doubtful one matters only for names."""
    encoding = source.encoding or next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    sample = raw[:2000]
    if encoding is None and sample.count(0) > len(sample) / 4:
        encoding = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    if encoding is not None:
        try:
            raw = raw.decode(encoding).encode()
        except UnicodeError as error:
            raise InputError(f"{name} is not text in the encoding {encoding}: {error}.") from None
    elif not raw.isascii():
        raw = _decode_unmarked(raw, [text for text in source.wanted_text() if not text.isascii()]).encode()
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:2000])) > 5:
        raise InputError(f"{name} is not a table that can be read. Save it as CSV, xlsx or Parquet.")
    return (
        raw.removeprefix(codecs.BOM_UTF8)
        .rstrip(b"\x1a")
        .replace(b"\0", b"")
        .replace(b"\r\n", b"\n")
        .replace(b"\r", b"\n")
    )


def _decode_unmarked(raw: bytes, wanted: list[str]) -> str:
    """UTF-8 or Windows Western, unless the words that the user asked for are there in another code page."""
    best = raw.decode(errors="bayes_alk.cp1252")

    def found(text: str) -> int:
        return sum(word.casefold() in text.casefold() for word in wanted)

    for encoding in _CODE_PAGES if found(best) < len(wanted) else ():
        best = max(best, raw.decode(encoding, errors="replace"), key=found)
    return best


def _split(line: str, separator: str) -> list[str]:
    line = line[:100_000].replace("\t", " ").strip() if separator == WHITE_SPACE else line[:100_000]
    return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])


def _parse(text: bytes, separator: str, columns: int, name: str, skipped: int) -> pd.DataFrame:
    labels = [str(at) for at in range(columns)]
    if separator != WHITE_SPACE and b'"' not in text:
        # Arrow is fast and lean, but wants every row complete and is lax about a quote that never closes.
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(text),
                arrow_csv.ReadOptions(column_names=labels),
                arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(column_types=dict.fromkeys(labels, pa.string())),
            )
            return table.to_pandas(types_mapper=pd.ArrowDtype)
        except pa.ArrowInvalid:
            pass
    try:
        return pd.read_csv(
            io.BytesIO(text),
            sep=r"\s+" if separator == WHITE_SPACE else separator,
            names=labels,
            dtype="string[pyarrow]",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    except pd.errors.ParserError as error:
        if long_row := re.search(r"in line (\d+), saw (\d+)", str(error)):
            problem = f"row {int(long_row[1]) + skipped}: {long_row[2]} cells, where the header has {columns}"
            raise InputError(
                f"{name}, {problem}. Look for a stray separator, or a decimal comma without quotes."
            ) from None
        row = re.search(r"row (\d+)", str(error))
        raise InputError(
            f"{name}, row {int(row[1]) + 1 + skipped if row else '?'}: a quote is opened and never closed."
        ) from None
