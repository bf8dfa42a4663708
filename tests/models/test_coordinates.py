"""The step from the sampler's coordinates, where a Dirichlet's weights are parameters."""

import numpy as np
import pytensor.tensor as pt
import pytest

from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.models.blocks.coordinates import KNEE, Coordinates, Preconditioner, mix_rows

CENTRE = np.array([[0.5, 0.3, 0.2]])
COORDINATES = Coordinates.of(Preconditioner.for_moving_prior(260 * CENTRE))


def placed(free, concentration):
    found = COORDINATES.placed(pt.as_tensor(free), pt.as_tensor(concentration * CENTRE), mix_rows)
    return [part.eval(mode=INTERPRETED) for part in found]


def slopes(concentration):
    """The step is linear, so differences give its matrix exactly."""
    origin, _ = placed(np.zeros((1, 3)), concentration)
    return np.vstack([placed(unit[None], concentration)[0] - origin for unit in np.eye(3)])


@pytest.mark.parametrize("concentration", [20, 2000])
def test_the_jacobian_is_the_determinant_and_the_step_can_be_undone(concentration):
    free = np.array([[0.3, -1.2, 0.8]])
    point, log_jacobian = placed(free, concentration)
    assert log_jacobian == pytest.approx(np.linalg.slogdet(slopes(concentration))[1])
    back = COORDINATES.unplaced(pt.as_tensor(point), pt.as_tensor(concentration * CENTRE))
    assert back.eval(mode=INTERPRETED) == pytest.approx(free)


@pytest.mark.parametrize("concentration", [20, 200, 2000])
def test_unit_noise_gives_a_rows_sum_the_variance_of_its_gamma_whatever_the_weights(concentration):
    assert ((KNEE * slopes(concentration).sum(1)) ** 2).sum() == pytest.approx(260, rel=0.01)
