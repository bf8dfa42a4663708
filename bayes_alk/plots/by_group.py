"""What a fit says of its groups, however many they are, and how well each was sampled."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_alk.arrays import Floats, interval_ends, ratio, shares, sum_by
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.models.outputs import cell_draws, positions_among, thin
from bayes_alk.plots import style
from bayes_alk.results.fit import Fit
from bayes_alk.results.margins import By, chosen_cells, factors_named, margins_of
from bayes_alk.validators import require_interval

# More groups than there are colours are shown as the rows of a map, and so many rows have room for their names.
MOST_LINES, MOST_NAMED = len(style.COLOURS), 130
ROW_HEIGHT = 0.125
# An age with less of a group's fish than this has no mean length worth showing.
RARE = 0.01


def of_group(fit: Fit, group: str, interval: float) -> tuple[Floats, Samples]:
    """The mean and the interval's ends of a `group`'s composition by (year, age), and samples with only its ages."""
    samples, chosen = fit.samples, chosen_cells(fit.cells, fit.samples.factors, group)
    share, composition = (cell_draws(fit.posterior, name)[:, :, chosen] for name in ("proportion", "composition"))
    year = samples.years.searchsorted(fit.cells["year"][chosen])
    draws = sum_by((share[..., None] + 1e-30) * composition, year, 2, len(samples.years)).reshape(
        -1, *samples.age_only.shape
    )
    draws = np.where(draws.any(2, keepdims=True), shares(draws), np.nan)
    ends = np.quantile(draws, interval_ends(interval), axis=0) * (np.nan if fit.is_point_estimate else 1)
    own = [samples.groups[name].aged for name in fit.cells["group"][chosen].unique() if name in samples.groups]
    counts = samples.counts.assign(aged=samples.counts["aged"].copy(data=sum(own, 0 * samples.aged)))
    return np.array([draws.mean(0), *ends]), replace(samples, counts=counts)


@style.styled
def groups(
    fit: Fit, years: Iterable[int] | int | None = None, *, interval: float = 0.95, by: By | None = None
) -> Figure:
    """Each group's composition and mean length at age, over its years.

    Parameters
    ----------
    fit
        A fit by groups.
    years
        Only these. A group's years count by its catch, or without one, by its fish measured.
    interval
        That of the bars. Over seven groups are drawn as the rows of a map, in order of mean age, which has the bars.
    by
        Group columns, to show their levels in place of the groups.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_interval(interval)
    samples, cells, factors = fit.samples, fit.cells, fit.samples.factors
    year = samples.years.searchsorted(cells["year"])
    fish = cells["share"].to_numpy() * (samples.length_sample.sum(1) + 1e-9)[year]
    used = np.isin(year, style.chosen("year", years, samples.years)) & (fish > 0)
    if not used.any():
        raise InputError("No group has fish in those years.")
    own = range(len(factors.names)) if by is None else factors_named(factors, by)
    margin, rows = margins_of(cells[used].assign(year=0), own)
    draws = thin(fit.posterior, 1000)
    composition, length = (np.concatenate(cell_draws(draws, name))[:, used] for name in ("composition", "mean_length"))
    caught = fish[used, None] * composition
    by_age = sum_by(caught, margin, 1)
    length = np.where(by_age > 0, ratio(sum_by(caught * np.nan_to_num(length), margin, 1), by_age), np.nan)
    sampled = np.append(samples.cells["aged"], 0)[positions_among(cells[used], samples.cells, samples)]
    names, has_ages = [style.as_label("/".join(one)) for one in rows["levels"]], np.bincount(margin, sampled) > 0
    draw = _as_lines if len(names) <= MOST_LINES else _as_rows
    return draw(samples, names, has_ages, shares(by_age), length, interval)


def _as_lines(
    samples: Samples, names: list[str], has_ages: Any, composition: Floats, length: Floats, interval: float
) -> Figure:
    figure = style.canvas(style.WIDTH, 4.4)
    axes = figure.subplots(1, 2)
    for at, name in enumerate(names):
        x, colour = samples.ages + 0.6 * ((at + 0.5) / len(names) - 0.5), style.COLOURS[at]
        look: dict[str, Any] = {
            "marker": style.MARKERS[at],
            "mfc": colour if has_ages[at] else "white",
            "ms": 4,
            "lw": 0.5,
        }
        for ax, draws in zip(axes, (composition[:, at], length[:, at]), strict=True):
            ax.vlines(x, *np.quantile(draws, interval_ends(interval), axis=0), color=colour, lw=1)
            ax.plot(x, draws.mean(0), color=colour, label=name + ("" if has_ages[at] else " (none aged)"), **look)
    axes[0].set(xlabel="Age", ylabel=f"Proportion of the group, with {interval:.0%} interval", ylim=(0, None))
    axes[1].set(xlabel="Age", ylabel=f"Mean {style.length_label(samples).lower()}")
    for ax in axes:
        style.age_axis(ax.xaxis, samples.ages)
    style.legend(figure, axes)
    return figure


def _as_rows(
    samples: Samples, names: list[str], has_ages: Any, composition: Floats, length: Floats, interval: float
) -> Figure:
    mean_age = composition @ samples.ages
    order, rows = np.argsort(mean_age.mean(0)), np.arange(len(names))
    figure, axes = _rows(3, [names[at] for at in order], width_ratios=(3, 3, 2))
    shown, ages = composition.mean(0)[order], np.append(samples.ages, samples.ages[-1] + 1) - 0.5
    lengths = np.where(shown > RARE, length.mean(0)[order], np.nan)
    usual = ratio(np.nansum(lengths, 0), np.isfinite(lengths).sum(0))
    departure, edges = 100 * (lengths / np.where(usual > 0, usual, np.nan) - 1), np.arange(len(names) + 1) - 0.5
    widest = max(float(np.nanquantile(np.abs(departure), 0.98)), 1)
    maps: tuple[tuple[Floats, dict[str, Any], str], ...] = (
        (shown, {"cmap": "Blues", "vmin": 0}, "Proportion of the group"),
        (departure, {"cmap": "PuOr_r", "vmin": -widest, "vmax": widest}, "Mean length, against the groups' mean (%)"),
    )
    for ax, (values, look, label) in zip(axes, maps, strict=False):
        mesh = ax.pcolormesh(ages, edges, values, **look)
        figure.colorbar(
            mesh, ax=ax, label=label, location="top", aspect=25, fraction=0.3 / style.height_of(figure), pad=0.01
        )
        style.age_axis(ax.xaxis, samples.ages, 10)
        ax.set_xlabel("Age")
    axes[1].set_facecolor("#eeeeee")
    axes[2].hlines(rows, *np.quantile(mean_age[:, order], interval_ends(interval), axis=0), color=style.GREY, lw=0.8)
    for is_aged, colour, label in ((True, style.BLUE, "With aged fish"), (False, style.RED, "No fish aged")):
        if (own := has_ages[order] == is_aged).any():
            axes[2].plot(
                mean_age.mean(0)[order][own],
                rows[own],
                "o",
                color=colour,
                mfc=colour if is_aged else "white",
                ms=3.5,
                label=label,
            )
    axes[2].set_xlabel(f"Mean age, with {interval:.0%} interval")
    style.legend(figure, axes)
    return figure


def _rows(panels: int, names: list[str], **layout: Any) -> tuple[Figure, list[Axes]]:
    """Panels side by side, with a row for each of the `names` from the top."""
    figure = style.canvas(style.WIDTH, 2 + max(ROW_HEIGHT * min(len(names), MOST_NAMED), min(0.25 * len(names), 4)))
    axes = list(figure.subplots(1, panels, sharey=True, squeeze=False, **layout)[0])
    every = -(-len(names) // MOST_NAMED)
    axes[0].set_yticks(range(0, len(names), every), names[::every], size=7 if len(names) > 30 else 9)
    axes[0].set_ylim(len(names) - 0.5, -0.5)
    return figure, axes


@style.styled
def sampling(fit: Fit) -> Figure:
    """Which groups were aged, only measured, or not sampled, in each year.

    Parameters
    ----------
    fit
        A fit by groups. If it has landings, a cell's area shows its share of the year's fish.

    Returns
    -------
    matplotlib.figure.Figure
    """
    samples, cells = fit.samples, fit.cells
    place = positions_among(cells, samples.cells, samples)
    aged, used = np.append(samples.cells["aged"], 0)[place], (place >= 0) | (cells["share"] > 0)
    margin, rows = margins_of(cells.assign(year=0), range(len(samples.factors.names)))
    x, columns = cells["year"].to_numpy(), None
    if len(samples.years) == 1 and len(samples.factors.names) > 1:
        # In a single year, the last factor takes the place of the years.
        (x, columns), last = margins_of(cells, [-1]), len(samples.factors.names) - 1
        margin, rows = margins_of(cells, range(last))
    figure, (ax,) = _rows(1, [style.as_label("/".join(one)) for one in rows["levels"]])
    largest = 30 if len(rows) > 30 else 250
    area = 6 + largest * (
        cells["share"] / cells["share"].max() if samples.has_group_catch else 0.7 + 0 * cells["share"]
    )
    kinds = []
    for own, face, edge, label in (
        (aged > 0, style.BLUE, style.BLUE, "Aged"),
        ((aged == 0) & (place >= 0), "#F0B48A", style.RED, "Measured only"),
        (used & (place < 0), "white", style.GREY, "Caught, and not sampled"),
    ):
        if own.any():
            ax.scatter(x[own], margin[own], area[own], facecolors=face, edgecolors=edge, lw=0.8, zorder=2)
            kinds.append(Line2D([], [], ls="", marker="o", ms=7, mfc=face, mec=edge, label=label))
    ax.grid(axis="y", color="#eeeeee")
    if columns is None:
        style.year_axis(ax.xaxis, samples)
    else:
        ax.set_xticks(
            columns.index, [style.as_label(one[0]) for one in columns["levels"]], rotation=90 * (len(columns) > 12)
        )
        ax.set_xlabel(style.as_label(samples.factors.names[-1]))
    ax.set_xlim(x.min() - 0.7, x.max() + 0.7)
    ax.set_title("Area shows the share of the year's fish" if samples.has_group_catch else "", loc="left")
    style.legend(figure, [], kinds)
    return figure
