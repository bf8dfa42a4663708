"""An assessment's figures. Each function returns a Matplotlib figure, which Jupyter shows and ``savefig`` writes."""

from collections.abc import Iterable, Mapping
from typing import Any, cast

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter
from scipy.special import ndtri

from bayes_alk.arrays import Floats
from bayes_alk.assessment.result import MOVEMENT, Assessment, levels
from bayes_alk.errors import InputError
from bayes_alk.plots import style
from bayes_alk.plots.checks import PANELS, sampler_figure
from bayes_alk.plots.estimates import Some
from bayes_alk.results.result import DRAWS
from bayes_alk.validators import require_choice

HISTORIES = {
    "spawning_biomass": ("Spawning biomass (t)", "{} stock, wherever it is"),
    "area_spawning_biomass": ("Spawning biomass (t)", "{} area, both stocks"),
    "recruitment": ("Recruits (fish)", "{} stock"),
    "apical_f": ("Apical F (per year)", "{} area"),
}
TRUTH = {
    "color": "black",
    "marker": "D",
    "markersize": 3,
    "markerfacecolor": "white",
    "linestyle": "",
    "label": "Truth",
}

# A residual of this many SDs fills its cell.
LARGE_RESIDUAL = 3

__all__ = [
    "catch",
    "composition",
    "composition_residuals",
    "indices",
    "movement",
    "numbers",
    "plus_weight",
    "selectivity",
    "tags",
    "trace",
    "trajectories",
]


def grid(rows: int, columns: int, height: float = 2.3, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = style.canvas(style.WIDTH, 0.7 + rows * max(height, 3.2 / rows))
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def band(ax: Axes, along: Any, estimates: xr.Dataset, colour: str, label: str, line: str = "-") -> None:
    ax.fill_between(along, estimates["lower"], estimates["upper"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(along, estimates["estimate"], line, color=colour, label=label)


def _legend(figure: Figure, axes: Iterable[Axes], interval: float) -> None:
    style.legend(figure, axes, [Patch(color=style.GREY, alpha=0.25, label=f"Bands: {interval:.0%} intervals")])


def _is_lowest(ax: Axes) -> bool:
    place = ax.get_subplotspec()
    return place is None or place.is_last_row()


def _over_years(ax: Axes, title: str) -> None:
    """Finish a panel of amounts by year. `title` may hold users' text."""
    ax.set_title(style.as_label(title), pad=3)
    ax.set_ylim(bottom=min(0, ax.dataLim.y0 * 1.05))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 100 else f"{value:.3g}"))
    ax.set_xlabel("Year" if _is_lowest(ax) else "")
    style.whole_ticks(ax.xaxis, 7)


def bubbles(ax: Axes, values: xr.DataArray, largest: float, colours: Any) -> None:
    """`values` by (year, age) as areas. One of size `largest` fills its cell."""
    years, ages = values["year"].to_numpy(), values["age"].to_numpy()
    across = min(0.85 * 72 * style.width_of(cast(Figure, ax.figure)) / len(years), 18)
    sizes = np.nan_to_num(np.abs(values.to_numpy()).ravel()) / largest * across**2
    ax.scatter(years.repeat(len(ages)), np.tile(ages, len(years)), sizes, colours, alpha=0.75, linewidths=0)
    ax.set_xlabel("Year" if _is_lowest(ax) else "")
    ax.set(ylabel="Age", ylim=(ages[0] - 0.7, ages[-1] + 0.7), xlim=(years[0] - 0.7, years[-1] + 0.7))
    style.age_axis(ax.yaxis, ages)
    style.whole_ticks(ax.xaxis)


@style.styled
def trajectories(
    results: Assessment | Mapping[str, Assessment],
    variables: list[str] | str | None = None,
    *,
    interval: float = 0.95,
    truth: xr.Dataset | None = None,
) -> Figure:
    """Draw spawning biomass, recruits and F by year.

    Parameters
    ----------
    results
        One assessment, or several by their labels.
    variables
        Any of ``"spawning_biomass"``, ``"area_spawning_biomass"``, ``"recruitment"`` and ``"apical_f"``.
    interval
        The level of the intervals, such as 0.9 for 90%.
    truth
        For simulated data, the true values.

    Returns
    -------
    matplotlib.figure.Figure
    """
    labelled = results if isinstance(results, Mapping) else {f"Estimate, {interval:.0%} interval": results}
    areas = list(dict.fromkeys(area for result in labelled.values() for area in result.data.areas))
    usual = [name for name in HISTORIES if len(areas) > 1 or name != "area_spawning_biomass"]
    names = [variables] if isinstance(variables, str) else variables or usual
    figure, axes = grid(len(names), len(areas), sharex=True)
    for row, name in zip(axes, names, strict=True):
        require_choice("trajectory", name, HISTORIES)
        for at, (label, result) in enumerate(labelled.items()):
            estimates, colour = result.estimates(name, interval), style.COLOURS[at % len(style.COLOURS)]
            dim, line = str(estimates["estimate"].dims[0]), ("-", "--", "-.", ":")[at % 4]
            for area in result.data.areas:
                ax = row[areas.index(area)]
                band(ax, result.data.years, estimates.sel({dim: area}), colour, style.as_label(str(label)), line)
        for ax, area in zip(row, areas, strict=True):
            if truth is not None and name in truth:
                ax.plot(truth["year"], truth[name].sel({dim: area}), **TRUTH)
            _over_years(ax, HISTORIES[name][1].format(area) if len(areas) > 1 else area)
        row[0].set_ylabel(HISTORIES[name][0])
    _legend(figure, axes.flat, interval)
    return figure


@style.styled
def numbers(result: Assessment) -> Figure:
    """The fish in each area at the start of each year, by age. A strong cohort runs up a diagonal.

    Parameters
    ----------
    result
        From `assess`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    present = result.posterior["numbers"].sum("stock").median(DRAWS)
    figure, axes = grid(len(present), 1, 1 + 0.25 * present.sizes["age"], sharex=True)
    for ax, area, fish in zip(axes[:, 0], result.data.areas, present, strict=True):
        bubbles(ax, fish, float(fish.max()), style.BLUE)
        ax.set_title(f"{style.as_label(area)}: the largest circle is {float(fish.max()):,.0f} fish")
    return figure


@style.styled
def selectivity(result: Assessment, *, interval: float = 0.95) -> Figure:
    """Each area's selectivity at age, in each block of years.

    Parameters
    ----------
    result
        From `assess`.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    estimates, data = result.estimates("selectivity", interval), result.data
    figure, axes = grid(1, len(data.areas), sharey=True)
    for ax, area in zip(axes[0], data.areas, strict=True):
        own = estimates.sel(area=area)
        changes = np.append(True, own["estimate"].diff("block").any("age"))
        firsts = own["block"].to_numpy()[changes]
        for at, (first, end) in enumerate(zip(firsts, [*firsts[1:], data.years[-1] + 1], strict=True)):
            colour, line = style.COLOURS[at % len(style.COLOURS)], "-" + style.MARKERS[at % len(style.MARKERS)]
            band(ax, data.ages, own.sel(block=first), colour, f"{first}-{end - 1}", line)
        ax.set(title=style.as_label(area), xlabel="Age", ylim=(0, 1.05))
        style.age_axis(ax.xaxis, data.ages)
        ax.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=7 // len(data.areas))
    axes[0, 0].set_ylabel(f"Selectivity, with {interval:.0%} interval")
    return figure


@style.styled
def movement(result: Assessment, *, interval: float = 0.95, truth: xr.Dataset | None = None) -> Figure:
    """Each stock's rates by age, and the share of each area's spawning biomass that is of the other stock.

    Parameters
    ----------
    result
        From `assess`.
    interval
        The level of the intervals, such as 0.9 for 90%.
    truth
        For simulated data, the true values.

    Returns
    -------
    matplotlib.figure.Figure
    """
    data, posterior = result.data, result.posterior
    if "emigration" not in posterior:
        raise InputError("No fish move in this assessment.")
    rates = [name for name in MOVEMENT if name in posterior]
    figure, axes = grid(len(rates) + 1, 2)
    for row, name in zip(axes, rates, strict=False):
        for ax, stock in zip(row, data.areas, strict=True):
            own = result.estimates(name, interval).sel(stock=stock)
            band(ax, data.ages, own, style.BLUE, f"Estimate, {interval:.0%} interval")
            if truth is not None:
                ax.plot(truth["age"], truth[name].sel(stock=stock), **TRUTH)
            ax.set(title=style.as_label(f"{stock} stock"), xlabel="Age", ylim=(0, 1 if name == "return_rate" else None))
            style.age_axis(ax.xaxis, data.ages)
        row[0].set_ylabel(
            "Share of residents\nthat leave in a year"
            if name == "emigration"
            else "Share of visitors\nthat return in a year"
        )
    visiting = posterior["located_spawning_biomass"] / posterior["area_spawning_biomass"]
    for at, (ax, area) in enumerate(zip(axes[-1], data.areas, strict=True)):
        ends = visiting.isel(stock=1 - at, area=at).quantile(levels(interval), DRAWS)
        parts = {name: ("year", end.to_numpy()) for name, end in zip(("lower", "estimate", "upper"), ends, strict=True)}
        band(ax, data.years, xr.Dataset(parts), style.BLUE, "")
        _over_years(ax, f"{area} area")
    axes[-1, 0].set_ylabel("Visitors' share of spawners")
    style.legend(figure, axes.flat)
    return figure


@style.styled
def trace(result: Assessment) -> Figure:
    """Each chain's draws in order, for the cell that mixed worst in each of the slowest variables.

    Parameters
    ----------
    result
        From `assess`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if result.is_point_estimate:
        raise InputError("Only an assessment by NUTS has a trace plot.")
    checks = result.tree["convergence"].to_dataset().to_dataframe().sort_values("ess_bulk")
    cells = {}
    for name, position in checks.drop_duplicates("variable")[["variable", "position"]].to_numpy()[:PANELS]:
        draws = result.posterior[name]
        cell = draws.isel(dict(zip(draws.dims[2:], np.unravel_index(position, draws.shape[2:]), strict=True)))
        place = ", ".join(str(cell[dim].item()) for dim in draws.dims[2:])
        cells[f"{name}\n{style.as_label(place)}".replace("/", " ")] = cell.reset_coords(drop=True)
    return sampler_figure("trace", xr.Dataset(cells), result)


def _against(ax: Axes, years: Any, expected: xr.Dataset, observed: Floats, ends: Floats | None, title: str) -> None:
    band(ax, years, expected, style.BLUE, "Model")
    if ends is not None:
        ax.vlines(years, *ends, color=style.GREY, linewidth=0.7)
    ax.plot(
        years,
        observed,
        "o",
        color="black",
        markersize=3,
        label="Observed" + (", with its stated error" if ends is not None else ""),
    )
    _over_years(ax, title)


def _reach(error: Floats, interval: float) -> Floats:
    return np.asarray(np.multiply.outer([-1, 1], ndtri((1 + interval) / 2) * error))


def _require(result: Assessment, array: str, what: str) -> None:
    if array not in result.data:
        raise InputError(f"This assessment has no {what}.")


@style.styled
def catch(result: Assessment, *, interval: float = 0.95) -> Figure:
    """Each area's total catch. Where some years are in numbers and others in weight, each has a panel.

    Parameters
    ----------
    result
        From `assess`.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    data, expected = result.data, result.estimates("expected_catch", interval)
    kinds = [(area, unit) for area, flags in enumerate(data["catch_in_weight"]) for unit in np.unique(flags)]
    figure, axes = style.panels(len(kinds), 2, 2.3)
    for ax, (area, unit) in zip(axes, kinds, strict=True):
        rows = data["catch_in_weight"][area] == unit
        observed = data["catch"][area, rows]
        ends = observed * np.exp(_reach(data["catch_error"][area, rows], interval))
        _against(ax, data.years[rows], expected.isel(area=area, year=rows), observed, ends, data.areas[area])
        ax.set_ylabel("Catch (t)" if unit else "Catch (fish)")
    _legend(figure, axes, interval)
    return figure


@style.styled
def indices(result: Assessment, *, interval: float = 0.95) -> Figure:
    """Draw each index against the model's.

    Parameters
    ----------
    result
        From `assess`.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(result, "index_value", "indices")
    data, expected = result.data, result.estimates("expected_index", interval)
    figure, axes = style.panels(len(data.indices), 2 if len(data.indices) < 7 else 3, 2.2)
    for at, (ax, name) in enumerate(zip(axes, data.indices, strict=True)):
        rows = data.index_of_rows == at
        observed, reach = data["index_value"][rows], _reach(data["index_error"][rows], interval)
        ends = observed + reach if data["index_is_normal"][rows][0] else observed * np.exp(reach)
        _against(ax, data["index_year"][rows], expected.isel(observation=rows), observed, ends, name)
    figure.supylabel("Index")
    _legend(figure, axes, interval)
    return figure


@style.styled
def tags(result: Assessment, *, interval: float = 0.95) -> Figure:
    """Recaptures by year, for each area of release and of recapture.

    Parameters
    ----------
    result
        From `assess`.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(result, "released", "tags")
    data, expected = result.data, result.estimates("expected_recaptures", interval)
    figure, axes = grid(len(data.areas), len(data.areas), sharex=True)
    for (origin, area), ax in np.ndenumerate(axes):
        observed = data["recaptured"][data["release_area"] == origin, area].sum(0)
        title = f"From {data.areas[origin]}, caught in {data.areas[area]}"
        _against(ax, data.years, expected.isel(release_area=origin, area=area), observed, None, title)
    figure.supylabel("Tags recaptured")
    _legend(figure, axes.flat, interval)
    return figure


@style.styled
def plus_weight(result: Assessment, *, interval: float = 0.95) -> Figure:
    """The plus group's weight, from the growth curve at its mean age.

    Parameters
    ----------
    result
        From `assess`.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    _require(result, "plus_weight", "growth curve")
    data, expected = result.data, result.estimates("expected_plus_weight", interval)
    figure, axes = grid(1, len(data.areas))
    for area, ax in enumerate(axes[0]):
        observed = data["plus_weight"][area]
        ends = observed * np.exp(_reach(data["plus_weight_error"][area], interval))
        _against(ax, data.years, expected.isel(area=area), observed, ends, data.areas[area])
    axes[0, 0].set_ylabel("Weight of the plus group (kg)")
    _legend(figure, axes.flat, interval)
    return figure


@style.styled
def composition(result: Assessment, area: str | None = None, years: Some = None, *, interval: float = 0.95) -> Figure:
    """Draw the observed and fitted proportions at age in an area's catch, in a panel for each year.

    Parameters
    ----------
    result
        From `assess`.
    area
        Its name. By default the first.
    years
        Only these years. By default all.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    data = result.data
    area = data.areas[0] if area is None else area
    require_choice("area", area, data.areas)
    observed, caught = data["composition"][data.areas.index(area)], result.posterior["catch_at_age"].sel(area=area)
    lower, middle, upper = np.quantile(caught / caught.sum("age"), levels(interval), (0, 1))
    rows = style.chosen("year", years, data.years)
    figure, axes = style.panels(len(rows), 6 if len(rows) > 30 else 5, 1.2, sharex=True, sharey=True)
    for ax, row in zip(axes, rows, strict=True):
        ax.bar(data.ages, observed[row], color="#CCCCCC", label="Observed")
        ax.fill_between(data.ages, lower[row], upper[row], color=style.BLUE, alpha=0.3, linewidth=0)
        ax.plot(data.ages, middle[row], color=style.BLUE, label="Model")
        ax.set_title(str(data.years[row]), pad=2)
    style.age_axis(axes[0].xaxis, data.ages, 7)
    figure.supxlabel("Age")
    figure.supylabel(f"Proportion of the catch in{style.as_label(area)}")
    _legend(figure, axes, interval)
    return figure


@style.styled
def composition_residuals(result: Assessment) -> Figure:
    """Standardised residuals by year and age. Patches of one colour along an age call for another block.

    Parameters
    ----------
    result
        From `assess`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    residuals = result.residuals()["composition"]
    figure, axes = grid(len(residuals), 1, 1 + 0.25 * residuals.sizes["age"], sharex=True)
    for ax, area, values in zip(axes[:, 0], result.data.areas, residuals, strict=True):
        bubbles(ax, values, LARGE_RESIDUAL, np.where(values.to_numpy().ravel() > 0, style.BLUE, style.RED))
        ax.set_title(f"{style.as_label(area)}: the largest is {float(abs(values).fillna(0).max()):.1f} SD")
    signs = (("More than the model", style.BLUE), ("Fewer", style.RED))
    style.legend(figure, [], [Line2D([], [], marker="o", ls="", color=colour, label=label) for label, colour in signs])
    return figure
