"""A stock in a few numbers, from which an operating model is drawn: cohorts of varying strength, aged by length."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit

from bayes_alk.errors import InputError
from bayes_alk.growth.curves import Growth
from bayes_alk.simulation.observation import Simulation, observe
from bayes_alk.simulation.population import OperatingModel
from bayes_alk.simulation.sampling import Sampling

GROWTH = Growth.von_bertalanffy(range(1, 8), asymptotic_length=70, rate=0.25, age_at_zero=-0.4, cv=0.08)
RECRUITS = 1e6
PLUS_AGES = 20
# Fishing is at most this much of the total mortality.
FISHED_SHARE = 0.8


@dataclass(frozen=True)
class Stock:
    """The fish and how they are sampled. The last age of `growth` is a plus group.

    Attributes
    ----------
    mortality, recruitment_sd, selected_at
        Total mortality a year, the SD of log recruitment, and the age at which half the fish are selected.
    composition_sd
        The SD of noise on each year's log catch at age, which no cohort carries on.
    growth_sd
        The SD of each year's and of each cohort's effect on log mean length.
    measured, aged_per_bin, gap_years
        Fish measured a year, the most aged from each length bin, and the years in which none is aged.
    """

    years: Sequence[int] = range(2011, 2023)
    growth: Growth = GROWTH
    bins: str = "12:76:2"
    mortality: float = 0.45
    recruitment_sd: float = 0.6
    selected_at: float = 2.0
    composition_sd: float = 0.15
    growth_sd: float = 0.0
    measured: int = 1000
    aged_per_bin: int = 6
    gap_years: Sequence[int] = (2013, 2016, 2017, 2022)

    def operating_model(self, rng: np.random.Generator) -> OperatingModel:
        """One history: the recruits, the noise in the catch and the effects on growth are drawn."""
        listed, ages = np.array(self.years), np.array(self.growth.ages)
        if (np.diff(listed) <= 0).any() or (np.diff(ages) != 1).any():
            raise InputError("A stock's years must rise, and its ages must follow one another.")
        years, lived = np.arange(listed[0], listed[-1] + 1), np.arange(ages[0], ages[-1] + PLUS_AGES)
        as_reported = np.minimum(np.arange(len(lived)), len(ages) - 1)
        strength = np.exp(rng.normal(0, self.recruitment_sd, len(years) + len(lived) - 1))
        noise = rng.lognormal(0, self.composition_sd, (len(years), len(ages)))[:, as_reported]
        fishing = expit(2 * (lived - self.selected_at)) * noise
        fishing *= FISHED_SHARE * self.mortality / fishing.max()
        by_year, by_cohort = (rng.normal(0, self.growth_sd, len(years) + more) for more in (0, len(ages) - 1))
        effect = by_year[:, None] + by_cohort[years[:, None] - ages - (years[0] - ages[-1])]
        sampled = np.isin(years, listed)
        sampling = Sampling(
            self.bins,
            measured=self.measured * sampled,
            aged_per_bin=self.aged_per_bin * (sampled & ~np.isin(years, self.gap_years)),
        )
        return OperatingModel(
            years[0],
            years[-1],
            (ages[0], ages[-1]),
            recruits=RECRUITS * strength[len(lived) - 1 :],
            natural_mortality=self.mortality - fishing,
            fishing_mortality=fishing,
            sampling=sampling,
            growth=self.growth,
            size_factor=np.exp(effect),
            oldest=lived[-1],
            initial=RECRUITS * strength[len(lived) - 1 :: -1] * np.exp(-self.mortality * (lived - lived[0])),
        )


def simulate(stock: Stock | OperatingModel | None = None, *, seed: Any = None) -> Simulation:
    """Draw the samples of an operating model, or of one history of a `Stock`.

    >>> simulate(seed=1).samples.gap_years.tolist()
    [2013, 2016, 2017, 2022]
    """
    rng = np.random.default_rng(seed)
    return observe(stock if isinstance(stock, OperatingModel) else (stock or Stock()).operating_model(rng), rng)
