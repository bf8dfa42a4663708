import subprocess
import sys

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from helpers import composition, fit
from scipy import stats

import bayes_alk as alk


def test_layout(fial_fit):
    assert isinstance(fial_fit.tree, xr.DataTree)
    assert fial_fit.posterior["age_composition"].dims == ("chain", "draw", "year", "age")
    assert fial_fit.tree["sample_stats/diverging"].dtype == bool
    assert list(fial_fit.summary()) == ["year", "age", "proportion", "sd", "lower", "upper"]
    assert "pymc" in fial_fit.tree.attrs["versions"]
    assert "<table" in fial_fit._repr_html_()


def test_the_two_keys_obey_bayes_rule(fial_fit):
    keys, draws = fial_fit.tree["key_draws"], fial_fit.posterior
    joint = draws["age_composition"] * draws["length_at_age"]
    expected = (joint / joint.sum("age")).transpose(*keys["age_at_length"].dims)
    assert np.allclose(keys["age_at_length"], expected)
    assert np.allclose(fial_fit.keys["age_at_length"], expected.mean(("chain", "draw")), atol=0.1)


def test_mean_lengths_are_near_the_growth_curve(fial_fit):
    curve = 60 * (1 - np.exp(-0.35 * (np.arange(1, 5) + 0.3)))
    assert fial_fit.posterior["mean_length"].mean(("chain", "draw")).to_numpy() == pytest.approx(curve, rel=0.03)


@pytest.mark.parametrize("group", ["prior_predictive", "posterior_predictive"])
def test_replicates_keep_the_sampling_design(fial_fit, samples, group):
    replicates = fial_fit.tree[group]
    assert (replicates["aged"].sum("age") == samples.counts["aged"].sum("age")).all()
    assert (replicates["measured"].sum("length") == samples.counts["measured"].sum("length")).all()


def test_posterior_replicates_resemble_the_data_and_prior_draws_do_not(fial_fit, samples):
    lower, upper = fial_fit.tree["posterior_predictive/measured"].quantile([0.025, 0.975], ("chain", "draw"))
    assert ((lower <= samples.measured) & (samples.measured <= upper)).mean() > 0.9
    prior = fial_fit.tree["prior/age_composition"]
    assert float(prior.std()) > 0.1
    even = fit(samples, "fial", "map", priors={"age_composition": 1}, extras=["prior"], starts=1).tree["prior"]
    assert float(even["age_composition"].std()) == pytest.approx(stats.beta(1, 3).std(), rel=0.05)


def test_pointwise_log_likelihood(fial_fit, samples):
    points = fial_fit.tree["log_likelihood/fish"].isel(chain=0, draw=0)
    point = points[(points["point_year"] == 2002) & (points["point_length"] == samples.edges[8])]
    draw = fial_fit.posterior.isel(chain=0, draw=0)
    joint = (draw["age_composition"].sel(year=2002) * draw["length_at_age"].isel(length=8)).to_numpy()
    aged, measured = samples.aged[1, :, 8], samples.measured[1]
    expected = stats.multinomial.logpmf(aged, aged.sum(), joint / joint.sum())
    assert point.item() == pytest.approx(expected + stats.poisson.logpmf(measured[8], measured.sum() * joint.sum()))


@pytest.mark.filterwarnings("ignore")
def test_arviz_takes_the_trace_as_it_is(fial_fit):
    trace, some = fial_fit.trace, {"var_names": ["age_composition"], "coords": {"year": [2003]}}
    assert len(az.summary(trace)) == 5 * 4 + 4 * 14 + 4
    assert az.loo(trace).se > 0
    az.plot_trace(trace, **some)
    az.plot_rank(trace, **some)
    if hasattr(az, "plot_ppc_dist"):
        az.plot_ppc_dist(trace)
    else:
        az.plot_ppc(trace, num_pp_samples=20)
    assert len(plt.get_fignums()) == 3
    plt.close("all")


def test_loading_returns_an_equal_fit(fial_fit, samples, tmp_path):
    results = [fial_fit, fit(samples, "forward", "mle"), fit(samples, "blend", "map", priors={"age_composition": 2})]
    for result in results:
        result.save(tmp_path / "posterior.nc")
        loaded = alk.load(tmp_path)
        assert loaded == result
        assert loaded.samples == samples
        assert loaded.settings == result.settings
        assert loaded.summary().equals(result.summary())
    assert results[1] != results[2]


def test_settings_with_growth_and_priors_survive_saving():
    priors = {"age_composition": np.ones(2), "first_length": alk.Prior("Normal", mu=[1, 2], sigma=0.1)}
    settings = alk.Settings(model="mixture", growth=alk.Growth([1, 2], [10, 20], 2), priors=priors, seed=np.int64(3))
    assert alk.Fit(xr.DataTree(xr.Dataset(attrs={"settings": settings.to_json()}))).settings == settings


def test_a_failed_save_leaves_the_old_file(samples, tmp_path, monkeypatch):
    result, path = fit(samples, "forward", "mle"), tmp_path / "fit.nc"
    result.save(path)

    def fill_the_disk(draft, content):
        draft.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "write_bytes", fill_the_disk)
    with pytest.raises(alk.InputError, match="No space left"):
        result.save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert alk.load(path) == result


def test_other_files_are_refused(samples, tmp_path):
    (tmp_path / "text.nc").write_text("year,age")
    xr.Dataset({"x": 1}).to_netcdf(tmp_path / "other.nc", engine="h5netcdf")
    future = fit(samples, "forward", "mle")
    future.tree.attrs["format_version"] = 99
    future.save(tmp_path / "future.nc")
    for name, message in {
        "absent": "no saved fit",
        "text": "damaged",
        "other": "did not write",
        "future": "newer",
    }.items():
        with pytest.raises(alk.InputError, match=message):
            alk.load(tmp_path / f"{name}.nc")


def test_compare(fial_fit, samples):
    forward = fit(samples, "forward", "mle")
    table = alk.compare(fial_fit, forward, forward, mine=fial_fit)
    assert list(table.columns.unique("fit")) == ["fial nuts", "forward mle", "forward mle (3)", "mine"]
    assert table.loc[(2002, 3), ("forward mle", "proportion")] == composition(forward)[1, 2]
    younger = alk.Samples.from_counts([[8, 1], [2, 4]], [60, 40], bins=[0, 10, 20], ages=(0, 1))
    with pytest.raises(alk.InputError, match="different ages"):
        alk.compare(fial_fit, fit(younger, "forward", "mle"))


def test_opening_a_fit_and_raising_it_load_no_sampler(fial_fit, tmp_path):
    fial_fit.save(tmp_path / "fit.nc")
    script = (
        f"import sys, bayes_alk as alk; alk.load({str(tmp_path / 'fit.nc')!r}).catch_at_age().summary();"
        "print(*sorted({'pymc', 'pytensor', 'numba', 'nutpie'} & set(sys.modules)))"
    )
    assert not subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout.strip()


def test_tidy_draws_have_a_row_for_each_draw_year_and_age(fial_fit):
    table = fial_fit.tidy_draws().set_index(["chain", "draw", "year", "age"])["proportion"]
    draws = fial_fit.posterior["age_composition"]
    assert len(table) == draws.size
    assert table[1, 7, 2003, 2] == draws.sel(chain=1, draw=7, year=2003, age=2)
