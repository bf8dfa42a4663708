"""A small fishery of two gears in two quarters, made without the product, whose true catch at age is known."""

from functools import cache
from itertools import product

import numpy as np
import pandas as pd

import bayes_alk as alk

AGES, YEARS = np.arange(1, 5), (2001, 2002)
GRID = {"ages": "1:4", "bins": "14:58:4", "group": ["gear", "quarter"]}
BRIEF = {"seed": 1, "chains": 1, "tune": 150, "draws": 200, "max_draws": 200, "progress": False}
UNSAMPLED = ("trawl", "Q1")
# Trawls catch young fish and nets old ones. Pots are never sampled.
SELECTED = {"trawl": [6, 3, 1, 0.5], "net": [0.5, 1, 3, 4]}


def mean_length(age, quarter):
    return 60 * (1 - np.exp(-0.35 * (age + (int(quarter[1]) - 0.5) / 4)))


def proportions(gear):
    return np.array(SELECTED[gear]) / sum(SELECTED[gear])


def fish(aged=100, quarters=("Q1", "Q3")):
    """Fish are a fifth heavier at length in the third quarter. Of each cell's 300, so many are `aged`."""
    rng, parts = np.random.default_rng(0), []
    for year, gear, quarter in product(YEARS, SELECTED, quarters):
        if (gear, quarter) != UNSAMPLED:
            age = rng.choice(AGES, 300, p=proportions(gear))
            length = mean_length(age, quarter) * rng.normal(1, 0.06, 300)
            weight = 1e-5 * length**3 * (1.2 if quarter == "Q3" else 1) * rng.lognormal(0, 0.05, 300)
            columns = {"length_cm": length, "weight_kg": weight, "age": np.where(np.arange(300) < aged, age, np.nan)}
            parts.append(pd.DataFrame({"year": year, "gear": gear, "quarter": quarter, **columns}))
    return pd.concat(parts, ignore_index=True)


def landings():
    rows = list(product(YEARS, ("trawl", "net", "pots"), ("Q1", "Q3")))
    return pd.DataFrame(rows, columns=["year", "gear", "quarter"]).assign(weight_t=100.0 + 10 * np.arange(len(rows)))


@cache
def fitted(*, with_landings=True):
    return alk.fit(alk.read_samples(fish(), group_catch=landings() if with_landings else None, **GRID), **BRIEF)
