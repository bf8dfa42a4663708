import numpy as np
import pandas as pd
import pytest
from helpers import age_by_length_class, command, draw_catch, fit, normal_key

import bayes_alk as alk


def stock(seed=2, **changes):
    return alk.simulate(alk.Stock(aged_per_bin=12, **changes), seed=seed)


def test_a_steady_stock_raises_no_alarm():
    for seed in range(10):
        checks = alk.check(stock(seed).samples)
        assert not checks["changing_size"].trouble
        assert not checks["falling_length"].trouble
        assert checks.outliers["count"].sum() <= 1


def test_changing_growth_is_found_and_warned_of_where_it_matters():
    samples = stock(growth_sd=0.03).samples
    checks = alk.check(samples)
    assert checks["changing_size"].trouble
    assert len(checks.fial_against_forward) == 8
    assert any("Use the cohort model" in warning for warning in fit(samples, "fial", "map", starts=1).warnings)
    assert not any("Size at age" in line for line in fit(samples, "forward", "map").describe())


def test_length_that_falls_with_age_is_placed():
    growth = alk.Growth(range(1, 6), [20, 32, 44, 38, 52], 3)
    assert "at age 3 to 3" in alk.check(stock(growth=growth).samples)["falling_length"].message


def test_ages_that_lengths_cannot_separate_are_named():
    growth = alk.Growth(range(1, 6), [20, 32, 44, 44.5, 45], 3)
    assert "hardly separate ages 3-5" in alk.check(stock(growth=growth).samples)["separation"].message
    coarse = stock(bins="12:76:16").samples
    assert "7 ages and only 4 length bins" in alk.check(coarse)["separation"].message


def test_a_long_tail_that_sampling_by_length_has_filled_is_no_outlier():
    """A tenth of each age grows faster and more variably. Few are caught, and all of them are aged."""
    rng, edges, means = np.random.default_rng(0), np.arange(8.0, 70), np.array([17, 26, 31, 35, 39])
    shape = 0.9 * normal_key(means, 2, edges) + 0.1 * normal_key(1.2 * means, 0.13 * means, edges)
    caught = draw_catch((np.array([0.2, 0.2, 0.2, 0.39, 0.01])[:, None] * shape)[None], 20_000, rng)
    aged = age_by_length_class(caught, 80, rng)[0]
    aged[0, 40] += 1
    outliers = alk.check(alk.Samples.from_counts(aged, caught.sum(1)[0], bins=edges, ages=(1, 5))).outliers
    assert outliers[["age", "length", "count"]].to_numpy()[0].tolist() == [1, 48, 1]
    assert outliers["count"].sum() < 0.002 * aged.sum()


@pytest.fixture
def misread():
    simulation = stock()
    wrong = pd.DataFrame({"year": [2012, 2015], "age": [1, 6], "length": [55, 21], "count": 1})
    return pd.concat([simulation.ages, wrong]), simulation.lengths


def test_outliers_are_listed_and_dropped_only_on_request(misread):
    samples = alk.read_samples(*misread, bins="12:76:2", ages=(1, 7))
    assert alk.check(samples).outliers[["year", "age", "length"]].to_numpy().tolist() == [[2012, 1, 54], [2015, 6, 20]]
    result = fit(samples, "forward", "map")
    assert any("age 1 at length 54 in 2012" in warning for warning in result.warnings)
    assert result.samples.aged.sum() == misread[0]["count"].sum()

    cleaned = alk.drop_outliers(samples)
    assert np.array_equal(cleaned.aged, stock().samples.aged)
    assert np.array_equal(cleaned.measured, samples.measured)
    assert "dropped, as asked" in cleaned.notes[-1]


def test_the_commands(misread, tmp_path, capsys):
    for table, name in zip(misread, ("ages.csv", "lengths.csv"), strict=True):
        table.to_csv(tmp_path / name, index=False)
    data = (tmp_path / "ages.csv", "--lengths", tmp_path / "lengths.csv")
    run = command(capsys, "check", *data)
    assert run.status == 0
    assert "Needs attention: 2 aged fish lie over 4 SD" in run.out
    command(capsys, "fit", *data, "--model", "forward", "--method", "mle", "--drop-outliers", "--out", tmp_path)
    assert alk.load(tmp_path).samples.aged.sum() == misread[0]["count"].sum() - 2


@pytest.mark.parametrize("second_lake_is_aged", [True, False])
def test_overlapping_ages_matter_where_a_lake_has_no_ages(second_lake_is_aged):
    rng, age = np.random.default_rng(0), np.tile([1, 2, 3], 400)
    lake = np.repeat(["a", "b"], 600)
    known = np.where((lake == "a") | second_lake_is_aged, age, np.nan)
    table = pd.DataFrame({"lake": lake, "age": known, "length": rng.normal(40 + age, 5)})
    samples = alk.read_samples(table, group="lake", random_ages=True, ages=(1, 3))
    assert alk.check(samples)["separation"].trouble != second_lake_is_aged
