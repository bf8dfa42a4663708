"""Carry out the steps of `schedule.py`: sample until the checks hold, or until more sampling would not help."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.inference.chains import NutpieChains, PymcChains
from bayes_alk.inference.convergence import Convergence
from bayes_alk.inference.postprocessing import PostProcessing
from bayes_alk.inference.schedule import Action, Diagnosis, History, Plan, Step, next_step
from bayes_alk.messages import listed, say, waiting
from bayes_alk.models.outputs import noise_in
from bayes_alk.models.settings import SamplerSettings, Settings
from bayes_alk.results.result import Outcome, label_draws

# Sampling does not go on by itself once the draws would take more memory than this.
MOST_BYTES = 1_500_000_000

# The checks of a posterior, given its number of divergences.
Check = Callable[[xr.Dataset, int], Convergence]


@dataclass(frozen=True)
class Run:
    """Draws with their checks, and the `history` of the steps that led to them."""

    posterior: xr.Dataset
    statistics: xr.Dataset
    checks: Convergence
    history: History = ()

    def diagnosis(self) -> Diagnosis:
        """The figures on which the next step is decided."""
        checks, statistics = self.checks, self.statistics
        return Diagnosis(
            total_draws=checks.draws,
            r_hat=checks.rhat,
            other_r_hat=max(checks.other_rhat.values(), default=1.0),
            ess=checks.ess,
            divergences=checks.divergences,
            reliable=not checks.unreliable.any(),
            mixed=checks.has_mixed,
            diverges=checks.diverges,
            two_modes=checks.in_different_modes,
            megabytes=self.posterior.drop_dims(noise_in(self.posterior)).nbytes / 1e6,
            tree_depth=int(np.median(statistics.get("tree_depth", 0))),
            steps=float(np.mean(statistics.get("n_steps", np.nan))),
        )

    def part(self, step: Step, check: Check) -> "Run":
        """The draws that a `step` keeps. Each has any divergence since the last, so thinning hides none."""
        length = step.draws - step.dropped
        count = step.thinned_to or length
        ends = step.dropped + np.arange(count + 1) * length // count
        posterior, statistics = (
            group.isel(draw=ends[1:] - 1).assign_coords(draw=range(count))
            for group in (self.posterior, self.statistics)
        )
        diverging = self.statistics["diverging"].to_numpy()
        statistics["diverging"].data = np.logical_or.reduceat(diverging, ends[:-1], axis=1)
        checks = check(posterior, int(diverging[:, step.dropped :].sum()))
        return Run(posterior, statistics, replace(checks, draws=length * len(diverging)))

    def outcome(self, explain: Callable[..., str]) -> Outcome:
        """`explain` gives the verdict on checks that failed, and is told whether the chains are ``stuck``."""
        checks, groups = self.checks, {"convergence": self.checks.cells}
        verdict = f"Converged: {checks.figures()}." if checks.holds else explain(checks, stuck=self.diagnosis().stuck)
        if (kept := self.posterior.sizes["chain"] * self.posterior.sizes["draw"]) < checks.draws:
            verdict += f" They were thinned to {kept:,} draws, from which R-hat and ESS are computed."
        if self.history:
            if dropped := self.history[-1][0].dropped:
                verdict += f" An earlier {dropped:,} draws of each chain had not settled, and count as warm-up."
            rows = [asdict(step) | {"action": step.action.value} | asdict(found) for step, found in self.history]
            groups["history"] = xr.Dataset({name: ("step", [row[name] for row in rows]) for name in rows[0]})
        if len(self.statistics):
            groups["sample_stats"] = self.statistics
        return Outcome(self.posterior, checks.holds, verdict, groups)


def sample_nuts(
    target: FlatModel, post_process: PostProcessing, settings: Settings, rng: np.random.Generator, *, progress: bool
) -> Outcome:
    """Fit a model of the age composition by NUTS."""

    def check(posterior: xr.Dataset, divergences: int) -> Convergence:
        return Convergence.of(posterior, divergences, type(post_process.outputs))

    run = sample_until_converged(target, settings, rng, check, post_process, progress=progress)
    return run.outcome(partial(Convergence.explain, samples=post_process.outputs.samples, settings=settings))


def sample_until_converged(
    target: FlatModel,
    settings: SamplerSettings,
    rng: np.random.Generator,
    check: Check,
    post_process: Callable[[xr.Dataset], xr.Dataset] = xr.Dataset.copy,
    *,
    progress: bool,
) -> Run:
    """Take steps until one says to stop. `post_process` makes the posterior to keep from the labelled draws."""
    room = MOST_BYTES // (8 * settings.chains * target.size)
    sampler = PymcChains if settings.sampler == "pymc" else NutpieChains
    # Longer trajectories cost several times the run, which a user's low `max_draws` forbids. They take no memory.
    may_lengthen = sampler is NutpieChains and settings.max_draws >= 4 * settings.draws
    settings = settings.changed(max_draws=min(settings.max_draws, max(settings.draws, room)))
    plan = Plan(settings.chains, settings.draws, settings.max_draws, settings.target_accept, may_lengthen)
    history: list[tuple[Step, Diagnosis]] = []
    whole: Any = None
    with closing(sampler(target, settings, rng, progress=progress)) as chains:
        while (step := next_step(history, plan)).action is not Action.STOP:
            if step.dropped or step.thinned_to:
                with waiting("Checking a part of the draws", progress):
                    run = whole.part(step, check)
            else:
                _announce(step, whole, progress=progress)
                if step.action is not Action.GO_ON:
                    chains.restart(step.target_accept, step.depth)
                variables, statistics = chains.draw(step.draws)
                with waiting("Checking the draws", progress):
                    posterior = post_process(_labelled(variables, target))
                    checks = check(posterior, int(statistics["diverging"].sum()))
                run = whole = Run(posterior, label_draws(statistics), checks)
            history.append((step, run.diagnosis()))
    if replace(history[-1][0], action=Action.STOP) != step:
        run = whole.part(step, check) if step.dropped else whole
    return replace(run, history=(*history, (step, run.diagnosis())))


def _labelled(variables: dict[str, Any], target: FlatModel) -> xr.Dataset:
    draws = label_draws(variables, target.dims, target.coords)
    # The noise is large, and single precision is plenty for its prior.
    noise = set(noise_in(draws))
    return draws.assign({name: one.astype(np.float32) for name, one in draws.items() if noise & set(one.dims)})


def _announce(step: Step, before: Run | None, *, progress: bool) -> None:
    if step.action is Action.LENGTHEN:
        say("The chains are mixing slowly. Sampling again with longer trajectories.", progress)
    elif step.action is Action.RESTART:
        say(
            f"Too many draws diverged. Sampling again with smaller steps (target_accept {step.target_accept}).",
            progress,
        )
    elif before:
        figures = before.checks.figures()
        if before.checks.unsettled:
            figures += f"; the chains disagree about {listed(before.checks.unsettled)}"
        say(f"Not converged yet ({figures}). Going on to {step.draws:,} draws a chain.", progress)
