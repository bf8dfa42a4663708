"""Simulated trawl surveys: of the cod of Aanes and Volstad (2015, Appendix A), and of grounds that differ by place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.data.reading.read import read_samples
from bayes_alk.data.samples import Samples
from bayes_alk.stats.growth import binned_normal
from bayes_alk.stats.survey import draw_without_replacement

COD_AGES = np.arange(1, 14)
EDGES = np.arange(5.0, 146.0, 5.0)
# The paper's Table A1.
ASYMPTOTIC_LENGTH, GROWTH_RATE, LOG_LENGTH_SD = 232.9803, 0.0523, 0.1618

AGES, BINS = np.arange(1, 6), "10:76:2"
MEAN_LENGTHS, CV = np.array([21.0, 32, 41, 48, 54]), 0.08
MEASURED = 60


@dataclass(frozen=True)
class SimulatedSurvey:
    """The tables that a user would have: aged fish, measured fish, and the number caught in each haul."""

    ages: pd.DataFrame
    lengths: pd.DataFrame
    hauls: pd.DataFrame

    @cached_property
    def samples(self) -> Samples:
        return read_samples(
            self.ages, self.lengths, hauls=self.hauls, bins=EDGES.tolist(), ages=(COD_AGES[0], COD_AGES[-1])
        )


@dataclass(frozen=True)
class CodPopulation:
    """Simulated cod of ages 1 to 13 at trawl stations, after Aanes and Vølstad (2015).

    Parameters
    ----------
    stations
        The number of places that a survey could trawl.
    log_means, log_sds
        Of the normal values whose softmax is a station's age composition.
    correlation
        Between those values: Fisher's z at a lag of no years, and its change with each year.
    log_size
        A station's log number of fish: its intercept, its slope on the log of the mean age, and its SD.
    seed
        Makes the random numbers repeatable.
    """

    stations: int = 100_000
    log_means: tuple[float, ...] = (9.75, 9.83, 10.23, 9.95, 9.83, 7.57, 6.24, 5.15, 3.92, 2.75, 1.56, 0.62, 0.0)
    log_sds: tuple[float, ...] = (2.47, 2.58, 2.46, 2.65, 2.97, 3.57, 2.22, *[1.46] * 6)
    correlation: tuple[float, float] = (0.88, -0.195)
    log_size: tuple[float, float, float] = (6.5, -0.91, 0.87)
    seed: int = 0

    @cached_property
    def numbers(self) -> Integers:
        """Fish by (station, age)."""
        rng, lag = np.random.default_rng(self.seed), np.abs(COD_AGES[:, None] - COD_AGES)
        wanted = np.where(lag == 0, 1, np.tanh(self.correlation[0] + self.correlation[1] * lag))
        # A correlation that is linear in Fisher's z need not be a possible one, so the nearest that is stands in.
        values, vectors = np.linalg.eigh(wanted)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        noise = rng.standard_normal((self.stations, len(COD_AGES))) @ (root / np.linalg.norm(root, axis=0))
        composition = softmax(np.array(self.log_means) + np.array(self.log_sds) * noise, axis=1)
        intercept, slope, sd = self.log_size
        size = np.exp(intercept + slope * np.log(composition @ COD_AGES) + sd * rng.standard_normal(self.stations))
        return rng.multinomial(np.ceil(size).astype(np.int64), composition)

    @property
    def composition(self) -> Floats:
        """The true proportion of the fish at each age."""
        return shares(self.numbers.sum(0).astype(float))

    def survey(self, hauls: int = 200, measured: int = 100, aged_per_bin: int = 1, *, seed: int = 0) -> SimulatedSurvey:
        """Simulate a survey of random stations.

        Parameters
        ----------
        hauls
            The number of stations.
        measured
            The most fish that are measured in a haul.
        aged_per_bin
            The most of those that are aged from each 5 cm bin.
        seed
            Makes the random numbers repeatable.

        Returns
        -------
        SimulatedSurvey
            The tables ``ages``, ``lengths`` and ``hauls``, and the same fish as ``samples``.
        """
        rng = np.random.default_rng([self.seed, seed])
        caught = self.numbers[rng.choice(self.stations, hauls, replace=False)]
        sample = draw_without_replacement(caught, np.minimum(caught.sum(1), measured), rng)
        median = ASYMPTOTIC_LENGTH * (1 - np.exp(-GROWTH_RATE * COD_AGES))
        key = binned_normal(np.log(median), np.full(len(COD_AGES), LOG_LENGTH_SD), np.log(EDGES))
        fish = rng.multinomial(sample, shares(key)).swapaxes(1, 2)
        by_bin = fish.reshape(-1, len(COD_AGES))
        aged = draw_without_replacement(by_bin, np.minimum(by_bin.sum(1), aged_per_bin), rng).reshape(fish.shape)
        return SimulatedSurvey(
            _long(aged), _long(fish.sum(2)), pd.DataFrame({"haul": np.arange(hauls) + 1, "total": caught.sum(1)})
        )


def _long(counts: Integers) -> pd.DataFrame:
    cells = np.nonzero(counts)
    columns = {"haul": cells[0] + 1, "length_cm": EDGES[cells[1]]} | ({"age": COD_AGES[cells[2]]} if cells[2:] else {})
    return pd.DataFrame(columns | {"count": counts[cells]})


@dataclass(frozen=True)
class SimulatedGrounds:
    """The tables that a user would have, and the `truth`: ``year, haul, age, number``."""

    ages: pd.DataFrame
    lengths: pd.DataFrame
    truth: pd.DataFrame

    @cached_property
    def samples(self) -> Samples:
        return read_samples(self.ages, self.lengths, bins=BINS, ages=(AGES[0], AGES[-1]))


def simulate_survey(
    hauls: int = 120,
    years: Sequence[int] = (2020,),
    *,
    gradient: float = 0.12,
    centre: tuple[float, float] = (57, 3),
    seed: int = 0,
) -> SimulatedGrounds:
    """Simulate a trawl survey in which growth and age vary from place to place.

    The young fish lie to the east. Up to 60 fish of a haul are measured, and in every other haul one is aged from each
    2 cm bin.

    Parameters
    ----------
    hauls
        The number in each year.
    years
        The years of the survey.
    gradient
        The share by which fish are longer at the southern edge, and shorter at the northern.
    centre
        A latitude and longitude. The hauls lie within 3 and 5 degrees of them.
    seed
        Makes the random numbers repeatable.

    Returns
    -------
    SimulatedGrounds
        The tables ``ages`` and ``lengths``, the same fish as ``samples``, and the ``truth`` by haul.
    """
    rng = np.random.default_rng(seed)
    year, (north, east) = np.repeat(years, hauls), rng.uniform(-1, 1, (2, hauls * len(years)))
    strength = rng.normal(0, 0.5, np.ptp(years) + len(AGES))[(year - min(years))[:, None] + AGES[-1] - AGES]
    log_odds = strength - 0.4 * AGES - 0.5 * east[:, None] * (AGES - 3) + rng.normal(0, 0.4, strength.shape)
    caught = rng.multinomial(np.ceil(rng.lognormal(4.5, 0.7, len(year))).astype(int), softmax(log_odds, 1))
    places = pd.DataFrame({"year": year, "haul": np.arange(len(year)) + 1, "lat": centre[0] + 3 * north})
    places["lon"] = (centre[1] + 5 * east + 180) % 360 - 180

    haul, age = np.divmod(rng.permutation(np.repeat(np.arange(caught.size), caught.ravel())), len(AGES))
    mean = MEAN_LENGTHS[age] * (1 - gradient * north[haul])
    fish = places.round(4).iloc[haul].assign(length_cm=np.floor(rng.normal(mean, CV * mean)), age=AGES[age])
    fish = fish.groupby("haul").head(MEASURED).sort_values(["haul", "length_cm"], kind="stable")
    lengths = fish.groupby([*places, "length_cm"], as_index=False).size().rename(columns={"size": "count"})
    lengths["count"] *= np.maximum(caught.sum(1) / MEASURED, 1)[lengths["haul"] - 1]
    picked = fish[fish["haul"] % 2 == 0].sample(frac=1, random_state=rng)
    picked = picked[~picked.assign(length_cm=picked["length_cm"] // 2).duplicated(["haul", "length_cm"])]
    truth = places[["year", "haul"]].merge(pd.Series(AGES, name="age"), "cross").assign(number=caught.ravel())
    return SimulatedGrounds(picked.sort_values(["haul", "length_cm"], ignore_index=True), lengths, truth)
