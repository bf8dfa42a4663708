"""One simulated stock from its fish samples to its assessment. The dynamics share no code with the model's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import expit, ndtr

import bayes_alk as alk

YEARS, AGES, EDGES = np.arange(2001, 2021), np.arange(1, 9), np.arange(20.0, 105, 4)
LENGTH = 105 * -np.expm1(-0.2 * (AGES + 0.8))
WEIGHT, MATURITY, NATURAL_MORTALITY = 1e-5 * LENGTH**3, expit(2 * (AGES - 3.5)), 0.2
SELECTIVITY = expit(2 * (np.minimum(AGES, AGES[-2]) - 2.5))
SURVEY_SELECTIVITY = [0.6, *[1] * (len(AGES) - 1)]
# In turn: a long early gap, a long late one, every other year, and scattered runs.
GAPS = (YEARS[:9], YEARS[-7:], YEARS[::2], YEARS[[2, 3, 7, 8, 9, 14, 15, 19]])
# In turn: the fish measured a year, and the most aged from each bin.
EFFORTS = ((1000, 8), (1000, 25), (400, 5))


@dataclass(frozen=True)
class History:
    samples: alk.Samples
    catch: pd.DataFrame
    survey: pd.DataFrame
    truth: dict[str, NDArray[np.float64]]

    @classmethod
    def drawn(cls, seed: int) -> "History":
        rng = np.random.default_rng(seed)
        apical = (0.2 + 0.3 * np.sin(np.linspace(0, 2.6, len(YEARS))) ** 2) * rng.lognormal(0, 0.15, len(YEARS))
        fishing = apical[:, None] * SELECTIVITY
        mortality, numbers = NATURAL_MORTALITY + fishing, np.empty(fishing.shape)
        numbers[0] = 1e6 * np.exp(-np.cumsum([0, *mortality[0, :-1]])) * rng.lognormal(0, 0.6, len(AGES))
        numbers[0, -1] /= -np.expm1(-mortality[0, -1])
        for year in range(1, len(YEARS)):
            left = numbers[year - 1] * np.exp(-mortality[year - 1])
            numbers[year] = [1e6 * rng.lognormal(0, 0.6), *left[:-2], left[-2:].sum()]
        caught = numbers * fishing / mortality * -np.expm1(-mortality)
        surveyed = 1e-4 * numbers * np.exp(-mortality / 2) @ SURVEY_SELECTIVITY

        def series(name: str, values: NDArray[np.float64], cv: float) -> pd.DataFrame:
            return pd.DataFrame({"year": YEARS, name: values * rng.lognormal(0, cv, len(YEARS)), "cv": cv})

        truth = {"recruitment": numbers[:, 0], "spawning_biomass": numbers @ (WEIGHT * MATURITY) / 1000}
        samples = _sampled(caught, GAPS[seed % len(GAPS)], *EFFORTS[seed % len(EFFORTS)], rng)
        return cls(samples, series("number", caught.sum(1), 0.05), series("value", surveyed, 0.2), truth)

    def assessed(self, proportions: pd.DataFrame, sizes: pd.Series, seed: int) -> alk.Assessment:
        """As an ordinary assessment takes them: a multinomial in each year, independent of the others."""
        table = proportions.merge(sizes.rename("sample_size"), on="year")
        area = alk.Area("stock", self.catch, table, maturity=MATURITY, weight=WEIGHT, likelihood="multinomial")
        data = alk.assessment_data(area, alk.Index("survey", self.survey, timing=0.5, selectivity=SURVEY_SELECTIVITY))
        return alk.assess(data, parameters={"natural_mortality": NATURAL_MORTALITY}, seed=seed, progress=False)


def _sampled(
    caught: NDArray[np.float64], gaps: NDArray[np.int64], measured: int, per_bin: int, rng: np.random.Generator
) -> alk.Samples:
    """Mean length at age varies by 1.5% between years, and as much between cohorts."""
    born = YEARS[:, None] - AGES
    effect = rng.normal(0, 0.015, (len(YEARS), 1)) + rng.normal(0, 0.015, np.ptp(born) + 1)[born - born.min()]
    mean = (LENGTH * np.exp(effect))[..., None]
    joint = caught[..., None] * np.diff(ndtr((np.array([-np.inf, *EDGES[1:-1], np.inf]) - mean) / (0.09 * mean)))
    fish = np.array([rng.multinomial(measured, (year / year.sum()).ravel()) for year in joint]).reshape(joint.shape)
    aged = np.zeros(fish.shape)
    for year, length in np.ndindex(len(YEARS), len(EDGES) - 1):
        wanted = min(per_bin * (YEARS[year] not in gaps), fish[year, :, length].sum())
        aged[year, :, length] = rng.multivariate_hypergeometric(fish[year, :, length], wanted)
    return alk.Samples.from_counts(aged, fish.sum(1), bins=EDGES, ages=AGES[[0, -1]].tolist(), years=YEARS)
