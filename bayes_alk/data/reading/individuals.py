"""A table of fish as its owner wrote it, a row a fish, beside what was read from each row."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_alk.data.io.containers import open_table, with_sheet_column
from bayes_alk.data.io.labels import with_joined_columns
from bayes_alk.data.io.source import Source, by_scope, single_sources
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.vocabulary import MILLIMETRES, meaning
from bayes_alk.data.reading.datras import is_datras
from bayes_alk.data.reading.roles import find_layout
from bayes_alk.data.reading.rows import read_records
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.messages import warn_of

# These say what a table's columns and values mean, and so hold for any table. The others describe one file.
_MEANINGS = ("columns", "missing", "unused", "where", "species", "age_notation", "year_start")


def read_individuals(
    fish: Any, samples: Samples, options: Mapping[str, Any], *, by_group: bool
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells by row number, less any counts, and the values with lengths in the unit of the `samples`."""
    table, unit = _opened_like(fish, samples, by_scope(options)[""]), samples.unit
    groups = list(samples.factors.names) * by_group
    if table.source.group is None and groups:
        grouped = with_sheet_column(replace(table, source=replace(table.source, group=groups)))
        table = grouped if all(grouped.find(name) is not None for name in groups) else table
    source = table.source
    has_ages = any(getattr(meaning(name), "role", "") == "age" for name in table.headings) and not source.denies("age")
    has_ages |= (name := source.columns.get("age")) is not None and table.find(name) is not None
    if is_datras(table) or (layout := find_layout(table, needs_ages=has_ages)).across:
        raise InputError(f"{table.name} must be a long table, with a column of lengths and a row a fish or a count.")
    records = read_records(table, needs_ages=has_ages, every_row=True)
    warn_of(records.warnings, 3)
    rows = records.rows.reset_index(drop=True)
    if unit and records.unit:
        rows["length"] = (rows["length"] * MILLIMETRES[records.unit] / MILLIMETRES[unit]).round(9)
    if "year" not in rows and source.year is not None:
        rows["year"] = float(source.year)
    cells = table.cells.set_axis(table.header, axis="columns")
    if table.separator is not None:
        cells = cells.astype("string[pyarrow]")
    dropped = {*layout.candidates.get("count", []), *table.parts}
    return cells.iloc[:, [at not in dropped for at in range(len(table.header))]], rows


def _opened_like(fish: Any, samples: Samples, options: Mapping[str, Any]) -> Table:
    """Under the `options`, those of the samples' table that is most like this one: all of them if it is the same."""

    def source_with(earlier: Mapping[str, Any]) -> Source:
        merged = {**earlier, **options, "columns": {**earlier.get("columns", {}), **options.get("columns", {})}}
        merged |= {name: [*earlier.get(name, ()), *options.get(name, ())] for name in ("missing", "unused")}
        sources = single_sources(
            fish, {name: value for name, value in merged.items() if name != "group" or name in options}
        )
        if len(sources) != 1:
            raise InputError(f"Give one table of fish, not {len(sources)}.")
        return sources[0]

    readings, given = _readings(samples), source_with({})
    name = None if isinstance(given.data, pd.DataFrame) else Path(given.data).name
    same = [own for title, own in readings.items() if name and (title == name or title.startswith(f"{name} ("))]
    same = [own for own in same if given.sheet is None or own.get("sheet") == given.sheet] or same
    named = {role: title for own in readings.values() for role, title in own.get("columns", {}).items() if title}
    table = open_table(source_with(same[0] if same else {"columns": named}), "the table of fish")
    if not same and readings:
        header = {table.title(at) for at in range(len(table.header)) if at not in table.parts}
        columns = {title: {*samples.columns["column"][samples.columns["source"] == title]} for title in readings}
        rows = samples.accounting.groupby("source")["rows"].sum()
        best = max(
            readings,
            key=lambda title: (
                len(columns[title] & header) / len(columns[title] | header),
                rows[title] == len(table.cells),
            ),
        )
        kept = [
            *_MEANINGS,
            *(
                ["unit", "convert_length", "upper_bounds", "decimal"]
                if columns[best] <= header or header <= columns[best]
                else []
            ),
        ]
        kept += ["year"] if columns[best] == header and rows[best] == len(table.cells) else []
        source = source_with({option: value for option, value in readings[best].items() if option in kept})
        table = with_joined_columns(replace(table, source=source))
    # An option that the user gives now must suit this table.
    return replace(
        table,
        source=replace(
            table.source, shared=table.source.shared - {*options.get("columns", ()), *options.get("where", ())}
        ),
    )


def _readings(samples: Samples) -> dict[str, dict[str, Any]]:
    """Each table's options. Samples that were saved without them still tell which column had which role."""
    if samples.readings:
        return {reading["table"]: reading["options"] for reading in samples.readings}
    used = samples.columns[samples.columns["role"].isin(["length", "age", "year", "month", "count"])]
    used = used.drop_duplicates(["source", "role"], keep=False)
    return {
        str(title): {"columns": dict(zip(own["role"], own["column"], strict=True))}
        for title, own in used.groupby("source")
    }
