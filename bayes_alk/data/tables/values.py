"""From cells to numbers: missing values, decimal marks, plus signs and dates."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.limits import LATEST_YEAR, LONGEST, OLDEST_AGE
from bayes_alk.data.tables.table import Column, Table
from bayes_alk.data.vocabulary.headings import ROMAN, YOUNG_OF_YEAR, end_value
from bayes_alk.data.vocabulary.hints import hints
from bayes_alk.data.vocabulary.names import Meaning, meaning, plain

MISSING_WORDS = ("", "na", "nan", "n/a", "#n/a", "<na>", "nat", "null", "none", "unk", "unknown", ".", "-", "?")
MISSING_NUMBERS = (-9, -99, -999, -9999)
_PLAIN_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# 1,234 and 1.234 may each be a thousand and more, or one and a bit.
_EITHER_WAY = r"[1-9]\d{0,2}[.,]\d{3}"
# For each role: the largest value, and the rule in words.
RULES = {
    "year": (LATEST_YEAR, "A year is a whole number such as 2015, or a date with a four-digit year."),
    "length": (LONGEST, f"A length is a number from 0 to {LONGEST:,}."),
    "age": (OLDEST_AGE, f"An age is a number from 0 to {OLDEST_AGE}, or a plus group such as 10+."),
    "count": (1e15, "A count is a number of 0 or more."),
    "number": (1e15, "A number of 0 or more is needed."),
    "signed": (1e15, "A number is needed."),
    "degrees": (360, "Decimal degrees are needed."),
}


@dataclass(frozen=True)
class Numbers:
    """By row: the value, NaN where it is missing or `bad`; and whether it was written with a plus sign."""

    values: Floats
    is_open: Flags
    bad: Flags


def read_numbers(table: Table, position: int, role: str, decimal: str | None = None) -> Numbers:
    """The column's numbers, or an error that names the first cell that is not one."""
    numbers = parse_numbers(table, position, role, decimal)
    if numbers.bad.any():
        column = table.column(position)
        flag = table.source.flag("missing", column.cell(int(numbers.bad.argmax()))[:60])
        table.refuse(column, numbers.bad, f"{RULES[role][1]} Correct it, or if it means not known, say {flag}.")
    return numbers


def declared_missing(table: Table, position: int, role: str) -> list[str]:
    """The user's values for not known that hold in this column."""
    given = [str(value).strip() for value in table.source.missing]
    own = {plain(role), plain(table.title(position))}
    return [*given, *(value.partition("=")[2] for value in given if "=" in value and plain(value.split("=")[0]) in own)]


def parse_numbers(table: Table, position: int, role: str, decimal: str | None = None) -> Numbers:
    column = table.column(position)
    text, declared = column.values, declared_missing(table, position, role)
    missing = text.str.lower().isin([*MISSING_WORDS, *(word.lower() for word in declared)]).to_numpy(bool)
    is_plain = text.str.fullmatch(_PLAIN_NUMBER).to_numpy(bool)
    values, is_open = np.full(len(text), np.nan), np.zeros(len(text), dtype=bool)
    values[is_plain] = text[is_plain].astype("float64[pyarrow]").to_numpy(float)

    either_way = text.str.fullmatch(_EITHER_WAY).to_numpy(bool) & ~missing
    if decimal is None and either_way.any() and role != "year":
        has_comma = text.str.contains(",").to_numpy(bool)
        doubtful = either_way & (has_comma | (table.separator == ";" and role in ("count", "number", "signed")))
        advice = "The mark could separate thousands or decimals. Say which is the decimal mark, with --decimal."
        table.refuse(column, column.rows_with(doubtful), advice)
    # A lone X or I is likelier a code.
    has_numerals = role == "age" and bool(text.str.fullmatch(r"III?\+?").any())
    odd = np.flatnonzero(~missing & (~is_plain | (either_way & (decimal == ","))))
    for at, cell in zip(odd, text.iloc[odd].tolist(), strict=True):
        values[at], is_open[at] = _odd_number(cell, role, decimal, has_numerals=has_numerals)
    if role == "year":
        values = _years(values, column)
    for at, cell in zip(odd, text.iloc[odd].tolist(), strict=True) if role in ("age", "length") else ():
        if end := re.fullmatch(r"([<>]=?|[≤≥]) ?(\d+(?:\.\d+)?)", cell):
            sign = {"≤": "<=", "≥": ">="}.get(end[1], end[1])
            values[at], is_open[at] = end_value(sign, float(end[2]), values[is_plain & (values >= 0)]), ">" in sign

    # Nine degrees west is a place.
    codes = () if role == "degrees" else MISSING_NUMBERS
    missing = missing | np.isin(values, [*codes, *pd.to_numeric(pd.Series(declared, dtype=object), errors="coerce")])
    least = -RULES[role][0] if role in ("signed", "degrees") else int(role == "year")
    good = (values >= least) & (values <= RULES[role][0]) & ((role != "year") | (values == np.round(values)))
    good |= (values == np.inf) & (role == "length" and table.source.upper_bounds)
    return Numbers(
        np.where(good & ~missing, values, np.nan)[column.codes], is_open[column.codes], (~good & ~missing)[column.codes]
    )


def decimal_mark(table: Table, positions: list[int]) -> str | None:
    """The mark that the user gave, or that these columns show beyond doubt."""
    if table.source.decimal is not None:
        return table.source.decimal
    shown = set()
    for position in positions:
        text = table.column(position).values
        sure = text[~text.str.fullmatch(_EITHER_WAY)]
        for mark, other in (",.", ".,"):
            decimals, thousands = rf"[-\d\s\x{{a0}}{other}]*[{mark}]\d+", rf"\d{{1,3}}(?:[{other}]\d{{3}}){{2,}}"
            if sure.str.fullmatch(f"{decimals}|{thousands}").where(sure.str.count(f"[{mark}]") < 2, False).any():
                shown.add(mark)
    return shown.pop() if len(shown) == 1 else None


def _odd_number(cell: str, role: str, decimal: str | None, *, has_numerals: bool) -> tuple[float, bool]:
    """Anything but a plain number: 12,5 or 1 234 or 10+ or 20-24 or a date."""
    cell = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
    if role == "year" and (found := re.findall(r"(?<!\d)(?:1[89]|2[01])\d\d(?!\d)", cell.partition(":")[0])):
        # The order of day and month does not matter, but a season such as 2001-2002 is not one year.
        is_season = re.fullmatch(r"\d{4}\s?[-/]\s?(?:1[3-9]|[2-9]\d)", cell)
        return float(found[0]) if len(found) == 1 and not is_season else np.nan, False
    if role == "age" and re.fullmatch(YOUNG_OF_YEAR, plain(cell)):
        return 0, False
    is_open = role in ("age", "length") and cell.endswith("+")
    cell = (cell.rstrip("+") if is_open else cell.removesuffix("%") if role == "count" else cell).strip()
    if role == "age" and cell.lower() in ROMAN and has_numerals:
        return ROMAN[cell.lower()], is_open
    if role == "length":
        if cell.lower() in ("inf", "infinity"):
            return np.inf, False
        cell = re.sub(r"^([\d.,]+)\s?[-\u2013]\s?[\d.,]+$", r"\1", cell)
        # R's cut, closed below.
        cell = re.sub(r"^\[([\d.]+), ?(?:[\d.]+|Inf)[)\]]$", r"\1", cell)
    if re.fullmatch(_EITHER_WAY, cell):
        cell = cell.replace("." if decimal == "," else ",", "")
    for thousands, mark in ((r"[ '\u2019]", "[.,]"), (",", r"\."), (r"\.", ",")):
        if not re.fullmatch(_EITHER_WAY, cell) and re.fullmatch(
            rf"-?[1-9]\d{{0,2}}(?:{thousands}\d{{3}})+(?:{mark}\d+)?", cell
        ):
            cell = re.sub(thousands, "", cell)
            break
    cell = cell.replace(",", ".")
    return float(cell) if re.fullmatch(_PLAIN_NUMBER, cell) else np.nan, is_open


def _years(values: Floats, column: Column) -> Floats:
    """Dates that are numbers: 20150423 anywhere, and 201504 or a spreadsheet's count of days in a date column."""
    compact = (values >= 18000101) & (values < LATEST_YEAR * 10_000) & (values // 100 % 100 <= 12)
    values = np.where(compact, values // 10_000, values)
    if hints(column.name) & {"year", "date"}:
        values = np.where(
            (values // 100 >= 1800) & (values // 100 <= LATEST_YEAR) & (values % 100 <= 12), values // 100, values
        )
    if "date" in hints(column.name) or meaning(column.name) == Meaning("year", 1):
        serial = (values > 10_000) & (values < 80_000)
        days = np.datetime64("1899-12-30") + np.where(serial, values, 0).astype("timedelta64[D]")
        values = np.where(serial, days.astype("datetime64[Y]").astype(int) + 1970, values)
    return values
