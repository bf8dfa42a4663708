"""Simulation-based calibration: when the truth is drawn from the prior, its rank among the posterior draws is uniform.

The truth and the data are generated here, without the product's code.
"""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
from cohort_card import MISFIT_PRIOR, VARIATION_PRIOR, Card
from helpers import age_by_length_class, draw_catch, normal_key
from scipy import stats

import bayes_alk as alk
from bayes_alk.inference.chains import NutpieChains
from bayes_alk.models.building import Target
from bayes_alk.models.cohort.classes import AgeClasses, age_classes
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.growth import SmoothGrowth

EDGES = np.arange(10.0, 53, 7)
YEARS, AGES, BINS = 3, 3, len(EDGES) - 1
KEY_WEIGHTS = 8 * normal_key([20, 30, 38], [5, 6, 7], EDGES) + 0.02
GAP = np.array([1, 0, 1])[:, None, None]
RANKS = 100
MEAN, SD = np.array([20.0, 30, 38]), np.full(3, 4.0)
SMOOTH = SmoothGrowth(MEAN, SD, 0.3)
DESIGN = 2001 + np.arange(YEARS), np.arange(1, AGES + 1), EDGES, np.array([15, 0, 15]), np.ones(YEARS)
CARD = Card(*DESIGN, MEAN, SD, SMOOTH.key(EDGES), 0.5, np.zeros((YEARS, BINS, 0)), np.zeros((YEARS, AGES, 0)))


def label(aged, measured):
    return alk.Samples.from_counts(aged, measured, bins=EDGES, ages=(1, AGES), years=2001 + np.arange(len(aged)))


def observe(joint, rng, aged_years=GAP):
    caught = draw_catch(joint, 150, rng)
    return label(age_by_length_class(caught, 3, rng) * aged_years, caught.sum(1))


def dirichlets(weights, rng):
    return np.array([rng.dirichlet(row) for row in weights])


def lognormals(rng, **specs):
    """Values and priors from (median, sigma, shape)."""
    values = {name: rng.lognormal(np.log(median), sigma, shape) for name, (median, sigma, shape) in specs.items()}
    priors = {
        name: alk.Prior("LogNormal", mu=np.log(median), sigma=sigma) for name, (median, sigma, _) in specs.items()
    }
    return values, priors


def forward(rng):
    lengths, key = rng.dirichlet(np.full(BINS, 2.0), 2), rng.dirichlet([0.6, 0.3, 0.1], (2, BINS))
    joint = (lengths[..., None] * key).swapaxes(1, 2)
    priors = {"length_composition": 2, "age_at_length": [0.6, 0.3, 0.1]}
    return observe(joint, rng, 1), {"model": "forward", "priors": priors}, {"age_composition": joint.sum(2)}


def fial(rng):
    p, q = rng.dirichlet(np.full(AGES, 0.8), YEARS), dirichlets(KEY_WEIGHTS, rng)
    settings = {"model": "fial", "priors": {"age_composition": 0.8, "length_at_age": KEY_WEIGHTS}}
    return observe(p[..., None] * q, rng), settings, {"age_composition": p, "length_at_age": q}


def inverse(rng):
    p, q = rng.dirichlet(np.ones(AGES), YEARS), dirichlets(KEY_WEIGHTS, rng)
    caught = draw_catch(p[..., None] * q, [40, 150, 150], rng)
    samples = label(caught * np.array([1, 0, 0])[:, None, None], caught.sum(1))
    return samples, {"model": "inverse", "priors": {"length_at_age": KEY_WEIGHTS}}, {"age_composition": p}


def mixture(rng, years=()):
    p = rng.dirichlet(np.ones(AGES), YEARS)
    growth, priors = lognormals(
        rng, first_length=(20, 0.08, years), length_increment=(9, 0.2, (*years, 2)), sd_length=(5, 0.2, (*years, 3))
    )
    mean = np.concatenate([growth["first_length"][..., None], growth["length_increment"]], -1).cumsum(-1)
    samples = observe(p[..., None] * normal_key(mean, growth["sd_length"], EDGES), rng)
    settings = {"model": "mixture", "priors": priors, "growth_by_year": bool(years)}
    return samples, settings, {"age_composition": p, "mean_length": mean, "sd_length": growth["sd_length"]}


def mixture_by_year(rng):
    return mixture(rng, (YEARS,))


def mixture_on_a_curve(rng):
    p = rng.dirichlet(np.ones(AGES), YEARS)
    specs = {"first_length": (20, 0.08), "length_gain": (18, 0.15), "growth_rate": (0.4, 0.5)}
    specs |= {"first_sd": (4, 0.2), "last_sd": (6, 0.2)}
    growth, priors = lognormals(rng, **{name: (*spec, ()) for name, spec in specs.items()})
    grown = np.expm1(-growth["growth_rate"] * np.arange(3)) / np.expm1(-2 * growth["growth_rate"])
    mean = growth["first_length"] + growth["length_gain"] * grown
    sd = growth["first_sd"] * (1 - grown) + growth["last_sd"] * grown
    settings = {"model": "mixture", "priors": priors, "growth": "von_bertalanffy"}
    return observe(p[..., None] * normal_key(mean, sd, EDGES), rng), settings, {"age_composition": p, **growth}


def cohort(rng):
    x, priors = lognormals(
        rng,
        usual_mean_length=(MEAN, 0.05, 3),
        usual_sd_length=(4, 0.15, 3),
        concentration=(30, 0.7, ()),
        key_concentration=(15, 0.7, ()),
    )
    priors |= {"age_pattern": alk.Prior("Normal", mu=0, sigma=0.5), "stray_share": alk.Prior("Beta", alpha=2, beta=100)}
    x |= {"age_pattern": rng.normal(0, 0.5, AGES), "stray_share": rng.beta(2, 100)}
    x |= {"variation_sd": VARIATION_PRIOR.rvs(random_state=rng), "misfit_sd": MISFIT_PRIOR.rvs(random_state=rng)}
    x |= {
        "length_concentration": rng.uniform(5, 120),
        "gap_noise": rng.normal(size=200),
        "variation_noise": rng.normal(size=200),
        "misfit_noise": rng.normal(size=200),
    }
    x["class_composition"] = dirichlets(CARD.weights(x), rng)
    mean, key, lengths = CARD.expected(x)
    key = dirichlets(x["key_concentration"] * key.reshape(-1, AGES), rng).reshape(key.shape)
    lengths = dirichlets(x["length_concentration"] * lengths, rng)
    joint = (lengths[..., None] * key).swapaxes(1, 2)
    names = ("variation_sd", "misfit_sd", "concentration", "key_concentration", "length_concentration")
    truth = {"age_composition": joint.sum(2), "class_mean_length": mean} | {name: x[name] for name in names}
    return observe(joint, rng), {"model": "cohort", "priors": priors}, truth


@pytest.fixture(autouse=True)
def fixed_effects(monkeypatch):
    """The cohort model takes the shapes of its effects and the years' weights from the data. A prior must not."""
    fixed = {"smooth": SMOOTH, "year_weights": CARD.year_weights}
    monkeypatch.setattr(
        "bayes_alk.models.cohort.model.age_classes", lambda inputs: replace(age_classes(inputs), **fixed)
    )
    monkeypatch.setattr(AgeClasses, "plus_survival", CARD.survival)
    monkeypatch.setattr("bayes_alk.models.cohort.effects.ANCHOR", 1)
    # So does a change of selection, which is found before the fit.
    monkeypatch.setattr("bayes_alk.stats.selection.CLEAR", np.inf)


def ranks(generate, runs):
    """For each run, the rank of every true value among thinned posterior draws."""
    rng, found = np.random.default_rng(11), []
    for _ in range(runs):
        samples, options, truth = generate(rng)
        draws = 10 * (RANKS - 1)
        settings = alk.Settings(
            **options, length_sample_size="counts", chains=1, tune=300, draws=draws, max_draws=draws
        )
        target = Target(Inputs(samples, settings))
        with closing(NutpieChains(target, settings, rng, progress=False)) as chain:
            posterior, _ = chain.draw(draws)
        if complete := target.conjugate_update:
            posterior["age_composition"] = complete.draw({name: x[0] for name, x in posterior.items()})[
                "age_composition"
            ][None]
        # Cells of a key that underflow are tied, so compare above a floor and break the ties at random.
        below = [
            np.maximum(posterior[name][0, ::10], rng.uniform(0, 1e-90, (RANKS - 1, *np.shape(value))))
            < np.maximum(value, rng.uniform(0, 1e-90, np.shape(value)))
            for name, value in truth.items()
        ]
        found.append(np.concatenate([np.ravel(flags.sum(0)) for flags in below]))
    return np.array(found)


def assert_uniform(found):
    """A chi-squared test of each quantity's ranks in five classes, at 1% over all quantities."""
    classes = [np.bincount(column * 5 // RANKS, minlength=5) for column in found.T]
    assert stats.chisquare(classes, axis=1).pvalue.min() > 0.01 / len(classes)
    assert np.mean((found >= 5) & (found < 95)) == pytest.approx(0.9, abs=0.5 / np.sqrt(len(found)))


@pytest.mark.parametrize(
    ("generate", "runs"),
    [
        pytest.param(forward, 50, marks=pytest.mark.long),
        (fial, 50),
        *(pytest.param(model, 100, marks=pytest.mark.long) for model in (inverse, mixture)),
        pytest.param(cohort, 40, marks=pytest.mark.long),
    ],
)
def test_ranks_are_uniform(generate, runs):
    assert_uniform(ranks(generate, runs))


@pytest.mark.slow
@pytest.mark.parametrize("generate", [forward, inverse, fial, mixture, mixture_by_year, mixture_on_a_curve, cohort])
def test_ranks_are_uniform_over_many_runs(generate):
    assert_uniform(ranks(generate, 300))


@pytest.mark.slow
def test_a_wrong_prior_is_caught():
    def mistaken(rng):
        samples, settings, truth = fial(rng)
        return samples, settings | {"priors": settings["priors"] | {"age_composition": 3}}, truth

    with pytest.raises(AssertionError):
        assert_uniform(ranks(mistaken, 200))
