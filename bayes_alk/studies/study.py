"""The simulation studies of Ailloud et al. (2019) and Aanes and Volstad (2015): methods against a known truth."""

import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import binomtest
from tqdm.auto import tqdm

from bayes_alk.data.bins import parse_bins
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.files import together, write_figure, write_table
from bayes_alk.inference.fitting import fit
from bayes_alk.messages import as_cell, paragraphs, warn_of
from bayes_alk.models.catalogue import MODELS
from bayes_alk.models.settings import Settings
from bayes_alk.stats.survey import ESTIMATORS
from bayes_alk.studies.hindcast import model_and_method
from bayes_alk.studies.parallel import Arrays, Checkpoints, Compute, Failure, fingerprint
from bayes_alk.studies.population import OperatingModel
from bayes_alk.studies.simulation import Simulation, observe, scenario
from bayes_alk.studies.surveys import CodPopulation
from bayes_alk.validators import require_interval

GROUP = ["scenario", "method"]
OK, UNCONVERGED, FAILED = "ok", "not converged", "failed"
# Coverage is of the cells that hold at least this much of the catch.
COMMON = 0.02

USUAL_METHODS = ("slicing", "hybrid", "fial-mle")
WITH_ERROR = "+error"
MOST_RUNS = 100_000
# The last samples drawn in this process, which the next method of the same run needs too.
_LATEST: dict[tuple[str, int, int, int], Simulation] = {}

# The paper's summaries are of the ages up to this one.
LAST_AGE = 8


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """The result of `study`. Runs that did not converge are scored with the rest.

    Parameters
    ----------
    runs
        ``scenario, method, run, status, rmse, message``. ``rmse`` is eq. 14 of Ailloud et al. (2019).
    estimates
        A row for each year and age of the runs that did not fail.
    seed, interval
        As they were used.
    """

    runs: pd.DataFrame
    estimates: pd.DataFrame
    seed: int
    interval: float

    @classmethod
    def of(
        cls,
        results: Mapping[tuple[int, str, int], Arrays | Failure],
        models: Mapping[int, OperatingModel],
        seed: int,
        interval: float,
    ) -> "Study":
        """Gather finished runs.

        Parameters
        ----------
        results
            Each run's arrays or failure, by (scenario, method, run).
        models
            Each scenario's operating model.
        seed, interval
            As they were used.

        Returns
        -------
        Study
        """
        truths, runs, estimates = {number: model.truth for number, model in models.items()}, [], []
        for (number, method, run), result in results.items():
            key = {"scenario": number, "method": method, "run": run}
            if not isinstance(result, Failure) and np.isnan(result["proportion"]).any():
                result = Failure("Some years have no estimate.")
            if isinstance(result, Failure):
                runs.append(key | {"status": FAILED, "rmse": np.nan, "message": result.message})
                continue
            cells = truths[number].rename(columns={"proportion": "truth"})
            estimates.append(cells.assign(**key, **{name: result[name] for name in ("proportion", "lower", "upper")}))
            rmse = np.sqrt(((result["proportion"] - cells["truth"]) ** 2).sum())
            status, message = (OK, "") if result["converged"] else (UNCONVERGED, str(result["verdict"]))
            runs.append(key | {"status": status, "rmse": rmse, "message": message})
        columns = [*GROUP, "run", "year", "age", "truth", "proportion", "lower", "upper"]
        table = pd.concat(estimates, ignore_index=True)[columns] if estimates else pd.DataFrame(columns=columns)
        return cls(pd.DataFrame(runs), table, seed, interval)

    @property
    def complete(self) -> bool:
        """Whether every run gave an estimate and converged."""
        return bool((self.runs["status"] == OK).all())

    @property
    def baseline(self) -> str:
        """The method that efficiency is relative to: slicing, or else the first."""
        methods = self.runs["method"].unique().tolist()
        return "slicing" if "slicing" in methods else methods[0]

    def efficiency(self) -> pd.DataFrame:
        """Score each method in each scenario.

        Returns
        -------
        pandas.DataFrame
            ``rmse`` over all years and ages; ``efficiency``, the percent gain over the `baseline` on the same runs,
            with its standard error; the number of runs of each status; and the ``coverage`` of the intervals.
        """
        rows, coverage = [], self._scores([])["coverage"]
        for (number, method), own in self.runs.groupby(GROUP, sort=False):
            mine, theirs = (errors**2 for errors in self._paired(number, method, self.baseline))
            gain = theirs.sum() / mine.sum() if mine.any() else np.nan
            # The delta method, for a ratio of paired means.
            error = np.std(theirs - gain * mine, ddof=1) / mine.mean() / np.sqrt(len(mine)) if len(mine) > 1 else np.nan
            rows.append(
                {
                    "scenario": number,
                    "method": method,
                    "rmse": np.sqrt((own["rmse"] ** 2).mean()),
                    "efficiency": 100 * (gain - 1),
                    "efficiency_se": 100 * error,
                    "runs": len(own),
                    "not_converged": (own["status"] == UNCONVERGED).sum(),
                    "failed": (own["status"] == FAILED).sum(),
                    "coverage": coverage.get((number, method), np.nan),
                }
            )
        return pd.DataFrame(rows)

    def by_age(self) -> pd.DataFrame:
        """Score each method at each age.

        Returns
        -------
        pandas.DataFrame
            The ``rmse``, summed in squares over the years, and the ``coverage``.
        """
        return self._scores(["age"]).reset_index()

    def by_year(self) -> pd.DataFrame:
        """Score each method in each year.

        Returns
        -------
        pandas.DataFrame
            The ``rmse``, summed in squares over the ages, and the ``coverage``.
        """
        return self._scores(["year"]).reset_index()

    def sign_test(self) -> pd.DataFrame:
        """Test each pair of methods for which has the smaller error more often.

        Returns
        -------
        pandas.DataFrame
            The number of common runs in which each did better, and the two-sided p value.
        """
        rows, methods = [], self.runs["method"].unique().tolist()
        for number in self.runs["scenario"].unique():
            for at, method in enumerate(methods):
                for other in methods[:at]:
                    mine, theirs = self._paired(number, method, other)
                    better, worse = int((mine < theirs).sum()), int((mine > theirs).sum())
                    chance = binomtest(better, better + worse).pvalue if better + worse else np.nan
                    rows.append([number, method, other, better, worse, chance])
        return pd.DataFrame(rows, columns=[*GROUP, "against", "better", "worse", "p_value"])

    def problems(self) -> list[str]:
        """Describe the runs that failed or did not converge.

        Returns
        -------
        list of str
        """
        lines, totals = [], self.runs.groupby(GROUP).size()
        for (number, method, status), rows in self.runs[self.runs["status"] != OK].groupby([*GROUP, "status"]):
            what = "failed, and are not scored" if status == FAILED else "did not converge, and are scored all the same"
            lines.append(
                f"Scenario {number}, {method}: {len(rows)} of {totals[number, method]} runs {what}. "
                f"Run {rows['run'].iloc[0]}: {rows['message'].iloc[0]}"
            )
        return lines

    def write(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the tables as CSV files, and the plots.

        Parameters
        ----------
        folder
            The folder to write in.

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        from bayes_alk import plots

        tables = {
            "efficiency": self.efficiency(),
            "rmse_by_age": self.by_age(),
            "rmse_by_year": self.by_year(),
            "sign_test": self.sign_test(),
            "runs": self.runs,
        }
        paths = []
        with together():
            for name, table in tables.items():
                text = {
                    column: table[column].map(as_cell)
                    for column in table.columns.intersection(["method", "against", "message"])
                }
                paths.append(Path(folder, f"{name}.csv"))
                write_table(table.assign(**text), paths[-1], digits=6)
            for name, by in (
                (("rmse", None), ("rmse_by_age", "age"), ("rmse_by_year", "year")) if len(self.estimates) else ()
            ):
                paths.append(Path(folder, f"{name}.png"))
                write_figure(plots.study(self, by), paths[-1])
        return paths

    def _paired(self, number: int, method: str, other: str) -> tuple[np.ndarray, np.ndarray]:
        errors = self.runs[self.runs["scenario"] == number].pivot(index="run", columns="method", values="rmse")
        both = errors[method].notna() & errors[other].notna()
        return errors[method][both].to_numpy(), errors[other][both].to_numpy()

    def _scores(self, keys: list[str]) -> pd.DataFrame:
        cells = self.estimates
        judged = (cells["truth"] >= COMMON) & cells["lower"].notna()
        parts = cells.assign(
            square=(cells["proportion"] - cells["truth"]) ** 2,
            coverage=(1.0 * cells["truth"].between(cells["lower"], cells["upper"])).where(judged),
        ).groupby([*GROUP, *keys], sort=False)
        rmse = (parts["square"].sum() / parts["run"].nunique()) ** 0.5
        return pd.DataFrame({"rmse": rmse, "coverage": parts["coverage"].mean()})

    def _heading(self) -> str:
        return (
            f"Efficiency is the percent gain over {self.baseline}. Coverage is of {self.interval:.0%} intervals, for "
            f"ages with {COMMON:.0%} of a year's catch. Seed {self.seed}."
        )

    def _shown(self) -> pd.DataFrame:
        return self.efficiency().round({"rmse": 3, "efficiency": 0, "efficiency_se": 0, "coverage": 2})

    def __repr__(self) -> str:
        return f"{self._heading()}\n{self._shown().to_string(index=False, na_rep='-', float_format='{:g}'.format)}"

    def _repr_html_(self) -> str:
        return paragraphs(self._heading()) + self._shown().to_html(index=False, na_rep="-")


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
    scenarios
        Their numbers, from 1 to 8. See `scenario`.
    methods
        Names such as ``"hybrid"``, ``"fial-mle"`` or ``"cohort"``, or `Settings` by label. With ``+error`` after its
        name, a model is told the true ageing error. Efficiency is relative to slicing, or without it to the first.
    runs, nuts_runs
        The number of samples, and the first so many of them for the methods that use NUTS. By default all.
    stock
        An operating model or its TOML file. By default western Atlantic bluefin tuna.
    seed
        Makes the random numbers repeatable.
    interval
        The level of the intervals whose coverage is scored.
    keep
        A folder for the finished runs. A study that is started again with it does only what is missing.
    workers, scheduler
        The number of local processes, or the address of a dask.distributed scheduler.
    progress
        Show progress on standard error.

    Returns
    -------
    Study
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
    compute, checkpoints = Compute(workers, scheduler), Checkpoints.at(keep)
    seed = checkpoints.seed(seed)
    # Run by run, so that a study which is cut short has as many of each scenario.
    tasks = {
        (number, label, run): (model, settings, seed, number, run, interval)
        for run in range(1, runs + 1)
        for number, model in models.items()
        for label, settings in contenders[number].items()
        if settings.method != "nuts" or run <= (nuts_runs or runs)
    }
    finished = dict(
        tqdm(
            checkpoints.run(compute, _estimate, tasks),
            total=len(tasks),
            unit=" fits",
            disable=None if progress else True,
        )
    )
    result = Study.of({key: finished[key] for key in tasks}, models, seed, interval)
    warn_of(result.problems())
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


@dataclass(frozen=True)
class SurveyStudy:
    """`estimates` has ``estimator, survey, age, truth, proportion, sd, lower, upper``."""

    estimates: pd.DataFrame

    def by_age(self) -> pd.DataFrame:
        """Their Tables 5 and 6: the mean standard error, the relative bias and the coverage of 95% intervals."""
        cells = self.estimates
        parts = cells.assign(
            bias=cells["proportion"] / cells["truth"] - 1,
            coverage=cells["truth"].between(cells["lower"], cells["upper"]),
        )
        return parts.groupby(["estimator", "age"], sort=False)[["truth", "sd", "bias", "coverage"]].mean().reset_index()

    def overall(self) -> pd.DataFrame:
        """Their Table 4, for ages 1-8: the median of eq. 10's F, how often the first estimator's F is smaller, and
        the means of the absolute bias and of the coverage."""
        cells = self.estimates[self.estimates["age"] <= LAST_AGE]
        terms = (cells["proportion"] - cells["truth"]) ** 2 / cells["truth"]
        f = terms.groupby([cells["survey"], cells["estimator"]]).sum().unstack()[cells["estimator"].unique()]
        by_age = self.by_age().query(f"age <= {LAST_AGE}")
        means = by_age.assign(bias=by_age["bias"].abs()).groupby("estimator")[["bias", "coverage"]].mean()
        beaten = f.gt(f.iloc[:, 0] * (1 + 1e-9), axis="index").mean()
        return pd.DataFrame({"median_f": f.median(), "first_is_better": beaten}).join(means)


def compare_estimators(
    population: CodPopulation,
    surveys: int = 400,
    *,
    estimators: Sequence[str] = ESTIMATORS,
    models: Sequence[str] = ("forward exact",),
    replicates: int = 2000,
    sampling: Mapping[str, Any] | None = None,
    **design: Any,
) -> SurveyStudy:
    """`models` are a model and a method each, fitted with `sampling`. `design` goes to `CodPopulation.survey`."""
    settings: dict[str, dict[str, Any]] = {
        name: {"method": "design", "estimator": name, "draws": replicates} for name in estimators
    }
    settings |= {
        label: dict(zip(("model", "method"), label.split(), strict=True), **(sampling or {})) for label in models
    }

    def estimates() -> Iterator[pd.DataFrame]:
        for seed in range(surveys):
            samples = population.survey(seed=seed, **design).samples
            for label, options in settings.items():
                table = fit(samples, seed=seed, progress=False, **options).summary().drop(columns="year")
                yield table.assign(estimator=label, survey=seed, truth=population.composition)

    with warnings.catch_warnings(action="ignore", category=FitWarning):
        return SurveyStudy(pd.concat(estimates(), ignore_index=True))
