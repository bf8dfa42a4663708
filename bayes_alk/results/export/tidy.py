"""A row for each year and age, and for each level of any group columns."""

from bayes_alk.messages import as_cell, as_cells
from bayes_alk.results.export.job import Job


def render(job: Job) -> str:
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
