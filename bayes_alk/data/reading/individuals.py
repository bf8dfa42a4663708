"""A table of fish as its owner wrote it, a row a fish, beside what was read from each row."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.data.columns.roles import find_layout
from bayes_alk.data.datras.tables import is_datras
from bayes_alk.data.files.containers import open_table
from bayes_alk.data.reading.shapes import read_records
from bayes_alk.data.tables.source import single_sources
from bayes_alk.data.vocabulary.names import MILLIMETRES, meaning
from bayes_alk.errors import FitWarning, InputError


def read_individuals(
    fish: Any, unit: str | None, options: Mapping[str, Any], most: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cells and the values, row for row, with lengths in `unit`. A row with a count is repeated that often."""
    sources = single_sources(fish, options)
    if len(sources) != 1:
        raise InputError(f"Give one table of fish, not {len(sources)}.")
    source = sources[0]
    table = open_table(source, "the table of fish")
    has_ages = source.columns.get("age", any(getattr(meaning(name), "role", "") == "age" for name in table.header))
    if is_datras(table) or (layout := find_layout(table, needs_ages=bool(has_ages))).across:
        raise InputError(f"{table.name} must be a long table, with a column of lengths and a row a fish or a count.")
    records = read_records(table, needs_ages=bool(has_ages), every_row=True)
    for warning in records.warnings:
        warnings.warn(warning, FitWarning, stacklevel=3)
    rows = records.rows
    if (rows["count"] % 1).any() or rows["count"].sum() > most:
        raise InputError(
            f"The counts of {table.name} must be whole fish, and at most {most:,} for so many imputations."
        )
    rows = rows.iloc[np.repeat(np.arange(len(rows)), rows["count"].to_numpy(np.int64))].reset_index(drop=True)
    if unit and records.unit:
        rows["length"] = (rows["length"] * MILLIMETRES[records.unit] / MILLIMETRES[unit]).round(9)
    if "year" not in rows and source.year is not None:
        rows["year"] = float(source.year)
    cells = table.cells.loc[rows["row"]].set_axis(table.header, axis="columns").reset_index(drop=True)
    if table.separator is not None:
        cells = cells.astype("string[pyarrow]")
    dropped = {*layout.candidates.get("count", []), *table.parts}
    return cells.iloc[:, [at not in dropped for at in range(len(table.header))]], rows
