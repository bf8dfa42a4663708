"""The tables that say how the fish were sampled: haul totals, stratum weights and the catches of groups."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.io.labels import UNKNOWN, read_names
from bayes_alk.data.io.profiles import Profile
from bayes_alk.data.io.records import Records
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.data.io.source import Source, as_list
from bayes_alk.data.io.values import read_positions
from bayes_alk.data.io.vocabulary import (
    CATCH_NUMBER,
    CATCH_WEIGHT,
    DESIGN_ROLES,
    KILOGRAMS,
    POSITION,
    WEIGHT_UNIT,
    pattern_of,
    plain,
    weight_unit_in,
)
from bayes_alk.data.reading.count_rules import could_count
from bayes_alk.data.samples import NO_YEAR
from bayes_alk.errors import InputError, Problems, flag

MOST_CV = 2.0
_KEYS = {"year": pattern_of("year"), "species": pattern_of("species")}
_STRATUM_WEIGHT = "strat(?:um|a)(?:weight|wt|area|size)(?:km2|nm2|ha)?"
HAUL_COLUMNS = {
    "haul": pattern_of("haul", tiers=3),
    "stratum": pattern_of("stratum"),
    "total": f"total|haultotal|totalcatch|catch|caught|totalno|{CATCH_NUMBER}",
    "catch_weight": f"(?:total|haul)?(?:catch)?(?:weight|wt|wgt|biomass){WEIGHT_UNIT}",
    "sample_weight": f"(?:sub)?sampled?(?:weight|wt|wgt){WEIGHT_UNIT}",
    "effort": "effort|(?:areaswept|sweptarea)(?:ha|km2|m2|nm2)?|(?:haul|tow)?dur(?:ation)?(?:min|minutes|h|hours)?",
    "stratum_weight": _STRATUM_WEIGHT,
}
STRATUM_COLUMNS = {
    "stratum": pattern_of("stratum"),
    "stratum_weight": f"{_STRATUM_WEIGHT}|weight|size|area(?:km2|nm2|ha)?",
    "number": CATCH_NUMBER,
    "catch_weight": f"(?!weight$)(?:{CATCH_WEIGHT})",
}


@dataclass(frozen=True)
class DesignTable:
    """A table's name, and its columns under the names used here."""

    name: str
    rows: pd.DataFrame
    # Filters on the fish, and roles given a column for all tables, that this table has no column for.
    unfiltered: tuple[str, ...] = ()
    unnamed: tuple[str, ...] = ()
    records: Records | None = None
    # That of its weights, if its heading says.
    unit: str | None = None

    def in_years(self, years: Floats) -> pd.DataFrame:
        """The rows of the given years. A table with no years holds for them all."""
        rows = self.rows
        if "year" in rows and list(years) == [NO_YEAR]:
            if rows["year"].nunique() > 1:
                raise InputError(f"{self.name} covers several years, but the fish have no year. Give --year.")
            rows = rows.drop(columns="year")
        return rows[rows["year"].isin(years)] if "year" in rows else pd.DataFrame({"year": years}).merge(rows, "cross")


def dated(text: str, year: float) -> str:
    return text if year == NO_YEAR else f"{text} in {year:.0f}"


def split_options(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The reading options that are for the fish, and those that also suit these tables."""
    columns = options.get("columns", {})
    if not isinstance(columns, Mapping):
        return dict(options), {}
    own = {role: name for role, name in columns.items() if role not in DESIGN_ROLES}
    shared = {
        name: options[name]
        for name in ("columns", "where", "species", "missing", "unused", "year_start")
        if name in options
    }
    shared["columns"] = Source(None, columns=columns).columns
    return {**options, "columns": own}, shared


def require_columns_used(shared: Mapping[str, Any], tables: list[DesignTable]) -> None:
    for role, name in shared.get("columns", {}).items():
        if name and role in DESIGN_ROLES and all(role in table.unnamed for table in tables):
            raise InputError(f"No table of hauls, strata or the groups' catch has a column {name!r} for the {role}.")


def read_haul_table(data: Any, shared: Mapping[str, Any]) -> DesignTable:
    """One row a haul. The table may repeat a haul, as a table of fish does, if the values agree."""
    side = _open(data, "the haul table", "hauls:", HAUL_COLUMNS | POSITION, shared)
    side.require("haul")
    if "," in (name := side.table.source.columns.get("haul") or "") and side.table.find(name) is None:
        raise InputError(f"{side.name} lacks a column of {name!r}, so its hauls cannot be matched. Add it.")
    # With numbers caught, the weights are not needed.
    by_number = "total" in side and not side.table.source.columns.get("catch_weight")
    unused = ("catch_weight", "sample_weight") if by_number else ("total",)
    rows = _rows(side, [name for name in ("year", *HAUL_COLUMNS) if name not in unused])
    side.refuse("haul", (rows["haul"] == "").to_numpy(), "Every row needs a haul.")
    for name in ("effort", "stratum_weight"):
        if name in rows:
            side.refuse(name, ~(rows[name] > 0).to_numpy(), "It must be above 0 in every row.")
    has_positions = "lat" in side and "lon" in side
    if rows.columns.difference(["year", "haul"]).empty and not has_positions:
        raise InputError(
            f"{side.name} has no total, catch_weight, effort or stratum. Its columns are: {side.table.listing()}. "
            "Name one, such as --column total=NAME."
        )
    if "sample_weight" in rows:
        side.require("catch_weight", "sample_weight")
        whole, part = (weight_unit_in(side.heading(name)) for name in ("catch_weight", "sample_weight"))
        rows["sample_weight"] *= KILOGRAMS[part] / KILOGRAMS[whole] if whole and part else 1
        heavier = (rows["sample_weight"] > 1.05 * rows["catch_weight"]).to_numpy()
        # A few such rows are rounding in a small catch, and most of them are a slip of the unit.
        side.refuse(
            "sample_weight", heavier & (heavier.mean() > 0.3), "It is more than the catch weight. Are both in one unit?"
        )
    _examine_totals(side, rows)
    positions, notes = read_positions(side.table, side.use("lat"), side.use("lon")) if has_positions else ({}, [])
    side.ledger.warnings += notes
    found = _distinct(side, rows, "haul")
    return replace(found, rows=found.rows.join(pd.DataFrame(positions)))


def _examine_totals(side: SideTable, rows: pd.DataFrame) -> None:
    table = side.table
    if "total" in rows and not table.source.columns.get("total") and Profile(table, side.positions["total"]).is_serial:
        raise InputError(
            f"Is {table.title(side.positions['total'])!r} in {side.name} the number of fish caught? Its values look "
            f"like serial numbers. {table.choice('total', side.positions['total'])}"
        )
    if not {"total", "catch_weight"} & {*rows} and not table.source.denies("total"):
        for profile in [one for one in side.unused() if could_count(one) and (one.hints or one.is_skewed)][:1]:
            side.warn(
                f"the hauls are not raised to their catches, but the unused column {profile.name!r} behaves like one. "
                + table.choice("total", profile.position)
            )


def read_stratum_table(data: Any, shared: Mapping[str, Any]) -> DesignTable:
    """One row a stratum, or a stratum and year, with one of ``stratum_weight``, ``number`` and ``catch_weight``."""
    side = _open(data, "the stratum table", "strata:", STRATUM_COLUMNS, shared)
    side.require("stratum")
    kind = _one_of(side, ["stratum_weight", "number", "catch_weight"])
    rows = _rows(side, ["year", "stratum"]).assign(**{kind: side.numbers(kind, complete=True)})
    return _distinct(side, rows, "stratum") if kind == "stratum_weight" else _summed(side, rows, kind)


def read_landings(
    data: Any, factors: Sequence[str], shared: Mapping[str, Any], scope: str = "group-catch:", *, optional: bool = False
) -> DesignTable | None:
    """The catch by year and any of the `factors`, as ``level 0`` and so on, with ``number``, ``catch_weight`` or both.

    Rows that differ only in other columns are added up. Any ``cv`` is that of their sum, with independent errors.
    If they are `optional`, a table with none of the factors gives None.
    """
    if isinstance(data, Mapping | pd.Series):
        raise InputError(f"The groups' catch is a table with the columns {', '.join(factors)} and number or weight.")
    parts = {f"group {at}": re.escape(plain(name)) for at, name in enumerate(factors)}
    patterns = parts | {"group": "group", "number": CATCH_NUMBER, "catch_weight": CATCH_WEIGHT, "cv": "cv"}
    side = _open(data, "the groups' catch table", scope, patterns, shared, dict(zip(parts, factors, strict=True)))
    by = [part for part in parts if part in side]
    if optional and not (by or "group" in side):
        return None
    rows = _rows(side, ["year", *(by or ["group"])])
    if "group" in rows:
        split = [name.split("/", len(factors) - 1) for name in rows.pop("group")]
        side.refuse("group", np.array(list(map(len, split))) < len(factors), f"A group is named {'/'.join(factors)}.")
        rows[list(parts)] = split
    elif not by:
        raise InputError(
            f"{side.name} needs one or more of the columns {', '.join(factors)}. It has: {side.table.listing()}."
        )
    rows = rows.replace("", UNKNOWN).rename(columns=lambda name: name.replace("group", "level"))
    keys, kind = list(rows), _one_of(side, ["number", "catch_weight"])
    rows[kind] = side.numbers(kind, complete=True)
    if kind == "number" and "catch_weight" in side and not side.table.source.columns.get("number"):
        rows["catch_weight"] = side.numbers("catch_weight")
    if "cv" in side:
        cv = side.numbers("cv")
        side.refuse("cv", cv > MOST_CV, "A CV is a fraction, such as 0.1 for 10%.")
        rows["cv"] = (cv * rows[kind]) ** 2
    grouped = rows.groupby(keys, sort=False)
    rows = grouped.sum().where(grouped.count().eq(grouped.size(), axis=0)).reset_index()
    if "cv" in rows:
        rows["cv"] = np.sqrt(rows["cv"]) / rows[kind]
    unit = weight_unit_in(side.heading("catch_weight")) if "catch_weight" in rows else None
    return replace(_finished(side, rows), unit=unit)


def _open(
    data: Any,
    label: str,
    scope: str,
    patterns: Mapping[str, str],
    shared: Mapping[str, Any],
    titles: Mapping[str, str] | None = None,
) -> SideTable:
    source = data if isinstance(data, Source) else Source(data)
    columns, where = dict(shared.get("columns", {})), dict(shared.get("where", {}))
    source = replace(
        source,
        columns={**columns, **source.columns},
        where={**where, **source.where},
        species=shared.get("species") if source.species is None else source.species,
        missing=[*source.missing, *as_list(shared.get("missing", ()))],
        unused=[*source.unused, *as_list(shared.get("unused", ()))],
        year_start=source.year_start or shared.get("year_start"),
        scope=scope,
        shared=frozenset({*columns, *where} - {*source.columns, *source.where}),
    )
    return SideTable.open(source, label, {**_KEYS, **patterns}, seek_year=True, titles=titles)


def _rows(side: SideTable, names: list[str]) -> pd.DataFrame:
    rows, problems = {}, Problems()
    for name in filter(side.__contains__, names):
        with problems.noted():
            if name in ("haul", "stratum") or name.startswith("group"):
                rows[name] = np.asarray(read_names(side.table, side.use(name)), dtype=object)
            else:
                rows[name] = side.numbers(name, "year", complete=True) if name == "year" else side.numbers(name)
    problems.check()
    return pd.DataFrame(rows)


def _one_of(side: SideTable, kinds: list[str]) -> str:
    present = [kind for kind in kinds if kind in side]
    if not present:
        raise InputError(f"{side.name} needs a column named {' or '.join(kinds)}. It has: {side.table.listing()}.")
    source = side.table.source
    named = [kind for kind in present if source.columns.get(kind) and side.table.find(source.columns[kind]) is not None]
    if not named and len(present) > 1 and "stratum_weight" in present:
        headings = " or ".join(repr(side.heading(kind)) for kind in present)
        raise InputError(f"Which column of {side.name} weights the strata: {headings}? Say --column {present[1]}=NAME.")
    return (named or present)[0]


def _distinct(side: SideTable, rows: pd.DataFrame, what: str) -> DesignTable:
    repeats = rows.duplicated()
    key = [name for name in ("year", "stratum", "haul") if name in rows]
    for name in rows.columns.difference(key):
        clashes = rows.duplicated(key) & ~rows.duplicated([*key, name])
        if clashes.any():
            problem = f"An earlier row has another {name} for this {what}."
            otherwise = f"If this column is not the {name}, say {side.table.source.flag('column', f'{name}=none')}."
            side.refuse(name, clashes.to_numpy(), f"{problem} {_telling_apart(side, rows[key], what)} {otherwise}")
    return _finished(side, rows[~repeats])


def _telling_apart(side: SideTable, key: pd.DataFrame, what: str) -> str:
    """Advice for a name that is in several rows, by the column that does most to tell those rows apart."""
    labels = [one for one in side.unused() if len(one.codes) == len(key) and 1 < one.levels <= len(key) * 0.7]
    repeats = {one: key.assign(label=one.codes).duplicated().sum() for one in labels}
    best = min(labels, key=lambda one: (repeats[one], not one.hints & {"vessel"}, one.levels), default=None)
    if best is None or repeats[best] > key.duplicated().sum() / 2:
        return "If the table holds several species or years, choose with --species or add a year column."
    if best.position == side.positions.get("species"):
        return f"They differ in {best.name!r}: choose one with --species."
    names = flag("column", f"{what}={best.name},{side.table.title(side.positions[what])}")
    return f"They differ in {best.name!r}. If that is part of the {what}'s name, say {names}."


def _summed(side: SideTable, rows: pd.DataFrame, kind: str) -> DesignTable:
    return _finished(side, rows.groupby([name for name in rows if name != kind], as_index=False).sum())


def _finished(side: SideTable, rows: pd.DataFrame) -> DesignTable:
    source, find = side.table.source, side.table.find
    unnamed = tuple(role for role, name in source.columns.items() if name and find(name) is None)
    return DesignTable(
        side.name, rows, tuple(name for name in source.where if find(name) is None), unnamed, side.records()
    )
