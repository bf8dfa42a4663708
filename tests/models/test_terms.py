"""Effects in both forms, against the covariances that their definitions give."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.effects import Autoregressive, Smooth, Term, contrasts
from bayes_alk.models.blocks.fast import FastModel
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.inputs import Inputs

YEARS, AGES = np.array([2001, 2002, 2005]), np.arange(1, 5)
SAMPLES = alk.Samples.from_counts(np.ones((3, 4, 2)), np.ones((3, 2)), bins=[1, 2, 3], ages=(1, 4), years=YEARS)
YEAR, AGE = (cells.ravel() for cells in np.meshgrid(YEARS, AGES, indexing="ij"))
WARMTH = xr.DataArray([5.0, 3, 2, 1], {"year": [2005, 2003, 2002, 2001]})


def apart(values):
    return np.abs(np.subtract.outer(values, values))


def covariance(effect, form):
    """By (cell, cell), when each term's SD is its prior mean."""
    with form(Inputs(SAMPLES, alk.Settings())) as model:
        cells = model.effects("own", effect.over("year", "age"))
    means = {term.name: term.sd for term in effect.terms()}
    sd = np.array([means[name] for name in model.coords["own_term"]])
    noise = "own_noise_coordinates" if form is FastModel else "own_noise"
    evaluate = pytensor.function([model[noise], model["own_sd"]], cells.ravel(), mode=INTERPRETED)
    units = np.eye(len(model.starts[noise]))
    values = [model.rvs_to_values[model[name]] for name in (noise, "own_sd")]
    density = pytensor.function(values, model.logp(), mode=INTERPRETED)
    moved = np.log(np.expm1(np.full(len(sd), 4.0)))
    precision = 2 * np.array([density(0 * unit, moved) - density(unit, moved) for unit in units])
    columns = np.array([evaluate(unit, sd) for unit in units])
    return columns.T / precision @ columns


WAVES = np.cos(np.pi * np.outer((AGE - 0.5) / 4, [1, 2])) / np.sqrt([2, 5])
SHARED, LASTING = Term("a", "year", sd=1), Term("b", Autoregressive("year", 0.5), sd=2)
LESS_MEAN = np.eye(12) - (apart(AGE) == 0) * np.repeat([0.5, 0.25, 0.25], 4)
CASES = {
    "by year": (Term("a", "year", sd=2), 4 * (apart(YEAR) == 0)),
    "by cohort": (Term("a", "cohort", sd=1), apart(YEAR - AGE) == 0),
    "autoregressive across a missing year": (Term("a", Autoregressive("year", 0.5), sd=1), 0.5 ** apart(YEAR)),
    "autoregressive in two dims": (
        Term("a", Autoregressive("year", 0.5), Autoregressive("age", 0.9), sd=1),
        0.5 ** apart(YEAR) * 0.9 ** apart(AGE),
    ),
    "smooth in age": (Term("a", "year", Smooth("age", 2), sd=1), (apart(YEAR) == 0) * (WAVES @ WAVES.T) / 0.35),
    "a sum": (
        Term("a", "year", sd=1) + Term("b", Autoregressive("cohort"), sd=2, centring=0.5) + Term("c", "year", sd=3),
        10 * (apart(YEAR) == 0) + 4 * 0.8 ** apart(YEAR - AGE),
    ),
    "twins": (
        Term("a", "age", "year", sd=1, centring=0.5) + Term("b", Autoregressive("year"), "age", sd=2, centring=0.5),
        (apart(AGE) == 0) * ((apart(YEAR) == 0) + 4 * 0.8 ** apart(YEAR)),
    ),
    "twins twice": (2 * (SHARED + LASTING) + SHARED + LASTING, 9 * ((apart(YEAR) == 0) + 4 * 0.5 ** apart(YEAR))),
    "twins but for another use of one": (
        SHARED + LASTING + 2 * SHARED,
        9 * (apart(YEAR) == 0) + 4 * 0.5 ** apart(YEAR),
    ),
    "twins but for a repeat of one": (SHARED + LASTING + LASTING, (apart(YEAR) == 0) + 16 * 0.5 ** apart(YEAR)),
    "one term twice": (SHARED + SHARED + 0.5 * SHARED, 6.25 * (apart(YEAR) == 0)),
    "a slope on a labelled covariate": (Term("a", sd=1) * WARMTH, np.outer(*[np.repeat([1, 2, 5], 4)] * 2)),
    "centred": (
        Term("a", "year", "age", sd=1).centred(xr.DataArray([2.0, 1, 1], dims="year")),
        LESS_MEAN @ LESS_MEAN.T,
    ),
}


@pytest.mark.parametrize("form", [Model, FastModel])
@pytest.mark.parametrize(("effect", "expected"), CASES.values(), ids=CASES)
def test_an_effect_has_its_covariance(effect, expected, form):
    assert covariance(effect, form) == pytest.approx(1.0 * expected, abs=1e-12)


def test_a_terms_sd_has_its_gamma_prior():
    with alk.new_model(SAMPLES) as model:
        model.effects("own", (Term("a", "year", sd=0.2) + Term("b", "age", sd=3, shape=4)).over("year", "age"))
    draws = pm.draw(model["own_sd"], 20_000, random_seed=1, mode=INTERPRETED)
    assert draws.mean(0) == pytest.approx([0.2, 3], rel=0.03)
    assert draws.std(0) == pytest.approx([0.2 / np.sqrt(1.5), 1.5], rel=0.03)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Term("a", "yaer", sd=1).over("year"), "Did you mean 'year'"),
        (lambda: Term("a", "year", "age", sd=1).over("year"), "also varies by age"),
        (lambda: Term("a", "year", sd=1), "each its dims"),
        (lambda: (Term("a", sd=1) * WARMTH[1:]).over("year"), "no year 2005"),
        (lambda: (Term("a", sd=1) * WARMTH.where(WARMTH < 5)).over("year"), "missing"),
        (lambda: (Term("a", sd=1) * np.ones(3)).over("year"), "DataArray"),
        (lambda: (Term("a", sd=1) + Term("a", "year", sd=2)).over("year"), "share one SD"),
        (lambda: Term("a", Autoregressive("year", 1), sd=1).over("year"), "below 1"),
    ],
)
def test_mistakes_are_named(make, message):
    with alk.new_model(SAMPLES) as model, pytest.raises(alk.InputError, match=message):
        model.effects("own", make())


@pytest.mark.parametrize("form", [Model, FastModel])
def test_contrasts_give_a_centred_term_the_same_effects(form):
    weights = xr.DataArray([1.0, 5, 2], dims="year")
    whole, without_mean = (
        covariance(Term("own", by, Autoregressive("age", 0.5), sd=0.3).centred(weights), form)
        for by in ("year", contrasts("year", 3))
    )
    assert without_mean == pytest.approx(whole)
