"""Run tasks on local processes or a cluster, with checkpoints so that work which is cut short goes on.

A task takes its seed as an argument, so the place changes no result.
"""

import json
import re
import secrets
import sys
import threading
import warnings
import zipfile
from collections.abc import Callable, Hashable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, fields, is_dataclass, replace
from hashlib import sha256
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_alk.data.samples import Samples
from bayes_alk.errors import OUT_OF_MEMORY, FitWarning, InputError, is_out_of_memory
from bayes_alk.files import BESIDE_A_FIT, replacing, require_writable, together, withdraw
from bayes_alk.inference.fitting import fit
from bayes_alk.messages import say
from bayes_alk.models.settings import settle_keywords
from bayes_alk.results.fit import Fit, load
from bayes_alk.results.storage import FILE_NAME, code_version

Key = TypeVar("Key", bound=Hashable)
MOST_WORKERS = 1024
# Windows cannot wait on more processes at once.
MOST_LOCAL = 60 if sys.platform == "win32" else MOST_WORKERS
# Seconds to wait for a scheduler, and then for its first worker.
PATIENCE = 30
# Warning filters and thread limits belong to a whole process, so a worker with several threads takes turns.
_ONE_AT_A_TIME = threading.Lock()

Arrays = dict[str, Any]

Analysis = tuple[Samples, Mapping[str, Any]]
# Windows drops a dot or a space from the end of a name, and keeps some names for devices.
_ON_WINDOWS = r"|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)"
NO_FOLDER = r'^[. ]*$|[/\\:*?"<>|\0]' + _ON_WINDOWS * (sys.platform == "win32")


@dataclass(frozen=True)
class Failure:
    """Why a task gave no result. `is_input` if the data or the settings were to blame."""

    message: str
    is_input: bool = False

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        is_input = isinstance(error, InputError)
        if not is_input and is_out_of_memory(error):
            return cls(f"The fit ran {OUT_OF_MEMORY}")
        return cls(str(error.args[0]) if is_input else f"{type(error).__name__}: {error}", is_input)


@dataclass(frozen=True)
class Compute:
    """Local processes, by default one a core, or else the workers of a dask.distributed `scheduler`."""

    workers: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and not (isinstance(self.workers, Integral) and 1 <= self.workers <= MOST_WORKERS):
            raise InputError(f"workers must be a whole number from 1 to {MOST_WORKERS}, not {self.workers!r}.")
        if self.workers is not None and self.scheduler is not None:
            raise InputError("A scheduler has its own workers. Give one or the other.")

    def run(self, function: Callable[..., Any], tasks: Mapping[Key, tuple[Any, ...]]) -> Iterator[tuple[Key, Any]]:
        """Each task's key with its result or `Failure`, as they finish."""
        from loky import cpu_count

        calls: dict[Key, tuple[Any, ...]] = {
            key: (code_version(), function, *arguments) for key, arguments in tasks.items()
        }
        workers = min(self.workers or cpu_count(), len(calls), MOST_LOCAL)
        if calls and self.scheduler is not None:
            return _on_cluster(calls, self.scheduler)
        return _on_processes(calls, workers) if workers > 1 else ((key, _call(*call)) for key, call in calls.items())


def _call(code: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if code != code_version():
        return Failure("The worker's bayes-alk is not the one that the run was started with. Install the same on both.")
    with _ONE_AT_A_TIME, threadpool_limits(1, "blas"), warnings.catch_warnings(action="ignore", category=FitWarning):
        try:
            return function(*arguments)
        except Exception as error:
            return Failure.of(error)


def _on_processes(calls: Mapping[Key, tuple[Any, ...]], workers: int) -> Iterator[tuple[Key, Any]]:
    """A worker that dies takes the pool with it. The tasks then under way are tried again, each on its own."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    # loky takes a worker that has loaded PyMC since its first task for one that leaks, and renews it without loss.
    warnings.filterwarnings("ignore", "A worker (stopped|was restarted)", UserWarning, "loky")
    waiting = list(calls)[::-1]
    while waiting:
        pool, running = ProcessPoolExecutor(workers), dict[Future[Any], Key]()
        try:
            while waiting or running:
                while waiting and len(running) < workers:
                    running[pool.submit(_call, *calls[waiting[-1]])] = waiting[-1]
                    waiting.pop()
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    result = future.result()
                    yield running.pop(future), result
        except BrokenProcessPool:
            for key in running.values():
                if workers > 1:
                    yield from _on_processes({key: calls[key]}, 1)
                else:
                    yield key, Failure("Its process died, twice. It may have run out of memory: try fewer workers.")
        finally:
            pool.shutdown(kill_workers=bool(running))


def _on_cluster(calls: Mapping[Key, tuple[Any, ...]], address: str) -> Iterator[tuple[Key, Any]]:
    """The scheduler gives a lost worker's tasks to the others."""
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise InputError('A scheduler needs dask.distributed. Install bayes-alk with the extra "cluster".') from None
    try:
        client = Client(address, timeout=PATIENCE, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"Cannot reach a scheduler at {address}: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, timeout=PATIENCE)
        except TimeoutError:
            raise InputError(f"The scheduler at {address} has no workers.") from None
        keys = {client.submit(_call, *call, pure=False): key for key, call in calls.items()}
        for future in as_completed(list(keys), loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                result = Failure.of(error)
            yield keys.pop(future), result
            future.release()


@dataclass(frozen=True)
class Checkpoints:
    """A folder of results, each named by all that determines it. With no folder, nothing is kept."""

    folder: Path | None

    @classmethod
    def at(cls, folder: str | PathLike[str] | None) -> "Checkpoints":
        if folder is not None:
            require_writable(Path(folder))
        return cls(None if folder is None else Path(folder))

    def seed(self, given: int | None) -> int:
        """The seed that was given; or else the one that was drawn for this folder before; or else a new one."""
        if given is not None:
            return given
        file = None if self.folder is None else self.folder / "seed.txt"
        if file is not None and file.is_file() and (text := file.read_text(errors="replace").strip()).isdecimal():
            return int(text)
        seed = secrets.randbelow(2**31)
        if file is not None:
            with replacing(file) as draft:
                draft.write_text(f"{seed}\n")
        return seed

    def load(self, name: str) -> Arrays | None:
        """None if the result is not there, or is damaged."""
        if self.folder is None:
            return None
        try:
            with (self.folder / f"{name}.npz").open("rb") as file, np.load(file, allow_pickle=False) as saved:
                return dict(saved)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def save(self, name: str, arrays: Arrays) -> None:
        if self.folder is not None:
            with replacing(self.folder / f"{name}.npz") as draft, draft.open("wb") as file:
                np.savez(file, **arrays)

    def run(
        self, compute: Compute, function: Callable[..., Arrays], tasks: Mapping[Key, tuple[Any, ...]]
    ) -> Iterator[tuple[Key, Arrays | Failure]]:
        """The results that were kept, and then the others as they finish. Failures are tried again next time."""
        known: dict[int, str] = {}
        names, pending = {key: fingerprint(arguments, known) for key, arguments in tasks.items()}, {}
        for key, name in names.items():
            if (found := self.load(name)) is None:
                pending[key] = tasks[key]
            else:
                yield key, found
        for key, result in compute.run(function, pending):
            if not isinstance(result, Failure):
                self.save(names[key], result)
            yield key, result

    def run_all(
        self, compute: Compute, function: Callable[..., Arrays], tasks: Mapping[str, tuple[Any, ...]], *, progress: bool
    ) -> dict[str, Arrays]:
        """The results by name. Every one that can be made is made and kept, before one that failed is reported."""
        results, failures = {}, []
        for name, result in self.run(compute, function, tasks):
            if isinstance(result, Failure):
                failures.append((InputError if result.is_input else RuntimeError)(f"{name}: {result.message}"))
            else:
                results[name] = result
                say(f"Done {len(results)} of {len(tasks)}: {name}.", progress)
        if failures:
            raise failures[0]
        return results


def fingerprint(arguments: tuple[Any, ...], known: dict[int, str]) -> str:
    """A name for the arguments under this code. `known` spares large arguments that tasks share a second look."""
    for argument in arguments:
        if id(argument) not in known:
            known[id(argument)] = _digest(json.dumps(argument, default=_plain, sort_keys=True).encode())
    return _digest(" ".join([code_version(), *(known[id(argument)] for argument in arguments)]).encode())


def _digest(content: bytes) -> str:
    return sha256(content).hexdigest()[:32]


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        return {one.name: getattr(value, one.name) for one in fields(value)}
    if isinstance(value, xr.Dataset):
        return {str(name): variable.to_numpy() for name, variable in value.variables.items()}
    if isinstance(value, pd.DataFrame):
        return value.to_dict("list")
    if isinstance(value, np.ndarray | np.generic | pd.Series | range):
        return np.asarray(value).tolist()
    # Nothing shows all that a user's function depends on, so its runs are never taken for earlier ones.
    return secrets.token_hex() if callable(value) else repr(value)


def fit_many(
    stocks: Mapping[str, Samples | Analysis],
    *,
    keep: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> dict[str, Fit | Failure]:
    """Fit many stocks, side by side.

    Parameters
    ----------
    stocks
        Each stock's samples, or its samples and its own keywords of `fit`.
    keep
        A folder in which each fit is saved as ``NAME/posterior.nc``. One that is there already, of the same samples,
        settings and code, is not made again.
    workers, scheduler
        The number of local processes, or the address of a dask.distributed scheduler.
    progress
        Show progress on standard error.
    **options
        Keywords of `fit` for every stock.

    Returns
    -------
    dict
        Each stock's `Fit`, by name. A stock that could not be fitted gives a warning, and has a `Failure` with the
        reason.
    """
    analyses = {name: (stock, {}) if isinstance(stock, Samples) else stock for name, stock in stocks.items()}
    merged = {name: (samples, {**options, **own}) for name, (samples, own) in analyses.items()}
    found = dict(run_batch(merged, Checkpoints.at(keep).folder, Compute(workers, scheduler), progress=progress))
    for name, result in found.items():
        cautions = (
            [result.message]
            if isinstance(result, Failure)
            else result.warnings + ([result.verdict] if not result.converged else [])
        )
        for caution in cautions:
            warnings.warn(f"{name}: {caution}", FitWarning, stacklevel=2)
    return {name: found[name] for name in stocks}


def run_batch(
    analyses: Mapping[str, Analysis], folder: Path | None, compute: Compute, *, progress: bool
) -> Iterator[tuple[str, Fit | Failure]]:
    """Workers get the samples themselves and send the fits back, so they need not see any file."""
    if folder is not None:
        _require_folder_names(list(analyses))
    earlier = {name: _checkpoint(folder and folder / name, *analysis) for name, analysis in analyses.items()}
    for name, result in earlier.items():
        if result is not None:
            say(f"{name}: already fitted.", progress)
            yield name, result
    for name, tree in compute.run(_fit, {name: analyses[name] for name, saved in earlier.items() if saved is None}):
        if isinstance(tree, Failure):
            yield name, tree
            continue
        if folder is not None:
            with together():
                Fit(tree).save(folder / name / FILE_NAME)
                stale = withdraw(*(folder / name / beside for beside in BESIDE_A_FIT))
            say(
                f"{name}: removed the earlier fit's {', '.join(path.name for path in stale)}.", progress and bool(stale)
            )
        say(f"{name}: {Fit(tree).verdict}", progress)
        yield name, Fit(tree)


def _fit(samples: Samples, options: Mapping[str, Any]) -> xr.DataTree:
    return fit(samples, progress=False, **options).tree


def _checkpoint(folder: Path | None, samples: Samples, options: Mapping[str, Any]) -> Fit | None:
    wanted = settle_keywords(samples, options)
    try:
        saved = None if folder is None else load(folder)
    except InputError:
        return None
    if saved is None or wanted.function or saved.tree.attrs.get("code") != code_version() or saved.samples != samples:
        return None
    # With no seed asked for, any will do.
    wanted = replace(wanted, seed=saved.settings.seed) if wanted.seed is None else wanted
    return saved if saved.settings.to_json() == wanted.to_json() else None


def _require_folder_names(names: list[str]) -> None:
    for name in names:
        if not isinstance(name, str) or re.search(NO_FOLDER, name, re.IGNORECASE):
            raise InputError(f"{name!r} cannot name a folder. Give the stock another name.")
    if len({name.casefold() for name in names}) < len(names):
        raise InputError("Two stocks' names differ only in case, and would share a folder.")
