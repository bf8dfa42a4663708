"""The figures show the numbers that the tables hold."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import composition, fit
from matplotlib.figure import Figure
from matplotlib.text import Text

import bayes_alk as alk
from bayes_alk import plots
from bayes_alk.plots.checks import pearson_residuals


def test_composition_has_the_means_and_intervals_and_marks_gap_years(fial_fit):
    figure, table = plots.composition(fial_fit, interval=0.8), fial_fit.summary(0.8)
    assert [ax.get_title() for ax in figure.axes] == ["2001", "2002", "2003, no fish aged", "2004", "2005"]
    np.testing.assert_allclose([bar.get_height() for ax in figure.axes for bar in ax.patches], table["proportion"])
    ends = [line[:, 1] for ax in figure.axes for line in ax.collections[0].get_segments()]
    np.testing.assert_allclose(ends, table[["lower", "upper"]])
    assert figure._repr_png_().startswith(b"\x89PNG")


def test_a_year_without_an_estimate_says_so(samples):
    (ax,) = plots.composition(fit(samples, "forward", "exact"), 2003).axes
    assert [text.get_text() for text in ax.texts] == ["no estimate"]


def test_bubble_areas_are_in_proportion(fial_fit):
    aged, gaps = plots.bubbles(fial_fit).axes[0].collections
    p = composition(fial_fit)
    scale = np.concatenate([aged.get_sizes() / np.delete(p, 2, 0).ravel(), gaps.get_sizes() / p[2]])
    np.testing.assert_allclose(scale, scale[0])


def test_the_key_and_the_coverage_maps(fial_fit, samples):
    shown = plots.key(fial_fit, 2002).axes[0].collections[0].get_array()
    np.testing.assert_allclose(shown, fial_fit.keys["age_at_length"].sel(year=2002).T)
    shown = plots.coverage(samples).axes[1].collections[1].get_array()
    np.testing.assert_array_equal(shown.filled(0).T, samples.aged.sum(1))


def test_the_predictive_band_holds_the_lengths_of_a_true_model(fial_fit, samples):
    bands = [ax.patches[0].get_data() for ax in plots.length_frequencies(fial_fit).axes[:5]]
    upper, lower = np.array([band.values for band in bands]), np.array([band.baseline for band in bands])
    observed = samples.measured / 600
    assert ((lower <= observed + 1e-6) & (observed <= upper + 1e-6)).mean() > 0.9
    # At least the multinomial's width, and no more than with the estimate's own error added.
    widths = ((upper - lower) / (3.92 * np.sqrt(observed * (1 - observed) / 600 + 1e-12)))[observed > 0.05]
    assert 1 < widths.mean() < 1.5


@pytest.mark.long
def test_residuals_show_a_year_that_breaks_the_model(fial_fit, samples):
    assert max(np.nanmax(np.abs(part)) for part in pearson_residuals(fial_fit)) < 3.5
    measured = samples.measured.copy()
    measured[2, 6] += 300
    spiked = alk.Samples.from_counts(samples.aged, measured, bins=samples.edges, ages=(1, 4), years=samples.years)
    shown = plots.residuals(fit(spiked, "mixture", "map")).axes[0].collections[0].get_array()
    assert np.unravel_index(shown.argmax(), shown.shape) == (6, 2)
    assert shown.max() > 6


def test_length_at_age_is_near_the_true_growth(fial_fit):
    fitted = plots.length_at_age(fial_fit).axes[0].lines[0].get_ydata()
    np.testing.assert_allclose(fitted, 60 * (1 - np.exp(-0.35 * (np.arange(1, 5) + 0.3))), rtol=0.02)


def test_against_mle_pairs_the_two_estimates(fial_fit, samples):
    mle = fit(samples, "fial", "mle")
    gap_year = plots.against_mle(fial_fit, mle).axes[0].lines[1]
    np.testing.assert_allclose(gap_year.get_data(), [composition(mle)[2], composition(fial_fit)[2]])


def test_hindcast_labels_stay_text(samples):
    result = alk.hindcast(samples, {r"$\oops$": alk.Settings("fial", method="mle")}, hide=[2002], progress=False)
    figure = plots.hindcast(result)
    figure._repr_png_()
    errors = [line.get_xdata()[0] for line in figure.axes[0].lines]
    np.testing.assert_allclose(errors, 100 * result.summary()["error"])


@pytest.mark.parametrize("plot", [plots.trace, plots.rank, plots.ess])
def test_arviz_plots_name_their_cells_and_leave_nothing_open(fial_fit, plot):
    before = plt.get_fignums()
    figure = plot(fial_fit, 2003, [3, 4])
    assert {ax.get_title() for ax in figure.axes} - {""} == {"Age 3 in 2003", "Age 4+ in 2003"}
    assert plt.get_fignums() == before


def test_a_lone_chain_is_ranked_by_its_halves(samples):
    figure = plots.rank(fit(samples, "fial", chains=1, tune=50, draws=41, max_draws=41), 2003, [3])
    assert [ax.get_title() for ax in figure.axes if ax.get_title()] == ["Age 3 in 2003"]


def test_plots_that_do_not_apply_say_why(fial_fit, samples):
    with pytest.raises(alk.InputError, match="only years 2001-2005"):
        plots.composition(fial_fit, [1999])
    for plot in (plots.trace, plots.energy):
        with pytest.raises(alk.InputError, match="this is fial mle"):
            plot(fit(samples, "fial", "mle"))


@pytest.mark.parametrize("name", ["ess", "energy"])
def test_arviz_panels_have_our_type_and_their_legend_outside(fial_fit, name):
    figure = getattr(alk.plots, name)(fial_fit)
    figure.draw_without_rendering()
    largest = max(text.get_fontsize() for text in figure.findobj(Text) if text.get_text())
    assert largest == (10 if any(ax.get_title() for ax in figure.axes) else 9)
    (legend,) = figure.legends
    assert not any(ax.get_legend() or legend.get_window_extent().overlaps(ax.bbox) for ax in figure.axes)


@pytest.mark.parametrize(
    "plot",
    [
        lambda fit, ax: plots.composition(fit, 2002, ax=ax),
        lambda fit, ax: plots.bubbles(fit, ax=ax),
        lambda fit, ax: plots.key(fit, ax=ax),
        lambda fit, ax: plots.length_frequencies(fit, 2002, ax=ax),
        lambda fit, ax: fit.at_age().plot(ax),
    ],
)
def test_a_plot_of_one_panel_draws_on_the_users_axes(fial_fit, plot):
    figure = Figure()
    other, ax = figure.subplots(1, 2)
    assert plot(fial_fit, ax) is figure
    assert ax.has_data()
    assert not other.has_data()
    assert ax.get_xlabel()
    assert ax.get_ylabel()


@pytest.mark.parametrize("name", ["composition", "length_at_age", "length_frequencies", "residuals", "against_mle"])
def test_a_plot_with_panels_draws_on_the_users_subfigure(fial_fit, name):
    figure = Figure((12, 5))
    other, own = figure.subfigures(1, 2)
    assert getattr(plots, name)(fial_fit, figure=own) is figure
    figure.draw_without_rendering()
    assert not other.axes
    assert min(ax.bbox.x0 for ax in figure.axes) > figure.bbox.width / 2
    with pytest.raises(alk.InputError, match="several panels"):
        getattr(plots, name)(fial_fit, ax=other.subplots())


def test_arviz_draws_on_the_users_figure_and_the_chains_are_named(fial_fit):
    figure = plt.figure()
    assert plots.trace(fial_fit, 2002, 1, figure=figure) is figure
    assert [text.get_text() for text in figure.legends[0].texts] == ["Chain 1", "Chain 2", "Chain 3", "Chain 4"]
    plt.close(figure)


def test_every_age_has_a_colour_and_a_label_of_its_own():
    growth = alk.Growth.von_bertalanffy(range(1, 13), asymptotic_length=60, rate=0.4, cv=0.08)
    figure = plots.length_at_age(fit(alk.simulate(alk.Stock(growth=growth), seed=1).samples, "fial", "mle"))
    figure.draw_without_rendering()
    ax = figure.axes[1]
    assert sorted(text.get_text() for text in ax.texts) == sorted([*(f"Age {age}" for age in range(1, 12)), "Age 12+"])
    assert len({line.get_color() for line in ax.lines}) == 12
    assert [text.xy[1] for text in sorted(ax.texts, key=lambda text: int(text.get_text()[4:].rstrip("+")))] == [
        line.get_ydata()[-1] for line in ax.lines[::2]
    ]
    boxes = sorted((Text.get_window_extent(text) for text in ax.texts), key=lambda box: box.y0)
    assert all(below.y1 <= above.y0 for below, above in pairwise(boxes))
