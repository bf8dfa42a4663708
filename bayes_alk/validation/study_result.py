"""A study's estimates, and the scores of Ailloud et al. (2019, eqs. 12-14)."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import binomtest

from bayes_alk.files import write_figure, write_table
from bayes_alk.parallel.keeping import Arrays
from bayes_alk.parallel.running import Failure
from bayes_alk.simulation.population import OperatingModel
from bayes_alk.text import as_cell

GROUP = ["scenario", "method"]
OK, UNCONVERGED, FAILED = "ok", "not converged", "failed"
# Coverage is of the cells that hold at least this much of the catch.
COMMON = 0.02


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """`runs` has ``scenario, method, run, status, rmse, message``, where ``rmse`` is eq. 14. `estimates` has a row for
    each year and age of those that did not fail. Runs that did not converge are scored with the rest."""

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
        methods = self.runs["method"].unique().tolist()
        return "slicing" if "slicing" in methods else methods[0]

    def efficiency(self) -> pd.DataFrame:
        """``rmse`` over all years and ages; ``efficiency``, the percent gain over the `baseline` on the same runs
        (eq. 13), with its standard error; the runs of each status; and the ``coverage`` of the intervals."""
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
        """The ``rmse`` summed in squares over the years, and the ``coverage``."""
        return self._scores(["age"]).reset_index()

    def by_year(self) -> pd.DataFrame:
        """The ``rmse`` summed in squares over the ages, and the ``coverage``."""
        return self._scores(["year"]).reset_index()

    def sign_test(self) -> pd.DataFrame:
        """For each pair of methods: in how many common runs each had the smaller error, and the two-sided p."""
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
        """A sentence for each method and scenario with runs that failed or did not converge."""
        lines, totals = [], self.runs.groupby(GROUP).size()
        for (number, method, status), rows in self.runs[self.runs["status"] != OK].groupby([*GROUP, "status"]):
            what = "failed, and are not scored" if status == FAILED else "did not converge, and are scored all the same"
            lines.append(
                f"Scenario {number}, {method}: {len(rows)} of {totals[number, method]} runs {what}. "
                f"Run {rows['run'].iloc[0]}: {rows['message'].iloc[0]}"
            )
        return lines

    def write(self, folder: str | PathLike[str]) -> list[Path]:
        """Write the tables as CSV files, and the plots."""
        from bayes_alk import plots

        tables = {
            "efficiency": self.efficiency(),
            "rmse_by_age": self.by_age(),
            "rmse_by_year": self.by_year(),
            "sign_test": self.sign_test(),
            "runs": self.runs,
        }
        paths = []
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
        return f"<p>{escape(self._heading())}</p>{self._shown().to_html(index=False, na_rep='-')}"
