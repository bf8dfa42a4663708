"""A population of trawl stations built as in Appendix A of Aanes and Volstad (2015), and surveys of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.classical.bootstrap import draw_without_replacement
from bayes_alk.data.reading.reading import read_samples
from bayes_alk.data.samples.samples import Samples
from bayes_alk.growth.curves import binned_normal

AGES = np.arange(1, 14)
EDGES = np.arange(5.0, 146.0, 5.0)
# The paper's Table A1.
ASYMPTOTIC_LENGTH, GROWTH_RATE, LOG_LENGTH_SD = 232.9803, 0.0523, 0.1618


@dataclass(frozen=True)
class SimulatedSurvey:
    """The tables that a user would have: aged fish, measured fish, and the number caught in each haul."""

    ages: pd.DataFrame
    lengths: pd.DataFrame
    hauls: pd.DataFrame

    @cached_property
    def samples(self) -> Samples:
        return read_samples(self.ages, self.lengths, hauls=self.hauls, bins=EDGES.tolist(), ages=(AGES[0], AGES[-1]))


@dataclass(frozen=True)
class CodPopulation:
    """Cod of ages 1 to 13 at trawl stations. The paper gives the growth; docs/surveys.md says how the rest was chosen.

    Attributes
    ----------
    log_means, log_sds
        Of the normal values whose softmax is a station's age composition.
    correlation
        Between those values: Fisher's z at a lag of no years, and its change with each year.
    log_size
        A station's log number of fish: its intercept, its slope on the log of the mean age, and its SD.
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
        rng, lag = np.random.default_rng(self.seed), np.abs(AGES[:, None] - AGES)
        wanted = np.where(lag == 0, 1, np.tanh(self.correlation[0] + self.correlation[1] * lag))
        # A correlation that is linear in Fisher's z need not be a possible one, so the nearest that is stands in.
        values, vectors = np.linalg.eigh(wanted)
        root = (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        noise = rng.standard_normal((self.stations, len(AGES))) @ (root / np.linalg.norm(root, axis=0))
        composition = softmax(np.array(self.log_means) + np.array(self.log_sds) * noise, axis=1)
        intercept, slope, sd = self.log_size
        size = np.exp(intercept + slope * np.log(composition @ AGES) + sd * rng.standard_normal(self.stations))
        return rng.multinomial(np.ceil(size).astype(np.int64), composition)

    @property
    def composition(self) -> Floats:
        """The true proportion of the fish at each age."""
        return shares(self.numbers.sum(0).astype(float))

    def survey(self, hauls: int = 200, measured: int = 100, aged_per_bin: int = 1, *, seed: int = 0) -> SimulatedSurvey:
        """Random stations; at each, up to `measured` fish, and of those up to `aged_per_bin` in each 5 cm bin."""
        rng = np.random.default_rng([self.seed, seed])
        caught = self.numbers[rng.choice(self.stations, hauls, replace=False)]
        sample = draw_without_replacement(caught, np.minimum(caught.sum(1), measured), rng)
        median = ASYMPTOTIC_LENGTH * (1 - np.exp(-GROWTH_RATE * AGES))
        key = binned_normal(np.log(median), np.full(len(AGES), LOG_LENGTH_SD), np.log(EDGES))
        fish = rng.multinomial(sample, shares(key)).swapaxes(1, 2)
        by_bin = fish.reshape(-1, len(AGES))
        aged = draw_without_replacement(by_bin, np.minimum(by_bin.sum(1), aged_per_bin), rng).reshape(fish.shape)
        return SimulatedSurvey(
            _long(aged), _long(fish.sum(2)), pd.DataFrame({"haul": np.arange(hauls) + 1, "total": caught.sum(1)})
        )


def _long(counts: Integers) -> pd.DataFrame:
    cells = np.nonzero(counts)
    columns = {"haul": cells[0] + 1, "length_cm": EDGES[cells[1]]} | ({"age": AGES[cells[2]]} if cells[2:] else {})
    return pd.DataFrame(columns | {"count": counts[cells]})
