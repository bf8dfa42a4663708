"""Catch at age, draw by draw, and the summaries that assessments take."""

from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio
from bayes_alk.errors import InputError
from bayes_alk.inference.outcome import DRAWS
from bayes_alk.inference.result import Fit, require_interval

SIZES = ("mean_length", "mean_weight")
SPREAD = ("sd", "lower", "upper")
# A draw that underflows to zero is held at this share of the mean, so that it has a logarithm.
LEAST_OF_MEAN = 1e-6


def age_merger(ages: Integers, bins: Integers) -> Floats:
    """The matrix (age, bin) that adds ages into the bins that start at `bins`."""
    return np.eye(len(bins))[np.maximum(bins.searchsorted(ages, "right") - 1, 0)]


@dataclass(frozen=True, eq=False, repr=False)
class CatchAtAge:
    """Make one with `Fit.catch_at_age`.

    Attributes
    ----------
    draws
        ``proportion`` and ``mean_length`` by (chain, draw, year, age). With totals, ``number`` and ``total_number``.
        With a length-weight relation, ``mean_weight``, and with both, ``total_weight``.
    totals
        ``number``, ``weight`` and ``cv`` by year, as they were given.
    weight_unit, landed_unit
        The unit of the weights in `draws`, and of those in `totals`, if known.
    """

    draws: xr.Dataset
    fit: Fit
    totals: pd.DataFrame
    weight_unit: str | None = None
    landed_unit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def years(self) -> Integers:
        return self.draws["year"].to_numpy()

    @property
    def ages(self) -> Integers:
        return self.draws["age"].to_numpy()

    @property
    def quantity(self) -> str:
        """``"number"``, or ``"proportion"`` if there are no numbers."""
        return "number" if "number" in self.draws else "proportion"

    @cached_property
    def mean(self) -> xr.Dataset:
        """The means over draws. Lengths and weights are weighted by number, so that their products add up too."""
        mean, weights = self.draws.mean(DRAWS, skipna=False), self.draws[self.quantity]
        weights = weights.where(weights.sum(DRAWS) > 0, self.draws["proportion"]).fillna(0)
        return mean.assign({name: self.draws[name].weighted(weights).mean(DRAWS) for name in SIZES if name in mean})

    def stacked(self, name: str) -> Floats:
        """A variable with its chains one after another."""
        values = self.draws[name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def covariance(self, *, log: bool = False) -> xr.DataArray:
        """Each year's covariance between ages, of the numbers or else the proportions, by (year, age, other_age)."""
        values = self.stacked(self.quantity)
        if len(values) < 2:
            raise InputError("A point estimate has no covariance. Fit by NUTS.")
        if log:
            values = np.log(np.where(values.any(0), np.maximum(values, LEAST_OF_MEAN * values.mean(0)), np.nan))
        centred = (values - values.mean(0)).transpose(1, 2, 0)
        coords = {"year": self.years, "age": self.ages, "other_age": self.ages}
        return xr.DataArray(centred @ centred.swapaxes(1, 2) / (len(values) - 1), coords)

    def sample_sizes(self) -> pd.Series:
        """By year, the size of a random aged sample as precise as this composition: sum p(1 - p) / sum var(p)."""
        values = self.stacked("proportion")
        mean = values.mean(0)
        variance = values.var(0, ddof=1) if len(values) > 1 else self._point_errors()["sd"].to_numpy() ** 2
        known = np.isfinite(variance)
        sizes = ratio(np.sum(mean * (1 - mean), 1, where=known), np.sum(variance, 1, where=known))
        # Standard errors for a small part of the catch say little of the whole.
        usable = (np.sum(mean, 1, where=known) > 0.5) & (sizes > 0)
        return pd.Series(np.where(usable, sizes, np.nan), pd.Index(self.years, name="year"), name="sample_size")

    def _point_errors(self, interval: float = 0.95) -> xr.Dataset:
        """A point estimate's standard errors and intervals, for the ages that were not regrouped."""
        fitted = self.fit.summary(interval).set_index(["year", "age"]).to_xarray()
        fitted = fitted if self.fit.samples.has_years else fitted.assign_coords(year=self.years)
        fitted = fitted.reindex(year=self.years, age=self.ages)
        return fitted.where(abs(fitted["proportion"] - self.mean["proportion"]) < 1e-12)

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """A row for each year and age: the proportion and number with their SDs and intervals, and mean sizes."""
        require_interval(interval)
        columns: dict[str, Any] = {}
        for name in dict.fromkeys(["proportion", self.quantity]):
            values, prefix = self.stacked(name), "" if name == "proportion" else f"{name}_"
            if len(values) > 1:
                spread = [values.std(0, ddof=1), *np.quantile(values, [(1 - interval) / 2, (1 + interval) / 2], 0)]
            else:
                total = ratio(values[0], self.stacked("proportion")[0])
                spread = [total * self._point_errors(interval)[part].to_numpy() for part in SPREAD]
            columns[name] = values.mean(0)
            columns |= {prefix + part: array for part, array in zip(SPREAD, spread, strict=True)}
        columns |= {name: self.mean[name].to_numpy() for name in SIZES if name in self.draws}
        columns["sample_size"] = np.repeat(self.sample_sizes().to_numpy(), len(self.ages))
        cells = pd.MultiIndex.from_product([self.years, self.ages], names=["year", "age"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, cells).reset_index()

    def thinned(self, count: int) -> "CatchAtAge":
        """At most `count` evenly spaced draws, as one chain."""
        total = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return self.select(np.linspace(0, total - 1, min(count, total)).round().astype(np.int64))

    def select(self, positions: Integers) -> "CatchAtAge":
        """Some draws, by their positions in `stacked`, as one chain."""
        arrays = {name: (array.dims, self.stacked(str(name))[positions][None]) for name, array in self.draws.items()}
        coords = {"chain": [0], "draw": np.arange(len(positions)), "year": self.years, "age": self.ages}
        return replace(self, draws=xr.Dataset(arrays, coords))

    def regrouped(self, ages: Any) -> "CatchAtAge":
        """In the age bins that start at `ages`. The end bins gather what lies beyond, and bins below ours are zero."""
        ages = np.asarray(ages, dtype=np.int64)
        if ages[-1] > self.ages[-1]:
            raise InputError(
                f"The ages wanted run to {ages[-1]}, but the fit's plus group is {self.ages[-1]}. Fit with --ages "
                f"{self.ages[0]}:{ages[-1]}."
            )
        merge, share = age_merger(self.ages, ages), self.draws["proportion"].to_numpy()
        arrays = {}
        for name, array in self.draws.items():
            values = array.to_numpy()
            if name in SIZES:
                values = (np.nan_to_num(values) * share) @ merge / np.where(share @ merge > 0, share @ merge, np.nan)
            elif "age" in array.dims:
                values = values @ merge
            arrays[name] = (array.dims, values)
        return replace(self, draws=xr.Dataset(arrays, self.draws.drop_vars("age").coords).assign_coords(age=ages))

    def write(self, path: str | PathLike[str], format: str = "csv", **options: Any) -> list[Path]:
        """Write an assessment's file, and return the paths written. `options` are those of `Export`."""
        from bayes_alk.catch.writing import write

        return write(self, Path(path), format, options).paths

    def describe(self) -> list[str]:
        units = f" Weights are in {self.weight_unit}." if self.weight_unit and "mean_weight" in self.draws else ""
        head = f"{'Numbers' if self.quantity == 'number' else 'Proportions'} at age from {self.fit.label}.{units}"
        doubts = [*([] if self.fit.converged else [self.fit.verdict]), *self.warnings]
        return [head, *(f"Warning: {doubt}" for doubt in doubts), *self.notes]

    def table(self, *, html: bool = False) -> str:
        """The means for reading: a row a year, a column an age, and the sample size to enter in an assessment."""
        style = "{:,.0f}" if self.quantity == "number" else "{:.3f}"
        wide = self.mean[self.quantity].to_pandas().map(style.format, na_action="ignore")
        wide["sample size"] = self.sample_sizes().map("{:.0f}".format, na_action="ignore")
        return str((wide.to_html if html else wide.to_string)(na_rep="-"))

    def __repr__(self) -> str:
        return "\n".join([*self.describe(), self.table()])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in self.describe()) + self.table(html=True)
