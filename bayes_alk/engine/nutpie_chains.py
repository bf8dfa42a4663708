"""NUTS by nutpie, as chains that pause when they have enough draws and can be asked for more."""

import sys
from typing import Any

import numpy as np
from tqdm import tqdm

from bayes_alk.arrays import Floats
from bayes_alk.engine.nutpie_links import PublicChain, usable_chain
from bayes_alk.engine.target import FlatModel
from bayes_alk.progress import say
from bayes_alk.results.diagnostics import diagnose
from bayes_alk.settings.sampler import SamplerSettings

TRIAL_DRAWS = 100
# nutpie cannot change a running chain's settings. One that goes on from its warm-up settles in so many steps.
RETUNE = 120
# Below so many effective draws per draw, longer trajectories give more in a second. Those of a SHALLOW tree cost little
# beside storing and checking their draws, so they are lengthened sooner. A trial cannot measure less than SLOWEST.
SLOW, SLOW_IF_SHALLOW, SLOWEST = 0.2, 0.7, 0.06
SHALLOW, DEEPEST = 4, 9


class NutpieChains:
    """Each chain has a thread and a seed of its own, so its draws do not depend on when it was paused."""

    def __init__(
        self, target: FlatModel, settings: SamplerSettings, rng: np.random.Generator, *, progress: bool
    ) -> None:
        self.target, self.settings, self.rng, self.progress = target, settings, rng, progress
        self.chains: list[PublicChain] = []
        self.depths: dict[str, int] = {}

    def _start(self) -> None:
        """Chains that have warmed up go on from there."""
        target, settings, warm = self.target, self.settings, [chain.warm.copy() for chain in self.chains]
        self.close()
        self.tune = min(settings.tune, RETUNE) if warm else settings.tune
        # Memory is taken only as the rows are written.
        self.stored = np.empty((settings.chains, max(settings.draws, settings.max_draws), target.size))
        self.chains = []
        for at, rows in enumerate(self.stored):
            start = warm[at] if warm else target.jittered_start(self.rng)
            start = start if np.isfinite(target.density(start)[0]) else target.start
            options = {"target_accept": settings.target_accept, "seed": int(self.rng.integers(2**63)), **self.depths}
            self.chains.append(usable_chain()(target.density, target.expansion, start, rows, self.tune, **options))
        self.running = list(self.chains)

    def _start_with_trial(self) -> None:
        """NUTS turns back when most directions have been crossed, which can leave a few slow ones creeping.

        Those gain with the square of a trajectory's length, so if a trial shows any, go on with longer ones.
        """
        self._start()
        if self.target.watched is None or self.settings.max_draws < 4 * TRIAL_DRAWS:
            return
        variables, statistics = self._first(TRIAL_DRAWS, "Warming up")
        watched = variables[self.target.watched]
        # Chains in different modes gain nothing from longer trajectories, so each is judged about its own mean.
        ess = diagnose(watched - watched.mean(1, keepdims=True)).ess_bulk
        # The smallest of so many rough figures would be mostly noise.
        efficiency = np.quantile(ess, 0.02) / (TRIAL_DRAWS * len(self.chains))
        if efficiency < (SLOW_IF_SHALLOW if np.median(statistics["tree_depth"]) <= SHALLOW else SLOW):
            self.lengthen(statistics, max(efficiency, SLOWEST) ** -0.5)

    def lengthen(self, statistics: dict[str, Any], times: float = 2) -> bool:
        """Go on with trajectories about so many `times` as long as in `statistics`, unless they are the longest."""
        usual = int(np.median(statistics["tree_depth"]))
        if usual >= DEEPEST:
            return False
        depth = int(np.clip(round(np.log2(times * (statistics["n_steps"].mean() + 1))), usual + 1, DEEPEST))
        say("Some estimates move slowly. Going on with longer trajectories.", self.progress)
        # Past its first turn a trajectory comes round again, and the test of turning would often double it for nothing.
        self.depths = {"mindepth": depth, "maxdepth": depth}
        self._start()
        return True

    def shorten_steps(self, target_accept: float) -> None:
        self.settings = self.settings.changed(target_accept=target_accept)
        self._start()

    def draw(self, draws: int) -> tuple[dict[str, Floats], dict[str, Any]]:
        """The first `draws` of each chain: the model's variables, and the sampler's statistics."""
        if not self.chains:
            self._start_with_trial()
        return self._first(draws, "Sampling")

    def _first(self, draws: int, label: str) -> tuple[dict[str, Floats], dict[str, Any]]:
        try:
            self._run_until(self.tune + draws, label)
        finally:
            self.target.density.raise_any_fault()
            self.target.expansion.raise_any_fault()
        statistics = [chain.statistics(draws) for chain in self.chains]
        stacked = {name: np.stack([chain[name] for chain in statistics]) for name in statistics[0]}
        return self.target.unpack(self.stored[:, :draws]), stacked

    def close(self) -> None:
        for chain in self.chains:
            chain.close()

    def _run_until(self, goal: int, label: str) -> None:
        def done() -> int:
            return sum(min(chain.finished, goal) for chain in self.chains)

        # A draw is counted just before it is stored, so wait for one more.
        for chain in self.chains:
            if chain.finished <= goal and chain not in self.running:
                chain.sampler.resume()
                self.running.append(chain)
        # A log file keeps every redrawing of the bar.
        pause = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else 5
        total = goal * len(self.chains)
        with tqdm(
            desc=label, total=total, initial=done(), unit=" draws", disable=not self.progress, mininterval=pause
        ) as bar:
            while self.running:
                for chain in list(self.running):
                    if chain.has_ended(0.005):
                        self.running.remove(chain)
                    elif chain.finished > goal:
                        chain.sampler.pause()
                        self.running.remove(chain)
                bar.update(done() - bar.n)
