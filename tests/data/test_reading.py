import numpy as np
import pandas as pd
import pytest

import bayes_alk as alk


def write(folder, text, name="fish.csv"):
    (folder / name).write_text(text)
    return folder / name


def test_blank_age_means_measured_only(tmp_path):
    samples = alk.read_samples(write(tmp_path, "length,age\n11,0\n12,\n25,1\n29,NA\n"), bins="10:30:10", ages=(0, 1))
    assert samples.aged.tolist() == [[[1, 0], [0, 1]]]
    assert samples.measured.tolist() == [[2, 2]]
    assert not samples.has_years


def test_ends_gather_what_lies_beyond_and_say_so():
    table = pd.DataFrame({"length": [5, 10, 20, 30, 99], "age": [0, 1, 2, 3, 9], "count": [1, 2, 3, 4, 5.5]})
    samples = alk.read_samples(table, bins="10:30:10", ages="1:3")
    assert samples.aged[0].tolist() == [[3, 0], [0, 3], [0, 9.5]]
    assert samples.notes == (
        "1 measured and 1 aged fish shorter than 10 are counted in the first bin.",
        "9.5 measured and 9.5 aged fish of length 30 or more are counted in the last bin.",
        "1 aged fish younger than 1 are counted as age 1.",
        "5.5 aged fish older than 3 are counted as age 3.",
    )


def test_unequal_bins_are_closed_below():
    table = pd.DataFrame({"length": [0.29, 0.3, 0.1 + 0.2, 0.69, 0.7], "age": 1})
    assert alk.read_samples(table, bins=[0.2, 0.3, 0.7, 2], ages=(1, 2)).measured.tolist() == [[1, 3, 1]]


def test_a_separate_length_sample_counts_no_fish_twice():
    ages = pd.DataFrame({"year": 2001, "length": [11, 21, 22, None], "age": [1, 2, None, 2]})
    lengths = pd.DataFrame({"year": [2001, 2003], "length": [15, 25], "count": [40, 60]})
    samples = alk.read_samples(ages, lengths, bins="10:30:10", ages=(1, 2))
    assert samples.years.tolist() == [2001, 2003]
    assert samples.measured.tolist() == [[40, 0], [0, 60]]
    assert samples.age_only.tolist() == [[0, 1], [0, 0]]
    assert samples.gap_years.tolist() == [2003]
    assert samples.accounting["rows"].sum() == len(ages) + len(lengths)
    assert "4 rows read = 3 used + 1 left out (no age" in repr(samples)

    joined = alk.read_samples(ages, lengths, bins="10:30:10", ages=(1, 2), random_ages=True)
    assert joined.measured.tolist() == [[41, 2], [0, 60]]


def test_bins_and_ages_are_chosen_and_reported(simulation):
    samples = alk.read_samples(simulation.ages, simulation.lengths)
    assert samples.measured.sum() == simulation.lengths["count"].sum()
    assert np.allclose(np.diff(samples.edges), 3), "the lengths were recorded in steps of 3"
    assert "Ages chosen from the data: 1:4." in samples.notes
    assert any(note.startswith("Bins chosen from the data") for note in samples.notes)
    assert np.allclose(np.diff(alk.read_samples(simulation.ages, bin_width=6).edges), 6)


def test_file_names_stay_text_in_a_notebook(tmp_path):
    path = write(tmp_path, "length,age\n11,1\n25,2\n,\n", "a&b.csv")
    assert "a&amp;b.csv" in alk.read_samples(path)._repr_html_()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("weight,age\n1,1\n", {}, "no length column.*'weight'"),
        ("length,age\n", {}, "No fish with a length"),
        ("length,age\n10,1\nten,2\n", {}, "fish.csv, row 3, column 'length'.*'ten'"),
        ("length,age,count\n10,1,-2\n", {}, "row 2, column 'count'"),
        ("length,age\n10,\n20,\n", {}, "No fish has an age"),
        ("length,age\n10,1\n", {"bins": "30:10:1"}, "must rise"),
        ("length,age\n10,1\n", {"bins": "10:30"}, "FIRST_EDGE:LAST_EDGE:WIDTH"),
        ("length,age\n10,1\n", {"bins": "0:100:0.0001"}, "wider bins"),
        ("length,age\n10,1\n", {"bins": "10:30:5", "bin_width": 2}, "not both"),
        ("length,age\n10,1\n", {"ages": "5:2"}, "must rise"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, text, options, message):
    with pytest.raises(alk.InputError, match=message):
        alk.read_samples(write(tmp_path, text), **options)


def test_fish_with_no_year_are_left_out_with_a_warning(tmp_path):
    with pytest.warns(alk.FitWarning, match="1 fish have no year and are left out, the first in row 3"):
        samples = alk.read_samples(write(tmp_path, "length,age,year\n10,1,2001\n12,1,\n"), random_ages=True)
    assert samples.measured.sum() == 1


def test_undated_ages_cannot_serve_several_years(simulation):
    with pytest.raises(alk.InputError, match="covers 5 years, but the age table has no 'year' column"):
        alk.read_samples(simulation.ages.drop(columns="year"), simulation.lengths)
