"""Names, filters, units, and the situations that trip users of other tools."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import command, composition, fit
from hypothesis import given, settings
from hypothesis import strategies as st

import bayes_alk as alk
from bayes_alk.data.io import containers


def table(text):
    return pd.read_csv(io.StringIO(text.replace("|", "\n")), dtype=str, keep_default_na=False)


def read(aged, lengths=None, **options):
    return alk.read_samples(table(aged), lengths and table(lengths), **{"bins": "10:40:10", "ages": (0, 2), **options})


def warned(samples, words):
    return any(words in warning for warning in samples.warnings)


@pytest.mark.parametrize(
    "name", ["len", "TL", "FL (mm)", "Length_cm", "total length", "Fork.Length.mm", "length in cm"]
)
def test_usual_names_of_length(name):
    assert read(f"{name},AGE,n|15,1,2|25,,3").measured.tolist() == [[2, 3, 0]]


def test_candidates_that_disagree_get_a_question():
    with pytest.raises(alk.InputError, match=r"Which column.*'tl' or 'fl'.*row 2 \('31' and '29'\).*columns=..length"):
        read("tl,fl,age|15,15,1|31,29,2")
    assert read("tl,fl,age|15,15,1|31,29,2", columns={"length": "FL"}).measured.tolist() == [[1, 1, 0]]
    assert read("length_cm,length_mm,sl,age|15,150,,1").measured.tolist() == [[1, 0, 0]]


def test_a_frequency_table_with_an_unknown_count_gets_a_question():
    lengths = "length,abundance|" + "|".join(f"{10 + step},7" for step in range(12))
    with pytest.raises(alk.InputError, match="Which column is the count: 'abundance'"):
        read("length,age|15,1", lengths)
    assert read("length,age|15,1", lengths, columns={"count": "abundance"}).measured.sum() == 84


def test_filters_and_their_account():
    fish = "spp,sex,year,length,age|Cod,F,2001,15,1| cod ,f,2002,25,2|COD,M,2002,25,2|cod,F,2009,25,2|ling,F,2001,big,?"
    samples = read(fish, species="cod", where={"Sex": "F", "year": "2000:2005"})
    assert samples.measured.tolist() == [[1, 0, 0], [0, 1, 0]]
    assert "5 rows read = 2 used + 3 left out (spp is not cod: 1 with 1 fish; sex is not F: 1" in repr(samples)
    with pytest.raises(alk.InputError, match=r"No row.*spp = hake. Its values are: .*'ling'"):
        read(fish, species="hake")
    with pytest.raises(alk.InputError, match="no column 'gear'"):
        read(fish, where={"gear": 1})
    assert warned(read("spp,length,age|cod,15,1|ling,25,2"), "mixes species")


def test_a_filter_that_reaches_one_file_says_so():
    samples = read("sex,length,age|F,15,1|M,25,2", "length|15|25", where={"sex": "F"})
    assert "the length table has no column 'sex', and is not filtered by it." in samples.notes


@pytest.mark.parametrize("missing", ["", "NA", "-9", "-999", "-9.00", "#N/A"])
def test_missing_ages_and_a_real_zero(missing):
    samples = read(f"length,age|15,0|25,{missing}")
    assert (samples.aged[0, 0, 0], samples.aged.sum(), samples.measured.sum()) == (1, 1, 2)


def test_plus_groups_and_fractional_ages():
    samples = read("length,age|15,0.9|25,1.99|35,2+|35,2.5", ages=None)
    assert samples.aged[0].sum(1).tolist() == [1, 1, 2]
    assert any("rounded down" in note for note in samples.notes)
    with pytest.raises(alk.InputError, match=r"row 2: the age 2\+.*ages=.0:2"):
        read("length,age|15,0|35,2+", ages=(0, 5))


@pytest.mark.parametrize(
    "date", ["2015-04-23", "04/23/2015", "23.04.2015 10:30", "23 Apr 2015", "20150423", "42117", "2015"]
)
def test_a_date_in_place_of_a_year(date):
    assert read(f"date,length,age|{date},15,1").years.tolist() == [2015]


def test_units_are_converted():
    samples = read("TL (in),age|6,1|10,2", "length_mm|150|250|350", bin_unit="cm")
    assert (samples.unit, samples.aged[0].sum(0).tolist(), samples.measured.tolist()) == ("cm", [1, 1, 0], [[1, 1, 1]])
    assert read("length,age|(mm),(years)|150,1", bin_unit="cm").measured.tolist() == [[1, 0, 0]]


@pytest.mark.parametrize("factor", [10, 2.54, 0.1])
def test_files_in_different_units_are_caught(simulation, factor):
    lengths = simulation.lengths.assign(length=simulation.lengths["length"] * factor)
    with pytest.raises(alk.InputError, match="different units"):
        alk.read_samples(simulation.ages, lengths)


def test_bins_in_another_unit_are_caught():
    with pytest.raises(alk.InputError, match="Nearly all the fish lie outside the bins"):
        read("length,age|150,1|250,2")


@pytest.mark.parametrize("dtype", ["float64", "float32", "str"])
def test_a_length_on_an_edge_falls_in_the_bin_above(dtype):
    fish = pd.DataFrame({"length": (np.arange(1, 30) / 10).astype(dtype), "age": 1})
    assert alk.read_samples(fish, bins="0.1:3:0.1", ages=(1, 2)).measured.tolist() == [[1] * 29]


def test_lengths_grouped_more_coarsely_than_the_bins_are_noticed(simulation):
    assert warned(alk.read_samples(simulation.ages, simulation.lengths, bin_width=1), "grouped in classes of 3")
    assert warned(alk.read_samples(simulation.ages, simulation.lengths, bin_width=4), "more classes than others")
    assert not alk.read_samples(simulation.ages, simulation.lengths, bin_width=6).warnings


def test_upper_bounds():
    assert read("length,age,n|20,1,1|30,1,2|Inf,2,3", upper_bounds=True).measured.tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("fish", "options", "message"),
    [
        ("length,age|15,1|999999,2", {}, "row 2, column 'length': cannot use '999999'"),
        ("year,length,age|2015,15,1|20015,25,2", {}, "row 2, column 'year': cannot use '20015'"),
        ("year,length,age|2015,15,1|2016,15,1|15,25,2", {}, "row 3: the year 15 makes the data span"),
        ("date,length,age|23/04/15,15,1", {}, "a date such as 2015-04-23"),
        ("length,age|15,999", {}, "column 'age'.*missing=999"),
        ("length,age|0,1", {}, "No fish has length 0"),
        ("length,age,count|15,1,-2", {}, "row 1, column 'count': cannot use '-2'"),
        ("length,age,count|15,1,", {}, "count is missing"),
        ("length,n,0,1|15,3,2,2", {}, "less than the fish aged"),
        (
            "year,length,age|" + "|".join(f"{1900 + k},15,1" for k in range(120)),
            {"bins": "0:2000:1", "ages": (0, 99)},
            "cells",
        ),
        ("length,age|15,1", {"unit": "feet"}, "Unknown unit"),
        ("length,age|15,1", {"colums": {}}, "Did you mean 'columns'"),
    ],
    ids=range(12),
)
def test_bad_input_names_its_place_and_the_fix(fish, options, message):
    with pytest.raises(alk.InputError, match=message):
        read(fish, **options)


def test_a_file_past_the_limit_is_refused_even_when_packed(tmp_path, monkeypatch):
    monkeypatch.setattr(containers, "MOST_BYTES", 20_000_000)
    pd.DataFrame({"length": ["1" * 999] * 60_000}).to_csv(tmp_path / "big.csv.gz")
    with pytest.raises(alk.InputError, match=r"more than 0\.02 GB"):
        alk.read_samples(tmp_path / "big.csv.gz")


def test_stray_values_are_flagged_and_do_not_set_the_grid():
    fish = pd.DataFrame({"length": [*np.linspace(20, 40, 60), 999, 30], "age": [*[1, 2, 3] * 20, 2, 99]})
    samples = alk.read_samples(fish, random_ages=True)
    assert warned(samples, "row 61: the length 999")
    assert warned(samples, "row 62: the age 99")
    assert (samples.edges[-1] < 50, samples.ages[-1]) == (True, 3)
    assert not alk.read_samples(fish, random_ages=True, missing=[99, 999]).warnings


class TestWhatTripsOtherTools:
    AGED = "year,length,age,n|2001,15,0,9|2001,15,1,1|2001,25,1,8|2001,25,2,2"

    def test_one_missing_length(self):
        samples = read(self.AGED + "|2001,,1,1", "year,length,n|2001,15,50|2001,,1|2001,25,50")
        assert (samples.measured.sum(), samples.age_only.sum()) == (100, 1)
        assert "no length: 1 with 1 fish" in repr(samples)
        assert composition(fit(samples, None, "mle"))[0] == pytest.approx([0.45, 0.45, 0.1])

    def test_measured_fish_beyond_every_aged_fish(self):
        samples = read(self.AGED, "year,length,n|2001,5,100|2001,15,50|2001,25,50|2001,35,100", bins="0:40:10")
        estimate = composition(fit(samples, "forward", "mle"))[0]
        assert estimate.sum() == pytest.approx(1)
        assert estimate[0] > 0.45
        assert estimate[1:].sum() > 0.48

    def test_a_year_of_zero_counts(self):
        for lengths in ("year,length,n|2001,15,50|2002,15,0|2002,25,0", "length,2001,2002|15,50,0|25,3,0"):
            samples = read(self.AGED, lengths)
            assert samples.years.tolist() == [2001]
            assert warned(samples, "every count is zero in year 2002")

    def test_an_empty_age_column(self):
        assert warned(read("length,age|15,|25,"), "No fish has an age")
        with pytest.raises(alk.InputError, match="No fish has an age"):
            read("length,age|15,|25,", ages=None)

    def test_an_aged_fish_from_an_unknown_haul(self):
        samples = read("haul,length,age|1,15,0|7,25,1", "haul,length,n|1,15,30|2,25,20")
        assert samples.aged_by_haul()["haul"].tolist() == ["1", "7"]
        assert any("1 aged fish come from hauls with no fish" in note for note in samples.notes)

    def test_a_length_file_of_only_the_aged_fish(self):
        samples = read(self.AGED, self.AGED)
        assert warned(samples, "that is no length sample")
        assert warned(fit(samples, "forward", "mle"), "that is no length sample")
        assert not read(self.AGED, random_ages=True).warnings

    def test_a_year_with_ages_and_no_lengths(self):
        result = fit(
            read(self.AGED + "|2002,15,0,3|2002,25,1,1", "year,length,n|2001,15,50|2001,25,50"), "forward", "mle"
        )
        assert warned(result, "no length sample in year 2002")
        assert composition(result)[1] == pytest.approx([0.75, 0.25, 0])


FISH = st.tuples(
    st.sampled_from([2001, 2002, 2005, None]),
    st.one_of(st.none(), st.floats(0.5, 60).map(lambda length: round(length, 2))),
    st.one_of(st.none(), st.integers(0, 12)),
    st.sampled_from([0, 1, 1, 3, 0.25, 40_000]),
    st.sampled_from(["cod", "Cod ", "ling"]),
)


@settings(max_examples=80, deadline=None, derandomize=True)
@given(st.lists(FISH, max_size=25), st.sampled_from([",", ";", "\t"]), st.sampled_from(["10:50:5", "0.5,7,33.3,41"]))
@pytest.mark.long
def test_fish_and_rows_are_conserved(tmp_path_factory, rows, separator, bins):
    rows = [*rows, (2001, 20.0, 2, 1e6, "cod")]
    path = tmp_path_factory.mktemp("fish") / "fish.csv"
    pd.DataFrame(rows, columns=["year", "length", "age", "count", "species"]).to_csv(path, sep=separator, index=False)
    samples = alk.read_samples(path, species="cod", bins=bins, ages=(1, 6))

    kept = [row for row in rows if row[0] and row[4] != "ling"]
    assert samples.measured.sum() == pytest.approx(sum(count for _, length, _, count, _ in kept if length))
    assert samples.aged.sum() + samples.age_only.sum() == pytest.approx(
        sum(row[3] for row in kept if row[2] is not None)
    )
    account = samples.accounting
    assert (account["rows"].sum(), account["fish"].sum()) == (len(rows), pytest.approx(sum(row[3] for row in rows)))
    assert account["fish"][0] == pytest.approx(samples.measured.sum() + samples.age_only.sum())


@pytest.mark.long
@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.integers(0, 9), min_size=4, max_size=4), min_size=2, max_size=12), st.sampled_from([1, 2, 7])
)
def test_fish_are_conserved_through_a_wide_key(cells, width):
    key = pd.DataFrame([[1, 0, 0, 0], *cells], columns=["age0", "age1", "age2", "unaged"])
    key = key.assign(n=key.sum(axis="columns"), length=10 + np.arange(len(key))).drop(columns="unaged")
    samples = alk.read_samples(key, bin_width=width, ages=(0, 2))
    assert samples.measured.sum() == samples.accounting["fish"].sum() == key["n"].sum()
    assert samples.aged.sum((0, 2)).tolist() == key[["age0", "age1", "age2"]].sum().tolist()
    assert samples.accounting["rows"].sum() == len(key)


def test_flags_and_analysis_files_reach_each_source(tmp_path, capsys):
    (tmp_path / "a.txt").write_text("cod 150 1\ncod 250 2\nling 900 7\n")
    (tmp_path / "l.csv").write_text("species;storlek;n\ncod;15;30\ncod;25;10\nling;90;4\n")
    flags = ["--names", "ages:species,length,age", "--unit", "ages:mm", "--unit", "lengths:cm", "--bin-unit", "cm"]
    flags += ["--column", "lengths:length=storlek", "--species", "cod", "--year", "2001", "--bins", "10:30:10"]
    run = command(capsys, "check", tmp_path / "a.txt", "--lengths", tmp_path / "l.csv", *flags)
    assert run.status == 0
    assert "l.csv: 3 rows read = 2 used + 1 left out (species is not cod: 1 with 4 fish)" in run.out

    (tmp_path / "run.toml").write_text(
        '[data]\nage_file = {path = "a.txt", names = "species,length,age", unit = "mm"}\n'
        'length_file = [{path = "l.csv", unit = "cm", columns = {length = "storlek"}}]\n'
        'species = "cod"\nyear = 2001\nbin_unit = "cm"\nbins = "10:30:10"\n[fit]\nmethod = "mle"\n'
    )
    assert command(capsys, "run", tmp_path / "run.toml", "--out", tmp_path).status == 0
    saved = alk.load(tmp_path)
    assert saved.summary()["proportion"].tolist() == [0.75, 0.25]
    assert repr(saved.samples) in run.out
