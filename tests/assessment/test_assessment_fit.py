"""Fitting the two-area model, and what comes of it. Each new kind of model compiles for minutes, so these share few."""

import os
import re
from pathlib import Path

import arviz as az
import numpy as np
import pandas as pd
import pytest
from helpers import command
from scipy import stats

import bayes_alk as alk
from bayes_alk.assessment import example, plots
from bayes_alk.assessment.modes import find_mode, settle_spreads
from bayes_alk.plots.style import png

ROOT = Path(__file__).parents[2]
BLUEFIN = Path(os.environ.get("BAYES_ALK_CASES", ROOT / "absent")).parent / "data/format_vpa2box/bfte2010.d1"
# Only the product of initial survival and reporting shows in recaptures, so one of them is given.
KNOWN = {"natural_mortality": 0.2, "tag_mortality": 0.1, "composition_sd": 0, "index_sd": 0, "plus_weight_sd": 0}


def assess(data, parameters=None, **options):
    given = {"natural_mortality": 0.2} | (parameters or {})
    return alk.assess(data, parameters=given, **{"blocks": [2013], "seed": 1, "progress": False} | options)


@pytest.fixture(scope="module")
def exact():
    return alk.simulate_two_areas(seed=2, errors=False)


@pytest.fixture(scope="module")
def data(exact):
    return exact.data(composition_cv=0.1)


@pytest.fixture(scope="module")
def result(data):
    return assess(data, method="map")


@pytest.mark.long
class TestPointEstimates:
    # Data without error deserve a great weight, and under it the priors no longer show.
    @pytest.mark.parametrize(("method", "weight", "tolerance"), [("mle", 1, 1e-4), ("map", 1e4, 1e-3)])
    def test_error_free_data_give_back_the_parameters(self, exact, data, method, weight, tolerance):
        weights = dict.fromkeys(("catch", "composition", "indices", "tags", "plus_weight"), weight)
        result = assess(data, KNOWN, method=method, weights=weights)
        assert result.converged
        true = {name: values.to_numpy() for name, values in exact.truth.items()} | {
            "tag_shedding": example.TAG_SHEDDING,
            "tag_reporting": example.TAG_REPORTING,
            "plus_age": example.PLUS_AGE,
            "catchability": np.tile(list(example.CATCHABILITY.values()), 2),
        }
        for name, values in true.items():
            assert result.posterior[name].to_numpy()[0, 0] == pytest.approx(values, rel=tolerance), name

    def test_a_likelihood_that_is_flat_gives_no_standard_error(self, data):
        result = assess(data, KNOWN | {"tag_mortality": None}, method="mle", starts=1)
        assert result.sd("tag_reporting").isnull().all()
        assert result.sd("spawning_biomass").notnull().all()

    @pytest.mark.slow
    def test_movement_is_doubted_only_where_the_data_say_little(self, data):
        assert not any("movement" in warning for warning in assess(data, method="map", weights={"tags": 10}).warnings)
        with pytest.warns(alk.FitWarning, match="There are no tags to inform movement"):
            assess(data, method="map", weights={"tags": 0})
        with pytest.warns(alk.FitWarning, match="say little about movement.*return_rate of west"):
            assess(data, method="map", movement_ages="all")
        fixed = assess(data, {"emigration": 0.1, "return_rate": 0.4}, method="map", weights={"tags": 0})
        assert not any("movement" in warning for warning in fixed.warnings)

    def test_a_model_that_misses_its_data_says_so(self, data):
        with pytest.warns(
            alk.FitWarning, match="misses these data by more than their stated errors allow: .*composition of west"
        ):
            assess(data, KNOWN, method="map", blocks=[])

    def test_it_is_saved_whole_and_repeats_itself(self, result, data, tmp_path):
        result.write(tmp_path)
        saved = alk.load_assessment(tmp_path)
        assert saved == result
        assert saved.data == data
        assert alk.assess(saved.data, saved.settings, progress=False) == result
        assert pd.read_csv(tmp_path / "numbers.csv").shape == (2 * 2 * 16 * 7, 8)
        with pytest.raises(alk.InputError, match=r"Open it with bayes_alk\.load_assessment"):
            alk.load(tmp_path)

    def test_users_names_stay_text(self, result, tmp_path):
        names = ["=1+1", "<script>$x_"]
        labels = dict.fromkeys(("area", "stock", "release_area"), names)
        tree = result.tree.map_over_datasets(
            lambda group: group.assign_coords({dim: labels[dim] for dim in labels if dim in group.coords})
        )
        renamed = alk.Assessment(tree)
        renamed.write(tmp_path)
        assert pd.read_csv(tmp_path / "spawning_biomass.csv")["stock"][0] == "'=1+1"
        page = alk.write_assessment_report(renamed, tmp_path / "report.html", title="<b>").read_text()
        assert "&lt;script&gt;" in page
        assert not re.search("<script>|<b>", page + renamed._repr_html_())


def test_a_spread_is_set_with_its_effects_integrated_out():
    """Effects seen with unit noise. The joint density grows without bound as their SD falls to zero."""
    seen = stats.norm.ppf((np.arange(40) + 0.5) / 40) * 1.5

    def density(point):
        effects, precision = point[1:], np.exp(-2 * point[0])
        height = -0.5 * ((seen - effects) ** 2 + precision * effects**2).sum() - 40 * point[0]
        return height, np.append(precision * effects @ effects - 40, seen - effects - precision * effects)

    spreads = np.arange(41) == 0
    peak = settle_spreads(density, find_mode(density, np.full(41, -0.5), spreads), spreads)
    assert np.exp(peak.point[0]) == pytest.approx(np.sqrt(np.mean(seen**2) - 1), rel=0.02)


@pytest.mark.slow
def test_the_example_runs_from_fish_to_stocks(tmp_path, capsys):
    run = command(capsys, "run", ROOT / "models/two_area.toml", "--out", tmp_path, "--report")
    assert run.status == 0
    assert "holds the true spawning biomass" in run.out
    result, truth = alk.load_assessment(tmp_path), alk.simulate_two_areas(seed=1).truth
    assert result.converged
    assert (result.data["composition_likelihood"] == "covariance").all()
    assert az.rhat(result.trace, var_names=["spawning_biomass"])["spawning_biomass"].max() <= 1.01
    for name in ("spawning_biomass", "apical_f", "recruitment", "emigration", "return_rate"):
        # One history's years err together, so its coverage is luck. The slow test measures that over many.
        logs = np.log(result.posterior[name] / truth[name])
        assert abs(logs.mean(("chain", "draw")) / logs.std(("chain", "draw"))).max() < 4, name
    assert np.log(result.posterior["spawning_biomass"]).std(("chain", "draw")).mean() < 0.5
    assert (tmp_path / "report.html").read_text().count("<img") == 12
    for name in plots.__all__:
        assert png(getattr(plots, name)(result)).startswith(b"\x89PNG")

    # The manual's analysis file names the tables that the example wrote, and must come to the same data.
    manual = re.search(r"```toml\n(\[data\].*?)```", (ROOT / "docs/assessment.md").read_text(), re.DOTALL)[1]
    analysis = tmp_path / "simulated" / "own.toml"
    analysis.write_text(manual.replace("[assessment]", '[assessment]\nmethod = "map"'))
    assert command(capsys, "run", analysis, "--out", tmp_path).status == 0
    assert "west: already fitted." in command(capsys, "run", analysis, "--out", tmp_path).err
    for name, values in result.data.arrays.items():
        if values.dtype.kind == "f":
            assert alk.load_assessment(tmp_path).data[name] == pytest.approx(values.to_numpy(), nan_ok=True), name
    assert command(capsys, "report", tmp_path).status == 0
    assert "--cv is for the report of a fit" in command(capsys, "report", tmp_path, "--cv", 0.1).err


@pytest.mark.long
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("natural_mortality = 0.2", "", "natural_mortality is needed"),
        ("[parameters]", "[parameters]\nemigration = 2", "from 0 to 1"),
        ("blocks", "block", "Did you mean 'blocks'"),
        ("simulate = 1", "", "needs a table such as [areas.west]"),
        ("[parameters]", "[areas.west]\nmaturty = 1\n[parameters]", "Did you mean 'maturity'"),
        ("[parameters]", "[areas.west]\ncatch = 'absent.csv'\n[parameters]", "absent.csv"),
        ("[parameters]", "[indices.new]\narea = 'west'\n[parameters]", "[indices.new] needs values"),
        ("[parameters]", "[areas.west]\nweight = 'out/numbers.csv'\n[parameters]", "would be written over"),
        ("[assessment]", "[tags]", "there is no [assessment] table"),
    ],
)
def test_a_bad_analysis_file_stops_before_anything_is_fitted(tmp_path, capsys, old, new, message):
    (tmp_path / "analysis.toml").write_text((ROOT / "models/two_area.toml").read_text().replace(old, new))
    run = command(capsys, "run", tmp_path / "analysis.toml", "--out", tmp_path / "out")
    assert run.status == 2
    assert message in run.err
    assert not (tmp_path / "out").exists()


@pytest.mark.long
def test_one_area_by_nuts_agrees_with_its_normal_approximation():
    simulation = alk.simulate_two_areas(seed=3)
    tables, composition = simulation.tables, simulation.truth["catch_at_age"].sel(area="east").to_pandas()
    east = alk.Area("east", tables["east_catch"], composition, maturity=1, weight=example.WEIGHT, composition_cv=0.1)
    data = alk.assessment_data(east, alk.Index("survey", tables["east_survey"], timing=0.5))
    drawn, point = assess(data), assess(data, method="map")
    assert drawn.converged
    assert "emigration" not in drawn.posterior
    by_draws, by_peak = (result.estimates().isel(year=slice(8)) for result in (drawn, point))
    assert abs((by_draws["estimate"] - by_peak["estimate"]) / by_draws["sd"]).max() < 0.6
    assert by_peak["sd"].to_numpy() == pytest.approx(by_draws["sd"].to_numpy(), rel=0.35)


@pytest.mark.skipif(not BLUEFIN.exists(), reason="the real file is absent")
@pytest.mark.long
def test_eastern_bluefin_is_read_and_fitted():
    data = alk.read_vpa2box(BLUEFIN)
    assert (len(data.years), len(data.ages), len(data.indices)) == (60, 10, 7)
    assert sum("percentages" in warning for warning in data.warnings) == 2
    mortality = [0.38, 0.30, 0.24, 0.20, 0.18, 0.16, 0.14, 0.13, 0.12, 0.11]
    result = assess(data, {"natural_mortality": mortality}, method="map", blocks=[1964, 1974, 1982, 1994, 2001, 2007])
    assert result.converged
    assert result.posterior["expected_catch"].to_numpy()[0, 0] == pytest.approx(data["catch"], rel=0.05)
    assert any("too uncertain for normal intervals" in warning for warning in result.warnings)


@pytest.mark.slow
def test_intervals_hold_the_truth_as_often_as_they_claim():
    scores = []
    for seed in range(101, 109):
        simulation = alk.simulate_two_areas(seed=seed)
        fits = {area: alk.fit(fish, seed=seed, progress=False) for area, fish in simulation.samples.items()}
        result = assess(simulation.data(fits), seed=seed)
        assert result.converged
        names = ("spawning_biomass", "apical_f", "recruitment")
        scores += [(result.posterior[name] < simulation.truth[name]).mean(("chain", "draw")) for name in names]
    # The truth's places among the draws should be even. A history's years err together, hence the margins.
    places = np.concatenate([np.ravel(score) for score in scores])
    assert np.mean(np.abs(places - 0.5) < 0.45) == pytest.approx(0.9, abs=0.07)
    assert np.mean(np.abs(places - 0.5) < 0.25) == pytest.approx(0.5, abs=0.12)
