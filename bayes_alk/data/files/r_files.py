"""The tables in R's .rds and .RData files. `rdata` parses them in Python, and runs nothing that they hold."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.errors import InputError

DEEPEST = 3


def is_r_file(raw: bytes) -> bool:
    return bool(re.match(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}", raw))


def r_tables(raw: bytes, name: str, encoding: str | None) -> dict[str, pd.DataFrame]:
    """The data frames, matrices and tables of counts by name, those inside lists too."""
    import rdata

    try:
        with warnings.catch_warnings():
            # These are of classes, such as a tibble's, that fall back on a plainer one.
            warnings.simplefilter("ignore")
            parsed = rdata.parser.parse_data(raw)
            convert = rdata.conversion.SimpleConverter(
                {"data.frame": _frame, "factor": _factor, "ordered": _factor, "Date": _dates, "POSIXct": _times},
                default_encoding=encoding or parsed.extra.encoding or "utf-8",
            ).convert
            content = dict(_workspace(parsed.object, convert)) if raw.startswith(b"RD") else convert(parsed)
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
    """Its objects by name. A function or a fitted model that cannot be converted stands as an empty table."""
    while pair.tag is not None:
        try:
            content = convert(pair.value[0])
        except (AssertionError, NotImplementedError, RecursionError):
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


def _dates(days: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    return _times(days.astype(float) * 86_400, {})


def _times(seconds: Any, attributes: Mapping[str, Any]) -> pd.DatetimeIndex:
    """By the clock of the zone that they were saved with, or else by UTC."""
    times = pd.to_datetime(np.ma.filled(seconds.astype(float), np.nan), unit="s", utc=True, errors="coerce")
    zone = str(attributes.get("tzone", [""])[0])
    return (times.tz_convert(zone) if "/" in zone else times).tz_localize(None)
