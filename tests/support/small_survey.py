"""A survey small enough to work by hand."""

import io

import pandas as pd

import bayes_alk as alk


def table(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


AGES = "haul,length,age|1,15,1|2,25,2|3,25,2"


LENGTHS = "haul,length,n|1,15,10|2,15,5|2,25,5|3,25,20"


def read(ages=AGES, lengths=LENGTHS, **options):
    tables = {name: table(options.pop(name)) for name in ("hauls", "strata", "group_catch") if name in options}
    return alk.read_samples(table(ages), lengths and table(lengths), bins="10:30:10", ages=(1, 2), **tables, **options)
