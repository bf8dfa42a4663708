"""Compiled code is shared between data sets and runs, and a broken cache only costs time."""

import os
import subprocess
import sys

import numpy as np
import pytensor
import pytensor.tensor as pt
import pytest

import bayes_alk as alk
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.engine import code_cache, compiled
from bayes_alk.engine.graph_key import fingerprint
from bayes_alk.engine.target import Target


@pytest.fixture
def compilations(monkeypatch, tmp_path):
    """An empty cache, and a list that grows with each graph that is compiled."""
    monkeypatch.setenv(code_cache.CACHE_VARIABLE, str(tmp_path / "cache"))
    calls, real = [], compiled._numba_function
    monkeypatch.setattr(compiled, "_numba_function", lambda *graph: calls.append(graph) or real(*graph))
    return calls


def run_afresh(monkeypatch, data):
    """The squared distance from `data` and its gradient, as a new process would get them."""
    monkeypatch.setattr(code_cache, "_loaded", {})
    x = pt.dvector("x")
    value, gradient = compiled.FlatFunction({x: data.shape}, ((x - pytensor.shared(data)) ** 2).sum())(
        np.zeros(len(data))
    )
    assert value == (data**2).sum()
    assert gradient.tolist() == (-2 * data).tolist()


def test_another_size_of_data_loads_from_disk(compilations, monkeypatch):
    run_afresh(monkeypatch, np.arange(3.0))
    run_afresh(monkeypatch, np.arange(7.0))
    assert len(compilations) == 1


def test_a_damaged_cache_is_mended(compilations, monkeypatch, tmp_path):
    run_afresh(monkeypatch, np.arange(3.0))
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:40])
    run_afresh(monkeypatch, np.arange(3.0))
    run_afresh(monkeypatch, np.arange(3.0))
    assert len(compilations) == 2


def test_a_cache_that_cannot_be_written_only_costs_time(compilations, monkeypatch, tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    run_afresh(monkeypatch, np.arange(3.0))
    run_afresh(monkeypatch, np.arange(3.0))
    assert len(compilations) == 2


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


def test_graphs_that_differ_have_different_keys():
    x, y = pt.dmatrices("x", "y")
    big = np.zeros((50, 50))
    other = big.copy()
    other[25, 25] = 1
    graphs = [
        x - y,
        y - x,
        x + y,
        x * 2,
        x * 3,
        x + big,
        x + other,
        x.sum(0),
        x.sum(1),
        pt.exp(x),
        pt.log(x),
        x[1:],
        x[:1],
    ]
    assert len({fingerprint([x, y], [graph])[0] for graph in graphs}) == len(graphs)


@pytest.mark.parametrize("model", ["forward", "inverse", "fial", "mixture", "cohort"])
def test_one_compiled_model_serves_other_data(samples, model):
    def key(data):
        target = Target(Inputs(data, alk.Settings(model=model).model_options()))
        reported = target.model.replace_rvs_by_values(target.reported)
        return fingerprint(list(target.shapes), [target.model.logp(), *reported])[0]

    assert key(samples) == key(alk.simulate(seed=1).samples)
