"""Figures, the report and the files of a fit by groups, with few groups and with a hundred."""

import numpy as np
import pandas as pd
import pytest
from fleets import GRID, fish, fitted
from helpers import command

import bayes_alk as alk


@pytest.fixture(scope="module")
def lakes():
    table = fish().drop(columns=["gear", "quarter"])
    table = table.assign(lake=[f"Lake {at % 100}" for at in range(len(table))])
    return alk.fit(alk.read_samples(table, **GRID | {"group": "lake"}), "slicing", curve="60,0.35,0", progress=False)


@pytest.mark.long
def test_a_hundred_lakes_each_have_a_row_with_room_for_its_name(lakes):
    for figure in (alk.plots.groups(lakes), alk.plots.sampling(lakes)):
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
        assert len(boxes) == 100
        assert np.abs(np.diff([box.y0 for box in boxes])).min() > 0.9 * boxes[0].height


@pytest.mark.slow
def test_a_report_leads_with_the_sum_only_if_there_is_a_catch(lakes, tmp_path):
    of_lakes, of_fleets = (alk.write_report(one, tmp_path / "page.html").read_text() for one in (lakes, fitted()))
    assert ('id="composition"' in of_lakes, 'id="composition"' in of_fleets) == (False, True)
    assert "<summary>Proportions at age, with 95% intervals, by lake (200 rows)" in of_lakes
    assert "Sampling by gear and quarter" in of_fleets
    assert len(lakes.table().splitlines()) < 50


@pytest.mark.long
def test_one_groups_composition_is_its_own():
    figure = alk.plots.composition(fitted(), 2002, group="net/Q1")
    own = fitted().group_summary().query("group == 'net/Q1' and year == 2002")["proportion"]
    assert [bar.get_height() for bar in figure.axes[0].patches] == pytest.approx(own.tolist(), abs=1e-3)
    assert len(alk.plots.groups(fitted(), by="gear").legends[0].texts) == 3


@pytest.mark.long
def test_export_by_from_the_command_line(tmp_path, capsys):
    fitted().save(tmp_path / "posterior.nc")
    command(capsys, "export", tmp_path, "--by", "gear", "--allow-unconverged", "--out", tmp_path / "catch.csv")
    table = pd.read_csv(tmp_path / "catch.csv")
    tonnes = (table["number"] * table["mean_weight"]).groupby(table["gear"]).sum() / 1000
    assert tonnes.to_dict() == pytest.approx({"trawl": 540, "net": 620, "pots": 700})
