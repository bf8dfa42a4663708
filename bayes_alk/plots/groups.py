"""The groups of a fit, side by side."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayes_alk.arrays import shares
from bayes_alk.errors import InputError
from bayes_alk.fitting.fit import Fit
from bayes_alk.plots import style
from bayes_alk.plots.estimates import Some
from bayes_alk.results.estimates import NO_GROUPS, require_interval
from bayes_alk.results.outcome import DRAWS


@style.styled
def groups(fit: Fit, years: Some = None, *, interval: float = 0.95) -> Figure:
    """Each group's composition and mean length at age, with intervals, over its `years` by their fish."""
    require_interval(interval)
    if not fit.outputs.has_groups:
        raise InputError(NO_GROUPS)
    samples, tails = fit.samples, [(1 - interval) / 2, (1 + interval) / 2]
    chosen = np.isin(np.arange(len(samples.years)), style.chosen("year", years, samples.years))
    figure = style.Plot(figsize=(style.WIDTH, 4.2 + 0.04 * len(samples.groups)))
    axes = figure.subplots(1, 2)
    shares_of_year = fit.posterior["group_proportion"].mean(DRAWS)
    for at, name in enumerate(shares_of_year["group"].to_numpy()):
        fish = shares_of_year.sel(group=name).to_numpy() * samples.length_sample.sum(1)
        used = chosen & (fish > 0)
        if not used.any():
            continue
        own = fit.posterior.sel(group=name).isel(year=used)
        weights = xr.DataArray(shares(fish[used]), dims="year")
        x = samples.ages + 0.6 * ((at + 0.5) / len(samples.groups) - 0.5)
        colour, marker = style.COLOURS[at % len(style.COLOURS)], style.MARKERS[(at + at // 7) % len(style.MARKERS)]
        for ax, variable in zip(axes, ("group_composition", "group_mean_length"), strict=True):
            draws = (own[variable] * weights).sum("year")
            ax.vlines(x, *draws.quantile(tails, DRAWS).to_numpy(), color=colour, lw=1)
            ax.plot(x, draws.mean(DRAWS), color=colour, marker=marker, ms=4, lw=0.5, label=style.as_label(name))
    axes[0].set(xlabel="Age", ylabel=f"Proportion of the group, with {interval:.0%} interval", ylim=(0, None))
    axes[1].set(xlabel="Age", ylabel=f"Mean {style.length_label(samples).lower()}")
    for ax in axes:
        style.age_axis(ax.xaxis, samples.ages)
    style.legend(figure, axes)
    return figure
