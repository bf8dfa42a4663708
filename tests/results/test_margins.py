"""Catch at age by fleet and quarter: its sums, its tables and its exports."""

import pickle

import assessment_files as files
import numpy as np
import pandas as pd
import pytest
from fleets import AGES, BRIEF, GRID, fish, fitted, landings, mean_length, proportions

import bayes_alk as alk
from bayes_alk.inference.convergence import Convergence

pytestmark = pytest.mark.long
WRITE = {"allow_unconverged": True}


@pytest.fixture(scope="module")
def catch():
    return fitted().catch_at_age()


def tonnes(catch):
    """By draw and cell."""
    draws = catch.draws
    number = draws["cell_share"] * draws["total_number"].sel(year=draws["cell_year"])
    return (number * draws["cell_mean_weight"]).sum("age").to_numpy()[0] / 1000


def landed(catch, table):
    cells = pd.DataFrame(catch.cells["levels"].tolist(), columns=["gear", "quarter"]).assign(year=catch.cells["year"])
    return cells.merge(table, "left")["weight_t"].to_numpy()


def test_every_cell_has_its_landings_in_every_draw(catch):
    assert len(catch.cells) == 12
    np.testing.assert_allclose(tonnes(catch), np.tile(landed(catch, landings()), (200, 1)), rtol=1e-9)


@pytest.mark.parametrize("by", [["gear"], ["quarter"], ["gear", "quarter"], []])
def test_the_cells_add_up_to_every_margin(catch, by):
    table, cells = catch.summary(by=by), catch.summary(by=["gear", "quarter"])
    products = (table["number"] * table["mean_weight"]).groupby([table[name] for name in (*by, "year")]).sum()
    np.testing.assert_allclose(products / 1000, landings().groupby([*by, "year"])["weight_t"].sum())
    np.testing.assert_allclose(table["number"], cells.groupby([*by, "year", "age"])["number"].sum())
    assert (table["mean_length_lower"] < table["mean_length"]).all()
    assert (table["mean_weight"] < table["mean_weight_upper"]).all()
    assert table[["length_unit", "weight_unit"]].drop_duplicates().to_numpy().tolist() == [["cm", "kg"]]


def test_an_unsampled_cell_borrows_its_ages_from_its_gear():
    """It takes several quarters to tell the gear's effect from a cell's own."""
    table = fish(quarters=("Q1", "Q2", "Q3", "Q4"))
    catch = alk.fit(alk.read_samples(table, **GRID), **BRIEF).catch_at_age(landings().query("gear != 'pots'"))
    unsampled = catch.of_group("trawl/Q1").draws["proportion"].sel(year=2002)
    assert unsampled.mean(["chain", "draw"]).to_numpy() == pytest.approx(proportions("trawl"), abs=0.12)


def test_an_unsampled_cell_takes_its_lengths_from_its_quarter_and_is_less_certain(catch):
    table = catch.summary(by="gear,quarter").query("year == 2002").set_index(["gear", "quarter"]).sort_index()
    unsampled, sampled, new = (table.loc[cell] for cell in (("trawl", "Q1"), ("trawl", "Q3"), ("pots", "Q1")))
    draws = catch.of_group("trawl/Q1").draws["proportion"].sel(year=2002)
    lower, upper = draws.quantile([0.05, 0.95], ["chain", "draw"]).to_numpy()
    assert ((lower < proportions("trawl")) & (proportions("trawl") < upper)).all()
    assert unsampled["mean_length"].to_numpy() == pytest.approx(mean_length(AGES, "Q1"), rel=0.06)
    assert sampled["mean_length"].to_numpy() == pytest.approx(mean_length(AGES, "Q3"), rel=0.03)
    assert 2 * sampled["sd"].sum() < unsampled["sd"].sum() < new["sd"].sum()


def test_landings_given_at_export_give_the_same_cells_as_at_the_fit(catch):
    """The fit does not depend on them, and a cell's random numbers do not depend on the other cells."""
    with pytest.warns(alk.FitWarning, match="no fish was measured account for up to"):
        later = fitted().catch_at_age(landings().iloc[::-1].query("gear != 'net' or quarter == 'Q3'"))
    ours, theirs = (one.summary(by="group").query("gear != 'net'") for one in (later, catch))
    np.testing.assert_allclose(ours["number"], theirs["number"], rtol=1e-3)
    assert any("no catch for net/Q1 in 2001" in warning for warning in later.warnings)


def test_a_fit_without_landings_takes_them_at_export_by_any_factor():
    result = fitted(with_landings=False)
    assert not result.has_whole
    assert "net/Q1" in result.table()
    by_cell = result.catch_at_age(landings())
    np.testing.assert_allclose(tonnes(by_cell)[0], landed(by_cell, landings()))
    table = result.catch_at_age(landings().drop(columns="quarter")).summary(by="gear")
    products = (table["number"] * table["mean_weight"]).groupby(table["gear"]).sum() / 1000
    np.testing.assert_allclose(products, landings().groupby("gear")["weight_t"].sum())


def test_a_years_total_scales_the_landings_and_a_rows_cv_is_its_own():
    doubled = 2 * landings().groupby("year", as_index=False)["weight_t"].sum().set_index("year")
    scaled = fitted().catch_at_age(doubled.reset_index())
    np.testing.assert_allclose(tonnes(scaled)[0], 2 * landed(scaled, landings()))
    unsure = fitted().catch_at_age(landings().assign(cv=lambda rows: 0.3 * (rows["gear"] == "pots")))
    found, is_pots = tonnes(unsure), unsure.cells["group"].str.startswith("pots").to_numpy()
    assert found[:, ~is_pots].std(0).max() < 1e-6
    assert (found.std(0) / found.mean(0))[is_pots] == pytest.approx(0.3, abs=0.06)


def test_numbers_and_weights_are_both_met():
    both = fitted().catch_at_age(landings().assign(number=250_000))
    np.testing.assert_allclose(tonnes(both)[5], landed(both, landings()))
    np.testing.assert_allclose(both.summary(by="gear").groupby(["gear", "year"])["number"].sum(), 500_000)


def test_a_part_is_chosen_by_its_levels(catch):
    assert catch.of_group("trawl").groups == ("trawl/Q3", "trawl/Q1")
    assert catch.of_group("quarter=1,pots").groups == ("pots/Q1",)
    assert catch.of_group("trawl").totals["weight"].tolist() == pytest.approx([210, 330])
    with pytest.raises(alk.InputError, match="no group column 'area'"):
        catch.summary(by="area")


def test_the_sampling_table(catch):
    table = catch.sampling().query("year == 2001").set_index(["gear", "quarter"])
    assert table.loc[("trawl", "(all)"), ["landings", "measured", "aged"]].tolist() == [210, 300, 100]
    assert table.loc[("trawl", "(all)"), "landings_sampled"] == pytest.approx(110 / 210)
    assert table.loc[("(all)", "(all)"), "landings_sampled"] == pytest.approx((110 + 120 + 130) / 750)
    assert table.loc[("pots", "Q3"), "own_ages"] == 0 < table.loc[("net", "Q3"), "own_ages"] <= 1
    own = fitted().sampling().query("gear == '(all)' and quarter == '(all)'")["own_ages"]
    np.testing.assert_allclose(own, fitted().by_year()["own_ages"])
    assert (own < fitted().cells.query("own_ages > 0").groupby("year")["share"].sum().to_numpy()).all()


def test_a_saved_fit_keeps_cells_and_shows_groups(tmp_path, catch):
    fitted().save(tmp_path / "fit.nc")
    saved = alk.load(tmp_path / "fit.nc")
    assert saved == fitted() == pickle.loads(pickle.dumps(saved))
    assert saved.samples == fitted().samples
    pd.testing.assert_frame_equal(saved.catch_at_age().summary(by="gear"), catch.summary(by="gear"))
    posterior = saved.posterior
    whole = (posterior["group_proportion"] * posterior["group_composition"]).sum("group")
    np.testing.assert_allclose(whole, posterior["age_composition"], atol=1e-3)
    assert posterior["group_sd_length"].sel(group="net/Q3").mean().item() == pytest.approx(2.4, rel=0.25)


def test_a_new_group_gets_ages_with_a_warning():
    table = pd.DataFrame({"year": 2001, "gear": ["net", "seine"], "quarter": "Q3", "length_cm": 26.0})
    with pytest.warns(alk.FitWarning, match="no fish of seine/Q3"):
        chances = alk.age_probabilities(fitted(), table)
    assert chances.sum(axis="columns").tolist() == pytest.approx([1, 1])
    assert chances[1].min() > 0.6
    assert alk.impute_ages(fitted(), table, 3, seed=1).filter(like="age_").notna().all(axis=None)


def rows_of(path):
    return pd.read_csv(path, sep=" ", comment="#", header=None)


def test_ss3_takes_every_fleet_and_season_at_once(catch, tmp_path):
    catch.write(tmp_path / "rows.ss", "ss3", by=["gear", "quarter"], fleets="trawl=1,*=2", **WRITE)
    rows = rows_of(tmp_path / "rows.ss")
    assert rows[0].tolist().count(-9999) == 1
    assert rows[:-1].groupby([2, 1]).size().to_dict() == {(1, 2): 2, (1, 8): 2, (2, 2): 2, (2, 8): 2}
    others = catch.of_group(["net/Q3", "pots/Q3"]).summary().query("year == 2002")["proportion"]
    np.testing.assert_allclose(rows.iloc[-2, 9:], others, rtol=1e-6)


def into(template, catch, folder, format, **options):
    (folder / "template").write_bytes(template.encode("latin-1"))
    (path,) = catch.write(folder / "out", format, template=folder / "template", **options, **WRITE)
    return path.read_bytes().decode("latin-1")


def test_all_fleets_and_seasons_go_into_one_ss3_template(catch, tmp_path):
    old = "2001 1 1 0 0 1 -1 -1 12 1 1 1 0 0 0", "2001 4 1 0 0 1 -1 -1 13 1 1 1 0 0 0"
    seasons = files.ss3(*old).replace("2006\n1\n12\n", "2006\n4\n3 3 3 3\n").replace("Survey", "net")
    part = catch.of_group(["trawl", "net"])
    rows = {tuple(row[:3]): row for row in files.age_rows(into(seasons, part, tmp_path, "ss3", by="gear,quarter"))}
    # The first quarter takes the month that the fleet has in that season, and the second quarter's row stays.
    assert sorted(key[1:] for key in rows if key[0] == 2001) == [(1, 1), (2, 2), (4, 1), (8, 1), (8, 2)]
    assert rows[2001, 4, 1][8] == 13
    p = catch.of_group("trawl/Q1").summary().query("year == 2001")["proportion"].to_numpy()
    assert rows[2001, 1, 1][9:12] == pytest.approx([p[0], p[1], p[2:].sum()])
    with pytest.raises(alk.InputError, match="quarters cannot each have their own"):
        into(files.ss3(*old), catch, tmp_path, "ss3", by="quarter")
    with pytest.raises(alk.InputError, match="Which fleet is each of pots"):
        into(seasons, catch, tmp_path, "ss3", by="gear")


def test_all_fleets_go_into_one_asap_or_vpa2box_template(catch, tmp_path):
    options = {"by": "gear", "fleets": {"trawl": 2, "*": 1}}
    numbers = [catch.of_group(names).summary().query("year == 2001")["number"] for names in (["net", "pots"], "trawl")]
    items = files.wham_items(into(files.asap(), catch, tmp_path, "asap", **options))
    catches = [item[1] for item in items if item.shape == (7, 5)][:2]
    np.testing.assert_allclose(catches, [[*numbers[0], 540], [*numbers[1], 210]], rtol=1e-8)
    areas = [
        row[1:] for row in files.numbers(into(files.vpa2box(), catch, tmp_path, "vpa2box", **options)) if row[0] == 2001
    ]
    np.testing.assert_allclose(areas, numbers, rtol=1e-8)


def test_sam_gets_a_file_a_fleet_and_flr_its_dims(catch, tmp_path):
    paths = catch.write(tmp_path / "cn.dat", "sam", by="gear", **WRITE)
    assert {path.name for path in paths} == {
        f"{kind}_{gear}.dat" for kind in ("cn", "cw") for gear in ("net", "pots", "trawl")
    }
    numbers, weights = (np.loadtxt(tmp_path / f"{kind}_pots.dat", skiprows=5) for kind in ("cn", "cw"))
    assert (numbers * weights).sum(1) == pytest.approx([290_000, 410_000])
    catch.write(tmp_path / "flr.csv", "flr", by=["gear", "quarter"], **WRITE)
    table = pd.read_csv(tmp_path / "flr.csv")
    assert (set(table["unit"]), set(table["season"]), set(table["area"])) == (
        {"net", "pots", "trawl"},
        {"Q1", "Q3"},
        {"unique"},
    )
    assert table["data"].sum() / 200 == pytest.approx(catch.summary()["number"].sum())


def test_a_label_that_looks_like_a_formula_stays_text(tmp_path):
    table = landings().replace({"gear": {"pots": "=1+1"}})
    fitted().catch_at_age(table).write(tmp_path / "catch.csv", by="gear", **WRITE)
    assert set(pd.read_csv(tmp_path / "catch.csv")["gear"]) == {"'=1+1", "net", "trawl"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "gear", "fleets": "trawl,net"}, "Which fleet is each of pots"),
        ({"by": "gear", "fleets": "trawl,seine,*=3"}, "no seine"),
        ({"by": "gear", "fleets": "trawl=one"}, "Cannot read the fleets"),
        ({"by": "gear", "fleet": 2}, "leave out"),
        ({"fleets": "trawl"}, "Name that with"),
    ],
)
def test_fleets_that_would_lose_or_mix_up_catch_are_refused(catch, tmp_path, options, message):
    with pytest.raises(alk.InputError, match=message):
        catch.write(tmp_path / "rows.ss", "ss3", **options, **WRITE)
    assert not list(tmp_path.iterdir())


def by_hand(table):
    """Each cell's forward key on its own lengths."""
    table = table.assign(bin=np.digitize(table["length_cm"], np.arange(18, 58, 4)))
    key = pd.crosstab(table["bin"], table["age"], normalize="index").reindex(columns=AGES, fill_value=0)
    return (table["bin"].value_counts(normalize=True) @ key.reindex(table["bin"].unique())).to_numpy()


def test_the_forward_key_gives_each_group_its_own_and_adds_them_by_the_catch():
    table = fish().query("quarter == 'Q3'").drop(columns="quarter")
    # Every bin that holds fish has an aged one.
    first = ~table.assign(bin=np.digitize(table["length_cm"], np.arange(18, 58, 4))).dropna().duplicated(
        ["year", "gear", "bin"]
    )
    bins = table.assign(bin=np.digitize(table["length_cm"], np.arange(18, 58, 4)))
    table = bins.merge(bins.loc[first.index[first], ["year", "gear", "bin"]]).drop(columns="bin")
    caught = pd.DataFrame({"gear": ["net", "trawl"], "number": [3, 1]})
    samples = alk.read_samples(table, group_catch=caught, **GRID | {"group": "gear"})
    own = {cell: by_hand(rows) for cell, rows in table.groupby(["gear", "year"])}
    result = alk.fit(samples, "forward", "mle", progress=False)
    np.testing.assert_allclose(result.group_summary()["proportion"], np.ravel(list(own.values())), atol=1e-9)
    whole = [0.75 * own["net", year] + 0.25 * own["trawl", year] for year in (2001, 2002)]
    np.testing.assert_allclose(result.summary()["proportion"], np.ravel(whole), atol=1e-9)
    drawn = alk.fit(samples, "forward", seed=1, progress=False)
    assert drawn.converged
    np.testing.assert_allclose(drawn.group_summary()["proportion"], np.ravel(list(own.values())), atol=0.015)


@pytest.mark.parametrize("model", ["slicing", "hybrid", "least_squares", "forward"])
def test_a_classical_estimator_gives_each_group_what_it_would_get_alone(model):
    table = fish()
    table.loc[(table["gear"] == "trawl") & (table["year"] == 2002), "age"] = np.nan
    samples, options = alk.read_samples(table, group_catch=landings(), **GRID), {"progress": False}
    options |= (
        {"curve": "60,0.35,0"} if model in ("slicing", "hybrid") else {"method": "mle"} if model == "forward" else {}
    )
    result, alone = (alk.fit(one, model, **options) for one in (samples, samples.groups["net/Q1"]))
    np.testing.assert_allclose(
        result.group_summary().query("group == 'net/Q1'")["proportion"],
        alone.summary()["proportion"].clip(lower=0),
        atol=1e-9 + 0.02 * (model == "least_squares"),
    )
    assert any("borrow that of all the groups" in warning for warning in result.warnings) == (model == "forward")
    catch = result.catch_at_age()
    np.testing.assert_allclose(tonnes(catch)[0], landed(catch, landings()))


@pytest.mark.long
def test_discards_are_one_more_factor():
    """The small fish are thrown back and never aged. That must be read as selection, and not as slow growth."""
    table = fish().query("quarter == 'Q3'")
    small = table["length_cm"] < 29 + 4 * np.random.default_rng(0).logistic(size=len(table)) / 2
    table = table.assign(fate=np.where(small, "discarded", "landed"), age=table["age"].mask(small))
    caught = table.groupby(["year", "gear", "fate"], as_index=False).size().rename(columns={"size": "number"})
    samples = alk.read_samples(table.drop(columns="quarter"), group_catch=caught, **GRID | {"group": ["gear", "fate"]})
    # The discards' ages mix slowly, so one brief chain cannot give their means.
    result = alk.fit(samples, seed=1, progress=False)
    assert result.converged
    catch = result.catch_at_age()
    true = fish(aged=300).query("quarter == 'Q3'").groupby(["gear", "year"])["age"].value_counts(normalize=True)
    found = catch.summary(by="gear").set_index(["gear", "year", "age"])
    error = (found["proportion"] - true.sort_index().to_numpy()).abs()
    assert (error < 3.5 * found["sd"] + 0.01).all()
    assert error.loc[:, :, :2].max() < 0.08
    by_fate = catch.summary(by="fate")
    assert by_fate.groupby("fate")["number"].sum().to_numpy() == pytest.approx([small.sum(), (~small).sum()], rel=1e-3)
    youngest = by_fate.query("age == 1").groupby("fate")["proportion"].mean()
    assert youngest["discarded"] > 0.7 > 0.2 > youngest["landed"]


def test_a_failed_check_names_the_cells_that_fail():
    fit = fitted()
    rng, posterior = np.random.default_rng(0), fit.posterior[["age_composition", "cell_composition"]]
    posterior = posterior.isel(chain=[0] * 4, draw=[0] * 1000).map(
        lambda one: one.copy(data=rng.normal(size=one.shape))
    )
    posterior["cell_composition"][0, :, 1, 2] += 1
    verdict = Convergence.of(posterior, 0, type(fit.outputs)).explain(fit.samples, fit.settings)
    group, year = fit.cells.loc[1, ["group", "year"]]
    assert (
        f"Do not rely on: age 3 in year {year}. Of the {len(fit.cells)} cells, only these fail: {group} in {year}."
        in verdict
    )
