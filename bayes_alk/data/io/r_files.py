"""The tables in R's .rds and .RData files. `rdata` parses them in Python, and runs nothing that they hold."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from dateutil.tz import tzlocal

from bayes_alk.data.io.formats import as_text
from bayes_alk.errors import InputError

DEEPEST = 3

# R's codes for the kinds of object that `rdata` stops at.
WEAK_REFERENCE, RAW, PERSISTENT, PACKAGE, BASE_NAMESPACE, UNBOUND = 23, 24, 247, 248, 250, 252
_NULL, _HAS_ATTRIBUTES = 254, 1 << 9
_DATA = ("CHAR", "LGL", "INT", "REAL", "STR", "VEC", "SYM", "LIST", "NILVALUE")
# The attributes that a table needs. Others may hold anything, such as a model's formula.
_ATTRIBUTES = (b"names", b"class", b"levels", b"row.names", b"dim", b"dimnames", b"tzone")


def is_r_file(raw: bytes) -> bool:
    return bool(re.match(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}", raw))


def r_tables(raw: bytes, name: str, encoding: str | None) -> dict[str, pd.DataFrame]:
    """The data frames, matrices and tables of counts by name, those inside lists too."""
    import rdata

    try:
        # The warnings are of classes, such as a tibble's, that fall back on a plainer one.
        with warnings.catch_warnings(action="ignore"):
            parsed = _parse_r(raw, encoding)
            classes: dict[str | bytes, Any] = {
                "data.frame": _frame,
                "factor": _factor,
                "ordered": _factor,
                "integer64": _long_integers,
            }
            classes |= {"Date": _dates, "POSIXct": _times, "POSIXlt": _clock_times}
            convert = rdata.conversion.SimpleConverter(classes, default_encoding="utf-8").convert
            content = dict(_workspace(parsed, convert)) if raw.startswith(b"RD") else convert(parsed)
    except MemoryError:
        raise
    except Exception as error:
        raise InputError(
            f"{name} is an R file that is damaged, or holds more than data ({str(error)[:100]}). Save the table alone, "
            "with saveRDS."
        ) from None
    tables = dict(_tables_in(content, "", 0))
    if not tables:
        raise InputError(f"{name} is an R file with no data frame, matrix or table in it.")
    return tables


def _workspace(pair: Any, convert: Callable[[Any], Any]) -> Iterator[tuple[str, Any]]:
    """Its objects by name. One that cannot be converted stands as an empty table, and so is listed as not read."""
    while pair.tag is not None:
        try:
            content = convert(pair.value[0])
        except (AssertionError, KeyError, RecursionError, TypeError):
            content = pd.DataFrame()
        yield str(convert(pair.tag)), content
        pair = pair.value[1]


def _tables_in(content: Any, path: str, depth: int) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(content, pd.DataFrame):
        yield path, content
    elif isinstance(content, xr.DataArray) and all(dim in content.coords for dim in content.dims):
        if not any(str(dim).startswith("dim_") for dim in content.dims):
            yield path, content.to_series().rename("count").reset_index()
        elif content.ndim == 2:
            yield path, content.to_pandas().rename_axis(index="", columns=None).reset_index()
    elif isinstance(content, dict | list) and depth < DEEPEST:
        for key, item in content.items() if isinstance(content, dict) else enumerate(content, 1):
            yield from _tables_in(item, f"{path}${key}" if path else str(key), depth + 1)


def _frame(columns: Mapping[str, Any], attributes: Mapping[str, Any]) -> pd.DataFrame:
    names = attributes["row.names"]
    is_numbered = np.ma.is_masked(names)
    rows = abs(int(names[1])) if is_numbered else len(names)
    if len(columns) != len(attributes.get("names", ())):
        raise ValueError("two columns have one name")
    named = {} if is_numbered else {"": _vector(names, rows)}
    return pd.DataFrame(named | {str(name): _vector(values, rows) for name, values in columns.items()})


def _vector(values: Any, rows: int) -> Any:
    """A column that is a matrix or a list stays blank."""
    if isinstance(values, pd.Categorical | pd.DatetimeIndex):
        return values
    if not isinstance(values, np.ndarray | xr.DataArray) or values.size != rows:
        return np.full(rows, "")
    return np.ma.filled(values.astype(float), np.nan) if np.ma.is_masked(values) else np.asarray(values).ravel()


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    levels = np.array([None, *attributes["levels"]], dtype=object)
    return pd.Categorical(levels)[np.ma.filled(codes, 0)]


def _long_integers(bits: Any, attributes: Mapping[str, Any]) -> Any:
    """bit64 keeps each in the bits of a double, and the least of them is its NA."""
    values = np.ascontiguousarray(np.ma.getdata(bits), dtype=np.float64).view(np.int64)
    return pd.Categorical(pd.arrays.IntegerArray(values, values == np.iinfo(np.int64).min))


def _dates(days: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    return _times(days.astype(float) * 86_400, {"tzone": ["UTC"]})


def _times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """By the clock of the zone that they were saved with."""
    times = pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s", utc=True, errors="coerce")
    zone = str(attributes.get("tzone", [""])[0])
    with suppress(KeyError, ValueError, OSError):
        if zone:
            return times.tz_convert(zone).tz_localize(None)
    # R does not save which zone was the machine's, but dates with no time of day are midnights in it.
    local, universal = times.tz_convert(tzlocal()).tz_localize(None), times.tz_localize(None)
    hours = (universal - universal.normalize()).dropna().unique() / pd.Timedelta(hours=1)
    are_midnights = 0 < len(hours) <= 2 and np.ptp(hours) in (0, 1, 23) and list(hours) != [12]
    if are_midnights and (local != local.normalize())[local.notna()].any():
        # Zones run from 10 hours west to 13 east.
        return (universal + pd.Timedelta(hours=13)).normalize()
    return local


def _clock_times(parts: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """A POSIXlt holds the clock's own fields."""
    day, month, year = (np.ma.filled(parts[name].astype(float), np.nan) for name in ("mday", "mon", "year"))
    return pd.DatetimeIndex(pd.to_datetime({"year": year + 1900, "month": month + 1, "day": day}, errors="coerce"))


def _parse_r(raw: bytes, encoding: str | None) -> Any:
    """The file's object as `rdata` parses it, with all text in UTF-8, and NULL in place of whatever is not data."""
    from rdata.parser._ascii import ParserASCII
    from rdata.parser._parser import DEFAULT_ALTREP_MAP
    from rdata.parser._xdr import ParserXDR

    start = re.match(rb"(?:RD[XAB][23]\r?\n)?([XAB])\r?\n", raw)
    if start is None or start[1] == b"B":
        raise ValueError("it is not in R's portable format")
    lenient = type("Parser", (_Lenient, ParserXDR if start[1] == b"X" else ParserASCII), {})
    parser = lenient(memoryview(raw)[start.end() :], expand_altrep=True, altrep_constructor_dict=DEFAULT_ALTREP_MAP)
    parsed = parser.parse_all()
    parser.check_complete()
    stated = parsed.extra.encoding
    return _data_alone(parsed.object, encoding or (stated if re.match("(?i)cp|iso|latin", stated or "") else None))


class _Lenient:
    """Goes before one of the parsers of `rdata`, and reads past the objects that it does not know."""

    _peeked: int | None = None

    def parse_int(self) -> int:
        value, self._peeked = self._peeked, None
        return super().parse_int() if value is None else value  # type: ignore[misc, no-any-return]

    def parse_R_object(
        self, reference_list: Any = None, bytecode_rep_list: Any = None, info_int: int | None = None
    ) -> Any:
        from rdata.parser._parser import BYTECODE_SPECIAL_SET, RObjectType

        parser: Any = self
        known = [] if reference_list is None else reference_list
        if info_int is None or RObjectType(info_int) not in BYTECODE_SPECIAL_SET:
            flags = self.parse_int()
            if (kind := flags & 0xFF) in (WEAK_REFERENCE, RAW, PERSISTENT, PACKAGE, BASE_NAMESPACE, UNBOUND):
                if kind == RAW:
                    self._skip_bytes(self.parse_int())
                elif kind in (PERSISTENT, PACKAGE):
                    self.parse_int()
                    parser._parse_vector_value(known, bytecode_rep_list)
                known += [_null()] if kind in (WEAK_REFERENCE, PERSISTENT, PACKAGE) else []
                if kind in (WEAK_REFERENCE, RAW) and flags & _HAS_ATTRIBUTES:
                    self.parse_R_object(known, bytecode_rep_list)
                return _null()
            # Within byte code, such an object is saved in the ordinary way.
            self._peeked, info_int = flags, None
        elif RObjectType(info_int) is RObjectType.ATTRLIST:
            info_int = RObjectType.ATTRLANG.value
        return super().parse_R_object(known, bytecode_rep_list, info_int)  # type: ignore[misc]

    def _skip_bytes(self, count: int) -> None:
        parser: Any = self
        if hasattr(parser, "_readline"):
            for _ in range(count):
                parser._readline()
        else:
            parser.parse_string(count)


def _null() -> Any:
    from rdata.parser._parser import RObject, parse_r_object_info

    return RObject(info=parse_r_object_info(_NULL), value=None, attributes=None)


def _data_alone(node: Any, encoding: str | None) -> Any:
    from rdata.parser import CharFlags

    node = node.referenced_object or node
    kind, attributes = node.info.type.name, _attributes(node)
    classes = [one.value for one in attributes[b"class"].value[0].value] if b"class" in attributes else []
    # A fitted model keeps its call, and copies of its data that are not the user's tables.
    is_model = kind == "VEC" and classes and b"data.frame" not in classes and _has_call(node)
    if kind not in _DATA or is_model:
        return _null()
    if kind == "CHAR" and node.value is not None and not node.value.isascii():
        is_latin = node.info.gp & CharFlags.LATIN1
        own = "cp1252" if is_latin else "utf-8" if node.info.gp & CharFlags.UTF8 else encoding
        node.value, node.info.gp = as_text(node.value, own).encode(), CharFlags.UTF8
    elif kind in ("STR", "VEC"):
        node.value = [_data_alone(item, encoding) for item in node.value]
    elif kind == "LIST":
        node.value = tuple(_data_alone(item, encoding) for item in node.value)
        node.tag = node.tag and _data_alone(node.tag, encoding)
    elif kind == "SYM":
        node.value = _data_alone(node.value, encoding)
    for name, pair in attributes.items():
        pair.value = (_data_alone(pair.value[0], encoding) if name in _ATTRIBUTES else _null(), pair.value[1])
    return node


def _attributes(node: Any) -> dict[bytes, Any]:
    """Each attribute's link in the object's list of them, by its name."""
    found, pair = {}, node.attributes
    while pair is not None and pair.tag is not None:
        found[(pair.tag.referenced_object or pair.tag).value.value] = pair
        pair = pair.value[1]
    return found


def _has_call(node: Any) -> bool:
    return any(item.info.type.name in ("LANG", "CLO") for item in node.value)
