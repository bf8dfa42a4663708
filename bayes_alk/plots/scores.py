"""How the models did in a hindcast."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_alk.plots import style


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
