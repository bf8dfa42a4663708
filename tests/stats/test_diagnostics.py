import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayes_alk.stats.diagnostics import diagnose


@pytest.mark.parametrize("length", [10, 11, 25, 51, 101, 333, 400, 1000, 1001])
def test_the_figures_are_arvizs(length):
    rng = np.random.default_rng(0)
    series = [lfilter([1], [1, -rho], rng.normal(size=(4, length))) for rho in (-0.5, 0, 0.5, 0.9, 0.97)]
    stray_chain, wide_chain = series[1] + [[1], [0], [0], [0]], series[1] * [[3], [1], [1], [1]]
    draws = np.stack([*series, stray_chain, wide_chain, np.exp(3 * series[2]), np.round(series[3])], axis=-1)
    data, found = xr.Dataset({"x": (("chain", "draw", "quantity"), draws)}), diagnose(draws)
    assert found.r_hat == pytest.approx(az.rhat(data)["x"].to_numpy(), rel=1e-6)
    assert found.ess_bulk == pytest.approx(az.ess(data)["x"].to_numpy(), rel=5e-3)
    assert found.ess_tail == pytest.approx(az.ess(data, method="tail", prob=(0.05, 0.95))["x"].to_numpy(), rel=5e-3)


def test_a_stuck_chain_has_no_r_hat():
    assert np.isnan(diagnose(np.ones((4, 100, 1))).r_hat).all()
