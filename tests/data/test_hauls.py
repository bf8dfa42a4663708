"""Reading hauls, strata, groups and months. The expected values are worked by hand."""

import numpy as np
import pandas as pd
import pytest
from small_survey import read

import bayes_alk as alk


def share_of_small(samples, year=0):
    return samples.measured[year, 0] / samples.measured[year].sum()


@pytest.mark.parametrize(
    ("options", "small", "large"),
    [
        ({}, 15, 25),
        ({"hauls": "haul,total|1,100|2,40|3,20|4,0"}, 120, 40),
        ({"hauls": "HaulNo,Total catch numbers,Area swept (ha)|01,100,2|2.0,40,1|3,20,0.5"}, 70, 60),
        ({"hauls": "haul,catch_weight,sample_weight|1,30,3|2,8,2|3,5,5"}, 120, 40),
        ({"hauls": "haul,x|1,100|2,40|3,20", "columns": {"total": "x"}}, 120, 40),
        # A fish of 15 weighs 27 units and one of 25 weighs 125.
        ({"hauls": "haul,catch_weight|1,2700|2,3040|3,2500"}, 120, 40),
        # Stratum A has a mean of (100 + 40 + 0) / 3 fish a haul, and B has 20.
        ({"hauls": "haul,stratum,total,stratum_weight|1,A,100,3|2,A,40,3|4,A,0,3|3,B,20,10"}, 120, 220),
        ({"hauls": "haul,stratum,total|1,A,100|2,A,40|4,A,0|3,B,20", "strata": "stratum,area|A,3|B,10"}, 120, 220),
        # Haul 4 was not measured, so its fish are like the others of A.
        ({"hauls": "haul,stratum,total|1,A,100|2,A,40|4,A,140|3,B,20"}, 240, 60),
        ({"hauls": "haul,stratum,total|1,A,100|2,A,40|3,B,20", "strata": "stratum,number|A,3|A,4|B,5"}, 6, 6),
        (
            {"hauls": "haul,stratum,total|1,A,100|2,A,40|3,B,20", "strata": "stratum,landings|A,287|B,625"},
            6,
            6,
        ),
    ],
)
def test_lengths_are_raised(options, small, large):
    samples = read(**options)
    assert share_of_small(samples) == pytest.approx(small / (small + large))
    assert samples.measured.sum() == pytest.approx(40)
    assert samples.unraised.tolist() == [[15, 25]]


def test_hauls_that_are_numbered_anew_in_each_stratum_and_year():
    lengths = "year,stratum,haul,length,n|2001,A,1,15,10|2001,B,1,25,10|2002,A,1,15,10|2002,A,2,25,10"
    hauls = "year,stratum,haul,total|2001,A,1,30|2001,B,1,10|2002,A,1,10|2002,A,2,40|1999,A,1,5"
    samples = read("year,length,age|2001,15,1|2001,25,2", lengths, hauls=hauls)
    assert [share_of_small(samples, year) for year in (0, 1)] == pytest.approx([0.75, 0.2])


def test_the_table_of_fish_can_be_its_own_haul_table():
    fish = "haul,total,length,age|1,30,15,1|1,30,15,1|2,10,25,2"
    assert share_of_small(read(fish, None, hauls=fish, random_ages=True)) == pytest.approx(0.75)


def test_names_match_however_their_letters_are_encoded():
    samples = read(hauls="haul,stratum|1,Nörd|2,Nörd|3,Süd  1", strata="stratum,number|No\u0308rd,1|Su\u0308d 1,3")
    assert share_of_small(samples) == pytest.approx(0.25 * 0.75)


def test_strata_with_catches_need_no_hauls():
    samples = read("length,age|15,1|25,2", "stratum,length,n|A,15,10|B,25,10", strata="stratum,number|A,1|B,3")
    assert share_of_small(samples) == pytest.approx(0.25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hauls": "haul,total|1,100|2,40"}, "no row for 1 of the 3 hauls with lengths: 3"),
        ({"hauls": "haul,total|1,100|1,90|2,40|3,20"}, "row 2.*another total for this haul"),
        ({"hauls": "haul,total|1,100|2,-4|3,20"}, "cannot use '-4'"),
        ({"hauls": "haul,depth|1,100|2,4|3,20"}, "no total, catch_weight, effort or stratum"),
        ({"hauls": "haul,total,effort|1,100,0|2,40,1|3,20,1"}, "must be above 0"),
        ({"hauls": "haul,catch_weight,sample_weight|1,3,3000|2,8,2|3,5,5"}, "more than the catch weight"),
        ({"hauls": "haul,total|1,100|2,40|3,20", "columns": {"effort": "hours"}}, "column 'hours' for the effort"),
        ({"hauls": "haul,total|1,100", "lengths": "length,n|15,3"}, "the lengths have none"),
        ({"strata": "stratum,area|A,3"}, "no haul has one"),
        ({"hauls": "haul,stratum|1,A|2,A|3,B", "strata": "stratum,area|A,3"}, "no value for these strata.*: B"),
        ({"hauls": "haul,stratum,stratum_weight|1,A,1|2,A,2|3,B,1"}, "stratum 'A' two weights"),
        ({"group": "sex"}, "no column 'sex' to group by"),
        ({"group_catch": "sex,number|F,1"}, "needs groups"),
        ({"group": "haul", "group_catch": "haul,number|7,1"}, "no catch for any group"),
    ],
)
def test_bad_tables_are_explained(options, message):
    with pytest.raises(alk.InputError, match=message):
        read(**options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"hauls": "haul,total|1,100|2,|3,20"}, "no total for 1 hauls"),
        ({"hauls": "haul,stratum|1,A|2,A|3,B", "strata": "stratum,area|A,3|B,1|C,4"}, "account for up to 50.0%"),
        ({"hauls": "haul,total|1,100|2,40|3,20", "where": {"n": "1:100"}}, "filtered by n"),
        ({"group": "haul"}, "weights each by its number of fish measured"),
        ({"group": "haul", "group_catch": "haul,number|1,1|2,1|3,2|9,4"}, "account for 50.0%"),
        ({"group": "haul", "group_catch": "haul,number|1,1|2,1"}, "no catch for 3"),
    ],
)
def test_doubts_are_raised(options, message):
    with pytest.warns(alk.FitWarning, match=message):
        read(**options)


SEXES = "sex,gear,length,age|F,net,15,1|f,net,25,2|M,net,15,1|M,line,15,|,line,25,"


def test_only_lengths_that_go_with_aged_fish_may_lack_the_groups():
    samples = read("sex,length,age|F,15,1|M,25,2", "length,n|15,4|25,6", group="sex")
    assert {name: group.measured.sum() for name, group in samples.groups.items()} == {"F": 0, "M": 0, "unknown": 10}
    with pytest.raises(alk.InputError, match="no column 'sex' to group by"):
        alk.read_samples(lengths=pd.DataFrame({"length": [15, 25]}), ages=(1, 2), group="sex")


def test_groups_keep_every_fish():
    samples = read(SEXES, None, group="sex")
    assert {name: group.measured.tolist() for name, group in samples.groups.items()} == {
        "F": [[1, 1]],
        "M": [[2, 0]],
        "unknown": [[0, 1]],
    }
    assert list(read(SEXES, None, group=["sex", "gear"]).groups) == ["F/net", "M/line", "M/net", "unknown/line"]
    assert all(not group.aged.any() for group in samples.without_ages([0]).groups.values())


@pytest.mark.parametrize("catch", ["gear,number|net,30|LINE,10", "Gear,landings (t)|net,1790|line,380|line,380"])
def test_groups_are_weighted_by_their_catch(catch):
    samples = read(SEXES, None, group="gear", group_catch=catch)
    assert samples.counts["group_share"].to_numpy().ravel() == pytest.approx([0.25, 0.75])
    assert share_of_small(samples) == pytest.approx(0.25 / 2 + 0.75 * 2 / 3)


@pytest.mark.parametrize(
    "months",
    ["3 11 NA", "March NOV ?", "2015-03-31 2015-11-02T10:00 -9", "31/03/2015 2.11.15 0", "3/31/2015 11/2/2015 NA"],
)
def test_months(months):
    fish = "month,length,age|{},15,1|{},25,2|{},25,".format(*months.split())
    counts = read(fish, None).counts
    assert counts["month"].to_numpy().tolist() == [0, 3, 11]
    assert counts["measured_by_month"].to_numpy().tolist() == [[[0, 1], [1, 0], [0, 1]]]
    assert "month" not in read(fish, None, columns={"month": None}).counts.coords


@pytest.mark.parametrize(("month", "message"), [("13", "A month is 1 to 12"), ("3/4/2015", "cannot be told apart")])
def test_bad_months(month, message):
    with pytest.raises(alk.InputError, match=message):
        read(f"month,length,age|{month},15,1|2,25,2", None)


def test_dropping_aged_fish_reaches_months_and_groups():
    samples = read("sex,month,length,age|F,1,15,1|M,2,15,1|M,2,25,2", None, group="sex")
    fewer = samples.with_aged(samples.aged * np.array([0, 1])[:, None])
    assert fewer.counts["aged_by_month"].sum() == 1
    assert [group.aged.sum() for group in fewer.groups.values()] == [0, 1]


def test_a_haul_table_without_years_takes_them_from_the_fish():
    ages, lengths = (
        "year,haul,length,age|2001,1,15,1|2002,3,25,2",
        "year,haul,length,n|2001,1,15,10|2001,2,25,10|2002,3,25,5",
    )
    samples = read(ages, lengths, hauls="haul,total|1,30|2,10|3,5|4,0")
    assert share_of_small(samples) == pytest.approx(0.75)
    assert any("its 1 hauls with no fish are left out" in warning for warning in samples.warnings)
    with pytest.raises(alk.InputError, match=r"Haul 1 is in several years.*needs a year column"):
        read(ages, lengths.replace("2002,3", "2002,1"), hauls="haul,total|1,30|2,10")


def test_two_columns_of_a_side_table_for_one_role_bring_a_question():
    with pytest.raises(alk.InputError, match=r"Which column of .* is the total: 'caught' or 'total catch'"):
        read(hauls="haul,caught,total catch|1,30,31|2,10,11|3,20,21")
