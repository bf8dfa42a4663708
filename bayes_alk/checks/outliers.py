"""Aged fish whose length is far from the usual for their age."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.samples.samples import Samples
from bayes_alk.growth.smooth import smooth_growth
from bayes_alk.text import fish

# In SDs of length at age. A normal fish is this far out once in 16,000.
LIMIT = 4.0
# Real lengths at age have long tails. A fish within this many SDs is part of one, unless a gap of an SD sets it apart.
LONGEST_TAIL = 8.0
MOST_NAMED = 5


def find_outliers(samples: Samples) -> pd.DataFrame:
    """A row for each ``year, age, length`` (the bin's lower edge) with its ``count`` and its ``distance`` in SDs."""
    candidates = _without_younger(samples)
    distance = _distances(candidates.sum(0), samples.edges)
    k, i, j = np.nonzero((candidates > 0) & _outlying(distance, candidates.any(0)))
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
    where = f"over {LIMIT:g} SD from the mean length of their age, apart from the rest"
    return f"{count} aged fish lie {where}: {', '.join(pairs)}{more}."


def _without_younger(samples: Samples) -> Floats:
    aged = samples.aged.copy()
    aged[:, 0] = np.maximum(aged[:, 0] - samples.younger, 0)
    return aged


def _distances(aged: Floats, edges: Floats) -> Floats:
    """From each age's mean to the nearer edge of each bin. Outliers widen the SD, so it is refitted without them.

    The fish are taken as they were aged. Sampling by length fills the tails, which raised SDs would not allow for.
    """
    distance = np.zeros(aged.shape)
    for _ in range(4 if aged.any() else 0):
        kept = aged * (np.abs(distance) <= 3)
        smooth = smooth_growth(kept, kept.sum(1), edges)
        mean = smooth.mean[:, None]
        distance = (np.clip(mean, edges[:-1], edges[1:]) - mean) / smooth.sd[:, None]
    # The plus group holds fish of any greater age, and so of any greater length.
    distance[-1] = np.minimum(distance[-1], 0)
    return distance


def _outlying(distance: Floats, has_fish: Flags) -> Flags:
    """By (age, length): beyond `LIMIT`, and not reached from there by steps of at most an SD between fish."""
    outlying = np.zeros(distance.shape, dtype=bool)
    for age, side in product(range(len(distance)), (1, -1)):
        far = side * distance[age]
        reached = far[has_fish[age] & (far <= LIMIT)].max(initial=0)
        for step in np.sort(far[has_fish[age] & (far > LIMIT) & (far <= LONGEST_TAIL)]):
            reached = step if step - reached <= 1 else reached
        outlying[age] |= far > max(reached, LIMIT)
    return outlying
