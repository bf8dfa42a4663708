"""From a file's bytes to text or cells: encodings, workbooks, Stata and SAS, and the kinds that are not read."""

import codecs
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from typing import Any

import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from bayes_alk.data.io.source import Source
from bayes_alk.data.io.values import UNWORKED
from bayes_alk.errors import InputError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1257", "cp932", "gbk", "cp949", "big5", "mac_roman", "cp850")
_WESTERN = "bayes_alk.cp1252"
PIECE = 1 << 24

Grid = list[list[str]]
_FORMULA = re.compile(
    rb"<(?P<ns>(?:\w+:)?)c(?P<tags>(?:\s[^<>]*)?)>\s*<(?P=ns)f(?:\s[^<>]*)?(?:/>|>(?P<text>[^<]*)</(?P=ns)f>)\s*"
    rb"(?:<(?P=ns)v\s*/>|<(?P=ns)v>(?P<value>[^<]*)</(?P=ns)v>)?\s*</(?P=ns)c>"
)

_STATA = rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01[\0\x01]"
_SAS, _SAS_TRANSPORT = rb"\0{12}\xc2\xea\x81\x60", rb"HEADER RECORD\*{7}LIBRARY"
_SAS_DATES = r"DATE$|DDMMYY|MMDDYY|YYMMDD|[EB]8601DA|MONYY|WORDDAT|WEEKDAT"
_AS_CSV = "Save it as CSV"
# How each kind begins, what it is, and the way to a table.
_UNREAD = {
    rb"(?is)\s*(?:<!doctype html|<html|<table|<\?xml.{0,300}?<html)": (
        "a web page",
        f"{_AS_CSV} from a spreadsheet program, which can open it.",
    ),
    rb"(?s)\s*<\?xml.{0,400}?urn:schemas-microsoft-com:office": ("an XML spreadsheet", "Save it as xlsx."),
    rb"(?s)\s*(?:<\?xml|<!--|<[A-Za-z_][\w:.-]*(?:\s[^<>]*)?>\s*<)": (
        "an XML file",
        f"{_AS_CSV}, one row a fish: by pandas.read_xml if its records are flat, or for nested survey data by the "
        "program that wrote it (RstoxData in R reads the Biotic formats).",
    ),
    rb'\s*(?:\[\s*)?\{\s*"[^"\n]*"\s*:': ("a JSON file", f"{_AS_CSV}, one row a fish, as by pandas.json_normalize."),
    rb"(?s)[\x02-\x05\x30-\x32\x43\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f].{3}\0.{4}\0\0.{18}[^\0]": (
        "a dBase table",
        f"{_AS_CSV} from a spreadsheet program or a GIS, or in R read it with foreign::read.dbf.",
    ),
    rb"\$FL[23]": ("an SPSS file", f"{_AS_CSV} from SPSS, or in R read it with haven::read_sav."),
    rb"HEADER RECORD\*{7}LIBV8|\*\*COMPRESSED\*\*": ("a SAS transport file of a later kind", f"{_AS_CSV} or sas7bdat."),
    rb"(?s).{4}Standard (?:Jet|ACE) DB": (
        "an Access database",
        "Export the table of fish, and save it as CSV or xlsx.",
    ),
    rb"SQLite format 3": ("an SQLite database", "Export the table of fish, and save it as CSV."),
    rb"%PDF-": ("a PDF file", "Copy its table into a spreadsheet, check the figures, and save it as CSV or xlsx."),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("a netCDF or HDF5 file", f"{_AS_CSV}, one row a fish or a count."),
}


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", errors="replace"), error.end


codecs.register_error(_WESTERN, _as_cp1252)


def as_text(raw: bytes, encoding: str | None) -> str:
    """One value from a binary file: in its `encoding`, and as Windows Western where it is not."""
    return raw.decode(encoding or "utf-8", _WESTERN)


def to_utf8(raw: bytes, source: Source, name: str) -> bytes:
    """Numbers read alike in every code page, so a doubtful one matters only for names."""
    encoding = source.encoding or next((codec for mark, codec in _MARKS.items() if raw.startswith(mark)), None)
    sample = raw[:2000]
    if encoding is None and sample.count(0) > len(sample) / 4:
        encoding = "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    if encoding is not None or not raw.isascii() or b"\r" in raw or b"\0" in raw:
        decoding = (encoding, "strict") if encoding else _likeliest(raw, source.wanted_text())
        try:
            with io.BytesIO() as text:
                for at, piece in enumerate(_pieces(raw, *decoding)):
                    text.write((piece if at else piece.removeprefix("\ufeff")).replace("\0", "").encode())
                raw = text.getvalue()
        except UnicodeError as error:
            raise InputError(f"{name} is not text in the encoding {encoding}: {error}.") from None
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", raw[:2000])) > 5:
        raise InputError(f"{name} is not a table that can be read. Save it as CSV, xlsx or Parquet.")
    return raw.rstrip(b"\x1a")


def _pieces(raw: bytes, encoding: str, errors: str) -> Iterator[str]:
    """A whole file as one string could take four times its size."""
    with io.TextIOWrapper(io.BytesIO(raw), encoding, errors) as text:
        while piece := text.read(PIECE):
            yield piece


def _likeliest(raw: bytes, wanted: list[str]) -> tuple[str, str]:
    """UTF-8 or Windows Western, unless the words that the user asked for are there in another code page."""
    words = {word.casefold() for word in wanted if not word.isascii()}

    def found(decoding: tuple[str, str]) -> int:
        return len({word for piece in _pieces(raw, *decoding) for word in words if word in piece.casefold()})

    usual = ("utf-8", _WESTERN)
    if not words or found(usual) == len(words):
        return usual
    return max([usual, *((page, "replace") for page in _CODE_PAGES)], key=found)


def read_sheets(raw: bytes, name: str) -> dict[str, Grid]:
    """Each sheet's rows, by its name."""
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_with_errors_as_text(raw) if raw.startswith(b"PK") else raw))
        sheets = {title: book.get_sheet_by_name(title).to_python(skip_empty_area=False) for title in book.sheet_names}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"{name} cannot be opened as a workbook: {error}.") from None
    if not any(sheets.values()):
        raise InputError(f"{name} is empty.")
    grids = {title: [[_text(cell) for cell in row] for row in rows] for title, rows in sheets.items()}
    if not raw.startswith(b"PK"):
        _show_xls_errors(raw, grids, name)
    return grids


def _text(cell: Any) -> str:
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _with_errors_as_text(raw: bytes) -> bytes:
    """Calamine gives an error, or a formula with no value, as a blank. So those cells of xlsx and ods are retyped."""
    with zipfile.ZipFile(io.BytesIO(raw)) as book:
        parts = {title: book.read(title) for title in book.namelist()}
    sheets = {title: xml for title, xml in parts.items() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", title)}
    # Some libraries store 0 for every formula, and leave the sums to the program that next opens the file.
    is_unworked = bool(re.search(rb'fullCalcOnLoad="(?:1|true)"', parts.get("xl/workbook.xml", b""))) and all(
        cell["value"] in (None, b"", b"0") for xml in sheets.values() for cell in _FORMULA.finditer(xml)
    )

    def shown(cell: re.Match[bytes]) -> bytes:
        # A formula that gives empty text has that as its value.
        if (cell["value"] or b't="str"' in cell["tags"]) and not (is_unworked and cell["value"] == b"0"):
            return cell[0]
        ns, tags = cell["ns"], re.sub(rb'\st="\w+"', b"", cell["tags"])
        text = UNWORKED.encode() + (cell["text"] or b"...")
        return b'<%bc%b t="str"><%bv>%b</%bv></%bc>' % (ns, tags, ns, text, ns, ns)

    changed = {
        title: re.sub(
            rb"""\st=["']e["']""", b' t="str"', _FORMULA.sub(shown, xml) if re.search(rb"[<:]f[ >/]", xml) else xml
        )
        for title, xml in sheets.items()
    }
    if "content.xml" in parts:
        changed["content.xml"] = re.sub(
            rb'<table:table-cell\s[^<>]*value-type="error"[^<>]*>',
            lambda tag: re.sub(rb'\s(?:office:string-value=""|calcext:value-type="error")', b"", tag[0]),
            parts["content.xml"],
        )
    if all(xml == parts[title] for title, xml in changed.items()):
        return raw
    with io.BytesIO() as copy:
        with zipfile.ZipFile(copy, "w") as book:
            for title, content in (parts | changed).items():
                book.writestr(title, content)
        return copy.getvalue()


def _show_xls_errors(raw: bytes, grids: dict[str, Grid], name: str) -> None:
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=raw, logfile=io.StringIO(), ignore_workbook_corruption=True)
    except Exception as error:
        raise InputError(
            f"{name} is an old Excel file that cannot be read in full ({error}). Save it as xlsx."
        ) from None
    for sheet in book.sheets():
        for row, cells in enumerate(grids.get(sheet.name, [])[: sheet.nrows]):
            for at, cell in enumerate(sheet.row(row)[: len(cells)]):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    cells[at] = xlrd.error_text_from_code.get(cell.value, "#VALUE!")


def refuse_unread_kinds(start: bytes, name: str) -> None:
    """Stop if a file that begins so is of a known kind that holds no plain table."""
    for mark, (kind, advice) in _UNREAD.items():
        if re.match(mark, start[:2000]):
            raise InputError(f"{name} is {kind}, which is not read. {advice}")


def statistics_table(raw: bytes, name: str, encoding: str | None) -> pd.DataFrame | None:
    """The table of a Stata or SAS file, or None for any other kind."""
    kind = "Stata" if re.match(_STATA, raw) else "SAS" if re.match(_SAS + b"|" + _SAS_TRANSPORT, raw) else None
    if kind is None:
        return None
    try:
        with warnings.catch_warnings(action="ignore"):
            return _stata(raw) if kind == "Stata" else _sas(raw, encoding)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(f"{name} is a {kind} file that cannot be read ({str(error)[:100]}). {_AS_CSV}.") from None


def _stata(raw: bytes) -> pd.DataFrame:
    try:
        return pd.read_stata(io.BytesIO(raw))
    except ValueError:
        # Two codes share a label.
        return pd.read_stata(io.BytesIO(raw), convert_categoricals=False)


def _sas(raw: bytes, encoding: str | None) -> pd.DataFrame:
    is_transport = bool(re.match(_SAS_TRANSPORT, raw))
    with pd.read_sas(io.BytesIO(raw), format="xport" if is_transport else "sas7bdat", iterator=True) as reader:
        frame = reader.read()
        formats = [field["nform"].decode() for field in reader.fields] if is_transport else [""] * frame.shape[1]
    if not frame.columns.is_unique:
        # pandas then gives all the columns of one name the same values.
        raise ValueError("its column names are damaged")
    for at, form in enumerate(formats):
        column = frame.iloc[:, at]
        if column.dtype.kind == "f":
            # pandas reads a transport file's zero as 5e-79, and leaves its dates as counts from 1960.
            column = column.mask(column.abs() < 1e-70, 0)
            if unit := "D" if re.match(_SAS_DATES, form) else "s" if re.match("DATETIME|[EB]8601DT", form) else None:
                column = pd.to_datetime(column, unit=unit, origin="1960-01-01")
        elif column.dtype == object:
            column = column.map(lambda cell: as_text(cell, encoding) if isinstance(cell, bytes) else cell)
        frame.isetitem(at, column)
    return frame.rename(columns=lambda title: as_text(title, encoding) if isinstance(title, bytes) else title)
