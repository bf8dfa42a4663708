"""The spatial model, and its key for any fish. `model.py` is its card, and `totals.py` adds up the hauls."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree
from scipy.special import softmax

from bayes_alk.arrays import Flags, Floats, interval_ends, shares
from bayes_alk.data.io.labels import folded
from bayes_alk.data.io.values import in_space
from bayes_alk.data.samples import Samples
from bayes_alk.models.cohort import MIXTURE, Cohort
from bayes_alk.models.cohort.keys import in_pieces
from bayes_alk.models.outputs import Outputs, require_saved_composition, thin
from bayes_alk.models.spatial.sites import placed_hauls
from bayes_alk.models.spatial.totals import HaulTotals

# A place is remote if it lies this share of the survey's width from every haul.
REMOTE = 0.15

HAUL_DRAWS = 800


@dataclass(frozen=True)
class KeysByPlace(Outputs):
    """A key for each haul, made again from each draw's seed."""

    _totals: list[HaulTotals] = field(default_factory=list, init=False, repr=False, compare=False)
    name = "places"
    derives_mean_length = True
    needs = ("class_composition", "place_effect", "haul_effect")
    reads = ("length", "haul", "lat", "lon")
    has_hauls = True

    def totals(self, draws: xr.Dataset) -> HaulTotals:
        """It is the same for any draws of one fit, and its basis is slow to make."""
        if not self._totals:
            self._totals.append(HaulTotals.of(self.samples, draws))
        return self._totals[0]

    def joint(self, draws: xr.Dataset) -> Floats:
        totals = self.totals(draws)
        joint = np.concatenate([totals.joint(piece) for piece in in_pieces(totals.flat(draws), totals.cells)])
        joint = joint.reshape(*draws["key_seed"].shape, *self.samples.aged.shape)
        require_saved_composition(joint.sum(-1), draws)
        return joint

    def at_length(self, draws: xr.Dataset, fish: pd.DataFrame) -> Floats:
        """A fish with no position, and of no haul in the samples, takes its year's key."""
        chances, placed = _keys_at(self.totals(draws), draws, fish)
        if not placed.all():
            chances[:, :, ~placed] = super().at_length(draws, fish[~placed])
        return chances

    def warnings_of(self, fish: pd.DataFrame) -> list[str]:
        remote = _count_remote(self.samples, fish)
        return [f"{remote:,} fish lie far outside the hauls' area, where the key is a guess."] if remote else []

    def haul_table(self, draws: xr.Dataset, interval: float) -> pd.DataFrame:
        totals = self.totals(draws)
        pieces, hauls = in_pieces(totals.flat(thin(draws, HAUL_DRAWS)), totals.cells), totals.hauls
        numbers = np.concatenate([totals.by_haul(piece).astype(np.float32) for piece in pieces])
        lower, upper = np.quantile(numbers, interval_ends(interval), axis=0)
        figures = {"number": numbers.mean(0, dtype=float), "sd": numbers.std(0, ddof=1), "lower": lower, "upper": upper}
        # A haul with a catch and no lengths is no zero.
        is_known = (hauls.factor > 0) | ((hauls.number == 0) & (hauls.size > 0))
        haul, age = np.nonzero(np.outer(hauls.named, np.ones(len(hauls.ages))))
        table = pd.DataFrame({"year": hauls.year, "haul": hauls.name, "lat": hauls.lat, "lon": hauls.lon}).iloc[haul]
        cells = {
            name: np.where(is_known[haul], values[haul, age], np.nan).astype(float) for name, values in figures.items()
        }
        return table.assign(age=hauls.ages[age], **cells).reset_index(drop=True)


class Spatial(Cohort):
    """The cohort model with a key for each haul, which varies smoothly with place."""

    description = (
        "a hierarchical age-length key for each haul, which varies with place as a Gaussian process about a mixture of "
        f"lengths at age {MIXTURE}"
    )
    forms = (KeysByPlace,)

    def outputs(self, samples: Samples, format_version: int | None = None) -> Outputs:
        """See `Definition.outputs`."""
        return KeysByPlace(samples)


def _keys_at(totals: HaulTotals, draws: xr.Dataset, fish: pd.DataFrame) -> tuple[Floats, Flags]:
    """P(i|j) by (chain, draw, fish, age), and which of the `fish` have a haul in the samples or a position."""
    sites = fish.reindex(columns=["year", "haul", "lat", "lon"]).astype({"haul": object}).fillna({"haul": ""})
    site, sites = sites.groupby(list(sites), dropna=False, sort=False).ngroup().to_numpy(), sites.drop_duplicates()
    hauls = totals.hauls
    known = {
        (year, folded(name)): at
        for at, (year, name) in enumerate(zip(hauls.year_index, hauls.name, strict=True))
        if name
    }
    haul = np.array(
        [
            known.get((year, folded(name)), -1 - at)
            for at, (year, name) in enumerate(zip(sites["year"], sites["haul"], strict=True))
        ]
    )
    points, of_haul = _points(sites), hauls.points[np.maximum(haul, 0)]
    points = np.where((haul >= 0)[:, None] & np.isfinite(of_haul), of_haul, points)

    own = totals.flat(draws)
    basis, streams = totals.sites.basis(points), totals.strata.streams(own, 5)
    odds = softmax(totals.sites.tilt(own, basis, sites["year"].to_numpy(), haul, streams), 2)
    chances = shares(_at_lengths(totals.keys(own)[0], totals, fish) * (odds[:, site] + 1e-100)) @ totals.merge
    return chances.reshape(*draws["key_seed"].shape, *chances.shape[1:]), ((haul >= 0) | np.isfinite(points[:, 0]))[
        site
    ]


def _at_lengths(key: Floats, totals: HaulTotals, fish: pd.DataFrame) -> Floats:
    """The key is smooth, so a fish that is long for its bin takes some of the next one's. By (draw, fish, class)."""
    bins, edges = fish["bin"].to_numpy(), totals.samples.edges
    step = np.interp(fish["length"].to_numpy(float), edges, np.arange(len(edges))) - bins - totals.hauls.place_in_bin
    beside, part = np.clip(bins + np.sign(step).astype(int), 0, len(edges) - 2), np.abs(step)[:, None]
    own, other = (key.swapaxes(2, 3)[:, fish["year"], at] for at in (bins, beside))
    return np.asarray(own ** (1 - part) * other**part)


def _count_remote(samples: Samples, fish: pd.DataFrame) -> int:
    hauls, points = (values[np.isfinite(values[:, 0])] for values in (placed_hauls(samples).points, _points(fish)))
    return int((KDTree(hauls).query(points)[0] > REMOTE * np.linalg.norm(np.ptp(hauls, axis=0))).sum())


def _points(fish: pd.DataFrame) -> Floats:
    return in_space(*fish.reindex(columns=["lat", "lon"]).to_numpy(float).T)
