"""Survey indices, against the design-based estimator and a survey that was simulated without the product."""

from functools import cache

import lake
import numpy as np
import pandas as pd
import pytest
from helpers import CASES, command

import bayes_alk as alk

GRID = {"ages": "1:4", "bins": "16:60:4"}
LINGCOD = CASES.parent / "data/lingcod_nwfsc_survey"


def fitted(fish, hauls, strata, method="design", draws=1000, **options):
    samples = alk.read_samples(fish, hauls=hauls, strata=strata, **GRID | options)
    return alk.fit(samples, "forward", method, seed=1, chains=1, draws=draws, progress=False)


@cache
def survey():
    """There was none in 1902."""
    fish, hauls, strata = lake.trawl_surveys(3, 0)
    hauls = hauls.query("year != 1902")
    return fitted(fish.query("year != 1902").assign(month=4), hauls, strata), hauls, strata


def stratified_mean(rates, stratum, area):
    """Cochran's, with its standard error."""
    by_stratum, weights = rates.groupby(stratum), area / area.sum()
    return weights @ by_stratum.mean(), np.sqrt(weights**2 @ (by_stratum.var() / by_stratum.size()))


def test_the_total_is_the_stratified_mean_with_its_standard_error():
    fit, hauls, strata = survey()
    index, area = fit.survey_index(), strata.set_index("stratum")["area"]
    for year, estimate, sd in index.total()[["year", "estimate", "sd"]].to_numpy():
        own = hauls[hauls["year"] == year]
        mean, error = stratified_mean(own["total"] / own["swept_area"], own["stratum"], area)
        assert estimate == pytest.approx(mean, rel=0.01)
        assert sd == pytest.approx(error, rel=0.07)
    assert set(index.summary()["unit"]) == {"fish per unit of swept_area"}
    assert fit.survey_index(in_area=True).total()["estimate"].to_numpy() == pytest.approx(
        1000 * index.total()["estimate"]
    )
    assert not index.warnings


def test_the_total_and_the_ages_err_together():
    """One large haul holds the young fish, so the old fish's index is hardly touched by it."""
    ages = [[2] * 10 + [3] * 10] * 29 + [[1] * 20]
    fish = pd.DataFrame(
        [(at, age, 10 + 10 * age) for at, own in enumerate(ages) for age in own], columns=["haul", "age", "length"]
    )
    hauls = pd.DataFrame({"haul": range(30), "total": [20] * 29 + [600]})
    index = fitted(fish, hauls, None, random_ages=True, ages="1:3").survey_index().summary().set_index("age")
    assert index["estimate"].to_numpy() == pytest.approx([20, 29 / 3, 29 / 3], rel=0.15)
    # The total's CV is 0.5, and any age's would be greater if the two were independent.
    cv = index["sd"] / index["estimate"]
    assert cv[3] < 0.5 * (hauls["total"].sem() / hauls["total"].mean()) < cv[1]


def test_what_is_no_survey_is_refused():
    fish, hauls, strata = lake.trawl_surveys(1, 0)
    with pytest.raises(alk.InputError, match="needs the catch of each haul"):
        fitted(fish.drop(columns="haul"), None, None, "mle").survey_index()
    with pytest.raises(alk.InputError, match="weighted by their catch"):
        fitted(fish, hauls, strata.rename(columns={"area": "number"}), "mle").survey_index()
    with pytest.raises(alk.InputError, match="each stratum's area"):
        fitted(fish, hauls, None, "mle").survey_index(in_area=True)
    with pytest.warns(alk.FitWarning, match="No haul is empty"):
        fitted(fish, None, None, "mle").survey_index()


def test_sexes_share_every_haul_and_areas_have_their_own():
    fish, hauls, strata = lake.trawl_surveys(1, 0)
    fish = fish.assign(sex=np.resize(["F", "M"], len(fish)), ground=fish["haul"].str.split().str[0])
    rates = (hauls["total"] / hauls["swept_area"]).groupby(hauls["stratum"]).mean()
    by_sex = fitted(fish, hauls, strata, "mle", group="sex").survey_index("sex").total()
    assert by_sex["estimate"].to_numpy() == pytest.approx(rates @ [0.7, 0.3] / 2, rel=0.03)
    by_ground = fitted(fish, hauls, strata, "mle", group="ground").survey_index().total()
    assert by_ground["estimate"].to_numpy() == pytest.approx(rates)
    with pytest.raises(alk.InputError, match="which group each empty haul is of"):
        fitted(fish, hauls.drop(columns="stratum"), None, "mle", group="ground").survey_index()


def test_the_lowestoft_file_and_its_covariance(tmp_path):
    index = survey()[0].survey_index()
    data, covariance = index.write(tmp_path / "survey.dat", title="2nd\nquarter")
    rows = data.read_text().splitlines()
    assert rows[1:6] == ["101", "Survey 2nd quarter", "1901 1903", "1 1 0.292 0.292", "1 4"]
    table, draws = np.loadtxt(rows[6:]), index.draws["index"].to_numpy()[0]
    np.testing.assert_allclose(table, [[1, *draws[:, 0].mean(0)], [1, -1, -1, -1, -1], [1, *draws[:, 1].mean(0)]])
    first, missing = covariance.read_text().splitlines()[2:4]
    values = np.array(first.removeprefix("matrix(c(").partition(")")[0].split(","), float)
    np.testing.assert_allclose(values, np.cov(np.log(draws[:, 0]).T).ravel(), rtol=1e-8)
    assert missing == "matrix(NA_real_, 4, 4),"


def test_the_rows_of_ss3_and_asap(tmp_path, capsys):
    total = survey()[0].survey_index().total()
    cv = (total["sd"] / total["estimate"]).to_numpy()
    survey()[0].save(tmp_path / "posterior.nc")
    run = command(capsys, "biology", tmp_path, "--index-out", tmp_path / "index.ss", "--format", "ss3", "--fleet", 2)
    assert run.status == 0
    expected = np.column_stack([total["year"], [4.5] * 2, [2] * 2, total["estimate"], np.sqrt(np.log1p(cv**2))])
    np.testing.assert_allclose(np.loadtxt(tmp_path / "index.ss"), expected, rtol=1e-8)
    rows = np.loadtxt(*survey()[0].survey_index().write(tmp_path / "index.dat", "asap"))
    np.testing.assert_allclose(rows[::2, :3], np.column_stack([total["year"], total["estimate"], cv]), rtol=1e-8)
    np.testing.assert_allclose(rows[::2, 3:-1].sum(1), total["estimate"])
    assert rows[1, [0, 1, -1]].tolist() == [1902, -999, 0]


@pytest.mark.long
@pytest.mark.skipif(not LINGCOD.exists(), reason="The real data are not here.")
def test_lingcod_agrees_with_the_design_based_estimate():
    """The strata are by depth and latitude, and their areas are made up."""
    fish, hauls = (
        pd.read_csv(LINGCOD / f"{name}_nwfsc_combo.csv.gz").query("Year >= 2016") for name in ("bio", "catch")
    )
    hauls = hauls.dropna(subset="total_catch_numbers")
    stratum = np.digitize(hauls["Depth_m"], [183, 549]) + 3 * (hauls["Latitude_dd"] > 40)
    names = {"Year": "year", "Trawl_id": "haul", "total_catch_numbers": "total", "Area_swept_ha": "effort"}
    hauls, area = hauls[list(names)].rename(columns=names).assign(stratum=stratum), pd.Series([1.0, 2, 5, 3, 2, 4])
    fish = fish[fish["Trawl_id"].isin(hauls["haul"])][["Year", "Trawl_id", "Length_cm", "Age"]].rename(columns=names)
    strata = area.rename_axis("stratum").reset_index(name="area")
    total = fitted(fish, hauls, strata, "exact", 4000, ages="0:10", bins="10:114:4").survey_index().total()
    for year, estimate, sd in total[["year", "estimate", "sd"]].to_numpy():
        own = hauls[hauls["year"] == year]
        mean, error = stratified_mean(own["total"] / own["effort"], own["stratum"], area)
        assert estimate == pytest.approx(mean, rel=0.02)
        assert sd == pytest.approx(error, rel=0.06)
