"""Files that each release saved open whole. The expected figures are what that release read from them."""

from pathlib import Path

import numpy as np
import pytest

import bayes_alk as alk

SAVED = Path(__file__).parent / "saved"
FITS = [path.stem for path in sorted(SAVED.glob("format_?_*.nc")) if "assessment" not in path.name]


@pytest.mark.parametrize("name", FITS)
def test_a_saved_fit_gives_the_figures_and_keys_of_its_release(name, tmp_path):
    saved, version = alk.load(SAVED / f"{name}.nc"), int(name.split("_")[1])
    assert saved.tree.attrs["format_version"] == version
    with np.load(SAVED / f"format_{version}.npz") as expected:
        np.testing.assert_allclose(saved.summary().to_numpy(float), expected[f"{name} summary"], atol=1e-9)
        np.testing.assert_allclose(saved.key_draws()["age_at_length"][0, 0], expected[f"{name} key"], atol=1e-9)
    catch = saved.catch_at_age(number=dict.fromkeys(saved.samples.years.tolist(), 1000.0)).summary()
    np.testing.assert_allclose(catch["number"], 1000 * catch["proportion"])
    assert f"bayes_alk 0.{version}" in alk.methods_paragraph(saved)
    assert saved.history.empty
    saved.save(tmp_path / "again.nc")
    assert alk.load(tmp_path / "again.nc") == saved


def test_a_saved_assessment_opens():
    saved = alk.load_assessment(SAVED / "format_1_assessment.nc")
    biomass = saved.posterior["spawning_biomass"]
    assert saved.tree.attrs["format_version"] == 1
    assert biomass["year"].to_numpy().tolist() == saved.data.years.tolist()
    assert (biomass > 0).all()
    assert saved.verdict in repr(saved)
