"""What follows from a fit draw by draw, for each year or group: growth, mortality, maturity and survey indices.

This file has what they share: the `Parts` of a fit that they are computed for, and the `Estimates` that they return.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from inspect import signature
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Flags, Floats, Integers, in_threads, interval_ends, ratio, shares, stream, sum_by
from bayes_alk.data.cells import list_cells
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.data.samples import Samples
from bayes_alk.errors import FitWarning, InputError, worded
from bayes_alk.messages import for_reading, listed, paragraphs, shown_for_reading, warn_of, without_repeats
from bayes_alk.models.outputs import cell_draws, cells_of, thin
from bayes_alk.results.margins import By, factor_columns, factors_named, margins_of, without_groups
from bayes_alk.results.result import DRAWS
from bayes_alk.validators import require_interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, FigureBase

    from bayes_alk.results.fit import Fit

# Keys are made again for each draw, which is slow, so about so many are used where they are needed.
KEY_DRAWS = 800
FIGURES = ("estimate", "sd", "lower", "upper", "unit")
RESERVED = (*FIGURES, *DRAWS, "year", "age", "cohort", "quantity", "parameter", "aged", "part")
MOST_ROWS = 60


class Unsupported(InputError):
    """The data cannot give this estimate. The message says why."""


@dataclass(frozen=True, eq=False, repr=False)
class Estimates:
    """Quantities that follow from a fit, draw by draw. `Fit.growth_curve` and the like make them.

    Parameters
    ----------
    draws
        A variable for each quantity, by chain, draw and the labels. Several labels share the dim ``part``, and
        ``draws.sel(year=2020, lake="Round")`` chooses by them.
    units
        Each quantity's, or blank.
    notes, warnings
        What was chosen or assumed, and what was left out or should not be trusted.
    shown
        What the plot shows besides the estimates.
    """

    draws: xr.Dataset
    units: Mapping[str, str]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # What the plot shows besides the estimates, by part.
    shown: Mapping[str, Any] = field(default_factory=dict)

    # The name of its files and of its plot, and of the column that names the quantity.
    name: ClassVar[str]
    title: ClassVar[str]
    kind: ClassVar[str | None] = "parameter"
    # Parameters of a curve can be so skewed that their mean is of no use.
    uses_median: ClassVar[bool] = True

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The year, group or cohort of each part. It has no columns if all the fish are one part."""
        dims = [dim for dim in next(iter(self.draws.values())).dims[2:3] if dim not in ("age", "cohort")]
        return self.draws.indexes[dims[0]].to_frame(index=False) if dims else pd.DataFrame(index=[0])

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """A tidy table of the estimates.

        Parameters
        ----------
        interval
            The probability between the lower and upper bounds.

        Returns
        -------
        pandas.DataFrame
            The labels, and then ``estimate, sd, lower, upper, unit``. The estimate is the mean of the draws, or for a
            parameter of a curve their median. A fit by ``mle`` or ``map`` gives no SD or bounds.
        """
        require_interval(interval)
        tables = []
        for name, array in self.draws.items():
            first, values = array.isel(chain=0, draw=0, drop=True), array.to_numpy().reshape(-1, array[0, 0].size)
            first = first.reset_index("part") if "part" in first.dims else first
            rows = pd.DataFrame(
                {own: labels.broadcast_like(first).to_numpy().ravel() for own, labels in first.coords.items()},
                range(first.size),
            )
            table = rows.assign(**{self.kind: name} if self.kind else {}, **self._figures(values, interval))
            tables.append(table.assign(unit=self.units[str(name)]))
        table = pd.concat(tables).sort_index(kind="stable").dropna(subset="estimate").reset_index(drop=True)
        first_columns = [name for name in (*self.labels, "age", "cohort", self.kind) if name in table]
        table = table[list(dict.fromkeys([*first_columns, *table.columns.difference(FIGURES, sort=False), *FIGURES]))]
        return shown_for_reading(table, self.draws["age"].to_numpy()) if "age" in self.draws.dims else table

    def _for_reading(self, table: pd.DataFrame) -> pd.DataFrame:
        return for_reading(table, self.draws["age"].to_numpy()) if "age" in self.draws.dims else table

    def _figures(self, values: Floats, interval: float) -> dict[str, Floats]:
        found = np.full((4, values.shape[1]), np.nan)
        known = np.isfinite(values).mean(0) > 0.5
        some, quantile = values[:, known], np.quantile if np.isfinite(values[:, known]).all() else np.nanquantile
        found[0, known] = quantile(some, 0.5, 0) if self.uses_median else np.nanmean(some, 0)
        if len(values) > 1:
            found[1:, known] = np.nanstd(some, 0, ddof=1), *quantile(some, interval_ends(interval), 0)
        return dict(zip(FIGURES, found, strict=False))

    def plot(self, ax: "Axes | None" = None, *, interval: float = 0.95, figure: "FigureBase | None" = None) -> "Figure":
        """Draw the estimates.

        Parameters
        ----------
        ax
            Matplotlib axes, on which to draw only the main panel.
        interval
            The probability within the bands and bars.
        figure
            An empty Matplotlib figure or subfigure, on which to draw all the panels. By default a new one is made.

        Returns
        -------
        matplotlib.figure.Figure
        """
        # Matplotlib is slow to load, and tables do not need it.
        from bayes_alk.plots.biology import draw

        require_interval(interval)
        return draw(self, interval, ax=ax, figure=figure)

    def describe(self) -> list[str]:
        """The title, the warnings and the notes.

        Returns
        -------
        list of str
        """
        return [f"{self.title}.", *(f"Warning: {worded(one)}" for one in self.warnings), *map(worded, self.notes)]

    def table(self, interval: float = 0.95, *, html: bool = False) -> str:
        """The `summary` for reading, without its middle rows if it is long.

        Parameters
        ----------
        interval
            The probability between the lower and upper bounds.
        html
            Write it for a web page.

        Returns
        -------
        str
        """
        table = self._for_reading(self.summary(interval))
        show = table.to_html if html else table.to_string
        return str(show(index=False, float_format="{:.4g}".format, na_rep="-", max_rows=MOST_ROWS))

    def __repr__(self) -> str:
        return "\n".join([*without_repeats(self.describe()), self.table()])

    def _repr_html_(self) -> str:
        return paragraphs(*without_repeats(self.describe())) + self.table(html=True)


@dataclass
class Parts:
    """A fit's cells, which without groups are its years, added up by the labels that a user asks for.

    Each of the `cells` is in one `part`, or in none if that is -1. `rows` has each part's ``levels`` and ``year``.
    """

    fit: "Fit"
    posterior: xr.Dataset
    cells: pd.DataFrame
    part: Integers
    rows: pd.DataFrame
    factors: list[int]
    by_year: bool
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, fit: "Fit", by: By | None, *, by_year: bool | None = None, few_draws: bool = False) -> Self:
        """By default the parts are the years, and the groups too if their sum means nothing."""
        samples, has_groups = fit.samples, fit.outputs.has_groups
        posterior = thin(without_groups(fit.posterior), KEY_DRAWS) if few_draws else without_groups(fit.posterior)
        if by is None:
            factors, asks_year = [] if fit.has_whole else samples.factors.apart_from_sex, True
        else:
            names = [by] if isinstance(by, str) else list(by)
            factors = factors_named(samples.factors, names)
            asks_year = "year" in {plain(word) for name in names for word in str(name).split(",")}
        if factors and not has_groups:
            raise InputError(f"The {fit.settings.name} model pools the groups. The default model keeps them apart.")
        by_year = asks_year if by_year is None else by_year
        cells = cells_of(posterior, samples) if has_groups else list_cells([()] * len(samples.years), samples.years)
        first = cell_draws(posterior, "composition") if has_groups else posterior["age_composition"].to_numpy()
        known, part = np.isfinite(first[0, 0]).all(1), np.full(len(cells), -1)
        part[known], rows = margins_of(cells[known] if by_year else cells[known].assign(year=0), factors)
        found = cls(fit, posterior, cells, part, rows, factors, by_year)
        if not fit.converged:
            found.warnings.append("The fit has not converged, so these estimates may be wrong.")
        return found

    @property
    def samples(self) -> Samples:
        """Those of the fit."""
        return self.fit.samples

    @property
    def size(self) -> int:
        """The number of draws."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    def rng(self, purpose: int) -> np.random.Generator:
        """Random numbers that are the same whenever this fit is asked."""
        return stream(self.fit.settings.seed or 0, self.samples.aged, self.samples.measured, 100 + purpose)

    @cached_property
    def year(self) -> Integers:
        """Each cell's, as a position."""
        return self.samples.years.searchsorted(self.cells["year"])

    @cached_property
    def members(self) -> list[Samples | None]:
        """The samples of each cell's group, if it has any."""
        has_groups = self.fit.outputs.has_groups
        return [self.samples.groups.get(name) if has_groups else self.samples for name in self.cells["group"]]

    def added(self, values: Floats, axis: int = 0) -> Floats:
        """Add up an `axis` of cells into the parts."""
        used = np.flatnonzero(self.part >= 0)
        return sum_by(values if len(used) == len(self.part) else values.take(used, axis), self.part[used], axis)

    def counted(self, by_year: Callable[[Samples], Floats]) -> Floats:
        """By part, the sum of some counts that a group's samples give `by_year`."""
        known = {id(one): by_year(one) for one in {id(one): one for one in self.members if one}.values()}
        none = 0 * by_year(self.samples)[0]
        return self.added(
            np.array([known[id(one)][at] if one else none for one, at in zip(self.members, self.year, strict=True)])
        )

    @cached_property
    def aged(self) -> Floats:
        """The fish aged, by (part, age)."""
        return self.counted(lambda one: one.aged.sum(2) + one.age_only)

    @cached_property
    def sampled(self) -> Floats:
        """By (part, age), how many of the fish that were measured are put at each age."""
        measured = self.counted(lambda one: one.length_sample.sum(1) + one.age_only.sum(1))
        return shares(self.fish.mean(0)) * measured[:, None]

    def weights(self, draws: xr.Dataset) -> Floats:
        """By (draw, cell), its number of fish: its share of the year's catch, times the fish sampled in that year."""
        fish = (self.samples.length_sample.sum(1) + self.samples.age_only.sum(1))[self.year]
        if not self.fit.outputs.has_groups:
            return np.broadcast_to(fish, (draws.sizes["chain"] * draws.sizes["draw"], len(fish)))
        # A cell that had no landings still has results of its own.
        return fish * (np.nan_to_num(flat(cell_draws(draws, "proportion"))) + 1e-12)

    def of_cells(self, name: str) -> Floats:
        """The ``composition`` or ``mean_length`` that the fit keeps, by (draw, cell, age)."""
        if self.fit.outputs.has_groups:
            return flat(cell_draws(self.posterior, name))
        values = self.posterior["age_composition" if name == "composition" else name]
        return flat(
            values.broadcast_like(self.posterior["age_composition"]).transpose(*DRAWS, "year", "age").to_numpy()
        )

    @cached_property
    def _fish_of_cells(self) -> Floats:
        return self.weights(self.posterior)[..., None] * np.maximum(self.of_cells("composition"), 0)

    @cached_property
    def fish(self) -> Floats:
        """The numbers at age by (draw, part, age), on the scale of the fish that were sampled."""
        return self.added(self._fish_of_cells, 1)

    def averaged(self, values: Floats) -> Floats:
        """The mean over each part's fish of some `values` by (draw, cell, age)."""
        fish = self._fish_of_cells * np.isfinite(values)
        total = self.added(fish, 1)
        return np.where(total > 0, ratio(self.added(fish * np.nan_to_num(values), 1), total), np.nan)

    def through_keys(self, measure: Callable[[Floats, Integers], Floats]) -> Floats:
        """Call `measure` on a few draws at a time, with the numbers by (draw, part, age, length) and those draws'
        positions, and join its results."""
        outputs, shape = self.fit.outputs, (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
        numbered = self.posterior.assign(position=(DRAWS, np.arange(self.size).reshape(shape)))

        def work(few: xr.Dataset) -> tuple[Integers, Floats]:
            position = few["position"].to_numpy().ravel()
            joint = flat(outputs.by_cell(few)) * self.weights(few)[..., None, None]
            return position, measure(self.added(joint, 1), position)

        positions, found = zip(*in_threads(work, outputs.few_at_a_time(numbered)), strict=True)
        return np.concatenate(found)[np.concatenate(positions).argsort()]

    @cached_property
    def labels(self) -> pd.DataFrame:
        """The columns by which a table names each part."""
        names = [self.samples.factors.names[at] for at in self.factors]
        table = factor_columns(self.rows["levels"], names, RESERVED) if names else pd.DataFrame(index=self.rows.index)
        return table.assign(year=self.rows["year"]) if self.by_year and self.samples.has_years else table

    def series(self) -> list[Integers]:
        """The parts of each group, or of all the fish, in the order of their years."""
        return list(self.rows.groupby(pd.factorize(self.rows["levels"])[0]).indices.values())

    def supported(self, estimate: Callable[[int], Any], labels: pd.DataFrame | None = None) -> tuple[Flags, list[Any]]:
        """Which of the parts, or of some other `labels`, have an `estimate`, and those estimates. The others are named
        in a warning with their reasons, and if that is all of them it is an error."""
        labels = self.labels if labels is None else labels
        kept, found, refused = np.zeros(len(labels), dtype=bool), [], dict[str, list[str]]()
        for at in range(len(labels)):
            try:
                found.append(estimate(at))
                kept[at] = True
            except Unsupported as reason:
                refused.setdefault(reason.args[0], []).append(name_of(labels.iloc[at]))
        lines = [f"For {listed(names)}: {reason}" if names[0] else reason for reason, names in refused.items()]
        if not found:
            raise Unsupported(" ".join(lines))
        self.warnings += [f"Some estimates are left out. {line}" for line in lines]
        return kept, found

    def labelled(
        self, values: Mapping[str, Floats], labels: pd.DataFrame, inner: Mapping[str, Any] | None = None, **beside: Any
    ) -> xr.Dataset:
        """From arrays by (draw, part, ...), where `inner` has the labels of any further dim. What is `beside` them is
        by (part, ...) alone."""
        dims, shape = ("part", *(inner or ())), (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
        arrays = {name: ((*DRAWS, *dims), one.reshape(*shape, *one.shape[1:])) for name, one in values.items()}
        coords = {dim: self.posterior[dim].to_numpy() for dim in DRAWS} | dict(inner or {})
        draws = xr.Dataset(arrays, coords | {name: (dims[: np.ndim(one)], one) for name, one in beside.items()})
        if labels.shape[1] > 1:
            return draws.assign_coords(xr.Coordinates.from_pandas_multiindex(pd.MultiIndex.from_frame(labels), "part"))
        if labels.shape[1] == 1:
            return draws.rename(part=labels.columns[0]).assign_coords({labels.columns[0]: labels.iloc[:, 0].to_numpy()})
        return draws.isel(part=0)

    def remarks(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """The notes and the warnings, which are raised too."""
        warn_of(self.warnings, 4)
        return tuple(dict.fromkeys(self.notes)), tuple(self.warnings)


def supported_by(fit: "Fit", options: Mapping[str, Any]) -> tuple[list[Estimates], dict[str, str]]:
    """All the estimates that a fit has data for, and by title the reasons for any that those data do not support.

    Each method of the `fit` takes those of the `options` that it has, except those that are None.
    """
    samples, has_key, found, refused = fit.samples, fit.outputs.has_key, [], {}
    is_staged = options.get("mature") is not None or (samples.traits is not None and "maturity" in samples.traits.trait)
    wanted: list[tuple[str, Callable[..., Estimates], bool]] = [
        ("Size at age", fit.at_age, True),
        ("Growth", fit.growth_curve, has_key),
        ("Mortality", fit.mortality, True),
        ("Maturity", fit.maturity, has_key and is_staged),
        ("The strength of year classes", fit.year_classes, True),
        ("A survey index", fit.survey_index, samples.hauls is not None and samples.landings is None),
    ]
    for title, method, has_data in wanted:
        own = {name: options[name] for name in signature(method).parameters if options.get(name) is not None}
        # The ages are those of the catch curve.
        own = {name: value for name, value in own.items() if name != "ages" or method == fit.mortality}
        with warnings.catch_warnings():
            # Each keeps its own.
            warnings.simplefilter("ignore", FitWarning)
            try:
                found += [method(**own)] if has_data else []
            except Unsupported as reason:
                refused[title] = str(reason)
    return found, refused


def flat(values: Floats) -> Floats:
    """With the chains one after another."""
    return np.asarray(values, dtype=float).reshape(-1, *values.shape[2:])


def name_of(labels: pd.Series) -> str:
    """A part's name in a message or a legend."""
    return " ".join(map(str, labels))


def age_range(ages: Any, samples: Samples) -> tuple[int | None, int]:
    """A user's first and last age, of which either may be left out. The last is by default the fit's."""
    ends: Sequence[Any] = (
        (None, None) if ages is None else ages.split(":") if isinstance(ages, str) else np.ravel(ages).tolist()
    )
    try:
        first, last = (None if end in (None, "") else samples.ages.tolist().index(float(end)) for end in ends)
    except (TypeError, ValueError):
        raise InputError(
            f"Cannot use the ages {ages!r}. Give the first and the last, from {samples.ages[0]} to {samples.ages[-1]}."
        ) from None
    last = len(samples.ages) - 1 if last is None else last
    if first is not None and first >= last:
        raise InputError(f"The first of the ages {ages!r} must be below the last.")
    return first, last


def single_ages(samples: Samples) -> Flags:
    """The ages that are each one year class: not a plus group, nor a first age that gathers younger fish."""
    single = np.ones(len(samples.ages), dtype=bool)
    single[0] = samples.younger.sum() <= 0.02 * samples.aged[:, 0].sum()
    single[-1] = not samples.has_older_fish
    return single


def proportions(fish: Floats) -> Floats:
    """Shares of the last axis, or NaN where there are no fish."""
    return np.where(fish.sum(-1, keepdims=True) > 0, shares(fish), np.nan)
