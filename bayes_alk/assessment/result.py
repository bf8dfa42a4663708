"""The result of an assessment: a DataTree in ArviZ's layout, and tables read from it."""

import json
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtri

from bayes_alk.arrays import Floats
from bayes_alk.assessment.data import AssessmentData
from bayes_alk.assessment.structure import AssessmentSettings, Structure
from bayes_alk.files import together, write_table
from bayes_alk.messages import as_cell
from bayes_alk.results import storage
from bayes_alk.results.result import DRAWS, Result
from bayes_alk.validators import require_choice, require_interval

FILE_NAME = storage.KINDS_OF_RESULT["assessment"][0]
SHARES = ("emigration", "return_rate", "initial_visitors", "tag_mortality", "tag_reporting")
# Each has a file of its own. The other parameters share one.
WRITTEN = (
    "spawning_biomass",
    "area_spawning_biomass",
    "recruitment",
    "apical_f",
    "fishing_mortality",
    "numbers",
    "selectivity",
)
MOVEMENT = ("emigration", "return_rate")


def levels(interval: float) -> Floats:
    """The quantiles of an interval's lower end, the median and its upper end."""
    return np.array([1 - interval, 1, 1 + interval]) / 2


class Assessment(Result):
    """A fitted assessment. Make one with `assess`. Numbers are fish, and biomass is in tonnes.

    Parameters
    ----------
    tree
        All that it holds, in ArviZ's layout.
    """

    TABLES = (*WRITTEN, "parameters", "components")

    @property
    def data(self) -> AssessmentData:
        """The data that were fitted."""
        return AssessmentData(self.tree["observed_data"].to_dataset())

    @property
    def settings(self) -> AssessmentSettings:
        """What reproduces this result, the seed included: ``alk.assess(result.data, result.settings)``."""
        return AssessmentSettings.from_mapping(json.loads(self.tree.attrs["settings"]))

    def sd(self, variable: str) -> xr.DataArray:
        """Give the SD of the draws, or a point estimate's standard error.

        Parameters
        ----------
        variable
            A variable of the posterior, such as ``"spawning_biomass"`` or ``"recruitment"``.

        Returns
        -------
        xarray.DataArray
        """
        if self.is_point_estimate:
            return self.tree["standard_error"].to_dataset()[variable]
        draws = self.posterior[variable]
        # Without the subtraction, rounding gives a fixed value a spread.
        return (draws - draws.isel(chain=0, draw=0, drop=True)).std(DRAWS, ddof=1)

    def estimates(self, variable: str = "spawning_biomass", interval: float = 0.95) -> xr.Dataset:
        """Summarise one variable.

        From draws, this gives their median, SD and central interval. A point estimate has its standard error, and a
        normal interval on the log scale, or for a share on the logit scale.

        Parameters
        ----------
        variable
            A variable of the posterior, such as ``"spawning_biomass"`` or ``"recruitment"``.
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        xarray.Dataset
            ``estimate``, ``sd``, ``lower`` and ``upper``.
        """
        require_interval(interval)
        require_choice("variable", variable, map(str, self.posterior))
        draws, sd, tails = self.posterior[variable], self.sd(variable), levels(interval)
        if self.is_point_estimate:
            value, reach = draws.to_numpy()[0, 0], np.multiply.outer(ndtri(tails), sd.to_numpy())
            with np.errstate(all="ignore"):
                if variable in SHARES:
                    ends = expit(logit(value) + reach / (value * (1 - value)))
                else:
                    ends = value + reach if variable == "age_at_zero" else value * np.exp(reach / value)
            ends = np.where(reach == 0, value, ends).clip(max=1 if variable == "selectivity" else np.inf)
            lower, middle, upper = ends[0], value, ends[2]
        else:
            lower, middle, upper = np.quantile(draws, tails, axis=(0, 1))
        parts = {"estimate": middle, "sd": sd.to_numpy(), "lower": lower, "upper": upper}
        return xr.Dataset({name: sd.copy(data=values) for name, values in parts.items()})

    def summary(self, variable: str = "spawning_biomass", interval: float = 0.95) -> pd.DataFrame:
        """Give the `estimates` as a table.

        Parameters
        ----------
        variable
            A variable of the posterior, such as ``"spawning_biomass"`` or ``"recruitment"``.
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        pandas.DataFrame
        """
        estimates = self.estimates(variable, interval)
        return estimates.to_dataframe(estimates["estimate"].dims).reset_index()

    def parameters(self, interval: float = 0.95) -> pd.DataFrame:
        """List movement, mortality, catchability and the like.

        Parameters
        ----------
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        pandas.DataFrame
            A value that holds at all ages or in all years has one row.
        """
        return self._parameters(self.posterior, interval)

    def _parameters(self, variables: xr.Dataset, interval: float) -> pd.DataFrame:
        tables = []
        for name, draws in variables.items():
            own_file = name in (*WRITTEN, "reference_f", "initial_numbers", "initial_visitors") or draws.ndim > 4
            if own_file or str(name).startswith("expected_"):
                continue
            table = self.summary(str(name), interval).dropna(subset="estimate")
            table.columns = ["of", *["at"] * (draws.ndim - 3), *table.columns[-4:]]
            if "at" in table and table.groupby("of")["estimate"].nunique().max() == 1:
                table = table.drop_duplicates("of").drop(columns="at")
            tables.append(table.assign(parameter=name))
        columns = ["parameter", "of", "at", "estimate", "sd", "lower", "upper"]
        return pd.concat(tables, ignore_index=True).reindex(columns=columns).astype({"at": "Int64"})

    def plus_group_sensitivity(self) -> pd.DataFrame:
        """How much spawning biomass depends on the F that is assumed for the plus group.

        Returns
        -------
        pandas.DataFrame
            For each ``stock``, and each ``factor`` on that F: the mode's spawning biomass as a multiple of this
            result's, in the ``last_year`` and on average over ``all_years``; and the ``log_density_change``. It is
            empty if that F was estimated, or the result is of an earlier release.
        """
        if "plus_group" not in self.tree:
            return pd.DataFrame(columns=["stock", "factor", "last_year", "all_years", "log_density_change"])
        tried = self.tree["plus_group"].to_dataset()
        usual = tried.sel(factor=1, drop=True)
        times = tried["spawning_biomass"] / usual["spawning_biomass"]
        columns = {"last_year": times.isel(year=-1, drop=True), "all_years": times.mean("year")}
        columns["log_density_change"] = tried["log_density"] - usual["log_density"]
        return xr.Dataset(columns).to_dataframe(["stock", "factor"]).reset_index()

    def residuals(self) -> dict[str, xr.DataArray]:
        """Give the standardised residuals, averaged over the draws.

        Returns
        -------
        dict of xarray.DataArray
            By component of the likelihood, and NaN where nothing was observed. The first dim is the area or the index.
            Those of the tags are of all the releases of an area together.
        """
        data, kept = self.data, self.tree["residuals"].to_dataset()
        arrays = data.arrays
        holds = arrays["composition"] > 0
        counted = arrays["composition"].notnull() & arrays["composition_likelihood"].isin(["covariance", "multinomial"])
        found = {"catch": kept["catch_residual"].where((arrays["catch"] > 0) & (arrays["catch_error"] > 0))}
        found["composition"] = kept["composition_residual"].where(holds | counted)
        if data.indices:
            values = np.full((len(data.indices), len(data.years)), np.nan)
            values[data.index_of_rows, data["index_year"] - data.years[0]] = kept["indices_residual"]
            found["indices"] = xr.DataArray(values, {"index": data.indices, "year": data.years})
        if "released" in data:
            possible = self.posterior["expected_recaptures"].mean(DRAWS) > 0.01
            found["tags"] = kept["tags_residual"].where(possible | (kept["tags_residual"] > 0.1))
        if "plus_weight" in data:
            found["plus_weight"] = kept["plus_weight_residual"].where(arrays["plus_weight"] > 0)
        return found

    def components(self) -> pd.DataFrame:
        """Show how well each source of data is fitted.

        Returns
        -------
        pandas.DataFrame
            Its weight, its mean log likelihood, and the size and autocorrelation of its residuals.
        """
        rows, weights = [], Structure(self.data, self.settings).weights
        for component, residuals in self.residuals().items():
            heights = self.tree["residuals"][f"{component}_log_likelihood"].to_numpy()
            for part, weight, height in zip(residuals, weights[component], heights, strict=True):
                if count := int(part.count()):
                    square, lagged = float((part**2).mean()), part * part.shift(year=1)
                    memory = float(lagged.sum()) / (count * square) if square > 0.01 else np.nan
                    name = str(part[residuals.dims[0]].item())
                    rows.append((component, name, weight, count, height, np.sqrt(square), memory))
        columns = ["component", "part", "weight", "observations", "log_likelihood", "rms_residual", "autocorrelation"]
        return pd.DataFrame(rows, columns=columns)

    def write(self, folder: str | PathLike[str], interval: float = 0.95) -> list[Path]:
        """Write ``assessment.nc``, and the main tables as CSV files.

        Parameters
        ----------
        folder
            The folder to write in.
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        list of pathlib.Path
            The files written.
        """
        tables = [*(self.summary(name, interval) for name in WRITTEN), self.parameters(interval), self.components()]
        with together():
            self.save(Path(folder, FILE_NAME))
            paths = [Path(folder, FILE_NAME)]
            for name, table in zip(self.TABLES, tables, strict=True):
                text = {
                    column: table[column].map(as_cell) for column in table if column in ("stock", "area", "of", "part")
                }
                paths.append(write_table(table.assign(**text), Path(folder, f"{name}.csv"), digits=8))
        return paths

    def _heading(self) -> str:
        settings, areas = self.settings, self.data.areas
        kind = "one-area" if len(areas) == 1 else "two-area"
        return f"The {kind} assessment of {' and '.join(areas)} by {settings.method}, seed {settings.seed}."

    def trajectories(self, interval: float = 0.95) -> pd.DataFrame:
        """Write out each stock's spawning biomass, recruits and F by year.

        Parameters
        ----------
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        pandas.DataFrame
            Its cells are text, for reading.
        """
        biomass, columns = self.estimates("spawning_biomass", interval), {}
        recruits, fishing = (self.estimates(name)["estimate"] for name in ("recruitment", "apical_f"))
        for at, stock in enumerate(self.data.areas):
            middle, lower, upper = (
                biomass[part][at].to_series().map(_amount) for part in ("estimate", "lower", "upper")
            )
            columns[stock, "spawners (t)"], columns[stock, f"{interval:.0%} interval"] = middle, lower + " to " + upper
            columns[stock, "recruits"] = recruits[at].to_series().map(_amount)
            columns[stock, "F"] = fishing[at].to_series().map("{:.3f}".format)
        return pd.DataFrame(columns)

    def table(self, *, html: bool = False, interval: float = 0.95) -> str:
        """Write the `trajectories` and the rates of movement, for reading.

        Parameters
        ----------
        html
            Write it for a web page.
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        str
        """
        tables, moving = [self.trajectories(interval)], [name for name in self.posterior if name in MOVEMENT]
        if moving and len(rates := self._parameters(self.posterior[moving], interval)):
            rates = rates.rename(columns={"of": "stock", "at": "age"}).dropna(axis="columns", how="all")
            tables.append(rates.set_index(["parameter", "stock"]).round(3))
        return "\n\n".join(str(table.to_html() if html else table.to_string()) for table in tables)


def _amount(value: float) -> str:
    return "-" if np.isnan(value) else f"{value:,.0f}" if 100 <= value < 1e15 else f"{value:.3g}"


def load_assessment(path: str | PathLike[str]) -> Assessment:
    """Open a saved assessment.

    Parameters
    ----------
    path
        The file, or the folder that holds ``assessment.nc``.

    Returns
    -------
    Assessment
    """
    return Assessment(storage.load_tree(path, "assessment"))
