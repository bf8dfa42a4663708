"""From a long or wide table to `Records`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.bins import MANY_ROWS
from bayes_alk.data.io.clutter import leave_out_clutter, leave_out_units_row
from bayes_alk.data.io.labels import (
    commonest,
    distinct_rows,
    group_columns,
    labels,
    names_in,
    read_groups,
    read_names,
    trait_columns,
)
from bayes_alk.data.io.records import Ledger, Records, apply_filters
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import (
    NOT_FOUND,
    decimal_mark,
    declared_missing,
    in_own_years,
    parse_numbers,
    read_months,
    read_numbers,
    read_plus_marks,
    read_positions,
    read_raising,
)
from bayes_alk.data.io.vocabulary import POSITION, unit_in
from bayes_alk.data.io.years import is_season, year_example
from bayes_alk.data.reading.count_rules import counts_annuli
from bayes_alk.data.reading.roles import Interpretation, Layout, find_layout, settle_roles
from bayes_alk.data.reading.rules import examine, length_type, like_ages
from bayes_alk.data.reading.units import convert_lengths, in_one_unit, read_weights, weight_unit
from bayes_alk.data.reading.wide import as_numbers_aged, lay_out, leave_out_sums
from bayes_alk.errors import InputError, Problems

# Numbers of fish often start again in each sample.
_SAMPLE = ("year", "month", "stratum", "haul")


def read_records(table: Table, *, needs_ages: bool, every_row: bool = False) -> Records:
    """With `every_row`, the rows of a large table are not merged where they are alike."""
    layout, ledger, problems = find_layout(table, needs_ages=needs_ages), Ledger(table), Problems()
    problems.errors += layout.faults
    if not {"length", "age"} & {*layout.candidates, layout.across}:
        problems.check()
    if "haul" not in layout.candidates and not every_row:
        # Positions are kept by haul.
        layout = replace(
            layout, candidates={role: at for role, at in layout.candidates.items() if role not in POSITION}
        )
    groups, units, decimal = list[int](), list[str](), None
    roles = {role: positions[0] for role, positions in layout.candidates.items()}
    with problems.noted():
        groups = group_columns(table, table.find, optional=table.source.scope == "lengths:")
    ledger.roles |= _named_roles(layout, groups)
    with problems.fatal():
        leave_out_clutter(ledger, layout.numeric)
        units = leave_out_units_row(ledger, layout.numeric)
        apply_filters(ledger, _filters(table, layout), lambda rows: _fish_by_row(rows, layout))
        decimal = decimal_mark(ledger.table, layout.numeric)
        leave_out_sums(ledger, layout, decimal)
    table = ledger.table
    with problems.noted():
        roles = settle_roles(table, layout)
    weights, weight_at, remarks = (None, None, []) if layout.across else read_weights(table, roles)
    ledger.roles |= {} if weight_at is None else {weight_at: "weight"}

    taken = {at for at, role in ledger.roles.items() if role != "filter"}.union(*table.parts.values())
    seen = Interpretation(table.sample(), layout, roles, taken, groups)
    if seen.rows and not layout.faults:
        examine(seen, problems)

    # The rules above must still see these columns, as a table of frequencies may be by sex.
    traits, repeats = {} if layout.across else trait_columns(table, roles), None
    ledger.roles = {at: trait for trait, at in traits.items()} | ledger.roles
    if len(table.cells) >= MANY_ROWS and not every_row and "fish" not in roles:
        used = [*(at for role, at in roles.items() if role != "weight"), *layout.numbered, *groups, *traits.values()]
        table, repeats, weights = distinct_rows(table, used, weights)
    rows = _read_values(table, layout, roles, groups, decimal, problems)
    problems.check(*layout.warnings, *seen.warnings, *_mixed_species(table, layout, roles))
    rows |= {} if weights is None else {"weight": weights}
    rows |= {trait: names_in(table.column(at)) for trait, at in traits.items()}
    remarks += _date_rows(table, roles, rows)
    if "lat" in roles:
        positions, unread = read_positions(table, roles["lat"], roles["lon"])
        rows, remarks = rows | positions, remarks + unread
    unit = _unit(table, layout, roles, units)
    if "length_unit" in roles:
        rows["length"], unit = in_one_unit(table, roles["length_unit"], rows.get("length"), unit)
    frame = pd.DataFrame(rows, copy=False)
    if layout.across:
        frame = lay_out(table, layout, roles, frame, decimal, needs_ages=needs_ages)
    else:
        frame = _long(table, roles, frame, decimal)
    if repeats is not None:
        frame["count"] *= repeats.loc[frame["row"]].to_numpy()
    if table.source.upper_bounds:
        frame["length"] = _below_upper_bounds(frame["length"].to_numpy())

    records = ledger.records(frame)
    records.unit, records.repeats, records.length_type = unit, repeats, length_type(seen)
    if weight_at is not None:
        records.weight_unit = weight_unit(table, weight_at, units[weight_at] if units else "")
    records.haul_heading = table.title(roles["haul"]) if "haul" in roles else None
    records.unread_ages = None if needs_ages else _unread_ages(seen)
    records.notes += remarks
    records.warnings += [*layout.warnings, *seen.warnings, *_mixed_species(table, layout, roles)]
    records.warnings += _failed_lookups(table, roles)
    if "fish" in roles:
        _keep_a_row_a_fish(records, table.title(roles["fish"]))
    if table.source.age_notation == "european" and "age" in roles:
        records.notes.append(f"{table.name}: ages are total ages, the winters in fresh water and at sea plus one.")
    _read_plus_signs(records)
    convert_lengths(records)
    return records


def _named_roles(layout: Layout, groups: list[int]) -> dict[int, str]:
    names = dict.fromkeys(layout.numbered, f"counts by {layout.across}") | dict.fromkeys(groups, "group")
    count = {None: "count", "age": "numbers measured"}.get(layout.across, "total")
    for role, positions in layout.candidates.items():
        name = {"count": count, "aged": "numbers aged", "length_unit": "unit of length"}.get(role, role)
        name = name.replace("_", " ")
        names |= {at: f"{names[at]} and {name}" if at in names else name for at in positions}
    return names


def _filters(table: Table, layout: Layout) -> dict[int, Any]:
    source, wanted = table.source, {}
    if source.species is not None:
        if "species" in layout.candidates:
            wanted[layout.candidates["species"][0]] = source.species
        elif "species" not in source.shared:
            raise InputError(f"{table.name} has no species column. Its columns are: {table.listing()}.")
    for name, values in source.where.items():
        if (position := table.find(name)) is not None:
            wanted[position] = values
        elif name not in source.shared:
            raise InputError(f"{table.name} has no column {name!r} to filter on. Its columns are: {table.listing()}.")
    return wanted


def _fish_by_row(table: Table, layout: Layout) -> Floats | float:
    """For the account of rows that are filtered out, whose other values need not be valid."""
    counted = list(layout.numbered) or layout.candidates.get("count", [])[:1]
    decimal = decimal_mark(table, layout.numeric) or "."
    return sum(np.nan_to_num(parse_numbers(table, at, "count", decimal).values) for at in counted) if counted else 1.0


def _long(table: Table, roles: dict[str, int], rows: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    if "count" not in roles:
        return rows.assign(count=1.0)
    counts = np.nan_to_num(read_numbers(table, roles["count"], "count", decimal).values)
    if "age" in roles:
        counts = as_numbers_aged(table, roles, rows, counts[:, None], decimal)[:, 0]
    return rows.assign(count=counts)


def _below_upper_bounds(bounds: Floats) -> Floats:
    """The middle of each class. An infinite bound closes the class above the last finite one."""
    finite = np.unique(bounds[np.isfinite(bounds)])
    half = float(np.median(np.diff(finite))) / 2 if len(finite) > 1 else 0.0
    return np.where(bounds == np.inf, finite.max(initial=0) + half, bounds - half)


def _unit(table: Table, layout: Layout, roles: dict[str, int], units: list[str]) -> str | None:
    if layout.across == "length":
        own = next(filter(None, (head.unit for head in layout.numbered.values())), None)
    else:
        own = unit_in(table.header[roles["length"]]) or (unit_in(units[roles["length"]]) if units else None)
    given = table.source.unit
    return own or given if "unit" in table.source.shared else given or own


def _unread_ages(seen: Interpretation) -> tuple[str, list[float]] | None:
    for profile in like_ages(seen) if not seen.table.source.denies("age") else ():
        years = [year.read_as("year")[np.isfinite(profile.numbers)] for year in seen.of("year")]
        return profile.name, pd.Series(years[0]).dropna().unique().tolist() if years else []
    return None


def _mixed_species(table: Table, layout: Layout, roles: dict[str, int]) -> list[str]:
    if "species" not in roles or table.source.species is not None or roles["species"] in _filters(table, layout):
        return []
    species = table.column(roles["species"])
    is_mixed = len(set(labels(species)) - {""}) > 1
    return [f"{table.name} mixes species ({commonest(species, 5)}). Choose one with --species."] if is_mixed else []


def _read_values(
    table: Table, layout: Layout, roles: dict[str, int], groups: list[int], decimal: str | None, problems: Problems
) -> dict[str, Any]:
    """The columns of `Records` but the count, which is only checked. Those with `problems` are left out."""
    columns: dict[str, Any] = {"row": table.cells.index.to_numpy(), "age": np.nan, "is_open": False}
    for role in filter(roles.__contains__, ("year", "length", "age")):
        with problems.noted():
            numbers = read_numbers(table, roles[role], role, decimal)
            columns |= {role: numbers.values} | ({"is_open": numbers.is_open} if role == "age" else {})
    has_fish = np.ones(len(table.cells), dtype=bool)
    has_fish &= np.isfinite(columns.get("length", 0 if layout.across else np.nan)) | np.isfinite(columns["age"])
    for position in layout.numbered:
        with problems.noted():
            read_numbers(table, position, "count", decimal)
    with problems.noted():
        if not layout.across:
            has_fish &= _counts(table, roles, columns, has_fish, decimal) > 0
    for role in filter(roles.__contains__, ("haul", "stratum", "fish")):
        with problems.noted():
            columns[role] = read_names(table, roles[role])
    with problems.noted():
        columns |= {"month": read_months(table, roles["month"])} if "month" in roles else {}
    with problems.noted():
        if "plus_group" in roles and "age" in roles:
            columns["is_open"] = columns["is_open"] | read_plus_marks(table, roles["plus_group"], columns["age"])
    with problems.noted():
        if roles.keys() & {"raising_factor", "sampling_fraction"}:
            columns["raising"] = read_raising(table, roles, has_fish & np.isfinite(columns.get("length", 0)), decimal)
    with problems.noted():
        columns |= read_groups(table, groups)
    with problems.noted():
        _require_suited(table, layout, roles)
    return columns


def _counts(table: Table, roles: dict[str, int], columns: dict[str, Any], has_fish: Any, decimal: str | None) -> Any:
    if "count" not in roles:
        if "length" in columns:
            advice = f"No fish has length 0. If it means unmeasured, say {table.source.flag('missing', 'length=0')}."
            table.refuse(table.column(roles["length"]), columns["length"] == 0, advice)
        return 1
    counts = read_numbers(table, roles["count"], "count", decimal).values
    advice = "The count is missing. Fill it in, with 0 if there were no fish."
    table.refuse(table.column(roles["count"]), np.isnan(counts) & has_fish, advice)
    return counts


def _require_suited(table: Table, layout: Layout, roles: dict[str, int]) -> None:
    """Options that need a row for each fish or count."""
    source, heads = table.source, layout.numbered.values()
    for option, is_unsuited in {
        "column of fish": layout.across and "fish" in roles,
        "age notation": layout.across == "age" and source.age_notation == "european",
        "start of the year": source.year_start not in (None, 1) and any(head.is_date for head in heads),
    }.items():
        if is_unsuited:
            raise InputError(
                f"{table.name} has a column for each {layout.across}, so the {option} cannot be applied to it. Give it "
                f"as a long table, with one column for the {layout.across} and one for the count."
            )


def _date_rows(table: Table, roles: dict[str, int], columns: dict[str, Any]) -> list[str]:
    """Count the `columns`' years from the month in which they begin. Gives notes on how the years were read."""
    if "year" not in roles:
        return []
    column, start = table.column(roles["year"]), table.source.year_start or 1
    example = year_example(column, columns["year"])
    notes = [f"{table.name}: in {column.name!r}, {example}."] if example else []
    columns["year"], months = in_own_years(table, columns["year"], roles["year"], roles.get("month"))
    if months is not None:
        notes.append(
            f"Each year runs from month {start} to the next year's month {start - 1}, and has the number of its first "
            f"part. A year class keeps one age through it only if ages were counted from month {start} too."
        )
    elif start > 1 and not any(map(is_season, column.values[:50].tolist())):
        notes.append(f"{table.name} has no dates or months, so its years are taken to begin in month {start} already.")
    return notes


def _failed_lookups(table: Table, roles: dict[str, int]) -> list[str]:
    """A spreadsheet's #N/A is read as not known, which is usual for an age but may hide a broken formula."""
    warnings = []
    for role in filter(roles.__contains__, ("length", "age", "year", "haul", "stratum")):
        column = table.column(roles[role])
        rows = int(column.rows_with(column.values == NOT_FOUND).sum())
        if rows and NOT_FOUND not in declared_missing(table, roles[role], role):
            warnings.append(
                f"{table.name}: {rows:,} cells of {column.name!r} hold the spreadsheet error {NOT_FOUND}, and are read "
                f"as not known. Check the formula, and if that is right, say {table.source.flag('missing', NOT_FOUND)}."
            )
    return warnings


def _keep_a_row_a_fish(records: Records, heading: str) -> None:
    """Join the rows that share a ``fish``, which was read from the column `heading`. A blank one stands alone."""
    rows = records.rows.reset_index(drop=True)
    names = rows.pop("fish")
    alone = pd.Series(np.where(names == "", rows.index, -1))
    keys = [names, alone, *(rows[name] for name in _SAMPLE if name in rows)]
    fish = rows.groupby(keys, dropna=False, observed=True, sort=False).ngroup()
    values = rows[["length", "age"]].groupby(fish)
    differs = values.nunique() > 1
    if (clashes := differs.any(axis="columns").to_numpy()).any():
        is_history = counts_annuli(fish.to_numpy(), rows["age"].to_numpy(), rows["length"].to_numpy())
        if (unexplained := clashes & ~is_history).any():
            odd = int(unexplained.argmax())
            role = "length" if differs["length"][odd] else "age"
            own = rows[fish == odd].dropna(subset=role).drop_duplicates(role)
            raise InputError(
                f"{records.name}, rows {own['row'].iloc[0]} and {own['row'].iloc[1]}: the fish "
                f"{names[own.index[0]]!r} has the {role}s {own[role].iloc[0]:g} and {own[role].iloc[1]:g}, and "
                f"{int(unexplained.sum()):,} fish differ so. Keep one reader or structure with --where, or name the "
                f"column of the final {role} with {records.source.flag('column', f'{role}=NAME')}. If they are "
                "different fish, name all the columns that identify one, as in "
                f"{records.source.flag('column', f'fish=NAME,{heading}')}."
            )
        if differs["length"].any():
            records.warnings.append(
                f"{records.name}: each fish's lengths rise with its ages, as back-calculated lengths do, and the last "
                "is used. It is shorter than the length at capture, which a key needs. If a column holds that, name it "
                f"with {records.source.flag('column', 'length=NAME')}."
            )
    records.rows = rows.assign(**values.transform("max"))
    if "weight" in rows:
        records.rows["weight"] = rows["weight"].groupby(fish).transform("max")
    records.leave_out(fish.duplicated(), "another row of the same fish")


def _read_plus_signs(records: Records) -> None:
    """No plus group begins at the youngest age, or at each of several in a row."""
    ages = records.rows[["age", "is_open", *records.rows.columns.intersection(["year"])]].dropna(subset="age")
    signed = ages[ages["is_open"]].drop_duplicates()
    most = signed.groupby("year").size().max() if "year" in signed else len(signed)
    if len(signed) and signed["age"].nunique() > 1 and (signed["age"].min() == ages["age"].min() or most > 2):
        records.rows["is_open"] = False
        records.notes.append(f"{records.name}: ages such as {signed['age'].min():.0f}+ are read as completed years.")
