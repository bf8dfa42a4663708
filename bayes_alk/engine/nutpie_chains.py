"""NUTS by nutpie, as chains that pause when they have enough draws and can be asked for more."""

import sys
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import nutpie
import pyarrow as pa
from tqdm import tqdm

from bayes_alk.arrays import Floats
from bayes_alk.engine.code_cache import c_function
from bayes_alk.engine.compiled import FlatFunction
from bayes_alk.engine.target import FlatModel
from bayes_alk.progress import say
from bayes_alk.settings.sampler import SamplerSettings

_lib, CompiledModel = nutpie._lib, sys.modules["nutpie.sample"].CompiledModel

# nutpie's names for its statistics, and ArviZ's.
STATISTICS = {
    "diverging": "diverging",
    "energy": "energy",
    "logp": "lp",
    "depth": "tree_depth",
    "n_steps": "n_steps",
    "step_size": "step_size",
    "mean_tree_accept": "acceptance_rate",
}
TRIAL_DRAWS = 100
# Below each of these effective draws per draw, trajectories are made twice as long.
SLOW = (0.12, 0.02)
DEEPEST = 9
# nutpie calls this once a draw. It writes the model's variables straight into our array, and counts the draw. nutpie
# keeps one number of it, where it would keep every coordinate of every draw and copy them all when asked for any.
_RECORD = """
import numpy as np
from numba import carray
from bayes_alk.engine.compiled import call_at, pointer

def entry(dim, size, point, stored, address):
    table = carray(address, 7, np.int64)
    finished, tune, room, row_bytes, rows, expansion, data = table
    stored[0], status = 0.0, 0
    if tune <= finished < tune + room:
        status = call_at(expansion, dim, point, pointer(rows + (finished - tune) * row_bytes), stored, pointer(data))
    table[0] += 1
    return min(status, 0)
"""
_RECORD_SIGNATURE = "int64(uint64, uint64, CPointer(float64), CPointer(float64), voidptr)"


@dataclass(frozen=True)
class _OneChain(CompiledModel):  # type: ignore[valid-type, misc]
    density: FlatFunction
    start: Floats
    fallback: Floats
    record_table: Any
    # The tables hold only addresses, so what they point at must live as long as the sampler does.
    kept_alive: Any

    @property
    def n_dim(self) -> int:
        return self.density.dim

    def _make_sampler(self, settings: Any, init_mean: Any, cores: int, *rest: Any) -> Any:
        size, record = self.n_dim, c_function(_RECORD, _RECORD_SIGNATURE)
        start = self.start if np.isfinite(self.density(self.start)[0]) else self.fallback
        sizes = {"one": 1}
        model = _lib.PyMcModel(
            _lib.LogpFunc(self.density.code.address, self.density.table.ctypes.data, self),
            _lib.ExpandFunc(size, 1, record.address, self.record_table.ctypes.data, self),
            _lib.PyVariable.new_variables(["unused"], ["float64"], [(1,)], sizes, {"unused": ("one",)}),
            size,
            sizes,
            {},
            lambda seed: start,
            lambda *arguments: None,
        )
        return _lib.PySampler.from_pymc(settings, cores, model, *rest)


class NutpieChains:
    """Each chain has a thread and a seed of its own, so its draws do not depend on when it was paused."""

    def __init__(
        self, target: FlatModel, settings: SamplerSettings, rng: np.random.Generator, *, progress: bool
    ) -> None:
        self.target, self.settings, self.rng, self.progress = target, settings, rng, progress
        self.samplers: list[Any] = []
        self.ended: dict[int, Any] = {}

    def _start(self, least_depth: int) -> None:
        self.close()
        target, settings = self.target, self.settings
        room, expansion = max(settings.draws, settings.max_draws), target.expansion
        # Memory is taken only as the rows are written.
        self.stored = np.empty((settings.chains, room, expansion.size))
        code = expansion.code.address, expansion.table.ctypes.data
        tables = np.array([[0, settings.tune, room, rows.strides[0], rows.ctypes.data, *code] for rows in self.stored])
        self.finished = tables[:, :1]
        self.running, self.ended, self.samplers = set(range(settings.chains)), {}, []
        for table in tables:
            start = target.jittered_start(self.rng)
            chain = _OneChain(None, target.density, start, target.start, table, (self.stored, expansion))  # type: ignore[call-arg]
            sampler = nutpie.sample(
                chain,
                chains=1,
                cores=1,
                tune=settings.tune,
                draws=room + 1,
                target_accept=settings.target_accept,
                mindepth=least_depth,
                seed=int(self.rng.integers(2**63)),
                progress_bar=False,
                blocking=False,
                return_raw_trace=True,
            )
            self.samplers.append(sampler)

    def _start_with_trial(self) -> None:
        """NUTS turns back when most directions have been crossed, which can leave a few slow ones creeping.

        Those gain with the square of a trajectory's length, so if a trial shows any, start again with longer ones.
        """
        self._start(0)
        if self.target.watched is None or self.settings.max_draws < 4 * TRIAL_DRAWS:
            return
        variables, statistics = self._first(TRIAL_DRAWS, "Warming up")
        watched = variables[self.target.watched]
        jump = (np.diff(watched, axis=1) ** 2).mean((0, 1)) / (4 * watched.var((0, 1)) + 1e-300)
        # This is the ESS a draw of an autoregression with the same jumps.
        efficiency = np.quantile(jump / np.maximum(1 - jump, 0.01), 0.02)
        self.lengthen(statistics, int((efficiency < np.array(SLOW)).sum()))

    def lengthen(self, statistics: dict[str, Any], doublings: int = 1) -> None:
        """Start again with trajectories longer than those in `statistics`, unless they are the longest already."""
        depth = min(int(np.median(statistics["tree_depth"])) + doublings, DEEPEST)
        if doublings and depth > np.median(statistics["tree_depth"]):
            say("Some estimates move slowly. Starting again with longer trajectories.", self.progress)
            self._start(depth)

    def draw(self, draws: int) -> tuple[dict[str, Floats], dict[str, Any]]:
        """The first `draws` of each chain: the model's variables, and the sampler's statistics."""
        if not self.samplers:
            self._start_with_trial()
        return self._first(draws, "Sampling")

    def _first(self, draws: int, label: str) -> tuple[dict[str, Floats], dict[str, Any]]:
        self._run_until(self.settings.tune + draws, label)
        statistics = [self._statistics(chain, draws) for chain in range(len(self.samplers))]
        stacked = {name: np.stack([chain[name] for chain in statistics]) for name in statistics[0]}
        return self.target.unpack(self.stored[:, :draws]), stacked

    def close(self) -> None:
        for chain, sampler in enumerate(self.samplers):
            if chain not in self.ended:
                sampler.cancel()

    def _run_until(self, goal: int, label: str) -> None:
        def done() -> int:
            return int(np.minimum(self.finished, goal).sum())

        # A draw is counted just before it is stored, so wait for one more.
        waiting = {chain for chain, count in enumerate(self.finished[:, 0]) if count <= goal}
        for chain in waiting - self.running:
            self.samplers[chain].resume()
        self.running |= waiting
        # A log file keeps every redrawing of the bar.
        pause = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else 5
        total = goal * len(self.samplers)
        with tqdm(
            desc=label, total=total, initial=done(), unit=" draws", disable=not self.progress, mininterval=pause
        ) as bar:
            while self.running:
                for chain in sorted(self.running):
                    # Waiting is also how an error in the chain reaches us.
                    with suppress(TimeoutError):
                        self.ended[chain] = self.samplers[chain].wait(timeout=0.005).get_arrow_trace()
                    if chain in self.ended:
                        self.running.remove(chain)
                    elif self.finished[chain, 0] > goal:
                        self.samplers[chain].pause()
                        self.running.remove(chain)
                bar.update(done() - bar.n)

    def _statistics(self, chain: int, draws: int) -> dict[str, Any]:
        _, (statistics,) = self.ended.get(chain) or self.samplers[chain].inspect().get_arrow_trace()
        kept = statistics.slice(self.settings.tune, draws)
        return {ours: pa.array(kept.column(name)).to_numpy(False) for name, ours in STATISTICS.items()}
