"""Growth, mortality, maturity and year classes, against a lake that was simulated without the product."""

from functools import cache

import lake
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import command
from matplotlib.figure import Figure
from scipy.optimize import curve_fit

import bayes_alk as alk
from bayes_alk.results.biology import supported_by
from bayes_alk.stats.life_history import fit_growth

MATURE = [3, 4, 5]
FIGURES = ["estimate", "sd", "lower", "upper", "unit"]


def exact(table, draws=300, **options):
    samples = alk.read_samples(table, **lake.GRID | options)
    return alk.fit(samples, "forward", "exact", seed=1, chains=1, draws=draws, progress=False)


@cache
def one_survey():
    return exact(lake.surveys(1, 0, measured=3000, per_class=25).drop(columns="year"), 1000)


@cache
def eight_years():
    table, logs = lake.series(8, 0, per_class=20)
    return exact(table), logs


def census(counts, first=0):
    """The classical key of a sample in which every fish is aged, with an empty age after the last."""
    ages = np.repeat(first + np.arange(len(counts)), counts)
    table = pd.DataFrame({"age": ages, "length": 70 * -np.expm1(-0.2 * (ages + 1))})
    samples = alk.read_samples(table, random_ages=True, ages=(first, first + len(counts)), bin_width=1)
    return alk.fit(samples, "forward", "mle", progress=False)


def figures(estimates, name="estimate"):
    return estimates.summary(0.9).set_index("parameter")[name]


def test_mortality_of_a_fully_aged_sample_is_chapman_and_robsons():
    """The rock bass of Lake Cayuga, ages 6 to 11 (Robson and Chapman 1961): S = 0.4475."""
    fit, fish, years = census([118, 73, 36, 14, 1, 1], 6), 243, 196
    found = figures(fit.mortality(ages=(6, 11)))
    assert found["A"] == pytest.approx(1 - years / (fish + years - 1), rel=1e-6)
    assert np.exp(-found["Z"]) == pytest.approx(0.4475, abs=5e-5)
    assert figures(fit.mortality(ages=(6, None)))["Z"] == pytest.approx(found["Z"])
    assert figures(fit.mortality(ages=(6, 11)), "sd").isna().all()


def test_a_catch_curve_that_is_cut_short_is_not_taken_to_end_there():
    """Halving numbers have Z = log 2. The formula for all ages would give 0.86 from the first four."""
    assert figures(census([512, 256, 128, 64, 32, 16]).mortality(ages=(0, 3)))["Z"] == pytest.approx(np.log(2))


def test_a_plus_group_counts_as_fish_that_are_still_alive():
    ages = np.repeat(np.arange(10), 2 ** np.arange(9, -1, -1))
    samples = alk.read_samples(pd.DataFrame({"age": ages, "length": 10 + 5 * ages}), random_ages=True, ages=(0, 3))
    found = alk.fit(samples, "forward", "mle", progress=False).mortality(ages=(0, 3))
    assert figures(found)["Z"] == pytest.approx(np.log(2), rel=0.002)


def test_weighted_regression_is_maceina_and_bettolis():
    counts, ages = np.array([118, 73, 36, 14, 5, 3]), np.arange(6)
    weights = np.polyval(np.polyfit(ages, np.log(counts), 1), ages)
    slope = np.polyfit(ages, np.log(counts), 1, w=np.sqrt(weights))[0]
    assert figures(census(counts).mortality(ages=(0, 5), method="regression"))["Z"] == pytest.approx(-slope)


def test_the_first_fully_selected_age_is_chosen_and_stated():
    found = census([20, 90, 200, 100, 50, 25, 12], 1).mortality()
    assert found.summary()["first_age"].tolist() == [4, 4]
    assert "the age after the commonest: age 4" in found.notes[1]


@pytest.mark.parametrize("method", ["chapman_robson", "regression"])
def test_a_catch_curve_that_does_not_fall_is_refused(method):
    with pytest.raises(alk.InputError, match="do not fall with age"):
        census([40, 42, 41, 45, 44]).mortality(ages=(0, 4), method=method)
    with pytest.raises(alk.InputError, match="needs 10 fish and 3 ages"):
        census([10, 20, 40, 80, 60]).mortality(method=method)


def test_a_curve_from_three_ages_or_a_straight_line_is_refused():
    with pytest.raises(alk.InputError, match="at least 4 ages"):
        census([50, 30, 20]).growth_curve()
    ages = np.repeat(np.arange(1, 7), 20)
    samples = alk.read_samples(pd.DataFrame({"age": ages, "length": 10 * ages}), random_ages=True, bin_width=2)
    with pytest.raises(alk.InputError, match="Linf cannot be estimated"):
        alk.fit(samples, "forward", "mle", progress=False).growth_curve()


@pytest.mark.parametrize(
    ("shape", "curve"),
    [
        (1.0, lambda t: 80 * (1 - np.exp(-0.3 * (t + 0.5)))),
        (0.0, lambda t: 80 * np.exp(-np.exp(-0.3 * (t + 0.5)))),
        (None, lambda t: 80 * (1 - np.exp(-0.3 * (t + 0.5))) ** (1 / 0.6)),
    ],
)
def test_each_curve_gives_back_its_own_parameters(shape, curve):
    times = np.arange(1, 13.0)
    found = fit_growth(curve(times)[None], 0.7**times, times, shape)
    expected = {"Linf": 80, "K": 0.3, "t0": -0.5} | ({"shape": 0.6} if shape is None else {})
    assert {name: one[0] for name, one in found.items()} == pytest.approx(expected, rel=0.04 if shape is None else 1e-3)


def test_the_curve_of_a_fully_aged_sample_is_that_of_least_squares_on_its_fish():
    table = lake.fish(3000, np.random.default_rng(1)).query("age <= 10")
    samples = alk.read_samples(table, random_ages=True, ages=(1, 10), bins="10:80:0.5")
    found = figures(alk.fit(samples, "forward", "mle", progress=False).growth_curve())
    expected = curve_fit(
        lambda t, a, k, b: a * (1 - np.exp(-k * (t - b))), table["age"], table["length_cm"], (60, 0.2, 0)
    )
    assert found.to_numpy() == pytest.approx(expected[0], rel=0.015)


def test_the_time_of_year_moves_only_t0():
    table = lake.surveys(1, 0).drop(columns="year")
    dated, undated = exact(table), exact(table.drop(columns="month"))
    shift = figures(dated.growth_curve()) - figures(undated.growth_curve())
    assert shift.to_numpy() == pytest.approx([0, 0, 8.5 / 12], abs=1e-6)
    pd.testing.assert_series_equal(figures(undated.growth_curve(month=9)), figures(dated.growth_curve()))
    assert any("plus group 11+" in note for note in dated.growth_curve().notes)


@pytest.mark.parametrize("model", [("forward", "mle"), pytest.param(("cohort",), marks=pytest.mark.long)])
def test_each_age_is_put_at_the_time_of_year_at_which_it_was_caught(model):
    """Ages 0 and 1 are caught in November and the others in February. One date for all gives K below 0.2."""
    rng, age = np.random.default_rng(1), np.repeat(np.arange(8), 300)
    month = np.where(age < 2, 11, 2)
    length = 70 * -np.expm1(-0.3 * (age + (month - 0.5) / 12 + 0.2)) * rng.normal(1, 0.02, len(age))
    table = pd.DataFrame({"year": 2020, "month": month, "age": age, "length": length})
    # The forward key pools the months, so it cannot tell age 1 in November from age 2 in February.
    table = table if model == ("cohort",) else table.query("age != 1")
    samples = alk.read_samples(table, random_ages=True, ages=(0, 8), bin_width=1)
    found = figures(alk.fit(samples, *model, seed=1, progress=False).growth_curve())
    assert found[["Linf", "K"]].to_numpy() == pytest.approx([70, 0.3], rel=0.03)
    assert found["t0"] == pytest.approx(-0.2, abs=0.06)


def test_a_users_model_that_ignores_the_months_still_has_a_curve():
    ages, months = np.arange(1, 7), np.array([2, 2, 2, 11, 11, 11])
    mean = 70 * -np.expm1(-0.3 * (ages + (months - 0.5) / 12))
    table = pd.DataFrame({"month": months, "age": ages, "length": mean, "count": 37})
    samples = alk.read_samples(table, columns={"length": "length"}, random_ages=True, ages=(1, 7), bins="10:70:0.5")
    values = {"mean_length": [*mean, 68], "sd_length": np.full(7, 0.3)}
    draws = xr.Dataset({name: ("age", one) for name, one in values.items()})
    draws["age_composition"] = ("year", "age"), [[*np.full(6, 1 / 6), 0]]
    found = figures(alk.Fit.from_draws(samples, draws.expand_dims(chain=2, draw=20)).growth_curve())
    assert found.to_numpy() == pytest.approx([70, 0.3, 0], abs=0.01)


def test_a_curve_that_misses_the_old_fish_says_so(tmp_path):
    ages = np.repeat(np.arange(1, 10), [900, 900, 900, 900, 10, 10, 10, 10, 10])
    lengths = np.array([20, 35, 42, 45, 49, 53, 57, 61, 65])[ages - 1]
    samples = alk.read_samples(pd.DataFrame({"age": ages, "length": lengths}), random_ages=True, ages=(1, 10))
    fit = alk.fit(samples, "forward", "mle", progress=False)
    with pytest.warns(alk.FitWarning, match="oldest fish are clearly longer than Linf"):
        fit.growth_curve()
    page = alk.write_report(fit, tmp_path / "report.html").read_text(encoding="utf-8")
    assert page.index("warnings below their tables: Growth") < page.index('<section id="data">')
    assert not one_survey().growth_curve().warnings


def test_fish_that_are_all_unsexed_bring_no_question():
    found = exact(lake.surveys(1, 0).assign(sex="U")).at_age(mature=MATURE)
    assert "female" not in found.draws
    assert "No fish has a known sex, so it is not given by age." in found.notes


def test_the_population_at_age_is_free_of_the_bias_of_the_aged_fish():
    table, true = one_survey().at_age(mature=MATURE).summary(), lake.truth()[0]
    assert list(table) == ["age", "quantity", "aged", *FIGURES]
    wide, sds = (table.pivot(index="age", columns="quantity", values=name)[true.columns] for name in ("estimate", "sd"))
    assert ((wide - true).abs() < 4 * sds + 0.01 * true).loc[:5].all(axis=None)
    assert wide["proportion"].to_numpy() == pytest.approx(one_survey().summary()["proportion"])
    assert wide["mean_length"].to_numpy() == pytest.approx(one_survey().catch_at_age().summary()["mean_length"])
    assert table.drop_duplicates("quantity")["unit"].tolist() == ["", "cm", "cm", "kg", "", ""]
    assert table.drop_duplicates("age")["aged"].tolist() == one_survey().samples.aged.sum((0, 2)).tolist()


def test_maturity_asks_which_stages_are_mature():
    with pytest.raises(alk.InputError, match=r"Which stages are mature\? The maturity column has 1, 2, 3, 4, 5"):
        one_survey().maturity()
    with pytest.raises(alk.InputError, match="No fish has the maturity 7"):
        one_survey().maturity([3, 7])
    assert "mature" not in one_survey().at_age().draws
    with pytest.raises(alk.InputError, match="no column of maturity"):
        census([50, 30, 20]).maturity()


@pytest.mark.parametrize("labels", [("immature", "Mature"), (0, 1), (False, True)])
def test_labels_that_say_mature_need_no_stages(labels):
    table = lake.surveys(1, 0, measured=3000, per_class=25).drop(columns="year")
    table["maturity"] = table["maturity"].map(dict(zip(range(1, 6), np.repeat(labels, [2, 3]), strict=True)))
    pd.testing.assert_frame_equal(exact(table, 1000).maturity().summary(), one_survey().maturity(MATURE).summary())


def test_fish_that_were_staged_and_not_aged_count_too():
    table = lake.fish(1500, np.random.default_rng(2))
    few = lake.stratified(table, 3)
    alone, with_all = (exact(one).maturity(MATURE) for one in (few, few.assign(maturity=table["maturity"])))
    assert figures(with_all, "sd")["L50"] < 0.5 * figures(alone, "sd")["L50"]
    assert figures(with_all)["L50"] == pytest.approx(lake.L50, abs=0.8)


def test_a_year_with_no_staged_fish_borrows_the_ogive_with_a_warning():
    table = lake.surveys(3, 0)
    fit = exact(table.assign(maturity=table["maturity"].mask(table["year"] == 1902)))
    with pytest.warns(alk.FitWarning, match="Too few fish of 1902"):
        found = fit.maturity(MATURE).summary().query("parameter == 'L50'")
    assert found["estimate"].to_numpy() == pytest.approx(lake.L50, abs=1.5)


def test_year_classes_follow_the_true_ones():
    fit, logs = eight_years()
    table = fit.year_classes().summary().query("aged >= 10").set_index("cohort")
    true = logs[table.index] - np.polyval(np.polyfit(table.index, logs[table.index], 1), table.index)
    assert np.corrcoef(np.log(table["estimate"]), true)[0, 1] > 0.95
    assert np.polyfit(true, np.log(table["estimate"]), 1)[0] == pytest.approx(1, abs=0.15)
    assert not table["from_prior"].any()


def test_mortality_along_cohorts_is_free_of_recruitment():
    with pytest.warns(alk.FitWarning, match="equal effort"):
        along = eight_years()[0].mortality(ages=(3, 10), by="cohort").summary().query("parameter == 'Z'")
    whole = along.query("first_age == 3 and last_age >= 8")
    assert whole["cohort"].tolist() == [1998, 1999, 2000]
    assert whole["estimate"].to_numpy() == pytest.approx(lake.Z, abs=0.1)


def test_years_are_pooled_unless_they_are_named():
    fit = eight_years()[0]
    assert fit.growth_curve().draws["K"].dims == ("chain", "draw", "year")
    assert list(fit.growth_curve(by=[]).summary()) == ["parameter", *FIGURES]
    assert figures(fit.growth_curve(by=[]))["Linf"] == pytest.approx(lake.LINF, rel=0.04)
    with pytest.raises(alk.InputError, match="no group column 'lake'"):
        fit.mortality(by="lake")
    with pytest.raises(alk.InputError, match="from 1 to 11"):
        fit.mortality(ages=(3, 20))


@cache
def two_lakes():
    """In one lake the fish are a fifth longer. In one year the other has only three ages."""
    table = lake.surveys(4, 3).query("age != 1")
    is_long = table["year"] % 2 == 0
    table = table.assign(lake=np.where(is_long, "=Long", "$hort$"), year=2001 + (table["year"] > 1902))
    table = table.assign(length_cm=table["length_cm"] * np.where(is_long, 1.2, 1))
    table = table[is_long | (table["year"] == 2001) | (table["age"] < 5)]
    return exact(table, 500, group="lake", bins="14:86:2", ages="2:11")


def test_each_group_has_its_own_and_what_is_not_supported_is_named():
    with pytest.warns(alk.FitWarning, match=r"For \$hort\$ 2002: This growth curve needs"):
        found = two_lakes().growth_curve()
    assert found.labels.to_numpy().tolist() == [["$hort$", 2001], ["=Long", 2001], ["=Long", 2002]]
    assert found.draws["K"].sel(lake="=Long", year=2002).shape == (1, 500)
    pooled = two_lakes().maturity(MATURE, by="lake").summary().query("parameter == 'L50'").set_index("lake")["estimate"]
    assert pooled["=Long"] / pooled["$hort$"] == pytest.approx(1.2, abs=0.05)


def test_a_saved_fit_gives_the_same(tmp_path):
    two_lakes().save(tmp_path / "fit.nc")
    saved = alk.load(tmp_path / "fit.nc")
    assert saved.samples == two_lakes().samples
    pd.testing.assert_frame_equal(saved.at_age(mature=MATURE).summary(), two_lakes().at_age(mature=MATURE).summary())


@pytest.mark.parametrize("name", ["at_age", "growth_curve", "mortality", "maturity", "year_classes"])
def test_each_draws_on_the_axes_given(name):
    found, figure = getattr(one_survey(), name)(*[MATURE][: name == "maturity"]), Figure()
    assert found.plot(ax := figure.subplots()) is figure
    assert ax.get_xlabel()
    assert np.isfinite(np.asarray(ax.lines[0].get_ydata(), float)).any()


def test_one_command_writes_what_the_data_support_and_names_stay_text(tmp_path, capsys):
    two_lakes().save(tmp_path / "posterior.nc")
    (tmp_path / "maturity.csv").write_text("the user's own")
    run = command(capsys, "biology", tmp_path, "--by", "lake", "--mature", "3,4,5")
    names = {"at_age", "growth_curve", "mortality", "maturity", "year_classes"}
    assert {path.name for path in (tmp_path / "biology").iterdir()} == {
        f"{a}.{b}" for a in names for b in ("csv", "png")
    }
    assert set(pd.read_csv(tmp_path / "biology/maturity.csv")["lake"]) == {"$hort$", "'=Long"}
    assert "Linf" in run.out
    run = command(capsys, "biology", tmp_path, "--by", "lake")
    assert "Maturity is left out. Which stages are mature?" in run.err
    assert not (tmp_path / "biology/maturity.csv").exists()
    assert (tmp_path / "maturity.csv").read_text() == "the user's own"


def test_the_report_shows_them_and_says_what_it_leaves_out(tmp_path):
    page = alk.write_report(one_survey(), tmp_path / "report.html").read_text(encoding="utf-8")
    assert [name for name in ("at_age", "growth_curve", "mortality", "maturity") if f'id="{name}"' in page] == [
        "at_age",
        "growth_curve",
        "mortality",
    ]
    assert "Maturity is not shown. Which stages are mature?" in page
    assert f"<td>{figures(one_survey().growth_curve())['Linf']:.3g}<small>" in page


def test_the_report_takes_the_choices_that_biology_does(tmp_path, capsys):
    fit = exact(lake.surveys(2, 0), 1000)
    fit.save(tmp_path / "posterior.nc")
    flags = ("--by", "none", "--curve", "gompertz", "--ages", "4:9")
    assert command(capsys, "report", tmp_path, *flags).status == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert f"<td>{figures(fit.growth_curve(by=[], curve='gompertz'))['K']:.3g}<small>" in page
    assert f"<td>{figures(fit.mortality(ages=(4, 9), by=[]))['Z']:.3g}<small>" in page
    with pytest.raises(alk.InputError, match="curves"):
        alk.write_report(fit, tmp_path / "other.html", biology={"curves": "gompertz"})


def test_port_samples_are_not_offered_as_a_survey_index():
    table = lake.surveys(1, 0)
    table = table.assign(haul=np.arange(len(table)) % 12, gear=np.where(np.arange(len(table)) // 12 % 2, "net", "line"))
    landings = pd.DataFrame({"gear": ["net", "line"], "number": [1e5, 2e5]})
    for catch, has_index in ((None, True), (landings, False)):
        found, _ = supported_by(exact(table, group="gear", group_catch=catch), {})
        assert ("survey_index" in [one.name for one in found]) == has_index
