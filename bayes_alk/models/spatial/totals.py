"""From the hauls' keys to each haul's numbers at age, and to the year's total."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.bins import age_merger
from bayes_alk.data.parts import Hauls
from bayes_alk.data.samples import Samples
from bayes_alk.models.cohort.conjugate import NEEDS, SeededUpdate
from bayes_alk.models.cohort.keys import Draws, Strata, dirichlet, flat, saved_strata
from bayes_alk.models.cohort.weighting import UNSEEN_HAULS
from bayes_alk.models.spatial.sites import Sites, placed_hauls
from bayes_alk.stats.survey import bayesian_picks

MOST_TILT = 100
HAUL_NEEDS: tuple[str, ...] = (
    *NEEDS,
    "place_effect",
    "place_year_effect",
    "size_effect",
    "mix_effect",
    "haul_effect",
    "haul_sd",
)


@dataclass(frozen=True)
class HaulTotals(SeededUpdate):
    """In each draw the hauls are weighted anew, by a Bayesian bootstrap. A year with too few for that has a sample size
    of `most_fish`. `merge` (class, age) adds the classes up to the ages that are reported."""

    samples: Samples
    strata: Strata
    sites: Sites
    most_fish: Floats
    merge: Floats

    needs: ClassVar[tuple[str, ...]] = HAUL_NEEDS
    spent = ("length_departure", "haul_error", "haul_key_error")

    @classmethod
    def of(cls, samples: Samples, draws: xr.Dataset) -> "HaulTotals":
        """For draws that were `updated`."""
        merge = age_merger(draws["age_class"].to_numpy(), samples.ages)
        return cls(
            samples.with_length_samples, saved_strata(draws), Sites.read(draws), draws["most_fish"].to_numpy(), merge
        )

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        return {"age_composition": ("year", "age"), "mean_length": ("year", "age"), "key_seed": ()}

    @property
    def cells(self) -> int:
        return max(self.strata.aged.size, int(np.bincount(self.hauls.year_index).max()) * len(self.samples.midpoints))

    def coords(self, draws: xr.Dataset) -> dict[str, Any]:
        return (
            self.strata.variables()
            | self.sites.variables()
            | {"age": self.samples.ages, "most_fish": ("year", self.most_fish)}
        )

    def without_fish(self) -> "HaulTotals":
        """The keys are the prior's. The lengths that they apply to are still the hauls' own."""
        return self

    @property
    def hauls(self) -> Hauls:
        """Those of the samples."""
        return placed_hauls(self.samples)

    @cached_property
    def basis(self) -> Floats:
        return self.sites.basis(self.hauls.points)

    def flat(self, draws: xr.Dataset) -> Draws:
        return flat(draws, (*HAUL_NEEDS, "key_seed"))

    def evaluate(self, draws: Draws) -> dict[str, Floats]:
        joint = self.joint(draws)
        composition = joint.sum(-1)
        return {"age_composition": composition, "mean_length": ratio(joint @ self.samples.bin_lengths, composition)}

    def keys(self, draws: Draws) -> tuple[Floats, Floats]:
        """By (draw, year, class, length): P(i|j) at the average place, and the model's own P(i,j)."""
        rows = self.strata.flattened(draws)
        at_age = self.strata.length_at_age(rows, self.strata.normal_key(rows, self.samples.edges))
        return self.strata.expected_key(rows, at_age), rows["class_composition"][..., None] * at_age

    def joint(self, draws: Draws) -> Floats:
        """P(i,j) of all the hauls together, by (draw, year, age, length)."""
        key, expected = self.keys(draws)
        # The model's own lengths count only where none was measured.
        joint, streams = 1e-9 * expected, self.strata.streams(draws, 6)
        for year, hauls, odds, reach in self._by_year(draws, key):
            own = self.hauls.weights_of(self.hauls.year_index == year)
            picks = np.vstack([bayesian_picks(own.stratum, rng, 1, 1 + UNSEEN_HAULS) for rng in streams])
            raising = own.raising(picks)
            weights = ratio(raising, (raising @ self.hauls.measured[hauls].sum(1))[:, None])
            joint[:, year] += key[:, year] * ((weights[..., None] * odds).swapaxes(1, 2) @ reach)
        lengths, few = shares(joint.sum(2)), np.isfinite(self.most_fish)
        if few.any():
            lengths[:, few] = dirichlet(lengths[:, few] * self.most_fish[few, None], -1, self.strata.streams(draws, 1))
        return np.asarray(self.merge.T @ (shares(joint, 2) * lengths[:, :, None]))

    def by_haul(self, draws: Draws) -> Floats:
        """The fish caught, by (draw, haul, age)."""
        key, factor = self.keys(draws)[0], self.hauls.factor
        caught = np.zeros((len(key), len(factor), self.merge.shape[1]))
        for year, hauls, odds, reach in self._by_year(draws, key):
            caught[:, hauls] = factor[hauls, None] * (odds * (reach @ key[:, year].swapaxes(1, 2))) @ self.merge
        return caught

    def _by_year(self, draws: Draws, key: Floats) -> Iterator[tuple[int, Integers, Floats, Floats]]:
        """The year, its hauls, their odds (draw, haul, class), and their fish over the key's sum under those."""
        measured, year_of = self.hauls.measured, self.hauls.year_index
        tilt = self.sites.tilt(draws, self.basis, year_of, np.arange(len(year_of)), self.strata.streams(draws, 5))
        for year in np.unique(year_of):
            hauls = np.flatnonzero(year_of == year)
            odds = np.exp(tilt[:, hauls].clip(-MOST_TILT, MOST_TILT))
            yield int(year), hauls, odds, measured[hauls] / (odds @ key[:, year])
