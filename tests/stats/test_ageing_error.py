"""Ageing error: its forms, its estimate from double readings, and what allowing for it recovers."""

import numpy as np
import pandas as pd
import pytest
from helpers import age_by_length_class, command, composition, draw_catch, fit, normal_key
from scipy.optimize import minimize
from scipy.special import softmax
from scipy.stats import norm

import bayes_alk as alk

AGES, EDGES = np.arange(3, 13), np.arange(20, 92, 4.0)
KEY = normal_key(90 * (1 - np.exp(-0.15 * AGES)), 7 * (1 - np.exp(-0.15 * AGES)), EDGES)
# One strong cohort, aged 7, 8 and 9 in the three years.
TRUTH = np.exp(-0.3 * AGES) * np.where(np.arange(7, 10)[:, None] == AGES, 8, 1)
TRUTH /= TRUTH.sum(1, keepdims=True)
STRONG = np.arange(3), np.arange(4, 7)


def misread(true, cv, rng):
    return np.round(rng.normal(true, cv * true))


@pytest.fixture(scope="module")
def smeared():
    rng = np.random.default_rng(0)
    caught = draw_catch(TRUTH[..., None] * KEY, 5000, rng)
    aged = age_by_length_class(caught, 70, rng)
    year, age, length = (np.repeat(part, aged[aged > 0]) for part in np.nonzero(aged))
    # The plus group holds older fish too.
    true = AGES[age] + (age == len(AGES) - 1) * (rng.geometric(0.3, len(age)) - 1)
    read = np.zeros(aged.shape)
    np.add.at(read, (year, np.clip(misread(true, 0.1, rng), 3, 12).astype(int) - 3, length), 1)
    return alk.Samples.from_counts(read, caught.sum(1), bins=EDGES, ages=(3, 12), years=[2001, 2002, 2003])


@pytest.mark.parametrize("model", ["forward", "inverse", "fial", "mixture", "cohort", "blend"])
@pytest.mark.long
def test_a_strong_cohort_smeared_by_a_cv_of_ten_percent_is_recovered(smeared, model):
    ignored = composition(fit(smeared, "forward", "mle"))[STRONG]
    assert (ignored < 0.7 * TRUTH[STRONG]).all()
    result = fit(smeared, model, ageing_error=0.1, length_sample_size=2000)
    assert result.converged, result.verdict
    strong = result.summary(0.99).iloc[[4, 15, 26]]
    assert ((strong["lower"] < TRUTH[STRONG]) & (TRUTH[STRONG] < strong["upper"])).all(), strong
    # The inverse key has only lengths to go by, and those set the cohort apart in its first year alone.
    years = slice(1 if model == "inverse" else 3)
    assert abs(strong["proportion"] - TRUTH[STRONG])[years].mean() < 0.4 * (TRUTH[STRONG] - ignored)[years].mean()


@pytest.mark.parametrize("model", ["forward", "inverse", "fial", "mixture", "blend"])
@pytest.mark.long
def test_the_mle_recovers_it_too(smeared, model):
    result = fit(smeared, model, "mle", ageing_error=0.1, starts=2)
    assert composition(result)[STRONG].mean() == pytest.approx(TRUTH[STRONG].mean(), rel=0.15)


def test_a_fixed_key_is_freed_of_the_error(smeared):
    result = fit(smeared, "inverse", "mle", ageing_error=0.1, fixed_key=True, starts=1)
    plain = fit(smeared, "inverse", "mle", fixed_key=True, starts=1)
    errors = [np.abs(one.posterior["mean_length"][0, 0] - KEY @ smeared.midpoints)[:7].sum() for one in (result, plain)]
    assert errors[0] < 0.7 * errors[1]


def test_the_optimum_and_its_standard_errors_match_a_numerical_search():
    rng, error = np.random.default_rng(1), np.array([[0.85, 0.15], [0.2, 0.8]])
    p, q = np.array([[0.3, 0.7], [0.6, 0.4]]), np.array([[0.6, 0.3, 0.1], [0.1, 0.3, 0.6]])
    n, y = draw_catch(error.T @ (p[..., None] * q), 900, rng), rng.multinomial(2000, p @ q)
    x = rng.multinomial(200, p @ error)

    def unpack(point):
        return softmax(np.c_[point[:2], [0, 0]], 1), softmax(np.c_[point[2:].reshape(2, 2), [0, 0]], 1)

    def negated(point):
        p, q = unpack(point)
        return (
            -(n * np.log(error.T @ (p[..., None] * q))).sum()
            - (y * np.log(p @ q)).sum()
            - (x * np.log(p @ error)).sum()
        )

    best, steps = minimize(negated, [0, 0, 1, 0, -1, 0], tol=1e-12).x, 1e-3 * np.eye(6)
    hessian = [
        [negated(best + a + b) - negated(best + a - b) - negated(best - a + b) + negated(best - a - b) for a in steps]
        for b in steps
    ]
    first = unpack(best)[0][:, 0]
    errors = first * (1 - first) * np.sqrt(np.diag(np.linalg.inv(np.array(hessian) / 4e-6))[:2])
    samples = alk.Samples.from_counts(n, y + n.sum(1), age_only=x, bins="0:3:1", ages=(1, 2), years=[1, 2])
    found = fit(samples, "fial", "mle", ageing_error=alk.AgeingError.from_matrix([1, 2], error)).summary()[::2]
    assert found["proportion"].tolist() == pytest.approx(first, abs=1e-4)
    assert found["sd"].tolist() == pytest.approx(errors, rel=1e-3)


def test_every_form_gives_the_same_matrix(tmp_path):
    every = np.arange(25)
    table = np.diff(norm.cdf(np.r_[-np.inf, every[1:] - 0.5, np.inf], every[:, None], 0.1 * every[:, None] + 1e-9))
    pd.DataFrame(table, pd.Index(every, name="true age"), every).to_csv(tmp_path / "matrix.csv")
    pd.DataFrame(100 * table, every, [f"A{age}" for age in every]).to_csv(tmp_path / "percent.csv")
    pd.DataFrame({"Age": every, "Mean": every, "SD": 0.1 * every})[::-1].to_csv(tmp_path / "vectors.csv", index=False)
    forms = [alk.AgeingError(0.1), alk.AgeingError.from_vectors(every, 0.1 * every)]
    for error in [*forms, *(alk.AgeingError.read(path) for path in tmp_path.iterdir())]:
        matrix = error.matrix(AGES)
        np.testing.assert_allclose(matrix[1:-1, 1:-1], table[4:12, 4:12], atol=1e-7)
        np.testing.assert_allclose(matrix, forms[0].matrix(AGES), atol=1e-7)
        assert matrix.sum(1) == pytest.approx(1)


def test_biased_readings():
    assert alk.AgeingError.from_vectors([1, 2, 3], sd=[0, 0, 0], mean=[1, 1, 2]).matrix([1, 2, 3]).argmax(
        1
    ).tolist() == [0, 0, 1]


@pytest.mark.parametrize(("cv", "sd"), [(0.1, 0), (0, 0.6), (0.05, 0.3)])
def test_double_readings(cv, sd):
    rng = np.random.default_rng(0)
    true = rng.geometric(0.2, 4000) + 2
    first, second = np.round(rng.normal(true, sd + cv * true, (2, len(true))))
    error = alk.AgeingError.read(pd.DataFrame({"Reader 1": first, "Reader 2": second}))
    ages = np.array([4, 8, 14])
    assert error.sd_at_zero + error.cv * ages == pytest.approx(sd + cv * ages, rel=0.08)


def test_readers_who_differ_are_reported():
    true = np.arange(200) % 8 + 2
    with pytest.warns(alk.FitWarning, match="0.34 years older"):
        alk.AgeingError.from_double_readings(true + (np.arange(200) % 3 == 1), true)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: 10, "such as 0.1 for 10%"),
        (lambda: "error.csv", "AgeingError.read"),
        (lambda: alk.AgeingError.from_vectors([3, 4], [0.3, 0.4]), "nothing for true ages 5-12"),
        (lambda: alk.AgeingError.from_vectors([3, 4], [0.3]), "one mean and one SD"),
        (lambda: alk.AgeingError.from_vectors([3, 5], [0.3, 1]), "rise by one"),
        (lambda: alk.AgeingError.from_vectors(AGES, 0 * AGES, 0 * AGES + 3), "no fish is read as ages 4-12"),
        (lambda: alk.AgeingError.from_matrix([1, 2], [[0.9, 0.4], [0.1, 0.6]]), "sums to one by column"),
        (lambda: alk.AgeingError.from_matrix([1, 2], [[0.9, 0.1], [-0.1, 0.6]]), "negative"),
        (lambda: alk.AgeingError.from_matrix([1, 2], [[0, 0.1], [0.4, 0.6]]), "readings of true age 1"),
        (lambda: alk.AgeingError.read(pd.DataFrame({"age": [2, 3], "1?": 1, "2": 1, "3": 1})), "names no age read"),
        (lambda: alk.AgeingError.from_double_readings([1, 2], [1, 3]), "at least 30 fish"),
        (lambda: alk.AgeingError.read(pd.DataFrame({"age": AGES, "mean": AGES + 0.5, "sd": 1})), "Stock Synthesis"),
        (lambda: alk.AgeingError.read(pd.DataFrame({"age": AGES, "cv": 1})), "needs the columns age and sd"),
    ],
)
def test_bad_ageing_error_is_explained(smeared, make, message):
    with pytest.raises(alk.InputError, match=message):
        fit(smeared, "forward", "mle", ageing_error=make())


@pytest.mark.long
def test_from_the_shell_and_back(capsys, files, tmp_path):
    (tmp_path / "error.csv").write_text("age,sd\n1,0.2\n2,0.3\n3,0.4\n4,0.5\n")
    flags = ["--model", "fial", "--method", "map", "--ages", "1:4", "--out", tmp_path, "--report"]
    assert (
        command(capsys, "fit", files[0], "--lengths", files[1], *flags, "--ageing-error", tmp_path / "error.csv").status
        == 0
    )
    saved = alk.load(tmp_path)
    assert saved.settings.ageing_error == alk.AgeingError.from_vectors([1, 2, 3, 4], [0.2, 0.3, 0.4, 0.5])
    assert alk.fit(saved.samples, saved.settings, progress=False) == saved
