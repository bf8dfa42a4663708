import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import command, fit

import bayes_alk as alk

CATALOGUE = Path(__file__).parents[2] / "models"
GRID = ("--ages", "1:4", "--bins", "14:56:3")


def test_fit_writes_what_python_gives(files, samples, tmp_path, capsys):
    options = ("--model", "fial", "--seed", 1, "--length-sample-size", "counts", "--prior", "age_composition=0.5")
    run = command(capsys, "fit", files[0], "--lengths", files[1], "--out", tmp_path / "out", *GRID, *options)
    assert run.status == 0
    assert run.out.startswith("Proportion at age")
    assert "Converged" in run.err
    expected = fit(samples, "fial", priors={"age_composition": 0.5}).summary()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out/age_composition.csv"), expected)
    assert alk.load(tmp_path / "out").summary().equals(expected)


def test_no_convergence_is_status_3_with_results(files, tmp_path, capsys):
    options = ("--model", "fial", "--draws", 20, "--max-draws", 20, "--quiet")
    run = command(capsys, "fit", files[0], "--lengths", files[1], "--out", tmp_path, *options)
    assert run.status == 3
    assert "Do not rely on" in run.err
    assert not alk.load(tmp_path).converged


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--model", "fail"], "Did you mean 'fial'"),
        (["--model", "fial", "--method", "exact"], "cannot be fitted by 'exact'"),
        (["--model", "fial", "--fixed-key"], "applies to: inverse"),
        (["--model", "inverse", "--reference-years", "2003"], "No fish was aged in reference year 2003"),
        (["--lengths", "absent.csv"], "Cannot read absent.csv"),
        (["--length-sample-size", "lots"], "length sample size"),
        (["--length-sample-size", "-5"], "at least 1"),
        (["--seed", "-1"], "seed must be"),
        (["--interval", "95"], "between 0 and 1"),
        (["--prior", "age_composition"], "NAME=PRIOR"),
        (["--method", "mle", "--prior", "age_composition=2"], "uses no priors"),
        (["--growth", "gompertz"], "neither a file nor"),
        (["--draws", "many"], "--draws"),
    ],
)
def test_bad_usage_is_status_2_with_no_files(files, tmp_path, capsys, options, message):
    run = command(capsys, "fit", files[0], "--out", tmp_path / "out", *options)
    assert (run.status, run.out) == (2, "")
    assert message in run.err
    assert not (tmp_path / "out").exists()


def test_an_unusable_output_folder_is_refused_before_fitting(files, capsys):
    run = command(capsys, "fit", files[0], "--out", files[1] / "out")
    assert run.status == 2
    assert "is a file" in run.err
    assert "Model:" not in run.err


def test_lengths_alone_with_a_growth_file(files, simulation, tmp_path, capsys):
    growth = alk.Growth.von_bertalanffy(range(1, 5), asymptotic_length=60, rate=0.35, age_at_zero=-0.3, cv=0.08)
    table = {"age": growth.ages, "mean_length": growth.mean_length, "sd_length": growth.sd_length}
    pd.DataFrame(table).to_csv(tmp_path / "growth.csv", index=False)
    run = command(capsys, "fit", "--lengths", files[1], "--growth", tmp_path / "growth.csv", "--out", tmp_path, *GRID)
    assert run.status == 0
    assert (alk.load(tmp_path).summary()["proportion"] - simulation.truth["proportion"]).abs().mean() < 0.03


def test_run_and_compare(files, tmp_path, capsys):
    for model in ("forward", "fial"):
        analysis = tmp_path / f"{model}.toml"
        analysis.write_text(
            '[data]\nage_file = "ages.csv"\nlength_file = "lengths.csv"\nages = [1, 4]\n'
            f'[fit]\nmodel = "{model}"\nmethod = "map"\n[priors]\n[output]\nfolder = "{model}"\n'
        )
        assert command(capsys, "run", analysis).status == 0
    run = command(capsys, "compare", tmp_path / "forward", tmp_path / "fial", "--out", tmp_path / "both.csv")
    assert "forward: forward map." in run.err
    assert pd.read_csv(tmp_path / "both.csv")["fit"].value_counts().to_dict() == {"forward": 20, "fial": 20}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[data", "not valid TOML"),
        ("[fit]\nseed = 1", "must name age_file"),
        ("[data]\nage_fle = 'a.csv'", "Did you mean 'age_file'"),
        ("[data]\nage_file = 3", "of type str"),
        ("[data]\nsimulate = 1\n[fit]\ndraw = 5", "Did you mean 'draws'"),
    ],
)
def test_a_bad_analysis_file_is_explained(tmp_path, capsys, text, message):
    (tmp_path / "analysis.toml").write_text(text)
    run = command(capsys, "run", tmp_path / "analysis.toml", "--out", tmp_path / "out")
    assert run.status == 2
    assert message in run.err


@pytest.mark.long
@pytest.mark.parametrize("model", alk.MODELS)
def test_the_catalogue_has_a_card_and_a_working_analysis(model, tmp_path, capsys):
    assert (CATALOGUE / f"{model}.md").is_file()
    assert command(capsys, "run", CATALOGUE / f"{model}.toml", "--out", tmp_path).status == 0
    assert alk.load(tmp_path).settings.model == model


@pytest.mark.long
def test_demo(tmp_path, capsys):
    run = command(capsys, "demo", "--out", tmp_path)
    assert run.status == 0
    assert "estimate (truth)" in run.out
    error = alk.load(tmp_path).summary()["proportion"] - pd.read_csv(tmp_path / "simulated_truth.csv")["proportion"]
    assert error.abs().mean() < 0.02


def test_import_and_help_leave_pymc_alone():
    script = (
        "import sys, bayes_alk, bayes_alk.cli\n"
        "bayes_alk.cli.app(['fit', '--help'], standalone_mode=False)\n"
        "assert not {'pandas', 'scipy', 'xarray'} & set(sys.modules)\n"
        "bayes_alk.read_samples, bayes_alk.load, bayes_alk.load_assessment, bayes_alk.simulate\n"
        "sys.exit('pymc' in sys.modules or 'pytensor' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0
    assert "--length-sample-size" in done.stdout


def test_the_terminal_has_the_range_of_the_sample_sizes_and_the_files_have_each_years(files, tmp_path, capsys):
    run = command(
        capsys, "fit", files[0], "--lengths", files[1], "--model", "fial", "--method", "map", "--out", tmp_path
    )
    years, saved = pd.read_csv(tmp_path / "fit_by_year.csv"), alk.load(tmp_path)
    assert years["year"].tolist() == list(range(2001, 2006))
    assert years["length_sample_size"].to_numpy() == pytest.approx(saved.counts.measured.sum(1))
    assert "2004" not in run.err
    notes = (tmp_path / "fit_notes.txt").read_text(encoding="utf-8")
    assert all(words in notes for words in (*saved.notes, saved.gap_note(), alk.methods_paragraph(saved)))
