from dataclasses import replace

import arviz as az
import numpy as np
import pytensor
import pytest
from helpers import age_by_length_class, composition, draw_catch, fit, normal_key

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.inference.optimise import log_likelihood
from bayes_alk.models.building import Target, assemble
from bayes_alk.models.cohort.effects import remoteness
from bayes_alk.models.cohort.keys import widened
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.pooled_key import PooledKey

VARYING = alk.Stock(growth_sd=0.03, recruitment_sd=0.8, aged_per_bin=25, measured=2000)


def misassigned(estimate, truth):
    return np.abs(estimate - truth).sum(-1).mean() / 2


def truth_of(simulation):
    return simulation.truth.pivot(index="year", columns="age", values="proportion").to_numpy()


@pytest.fixture(scope="module")
def varying():
    simulation = alk.simulate(VARYING, seed=2)
    return simulation, alk.fit(simulation.samples, seed=1, progress=False, extras=["prior", "posterior_predictive"])


def test_it_is_the_default_for_several_years_and_says_why(varying):
    assert varying[1].converged
    assert varying[1].notes[0].startswith("Model: cohort")
    assert "several years" in varying[1].notes[0]


def test_other_defaults(samples):
    one = alk.Samples.from_counts(samples.aged[0], samples.measured[0], bins=samples.edges, ages=(1, 4))
    assert fit(one, None, "map").settings.model == "forward"
    assert fit(one, None, priors={"age_at_length": 1}, draws=50, max_draws=50).settings.model == "forward"
    assert fit(samples, None, "mle", starts=1).settings.model == "fial"
    assert fit(samples, None, "mle", starts=1, fixed_key=True).settings.model == "inverse"


@pytest.mark.slow
def test_it_beats_fial_in_gap_years_when_growth_varies():
    """In each of four stocks, which a coin would manage once in sixteen."""
    gap, short = np.isin(VARYING.years, VARYING.gap_years), {"chains": 2, "draws": 200, "max_draws": 200}
    for seed in range(4):
        simulation = alk.simulate(VARYING, seed=seed)
        fits = (fit(simulation.samples, model, length_sample_size="auto", **short) for model in ("cohort", "fial"))
        cohort, fial = (misassigned(composition(one)[gap], truth_of(simulation)[gap]) for one in fits)
        assert cohort < fial


def test_a_well_aged_year_is_near_its_forward_key(varying):
    simulation, cohort = varying
    aged = ~np.isin(simulation.samples.years, VARYING.gap_years)
    forward = composition(fit(simulation.samples, "forward", "mle"))
    assert misassigned(composition(cohort)[aged], forward[aged]) < 0.03


def test_each_year_says_what_its_own_ages_gave(varying):
    share = varying[1].by_year()["own_ages"]
    assert (share[list(VARYING.gap_years)] == 0).all()
    assert share.drop(list(VARYING.gap_years)).between(0.4, 1).all()
    assert "from own ages" in repr(varying[1])


def test_the_share_from_own_ages_is_that_of_a_conjugate_prior():
    """n aged fish against a prior worth w fish get the weight n / (n + w)."""
    samples = alk.Samples.from_counts([[15, 10], [15, 20]], [500, 500], bins=[0, 10, 20], ages=(1, 2))
    result = fit(samples, "forward", "exact", priors={"age_at_length": 10})
    assert result.by_year()["own_ages"].item() == pytest.approx(30 / 50, abs=0.08)


def test_keys_and_replicates_follow_the_years(varying):
    simulation, cohort = varying
    assert np.allclose(cohort.keys["length_at_age"].sum("length"), 1)
    expected = cohort.tree["posterior_predictive/measured"].mean(("chain", "draw"))
    assert misassigned(expected.to_numpy() / 2000, simulation.samples.measured / 2000) < 0.05


def test_a_saved_fit_is_small_and_whole(varying, tmp_path):
    _, cohort = varying
    cohort.save(tmp_path / "fit.nc")
    assert (tmp_path / "fit.nc").stat().st_size < 0.5 * cohort.posterior.nbytes
    saved = alk.load(tmp_path / "fit.nc")
    assert saved == cohort
    some = saved.posterior.isel(draw=[0, -1])
    assert saved.outputs.joint(some).sum(-1) == pytest.approx(some["age_composition"].to_numpy(), rel=1e-7)
    assert len(az.summary(saved.trace, var_names=["age_composition"])) == len(saved.summary())


def test_a_missing_calendar_year_shifts_no_cohort():
    years = [2001, 2002, 2005, 2006]
    model = alk.build_model(alk.simulate(replace(VARYING, years=years, gap_years=()), seed=1).samples, "cohort")
    at = {one: np.array(model.starts[one.name]) for one in model.free_RVs}
    weights = model["class_composition"].owner.inputs[-1]
    usual = pytensor.function([], weights, givens=at, mode=INTERPRETED, on_unused_input="ignore")()
    cohorts, noise = np.array(model.coords["cohort"]), model["variation_noise"]
    strength = pytensor.function([noise, model["variation_sd"]], model["cohort_strength"], mode=INTERPRETED)
    steps = np.array([strength(unit, at[model["variation_sd"]]) for unit in np.eye(len(cohorts), len(at[noise]))])
    at[noise][: len(cohorts)] = np.linalg.solve(steps.T, 1.0 * (cohorts == 2000))
    stronger = pytensor.function([], weights, givens=at, mode=INTERPRETED, on_unused_input="ignore")()
    gain = (stronger - 0.3) / (usual - 0.3)
    assert (np.array(years) - 1 - gain.argmax(1)).tolist() == [2000] * 4


@pytest.mark.long
def test_cohort_strength_is_recovered_across_missing_years():
    years = [2001, 2002, 2003, 2006, 2007, 2010, 2011]
    simulation = alk.simulate(replace(VARYING, years=years, gap_years=(2007,), composition_sd=0.05), seed=4)
    result = fit(simulation.samples, "cohort", length_sample_size="auto")
    truth = simulation.truth.query("age < 7")
    log_share = np.log(truth["proportion"])
    relative = log_share - log_share.groupby(truth["age"]).transform("mean")
    relative = (
        (relative - relative.groupby(truth["year"]).transform("mean")).groupby(truth["year"] - truth["age"]).mean()
    )
    found = result.posterior["cohort_strength"].mean(("chain", "draw")).sel(cohort=relative.index.to_numpy())
    assert np.corrcoef(found, relative)[0, 1] > 0.85


@pytest.mark.long
def test_fish_gathered_into_the_first_age_are_a_class_of_their_own():
    simulation = alk.simulate(VARYING, seed=3)
    samples = alk.read_samples(simulation.ages, simulation.lengths, bins=VARYING.bins, ages=(2, 7))
    result, truth = fit(samples, "cohort", length_sample_size="auto"), truth_of(simulation)
    assert result.posterior["age_class"].to_numpy().tolist() == [1, 2, 3, 4, 5, 6, 7]
    assert misassigned(composition(result), np.add.reduceat(truth, [0, 2, 3, 4, 5, 6], axis=1)) < 0.06
    assert result.keys["length_at_age"].shape == samples.aged.shape


@pytest.mark.long
def test_a_single_year_gets_a_key_that_is_smooth_where_few_fish_were_aged():
    """Against the true key, over the fish measured."""
    rng, edges, errors = np.random.default_rng(5), np.arange(12.0, 64), []
    joint = np.array([0.3, 0.3, 0.2, 0.2])[:, None] * normal_key([24, 33, 40, 46], 3.5, edges)
    for _ in range(3):
        caught = draw_catch(joint[None], 2000, rng)
        one = alk.Samples.from_counts(age_by_length_class(caught, 3, rng)[0], caught.sum(1)[0], bins=edges, ages=(1, 4))
        default = alk.fit(one, seed=1, progress=False)
        assert default.converged
        keys = [result.keys["age_at_length"][0].to_numpy() for result in (default, fit(one, "forward", "exact"))]
        errors.append([np.abs(key.T * joint.sum(0) - joint).sum() / 2 for key in keys])
    assert "smooths the key" in default.notes[0]
    assert np.mean(errors, axis=0)[0] < 0.6 * np.mean(errors, axis=0)[1]


def lopsided(rng, measured, per_bin, years=10, gap=0):
    """Two sexes that grow apart, so that older fish are skewed and then bimodal. Nothing changes between the years but
    the composition, in which no cohort shows. The first `gap` years have no ages."""
    edges, males = np.arange(16.0, 82, 2), np.array([24, 33, 39, 43, 46])
    shape = 0.7 * normal_key(males, 2.5, edges) + 0.3 * normal_key(males + np.array([0, 2, 6, 11, 18]), 3.5, edges)
    truth = rng.dirichlet(150 * np.array([0.15, 0.2, 0.2, 0.15, 0.3]), years)
    caught = draw_catch(truth[..., None] * shape, measured, rng)
    aged = age_by_length_class(caught, per_bin, rng) * (np.arange(years) >= gap)[:, None, None]
    return alk.Samples.from_counts(aged, caught.sum(1), bins=edges, ages=(1, 5), years=2001 + np.arange(years)), truth


@pytest.mark.long
def test_many_otoliths_and_lengths_give_the_forward_key():
    samples, _ = lopsided(np.random.default_rng(0), 400_000, 20_000, years=4)
    # One year's readers took a third of age 3 for age 4, which no smooth model expects.
    aged = samples.aged.copy()
    aged[1, 2:4] += np.outer([-1, 1], np.round(aged[1, 2] / 3))
    samples = samples.with_aged(aged)
    for size in ("counts", "auto"):
        own, forward = (
            fit(samples, *model, length_sample_size=size, draws=400, max_draws=400).summary()
            for model in (["cohort"], ["forward", "exact"])
        )
        assert (abs(own["proportion"] - forward["proportion"]) < 0.002).all()
        assert own["sd"].to_numpy() == pytest.approx(forward["sd"].to_numpy(), rel=0.15)


@pytest.fixture(scope="module")
def long_gap():
    samples, truth = lopsided(np.random.default_rng(1), 3000, 20, years=16, gap=8)
    return alk.fit(samples, seed=1, progress=False), truth


@pytest.mark.long
def test_lengths_that_are_not_normal_do_not_bias_a_long_gap(long_gap):
    result, truth = long_gap
    assert result.converged
    assert np.abs((composition(result) - truth)[:8].mean(0)).max() < 0.025
    pooled = PooledKey(result.samples).composition
    assert misassigned(composition(result)[:8], truth[:8]) < 1.15 * misassigned(pooled[:8], truth[:8])


@pytest.mark.long
def test_where_cohorts_and_growth_tell_little_the_answer_is_near_the_pooled_key(long_gap):
    assert long_gap[0].by_year()["off_pooled_key"].mean() < 0.04


@pytest.mark.long
def test_intervals_widen_with_distance_from_the_aged_years(long_gap):
    width = long_gap[0].summary().groupby("year")["sd"].sum()
    far, near, aged = width.loc[:2004], width.loc[2007:2008], width.loc[2009:]
    assert far.mean() > near.mean() > aged.max()


def test_drift_in_gaps_is_a_random_walk_pinned_at_the_aged_years():
    """Against a walk's covariance conditioned on the anchors, with the levelling off as one more normal reading."""
    years, anchors = np.array([1, 2, 4, 5, 6, 7, 8, 11, 12, 13, 20]), np.array([2, 4, 7, 9])
    walk = 1e7 + np.minimum.outer(years, years)
    pinned = np.diag(walk - walk[:, anchors] @ np.linalg.solve(walk[np.ix_(anchors, anchors)], walk[anchors]))
    aged = np.where(np.isin(range(len(years)), anchors), 200, 10)
    assert remoteness(years, aged) ** 2 == pytest.approx(np.maximum(pinned / (1 + pinned / 2) - 0.5, 0), abs=1e-4)


def test_the_noise_of_unseen_hauls_widens_a_key_and_leaves_its_mean():
    rng = np.random.default_rng(0)
    key = np.broadcast_to(rng.dirichlet([6, 3, 1, 0.3], 3).T, (100_000, 1, 4, 3))
    moved = widened(key, np.broadcast_to(rng.normal(size=(4, 2)), (100_000, 1, 4, 2)), rng.normal(size=(100_000, 1, 3)))
    assert moved.mean(0) == pytest.approx(key[0], abs=0.003)
    assert (moved.std(0)[0, 0] > 0.1).all()


def test_mean_length_is_the_same_in_the_posterior_and_the_catch_table(varying):
    table = varying[1].catch_at_age().summary()["mean_length"]
    assert varying[1].posterior["mean_length"].mean(("chain", "draw")).data.ravel() == pytest.approx(table, rel=1e-4)


def test_a_fish_beyond_the_usual_lengths_gets_the_nearest_age():
    rng, edges = np.random.default_rng(0), np.arange(2.0, 90, 3)
    caught = draw_catch(np.full((4, 4, 1), 0.25) * normal_key([28, 38, 46, 53], 2.5, edges), 1500, rng)
    measured = caught.sum(1) + np.isin(range(len(edges) - 1), [0, len(edges) - 2])
    samples = alk.Samples.from_counts(
        age_by_length_class(caught, 10, rng), measured, bins=edges, ages=(1, 4), years=range(4)
    )
    key = fit(samples, "cohort", length_sample_size="auto", chains=2, draws=200, max_draws=200).keys["age_at_length"]
    assert (key[:, 0, 0] > 0.95).all()
    assert (key[:, -1, -1] > 0.95).all()


@pytest.mark.long
def test_sizes_rise_with_age_through_a_long_gap_and_are_near_the_truth(long_gap):
    catch = long_gap[0].catch_at_age(length_weight=(1e-5, 3, "kg", "cm")).summary()
    sizes = catch.pivot(index="year", columns="age")
    assert (np.diff(sizes["mean_weight"]) > 0).all()
    truth = np.array([24, 33, 39, 43, 46]) + 0.3 * np.array([0, 2, 6, 11, 18])
    assert sizes["mean_length"].to_numpy()[:8] == pytest.approx(np.tile(truth, (8, 1)), rel=0.035)


def test_the_prior_knows_nothing_of_the_years_own_fish(varying):
    prior, posterior = (
        varying[1].tree[group]["age_composition"].std(("chain", "draw")) for group in ("prior", "posterior")
    )
    assert (prior.mean("age") > 4 * posterior.mean("age")).all()


@pytest.mark.long
def test_map(samples, simulation):
    result = fit(samples, "cohort", "map", starts=2)
    assert misassigned(composition(result), truth_of(simulation)) < 0.06


@pytest.mark.slow
@pytest.mark.parametrize(
    "stock",
    [alk.Stock(), alk.Stock(recruitment_sd=0, composition_sd=0.6), alk.Stock(growth_sd=0.03)],
    ids=["constant growth", "no cohort signal", "varying growth"],
)
def test_calibrated_and_no_worse_than_fial(stock):
    """Twelve stocks, default settings. `pytest -s` shows the figures."""
    gap, scores = np.isin(stock.years, stock.gap_years), {"cohort": [], "fial": []}
    for seed in range(12):
        simulation = alk.simulate(stock, seed=seed)
        truth = truth_of(simulation)
        for model, rows in scores.items():
            result = alk.fit(simulation.samples, model, seed=seed, progress=False)
            table, mean = result.summary(0.9), composition(result)
            inside = (
                simulation.truth["proportion"].between(table["lower"], table["upper"]).to_numpy().reshape(truth.shape)
            )
            errors = [misassigned(mean[years], truth[years]) for years in (gap, ~gap)]
            rows.append(
                [*errors, *(inside[years][truth[years] > 0.02].mean() for years in (gap, ~gap)), result.converged]
            )
    cohort, fial = (np.mean(rows, axis=0) for rows in scores.values())
    print("\nerror and coverage in gap and aged years, share converged", cohort.round(3), fial.round(3))
    assert (cohort[:2] <= 1.1 * fial[:2]).all()
    assert ((cohort[2:4] >= 0.85) & (cohort[2:4] <= 0.97)).all()
    assert cohort[4] == 1


def test_with_hauls_a_single_years_aged_fish_count_however_sure_the_model_is():
    """Here the model is sure of a key that puts every fish in one age. The fish of a well-aged bin overrule it."""
    samples = alk.CodPopulation(2000).survey(200).samples
    target = Target(Inputs(samples, alk.Settings("cohort").model_options()))
    draws = {name: value[None] for name, value in target.variables(target.start).items()}
    draws |= {"key_concentration": np.array([1e12]), "key_departure": 99.0 * (samples.ages == 1)[None, None]}
    found, forward = target.conjugate_update(draws)["age_composition"][0], composition(fit(samples, "forward", "mle"))
    assert misassigned(found, forward) < misassigned(found, samples.ages == 1)


@pytest.mark.long
def test_the_likelihood_at_a_point_is_the_same_in_both_forms(samples):
    """A MAP reports it from the named variables, so it must not depend on the noise behind them."""
    inputs = Inputs(samples, alk.Settings("cohort").model_options())
    target = Target(inputs)
    point = target.jittered_start(np.random.default_rng(0))
    fused = target.model.compile_fn(
        target.model.logp(target.model.likelihood),
        mode=INTERPRETED,
        inputs=list(target.shapes),
        on_unused_input="ignore",
    )
    assert log_likelihood(assemble(inputs), target.variables(point)) == pytest.approx(fused(target.split(point)))


@pytest.mark.long
def test_a_run_that_went_on_has_the_keys_of_one_that_was_asked_for_as_long(samples):
    """The conjugate draws of its first part are used again."""
    longer = fit(samples, "cohort", chains=2, tune=150, draws=30, max_draws=60)
    assert longer.history["draws"].tolist()[:2] == [30, 60]
    assert longer.posterior.equals(fit(samples, "cohort", chains=2, tune=150, draws=60, max_draws=60).posterior)


@pytest.mark.long
def test_fish_with_an_age_and_no_length_decide_a_year_that_has_no_others(samples):
    """A random sample of 20,000 ages gives each share to within 0.004."""
    shares, age_only, kept = np.array([0.1, 0.2, 0.3, 0.4]), np.zeros((5, 4)), samples.years != 2003
    age_only[2] = 20_000 * shares
    grid = {"bins": samples.edges, "ages": (1, 4), "years": samples.years}
    only_ages = alk.Samples.from_counts(samples.aged, samples.measured * kept[:, None], age_only=age_only, **grid)
    result = fit(only_ages, "cohort", chains=2, tune=200, draws=100, max_draws=100)
    assert composition(result)[2] == pytest.approx(shares, abs=0.02)
