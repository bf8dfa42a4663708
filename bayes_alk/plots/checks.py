"""A fit against its data and against maximum likelihood, and ArviZ's plots of its sampler."""

import warnings
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bayes_alk.arrays import Floats, interval_ends, ratio, shares
from bayes_alk.errors import InputError
from bayes_alk.models.outputs import thin
from bayes_alk.plots import style
from bayes_alk.plots.estimates import Some
from bayes_alk.results.derived import replicate
from bayes_alk.results.fit import Fit
from bayes_alk.results.result import Result, for_arviz
from bayes_alk.stats.keys import filled_key, misassigned
from bayes_alk.validators import require_interval

# A cell expected to hold less than this would give a huge residual for a single fish.
LEAST_VARIANCE = 0.5

PANELS = 6
MOST_PANELS = 18


@style.styled
def length_frequencies(fit: Fit, years: Some = None, *, interval: float = 0.95) -> Figure:
    """A panel a year: the lengths measured, the fitted ages that make them up, and the range of replicate samples.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    years
        Only these years. By default all.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    require_interval(interval)
    samples, counts, joint, draws = fit.samples, fit.counts, fit.outputs.mean_joint(fit.posterior), thin(fit.posterior)
    rows, ages, widths = style.chosen("year", years, samples.years), samples.ages, np.diff(samples.edges)
    # Unequal bins are drawn so that area is in proportion to fish.
    density = np.median(widths) / widths
    bands = np.full((2, *counts.measured.shape), np.nan)
    if samples.measured.any():
        draws = draws.isel(draw=np.zeros(400, int)) if fit.is_point_estimate else draws
        new = replicate(draws, fit.outputs, counts, np.random.default_rng(fit.settings.seed))["measured"].to_numpy()
        bands = np.quantile(shares(new), interval_ends(interval), axis=(0, 1)) * density
    colours = style.age_colours(len(ages))
    figure, axes = style.panels(len(rows), sharex=True, sharey=True)
    for ax, row in zip(axes, rows, strict=True):
        style.year_title(ax, samples.years[row], samples)
        if np.isfinite(joint[row]).all():
            if samples.measured[row].any():
                label = f"{interval:.0%} of replicate samples"
                ax.stairs(bands[1, row], samples.edges, baseline=bands[0, row], fill=True, color="#d5d5d5", label=label)
            for at, fitted in enumerate(joint[row] * density):
                ax.plot(samples.midpoints, fitted, color=colours(at), lw=0.9)
            ax.plot(samples.midpoints, joint[row].sum(0) * density, color=style.RED, lw=1.1, label="Fitted, all ages")
        if samples.measured[row].any():
            ax.plot(samples.midpoints, shares(samples.measured[row]) * density, "k.", ms=2.5, label="Measured")
    axes[0].set_ylim(bottom=0)
    style.age_bar(figure, axes, ages)
    figure.supxlabel(style.length_label(samples))
    figure.supylabel("Proportion of the catch")
    style.legend(figure, axes)
    return figure


def pearson_residuals(fit: Fit) -> tuple[Floats, Floats]:
    """Of the lengths at their effective size (year, length), and of the ages given their lengths (year, age)."""
    counts, joint = fit.counts, fit.counts.as_read(fit.outputs.mean_joint(fit.posterior))
    lengths, size = joint.sum(1), counts.measured.sum(1, keepdims=True)
    of_lengths = (counts.measured - size * lengths) / np.sqrt(
        np.maximum(size * lengths * (1 - lengths), LEAST_VARIANCE)
    )
    key, by_bin = ratio(joint, lengths[:, None]), counts.aged.sum(1)[:, None]
    variance = np.maximum((by_bin * key * (1 - key)).sum(2), LEAST_VARIANCE)
    of_ages = (counts.aged - by_bin * key).sum(2) / np.sqrt(variance)
    return np.where(size > 0, of_lengths, np.nan), np.where(by_bin.any(2), of_ages, np.nan)


@style.styled
def residuals(fit: Fit) -> Figure:
    """Pearson residuals of the lengths and of the ages. Patches of one colour are what the model misses.

    Parameters
    ----------
    fit
        From `fit` or `load`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    samples = fit.samples
    if len(samples.years) == 1:
        return _residuals_of_one_year(fit)
    figure = style.canvas(style.WIDTH, 7)
    axes = figure.subplots(2, sharex=True)
    sides = samples.edges, np.append(samples.ages, samples.ages[-1] + 1) - 0.5
    for ax, values, edges in zip(axes, pearson_residuals(fit), sides, strict=True):
        years, values = style.by_calendar(values, samples.years)
        ax.set_facecolor("#bbbbbb")
        mesh = ax.pcolormesh(years, edges, values.T, cmap="RdBu_r", vmin=-4, vmax=4)
    axes[0].set(ylabel=style.length_label(samples), title="Lengths, at their effective sample size")
    axes[1].set(ylabel="Age", title="Aged fish, given their lengths (grey: none)")
    style.age_axis(axes[1].yaxis, samples.ages, 12)
    style.year_axis(axes[1].xaxis, samples)
    figure.colorbar(mesh, ax=axes, label="Observed less fitted, in SDs", extend="both", shrink=0.6)
    return figure


def _residuals_of_one_year(fit: Fit) -> Figure:
    samples, (lengths, ages) = fit.samples, pearson_residuals(fit)
    figure = style.canvas(style.WIDTH, 3.5)
    axes = figure.subplots(1, 2, sharey=True)
    axes[0].bar(samples.midpoints, lengths[0], 0.8 * np.diff(samples.edges))
    axes[1].bar(samples.ages, ages[0])
    for ax in axes:
        ax.axhspan(-2, 2, color="#eeeeee", zorder=0, label="Within 2 SDs")
    axes[0].set(xlabel=style.length_label(samples), ylabel="Observed less fitted, in SDs", title="Lengths")
    axes[1].set(xlabel="Age", title="Aged fish, given their lengths")
    style.age_axis(axes[1].xaxis, samples.ages)
    style.legend(figure, axes)
    return figure


@style.styled
def against_mle(fit: Fit, mle: Fit | None = None, *, interval: float = 0.95) -> Figure:
    """Each proportion against another fit's, or by default against the classical forward key in years with ages.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    mle
        Another fit of the same ages. By default the classical forward key, in the years with ages.
    interval
        The level of the intervals, such as 0.9 for 90%.

    Returns
    -------
    matplotlib.figure.Figure
    """
    samples, shape = fit.samples, fit.samples.age_only.shape
    own = fit.summary(interval).set_index(["year", "age"])
    if mle is None:
        other = (shares(samples.length_sample)[..., None] * filled_key(samples.aged)).sum(1)
        other[np.isin(samples.years, samples.gap_years)] = np.nan
    elif not np.array_equal(samples.ages, mle.samples.ages):
        raise InputError("The two fits have different ages. Fit them with the same ages.")
    else:
        other = mle.summary().set_index(["year", "age"])["proportion"].reindex(own.index).to_numpy().reshape(shape)
    mean, lower, upper = (own[name].to_numpy().reshape(shape) for name in ("proportion", "lower", "upper"))
    differences, name = misassigned(mean, other), "classical forward key" if mle is None else mle.label
    if np.isnan(differences).all():
        raise InputError(f"There is no year for which both the fit and the {name} have an estimate.")
    by_year = len(samples.years) > 1
    figure = style.canvas(style.WIDTH if by_year else 5.5, 5)
    axes = figure.subplots(1, 1 + by_year, squeeze=False)[0]
    is_gap = np.isin(samples.years, samples.gap_years)
    for rows, marks, label in ((~is_gap, "C0o", "With aged fish"), (is_gap, "C1^", "No fish aged")):
        if np.isfinite(differences[rows]).any():
            x = other[rows].ravel()
            axes[0].vlines(x, lower[rows].ravel(), upper[rows].ravel(), color=marks[:2], alpha=0.3, lw=0.8)
            axes[0].plot(x, mean[rows].ravel(), marks, ms=3, label=label)
            if by_year:
                axes[1].plot(samples.years[rows], 100 * differences[rows], marks, ms=5)
    axes[0].axline((0, 0), slope=1, color=style.GREY, lw=0.8, label="No difference")
    axes[0].set(xlabel=f"Proportion by the {name}", ylabel=f"Proportion by {fit.label}, with {interval:.0%} interval")
    if by_year:
        axes[1].set(ylabel="Catch put at a different age (%)", ylim=(0, None))
        style.year_axis(axes[1].xaxis, samples)
    style.legend(figure, axes)
    return figure


@style.styled
def trace(fit: Fit, years: Some = None, ages: Some = None) -> Figure:
    """Each chain's draws in order. They should overlap, with no drift.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    years, ages
        Which proportions to show. By default the six with the smallest effective sample sizes.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _plot("trace", fit, years, ages)


@style.styled
def rank(fit: Fit, years: Some = None, ages: Some = None) -> Figure:
    """Each chain's ranks among all draws. They should be even. A lone chain is shown as its two halves.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    years, ages
        Which proportions to show. By default the six with the smallest effective sample sizes.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _plot("rank", fit, years, ages)


@style.styled
def ess(fit: Fit, years: Some = None, ages: Some = None) -> Figure:
    """Bulk and tail effective sample size as the draws add up. Both should rise steadily past 400.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    years, ages
        Which proportions to show. By default the six with the smallest effective sample sizes.

    Returns
    -------
    matplotlib.figure.Figure
    """
    return _plot("ess", fit, years, ages)


@style.styled
def energy(fit: Fit) -> Figure:
    """The sampler's energy and its steps in energy. The two should be about as wide.

    Parameters
    ----------
    fit
        From `fit` or `load`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if not has_energy(fit):
        raise InputError(f"Only a fit by NUTS has energies, and this is {fit.label} without them.")
    return _plot("energy", fit, None, None)


def has_energy(fit: Fit) -> bool:
    return "sample_stats" in fit.tree and "energy" in fit.tree["sample_stats"]


def _plot(kind: str, fit: Fit, years: Some, ages: Some) -> Figure:
    if "convergence" not in fit.tree:
        raise InputError(f"Only a fit with draws has a {kind} plot, and this is {fit.label}.")
    return sampler_figure(kind, _cells(fit, years, ages), fit)


def sampler_figure(kind: str, cells: xr.Dataset, fit: Result) -> Figure:
    """ArviZ's plot of some `cells` of a result, each a variable by (chain, draw)."""
    import matplotlib.pyplot as plt

    if is_halved := kind == "rank" and cells.sizes["chain"] == 1:
        # A chain's ranks among its own draws are even whatever it did, so its halves are compared.
        half = cells.sizes["draw"] // 2
        halves = [cells.isel(draw=slice(at, at + half)).assign_coords(draw=range(half)) for at in (0, half)]
        cells = xr.concat(halves, "chain").assign_coords(chain=[0, 1])
    groups = {"posterior": cells}
    if "sample_stats" in fit.tree and kind != "rank":
        groups["sample_stats"] = fit.tree["sample_stats"].to_dataset()
    given = style.given()
    if given is not None and not (isinstance(given, Figure) and given.canvas.manager):
        raise InputError("ArviZ lays out this plot itself, so it takes only a whole figure: figure=plt.figure().")
    with warnings.catch_warnings():
        # ArviZ's own use of xarray and Matplotlib, which a reader of the plot can do nothing about.
        warnings.filterwarnings("ignore", "Dataset.to_array is deprecated", FutureWarning)
        warnings.filterwarnings("ignore", "Ignoring specified arguments", UserWarning)
        figure: Figure = _arviz_figure(kind, xr.DataTree.from_dict(groups), given)
    if given is None:
        # Left open, it would show twice in Jupyter and pile up in a script.
        plt.close(figure)
    _restyle(figure, kind, cells.sizes["chain"], is_halved=is_halved)
    return figure


def _restyle(figure: Figure, kind: str, chains: int, *, is_halved: bool) -> None:
    """ArviZ 0.x sizes its type by the figure, and puts a legend on the lines of every panel."""
    entries: dict[str, Any] = {}
    for legend in filter(None, [*figure.legends, *(ax.get_legend() for ax in figure.axes)]):
        entries |= {text.get_text(): handle for text, handle in zip(legend.texts, legend.legend_handles, strict=True)}
        legend.remove()
    for ax in figure.axes:
        ax.tick_params(labelsize=style.STYLE["font.size"])
        ax.title.set_fontsize(style.STYLE["axes.titlesize"])
        for text in (ax.xaxis.label, ax.yaxis.label, *ax.texts):
            text.set_fontsize(style.STYLE["font.size"])
        if kind == "energy" and ax.get_ylabel() == "Chain":
            style.whole_ticks(ax.yaxis)
    if kind == "ess" and not entries:
        colours = zip(("Bulk", "Tail"), style.COLOURS, strict=False)
        entries = {name: Line2D([], [], color=colour, marker="o") for name, colour in colours}
    if kind in ("trace", "rank") and not entries:
        name = "Half" if is_halved else "Chain"
        entries = {f"{name} {at + 1}": Line2D([], [], color=colour) for at, colour in enumerate(style.COLOURS[:chains])}
    if entries:
        figure.legend(entries.values(), entries, loc="outside upper right", ncols=min(len(entries), 4))


def _cells(fit: Fit, years: Some, ages: Some) -> xr.Dataset:
    samples, checks = fit.samples, fit.tree["convergence"].to_dataset()
    worst = checks[["ess_bulk", "ess_tail"]].to_dataarray().min("variable").transpose(..., "age")
    worst = worst.rename({worst.dims[0]: "year"}).reindex(year=samples.years)
    worst = worst.isel(year=style.chosen("year", years, samples.years), age=style.chosen("age", ages, samples.ages))
    sizes = worst.to_series().dropna()
    if sizes.empty:
        raise InputError("The fit has no estimate for those years.")
    cells = sizes.nsmallest(PANELS if years is None and ages is None else MOST_PANELS).sort_index().index
    draws = fit.posterior["age_composition"]
    return xr.Dataset(
        {
            style.age_label(age, samples) + (f" in {year}" if samples.has_years else ""): draws.sel(
                year=year, age=age, drop=True
            )
            for year, age in cells
        }
    )


def _arviz_figure(kind: str, tree: xr.DataTree, given: Figure | None) -> Any:
    """The Matplotlib figure of ArviZ's ``trace``, ``rank``, ``energy`` or ``ess`` plot, with three panels a row."""
    import arviz as az

    rows = -(-len(tree["posterior"].data_vars) // 3)
    size = (10, 3.2 if kind == "energy" else 0.4 + 2.3 * rows)
    options: dict[str, Any] = {"backend": "matplotlib"}
    layout = {"layout": "constrained", **({"num": given.number, "clear": True} if given else {})}
    if az.__version__.startswith("0."):
        options |= {"figsize": (10, 4.2 * rows) if kind == "trace" else size, "show": False}
        options |= {"kind": "evolution"} if kind == "ess" else {}
        options |= {"compact": False} if kind == "trace" else {}
        axes = getattr(az, f"plot_{kind}")(for_arviz(tree), backend_kwargs=layout, **options)
        return np.ravel(axes)[0].figure
    options |= {} if kind == "energy" else {"col_wrap": 3}
    options |= {"visuals": {"trace": {"linewidth": 0.5, "alpha": 0.7}}} if kind == "trace" else {}
    # The test of even ranks assumes independent draws.
    options |= {"thin": True} if kind == "rank" else {}
    plot = az.plot_ess_evolution if kind == "ess" else getattr(az, f"plot_{kind}")
    return plot(tree, figure_kwargs={"figsize": size, **layout}, **options).viz["figure"].item()
