"""What the figures share: colours that colour-blind readers can tell apart, panels, and labels."""

import io
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from functools import wraps
from inspect import Parameter
from typing import Any, cast

import matplotlib as mpl
import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import BoundaryNorm, Colormap, ListedColormap
from matplotlib.figure import Figure, FigureBase
from matplotlib.ticker import MaxNLocator

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.keywords import as_entries, with_keywords
from bayes_alk.messages import age_labels, named

# Okabe and Ito's palette.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
BLUE, RED, GREY = *COLOURS[:2], "#666666"
MARKERS = "osD^vPX"
WIDTH = 10.0
GAP = "no fish aged"
STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "figure.labelsize": 10,
    "figure.titlesize": 12,
    "font.size": 9,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
}
WHERE = {
    "ax": "Matplotlib axes to draw on, if the plot has one panel.",
    "figure": "An empty Matplotlib figure or subfigure to draw on. By default a new figure is made.",
}
GIVE_A_FIGURE = "For several panels give figure=plt.figure(), or one of a figure's subfigures()."
_GIVEN: ContextVar[Any] = ContextVar("given", default=None)


class Plot(Figure):
    """A figure that pyplot does not hold open, and that Jupyter can show all the same."""

    def _repr_png_(self) -> bytes:
        return png(self)


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


class OnePanel:
    """A user's axes, in the place of a figure with one panel."""

    def __init__(self, ax: Axes) -> None:
        self.ax, self.figure, self.bbox, self.dpi = ax, ax.figure, ax.bbox, ax.figure.dpi
        self.supxlabel, self.supylabel, self.colorbar = ax.set_xlabel, ax.set_ylabel, ax.figure.colorbar

    def subplots(self, rows: int = 1, columns: int = 1, *, squeeze: bool = True, **layout: Any) -> Any:
        """The axes, if one panel is wanted."""
        if rows * columns > 1:
            raise InputError(f"This plot has several panels. {GIVE_A_FIGURE}")
        return self.ax if squeeze else np.array([[self.ax]])

    def subplot_mosaic(self, mosaic: str, **layout: Any) -> Any:
        """A mosaic never fits."""
        return self.subplots(len(mosaic))

    def suptitle(self, text: str, **place: Any) -> None:
        """Put the title to the left of the panel's own."""
        self.ax.set_title(text, loc="left")

    def legend(self, handles: Any, labels: Any, **place: Any) -> None:
        """Put the legend inside the panel."""
        self.ax.legend(handles, labels, frameon=True, framealpha=0.9, edgecolor="none")


def styled(draw: Callable[..., Any]) -> Callable[..., Figure]:
    """Give a plot the house style, and the keywords ``ax`` and ``figure``, which `canvas` then follows."""

    @wraps(draw)
    def with_style(*args: Any, ax: Axes | None = None, figure: FigureBase | None = None, **kwargs: Any) -> Figure:
        token = _GIVEN.set(_checked(ax, figure))
        try:
            with mpl.rc_context(STYLE):
                drawn = draw(*args, **kwargs)
        finally:
            _GIVEN.reset(token)
        # From axes or a subfigure, to the whole figure.
        return cast(Figure, drawn if isinstance(drawn, Figure) else drawn.figure.figure)

    kinds = {"ax": Axes | None, "figure": FigureBase | None}
    keywords = [Parameter(name, Parameter.KEYWORD_ONLY, default=None, annotation=kind) for name, kind in kinds.items()]
    return with_keywords(with_style, keywords, as_entries(WHERE))


def _checked(ax: Any, figure: Any) -> Any:
    if ax is not None:
        if figure is not None or not isinstance(ax, Axes):
            raise InputError(f"ax is one Matplotlib Axes, for a plot of one panel. {GIVE_A_FIGURE}")
        return OnePanel(ax)
    if figure is not None and not (isinstance(figure, FigureBase) and not figure.axes):
        raise InputError(f"The figure must be a Matplotlib figure or subfigure with no axes yet. {GIVE_A_FIGURE}")
    if figure is not None and (whole := cast(Figure, figure.figure)).get_layout_engine() is None:
        # Only this layout makes room for a legend above the panels.
        whole.set_layout_engine("constrained")
    return figure


def given() -> Any:
    """What the user gave to draw on, if anything."""
    return _GIVEN.get()


def canvas(width: float, height: float) -> Figure:
    """What the user gave to draw on, or else a new figure of so many inches."""
    return cast(Figure, given() or Plot(figsize=(width, height)))


def height_of(figure: Figure) -> float:
    """In inches, for a subfigure or `OnePanel` too."""
    return float(figure.bbox.height / figure.dpi)


def width_of(figure: Figure) -> float:
    """The same for the width."""
    return float(figure.bbox.width / figure.dpi)


def age_colours(count: int) -> Colormap:
    """A colour for each of so many ages, from dark to light."""
    return ListedColormap(mpl.colormaps["viridis"](np.linspace(0, 0.88, count)))


def age_bar(figure: Figure, axes: Any, ages: Integers) -> None:
    """A colour bar that names the `age_colours`."""
    scale = ScalarMappable(BoundaryNorm(np.append(ages, ages[-1] + 1) - 0.5, len(ages)), age_colours(len(ages)))
    bar = figure.colorbar(scale, ax=axes, label="Age", shrink=min(1, 4 / height_of(figure)), pad=0.02)
    age_axis(bar.ax.yaxis, ages)
    bar.minorticks_off()


def panels(count: int, most_columns: int = 5, height: float = 1.5, **sharing: Any) -> tuple[Figure, list[Axes]]:
    """A grid of `count` panels, filled row by row. A few panels are drawn larger."""
    columns = min(count, most_columns, 3 if count <= 9 else 4 if count <= 16 else most_columns)
    rows = -(-count // columns)
    figure = canvas(WIDTH if count > 1 else 7, 1 + rows * max(height, 3.5 / max(rows, columns / 2)))
    axes = list(figure.subplots(rows, columns, squeeze=False, **sharing).ravel())
    for spare in axes[count:]:
        spare.remove()
    for above_spare in axes[max(count - columns, 0) : count]:
        above_spare.tick_params(labelbottom=True)
    return figure, axes[:count]


def legend(figure: Figure, axes: Iterable[Axes], extra: Sequence[Any] = ()) -> None:
    """One legend above the panels, with each label once."""
    entries = {label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)}
    entries |= {handle.get_label(): handle for handle in extra}
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper right", ncols=min(len(entries), 5))


def whole_ticks(axis: Any, most: Any = 10) -> None:
    axis.set_major_locator(MaxNLocator(most, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1))


def year_axis(axis: Any, samples: Samples) -> None:
    if samples.has_years:
        axis.set_label_text("Year")
        whole_ticks(axis, "auto")
    else:
        axis.set_ticks([])


def age_axis(axis: Any, ages: Integers, most: int = 18) -> None:
    """Ticks that end on the plus group."""
    ticks = ages[:: -int(np.ceil(len(ages) / most))][::-1]
    axis.set_ticks(ticks, list(age_labels(ticks).values()))


def as_label(text: str) -> str:
    """Users' text for a legend: a dollar sign would start mathematics, and a leading underscore hide the entry."""
    return " " + text[:60].replace("$", r"\$")


def age_label(age: int, samples: Samples) -> str:
    return f"Age {age}{'+' if age == samples.ages[-1] else ''}"


def length_label(samples: Samples) -> str:
    return f"Length ({samples.unit})" if samples.unit else "Length"


def year_title(ax: Axes, year: int, samples: Samples) -> None:
    is_gap = year in samples.gap_years
    words = ([str(year)] if samples.has_years else []) + ([GAP] if is_gap else [])
    ax.set_title(", ".join(words), color=RED if is_gap else "black", pad=2)


def mark_gaps(ax: Axes, samples: Samples) -> None:
    for year in samples.gap_years if samples.has_years else ():
        ax.axvspan(year - 0.5, year + 0.5, color=RED, alpha=0.12, linewidth=0, label=GAP.capitalize(), zorder=0)


def by_calendar(values: Floats, years: Integers) -> tuple[Floats, Floats]:
    """The edges of every calendar year's cell, and the `values` with NaN in the years that are absent."""
    filled = np.full((years[-1] - years[0] + 1, *values.shape[1:]), np.nan)
    filled[years - years[0]] = values
    return np.arange(years[0], years[-1] + 2) - 0.5, filled


def chosen(what: str, wanted: Any, available: Integers) -> Integers:
    """The positions of the `wanted` years or ages, or of all."""
    if wanted is None:
        return np.arange(len(available))
    wanted = [wanted] if np.isscalar(wanted) else list(wanted)
    if not wanted or not set(wanted) <= set(available.tolist()):
        raise InputError(f"Cannot show the {what}s {wanted}. There is only {named(what, available)}.")
    return np.flatnonzero(np.isin(available, wanted))
