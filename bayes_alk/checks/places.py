"""Whether the age of a fish of a given length depends on where it was caught."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_alk.data.samples.samples import Samples
from bayes_alk.data.tables.positions import in_space

NEIGHBOURS, FEWEST_HAULS, SHUFFLES = 5, 15, 200
# Neighbouring hauls must agree by this much, and by this many SDs more than shuffled ones do.
LEAST_CORRELATION, LEAST_SCORE = 0.2, 3.0


def place_matters(samples: Samples) -> bool:
    """A permutation test of whether hauls whose fish are old for their length lie near others that are."""
    if "haul_lat" not in samples.counts or not samples.aged.any():
        return False
    fish = samples.aged_by_haul().assign(haul=samples.counts["aged_haul"].to_numpy())
    bins = (
        fish.assign(total=fish["age"] * fish["count"]).groupby(["year", "length"])[["total", "count"]].transform("sum")
    )
    fish["excess"] = fish["count"] * (fish["age"] - bins["total"] / bins["count"])
    hauls = fish.groupby("haul").agg({"year": "first", "excess": "sum", "count": "sum"})
    hauls = hauls.join(pd.DataFrame({name: samples.counts[f"haul_{name}"] for name in ("lat", "lon")})).dropna()
    rng, agreement, square = np.random.default_rng(0), np.zeros(SHUFFLES + 1), 0.0
    for _, year in hauls.groupby("year"):
        if len(year) >= FEWEST_HAULS:
            points, excess = (
                in_space(*year[["lat", "lon"]].to_numpy().T),
                (year["excess"] / year["count"] ** 0.5).to_numpy(),
            )
            near = KDTree(points).query(points, NEIGHBOURS + 1)[1]
            shuffled = np.vstack([excess, rng.permuted(np.tile(excess, (SHUFFLES, 1)), axis=1)]) - excess.mean()
            others = near != np.arange(len(year))[:, None]
            agreement += (shuffled * (shuffled[:, near] * others).sum(2) / others.sum(1)).sum(1)
            square += (shuffled[0] ** 2).sum()
    return bool(
        agreement[0] > max(LEAST_CORRELATION * square, agreement[1:].mean() + LEAST_SCORE * agreement[1:].std())
    )
