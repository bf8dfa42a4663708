"""Sample until the checks hold, or until more sampling would not help."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Integers
from bayes_alk.engine.target import FlatModel
from bayes_alk.methods.finish import Finish
from bayes_alk.progress import say
from bayes_alk.results.convergence import LEAST_ESS, MOST_RHAT, Convergence
from bayes_alk.results.outcome import Outcome, label_draws
from bayes_alk.settings.sampler import SamplerSettings
from bayes_alk.settings.settings import Settings
from bayes_alk.text import listed

RETRY_TARGETS = (0.92, 0.98)
# Sampling does not go on by itself once the draws would take more memory than this.
MOST_BYTES = 1_200_000_000
# A run that went on by itself to more than this is thinned, where the checks allow, to so many times `draws`.
LARGE_BYTES, THINNED_TO = 100_000_000, (1, 1.15, 1.3, 1.6, 2, 3)
# A long run with fewer effective draws per draw than this has a slow drift that the sampler's short trial missed. More
# of the same would help little.
LONG_RUN, CREEPING = 1000, 0.04
# Early draws may count as warm-up only up to this R-hat with them. Beyond it they could be a second answer.
NEARLY_MIXED = 1.05

# The checks of a posterior, given its number of divergences.
Check = Callable[[xr.Dataset, int], Convergence]


@dataclass(frozen=True)
class Run:
    posterior: xr.Dataset
    statistics: xr.Dataset
    checks: Convergence
    # The draws of each chain that were counted as warm-up after all.
    dropped: int = 0

    def _at(self, kept: Integers) -> tuple[xr.Dataset, xr.Dataset]:
        posterior, statistics = (
            group.isel(draw=kept).assign_coords(draw=range(len(kept))) for group in (self.posterior, self.statistics)
        )
        return posterior, statistics

    def settled(self, least: int, check: Check) -> "Run":
        """The later half, if only that has mixed and it has `least` draws a chain.

        A chain may leave a minor mode late and for good. Diluting those draws would take many times as many.
        """
        draws, checks = self.posterior.sizes["draw"], self.checks
        disagree = checks.rhat > MOST_RHAT or checks.unsettled
        if not (disagree and checks.rhat <= NEARLY_MIXED and draws >= 2 * least):
            return self
        posterior, statistics = self._at(np.arange(draws // 2, draws))
        later = check(posterior, int(statistics["diverging"].sum()))
        return Run(posterior, statistics, later, draws // 2) if later.holds else self

    def thinned(self, least: int, check: Check) -> "Run":
        """The fewest draws a chain, from `least` up, that alone give a reliable composition and the same verdict."""

        def is_usable(checks: Convergence) -> bool:
            return not (checks.unreliable.any() or checks.diverges) and checks.holds == self.checks.holds

        counts = [round(least * times) for times in THINNED_TO] if is_usable(self.checks) else []
        runs = (self._spaced(count, check) for count in counts if count < self.posterior.sizes["draw"])
        return next((run for run in runs if is_usable(run.checks)), self)

    def _spaced(self, count: int, check: Check) -> "Run":
        """Each kept draw has any divergence since the last."""
        ends = np.arange(count + 1) * self.posterior.sizes["draw"] // count
        posterior, statistics = self._at(ends[1:] - 1)
        diverging = self.statistics["diverging"].to_numpy()
        statistics["diverging"].data = np.logical_or.reduceat(diverging, ends[:-1], axis=1)
        checks = replace(check(posterior, self.checks.divergences), draws=self.checks.draws)
        return Run(posterior, statistics, checks, self.dropped)

    def outcome(self, explain: Callable[[Convergence], str]) -> Outcome:
        """`explain` gives the verdict on checks that failed."""
        checks = self.checks
        verdict = f"Converged: {checks.figures()}." if checks.holds else explain(checks)
        if (kept := self.posterior.sizes["chain"] * self.posterior.sizes["draw"]) < checks.draws:
            verdict += f" Of those, {kept:,} are kept, and R-hat and ESS are theirs."
        if self.dropped:
            verdict += f" An earlier {self.dropped:,} draws of each chain had not settled, and count as warm-up."
        groups = {"sample_stats": self.statistics} if len(self.statistics) else {}
        return Outcome(self.posterior, checks.holds, verdict, groups | {"convergence": checks.cells})


def sample_nuts(
    target: FlatModel, finish: Finish, settings: Settings, rng: np.random.Generator, *, progress: bool
) -> Outcome:
    def check(posterior: xr.Dataset, divergences: int) -> Convergence:
        return Convergence.of(posterior, divergences, type(finish.outputs))

    run = sample_until_converged(target, settings, rng, check, finish, progress=progress)
    if run.posterior.sizes["draw"] > settings.draws and run.posterior.nbytes > LARGE_BYTES:
        run = run.thinned(settings.draws, check)
    return run.outcome(lambda checks: checks.explain(finish.outputs.samples, settings))


def sample_until_converged(
    target: FlatModel,
    settings: SamplerSettings,
    rng: np.random.Generator,
    check: Check,
    finish: Callable[[xr.Dataset], xr.Dataset] = xr.Dataset.copy,
    *,
    progress: bool,
) -> Run:
    """`finish` makes the posterior to keep from the labelled draws."""
    room = MOST_BYTES // (8 * settings.chains * target.size)
    settings = settings.changed(max_draws=min(settings.max_draws, max(settings.draws, room)))
    accepts = [accept for accept in RETRY_TARGETS if accept > settings.target_accept]
    draws, may_lengthen = settings.draws, target.watched is not None
    with closing(_sampler(settings.sampler)(target, settings, rng, progress=progress)) as chains:
        while True:
            variables, statistics = chains.draw(draws)
            posterior = finish(label_draws(variables, target.dims, target.coords))
            checks = check(posterior, int(statistics["diverging"].sum()))
            if checks.diverges and accepts:
                say(f"Too many draws diverged. Going on with smaller steps (target_accept {accepts[0]}).", progress)
                chains.shorten_steps(accepts.pop(0))
                draws = settings.draws
                continue
            creeps = may_lengthen and draws >= LONG_RUN and checks.cells["ess_bulk"].min() < CREEPING * checks.draws
            hopeless = checks.in_different_modes or (checks.stuck and not creeps) or draws >= settings.max_draws
            run = Run(posterior, label_draws(statistics), checks).settled(settings.draws, check)
            # More draws could thin the divergences out, but not mend them.
            if run.checks.has_mixed or hopeless:
                return run
            figures = checks.figures()
            if checks.unsettled:
                figures += f"; the chains disagree about {listed(checks.unsettled)}"
            if creeps and chains.lengthen(statistics):
                draws = settings.draws
            else:
                draws = min(settings.max_draws, _more_draws(draws, checks))
                say(f"Not converged yet ({figures}). Going on to {draws:,} draws a chain.", progress)
            may_lengthen = may_lengthen and not creeps


def _more_draws(draws: int, checks: Convergence) -> int:
    """Both the shortfall in ESS and the excess in R-hat shrink in proportion to the draws."""
    needed = max(LEAST_ESS / max(checks.ess, 1), (checks.rhat - 1) / (MOST_RHAT - 1))
    return 50 * math.ceil(draws * float(np.clip(np.nan_to_num(1.2 * needed, nan=3), 1.5, 3)) / 50)


def _sampler(name: str) -> Any:
    if name == "pymc":
        from bayes_alk.engine.pymc_chains import PymcChains

        return PymcChains
    from bayes_alk.engine.nutpie_chains import NutpieChains

    return NutpieChains
