"""The design-based estimators and their bootstrap, and the models on clustered samples."""

import numpy as np
import pandas as pd
import pytest
from helpers import command
from scipy import stats
from small_survey import read

import bayes_alk as alk
from bayes_alk.stats.survey import ESTIMATORS, bca_interval, jackknife_picks
from bayes_alk.studies.study import compare_estimators

COD = alk.CodPopulation()


def design(samples, estimator="weighted_key", **options):
    return alk.fit(samples, method="design", estimator=estimator, **{"seed": 1, "progress": False, **options})


def estimate(samples, estimator):
    return design(samples, estimator, draws=10).summary()["proportion"].to_numpy()


TWO_HAULS = {
    "ages": "haul,length,age,n|1,15,1,2|1,25,1,1|1,25,2,1|2,25,2,1",
    "lengths": "haul,length,n|1,15,8|1,25,2|2,25,10",
    "hauls": "haul,total|1,300|2,100",
}


@pytest.mark.parametrize(
    ("estimator", "young"),
    [
        # The hauls are 90% and 0% age 1. In the upper bin they are 50% and 0%, and hold 60 and 100 fish.
        ("weighted", 0.75 * 0.9),
        ("weighted_key", 0.6 + 0.4 * 30 / 160),
        ("weighted_fixed_key", 0.6 + 0.4 * 30 / 160),
        ("unweighted", 0.45),
        ("unweighted_key", 0.4 + 0.6 * 0.25),
        ("unweighted_fixed_key", 0.4 + 0.6 * 0.25),
    ],
)
def test_the_six_estimators_by_hand(estimator, young):
    assert estimate(read(**TWO_HAULS), estimator) == pytest.approx([young, 1 - young])


def test_a_haul_with_lengths_only_serves_the_key_alone():
    samples = read(TWO_HAULS["ages"], TWO_HAULS["lengths"] + "|3,25,10", hauls=TWO_HAULS["hauls"] + "|3,200")
    assert estimate(samples, "weighted_key")[0] == pytest.approx(0.4 + 0.6 * 30 / 160)
    with pytest.warns(alk.FitWarning, match="1 hauls have lengths and no ages"):
        assert estimate(samples, "weighted")[0] == pytest.approx(0.75 * 0.9)


def test_the_weighted_estimators_coincide_when_every_haul_has_ages():
    survey = COD.survey(40, aged_per_bin=2, seed=1)
    np.testing.assert_allclose(*(estimate(survey.samples, name) for name in ESTIMATORS[:2]), atol=1e-12)
    assert not np.allclose(*(estimate(survey.samples, name) for name in ESTIMATORS[3:5]), atol=1e-3)
    fewer = type(survey)(survey.ages[survey.ages["haul"] > 10], survey.lengths, survey.hauls).samples
    assert not np.allclose(*(estimate(fewer, name) for name in ESTIMATORS[:2]), atol=1e-3)


def wholly_aged(young, size, **options):
    """Hauls of `size` fish in one bin, all aged."""
    hauls = pd.DataFrame({"haul": np.arange(len(young)), "length": 15, **options.pop("columns", {})})
    fish = pd.concat([hauls.assign(age=1, n=young), hauls.assign(age=2, n=size - young)])
    return alk.read_samples(fish, bins="10:30:10", ages=(1, 2), random_ages=True, **options)


def test_the_bootstrap_gives_the_stratified_variance():
    """Cochran's sum of W^2 s^2 / n, with strata of three hauls, where drawing n of n would fall short by a third."""
    young, weights = np.random.default_rng(0).integers(0, 51, (8, 3)), np.arange(1, 9) / 36
    strata = pd.DataFrame({"stratum": range(8), "number": weights})
    samples = wholly_aged(young.ravel(), 50, columns={"stratum": np.repeat(range(8), 3)}, strata=strata)
    found = design(samples, draws=8000).summary().iloc[0]
    assert found["proportion"] == pytest.approx(weights @ young.mean(1) / 50)
    assert found["sd"] == pytest.approx(np.sqrt(weights**2 @ (young / 50).var(1, ddof=1) / 3), rel=0.03)


def test_fish_are_redrawn_without_replacement_within_hauls():
    """Identical hauls leave only the hypergeometric variance of ageing 10 of 40 fish, over the n - 1 hauls drawn."""
    ages = "haul,length,age,n" + "".join(f"|{haul},15,1,3|{haul},15,2,7" for haul in range(6))
    samples = read(ages, "haul,length,n" + "".join(f"|{haul},15,40" for haul in range(6)))
    expected = stats.hypergeom(40, 12, 10).std() / 10 / np.sqrt(5)
    assert design(samples, draws=8000).summary()["sd"][0] == pytest.approx(expected, rel=0.03)
    assert design(samples, "weighted_fixed_key").summary()["sd"][0] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("kind", ["BCa", "percentile"])
def test_intervals_agree_with_scipy(kind):
    young = np.minimum(np.random.default_rng(2).lognormal(3, 1.2, 60).round(), 1000)
    theirs = stats.bootstrap([young / 1000], np.mean, n_resamples=40_000, method=kind, random_state=0)
    ours = design(wholly_aged(young, 1000), draws=40_000, bootstrap_interval=kind).summary().iloc[0]
    assert [ours["lower"], ours["upper"]] == pytest.approx(list(theirs.confidence_interval), rel=0.02)


def test_bca_is_the_percentile_interval_without_bias_or_skew():
    draws = np.arange(1001.0)[:, None]
    assert bca_interval(draws, np.zeros(1), np.zeros(1), [0.025, 0.975]).ravel() == pytest.approx([25, 975])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"estimator": "weigted"}, "Did you mean 'weighted'"),
        ({"model": "fial"}, "cannot be fitted by 'design'"),
        ({"priors": {"age_at_length": 1}}, "no priors"),
        ({"ageing_error": 0.1}, "cannot allow for ageing error"),
        ({"length_sample_size": 100}, "no length sample size"),
    ],
)
def test_bad_settings(options, message):
    with pytest.raises(alk.InputError, match=message):
        design(read(**TWO_HAULS), **options)


def test_the_design_method_needs_hauls(samples):
    with pytest.raises(alk.InputError, match="resamples hauls"):
        design(samples)


@pytest.mark.long
def test_from_the_shell_to_an_assessment(capsys, tmp_path):
    survey = COD.survey(30, seed=4)
    for name in ("ages", "lengths", "hauls"):
        getattr(survey, name).to_csv(tmp_path / f"{name}.csv", index=False)
    files = [tmp_path / "ages.csv", "--lengths", tmp_path / "lengths.csv", "--hauls", tmp_path / "hauls.csv"]
    flags = ["--bins", "5:145:5", "--ages", "1:13", "--out", tmp_path, "--seed", 1]
    assert (
        command(capsys, "fit", *files, *flags, "--method", "design", "--estimator", "weighted", "--report").status == 0
    )
    saved = alk.load(tmp_path)
    assert saved.samples.counts.equals(survey.samples.counts)
    written = pd.read_csv(tmp_path / "age_composition.csv")
    pd.testing.assert_frame_equal(written, design(survey.samples, "weighted").summary(), rtol=1e-6)
    assert alk.fit(saved.samples, saved.settings, progress=False).posterior.identical(saved.posterior)
    assert saved.catch_at_age(number=1e6).draws["number"].sum("age").to_numpy() == pytest.approx(1e6)


@pytest.mark.long
@pytest.mark.parametrize("model", ["forward", "fial"])
def test_the_posterior_follows_the_hauls(model):
    samples = COD.survey(seed=1).samples
    bootstrap, result = design(samples).summary()[:6], alk.fit(samples, model, seed=1, progress=False)
    found = result.summary()[:6]
    assert result.converged
    assert (abs(found["proportion"] - bootstrap["proportion"]) < 0.5 * bootstrap["sd"]).all()
    assert (found["sd"] / bootstrap["sd"]).between(0.85, 1.8).all()
    assert result.by_year()["effective_aged"].item() == pytest.approx(result.counts.aged.sum())


def test_ages_that_cluster_within_lengths_widen_the_posterior():
    """Every haul has the same lengths and one age, so 40 hauls are worth 40 fish however many are aged."""
    samples = wholly_aged(np.arange(40) % 2 * 50, 50)
    found = alk.fit(samples, "forward", "exact", seed=1, progress=False).summary()
    assert found["sd"][0] == pytest.approx(np.sqrt(0.25 / 40), rel=0.15)


def test_the_population_is_like_the_papers():
    """Table 5's proportions, and Table A2's correlation in 2000."""
    assert COD.composition[:8] == pytest.approx([0.28, 0.19, 0.18, 0.14, 0.14, 0.06, 0.01, 0.00], abs=0.01)
    size = COD.numbers.sum(1)
    assert np.corrcoef(size, COD.numbers @ np.arange(1, 14) / size)[0, 1] == pytest.approx(-0.29, abs=0.03)


@pytest.mark.slow
def test_the_pattern_of_tables_4_to_6():
    found = compare_estimators(COD, surveys=40, replicates=300).overall()
    assert found.loc["weighted", "median_f"] < 0.5 * found.loc[["unweighted", "unweighted_key"], "median_f"].min()
    assert found.loc["unweighted", "bias"] > 0.2 > 0.08 > found.loc[["weighted", "forward exact"], "bias"].max()
    coverage = found["coverage"]
    assert coverage["forward exact"] >= 0.9
    assert coverage["weighted"] > 0.85 > coverage["weighted_fixed_key"] > coverage["unweighted_fixed_key"]


@pytest.mark.slow
def test_coverage_and_bias_over_400_surveys():
    study = compare_estimators(COD, surveys=400, estimators=())
    assert (study.by_age().query("age <= 8")["coverage"] >= 0.9).all()
    assert study.overall().loc["forward exact", "bias"] < 0.03


@pytest.mark.parametrize("hauls", [60, 30_000])
def test_the_jackknife_gives_the_variance_of_a_stratified_mean_in_few_rows(hauls):
    rng = np.random.default_rng(0)
    stratum = rng.integers(3, size=hauls)
    values, n = rng.normal(10 * stratum, 1 + stratum), np.bincount(stratum)
    picks = jackknife_picks(stratum)
    expected = sum(n[at] * values[stratum == at].var(ddof=1) for at in range(3))
    assert len(picks) <= 600
    assert ((picks @ values - values.sum()) ** 2).sum() == pytest.approx(expected, rel=0.06 if hauls < 600 else 0.15)
