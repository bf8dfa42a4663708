"""A lake and a trawl survey, simulated fish by fish without the product, and what is true of them."""

from functools import cache

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, log_expit

Z, LINF, K, T0, CV, MONTH = 0.45, 62.0, 0.25, -0.6, 0.08, 9
L50, L95 = 38.0, 45.0
AGES = np.arange(1, 31)
GRID = {"ages": "1:11", "bins": "14:72:2"}


def fish(count, rng, strength=1.0):
    """Ages 1 and 2 are not fully selected. Females grow 8% longer than males by the time that they are old."""
    chances = np.exp(-Z * AGES) * np.minimum(0.2 * AGES**1.5, 1) * strength
    age, is_female = rng.choice(AGES, count, p=chances / chances.sum()), rng.random(count) < 0.5
    grown = 1 - np.exp(-K * (age + (MONTH - 0.5) / 12 - T0))
    length = LINF * grown * (1 + np.where(is_female, 0.04, -0.04) * grown**2) * rng.normal(1, CV, count)
    is_mature = rng.random(count) < expit(np.log(19) * (length - L50) / (L95 - L50))
    columns = {"length_cm": length, "age": 1.0 * age, "sex": np.where(is_female, "F", "M")}
    columns |= {"stage": np.where(is_mature, rng.integers(3, 6, count), rng.integers(1, 3, count)).astype(float)}
    return (
        pd.DataFrame(columns)
        .rename(columns={"stage": "maturity"})
        .assign(weight_g=0.01 * length**3 * rng.lognormal(-0.005, 0.1, count))
    )


def stratified(table, per_class):
    """Only the first few fish of each 2 cm class are opened."""
    opened = table.groupby(table["length_cm"] // 2).cumcount() < per_class
    return table.assign(**{name: table[name].where(opened) for name in ("age", "sex", "maturity", "weight_g")})


def surveys(years, seed, recruitment_sd=0.0, measured=800, per_class=8):
    """Each year is an independent sample, with year classes of its own."""
    rng = np.random.default_rng(seed)
    tables = [
        stratified(fish(measured, rng, rng.lognormal(0, recruitment_sd, len(AGES))), per_class).assign(year=year)
        for year in range(1901, 1901 + years)
    ]
    return pd.concat(tables, ignore_index=True).assign(month=MONTH)


def proportions(seed, recruitment_sd):
    """The true ones in the first of the `surveys` of this seed."""
    strength = np.random.default_rng(seed).lognormal(0, recruitment_sd, len(AGES))
    numbers = np.exp(-Z * AGES) * np.minimum(0.2 * AGES**1.5, 1) * strength
    return np.append(numbers[:10], numbers[10:].sum()) / numbers.sum()


def series(years, seed, recruitment_sd=0.6, per_class=8):
    """One lake through the years, with equal effort, and the log strength of each year class."""
    rng = np.random.default_rng(seed)
    logs, tables = pd.Series(rng.normal(0, recruitment_sd, years + 30), range(1971, 2001 + years)), []
    for year in range(2001, 2001 + years):
        strength, usual = np.exp(logs[year - AGES].to_numpy()), np.exp(-Z * AGES) * np.minimum(0.2 * AGES**1.5, 1)
        count = rng.poisson(800 * strength @ usual / usual.sum())
        tables.append(stratified(fish(count, rng, strength), per_class).assign(year=year))
    return pd.concat(tables, ignore_index=True).assign(month=MONTH), logs


@cache
def truth():
    """By age, and the age ogive, from a million fish."""
    every = fish(10**6, np.random.default_rng(0))
    every = every.assign(age=every["age"].clip(upper=11), mature=every["maturity"] > 2, female=every["sex"] == "F")
    at_age = every.groupby("age").agg(
        proportion=("age", "size"),
        mean_length=("length_cm", "mean"),
        sd_length=("length_cm", "std"),
        mean_weight=("weight_g", "mean"),
        mature=("mature", "mean"),
        female=("female", "mean"),
    )
    at_age = at_age.assign(proportion=at_age["proportion"] / len(every), mean_weight=at_age["mean_weight"] / 1000)
    young = at_age.loc[:10]

    def deviance(line):
        odds = line[0] + line[1] * young.index.to_numpy()
        return -young["proportion"] @ (young["mature"] * log_expit(odds) + (1 - young["mature"]) * log_expit(-odds))

    level, slope = minimize(deviance, [0, 0], tol=1e-10).x
    parameters = {"Linf": LINF, "K": K, "t0": T0, "Z": Z, "A": 1 - np.exp(-Z), "L50": L50, "L95": L95}
    return at_age, parameters | {"A50": -level / slope, "A95": (np.log(19) - level) / slope}


# By stratum: its area, its hauls, and the mean number of fish in a unit of area.
STRATA = pd.DataFrame({"stratum": ["shallow", "deep"], "area": [300, 700], "hauls": [30, 30], "density": [60, 15]})
SHARES = {"shallow": np.array([0.55, 0.3, 0.1, 0.05]), "deep": np.array([0.15, 0.3, 0.3, 0.25])}


def trawl_surveys(years, seed):
    """The fish, the hauls and the strata. A fifth of the hauls are empty, and each age has its own patches."""
    rng, tables, hauls = np.random.default_rng(seed), [], []
    for year in range(1901, 1901 + years):
        for stratum, _, count, density in STRATA.itertuples(index=False):
            swept = rng.uniform(0.8, 1.2, count)
            local = (rng.random(count) < 0.8) / 0.8 * rng.gamma(3, 1 / 3, count)
            caught = rng.poisson((swept * local * density)[:, None] * SHARES[stratum] * rng.gamma(3, 1 / 3, (count, 4)))
            names = [f"{stratum} {at}" for at in range(count)]
            labels = {"year": year, "stratum": stratum, "haul": names}
            hauls.append(pd.DataFrame(labels | {"total": caught.sum(1), "swept_area": swept}))
            for name, numbers in zip(names, caught, strict=True):
                age = rng.permutation(np.repeat([1.0, 2, 3, 4], numbers))[:40]
                length = LINF * (1 - np.exp(-K * (age + 1))) * rng.normal(1, CV, len(age))
                is_first = np.isin(np.arange(len(age)), np.unique(length // 4, return_index=True)[1])
                tables += [(year, name, *one) for one in zip(length, np.where(is_first, age, np.nan), strict=True)]
    fish = pd.DataFrame(tables, columns=["year", "haul", "length_cm", "age"])
    return fish, pd.concat(hauls, ignore_index=True), STRATA[["stratum", "area"]]


def true_index():
    """The mean number at age in a unit of area."""
    return sum(row.area * row.density * SHARES[row.stratum] for row in STRATA.itertuples()) / STRATA["area"].sum()
