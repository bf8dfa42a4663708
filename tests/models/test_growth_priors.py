"""Published growth curves as priors, and known growth that does not fit."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import command
from pytensor.graph.replace import graph_replace
from scipy import stats

import bayes_alk as alk

LINF, K, T0, AGES = 100.0, 0.22, -0.4, np.arange(1, 8)
SHARES = np.array([0.2, 0.3, 0.1, 0.2, 0.05, 0.1, 0.05])
GRID = {"ages": "1:7", "bins": "16:100:3"}
SHORT = {"seed": 1, "chains": 1, "draws": 300, "max_draws": 300, "progress": False}


def curve(ages, top=LINF):
    return top * (1 - np.exp(-K * (ages - T0)))


def samples(oldest_aged=7, per_age=15):
    """Otoliths come only from the fish up to some age, as where the large ones are too dear to cut."""
    rng = np.random.default_rng(0)
    age = rng.choice(AGES, 4000, p=SHARES)
    fish = pd.DataFrame({"length": curve(age) * rng.normal(1, 0.05, len(age)), "age": 1.0 * age})
    small = fish["length"] < (curve(oldest_aged - 0.4) if oldest_aged < 7 else np.inf)
    is_aged = small & (fish.groupby(fish["length"] // 3).cumcount() < per_age)
    return alk.read_samples(fish.assign(age=fish["age"].where(is_aged)), **GRID)


def test_the_prior_is_the_curve_with_errors_that_neighbouring_ages_share():
    model = alk.build_model(samples(), "cohort", growth_prior=(LINF, K, T0), growth_prior_cv=0.03)
    terms = pm.logp(model["usual_mean_length"], value := model["usual_mean_length"].type()).sum()
    (potential,) = graph_replace([model["curve_correlation"]], {model["usual_mean_length"]: value})
    place = np.arange(7)
    expected = stats.multivariate_normal(np.log(curve(AGES)), 0.03**2 * 0.8 ** np.abs(place[:, None] - place))
    points = curve(AGES) * np.random.default_rng(0).lognormal(0, 0.03, (3, 7))
    gaps = [(terms + potential).eval({value: one}) - expected.logpdf(np.log(one)) + np.log(one).sum() for one in points]
    assert np.ptp(gaps) < 1e-8


@pytest.mark.long
def test_a_curve_gives_the_ages_that_no_otolith_covers():
    fit = alk.fit(samples(4), growth_prior=(LINF, K, T0), growth_prior_cv=0.02, **SHORT)
    table = fit.at_age().summary().set_index(["quantity", "age"])
    assert table.loc["mean_length", "estimate"].to_numpy() == pytest.approx(curve(AGES), rel=0.035)
    assert np.abs(table.loc["proportion", "estimate"] - SHARES).sum() / 2 < 0.08
    assert any("The curve's prior gives those lengths" in note for note in fit.notes)


def test_a_curve_that_the_aged_fish_contradict_is_warned_of():
    with pytest.warns(alk.FitWarning, match="further from the growth curve than its CV of 0.05"):
        alk.build_model(samples(), "cohort", growth_prior=(1.3 * LINF, K, T0))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"growth_prior_cv": 0.1}, "uncertainty of a curve"),
        ({"growth_prior": (LINF, K, 1.5)}, "no length at age 1"),
        ({"growth_prior": (LINF, K, T0), "priors": {"usual_mean_length": "Normal(mu=50, sigma=9)"}}, "Give either"),
    ],
)
def test_a_curve_that_cannot_serve_is_refused(options, message):
    with pytest.raises(alk.InputError, match=message):
        alk.build_model(samples(), "cohort", **options)


def test_the_curve_is_a_flag_and_is_saved(tmp_path, capsys):
    pd.DataFrame({"length": curve(np.repeat(AGES, 40)) + np.linspace(-2, 2, 280) % 1}).to_csv(tmp_path / "l.csv")
    flags = [
        "--ages",
        "1:7",
        "--bins",
        "16:100:3",
        "--growth-prior",
        "100,0.22,-0.4",
        "--growth-prior-cv",
        "0.02",
        "--method",
        "map",
    ]
    run = command(capsys, "fit", "--lengths", tmp_path / "l.csv", *flags, "--out", tmp_path / "out")
    assert run.status in (0, 3), run.err
    settings = alk.load(tmp_path / "out").settings
    assert (settings.model, settings.growth_prior_cv) == ("cohort", 0.02)
    assert settings.growth_prior.length(AGES) == pytest.approx(curve(AGES))


def test_the_mixture_takes_priors_by_the_curves_own_names():
    wide = {"Linf": "Normal(mu=110, sigma=30)", "K": "LogNormal(mu=-1.4, sigma=0.5)", "t0": "Normal(mu=0, sigma=1)"}
    found = alk.fit(samples(), method="map", priors=wide, seed=1, progress=False)
    assert found.settings.model == "mixture"
    top, rate, start = (found.posterior[name].item() for name in wide)
    assert top * (1 - np.exp(-rate * (AGES - start))) == pytest.approx(curve(AGES), rel=0.015)
    pinned = alk.fit(samples(), "mixture", "map", priors={"Linf": "Normal(mu=90, sigma=0.01)"}, seed=1, progress=False)
    assert pinned.posterior["Linf"].item() == pytest.approx(90, abs=0.05)
    assert pinned.posterior["K"].item() > 1.1 * K


@pytest.mark.parametrize(("top", "is_warned"), [(LINF, False), (0.9 * LINF, True), (1.12 * LINF, True)])
def test_known_growth_that_does_not_fit_the_lengths_is_warned_of(top, is_warned):
    growth = alk.Growth(AGES, curve(AGES, top), 0.05 * curve(AGES, top))
    lengths = alk.Samples.from_counts(None, samples().measured[0], **GRID)
    found = alk.fit(lengths, "mixture", "mle", growth=growth, progress=False)
    assert any("known growth" in warning for warning in found.warnings) == is_warned
