"""The long table that FLCore's ``as.FLQuant`` takes, with draws as iterations."""

import numpy as np
import pandas as pd

from bayes_alk.results.export.job import Job

ITERATIONS = 1000


def render(job: Job) -> str:
    is_number = job.catch.quantity == "number"
    scale = job.options.scale if is_number else 1
    return _table(job, job.catch.quantity, scale, f"{scale:g}" if is_number else None)


def render_weights(job: Job) -> str:
    return _table(job, "mean_weight", 1, job.catch.weight_unit)


def _table(job: Job, name: str, scale: float, units: str | None) -> str:
    catch = job.catch.thinned(job.options.draws or ITERATIONS)
    # FLQuant needs its years unbroken. Iterations do not restart by chain, since it sums rows that repeat.
    years = np.arange(catch.years[0], catch.years[-1] + 1)
    values = catch.draws[name].reindex(year=years).to_numpy()[0] / scale
    cells = pd.MultiIndex.from_product([range(1, len(values) + 1), years, catch.ages], names=["iter", "year", "age"])
    table = pd.DataFrame({"data": values.ravel(), "unit": "unique", "season": "all", "area": "unique"}, cells)
    table = table.reset_index()[["age", "year", "unit", "season", "area", "iter", "data"]]
    table = table.assign(units=units) if units else table
    return str(table.to_csv(index=False, float_format="%.8g", na_rep="NA", lineterminator="\n"))
