"""Group columns as factors, and landings by any of them."""

import numpy as np
import pandas as pd
import pytest
from fleets import GRID, fish, landings

import bayes_alk as alk
from bayes_alk.data.cells import allot


def read(table=None, **options):
    return alk.read_samples(fish() if table is None else table, **GRID | options)


def test_each_column_keeps_its_levels_even_with_a_slash_in_one():
    samples = read(fish().replace({"gear": {"trawl": "OTB/PTB"}}))
    assert samples.factors.names == ("gear", "quarter")
    assert samples.factors.levels["OTB/PTB/Q3"] == ("OTB/PTB", "Q3")
    assert samples.cells[["measured", "aged"]].to_numpy().tolist() == [[300, 100]] * 6


@pytest.mark.parametrize(
    ("column", "levels", "unsexed"),
    [
        ("area", ["I", "II"], False),
        ("sex", ["I", "1"], True),
        ("kind", ["U", "F", "M"], True),
        ("gear", ["U", "X"], False),
    ],
)
def test_a_label_means_unsexed_only_in_a_column_of_sex(column, levels, unsexed):
    table = fish()[["year", "length_cm", "age"]]
    samples = read(table.assign(**{column: np.resize(levels, len(table))}), group=column)
    assert samples.factors.is_unsexed((levels[0],)) == unsexed
    assert any("taken to mean unsexed" in note for note in samples.notes) == unsexed


def test_a_quarter_gives_fish_with_no_month_their_time_of_year():
    assert read().months.month.tolist() == [2, 8]
    with_month = fish().assign(month=lambda table: table["quarter"].map({"Q1": 3, "Q3": np.nan}))
    assert read(with_month).months.month.tolist() == [3, 8]
    assert (
        read(fish().replace({"quarter": {"Q1": 1, "Q3": 3}}).rename(columns={"quarter": "area"}), group="area").months
        is None
    )


def test_landings_are_added_up_by_the_factors_that_they_have():
    table = pd.concat([landings()] * 2).assign(
        quarter=lambda rows: rows["quarter"].str[1], gear=lambda rows: rows["gear"].str.upper()
    )
    known = read(group_catch=table).landings
    assert (len(known.year), known.weight.sum(), known.unit) == (12, 2 * landings()["weight_t"].sum(), "t")
    assert known.levels[:2].tolist() == [["trawl", "Q1"], ["trawl", "Q3"]]
    by_gear = read(group_catch=landings().drop(columns="quarter")).landings
    assert (by_gear.factors, by_gear.weight[0]) == ([0], 210)


def test_a_landing_with_no_sample_is_split_as_its_years_fish_are():
    samples = read(group_catch=landings().drop(columns="quarter"))
    cells = allot(samples.factors, samples.cells, samples.cells["measured"].to_numpy(), samples.landings)
    share = cells.query("year == 2001").set_index("group")["share"].to_dict()
    assert share == pytest.approx({"net/Q1": 0.5, "net/Q3": 0.5, "trawl/Q3": 1, "pots/Q1": 1 / 3, "pots/Q3": 2 / 3})


def test_of_two_columns_that_differ_in_case_the_one_named_is_taken():
    table = landings().assign(Quarter=9)
    assert set(read(group_catch=table).landings.levels[:, 1]) == {"Q1", "Q3"}


def test_a_groups_catch_counts_in_a_year_without_lengths():
    table = fish().query("quarter == 'Q3'").drop(columns=["quarter", "weight_kg"])
    table = table.assign(length_cm=table["length_cm"].where(table["year"] == 2001)).dropna(
        how="all", subset=["age", "length_cm"]
    )
    caught = pd.DataFrame({"gear": ["net", "trawl"], "number": [9, 1]})
    assert read(table, group="gear", group_catch=caught).group_catch.share[:, 1] == pytest.approx([0.9, 0.1])


def test_raised_lengths_are_the_catch_but_a_sample_or_proportions_are_not():
    ages, lengths = fish().dropna(), fish().drop(columns=["age", "weight_kg"])
    raised = alk.read_samples(ages, lengths.assign(count=1000.5), **GRID).landings
    assert raised.number.tolist() == [300 * 1000.5] * 6
    assert alk.read_samples(ages, lengths, **GRID).landings is None
    assert alk.read_samples(ages, lengths.assign(count=1 / 300), **GRID).landings is None


def test_more_cells_than_can_be_fitted_are_refused_at_once():
    table = pd.DataFrame({"lake": np.arange(3001).repeat(2), "length": [20, 30] * 3001, "age": [1, 2] * 3001})
    with pytest.raises(alk.InputError, match=r"3,001 cells .* at most 3,000"):
        alk.read_samples(table, group="lake")


def test_gutted_fish_are_left_out_of_the_length_weight_relation():
    table = fish().query("quarter == 'Q1'").drop(columns=["gear", "quarter"])
    gutted = np.arange(len(table)) % 2 == 0
    table = table.assign(
        state=np.where(gutted, "Gutted", "Whole"), weight_kg=table["weight_kg"] * np.where(gutted, 0.85, 1)
    )
    assert float(read(table, group=None).length_weight.weight(40)) == pytest.approx(0.64, rel=0.015)
