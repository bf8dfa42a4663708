"""A results folder is all of one fit, whatever stops the writing."""

import errno
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import command

import bayes_alk as alk
from bayes_alk import files as writing
from bayes_alk.errors import is_out_of_memory

EXACT = ("--model", "forward", "--method", "exact", "--quiet")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def refit(files, tmp_path, capsys):
    """A function that fits anew into a folder, and that folder's files from the first fit."""

    def run(*flags):
        return command(capsys, "fit", files[0], "--lengths", files[1], "--out", tmp_path / "out", *EXACT, *flags)

    run("--seed", 1)
    (tmp_path / "out" / "report.html").write_text("of the first fit")
    (tmp_path / "out" / "mine.txt").write_text("the user's own")
    return run, contents(tmp_path / "out")


@pytest.mark.parametrize("error", [KeyboardInterrupt(), OSError(errno.ENOSPC, "No space left on device")])
def test_a_stop_before_the_last_file_leaves_the_old_fit(refit, tmp_path, monkeypatch, error):
    def stop(*_, **__):
        raise error

    run, old = refit
    monkeypatch.setattr(alk, "methods_paragraph", stop)
    assert run("--seed", 2, "--ages", "1:3").status == (2 if isinstance(error, OSError) else 130)
    assert contents(tmp_path / "out") == old


def test_ctrl_c_among_the_renames_waits_for_them(refit, tmp_path, monkeypatch):
    def move(*paths):
        signal.raise_signal(signal.SIGINT)
        usual(*paths)

    (run, old), usual = refit, writing._move
    monkeypatch.setattr(writing, "_move", move)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        assert run("--seed", 2, "--ages", "1:3").status == 130
    finally:
        signal.signal(signal.SIGINT, handler)
    new = contents(tmp_path / "out")
    assert {name for name in old if new.get(name) == old[name]} <= {"mine.txt", "fit_by_year.csv"}
    assert set(new) == set(old) - {"report.html"}
    assert alk.load(tmp_path / "out").settings.seed == 2


def test_one_locked_file_puts_the_others_back(refit, tmp_path, monkeypatch):
    def replace(source, target):
        if source.name == "fit_notes.txt":
            raise PermissionError
        return usual(source, target)

    (run, old), usual = refit, Path.replace
    monkeypatch.setattr(Path, "replace", replace)
    monkeypatch.setattr(writing, "PAUSES", (0,))
    assert "Close it if it is open" in run("--seed", 2).err
    assert contents(tmp_path / "out") == old


def test_an_earlier_report_goes_and_the_users_file_stays(refit, tmp_path):
    run, old = refit
    assert "report.html was of an earlier fit, and is removed" in run("--seed", 2).err
    assert set(contents(tmp_path / "out")) == set(old) - {"report.html"}


@pytest.mark.long
def test_a_disk_that_really_fills(refit, files, tmp_path):
    resource = pytest.importorskip("resource")
    arguments = ["fit", files[0], "--lengths", files[1], "--out", tmp_path / "out", *EXACT]
    done = subprocess.run(
        [sys.executable, "-m", "bayes_alk", *arguments],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )
    assert done.returncode == 2
    assert "posterior.nc: File too large" in done.stderr
    assert contents(tmp_path / "out") == refit[1]


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        ImportError("libllvmlite.so: failed to map segment from shared object"),
        RuntimeError("can't start new thread"),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
    ],
)
def test_running_out_of_address_space_gets_the_message(files, tmp_path, capsys, monkeypatch, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(alk, "fit", fail)
    run = command(capsys, "fit", files[0], "--out", tmp_path / "out")
    assert (run.status, "Error: out of memory." in run.err) == (2, True)
    assert not is_out_of_memory(RuntimeError("Chain 2 failed"))


def test_compare_expands_a_pattern_itself(refit, files, tmp_path, capsys):
    command(capsys, "fit", files[0], "--lengths", files[1], "--out", tmp_path / "out2", *EXACT)
    run = command(capsys, "compare", tmp_path / "out*")
    assert (run.status, run.err.count("From out to out2")) == (0, 1)
