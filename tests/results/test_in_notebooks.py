"""What a notebook displays, and ArviZ and PyMC on the default model's trace."""

import io
import pickle
import re

import arviz as az
import fleets
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED

SHORT = {"seed": 1, "progress": False, "chains": 2, "draws": 100, "max_draws": 100}
WITHOUT_COMPILING = {"progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}


@pytest.fixture(scope="module")
def undated():
    samples = alk.Samples.from_counts([[8, 2, 0], [2, 8, 9]], [300, 100, 50], bins=[10, 20, 30, 40], ages=(1, 2))
    return alk.fit(samples, "forward", "exact", seed=1, progress=False)


@pytest.fixture(scope="module")
def default_fit(samples):
    return alk.fit(samples, extras=["log_likelihood", "posterior_predictive"], **SHORT)


def cells_of(html):
    """Less the numbers of the rows."""
    html = re.sub(r"<th>\d+</th>(?=\s*<td>all)", "", html)
    return re.findall(r"<t[dh][^>]*>([^<]*)<", html)


@pytest.mark.parametrize(
    "table",
    [
        lambda fit: fit,
        lambda fit: fit.summary(),
        lambda fit: fit.catch_at_age(),
        lambda fit: fit.catch_at_age().summary(),
        lambda fit: alk.compare(fit),
    ],
)
def test_tables_show_no_year_0_and_mark_the_plus_group(undated, table):
    cells = cells_of(table(undated)._repr_html_())
    assert {"all", "1", "2+"} <= set(cells)
    assert not {"0", "2"} & set(cells)


def test_the_tables_own_years_and_ages_stay_numbers(undated):
    table = undated.summary()
    assert table[["year", "age"]].to_numpy().tolist() == [[0, 1], [0, 2]]
    pd.testing.assert_frame_equal(pd.read_csv(io.StringIO(table.to_csv(index=False))), table)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(table)), table)


def test_a_warning_is_written_once():
    fish = pd.DataFrame({"year": 1893, "length": [10, 12, 20, 22], "age": [1, 1, 2, 2]})
    with pytest.warns(alk.FitWarning) as raised:
        result = alk.fit(samples := alk.read_samples(fish), "forward", "exact", seed=1, progress=False)
    assert sum("only the aged fish" in str(one.message) for one in raised) == 1
    for shown in (samples, result):
        assert "only the aged fish" not in repr(shown) + shown._repr_html_()
        assert "`.warnings` has the text" in repr(shown)
        assert "only the aged fish" in shown.warnings[0]


def test_a_saved_fits_warnings_are_written_out(undated):
    tree = undated.tree.copy()
    tree.attrs = tree.attrs | {"warnings": '["Raised last year."]'}
    assert "Warning: Raised last year." in repr(alk.Fit(tree))


def test_a_check_that_could_not_run_is_not_called_fine(undated):
    assert alk.check(undated.samples).lines()[0].startswith("Not tested: Too few years")


def test_no_row_of_the_summary_is_all_zeros(default_fit):
    survey = alk.simulate_survey(30, [2019, 2020])
    by_haul = alk.fit(alk.read_samples(survey.ages.query("year == 2020"), survey.lengths), **SHORT)
    assert by_haul.posterior["haul_key_error"]["year_with_hauls"].to_numpy().tolist() == [2020]
    for result in (default_fit, by_haul):
        assert [name for name, draws in result.posterior.items() if not draws.any(("chain", "draw")).all()] == []
        assert result.key_draws()["age_at_length"].sum("age").to_numpy() == pytest.approx(1)


@pytest.mark.long
@pytest.mark.parametrize("by_group", [False, True])
def test_the_plain_model_gives_the_fits_own_effects_from_its_trace(default_fit, by_group):
    """The sampler moves the noise in coordinates that it learns, and the trace must have it in the plain model's."""
    result = default_fit
    if by_group:
        result = alk.fit(alk.read_samples(fleets.fish(), group=["gear", "quarter"]), **SHORT)
    model, draw = alk.build_model(result.samples), result.tree["posterior"].to_dataset().isel(chain=1, draw=7)
    names = ["class_mean_length", "key_departure", *(["level_effect"] if by_group else [])]
    given = {one: draw[one.name].to_numpy().astype(float) for one in model.free_RVs}
    for name in names:
        found = model[name].eval(given, mode=INTERPRETED, on_unused_input="ignore")
        assert found == pytest.approx(draw[name].to_numpy(), rel=5e-3, abs=1e-5)


@pytest.mark.long
def test_pymc_gives_the_log_prior_of_a_fit_and_of_its_saved_file(default_fit, samples, tmp_path):
    default_fit.save(tmp_path / "posterior.nc")
    for result in (alk.Fit(default_fit.tree.copy()), alk.load(tmp_path)):
        pm.stats.compute_log_prior(result.trace, model=alk.build_model(samples), **WITHOUT_COMPILING)
        found, draws = result.trace["log_prior"], result.posterior
        assert found["concentration"].to_numpy() == pytest.approx(
            stats.lognorm(1, scale=200).logpdf(draws["concentration"])
        )
        assert np.isfinite(found["class_composition"]).all()
    if hasattr(az, "psense_summary"):
        table = az.psense_summary(result.trace, var_names=["age_composition"], prior_var_names=["variation_sd"])
        assert len(table) == samples.age_only.size
        assert (table["prior"] > 0).all()


def test_the_noise_is_not_saved_without_a_use_for_it(default_fit):
    plain = alk.Fit(default_fit.tree.drop_nodes("log_likelihood"))
    assert "variation_noise" in plain.trace["posterior"]
    assert "variation_noise" not in plain.saved_tree["posterior"]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_arviz_compares_the_default_and_checks_its_predictions(default_fit, fial_fit):
    assert set(az.compare({"cohort": default_fit.trace, "fial": fial_fit.trace}).index) == {"cohort", "fial"}
    replicates, seen = (default_fit.tree[group]["measured"] for group in ("posterior_predictive", "observed_data"))
    lower, upper = replicates.quantile([0.025, 0.975], ("chain", "draw"))
    assert ((lower <= seen) & (seen <= upper)).mean() > 0.9
