"""Mean weights at age against those of the fish that were simulated, and the errors of the totals."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit

import bayes_alk as alk

MEAN, CV = 70 * (1 - np.exp(-0.25 * (np.arange(1, 7) + 0.4))), 0.09


@pytest.mark.parametrize("model", ["forward", pytest.param("cohort", marks=pytest.mark.long)])
@pytest.mark.parametrize(("wrong", "width"), [(0, 2), (0.01, 2), (0.01, 6)])
def test_strays_and_wide_bins_do_not_bias_weights(model, wrong, width):
    rng = np.random.default_rng(3)
    age = rng.choice(6, 24_000, p=[0.15, 0.3, 0.25, 0.14, 0.08, 0.08])
    read = np.where(rng.random(len(age)) < wrong, rng.integers(0, 6, len(age)), age) + 1.0
    fish = {"year": 2001 + np.arange(len(age)) % 3, "length": rng.normal(MEAN[age], CV * MEAN[age]), "age": read}
    samples = alk.read_samples(
        pd.DataFrame(fish).assign(age=np.where(np.arange(len(age)) < 6000, read, np.nan)), bins=f"12:78:{width}"
    )
    result = fit(samples, model, "exact" if model == "forward" else "nuts", draws=100, max_draws=100)
    weights = result.catch_at_age(length_weight=(1, 3)).mean["mean_weight"].mean("year")
    # The third moment of a normal.
    np.testing.assert_allclose(weights, MEAN**3 * (1 + 3 * CV**2), rtol=0.03)


def weighed(condition, counts, seed=1):
    rng, year = np.random.default_rng(seed), np.repeat(np.arange(len(counts)), counts)
    length = rng.uniform(20, 40, len(year))
    weight = 0.01 * length**3 * np.exp(np.array(condition)[year] + rng.normal(-0.005, 0.1, len(year)))
    return pd.DataFrame({"year": 2001 + year, "length_cm": length, "weight_g": weight, "age": 1 + (length > 30)})


def departures(relation, years):
    return np.log(relation.by_year(np.array([30.0]), 2001 + np.arange(years))[:, 0] / 270)


def test_years_have_their_own_relation_as_far_as_their_fish_show_it():
    condition = [0.08, -0.08, 0.04, -0.04, 0, 0, 0.08]
    fish = weighed(condition, [500] * 6 + [2])
    found = departures(alk.LengthWeight.read(fish), 8)
    assert found[:6] == pytest.approx(condition[:6], abs=0.012)
    # Two fish have a variance of 0.1^2 / 2, against about 0.05^2 between years. The last year has none.
    own = np.log(fish["weight_g"] / 0.01 / fish["length_cm"] ** 3).tail(2).mean()
    assert found[6:] == pytest.approx([own * 0.05**2 / (0.05**2 + 0.1**2 / 2), 0], abs=0.015)


def test_years_that_differ_by_chance_are_pooled():
    assert np.ptp(departures(alk.LengthWeight.read(weighed([0] * 12, [30] * 12)), 12)) < 0.02


def test_each_years_relation_is_saved_and_reaches_the_weights(tmp_path):
    fish = weighed([0.08, -0.08, 0], [800] * 3)
    fit(alk.read_samples(fish, bins="20:40:1", random_ages=True), "forward", "exact").save(tmp_path / "fit.nc")
    catch = alk.load(tmp_path / "fit.nc").catch_at_age()
    own = fish.pivot_table("weight_g", "year", "age") / 1000
    np.testing.assert_allclose(catch.mean["mean_weight"], own, rtol=0.02)


@pytest.mark.long
@pytest.mark.parametrize(("model", "method"), [("forward", "exact"), ("fial", "nuts")])
def test_two_stocks_with_one_seed_have_independent_errors(model, method):
    stocks = [alk.simulate(alk.Stock(gap_years=()), seed=seed).samples for seed in (1, 2)]
    catches = [
        fit(one, model, method, draws=1000, max_draws=1000).catch_at_age(number=dict.fromkeys(one.years, 1e6), cv=0.1)
        for one in stocks
    ]
    for name in ("total_number", "proportion"):
        one, other = (
            (values - values.mean(0)) / values.std(0) for values in (catch.stacked(name) for catch in catches)
        )
        assert abs((one * other).mean()) < 0.02
    assert sum(catch.stacked("total_number") for catch in catches).std() == pytest.approx(1e5 * 2**0.5, rel=0.03)
