"""Two ways to hand one chain to nutpie: compiled code through its private extension module, or Python functions.

Either way each draw's variables go straight into our array, and nutpie keeps one number of it. It would otherwise keep
every coordinate of every draw, and copy them all when asked for any.
"""

import sys
import warnings
from contextlib import suppress
from functools import cache
from importlib.machinery import PathFinder
from importlib.metadata import version
from importlib.util import find_spec, module_from_spec
from typing import Any

import numpy as np
import pyarrow as pa
import pytensor.tensor as pt

from bayes_alk.arrays import Floats
from bayes_alk.backend.code_cache import c_function
from bayes_alk.backend.compiled import FlatFunction, compile_function
from bayes_alk.errors import FitWarning

EXTENSION = "nutpie._lib"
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
_RECORD = """
import numpy as np
from numba import carray
from bayes_alk.backend.vector_math import call_at, pointer

def entry(dim, size, point, stored, address):
    table = carray(address, 8, np.int64)
    finished, tune, room, row_bytes, rows, warm, machine, memory = table
    stored[0], status = 0.0, 0
    if finished == tune:
        kept = carray(pointer(warm), dim, np.float64)
        for at in range(dim):
            kept[at] = point[at]
    if tune <= finished < tune + room:
        status = call_at(machine, (dim, point, pointer(rows + (finished - tune) * row_bytes), stored, memory))
    table[0] += 1
    return min(status, 0)
"""
_RECORD_SIGNATURE = "int64(uint64, uint64, CPointer(float64), CPointer(float64), voidptr)"


class PublicChain:
    """One running chain, which fills the `rows` with the `expansion` of its draws after warm-up.

    `warm` is the first of those draws, in the sampler's coordinates. The `options` are nutpie's settings.
    """

    def __init__(
        self,
        density: FlatFunction,
        expansion: FlatFunction,
        start: Floats,
        rows: Floats,
        tune: int,
        *,
        is_near_normal: bool = False,
        **options: Any,
    ) -> None:
        self._is_near_normal = is_near_normal
        self.tune, self.ended, self.warm = tune, None, start.copy()
        # The first entry counts the draws. The rest are for compiled code.
        self._table = np.array([0, tune, len(rows), rows.strides[0], rows.ctypes.data, self.warm.ctypes.data, 0, 0])
        model = self._model(density.for_another_thread(), expansion.for_another_thread(), start, rows)
        self.sampler = self._sample(model, tune=tune, draws=len(rows) + 1, **options)

    @property
    def finished(self) -> int:
        return int(self._table[0])

    def has_ended(self, seconds: float) -> bool:
        """Waiting is also how an error in the chain reaches us."""
        try:
            self.ended = self.ended or self._read(self._wait(seconds))
        except TimeoutError:
            return False
        return True

    def statistics(self, draws: int) -> dict[str, Any]:
        found = self.ended or self._read(self.sampler.inspect())
        return {ours: found[name][:draws] for name, ours in STATISTICS.items()}

    def close(self) -> None:
        if not self.ended:
            self._stop()

    def _sample(self, model: Any, **options: Any) -> Any:
        from nutpie import sample

        return sample(model, chains=1, cores=1, progress_bar=False, blocking=False, save_warmup=False, **options)

    def _wait(self, seconds: float) -> Any:
        return self.sampler.wait(timeout=seconds)

    def _stop(self) -> None:
        self.sampler.cancel()

    def _read(self, trace: Any) -> Any:
        return {name: trace.sample_stats[name].to_numpy()[0] for name in STATISTICS}

    def _model(self, density: FlatFunction, expansion: FlatFunction, start: Floats, rows: Floats) -> Any:
        from nutpie.compiled_pyfunc import from_pyfunc

        table, warm = self._table, self.warm

        def record(point: Floats) -> dict[str, Floats]:
            if table[0] == table[1]:
                warm[:] = point
            if 0 <= (row := table[0] - table[1]) < len(rows):
                rows[row] = expansion(point)[1]
            table[0] += 1
            return {"unused": np.zeros(1)}

        unused = [np.dtype(float)], [(1,)], ["unused"]
        return from_pyfunc(
            density.dim, lambda: density, lambda *_: record, *unused, make_initial_point_fn=lambda _: start
        )


class CompiledChain(PublicChain):
    """For a `TapeFunction`. With no Python between nutpie and the model, the chains run side by side."""

    def _sample(self, model: Any, **options: Any) -> Any:
        lib, names = extension(), {"tune": "num_tune", "draws": "num_draws"}
        settings = lib.PyNutsSettings.Diag(options.pop("seed"))
        for name, value in (options | {"num_chains": 1}).items():
            setattr(settings, names.get(name, name), value)
        # This integrator is exact for a normal posterior, and takes longer steps near one. nutpie 0.16.8 lacks it.
        if self._is_near_normal:
            with suppress(AttributeError):
                settings.exact_normal_trajectory = True
        first, store = (settings, 1, model, lib.ProgressType.none()), lib.PyStorage.arrow()
        # Later releases also take a callback and its rate.
        callback = (None, 100) if "extra_callback" in lib.PySampler.from_pymc.__text_signature__ else ()
        return lib.PySampler.from_pymc(*first, *callback, store)

    def _wait(self, seconds: float) -> Any:
        self.sampler.wait(seconds)
        return self.sampler.take_results()

    def _stop(self) -> None:
        self.sampler.abort()

    def _read(self, trace: Any) -> Any:
        _, (statistics,) = trace.get_arrow_trace()
        return {name: pa.array(statistics.slice(self.tune).column(name)).to_numpy(False) for name in STATISTICS}

    def _model(self, density: Any, expansion: Any, start: Floats, rows: Floats) -> Any:
        lib, sizes, record, table = extension(), {"one": 1}, c_function(_RECORD, _RECORD_SIGNATURE), self._table
        table[-2:] = expansion.address, expansion.memory.ctypes.data
        # nutpie gets only addresses, so what they point at must live as long as its sampler does.
        alive = density, expansion, rows, table, self.warm
        return lib.PyMcModel(
            lib.LogpFunc(density.address, density.memory.ctypes.data, alive),
            lib.ExpandFunc(density.dim, 1, record.address, table.ctypes.data, alive),
            lib.PyVariable.new_variables(["unused"], ["float64"], [(1,)], sizes, {"unused": ("one",)}),
            density.dim,
            sizes,
            {},
            lambda seed: start,
            lambda *arguments: None,
        )


def extension() -> Any:
    """nutpie's extension module alone. The package around it imports ArviZ, which takes longer than many a fit."""
    if EXTENSION not in sys.modules:
        package: Any = find_spec("nutpie")
        spec: Any = PathFinder.find_spec(EXTENSION, package.submodule_search_locations)
        module = module_from_spec(spec)
        spec.loader.exec_module(module)
        sys.modules[EXTENSION] = module
    return sys.modules[EXTENSION]


@cache
def usable_chain() -> type[PublicChain]:
    """The compiled chain, if with this nutpie it samples a standard normal as it should."""
    x, rows, start = pt.dvector(), np.full((5, 1), np.nan), np.ones(1)
    density, expansion = (compile_function({x: (1,)}, start, -(x**2).sum() / 2, outputs) for outputs in ([], [x]))
    try:
        chain = CompiledChain(density, expansion, start, rows, 5, seed=0, is_near_normal=True)
        if chain.has_ended(60) and np.allclose(chain.statistics(len(rows))["lp"], -(rows[:, 0] ** 2) / 2):
            return CompiledChain
    except Exception as error:
        cause = f"{type(error).__name__}: {error}"
    else:
        cause = "a trial gave wrong draws"
    warnings.warn(
        f"nutpie {version('nutpie')} does not take compiled models as earlier versions did ({cause}), so sampling "
        "goes through its public interface, which is slower.",
        FitWarning,
        stacklevel=2,
    )
    return PublicChain
