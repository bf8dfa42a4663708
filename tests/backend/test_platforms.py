"""What differs on Windows and on ARM, as far as it can be brought about anywhere."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import composition, fit

import bayes_alk as alk
from bayes_alk.files import replacing
from bayes_alk.models.building import Target
from bayes_alk.models.inputs import Inputs


def run(script, folder, files, **environment):
    """The `script` has the `samples`, and leaves an array in `found`."""
    (folder / "script.py").write_text(f"""
import numpy as np
import bayes_alk as alk
if __name__ == "__main__":
    samples = alk.read_samples(*{[str(file) for file in files]}, ages="1:4", bins="14:56:3")
    {"; ".join(script)}
    np.save({str(folder / "found.npy")!r}, found)
""")
    subprocess.run([sys.executable, folder / "script.py"], env=os.environ | environment, check=True)
    return np.load(folder / "found.npy"), alk.read_samples(*files, ages="1:4", bins="14:56:3")


@pytest.mark.long
def test_the_kernels_need_no_feature_of_the_processor(files, tmp_path):
    script = [
        "from bayes_alk.models.inputs import Inputs",
        "from bayes_alk.models.building import Target",
        "target = Target(Inputs(samples, alk.Settings('cohort').model_options()))",
        "found = np.append(*target.density(target.jittered_start(np.random.default_rng(0))))",
    ]
    found, samples = run(script, tmp_path, files, NUMBA_CPU_NAME="generic", BAYES_ALK_CACHE=str(tmp_path / "cache"))
    target = Target(Inputs(samples, alk.Settings("cohort").model_options()))
    expected = np.append(*target.density(target.jittered_start(np.random.default_rng(0))))
    assert found == pytest.approx(expected, rel=1e-9, abs=1e-9)


@pytest.mark.long
def test_pymcs_chains_run_in_spawned_processes(files, tmp_path):
    script = [
        "import functools, pymc",
        "pymc.sample = functools.partial(pymc.sample, mp_ctx='spawn', cores=2)",
        "fit = alk.fit(samples, 'forward', sampler='pymc', chains=2, draws=500, max_draws=500, seed=1, progress=False)",
        "found = fit.posterior['age_composition'].mean(('chain', 'draw'))",
    ]
    found, samples = run(script, tmp_path, files)
    exact = fit(samples, "forward", "exact", length_sample_size="auto")
    assert found == pytest.approx(composition(exact), abs=0.01, nan_ok=True)


@pytest.mark.parametrize("refusals", [2, 100])
def test_a_file_that_another_program_holds_open(tmp_path, monkeypatch, refusals):
    path, usual, left = tmp_path / "table.csv", Path.replace, iter(range(refusals))
    path.write_text("old")

    def refuse(draft, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        return usual(draft, target)

    def write():
        with replacing(path) as draft:
            draft.write_text("new")

    monkeypatch.setattr(Path, "replace", refuse)
    monkeypatch.setattr("time.sleep", lambda seconds: None)
    if refusals == 2:
        write()
    else:
        with pytest.raises(alk.InputError, match="open in another program"):
            write()
    assert [file.read_text() for file in tmp_path.iterdir()] == ["new" if refusals == 2 else "old"]


def test_names_that_a_code_page_lacks_are_printed(simulation, tmp_path):
    simulation.ages.assign(sex=np.resize(["雌", "雄"], len(simulation.ages))).to_csv(tmp_path / "a.csv", index=False)
    command = [sys.executable, "-m", "bayes_alk", "check", tmp_path / "a.csv", "--group", "sex"]
    done = subprocess.run(command, env=os.environ | {"PYTHONIOENCODING": "cp1252"}, capture_output=True, check=True)
    assert b"\\u96cc" in done.stdout
