"""Graphs on the machine, against PyTensor's own evaluation of them and of their gradients."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from helpers import composition, fit
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import special

import bayes_alk as alk
from bayes_alk.backend.compiled import PyTensorFunction, TapeFunction, compile_function
from bayes_alk.backend.nutpie_links import usable_chain
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.models.building import Target
from bayes_alk.models.inputs import Inputs

RNG = np.random.default_rng(0)
WIDE, STACK = RNG.normal(size=(5, 9)), RNG.normal(size=(2, 5, 4))
GRAPHS = {
    "arithmetic": lambda x, y: (x - y) * x / (2 + y**2) - x**3 + (1 + x**2) ** y + (2 + y**2) ** -2,
    "functions": lambda x, y: pt.sqrt(pt.exp(x)) + pt.log1p(x**2) + pt.expm1(y) * pt.tanh(x) + pt.sin(x) * pt.cos(y),
    "special functions": lambda x, y: pt.gammaln(pt.exp(3 * x)) + pt.erf(x) * pt.erfc(y) + pt.log1mexp(-(x**2)),
    "softplus": lambda x, y: pt.softplus(30 * x) + pt.sigmoid(30 * y),
    "choices": lambda x, y: (
        pt.switch((x > y) & ~(x >= 1) | pt.eq(y, 0), abs(x), pt.clip(y, -0.5, 0.5)) + pt.minimum(x, y)
    ),
    "known choices": lambda x, y: pt.switch(np.arange(5) % 2, x, 2 * y) * (np.arange(5) > 0),
    "sums": lambda x, y: (
        x.sum(0) * x.sum() + x.mean(1)[:, None] + x.max(1)[:, None] * x.min() + x.cumsum(1) + x.cumsum(0)
    ),
    "slices": lambda x, y: x[1:, ::-2] * y[:3] + x.T[2, 1] + x.reshape((5, 3))[:2],
    "repeated indices": lambda x, y: x[[0, 2, 2, 0], [1, 1, 1, 4]] * y[[3, 3, 0, 3]] + x[[1, 1]][:, :4],
    "increments": lambda x, y: x[[0, 0, 2]].inc(y) * x[1].set(y**2) + pt.zeros((3, 5))[:, 1:3].inc(y[0]),
    "joins": lambda x, y: pt.concatenate([x, y[None], np.ones((1, 5))]) * pt.stack([y[0], 2.0, y[1], x[0, 0], y[4]]),
    "splits": lambda x, y: pt.split(x, [2, 3], n_splits=2, axis=1)[1] ** 2,
    "products": lambda x, y: (x @ WIDE).sum(1) * (x @ y) + (x.T @ x @ y) @ y + (x @ STACK).sum((0, 2)),
    "softmax": lambda x, y: pt.special.softmax(x, axis=1) * pt.special.log_softmax(y, axis=0),
    "a density": lambda x, y: pm.logp(pm.Gamma.dist(pt.exp(y), 2), pt.exp(x)),
}
WITHOUT_RULES = {
    "a product": lambda x, y: pt.arctan(x).prod(0) * y,
    "an index that moves": lambda x, y: x[:, y.argmax()] ** 2,
    "algebra": lambda x, y: pt.linalg.cholesky(x @ x.T + np.eye(3)),
}


def functions(graph, **options):
    x, y, point = pt.tensor(shape=(3, 5)), pt.dvector(), RNG.normal(size=20)
    cells = graph(x, y)
    total = (cells * pt.cos(pt.arange(cells.size, dtype="float64")).reshape(cells.shape)).sum()
    gradient = pt.grad(total, [x, y], disconnected_inputs="ignore")
    expected = pytensor.function([x, y], [total, *gradient], mode=INTERPRETED, on_unused_input="ignore")
    return compile_function({x: (3, 5), y: (5,)}, point, total, **options), expected


@pytest.mark.parametrize("stabilise", [False, True])
@pytest.mark.parametrize("name", [*GRAPHS, *WITHOUT_RULES])
def test_values_and_gradients_are_pytensors(name, stabilise):
    found, expected = functions((GRAPHS | WITHOUT_RULES)[name], stabilise=stabilise)
    for point in np.random.default_rng(1).normal(size=(3, 20)):
        value, *gradient = expected(point[:15].reshape(3, 5), point[15:])
        assert found(point)[0] == pytest.approx(value, rel=1e-9)
        assert found(point)[1] == pytest.approx(
            np.concatenate([part.ravel() for part in gradient]), rel=1e-8, abs=1e-10
        )
    assert bool(found.callbacks) == (name in WITHOUT_RULES)


@pytest.mark.parametrize(
    ("ours", "scipys"), [(pt.exp, np.exp), (pt.log, np.log), (pt.gammaln, special.gammaln), (pt.psi, special.psi)]
)
@pytest.mark.parametrize(
    "extreme", [1.0, 0.0, -0.3, -2.5, -1234.56, 1e-305, 1e-200, 1e-60, 600.0, 1e35, 1e200, np.inf, np.nan]
)
def test_functions_hold_beyond_the_range_of_their_series(ours, scipys, extreme):
    x, point = pt.dvector(), np.array([extreme, 1e-5, 0.3, 7.0, 250.0])
    with np.errstate(all="ignore"):
        found = compile_function({x: (5,)}, np.ones(5), x[1], [ours(x)])(point)[1]
        assert found == pytest.approx(scipys(point), rel=1e-10, abs=1e-11, nan_ok=True)


def test_a_parameter_out_of_its_range_has_no_density():
    x = pt.dscalar()
    density = compile_function({x: ()}, np.ones(1), pm.logp(pm.Exponential.dist(scale=x), -2 * -(x**2)))
    assert density(np.array([2.0]))[0] == pytest.approx(-np.log(2) - 4)
    assert density(np.array([-2.0]))[0] == -np.inf


def test_broadcasting_that_the_types_do_not_declare_is_refused():
    x = pt.dvector()
    with pytest.raises(ValueError, match="cannot broadcast"):
        compile_function({x: (1,)}, np.ones(1), (x * np.arange(3.0)).sum())


class Picky(Op):
    def make_node(self, x):
        return Apply(self, [x], [x.type()])

    def perform(self, node, inputs, outputs):
        if inputs[0] > 5:
            raise KeyError("a fault in the Op")
        outputs[0][0] = 2 * inputs[0]


def test_a_fault_in_a_users_op_reaches_the_user():
    x = pt.dscalar()
    function = compile_function({x: ()}, np.ones(1), Picky()(x), [x])
    assert function(np.array([3.0]))[0] == 6
    with pytest.raises(KeyError, match="a fault in the Op"):
        function(np.array([6.0]))


@pytest.mark.parametrize("model", ["forward", "inverse", "fial", "mixture", "cohort", "spatial"])
def test_the_catalogued_models_never_wait_for_python(samples, model):
    samples = alk.simulate_survey(20).samples if model == "spatial" else samples
    target = Target(Inputs(samples, alk.Settings(model).model_options()))
    assert not target.density.callbacks
    assert not target.expansion.callbacks


UNARY = [
    *(pt.exp, pt.expm1, pt.tanh, pt.sin, pt.cos, pt.erf, pt.erfc, pt.sigmoid, pt.softplus, pt.gammaln, abs, pt.neg),
    *(lambda a: pt.log(abs(a)), lambda a: pt.sqrt(abs(a)), lambda a: pt.log1p(a**2), lambda a: a**3, lambda a: a[::-1]),
    *(lambda a: a.cumsum(0), lambda a: a.cumsum(1), lambda a: a - a.max(1, keepdims=True), lambda a: a + a.mean(0)),
    *(lambda a: a[[2, 0, 2]], lambda a: a.T.reshape((3, 5)), lambda a: pt.special.softmax(a, axis=1)),
    *(lambda a: pt.clip(a, -0.7, 0.9), lambda a: pt.special.log_softmax(a, axis=0), lambda a: a @ WIDE[:, :5]),
]
BINARY = [
    *(pt.add, pt.sub, pt.mul, pt.true_div, lambda a, b: pt.maximum(a, b + 0.1), lambda a, b: pt.minimum(a, b - 0.1)),
    *(lambda a, b: pt.switch(a > 0.05, a, b), lambda a, b: (1 + a**2) ** pt.tanh(b), lambda a, b: a @ b.T @ a / 9),
    *(lambda a, b: a[[0, 0]].inc(b[1:]), lambda a, b: a[:, 1].set(b[:, 3]), lambda a, b: pt.join(0, a[:1], b[1:])),
]


def random_graph(rng, x, y):
    """Each step takes the last result and any earlier one. Large values are squashed, or rounding would decide."""
    made = [x * y, x + y]
    for _ in range(8):
        unary, binary = UNARY[rng.integers(len(UNARY))], BINARY[rng.integers(len(BINARY))]
        cells = pt.specify_shape(binary(unary(made[-1]), made[rng.integers(len(made) - 1)]), (3, 5))
        made.append(3 * pt.tanh(cells / 3) + 0.1 * x)
    return (made[-1] * rng.normal(size=(3, 5))).sum()


def assert_as_pytensor(seed, mode):
    rng, x, y = np.random.default_rng(seed), pt.tensor(shape=(3, 5)), pt.tensor(shape=(5,))
    total, shapes, points = random_graph(rng, x, y), {x: (3, 5), y: (5,)}, rng.normal(size=(4, 20))
    gradient = pt.grad(total, [x, y])
    tape = TapeFunction(shapes, points[0], total, gradient)
    oracle = PyTensorFunction(shapes, points[0], total, gradient, mode)
    assert not tape.callbacks
    for point in points:
        found, expected = (np.append(*function(point)) for function in (tape, oracle))
        assert np.isfinite(expected).all()
        assert found == pytest.approx(expected, rel=1e-6, abs=1e-8)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(30))
def test_random_graphs_are_as_pytensor_evaluates_them(seed):
    assert_as_pytensor(seed, INTERPRETED)


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=pytest.mark.long if seed == 30 else pytest.mark.slow) for seed in range(30, 50)]
)
def test_random_graphs_are_as_pytensor_compiles_them(seed):
    assert_as_pytensor(seed, None)


def test_a_cumulative_sum_is_finite_before_an_infinite_term():
    x = pt.dvector()
    sums = compile_function({x: (4,)}, np.ones(4), x[0], [pt.log(x).cumsum()])
    assert sums(np.array([1, np.e, 0, 5]))[1] == pytest.approx([0, 1, -np.inf, -np.inf])


def test_the_gradient_of_log_gamma_below_zero():
    """The digamma function at -1/2 is 2 - 2 log 2 less Euler's constant."""
    x = pt.dscalar()
    gradient = compile_function({x: ()}, np.ones(1), pt.gammaln(x))(np.array([-0.5]))[1]
    assert gradient == pytest.approx([2 - 2 * np.log(2) - np.euler_gamma])


def test_an_op_that_runs_in_python_is_named():
    with pytest.warns(alk.FitWarning, match="run in Python.*Cholesky"):
        functions(WITHOUT_RULES["algebra"])


def test_a_graph_that_the_tape_cannot_hold_is_compiled_by_pytensor():
    x = pt.dvector()
    with pytest.warns(alk.FitWarning, match="compiled by PyTensor.*depends on the parameters"):
        function = compile_function({x: (3,)}, np.ones(3), (x[x > 0] ** 2).sum())
    assert np.append(*function(np.array([3.0, -1, 2]))) == pytest.approx([13, 6, 0, 4])


@pytest.mark.long
def test_a_fit_goes_on_when_the_tape_fails(monkeypatch):
    """The composition is the mean of two betas, weighted by a third."""
    usable_chain()
    monkeypatch.setattr("bayes_alk.backend.compiled.trace", lambda *_: [].pop())
    samples = alk.Samples.from_counts([[8, 1], [2, 4]], [60, 40], bins=[0, 10, 20], ages=(0, 1))
    with pytest.warns(alk.FitWarning, match="compiled by PyTensor"):
        result = fit(samples, "forward", priors={"age_at_length": 1, "length_composition": 1}, chains=2)
    assert result.converged
    assert composition(result)[0, 0] == pytest.approx((61 * 9 / 12 + 41 * 2 / 7) / 102, abs=0.01)
