"""A trawl survey of grounds on which both the ages and the growth of the fish differ with place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_alk.data.reading.reading import read_samples
from bayes_alk.data.samples.samples import Samples

AGES, BINS = np.arange(1, 6), "10:76:2"
MEAN_LENGTHS, CV = np.array([21.0, 32, 41, 48, 54]), 0.08
MEASURED = 60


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
    """So many `hauls` a year, within 3 degrees of latitude and 5 of longitude of the `centre`.

    Fish are longer by the share `gradient` at the southern edge, and shorter at the northern. The young lie to the
    east. Up to 60 fish of a haul are measured, and in every other haul one is aged from each 2 cm bin.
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
