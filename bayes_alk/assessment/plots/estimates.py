"""What an assessment says: the stocks' histories, selectivity and movement."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayes_alk.assessment.plots.parts import band, bubbles, grid, over_years
from bayes_alk.assessment.result import MOVEMENT, Assessment, levels
from bayes_alk.errors import InputError
from bayes_alk.plots import style
from bayes_alk.plots.diagnostics import PANELS, sampler_figure
from bayes_alk.results.outcome import DRAWS
from bayes_alk.text import require_choice

HISTORIES = {
    "spawning_biomass": ("Spawning biomass (t)", "{} stock, wherever it is"),
    "area_spawning_biomass": ("Spawning biomass (t)", "{} area, both stocks"),
    "recruitment": ("Recruits", "{} stock"),
    "apical_f": ("F at the most fished age", "{} area"),
}
TRUTH = {
    "color": "black",
    "marker": "D",
    "markersize": 3,
    "markerfacecolor": "white",
    "linestyle": "",
    "label": "Truth",
}


@style.styled
def trajectories(
    results: Assessment | Mapping[str, Assessment],
    variables: list[str] | str | None = None,
    *,
    interval: float = 0.95,
    truth: xr.Dataset | None = None,
) -> Figure:
    """Spawning biomass, recruits and F by year, of one result or of several by their labels."""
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
            over_years(ax, HISTORIES[name][1].format(area) if len(areas) > 1 else area)
        row[0].set_ylabel(HISTORIES[name][0])
    style.legend(figure, axes.flat)
    return figure


@style.styled
def numbers(result: Assessment) -> Figure:
    """The fish in each area at the start of each year, by age. A strong cohort runs up a diagonal."""
    present = result.posterior["numbers"].sum("stock").median(DRAWS)
    figure, axes = grid(len(present), 1, 1 + 0.25 * present.sizes["age"], sharex=True)
    for ax, area, fish in zip(axes[:, 0], result.data.areas, present, strict=True):
        bubbles(ax, fish, float(fish.max()), style.BLUE)
        ax.set_title(f"{style.as_label(area)}: the largest circle is {float(fish.max()):,.0f} fish")
    return figure


@style.styled
def selectivity(result: Assessment, *, interval: float = 0.95) -> Figure:
    """Each area's selectivity at age, in each block of years."""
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
    axes[0, 0].set_ylabel("Selectivity")
    return figure


@style.styled
def movement(result: Assessment, *, interval: float = 0.95, truth: xr.Dataset | None = None) -> Figure:
    """Each stock's rates by age, and the share of each area's spawning biomass that is of the other stock."""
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
        row[0].set_ylabel("Residents that leave" if name == "emigration" else "Visitors that return")
    visiting = posterior["located_spawning_biomass"] / posterior["area_spawning_biomass"]
    for at, (ax, area) in enumerate(zip(axes[-1], data.areas, strict=True)):
        ends = visiting.isel(stock=1 - at, area=at).quantile(levels(interval), DRAWS)
        parts = {name: ("year", end.to_numpy()) for name, end in zip(("lower", "estimate", "upper"), ends, strict=True)}
        band(ax, data.years, xr.Dataset(parts), style.BLUE, "")
        over_years(ax, f"{area} area")
    axes[-1, 0].set_ylabel("Visitors' share of spawners")
    style.legend(figure, axes.flat)
    return figure


def trace(result: Assessment) -> Figure:
    """Each chain's draws in order, for the cell that mixed worst in each of the slowest variables."""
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
