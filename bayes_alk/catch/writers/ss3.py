"""Stock Synthesis 3.30 age rows: compositions with their input sample sizes, or conditional ages at length."""

import numpy as np
import pandas as pd

from bayes_alk.catch.writers.export import Job, lines, row
from bayes_alk.catch.writers.ss3_file import END, FIELDS, DataFile
from bayes_alk.catch.writers.ss3_rows import DEFAULTS, Rows
from bayes_alk.catch.writers.ss3_template import spliced


def render(job: Job) -> str:
    if job.options.template is not None:
        return spliced(job, DataFile.read(job.options.template))
    options, ages, edges = job.options, job.catch.ages, job.catch.fit.samples.edges[:-1]
    rows = Rows.of(job, np.column_stack([edges, edges]), two_sexes=options.two_sexes or options.sex == 3)
    fields = pd.Series(
        DEFAULTS | {name: value for name in DEFAULTS if (value := getattr(options, name, None)) is not None}
    )
    what = "Conditional age at length" if options.conditional else "Age compositions"
    lengths = [f"# Lbin method 3, for the population bins {row(edges)}"] if options.conditional else []
    return lines(
        f"# {job.heading(what)}",
        f"# For {len(ages)} age bins: {row(ages)}",
        *lengths,
        "#_year month fleet sex part ageerr Lbin_lo Lbin_hi Nsamp datavector(female-male)",
        *(text for year in rows.years for text in rows.texts(year, fields)),
        row([END, *np.zeros(len(FIELDS) - 1 + len(ages) * (1 + rows.two_sexes))]),
    )
