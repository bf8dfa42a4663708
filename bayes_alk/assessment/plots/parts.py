"""What an assessment's figures share."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from bayes_alk.plots import style


def grid(rows: int, columns: int, height: float = 2.3, **sharing: Any) -> tuple[Figure, np.ndarray]:
    figure = style.Plot(figsize=(style.WIDTH, 0.7 + rows * max(height, 3.2 / rows)))
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)


def band(ax: Axes, along: Any, estimates: xr.Dataset, colour: str, label: str, line: str = "-") -> None:
    ax.fill_between(along, estimates["lower"], estimates["upper"], color=colour, alpha=0.2, linewidth=0)
    ax.plot(along, estimates["estimate"], line, color=colour, label=label)


def over_years(ax: Axes, title: str) -> None:
    """Finish a panel of amounts by year. `title` may hold users' text."""
    ax.set_title(style.as_label(title), pad=3)
    ax.set_ylim(bottom=min(0, ax.dataLim.y0 * 1.05))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.0f}" if value >= 100 else f"{value:.3g}"))
    style.whole_ticks(ax.xaxis, 7)


def bubbles(ax: Axes, values: xr.DataArray, largest: float, colours: Any) -> None:
    """`values` by (year, age) as areas. One of size `largest` fills its cell."""
    years, ages = values["year"].to_numpy(), values["age"].to_numpy()
    across = min(0.85 * 72 * style.WIDTH / len(years), 18)
    sizes = np.nan_to_num(np.abs(values.to_numpy()).ravel()) / largest * across**2
    ax.scatter(years.repeat(len(ages)), np.tile(ages, len(years)), sizes, colours, alpha=0.75, linewidths=0)
    ax.set(ylabel="Age", ylim=(ages[0] - 0.7, ages[-1] + 0.7), xlim=(years[0] - 0.7, years[-1] + 0.7))
    style.age_axis(ax.yaxis, ages)
    style.whole_ticks(ax.xaxis)
