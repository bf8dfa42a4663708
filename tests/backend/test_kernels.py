"""The fused form of each model against its plain PyMC graph: value and gradient, at usual and extreme points."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayes_alk as alk
from bayes_alk.backend import kernels, vector_math
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.data.counts import Counts
from bayes_alk.models.blocks.fast import FastModel
from bayes_alk.models.blocks.model import Model, Probabilities
from bayes_alk.models.building import Target, assemble
from bayes_alk.models.cohort.keys import Cells, Strata
from bayes_alk.models.cohort.likelihood import Expected, observe
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.spatial.likelihood import AgedByHaul, dot_by_year, observe_by_haul


@vector_math.kernel
def elementary(x):
    out = np.empty((5, x.size))
    for at in range(x.size):
        out[0, at], out[1, at] = vector_math.exp(10 * x[at]), vector_math.log(np.exp(20 * x[at]))
        out[2, at] = vector_math.log1p_ratio(np.exp(-abs(x[at])))
        out[3, at], out[4, at] = vector_math.normal_density_and_tail(x[at])
    return out


def test_elementary_functions_match_the_libraries():
    x = np.linspace(-24, 24, 20_001)
    small = np.exp(-np.abs(x))
    expected = [np.exp(10 * x), 20 * x, np.log1p(small) / small, stats.norm.pdf(x), stats.norm.sf(np.abs(x))]
    for found, wanted in zip(elementary(x), expected, strict=True):
        np.testing.assert_allclose(found, wanted, rtol=2e-11, atol=1e-15 * (wanted.min() < 0))


@pytest.mark.parametrize("columns", [1, 3, 4, 9, 17])
def test_mixing_rows_is_a_product_with_each_rows_matrix(columns):
    rng = np.random.default_rng(0)
    values, matrices = rng.normal(size=(5, columns)), rng.normal(size=(5, columns, columns))
    np.testing.assert_allclose(kernels.mix_rows(values, matrices), np.einsum("rc,rct->rt", values, matrices))


def likelihood_function(kind, samples, counts, block):
    """Value and gradients of one likelihood block, as a function of the composition and two or three more inputs."""
    with kind(Inputs(samples, alk.Settings().model_options())) as model:
        model.add_coord("age_class", samples.ages)
        inputs = block(model, counts)
    value = model.logp()
    return pytensor.function(inputs, [value, *pt.grad(value, inputs)], mode=INTERPRETED)


def with_key(model, counts):
    p, q = pt.dmatrices("p", "q")
    model.observe_key(Probabilities(p, pt.log(p)), Probabilities(q, pt.log(q)), counts)
    return [p, q]


def with_normal(model, counts):
    (p, mean, sd), stray = pt.dmatrices("p", "mean", "sd"), pt.dscalar("stray")
    model.observe_normal(Probabilities(p, pt.log(p)), mean, sd, counts, stray)
    return [p, mean, sd, stray]


def with_departures(model, counts, groups):
    """Two groups have three rows each, of which the first has no stratum."""
    cells = Cells.every_year(5 if groups == 1 else 3, 4, groups)
    inputs = [*(pt.tensor(shape=(len(cells.year), 4)) for _ in range(4)), pt.dtensor3(), pt.dmatrix(), *pt.dscalars(3)]
    row, outliers = np.arange(5) + groups - 1, np.random.default_rng(0).dirichlet(np.ones(14), (groups, 4))
    observe(model, Expected(*inputs), Strata(cells, row, 0 * row, counts.aged, None, None, outliers, None), counts)
    return inputs


def assert_same(samples, counts, block, point):
    plain, fused = (likelihood_function(kind, samples, counts, block)(*point) for kind in (Model, FastModel))
    assert np.isfinite(plain[0])
    assert fused[0] == pytest.approx(plain[0], rel=1e-9)
    for at, found, wanted in zip(point, fused[1:], plain[1:], strict=True):
        # On the log scale, so that a tiny cell's huge slope cannot hide the others.
        np.testing.assert_allclose(found * at, wanted * at, rtol=1e-6, atol=1e-9 * np.abs(wanted * at).max() + 1e-9)


ERRORS = {"true ages": None, "misread ages": np.random.default_rng(0).dirichlet(np.ones(4), 4)}
SIZES = {"as counted": 1, "raised to billions": 1e7, "fewer than were aged": 0.02}


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("smallest", [0.1, 1e-40])
@pytest.mark.parametrize("error", ERRORS.values(), ids=ERRORS)
def test_key_likelihood(samples, size, smallest, error):
    rng = np.random.default_rng(0)
    p, q = (smallest ** rng.uniform(size=shape) for shape in ((5, 4), (4, 14)))
    counts = Counts(samples.aged, samples.measured * SIZES[size], rng.uniform(size=(5, 4)), error)
    assert_same(samples, counts, with_key, [p / p.sum(1)[:, None], q / q.sum(1)[:, None]])


@pytest.mark.long
@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize(
    ("mean", "sd", "stray"),
    [
        ([22, 33, 41, 47], [2, 3, 3, 4], 1e-100),
        ([22, 33, 41, 47], [1, 1, 1, 1], 1e-100),
        ([23, 32, 41, 44], [1e-3, 1e-3, 1e4, 3], 0.01),
        ([1, 2, 500, 1e4], [2, 3, 3, 4], 1e-100),
    ],
    ids=["usual", "fish far in the tails", "means on edges and absurd SDs", "means outside the bins"],
)
@pytest.mark.parametrize("error", ERRORS.values(), ids=ERRORS)
def test_normal_mixture_likelihood(samples, size, mean, sd, stray, error):
    rng = np.random.default_rng(0)
    counts = Counts(samples.aged, samples.measured * SIZES[size], rng.uniform(size=(5, 4)), error)
    point = [rng.dirichlet(np.full(4, 0.2), 5), np.tile(mean, (5, 1)) * 1.0, sd * rng.uniform(0.9, 1.1, (5, 4)), stray]
    assert_same(samples, counts, with_normal, point)


@pytest.mark.long
@pytest.mark.parametrize("size", [1, 1e3, 0.02])
@pytest.mark.parametrize("weight", [0.3, 3000.0])
@pytest.mark.parametrize("error", ERRORS.values(), ids=ERRORS)
@pytest.mark.parametrize("cells", [(1, 5), (2, 3)], ids=["one group", "two groups"])
def test_departing_mixture_likelihood(samples, size, weight, error, cells, monkeypatch):
    monkeypatch.setattr("bayes_alk.models.cohort.kernel.BLOCK", 3)
    rows = cells[0] * cells[1]
    rng = np.random.default_rng(0)
    counts = Counts(0.6 * samples.aged, samples.measured * size, rng.uniform(size=(5, 4)), error)
    sizes = np.array([22, 33, 41, 47]) * rng.uniform(0.9, 1.1, (rows, 4)), rng.uniform(1, 4, (rows, 4))
    misfit = rng.normal(size=(cells[0], 4, 14)), rng.normal(size=(rows, 14))
    point = [*rng.dirichlet(np.full(4, 0.3), (2, rows)), *sizes, *misfit, 0.002, weight, 2 * weight]
    assert_same(samples, counts, partial(with_departures, groups=cells[0]), point)


@pytest.mark.long
@pytest.mark.parametrize("error", ERRORS.values(), ids=ERRORS)
def test_tilted_key_likelihood(samples, error):
    rng = np.random.default_rng(0)
    aged = AgedByHaul(rng.integers(0, 9, 30), rng.integers(0, 6, 30), 0.7 * rng.poisson(1, (30, 4)), error)
    basis, block = rng.normal(size=(6, 2)), np.array([0, 0, 2, 2, 2, 2])

    def by_haul(model, counts):
        key, fields = pt.dmatrix(), pt.dtensor3()
        observe_by_haul(model, key, dot_by_year(model, basis, fields, block), aged)
        return [key, fields]

    assert_same(samples, None, by_haul, [rng.dirichlet(np.full(4, 0.3), 9), rng.normal(size=(5, 2, 4))])


@pytest.mark.parametrize("spread", [1, 6])
def test_simplex_coordinates_carry_the_right_jacobian(spread):
    """Their density is that of a Dirichlet times a gamma total, times the determinant found by differences."""
    rng = np.random.default_rng(1)
    scale, stretch, total = rng.uniform(1, 5, (1, 4)), np.array([[0, 0, 0.5, 1]]), np.array([7.0])
    weights = np.array([2, 1, 0.5, 0.05])

    def mismatch(free):
        def log_amounts(u):
            return np.log(scale * np.logaddexp(0, u - stretch * np.exp(-u)))[0]

        slopes = (log_amounts(free + 1e-6) - log_amounts(free - 1e-6)) / 2e-6
        x = np.exp(log_amounts(free))
        expected = stats.dirichlet.logpdf(x / x.sum(), weights) + stats.gamma.logpdf(x.sum(), 7) - 3 * np.log(x.sum())
        p, log_p, density, *_ = kernels.simplex(free, scale, stretch, total)
        assert p[0] == pytest.approx(x / x.sum(), rel=1e-10)
        return density + weights @ log_p[0] - expected - np.log(slopes * x).sum()

    constants = [mismatch(np.maximum(spread * rng.normal(size=(1, 4)), -4)) for _ in range(20)]
    assert np.ptp(constants) < 1e-6


MODELS = ["forward", "inverse", "fial", pytest.param("mixture", marks=pytest.mark.long), "cohort"]


@pytest.mark.parametrize("model", MODELS)
def test_the_compiled_gradient_is_that_of_the_density(samples, model):
    target = Target(Inputs(samples, alk.Settings(model=model).model_options()))
    rng = np.random.default_rng(2)
    point = target.jittered_start(rng)
    for direction in 1e-5 * rng.normal(size=(10, len(point))):
        rise = (target.density(point + direction)[0] - target.density(point - direction)[0]) / 2
        assert target.density(point)[1] @ direction == pytest.approx(rise, rel=1e-4, abs=1e-8)


@pytest.mark.parametrize("model", MODELS)
def test_both_forms_have_the_same_posterior(samples, model):
    """Less the coordinates' own terms, the fused density is the plain one on the log-ratio scale, up to a constant."""
    # With the default weights some cells underflow, and the plain form cannot be evaluated there.
    priors = {"forward": {"age_at_length": 0.5}, "inverse": {"length_at_age": 0.5}, "fial": {"length_at_age": 0.5}}
    settings = alk.Settings(model=model, priors=priors.get(model, {})).model_options()
    target, plain = Target(Inputs(samples, settings)), assemble(Inputs(samples, settings))
    terms = [
        term for term in target.model.free_RVs + target.model.potentials if term not in target.model.coordinate_terms
    ]
    fused = pytensor.function(list(target.shapes), target.model.logp(terms, jacobian=False), mode=INTERPRETED)
    plain = pm.model.transform.conditioning.remove_value_transforms(plain)
    density = plain.compile_fn(plain.logp(), mode=INTERPRETED)

    rng, gaps = np.random.default_rng(3), []
    for _ in range(5):
        point = target.jittered_start(rng, 0.3)
        values = target.split(point) | target.variables(point)
        dirichlets = [free.name for free in plain.free_RVs if isinstance(free.owner.op, pm.Dirichlet)]
        jacobian = sum(np.log(values[name]).sum() for name in dirichlets)
        expected = density({free.name: values[free.name] for free in plain.free_RVs}) + jacobian
        # The fast form counts the constants of the noise's density among the coordinates' terms.
        for noise in (free for free in plain.free_RVs if free.name.endswith("_noise")):
            at = {plain[name]: values[name] for name in ("variation_sd", "misfit_sd")}
            expected += pytensor.function(
                [], pt.log(noise.owner.inputs[-1]).sum(), givens=at, mode=INTERPRETED, on_unused_input="ignore"
            )()
        gaps.append(fused(*target.split(point).values()) - expected)
    assert np.ptp(gaps) < 1e-6
