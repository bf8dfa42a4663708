"""How the methods did in a simulation study."""

from typing import Any, Protocol

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_alk.plots import style
from bayes_alk.text import require_choice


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
