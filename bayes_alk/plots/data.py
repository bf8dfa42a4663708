"""What was sampled."""

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter

from bayes_alk.data.samples.samples import Samples
from bayes_alk.plots import style


@style.styled
def coverage(samples: Samples) -> Figure:
    """The fish measured and aged each year, and the length bins that have measured fish but no aged fish."""
    if len(samples.years) == 1:
        return _one_year(samples)
    figure = style.Plot(figsize=(style.WIDTH, 6.5))
    totals, bins = figure.subplots(2, sharex=True, height_ratios=(1, 2))
    aged = samples.aged.sum(1)
    for label, counts, marks in (("Measured", samples.measured, "ko"), ("Aged", aged, "C0s")):
        sums = counts.sum(1)
        totals.plot(samples.years[sums > 0], sums[sums > 0], marks, ms=4, label=label)
    style.mark_gaps(totals, samples)
    totals.set(yscale="log", ylabel="Fish")
    totals.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    totals.tick_params(axis="y", which="minor", labelleft=False)
    totals.set_ylim(10 ** np.floor(np.log10(totals.get_ylim()[0])), 10 ** np.ceil(np.log10(totals.get_ylim()[1])))

    years, aged = style.by_calendar(aged, samples.years)
    unaged = (style.by_calendar(samples.measured, samples.years)[1] > 0) & (aged == 0)
    bins.pcolormesh(years, samples.edges, np.where(unaged, 1, np.nan).T, cmap=ListedColormap(["#dddddd"]))
    scale = LogNorm(1, max(np.nanmax(aged), 10))
    mesh = bins.pcolormesh(years, samples.edges, np.where(aged > 0, aged, np.nan).T, norm=scale, cmap="viridis_r")
    figure.colorbar(mesh, ax=bins, label="Fish aged in the bin", format="{x:g}")
    bins.set_ylabel(style.length_label(samples))
    style.year_axis(bins.xaxis, samples)
    style.legend(figure, [totals], [Patch(color="#dddddd", label="Bin measured, and none aged")])
    return figure


def _one_year(samples: Samples) -> Figure:
    figure = style.Plot(figsize=(7, 5))
    axes = figure.subplots(2, sharex=True)
    measured, aged, widths = samples.measured[0], samples.aged[0].sum(0), np.diff(samples.edges)
    for has_ages, colour, label in ((True, style.BLUE, "With aged fish"), (False, "#bbbbbb", "None aged")):
        bins = (measured > 0) & ((aged > 0) == has_ages)
        if bins.any():
            axes[0].bar(samples.midpoints[bins], measured[bins], 0.9 * widths[bins], color=colour, label=label)
    axes[1].bar(samples.midpoints, aged, 0.9 * widths)
    axes[0].set_ylabel("Fish measured")
    axes[1].set(xlabel=style.length_label(samples), ylabel="Fish aged")
    style.legend(figure, axes)
    return figure
