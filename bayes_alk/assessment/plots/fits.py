"""An assessment against each source of its data."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from scipy.special import ndtri

from bayes_alk.arrays import Floats
from bayes_alk.assessment.plots.parts import band, bubbles, grid, over_years
from bayes_alk.assessment.result import Assessment, levels
from bayes_alk.errors import InputError
from bayes_alk.plots import style
from bayes_alk.plots.estimates import Some
from bayes_alk.text import require_choice

# A residual of this many SDs fills its cell.
LARGE_RESIDUAL = 3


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
        label="Observed" + ", with its stated error" * (ends is not None),
    )
    over_years(ax, title)


def _reach(error: Floats, interval: float) -> Floats:
    return np.asarray(np.multiply.outer([-1, 1], ndtri((1 + interval) / 2) * error))


def _require(result: Assessment, array: str, what: str) -> None:
    if array not in result.data:
        raise InputError(f"This assessment has no {what}.")


@style.styled
def catch(result: Assessment, *, interval: float = 0.95) -> Figure:
    """Each area's total catch. Where some years are in numbers and others in weight, each has a panel."""
    data, expected = result.data, result.estimates("expected_catch", interval)
    kinds = [(area, unit) for area, flags in enumerate(data["catch_in_weight"]) for unit in np.unique(flags)]
    figure, axes = style.panels(len(kinds), 2, 2.3)
    for ax, (area, unit) in zip(axes, kinds, strict=True):
        rows = data["catch_in_weight"][area] == unit
        observed = data["catch"][area, rows]
        ends = observed * np.exp(_reach(data["catch_error"][area, rows], interval))
        _against(ax, data.years[rows], expected.isel(area=area, year=rows), observed, ends, data.areas[area])
        ax.set_ylabel("Catch (t)" if unit else "Catch (fish)")
    style.legend(figure, axes)
    return figure


@style.styled
def indices(result: Assessment, *, interval: float = 0.95) -> Figure:
    """Each index."""
    _require(result, "index_value", "indices")
    data, expected = result.data, result.estimates("expected_index", interval)
    figure, axes = style.panels(len(data.indices), 2 if len(data.indices) < 7 else 3, 2.2)
    for at, (ax, name) in enumerate(zip(axes, data.indices, strict=True)):
        rows = data.index_of_rows == at
        observed, reach = data["index_value"][rows], _reach(data["index_error"][rows], interval)
        ends = observed + reach if data["index_is_normal"][rows][0] else observed * np.exp(reach)
        _against(ax, data["index_year"][rows], expected.isel(observation=rows), observed, ends, name)
    figure.supylabel("Index")
    style.legend(figure, axes)
    return figure


@style.styled
def tags(result: Assessment, *, interval: float = 0.95) -> Figure:
    """Recaptures by year, for each area of release and of recapture."""
    _require(result, "released", "tags")
    data, expected = result.data, result.estimates("expected_recaptures", interval)
    figure, axes = grid(len(data.areas), len(data.areas), sharex=True)
    for (origin, area), ax in np.ndenumerate(axes):
        observed = data["recaptured"][data["release_area"] == origin, area].sum(0)
        title = f"From {data.areas[origin]}, caught in {data.areas[area]}"
        _against(ax, data.years, expected.isel(release_area=origin, area=area), observed, None, title)
    figure.supylabel("Tags recaptured")
    style.legend(figure, axes.flat)
    return figure


@style.styled
def plus_weight(result: Assessment, *, interval: float = 0.95) -> Figure:
    """The plus group's weight, from the growth curve at its mean age."""
    _require(result, "plus_weight", "growth curve")
    data, expected = result.data, result.estimates("expected_plus_weight", interval)
    figure, axes = grid(1, len(data.areas))
    for area, ax in enumerate(axes[0]):
        observed = data["plus_weight"][area]
        ends = observed * np.exp(_reach(data["plus_weight_error"][area], interval))
        _against(ax, data.years, expected.isel(area=area), observed, ends, data.areas[area])
    axes[0, 0].set_ylabel("Weight of the plus group (kg)")
    style.legend(figure, axes.flat)
    return figure


@style.styled
def composition(result: Assessment, area: str | None = None, years: Some = None, *, interval: float = 0.95) -> Figure:
    """A panel a year: the proportions at age in an area's catch. By default the first area."""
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
    style.legend(figure, axes)
    return figure


@style.styled
def composition_residuals(result: Assessment) -> Figure:
    """Standardised residuals by year and age. Patches of one colour along an age call for another block."""
    residuals = result.residuals()["composition"]
    figure, axes = grid(len(residuals), 1, 1 + 0.25 * residuals.sizes["age"], sharex=True)
    for ax, area, values in zip(axes[:, 0], result.data.areas, residuals, strict=True):
        bubbles(ax, values, LARGE_RESIDUAL, np.where(values.to_numpy().ravel() > 0, style.BLUE, style.RED))
        ax.set_title(f"{style.as_label(area)}: the largest is {float(abs(values).fillna(0).max()):.1f} SD")
    signs = (("More than the model", style.BLUE), ("Fewer", style.RED))
    style.legend(figure, [], [Line2D([], [], marker="o", ls="", color=colour, label=label) for label, colour in signs])
    return figure
