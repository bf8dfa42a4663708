"""The two-area model's fish, against Porch's equations written out one by one."""

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest
from two_areas import MATURITY, VALUES, WEIGHT, F, Z, area, both, evaluate

import bayes_alk as alk
from bayes_alk.assessment.dynamics import Follow
from bayes_alk.backend.ops import INTERPRETED

STILL = {"emigration": None, "return_rate": None, "initial_visitors": 0}


def one_year_older(survivors):
    return np.concatenate([survivors[..., :-2], survivors[..., -2:].sum(-1, keepdims=True)], axis=-1)


def test_equations_1_to_3():
    emigration, returning = VALUES["emigration"], VALUES["return_rate"]
    residents, visitors = np.zeros((2, 2, 7, 4))
    residents[:, :6, 0] = VALUES["recruitment"]
    residents[:, 0, 1:] = VALUES["initial_numbers"] * (1 - VALUES["initial_visitors"])
    # As in the paper, visitors go by the area that they are in.
    visitors[::-1, 0, 1:] = VALUES["initial_numbers"] * VALUES["initial_visitors"]
    catch = np.zeros((2, 6, 4))
    for y, a, w in np.ndindex(6, 4, 2):
        e, older = 1 - w, min(a + 1, 3)
        guests = visitors[w, y, a] + emigration[e, a] * residents[e, y, a]
        abroad = visitors[e, y, a] + emigration[w, a] * residents[w, y, a]
        stayed = residents[w, y, a] * (1 - emigration[w, a])
        visitors[w, y + 1, older] += guests * np.exp(-Z[w, y, a]) * (1 - returning[e, a])
        residents[w, y + 1, older] += stayed * np.exp(-Z[w, y, a]) + returning[w, a] * abroad * np.exp(-Z[e, y, a])
        catch[w, y, a] = F[w, y, a] / Z[w, y, a] * (guests + stayed) * (1 - np.exp(-Z[w, y, a]))
    found, numbers = evaluate(both(), "catch_at_age numbers")
    assert found == pytest.approx(catch)
    assert numbers.sum(1) == pytest.approx((residents + visitors[::-1])[:, :6])


@pytest.mark.parametrize("movement", ["four_rate", "two_rate"])
def test_every_fish_survives_is_caught_or_dies(movement):
    changes = {"return_rate": None} if movement == "two_rate" else {}
    numbers, catch = evaluate(both(), "numbers catch_at_age", changes, movement=movement)
    deaths = catch * VALUES["natural_mortality"][:, None] / F
    present = numbers.sum((0, 1))
    assert present[1:, 1:] == pytest.approx(one_year_older(present - (catch + deaths).sum(0))[:-1])
    arrived = VALUES["recruitment"].sum() + VALUES["initial_numbers"].sum()
    assert (catch + deaths)[:, :-1].sum() + present[-1].sum() == pytest.approx(arrived)


def test_moving_alone_loses_no_fish_of_either_stock():
    (numbers,) = evaluate(both(), "numbers", {"natural_mortality": 1e-12, "reference_f": 0})
    arrived = VALUES["recruitment"].cumsum(1) + VALUES["initial_numbers"].sum(1, keepdims=True)
    assert numbers.sum((1, 3)) == pytest.approx(arrived)
    assert numbers[0, 1].min() > 0


@pytest.mark.parametrize(
    ("parameters", "movement"), [(STILL, "none"), ({"emigration": 0, "initial_visitors": None}, "four_rate")]
)
def test_without_movement_there_are_two_independent_baranov_stocks(parameters, movement):
    numbers, catch = evaluate(both(), "numbers catch_at_age", parameters, movement=movement)
    for at in range(2):
        fish = np.append(0, VALUES["initial_numbers"][at])
        for year in range(6):
            fish[0] = VALUES["recruitment"][at, year]
            assert numbers[at, at, year] == pytest.approx(fish)
            assert catch[at, year] == pytest.approx(F[at, year] / Z[at, year] * (1 - np.exp(-Z[at, year])) * fish)
            fish = np.append(0, one_year_older(fish * np.exp(-Z[at, year])))
        assert numbers[at, 1 - at] == pytest.approx(0, abs=1e-9)
        own = {name: value[at : at + 1] for name, value in VALUES.items()} | dict.fromkeys(STILL)
        (alone,) = evaluate(alk.assessment_data(area(at)), "catch_at_age", own)
        assert alone[0] == pytest.approx(catch[at])


def test_with_two_rates_a_fish_moves_by_where_it_is_and_not_where_it_was_born():
    (numbers,) = evaluate(both(), "numbers", {"return_rate": None}, movement="two_rate")
    survivors = one_year_older(numbers * np.exp(-Z))[:, :, :-1]
    leaving = survivors * VALUES["emigration"][:, None, 1:]
    assert numbers[:, :, 1:, 1:] == pytest.approx(survivors - leaving + leaving[:, ::-1])


def test_the_first_years_visitors_are_by_default_those_of_a_steady_stock():
    steady = {"reference_f": 0.3, "relative_selectivity": 1, "initial_visitors": None}
    (numbers,) = evaluate(both(), "numbers", steady)
    away = numbers[0, 1] / numbers[0].sum(0)
    assert away[:, :3] == pytest.approx(np.tile(away[0, :3], (6, 1)))


@pytest.mark.parametrize(("timing", "alive"), [(0, 1), (0.25, np.exp(-Z / 4)), ("mean", (1 - np.exp(-Z)) / Z)])
def test_spawners_have_their_stocks_weight_and_their_areas_mortality(timing, alive):
    names = "numbers spawning_biomass area_spawning_biomass apical_f selectivity"
    numbers, by_stock, by_area, apical, selectivity = evaluate(both(spawning_time=timing), names)
    tonnes = np.einsum("srya,sa->sry", numbers * alive, WEIGHT * MATURITY) / 1000
    assert by_stock == pytest.approx(tonnes.sum(1))
    assert by_area == pytest.approx(tonnes.sum(0))
    assert apical[:, -1, None] * selectivity[:, 1] == pytest.approx(F[:, -1])


def test_the_kernels_gradient_matches_differences():
    rng, successor = np.random.default_rng(1), np.array([2, 2, 3, -1, 5, -1])
    point, weights = rng.uniform(0.1, 0.9, (5, 2, 6)), rng.normal(size=(3, 2, 6))
    inputs = pt.dtensor3()
    total = (pt.stack(Follow()(*(inputs[at] for at in range(5)), successor)) * weights).sum()
    function = pytensor.function([inputs], [total, pt.grad(total, inputs)], mode=INTERPRETED)
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    differences = [(function(point + step)[0] - function(point - step)[0]) / 2e-6 for step in steps]
    assert function(point)[1].ravel() == pytest.approx(differences, abs=1e-7)
