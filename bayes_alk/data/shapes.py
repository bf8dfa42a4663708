"""From a long or wide table to `Records`."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.filters import apply_filters, commonest, labels, leave_out_clutter, leave_out_units_row, names_in
from bayes_alk.data.groups import read_groups
from bayes_alk.data.months import read_months
from bayes_alk.data.records import Ledger, Records
from bayes_alk.data.roles import Layout, find_layout, settle_roles
from bayes_alk.data.tables import Table
from bayes_alk.data.values import RULES, decimal_mark, parse_numbers, read_numbers
from bayes_alk.data.vocabulary import unit_in
from bayes_alk.data.weighed import read_weights
from bayes_alk.errors import InputError


def read_records(table: Table, *, needs_ages: bool) -> Records:
    layout, ledger = find_layout(table, needs_ages=needs_ages), Ledger(table)
    length = layout.candidates.get("length", [None])[0]
    leave_out_clutter(ledger, layout.numeric)
    stated_unit = leave_out_units_row(ledger, layout.numeric, length)
    apply_filters(ledger, _filters(table, layout), lambda rows: _fish_by_row(rows, layout))
    table = ledger.table
    roles, decimal = settle_roles(table, layout), decimal_mark(table, layout.numeric)

    columns: dict[str, Any] = {"row": table.cells.index.to_numpy(), "age": np.nan, "is_open": False}
    for role in roles.keys() & {"year", "length", "age"}:
        numbers = read_numbers(table, roles[role], role, decimal)
        columns |= {role: numbers.values} | ({"is_open": numbers.is_open} if role == "age" else {})
    columns |= {role: names_in(table.column(roles[role])) for role in roles.keys() & {"haul", "stratum"}}
    columns |= read_months(table, roles) | read_groups(table, table.find)
    weights, weight_unit, remarks = (None, None, []) if layout.across else read_weights(table, roles)
    rows = pd.DataFrame(columns | ({} if weights is None else {"weight": weights}), copy=False)
    rows = (
        _wide(table, layout, roles, rows, decimal, needs_ages) if layout.across else _long(table, roles, rows, decimal)
    )
    if table.source.upper_bounds:
        rows["length"] = _below_upper_bounds(rows["length"].to_numpy())

    records = Records(
        table.name, rows, _unit(table, layout, roles, stated_unit), ledger.left_out, weight_unit=weight_unit
    )
    records.haul_heading = table.header[roles["haul"]].strip() if "haul" in roles else None
    records.notes += [*_columns_used(table, layout, roles), *remarks]
    if "species" in roles and table.source.species is None and roles["species"] not in _filters(table, layout):
        species = table.column(roles["species"])
        if len(set(labels(species)) - {""}) > 1:
            records.warnings.append(f"{table.name} mixes species ({commonest(species, 5)}). Choose one with --species.")
    return records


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


def _fish_by_row(table: Table, layout: Layout) -> Floats:
    """For the account of rows that are filtered out, whose other values need not be valid."""
    counted = list(layout.numbered) or layout.candidates.get("count", [])[:1]
    decimal = decimal_mark(table, layout.numeric) or "."
    counts = [parse_numbers(table, at, "count", decimal).values for at in counted]
    return np.nansum(counts, axis=0) if counts else np.ones(len(table.cells))


def _long(table: Table, roles: dict[str, int], rows: pd.DataFrame, decimal: str | None) -> pd.DataFrame:
    if "count" in roles:
        counts = read_numbers(table, roles["count"], "count", decimal).values
        unknown = np.isnan(counts) & rows[["length", "age"]].notna().any(axis="columns").to_numpy()
        table.refuse(
            table.column(roles["count"]), unknown, "The count is missing. Fill it in, with 0 if there were no fish."
        )
        return rows.assign(count=np.nan_to_num(counts))
    lengths = rows["length"].to_numpy()
    table.refuse(
        table.column(roles["length"]), lengths == 0, "No fish has length 0. If it means unmeasured, say --missing 0."
    )
    others = [name for at, name in enumerate(table.header) if at not in roles.values() and name.strip()]
    if others and "count" not in table.source.columns and "age" not in roles and 8 <= len(rows) <= 100_000:
        steps = np.diff(lengths)
        if not rows.drop(columns="row").duplicated().any() and np.isclose(steps, np.median(steps)).mean() > 0.7:
            raise InputError(
                f"{table.name} has each length once and in order, like a frequency table. Which column is the count: "
                f"{', '.join(map(repr, others))[:200]}? Say with --column count=NAME, or count=none if a row is a fish."
            )
    return rows.assign(count=1.0)


def _wide(
    table: Table, layout: Layout, roles: dict[str, int], rows: pd.DataFrame, decimal: str | None, needs_ages: bool
) -> pd.DataFrame:
    across, heads = str(layout.across), list(layout.numbered.values())
    values = np.array([head.value for head in heads])
    for position, head in layout.numbered.items():
        if head.value > RULES[across][0] or (values == head.value).sum() > 1:
            problem = RULES[across][1] if head.value > RULES[across][0] else f"Another column is for the same {across}."
            raise InputError(f"{table.name} has a column {table.header[position]!r}. {problem}")
    # Across ages, a count column is the number measured. Otherwise it is a total, and adds nothing.
    has_measured = across == "age" and "count" in roles
    if has_measured and not needs_ages:
        return rows.assign(count=np.nan_to_num(read_numbers(table, roles["count"], "count", decimal).values))
    counts = np.nan_to_num(
        np.column_stack([read_numbers(table, at, "count", decimal).values for at in layout.numbered])
    )
    # A row or column of zeros keeps one cell, so that it shows in the account.
    kept = counts > 0
    kept[~kept.any(1), 0] = True
    kept[:1, ~kept.any(0)] = True
    row, column = np.nonzero(kept)
    cells = rows.iloc[row].assign(**{across: values[column]}, count=counts[row, column])
    if across == "age":
        cells["is_open"] = np.array([head.is_open for head in heads])[column]
    if has_measured:
        unaged = np.nan_to_num(read_numbers(table, roles["count"], "count", decimal).values) - counts.sum(1)
        table.refuse(
            table.column(roles["count"]),
            unaged < -1e-6,
            "As the number measured, it is less than the fish aged in that row. If it is something else, say --column "
            "count=none; if it is a separate length sample, pass the file as --lengths too, and ages:count=none.",
        )
        cells = pd.concat([cells, rows.assign(count=unaged)[unaged > 1e-6]])
    return cells.reset_index(drop=True)


def _below_upper_bounds(bounds: Floats) -> Floats:
    """The middle of each class. An infinite bound closes the class above the last finite one."""
    finite = np.unique(bounds[np.isfinite(bounds)])
    half = float(np.median(np.diff(finite))) / 2 if len(finite) > 1 else 0.0
    return np.where(bounds == np.inf, finite.max(initial=0) + half, bounds - half)


def _unit(table: Table, layout: Layout, roles: dict[str, int], stated: str | None) -> str | None:
    heading = (
        next(iter(layout.numbered.values())).unit
        if layout.across == "length"
        else unit_in(table.header[roles["length"]])
    )
    own, given = heading or stated, table.source.unit
    return own or given if "unit" in table.source.shared else given or own


def _columns_used(table: Table, layout: Layout, roles: dict[str, int]) -> list[str]:
    """What was taken for what, unless the names said it in so many words."""
    read = {role: table.header[at].strip() for role, at in roles.items() if role not in ("species", "stratum")}
    parts = [f"{role} from {name!r}" for role, name in read.items() if name.lower() != role]
    if layout.across:
        if "count" in read:
            parts = [part for part in parts if not part.startswith("count")]
            parts += [f"numbers measured from {read['count']!r}"] * (layout.across == "age")
        first, *_, last = [table.header[at].strip() for at in layout.numbered] * 2
        parts.append(f"counts by {layout.across} from {first!r} to {last!r}")
    elif "count" not in roles and len(table.header) > len(roles):
        parts.append("one fish a row")
    return [f"{table.name}: {', '.join(parts)}."] if parts else []
