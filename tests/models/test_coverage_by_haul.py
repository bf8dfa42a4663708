"""Calibration of the default with hauls and groups, on surveys that are simulated here without the product's code.

The error of the hauls is estimated before the fit, so the ranks of draws from the prior cannot test it. Intervals can.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.special import softmax

import bayes_alk as alk

YEARS, AGES, MEANS = np.arange(2001, 2005), np.arange(1, 5), np.array([20.0, 30, 38, 44])
STATIONS, HAULS = 2000, 20


def survey(rng):
    """Stations differ in their catch, ages, sexes and growth. The third year has no otoliths."""
    strength = rng.normal(0, 0.6, 9)[YEARS[:, None] - AGES - 1997] - 0.3 * AGES
    tables, truth = [], []
    for year, usual in zip(YEARS, strength, strict=True):
        older, female = rng.normal(0, 0.5, (2, STATIONS, 1, 1))
        odds = usual + older * (AGES - 2.5) + female * [[1], [0]] - [[0], [0.15]] * AGES
        caught = rng.lognormal(4, 0.5, (STATIONS, 1)) * softmax(odds.reshape(STATIONS, -1), axis=1)
        truth.append(caught.sum(0).reshape(2, -1))
        for haul in range(HAULS):
            sex, age = np.divmod(np.repeat(np.arange(8), rng.poisson(caught[haul])), 4)
            mean = MEANS[age] * np.where(sex, 0.88, 1) * rng.lognormal(0, 0.02)
            fish = pd.DataFrame({"sex": np.where(sex, "M", "F"), "length": rng.normal(mean, 0.08 * mean)})
            turn = fish.sample(frac=1, random_state=rng).groupby(["sex", fish["length"] // 6]).cumcount().sort_index()
            tables.append(fish.assign(year=year, haul=haul, age=np.where((turn < 1) & (year != 2003), age + 1, np.nan)))
    return alk.read_samples(pd.concat(tables), ages="1:4", bins="12:57:3", group="sex"), np.array(truth)


@pytest.mark.parametrize(
    "surveys", [pytest.param(12, marks=pytest.mark.long), pytest.param(100, marks=pytest.mark.slow)]
)
def test_intervals_cover_the_whole_and_each_sex(surveys):
    """90% intervals cover within three standard errors of that, and the SDs are within a half of the errors."""
    rng, covered, squares = np.random.default_rng(0), [], []
    for seed in range(surveys):
        samples, fish = survey(rng)
        result = alk.fit(samples, seed=seed, progress=False, chains=2, tune=250, draws=200, max_draws=200)
        assert result.settings.model == "cohort"
        cells = [(result.summary(0.9), fish.sum(1)), (result.group_summary(0.9), fish.swapaxes(0, 1))]
        cells = [(table, (true / true.sum(-1, keepdims=True)).ravel()) for table, true in cells]
        covered.append([((table["lower"] <= true) & (true <= table["upper"])).mean() for table, true in cells])
        squares.append([(((table["proportion"] - true) / table["sd"]) ** 2).mean() for table, true in cells])
    print("\ncoverage", np.mean(covered, 0), "error over SD", np.sqrt(np.mean(squares, 0)))
    assert (np.mean(covered, 0) > 0.9 - 3 * np.std(covered, 0, ddof=1) / np.sqrt(surveys)).all()
    assert ((np.sqrt(np.mean(squares, 0)) > 1 / 1.5) & (np.sqrt(np.mean(squares, 0)) < 1.5)).all()
