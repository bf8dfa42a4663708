"""What a run does next. The chains here are invented draws, so each case is known by construction."""

from dataclasses import replace
from functools import partial
from unittest.mock import Mock

import numpy as np
import pytest

import bayes_alk as alk
from bayes_alk.inference import nuts
from bayes_alk.inference.convergence import Convergence
from bayes_alk.inference.schedule import Action, Diagnosis, Plan, Step, next_step
from bayes_alk.results.result import label_draws

PLAN = Plan(chains=4, draws=500, max_draws=8000, target_accept=0.8)


@pytest.fixture
def run(samples, monkeypatch):
    """Run the schedule on independent draws, after `spoil` has changed them and their divergences in place."""

    def run(spoil, draws=500, max_draws=8000):
        rng = np.random.default_rng(0)
        cells, rate = rng.normal(size=(4, 8000, 5, 4)), rng.normal(size=(4, 8000))
        diverging = np.zeros((4, 8000), bool)
        spoil(cells, rate, diverging)
        chains = Mock(
            draw=lambda n: ({"age_composition": cells[:, :n], "rate": rate[:, :n]}, {"diverging": diverging[:, :n]})
        )
        monkeypatch.setattr(nuts, "PymcChains", lambda *_, **__: chains)
        target = Mock(size=21, dims={"age_composition": ("year", "age"), "rate": ()}, coords=samples.coords)
        settings = alk.Settings(sampler="pymc", draws=draws, max_draws=max_draws)
        found = nuts.sample_until_converged(target, settings, rng, Convergence.of, progress=False)
        outcome = found.outcome(partial(Convergence.explain, samples=samples, settings=settings))
        return outcome, [step.action for step, _ in found.history], cells

    return run


def shifted(draws, by):
    """One chain is elsewhere in one cell for a while."""

    def spoil(cells, rate, diverging):
        cells[0, draws, 2, 2] += by

    return spoil


def rate_apart(cells, rate, diverging):
    rate[0] += 3


def test_a_run_that_passes_stops(run):
    outcome, actions, _ = run(shifted(slice(0), 0))
    assert (actions, outcome.converged) == (["go on", "stop"], True)


def test_a_slow_start_counts_as_warm_up(run):
    outcome, actions, cells = run(shifted(slice(150), 2), max_draws=1000)
    assert (actions, outcome.converged) == (["go on", "go on", "drop first half", "stop"], True)
    assert np.array_equal(outcome.posterior["age_composition"], cells[:, 500:1000])
    assert "An earlier 500 draws" in outcome.verdict


@pytest.mark.parametrize(
    ("spoil", "least"),
    [
        pytest.param(shifted(slice(150), 2), 501, id="too few would be left"),
        pytest.param(shifted(np.r_[:75, 900:1000], 2), 500, id="a late visit"),
        pytest.param(shifted(np.r_[:150, 250:450], 5), 500, id="a second answer"),
    ],
)
def test_nothing_else_does(run, spoil, least):
    outcome, _, cells = run(spoil, least, 1000)
    assert not outcome.converged
    assert np.array_equal(outcome.posterior["age_composition"], cells[:, :1000])


def test_two_modes_stop_it_at_the_first_check(run):
    outcome, actions, _ = run(shifted(slice(None), 30))
    assert actions == ["go on", "stop"]
    assert "two answers" in outcome.verdict


def test_chains_that_wander_stop_before_the_cap_and_are_not_two_answers(run):
    outcome, *_ = run(lambda cells, *_: cells.cumsum(1, out=cells))
    assert 500 < outcome.posterior.sizes["draw"] < 8000
    assert "stay apart" in outcome.verdict
    assert "two answers" not in outcome.verdict


def test_a_parameter_that_stays_apart_stops_the_run_which_is_thinned_and_still_fails(run, monkeypatch):
    monkeypatch.setattr("bayes_alk.inference.schedule.LARGE_MEGABYTES", 0)
    outcome, actions, _ = run(rate_apart)
    assert (actions[-2:], outcome.posterior.sizes["draw"], outcome.converged) == (["thin", "stop"], 500, False)
    assert "rate, though they agree about the age composition" in outcome.verdict
    assert "more draws" not in outcome.verdict


def test_thinning_keeps_every_divergence():
    diverging = np.zeros((4, 3000), bool)
    diverging[1, 6] = True
    cells = np.random.default_rng(0).normal(size=(4, 3000, 1))
    posterior = label_draws({"age_composition": cells}, {"age_composition": ("age",)}, {"age": [1]})
    whole = nuts.Run(posterior, label_draws({"diverging": diverging}), Convergence.of(posterior, 1))
    part = whole.part(Step(Action.THIN, 3000, 0.8, thinned_to=1000), Convergence.of)
    assert np.array_equal(part.posterior["age_composition"], cells[:, 2::3])
    assert np.argwhere(part.statistics["diverging"].to_numpy()).tolist() == [[1, 2]]
    assert "1 of 12,000 draws divergent. They were thinned to 4,000 draws" in part.outcome(str).verdict


def thinnings(whole, verdict):
    """The steps that follow a large run, when `verdict` says what a number of draws would show."""
    history = [(Step(Action.GO_ON, 4000, 0.8), whole)]
    while (step := next_step(history, PLAN)).action is Action.THIN:
        history.append((step, verdict(step.thinned_to)))
    return [step.thinned_to for step, _ in history[1:]], step


PASSED = Diagnosis(16_000, 1.005, 1.01, 900, reliable=True, mixed=True, megabytes=500)


def test_thinning_keeps_the_fewest_draws_that_pass():
    tried, stop = thinnings(PASSED, lambda count: PASSED if count >= 1000 else Diagnosis())
    assert tried[0] == PLAN.draws
    assert tried[-2] < 1000 <= tried[-1] == stop.thinned_to


def test_a_large_run_that_failed_is_thinned_too():
    failed = replace(PASSED, reliable=False, mixed=False, two_modes=True)
    assert thinnings(failed, lambda _: failed)[1] == Step(Action.STOP, 4000, 0.8, thinned_to=PLAN.draws)


def test_thinning_leaves_enough_draws_for_the_divergences():
    """Six are one in a thousand of 6,000 draws, and too many for fewer."""
    assert thinnings(replace(PASSED, divergences=6), lambda _: PASSED)[1].thinned_to == 1500


@pytest.mark.parametrize(
    ("whole", "part"),
    [
        (replace(PASSED, mixed=False, two_modes=True), PASSED),
        (PASSED, Diagnosis()),
        (replace(PASSED, megabytes=5), PASSED),
    ],
    ids=["rescues a run", "spoils a run", "touches a small run"],
)
def test_thinning_never(whole, part):
    assert thinnings(whole, lambda _: part)[1] == Step(Action.STOP, 4000, 0.8)


@pytest.mark.parametrize(
    ("depth", "found", "step"),
    [
        (4, {"ess": 250}, Step(Action.GO_ON, 1000, 0.8)),
        (4, {"ess": 120}, Step(Action.LENGTHEN, 500, 0.8, 5)),
        (4, {"ess": 25}, Step(Action.LENGTHEN, 500, 0.8, 6)),
        (4, {"other_r_hat": 2, "two_modes": True}, Step(Action.LENGTHEN, 500, 0.8, 6)),
        (6, {"ess": 25}, Step(Action.LENGTHEN, 500, 0.8, 7)),
        (7, {"ess": 25}, Step(Action.GO_ON, 1500, 0.8)),
        (4, {"ess": 25, "diverges": True}, Step(Action.RESTART, 500, 0.92, 6)),
    ],
)
def test_a_run_that_is_far_short_has_longer_trajectories_and_one_that_is_near_has_more_draws(depth, found, step):
    history = [(Step(Action.GO_ON, 500, 0.8), replace(Diagnosis(2000, 1.005, 1.0, 900, tree_depth=depth), **found))]
    assert next_step(history, replace(PLAN, may_lengthen=True)) == step


@pytest.mark.parametrize(("max_draws", "room", "second"), [(500, 8000, "stop"), (8000, 500, "lengthen")])
def test_lengthening_is_ruled_out_by_a_users_cap_on_draws_and_not_by_memory(
    samples, monkeypatch, max_draws, room, second
):
    slow = np.random.default_rng(0).normal(size=(4, 500, 5, 4)).cumsum(1)
    statistics = {"diverging": np.zeros((4, 500), bool), "tree_depth": np.full((4, 500), 6)}
    chains = Mock(draw=lambda _: ({"age_composition": slow}, statistics))
    chains.restart.side_effect = lambda _, depth: statistics["tree_depth"].fill(depth)
    monkeypatch.setattr(nuts, "NutpieChains", lambda *_, **__: chains)
    monkeypatch.setattr(nuts, "MOST_BYTES", 8 * 4 * 20 * room)
    target = Mock(size=20, dims={"age_composition": ("year", "age")}, coords=samples.coords)
    settings = alk.Settings(draws=500, max_draws=max_draws)
    found = nuts.sample_until_converged(target, settings, None, Convergence.of, progress=False)
    assert found.history[1][0].action == second


def test_half_the_effective_draws_call_for_at_least_twice_the_run():
    step = next_step([(Step(Action.GO_ON, 500, 0.8), Diagnosis(2000, 1.005, 1.0, ess=200))], PLAN)
    assert step.action is Action.GO_ON
    assert 1000 <= step.draws <= 1500
