import subprocess
import sys
from pathlib import Path

import fleets
import numpy as np
import pandas as pd
import pytest
from helpers import command, composition, fit

import bayes_alk as alk
from bayes_alk.studies.folds import choose_folds, divide


def run(samples, models, **options):
    return alk.hindcast(samples, models, **{"seed": 1, "progress": False, "min_aged": 50, **options})


def test_the_baselines_by_hand():
    aged = [[[90, 10], [10, 90]], [[50, 0], [50, 100]], [[70, 30], [30, 70]]]
    samples = alk.Samples.from_counts(aged, [[600, 400]] * 3, bins=[0, 10, 20], ages=(1, 2), years=[2001, 2002, 2005])
    errors = run(samples, [], hide=[2001]).summary().set_index("model")["error"]
    own = 0.6 * 0.9 + 0.4 * 0.1
    assert errors["nearest-year key"] == pytest.approx(own - 0.6 * 0.5)
    assert errors["pooled key"] == pytest.approx(own - (0.6 * 0.6 + 0.4 * 0.15))


def test_mean_length_is_scored_by_hand():
    aged = [[[90, 10], [10, 90]], [[50, 0], [50, 100]]]
    samples = alk.Samples.from_counts(aged, [[600, 400]] * 2, bins=[0, 10, 20], ages=(1, 2), years=[2001, 2002])
    own = np.array([540 * 5 + 40 * 15, 60 * 5 + 360 * 15]) / [580, 420]
    pooled = np.array([5, (300 * 5 + 400 * 15) / 700])
    found = run(samples, [], hide=[2001]).summary().set_index("model")["length_error"]
    assert found["pooled key"] == pytest.approx(np.abs(pooled / own - 1).mean())


def test_a_thinned_year_gives_a_share_of_its_fish_and_withholds_the_rest(samples):
    given, withheld = divide(samples, [2001, 2002], {2002: 0.25}, np.random.default_rng(0))
    assert not given.aged[0].any()
    assert given.aged[1].sum() / samples.aged[1].sum() == pytest.approx(0.25, abs=0.1)
    assert (given.aged + withheld.aged)[:2] == pytest.approx(samples.aged[:2])
    assert given.aged[2:] == pytest.approx(samples.aged[2:])
    table = run(samples, ["fial-mle"], hide=[2002], thin=0.25).summary().set_index("model")
    assert table.loc["own key", "error"] > 0
    assert table.loc["fial-mle", "length_error"] < 0.05


@pytest.mark.long
def test_a_fold_is_a_fit_without_those_ages(samples):
    result = run(samples, ["fial", "fial-mle"], hide=[2001, 2005])
    blind = samples.without_ages([2001, 2005])
    assert blind.gap_years.tolist() == [2001, 2003, 2005]
    expected = composition(fit(blind, "fial", length_sample_size=None))[[0, 4]]
    assert result.estimates.query("model == 'fial'")["proportion"].tolist() == pytest.approx(expected.ravel())
    table = result.summary().set_index("model")
    assert table.loc["fial", "coverage"] >= 0.7
    assert 0.02 < table.loc["fial", "width"] < 0.3
    assert np.isnan(table.loc["fial-mle", "coverage"])
    assert table.loc["pooled key", "error_vs_pooled"] == 1


def test_folds(samples):
    assert run(samples, []).folds == [[2001, 2005], [2002], [2004]]
    assert run(samples, [], last=2).folds == [[2001, 2002]]
    assert run(samples, [], rolling=2).folds == [[2001, 2002], [2004, 2005]]
    assert run(samples, [], hide=[[2001], range(2002, 2005)]).by_year()["year"].unique().tolist() == [2001, 2002, 2004]


@pytest.mark.long
def test_labelled_settings(samples):
    models = {
        "light": alk.Settings(method="map", starts=1),
        "heavy": alk.Settings(method="map", starts=1, key_weight=500),
    }
    errors = run(samples, models, hide=[2002]).summary().set_index("model")["error"]
    assert errors["light"] != errors["heavy"]


@pytest.mark.parametrize(
    ("models", "options", "message"),
    [
        (["forward"], {}, "nothing to say"),
        (["cohrt"], {}, "Did you mean 'cohort'"),
        ([], {"hide": [2003]}, "Nothing can be scored in year 2003"),
        ([], {"hide": [1990]}, "nothing in year 1990"),
        ([], {"hide": range(2001, 2006)}, "leaves no ages"),
        ([], {"hide": [2001], "rolling": 1}, "not both"),
        ([], {"rolling": 4}, "from 1 to 3"),
        ([], {"last": 4}, "from 1 to 3 last years"),
        ([], {"last": 1, "rolling": 1}, "give no years to hide"),
        ([], {"thin": 25}, "from 0 to below 1, not 25"),
        ([], {"thin": {1990: 0.5}}, "nothing in year 1990"),
        ([], {"min_aged": 1e6}, "lower min_aged"),
    ],
)
def test_bad_requests(samples, models, options, message):
    with pytest.raises(alk.InputError, match=message):
        run(samples, models, **options)


@pytest.mark.long
def test_the_command(files, tmp_path, capsys):
    options = (files[0], "--lengths", files[1], "--hide", "2002", "--min-aged", 50, "--seed", 1, "--out", tmp_path)
    done = command(capsys, "hindcast", *options)
    assert done.status == 0
    assert set(pd.read_csv(tmp_path / "hindcast_summary.csv")["model"]) == {
        "cohort",
        "fial",
        "pooled key",
        "nearest-year key",
    }
    assert "error_vs_pooled" in done.out

    short = command(capsys, "hindcast", *options, "--models", "fial", "--max-draws", 20)
    assert short.status == 3
    assert "fial in fold 1" in short.err


@pytest.mark.long
def test_the_benchmark_scores_a_folder_of_stocks(tmp_path):
    simulation = alk.simulate(alk.Stock(years=range(2001, 2007), gap_years=()), seed=1)
    (tmp_path / "simulated").mkdir()
    for kind in ("ages", "lengths"):
        getattr(simulation, kind).to_csv(tmp_path / "simulated" / f"{kind}.csv", index=False)
    (tmp_path / "cases.toml").write_text('[simulated]\nages = "1:7"\nbins = "12:76:2"\nmin_aged = 50\n')
    script = Path(__file__).parents[2] / "benchmarks" / "stocks.py"
    arguments = [sys.executable, script, tmp_path, "--short", "--designs", "scattered"]
    lines = subprocess.run(arguments, capture_output=True, text=True, check=True).stdout.splitlines()
    assert lines[2] == "| Stock | Scattered | Thin |"
    assert all(0 < float(cell.strip(" *")) < 1 for cell in lines[4].split("|")[2:4])


def test_hidden_cells_lose_their_ages_and_no_others_do():
    samples = alk.read_samples(fleets.fish(), **fleets.GRID)
    ((hidden, scored),) = choose_folds(samples, 50, ["net/Q1", "trawl@2002"], None, None)
    assert hidden == scored == [("net/Q1", 2001), ("net/Q1", 2002), ("trawl/Q3", 2002)]
    given, _ = divide(samples, hidden, 0.0, np.random.default_rng(0))
    assert given.cells["aged"].tolist() == [0, 0, 100, 100, 100, 0]
    assert given.aged.sum((1, 2)).tolist() == pytest.approx([200, 100])
    assert [len(fold) for fold, _ in choose_folds(samples, 50, "groups", None, None)] == [2, 2, 2]
    assert sorted(cell for fold, _ in choose_folds(samples, 50, "cells", None, None) for cell in fold) == sorted(
        samples.cells[["group", "year"]].itertuples(index=False, name=None)
    )
    with pytest.raises(alk.InputError, match="no ages to learn from"):
        choose_folds(samples, 50, ["net", "trawl"], None, None)


@pytest.mark.long
def test_a_hindcast_of_cells_scores_them_against_their_own_keys():
    samples = alk.read_samples(fleets.fish(), **fleets.GRID)
    result = alk.hindcast(samples, ["cohort", "fial-mle"], hide=[("net/Q1", 2002)], workers=1, **fleets.BRIEF)
    assert set(result.summary()["model"]) == {"cohort", "fial-mle", "pooled key", "group's key", "year's key"}
    own = result.estimates.query("model == 'cohort'")
    assert own["group"].tolist() == ["net/Q1"] * 4
    assert own["reference"].to_numpy() == pytest.approx(fleets.proportions("net"), abs=0.1)
    errors = result.summary().set_index("model")["error"]
    # The other quarter's fish are longer at each age, so their key makes these too young.
    assert errors["cohort"] < errors["year's key"] / 2
