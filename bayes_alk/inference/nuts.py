"""Sample until the checks hold, or until more sampling would not help."""

import math
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_alk.inference.convergence import LEAST_ESS, MOST_RHAT, Convergence
from bayes_alk.inference.keys import with_mean_length
from bayes_alk.inference.outcome import Outcome, label_draws
from bayes_alk.inference.progress import say
from bayes_alk.inference.settings import Settings
from bayes_alk.inference.target import Target
from bayes_alk.models.inputs import Inputs

RETRY_TARGETS = (0.92, 0.98)
# Sampling does not go on by itself once the draws would take more memory than this.
MOST_BYTES = 1_200_000_000


def sample_nuts(inputs: Inputs, settings: Settings, rng: np.random.Generator, *, progress: bool) -> Outcome:
    target = Target(settings.model, inputs)
    room = MOST_BYTES // (8 * settings.chains * target.size)
    settings = replace(settings, max_draws=min(settings.max_draws, max(settings.draws, room)))
    accepts = [settings.target_accept, *(accept for accept in RETRY_TARGETS if accept > settings.target_accept)]
    for accept in accepts:
        if accept != accepts[0]:
            say(f"Too many draws diverged. Starting again with smaller steps (target_accept {accept}).", progress)
        attempt = replace(settings, target_accept=accept)
        outcome, checks = _run(target, attempt, rng, progress=progress, may_retry=accept != accepts[-1])
        if not checks.diverges:
            break
    return outcome


def _run(
    target: Target, settings: Settings, rng: np.random.Generator, *, progress: bool, may_retry: bool
) -> tuple[Outcome, Convergence]:
    samples, draws = target.blocks.inputs.samples, settings.draws
    with closing(_sampler(settings.sampler)(target, settings, rng, progress=progress)) as chains:
        while True:
            variables, statistics = chains.draw(draws)
            posterior = with_mean_length(label_draws(variables, target.dims, target.coords), samples)
            checks = Convergence.of(posterior, int(statistics["diverging"].sum()))
            hopeless = checks.in_different_modes and draws > settings.draws
            if checks.holds or hopeless or draws >= settings.max_draws or (checks.diverges and may_retry):
                break
            draws = min(settings.max_draws, _more_draws(draws, checks))
            say(f"Not converged yet ({checks.figures()}). Going on to {draws:,} draws a chain.", progress)
    verdict = f"Converged: {checks.figures()}." if checks.holds else checks.explain(samples, settings)
    groups = {"sample_stats": label_draws(statistics), "convergence": checks.cells}
    return Outcome(posterior, checks.holds, verdict, groups), checks


def _more_draws(draws: int, checks: Convergence) -> int:
    """Both the shortfall in ESS and the excess in R-hat shrink in proportion to the draws."""
    needed = max(LEAST_ESS / max(checks.ess, 1), (checks.rhat - 1) / (MOST_RHAT - 1))
    return 50 * math.ceil(draws * float(np.clip(np.nan_to_num(1.2 * needed, nan=3), 1.5, 3)) / 50)


def _sampler(name: str) -> Any:
    if name == "pymc":
        from bayes_alk.inference.pymc_chains import PymcChains

        return PymcChains
    from bayes_alk.inference.nutpie_chains import NutpieChains

    return NutpieChains
