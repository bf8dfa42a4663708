"""From a long or wide table to `Records`."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.columns.interpretation import Interpretation
from bayes_alk.data.columns.plausible import examine_roles
from bayes_alk.data.columns.proportions import as_numbers_aged
from bayes_alk.data.columns.roles import Layout, find_layout, settle_roles
from bayes_alk.data.columns.unused import examine_unused, length_type, like_ages
from bayes_alk.data.limits import MANY_ROWS
from bayes_alk.data.rows.clutter import leave_out_clutter, leave_out_units_row
from bayes_alk.data.rows.filters import apply_filters
from bayes_alk.data.rows.plus_groups import read_plus_signs
from bayes_alk.data.rows.records import Ledger, Records
from bayes_alk.data.rows.units import in_one_unit
from bayes_alk.data.rows.wide import examine_wide, lay_out, leave_out_sums
from bayes_alk.data.tables.group_columns import group_columns, read_groups
from bayes_alk.data.tables.labels import commonest, labels, names_in
from bayes_alk.data.tables.large import distinct_rows
from bayes_alk.data.tables.months import read_months
from bayes_alk.data.tables.positions import read_positions
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import decimal_mark, parse_numbers, read_numbers
from bayes_alk.data.vocabulary.names import POSITION, unit_in, weight_unit_in
from bayes_alk.data.weights.weighed import read_weights
from bayes_alk.errors import InputError


def read_records(table: Table, *, needs_ages: bool, every_row: bool = False) -> Records:
    """With `every_row`, the rows of a large table are not merged where they are alike."""
    layout, ledger = find_layout(table, needs_ages=needs_ages), Ledger(table)
    if "haul" not in layout.candidates and not every_row:
        # Positions are kept by haul.
        layout = replace(
            layout, candidates={role: at for role, at in layout.candidates.items() if role not in POSITION}
        )
    groups = group_columns(table, table.find, optional=table.source.scope == "lengths:")
    ledger.roles |= _named_roles(layout, groups)
    leave_out_clutter(ledger, layout.numeric)
    units = leave_out_units_row(ledger, layout.numeric)
    apply_filters(ledger, _filters(table, layout), lambda rows: _fish_by_row(rows, layout))
    decimal = decimal_mark(ledger.table, layout.numeric)
    leave_out_sums(ledger, layout, decimal)
    table, roles = ledger.table, settle_roles(ledger.table, layout)
    weights, weight_at, remarks = (None, None, []) if layout.across else read_weights(table, roles)
    ledger.roles |= {} if weight_at is None else {weight_at: "weight"}

    taken = {at for at, role in ledger.roles.items() if role != "filter"}.union(*table.parts.values())
    seen = Interpretation(table.sample(), layout, roles, taken, groups)
    for examine in (examine_wide, examine_roles, examine_unused) if seen.rows else ():
        examine(seen)

    repeats = None
    if len(table.cells) >= MANY_ROWS and not every_row:
        used = [*(at for role, at in roles.items() if role != "weight"), *layout.numbered, *groups]
        table, repeats, weights = distinct_rows(table, used, weights)
    rows = _values(table, roles, groups, decimal) | ({} if weights is None else {"weight": weights})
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
        records.weight_unit = weight_unit_in(f"{table.header[weight_at]} {units[weight_at] if units else ''}")
    records.haul_heading = table.title(roles["haul"]) if "haul" in roles else None
    records.unread_ages = None if needs_ages else _unread_ages(seen)
    records.notes += remarks
    records.warnings += [*layout.warnings, *seen.warnings, *_mixed_species(table, layout, roles)]
    read_plus_signs(records)
    return records


def _named_roles(layout: Layout, groups: list[int]) -> dict[int, str]:
    names = dict.fromkeys(layout.numbered, f"counts by {layout.across}") | dict.fromkeys(groups, "group")
    count = {None: "count", "age": "numbers measured"}.get(layout.across, "total")
    for role, positions in layout.candidates.items():
        name = {"count": count, "aged": "numbers aged", "length_unit": "unit of length"}.get(role, role)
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


def _values(table: Table, roles: dict[str, int], groups: list[int], decimal: str | None) -> dict[str, Any]:
    columns: dict[str, Any] = {"row": table.cells.index.to_numpy(), "age": np.nan, "is_open": False}
    for role in filter(roles.__contains__, ("year", "length", "age")):
        numbers = read_numbers(table, roles[role], role, decimal)
        columns |= {role: numbers.values} | ({"is_open": numbers.is_open} if role == "age" else {})
    columns |= {role: names_in(table.column(roles[role])) for role in roles.keys() & {"haul", "stratum"}}
    columns |= {"month": read_months(table, roles["month"])} if "month" in roles else {}
    return columns | read_groups(table, groups)


def _long(table: Table, roles: dict[str, int], rows: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    if "count" not in roles:
        advice = f"No fish has length 0. If it means unmeasured, say {table.source.flag('missing', 'length=0')}."
        table.refuse(table.column(roles["length"]), (rows["length"] == 0).to_numpy(), advice)
        return rows.assign(count=1.0)
    counts = read_numbers(table, roles["count"], "count", decimal).values
    unknown = np.isnan(counts) & rows[["length", "age"]].notna().any(axis="columns").to_numpy()
    table.refuse(
        table.column(roles["count"]), unknown, "The count is missing. Fill it in, with 0 if there were no fish."
    )
    counts = np.nan_to_num(counts)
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
    return [f"{table.name} mixes species ({commonest(species, 5)}). Choose one with --species."] * is_mixed
