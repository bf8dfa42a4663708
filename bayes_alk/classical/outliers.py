"""Aged fish whose length is far from the usual for their age."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.classical.counts import Counts
from bayes_alk.classical.smooth import smooth_growth
from bayes_alk.data.samples import Samples
from bayes_alk.text import fish

# In SDs of length at age. A normal fish is this far out once in 16,000.
LIMIT = 4.0
MOST_NAMED = 5


def find_outliers(samples: Samples) -> pd.DataFrame:
    """A row for each ``year, age, length`` (the bin's lower edge) with its ``count`` and its ``distance`` in SDs."""
    distance = _distances(samples)
    candidates = _without_younger(samples)
    k, i, j = np.nonzero((candidates > 0) & (np.abs(distance) > LIMIT))
    columns = {"year": samples.years[k], "age": samples.ages[i], "length": samples.edges[j]}
    table = pd.DataFrame({**columns, "count": candidates[k, i, j], "distance": distance[i, j]})
    return table.sort_values("distance", key=np.abs, ascending=False, kind="stable", ignore_index=True)


def drop_outliers(samples: Samples) -> Samples:
    """The samples without the ages of `find_outliers`. Those fish stay in the length sample."""
    outliers = find_outliers(samples)
    if outliers.empty:
        return replace(samples, notes=(*samples.notes, "No outlying age was found to drop."))
    aged = samples.counts["aged"].copy()
    for row in outliers.to_dict("records"):
        aged.loc[row["year"], row["age"], row["length"]] -= row["count"]
    note = f"{name_outliers(samples, outliers)} Their ages were dropped, as asked."
    return replace(samples.with_aged(aged.to_numpy()), notes=(*samples.notes, note))


def name_outliers(samples: Samples, outliers: pd.DataFrame) -> str:
    pairs = [
        f"age {row.age} at length {row.length:g}" + (f" in {row.year}" if samples.has_years else "")
        for row in outliers.head(MOST_NAMED).itertuples()
    ]
    more = ", and others that `bayes-alk check` lists" if len(outliers) > MOST_NAMED else ""
    count = fish(outliers["count"].sum())
    return f"{count} aged fish lie over {LIMIT:g} SD from the mean length of their age: {', '.join(pairs)}{more}."


def _without_younger(samples: Samples) -> Floats:
    aged = samples.aged.copy()
    aged[:, 0] = np.maximum(aged[:, 0] - samples.younger, 0)
    return aged


def _distances(samples: Samples) -> Floats:
    """From each age's mean to the nearer edge of each bin. Outliers widen the SD, so it is refitted without them."""
    aged, edges = _without_younger(samples), samples.edges
    distance = np.zeros(aged.shape[1:])
    for _ in range(4 if aged.any() else 0):
        kept = Counts(aged * (np.abs(distance) <= 3), samples.length_sample, samples.age_only)
        smooth = smooth_growth(kept.raised().sum(0), kept.pooled.sum(1), edges)
        mean = smooth.mean[:, None]
        distance = (np.clip(mean, edges[:-1], edges[1:]) - mean) / smooth.sd[:, None]
    # The plus group holds fish of any greater age, and so of any greater length.
    distance[-1] = np.minimum(distance[-1], 0)
    return distance
