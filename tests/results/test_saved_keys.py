"""Keys that are made again from each draw's seed. The files in saved/ are short fits of simulated fish, by hauls."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from helpers import fit
from scipy import stats

import bayes_alk as alk
from bayes_alk.models.cohort.random_stream import RandomStream

SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("name", ["format_2", "format_3"])
def test_a_saved_fits_keys_add_up_to_its_composition(name):
    saved = alk.load(SAVED / f"{name}.nc")
    assert saved.tree.attrs["format_version"] == int(name[-1])
    assert saved.outputs.joint(saved.posterior).sum(-1) == pytest.approx(
        saved.posterior["age_composition"].data, abs=1e-6
    )


def test_new_files_need_none_of_numpys_streams(monkeypatch):
    saved = alk.load(SAVED / "format_3.nc")
    keys = saved.key_draws()
    monkeypatch.delattr(np.random, "default_rng")
    assert saved.key_draws().equals(keys)


def test_keys_that_do_not_add_up_are_refused(monkeypatch):
    saved = alk.load(SAVED / "format_2.nc")
    monkeypatch.setattr(np.random, "default_rng", lambda seed: np.random.Generator(np.random.Philox(seed)))
    with pytest.raises(alk.InputError, match="do not add up to its saved age composition"):
        saved.key_draws()
    assert saved.summary()["proportion"].sum() == pytest.approx(len(saved.samples.years))


@pytest.mark.parametrize("shape", [0.02, 0.6, 1, 3.5, 900])
def test_gammas_have_their_distribution(shape):
    """Draws below about 1e-12 may be given as zero, so those below 1e-11 are only counted."""
    drawn, gamma = RandomStream(1, 0).standard_gamma(np.full(50_000, shape)), stats.gamma(shape)
    tiny, chance = drawn < 1e-11, gamma.cdf(1e-11)
    assert stats.binomtest(int(tiny.sum()), len(drawn), chance).pvalue > 0.001
    assert stats.kstest((gamma.cdf(drawn[~tiny]) - chance) / (1 - chance), "uniform").pvalue > 0.001


def test_normals_are_normal_and_independent_between_seeds_purposes_and_calls():
    stream = RandomStream(7, 0)
    drawn = np.array([one.normal((50_000,)) for one in (stream, stream, RandomStream(8, 0), RandomStream(7, 1))])
    assert stats.kstest(drawn.ravel(), "norm").pvalue > 0.001
    assert np.corrcoef([*drawn, np.roll(drawn[0], 1)]) == pytest.approx(np.eye(5), abs=0.02)


@pytest.mark.long
def test_fixing_a_parameter_leaves_each_draw_its_own_noise(samples):
    tight = fit(samples, "cohort", priors={"length_concentration": "Uniform(lower=99.9, upper=100.1)"})
    fixed = fit(
        samples,
        lambda own: pm.do(alk.build_model(own, tight.settings), {"length_concentration": 100.0}),
        priors=tight.settings.priors,
    )
    assert len(np.unique(fixed.posterior["key_seed"])) > 0.95 * fixed.posterior["key_seed"].size
    assert (fixed.summary()["sd"] / tight.summary()["sd"]).median() == pytest.approx(1, abs=0.1)
