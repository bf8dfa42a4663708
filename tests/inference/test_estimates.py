"""Maximum likelihood and MAP against closed forms, error-free data and repeated sampling."""

import numpy as np
import pytest
from helpers import age_by_length_class, composition, draw_catch, fit, normal_key
from scipy.optimize import minimize
from scipy.special import softmax

import bayes_alk as alk
from bayes_alk.models.definition import Search
from bayes_alk.models.fial import model as fial
from bayes_alk.models.inputs import Inputs

EDGES = np.arange(12.0, 49, 4)
MEAN, SD = np.array([20.0, 29, 37]), np.array([3.5, 4, 4.5])
KEY = normal_key(MEAN, SD, EDGES)
TRUTH = np.array([[0.7, 0.2, 0.1], [0.15, 0.6, 0.25]])


def label(aged, measured, **more):
    years = 2001 + np.arange(len(measured))
    return alk.Samples.from_counts(aged, measured, bins=EDGES, ages=(1, 3), years=years, **more)


def stratified(rng):
    """Two years, of which the first is aged by length class."""
    caught = draw_catch(TRUTH[..., None] * KEY, 1500, rng)
    return label(age_by_length_class(caught, 12, rng) * np.array([1, 0])[:, None, None], caught.sum(1))


def error_free():
    """Expected counts, with ten fish aged from each bin of the first year."""
    joint = TRUTH[..., None] * KEY
    return label([10 * joint[0] / joint[0].sum(0), 0 * KEY], 5000 * joint.sum(1))


def test_forward_key_by_hand():
    samples = alk.Samples.from_counts([[8, 1], [2, 4]], [60, 40], bins=[0, 10, 20], ages=(0, 1))
    table = fit(samples, "forward", "mle").summary()
    assert table["proportion"].tolist() == pytest.approx([0.6 * 0.8 + 0.4 * 0.2, 0.6 * 0.2 + 0.4 * 0.8])
    variance = 0.6**2 * 0.16 / 9 + 0.4**2 * 0.16 / 4 + (0.6 * 0.24**2 + 0.4 * 0.36**2) / 100
    assert table["sd"].tolist() == pytest.approx([variance**0.5] * 2)


def test_map_adds_the_prior_weights_as_fish():
    samples = alk.Samples.from_counts([[8, 1], [2, 4]], [60, 40], bins=[0, 10, 20], ages=(0, 1))
    result = fit(samples, "forward", "map", priors={"age_at_length": 1, "length_composition": 10})
    assert composition(result)[0, 0] == pytest.approx(70 / 120 * 9 / 12 + 50 / 120 * 2 / 7)


@pytest.mark.parametrize("size", ["counts", 20])
@pytest.mark.parametrize("zero_unseen", [True, False])
def test_fial_on_one_year_is_the_forward_key(size, zero_unseen):
    """Ailloud and Hoenig's Appendix 1. It still holds with the length sample scaled below the aged fish."""
    both = stratified(np.random.default_rng(1))
    n, measured = both.aged[0], both.measured[0]
    expected = n / n.sum(0) @ measured / measured.sum()
    options = {"length_sample_size": size, "starts": 2}
    combined = fit(label([n], [measured]), "fial", "mle", zero_unseen=zero_unseen, **options)
    forward = fit(label([n], [measured]), "forward", "mle", **options)
    assert composition(combined)[0] == pytest.approx(expected, abs=1e-5)
    assert composition(forward)[0] == pytest.approx(expected)
    assert combined.log_likelihood == pytest.approx(forward.log_likelihood)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("fial", {}),
        ("inverse", {}),
        ("inverse", {"fixed_key": True}),
        ("blend", {"well_aged_fish": 50}),
        ("mixture", {}),
        ("mixture", {"growth": alk.Growth([1, 2, 3], MEAN, SD)}),
        ("fial", {"growth": alk.Growth([1], MEAN[:1], SD[:1]), "fixed_ages": [1]}),
    ],
)
def test_error_free_stratified_data_give_the_truth(model, options):
    result = fit(error_free(), model, "mle", starts=3, **options)
    assert result.converged
    assert composition(result) == pytest.approx(TRUTH, abs=2e-4)
    assert result.keys["length_at_age"][1].to_numpy() == pytest.approx(KEY, abs=2e-4)


def test_known_growth_needs_no_ages():
    samples = label(None, 5000 * TRUTH @ KEY)
    result = fit(samples, None, "mle", growth=alk.Growth([1, 2, 3], MEAN, SD), starts=3)
    assert composition(result) == pytest.approx(TRUTH, abs=1e-5)
    with pytest.raises(alk.InputError, match="mixture model with known growth"):
        fit(samples, "fial", "mle")


def test_growth_in_another_unit_is_noticed():
    result = fit(error_free(), "mixture", "mle", growth=alk.Growth([1, 2, 3], MEAN * 10, SD * 4), starts=1)
    assert any("Check its unit" in warning for warning in result.warnings)


@pytest.mark.long
def test_stratified_ageing_leaves_fial_unbiased_and_its_standard_errors_right():
    """The bins are wide enough for every cell to hold fish: an estimate on the boundary has a small bias of its own."""
    rng, edges = np.random.default_rng(2), [10, 24, 28, 32, 50]
    estimates, errors, naive = [], [], []
    for _ in range(200):
        caught = draw_catch(TRUTH[..., None] * normal_key(MEAN, 1.5 * SD, edges), 6000, rng)
        aged = age_by_length_class(caught, 300, rng) * np.array([1, 0])[:, None, None]
        samples = alk.Samples.from_counts(aged, caught.sum(1), bins=edges, ages=(1, 3), years=[1, 2])
        options = alk.Settings(model="fial", method="mle", length_sample_size="counts").model_options()
        found = fial.maximise(Inputs(samples, options), Search(flat=True, starts=1, rng=rng))
        estimates.append(found.optima[0].values["age_composition"])
        errors.append(found.standard_errors)
        naive.append(samples.aged[0].sum(1) / samples.aged.sum())
    spread = np.std(estimates, axis=0)
    assert (np.abs(np.mean(estimates, axis=0) - TRUTH) < 3.5 * spread / np.sqrt(200)).all()
    assert np.abs(np.mean(naive, axis=0) - TRUTH[0]).max() > 0.15, "this design would mislead a careless estimator"
    assert np.mean(errors, axis=0) == pytest.approx(spread, rel=0.2)


def test_mixture_standard_errors_are_the_inverse_information():
    """With known growth and lengths alone, the information has a closed form."""
    p = TRUTH[0]
    contrast = KEY[:2] - KEY[2]
    covariance = np.linalg.inv(5000 * (contrast / (p @ KEY)) @ contrast.T)
    result = fit(label(None, [5000 * p @ KEY]), "mixture", "mle", growth=alk.Growth([1, 2, 3], MEAN, SD), starts=2)
    assert result.summary()["sd"].tolist() == pytest.approx(np.sqrt([*np.diag(covariance), covariance.sum()]), rel=1e-3)


def test_fial_map_agrees_with_a_general_optimiser():
    samples = stratified(np.random.default_rng(3))
    n, y = samples.aged, samples.measured - samples.aged.sum(1)

    def negated(free):
        p, q = softmax(free[:6].reshape(2, 3), axis=1), softmax(free[6:].reshape(KEY.shape), axis=1)
        return -(((n.sum(2) + 2) * np.log(p)).sum() + ((n.sum(0) + 0.5) * np.log(q)).sum() + (y * np.log(p @ q)).sum())

    best = minimize(negated, np.log([*TRUTH.ravel(), *(KEY.ravel() + 0.01)]), jac="3-point").x
    result = fit(samples, "fial", "map", priors={"age_composition": 2, "length_at_age": 0.5}, starts=2)
    assert composition(result) == pytest.approx(softmax(best[:6].reshape(2, 3), axis=1), abs=1e-4)


def test_lengths_that_cannot_separate_the_ages_are_reported():
    aged = [[[30, 10], [20, 20], [10, 30]], np.zeros((3, 2))]
    samples = alk.Samples.from_counts(aged, [[600, 600], [500, 700]], bins=[0, 10, 20], ages=(1, 3), years=[1, 2])
    result = fit(samples, "fial", "mle")
    assert any("fewer than the 3 ages" in warning for warning in result.warnings)
    assert any("starts disagree" in warning and "year 2" in warning for warning in result.warnings)
    assert result.summary().query("year == 2")["sd"].isna().all()
    assert result.summary().query("year == 1")["sd"].notna().all()


@pytest.mark.parametrize("method", ["mle", "map", "nuts"])
@pytest.mark.parametrize(
    ("model", "options"), [("forward", {}), ("fial", {}), ("inverse", {}), ("inverse", {"fixed_key": True})]
)
def test_fish_beyond_every_aged_fish_are_kept_and_go_to_the_nearest_age(model, options, method):
    aged = np.zeros((3, 12))
    aged[0, 3:5], aged[1, 4:7], aged[2, 6:8] = 20, 20, 20
    measured = np.array([100, 0, 0, 200, 200, 100, 100, 100, 0, 0, 0, 200])
    samples = alk.Samples.from_counts(aged, measured, bins="10:34:2", ages=(1, 3))
    result = fit(samples, model, method, starts=1, **options)
    assert composition(result)[0] == pytest.approx([0.4, 0.25, 0.35], abs=0.08)
    assert any("300 measured fish lie in bins with no aged fish" in line for line in result.describe())


def test_the_age_only_sample_counts():
    x = np.array([[0, 0, 0], [10, 20, 70]])
    samples = error_free()
    result = fit(label(samples.aged, samples.measured * [[1], [0]], age_only=x), "fial", "mle", starts=1)
    assert composition(result)[1] == pytest.approx([0.1, 0.2, 0.7])
    extra = fit(result.samples, "fial", "mle", starts=1, extra_fish_per_age=1)
    assert composition(extra)[1] == pytest.approx(np.array([11, 21, 71]) / 103)


def test_ages_without_lengths_are_taken_as_random_with_a_warning():
    samples = error_free()
    result = fit(label(samples.aged, samples.measured * [[0], [1]]), "forward", "mle")
    assert composition(result)[0] == pytest.approx(samples.aged[0].sum(1) / samples.aged.sum())
    assert any("taken as a random sample" in warning for warning in result.warnings)
