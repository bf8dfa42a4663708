"""Where the fish of each age were caught, by the spatial model."""

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter

from bayes_alk.arrays import ratio
from bayes_alk.data.tables.positions import in_degrees, in_space
from bayes_alk.errors import InputError
from bayes_alk.fitting.fit import Fit
from bayes_alk.plots import style
from bayes_alk.plots.estimates import Some

MOST_PANELS, LARGEST, WIDEST_RATIO = 12, 260, 3


@style.styled
def maps(fit: Fit, year: int | None = None, ages: Some = None) -> Figure:
    """A panel an age, in one `year`, by default the last. A haul's area is its number of that age, and its colour is
    that number over what the year's common key would give."""
    samples, table = fit.samples.with_length_samples, fit.haul_summary().dropna(subset="lat")
    year = int(table["year"].max() if year is None else samples.years[style.chosen("year", year, samples.years)[0]])
    counts, table = samples.counts, table[table["year"] == year]
    if table.empty:
        raise InputError(f"No haul has a position in {year}.")
    mine = ((counts["haul_year"] == year) & (counts["haul_name"] != "") & counts["haul_lat"].notnull()).to_numpy()
    common = (counts["measured_by_haul"] * counts["haul_factor"])[mine].to_numpy() @ fit.keys["age_at_length"].sel(
        year=year
    ).to_numpy()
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
    bar = figure.colorbar(dots, ax=axes, label="Times the number by the common key", extend="both", shrink=0.6)
    bar.set_ticks([1 / 3, 1 / 2, 1, 2, 3], labels=["1/3", "1/2", "1", "2", "3"])
    bar.minorticks_off()
    figure.supxlabel("Longitude")
    figure.supylabel("Latitude")
    words = f"Fish in a haul{f' in {year}' if samples.has_years else ''}, by area"
    style.legend(figure, [], [Line2D([], [], ls="", marker="o", ms=9, mfc="white", mec="#444444", label=words)])
    return figure
