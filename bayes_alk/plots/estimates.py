"""What a fit says: compositions, cohorts, the key, growth and maps."""

import warnings
from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter
from scipy.optimize import isotonic_regression

from bayes_alk.arrays import Floats, ratio, shares
from bayes_alk.data.io.values import in_degrees, in_space
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.models.outputs import thin
from bayes_alk.plots import style
from bayes_alk.plots.by_group import of_group
from bayes_alk.results.fit import Fit
from bayes_alk.validators import require_choice, require_interval

Some = Iterable[int] | int | None

MOST_PANELS, LARGEST, WIDEST_RATIO = 12, 260, 3
# More ages than this are named by a colour bar.
MOST_LABELLED = 20


def _grid(fit: Fit, column: str, interval: float = 0.95) -> Floats:
    return np.asarray(fit.summary(interval)[column]).reshape(fit.posterior["age_composition"].shape[2:])


@style.styled
def composition(
    fit: Fit, years: Some = None, *, interval: float = 0.95, truth: Floats | None = None, group: str | None = None
) -> Figure:
    """Draw the proportions at age with their intervals, in a panel for each year.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    years
        Only these years. By default all.
    interval
        The level of the intervals, such as 0.9 for 90%.
    truth
        For simulated data, the true proportions by year and age.
    group
        One part of a fit by groups, such as a lake or ``"trawl"``.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import bayes_alk as alk
    >>> from matplotlib.figure import Figure
    >>> fit = alk.fit(alk.simulate(seed=1).samples, "fial", "mle", progress=False)
    >>> left, right = Figure().subplots(1, 2)
    >>> figure = alk.plots.composition(fit, 2014, ax=left)
    >>> left.get_title()
    '2014'
    """
    samples = fit.samples
    mean, lower, upper = (_grid(fit, column, interval) for column in ("proportion", "lower", "upper"))
    rows = style.chosen("year", years, samples.years)
    if group is not None:
        (mean, lower, upper), samples = of_group(fit, group, interval)
        rows = rows[np.isfinite(mean[rows]).all(1)] if years is None else rows
    figure, axes = style.panels(len(rows), sharex=True, sharey=True)
    if group is not None:
        figure.suptitle(style.as_label(group), x=0.02, ha="left")
    for ax, row in zip(axes, rows, strict=True):
        is_gap = samples.years[row] in samples.gap_years
        style.year_title(ax, samples.years[row], samples)
        if np.isnan(mean[row]).all():
            ax.text(0.5, 0.5, "no estimate", ha="center", color=style.GREY, transform=ax.transAxes)
            continue
        look = ("#F0B48A", "From lengths and the model") if is_gap else ("#8CC0E0", "With aged fish")
        ax.bar(samples.ages, mean[row], color=look[0], label=look[1])
        if np.isfinite(lower[row]).any():
            ax.vlines(samples.ages, lower[row], upper[row], color="black", lw=1, label=f"{interval:.0%} interval")
        if truth is not None:
            ax.plot(samples.ages, np.reshape(truth, mean.shape)[row], "D", ms=3.5, mfc="white", mec="k", label="Truth")
    style.age_axis(axes[0].xaxis, samples.ages, 7 if len(rows) > 2 else 18)
    axes[0].set_ylim(bottom=min(np.nanmin(mean), 0))
    figure.supxlabel("Age")
    figure.supylabel("Proportion of the catch")
    style.legend(figure, axes)
    return figure


@style.styled
def bubbles(fit: Fit) -> Figure:
    """Proportions by year and age as areas. A cohort runs along a diagonal.

    Parameters
    ----------
    fit
        From `fit` or `load`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    samples, mean = fit.samples, np.maximum(_grid(fit, "proportion"), 0)
    years, ages = samples.years, samples.ages
    span, height = years[-1] - years[0] + 1, min(2 + 0.3 * len(ages), 7.5)
    figure = style.canvas(style.WIDTH, height)
    ax = figure.subplots()
    for cohort in range(years[0] - ages[-1], years[-1] + 1) if samples.has_years else ():
        if cohort % 5 == 0:
            ax.plot(cohort + ages, ages, color="#cccccc", lw=0.7, zorder=0, label="Every fifth cohort")
    # In points, so that the largest bubble just outgrows its cell.
    largest = 1.5 * 72 * min(0.9 * style.width_of(figure) / span, 0.8 * style.height_of(figure) / len(ages), 0.4)
    area = largest**2 / np.nanmax(mean)
    year, age = np.meshgrid(years, ages, indexing="ij")
    is_gap, kinds = np.isin(year, samples.gap_years), []
    for cells, face, edge, label in (
        (~is_gap, style.BLUE, "white", "With aged fish"),
        (is_gap, "none", style.RED, "No fish aged"),
    ):
        if np.isfinite(mean[cells]).any():
            ax.scatter(
                year[cells], age[cells], area * mean[cells], facecolors=face, edgecolors=edge, lw=0.9, alpha=0.85
            )
            kinds.append(Line2D([], [], ls="", marker="o", ms=9, mfc=face, mec=edge, label=label))
    for share in (0.01, 0.1):
        kinds.append(
            Line2D([], [], ls="", marker="o", ms=(area * share) ** 0.5, color=style.GREY, label=f"{share:.0%}")
        )
    ax.set(xlim=(years[0] - 0.8, years[-1] + 0.8), ylim=(ages[0] - 0.8, ages[-1] + 0.8), ylabel="Age")
    style.year_axis(ax.xaxis, samples)
    style.age_axis(ax.yaxis, ages)
    style.legend(figure, [ax], kinds)
    return figure


@style.styled
def key(fit: Fit, years: Some = None, *, kind: str = "age_at_length") -> Figure:
    """Draw the age-length key as a heat map.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    years
        A panel for each of these. By default one panel, of the mean of all years.
    kind
        ``"age_at_length"`` for the forward key, or ``"length_at_age"`` for the inverse key.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_choice("kind of key", kind, ("age_at_length", "length_at_age"))
    samples, keys = fit.samples, fit.keys[kind].transpose("year", "age", "length")
    rows = style.chosen("year", years, samples.years)
    # A year with no fish in a bin, or of an age, has no key there.
    mean = keys.where(keys.sum("age" if kind == "age_at_length" else "length") > 0).mean("year")
    maps = [mean.to_numpy()] if years is None else list(keys.to_numpy()[rows])
    figure, axes = style.panels(len(maps), 4, 2.2, sharex=True, sharey=True)
    ages, top = np.append(samples.ages, samples.ages[-1] + 1) - 0.5, float(keys.max()) if kind == "length_at_age" else 1
    for ax, values, row in zip(axes, maps, rows, strict=False):
        mesh = ax.pcolormesh(samples.edges, ages, values, cmap="Blues", vmin=0, vmax=top)
        if years is not None:
            style.year_title(ax, samples.years[row], samples)
        elif len(rows) > 1:
            ax.set_title("Mean of all years")
    style.age_axis(axes[0].yaxis, samples.ages, 18 if len(maps) == 1 else 9)
    words = "P(age | length)" if kind == "age_at_length" else "P(length | age)"
    figure.colorbar(mesh, ax=axes, label=words, shrink=min(1, 4 / style.height_of(figure)))
    figure.supxlabel(style.length_label(samples))
    figure.supylabel("Age")
    return figure


@style.styled
def length_at_age(fit: Fit, *, interval: float = 0.95) -> Figure:
    """The fitted spread of length at each age against the aged fish, and each age's mean length through the years.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_interval(interval)
    samples, raised = fit.samples, fit.counts.raised()
    ages, lengths, by_year = samples.ages, samples.bin_lengths, len(samples.years) > 1
    joint = np.concatenate([part.reshape(-1, *raised.shape) for part in fit.outputs.pieces(thin(fit.posterior, 200))])
    figure = style.canvas(style.WIDTH if by_year else 7, 5.5 if by_year else 4.5)
    axes = figure.subplots(1, 1 + by_year, sharey=True, squeeze=False, width_ratios=(2, 3)[: 1 + by_year])[0]

    # Years count by their aged fish, so that the fitted and the observed are mixtures of the same years.
    weights = raised.sum((1, 2)) if raised.any() else np.ones(len(raised))
    pooled = shares(np.tensordot(weights, np.nan_to_num(joint.mean(0)), 1))
    ends = [np.interp([0.05, 0.95], np.append(0, row.cumsum()), samples.edges) for row in pooled]
    seen = pooled.any(1)
    axes[0].fill_between(
        ages[seen], *np.array(ends)[seen].T, color=style.BLUE, alpha=0.15, lw=0, label="Fitted, 90% of fish"
    )
    axes[0].plot(ages[seen], (pooled @ lengths)[seen], color=style.BLUE, label="Fitted mean")
    age, length = np.nonzero(raised.sum(0))
    if len(age):
        sizes = 3 + 250 * shares(raised.sum(0))[age, length] * min(1, 10 / len(ages))
        axes[0].scatter(ages[age], lengths[length], sizes, "black", alpha=0.45, lw=0, label="Aged fish")
    axes[0].set(xlabel="Age", ylabel=style.length_label(samples))
    style.age_axis(axes[0].xaxis, ages, 10)
    if by_year:
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            means = np.where(joint.sum(-1) > 0, shares(joint) @ lengths, np.nan)
            bands = np.nanquantile(means, [(1 - interval) / 2, 0.5, (1 + interval) / 2], axis=0)
        edges, bands = style.by_calendar(bands.transpose(1, 2, 0), samples.years)
        observed = np.where(samples.aged.sum(2) >= 5, shares(raised) @ lengths, np.nan)
        colours = style.age_colours(len(ages))
        for at, (lower, middle, upper) in enumerate(bands.transpose(1, 2, 0)):
            colour = colours(at)
            axes[1].fill_between(edges[1:] - 0.5, lower, upper, color=colour, alpha=0.2, lw=0)
            axes[1].plot(edges[1:] - 0.5, middle, color=colour, lw=1)
            axes[1].plot(samples.years, observed[:, at], style.MARKERS[at % 4], color=colour, ms=2.5)
        if len(ages) > MOST_LABELLED:
            style.age_bar(figure, axes[1], ages)
        else:
            _label_ages(axes[1], samples, edges[-1], pd.DataFrame(bands[..., 1]).ffill().iloc[-1].to_numpy())
        style.mark_gaps(axes[1], samples)
        style.year_axis(axes[1].xaxis, samples)
        axes[1].set(
            xlim=edges[[0, -1]], title=f"Mean length, with {interval:.0%} interval. Points: 5 or more aged fish"
        )
    style.legend(figure, axes)
    return figure


def _label_ages(ax: Axes, samples: Samples, year: float, lengths: Floats) -> None:
    """Name each age's line at its end. Labels that would overlap are moved apart, and point to their lines."""
    order = np.argsort(lengths)[: np.isfinite(lengths).sum()]
    colours, room = style.age_colours(len(lengths)), np.arange(len(order)) * np.ptp(ax.get_ylim()) / 28
    for at, place in zip(order, isotonic_regression(lengths[order] - room).x + room, strict=True):
        ax.annotate(
            style.age_label(samples.ages[at], samples),
            (year - 0.5, lengths[at]),
            (1.04, place),
            textcoords=ax.get_yaxis_transform(),
            arrowprops={"arrowstyle": "-", "color": colours(at), "lw": 0.6, "ls": ":", "relpos": (0, 0.5)},
            va="center",
            size=8,
            annotation_clip=False,
        )


@style.styled
def maps(fit: Fit, year: int | None = None, ages: Some = None) -> Figure:
    """Map each haul's numbers at age, for the spatial model.

    A circle's area is the haul's number of that age. Its colour is that number over what the year's common key would
    give.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    year
        By default the last.
    ages
        A panel for each of these. By default all, up to twelve.

    Returns
    -------
    matplotlib.figure.Figure
    """
    samples, table = fit.samples.with_length_samples, fit.haul_summary().dropna(subset="lat")
    year = int(table["year"].max() if year is None else samples.years[style.chosen("year", year, samples.years)[0]])
    hauls, table = samples.hauls, table[table["year"] == year]
    if not hauls or table.empty:
        raise InputError(f"No haul has a position in {year}.")
    mine = (hauls.year == year) & hauls.named & np.isfinite(hauls.points[:, 0])
    common = (hauls.measured * hauls.factor[:, None])[mine] @ fit.keys["age_at_length"].sel(year=year).to_numpy()
    lat, lon, number = (table[name].to_numpy().reshape(common.shape) for name in ("lat", "lon", "number"))
    middle = in_degrees(in_space(lat[:, 0], lon[:, 0]).sum(0))
    lat, lon = lat[:, 0], (lon[:, 0] - middle[1] + 180) % 360 - 180 + middle[1]

    shown = style.chosen("age", ages, samples.ages)[:MOST_PANELS]
    figure, axes = style.panels(len(shown), 4, 2.6, sharex=True, sharey=True)
    for ax, at in zip(axes, shown, strict=True):
        order, most = np.argsort(-np.nan_to_num(number[:, at])), np.nanmax(number[:, at])
        ax.plot(lon, lat, ".", ms=1.5, color=style.GREY, zorder=0)
        times = np.clip(ratio(number[:, at], common[:, at]), 1 / WIDEST_RATIO, WIDEST_RATIO)
        dots = ax.scatter(
            lon[order],
            lat[order],
            LARGEST * number[order, at] / most,
            times[order],
            cmap="RdBu_r",
            norm=LogNorm(1 / WIDEST_RATIO, WIDEST_RATIO),
            edgecolors="#444444",
            lw=0.4,
            alpha=0.85,
        )
        ax.set_title(f"{style.age_label(samples.ages[at], samples)}: up to {most:,.{0 if most >= 10 else 2}f}")
        ax.set_aspect(1 / max(float(np.cos(np.radians(middle[0]))), 0.1))
        ax.margins(0.08)
        ax.xaxis.set_major_formatter(FuncFormatter(lambda degrees, _: f"{(degrees + 180) % 360 - 180:g}"))
    bar = figure.colorbar(
        dots, ax=axes, label="Number, relative to that by the year's common key", extend="both", shrink=0.6
    )
    bar.set_ticks([1 / 3, 1 / 2, 1, 2, 3], labels=["1/3", "1/2", "1", "2", "3"])
    bar.minorticks_off()
    figure.supxlabel("Longitude (degrees)")
    figure.supylabel("Latitude (degrees)")
    words = f"Fish in a haul{f' in {year}' if samples.has_years else ''}, by area"
    style.legend(figure, [], [Line2D([], [], ls="", marker="o", ms=9, mfc="white", mec="#444444", label=words)])
    return figure
