"""nutpie's private parts may change in any release."""

import subprocess
import sys

import numpy as np
import nutpie
import pytest

import bayes_alk as alk
from bayes_alk.backend import nutpie_links


@pytest.fixture
def untried():
    nutpie_links.usable_chain.cache_clear()
    yield
    nutpie_links.usable_chain.cache_clear()


def draws(samples):
    fit = alk.fit(samples, "fial", seed=1, tune=50, draws=30, max_draws=60, progress=False)
    return fit.posterior["age_composition"].to_numpy(), fit.tree["sample_stats"]["n_steps"].to_numpy()


@pytest.mark.parametrize("changed", [None, lambda only_one: None])
def test_the_public_interface_gives_the_same_draws_with_one_note(samples, untried, monkeypatch, changed):
    assert nutpie_links.usable_chain() is nutpie_links.CompiledChain
    expected = draws(samples)
    nutpie_links.usable_chain.cache_clear()
    if changed:
        monkeypatch.setattr(nutpie._lib, "LogpFunc", changed)
    else:
        monkeypatch.delattr(nutpie._lib, "PyMcModel")
    with pytest.warns(alk.FitWarning) as caught:
        found = draws(samples)
    assert sum("public interface" in str(warning.message) for warning in caught) == 1
    assert all(map(np.array_equal, found, expected))


@pytest.mark.long
def test_reading_and_the_other_methods_need_no_private_part(files):
    script = f"""
import sys
import pymc
sys.modules["nutpie"] = None
import pytensor.link.numba.dispatch.basic as private
del private.register_funcify_default_op_cache_key
import bayes_alk as alk
samples = alk.read_samples(*{[str(file) for file in files]})
for choice in [("forward", "exact"), ("fial", "mle"), ("mixture", "map")]:
    assert alk.fit(samples, *choice, seed=1, starts=2).converged
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0


@pytest.mark.long
def test_a_fit_loads_no_arviz_and_leaves_nutpie_usable(files):
    script = f"""
import sys
import numpy as np
import pymc
had_arviz = "arviz" in sys.modules
import bayes_alk as alk
alk.fit(alk.read_samples(*{[str(file) for file in files]}), "fial", tune=20, draws=20, max_draws=20, progress=False)
assert ("arviz" in sys.modules) == had_arviz
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc
normal, kept = lambda x: (-x @ x / 2, -x), ([np.dtype(float)], [(1,)], ["x"])
model = from_pyfunc(1, lambda: normal, lambda *_: lambda x: dict(x=x), *kept)
assert abs(nutpie.sample(model, chains=1, seed=1, progress_bar=False).posterior["x"].std() - 1) < 0.15
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
