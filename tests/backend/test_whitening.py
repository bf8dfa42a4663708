"""The coordinates that are learnt from a pilot run, on a normal posterior whose shape is known."""

import numpy as np
import pytensor.tensor as pt
import pytest

from bayes_alk.backend.compiled import compile_function
from bayes_alk.backend.whitening import Whitening, lanczos

SIZE = 400
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(SIZE, SIZE)))[0]
# Three ridges and five stiff directions, which no scaling of single parameters can mend.
CURVATURES = np.concatenate([[0.01, 0.02, 0.04], np.ones(SIZE - 8), [10, 20, 30, 40, 50]])
PRECISION = (AXES * CURVATURES) @ AXES.T


@pytest.fixture(scope="module")
def learnt():
    x, rng = pt.dvector(), np.random.default_rng(1)
    density, point = (
        compile_function({x: (SIZE,)}, np.zeros(SIZE), -((x - 3) * (PRECISION @ (x - 3))).sum() / 2, outputs)
        for outputs in ([], [x])
    )
    draws = 3 + rng.normal(size=(120, SIZE)) / np.sqrt(CURVATURES) @ AXES.T
    return density, point, draws, Whitening.learn(density, draws, rng)


def test_the_whitened_posterior_is_nearly_round(learnt):
    density, _, _, whitening = learnt
    whitened = density.whitened(whitening, is_gradient=True)
    hessian = np.array([whitened(np.zeros(SIZE))[1] - whitened(unit)[1] for unit in np.eye(SIZE)])
    np.testing.assert_allclose(hessian, hessian.T, atol=1e-4)
    curvatures = np.linalg.eigvalsh(hessian)
    assert curvatures[-1] / curvatures[0] < 10 < CURVATURES.max() / CURVATURES.min() / 100


def test_it_is_the_same_density_at_the_same_points(learnt):
    density, point, draws, whitening = learnt
    z = whitening.inverse(draws[:1])[0]
    np.testing.assert_allclose(point.whitened(whitening, is_gradient=False)(z)[1], draws[0], atol=1e-5)
    whitened, step = density.whitened(whitening, is_gradient=True), 0.01 * np.sin(np.arange(SIZE))
    assert whitened(z)[0] == pytest.approx(density(draws[0])[0], abs=1e-3)
    assert whitened(z + step)[0] - whitened(z - step)[0] == pytest.approx(2 * whitened(z)[1] @ step, abs=1e-3)


def test_without_its_ridges_it_has_the_five_stiff_directions_and_can_be_undone(learnt):
    _, _, draws, whitening = learnt
    stiff = whitening.without_ridges()
    np.testing.assert_allclose(np.linalg.norm(stiff.directions @ AXES[:, -5:], axis=1), np.ones(5), atol=0.05)
    np.testing.assert_allclose(stiff.points(stiff.inverse(draws)), draws, atol=1e-9)


def test_a_chain_that_never_moved_leaves_the_coordinates_as_they_are(learnt):
    density, _, draws, _ = learnt
    whitening = Whitening.learn(density, np.tile(draws[0], (30, 1)), np.random.default_rng(0))
    assert {*whitening.scale, *whitening.factors} == {1}


@pytest.mark.parametrize("steps", [40, 1000])
def test_lanczos_finds_both_ends_of_the_spectrum(steps):
    values, vectors = lanczos(PRECISION.__matmul__, steps, SIZE, np.random.default_rng(0))
    np.testing.assert_allclose(values[[0, 1, 2, -2, -1]], [0.01, 0.02, 0.04, 40, 50], rtol=1e-6)
    assert abs(vectors[0] @ AXES[:, 0]) == pytest.approx(1)
