"""Catch at age, draw by draw, and the summaries that assessments take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers, interval_ends, ratio
from bayes_alk.data.bins import age_merger
from bayes_alk.data.io.labels import named_groups
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.messages import listed, paragraphs, say
from bayes_alk.results.export.writing import write
from bayes_alk.results.result import DRAWS
from bayes_alk.stats.sample_size import equivalent_sizes
from bayes_alk.validators import require_interval

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

SIZES = ("mean_length", "mean_weight")
SPREAD = ("sd", "lower", "upper")
# A draw that underflows to zero is held at this share of the mean, so that it has a logarithm.
LEAST_OF_MEAN = 1e-6

# Independent years come this far above 1 in a few thousand draws.
BY_CHANCE = 1.05


@dataclass(frozen=True, eq=False, repr=False)
class CatchAtAge:
    """Make one with `Fit.catch_at_age`.

    Attributes
    ----------
    draws
        ``proportion`` and ``mean_length`` by (chain, draw, year, age). With totals, ``number`` and ``total_number``.
        With a length-weight relation, ``mean_weight``, and with both, ``total_weight``. A grouped fit also has
        ``group_share`` (of the year's fish), ``group_mean_length`` and ``group_mean_weight`` by group, year and age.
    totals
        ``number``, ``weight`` and ``cv`` by year, as they were given.
    weight_unit, landed_unit
        The unit of the weights in `draws`, and of those in `totals`, if known.
    groups
        The groups that it is confined to, if any were chosen.
    """

    draws: xr.Dataset
    fit: "Fit"
    totals: pd.DataFrame
    weight_unit: str | None = None
    landed_unit: str | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    groups: tuple[str, ...] = ()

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

    @property
    def aged(self) -> Floats:
        """The fish aged, by (year, age, length)."""
        return self._counted(lambda samples: samples.aged)

    @property
    def age_only(self) -> Floats:
        """The fish with an age and no length, by (year, age)."""
        return self._counted(lambda samples: samples.age_only[..., None])[..., 0]

    def _counted(self, counts: Callable[[Samples], Floats]) -> Floats:
        samples = self.fit.samples
        whole = sum(counts(samples.groups[name]) for name in self.groups) if self.groups else counts(samples)
        by_year = np.asarray(whole)[samples.years.searchsorted(self.years) * samples.has_years]
        return np.asarray(age_merger(samples.ages, self.ages).T @ by_year)

    def of_group(self, group: str | Sequence[str]) -> Self:
        """The part of the catch in one group, in all whose names have that part, or in a list of groups."""
        if "group" not in self.draws.coords:
            raise InputError("This fit has no groups to choose from. Fit with --group COLUMN.")
        names = [str(name) for name in self.draws["group"].to_numpy()]
        wanted = [group] if isinstance(group, str) else group
        chosen = list(dict.fromkeys(name for one in wanted for name in named_groups(names, str(one))))
        draws, totals = self.draws.sel(group=chosen), self.totals.copy()
        share = draws["group_share"].sum("group")
        part = share.sum("age")
        draws["proportion"], draws["group_share"] = (
            values / part.where(part > 0) for values in (share, draws["group_share"])
        )
        for name in filter(draws.__contains__, SIZES):
            draws[name] = draws[f"group_{name}"].weighted(draws["group_share"].fillna(0)).mean("group")
        totals[["number", "weight"]] = np.nan
        if "number" in draws:
            draws = draws.assign(number=draws["total_number"] * share, total_number=draws["total_number"] * part)
            totals["number"] = draws["total_number"].mean(DRAWS).to_pandas()
        if "total_weight" in draws:
            draws["total_weight"] = (draws["number"] * draws["mean_weight"]).sum("age")
            landed = (draws["total_weight"].mean(DRAWS) / self.draws["total_weight"].mean(DRAWS)).to_pandas()
            totals["weight"] = self.totals["weight"] * landed
        note = f"This is the part of the whole catch that is in {listed(chosen)}."
        return replace(self, draws=draws, totals=totals, groups=tuple(chosen), notes=(*self.notes, note))

    @cached_property
    def mean(self) -> xr.Dataset:
        """The means over draws. A year's weights are then scaled alike, so that numbers times weights still add up.

        Weighting each draw by its numbers would do that too. But where the ages are uncertain, it would give each age
        the sizes of the draws in which it takes its neighbours' fish.
        """
        mean, fish = self.draws.mean(DRAWS, skipna=False), self.draws[self.quantity]
        mean = mean.assign({name: self.draws[name].mean(DRAWS) for name in SIZES if name in mean})
        if "mean_weight" in mean:
            caught = (fish * self.draws["mean_weight"]).sum("age").mean(DRAWS)
            of_means = (mean[self.quantity] * mean["mean_weight"]).sum("age")
            mean["mean_weight"] = mean["mean_weight"] * (caught / of_means.where(of_means > 0)).fillna(1)
        return mean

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
        """By year, the size of a random aged sample as precise as this composition: sum p(1 - p) / sum var(p).

        Each holds for its year alone. For an assessment, use `input_sample_sizes`.
        """
        values = self.stacked("proportion")
        variance = values.var(0, ddof=1) if len(values) > 1 else self._point_errors()["sd"].to_numpy() ** 2
        sizes = equivalent_sizes(values.mean(0), variance)
        return pd.Series(sizes, pd.Index(self.years, name="year"), name="sample_size")

    def input_sample_sizes(self) -> pd.Series:
        """The sizes for an assessment that takes years as independent: `sample_sizes`, less what the years share."""
        return (self.sample_sizes() / self.shared_error).rename("input_sample_size")

    @cached_property
    def shared_error(self) -> pd.Series:
        """By year, the factor by which its sample size overstates what it adds to the fit's other years."""
        posterior, samples = self.fit.posterior, self.fit.samples
        composition = posterior["age_composition"]
        if self.groups:
            caught = (posterior["group_proportion"] * posterior["group_composition"]).sel(group=list(self.groups))
            composition = caught.sum("group") / caught.sum(["group", "age"]).where(lambda fish: fish > 0)
        draws = composition.transpose(*DRAWS, "year", "age").to_numpy().reshape(-1, *samples.age_only.shape)
        own = samples.years.searchsorted(self.years) * samples.has_years
        return pd.Series(shared_error(draws, samples.years, samples.ages)[own], pd.Index(self.years, name="year"))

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
                spread = [values.std(0, ddof=1), *np.quantile(values, interval_ends(interval), 0)]
            else:
                total = ratio(values[0], self.stacked("proportion")[0])
                spread = [total * self._point_errors(interval)[part].to_numpy() for part in SPREAD]
            columns[name] = values.mean(0)
            columns |= {prefix + part: array for part, array in zip(SPREAD, spread, strict=True)}
        columns |= {name: self.mean[name].to_numpy() for name in SIZES if name in self.draws}
        for sizes in (self.sample_sizes(), self.input_sample_sizes()):
            columns[str(sizes.name)] = np.repeat(sizes.to_numpy(), len(self.ages))
        cells = pd.MultiIndex.from_product([self.years, self.ages], names=["year", "age"])
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, cells).reset_index()

    def thinned(self, count: int) -> Self:
        """At most `count` evenly spaced draws, as one chain."""
        total = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return self.select(np.linspace(0, total - 1, min(count, total)).round().astype(np.int64))

    def select(self, positions: Integers) -> Self:
        """Some draws, by their positions in `stacked`, as one chain."""
        arrays = {name: (array.dims, self.stacked(str(name))[positions][None]) for name, array in self.draws.items()}
        coords = {**self.draws.coords, "chain": [0], "draw": np.arange(len(positions))}
        return replace(self, draws=xr.Dataset(arrays, coords))

    def regrouped(self, ages: Any) -> Self:
        """In the age bins that start at `ages`. The end bins gather what lies beyond, and bins below ours are zero."""
        ages = np.asarray(ages, dtype=np.int64)
        if ages[-1] > self.ages[-1]:
            raise InputError(
                f"The ages wanted run to {ages[-1]}, but the fit's plus group is {self.ages[-1]}. Fit with --ages "
                f"{self.ages[0]}:{ages[-1]}."
            )
        merge, arrays = age_merger(self.ages, ages), {}
        for name, array in self.draws.items():
            values = array.to_numpy()
            if str(name).endswith(SIZES):
                share = self.draws["group_share" if "group" in array.dims else "proportion"].to_numpy()
                values = (np.nan_to_num(values) * share) @ merge / np.where(share @ merge > 0, share @ merge, np.nan)
            elif "age" in array.dims:
                values = values @ merge
            arrays[name] = (array.dims, values)
        return replace(self, draws=xr.Dataset(arrays, self.draws.drop_vars("age").coords).assign_coords(age=ages))

    def write(self, path: str | PathLike[str], format: str = "csv", **options: Any) -> list[Path]:
        """Write an assessment's file, and return the paths written. `options` are those of `Export`.

        What changed in a template is told on standard error.
        """
        written = write(self, Path(path), format, options)
        for line in written.notes:
            say(line)
        return written.paths

    def describe(self) -> list[str]:
        units = f" Weights are in {self.weight_unit}." if self.weight_unit and "mean_weight" in self.draws else ""
        head = f"{'Numbers' if self.quantity == 'number' else 'Proportions'} at age from {self.fit.label}.{units}"
        cautions = [*([] if self.fit.converged else [self.fit.verdict]), *self.warnings]
        return [head, *(f"Warning: {caution}" for caution in cautions), *self.notes]

    def table(self, *, html: bool = False) -> str:
        """The means for reading: a row a year, a column an age, and the sample size to enter in an assessment."""
        style = "{:,.0f}" if self.quantity == "number" else "{:.3f}"
        wide = self.mean[self.quantity].to_pandas().map(style.format, na_action="ignore")
        wide["input sample size"] = self.input_sample_sizes().map("{:.0f}".format, na_action="ignore")
        return str((wide.to_html if html else wide.to_string)(na_rep="-"))

    def __repr__(self) -> str:
        return "\n".join([*self.describe(), self.table()])

    def _repr_html_(self) -> str:
        return paragraphs(*self.describe()) + self.table(html=True)


def shared_error(draws: Floats, years: Integers, ages: Integers) -> Floats:
    """By year, how many times over its evidence on a cohort is counted, from proportions by (draw, year, age).

    An assessment averages each cohort's years by their sample sizes. This is a year's covariance with that average,
    over what it would be if years were independent. Square roots give every age of a multinomial the same variance.
    """
    if len(draws) < 2:
        return np.ones(len(years))
    sizes = np.nan_to_num(equivalent_sizes(draws.mean(0), draws.var(0)))[:, None]
    roots = np.nan_to_num(np.sqrt(np.maximum(draws, 0)))
    roots -= roots.mean(0)
    cohort = np.unique(years[:, None] - ages, return_inverse=True)[1].reshape(draws.shape[1:])
    sums = np.zeros((len(draws), cohort.max() + 1))
    for year, size in enumerate(sizes):
        sums[:, cohort[year]] += size * roots[:, year]
    factor = ratio((roots * sums[:, cohort]).sum((0, 2)), (sizes * roots**2).sum((0, 2)))
    return np.where(factor > BY_CHANCE, factor, 1)
