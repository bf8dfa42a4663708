"""Simulated fish in groups and in months."""

import numpy as np
import pandas as pd

import bayes_alk as alk

AGES, BINS = np.arange(1, 6), "10:80:2"


MEANS = np.array([22.0, 34, 44, 52, 58])


YOUNG, OLD = np.array([0.4, 0.3, 0.15, 0.1, 0.05]), np.array([0.05, 0.15, 0.35, 0.3, 0.15])


def catch(rng, proportions, means, measured, aged, **columns):
    age = rng.choice(AGES, measured, p=proportions)
    length = rng.normal(means[age - 1], 0.07 * means[age - 1]).round(1)
    return pd.DataFrame({"length": length, "age": np.where(np.arange(measured) < aged, age, np.nan), **columns})


def read(fish, **options):
    return alk.read_samples(fish, **{"bins": BINS, "ages": (1, 5), "group": "gear", **options})


RATES = np.array([13.0, 11, 9, 7, 5])


def season(seed=0, years=(2001,), months=(2, 6, 11)):
    """Otoliths come from the first month, and most lengths from the last, when the fish have all but caught up with
    the next age."""
    rng, parts = np.random.default_rng(seed), []
    for year in years:
        for month, time, measured, aged in zip(months, (0, 4, 9), (300, 200, 1500), (250, 30, 0), strict=True):
            parts.append(catch(rng, YOUNG, MEANS + RATES * time / 12, measured, aged, year=year, month=month))
    return pd.concat(parts).assign(gear=lambda fish: np.where(np.arange(len(fish)) % 2, "F", "M"))
