"""Simulation-based calibration: when the truth is drawn from the prior, its rank among the posterior draws is uniform.

The truth and the data are generated here, without the product's code.
"""

from contextlib import closing

import numpy as np
import pytest
from helpers import age_by_length_class, draw_catch, normal_key
from scipy import stats
from scipy.special import softmax

import bayes_alk as alk
from bayes_alk.inference.nutpie_chains import NutpieChains
from bayes_alk.inference.target import Target
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.variation import SOURCES, variation

EDGES = np.arange(10.0, 53, 7)
YEARS, AGES, BINS = 3, 3, len(EDGES) - 1
KEY_WEIGHTS = 8 * normal_key([20, 30, 38], [5, 6, 7], EDGES) + 0.02
GAP = np.array([1, 0, 1])[:, None, None]
RANKS = 100
VARIES = variation(2001 + np.arange(YEARS), np.arange(1, AGES + 1), 0.5, np.ones(YEARS))
PLUS_MAP = VARIES.network.matrix(VARIES.plus_strength.ravel()).reshape(*VARIES.plus_strength.shape, -1)
COHORT_MAP = VARIES.network.matrix(VARIES.departures.ravel()).reshape(3, YEARS, AGES, -1)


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
    """The departures come from the product's own matrix, so this one checks the sampler and its coordinates."""
    scales = np.array(list(SOURCES.values()))
    sd, stray = np.abs(rng.normal(0, scales)), rng.beta(2, 100)
    usual, priors = lognormals(
        rng, usual_mean_length=([20, 30, 38], 0.05, 3), usual_sd_length=(4, 0.15, 3), concentration=(30, 0.7, ())
    )
    pattern = rng.normal(0, 0.5, AGES)
    priors |= {"age_pattern": alk.Prior("Normal", mu=0, sigma=0.5), "stray_share": alk.Prior("Beta", alpha=2, beta=100)}
    noise = rng.normal(size=len(VARIES.source)) * sd[VARIES.source]
    abundance, growth, spread = COHORT_MAP @ noise
    plus = np.log(np.exp(PLUS_MAP @ noise) @ VARIES.plus_shares)
    abundance[:, -1] += plus - plus.mean()
    p = dirichlets(0.3 + usual["concentration"] * softmax(pattern + abundance, axis=1), rng)
    mean = usual["usual_mean_length"] * np.exp(growth)
    key = (1 - stray) * normal_key(mean, usual["usual_sd_length"] * np.exp(spread), EDGES) + stray / BINS
    truth = {
        "age_composition": p,
        "class_mean_length": mean,
        "variation_sd": sd,
        "concentration": usual["concentration"],
    }
    return observe(p[..., None] * key, rng), {"model": "cohort", "priors": priors}, truth


@pytest.fixture(autouse=True)
def fixed_variation(monkeypatch):
    """The cohort model takes the plus group's survival and the years' weights from the data. A prior must not."""
    monkeypatch.setattr("bayes_alk.models.cohort.variation", lambda *from_data: VARIES)


def ranks(generate, runs):
    """For each run, the rank of every true value among thinned posterior draws."""
    rng, found = np.random.default_rng(11), []
    for _ in range(runs):
        samples, options, truth = generate(rng)
        draws = 10 * (RANKS - 1)
        settings = alk.Settings(
            **options, length_sample_size="counts", chains=1, tune=300, draws=draws, max_draws=draws
        )
        target = Target(settings.model, Inputs(samples, settings))
        with closing(NutpieChains(target, settings, rng, progress=False)) as chain:
            posterior, _ = chain.draw(draws)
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


@pytest.mark.parametrize("generate", [forward, inverse, fial, mixture])
def test_ranks_are_uniform(generate):
    assert_uniform(ranks(generate, 50))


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
