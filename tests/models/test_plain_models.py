"""The models of `build_model`, used as any other PyMC model."""

from types import SimpleNamespace

import numpy as np
import pymc as pm
import pytensor
import pytest
from helpers import composition, fit

import bayes_alk as alk
from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.models.building import Target
from bayes_alk.models.inputs import Inputs

MODELS = ["forward", "inverse", "fial", "mixture", "cohort", "grouped", "spatial"]


@pytest.fixture
def stock(simulation, model):
    if model == "spatial":
        return alk.simulate_survey(40).samples
    if model != "grouped":
        return simulation.samples
    tables = (
        table.assign(sex=np.where(np.arange(len(table)) % 2, "F", "M"))
        for table in (simulation.ages, simulation.lengths)
    )
    return alk.read_samples(*tables, group="sex", ages="1:4", bins="14:56:3")


@pytest.mark.parametrize(
    "model", [pytest.param(one, marks=pytest.mark.long if one == "fial" else pytest.mark.slow) for one in MODELS]
)
def test_a_bare_sample_gives_the_posterior_of_fit(stock, model):
    with alk.build_model(stock, model, length_sample_size="counts"):
        trace = pm.sample(500, tune=500, chains=2, random_seed=1, progressbar=False)
    found, expected = alk.Fit.from_draws(stock, trace), fit(stock, model)
    assert trace.sample_stats["diverging"].mean() < 0.01
    sd = expected.summary()["sd"].to_numpy().reshape(stock.age_only.shape)
    assert np.nanmax(np.abs(composition(found) - composition(expected)) / sd) < 0.3
    assert np.nanmedian(found.summary()["sd"] / sd.ravel()) == pytest.approx(1, abs=0.08)
    assert found.outputs.name == expected.outputs.name
    assert found.keys["age_at_length"].to_numpy() == pytest.approx(
        expected.keys["age_at_length"].to_numpy(), abs=0.06, nan_ok=True
    )


@pytest.mark.parametrize("model", ["cohort", "spatial"])
@pytest.mark.filterwarnings("ignore:The effect of Potentials")
def test_draws_are_known_as_those_of_their_samples_though_a_fit_rounds_them(stock, model):
    with alk.build_model(stock, model):
        drawn = pm.sample_prior_predictive(12, random_seed=1, compile_kwargs={"mode": INTERPRETED})
    trace = SimpleNamespace(posterior=drawn.prior, constant_data=drawn.constant_data)
    expected = drawn.prior["age_composition"].mean(("chain", "draw")).to_numpy()
    assert composition(alk.Fit.from_draws(stock, trace)) == pytest.approx(expected, abs=0.01)
    drawn.prior["age_composition"].data[...] = expected
    with pytest.raises(alk.InputError, match="other samples"):
        alk.Fit.from_draws(stock, trace)


@pytest.mark.parametrize("model", ["forward", "fial"])
def test_the_two_forms_share_their_coordinates(stock, model):
    """With the default priors, under which many cells lie below the smallest float."""
    plain, fast = alk.build_model(stock, model), Target(Inputs(stock, alk.Settings(model).model_options()))
    density, rng, gaps = plain.compile_fn(plain.logp(), mode=INTERPRETED), np.random.default_rng(0), []
    shapes = FlatModel(plain, plain.starts).shapes
    for _ in range(4):
        point = fast.jittered_start(rng)
        parts = zip(shapes.items(), fast.split(point).values(), strict=True)
        gaps.append(
            density({value.name: part.reshape(shape) for (value, shape), part in parts}) - fast.density(point)[0]
        )
    assert np.ptp(gaps) < 1e-6


@pytest.mark.parametrize("model", MODELS)
def test_the_start_is_the_models_own(stock, model):
    plain = alk.build_model(stock, model)
    with pytensor.config.change_flags(mode=INTERPRETED):
        point = plain.initial_point()
    found = plain.compile_fn(plain.replace_rvs_by_values(plain.free_RVs), mode=INTERPRETED)(point)
    for variable, value in zip(plain.free_RVs, found, strict=True):
        assert value == pytest.approx(plain.starts[variable.name], rel=1e-7), variable.name


def test_pymcs_model_transforms_still_apply(samples):
    key = np.full((4, 14), 1 / 14)
    fixed = pm.do(alk.build_model(samples, "fial"), {"length_at_age": key})
    assert [one.name for one in fixed.free_RVs] == ["age_composition"]


def test_a_likelihood_on_the_cohort_models_composition_has_a_gradient(samples):
    """A survey that finds more of age 1 in the year without ages pulls that way."""
    with alk.build_model(samples, "cohort") as model:
        survey = pm.Normal("survey", model["age_composition"][2, 0], 0.1, observed=1.0)
    slope = pytensor.grad(pm.logp(survey, 1.0, warn_rvs=False), model["class_composition"])
    found = pytensor.function(
        [],
        slope,
        givens={one: np.array(model.starts[one.name]) for one in model.free_RVs},
        mode=INTERPRETED,
        on_unused_input="ignore",
    )()
    assert found[2, 0] > 0
    assert found[[0, 1, 3, 4]] == pytest.approx(0, abs=1e-90)
