"""Fits side by side."""

import pandas as pd

from bayes_alk.errors import InputError
from bayes_alk.results.estimates import Estimates
from bayes_alk.text import named


def compare(*fits: Estimates, interval: float = 0.95, **labelled: Estimates) -> pd.DataFrame:
    """A row for each year and age, and for each fit the columns ``proportion, sd, lower, upper``.

    Fits are labelled by model and method, or by keyword: ``compare(old=first, new=second)``. The years may differ;
    the ages may not, since plus groups at different ages are different things.
    """
    if not all(isinstance(fit, Estimates) for fit in (*fits, *labelled.values())) or not (fits or labelled):
        raise InputError("compare takes one or more fits, as `fit` and `load` return them.")
    by_label: dict[str, Estimates] = {}
    for position, fit in enumerate(fits, start=1):
        by_label[f"{fit.label} ({position})" if fit.label in by_label | labelled else fit.label] = fit
    by_label |= labelled
    ages = {label: named("age", fit.posterior["age"].to_numpy()) for label, fit in by_label.items()}
    if len(set(ages.values())) > 1:
        found = "; ".join(f"{label} has {span}" for label, span in ages.items())
        raise InputError(f"These fits have different ages ({found}). Fit them with the same ages.")
    tables = {label: fit.summary(interval).set_index(["year", "age"]) for label, fit in by_label.items()}
    return pd.concat(tables, axis="columns", names=["fit", None]).sort_index()
