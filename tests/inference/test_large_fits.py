"""What a long fit relies on: the same result on any number of cores, word of each long step, and no false modes."""

import time

import numpy as np
import pytest

import bayes_alk as alk
from bayes_alk import arrays, messages
from bayes_alk.models.building import Target
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.survey import pick_hauls


@pytest.mark.parametrize("options", [{"draws": 60, "max_draws": 60}, {"method": "design", "draws": 200}])
def test_a_seed_gives_one_result_on_any_number_of_cores(options, monkeypatch, tmp_path):
    samples, found = alk.simulate_survey(30, (2020, 2021)).samples, []
    monkeypatch.setattr("bayes_alk.stats.survey.MOST_PICKS", 1000)
    for count in (1, 6):
        monkeypatch.setattr(arrays, "cores", lambda count=count: count)
        found.append(
            alk.fit(samples, "forward" if "method" in options else "cohort", seed=1, progress=False, **options)
        )
        found[-1].save(tmp_path / "fit.nc")
        assert alk.load(tmp_path / "fit.nc").posterior.identical(found[0].posterior)


@pytest.mark.parametrize(("patience", "progress", "shown"), [(0, True, True), (60, True, False), (0, False, False)])
def test_only_a_long_step_is_named(patience, progress, shown, monkeypatch, capsys):
    monkeypatch.setattr(messages, "PATIENCE", patience)
    with messages.waiting("Counting", progress):
        time.sleep(0.2)
    printed = capsys.readouterr()
    assert (printed.err.startswith("\rCounting: 0 s") and printed.err.endswith("\n")) if shown else not printed.err
    assert not printed.out


@pytest.mark.parametrize("name", ["key_concentration_log__", "concentration_log__"])
def test_a_concentration_that_rounding_swamps_is_ruled_out(samples, name):
    target = Target(Inputs(samples, alk.Settings("cohort").model_options()))

    def density(concentration):
        parts = target.split(target.start) | {name: np.log(concentration)}
        return target.density(np.concatenate([np.ravel(part) for part in parts.values()]))[0]

    assert np.isfinite(density(1e6))
    assert density(1e18) == -np.inf


def test_resampled_hauls_have_the_variance_of_a_stratified_mean():
    stratum, values = np.array([2, 0, 2, 0, 0, 1, 2, 0]), np.array([1.0, 5, 2, 9, 4, 3, 8, 6])
    picks = pick_hauls(stratum, 40_000, np.random.default_rng(0))
    # The variance of a stratum's total is n times that of its hauls. A lone haul has a CV of one.
    variance = sum(len(own) * own.var(ddof=1) for own in (values[stratum == 0], values[stratum == 2])) + 3**2
    np.testing.assert_allclose(picks.mean(0), 1, atol=0.02)
    assert (picks @ values).var() == pytest.approx(variance, rel=0.03)
