"""Lowestoft files, as SAM and FLCore read them: cn.dat with the log-scale covariance, and cw.dat."""

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.catch.export import Job, lines, number, row
from bayes_alk.text import named

MISSING = -1
# SAM takes logs, so a share that is zero in all but name would be an extreme observation.
LEAST_SHARE = 1e-6


def render(job: Job) -> str:
    numbers, years = job.values("number"), job.calendar
    rare = (job.values("proportion") < LEAST_SHARE) & (numbers > 0)
    if rare.any(axis=None):
        job.remark(f"Ages with under {LEAST_SHARE:g} of a year's catch are written as 0, which SAM takes as missing.")
    if gaps := set(years) - set(numbers.index):
        job.remark(f"There is no estimate for {named('year', gaps)}: written as -1, which SAM takes as missing.")
    numbers = numbers.mask(rare, 0).reindex(years, fill_value=MISSING)
    units = "" if job.options.scale == 1 else f" / {job.options.scale:g}"
    text = _matrix(job.heading(f"Catch numbers at age{units}"), "1 2", numbers)
    return text if job.options.each_draw else text + _covariance(job, numbers)


def render_weights(job: Job) -> str:
    weights = job.values("mean_weight").reindex(job.calendar)
    if weights.isna().any(axis=None):
        job.remark("Where there are no fish to give a mean weight, that age's mean over the other years is written.")
    weights = weights.fillna(weights.mean().interpolate(limit_direction="both"))
    units = f" ({job.catch.weight_unit})" if job.catch.weight_unit else ""
    return _matrix(job.heading(f"Catch mean weight at age{units}"), "1 3", weights)


def _matrix(title: str, codes: str, table: pd.DataFrame) -> str:
    ranges = [row(axis[[0, -1]]) for axis in table.axes]
    return lines(title, codes, *ranges, "1", *map(row, table.to_numpy()))


def _covariance(job: Job, numbers: pd.DataFrame) -> str:
    if job.catch.fit.is_point_estimate:
        job.remark("A point estimate has no covariance, so the file holds the numbers alone.")
        return ""
    totals = job.catch.totals.loc[job.catch.years]
    if (totals["number"].notna() & (totals["cv"] == 0)).any():
        job.remark(
            "The total numbers have no CV, so the covariance tells SAM that they are all but exact. Give --cv unless "
            "they are."
        )
    matrices = job.catch.covariance(log=True).reindex(year=numbers.index.to_numpy()).to_numpy()
    terms = [_r_matrix(matrix, seen) for matrix, seen in zip(matrices, numbers.to_numpy() > 0, strict=True)]
    body = [f"#' {term}," for term in terms[:-1]] + [f"#' {terms[-1]}"]
    return lines("# Log-scale covariance by year. Set conf$fixVarToWeight to 1.", "#' @cov", "#' list(", *body, "#' )")


def _r_matrix(matrix: Floats, seen: np.ndarray) -> str:
    # SAM drops a year's correlations if any is NA. Missing cells get an identity block, which it never uses.
    matrix = np.where(np.outer(seen, seen), matrix, np.eye(len(seen)))
    return f"matrix(c({', '.join(map(number, matrix.ravel()))}), {len(seen)}, {len(seen)})"
