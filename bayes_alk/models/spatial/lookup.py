"""The spatial model's key for any fish, by its haul or its position."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from scipy.special import softmax

from bayes_alk.arrays import Flags, Floats, shares
from bayes_alk.data.samples.samples import Samples
from bayes_alk.data.tables.labels import folded
from bayes_alk.data.tables.positions import in_space
from bayes_alk.models.spatial.sites import haul_points
from bayes_alk.models.spatial.totals import HaulTotals

# A place is remote if it lies this share of the survey's width from every haul.
REMOTE = 0.15


def keys_at(totals: HaulTotals, draws: xr.Dataset, fish: pd.DataFrame) -> tuple[Floats, Flags]:
    """P(i|j) by (chain, draw, fish, age), and which of the `fish` have a haul in the samples or a position."""
    sites = fish.reindex(columns=["year", "haul", "lat", "lon"]).astype({"haul": object}).fillna({"haul": ""})
    site, sites = sites.groupby(list(sites), dropna=False, sort=False).ngroup().to_numpy(), sites.drop_duplicates()
    names = totals.samples.counts["haul_name"].to_numpy()
    known = {
        (year, folded(name)): at for at, (year, name) in enumerate(zip(totals.year_of_haul, names, strict=True)) if name
    }
    haul = np.array(
        [
            known.get((year, folded(name)), -1 - at)
            for at, (year, name) in enumerate(zip(sites["year"], sites["haul"], strict=True))
        ]
    )
    points, of_haul = _points(sites), haul_points(totals.samples)[np.maximum(haul, 0)]
    points = np.where((haul >= 0)[:, None] & np.isfinite(of_haul), of_haul, points)

    own = totals.flat(draws)
    odds = softmax(totals.sites.tilt(own, totals.sites.basis(points), sites["year"].to_numpy(), haul), 2)
    chances = shares(_at_lengths(totals.keys(own)[0], totals.samples, fish) * (odds[:, site] + 1e-100)) @ totals.merge
    return chances.reshape(*draws["key_seed"].shape, *chances.shape[1:]), ((haul >= 0) | np.isfinite(points[:, 0]))[
        site
    ]


def _at_lengths(key: Floats, samples: Samples, fish: pd.DataFrame) -> Floats:
    """The key is smooth, so a fish that is long for its bin takes some of the next one's. By (draw, fish, class)."""
    bins, edges = fish["bin"].to_numpy(), samples.edges
    step = (
        np.interp(fish["length"].to_numpy(float), edges, np.arange(len(edges)))
        - bins
        - float(samples.counts["place_in_bin"])
    )
    beside, part = np.clip(bins + np.sign(step).astype(int), 0, len(edges) - 2), np.abs(step)[:, None]
    own, other = (key.swapaxes(2, 3)[:, fish["year"], at] for at in (bins, beside))
    return np.asarray(own ** (1 - part) * other**part)


def count_remote(samples: Samples, fish: pd.DataFrame) -> int:
    hauls, points = (values[np.isfinite(values[:, 0])] for values in (haul_points(samples), _points(fish)))
    return int((KDTree(hauls).query(points)[0] > REMOTE * np.linalg.norm(np.ptp(hauls, axis=0))).sum())


def _points(fish: pd.DataFrame) -> Floats:
    return in_space(*fish.reindex(columns=["lat", "lon"]).to_numpy(float).T)
