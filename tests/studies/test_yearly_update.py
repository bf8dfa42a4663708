"""Last year's analysis run again, what moved, and the retrospective."""

import tomllib
from hashlib import sha256

import assessment_files
import fleets
import lake
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from helpers import TOTALS, command

import bayes_alk as alk

EXACT = "--method", "exact", "--draws", 500, "--chains", 2


def exact(samples, seed=1):
    return alk.fit(samples, "forward", "exact", seed=seed, chains=2, draws=500, progress=False)


@pytest.fixture
def last_year(tmp_path, monkeypatch, capsys):
    """A file a year, fitted with nothing chosen. The year to come has fish of age 0, and a longer one."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").mkdir()
    fish = lake.surveys(4, 0)[["year", "length_cm", "age"]].rename(columns={"age": "rings"}).fillna(99)
    for year in (1901, 1902, 1903):
        fish.query("year == @year").to_csv(f"data/fish{year}.csv", index=False)
    flags = "--column", "age=rings", "--missing", "rings=99", "--convert-length", "1.1*L", "--column", "haul=none"
    assert command(capsys, "fit", "data/fish*.csv", *flags, *EXACT, "--out", "old").status == 0
    return pd.concat([fish.query("year == 1904"), pd.DataFrame({"year": 1904, "length_cm": 9, "rings": [0] * 60})])


def test_the_written_analysis_repeats_the_fit_from_anywhere(last_year, tmp_path, monkeypatch, capsys):
    written = tomllib.loads((tmp_path / "old/analysis.toml").read_text())
    digest = sha256((tmp_path / "data/fish1902.csv").read_bytes()).hexdigest()
    assert written["inputs"]["../data/fish1902.csv"] == digest
    monkeypatch.chdir("data")
    run = command(capsys, "run", "../old/analysis.toml")
    assert "The input files are as they were" in run.err
    assert alk.load("results/analysis").posterior.equals(alk.load("../old").posterior)


def test_on_longer_files_it_is_the_update_and_says_what_changed(last_year, capsys):
    last_year.to_csv("data/fish1904.csv", index=False)
    pd.read_csv("data/fish1902.csv")[5:].to_csv("data/fish1902.csv", index=False)
    run = command(capsys, "run", "old/analysis.toml", "--out", "new")
    assert "Changed since this analysis was written: fish1902.csv." in run.err
    assert "New since this analysis was written: fish1904.csv." in run.err
    assert "The fish measured in year 1902 have changed: 800 before, and 795 now." in run.err
    old, new = alk.load("old"), alk.load("new")
    assert (new.settings, new.samples.ages.tolist()) == (old.settings, old.samples.ages.tolist())
    np.testing.assert_array_equal(new.samples.edges, old.samples.edges)
    run = command(capsys, "compare", "old", "new/posterior.nc", "--plot", "moved.png", "--out", "moved.csv")
    assert "From old to new:\n- Added: year 1904, with 860 fish measured" in run.err
    assert pd.read_csv("moved.csv").dropna(subset="difference")["fit"].unique().tolist() == ["new"]
    assert "The input files are as they were" in command(capsys, "run", "new/analysis.toml", "--out", "again").err


def test_a_users_own_analysis_file_is_not_overwritten(files, tmp_path, capsys):
    own = '[data]\nage_file = "ages.csv"\n[fit]\nmethod = "mle" # mine\n[output]\nfolder = "."\n'
    (tmp_path / "analysis.toml").write_text(own)
    assert command(capsys, "run", tmp_path / "analysis.toml").status == 0
    assert (tmp_path / "analysis.toml").read_text() == own
    assert tomllib.loads((tmp_path / "analysis_as_run.toml").read_text())["data"]["ages"] == "1:4"


def beta_fit(young, seed=1, ages=(1, 3)):
    aged = np.array([[young], [100 - young - 20], [20]])
    return exact(alk.Samples.from_counts(np.hstack([aged, 0 * aged]), [100, 0], bins=[0, 10, 20], ages=ages), seed)


def test_differences_are_set_against_the_intervals_and_monte_carlo_error():
    table = alk.compare(old=beta_fit(30), reseeded=beta_fit(30, 2), new=beta_fit(45))
    old, reseeded, new = (table[name].droplevel("year") for name in ("old", "reseeded", "new"))
    assert new["difference"].to_numpy() == pytest.approx([0.15, -0.15, 0], abs=0.01)
    assert new["in_sds"][1] == pytest.approx(0.15 / np.sqrt(0.3 * 0.7 / 101), rel=0.1)
    assert new["outside"].tolist() == [True, True, False]
    assert reseeded["mc_error"].to_numpy() == pytest.approx(old["sd"] * np.sqrt(2 / 1000), rel=0.15)
    assert "- No proportion differs by more than Monte Carlo error." in table.attrs["notes"]
    assert len(alk.plots.comparison(table).axes) == 2


def test_fits_with_other_first_ages_are_compared_in_the_ages_that_they_share():
    with pytest.warns(alk.FitWarning, match="gathered into ages 1-2"):
        table = alk.compare(old=beta_fit(30), new=beta_fit(30, ages=(0, 2)))
    assert table.xs("proportion", axis=1, level=1).to_numpy() == pytest.approx(
        np.array([[0.3, 0.8], [0.7, 0.2]]), abs=0.01
    )


def test_samples_until_a_year_are_those_that_shorter_files_give():
    fish, hauls, strata = lake.trawl_surveys(3, 0)
    fish = fish.assign(sex=np.resize(["F", "M"], len(fish)), month=np.resize([3, 4, 5], len(fish)), maturity=1)
    gears, landings = fleets.fish(), fleets.landings()
    for read, last in [
        (lambda keep: alk.read_samples(keep(fish), hauls=keep(hauls), strata=strata, group="sex", **lake.GRID), 1902),
        (lambda keep: alk.read_samples(keep(gears), group_catch=keep(landings), **fleets.GRID), 2001),
    ]:
        cut, short = read(lambda table: table).until(last), read(lambda table, last=last: table[table["year"] <= last])
        for ours, theirs in zip([cut, *cut.groups.values()], [short, *short.groups.values()], strict=True):
            pair = (one.counts.drop_vars(["end_length", "place_in_bin"], errors="ignore") for one in (ours, theirs))
            xr.testing.assert_allclose(*pair, rtol=0.002)


def test_mohns_rho_of_a_key_that_borrows_from_later_years(tmp_path, capsys):
    """Half the fish are small. The small fish of 2004 are older than before, which moves the gap year 2003."""
    aged = np.array([[[20, 0], [0, 20]], [[20, 0], [0, 20]], [[0, 0], [0, 0]], [[10, 0], [10, 20]]])
    samples = alk.Samples.from_counts(aged, [[50, 50]] * 4, bins=[0, 10, 20], ages=(1, 2), years=range(2001, 2005))
    fit = alk.fit(samples, "fial", "mle", length_sample_size="counts", seed=1, starts=2, progress=False)
    fit.save(tmp_path / "posterior.nc")
    run = command(capsys, "retrospective", tmp_path, "--peels", 2, "--workers", 1)
    assert run.status == 0
    latest = fit.summary().query("age == 1").set_index("year")["proportion"]
    rho = pd.read_csv(tmp_path / "retrospective_summary.csv", index_col="quantity")["mohns_rho"]
    assert rho["age 1"] == pytest.approx((0.5 / latest[[2002, 2003]] - 1).mean(), abs=1e-4)
    assert rho["mean age"] < 0 < 0.1 < rho["age 1"]

    kept = {path: path.stat().st_mtime_ns for path in (tmp_path / "kept").iterdir()}
    assert command(capsys, "retrospective", tmp_path, "--peels", 2, "--workers", 1).out == run.out
    assert kept == {path: path.stat().st_mtime_ns for path in (tmp_path / "kept").iterdir()} != {}
    command(capsys, "report", tmp_path)
    assert f"<td>{rho['age 1']:+.2f}" in (tmp_path / "report.html").read_text(encoding="utf-8")
    exact(samples).save(tmp_path / "posterior.nc")
    assert "of another fit" in command(capsys, "report", tmp_path).err
    with pytest.raises(alk.InputError, match="From 1 to 3 years can be dropped"):
        alk.retrospective(fit, 4)


@pytest.mark.parametrize(
    ("format", "template"),
    [
        ("ss3", assessment_files.SS3),
        ("sam", assessment_files.series()),
        ("vpa2box", assessment_files.vpa2box()),
        ("asap", assessment_files.asap(pointers=[2, 1, 1, 1, 1, 1, 1, 1])),
    ],
    ids=lambda value: value[:7],
)
def test_accepted_years_stay_as_they_are(fial_fit, tmp_path, capsys, format, template):
    """Exporting the new years over last year's file gives last year's rows, and then the new ones."""
    fial_fit.save(tmp_path / "posterior.nc")
    (tmp_path / "template").write_bytes(template.encode("latin-1"))
    TOTALS.to_csv(tmp_path / "catch.csv", index=False)

    def lines_changed(years):
        flags = "--format", format, "--catch", tmp_path / "catch.csv", "--template", tmp_path / "template"
        assert command(capsys, "export", tmp_path, *flags, "--years", years, "--out", tmp_path / years).status == 0
        new = assessment_files.numbers((tmp_path / years).read_text("latin-1"))
        return {tuple(row) for row in new if len(row) > 3} - set(map(tuple, assessment_files.numbers(template)))

    early, late, both = map(lines_changed, ("2001", "2003", "2001,2003"))
    assert (len(early), len(late), early | late) == (1, 1, both)
