from contextlib import closing

import numpy as np
import pytest
import xarray as xr
from helpers import composition, fit
from scipy import stats

import bayes_alk as alk
from bayes_alk.backend import nutpie_links
from bayes_alk.inference.chains import NutpieChains
from bayes_alk.inference.convergence import Convergence
from bayes_alk.models.building import Target
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import thin
from bayes_alk.results.result import DRAWS, label_draws

# The third bin has measured fish and no aged ones, and no fish is of the last age.
AGED = np.array([[9, 4, 0, 0], [1, 5, 0, 2], [0, 1, 0, 7], [0, 0, 0, 0]])
MEASURED = np.array([120, 200, 50, 30])
PRIORS = {"age_at_length": [0.5, 0.3, 0.1, 0.02], "length_composition": 0.25}


def conjugate_draws():
    rng = np.random.default_rng(0)
    lengths = rng.dirichlet(MEASURED + 0.25, 100_000)
    return sum(lengths[:, [j]] * rng.dirichlet(AGED[:, j] + PRIORS["age_at_length"], 100_000) for j in range(4))


@pytest.mark.parametrize(
    "options",
    [{}, pytest.param({"sampler": "pymc"}, marks=pytest.mark.long), {"method": "exact"}],
    ids=["nutpie", "pymc", "exact"],
)
def test_draws_agree_with_the_conjugate_posterior(options):
    samples = alk.Samples.from_counts(AGED, MEASURED, bins="10:50:10", ages=(0, 3))
    # The age with no fish has a long tail, and these draws give its SD to about 2%.
    result = fit(samples, "forward", priors=PRIORS, draws=8000, **options)
    draws, exact = result.posterior["age_composition"].to_numpy().reshape(-1, 4), conjugate_draws()
    assert result.converged
    assert draws.mean(0) == pytest.approx(exact.mean(0), abs=0.003)
    assert draws.std(0) == pytest.approx(exact.std(0), rel=0.1)
    for age in range(4):
        assert stats.ks_2samp(draws[::5, age], exact[:, age]).pvalue > 0.001


def test_fial_on_one_year_has_the_forward_posterior():
    """A Dirichlet on the table is one on P(i) and one on each P(j|i), as it is on P(j) and each P(i|j)."""
    samples = alk.Samples.from_counts(AGED, MEASURED, bins="10:50:10", ages=(0, 3))
    fial = fit(samples, "fial", priors={"age_composition": 2, "length_at_age": 0.5}, draws=3000).summary()
    priors = {"length_composition": 2, "age_at_length": 0.5}
    forward = fit(samples, "forward", "exact", priors=priors, draws=20_000).summary()
    columns = ["proportion", "sd", "lower", "upper"]
    assert fial[columns].to_numpy() == pytest.approx(forward[columns].to_numpy(), abs=0.008)


def test_a_seed_repeats_a_fit(samples):
    first, other = (fit(samples, "fial", seed=seed) for seed in (5, 6))
    assert alk.fit(first.samples, first.settings, progress=False) == first
    assert not np.array_equal(composition(first), composition(other))
    assert first.posterior.sizes["chain"] == 4


def test_an_unseeded_fit_records_its_seed(samples):
    result = fit(samples, "forward", "exact", seed=None)
    assert fit(samples, "forward", "exact", seed=result.settings.seed) == result


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("fial", {}),
        pytest.param("fial", {"zero_unseen": True}, marks=pytest.mark.long),
        ("inverse", {}),
        ("inverse", {"fixed_key": True}),
        ("blend", {}),
        pytest.param("mixture", {}, marks=pytest.mark.long),
        pytest.param("mixture", {"growth": "richards"}, marks=pytest.mark.long),
    ],
)
def test_a_year_without_ages_is_recovered(simulation, model, options):
    result = fit(simulation.samples, model, **options)
    table, truth = result.summary(), simulation.truth["proportion"]
    assert result.converged
    assert (table["proportion"] - truth).abs().groupby(table["year"]).sum().max() / 2 < 0.1
    assert truth.between(table["lower"], table["upper"]).mean() >= 0.8


@pytest.mark.parametrize("method", ["exact", "nuts"])
def test_a_bin_that_is_all_but_empty_still_has_a_whole_key(method):
    samples = alk.Samples.from_counts(AGED, MEASURED * [1, 1, 0, 1], bins="10:50:10", ages=(0, 3))
    result = fit(samples, "forward", method, priors=PRIORS | {"length_composition": 1e-3})
    key, draws = result.keys["age_at_length"][0, 2], result.posterior["age_at_length"][:, :, 0, 2]
    assert draws.mean(DRAWS).to_numpy() == pytest.approx(np.array(PRIORS["age_at_length"]) / 0.92, abs=0.03)
    assert key.to_numpy() == pytest.approx(thin(draws).mean(DRAWS).to_numpy())
    assert key.sum() == pytest.approx(1)


def test_forward_reports_a_year_without_ages_as_missing(samples):
    with pytest.warns(alk.FitWarning, match="no estimate for year 2003.*cohort"):
        result = fit(samples, "forward")
    table = result.summary().set_index(["year", "age"])
    assert result.converged
    assert table.loc[2003].isna().all(axis=None)
    assert table.drop(2003)["proportion"].groupby("year").sum().tolist() == pytest.approx([1] * 4)


def test_the_blend_follows_its_rule(samples):
    aged = samples.aged.copy()
    aged[0, :, 5:] = 0
    thinned = alk.Samples.from_counts(aged, samples.measured, bins=samples.edges, ages=(1, 4), years=samples.years)
    blend, fial = fit(thinned, "blend", well_aged_fish=30), fit(thinned, "fial")
    forward = fit(thinned, "forward", "exact", draws=4000)
    assert any("the forward key for years 2002, 2004-2005 and fial for years 2001, 2003" in n for n in blend.notes)
    assert np.array_equal(composition(blend)[[0, 2]], composition(fial)[[0, 2]])
    assert composition(blend)[[1, 3, 4]] == pytest.approx(composition(forward)[[1, 3, 4]], abs=0.003)


def test_sampling_goes_on_until_the_checks_hold(samples, monkeypatch):
    monkeypatch.setattr("bayes_alk.inference.schedule.FAR_SHORT", np.inf)
    result = fit(samples, "fial", draws=50)
    assert result.converged
    assert result.posterior.sizes["draw"] > 50
    longer = fit(samples, "fial", draws=result.posterior.sizes["draw"])
    assert result.posterior.equals(longer.posterior), "pausing a chain must not change it"


def test_the_cap_stops_it_with_plain_words(samples):
    with pytest.warns(alk.FitWarning, match="Do not rely on: all ages in years 2001-2005.*`max_draws`"):
        result = fit(samples, "fial", draws=20, max_draws=40)
    assert not result.converged
    assert result.posterior.sizes["draw"] == 40


def test_progress_goes_to_standard_error(samples, capsys):
    fit(samples, "fial", progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "Model: fial" in err
    assert "Sampling: 100%" in err


class TestChecks:
    @pytest.fixture
    def draws(self, samples):
        noise = np.random.default_rng(0).normal(size=(4, 1000, 5, 4))
        return label_draws({"age_composition": noise}, {"age_composition": ("year", "age")}, samples.counts.coords)

    def test_independent_draws_pass(self, draws):
        assert Convergence.of(draws, 0).holds

    def test_a_stray_chain_is_placed(self, draws, samples):
        draws["age_composition"].loc[{"chain": 0, "year": 2003, "age": [3, 4]}] += 1
        message = Convergence.of(draws, 0).explain(samples, alk.Settings())
        assert "Do not rely on: ages 3-4 in year 2003." in message

    def test_two_modes_are_named_at_the_first_check(self, draws, samples):
        draws["age_composition"] = 0.2 + 0.01 * draws["age_composition"]
        draws["age_composition"].loc[{"chain": 0, "year": 2003, "age": 3}] += 0.3
        checks = Convergence.of(draws, 0)
        assert checks.in_different_modes
        assert "age 3 in year 2003 is 0.200 by 3 of the chains and 0.500 by 1" in checks.explain(
            samples, alk.Settings()
        )

    def test_chains_that_wander_are_not_taken_for_modes(self, draws):
        checks = Convergence.of(draws.cumsum("draw"), 0)
        assert checks.rhat > 1.5
        assert not checks.in_different_modes

    def test_divergences_fail(self, draws, samples):
        checks = Convergence.of(draws, 5)
        assert not checks.holds
        assert "--target-accept" in checks.explain(samples, alk.Settings())

    def test_other_parameters_count(self, draws):
        rate = draws["age_composition"].isel(year=0, age=0, drop=True) + xr.DataArray([3, 0, 0, 0], dims="chain")
        assert Convergence.of(draws.assign(growth_rate=rate), 0).unsettled == ["growth_rate"]


def test_lengthened_trajectories_have_one_length_and_the_same_posterior():
    samples = alk.Samples.from_counts(AGED, MEASURED, bins="10:50:10", ages=(0, 3))
    settings = alk.Settings("forward", priors=PRIORS)
    target = Target(Inputs(samples, settings.model_options()))
    with closing(NutpieChains(target, settings, np.random.default_rng(1), progress=False)) as chains:
        chains.draw(10)
        chains.restart(settings.target_accept, depth=5)
        variables, statistics = chains.draw(2500)
    assert np.unique(statistics["n_steps"][~statistics["diverging"]]).tolist() == [31]
    found, exact = variables["age_composition"].reshape(-1, 4), conjugate_draws()
    np.testing.assert_allclose(found.mean(0), exact.mean(0), atol=0.004)
    np.testing.assert_allclose(found.std(0)[:3], exact.std(0)[:3], rtol=0.05)


@pytest.mark.long
def test_a_slow_drift_of_the_key_and_all_compositions_is_crossed():
    # With so many lengths, the key and all the compositions can only move together.
    growth = alk.Growth.von_bertalanffy(range(17), asymptotic_length=315, rate=0.09, age_at_zero=-1.2, cv=0.09)
    sampling = {"bins": "20:350:15", "measured": 50_000, "aged_per_bin": 12, "gap_years": range(1979, 2003)}
    stock = alk.Stock(years=range(1974, 2016), growth=growth, mortality=0.2, selected_at=0, **sampling)
    samples = alk.simulate(stock, seed=1).samples
    result = fit(samples, "fial", draws=500)
    assert result.converged
    assert result.history["steps"].iloc[0] > 60, "the pilot run finds the ridges"
    assert result.history.eval("ess / total_draws").iloc[-1] > 0.25


def test_divergences_are_met_with_smaller_steps_from_the_warm_up_and_then_reported(samples, monkeypatch):
    chains, usual = [], nutpie_links.PublicChain.__init__

    def record(chain, density, expansion, start, rows, tune, **options):
        usual(chain, density, expansion, start, rows, tune, **options)
        chains.append((chain, start, tune, options.get("target_accept"), expansion, rows))

    nutpie_links.usable_chain()
    monkeypatch.setattr(nutpie_links.PublicChain, "__init__", record)
    # Under this bound every run has too many.
    monkeypatch.setattr("bayes_alk.inference.convergence.MOST_DIVERGENT", -1)
    result = fit(samples, "fial", chains=1, draws=300, max_draws=300)
    _, starts, tunes, accepts, expansions, rows = zip(*chains[1:], strict=True)
    assert result.history["action"].tolist() == ["go on", "restart", "restart", "stop"]
    assert accepts[0] < accepts[1] < accepts[2] < 1
    assert max(tunes[1:]) < tunes[0]
    assert np.array_equal(expansions[0](starts[1])[1], rows[0][0]), "it goes on from the first draw after warm-up"
    assert not result.converged
    assert "Divergent draws" in result.verdict


def test_the_history_is_saved_with_the_fit(samples, tmp_path):
    result = fit(samples, "fial", draws=50)
    result.save(tmp_path / "fit.nc")
    history = alk.load(tmp_path / "fit.nc").history
    assert history.equals(result.history)
    assert history["action"].iloc[[0, -1]].tolist() == ["go on", "stop"]
    assert history["draws"].iloc[[0, -1]].tolist() == [50, result.posterior.sizes["draw"]]
    assert history["r_hat"].iloc[-1] == float(result.tree["convergence"]["r_hat"].max())
    assert fit(samples, "forward", "exact").history.empty


def test_a_large_run_that_went_on_is_thinned(samples, monkeypatch):
    monkeypatch.setattr("bayes_alk.inference.schedule.LARGE_MEGABYTES", 0)
    monkeypatch.setattr("bayes_alk.inference.schedule.FAR_SHORT", np.inf)
    monkeypatch.setattr("bayes_alk.inference.schedule._more_draws", lambda *_: 3000)
    result, whole = fit(samples, "fial", draws=50), fit(samples, "fial", draws=3000)
    kept = result.posterior.sizes["draw"]
    assert result.converged
    assert 50 < kept < 1000
    assert f"of 12,000 draws divergent. They were thinned to {4 * kept:,} draws" in result.verdict
    assert np.isin(result.posterior["age_composition"], whole.posterior["age_composition"]).all()
