"""Slicing, the hybrid key, least squares, the forward key's variance, and imputed ages."""

import numpy as np
import pandas as pd
import pytest
from groups_and_months import MEANS, RATES, YOUNG, catch, season
from groups_and_months import read as read_groups
from helpers import age_by_length_class, command, composition, draw_catch, fit, normal_key
from scipy.optimize import minimize

import bayes_alk as alk

CURVE = alk.GrowthCurve(100, 0.3, -0.5)
BLUEFIN = alk.GrowthCurve.schnute(ages=[0, 34], lengths=[33, 270.6], rate=0.22, shape=-0.12)


def point(samples, model, **options):
    return alk.fit(samples, model, progress=False, **options)


def test_schnutes_form_gives_the_published_bluefin_lengths():
    assert BLUEFIN.length([0, 1, 5, 10, 16, 34]) == pytest.approx([33, 48.1, 126.5, 208.7, 252.5, 270.6], abs=0.05)
    through = alk.GrowthCurve.schnute(ages=[1, 9], lengths=CURVE.length([1, 9]), rate=0.3)
    assert vars(through) == pytest.approx(vars(CURVE))


def test_annual_slicing_rounds_the_inverted_curve_down():
    lengths = np.random.default_rng(0).uniform(5, 110, 3000).round(2) + 0.005
    ages = np.clip(np.nan_to_num(-0.5 - np.log(np.maximum(1 - lengths / 100, 1e-9)) / 0.3), 0, 6).astype(int)
    samples = alk.read_samples(None, pd.DataFrame({"length": lengths}), bins="5:110:0.25", ages=(0, 6))
    assert composition(point(samples, "slicing", curve=CURVE))[0] == pytest.approx(np.bincount(ages) / 3000, abs=2e-3)


def test_a_bin_that_holds_a_cut_is_shared():
    cut = 100 * (1 - np.exp(-0.3 * 2.5))
    samples = alk.Samples.from_counts(None, [0, 10, 0], bins="40:70:10", ages=(1, 2))
    assert composition(point(samples, "slicing", curve="100,0.3,-0.5"))[0] == pytest.approx(
        [(cut - 50) / 10, (60 - cut) / 10]
    )


@pytest.mark.parametrize("curve", [CURVE, BLUEFIN])
@pytest.mark.parametrize(("first", "birth"), [(1, 5), (7, 9), (7, 2)])
def test_monthly_slicing_follows_the_fish_through_the_year(curve, first, birth):
    """Fish that lie within 0.4 years of the curve all get their own age."""
    rng = np.random.default_rng(0)
    age, step = rng.choice([1, 2, 3, 4], 2000, p=[0.1, 0.5, 0.1, 0.3]), rng.integers(0, 12, 2000)
    true = age + (step + 0.5 - (birth - first) % 12) / 12 + rng.uniform(-0.4, 0.4, 2000)
    fish = pd.DataFrame({"month": (first + step - 1) % 12 + 1, "length": curve.length(true)})
    samples, options = (
        alk.read_samples(None, fish, bin_width=0.5, ages=(1, 4)),
        {"first_month": first, "birth_month": birth},
    )
    expected = np.bincount(age)[1:] / 2000
    assert composition(point(samples, "slicing", curve=curve, **options))[0] == pytest.approx(expected)
    assert abs(composition(point(samples, "slicing", curve=curve, annual=True, **options))[0] - expected).sum() > 0.1


@pytest.mark.parametrize(
    ("options", "young"),
    [
        # Slicing puts the first two bins at age 1. The aged fish there are 20% and 50% of age 1, and none is beyond.
        ({}, [0.25 * 0.2 + 0.75, 0.5, 0, 0]),
        ({"threshold": 5}, [0.2, 0.5, 0, 0]),
        ({"threshold": 100}, [0.05 * 0.2 + 0.95, 0.4 * 0.5 + 0.6, 0, 0]),
        ({"key_width": 20}, [21 / 45, 21 / 45, 0, 0]),
    ],
)
def test_the_hybrid_key_is_equation_1(options, young):
    edges = CURVE.length(2) + np.array([-20, -10, 0, 10, 20])
    aged = [[[1, 20, 0, 0], [4, 20, 0, 0]], np.zeros((2, 4))]
    samples = alk.Samples.from_counts(aged, [[10, 20, 30, 40]] * 2, bins=edges, ages=(1, 2), years=[2001, 2002])
    found = composition(point(samples, "hybrid", curve=CURVE, **options))[:, 0]
    assert found == pytest.approx([np.dot(young, [0.1, 0.2, 0.3, 0.4]), 0.3])


KEY = np.array([[6, 3, 1, 0.5], [1, 4, 4, 1.5], [0.5, 1, 3, 6]]) / 10.5


def with_lengths(lengths):
    aged = [105 * KEY, 0 * KEY]
    return alk.Samples.from_counts(aged, [aged[0].sum(0), lengths], bins="0:4:1", ages=(1, 3), years=[1, 2])


@pytest.mark.parametrize("non_negative", [False, True])
def test_least_squares_recovers_an_exact_mixture(non_negative):
    result = point(with_lengths(1000 * np.array([0.2, 0.5, 0.3]) @ KEY), "least-squares", non_negative=non_negative)
    assert composition(result) == pytest.approx(np.array([[1 / 3] * 3, [0.2, 0.5, 0.3]]))


def test_least_squares_may_turn_negative_unless_it_is_held(tmp_path):
    lengths = np.array([0.5, 0.05, 0.05, 0.4])
    with pytest.warns(alk.FitWarning, match="negative proportions in year 2"):
        plain = point(with_lengths(100 * lengths), "least_squares")
    normal = np.linalg.solve(KEY @ KEY.T, KEY @ lengths)
    assert composition(plain)[1] == pytest.approx(normal / normal.sum())
    assert "Do not use these results" in alk.write_report(plain, tmp_path / "report.html").read_text()
    with pytest.raises(alk.InputError, match="converge"):
        plain.catch_at_age(number={1: 1, 2: 1}).write(tmp_path / "cn.dat", format="csv")
    held = minimize(
        lambda p: ((p @ KEY - lengths) ** 2).sum(),
        np.ones(3) / 3,
        bounds=[(0, 1)] * 3,
        constraints={"type": "eq", "fun": lambda p: p.sum() - 1},
        tol=1e-14,
    )
    assert composition(point(with_lengths(100 * lengths), "least_squares", non_negative=True))[1] == pytest.approx(
        held.x, abs=1e-5
    )


def test_the_forward_keys_variance_is_that_of_repeated_samples():
    rng = np.random.default_rng(0)
    joint = np.array([0.5, 0.3, 0.2])[:, None] * normal_key([20, 27, 32], [3, 3, 3], np.arange(14, 40, 4))
    caught = draw_catch(np.tile(joint, (150, 1, 1)), 600, rng)
    aged = age_by_length_class(caught, 15, rng)
    samples = alk.Samples.from_counts(aged, caught.sum(1), bins="14:38:4", ages=(1, 3), years=range(1801, 1951))
    by_age = fit(samples, "forward", "mle").summary().groupby("age")
    assert by_age["sd"].mean().to_numpy() == pytest.approx(by_age["proportion"].std(), rel=0.13)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("slicing", {}, "needs a growth curve"),
        ("slicing", {"curve": "100"}, "Give Linf, K, t0"),
        ("slicing", {"curve": (100, -0.2)}, "above 0"),
        ("slicing", {"curve": CURVE, "method": "nuts"}, "cannot be fitted by 'nuts'"),
        ("slicing", {"curve": CURVE, "ageing_error": 0.1}, "cannot allow for ageing error"),
        ("hybrid", {"curve": CURVE, "key_width": 4}, "whole number of length bins"),
        ("fial", {"curve": CURVE}, "applies to: slicing, hybrid"),
    ],
)
def test_bad_settings(samples, model, options, message):
    with pytest.raises(alk.InputError, match=message):
        point(samples, model, **options)


@pytest.mark.parametrize("curve", [(6, 0.35), (600, 0.35)])
def test_a_curve_in_another_unit_is_noticed(samples, curve):
    with pytest.warns(alk.FitWarning, match="one unit"):
        point(samples, "slicing", curve=curve)


@pytest.mark.long
@pytest.mark.parametrize(
    "flags",
    [["slicing", "--curve", "60,0.35,0.2"], ["hybrid", "--curve", "60,0.35,0.2"], ["least-squares", "--non-negative"]],
)
def test_the_same_tables_comparisons_and_exports_come_out(capsys, files, fial_fit, tmp_path, flags):
    reading = [files[0], "--lengths", files[1], "--ages", "1:4", "--bins", "14:56:3"]
    assert command(capsys, "fit", *reading, "--model", *flags, "--out", tmp_path, "--report").status == 0
    saved = alk.load(tmp_path)
    assert alk.fit(saved.samples, saved.settings, progress=False) == saved
    both = alk.compare(saved, fial_fit).xs("proportion", axis="columns", level=1)
    assert both.diff(axis="columns").iloc[:, 1].abs().mean() < 0.05
    pd.DataFrame({"year": range(2001, 2006), "number": 1000}).to_csv(tmp_path / "catch.csv", index=False)
    export = ["export", tmp_path, "--catch", tmp_path / "catch.csv", "--out", tmp_path / "out.csv", "--format", "csv"]
    assert command(capsys, *export).status == 0
    assert pd.read_csv(tmp_path / "out.csv").groupby("year")["number"].sum().to_numpy() == pytest.approx(1000, rel=1e-5)


def test_imputed_ages_follow_the_key_and_its_uncertainty(fial_fit):
    fish = pd.DataFrame({"year": 2003, "length": 40.0, "count": [2000]})
    found = (alk.impute_ages(fial_fit, fish, 200, seed=1).filter(like="age_") == 3).mean().to_numpy(float)
    key = fial_fit.key_draws()["age_at_length"].sel(year=2003, length=38, age=3)
    mean, variance = float(key.mean()), float(key.var())
    assert found.mean() == pytest.approx(mean, abs=0.015)
    assert found.std() == pytest.approx(np.sqrt(variance + mean * (1 - mean) / 2000), rel=0.15)


@pytest.mark.long
def test_imputed_ages_use_the_month_and_the_group():
    result = fit(read_groups(season(), group=None), "mixture", "map", starts=1)
    length = MEANS[0] + RATES[0] * 9 / 12
    fish = pd.DataFrame({"month": [2, 11], "length": length, "count": 100})
    assert alk.impute_ages(result, fish, 1, seed=1).groupby("month")["age_1"].mean().round().tolist() == [2, 1]
    rng = np.random.default_rng(0)
    sexes = pd.concat([catch(rng, YOUNG, size * MEANS, 500, 500, gear=sex) for sex, size in (("F", 1), ("M", 0.77))])
    result = fit(read_groups(sexes), "grouped", "map", starts=1)
    fish = pd.DataFrame({"gear": ["f", "M"], "length": 34, "count": 100})
    assert alk.impute_ages(result, fish, 1, seed=1, group="gear").groupby("gear")["age_1"].mean().round().tolist() == [
        3,
        2,
    ]
    assert alk.impute_ages(result, fish, 1, seed=1).groupby("gear")["age_1"].mean().is_unique
    with pytest.warns(alk.FitWarning, match="key of all together"):
        together = alk.age_probabilities(result, fish.drop(columns="gear")[:1]).to_numpy()
    assert together[0] == pytest.approx(
        result.keys["age_at_length"][0].sel(length=fish["length"].iloc[0], method="ffill").to_numpy()
    )


def test_imputing_from_the_shell_loses_no_fish(capsys, samples, tmp_path):
    fit(samples, "forward", "exact").save(tmp_path / "posterior.nc")
    rows = ["id;year;length;age", "007;2001;20,5;", "=1+1;2001;50;1", "c;2003;20;-9", "d;2001;;", "e;2001;99;"]
    (tmp_path / "fish.csv").write_text("\n".join(rows))
    run = command(
        capsys,
        "impute",
        tmp_path,
        tmp_path / "fish.csv",
        "--out",
        tmp_path / "out.csv",
        "--imputations",
        2,
        "--seed",
        1,
    )
    assert "2 fish get no age" in run.err
    assert "1 fish lie outside" in run.err
    assert (tmp_path / "out.csv").read_text().splitlines() == [
        "id,year,length,age,age_1,age_2",
        '007,2001,"20,5",,1,1',
        "'=1+1,2001,50,1,1,1",
        "c,2003,20,-9,,",
        "d,2001,,,,",
        "e,2001,99,,4,4",
    ]
    assert command(capsys, "impute", tmp_path, tmp_path / "fish.csv", "--out", tmp_path / "fish.csv").status == 2
