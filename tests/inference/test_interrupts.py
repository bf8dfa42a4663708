"""Ctrl-C stops every method, and leaves earlier results whole."""

import os
import signal
import subprocess
import sys
import time

import pytest

from bayes_alk.interrupts import interruptible

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no process groups to signal")

ENDLESS = ["--model", "forward", "--tune", "10", "--draws", "1000000", "--chains", "2"]
RUNS = {
    "nutpie": (["--model", "fial", "--tune", "1000000"], "Warming up"),
    "pymc": pytest.param([*ENDLESS, "--sampler", "pymc"], "NUTS: [", marks=pytest.mark.long),
    "map": pytest.param(
        ["--model", "mixture", "--method", "map", "--starts", "10000"], "Model:", marks=pytest.mark.long
    ),
}


@pytest.mark.parametrize(("flags", "under_way"), RUNS.values(), ids=RUNS)
def test_an_interrupt_writes_nothing(files, tmp_path, flags, under_way):
    out, log = tmp_path / "out", tmp_path / "log"
    out.mkdir()
    earlier = {out / name: b"earlier" for name in ("posterior.nc", "age_composition.csv")}
    for path, content in earlier.items():
        path.write_bytes(content)
    # A shell's background job inherits an interrupt that is ignored.
    script = "import signal; signal.signal(2, signal.default_int_handler); from bayes_alk.cli import main; main()"
    command = [sys.executable, "-c", script, "fit", files[0], "--lengths", files[1], "--out", out, *flags]
    with log.open("w") as stream, subprocess.Popen(command, stderr=stream, start_new_session=True) as process:
        try:
            while under_way not in log.read_text() and process.poll() is None:
                time.sleep(0.1)
            time.sleep(3)
            # As a terminal does, to the chains' processes too.
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(60) == 130
        finally:
            process.kill()
    assert {path: path.read_bytes() for path in out.iterdir()} == earlier
    assert "Converged" not in log.read_text()


@pytest.fixture
def usual_handler():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


class InterruptedWhenFreed:
    def __del__(self):
        signal.raise_signal(signal.SIGINT)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("steps", [0, 600], ids=["the work ends first", "the work goes on"])
def test_an_interrupt_that_python_drops_still_stops_the_work(usual_handler, steps):
    done = []

    def work():
        InterruptedWhenFreed()
        for step in range(steps):
            time.sleep(0.1)
            done.append(step)

    with pytest.raises(KeyboardInterrupt), interruptible():
        work()
    assert steps - 1 not in done
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_clearing_up_after_an_interrupt_is_left_to_finish(usual_handler):
    cleared = []

    def work():
        try:
            signal.raise_signal(signal.SIGINT)
        finally:
            time.sleep(1.2)
            cleared.append(True)

    with pytest.raises(KeyboardInterrupt), interruptible():
        work()
    assert cleared
