"""Hide some years' ages, refit, and score the result against those years' own forward keys."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers, interval_ends, ratio, shares
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.inference.fitting import fit
from bayes_alk.messages import paragraphs, say
from bayes_alk.models.catalogue import MODELS, OF_THE_STOCK
from bayes_alk.models.settings import METHODS, Settings, settle
from bayes_alk.results.fit import Fit
from bayes_alk.results.result import DRAWS
from bayes_alk.stats.keys import filled_key, forward_key, within_bin_variance
from bayes_alk.stats.length_at_age import LengthAtAge
from bayes_alk.stats.pooled_key import PooledKey
from bayes_alk.stats.sample_size import effective_sizes
from bayes_alk.studies.parallel import Arrays, Checkpoints, Compute, Failure
from bayes_alk.validators import require_interval

POOLED, NEAREST, OWN = "pooled key", "nearest-year key", "own key"
SCORES = ("proportion", "lower", "upper", "covered", "mean_length")

Hide = Sequence[int] | Sequence[Sequence[int]]
Thin = float | Mapping[int, float]
DEFAULT_FOLDS = 3

BASELINES = (POOLED, NEAREST, OWN)
# Rarer ages are left out of coverage and width: a few aged fish cannot say what their share is.
COMMON = 0.02
COLUMNS = (
    *("model", "fold", "year", "age", "reference", "proportion", "lower", "upper", "covered", "converged"),
    *("reference_length", "mean_length"),
)
Contender = str | Settings | Callable[[Samples], Any]
Models = Sequence[Contender] | Mapping[str, Contender]


@dataclass(frozen=True)
class Reference:
    """The withheld fish's P(i,j) in the scored `years`, by (year, age, length).

    `noise` is the SD that their sampling gives each proportion, and `lengths` is where in its bin each cell's fish lie.
    """

    years: Integers
    joint: Floats
    noise: Floats
    lengths: Floats

    @classmethod
    def of(cls, withheld: Samples, years: Integers) -> "Reference":
        """The forward keys of these `years` of the `withheld` samples."""
        aged = effective_sizes(withheld, shared_growth=False).aged
        counts = Counts(aged, withheld.measured, withheld.age_only).select(withheld.years.searchsorted(years))
        key = filled_key(counts.aged)
        joint = _joint(counts.measured, key)
        lengths = LengthAtAge.of(joint, withheld.edges, withheld.bin_lengths).mean_of(lambda lengths: lengths)
        return cls(years, joint, np.sqrt(within_bin_variance(counts, key)), lengths)

    def estimates_of(self, joint: Floats) -> dict[str, Floats]:
        """The ``proportion`` and ``mean_length`` of each year and age, in one column each, from a P(i,j)."""
        fish = joint.sum(2)
        mean = np.where(fish > 0, ratio((joint * self.lengths).sum(2), fish), np.nan)
        return {"proportion": fish.ravel(), "mean_length": mean.ravel()}

    def usual_practice(self, given: Samples, min_aged: float) -> dict[str, dict[str, Floats]]:
        """The estimates of forward keys of the `given` fish: pooled, of the nearest well-aged year, and the own."""
        usual, at = PooledKey(given, min_aged), given.years.searchsorted(self.years)
        keys = {POOLED: usual.key, NEAREST: filled_key(usual.nearest_aged[at])}
        if given.aged[at].any():
            keys[OWN] = forward_key(given.aged[at], usual.key)
        return {name: self.estimates_of(_joint(given.measured[at], key)) for name, key in keys.items()}

    def score(self, fit: Fit, interval: float, rng: np.random.Generator) -> dict[str, Floats]:
        """The `SCORES` of a `fit`, each a column over the years and ages, with central intervals of this level."""
        posterior, reference = fit.posterior.sel(year=self.years), self.joint.sum(2)
        draws = posterior["age_composition"].to_numpy().reshape(-1, *reference.shape)
        # The reference is of the ages as they were read.
        read = fit.counts.as_read(draws[..., None])[..., 0]
        columns = dict.fromkeys(SCORES, np.full(reference.size, np.nan)) | {"proportion": read.mean(0).ravel()}
        if "mean_length" in posterior:
            totals = np.nan_to_num(posterior["mean_length"].mean(DRAWS).to_numpy()) * draws.mean(0)
            mean = ratio(fit.counts.as_read(totals[..., None])[..., 0], read.mean(0))
            columns["mean_length"] = np.where(mean > 0, mean, np.nan).ravel()
        if len(draws) > 1:
            tails = interval_ends(interval)
            low, high = np.quantile(read + self.noise * rng.normal(size=read.shape), tails, axis=0)
            columns["lower"], columns["upper"] = np.quantile(read, tails, axis=0).reshape(2, -1)
            columns["covered"] = ((low <= reference) & (reference <= high)).ravel() * 1.0
        return columns


def _joint(measured: Floats, key: Floats) -> Floats:
    return (shares(measured)[..., None] * key).swapaxes(1, 2)


def _choose_folds(
    samples: Samples, scorable: Integers, hide: Hide | None, rolling: int | None, last: int | None = None
) -> list[list[int]]:
    """The years of each fold. `scorable` are the years with enough aged fish to score against."""
    aged = np.setdiff1d(samples.years, samples.gap_years).tolist()
    if len(aged) < 2:
        raise InputError("A hindcast needs at least two years with ages: one to hide, and one to learn from.")
    if hide is not None and rolling is not None:
        raise InputError("Give the years to hide, or a rolling window, not both.")
    if last is not None and not (hide is None and rolling is None):
        raise InputError("To keep only the last years' ages, give no years to hide and no rolling window.")
    if last is not None:
        if not (isinstance(last, int) and 1 <= last < len(scorable)):
            raise InputError(f"The ages of from 1 to {len(scorable) - 1} last years can be kept, not of {last}.")
        folds = [[year for year in aged if year < scorable[-last]]]
    elif hide is not None:
        folds = _given(samples, hide)
    elif rolling is not None:
        if not (isinstance(rolling, int) and 1 <= rolling < len(aged)):
            raise InputError(f"The rolling window must be from 1 to {len(aged) - 1} years, not {rolling}.")
        windows = [aged[start : start + rolling] for start in range(0, len(aged), rolling)]
        folds = [window for window in windows if np.isin(window, scorable).any()]
    else:
        folds = [scorable[start::DEFAULT_FOLDS].tolist() for start in range(min(DEFAULT_FOLDS, len(scorable)))]
    for fold in folds or [aged]:
        if not np.isin(fold, scorable).any():
            raise InputError(
                f"Nothing can be scored in {samples.name_years(fold)}: that takes a length sample and enough aged "
                "fish. Hide other years, or lower min_aged."
            )
        if set(aged) <= set(fold):
            raise InputError(f"Hiding {samples.name_years(fold)} leaves no ages to learn from.")
    return folds


def divide(samples: Samples, fold: list[int], thin: Thin, rng: np.random.Generator) -> tuple[Samples, Samples]:
    """The samples that a fit is given, and those with the withheld ages. The `fold` keeps the share `thin` of them."""
    shares = thin if isinstance(thin, Mapping) else dict.fromkeys(fold, thin)
    for share in shares.values():
        if not (isinstance(share, Real) and 0 <= float(share) < 1):
            raise InputError(f"The share of a year's ages that is kept must be from 0 to below 1, not {share!r}.")
    if unknown := set(shares) - set(samples.years.tolist()):
        raise InputError(f"The samples have nothing in {samples.name_years(list(unknown))}.")
    given = samples.without_ages([year for year in fold if not shares.get(year)])
    if not (thinned := [year for year in fold if shares.get(year)]):
        return given, samples
    chance = np.array([shares[year] if year in thinned else 1.0 for year in samples.years])
    whole = np.floor(given.aged)
    kept = rng.binomial(whole.astype(np.int64), chance[:, None, None]) + (given.aged - whole) * chance[:, None, None]
    withheld = samples.aged - kept * np.isin(samples.years, thinned)[:, None, None]
    return given.with_aged(kept).subset(age_only=chance), samples.with_aged(withheld)


def _given(samples: Samples, hide: Hide) -> list[list[int]]:
    try:
        nested = [hide] if all(np.ndim(part) == 0 for part in hide) else hide
        folds = [sorted({int(year) for year in np.ravel(fold)}) for fold in nested]
    except (TypeError, ValueError):
        folds = [[]]
    if not all(folds):
        raise InputError(f"hide must be a list of years, or a list of such lists, not {hide!r}.")
    for fold in folds:
        if not np.isin(fold, samples.years).any():
            raise InputError(f"The samples have nothing in {samples.name_years(fold)}.")
    return [np.intersect1d(fold, samples.years).tolist() for fold in folds]


@dataclass(frozen=True, eq=False, repr=False)
class Hindcast:
    """`estimates` has a row for each model, fold, scored year and age. The other tables sum it up.

    ``lower`` and ``upper`` are the model's own interval. ``covered`` says whether the ``reference`` lies inside it
    once it is widened by the reference's sampling error. Point estimates have none of the three. ``mean_length`` is
    set against the ``reference_length``.
    """

    estimates: pd.DataFrame
    folds: list[list[int]]
    interval: float
    seed: int

    @property
    def converged(self) -> bool:
        return bool(self.estimates["converged"].all())

    def by_year(self) -> pd.DataFrame:
        """``error``, the share of the catch put in a wrong age; ``coverage`` and ``width`` of the intervals; and
        ``length_error``, the mean relative error of mean length at age."""
        return self._scores(["model", "fold", "year"])

    def summary(self) -> pd.DataFrame:
        """The same for each model over all years, best first, with its error as a multiple of the pooled key's."""
        table = self._scores(["model"]).sort_values("error", ignore_index=True)
        table.insert(2, "error_vs_pooled", table["error"] / table.set_index("model")["error"][BASELINES[0]])
        return table

    def _scores(self, keys: list[str]) -> pd.DataFrame:
        cells = self.estimates.reindex(columns=COLUMNS)
        common = cells["reference"] > COMMON
        parts = cells.assign(
            error=(cells["proportion"] - cells["reference"]).abs() * cells["age"].nunique() / 2,
            coverage=cells["covered"].where(common),
            width=(cells["upper"] - cells["lower"]).where(common),
            length_error=(cells["mean_length"] / cells["reference_length"] - 1).abs().where(common),
        )
        how = {"error": "mean", "coverage": "mean", "width": "mean", "converged": "all", "length_error": "mean"}
        return parts.groupby(keys, sort=False).agg(how).reset_index()

    def _heading(self) -> str:
        return (
            f"Hindcast of {self.estimates['year'].nunique()} years in {len(self.folds)} fold(s). Error is the share of "
            f"the catch put in a wrong age. Coverage should be near {self.interval:g}. Length error is the relative "
            "error of mean length at age."
        )

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self.summary().to_string(index=False, float_format='{:.3f}'.format, na_rep='-')}"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(index=False, float_format="{:.3f}".format, na_rep="-")
        return paragraphs(self._heading()) + table


def hindcast(
    samples: Samples,
    models: Models = ("cohort", "fial"),
    *,
    hide: Hide | None = None,
    rolling: int | None = None,
    last: int | None = None,
    thin: Thin = 0.0,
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
    last
        Hide all the years before the last so many well-aged ones, in one fold.
    thin
        The share of their aged fish that the hidden years keep, or a mapping from years to that. The rest are the
        reference, and the years' own thinned keys are scored too.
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
    compute, checkpoints = Compute(workers, scheduler), Checkpoints.at(keep)
    contenders = _contenders(samples, models, options)
    aged = samples.aged.sum((1, 2))
    scorable = samples.years[(aged >= max(min_aged, 1)) & samples.measured.any(1)]
    folds, seed = _choose_folds(samples, scorable, hide, rolling, last), checkpoints.seed(options.get("seed"))
    given, withheld = zip(
        *(divide(samples, one, thin, np.random.default_rng([seed, *one])) for one in folds), strict=True
    )
    references = [Reference.of(one, np.intersect1d(fold, scorable)) for one, fold in zip(withheld, folds, strict=True)]
    tasks = {
        (at, label): (given[at], references[at], replace(settings, seed=seed), interval)
        for at in range(len(folds))
        for label, settings in contenders.items()
    }
    results, tables = _run(tasks, checkpoints, compute, progress=progress), []
    for at, reference in enumerate(references):
        cells = pd.MultiIndex.from_product([[at + 1], reference.years, samples.ages], names=["fold", "year", "age"])
        truth = reference.estimates_of(reference.joint)
        columns = {"reference": truth["proportion"], "reference_length": truth["mean_length"], "converged": True}
        known = pd.DataFrame(columns, cells).reset_index()
        for label in contenders:
            result = results[at, label]
            if not result["converged"]:
                warnings.warn(f"{label}, fold {at + 1}: {result['verdict']}", FitWarning, stacklevel=2)
            tables.append(
                known.assign(
                    model=label, converged=bool(result["converged"]), **{name: result[name] for name in SCORES}
                )
            )
        for label, estimates in reference.usual_practice(given[at], min_aged).items():
            tables.append(known.assign(model=label, **estimates))
    return Hindcast(pd.concat(tables, ignore_index=True).reindex(columns=COLUMNS), folds, interval, seed)


def _run(
    tasks: Mapping[tuple[int, str], tuple[Any, ...]], checkpoints: Checkpoints, compute: Compute, *, progress: bool
) -> dict[tuple[int, str], Arrays]:
    """Every fit that can be made is made and kept, before one that failed is reported."""
    results, failures = {}, []
    for (at, label), result in checkpoints.run(compute, _score, tasks):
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


def _score(given: Samples, reference: Reference, settings: Settings, interval: float) -> Arrays:
    result = fit(given, settings, progress=False)
    columns = reference.score(result, interval, np.random.default_rng([result.settings.seed or 0, *reference.years]))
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


def model_and_method(label: str) -> tuple[str, str | None]:
    """The method is None where the name leaves it to the model.

    >>> model_and_method("fial-mle"), model_and_method("least-squares")
    (('fial', 'mle'), ('least_squares', None))
    """
    model, _, method = label.replace("_", "-").rpartition("-")
    return (model.replace("-", "_"), method) if method in METHODS else (label.replace("-", "_"), None)
