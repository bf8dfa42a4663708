"""What was sampled."""

import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter

from bayes_alk.arrays import shares
from bayes_alk.data.samples import Samples
from bayes_alk.plots import style
from bayes_alk.stats.selection import Selection, find_selection

MOST_GROUPS = 4


@style.styled
def coverage(samples: Samples) -> Figure:
    """The fish measured and aged each year, and the length bins that have measured fish but no aged fish.

    Parameters
    ----------
    samples
        The fish, from `read_samples`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if len(samples.years) == 1:
        return _one_year(samples)
    figure = style.canvas(style.WIDTH, 6.5)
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
    figure = style.canvas(7, 5)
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


def changes_of_selection(samples: Samples) -> dict[str, Selection]:
    """The changes that were found, in all the fish together and in each group, by a title."""
    parts = {"": samples} | {f"Group{style.as_label(name)}": one for name, one in samples.groups.items()}
    return {title: found for title, one in parts.items() if (found := find_selection(one)).changed}


@style.styled
def selection(samples: Samples) -> Figure:
    """Each year's length frequency, and the lengths that a size limit or a change of gear seems to have taken away.

    Parameters
    ----------
    samples
        From `read_samples`, or ``fit.samples``. Up to four of any groups that show a change get a row of their own.

    Returns
    -------
    matplotlib.figure.Figure
    """
    found = dict(list((changes_of_selection(samples) or {"": find_selection(samples)}).items())[: 1 + MOST_GROUPS])
    figure = style.canvas(style.WIDTH, 0.8 + 3.2 * len(found))
    for axes, (title, one) in zip(figure.subplots(len(found), 2, squeeze=False), found.items(), strict=True):
        _periods(axes[0], axes[1], one)
        axes[0].set_title(title, loc="left")
    return figure


def _periods(lengths: Axes, kept: Axes, found: Selection) -> None:
    samples = found.samples
    for period, retention in enumerate(found.retention):
        is_usual = (retention == 1).all()
        colour = style.GREY if is_usual else style.COLOURS[period % len(style.COLOURS)]
        for year in shares(samples.measured[(found.period == period) & samples.measured.any(1)]):
            lengths.plot(samples.midpoints, 100 * year, color=colour, lw=0.7 if is_usual else 1.1, alpha=0.7)
        label = textwrap.fill(found.years_of(period).capitalize(), 36)
        kept.stairs(100 * retention, samples.edges, baseline=None, color=colour, lw=1.5, label=label)
    lengths.set(xlabel=style.length_label(samples), ylabel="Fish measured in a year (%)", ylim=(0, None))
    kept.set(xlabel=style.length_label(samples), ylabel="Fish kept, against the other years (%)", ylim=(-2, 104))
    kept.legend(loc="upper left", bbox_to_anchor=(1, 1))
