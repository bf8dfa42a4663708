"""Fits by groups on simulated fish: the coverage of their intervals, and how their cost grows with the cells.

python benchmarks/groups.py coverage [RUNS]
python benchmarks/groups.py scaling [CELLS ...]
"""

import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_alk as alk

AGES, LENGTHS = np.arange(1, 9), np.arange(8.5, 90)
GEARS, QUARTERS, YEARS = ("trawl", "seine", "gillnet", "longline"), (1, 2, 3, 4), (2021, 2022, 2023)
WEIGHT = (1e-5, 3.0, "kg", "cm")


def caught(abundance: np.ndarray, mean: np.ndarray, middle: float, dome: float) -> np.ndarray:
    """Shares by (age, length) of a gear that keeps fish from about the length `middle`, and fewer of the largest."""
    at_age = np.exp(-0.5 * ((LENGTHS - mean[:, None]) / (0.09 * mean[:, None])) ** 2) / mean[:, None]
    kept = np.exp(-dome * np.maximum(LENGTHS - middle, 0) ** 2) / (1 + np.exp((middle - LENGTHS) / 4))
    fish = abundance[:, None] * at_age * kept
    return fish / fish.sum()


def sample(joint: np.ndarray, measured: int, aged_a_class: int, rng: np.random.Generator) -> pd.DataFrame:
    """A row a fish. The first few of each 5 cm class are aged."""
    age, length = np.divmod(rng.choice(joint.size, measured, p=joint.ravel()), len(LENGTHS))
    fish = pd.DataFrame({"length_cm": LENGTHS[length], "age": AGES[age]})
    return fish.assign(age=fish["age"].where(fish.groupby(fish["length_cm"] // 5).cumcount() < aged_a_class))


def fishery(seed: int) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """The fish, the landings and the true numbers at age. A random half of the cells has no sample."""
    rng = np.random.default_rng(seed)
    strength = dict(zip(range(2010, 2024), rng.lognormal(0, 0.6, 14), strict=True))
    gears = {gear: (rng.uniform(28, 45), rng.choice([0, 0.002]), rng.lognormal(7, 0.7)) for gear in GEARS}
    season, slope = rng.normal(0, 0.08, 5), (AGES - AGES.mean())
    cells = list(product(YEARS, GEARS, QUARTERS))
    sampled, fish, landings, truth = rng.permutation(len(cells)) < len(cells) / 2, [], [], []
    for (year, gear, quarter), is_sampled in zip(cells, sampled, strict=True):
        time_of_year, (middle, dome, tonnes) = (quarter - 0.5) / 4, gears[gear]
        abundance = np.array([strength[year - age] for age in AGES]) * np.exp(-0.45 * AGES)
        abundance *= np.exp((season[quarter] + rng.normal(0, 0.08)) * slope + rng.normal(0, 0.15, len(AGES)))
        mean = 75 * rng.lognormal(0, 0.015) * (1 - np.exp(-0.25 * (AGES + time_of_year)))
        joint, labels = caught(abundance, mean, middle, dome), {"year": year, "gear": gear, "quarter": quarter}
        landed = tonnes * rng.lognormal(0, 0.5)
        number = 1000 * landed / (joint.sum(0) @ (WEIGHT[0] * LENGTHS ** WEIGHT[1]))
        landings.append(labels | {"weight_t": landed})
        truth.append(pd.DataFrame({**labels, "age": AGES, "true": number * joint.sum(1)}))
        fish += [sample(joint, 300, 5, rng).assign(**labels)] if is_sampled else []
    return pd.concat(fish, ignore_index=True), pd.DataFrame(landings), pd.concat(truth)


def covered(seed: int) -> dict[str, float]:
    """The share of the 90% intervals that hold the true number, among ages with over 2% of their margin's catch."""
    warnings.simplefilter("ignore")
    fish, landings, truth = fishery(seed)
    samples = alk.read_samples(fish, group=["gear", "quarter"], group_catch=landings, ages=(1, 8), bins="14:80:3")
    fit = alk.fit(samples, seed=seed, chains=1, draws=400, max_draws=400, progress=False)
    catch, found = fit.catch_at_age(length_weight=WEIGHT), {}
    for name, by in (("cells", ["gear", "quarter"]), ("fleets", ["gear"]), ("total", [])):
        table = catch.summary(0.9, by).astype(dict.fromkeys(by[1:], int))
        table = table.merge(truth.groupby([*by, "year", "age"], as_index=False)["true"].sum())
        table = table[table["true"] > 0.02 * table.groupby([*by, "year"])["true"].transform("sum")]
        found[name] = table["true"].between(table["number_lower"], table["number_upper"]).mean()
    return found


def lakes(cells: int) -> pd.DataFrame:
    """Lakes with three surveys each in twenty years. Every second survey has ages."""
    rng, fish = np.random.default_rng(cells), []
    for lake in range(cells // 3):
        strength, size = rng.lognormal(0, 0.8, 30), 70 * rng.lognormal(0, 0.08)
        for at, year in enumerate(np.sort(rng.choice(20, 3, replace=False))):
            mean = size * rng.lognormal(0, 0.02) * (1 - np.exp(-0.25 * (AGES + 0.7)))
            joint = caught(strength[year + 9 - AGES] * np.exp(-0.35 * AGES), mean, 22, 0)
            fish.append(sample(joint, 150, 4 * ((at + lake) % 2), rng).assign(lake=f"L{lake}", year=2001 + year))
    return pd.concat(fish, ignore_index=True)


def cost(cells: int) -> dict[str, float]:
    """That of reading, of a fit of two short chains, and of saving."""
    warnings.simplefilter("ignore")
    fish, start = lakes(cells), time.perf_counter()
    samples = alk.read_samples(fish, group="lake", ages=(1, 8), bins="14:78:4")
    fit = alk.fit(samples, seed=1, chains=2, draws=100, max_draws=100, progress=False)
    with tempfile.TemporaryDirectory() as folder:
        fit.save(path := Path(folder, "posterior.nc"))
        size = path.stat().st_size
    memory = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "cells": len(samples.cells),
        "seconds": time.perf_counter() - start,
        "peak MB": memory / 1e3,
        "file MB": size / 1e6,
    }


if __name__ == "__main__":
    numbers, spawn = [int(one) for one in sys.argv[2:]], get_context("spawn")
    if sys.argv[1:2] == ["coverage"]:
        with ProcessPoolExecutor(2, spawn) as pool:
            runs = pd.DataFrame(pool.map(covered, range(1, 1 + (numbers or [20])[0])))
        print(runs.agg(["mean", "sem", "min"]).round(3))
    elif sys.argv[1:2] == ["scaling"]:
        with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
            print(pd.DataFrame(pool.map(cost, numbers or [210, 2100])).round(1))
    else:
        sys.exit(__doc__)
