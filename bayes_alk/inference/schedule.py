"""What a run of NUTS does next, as a pure function of its history. docs/fitting.md gives the rules in words."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np

from bayes_alk.inference.convergence import LEAST_ESS, MOST_DIVERGENT, MOST_OTHER_RHAT, MOST_RHAT

# A run that needs over this many times its draws has its trajectories lengthened instead, up to this tree depth.
FAR_SHORT, DEEPEST = 2.5, 7
# With more effective draws per draw than this, a run of few draws is only short.
SLOW = 0.25
RETRY_TARGETS = (0.92, 0.98)
# Early draws may count as warm-up only up to this R-hat with them. Beyond it they could be a second answer.
NEARLY_MIXED = 1.05
# After so many draws in all, chains will not come together in reasonable time if the R-hat of the composition, or that
# of another variable, is above these.
STUCK_DRAWS, STUCK_RHAT, STUCK_OTHER_RHAT = 8000, 1.04, 1.2
# A run that went on by itself to more than this is thinned. Each try keeps so many times the draws of the last.
LARGE_MEGABYTES, THINNING_GROWTH = 100, 1.2


class Action(StrEnum):
    """What a step does."""

    GO_ON = "go on"
    LENGTHEN = "lengthen"
    RESTART = "restart"
    DROP_HALF = "drop first half"
    THIN = "thin"
    STOP = "stop"


@dataclass(frozen=True)
class Plan:
    """What the user asked for, and whether that and the sampler allow longer trajectories."""

    chains: int
    draws: int
    max_draws: int
    target_accept: float
    may_lengthen: bool = False


@dataclass(frozen=True)
class Step:
    """Each chain makes `draws`, of which the first are `dropped` and the rest are thinned to any `thinned_to`.

    With a `depth`, every trajectory has that tree depth.
    """

    action: Action
    draws: int
    target_accept: float
    depth: int = 0
    dropped: int = 0
    thinned_to: int = 0


@dataclass(frozen=True)
class Diagnosis:
    """What a step's draws showed. The figures and verdicts are those of `Convergence`, over `total_draws`.

    The last two are the median tree depth and the mean steps of a trajectory.
    """

    total_draws: int = 0
    r_hat: float = math.nan
    other_r_hat: float = math.nan
    ess: float = math.nan
    divergences: int = 0
    reliable: bool = False
    mixed: bool = False
    diverges: bool = False
    two_modes: bool = False
    megabytes: float = 0.0
    tree_depth: int = 0
    steps: float = math.nan

    @property
    def holds(self) -> bool:
        """Whether all the checks pass."""
        return self.mixed and not self.diverges

    @property
    def usable(self) -> bool:
        """Whether the composition can be used, whatever the other parameters do."""
        return self.reliable and not self.diverges

    @property
    def stuck(self) -> bool:
        """Whether longer sampling will hardly bring the chains together."""
        is_apart = self.r_hat > STUCK_RHAT or self.other_r_hat > STUCK_OTHER_RHAT
        return self.two_modes or (self.total_draws >= STUCK_DRAWS and is_apart)


History = Sequence[tuple[Step, Diagnosis]]


def next_step(history: History, plan: Plan) -> Step:
    """Decide what the run does next.

    Parameters
    ----------
    history
        Each step so far, with what it showed.
    plan
        The limits of the run.

    Returns
    -------
    Step
        To stop is to keep the draws of the earlier step that is otherwise the same.
    """
    if not history:
        return Step(Action.GO_ON, plan.draws, plan.target_accept)
    last, found = history[-1]
    if not (last.dropped or last.thinned_to):
        depth = _longer_depth(found) if plan.may_lengthen and last.draws == plan.draws else 0
        # More draws could thin the divergences out, but not mend them.
        if found.diverges and last.target_accept < RETRY_TARGETS[-1]:
            accept = min(accept for accept in RETRY_TARGETS if accept > last.target_accept)
            return Step(Action.RESTART, plan.draws, accept, depth or last.depth)
        if depth:
            return replace(last, action=Action.LENGTHEN, depth=depth)
        # A chain may leave a minor mode late and for good. Diluting those draws would take many times as many.
        disagree = found.r_hat > MOST_RHAT or found.other_r_hat > MOST_OTHER_RHAT
        if disagree and found.r_hat <= NEARLY_MIXED and last.draws >= 2 * plan.draws:
            return replace(last, action=Action.DROP_HALF, dropped=last.draws // 2)

    # The run so far is its later half if that passes, and otherwise the whole.
    run, whole = next(
        (step, seen) for step, seen in reversed(history) if not step.thinned_to and (seen.holds or not step.dropped)
    )
    if not (whole.mixed or whole.stuck or run.draws >= plan.max_draws):
        return replace(run, action=Action.GO_ON, draws=min(plan.max_draws, _more_draws(run.draws, whole)))

    # Thinning may neither rescue a run nor spoil a composition that could be used.
    if last.thinned_to and found.holds == whole.holds and (found.usable or not whole.usable):
        return replace(last, action=Action.STOP)
    # The kept draws carry every divergence, and must not seem to diverge more often than the checks allow.
    fewest = math.ceil(whole.divergences / MOST_DIVERGENT / plan.chains)
    count = max(plan.draws, fewest, math.ceil(THINNING_GROWTH * last.thinned_to))
    if whole.megabytes > LARGE_MEGABYTES and count < run.draws - run.dropped:
        return replace(run, action=Action.THIN, thinned_to=count)
    return replace(run, action=Action.STOP)


def _shortfall(found: Diagnosis) -> float:
    """How many times its draws a run needs. The lack of ESS and the excess in R-hat shrink in proportion to them."""
    excesses = (found.r_hat - 1) / (MOST_RHAT - 1), (found.other_r_hat - 1) / (MOST_OTHER_RHAT - 1)
    return float(np.nan_to_num(np.max([LEAST_ESS / max(found.ess, 1), *excesses]), nan=3))


def _longer_depth(found: Diagnosis) -> int:
    """The tree depth to begin again with, or zero to go on as before.

    A slow estimate gains with the square of a trajectory's length, and only in proportion to the draws. Each level of
    the tree doubles the length, and none adds to the memory or to the saved file.
    """
    is_only_short = SLOW * found.total_draws < min(found.ess, LEAST_ESS)
    if found.mixed or found.tree_depth >= DEEPEST or _shortfall(found) <= FAR_SHORT or is_only_short:
        return 0
    return min(found.tree_depth + (1 if _shortfall(found) <= 4 else 2), DEEPEST)


def _more_draws(draws: int, found: Diagnosis) -> int:
    return 50 * math.ceil(draws * float(np.clip(1.2 * _shortfall(found), 1.5, 3)) / 50)
