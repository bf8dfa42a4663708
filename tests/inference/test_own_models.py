"""Users' own models and draws, through the checks, plots, report, exports and hindcasts."""

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr
from helpers import TOTALS, composition, normal_key

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.effects import Term

QUIET = {"seed": 1, "progress": False}
WEIGHTS = np.array([[40.0, 30, 20, 10]]) * np.arange(1, 6)[:, None] + [0, 0, 0, 5]
MEAN, SD = np.array([22.0, 33, 41, 47]), np.array([2.0, 2.5, 3, 3.5])


def drawn(dims=("year", "age"), coords=None, **others):
    values = np.stack([np.random.default_rng(at).dirichlet(row, (4, 500)) for at, row in enumerate(WEIGHTS)], 2)
    arrays = {
        name: (("chain", "draw", *own), np.broadcast_to(value, (4, 500, *np.shape(value))))
        for name, (own, value) in others.items()
    }
    return xr.Dataset({"age_composition": (("chain", "draw", *dims), values), **arrays}, coords)


@pytest.mark.long
def test_draws_with_no_key_give_what_they_can_and_name_the_rest(samples, tmp_path):
    result = alk.Fit.from_draws(samples, xr.DataTree.from_dict({"posterior": drawn()}))
    assert result.converged
    assert composition(result) == pytest.approx(WEIGHTS / WEIGHTS.sum(1)[:, None], abs=0.004)
    catch = result.catch_at_age(TOTALS)
    assert catch.sample_sizes().to_numpy() == pytest.approx(WEIGHTS.sum(1) + 1, rel=0.08)
    assert [catch.write(tmp_path / name, name)[0].is_file() for name in ("csv", "sam", "ss3")] == [True] * 3
    page = alk.write_report(result, tmp_path / "report.html").read_text()
    assert "The model gives no key" in page
    assert "no record of divergences" in page
    for lacking in (
        alk.plots.key,
        alk.plots.residuals,
        alk.Fit.key_draws,
        lambda fit: fit.catch_at_age(length_weight=(0.01, 3)),
    ):
        with pytest.raises(alk.InputError, match="needs length_at_age"):
            lacking(result)
    result.save(tmp_path / "posterior.nc")
    assert alk.load(tmp_path) == result


@pytest.mark.parametrize("form", ["normal", "inverse", "inverse by year, turned", "forward"])
def test_each_form_of_key_is_read(samples, form):
    key = normal_key(MEAN, SD, samples.edges)
    joint = np.full((5, 4, 1), 0.25) * key
    outputs = {
        "normal": {"mean_length": (["age"], MEAN), "sd_length": (["sd_length_dim_0"], SD)},
        "inverse": {"length_at_age": (["a", "b"], key)},
        "inverse by year, turned": {"length_at_age": (["length", "age", "year"], 4 * joint.T)},
        "forward": {
            "length_composition": (["year", "length"], joint.sum(1)),
            "age_at_length": (["length", "age"], (key / key.sum(0)).T),
        },
    }
    result = alk.Fit.from_draws(samples, drawn(**outputs[form]))
    assert result.keys["length_at_age"].to_numpy() == pytest.approx(4 * joint)
    assert result.catch_at_age().mean["mean_length"].to_numpy() == pytest.approx(np.tile(MEAN, (5, 1)), rel=0.01)


def test_labels_are_matched_not_assumed(samples):
    backwards = drawn(coords={"year": [str(year) for year in samples.years[::-1]]}).transpose("age", ...)
    expected = composition(alk.Fit.from_draws(samples, drawn(("x", "y"))))
    assert composition(alk.Fit.from_draws(samples, backwards)) == pytest.approx(expected[::-1])


def test_chains_that_disagree_or_diverge_are_not_converged(samples):
    draws = drawn()
    statistics = xr.Dataset({"diverging": (("chain", "draw"), np.arange(2000).reshape(4, 500) < 30)})
    with pytest.warns(alk.FitWarning, match="30 of 2,000 draws divergent"):
        assert not alk.Fit.from_draws(
            samples, xr.DataTree.from_dict({"posterior": draws, "sample_stats": statistics})
        ).converged
    draws["age_composition"][0, :, 1] = draws["age_composition"][0, :, 1, ::-1].to_numpy()
    assert "in year 2002" in alk.Fit.from_draws(samples, draws).verdict


@pytest.mark.parametrize(
    ("draws", "message"),
    [
        (drawn().rename(age_composition="p"), "no age_composition, by year and age. It has p"),
        (drawn() * 100, "add up to one over age"),
        (drawn().where(drawn() > 0.05), "not numbers"),
        (drawn(coords={"year": range(1991, 1996)}), "the samples' is 2001"),
        (drawn(("x", "y")).transpose("chain", "draw", "y", "x"), r"shape \(4, 5\)"),
        (drawn().isel(draw=[0]), "1 draws a chain"),
        (np.ones(3), "needs a posterior"),
    ],
)
def test_unusable_draws_are_explained(samples, draws, message):
    with pytest.raises(alk.InputError, match=message):
        alk.Fit.from_draws(samples, draws)


def otoliths_alone(samples):
    with pm.Model() as model:
        share = pm.Dirichlet("age_composition", np.ones((5, 4)))
        pm.Potential("aged", (samples.aged.sum(2) * pm.math.log(share)).sum())
    return model


def test_an_ordinary_pymc_model_gets_its_conjugate_posterior(samples):
    result, weights = alk.fit(samples, otoliths_alone, **QUIET), 1 + samples.aged.sum(2)
    assert result.converged
    assert result.label == "otoliths_alone nuts"
    assert composition(result) == pytest.approx(weights / weights.sum(1)[:, None], abs=0.012)
    with pytest.raises(alk.InputError, match="Give it again"):
        alk.fit(result.samples, result.settings)


def growth_by_year(samples):
    with alk.new_model(samples) as model:
        usual = pm.LogNormal("usual", np.log(MEAN), 0.2, dims="age")
        growth = model.effects("growth", Term("by_year", "year", sd=0.03).over("year", "age"))
        mean = usual * pm.math.exp(growth)
        model.observe(model.composition(), mean_length=mean, sd_length=pm.HalfNormal("cv", 0.1) * mean)
    return model


@pytest.mark.slow
def test_a_model_in_the_blocks_is_hindcast_beside_ours(simulation, samples, tmp_path):
    result = alk.hindcast(
        samples, [growth_by_year, "fial"], hide=[2004], min_aged=50, workers=1, keep=tmp_path, **QUIET
    )
    own = result.estimates.query("model == 'growth_by_year'")
    assert own["converged"].all()
    assert own["proportion"].to_numpy() == pytest.approx(simulation.truth.query("year == 2004")["proportion"], abs=0.05)


def test_an_included_model_takes_the_users_terms(samples):
    with alk.new_model(samples) as model:
        alk.include("cohort", growth=pm.Normal("slope") * np.arange(5)[:, None])
    at = {one: np.array(model.starts.get(one.name, 0.1)) for one in model.free_RVs}
    mean = pytensor.function([], model["class_mean_length"], givens=at, mode=INTERPRETED, on_unused_input="ignore")()
    assert mean == pytest.approx(np.outer(np.exp(0.1 * np.arange(5)), model.starts["usual_mean_length"]))


def with_blocks(write):
    def own(samples):
        with alk.new_model(samples) as model:
            write(model)
        return model

    return own


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda samples: None, {}, "must return a pm.Model"),
        (pm.Model(), {}, "Fit.from_draws"),
        (otoliths_alone, {"ageing_error": 0.1}, "does not use ageing_error"),
        (otoliths_alone, {"method": "map"}, "Use nuts"),
        (growth_by_year, {"priors": {"growth_ds": 1}}, "Did you mean 'growth_sd'"),
        (growth_by_year, {"fixed_key": True}, "does not use fixed_key"),
        (with_blocks(lambda model: model.composition()), {}, "a likelihood of the fish"),
        (
            with_blocks(lambda model: model.observe(model.composition(), mean_length=np.ones(5), sd_length=1)),
            {},
            r"shape \(5,\)",
        ),
        (with_blocks(lambda model: alk.include("cohort", growth=np.ones(4))), {}, r"growth\[:, None\]"),
        (with_blocks(lambda model: alk.include("cohort", grwth=1)), {}, "Did you mean 'growth'"),
        (with_blocks(lambda model: (alk.include("fial"), pm.Poisson("count", 3))), {}, "NUTS cannot sample count"),
    ],
)
def test_mistakes_in_a_model_are_named(samples, function, options, message):
    with pytest.raises(alk.InputError, match=message):
        alk.fit(samples, function, **QUIET, **options)


@pytest.mark.parametrize(
    "relabel",
    [
        lambda array: array.isel(year=slice(None, None, -1)).rename(year="years"),
        lambda array: array.isel(year=[4, 0, 1, 2, 3]).rename(year="t", age="a").transpose(..., "a", "t"),
        lambda array: array.assign_coords(age=["age_1", "age_2", "age_3", "4+"]).sortby("age"),
    ],
    ids=["years backward", "other names", "ages as sorted text"],
)
def test_draws_go_by_their_labels_under_any_name(samples, relabel):
    values = np.random.default_rng(1).dirichlet(np.ones(4), (2, 50, 5))
    coords = {"year": samples.years, "age": samples.ages}
    array = xr.DataArray(values, coords, ("chain", "draw", "year", "age"))
    result = alk.Fit.from_draws(samples, xr.Dataset({"age_composition": relabel(array)}))
    assert result.posterior["age_composition"].to_numpy() == pytest.approx(values)
    shifted = array.assign_coords(year=samples.years + 1).rename(year="years")
    with pytest.raises(alk.InputError, match="but the samples' is 2001"):
        alk.Fit.from_draws(samples, xr.Dataset({"age_composition": shifted}))
