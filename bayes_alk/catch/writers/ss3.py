"""Stock Synthesis 3.30 age rows: compositions with their input sample sizes, or conditional ages at length."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.catch.export import Job, lines, row
from bayes_alk.catch.result import age_merger
from bayes_alk.catch.writers.ss3_file import END, FIELDS, DataFile
from bayes_alk.errors import InputError
from bayes_alk.text import named

DEFAULTS = {"month": 7, "sex": 0, "partition": 0, "ageing_error": 1}


def render(job: Job) -> str:
    if job.options.template is not None:
        return _spliced(job, DataFile.read(job.options.template))
    options, ages, edges = job.options, job.catch.ages, job.catch.fit.samples.edges[:-1]
    fields = pd.DataFrame(DEFAULTS | _given(job), job.catch.years)
    rows = _rows(job, fields, np.column_stack([edges, edges]))
    if gaps := set(job.catch.years) - set(job.values("proportion").index):
        job.remark(f"There is no estimate for {named('year', gaps)}, so no row.")
    what = "Conditional age at length" if options.conditional else "Age compositions"
    lengths = [f"# Lbin method 3, for the population bins {row(edges)}"] if options.conditional else []
    return lines(
        f"# {job.heading(what)}",
        f"# For {len(ages)} age bins: {row(ages)}",
        *lengths,
        "#_year month fleet sex part ageerr Lbin_lo Lbin_hi Nsamp datavector(female-male)",
        *rows,
        row([END, *np.zeros(len(FIELDS) - 1 + len(ages) * (1 + options.two_sexes))]),
    )


def _given(job: Job) -> dict[str, float]:
    return {name: value for name in DEFAULTS if (value := getattr(job.options, name)) is not None}


def _rows(job: Job, fields: pd.DataFrame, bounds: Floats) -> list[str]:
    """`fields` are by year, and `bounds` are Lbin_lo and Lbin_hi for each of the fit's bins."""
    options = job.options
    if options.sex == 2 and not options.two_sexes:
        raise InputError("Males need a model of two sexes (--two-sexes).")

    def text(year: int, low: float, high: float, size: float, values: Floats) -> str:
        own, empty = fields.loc[year], np.zeros(len(values) * options.two_sexes)
        halves = [*empty, *values] if own["sex"] == 2 else [*values, *empty]
        return row(
            [year, own["month"], options.fleet, *own[["sex", "partition", "ageing_error"]], low, high, size, *halves]
        )

    if not options.conditional:
        if job.catch.fit.settings.ageing_error:
            job.remark("These are true ages, with the ageing error taken out. Give them a definition with no error.")
        sizes = job.sample_sizes().round(1).clip(lower=0.1)
        return [
            text(year, -1, -1, sizes[year], values.to_numpy()) for year, values in job.values("proportion").iterrows()
        ]
    samples, years = job.catch.fit.samples, job.catch.years
    aged = samples.aged[samples.years.searchsorted(years) * samples.has_years].swapaxes(1, 2)
    aged = aged @ age_merger(samples.ages, job.catch.ages)
    if not aged.any():
        raise InputError("No fish was aged in those years, so there are no conditional rows.")
    return [
        text(years[year], *bounds[length], aged[year, length].sum(), aged[year, length])  # type: ignore[call-arg]
        for year, length in zip(*np.nonzero(aged.any(2)), strict=True)
    ]


def _spliced(job: Job, file: DataFile) -> str:
    options, template = job.options, file.template
    if options.fleet > file.fleets:
        raise InputError(f"{template.name} has {file.fleets} fleet(s), so there is no fleet {options.fleet}.")
    if (options.ageing_error or 0) > file.error_definitions:
        raise InputError(f"{template.name} has only {file.error_definitions} ageing-error definition(s).")
    job = replace(job, options=replace(options, two_sexes=file.two_sexes))
    job = job.for_template(file.ages, file.first_year, file.last_year)
    old = pd.DataFrame([[token.value for token in tokens[: len(FIELDS)]] for tokens in file.rows], columns=FIELDS)
    own = old[old["fleet"] == options.fleet]
    for name in ("partition", "sex"):
        if getattr(options, name):
            own = own[own[name] == getattr(options, name)]
    own = own if options.partition != 0 else own[own["partition"] == 0]
    samples, years = job.catch.fit.samples, job.catch.years
    if options.conditional and samples.has_years:
        years = np.setdiff1d(years, samples.gap_years)
    # Both kinds of row go, since either would count the same aged fish again.
    replaced = own[own["year"].isin(years)]
    for name in ("partition", "month"):
        if (replaced.groupby("year")[name].nunique() > 1).any():
            if getattr(options, name) is None:
                raise InputError(f"Fleet {options.fleet} has rows of more than one {name}. Choose one with --{name}.")
            replaced = replaced[replaced[name] == getattr(options, name)]
    usual = DEFAULTS | {name: own[name].mode()[0] for name in DEFAULTS if len(own)}
    fields = replaced.groupby("year")[list(DEFAULTS)].first().reindex(job.catch.years).fillna(usual)
    fields = fields.assign(**{"sex": 0} | _given(job))
    if (replaced["sex"] > 0).any() and not options.sex and file.two_sexes:
        job.remark("Rows by sex are replaced by rows for both sexes together. For one sex, give --sex.")
    if (replaced["high"] > 0).any() and not options.conditional:
        job.remark(
            "Conditional age-at-length rows are replaced by compositions. To keep that form, give --conditional."
        )

    rows = _rows(job, fields, _bounds(samples.edges, file) if options.conditional else np.zeros(0))
    for at in replaced.index:
        template.remove_lines(file.rows[at])
    template.insert_before(file.rows[replaced.index[0]][0] if len(replaced) else file.end, rows)
    return template.edited()


def _bounds(edges: Floats, file: DataFile) -> Floats:
    """The first and last of the template's bins inside each of the fit's. The end bins gather what lies beyond."""
    matches = np.isclose(edges[1:-1, None], file.lengths)
    if not matches[:, 1:].any(1).all():
        raise InputError(
            f"The fit has a bin edge at {edges[1:-1][~matches[:, 1:].any(1)][0]:g}, where {file.template.name} has "
            f"none. Fit with --bins that are among its length bins: {row(file.lengths)}."
        )
    starts = matches.argmax(1)
    bounds = np.column_stack([np.append(0, starts), np.append(starts, len(file.lengths)) - 1])
    return file.lengths[bounds] if file.method == 3 else bounds + 1.0
