"""A small operating model: cohorts of varying strength, fished, measured, and aged by length class."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.classical.growth import Growth, binned_normal
from bayes_alk.data.bins import parse_bins
from bayes_alk.data.reading import read_samples
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError

GROWTH = Growth.von_bertalanffy(range(1, 8), asymptotic_length=70, rate=0.25, age_at_zero=-0.4, cv=0.08)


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


@dataclass(frozen=True)
class Simulation:
    """Tables as a user would have them, the same fish binned, and the true ``year, age, proportion``."""

    ages: pd.DataFrame
    lengths: pd.DataFrame
    samples: Samples
    truth: pd.DataFrame


def simulate(stock: Stock | None = None, *, seed: int | None = None) -> Simulation:
    """Draw one history of a stock, and its samples.

    >>> simulate(seed=1).samples.gap_years.tolist()
    [2013, 2016, 2017, 2022]
    """
    stock, rng = stock or Stock(), np.random.default_rng(seed)
    years, ages, edges = np.array(stock.years), np.array(stock.growth.ages), parse_bins(stock.bins)
    if (np.diff(years) <= 0).any() or (np.diff(ages) != 1).any():
        raise InputError("A stock's years must rise, and its ages must follow one another.")
    composition = _composition(stock, years, ages, rng)
    cohort = years[:, None] - ages - (years[0] - ages[-1])
    effect = (
        rng.normal(0, stock.growth_sd, len(years))[:, None] + rng.normal(0, stock.growth_sd, cohort.max() + 1)[cohort]
    )
    mean, sd = stock.growth.at(ages)
    joint = composition[..., None] * binned_normal(mean * np.exp(effect), sd * np.exp(effect), edges)
    caught = rng.multinomial(stock.measured, joint.reshape(len(years), -1)).reshape(joint.shape)

    aged = np.zeros_like(caught)
    for year, length in np.ndindex(len(years), len(edges) - 1):
        if years[year] not in stock.gap_years:
            fish = caught[year, :, length]
            aged[year, :, length] = rng.multivariate_hypergeometric(fish, min(stock.aged_per_bin, int(fish.sum())))

    midpoints = (edges[:-1] + edges[1:]) / 2
    age_table = _long(aged, "count", year=years, age=ages, length=midpoints).query("count > 0")
    length_table = _long(caught.sum(1), "count", year=years, length=midpoints).query("count > 0")
    samples = read_samples(age_table, length_table, bins=edges, ages=(ages[0], ages[-1]))
    return Simulation(age_table, length_table, samples, _long(composition, "proportion", year=years, age=ages))


def _composition(stock: Stock, years: Integers, ages: Integers, rng: np.random.Generator) -> Floats:
    lived = np.arange(ages[0], ages[-1] + 20)
    cohort = years[:, None] - lived - (years[0] - lived[-1])
    strength = rng.normal(0, stock.recruitment_sd, cohort.max() + 1)
    catch = np.exp(strength[cohort] - stock.mortality * lived) * expit(2 * (lived - stock.selected_at))
    grouped = np.add.reduceat(catch, np.arange(len(ages)), axis=1)
    return shares(grouped * rng.lognormal(0, stock.composition_sd, grouped.shape))


def _long(values: Floats | Integers, name: str, **coords: Floats | Integers) -> pd.DataFrame:
    cells = pd.MultiIndex.from_product(coords.values(), names=list(coords))
    return pd.DataFrame({name: values.ravel()}, cells).reset_index()
