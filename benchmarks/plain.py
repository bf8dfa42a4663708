"""The baseline of `run.py`: a plain PyMC graph under nutpie's defaults, on all cores."""

import sys
from pathlib import Path

import numpy as np
import nutpie
import pymc as pm

import bayes_alk as alk


def typed_in_fial(samples: alk.Samples) -> pm.Model:
    """FIAL as one would write it from the paper, with flat Dirichlets."""
    n, measured = samples.aged, samples.measured
    with pm.Model(coords=samples.coords) as model:
        p = pm.Dirichlet("age_composition", np.ones(n.shape[:2]), dims=("year", "age"))
        q = pm.Dirichlet("length_at_age", np.ones(n.shape[1:]), dims=("age", "length"))
        terms = (n.sum(0), q), (n.sum(2), p), (measured - n.sum(1), p @ q)
        pm.Potential("likelihood", sum((fish * pm.math.log(chance)).sum() for fish, chance in terms))
    return model


def main(folder: str, ages: str, bins: str, out: str) -> None:
    samples = alk.read_samples(Path(folder, "ages.csv"), Path(folder, "lengths.csv"), ages=ages, bins=bins)
    compiled = nutpie.compile_pymc_model(typed_in_fial(samples), var_names=["age_composition"])
    trace = nutpie.sample(compiled, chains=4, seed=1, progress_bar=False, save_warmup=False)
    np.save(out, trace.posterior["age_composition"].to_numpy())


if __name__ == "__main__":
    main(*sys.argv[1:])
