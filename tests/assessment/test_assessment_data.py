"""Reading an assessment's tables, and VPA-2BOX files."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit
from two_areas import AGES, CATCH, COMPOSITION, YEARS, area, both

import bayes_alk as alk

LONG = COMPOSITION.stack().rename_axis(["year", "age"]).rename("number").reset_index()
SERIES = pd.DataFrame({"year": YEARS, "value": 2.0})
RELEASES = pd.DataFrame({"area": ["west", "west", "East"], "year": 2002, "age": [4, 7, 2], "number": [10, 30, 5]})
RECAPTURES = pd.DataFrame(
    {"release_area": "west", "release_year": 2002, "release_age": [4, 7], "area": "east", "year": 2004}
)
VPA2BOX = """\
# Made up for this test
2001 2003   years
1 4 3 3     ages, with the last two as the plus group
 4
 6
 0 0.5 1
 'Mer du Nord, été' 0 .1
2001 100 60 30 10
2002 80 70 20 30
2003 50 40 30 -1
-1
 1 1 2 1 3 2 3 'Survey #1'
 2 0 1 1 -1 1 1 'Unused'
 3 2 1 2 -1 1 2 'Fleet'
 4 1 3 1 -1 1 3 'Mortality'
-1
1 2001 5.0 25
1 2002 -9 0
1 2003 4.0 30
2 2001 1.0 0.2
3 2001 -0.5 -0.7
3 2002 3.0 0.1
4 2002 0.3 0.1
-1
3 2001 0.5 0.25 0 0
3 2002 0.1 0.1 0 0
-1
1 2001 1 2 3 7
1 2003 1 2 4 7
-1
2001 1 2 4 8
2002 1 2 4 9
2003 1 2 4 8
-1
"""


def test_long_and_wide_tables_and_files_agree(tmp_path):
    wide = COMPOSITION.rename(columns=lambda age: f"Age {age}" + "+" * (age == 4))
    wide.to_csv(tmp_path / "wide.csv", sep=";", decimal=",")
    for source in (LONG, LONG[::-1], tmp_path / "wide.csv", COMPOSITION.rename_axis(None)):
        assert both(composition=source)["composition"][0] == pytest.approx(COMPOSITION.to_numpy())


def test_fewer_years_and_ages_lose_nothing_unannounced():
    data = alk.assessment_data(area(maturity=1, weight=1), years="2002:2005", ages=(1, 3))
    assert data["composition"][0, :, 2] == pytest.approx(COMPOSITION.loc[2002:2005, 3:].sum(axis=1))
    assert "left out: years 2001, 2006 of the catch of west" in repr(data)
    assert "The end ages gather age 4" in repr(data)


def test_weights_are_converted_by_their_headings():
    grams = pd.DataFrame({"age": AGES, "weight (g)": [100, 200, 300, 400]})
    data = both(weight=grams, catch=pd.DataFrame({"year": YEARS, "landings_kg": 2500}))
    assert data["weight"][0, 0] == pytest.approx([0.1, 0.2, 0.3, 0.4])
    assert (data["catch"] == 2.5).all()


def test_catch_at_age_brings_its_totals_weights_and_sample_sizes(fial_fit):
    raised = fial_fit.catch_at_age(CATCH[:5], length_weight=(0.01, 3, "g"), cv=0.1)
    data = alk.assessment_data(alk.Area("bank", composition=raised, maturity=1, likelihood="multinomial"))
    assert data["catch"][0] == pytest.approx(CATCH["number"][:5])
    assert data["catch_error"] == pytest.approx(0.1, abs=1e-3)
    assert data["weight"][0] == pytest.approx(raised.mean["mean_weight"].to_numpy())
    assert data["sample_size"][0] == pytest.approx(raised.sample_sizes())


def test_an_exported_table_gives_its_input_sample_sizes():
    table = COMPOSITION.stack().rename_axis(["year", "age"]).rename("proportion").reset_index()
    data = both(composition=table.assign(sample_size=200, input_sample_size=90))
    assert set(data["sample_size"].ravel()) == {90}


def test_years_that_a_fit_cannot_estimate_stay_empty(samples):
    data = alk.assessment_data(area(composition=fit(samples, "forward", "exact")))
    assert YEARS[np.isnan(data["composition_root"][0, :, 0])].tolist() == [2003, 2006]
    assert "west has no composition in years 2003, 2006." in data.notes


def test_doubts_about_a_fit_go_with_it(samples):
    with pytest.warns(alk.FitWarning, match="The fit behind the composition of west did not converge"):
        alk.assessment_data(area(composition=fit(samples, "fial", draws=30, max_draws=30)))
    with pytest.raises(alk.InputError, match="needs a fit with draws"):
        alk.assessment_data(area(composition=fit(samples, "fial", "mle"), likelihood="covariance"))


def test_zeros_under_a_lognormal_are_reported():
    with pytest.warns(alk.FitWarning, match="6 zeros in the composition of west"):
        alk.assessment_data(area(composition=COMPOSITION * [1, 1, 0, 1]))


def test_tags_are_gathered_by_release_and_none_is_lost():
    with pytest.warns(alk.FitWarning, match=r"in their year of release \(1\)"):
        data = both(tags=alk.Tags(RELEASES, RECAPTURES.assign(year=[2004, 2002])))
    assert data["released"].tolist() == [40, 5]
    assert np.argwhere(data["recaptured"]).tolist() == [[0, 0, 1], [0, 1, 3]]


def test_a_count_under_another_name_is_not_passed_over_in_silence():
    with pytest.warns(alk.FitWarning, match="each row is taken as one fish"):
        both(tags=alk.Tags(RELEASES, RECAPTURES.assign(returned=3)))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: both(catch=CATCH.drop(2)), "no total catch for year 2003"),
        (lambda: both(catch=CATCH.rename(columns={"number": "weight"})), "Which unit"),
        (lambda: both(catch={2001: 5}), "must be a table"),
        (lambda: both(catch_cv=1e-4), "at least 0.001"),
        (lambda: both(maturity=None), "needs its maturity"),
        (lambda: both(maturity=[0, 1]), "a value for each of the ages 1-4"),
        (lambda: both(weight=COMPOSITION.drop(2004)), "no weight of west for ages 1-4 in year 2004"),
        (lambda: both(weight=None), "needs weights at age"),
        (lambda: both(growth=(100, 0.2, 0)), "needs a length_weight"),
        (lambda: both(spawning_time=6), "share of the year"),
        (lambda: both(composition_cv=20), "A CV is a fraction"),
        (lambda: both(likelihood="multinomial"), "needs the sample size"),
        (lambda: both(likelihood="lognormal", sample_size=50), "belongs to the multinomial"),
        (lambda: both(composition=pd.concat([LONG, LONG[:1]])), "row 25.*twice"),
        (lambda: both(composition=COMPOSITION.rename(columns={3: "three"})), "one column for every age"),
        (lambda: both(composition=LONG.drop(columns="year")[:4]), "has no years"),
        (lambda: alk.assessment_data([area(), area()]), "two are named 'west'"),
        (lambda: alk.assessment_data([area(), area(1, composition=COMPOSITION[[1, 2, 3]])]), "different ages"),
        (lambda: both(alk.Index("a", SERIES)), "which area"),
        (lambda: both(alk.Index("a", SERIES, "wset")), "Did you mean 'west'"),
        (lambda: both(alk.Index("a", SERIES.assign(value=0), "west")), "row 1.*above 0"),
        (lambda: both(alk.Index("a", SERIES.assign(cv=25), "west")), "has 25"),
        (lambda: both(alk.Index("a", SERIES, "west", ages=(2, 9))), "among the ages 1-4"),
        (lambda: both(alk.Index("a", SERIES, "west", partial_catch=COMPOSITION[1:])), "no partial catch .* year 2001"),
        (lambda: both(tags=alk.Tags(RELEASES, RECAPTURES.assign(year=2001))), "before the release"),
        (lambda: both(tags=alk.Tags(RELEASES, RECAPTURES.assign(number=21))), "more recaptures than the 40"),
        (lambda: both(tags=alk.Tags(RELEASES, RECAPTURES.assign(release_age=1))), "No tags were released"),
        (lambda: both(tags=alk.Tags(RELEASES, RECAPTURES.assign(area="north"))), "The areas are: west, east"),
    ],
)
def test_bad_tables_are_explained(make, message):
    with pytest.raises(alk.InputError, match=message):
        make()


class TestVpa2box:
    @pytest.fixture
    def read(self, tmp_path):
        def read(text=VPA2BOX, **options):
            (tmp_path / "stock.d1").write_text(text, encoding="utf-8")
            return alk.read_vpa2box(tmp_path / "stock.d1", **options)

        return read

    def test_the_fishery(self, read):
        data = read()
        assert data.areas == ["Mer du Nord, été"]
        assert data["catch"][0].tolist() == [200, 200, 120]
        assert data["composition"][0, 1] == pytest.approx([0.4, 0.35, 0.25])
        assert data["weight"][0, :2, -1] == pytest.approx([5, 7])
        assert data["maturity"][0, 0].tolist() == [0, 0.5, 1]
        assert data["spawning_time"] == 0.5

    def test_a_placeholder_is_no_cv(self, read):
        data = read(VPA2BOX.replace("5.0 25", "5.0 -999").replace("4.0 30", "4.0 -999"))
        assert data["index_error"].tolist()[:2] == [0, 0]

    def test_the_indices(self, read):
        data = read()
        assert data.indices == ["Survey #1", "Fleet"]
        assert data["index_value"].tolist() == [5, 4, -0.5, 3]
        assert data["index_error"] == pytest.approx([0.2462, 0.2936, 0.7, 0.3], abs=1e-4)
        assert data["index_timing"].tolist() == [0.25, 0.25, -1, -1]
        assert data["index_selectivity"][0].tolist() == [0, 1, 1]
        assert data["index_weight"][0].tolist() == [1, 2, 4]
        assert data["index_partial_catch"][2].tolist() == [50, 15, 0]
        assert [("percentages" in doubt, "Mortality is left out" in doubt) for doubt in data.warnings] == [
            (1, 0),
            (0, 1),
        ]
        assert read(indices=["Unused"]).indices == ["Unused"]

    def test_two_areas_with_a_composition_of_ones_own(self, read):
        second = VPA2BOX[VPA2BOX.index(" 4\n 6") :].replace("Mer du Nord, été", "South")
        data = read(VPA2BOX + second, compositions={"South": COMPOSITION})
        assert data["index_area"].tolist() == [0] * 4 + [1] * 4
        assert len(data.indices) == 4
        assert data["composition"][1, 0, 0] == pytest.approx(COMPOSITION.iloc[0, 0])

    @pytest.mark.parametrize(
        ("old", "new", "message"),
        [
            ("1 2003 4.0 30", "1 2003 4.0", "line 19: expected 4 numbers"),
            ("1 2003 4.0 30", "1 2001 4.0 30", "line 19: .* cannot have the year 2001"),
            ("2002 80 70 20 30\n", "", "no total catch for year 2002"),
            ("2002 1 2 4 9\n", "", "no weight of .* in year 2002"),
            ("2003 1 2 4 8\n-1\n", "", "the file ends"),
        ],
    )
    def test_damage_is_placed(self, read, old, new, message):
        with pytest.raises(alk.InputError, match=message):
            read(VPA2BOX.replace(old, new))
