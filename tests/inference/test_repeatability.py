"""A seed repeats a fit only if every process computes the same bits, whether it compiled the model or loaded it."""

import os
import subprocess
import sys

import pytest

SCRIPT = """
import numpy as np
import bayes_alk as alk
from bayes_alk.models.building import Target
from bayes_alk.models.inputs import Inputs

target = Target(Inputs(alk.simulate(seed=1).samples, alk.Settings("cohort").model_options()))
value, gradient = target.density(target.jittered_start(np.random.default_rng(0)))
print(value.hex(), gradient.tobytes().hex())
"""


@pytest.mark.long
def test_newly_compiled_and_cached_code_agree_to_the_bit(tmp_path):
    caches = {"BAYES_ALK_CACHE": str(tmp_path / "own"), "PYTENSOR_FLAGS": f"base_compiledir={tmp_path / 'pytensor'}"}
    first, second = (subprocess.check_output([sys.executable, "-c", SCRIPT], env=os.environ | caches) for _ in range(2))
    assert first.startswith(b"-0x")
    assert first == second
