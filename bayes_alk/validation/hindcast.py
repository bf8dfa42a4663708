"""Hide some years' ages, refit, and score the result against those years' own forward keys."""

import secrets
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.classical.counts import Counts
from bayes_alk.classical.forward import filled_key, within_bin_variance
from bayes_alk.classical.sample_size import effective_sizes
from bayes_alk.data.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.inference.choice import settle
from bayes_alk.inference.fitting import fit
from bayes_alk.inference.progress import say
from bayes_alk.inference.result import require_interval
from bayes_alk.inference.settings import Settings
from bayes_alk.models import MODELS
from bayes_alk.validation.folds import Hide, choose_folds

BASELINES = ("pooled key", "nearest-year key")
# Rarer ages are left out of coverage and width: a few aged fish cannot say what their share is.
COMMON = 0.02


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
    models: Sequence[str] | Mapping[str, Settings] = ("cohort", "fial"),
    *,
    hide: Hide | None = None,
    rolling: int | None = None,
    min_aged: float = 100,
    interval: float = 0.9,
    progress: bool = True,
    **options: Any,
) -> Hindcast:
    """Find out which model to trust in a stock's years without ages.

    Parameters
    ----------
    models
        Names such as ``"cohort"`` or ``"fial-mle"``, or `Settings` by label. The pooled and the nearest-year forward
        keys are always scored too.
    hide, rolling
        The years to hide together, or a list of such folds; or else the length of a window that moves through the
        years with ages. By default three folds, each of every third year.
    min_aged
        Hidden years with fewer aged fish are not scored.
    **options
        Settings for every model, such as ``seed``.
    """
    require_interval(interval)
    seed = secrets.randbelow(2**31) if options.get("seed") is None else options["seed"]
    contenders = _contenders(samples, models, options | {"seed": seed})
    aged = samples.aged.sum((1, 2))
    scorable = samples.years[(aged >= max(min_aged, 1)) & samples.measured.any(1)]
    folds, rng, tables = choose_folds(samples, scorable, hide, rolling), np.random.default_rng(seed), []
    for number, fold in enumerate(folds, start=1):
        blind, years = samples.without_ages(fold), np.intersect1d(fold, scorable)
        reference, noise = _reference(samples, years)
        cells = pd.MultiIndex.from_product([[number], years, samples.ages], names=["fold", "year", "age"])
        known = pd.DataFrame({"reference": reference.ravel(), "converged": True}, cells).reset_index()
        for label, settings in contenders.items():
            say(f"Fold {number} of {len(folds)} ({samples.name_years(fold)} hidden): {label}", progress)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", FitWarning)
                result = fit(blind, settings, progress=False)
            if not result.converged:
                warnings.warn(f"{label}, fold {number}: {result.verdict}", FitWarning, stacklevel=2)
            draws = result.posterior["age_composition"].sel(year=years).to_numpy().reshape(-1, *reference.shape)
            # The reference is of the ages as they were read.
            draws = result.counts.as_read(draws[..., None])[..., 0]
            columns = _describe(draws, reference, noise, interval, rng)
            tables.append(known.assign(model=label, converged=result.converged, **columns))
        for label, estimate in zip(BASELINES, _baselines(blind, years, min_aged), strict=True):
            tables.append(known.assign(model=label, **_describe(estimate[None], reference, noise, interval, rng)))
    order = ["model", "fold", "year", "age", "reference", "proportion", "lower", "upper", "covered", "converged"]
    return Hindcast(pd.concat(tables, ignore_index=True)[order], folds, interval, seed)


def _contenders(
    samples: Samples, models: Sequence[str] | Mapping[str, Settings], options: dict[str, Any]
) -> dict[str, Settings]:
    if isinstance(models, Mapping):
        chosen = {label: settle(samples, settings, None, options)[0] for label, settings in models.items()}
    else:
        parts = {label: label.partition("-") for label in ([models] if isinstance(models, str) else models)}
        chosen = {
            label: settle(samples, name, method or None, _suited(name, options))[0]
            for label, (name, _, method) in parts.items()
        }
    for label, settings in chosen.items():
        if settings.model == "forward":
            raise InputError("The forward key has nothing to say of a year whose ages are hidden. Choose other models.")
        if label in BASELINES:
            raise InputError(f"The label {label!r} belongs to a baseline. Choose another.")
    return {label: replace(settings, extras=()) for label, settings in chosen.items()}


def _suited(model: str, options: dict[str, Any]) -> dict[str, Any]:
    """The first month describes the data, and is no reason to refuse a model that pools the months."""
    pools = model in MODELS and "first_month" not in MODELS[model].options
    return {name: value for name, value in options.items() if not (pools and name == "first_month")}


def _reference(samples: Samples, years: Integers) -> tuple[Floats, Floats]:
    """The years' own forward keys, and the SD that the sampling of their ages gives them."""
    aged = effective_sizes(samples, shared_growth=False).aged
    counts = Counts(aged, samples.measured, samples.age_only).select(samples.years.searchsorted(years))
    key = filled_key(counts.aged)
    return (shares(counts.measured)[..., None] * key).sum(1), np.sqrt(within_bin_variance(counts, key))


def _baselines(blind: Samples, years: Integers, min_aged: float) -> tuple[Floats, Floats]:
    """Forward keys of all the remaining years pooled, and of the nearest well-aged one (both, if two are as near)."""
    aged = blind.aged.sum((1, 2))
    donors = (aged > 0) & (aged >= min(min_aged, aged.max()))
    distance = np.where(donors, np.abs(years[:, None] - blind.years), np.inf)
    nearest = np.tensordot(distance == distance.min(1, keepdims=True), blind.aged, 1)
    lengths = shares(blind.measured[blind.years.searchsorted(years)])[..., None]
    return (lengths * filled_key(blind.aged.sum(0)[None])).sum(1), (lengths * filled_key(nearest)).sum(1)


def _describe(
    draws: Floats, reference: Floats, noise: Floats, interval: float, rng: np.random.Generator
) -> dict[str, Any]:
    columns = {"proportion": draws.mean(0).ravel(), "lower": np.nan, "upper": np.nan, "covered": np.nan}
    if len(draws) > 1:
        tails = [(1 - interval) / 2, (1 + interval) / 2]
        low, high = np.quantile(draws + noise * rng.normal(size=draws.shape), tails, axis=0)
        columns["lower"], columns["upper"] = np.quantile(draws, tails, axis=0).reshape(2, -1)
        columns["covered"] = ((low <= reference) & (reference <= high)).ravel() * 1.0
    return columns
