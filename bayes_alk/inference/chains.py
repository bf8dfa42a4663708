"""NUTS by nutpie or by PyMC, as chains that can be asked for more draws."""

import contextlib
import logging
import sys
import warnings
from typing import Any

import numpy as np
import pymc as pm
from tqdm import tqdm

from bayes_alk.arrays import Floats
from bayes_alk.backend.compiled import FlatFunction, TapeFunction
from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.backend.nutpie_links import PublicChain, usable_chain
from bayes_alk.backend.whitening import Whitening
from bayes_alk.messages import redraw_interval, waiting
from bayes_alk.models.settings import SamplerSettings

# nutpie cannot change a running chain's settings. One that goes on from its warm-up settles in so many steps.
RETUNE = 120
# The pilot run: its own warm-up, its draws, and its greatest tree depth.
PILOT_TUNE, PILOT_DRAWS, PILOT_DEPTH = 70, 30, 5
# After it, every trajectory has one tree depth: that of this length at the pilot's step size, or of the shorter one
# before a conjugate update. It is at least the first of the depths, and beyond the second it is left to NUTS.
TRAJECTORY, SHORT_TRAJECTORY, DEPTHS = 6.0, 2.4, (4, 7)
# From so many parameters the posterior is whitened, which stands for so many more steps of `tune`. A smaller model is
# fast as it is, and whitened it diverges more often.
MANY_PARAMETERS, WHITENING_WORTH = 500, 170
# A posterior with a ridge of less curvature than this has more ridges than are whitened, and needs twice the length.
FLAT_RIDGE = 0.04

STATISTICS = ("diverging", "energy", "lp", "tree_depth", "n_steps", "step_size", "acceptance_rate")


class NutpieChains:
    """Each chain has a thread and a seed of its own, so its draws do not depend on when it was paused."""

    def __init__(
        self, target: FlatModel, settings: SamplerSettings, rng: np.random.Generator, *, progress: bool
    ) -> None:
        self.target, self.settings, self.rng, self.progress = target, settings, rng, progress
        self.chains: list[PublicChain] = []
        self.whitening: Whitening | None = None
        self.depth = 0

    def _start(self) -> None:
        target, tune = self.target, self.settings.tune
        starts = [target.jittered_start(self.rng) for _ in range(self.settings.chains)]
        with waiting("Compiling the model", self.progress):
            starts = [start if np.isfinite(target.density(start)[0]) else target.start for start in starts]
        if tune > RETUNE:
            starts = self._pilot(starts)
            tune = max(RETUNE, tune - PILOT_TUNE - PILOT_DRAWS - (WHITENING_WORTH if self.whitening else 0))
        self._sample(starts, tune)

    def _sample(self, starts: list[Floats], tune: int) -> None:
        # In thousands of dimensions NUTS turns back too soon for the slow directions, or misses its turn and doubles.
        depths = {"mindepth": self.depth, "maxdepth": self.depth} if self.depth else {}
        self._begin(starts, tune, max(self.settings.draws, self.settings.max_draws), self.target.expansion, depths)

    def _begin(self, starts: list[Floats], tune: int, room: int, kept: FlatFunction, depths: dict[str, int]) -> None:
        density, self.tune = self.target.density, tune
        # Memory is taken only as the rows are written.
        self.stored, self.chains = np.empty((len(starts), room, kept.size)), []
        options, is_whitened = {"target_accept": self.settings.target_accept, **depths}, bool(self.whitening)
        link = PublicChain
        if isinstance(density, TapeFunction) and isinstance(kept, TapeFunction):
            link = usable_chain()
            if self.whitening:
                density = density.whitened(self.whitening, is_gradient=True)
                kept = kept.whitened(self.whitening, is_gradient=False)
        for start, rows in zip(starts, self.stored, strict=True):
            seed = int(self.rng.integers(2**63))
            self.chains.append(link(density, kept, start, rows, tune, is_near_normal=is_whitened, seed=seed, **options))
        self.running = list(self.chains)

    def _pilot(self, starts: list[Floats]) -> list[Floats]:
        """The first part of the warm-up, from which the coordinates are learnt. Gives where each chain ended."""
        target = self.target
        self._begin(starts, PILOT_TUNE, PILOT_DRAWS, target.evaluating(list(target.shapes)), {"maxdepth": PILOT_DEPTH})
        try:
            self._run_until(PILOT_TUNE + PILOT_DRAWS, "Warming up")
        finally:
            target.density.raise_any_fault()
        step = np.median([chain.statistics(PILOT_DRAWS)["step_size"] for chain in self.chains])
        self.close()
        with waiting("Tuning the sampler", self.progress):
            points = target.learn_centring(self.stored.reshape(-1, self.stored.shape[2]))
            ends = points[PILOT_DRAWS - 1 :: PILOT_DRAWS]
            is_taped = isinstance(target.density, TapeFunction) and isinstance(target.expansion, TapeFunction)
            if is_taped and target.density.dim >= MANY_PARAMETERS:
                self.whitening = Whitening.learn(target.density, points, self.rng)
                ends = self.whitening.inverse(ends)
        is_flat = self.whitening is not None and self.whitening.least_curvature < FLAT_RIDGE
        length = SHORT_TRAJECTORY if target.has_conjugate_update else TRAJECTORY * (2 if is_flat else 1)
        depth = np.round(np.log2(length / step))
        self.depth = int(max(depth, DEPTHS[0])) if depth <= DEPTHS[1] else 0
        return list(ends)

    def restart(self, target_accept: float, depth: int = 0) -> None:
        """Begin new draws from the end of the warm-up, with this acceptance rate and any new tree `depth`."""
        self.close()
        starts = np.array([chain.warm for chain in self.chains])
        # A higher rate is the answer to divergences.
        if self.whitening and target_accept > self.settings.target_accept:
            points, self.whitening = self.whitening.points(starts), self.whitening.without_ridges()
            starts = self.whitening.inverse(points)
        self.settings, self.depth = self.settings.changed(target_accept=target_accept), depth or self.depth
        self._sample(list(starts), min(self.settings.tune, RETUNE))

    def draw(self, draws: int) -> tuple[dict[str, Floats], dict[str, Any]]:
        """The first `draws` of each chain: the model's variables, and the sampler's statistics."""
        if not self.chains:
            self._start()
        try:
            self._run_until(self.tune + draws, "Sampling")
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
        total, pause = goal * len(self.chains), redraw_interval()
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


class PymcChains:
    """PyMC's own sampler cannot resume, so asking for more draws starts it again."""

    def __init__(
        self, target: FlatModel, settings: SamplerSettings, rng: np.random.Generator, *, progress: bool
    ) -> None:
        self.target, self.settings, self.progress = target, settings, progress
        self.starts = [target.split(target.jittered_start(rng)) for _ in range(settings.chains)]
        self.seed = int(rng.integers(2**32))

    def draw(self, draws: int) -> tuple[dict[str, Floats], dict[str, Any]]:
        """`draws` from each chain: the model's variables, and the sampler's statistics."""
        logger = logging.getLogger("pymc")
        level = logger.level
        logger.setLevel(level if self.progress else logging.ERROR)
        # PyMC draws its bar on standard output, which is for results.
        to_stderr = contextlib.nullcontext() if "ipykernel" in sys.modules else contextlib.redirect_stdout(sys.stderr)
        try:
            with to_stderr, warnings.catch_warnings():
                # The first, wild steps of warm-up overflow, and are rejected.
                warnings.filterwarnings("ignore", category=RuntimeWarning, module="pymc")
                trace = pm.sample(
                    draws,
                    tune=self.settings.tune,
                    chains=self.settings.chains,
                    target_accept=self.settings.target_accept,
                    nuts_sampler="pymc",
                    init="adapt_diag",
                    initvals=self.starts,
                    var_names=list(self.target.dims),
                    random_seed=self.seed,
                    progressbar=self.progress,
                    compute_convergence_checks=False,
                    compile_kwargs={"mode": "NUMBA"},
                    model=self.target.model,
                )
        finally:
            logger.setLevel(level)
        # Under someone else's handler, only a short trace shows an interrupt.
        if (trace.posterior.sizes["chain"], trace.posterior.sizes["draw"]) != (self.settings.chains, draws):
            raise KeyboardInterrupt
        variables = {name: trace.posterior[name].to_numpy() for name in self.target.dims}
        return variables, {name: trace.sample_stats[name].to_numpy() for name in STATISTICS}

    def restart(self, target_accept: float, depth: int = 0) -> None:
        """Take this acceptance rate from now on. PyMC's sampler has no least tree `depth`."""
        self.settings = self.settings.changed(target_accept=target_accept)

    def close(self) -> None:
        """Nothing runs between calls."""
