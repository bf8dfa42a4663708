"""The default model by groups against its card, and the coordinates in which NUTS moves."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from cohort_card import cosines, smooth_in_age
from fleets import AGES, BRIEF, GRID, fish, fitted
from helpers import normal_key
from scipy.special import gammaln, softmax

import bayes_alk as alk
from bayes_alk.backend.centring import Centring
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.effects import Term
from bayes_alk.models.building import Target
from bayes_alk.models.cohort.keys import flat
from bayes_alk.models.inputs import Inputs


def target_of(samples):
    return Target(Inputs(samples, alk.Settings("cohort", length_sample_size="counts").model_options()))


def without_months():
    """Under another name, the quarters are no time of year."""
    table = fish().replace({"quarter": {"Q1": "north", "Q3": "south"}}).rename(columns={"quarter": "area"})
    return alk.read_samples(table, **GRID | {"group": ["gear", "area"]})


def test_the_likelihood_is_the_cards():
    samples = without_months()
    target = target_of(samples)
    point = target.jittered_start(np.random.default_rng(0), 0.5)
    x, update, coords = target.variables(point), target.conjugate_update, target.coords
    level = pd.DataFrame(x["level_effect"], coords["level"], coords["effect"])
    strength = dict(
        zip(
            zip(coords["level"][update.effects.cohort_level], update.effects.cohort_born, strict=True),
            x["level_strength"],
            strict=True,
        )
    )
    smooth, waves = Inputs(samples, alk.Settings("cohort", length_sample_size="counts")).smooth, np.arange(1, 5)
    steps = np.diff(smooth.mean**2) / (smooth.sd[1:] ** 2 + smooth.sd[:-1] ** 2)
    shift = np.append(0, steps.cumsum())
    patterns = {
        "selection": smooth_in_age(4, 8),
        "growth": np.ones((4, 1)),
        "growth_by_age": smooth_in_age(4, 4),
        "spread": np.column_stack([np.ones(4), smooth_in_age(4, 2)]) / np.sqrt(2),
        "key": np.column_stack([smooth_in_age(4, 3), 0.055 * (shift - shift.mean())]),
        "length": cosines(11, waves) * np.sqrt(2 / (1 + waves**2) / (1 / (1 + waves**2)).sum()),
    }
    total = 0
    for at, (name, year, (gear, area)) in enumerate(update.table[["group", "year", "levels"]].to_numpy()):
        levels, k = [f"gear: {gear}", f"area: {area}", f"group: {name}"], year - 2001
        effects = level.loc[levels].sum().add(pd.Series(x["cell_effect"][at], coords["own_effect"]), fill_value=0)
        own = {
            kind: shapes @ effects[[f"{kind} {j + 1}" for j in range(shapes.shape[1])]]
            for kind, shapes in patterns.items()
        }
        cohorts = [sum(strength[one, year - age] for one in levels) for age in AGES[:-1]]
        r, g = x["shared_abundance"][k] + own["selection"] + [*cohorts, 0], own["growth"] + own["growth_by_age"]
        p = 0.3 + x["concentration"] * softmax(r)
        mean, sd = x["class_mean_length"][k] * np.exp(g), x["class_sd_length"][k] * np.exp(g + own["spread"])
        f = (1 - x["stray_share"]) * normal_key(mean, sd, samples.edges) * np.exp(x["length_shape"][0])
        f += x["stray_share"] * update.sampled.strata.outliers[0]
        key = softmax(np.log(p[:, None] * f) + (x["key_departure"][k] + own["key"])[:, None], 0).T
        lengths = softmax(np.log(p @ f) + x["length_departure"][k] + own["length"])
        group = samples.groups[name]
        for seen, a in (
            (group.aged[k].T, x["key_concentration"] * key),
            (group.measured[k], x["length_concentration"] * lengths),
        ):
            total += (gammaln(a + seen) - gammaln(a)).sum() - (
                gammaln(a.sum(-1) + seen.sum(-1)) - gammaln(a.sum(-1))
            ).sum()
        made = update.of_sampled({name: values[None] for name, values in x.items()})
        np.testing.assert_allclose(made["class_composition"][0, at], p / p.sum())
    assert target.objective(flat=True)(point)[0] == pytest.approx(total, rel=1e-9)


def lakes(count=14):
    table = fish().drop(columns=["gear", "quarter"])
    lake = np.arange(len(table)) % count
    return alk.read_samples(table.assign(lake=lake, county=lake // 5), **GRID | {"group": ["county", "lake"]})


@pytest.mark.long
@pytest.mark.parametrize(("samples", "factor"), [(without_months, "gear"), (lakes, "lake")])
def test_two_levels_differ_as_independent_effects_would(samples, factor):
    model = alk.build_model(samples())
    sd = model["variation_sd"][model.coords["source"].index(f"growth_{factor}")]
    rows = [at for at, name in enumerate(model.coords["level"]) if name.startswith(factor)]
    effects = model["level_effect"][rows[:2], model.coords["effect"].index("growth 1")]
    found = pm.draw((effects[0] - effects[1]) / sd, 600, random_seed=1, mode=INTERPRETED)
    assert found.std() == pytest.approx(np.sqrt(2), rel=0.1)


@pytest.mark.long
def test_nested_factors_have_no_term_for_their_combination_and_only_sampled_cells_have_effects():
    assert alk.build_model(lakes()).coords["grouping"] == ("county", "lake")
    assert fitted().posterior["cell_effect"].sizes["sampled_cell"] == 6


@pytest.mark.long
def test_a_new_level_has_one_effect_in_all_its_cells_and_the_spread_of_the_others():
    result = fitted()
    update = result.outputs.update(result.posterior)
    draws = {name: np.repeat(values[:1], 3000, 0) for name, values in flat(result.posterior, update.needs).items()}
    cells = update.table.query("group == 'pots/Q3'")
    only_growth = np.outer(result.posterior["grouping"] == "gear", result.posterior["effect"] == "growth 1")
    draws |= {"key_seed": np.arange(3000), "cell_effect_sd": 0 * draws["cell_effect_sd"]}
    draws["level_effect_sd"] = 0.1 * only_growth + 0 * draws["level_effect_sd"]
    g = update.effects.of_others(draws, result.samples.factors, cells, AGES, 11).g
    np.testing.assert_array_equal(g[:, 0], g[:, 1])
    # The mean of two gears is itself unsure.
    assert g[:, 0, 0].std() == pytest.approx(0.1 * np.sqrt(1 + 1 / 2), rel=0.05)


@pytest.mark.long
def test_learning_the_centring_changes_no_draw_and_no_density():
    target, rng = target_of(lakes()), np.random.default_rng(0)
    points = np.array([target.jittered_start(rng, 0.5) for _ in range(8)])
    assert any(one.others is not None for one in target.centrings)
    before = [(target.expansion(point)[1], target.objective(flat=False)(point)[0]) for point in points[:2]]
    moved = target.learn_centring(points)
    assert np.abs(moved - points).max() > 0.1
    for (variables, density), point in zip(before, moved, strict=False):
        np.testing.assert_allclose(target.expansion(point)[1], variables, atol=1e-9)
        assert target.objective(flat=False)(point)[0] == pytest.approx(density, rel=1e-9)


def test_the_centring_kernel_is_a_normal_prior_with_its_jacobian():
    rng, (noise, variance, others) = np.random.default_rng(0), pt.dvectors(3)
    centring = Centring.of("noise", variance, rng.gamma(1, 30, 6) * (np.arange(6) > 0), others)
    centring.slope.set_value(rng.normal(0, 5, 6))
    _, scale, shift = centring.tensors()
    effect = scale * (noise + shift)
    plain = effect, (-0.5 * effect**2 / variance).sum(), (pt.log(scale) - 0.5 * pt.log(variance)).sum()
    values, found = [rng.normal(size=6), rng.gamma(2, 0.1, 6), rng.normal(size=6)], []
    for parts in (plain, centring.fused(noise)):
        total = pt.sin(parts[0]).sum() + 2 * parts[1] + 3 * parts[2]
        outputs = [*parts, *pt.grad(total, [noise, variance, others])]
        found.append(np.hstack(pytensor.function([noise, variance, others], outputs, INTERPRETED)(*values)))
    np.testing.assert_allclose(*found, rtol=1e-9, atol=1e-12)


def test_the_centring_that_is_learnt_makes_a_normal_posterior_standard():
    rng, precision, seen = np.random.default_rng(0), np.array([0.2, 50]), np.array([1.0, -2])
    centring, variance = Centring.of("noise", pt.dvector(), np.zeros(2), None), np.ones((4000, 2))
    effect = rng.normal(precision * seen / (1 + precision), (1 + precision) ** -0.5, variance.shape)
    noise = centring.learn(effect, precision * (seen - effect) - effect, variance, 0 * variance)
    assert centring.precision.get_value() == pytest.approx(precision, rel=0.1)
    assert [*noise.mean(0), *noise.std(0)] == pytest.approx([0, 0, 1, 1], abs=0.06)


def surveys(share):
    """Eight lakes in four years, whose year classes have this `share` of their variance in common."""
    rng, parts = np.random.default_rng(2), []
    common = rng.normal(0, 0.9 * share**0.5, 8)
    for lake in range(8):
        strength = np.exp(common + rng.normal(0, 0.9 * (1 - share) ** 0.5, 8))
        for year in range(4):
            p = strength[year + 4 - AGES] * 0.6**AGES
            age = rng.choice(AGES, 120, p=p / p.sum())
            length = 60 * (1 - np.exp(-0.35 * age)) * rng.normal(1, 0.07, 120)
            parts.append(pd.DataFrame({"lake": lake, "year": 2001 + year, "length": length, "age": age}))
    return alk.read_samples(pd.concat(parts), random_ages=True, **GRID | {"group": "lake"})


@pytest.mark.slow
def test_how_far_lakes_share_year_classes_is_estimated():
    apart, alike = (alk.fit(surveys(share), **BRIEF).posterior["shared_year_classes"].mean().item() for share in (0, 1))
    assert apart < 0.4
    assert alike > 0.9


@pytest.mark.slow
def test_a_users_term_by_group_reaches_the_groups_that_were_not_sampled():
    samples = fitted().samples

    def by_gear(samples):
        with alk.new_model(samples) as model:
            is_pots = np.array([name.startswith("pots") for name in model.coords["group"]])
            noise = model.effects("own", Term("own", "group", sd=0.001).over("group"))
            alk.include("cohort", growth=(noise + np.log(1.25) * is_pots)[:, None, None])
        return model

    ours, usual = (
        one.posterior["group_mean_length"].sel(age=[1, 2]).median(["chain", "draw"])
        for one in (alk.fit(samples, by_gear, **BRIEF), fitted())
    )
    assert (ours / usual).sel(group="pots/Q1").mean().item() == pytest.approx(1.25, abs=0.06)
    assert (ours / usual).sel(group="net/Q1").mean().item() == pytest.approx(1, abs=0.02)
