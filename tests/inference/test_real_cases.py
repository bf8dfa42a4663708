"""Other programs' results on real samples. The files are not part of the project, so these skip without them."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from helpers import CASES, composition, fit

import bayes_alk as alk

pytestmark = pytest.mark.skipif(not (CASES / "cases.toml").exists(), reason="the reference cases are absent")


def read_case(name):
    spec, lengths = tomllib.loads((CASES / "cases.toml").read_text())[name], CASES / name / "lengths.csv"
    grid = {"bins": spec["bins"], "ages": spec["ages"]}
    return alk.read_samples(CASES / name / "ages.csv", lengths if lengths.exists() else None, **grid)


@pytest.mark.parametrize("name", ["snapper", "wr79", "rock_bass"])
def test_forward_key_matches_fsa(name):
    table, peer = fit(read_case(name), "forward", "mle").summary(), pd.read_csv(CASES / name / "peer.csv")
    assert table["proportion"].tolist() == pytest.approx(peer["proportion"].tolist(), abs=1e-7)
    # FSA leaves a bin with a single aged fish out of the variance altogether, and the rock bass have one.
    if name != "rock_bass":
        assert table["sd"].tolist() == pytest.approx(peer["se"].tolist(), abs=1e-7)


def test_mixture_matches_mixdist():
    result, peer = fit(read_case("pike"), "mixture", "mle", starts=3), pd.read_csv(CASES / "pike" / "peer.csv")
    assert composition(result)[0] == pytest.approx(peer["proportion"].tolist(), abs=1e-5)
    for name in ("mean_length", "sd_length"):
        assert result.posterior[name].squeeze().to_numpy() == pytest.approx(peer[name].tolist(), abs=1e-3)


def test_fial_finds_the_mode_of_alkr_and_one_at_least_as_high():
    samples = read_case("horse_mackerel")
    result, peer = fit(samples, "fial", "mle"), pd.read_csv(CASES / "horse_mackerel" / "peer.csv")
    modes = result.tree["optimum/age_composition"].sel(year=1993).to_numpy()
    assert np.abs(modes - peer["proportion"].to_numpy()).max(1).min() < 5e-3

    p, q, n = composition(result), result.posterior["length_at_age"].squeeze().to_numpy(), samples.aged
    kernel = (n[n > 0] * np.log((p[..., None] * q)[n > 0])).sum() + (
        (samples.measured - n.sum(1)) * np.log(p @ q)
    ).sum()
    assert kernel == pytest.approx(result.log_likelihood, abs=1e-4)
    assert kernel >= -769898.347
    assert any("starts disagree" in warning for warning in result.warnings)
