"""From cells to values: numbers, missing values, plus signs, raising factors, months and positions."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, Integers
from bayes_alk.data.bins import LATEST_YEAR, LONGEST, OLDEST_AGE
from bayes_alk.data.io.source import NO_FLAGS
from bayes_alk.data.io.table import Column, Table
from bayes_alk.data.io.vocabulary import ROMAN, YOUNG_OF_YEAR, end_value, plain
from bayes_alk.data.io.years import SPREADSHEET_EPOCH, is_season, years_in
from bayes_alk.errors import InputError, Problems
from bayes_alk.messages import listed

MISSING_WORDS = ("", "na", "nan", "n/a", "#n/a", "<na>", "nat", "null", "none", "unk", "unknown", ".", "-", "?")
MISSING_NUMBERS = (-9, -99, -999, -9999)
_PLAIN_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
# 1,234 and 1.234 may each be a thousand and more, or one and a bit.
_EITHER_WAY = r"[1-9]\d{0,2}[.,]\d{3}"
# The reader of workbooks puts this before a formula that was saved without its value. Other text may begin with =.
UNWORKED = "#FORMULA! ="
_BROKEN = r"#(?:N/A|[A-Z][A-Z_/0]{2,13}[!?])|Err:\d{3}|" + f"{UNWORKED}(?s:.+)"
# The error of a lookup that found nothing, as for a fish with no otolith.
NOT_FOUND = "#N/A"
_EUROPEAN_RULE = "A European age is the winters in fresh water and at sea, such as 1.3 or 13."
MOST_LISTED = 8
# For each role: the largest value, and the rule in words.
RULES = {
    "year": (
        LATEST_YEAR,
        "A year is a whole number such as 2015, a season such as 2015/16, or a date such as 2015-04-23.",
    ),
    "length": (LONGEST, f"A length is a number from 0 to {LONGEST:,}."),
    "age": (OLDEST_AGE, f"An age is a number from 0 to {OLDEST_AGE}, or a plus group such as 10+."),
    "count": (1e15, "A count is a number of 0 or more."),
    "number": (1e15, "A number of 0 or more is needed."),
    "signed": (1e15, "A number is needed."),
    "factor": (1e9, "A raising factor or sampling fraction is a number above 0."),
    "degrees": (360, "Decimal degrees are needed."),
}

PLUS_SIGNS = r"\+|>=?|≥|plus|min(?:imum)?|at least|or (?:more|older)"
_EXACT = (*MISSING_WORDS, *map(str, MISSING_NUMBERS), "0", "0.0", "n", "no", "f", "false", "=", "exact")

UNKNOWN = 0
NAMES = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_YEAR_FIRST = r"\d{4}[-/.](\d\d?)(?:[-/.]\d\d?)?(?:[ t].*)?|\d{4}(\d\d)(?:\d\d)?"
_YEAR_LAST = r"(\d\d?)[-/.](\d\d?)[-/.](?:\d\d){1,2}(?:[ t].*)?"
_RULE = "A month is 1 to 12, its English name, or a date."

EARTH_RADIUS = 6371.0


@dataclass(frozen=True)
class Numbers:
    """By row: the value, NaN where it is missing or `bad`; and whether it was written with a plus sign."""

    values: Floats
    is_open: Flags
    bad: Flags


def read_numbers(table: Table, position: int, role: str, decimal: str | None = None) -> Numbers:
    """The column's numbers, or an error that names the cells that are not."""
    numbers = parse_numbers(table, position, role, decimal)
    if not numbers.bad.any():
        return numbers
    column, source, problems = table.column(position), table.source, Problems()
    broken = is_broken(column.values)
    with problems.noted():
        refuse_broken(table, column, broken & np.isin(np.arange(len(broken)), column.codes[numbers.bad]))
    bad = numbers.bad & ~column.rows_with(broken)
    cells = [cell[:60] for cell in column.values.iloc[pd.unique(column.codes[bad])].tolist()]
    rule = _EUROPEAN_RULE if role == "age" and source.age_notation == "european" else RULES[role][1]
    # Several values and no number among them are a notation, and not codes for what is not known.
    is_notation = len(cells) > 2 and np.isnan(numbers.values).all()
    if source.scope == NO_FLAGS or len(cells) > MOST_LISTED or is_notation:
        advice = "Correct it." if len(cells) == 1 else f"Correct these values: {listed(map(repr, cells), MOST_LISTED)}."
    else:
        advice = "Correct it, or if it means" if len(cells) == 1 else "Correct such values, or if they mean"
        advice += f" not known, say {' '.join(source.flag('missing', cell) for cell in cells)}."
    if role == "length" and cells and cells[0].lower().startswith("inf"):
        advice = "If the lengths are the upper bounds of their classes, say --upper-bounds."
    elif source.scope != NO_FLAGS and (first := int(bad.argmax())) and (bad | np.isnan(numbers.values))[first:].all():
        start = source.rows[0] if source.rows else 1
        advice += f" If the table ends above it, say {source.flag('rows', f'{start}:{table.cells.index[first - 1]}')}."
    with problems.noted():
        table.refuse(column, bad, f"{rule} {advice}")
    problems.check()
    return numbers


def is_broken(cells: pd.Series) -> Flags:
    """Which cells hold a spreadsheet's error, or a formula with no value."""
    return np.asarray(cells.str.fullmatch(_BROKEN).to_numpy(bool))


def refuse_broken(table: Table, column: Column, which: Any) -> None:
    """Stop at the rows that have `which` of the column's values, each an error or a formula."""
    rows = column.rows_with(which)
    if rows.any():
        cell = column.cell(int(rows.argmax()))
        if cell.startswith(UNWORKED):
            problem = "It is a formula with no stored value. Open the workbook in a spreadsheet program, and save it."
        else:
            advice = table.source.advice("missing", cell, "empty the cell")
            problem = f"It is a spreadsheet error, not a blank. Mend its formula, or to read it as not known, {advice}."
        table.refuse(column, rows, problem)


def declared_missing(table: Table, position: int, role: str) -> list[str]:
    """The user's values for not known that hold in this column."""
    given = [str(value).strip() for value in table.source.missing]
    own = {plain(role), plain(table.title(position))}
    return [*given, *(value.partition("=")[2] for value in given if "=" in value and plain(value.split("=")[0]) in own)]


def parse_numbers(table: Table, position: int, role: str, decimal: str | None = None) -> Numbers:
    column = table.column(position)
    text, declared = column.values, declared_missing(table, position, role)
    missing = text.str.lower().isin([*MISSING_WORDS, *(word.lower() for word in declared)]).to_numpy(bool)
    if role == "count" and NOT_FOUND not in declared:
        missing = missing & (text != NOT_FOUND).to_numpy(bool)
    is_plain = text.str.fullmatch(_PLAIN_NUMBER).to_numpy(bool)
    values, is_open = np.full(len(text), np.nan), np.zeros(len(text), dtype=bool)
    values[is_plain] = text[is_plain].astype("float64[pyarrow]").to_numpy(float)

    either_way = text.str.fullmatch(_EITHER_WAY).to_numpy(bool) & ~missing
    if decimal is None and either_way.any() and role != "year":
        has_comma = text.str.contains(",").to_numpy(bool)
        uncertain = either_way & (has_comma | (table.separator == ";" and role in ("count", "number", "signed")))
        advice = "The mark could separate thousands or decimals. " + (
            "Write the numbers with no mark for thousands, and a point for decimals."
            if table.source.scope == NO_FLAGS
            else "Say which is the decimal mark, with --decimal."
        )
        table.refuse(column, column.rows_with(uncertain), advice)
    # A lone X or I is likelier a code.
    has_numerals = role == "age" and bool(text.str.fullmatch(r"III?\+?").any())
    odd = np.flatnonzero(~missing & (~is_plain | (either_way & (decimal == ","))))
    for at, cell in zip(odd, text.iloc[odd].tolist(), strict=True):
        values[at], is_open[at] = _odd_number(cell, role, decimal, has_numerals=has_numerals)
    written = values.copy()
    if role == "year":
        values = years_in(column, values, missing)
    if role == "age" and table.source.age_notation == "european":
        values = np.where(values < 0, values, _european_ages(text))
    for at, cell in zip(odd, text.iloc[odd].tolist(), strict=True) if role in ("age", "length") else ():
        if end := re.fullmatch(r"([<>]=?|[≤≥]) ?(\d+(?:\.\d+)?)", cell):
            sign = {"≤": "<=", "≥": ">="}.get(end[1], end[1])
            values[at], is_open[at] = end_value(sign, float(end[2]), values[is_plain & (values >= 0)]), ">" in sign

    # Nine degrees west is a place.
    codes = () if role == "degrees" else MISSING_NUMBERS
    unknown = [*codes, *pd.to_numeric(pd.Series(declared, dtype=object), errors="coerce")]
    missing = missing | np.isin(written if role == "age" and table.source.age_notation else values, unknown)
    least = -RULES[role][0] if role in ("signed", "degrees") else int(role == "year")
    good = (values >= least) & (values <= RULES[role][0]) & ((role != "year") | (values == np.round(values)))
    good &= (values > 0) | (role != "factor")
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
    if role == "age" and re.fullmatch(YOUNG_OF_YEAR, plain(cell)):
        return 0, False
    is_open = role in ("age", "length") and cell.endswith("+")
    cell = (cell.rstrip("+") if is_open else cell.removesuffix("%") if role in ("count", "factor") else cell).strip()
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


def _european_ages(text: pd.Series) -> Floats:
    """The total age: the winters in fresh water and at sea, and the one spent as an egg."""
    # A spreadsheet drops the last zero of 1.0, and the first of 03.
    lone = r"\1.0" if text.str.fullmatch(r"\d?[.,_-]\d").any() else r"0.\1"
    winters = text.str.replace(r"^(\d)$", lone, regex=True).str.extract(r"^(\d?)[.,_-]?(\d)$").replace("", "0")
    return np.asarray(winters.astype("Float64").to_numpy(float, na_value=np.nan).sum(1) + 1)


def marked(column: Column) -> Flags:
    """The rows with any mark but a blank, a zero or a no."""
    return column.rows_with(~column.values.str.lower().isin(_EXACT))


def read_plus_marks(table: Table, position: int, ages: Floats) -> Flags:
    """The rows whose age is a lower bound."""
    column = table.column(position)
    marks = marked(column) & np.isfinite(ages)
    if len(codes := np.unique(column.codes[marks])) > 1:
        is_other = ~column.values.str.fullmatch(f"{PLUS_SIGNS}|y|yes|t|true|1", case=False).to_numpy(bool)
        rule = f"The column has {len(codes)} kinds of mark. Write + for a plus group, and leave exact ages blank."
        table.refuse(column, marks & column.rows_with(is_other), rule)
    return marks


def read_raising(table: Table, roles: dict[str, int], has_fish: Flags, decimal: str | None) -> Floats:
    """By row, the fish caught for each one measured."""
    if "raising_factor" in roles and "sampling_fraction" in roles:
        raise InputError(f"Give {table.name} a raising factor or a sampling fraction, not both.")
    is_factor = "raising_factor" in roles
    position = roles["raising_factor" if is_factor else "sampling_fraction"]
    # It may be the ratio of two columns, such as the weights of the catch and of the sample.
    places = table.parts.get(position, [position])
    parts = [read_numbers(table, at, "factor", decimal).values for at in places]
    for at, part in zip(places, parts, strict=True) if len(parts) > 1 else ():
        advice = "The raising factor needs both the catch and the sample. Fill it in, or leave such rows out."
        table.refuse(table.column(at), np.isnan(part) & has_fish, advice)
    column, values = table.column(position), np.divide.reduce(parts)
    table.refuse(column, np.isnan(values) & has_fish, "Every row needs one. Write 1 where all the fish were measured.")
    if is_factor:
        if np.nanmax(values, initial=0) <= 1 and (values < 1).any():
            if len(parts) > 1:
                raise InputError(f"{table.name}: {column.name!r} is below 1. Put the catch first, and the sample last.")
            fraction = table.source.flag("column", f"sampling_fraction={column.name}")
            rule = f"A raising factor is 1 or more. If it is the share that was measured, say {fraction}."
            table.refuse(column, values < 1, rule)
        return values
    whole = 100 if is_percent(column, values) else 1
    factor = table.source.flag("column", f"raising_factor={column.name}")
    table.refuse(column, values > whole, f"A sampling fraction is at most 1. If it is a raising factor, say {factor}.")
    return whole / values


def is_percent(column: Column, fractions: Floats) -> bool:
    """Fractions that pass 1 are in percent if they reach 100, or are written so."""
    is_written_so = re.search("(?i)%|perc|pct", column.name) or column.values.str.endswith("%").any()
    largest = np.nanmax(fractions, initial=0)
    return bool(largest == 100 or (is_written_so and largest < 100))


def read_months(table: Table, position: int) -> Floats:
    column, declared = table.column(position), declared_missing(table, position, "month")
    blank = {*MISSING_WORDS, "0", *(str(value).lower() for value in (*MISSING_NUMBERS, *declared))}
    cells = [re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell.lower()) for cell in column.values.tolist()]
    place = _place_in_dates(table, column, cells)
    months = np.array([UNKNOWN if cell in blank else _month(cell, place) for cell in cells], dtype=float)
    without = (
        "" if table.source.year_start else f" To do without months, say {table.source.flag('column', 'month=none')}."
    )
    table.refuse(column, column.rows_with(~(months <= 12)), _RULE + without)
    return months[column.codes]


def in_own_years(table: Table, years: Floats, year_at: int, month_at: int | None) -> tuple[Floats, Floats | None]:
    """The years counted from the source's ``year_start``, and the months that placed them, if the table has any."""
    start, column = table.source.year_start or 1, table.column(year_at)
    known = column.values[pd.unique(column.codes[np.isfinite(years)])]
    if start == 1 or known.empty or all(is_season(cell) for cell in known.tolist()):
        return years, None
    has_dates = not known.str.fullmatch(r"\d{1,4}(?:[.,]0+)?").any()
    if not has_dates and month_at is None:
        return years, None
    months = read_months(table, year_at if has_dates or month_at is None else month_at)
    return np.where(months == UNKNOWN, np.nan, years - (months < start)), months


def months_of(rows: pd.DataFrame) -> Integers:
    return np.nan_to_num(rows["month"].to_numpy()).astype(np.int64) if "month" in rows else np.zeros(len(rows), int)


def _place_in_dates(table: Table, column: Column, cells: list[str]) -> int:
    """Whether the month is the first or the second number of dates that end in the year."""
    dates = [re.fullmatch(_YEAR_LAST, cell) for cell in cells]
    fits = [all(int(date[place]) <= 12 for date in dates if date) for place in (1, 2)]
    uncertain = [date is not None and fits[0] == fits[1] and int(date[1]) != int(date[2]) for date in dates]
    table.refuse(column, column.rows_with(uncertain), "Day and month cannot be told apart. Write dates as 2015-04-23.")
    return 1 if fits[0] else 2


def _month(cell: str, place: int) -> float:
    if re.fullmatch(r"[1-7]\d{4}(?:\.\d+)?", cell):
        return float((SPREADSHEET_EPOCH + int(float(cell))).astype("datetime64[M]").astype(int) % 12 + 1)
    if date := re.fullmatch(_YEAR_FIRST, cell):
        return float(date[1] or date[2])
    if date := re.fullmatch(_YEAR_LAST, cell):
        return float(date[place])
    if name := re.search("|".join(NAMES), cell):
        return NAMES.index(name[0]) + 1
    return float(cell) if re.fullmatch(r"[0-9]{1,2}", cell) else np.nan


def read_positions(table: Table, lat_at: int, lon_at: int) -> tuple[dict[str, Floats], list[str]]:
    """The columns ``lat`` and ``lon``, NaN where either is unknown, and a note if any could not be read."""
    # No angle has thousands, so a comma is the decimal mark.
    marks = ["," if table.column(at).values.str.contains(",").any() else "." for at in (lat_at, lon_at)]
    lat, lon = (parse_numbers(table, at, "degrees", mark) for at, mark in zip((lat_at, lon_at), marks, strict=True))
    is_code = (lat.values == lon.values) & np.isin(lat.values, (0, *MISSING_NUMBERS))
    known = (np.abs(lat.values) <= 90) & np.isfinite(lon.values) & ~is_code
    unread = int((lat.bad | lon.bad | ((np.abs(lat.values) > 90) & ~is_code)).sum())
    note = f"{table.name}: the positions in {unread:,} rows are not decimal degrees, and are taken as unknown."
    return {"lat": np.where(known, lat.values, np.nan), "lon": np.where(known, lon.values, np.nan)}, (
        [note] if unread > 0 else []
    )


def in_space(lat: Floats, lon: Floats) -> Floats:
    """Kilometres from the Earth's centre along three axes. Distances between these know no date line or pole."""
    lat, lon = np.radians(lat), np.radians(lon)
    return EARTH_RADIUS * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], -1)


def in_degrees(points: Floats) -> tuple[Floats, Floats]:
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
