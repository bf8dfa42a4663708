"""F solved from an exact total catch, against the Baranov equation solved by SciPy."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy.optimize import brentq
from two_areas import CATCH, VALUES, WEIGHT, YEARS, area, both, evaluate

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED

SOLVED = {"reference_f": None, "initial_f": 0.2}
TOTALS = CATCH.assign(number=CATCH["number"] / 2, cv=0.0)


def baranov(fish, fishing, natural):
    return fish * fishing / (fishing + natural) * (1 - np.exp(-fishing - natural))


@pytest.mark.long
@pytest.mark.parametrize("in_weight", [False, True])
def test_one_area_is_a_baranov_stock(in_weight):
    totals = TOTALS.rename(columns={"number": "weight_kg"}) if in_weight else TOTALS
    own = {name: value[:1] for name, value in VALUES.items()}
    absent = dict.fromkeys(("emigration", "return_rate", "initial_visitors"))
    (found,) = evaluate(alk.assessment_data(area(catch=totals)), "reference_f", own | absent | SOLVED)

    natural, fish, expected = VALUES["natural_mortality"][0], VALUES["initial_numbers"][0], []
    for at, total in enumerate(TOTALS["number"]):
        fish, selectivity = np.append(VALUES["recruitment"][0, at], fish), VALUES["relative_selectivity"][0, at // 3]
        units = WEIGHT[0] if in_weight else np.ones(4)
        given = (fish, selectivity, units, total)
        expected.append(brentq(lambda f, n, s, u, c: baranov(n, f * s, natural) @ u - c, 0, 5, given, xtol=1e-14))
        left = fish * np.exp(-natural - expected[-1] * selectivity)
        fish = np.append(left[:-2], left[-2:].sum())
    assert found[0] == pytest.approx(expected, rel=1e-10)


@pytest.mark.long
def test_two_areas_that_mix_give_their_catches():
    numbers, fishing = evaluate(both(catch=TOTALS), "numbers fishing_mortality", SOLVED)
    caught = baranov(numbers.sum(0), fishing, VALUES["natural_mortality"][:, None]).sum(-1)
    assert caught == pytest.approx(np.tile(TOTALS["number"], (2, 1)), rel=1e-10)


@pytest.mark.long
def test_the_gradient_is_that_of_the_solved_f():
    """With one year inexact, one closed, and the recruits and emigration free."""
    totals = TOTALS.assign(cv=np.where(YEARS == 2003, 0.1, 0), number=TOTALS["number"].where(YEARS != 2005, 0))
    given = {name: value for name, value in VALUES.items() if name not in ("reference_f", "recruitment", "emigration")}
    model = alk.build_assessment(both(catch=totals), parameters=given, blocks=[2004])
    density, point = model.logp(), model.initial_point()
    function = pytensor.function(
        model.value_vars, [density, *pytensor.grad(density, model.value_vars)], mode=INTERPRETED
    )
    start, rng = [point[variable.name] for variable in model.value_vars], np.random.default_rng(1)
    gradients = function(*start)[1:]
    for at, gradient in enumerate(gradients):
        step = 1e-5 * rng.normal(size=gradient.shape)
        up, down = (function(*start[:at], start[at] + side * step, *start[at + 1 :])[0] for side in (1, -1))
        assert (up - down) / 2 == pytest.approx(gradient @ step, rel=1e-5, abs=1e-10)


@pytest.mark.long
def test_the_prior_is_the_limit_of_a_small_cv():
    """Integrating F out against a narrow likelihood leaves its prior over the slope of log catch on log F."""
    data = both(catch=TOTALS)
    found, rate, numbers, fishing = evaluate(data, "solved_f_prior reference_f numbers fishing_mortality", SOLVED)
    up, down = (
        np.log(baranov(numbers.sum(0), fishing * np.exp(step), VALUES["natural_mortality"][:, None]).sum(-1))
        for step in (1e-5, -1e-5)
    )
    vague = -0.5 * (np.log(rate / 0.2) ** 2 / (1.5**2 * 6) + np.log(2 * np.pi * 1.5**2 * 6))
    assert found == pytest.approx((vague - np.log((up - down) / 2e-5)).sum())


@pytest.mark.long
def test_a_stock_too_small_for_its_catch_is_punished():
    met, short = (
        evaluate(both(catch=TOTALS.assign(number=TOTALS["number"] * factor)), "catch_residual", SOLVED)[0]
        for factor in (1, 50)
    )
    assert np.abs(met).max() < 1e-9
    assert short.min() > 10


def test_an_exact_year_takes_no_f():
    with pytest.raises(alk.InputError, match="cannot be fixed in a year whose catch is exact"):
        evaluate(both(catch=TOTALS), "numbers")


@pytest.mark.slow
def test_it_agrees_with_a_small_cv():
    simulation, results = alk.simulate_two_areas(seed=1), []
    for cv in (0, 0.04):
        areas = [replace(one, catch=pd.DataFrame(one.catch).assign(cv=cv), sample_size=200) for one in simulation.areas]
        data = alk.assessment_data(areas, simulation.indices, simulation.tags)
        results.append(alk.assess(data, parameters={"natural_mortality": 0.2}, blocks=[2013], seed=1, progress=False))
    exact, near = (result.summary("area_spawning_biomass") for result in results)
    assert all(result.converged for result in results)
    assert np.allclose(results[0].posterior["expected_catch"], data["catch"], rtol=1e-9)
    assert (np.abs(exact["estimate"] - near["estimate"]) < 0.5 * near["sd"]).all()
    assert exact["sd"].to_numpy() == pytest.approx(near["sd"].to_numpy(), rel=0.25)
