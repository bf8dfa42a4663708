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

from bayes_alk.arrays import Floats, Integers, interval_ends, ratio, shares, sum_by
from bayes_alk.data.bins import age_merger
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.keywords import takes_keywords_of
from bayes_alk.messages import for_reading, listed, paragraphs, say, shown_for_reading, without_repeats
from bayes_alk.models.outputs import cell_draws, cells_of
from bayes_alk.results.derived import SIZES, added_up
from bayes_alk.results.export.job import Export
from bayes_alk.results.export.writing import write
from bayes_alk.results.margins import (
    By,
    chosen_cells,
    factor_columns,
    factors_named,
    margins_of,
    sampling_table,
    with_groups,
    without_groups,
)
from bayes_alk.results.result import DRAWS
from bayes_alk.stats.sample_size import equivalent_sizes
from bayes_alk.validators import require_interval

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

# The means by group and year are left out if the draws behind them would be more numbers than this.
MOST_BY_GROUP = 50_000_000
SPREAD = ("sd", "lower", "upper")
# A draw that underflows to zero is held at this share of the mean, so that it has a logarithm.
LEAST_OF_MEAN = 1e-6

# Independent years come this far above 1 in a few thousand draws.
BY_CHANCE = 1.05


@dataclass(frozen=True, eq=False, repr=False)
class CatchAtAge:
    """The catch at age, draw by draw. Make one with `Fit.catch_at_age`.

    Parameters
    ----------
    draws
        ``proportion`` and ``mean_length`` by (chain, draw, year, age). With totals, ``number`` and ``total_number``.
        With a length-weight relation, ``mean_weight``, and with both, ``total_weight``. A fit by groups also has
        ``cell_share`` (of the year's fish), ``cell_mean_length`` and ``cell_mean_weight`` by cell and age, and the same
        by group, year and age under names that begin with ``group_``.
    fit
        The fit that was raised.
    totals
        ``number``, ``weight`` and ``cv`` by year, as they were given.
    weight_unit, landed_unit
        The unit of the weights in `draws`, and of those in `totals`, if known.
    notes, warnings
        What was assumed, and what should not be trusted.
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

    def __post_init__(self) -> None:
        if "cell" in self.draws.dims:
            own = self._own.drop_vars("group", errors="ignore")
            views = {
                f"group_{name}": (own[f"cell_{name}"].to_numpy, ("group", "year", "age"), absent)
                for name, absent in (("share", 0.0), *((size, np.nan) for size in SIZES))
                if f"cell_{name}" in own
            }
            object.__setattr__(self, "draws", with_groups(own, views))

    @property
    def _own(self) -> xr.Dataset:
        return without_groups(self.draws)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """For a fit by groups, the cells of the catch: ``group, year, levels``."""
        if "cell" not in self.draws.dims:
            raise InputError("This fit has no groups to choose from. Fit with --group COLUMN.")
        return cells_of(self.draws, self.fit.samples)

    def in_years(self, years: Integers) -> Self:
        """Keep only some years.

        Parameters
        ----------
        years
            Those years.

        Returns
        -------
        CatchAtAge
        """
        draws = self._own.sel(year=years)
        return replace(
            self, draws=draws.isel(cell=np.isin(draws["cell_year"], years)) if "cell" in draws.dims else draws
        )

    @property
    def years(self) -> Integers:
        """The years."""
        return self.draws["year"].to_numpy()

    @property
    def ages(self) -> Integers:
        """The ages. The last is a plus group."""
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
        sampled = [samples.groups[name] for name in self.groups if name in samples.groups]
        whole = sum(map(counts, sampled), 0 * counts(samples)) if self.groups else counts(samples)
        by_year = np.asarray(whole)[samples.years.searchsorted(self.years) * samples.has_years]
        return np.asarray(age_merger(samples.ages, self.ages).T @ by_year)

    def of_group(self, group: str | Sequence[str]) -> Self:
        """The part of the catch in some of the groups.

        Parameters
        ----------
        group
            A group's name, such as ``"trawl/Q1"``; a level, such as ``"trawl"`` or ``"quarter=1"``, for all the groups
            that have it; or a list of those, which are added up.

        Returns
        -------
        CatchAtAge
        """
        factors, wanted = self.fit.samples.factors, [group] if isinstance(group, str) else group
        chosen = np.any([chosen_cells(self.cells, factors, str(one)) for one in wanted], axis=0)
        draws, totals, names = self._own.isel(cell=chosen), self.totals.copy(), self.cells["group"][chosen].unique()
        year = self.years.searchsorted(draws["cell_year"])
        found = added_up(draws, year, len(self.years))
        share = draws["proportion"].copy(data=np.nan_to_num(found["proportion"]))
        part = share.sum("age")
        draws = draws.assign({name: (share.dims, values) for name, values in found.items()})
        draws["proportion"] = share / part.where(part > 0)
        draws["cell_share"] = draws["cell_share"].copy(
            data=ratio(draws["cell_share"].to_numpy(), part.to_numpy()[:, :, year, None])
        )
        totals[["number", "weight"]] = np.nan
        if "number" in draws:
            draws = draws.assign(number=draws["total_number"] * share, total_number=draws["total_number"] * part)
            totals["number"] = draws["total_number"].mean(DRAWS).to_pandas()
        if "total_weight" in draws:
            draws["total_weight"] = (draws["number"] * draws["mean_weight"]).sum("age")
            landed = (draws["total_weight"].mean(DRAWS) / self.draws["total_weight"].mean(DRAWS)).to_pandas()
            totals["weight"] = self.totals["weight"] * landed
        elif draws["landed_unit"] != "fish":
            ours, whole = (
                one["cell_landed"].to_series().groupby(one["cell_year"].to_numpy()).sum() for one in (draws, self.draws)
            )
            totals["weight"] = self.totals["weight"] * ours.reindex(whole.index, fill_value=0) / whole
        note = f"This is the part of the whole catch that is in {listed(names)}."
        return replace(self, draws=draws, totals=totals, groups=tuple(names), notes=(*self.notes, note))

    def sampling(self, by: By | None = None) -> pd.DataFrame:
        """How well each cell and margin of a fit by groups was sampled.

        Parameters
        ----------
        by
            The group columns of one margin. By default the cells, each column's margin, and each year's whole, where
            ``(all)`` stands for every level.

        Returns
        -------
        pandas.DataFrame
            The group columns and ``year``; the ``landings`` and their ``unit``; the ``samples`` (hauls or trips) and
            the fish ``measured`` and ``aged``; ``landings_sampled``, the share of the landings that is in cells with
            fish; and ``own_ages``, the share of the answer that rests on the cells' own aged fish.
        """
        cells, draws = self.cells, self.draws
        fish = draws["cell_share"].sum("age").mean(DRAWS).to_numpy()
        cells = cells.assign(landed=draws["cell_landed"].to_numpy(), unit=draws["landed_unit"].item(), fish=fish)
        return shown_for_reading(sampling_table(self.fit, cells, by), self.ages)

    @cached_property
    def mean(self) -> xr.Dataset:
        """The means over draws. A year's weights are then scaled alike, so that numbers times weights still add up.

        Weighting each draw by its numbers would do that too. But where the ages are uncertain, it would give each age
        the sizes of the draws in which it takes its neighbours' fish.
        """
        by_group = {name: self.draws[name] for name in self.draws if name not in self._own}
        mean = _means(self._own, self.quantity)
        if by_group and sum(one.size for one in by_group.values()) < MOST_BY_GROUP:
            mean = mean.assign({name: values.mean(DRAWS) for name, values in by_group.items()})
        return mean

    def stacked(self, name: str) -> Floats:
        """Give one variable's draws, with the chains one after another.

        Parameters
        ----------
        name
            A variable of `draws`, such as ``"number"``.

        Returns
        -------
        numpy.ndarray
        """
        values = self.draws[name].to_numpy()
        return values.reshape(-1, *values.shape[2:])

    def covariance(self, *, log: bool = False) -> xr.DataArray:
        """Give each year's covariance between ages, of the numbers or else of the proportions.

        Parameters
        ----------
        log
            Take it on the log scale.

        Returns
        -------
        xarray.DataArray
            By (year, age, other_age).
        """
        values = self.stacked(self.quantity)
        if len(values) < 2:
            raise InputError("A point estimate has no covariance. Fit by NUTS.")
        if log:
            values = np.log(np.where(values.any(0), np.maximum(values, LEAST_OF_MEAN * values.mean(0)), np.nan))
        centred = (values - values.mean(0)).transpose(1, 2, 0)
        coords = {"year": self.years, "age": self.ages, "other_age": self.ages}
        return xr.DataArray(centred @ centred.swapaxes(1, 2) / (len(values) - 1), coords)

    def sample_sizes(self) -> pd.Series:
        """Give the size of a random sample of ages that is as precise as each year's composition.

        It is the sum of p (1 - p) over the sum of var(p), and holds for its year alone. For an assessment, use
        `input_sample_sizes`.

        Returns
        -------
        pandas.Series
        """
        values = self.stacked("proportion")
        variance = values.var(0, ddof=1) if len(values) > 1 else self._point_errors()["sd"].to_numpy() ** 2
        sizes = equivalent_sizes(values.mean(0), variance)
        return pd.Series(sizes, pd.Index(self.years, name="year"), name="sample_size")

    def input_sample_sizes(self) -> pd.Series:
        """Give each year's sample size for an assessment that takes the years as independent.

        Returns
        -------
        pandas.Series
            The `sample_sizes`, reduced for the error that years share.
        """
        return (self.sample_sizes() / self.shared_error).rename("input_sample_size")

    @cached_property
    def shared_error(self) -> pd.Series:
        """By year, the factor by which its sample size overstates what it adds to the fit's other years."""
        posterior, samples = self.fit.posterior, self.fit.samples
        composition = posterior["age_composition"]
        draws = composition.transpose(*DRAWS, "year", "age").to_numpy()
        if self.groups:
            cells = self.fit.cells
            chosen = cells["group"].isin(self.groups).to_numpy()
            if not chosen.any():
                draws = self.draws["proportion"].to_numpy()
                return pd.Series(
                    shared_error(draws.reshape(-1, *draws.shape[2:]), self.years, self.ages),
                    pd.Index(self.years, name="year"),
                )
            share, own_ages = (cell_draws(posterior, name)[:, :, chosen] for name in ("proportion", "composition"))
            caught = np.where(share[..., None] > 0, share[..., None] * own_ages, 0)
            draws = shares(sum_by(caught, samples.years.searchsorted(cells["year"][chosen]), 2, len(samples.years)))
        draws = draws.reshape(-1, *samples.age_only.shape)
        own = samples.years.searchsorted(self.years) * samples.has_years
        return pd.Series(shared_error(draws, samples.years, samples.ages)[own], pd.Index(self.years, name="year"))

    def _point_errors(self, interval: float = 0.95) -> xr.Dataset:
        """A point estimate's standard errors and intervals, for the ages that were not regrouped."""
        fitted = self.fit.summary(interval).set_index(["year", "age"]).to_xarray()
        fitted = fitted if self.fit.samples.has_years else fitted.assign_coords(year=self.years)
        fitted = fitted.reindex(year=self.years, age=self.ages)
        return fitted.where(abs(fitted["proportion"] - self.mean["proportion"]) < 1e-12)

    def summary(self, interval: float = 0.95, by: By | None = None) -> pd.DataFrame:
        """A row for each year and age: the proportion, the number and the mean sizes, with their SDs and intervals.

        Parameters
        ----------
        interval
            The probability between the lower and upper bounds.
        by
            Group columns, for a row for each combination of their levels too. The other columns are added up. A
            proportion is then of its own margin's catch in that year.

        Returns
        -------
        pandas.DataFrame
            The sizes are in its ``length_unit`` and ``weight_unit``, which are blank if they are not known.
        """
        require_interval(interval)
        factors = [] if by is None else factors_named(self.fit.samples.factors, by)
        if factors:
            rows, draws = self._margins(factors)
            mean = _means(draws, self.quantity)
        else:
            rows, draws, mean = pd.DataFrame({"year": self.years}), self.draws, self.mean
        figures = {}
        for name in dict.fromkeys(["proportion", self.quantity, *filter(draws.__contains__, SIZES)]):
            values = draws[name].to_numpy().reshape(-1, len(rows), len(self.ages))
            if len(values) > 1:
                spread = _spread(values, interval)
            elif factors or name in SIZES:
                spread = [np.nan * values[0]] * len(SPREAD)
            else:
                total = ratio(values[0], self.stacked("proportion")[0])
                spread = [total * self._point_errors(interval)[part].to_numpy() for part in SPREAD]
            prefix = "" if name == "proportion" else f"{name}_"
            figures[name] = mean[name].to_numpy()
            figures |= {prefix + part: array for part, array in zip(SPREAD, spread, strict=True)}
        sizes = {"sample_size": equivalent_sizes(figures["proportion"], figures["sd"] ** 2)}
        sizes |= {} if factors else {"input_sample_size": self.input_sample_sizes().to_numpy()}
        figures |= {name: values.repeat(len(self.ages)) for name, values in sizes.items()}
        # The columns of earlier releases keep their places.
        figures = dict(sorted(figures.items(), key=lambda item: item[0].startswith(SIZES) and item[0] not in SIZES))
        rows = rows.loc[rows.index.repeat(len(self.ages))].reset_index(drop=True)
        table = rows[["year"]].assign(age=np.tile(self.ages, len(rows) // len(self.ages)))
        table = table.assign(**{name: values.ravel() for name, values in figures.items()})
        units = {"length_unit": self.fit.samples.unit, "weight_unit": self.weight_unit}
        table = table.assign(
            **{name: units[name] or "" for name, size in zip(units, SIZES, strict=True) if size in table}
        )
        names = [self.fit.samples.factors.names[at] for at in factors]
        table = factor_columns(rows["levels"], names, table).join(table) if factors else table
        return shown_for_reading(table, self.ages)

    def _margins(self, factors: list[int]) -> tuple[pd.DataFrame, xr.Dataset]:
        """The margins that have a catch, and their draws, with the margins in the place of the years."""
        margin, rows = margins_of(self.cells, factors)
        found = added_up(self.draws, margin)
        if "number" in self.draws:
            total = self.draws["total_number"].to_numpy()[:, :, self.years.searchsorted(rows["year"])]
            found["number"] = found["proportion"] * total[..., None]
        found["proportion"] = found["proportion"] / found["proportion"].sum(-1, keepdims=True)
        caught = np.isfinite(found["proportion"]).any((0, 1, 3))
        draws = xr.Dataset({name: ((*DRAWS, "year", "age"), values[:, :, caught]) for name, values in found.items()})
        return rows[caught].reset_index(drop=True), draws

    def thinned(self, count: int) -> Self:
        """Keep some evenly spaced draws, as one chain.

        Parameters
        ----------
        count
            The most to keep.

        Returns
        -------
        CatchAtAge
        """
        total = self.draws.sizes["chain"] * self.draws.sizes["draw"]
        return self.select(np.linspace(0, total - 1, min(count, total)).round().astype(np.int64))

    def select(self, positions: Integers) -> Self:
        """Keep some draws, as one chain.

        Parameters
        ----------
        positions
            Their positions in `stacked`.

        Returns
        -------
        CatchAtAge
        """
        arrays = {name: (array.dims, self.stacked(str(name))[positions][None]) for name, array in self._own.items()}
        coords = {**self.draws.coords, "chain": [0], "draw": np.arange(len(positions))}
        return replace(self, draws=xr.Dataset(arrays, coords))

    def regrouped(self, ages: Any) -> Self:
        """Gather the ages into other age bins.

        Parameters
        ----------
        ages : array-like
            The first age of each bin. The end bins gather what lies beyond, and bins below the fit's ages are zero.

        Returns
        -------
        CatchAtAge
        """
        ages = np.asarray(ages, dtype=np.int64)
        if ages[-1] > self.ages[-1]:
            raise InputError(
                f"The ages wanted run to {ages[-1]}, but the fit's plus group is {self.ages[-1]}. Fit with --ages "
                f"{self.ages[0]}:{ages[-1]}."
            )
        merge, arrays = age_merger(self.ages, ages), {}
        for name, array in self._own.items():
            values = array.to_numpy()
            if str(name).endswith(SIZES):
                share = self.draws["cell_share" if "cell" in array.dims else "proportion"].to_numpy()
                values = (np.nan_to_num(values) * share) @ merge / np.where(share @ merge > 0, share @ merge, np.nan)
            elif "age" in array.dims:
                values = values @ merge
            arrays[name] = (array.dims, values)
        return replace(self, draws=xr.Dataset(arrays, self.draws.drop_vars("age").coords).assign_coords(age=ages))

    @takes_keywords_of(Export)
    def write(self, path: str | PathLike[str], format: str = "csv", **options: Any) -> list[Path]:
        """Write the catch at age for an assessment program. What changed in a template is told on standard error.

        Parameters
        ----------
        path
            The file to write.
        format
            ``"csv"``, ``"ss3"``, ``"sam"``, ``"asap"``, ``"vpa2box"`` or ``"flr"``. The manual's "Exports" says which
            of the other keywords each takes.

        Returns
        -------
        list of pathlib.Path
            The files written.

        Examples
        --------
        >>> import tempfile
        >>> import bayes_alk as alk
        >>> fit = alk.fit(alk.simulate(seed=1).samples, "fial", "mle", progress=False)
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     [path.name for path in fit.catch_at_age().write(f"{folder}/catch_at_age.csv")]
        ['catch_at_age.csv']
        """
        written = write(self, Path(path), format, options)
        for line in written.notes:
            say(line)
        return written.paths

    def describe(self) -> list[str]:
        """Say what the numbers are, with the warnings and the notes.

        Returns
        -------
        list of str
        """
        units = f" Weights are in {self.weight_unit}." if self.weight_unit and "mean_weight" in self.draws else ""
        head = f"{'Numbers' if self.quantity == 'number' else 'Proportions'} at age from {self.fit.label}.{units}"
        failure = [] if self.fit.converged else [f"Warning: the fit cannot be relied on. {self.fit.verdict}"]
        return [head, *failure, *(f"Warning: {warning}" for warning in self.warnings), *self.notes]

    def table(self, *, html: bool = False) -> str:
        """Write the means for reading: a row a year, a column an age, and the sample size to enter in an assessment.

        Parameters
        ----------
        html
            Write it for a web page.

        Returns
        -------
        str
        """
        style = "{:,.0f}" if self.quantity == "number" else "{:.3f}"
        wide = self.mean[self.quantity].to_pandas().map(style.format, na_action="ignore")
        wide["input sample size"] = self.input_sample_sizes().map("{:.0f}".format, na_action="ignore")
        wide = for_reading(wide, self.ages)
        return str((wide.to_html if html else wide.to_string)(na_rep="-"))

    def __repr__(self) -> str:
        return "\n".join([*without_repeats(self.describe()), self.table()])

    def _repr_html_(self) -> str:
        return paragraphs(*without_repeats(self.describe())) + self.table(html=True)


def _means(draws: xr.Dataset, quantity: str) -> xr.Dataset:
    mean = draws.mean(DRAWS, skipna=False)
    mean = mean.assign({name: draws[name].mean(DRAWS) for name in SIZES if name in mean})
    if "mean_weight" in mean:
        caught = (draws[quantity] * draws["mean_weight"]).sum("age").mean(DRAWS)
        of_means = (mean[quantity] * mean["mean_weight"]).sum("age")
        mean["mean_weight"] = mean["mean_weight"] * (caught / of_means.where(of_means > 0)).fillna(1)
    return mean


def _spread(values: Floats, interval: float) -> list[Floats]:
    """The `SPREAD` over the first axis. A mean size is of the draws in which that age has any fish."""
    found = np.array([values.std(0, ddof=1), *np.quantile(values, interval_ends(interval), 0)])
    if (partly := np.isnan(found[0]) & (np.isfinite(values).sum(0) > 1)).any():
        some = values[:, partly]
        found[:, partly] = np.nanstd(some, 0, ddof=1), *np.nanquantile(some, interval_ends(interval), 0)
    return list(found)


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
