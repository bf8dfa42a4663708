"""How the models did in a hindcast or a simulation study, and what another sampling plan would give."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_alk.messages import named
from bayes_alk.plots import style
from bayes_alk.stats.survey import mean_cv
from bayes_alk.validators import require_choice


class Hindcast(Protocol):
    """What is drawn of the result of `bayes_alk.hindcast`."""

    @property
    def interval(self) -> float: ...
    def summary(self) -> pd.DataFrame: ...
    def by_year(self) -> pd.DataFrame: ...


@style.styled
def hindcast(result: Hindcast) -> Figure:
    """Each model's error over all hidden years and in each of them, and how often its intervals held."""
    summary, by_year = result.summary(), result.by_year()
    figure = style.Plot(figsize=(style.WIDTH, 5 + 0.3 * len(summary)))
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
        axes["y"].plot(errors.index, 100 * errors, lw=0.6, ms=5, **look)
    for ax, names in ((axes["e"], labels), (axes["c"], [""] * len(labels))):
        ax.set_yticks(np.arange(len(labels)), names)
        ax.set_ylim(len(labels) - 0.5, -0.5)
        ax.grid(axis="y", color="#eeeeee")
    axes["e"].set(xlabel="Catch put in a wrong age (%)", xlim=(0, 110 * summary["error"].max()))
    axes["c"].axvline(100 * result.interval, color=style.GREY, ls="--", lw=1)
    axes["c"].set(xlabel=f"Coverage of {result.interval:.0%} intervals (%)", xlim=(0, 103))
    axes["y"].set(xlabel="Year whose ages were hidden", ylabel="Catch put in a wrong age (%)", ylim=(0, None))
    style.whole_ticks(axes["y"].xaxis)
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
    """Each method's RMSE and coverage in each scenario; or a panel a scenario with its RMSE `by` age or year."""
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
        figure: Figure = style.Plot(figsize=(style.WIDTH, 4))
        axes = list(figure.subplots(1, 2))
        for at, (method, rows) in enumerate(totals.groupby("method", sort=False)):
            x = np.arange(len(numbers)) + 0.6 * ((at + 0.5) / len(looks) - 0.5)
            axes[0].plot(x, rows["rmse"], ls="", **looks[method])
            axes[1].plot(x, 100 * rows["coverage"], ls="", **looks[method])
        axes[0].set(ylabel="RMSE over all years and ages", ylim=(0, 1.1 * totals["rmse"].max()))
        axes[1].axhline(100 * result.interval, color=style.GREY, ls="--", lw=1)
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
    """From `resample_survey`: the mean CV of the main ages, against the hauls and the otoliths that it takes."""
    means, ages = mean_cv(resampled)
    figure = style.Plot(figsize=(style.WIDTH, 4))
    axes = figure.subplots(1, 2, sharey=True)
    for at, (limit, rows) in enumerate(means.groupby("per_bin")):
        label = f"{limit} otolith{'s' if limit != 1 else ''} a bin"
        for ax, effort in zip(axes, ("hauls", "otoliths"), strict=True):
            ax.plot(rows[effort], 100 * rows["cv"], marker=style.MARKERS[at % len(style.MARKERS)], ms=5, label=label)
    axes[0].set(xlabel="Hauls", ylabel=f"Mean CV of {named('age', ages)} (%)", xlim=(0, None), ylim=(0, None))
    axes[1].set(xlabel="Otoliths read", xlim=(0, None))
    style.legend(figure, axes)
    return figure
