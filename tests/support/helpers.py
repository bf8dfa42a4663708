import os
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.stats import norm

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.cli import main

TOTALS = pd.DataFrame({"year": range(2001, 2006), "number": [1e6, 2e6, 5e5, 3e6, 4e6]})


def fit(samples, model, method="nuts", **options):
    """A quiet, seeded fit that takes the counts as they are."""
    return alk.fit(samples, model, method, **{"seed": 1, "progress": False, "length_sample_size": "counts", **options})


def composition(result):
    return result.posterior["age_composition"].mean(("chain", "draw"), skipna=False).to_numpy()


def normal_key(mean, sd, edges):
    """P(j|i), written without the product's code."""
    bounds = np.array([-np.inf, *edges[1:-1], np.inf])
    z = (bounds - np.asarray(mean)[..., None]) / np.asarray(sd)[..., None]
    # Far above the mean, a difference of two values near one is mostly rounding.
    return np.where(z[..., :-1] > 0, -np.diff(norm.sf(z)), np.diff(norm.cdf(z)))


def age_by_length_class(caught, per_bin, rng):
    """Up to `per_bin` fish from each bin of a (year, age, length) catch."""
    aged = np.zeros_like(caught)
    for year, length in np.ndindex(caught.shape[0], caught.shape[2]):
        fish = caught[year, :, length]
        aged[year, :, length] = rng.multivariate_hypergeometric(fish, min(per_bin, fish.sum()))
    return aged


def draw_catch(joint, measured, rng):
    return rng.multinomial(measured, joint.reshape(len(joint), -1)).reshape(joint.shape)


@dataclass
class Run:
    status: int
    out: str
    err: str


def command(capsys, *arguments):
    """Run `bayes-alk` in this process."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["bayes-alk", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
    return Run(stop.value.code, *capsys.readouterr())


CASES = Path(os.environ.get("BAYES_ALK_CASES", Path(__file__).parents[3] / "shared" / "cases"))


def densities(model, **values):
    """The model's log likelihood and log prior at the given values."""
    untransformed = pm.model.transform.conditioning.remove_value_transforms(model)
    assert set(values) == {variable.name for variable in untransformed.value_vars}
    both = [untransformed.observedlogp, untransformed.logp(untransformed.free_RVs)]
    return untransformed.compile_fn(both, inputs=untransformed.value_vars, mode=INTERPRETED)(values)
