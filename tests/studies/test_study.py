"""Studies, and the running of studies, hindcasts and batches on processes and on a cluster."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path
from threading import Thread

import numpy as np
import pandas as pd
import pytest
from helpers import command

import bayes_alk as alk
from bayes_alk.studies import parallel as running
from bayes_alk.studies.parallel import Compute, Failure

STOCK = """
first_year = 2001
last_year = 2006
ages = [1, 5]
curve = [60, 0.35, -0.3]
sd_length = [0, 0.08]
natural_mortality = 0.2
fishing_mortality = [0.1, 0.3, 0.4]
recruits = [9e4, 2e4, 15e4, 5e4, 3e4, 11e4]

[sampling]
bins = "10:70:3"
measured = 1500
measurement_sd = 0.5
aged_per_bin = [10, 10, 0, 10, 0, 10]
"""
METHODS = ["slicing", "hybrid", "fial-mle"]


@pytest.fixture
def stock(tmp_path):
    (tmp_path / "stock.toml").write_text(STOCK)
    return tmp_path / "stock.toml"


def study(stock, methods=METHODS, runs=3, **options):
    return alk.study(1, methods, runs, **{"stock": stock, "seed": 1, "workers": 1, "progress": False, **options})


@pytest.mark.long
def test_the_scores_are_equations_12_to_14(stock):
    result = study(stock, runs=6)
    errors = {
        method: (rows["proportion"] - rows["truth"]).to_numpy().reshape(6, 6, 5)
        for method, rows in result.estimates.groupby("method")
    }
    cells = {method: np.sqrt((error**2).mean(0)) for method, error in errors.items()}
    total = {method: (rmse**2).sum() for method, rmse in cells.items()}
    table = result.efficiency().set_index("method")
    for method in METHODS:
        assert table.loc[method, "rmse"] == pytest.approx(np.sqrt(total[method]))
        assert table.loc[method, "efficiency"] == pytest.approx(
            100 * (total["slicing"] - total[method]) / total[method]
        )
    for axis, found in enumerate([result.by_age(), result.by_year()]):
        assert found.query("method == 'hybrid'")["rmse"].to_numpy() == pytest.approx(
            np.sqrt((cells["hybrid"] ** 2).sum(axis))
        )
    assert ((errors["fial-mle"] ** 2).sum((1, 2)) < (errors["slicing"] ** 2).sum((1, 2))).all()
    signs = result.sign_test().set_index(["method", "against"]).loc["fial-mle", "slicing"]
    assert (signs["better"], signs["p_value"]) == (6, pytest.approx(2 / 2**6))


@pytest.mark.long
def test_the_command_counts_what_failed_or_did_not_converge(capsys, stock, tmp_path):
    flags = ["--stock", stock, "--scenario", "1,7", "--runs", 3, "--nuts-runs", 2, "--out", tmp_path, "--workers", 1]
    run = command(capsys, "study", *flags, "--methods", "slicing,fial,forward-exact")
    assert run.status == 3
    assert "Scenario 7, forward-exact: 3 of 3 runs failed" in run.err
    table = pd.read_csv(tmp_path / "efficiency.csv")
    assert list(table)[:4] == ["scenario", "method", "rmse", "efficiency"]
    assert table[["runs", "failed"]][:3].to_numpy().tolist() == [[3, 0], [2, 0], [3, 3]]
    assert table["coverage"][:3].notna().tolist() == [False, True, False]
    assert all((tmp_path / f"{name}.png").stat().st_size for name in ("rmse", "rmse_by_age", "rmse_by_year"))
    with pytest.warns(alk.FitWarning, match="2 of 2 runs did not converge, and are scored"):
        short = study(stock, {"=short": alk.Settings("fial", draws=20, max_draws=20)}, 2)
    assert short.efficiency()["rmse"].notna().all()
    held = short.estimates.query("truth >= 0.02").eval("lower <= truth <= upper")
    assert short.efficiency()["coverage"].item() == pytest.approx(held.mean())
    short.write(tmp_path)
    assert pd.read_csv(tmp_path / "runs.csv")["method"][0] == "'=short"


@pytest.mark.long
def test_an_interrupted_study_resumes(stock, tmp_path):
    out = tmp_path / "out"
    flags = ["--stock", stock, "--runs", 12, "--methods", "slicing,fial-mle", "--out", out, "--workers", 1]
    arguments = [sys.executable, "-m", "bayes_alk", "study", *map(str, flags)]
    with subprocess.Popen(arguments) as process:
        wait_until(lambda: len(list(out.glob("kept/*.npz"))) >= 5)
        process.kill()
    first, *others = sorted(out.glob("kept/*.npz"))
    assert not (out / "efficiency.csv").exists()
    first.write_bytes(first.read_bytes()[:100])
    written = [path.stat().st_mtime_ns for path in others]
    subprocess.run(arguments, check=True)
    assert [path.stat().st_mtime_ns for path in others] == written
    whole = study(stock, ["slicing", "fial-mle"], 12, seed=int((out / "kept/seed.txt").read_text()))
    assert pd.read_csv(out / "runs.csv")["rmse"].to_numpy() == pytest.approx(whole.runs["rmse"], rel=1e-5)


def test_kept_runs_of_another_stock_or_seed_are_not_used(stock, tmp_path):
    first = study(stock, ["slicing"], 1, keep=tmp_path).runs["rmse"][0]
    assert study(stock, ["slicing"], 1, keep=tmp_path, seed=2).runs["rmse"][0] != first
    stock.write_text(STOCK.replace("0.08", "0.1"))
    assert study(stock, ["slicing"], 1, keep=tmp_path).runs["rmse"][0] != first


def test_what_other_code_kept_is_run_again(stock, samples, tmp_path, monkeypatch, capsys):
    def kept():
        study(stock, ["slicing"], 1, keep=tmp_path)
        alk.fit_many({"a": samples}, model="forward", method="exact", keep=tmp_path, seed=1)
        return len(list(tmp_path.rglob("*.npz"))), "already fitted" in capsys.readouterr().err

    assert [kept(), kept()] == [(1, False), (1, True)]
    monkeypatch.setattr("bayes_alk.studies.parallel.code_version", lambda: "updated")
    assert kept() == (2, False)


def test_a_worker_with_other_code_refuses():
    assert "not the one" in running._call("other code", abs, -1).message


def wait_until(condition, seconds=180):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end
        time.sleep(0.02)


@contextmanager
def cluster(workers):
    """A scheduler on loopback, and workers that are processes of their own with no nanny to restart them."""
    from distributed import LocalCluster

    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", scheduler_kwargs={"dashboard": False}
    ) as local:
        flags = ["--no-nanny", "--no-dashboard", "--nthreads", "1", "--host", "127.0.0.1", "--memory-limit", "0"]
        arguments = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, *flags]
        processes = [subprocess.Popen(arguments, stderr=subprocess.DEVNULL) for _ in range(workers)]
        try:
            wait_until(lambda: len(local.scheduler.workers) == workers)
            yield local, processes
        finally:
            for process in processes:
                process.kill()
                process.wait()


@pytest.mark.long
def test_every_place_gives_the_same_results_though_a_worker_is_lost(stock, samples, tmp_path):
    def everything(keep=None, **place):
        options = {"seed": 1, "progress": False, "workers": None, **place}
        return (
            study(stock, [*METHODS, "fial"], 4, nuts_runs=2, keep=keep, **options).estimates,
            alk.hindcast(samples, ["fial", "fial-mle"], hide=[[2001], [2004]], min_aged=50, **options).estimates,
            alk.fit_many({"a": samples, "b": (samples, {"method": "mle"})}, model="fial", **options),
        )

    alone, local = everything(workers=1), everything(workers=2)
    with cluster(2) as (scheduler, processes):
        held = []

        def lose_a_worker():
            wait_until(lambda: list(tmp_path.glob("kept/*.npz")))
            held.extend(len(worker.processing) for worker in scheduler.scheduler.workers.values())
            processes[0].kill()

        killer = Thread(target=lose_a_worker)
        killer.start()
        remote = everything(tmp_path / "kept", scheduler=scheduler.scheduler_address)
        killer.join()
        assert min(held) > 0
        assert len(scheduler.scheduler.workers) == 1
    for other in (local, remote):
        pd.testing.assert_frame_equal(other[0], alone[0], check_exact=True)
        pd.testing.assert_frame_equal(other[1], alone[1], check_exact=True)
        assert other[2] == alone[2]


def test_a_scheduler_that_is_absent_or_idle(stock, monkeypatch):
    monkeypatch.setattr(running, "PATIENCE", 1)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(alk.InputError, match="Cannot reach a scheduler"):
            study(stock, workers=None, scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")
    with cluster(0) as (scheduler, _), pytest.raises(alk.InputError, match="has no workers"):
        study(stock, workers=None, scheduler=scheduler.scheduler_address)


@pytest.mark.long
def test_a_local_process_that_dies_costs_only_its_own_task(tmp_path):
    def task(number, mark):
        if number == 2 or (number == 4 and not Path(mark).exists()):
            Path(mark + "x" * (number == 2)).touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return 10 // (number - 5)

    found = dict(Compute(2).run(task, {number: (number, str(tmp_path / "died")) for number in range(7)}))
    assert "died" in found.pop(2).message
    assert found.pop(5) == Failure("ZeroDivisionError: integer division or modulo by zero")
    assert found == {0: -2, 1: -3, 3: -5, 4: -10, 6: 10}


@pytest.mark.long
def test_a_batch_keeps_what_is_done_and_reports_what_failed(capsys, files, tmp_path):
    data = '[data]\nage_file = "ages.csv"\nlength_file = "lengths.csv"\n[fit]\n'
    for name, text in {"a": 'method = "exact"', "b": 'model = "slicing"'}.items():
        (tmp_path / f"{name}.toml").write_text(data + text)
    arguments = ["batch", tmp_path / "a.toml", tmp_path / "b.toml", "--out", tmp_path / "out", "--workers", 1]
    assert command(capsys, *arguments).status == 3
    assert pd.read_csv(tmp_path / "out/batch.csv")["status"].tolist() == ["ok", "failed"]
    seed = alk.load(tmp_path / "out/a").settings.seed
    (tmp_path / "b.toml").write_text(data + 'model = "slicing"\ncurve = [60, 0.35]')
    run = command(capsys, *arguments)
    assert (run.status, "a: already fitted" in run.err, "b: already" in run.err) == (0, True, False)
    assert (tmp_path / "out/b/age_composition.csv").exists()
    files[0].write_text(files[0].read_text() + "2001,2,30,1\n")
    command(capsys, *arguments)
    assert alk.load(tmp_path / "out/a").settings.seed != seed


def test_a_stock_cannot_be_kept_outside_the_folder(samples, tmp_path):
    with pytest.raises(alk.InputError, match="cannot name a folder"):
        alk.fit_many({"../cod": samples}, keep=tmp_path)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--scenario", 9], "1 to 8"),
        (["--runs", 0], "runs must be"),
        (["--methods", "slicing,fail"], "Did you mean 'fial'"),
        (["--methods", "cohort-mle"], "cannot be fitted by 'mle'"),
        (["--workers", 0], "workers must be"),
        (["--stock", "absent.toml"], "Cannot read"),
    ],
)
def test_bad_flags_leave_no_files(capsys, tmp_path, flags, message):
    run = command(capsys, "study", *flags, "--out", tmp_path / "out")
    assert (run.status, message in run.err, (tmp_path / "out").exists()) == (2, True, False), run.err
