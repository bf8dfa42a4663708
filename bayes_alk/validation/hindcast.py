"""Hide some years' ages, refit, and score the result against those years' own forward keys."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.checks.pooled import PooledKey
from bayes_alk.classical.forward import filled_key, within_bin_variance
from bayes_alk.data.samples.counts import Counts
from bayes_alk.data.samples.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.fitting.fitting import fit
from bayes_alk.parallel.keeping import Arrays, Kept
from bayes_alk.parallel.running import Compute, Failure
from bayes_alk.progress import say
from bayes_alk.results.estimates import require_interval
from bayes_alk.settings.catalogue import MODELS, OF_THE_STOCK
from bayes_alk.settings.choice import settle
from bayes_alk.settings.settings import Settings
from bayes_alk.validation.contenders import model_and_method
from bayes_alk.validation.folds import Hide, choose_folds
from bayes_alk.weighting.sample_size import effective_sizes

BASELINES = ("pooled key", "nearest-year key")
# Rarer ages are left out of coverage and width: a few aged fish cannot say what their share is.
COMMON = 0.02
SCORES = ("proportion", "lower", "upper", "covered")
Contender = str | Settings | Callable[[Samples], Any]
Models = Sequence[Contender] | Mapping[str, Contender]


@dataclass(frozen=True, eq=False, repr=False)
class Hindcast:
    """`estimates` has a row for each model, fold, scored year and age. The other tables sum it up.

    ``lower`` and ``upper`` are the model's own interval. ``covered`` says whether the ``reference`` lies inside it
    once it is widened by the reference's sampling error. Point estimates have none of the three.
    """

    estimates: pd.DataFrame
    folds: list[list[int]]
    interval: float
    seed: int

    @property
    def converged(self) -> bool:
        return bool(self.estimates["converged"].all())

    def by_year(self) -> pd.DataFrame:
        """``error``, the share of the catch put in a wrong age; and ``coverage`` and ``width`` of the intervals."""
        return self._scores(["model", "fold", "year"])

    def summary(self) -> pd.DataFrame:
        """The same for each model over all years, best first, with its error as a multiple of the pooled key's."""
        table = self._scores(["model"]).sort_values("error", ignore_index=True)
        table.insert(2, "error_vs_pooled", table["error"] / table.set_index("model")["error"][BASELINES[0]])
        return table

    def _scores(self, keys: list[str]) -> pd.DataFrame:
        cells = self.estimates
        common = cells["reference"] > COMMON
        parts = cells.assign(
            error=(cells["proportion"] - cells["reference"]).abs() * cells["age"].nunique() / 2,
            coverage=cells["covered"].where(common),
            width=(cells["upper"] - cells["lower"]).where(common),
        )
        how = {"error": "mean", "coverage": "mean", "width": "mean", "converged": "all"}
        return parts.groupby(keys, sort=False).agg(how).reset_index()

    def _heading(self) -> str:
        return (
            f"Hindcast of {self.estimates['year'].nunique()} years in {len(self.folds)} fold(s). Error is the share of "
            f"the catch put in a wrong age. Coverage should be near {self.interval:g}."
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.summary().to_string(index=False, float_format='{:.3f}'.format, na_rep='-')}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(index=False, float_format="{:.3f}".format, na_rep="-")
        return f"<p>{escape(self._heading())}</p>{table}"


def hindcast(
    samples: Samples,
    models: Models = ("cohort", "fial"),
    *,
    hide: Hide | None = None,
    rolling: int | None = None,
    min_aged: float = 100,
    interval: float = 0.9,
    keep: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
    **options: Any,
) -> Hindcast:
    """Find out which model to trust in a stock's years without ages.

    Parameters
    ----------
    models
        Names such as ``"cohort"`` or ``"fial-mle"``, `Settings`, or your own functions, in a list or by label. The
        pooled and the nearest-year forward keys are always scored too.
    hide, rolling
        The years to hide together, or a list of such folds; or else the length of a window that moves through the
        years with ages. By default three folds, each of every third year.
    min_aged
        Hidden years with fewer aged fish are not scored.
    keep
        A folder for the finished fits' scores. A hindcast that is started again with it does only what is missing.
    workers, scheduler
        The number of local processes, or the address of a dask.distributed scheduler.
    **options
        Settings for every model, such as ``seed``.
    """
    require_interval(interval)
    compute, kept = Compute(workers, scheduler), Kept.at(keep)
    contenders = _contenders(samples, models, options)
    aged = samples.aged.sum((1, 2))
    scorable = samples.years[(aged >= max(min_aged, 1)) & samples.measured.any(1)]
    folds, seed = choose_folds(samples, scorable, hide, rolling), kept.seed(options.get("seed"))
    scored = [np.intersect1d(fold, scorable) for fold in folds]
    tasks = {
        (at, label): (samples, fold, scored[at], replace(settings, seed=seed), interval)
        for at, fold in enumerate(folds)
        for label, settings in contenders.items()
    }
    results, tables = _run(tasks, kept, compute, progress=progress), []
    for at, (fold, years) in enumerate(zip(folds, scored, strict=True)):
        cells = pd.MultiIndex.from_product([[at + 1], years, samples.ages], names=["fold", "year", "age"])
        known = pd.DataFrame(
            {"reference": _reference(samples, years)[0].ravel(), "converged": True}, cells
        ).reset_index()
        for label in contenders:
            result = results[at, label]
            if not result["converged"]:
                warnings.warn(f"{label}, fold {at + 1}: {result['verdict']}", FitWarning, stacklevel=2)
            tables.append(
                known.assign(
                    model=label, converged=bool(result["converged"]), **{name: result[name] for name in SCORES}
                )
            )
        for label, estimate in zip(BASELINES, _baselines(samples.without_ages(fold), years, min_aged), strict=True):
            tables.append(known.assign(model=label, proportion=estimate.ravel()))
    order = ["model", "fold", "year", "age", "reference", "proportion", "lower", "upper", "covered", "converged"]
    return Hindcast(pd.concat(tables, ignore_index=True).reindex(columns=order), folds, interval, seed)


def _run(
    tasks: Mapping[tuple[int, str], tuple[Any, ...]], kept: Kept, compute: Compute, *, progress: bool
) -> dict[tuple[int, str], Arrays]:
    """Every fit that can be made is made and kept, before one that failed is reported."""
    results, failures = {}, []
    for (at, label), result in kept.run(compute, _score, tasks):
        if isinstance(result, Failure):
            failures.append(
                (InputError if result.is_input else RuntimeError)(f"{label}, fold {at + 1}: {result.message}")
            )
        else:
            results[at, label] = result
            say(f"Done {len(results)} of {len(tasks)}: {label}, fold {at + 1}.", progress)
    if failures:
        raise failures[0]
    return results


def _score(samples: Samples, fold: list[int], years: Integers, settings: Settings, interval: float) -> Arrays:
    result, (reference, noise) = fit(samples.without_ages(fold), settings, progress=False), _reference(samples, years)
    draws = result.posterior["age_composition"].sel(year=years).to_numpy().reshape(-1, *reference.shape)
    # The reference is of the ages as they were read.
    draws = result.counts.as_read(draws[..., None])[..., 0]
    columns = _describe(draws, reference, noise, interval, np.random.default_rng([result.settings.seed or 0, *fold]))
    return columns | {"converged": np.array(result.converged), "verdict": np.array(result.verdict)}


def _contenders(samples: Samples, models: Models, options: dict[str, Any]) -> dict[str, Settings]:
    if not isinstance(models, Mapping):
        several = [models] if isinstance(models, str) or callable(models) else list(models)
        models = {one if isinstance(one, str) else settle(samples, one, None, {})[0].name: one for one in several}
        if len(models) < len(set(map(str, several))):
            raise InputError("Two of the models have one name. Give them as a dict, by label.")
    chosen = {}
    for label, model in models.items():
        name, method = model_and_method(model) if isinstance(model, str) else (model, None)
        settings = chosen[label] = settle(samples, name, method, _suited(name, options))[0]
        if not settings.entry.fills_gaps:
            raise InputError("The forward key has nothing to say of a year whose ages are hidden. Choose other models.")
        if label in BASELINES:
            raise InputError(f"The label {label!r} belongs to a baseline. Choose another.")
    return {label: replace(settings, extras=()) for label, settings in chosen.items()}


def _suited(model: Any, options: dict[str, Any]) -> dict[str, Any]:
    idle = set(OF_THE_STOCK) - set(MODELS[model].options) if isinstance(model, str) and model in MODELS else set()
    return {name: value for name, value in options.items() if name not in idle}


def _reference(samples: Samples, years: Integers) -> tuple[Floats, Floats]:
    """The years' own forward keys, and the SD that the sampling of their ages gives them."""
    aged = effective_sizes(samples, shared_growth=False).aged
    counts = Counts(aged, samples.measured, samples.age_only).select(samples.years.searchsorted(years))
    key = filled_key(counts.aged)
    return (shares(counts.measured)[..., None] * key).sum(1), np.sqrt(within_bin_variance(counts, key))


def _baselines(blind: Samples, years: Integers, min_aged: float) -> tuple[Floats, Floats]:
    """Forward keys of all the remaining years pooled, and of the nearest well-aged one (both, if two are as near)."""
    usual, at = PooledKey(blind, min_aged), blind.years.searchsorted(years)
    lengths = shares(blind.measured[at])[..., None]
    return (lengths * usual.key).sum(1), (lengths * filled_key(usual.nearest_aged[at])).sum(1)


def _describe(
    draws: Floats, reference: Floats, noise: Floats, interval: float, rng: np.random.Generator
) -> dict[str, Any]:
    columns = dict.fromkeys(SCORES, np.full(reference.size, np.nan)) | {"proportion": draws.mean(0).ravel()}
    if len(draws) > 1:
        tails = [(1 - interval) / 2, (1 + interval) / 2]
        low, high = np.quantile(draws + noise * rng.normal(size=draws.shape), tails, axis=0)
        columns["lower"], columns["upper"] = np.quantile(draws, tails, axis=0).reshape(2, -1)
        columns["covered"] = ((low <= reference) & (reference <= high)).ravel() * 1.0
    return columns
