"""Figures of several fits: comparisons, retrospectives, hindcasts, simulation studies and sampling plans."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.plots import style
from bayes_alk.results.comparison import BY_CHANCE
from bayes_alk.stats.survey import mean_cv
from bayes_alk.validators import require_choice

YEARS_BEFORE, MOST_PANELS = 5, 16


@style.styled
def comparison(table: pd.DataFrame) -> Figure:
    """How far each fit lies from the first, by year and age.

    Parameters
    ----------
    table
        The result of `bayes_alk.compare`, of two fits or more.

    Returns
    -------
    matplotlib.figure.Figure
        A circle's area is the difference in proportion. It is ringed if it lies outside the first fit's interval, and
        pale if Monte Carlo error could explain it.
    """
    first, *others = table.columns.unique("fit")
    if not others:
        raise InputError("A plot of differences needs two fits or more.")
    years, ages = (table.index.get_level_values(name).to_numpy() for name in ("year", "age"))
    largest = max(100 * table.xs("difference", axis="columns", level=1).abs().max(axis=None), 1e-9)
    figure, axes = style.panels(len(others), 1, 1.5 + 0.2 * len(set(ages)), sharex=True)
    across = min(0.8 * 72 * style.width_of(figure) / (np.ptp(years) + 1), 16)
    for ax, label in zip(axes, others, strict=True):
        own = table[label].dropna(subset="difference")
        points, is_noise = 100 * own["difference"], own["difference"].abs() <= BY_CHANCE * own["mc_error"]
        colours = [
            to_rgba(style.COLOURS[int(one < 0)], 0.25 if pale else 0.9)
            for one, pale in zip(points, is_noise, strict=True)
        ]
        rings = 1.2 * own["outside"].fillna(False).to_numpy(float)
        x, y = (own.index.get_level_values(name) for name in ("year", "age"))
        ax.scatter(x, y, points.abs() / largest * across**2, colours, edgecolors="black", linewidths=rings)
        ax.set(ylabel="Age", ylim=(ages.min() - 0.7, ages.max() + 0.7), xlim=(years.min() - 0.7, years.max() + 0.7))
        ax.set_title(style.as_label(f"{label} less {first}"))
        style.age_axis(ax.yaxis, np.unique(ages))
        style.whole_ticks(ax.xaxis)
    axes[-1].set_xlabel(f"Year. The largest circle is {largest:.2g} percentage points.")
    looks: dict[str, dict[str, Any]] = {
        "Higher": {"color": style.COLOURS[0]},
        "Lower": {"color": style.COLOURS[1]},
        "Within Monte Carlo error": {"color": style.GREY, "alpha": 0.25},
        "Outside the first fit's interval": {"color": "black", "fillstyle": "none"},
    }
    style.legend(figure, axes, [Line2D([], [], ls="", marker="o", label=name, **look) for name, look in looks.items()])
    return figure


class Retrospective(Protocol):
    """What is drawn of the result of `bayes_alk.retrospective`."""

    @property
    def estimates(self) -> pd.DataFrame: ...
    def summary(self) -> pd.DataFrame: ...


@style.styled
def retrospective(result: Retrospective) -> Figure:
    """Mean age and each proportion in the last years, by the whole fit and by those that stop earlier.

    Parameters
    ----------
    result
        From `bayes_alk.retrospective`.

    Returns
    -------
    matplotlib.figure.Figure
        The band is the whole fit's interval. Of many ages, those with most of the catch are shown.
    """
    table, summary = result.estimates, result.summary().set_index("quantity")
    table = table[table["year"] >= table["last_year"].min() - YEARS_BEFORE]
    names = summary.index[summary["estimate"].rank(ascending=False, method="first") <= MOST_PANELS]
    figure, axes = style.panels(len(names), 4, 1.7, sharex=True)
    *ends, whole = np.unique(table["last_year"])
    for ax, name in zip(axes, names, strict=True):
        for last, rows in table[table["quantity"] == name].groupby("last_year"):
            if last == whole:
                ax.fill_between(
                    rows["year"],
                    rows["lower"],
                    rows["upper"],
                    color=style.GREY,
                    alpha=0.25,
                    linewidth=0,
                    label="Interval of the whole fit",
                )
                ax.plot(rows["year"], rows["estimate"], color="black", lw=1.2, label=f"To {last}")
            else:
                colour = colormaps["viridis"](0.9 * ends.index(last) / max(len(ends) - 1, 1))
                ax.plot(
                    rows["year"], rows["estimate"], "o-", color=colour, lw=0.9, ms=4, markevery=[-1], label=f"To {last}"
                )
        ax.set_title(f"{name.capitalize()}: rho {summary['mohns_rho'][name]:+.2f}")
        style.whole_ticks(ax.xaxis, 3)
    figure.supxlabel("Year")
    figure.supylabel("Mean age in years, or proportion")
    style.legend(figure, axes)
    return figure


class Hindcast(Protocol):
    """What is drawn of the result of `bayes_alk.hindcast`."""

    @property
    def interval(self) -> float: ...
    def summary(self) -> pd.DataFrame: ...
    def by_year(self) -> pd.DataFrame: ...


@style.styled
def hindcast(result: Hindcast) -> Figure:
    """Each model's error over all hidden years and in each of them, and how often its intervals held.

    Parameters
    ----------
    result
        From `bayes_alk.hindcast`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    summary, by_year = result.summary(), result.by_year()
    figure = style.canvas(style.WIDTH, 5 + 0.3 * len(summary))
    axes = figure.subplot_mosaic("ec;yy", height_ratios=(1 + 0.2 * len(summary), 3))
    labels = [style.as_label(row.model) + ("" if row.converged else " (not converged)") for row in summary.itertuples()]
    for at, row in enumerate(summary.itertuples()):
        look: dict[str, Any] = {
            "color": style.COLOURS[at % len(style.COLOURS)],
            "marker": style.MARKERS[at % len(style.MARKERS)],
        }
        axes["e"].plot(100 * row.error, at, ms=8, **look)
        axes["c"].plot(100 * row.coverage, at, ms=8, **look)
        errors = by_year[by_year["model"] == row.model].groupby("year")["error"].mean()
        axes["y"].plot(errors.index, 100 * errors, lw=0.6, ms=5, label=labels[at], **look)
    for ax, names in ((axes["e"], labels), (axes["c"], [""] * len(labels))):
        ax.set_yticks(np.arange(len(labels)), names)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        ax.grid(axis="y", color="#eeeeee")
    axes["e"].set(xlabel="Catch put in a wrong age (%)", xlim=(0, 110 * summary["error"].max()))
    axes["c"].axvline(100 * result.interval, color=style.GREY, ls="--", lw=1, label="Nominal coverage")
    axes["c"].set(xlabel=f"Coverage of {result.interval:.0%} intervals (%)", xlim=(0, 103))
    axes["y"].set(xlabel="Year whose ages were hidden", ylabel="Catch put in a wrong age (%)", ylim=(0, None))
    style.whole_ticks(axes["y"].xaxis)
    style.legend(figure, [axes["y"], axes["c"]])
    return figure


class Study(Protocol):
    """What is drawn of the result of `bayes_alk.study`."""

    @property
    def interval(self) -> float: ...
    def efficiency(self) -> pd.DataFrame: ...
    def by_age(self) -> pd.DataFrame: ...
    def by_year(self) -> pd.DataFrame: ...


@style.styled
def study(result: Study, by: str | None = None) -> Figure:
    """Draw each method's RMSE and coverage in each scenario.

    Parameters
    ----------
    result
        From `bayes_alk.study`.
    by
        ``"age"`` or ``"year"``, for a panel a scenario with the RMSE by that.

    Returns
    -------
    matplotlib.figure.Figure
    """
    totals = result.efficiency()
    looks: dict[str, dict[str, Any]] = {}
    for at, (method, rows) in enumerate(totals.groupby("method", sort=False)):
        counts = {"failed": rows["failed"].sum(), "not converged": rows["not_converged"].sum()}
        trouble = ", ".join(f"{count} {what}" for what, count in counts.items() if count)
        looks[method] = {
            "color": style.COLOURS[at % len(style.COLOURS)],
            "marker": style.MARKERS[at % len(style.MARKERS)],
            "label": style.as_label(method + (f" ({trouble})" if trouble else "")),
        }
    numbers = totals["scenario"].unique()
    if by is None:
        figure: Figure = style.canvas(style.WIDTH, 4)
        axes = list(figure.subplots(1, 2))
        for at, (method, rows) in enumerate(totals.groupby("method", sort=False)):
            x = np.arange(len(numbers)) + 0.6 * ((at + 0.5) / len(looks) - 0.5)
            axes[0].plot(x, rows["rmse"], ls="", **looks[method])
            axes[1].plot(x, 100 * rows["coverage"], ls="", **looks[method])
        axes[0].set(ylabel="RMSE of the proportions, over all years and ages", ylim=(0, 1.1 * totals["rmse"].max()))
        axes[1].axhline(100 * result.interval, color=style.GREY, ls="--", lw=1, label="Nominal coverage")
        axes[1].set(ylabel=f"Coverage of {result.interval:.0%} intervals (%)", ylim=(0, 103))
        for ax in axes:
            ax.set_xticks(np.arange(len(numbers)), map(str, numbers))
            ax.set(xlabel="Scenario", xlim=(-0.5, len(numbers) - 0.5))
    else:
        require_choice("way to divide a study", by, ["age", "year"])
        table = result.by_age() if by == "age" else result.by_year()
        figure, axes = style.panels(len(numbers), most_columns=2, height=2, sharey=True)
        for ax, number in zip(axes, numbers, strict=True):
            for method, rows in table[table["scenario"] == number].groupby("method", sort=False):
                ax.plot(rows[by], rows["rmse"], lw=1, ms=3, **looks[method])
            ax.set_title(f"Scenario {number}")
            style.whole_ticks(ax.xaxis)
        axes[0].set_ylim(bottom=0)
        figure.supxlabel(by.capitalize())
        figure.supylabel(f"RMSE over all {'years' if by == 'age' else 'ages'}")
    style.legend(figure, axes)
    return figure


@style.styled
def precision(resampled: pd.DataFrame) -> Figure:
    """Draw the mean CV of the main ages, against the hauls and the otoliths that it takes.

    Parameters
    ----------
    resampled
        From `bayes_alk.resample_survey`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    means, ages = mean_cv(resampled)
    figure = style.canvas(style.WIDTH, 4)
    axes = figure.subplots(1, 2, sharey=True)
    for at, (limit, rows) in enumerate(means.groupby("per_bin")):
        label = f"{limit} otolith{'s' if limit != 1 else ''} a bin"
        for ax, effort in zip(axes, ("hauls", "otoliths"), strict=True):
            ax.plot(rows[effort], 100 * rows["cv"], marker=style.MARKERS[at % len(style.MARKERS)], ms=5, label=label)
    axes[0].set(xlabel="Hauls", ylabel=f"Mean CV of {named('age', ages)} (%)", xlim=(0, None), ylim=(0, None))
    axes[1].set(xlabel="Otoliths read", xlim=(0, None))
    style.legend(figure, axes)
    return figure
