"""The simulation study of Ailloud et al. (2019): methods run on many samples of a stock whose truth is known."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from typing import Any

import numpy as np
from tqdm.auto import tqdm

from bayes_alk.data.bins import parse_bins
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.fitting.fitting import fit
from bayes_alk.parallel.keeping import Arrays, Kept, fingerprint
from bayes_alk.parallel.running import Compute
from bayes_alk.results.estimates import require_interval
from bayes_alk.settings.catalogue import MODELS
from bayes_alk.settings.settings import Settings
from bayes_alk.simulation.observation import Simulation, observe
from bayes_alk.simulation.population import OperatingModel
from bayes_alk.simulation.scenarios import scenario
from bayes_alk.validation.contenders import model_and_method
from bayes_alk.validation.study_result import Study

USUAL_METHODS = ("slicing", "hybrid", "fial-mle")
WITH_ERROR = "+error"
MOST_RUNS = 100_000
# The last samples drawn in this process, which the next method of the same run needs too.
_LATEST: dict[tuple[str, int, int, int], Simulation] = {}


def study(
    scenarios: int | Iterable[int] = 1,
    methods: Sequence[str] | Mapping[str, Settings] = USUAL_METHODS,
    runs: int = 100,
    *,
    nuts_runs: int | None = None,
    stock: OperatingModel | str | PathLike[str] | None = None,
    seed: int | None = None,
    interval: float = 0.95,
    keep: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Study:
    """Score methods against the truth, over repeated samples of each scenario. Every method sees the same samples.

    Parameters
    ----------
    methods
        Names such as ``"hybrid"``, ``"fial-mle"`` or ``"cohort"``, or `Settings` by label. With ``+error`` after its
        name, a model is told the true ageing error. Efficiency is relative to slicing, or without it to the first.
    runs, nuts_runs
        The number of samples, and the first so many of them for the methods that use NUTS. By default all.
    stock
        An operating model or its TOML file. By default western Atlantic bluefin tuna.
    keep
        A folder for the finished runs. A study that is started again with it does only what is missing.
    workers, scheduler
        The number of local processes, or the address of a dask.distributed scheduler.
    """
    require_interval(interval)
    for name, value, least in (("runs", runs, 1), ("nuts_runs", nuts_runs, 1), ("seed", seed, 0)):
        if value is not None and not (
            isinstance(value, Integral) and least <= value <= (MOST_RUNS if least else 2**63)
        ):
            raise InputError(f"{name} must be a whole number of {least} or more, not {value!r}.")
    base = OperatingModel.read(stock) if isinstance(stock, str | PathLike) else stock
    numbers = [scenarios] if isinstance(scenarios, int) else list(scenarios)
    models = {number: scenario(number, base) for number in numbers}
    contenders = {number: _contenders(methods, model) for number, model in models.items()}
    if not numbers or not contenders[numbers[0]]:
        raise InputError("A study needs a scenario and a method.")
    compute, kept = Compute(workers, scheduler), Kept.at(keep)
    seed = kept.seed(seed)
    # Run by run, so that a study which is cut short has as many of each scenario.
    tasks = {
        (number, label, run): (model, settings, seed, number, run, interval)
        for run in range(1, runs + 1)
        for number, model in models.items()
        for label, settings in contenders[number].items()
        if settings.method != "nuts" or run <= (nuts_runs or runs)
    }
    finished = dict(
        tqdm(kept.run(compute, _estimate, tasks), total=len(tasks), unit=" fits", disable=None if progress else True)
    )
    result = Study.of({key: finished[key] for key in tasks}, models, seed, interval)
    for problem in result.problems():
        warnings.warn(problem, FitWarning, stacklevel=2)
    return result


def _contenders(methods: Sequence[str] | Mapping[str, Settings], model: OperatingModel) -> dict[str, Settings]:
    if isinstance(methods, Mapping):
        return {label: replace(settings, extras=(), seed=None) for label, settings in methods.items()}
    return {label: _as_in_the_paper(label, model) for label in ([methods] if isinstance(methods, str) else methods)}


def _as_in_the_paper(label: str, model: OperatingModel) -> Settings:
    name, method = model_and_method(label.removesuffix(WITH_ERROR))
    options: dict[str, Any] = {"ageing_error": model.sampling.ageing_cv} if label.endswith(WITH_ERROR) else {}
    if name in MODELS and "curve" in MODELS[name].options:
        if model.curve is None:
            raise InputError(f"The method {name} needs a stock with a growth curve.")
        options |= {"curve": model.curve, "birth_month": model.birth_month}
        widths = np.diff(parse_bins(model.sampling.bins))
        options |= {"key_width": float(widths[0])} if name == "hybrid" and np.allclose(widths, widths[0]) else {}
    if (name, method) == ("fial", "mle"):
        options["extra_fish_per_age"] = 1
    if name == "least_squares":
        options["non_negative"] = True
    return Settings(name, method=method or "", **options)


def _estimate(model: OperatingModel, settings: Settings, seed: int, number: int, run: int, interval: float) -> Arrays:
    """One method on one run's samples. Slicing gets them by month and in fine classes."""
    key = fingerprint((model,), {}), seed, number, run
    if key not in _LATEST:
        _LATEST.clear()
        _LATEST[key] = observe(model, np.random.default_rng([seed, number, run]))
    simulation = _LATEST[key]
    own_seed = int(np.random.default_rng([seed, number, run, 1]).integers(2**31))
    samples = simulation.fine_samples if settings.curve else simulation.samples
    result = fit(samples, settings, seed=own_seed, progress=False)
    table = simulation.truth[["year", "age"]].merge(result.summary(interval), "left")
    columns = {name: table[name].to_numpy() for name in ("proportion", "lower", "upper")}
    return columns | {"converged": np.array(result.converged), "verdict": np.array(result.verdict)}
