"""Years without ages against the pooled key. The expected values are worked by hand."""

import numpy as np
import pytest
from helpers import command

import bayes_alk as alk
from bayes_alk.stats.pooled_key import PooledKey

# One length bin holds all the fish, so a key is a composition. The cohort of 2000 is strong.
AGED = {2001: [60, 20, 10, 10], 2003: [20, 20, 50, 10], 2009: [40, 20, 30, 10]}
POOLED = np.array([0.4, 0.2, 0.3, 0.1])


def pooled_key(years):
    aged = np.array([AGED.get(year, [0] * 4) for year in years])[..., None] * [1, 0]
    measured = np.tile([500, 0], (len(years), 1))
    return PooledKey(alk.Samples.from_counts(aged, measured, bins="0:20:10", ages=(1, 4), years=years))


@pytest.mark.parametrize(
    ("year", "change", "away", "off", "support"),
    [
        (2002, [-0.1, 0.2, -0.1, 0], 1, 0.2, "cohorts"),
        (2002, [0.1, -0.15, 0, 0.05], 1, 0.15, "lengths alone"),
        (2002, [0.01, -0.01, 0, 0], 1, 0.01, "not needed"),
        (1990, [0.1, 0, -0.1, 0], 11, 0.1, "nearest ages"),
    ],
)
def test_a_departure_is_measured_and_traced(year, change, away, off, support):
    years = sorted([*AGED, year])
    table = pooled_key(years).compare(np.tile(POOLED + change, (4, 1)))
    assert table.index.tolist() == [year]
    assert table.loc[year].tolist() == [away, pytest.approx(off), support]


def test_how_far_the_pooled_key_misses_in_the_aged_years():
    assert pooled_key([*AGED]).misses() == pytest.approx([0.3, 0.3, 0])
    assert "to 20% of the catch on average, and to 30% at most" in pooled_key([*AGED]).describe()


@pytest.mark.long
def test_the_table_and_the_report_give_it(files, samples, tmp_path, capsys):
    flags = ["--model", "fial", "--method", "map", "--starts", 1, "--ages", "1:4", "--bins", "14:56:3", "--report"]
    run = command(capsys, "fit", files[0], "--lengths", files[1], "--out", tmp_path, *flags)
    result, pooled = alk.load(tmp_path), samples.aged.sum(0)
    usual = pooled / np.maximum(pooled.sum(0), 1) @ samples.measured[2] / 600
    off = np.abs(result.posterior["age_composition"][0, 0, 2] - usual).sum().item() / 2
    assert result.by_year()["off_pooled_key"].dropna().to_dict() == {2003: pytest.approx(off, abs=0.002)}
    assert "off pooled key" in run.out
    assert "fit_notes.txt says more" in run.err
    assert "4 aged years" in (tmp_path / "fit_notes.txt").read_text()
    assert "against the pooled key" in (tmp_path / "report.html").read_text()
