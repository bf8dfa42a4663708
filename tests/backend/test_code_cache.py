"""Compiled code is shared between runs, and a broken or unsafe cache only costs time."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayes_alk as alk
from bayes_alk.backend import code_cache
from bayes_alk.results import storage

SOURCE, SIGNATURE = "def entry(x):\n    return 3 * x\n", "float64(float64)"
only_posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has other permissions")


@pytest.fixture
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv(code_cache.CACHE_VARIABLE, str(tmp_path / "cache"))
    return tmp_path / "cache"


def was_loaded():
    """Whether a new process would find the function on disk."""
    function = code_cache.c_function.__wrapped__(SOURCE, SIGNATURE)
    assert function.ctypes(2.0) == 6
    return bool(function.cache_hits)


def test_the_second_run_loads_from_disk(cache):
    assert [was_loaded(), was_loaded()] == [False, True]


@pytest.mark.parametrize("works", [True, False])
def test_another_process_compiles_ahead_or_fails_harmlessly(cache, monkeypatch, works):
    monkeypatch.setattr(code_cache, "_begun", {})
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    if not works:
        monkeypatch.setattr(code_cache, "_HELPER", "raise SystemExit(1)")
    code_cache.compile_ahead([SOURCE], SIGNATURE)
    assert was_loaded() == works


def test_a_damaged_cache_is_mended(cache):
    was_loaded()
    for file in cache.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    assert [was_loaded(), was_loaded()] == [False, True]


def test_a_cache_that_cannot_be_written_only_costs_time(cache):
    cache.write_text("a file where the folder should be")
    assert [was_loaded(), was_loaded()] == [False, False]


@only_posix
@pytest.mark.parametrize("depth", [0, 1, 2])
def test_nothing_is_loaded_from_where_others_can_write(cache, depth):
    was_loaded()
    (folder,) = cache.iterdir()
    [cache, folder, folder / "__pycache__"][depth].chmod(0o777)
    with pytest.warns(alk.FitWarning, match="Others can write in"):
        assert not was_loaded()


@only_posix
def test_a_sticky_shared_folder_holds_a_private_one(cache):
    cache.mkdir()
    cache.chmod(0o1777)
    assert [was_loaded(), was_loaded()] == [False, True]


def test_simultaneous_first_runs_leave_a_cache_that_loads(cache):
    script = (
        "from bayes_alk.backend.code_cache import c_function\n"
        f"assert c_function({SOURCE!r}, {SIGNATURE!r}).ctypes(2.0) == 6"
    )
    runs = [subprocess.Popen([sys.executable, "-c", script]) for _ in range(3)]
    assert [run.wait() for run in runs] == [0, 0, 0]
    assert was_loaded()


@pytest.fixture
def package(monkeypatch, tmp_path):
    """A copy of the package, which the digests then read."""
    copy = shutil.copytree(Path(alk.__file__).parent, tmp_path / "bayes_alk", ignore=shutil.ignore_patterns("*.pyc"))
    monkeypatch.setattr(code_cache, "__file__", str(copy / "backend" / "code_cache.py"))
    monkeypatch.setattr(storage, "__file__", str(copy / "results" / "storage.py"))
    yield copy
    code_cache.code_digest.cache_clear()


@pytest.mark.parametrize(
    ("file", "old", "new", "recompiles"),
    [
        ("backend/vector_math.py", "e^x, with x held", "The exponential, with x held", False),
        ("backend/kernels.py", "# Short loops", "# Brief loops", False),
        ("stats/growth.py", "CURVE_WEIGHT = 5.0", "CURVE_WEIGHT = 6.0", False),
        ("backend/kernels.py", "1e-280", "1e-270", True),
        ("backend/vector_math.py", "-300.0", "-200.0", True),
    ],
)
def test_only_a_change_in_what_is_compiled_compiles_anew(cache, package, file, old, new, recompiles):
    source = f"from bayes_alk.backend.kernels import simplex\n{SOURCE}"
    code_cache.c_function.__wrapped__(source, SIGNATURE)
    version = storage.code_version.__wrapped__()
    (package / file).write_text((package / file).read_text().replace(old, new))
    code_cache.code_digest.cache_clear()
    assert bool(code_cache.c_function.__wrapped__(source, SIGNATURE).cache_hits) != recompiles
    assert storage.code_version.__wrapped__() != version, "checkpoints depend on all of the package"


def test_code_that_was_long_unused_is_pruned_and_nothing_else(cache):
    def compiled(factor):
        code_cache.c_function.__wrapped__(SOURCE.replace("3", str(factor)), SIGNATURE)
        return {folder for folder in cache.iterdir() if any(folder.glob("*.py"))}

    (stale,), both = compiled(4), compiled(5)
    users = cache / ("a" * 20)
    users.mkdir()
    (users / "notes.txt").write_text("mine")
    for folder in cache.iterdir():
        os.utime(folder, (0, 0))
    assert compiled(5) == both, "loading prunes nothing"
    left = compiled(6)
    assert (both - left, len(left)) == ({stale}, 2)
    assert (users / "notes.txt").exists()


@pytest.mark.long
def test_a_home_that_cannot_be_written_does_not_stop_a_fit(tmp_path):
    (tmp_path / "home").write_text("a file where the folder should be")
    script = (
        "import bayes_alk as alk\n"
        "samples = alk.Samples.from_counts([[8, 1], [2, 4]], [60, 40], bins=[0, 10, 20], ages=(0, 1))\n"
        "assert alk.fit(samples, 'forward', 'exact').converged"
    )
    environment = {name: value for name, value in os.environ.items() if name != "PYTENSOR_FLAGS"}
    done = subprocess.run(
        [sys.executable, "-c", script], env=environment | {"HOME": str(tmp_path / "home")}, check=False
    )
    assert done.returncode == 0
