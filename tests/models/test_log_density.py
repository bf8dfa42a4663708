"""Each PyMC model's log density against a plain transcription of the paper's equation."""

from itertools import product
from math import log

import numpy as np
import pymc as pm
import pytest
from helpers import densities, normal_key
from scipy import stats

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED

YEARS, AGES, BINS = 3, 3, 5
EDGES = [10, 18, 24, 30, 40, 55]


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def counts(rng):
    """The papers' n, y and x, with fractional counts, an empty bin and a year without ages."""
    n = rng.integers(0, 6, (YEARS, AGES, BINS)) * 1.5
    n[1], n[:, :, 3] = 0, 0
    return n, rng.uniform(5, 50, (YEARS, BINS)), rng.integers(0, 4, (YEARS, AGES)) * 1.0


def build(n, measured, x, model, **options):
    samples = alk.Samples.from_counts(n, measured, age_only=x, bins=EDGES, ages=(0, 2), years=[2001, 2002, 2004])
    return alk.build_model(samples, model, length_sample_size="counts", **options)


def dirichlet_density(values, weights):
    rows = values.reshape(-1, values.shape[-1])
    return sum(map(stats.dirichlet.logpdf, rows, np.broadcast_to(weights, values.shape).reshape(rows.shape)))


def equation_12(n, y, x, p, q):
    """Ailloud and Hoenig (2019)."""
    years, ages, bins = map(range, n.shape)
    return (
        sum(n[k, i, j] * log(q[i, j] * p[k, i]) for k, i, j in product(years, ages, bins))
        + sum(y[k, j] * log(sum(q[i, j] * p[k, i] for i in ages)) for k, j in product(years, bins))
        + sum(x[k, i] * log(p[k, i]) for k, i in product(years, ages))
    )


def equation_6(n, measured, p, q):
    """Morton and Bravington (2003): lengths, and ages given lengths. `q` has a year axis."""
    total = 0.0
    for k, j in product(range(YEARS), range(BINS)):
        density = sum(p[k, i] * q[k, i, j] for i in range(AGES))
        total += measured[k, j] * log(density)
        total += sum(n[k, i, j] * log(p[k, i] * q[k, i, j] / density) for i in range(AGES))
    return total


def test_forward_is_equation_8(counts, rng):
    n, y, _ = counts
    lengths, key = rng.dirichlet(np.ones(BINS), 2), rng.dirichlet(np.ones(AGES), (2, BINS))
    model = build(n, y + n.sum(1), None, "forward", priors={"length_composition": 0.7, "age_at_length": [1, 2, 3]})
    expected = 0.0
    for (row, k), j in product(enumerate([0, 2]), range(BINS)):
        expected += sum(n[k, i, j] * log(key[row, j, i] * lengths[row, j]) for i in range(AGES))
        expected += y[k, j] * log(lengths[row, j])
    prior = dirichlet_density(lengths, 0.7) + dirichlet_density(key, [1, 2, 3])
    assert densities(model, length_composition=lengths, age_at_length=key) == pytest.approx([expected, prior])


def test_fial_is_equation_12(counts, rng):
    n, y, x = counts
    p, q = rng.dirichlet(np.ones(AGES), YEARS), rng.dirichlet(np.ones(BINS), AGES)
    weights = rng.uniform(0.1, 2, (AGES, BINS))
    model = build(n, y + n.sum(1), x, "fial", priors={"age_composition": 0.5, "length_at_age": weights})
    expected = [equation_12(n, y, x, p, q), dirichlet_density(p, 0.5) + dirichlet_density(q, weights)]
    assert densities(model, age_composition=p, length_at_age=q) == pytest.approx(expected)
    assert model.named_vars_to_dims["age_composition"] == ("year", "age")


def test_inverse_is_equation_10(counts, rng):
    """A random aged sample in the first year, and lengths alone in the others."""
    n, y, _ = counts
    n[2], y[0] = 0, 0
    p, q = rng.dirichlet(np.ones(AGES), YEARS), rng.dirichlet(np.ones(BINS), AGES)
    expected = sum(n[0, i, j] * log(q[i, j] * p[0, i]) for i, j in product(range(AGES), range(BINS)))
    expected += sum(y[k, j] * log(p[k] @ q[:, j]) for k, j in product([1, 2], range(BINS)))
    assert densities(build(n, y, None, "inverse"), age_composition=p, length_at_age=q)[0] == pytest.approx(expected)


def test_inverse_with_a_fixed_key_uses_equation_3(counts, rng):
    n, y, _ = counts
    n[0], n[2] = rng.integers(1, 6, (AGES, BINS)), 0
    y[0] = 10 * n[0].sum(0)
    p, key = rng.dirichlet(np.ones(AGES), YEARS), n[0] / n[0].sum(1, keepdims=True)
    model = build(n, y, None, "inverse", fixed_key=True)
    assert densities(model, age_composition=p)[0] == pytest.approx((y * np.log(p @ key)).sum())


AGE = np.arange(3.0)
VON_BERTALANFFY = 60 * (1 - np.exp(-0.4 * (AGE + 0.8)))
# Schnute's form of the Richards curve, with L1 = 16, L2 = 41, K = 0.4 and p = -0.3.
RICHARDS = (16**-0.3 + (41**-0.3 - 16**-0.3) * (1 - np.exp(-0.4 * AGE)) / (1 - np.exp(-0.8))) ** (1 / -0.3)


def on_curve(mean, **more):
    values = {"first_length": mean[0], "length_gain": mean[-1] - mean[0], "growth_rate": 0.4, **more}
    return values | {"first_sd": 0.2 * mean[0], "last_sd": 0.2 * mean[-1]}, mean, 0.2 * mean


@pytest.mark.parametrize(
    ("options", "values", "mean", "sd"),
    [
        ({"growth": alk.Growth([0, 1, 2], [15, 27, 38], [4, 5, 6])}, {}, [15, 27, 38], [4, 5, 6]),
        ({}, {"first_length": 15, "length_increment": [12, 11], "sd_length": [4, 5, 6]}, [15, 27, 38], [4, 5, 6]),
        (
            {"growth_by_year": True},
            {"first_length": [14, 15, 16], "length_increment": [[12, 11]] * 3, "sd_length": [[4, 5, 6]] * 3},
            [[14, 26, 37], [15, 27, 38], [16, 28, 39]],
            [4, 5, 6],
        ),
        ({"growth": "von_bertalanffy"}, *on_curve(VON_BERTALANFFY)),
        ({"growth": "richards"}, *on_curve(RICHARDS, growth_shape=-0.3)),
    ],
    ids=["known", "free", "by year", "von Bertalanffy", "Richards"],
)
def test_mixture_is_equation_6(counts, rng, options, values, mean, sd):
    n, measured, _ = counts
    p, q = rng.dirichlet(np.ones(AGES), YEARS), np.broadcast_to(normal_key(mean, sd, EDGES), n.shape)
    values = {name: np.array(value, dtype=float) for name, value in values.items()}
    likelihood, _ = densities(build(n, measured, None, "mixture", **options), age_composition=p, **values)
    assert likelihood == pytest.approx(equation_6(n, measured, p, q))


MISREAD = np.array([[0.8, 0.15, 0.05], [0.1, 0.7, 0.2], [0.05, 0.35, 0.6]])


@pytest.mark.parametrize("model", ["forward", "fial", "mixture"])
def test_ageing_error_sums_over_the_true_ages(counts, rng, model):
    n, y, x = counts
    p, q = rng.dirichlet(np.ones(AGES), YEARS), normal_key([15, 27, 38], [4, 5, 6], EDGES)
    joint, years, options = p[..., None] * q, [0, 1, 2], {"ageing_error": alk.AgeingError.from_matrix(AGE, MISREAD)}
    values = {"age_composition": p} | ({"length_at_age": q} if model == "fial" else {})
    if model == "mixture":
        options["growth"] = alk.Growth([0, 1, 2], [15, 27, 38], [4, 5, 6])
    if model == "forward":
        years, x, lengths = [0, 2], 0 * x, joint.sum(1)[[0, 2]]
        values = {"length_composition": lengths, "age_at_length": joint[years].swapaxes(1, 2) / lengths[..., None]}
    expected = 0.0
    for k, read in product(years, range(AGES)):
        expected += x[k, read] * log(p[k] @ MISREAD[:, read])
        expected += sum(n[k, read, j] * log(joint[k, :, j] @ MISREAD[:, read]) for j in range(BINS))
    expected += sum(y[k, j] * log(joint[k, :, j].sum()) for k, j in product(years, range(BINS)))
    assert densities(build(n, y + n.sum(1), x, model, **options), **values)[0] == pytest.approx(expected)


def test_a_growth_prior_can_be_replaced(counts):
    n, measured, _ = counts
    priors = {"growth_rate": alk.Prior("Gamma", alpha=4, beta=10)}
    rate = build(n, measured, None, "mixture", growth="von_bertalanffy", priors=priors)["growth_rate"]
    assert pm.logp(rate, 0.3).eval(mode=INTERPRETED) == pytest.approx(stats.gamma.logpdf(0.3, 4, scale=0.1))


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"age_compositon": 1}, "Did you mean 'age_composition'"),
        ({"age_composition": 0}, "above 0"),
        ({"age_composition": [1, 2]}, r"shape \(2,\)"),
        ({"age_composition": "Normal(mu=1)"}, "has a Dirichlet prior"),
        ({"first_length": 3}, "continuous PyMC distribution"),
        ({"first_length": "Normal(mean=1)"}, "Unknown parameter of Normal 'mean'"),
        ({"first_length": "Normal(mu=[1, 2])"}, "does not suit"),
        ({"first_length": "__import__('os').getcwd()"}, "Cannot read the prior"),
    ],
)
def test_bad_priors_are_explained(counts, priors, message):
    with pytest.raises(alk.InputError, match=message):
        build(*counts, "mixture", priors=priors)
