"""Bias and coverage over 100 length-stratified samples. ``pytest -m slow -rP`` on this file prints them."""

from contextlib import suppress
from functools import cache

import lake
import numpy as np
import pandas as pd
import pytest
from helpers import CASES
from scipy.optimize import curve_fit

import bayes_alk as alk

SAMPLES, MATURE = 100, [3, 4, 5]
WALLEYE = CASES.parent / "groups/walleye_alberta/fish.csv"


def scored(table, by):
    """Bias is over the true value, or for t0 over a year, as its true value is near zero."""
    scale = table["true"].where(table[by] != "t0", 1)
    table = table.assign(
        bias=(table["estimate"] - table["true"]) / scale, coverage=table["true"].between(table["lower"], table["upper"])
    )
    found = table.groupby(by, sort=False)[["bias", "coverage"]].mean()
    print(found.round(3))
    return found


def require_sound(scores):
    """A coverage from 100 samples has a standard error of 0.03, so each may be that far outside, but not their mean."""
    assert (scores["bias"].abs() < 0.03).all()
    assert 0.85 <= scores["coverage"].mean() <= 0.96
    assert scores["coverage"].between(0.82, 0.99).all()


@cache
def one_survey(seed):
    """By the default model: 800 fish measured, 8 opened in each class, and year classes with an SD of 0.4."""
    table = lake.surveys(1, seed, recruitment_sd=0.4).drop(columns="year")
    fit = alk.fit(alk.read_samples(table, **lake.GRID), seed=seed, chains=1, draws=400, max_draws=400, progress=False)
    at_age, parameters = lake.truth()
    found = [fit.growth_curve(), fit.mortality(ages=(3, None)), fit.maturity(MATURE)]
    tables = [one.summary(0.9).assign(method=one.name) for one in found]
    by_age = fit.at_age(mature=MATURE).summary(0.9).query("age <= 6").rename(columns={"quantity": "parameter"})
    true = at_age.assign(proportion=lake.proportions(seed, 0.4))
    by_age["true"] = [true.loc[age, name] for age, name in by_age[["age", "parameter"]].to_numpy()]
    # Nearly none or nearly all of the other ages are mature, so a sample can hardly miss.
    by_age = by_age.query("parameter != 'mature' or 0.2 < true < 0.98").assign(method="at_age")
    return pd.concat([*(one.assign(true=one["parameter"].map(parameters)) for one in tables), by_age])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["at_age", "growth_curve", "mortality", "maturity"])
def test_one_lake_survey(method):
    table = pd.concat(map(one_survey, range(SAMPLES)))
    require_sound(scored(table[table["method"] == method], "parameter"))


@pytest.mark.slow
def test_year_classes():
    tables = []
    for seed in range(SAMPLES):
        table, logs = lake.series(6, seed)
        fit = alk.fit(
            alk.read_samples(table, **lake.GRID), seed=seed, chains=1, draws=300, max_draws=300, progress=False
        )
        found = fit.year_classes().summary(0.9).query("aged >= 10")
        true = logs[found["cohort"]]
        tables.append(found.assign(true=np.exp(true - np.polyval(np.polyfit(true.index, true, 1), true.index)).values))
    require_sound(scored(pd.concat(tables), "unit"))


@pytest.mark.slow
def test_survey_index():
    """One survey's index has a CV of up to 0.2, so a bias of 3% takes more samples to rule out."""
    fish, hauls, strata = lake.trawl_surveys(3 * SAMPLES, 1)
    samples = alk.read_samples(fish, hauls=hauls, strata=strata, ages="1:4", bins="16:60:4")
    index = alk.fit(samples, "forward", "design", seed=1, draws=200, progress=False).survey_index()
    table, total = index.summary(0.9), index.total(0.9).assign(age="all", true=lake.true_index().sum())
    require_sound(scored(pd.concat([table.assign(true=lake.true_index()[table["age"] - 1]), total]), "age"))


def as_if_random(fish, first):
    """Least squares on the fish below the plus group, and Chapman and Robson's formula with that group still alive."""
    young, old = fish.query("age < 15"), fish["age"][fish["age"] >= first].clip(upper=15)
    curve = lambda t, top, rate, start: top * (1 - np.exp(-rate * (t - start)))  # noqa: E731
    top, rate, _ = curve_fit(curve, young["age"], young["length"], (60, 0.2, -1), maxfev=10**5)[0]
    return np.array([top, rate, np.log1p(((old < 15).sum() - 1) / (old - first).sum())])


@pytest.mark.slow
@pytest.mark.skipif(not WALLEYE.exists(), reason="The real data are not here.")
def test_five_walleye_a_class_come_nearer_to_the_full_sample_than_the_aged_fish_alone():
    counts, rng, errors = pd.read_csv(WALLEYE), np.random.default_rng(1), []
    every = counts.loc[counts.index.repeat(counts["count"])].drop(columns="count").reset_index(drop=True)
    for _, fish in every.groupby(["lake", "year"]):
        first = fish["age"].clip(upper=15).mode()[0] + 1
        if len(fish) < 200 or first > 9:
            continue
        fish = fish[["length", "age"]].sample(frac=1, random_state=rng)
        is_aged = fish.groupby((fish["length"] - 14) // 3).cumcount() < 5
        samples = alk.read_samples(fish.assign(age=fish["age"].where(is_aged)), ages="1:15", bins="14:80:3")
        fit = alk.fit(samples, seed=1, chains=1, draws=400, max_draws=400, progress=False)
        ours = np.full(3, np.nan)
        # Walleye recruit so unevenly that many catch curves do not fall.
        with suppress(alk.InputError):
            ours[:2] = fit.growth_curve().summary()["estimate"][:2]
        with suppress(alk.InputError):
            ours[2] = fit.mortality(ages=(first, None)).summary()["estimate"][0]
        alone = np.where(np.isnan(ours), np.nan, as_if_random(fish[is_aged], first))
        errors.append(np.abs(np.array([ours, alone]) / as_if_random(fish, first) - 1))
    (ours, alone), given = np.nanmedian(errors, 0), np.isfinite(errors).sum(0)[0]
    print(f"Linf, K and Z from {given} of {len(errors)} surveys: errors {ours.round(3)} against {alone.round(3)}")
    assert given.min() > len(errors) / 2
    assert (ours < alone).all()
