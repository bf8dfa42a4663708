"""Hide the ages of some years, groups or cells, refit, and score the result against their own forward keys."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.data.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.inference.fitting import fit
from bayes_alk.messages import paragraphs
from bayes_alk.models.catalogue import MODELS, OF_THE_STOCK
from bayes_alk.models.settings import METHODS, Settings, settle
from bayes_alk.studies.folds import BASELINES, SCORES, Fold, Hide, Reference, Thin, choose_folds, divide
from bayes_alk.studies.parallel import Arrays, Checkpoints, Compute
from bayes_alk.validators import require_interval

# Rarer ages are left out of coverage and width: a few aged fish cannot say what their share is.
COMMON = 0.02
COLUMNS = (
    *("model", "fold", "year", "age", "reference", "proportion", "lower", "upper", "covered", "converged"),
    *("reference_length", "mean_length"),
)
Contender = str | Settings | Callable[[Samples], Any]
Models = Sequence[Contender] | Mapping[str, Contender]


@dataclass(frozen=True, eq=False, repr=False)
class Hindcast:
    """The result of `hindcast`. `summary` and `by_year` sum it up.

    Parameters
    ----------
    estimates
        A row for each model, fold, scored year and age. ``lower`` and ``upper`` are the model's own interval.
        ``covered`` says whether the ``reference``, from the hidden ages, lies inside it once it is widened by the
        reference's sampling error. ``mean_length`` is set against the ``reference_length``. If groups or cells were
        hidden, a last column gives the ``group``.
    folds
        What was hidden in each fit.
    interval, seed
        As they were used.
    """

    estimates: pd.DataFrame
    folds: list[Fold]
    interval: float
    seed: int

    @property
    def converged(self) -> bool:
        """Whether every fit converged."""
        return bool(self.estimates["converged"].all())

    def by_year(self) -> pd.DataFrame:
        """Score each model in each hidden year.

        Returns
        -------
        pandas.DataFrame
            ``error`` is the share of the catch that is given a wrong age. ``coverage`` and ``width`` are those of the
            intervals, and ``length_error`` is the mean relative error of mean length at age.
        """
        return self._scores(["model", "fold", *self.estimates.columns.intersection(["group"]), "year"])

    def summary(self) -> pd.DataFrame:
        """Score each model over all the hidden years.

        Returns
        -------
        pandas.DataFrame
            The columns of `by_year`, with the best model first, and its error as a multiple of the pooled key's.
        """
        table = self._scores(["model"]).sort_values("error", ignore_index=True)
        table.insert(2, "error_vs_pooled", table["error"] / table.set_index("model")["error"][BASELINES[0]])
        return table

    def _scores(self, keys: list[str]) -> pd.DataFrame:
        cells = self.estimates.reindex(columns=[*COLUMNS, "group"])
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
        hidden = self.estimates.filter(["group", "year"]).drop_duplicates()
        return (
            f"Hindcast of {len(hidden)} {'cells' if 'group' in hidden else 'years'} in {len(self.folds)} fold(s). "
            f"Error is the share of the catch that is given a wrong age. Coverage should be near {self.interval:g}. "
            "Length error is the relative error of mean length at age."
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
    """Hide some years' ages, fit again, and score each model against the ages that were hidden.

    This shows which model to trust in a stock's years without ages.

    Parameters
    ----------
    samples
        The fish, from `read_samples`.
    models
        Names such as ``"cohort"`` or ``"fial-mle"``, `Settings`, or your own functions, in a list or by label. The
        pooled and the nearest-year forward keys are always scored too.
    hide, rolling
        The years to hide together, or a list of such folds; or else the length of a window that moves through the years
        with ages. By default three folds, each of every third year. With groups, `hide` may also name groups such as
        ``"trawl"``, or cells such as ``("trawl", 2005)`` or ``"trawl@2005"``. ``"groups"`` and ``"cells"`` hide every
        third of those in turn. The hidden cells are then scored, beside the keys of their group and year.
    last
        Hide all the years before the last so many well-aged ones, in one fold.
    thin
        The share of their aged fish that the hidden years keep, or a mapping from years to that. The rest are the
        reference, and the years' own thinned keys are scored too.
    min_aged
        Hidden years with fewer aged fish are not scored.
    interval
        The level of the intervals whose coverage is scored.
    keep
        A folder for the finished fits' scores. A hindcast that is started again with it does only what is missing.
    workers, scheduler
        The number of local processes, or the address of a dask.distributed scheduler.
    progress
        Show progress on standard error.
    **options
        Settings for every model, such as ``seed``.

    Returns
    -------
    Hindcast

    Examples
    --------
    >>> import bayes_alk as alk
    >>> result = alk.hindcast(alk.simulate(seed=1).samples, ["fial-mle"], hide=[2014], workers=1, progress=False)
    >>> result.estimates["year"].unique().tolist()
    [2014]
    """
    require_interval(interval)
    compute, checkpoints = Compute(workers, scheduler), Checkpoints.at(keep)
    contenders = _contenders(samples, models, options)
    folds, scored = map(list, zip(*choose_folds(samples, min_aged, hide, rolling, last), strict=True))
    seed = checkpoints.seed(options.get("seed"))
    rngs = (
        np.random.default_rng([seed, *(one[1] if isinstance(one, tuple) else one for one in fold)]) for fold in folds
    )
    given, withheld = zip(
        *(divide(samples, fold, thin, rng) for fold, rng in zip(folds, rngs, strict=True)), strict=True
    )
    references = [Reference.of(*pair) for pair in zip(withheld, scored, strict=True)]
    tasks = {
        f"{label}, fold {at + 1}": (given[at], references[at], replace(settings, seed=seed), interval)
        for at in range(len(folds))
        for label, settings in contenders.items()
    }
    results, tables = checkpoints.run_all(compute, _score, tasks, progress=progress), []
    for at, reference in enumerate(references):
        cells = pd.MultiIndex.from_product([[at + 1], reference.years, samples.ages], names=["fold", "year", "age"])
        truth = reference.estimates_of(reference.joint)
        columns = {"reference": truth["proportion"], "reference_length": truth["mean_length"], "converged": True}
        columns |= {"group": np.repeat(reference.groups, len(samples.ages))} if reference.groups else {}
        known = pd.DataFrame(columns, cells).reset_index()
        for label in contenders:
            result = results[f"{label}, fold {at + 1}"]
            if not result["converged"]:
                warnings.warn(f"{label}, fold {at + 1}: {result['verdict']}", FitWarning, stacklevel=2)
            tables.append(
                known.assign(
                    model=label, converged=bool(result["converged"]), **{name: result[name] for name in SCORES}
                )
            )
        for label, estimates in reference.usual_practice(given[at], min_aged).items():
            tables.append(known.assign(model=label, **estimates))
    names = [*COLUMNS, "group"] if references[0].groups else COLUMNS
    return Hindcast(pd.concat(tables, ignore_index=True).reindex(columns=names), folds, interval, seed)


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
