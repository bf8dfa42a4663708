"""Raising a fit to numbers at age."""

import warnings

import assessment_files as files
import numpy as np
import pandas as pd
import pytest
from helpers import fit
from scipy.integrate import quad

import bayes_alk as alk
from bayes_alk.results.catch import shared_error

YEARS = range(2001, 2006)
NUMBERS = dict(zip(YEARS, [1e6, 2e6, 5e5, 3e6, 1234567], strict=True))
CUBE = alk.LengthWeight(0.01, 3, "g", "cm")


def weighed_fish(seed=1, count=2000, step=0.001):
    """Three ages of fish whose mean weight is 0.008 L^3.1, with their lengths rounded down."""
    rng = np.random.default_rng(seed)
    age = rng.choice([1, 2, 3], count, p=[0.5, 0.3, 0.2])
    length = rng.normal(8 + 8 * age, 1.5)
    weight = 0.008 * length**3.1 * rng.lognormal(-(0.15**2) / 2, 0.15, count)
    return pd.DataFrame({"length_cm": length // step * step, "age": age, "weight_g": weight})


def test_numbers_sum_to_the_total_in_every_draw(fial_fit):
    draws = fial_fit.catch_at_age(number=NUMBERS).draws
    np.testing.assert_allclose(draws["number"].sum("age") / list(NUMBERS.values()), 1)
    np.testing.assert_allclose(draws["number"] / draws["total_number"], fial_fit.posterior["age_composition"])


@pytest.mark.parametrize("also_numbers", [False, True])
def test_numbers_times_weights_are_the_landed_weight_in_every_draw_and_in_the_means(fial_fit, also_numbers):
    totals = pd.DataFrame({"Year": YEARS, "Landings (t)": [100, 200, 50, 300, 123.4]})
    totals = totals.assign(number=NUMBERS.values()) if also_numbers else totals
    catch = fial_fit.catch_at_age(totals, length_weight=CUBE)
    assert catch.weight_unit == "kg"
    for values in (catch.draws, catch.mean):
        np.testing.assert_allclose(
            (values["number"] * values["mean_weight"]).sum("age") / totals.iloc[:, 1].values, 1000
        )
    if also_numbers:
        np.testing.assert_allclose(catch.mean["number"].sum("age"), list(NUMBERS.values()))
        assert "scaled to match" in catch.warnings[0]


def test_a_cv_spreads_the_totals_around_what_was_given(fial_fit):
    totals = pd.DataFrame({"year": YEARS, "number": 1000, "cv": [0.3, None, None, None, 0]})
    draws = fial_fit.catch_at_age(totals, cv=0.1).draws
    total = draws["number"].sum("age")
    np.testing.assert_allclose(total, draws["total_number"])
    np.testing.assert_allclose(total.mean(("chain", "draw")), 1000, rtol=0.015)
    np.testing.assert_allclose(total.std(("chain", "draw")), [300, 100, 100, 100, 0], rtol=0.05, atol=1e-6)
    assert draws.identical(fial_fit.catch_at_age(totals, cv=0.1).draws)


def test_mean_weight_is_the_integral_over_each_bin():
    samples = alk.Samples.from_counts([[30, 10], [0, 20]], [40, 30], bins=[10, 20, 40], ages=(1, 2))
    mean = fit(samples, "forward", "mle").catch_at_age(length_weight=(2, 3)).mean
    small, large = (quad(lambda length: 2 * length**3, *ends)[0] / np.ptp(ends) for ends in ((10, 20), (20, 40)))
    np.testing.assert_allclose(mean["mean_weight"][0], [0.8 * small + 0.2 * large, large])
    np.testing.assert_allclose(mean["mean_length"][0], [0.8 * 15 + 0.2 * 30, 30])


@pytest.mark.parametrize(("step", "bins"), [(0.001, "10:40:1"), (1, "10:40:1"), (0.001, "10:30:1")])
def test_a_weight_column_gives_the_fishes_own_mean_weights(step, bins, tmp_path):
    """Also with lengths rounded down, and with most of the oldest fish beyond the last edge."""
    table = weighed_fish(step=step)
    fit(alk.read_samples(table, bins=bins, ages=(1, 3)), "forward", "exact").save(tmp_path / "fit.nc")
    saved = alk.load(tmp_path / "fit.nc")
    catch = saved.catch_at_age(weight=table["weight_g"].sum(), weight_unit="g")
    np.testing.assert_allclose(catch.mean["mean_weight"][0], table.groupby("age")["weight_g"].mean() / 1000, rtol=0.025)
    assert float(catch.mean["total_number"][0]) == pytest.approx(len(table), rel=0.015)


def test_the_relation_is_least_squares_without_the_outliers():
    table = weighed_fish()
    slope, intercept = np.polyfit(np.log(table["length_cm"]), np.log(table["weight_g"]), 1)
    slips = table.head(20).assign(weight_g=lambda rows: rows["weight_g"] / 1000)
    relation = alk.LengthWeight.read(pd.concat([table, slips]))
    assert (relation.fish, relation.weight_unit, relation.length_unit) == (2000, "g", "cm")
    assert relation.b == pytest.approx(slope)
    assert relation.a == pytest.approx(np.exp(intercept + 0.15**2 / 2), rel=1e-3)


def test_a_fitted_relation_carries_its_sampling_error():
    tables = (weighed_fish(seed, 30) for seed in range(200))
    relations = [alk.LengthWeight.fit(table["length_cm"], table["weight_g"]) for table in tables]
    lengths, rng = np.array([14.0, 34.0]), np.random.default_rng(0)
    claimed = np.concatenate([relation.errors(lengths, (20,), rng) for relation in relations])
    actual = [relation.weight(lengths) for relation in relations]
    np.testing.assert_allclose(np.log(claimed).std(0), np.log(actual).std(0), rtol=0.15)


def test_a_relation_in_other_units_is_converted():
    result = fit(alk.read_samples(weighed_fish(), bins="10:40:1", ages=(1, 3)), "forward", "mle")
    in_cm, in_mm = (result.catch_at_age(length_weight=given) for given in (CUBE, "1e-8,3,kg,mm"))
    np.testing.assert_allclose(in_cm.mean["mean_weight"], in_mm.mean["mean_weight"])
    assert "Check the units" in result.catch_at_age(length_weight="0.01,3,kg,cm").warnings[0]


def test_a_weight_column_that_is_of_no_use_stops_nothing():
    table = weighed_fish()
    for weights in ("heavy", 5000.0, None):
        assert alk.read_samples(table.assign(weight_g=weights)).length_weight is None
    assert alk.read_samples(table, columns={"weight": None}).length_weight is None
    renamed = table.rename(columns={"weight_g": "Gewicht"})
    assert alk.read_samples(renamed, columns={"weight": "Gewicht"}).length_weight.fish == 2000


def test_a_random_aged_sample_is_worth_its_own_size_with_multinomial_covariance():
    counts = np.array([200, 120, 80])
    samples = alk.Samples.from_counts(np.diag(counts), counts, bins=[10, 20, 30, 40], ages=(1, 3))
    catch, p = fit(samples, "forward", "exact", draws=8000, key_weight=0.01).catch_at_age(number=1), counts / 400
    assert catch.sample_sizes().item() == pytest.approx(400, rel=0.04)
    np.testing.assert_allclose(catch.covariance()[0], (np.diag(p) - np.outer(p, p)) / 400, rtol=0.08)
    np.testing.assert_allclose(catch.covariance(log=True)[0], (np.diag(1 / p) - 1) / 400, rtol=0.1)
    assert fit(samples, "forward", "mle").catch_at_age().sample_sizes().item() == pytest.approx(400)


def test_the_gap_year_is_worth_least(fial_fit):
    assert fial_fit.catch_at_age().sample_sizes().idxmin() == 2003


def test_regrouping_keeps_numbers_and_weight(fial_fit):
    catch = fial_fit.catch_at_age(number=NUMBERS, length_weight=CUBE)
    merged = catch.regrouped([0, 1, 3]).draws
    np.testing.assert_allclose(merged["number"].sel(age=3), catch.draws["number"].sel(age=[3, 4]).sum("age"))
    np.testing.assert_allclose((merged["number"] * merged["mean_weight"]).sum("age"), catch.draws["total_weight"])
    assert not merged["number"].sel(age=0).any()


def test_weights_without_units_are_warned_of(fial_fit):
    with pytest.warns(alk.FitWarning, match="taken to share one"):
        fial_fit.catch_at_age(weight=NUMBERS, length_weight=(0.01, 3))
    with warnings.catch_warnings(action="error"):
        fial_fit.catch_at_age(weight=NUMBERS, length_weight=CUBE, weight_unit="kg")


@pytest.mark.parametrize(
    "content",
    [
        "Landings of cod\n\nYEAR;Number\n2001;1500,5\n2002;2 000\n;\nTotal;3500,5\n".encode("utf-16"),
        b"\xef\xbb\xbfyear\tn\r\n2002\t2e3\r\n2001\t1500.5\r\n1999\t7\r\n",
    ],
)
def test_catch_files_as_people_save_them(fial_fit, tmp_path, content):
    (tmp_path / "catch.csv").write_bytes(content)
    catch = fial_fit.catch_at_age(tmp_path / "catch.csv", years=[2001, 2002])
    np.testing.assert_allclose(catch.mean["total_number"], [1500.5, 2000])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"number": {2001: 5}}, "no total for years 2002-2005"),
        ({"number": 5}, "needs a year column"),
        ({"number": NUMBERS | {2002: -4}}, "row 2, column 'number': cannot use '-4'"),
        ({"weight": NUMBERS}, "takes a length-weight relation"),
        ({"weight": NUMBERS, "length_weight": CUBE}, "Which unit"),
        ({"weight": NUMBERS, "length_weight": (0.01, 3), "weight_unit": "t"}, "has no unit"),
        ({"number": NUMBERS, "cv": 10}, "fraction"),
        ({"cv": 0.1}, "no totals"),
        ({"totals": NUMBERS}, "number= or as weight="),
        ({"totals": pd.DataFrame({"year": [2001, 2001], "number": 1})}, "twice"),
        ({"totals": pd.DataFrame({"year": [2001], "catch": 1})}, "named number or weight"),
        ({"length_weight": (3, 0.01)}, "swapped"),
        ({"length_weight": weighed_fish().eval("length_cm = 10 * length_cm")}, "units seem to differ"),
        ({"years": [1990]}, "none of those years"),
    ],
)
def test_bad_totals_are_refused_with_the_cause(fial_fit, options, message):
    with pytest.raises(alk.InputError, match=message):
        fial_fit.catch_at_age(**options)


@pytest.mark.parametrize(
    ("head", "factor", "cv"),
    [
        ("year,number,cv\n,thousands,%", 1e3, 10),
        ("Year,Catch number ('000),CV (%)", 1e3, 10),
        ("Fishing year,N,cv\nyyyy,10^6,-", 1e6, 0.1),
        ("year,number_millions,cv", 1e6, 0.1),
        ("year,number,cv\n-,ind.,fraction", 1, 0.1),
        ("year,number,cv\n,-,-", 1, 0.1),
    ],
)
def test_the_catch_tables_units(fial_fit, tmp_path, head, factor, cv):
    rows = "".join(f"{year},{number / factor},{cv}\n" for year, number in NUMBERS.items())
    (tmp_path / "catch.csv").write_text(f"{head}\n{rows}Mean,7,0\n")
    catch, plain = fial_fit.catch_at_age(tmp_path / "catch.csv"), fial_fit.catch_at_age(number=NUMBERS, cv=0.1)
    np.testing.assert_allclose(catch.draws["total_number"], plain.draws["total_number"])
    assert "5 used" in repr(catch)


@pytest.mark.parametrize(
    "head", ["year,landings\n,1000 t", "year,landings (kt)", "year,landings\n(year),('000 tonnes)"]
)
def test_landings_in_thousands_of_tonnes(fial_fit, tmp_path, head):
    (tmp_path / "catch.csv").write_text(head + "".join(f"\n{year},2.5" for year in YEARS))
    mean = fial_fit.catch_at_age(tmp_path / "catch.csv", length_weight=CUBE).mean
    np.testing.assert_allclose((mean["number"] * mean["mean_weight"]).sum("age"), 2.5e6)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"discards": 30.0}, "'discards' is unused"),
        ({"SE": 9.0}, "'SE' is unused"),
        ({"number": [5, 6, 4, 5e3, 7e3]}, "unit"),
    ],
)
def test_doubts_about_the_catch_table(fial_fit, columns, message):
    with pytest.warns(alk.FitWarning, match=message):
        fial_fit.catch_at_age(pd.DataFrame({"year": YEARS, "number": 100.0, **columns}))


def test_an_error_that_a_cohorts_years_share_is_counted_once():
    """Each cell's error is its cohort's plus its own, of equal variance, so n years of a cohort give (n + 1) / 2."""
    rng, years, ages = np.random.default_rng(1), np.arange(2001, 2013), np.arange(4)
    own, of_cohort = rng.normal(size=(20_000, 12, 4)), rng.normal(size=(20_000, 15))[:, years[:, None] - ages - 1998]
    assert shared_error((0.5 + 0.01 * (own + of_cohort)) ** 2, years, ages)[3:-3] == pytest.approx(2.5, rel=0.02)
    assert shared_error((0.5 + 0.01 * own) ** 2, years, ages).tolist() == [1] * 12


@pytest.mark.long
def test_input_sample_sizes_reach_the_formats_that_take_years_as_independent(tmp_path):
    samples = alk.simulate(alk.Stock(YEARS, aged_per_bin=3, gap_years=(2003, 2004)), seed=1).samples
    catch = fit(samples, "cohort").catch_at_age(number=NUMBERS, cv=0.05)
    factor = (catch.sample_sizes() / catch.input_sample_sizes()).to_numpy()
    assert factor[2] > 1.2
    assert catch.fit.catch_at_age(years=2003).input_sample_sizes().item() == catch.input_sample_sizes()[2003]
    marginal, default = (
        [catch.write(tmp_path / "out", form, **given)[0].read_text() for form in ("ss3", "sam")]
        for given in ({"sample_size": "marginal"}, {})
    )
    sizes = [np.array(files.numbers(texts[0]))[:-1, 8] for texts in (marginal, default)]
    np.testing.assert_allclose(sizes[0] / sizes[1], factor, rtol=0.01)
    # The log ratio of two ages is free of the total's error.
    contrast = np.array([0, 1, -1, 0, 0, 0, 0])
    variances = [files.lowestoft(texts[1])[2] @ contrast @ contrast for texts in (marginal, default)]
    np.testing.assert_allclose(variances[1] / variances[0], factor, rtol=1e-4)
