"""Long tables: a row for each year, age and level, and FLCore's ``as.FLQuant`` table with draws as iterations."""

import re

import numpy as np
import pandas as pd

from bayes_alk.data.io.vocabulary import plain
from bayes_alk.messages import as_cell, as_cells
from bayes_alk.results.export.fleets import Part, parts_of
from bayes_alk.results.export.job import Job

ITERATIONS = 1000
AREA = "area|region|zone|division|port|lake|river"


def render_summary(job: Job) -> str:
    table = as_cells(job.catch.summary(job.options.interval, job.options.by))
    if job.options.each_draw:
        table = table.drop(columns=[name for name in table if name.endswith(("sd", "lower", "upper", "sample_size"))])
    if not job.catch.fit.converged:
        table["converged"] = False
    if job.catch.groups:
        table["group"] = as_cell(", ".join(job.catch.groups))
    if job.options.title:
        table["title"] = as_cell(job.options.title)
    return str(table.to_csv(index=False, float_format="%.10g", lineterminator="\n"))


def render(job: Job) -> str:
    is_number = job.catch.quantity == "number"
    scale = job.options.scale if is_number else 1
    return _table(job, job.catch.quantity, scale, f"{scale:g}" if is_number else None)


def render_weights(job: Job) -> str:
    return _table(job, "mean_weight", 1, job.catch.weight_unit)


def _table(job: Job, name: str, scale: float, units: str | None) -> str:
    whole, tables = job.catch.thinned(job.options.draws or ITERATIONS), []
    # FLQuant needs its years unbroken. Iterations do not restart by chain, since it sums rows that repeat.
    years = np.arange(whole.years[0], whole.years[-1] + 1)
    for part in parts_of(whole, job.options.by):
        catch = whole.of_group(part.groups) if part.levels else whole
        values = catch.draws[name].reindex(year=years).to_numpy()[0] / scale
        cells = pd.MultiIndex.from_product(
            [range(1, len(values) + 1), years, catch.ages], names=["iter", "year", "age"]
        )
        tables.append(pd.DataFrame({"data": values.ravel(), **_dims_of(part)}, cells).reset_index())
    table = pd.concat(tables)[["age", "year", "unit", "season", "area", "iter", "data"]]
    table = table.assign(units=units) if units else table
    return str(table.to_csv(index=False, float_format="%.8g", na_rep="NA", lineterminator="\n"))


def _dims_of(part: Part) -> dict[str, str]:
    """A quarter is FLR's season, a column that names a place is its area, and any others make up its unit."""
    levels: dict[str, list[str]] = {"unit": [], "season": [], "area": []}
    for name, level in part.levels.items():
        is_season = name == part.quarter or re.search("season|month", plain(name))
        levels["season" if is_season else "area" if re.search(AREA, plain(name)) else "unit"].append(level)
    return {dim: as_cell("/".join(own)) or ("all" if dim == "season" else "unique") for dim, own in levels.items()}
