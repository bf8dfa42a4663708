"""The figures of growth, mortality, maturity, year classes and survey indices."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter
from scipy.special import expit

from bayes_alk.arrays import Floats, interval_ends, shares
from bayes_alk.plots import style
from bayes_alk.results.biology import Estimates, flat, name_of

# With more parts than there are colours, they are drawn as thin lines in order, with no bands.
MOST_BANDS = len(style.COLOURS)
MOST_NAMED, BAND_DRAWS = 5, 500
NAMES = {
    "proportion": "Proportion",
    "mean_length": "Mean length",
    "sd_length": "SD of length",
    "mean_weight": "Mean weight",
    "mature": "Share mature",
    "female": "Share female",
}
Panel = Callable[[Axes, Estimates, float], None]


@style.styled
def draw(estimates: Estimates, interval: float) -> Figure:
    """All the panels of some `estimates`, or on a user's axes the first of them."""
    wanted = _panels(estimates)[: 1 if isinstance(style.given(), style.OnePanel) else None]
    figure, axes = style.panels(len(wanted), 2 if len(wanted) == 4 else 3, 2.8)
    for own, panel in zip(axes, wanted, strict=True):
        panel(own, estimates, interval)
    has_bands = estimates.draws.sizes["draw"] > 1 and len(estimates.labels) <= MOST_BANDS
    bands = (
        [Patch(color=style.GREY, alpha=0.25, label=f"Bands and bars: {interval:.0%} intervals")] if has_bands else []
    )
    style.legend(figure, axes, bands)
    return figure


def _panels(estimates: Estimates) -> list[Panel]:
    several = len(estimates.labels) > 1
    if estimates.name == "at_age":
        return [_at_age(str(name)) for name in estimates.draws]
    if estimates.name == "growth_curve":
        return [_growth, *map(_by_part, ("Linf", "K") if several else ())]
    if estimates.name == "mortality":
        return [_by_part("Z"), _catch_curves] if several else [_catch_curves]
    if estimates.name == "maturity":
        return [_ogive("L"), _ogive("A"), *map(_by_part, ("L50", "A50") if several else ())]
    if estimates.name == "year_classes":
        return [_year_classes]
    return [_total, _at_age("index")] if several else [_at_age("index")]


def _stacked(estimates: Estimates, name: str) -> Floats:
    """By (draw, part, ...)."""
    values = flat(estimates.draws[name].to_numpy())
    return values if estimates.labels.shape[1] else values[:, None]


def _series(labels: pd.DataFrame) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each part's position, colour and name. Of many, only a few are named, to show how the colours run."""
    count = len(labels)
    named = set(np.linspace(0, count - 1, MOST_NAMED).round()) if count > MOST_BANDS else range(count)
    for at in range(count):
        colour = style.COLOURS[at] if count <= MOST_BANDS else colormaps["viridis"](0.9 * at / (count - 1))
        name = name_of(labels.iloc[at]) if at in named else ""
        name = name if count > 1 else name or "Estimate"
        yield at, {"color": colour, "label": style.as_label(name) if name else None}


def _spread(values: Floats, interval: float) -> Floats:
    """The median and the bounds of the draws that are known."""
    found, known = np.full((3, *values.shape[1:]), np.nan), np.isfinite(values).mean(0) > 0.5
    found[:, known] = np.nanquantile(
        values[:: len(values) // BAND_DRAWS + 1, known], [0.5, *interval_ends(interval)], 0
    )
    return found


def _line(ax: Axes, x: Any, values: Floats, interval: float, count: int, **look: Any) -> None:
    middle, lower, upper = _spread(values, interval)
    ax.plot(x, middle, linewidth=1.5 if count <= MOST_BANDS else 0.7, **look)
    if count <= MOST_BANDS:
        ax.fill_between(x, lower, upper, color=look["color"], alpha=0.18, linewidth=0)


def _points(ax: Axes, x: Any, values: Floats, interval: float, **look: Any) -> None:
    middle, lower, upper = _spread(values, interval)
    usual: dict[str, Any] = {"fmt": "o", "markersize": 4, "elinewidth": 0.9}
    ax.errorbar(x, middle, [middle - lower, upper - middle], **usual | look)


def _with_unit(name: str, unit: str) -> str:
    return style.as_label(f"{name} ({unit})").strip() if unit else name


def _at_age(name: str) -> Panel:
    def panel(ax: Axes, estimates: Estimates, interval: float) -> None:
        ages, values, count = estimates.draws["age"].to_numpy(), _stacked(estimates, name), len(estimates.labels)
        for at, look in _series(estimates.labels):
            _line(ax, ages, values[:, at], interval, count, marker="." if count <= MOST_BANDS else "", **look)
        style.age_axis(ax.xaxis, ages, 10)
        ax.set(xlabel="Age", ylabel=_with_unit(NAMES.get(name, "Index"), estimates.units[name]))
        ax.set_ylim(0, 1.02 if name in ("mature", "female") else None)

    return panel


def _over_parts(ax: Axes, labels: pd.DataFrame, values: Floats, interval: float) -> None:
    """Over the years or cohorts if those are the only label, and otherwise over the parts by name."""
    is_timed = list(labels) in (["year"], ["cohort"])
    x = labels.iloc[:, 0].to_numpy() if is_timed else np.arange(len(labels))
    for at, look in _series(labels):
        _points(ax, x[at : at + 1], values[:, at : at + 1], interval, color=look["color"])
    if is_timed:
        ax.set_xlabel(labels.columns[0].capitalize())
        style.whole_ticks(ax.xaxis, 6)
    else:
        shown = x[:: len(x) // 20 + 1]
        ax.set_xticks(shown, [style.as_label(name_of(labels.iloc[at])) for at in shown], rotation=90)


def _by_part(name: str) -> Panel:
    def panel(ax: Axes, estimates: Estimates, interval: float) -> None:
        values = _stacked(estimates, name)
        _over_parts(ax, estimates.labels, values, interval)
        ax.set_ylabel(_with_unit(name, estimates.units[name]))
        # One bound that is all but open must not squeeze the others.
        ax.set_ylim(top=min(ax.get_ylim()[1], 2.5 * np.nanmax(np.nanmedian(values, 0))))

    return panel


def _total(ax: Axes, estimates: Estimates, interval: float) -> None:
    _over_parts(ax, estimates.labels, _stacked(estimates, "index").sum(2), interval)
    ax.set(ylabel=_with_unit("All ages", estimates.units["index"]), ylim=(0, None))


def _growth(ax: Axes, estimates: Estimates, interval: float) -> None:
    shown, count = estimates.shown, len(estimates.labels)
    top, rate, start = (_stacked(estimates, name)[..., None] for name in ("Linf", "K", "t0"))
    shape = _stacked(estimates, "shape")[..., None] if shown["shape"] is None else np.full(top.shape, shown["shape"])
    for at, look in _series(estimates.labels):
        times, lengths = shown["times"][at], shown["lengths"][:, at]
        used = times[np.isfinite(lengths[0])]
        x = np.linspace(max(used[0] - 0.5, 0), used[-1] + 0.5, 40)
        left = np.exp(-rate[:, at] * (x - start[:, at]))
        curve = np.exp(-left) if shown["shape"] == 0 else np.maximum(1 - left, 0) ** (1 / shape[:, at])
        _line(ax, x, top[:, at] * curve, interval, count, **look)
        if count <= MOST_BANDS:
            _points(
                ax, times, lengths, interval, color=look["color"], label="Mean length at age" if count == 1 else None
            )
    ax.set(xlabel="Age (years)", ylabel=_with_unit("Length", estimates.units["Linf"]), xlim=(0, None), ylim=(0, None))
    style.whole_ticks(ax.xaxis)


def _catch_curves(ax: Axes, estimates: Estimates, interval: float) -> None:
    shown, count, z = estimates.shown, len(estimates.labels), np.median(_stacked(estimates, "Z"), 0)
    ages, lowest = shown["ages"], 0.01
    for at, look in _series(estimates.labels):
        values = shown["numbers"][:, at] / np.nansum(shown["numbers"][:, at], 1, keepdims=True)
        mean, (first, last) = values.mean(0), shown["spans"][at]
        used = (ages >= first) & (ages <= last) & np.isfinite(mean)
        single = used & ~(shown["plus_group"] & (ages == ages[-1]))
        line = shares(np.exp(-z[at] * ages[single])) * mean[single].sum()
        lowest = min(lowest, line.min())
        look["label"] = f"Z = {z[at]:.2f}" if count == 1 else look["label"]
        ax.plot(ages[single], line, linewidth=1.5 if count <= MOST_BANDS else 0.7, **look)
        if count <= MOST_BANDS:
            for which, face, name in ((used, look["color"], "Used"), (~used, "white", "Not used")):
                own = {"color": look["color"], "markerfacecolor": face, "label": name if count == 1 else None}
                if which.any():
                    _points(ax, ages[which], values[:, which], interval, **own)
    style.age_axis(ax.xaxis, ages, 12)
    ax.set(xlabel="Age", ylabel="Proportion", yscale="log", ylim=(max(lowest / 5, 1e-5), 1))
    _plain_logs(ax)


def _plain_logs(ax: Axes, steps: Sequence[float] = (1,)) -> None:
    ax.yaxis.set_major_locator(LogLocator(subs=steps))
    ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.yaxis.set_minor_formatter(NullFormatter())


def _ogive(letter: str) -> Panel:
    def panel(ax: Axes, estimates: Estimates, interval: float) -> None:
        shown, count = estimates.shown, len(estimates.labels)
        half, most = (_stacked(estimates, f"{letter}{share}")[..., None] for share in (50, 95))
        classes = shown["lengths" if letter == "L" else "ages"]
        x = np.linspace(classes[0], classes[-1], 80)
        for at, look in _series(estimates.labels):
            _line(ax, x, expit(np.log(19) * (x - half[:, at]) / (most - half)[:, at]), interval, count, **look)
            if count <= MOST_BANDS and letter == "L":
                seen, name = shown["staged"][at] > 0, "Fish examined" if count == 1 else None
                staged = shown["staged"][at][seen]
                size = 4 + 40 * staged / staged.max()
                ax.scatter(classes[seen], shown["mature"][at][seen] / staged, size, color=look["color"], label=name)
            elif count <= MOST_BANDS:
                name = "Population at age" if count == 1 else None
                _points(ax, classes, shown["at_age"][:, at], interval, color=look["color"], fmt="s", label=name)
        name = _with_unit("Length", estimates.units["L50"]) if letter == "L" else "Age (years)"
        ax.set(xlabel=name, ylabel="Share mature", ylim=(-0.03, 1.03))
        style.whole_ticks(ax.xaxis)

    return panel


def _year_classes(ax: Axes, estimates: Estimates, interval: float) -> None:
    values, cohorts, count = (
        _stacked(estimates, "strength"),
        estimates.draws["cohort"].to_numpy(),
        len(estimates.labels),
    )
    from_prior = estimates.draws["from_prior"].to_numpy().reshape(count, -1)
    for at, look in _series(estimates.labels):
        if count > MOST_BANDS:
            _line(ax, cohorts, np.where(from_prior[at], np.nan, values[:, at]), interval, count, **look)
            continue
        x, marked = cohorts + 0.5 * ((at + 0.5) / count - 0.5), from_prior[at] & np.isfinite(values[0, at])
        _points(ax, x[~marked], values[:, at, ~marked], interval, **look)
        if marked.any():
            own = {"color": look["color"], "markerfacecolor": "white", "label": "No fish aged, so poorly known"}
            _points(ax, x[marked], values[:, at, marked], interval, **own)
    ax.axhline(1, color=style.GREY, linewidth=0.7, zorder=0)
    middle = _spread(values, interval)[0]
    limits = max(np.nanmin(middle) / 3, 0.01), min(np.nanmax(middle) * 3, 100)
    ax.set(xlabel="Year class", ylabel="Strength (1 is usual)", yscale="log", ylim=limits)
    style.whole_ticks(ax.xaxis)
    _plain_logs(ax, (1, 2, 5))
