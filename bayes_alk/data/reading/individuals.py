"""A table of fish as its owner wrote it, a row a fish, beside what was read from each row."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_alk.data.columns.roles import find_layout
from bayes_alk.data.datras.tables import is_datras
from bayes_alk.data.files.containers import open_table
from bayes_alk.data.reading.shapes import read_records
from bayes_alk.data.tables.source import single_sources
from bayes_alk.data.vocabulary.names import MILLIMETRES, meaning
from bayes_alk.errors import FitWarning, InputError


def read_individuals(
    fish: Any, unit: str | None, options: Mapping[str, Any], groups: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells by row number, less any counts, and the values with lengths in `unit`. The columns named `groups` give
    the groups if the table has them all and the `options` name no others."""
    sources = single_sources(fish, options)
    if len(sources) != 1:
        raise InputError(f"Give one table of fish, not {len(sources)}.")
    source = sources[0]
    table = open_table(source, "the table of fish")
    if source.group is None and groups and all(table.find(name) is not None for name in groups):
        table = replace(table, source=replace(table.source, group=groups))
    has_ages = source.columns.get("age", any(getattr(meaning(name), "role", "") == "age" for name in table.header))
    if is_datras(table) or (layout := find_layout(table, needs_ages=bool(has_ages))).across:
        raise InputError(f"{table.name} must be a long table, with a column of lengths and a row a fish or a count.")
    records = read_records(table, needs_ages=bool(has_ages), every_row=True)
    for warning in records.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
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
