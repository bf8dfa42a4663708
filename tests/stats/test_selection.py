"""Changes of selection by length: finding them, allowing for them, and warning of them."""

import numpy as np
import pytest
from helpers import age_by_length_class, composition, draw_catch, fit, normal_key

import bayes_alk as alk
from bayes_alk.stats.selection import find_selection

EDGES, YEARS = np.arange(10.0, 72, 2), np.arange(2001, 2013)
LENGTHS, LATE = EDGES[:-1] + 1, YEARS >= 2010
MEANS = 66 * (1 - np.exp(-0.3 * np.arange(1.5, 7)))
CURVES = {
    "minimum": 1.0 * (LENGTHS > 40),
    "minimum inside a bin": np.clip((EDGES[1:] - 41) / 2, 0, 1),
    "minimum that leaks": np.where(LENGTHS > 40, 1, 0.1),
    "slot": 1.0 * ((LENGTHS > 32) & (LENGTHS < 48)),
    "protected slot": np.where((LENGTHS > 36) & (LENGTHS < 46), 0.05, 1),
    "dome": np.exp(-((np.maximum(LENGTHS - 38, 0) / 4) ** 2) / 2),
}


def stock(kept=1.0, during=LATE, aged=~LATE, seed=0):
    """Samples of a stock with log-normal year classes, and the age composition of what was `kept` of it."""
    rng, age = np.random.default_rng(seed), np.arange(6)
    abundance = rng.lognormal(0, 0.5, len(YEARS) + 6)[np.arange(len(YEARS))[:, None] + 5 - age] * np.exp(-0.3 * age)
    joint = abundance[..., None] * normal_key(MEANS, 0.09 * MEANS, EDGES) * np.where(during[:, None], kept, 1)[:, None]
    joint /= joint.sum((1, 2), keepdims=True)
    caught = draw_catch(joint, 2000, rng)
    read = age_by_length_class(caught, 15, rng) * aged[:, None, None]
    return alk.Samples.from_counts(read, caught.sum(1), bins=EDGES, ages=(1, 6), years=YEARS), joint.sum(2)


@pytest.mark.parametrize("curve", CURVES)
def test_a_change_is_found_with_its_years_and_its_curve(curve):
    samples = stock(CURVES[curve])[0]
    found, usual = find_selection(samples), samples.measured[~LATE].mean(0) / 2000
    assert found.period.tolist() == LATE.tolist()
    assert (found.retention[0] == 1).all()
    assert usual @ np.abs(found.retention[1] - CURVES[curve]) < 0.06


def test_year_classes_are_not_taken_for_a_change():
    assert sum(find_selection(stock(seed=seed)[0]).changed for seed in range(100)) <= 2


def test_a_rule_that_came_and_went():
    during = (YEARS >= 2004) & (YEARS <= 2005)
    assert (
        "in years 2004-2005, fish under 40 are missing."
        in find_selection(stock(CURVES["minimum"], during)[0]).describe()
    )


def test_narrow_bins_give_the_limit_to_the_bin():
    edges, rng = np.arange(100.0, 701, 3), np.random.default_rng(0)
    lengths = normal_key(10 * MEANS, MEANS, edges).mean(0) * np.where(LATE[:, None], edges[:-1] >= 403, 1)
    measured = rng.multinomial(5000, lengths / lengths.sum(1, keepdims=True))
    found = find_selection(alk.Samples.from_counts(None, measured, bins=edges, ages=(1, 6), years=YEARS))
    assert found.describe().endswith(": in years 2010-2012, fish under 403 are missing.")


def test_a_limit_in_every_year_is_no_change():
    assert not alk.check(stock(CURVES["minimum"], YEARS > 0)[0])["selection"].trouble


@pytest.mark.parametrize(
    "curve",
    [
        "minimum inside a bin",
        pytest.param("protected slot", marks=pytest.mark.long),
        *(pytest.param(name, marks=pytest.mark.slow) for name in ("minimum", "minimum that leaks", "slot", "dome")),
    ],
)
def test_the_default_stays_right_when_selection_changes_in_a_gap(curve):
    samples, truth = stock(CURVES[curve])
    result = fit(samples, "cohort", length_sample_size="auto", chains=2, draws=400, max_draws=400)
    table = result.summary().query("year >= 2010")
    assert np.abs(composition(result) - truth)[LATE].sum(1).mean() / 2 < 0.09
    assert np.maximum(truth[LATE].ravel() - table["upper"], table["lower"] - truth[LATE].ravel()).max() < 0.02
    assert any("in years 2010-2012, fish" in note and "allows for that" in note for note in result.notes)
    assert "another selection by length" in alk.methods_paragraph(result)


def test_lengths_that_the_aged_years_never_kept_are_warned_of():
    samples = stock(CURVES["minimum"], aged=LATE)[0]
    share = (samples.measured[:, LENGTHS < 40].sum(1) / 2000).max()
    expected = f"Up to {share:.0%} of the fish in years 2001-2009 are of lengths that were kept out of the catch"
    assert any(expected in warning for warning in fit(samples, "fial", "map", starts=1).warnings)


def test_a_model_that_ignores_the_change_warns_of_it_and_of_its_departure():
    warnings = " ".join(fit(stock(CURVES["protected slot"])[0], "fial", "map", starts=1).warnings)
    assert "The fial model does not allow for that" in warnings
    assert "In years 2010-2012, where no fish was aged" in warnings


def test_a_steady_stock_brings_neither_warning():
    assert not fit(stock()[0], "fial", "map", starts=1).warnings


def test_the_plot_shows_each_periods_curve():
    kept = alk.plots.selection(stock(CURVES["minimum"])[0]).axes[1]
    assert [text.get_text() for text in kept.get_legend().get_texts()] == ["Years 2001-2009", "Years 2010-2012"]
    assert kept.patches[1].get_data().values == pytest.approx(100 * CURVES["minimum"], abs=1)
