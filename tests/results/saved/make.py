"""Write the fixtures of a format, and what its own release reads from them. Run it with that release installed.

    python make.py FORMAT

The files of format 1 are kept as they were saved, and only read.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_alk as alk

HERE = Path(__file__).parent
SHORT = {"seed": 1, "chains": 1, "tune": 100, "draws": 10, "max_draws": 10, "progress": False}


def fits():
    rng, size = np.random.default_rng(0), 900
    age, haul, male = rng.integers(1, 4, size), rng.integers(0, 6, size), rng.uniform(size=size) < 0.5
    fish = pd.DataFrame({"year": rng.integers(2001, 2004, size), "haul": haul, "month": 3 + haul % 2 * 6})
    fish = fish.assign(sex=np.where(male, "M", "F"), length=rng.normal((12 + 9 * age) * (1 - 0.1 * male), 2))
    fish["age"] = np.where((rng.uniform(size=size) < 0.4) & (fish["year"] != 2002), age, np.nan)
    grid = {"ages": "1:3", "bins": "14:46:4"}
    yield "sexes", alk.fit(alk.read_samples(fish, group="sex", **grid), **SHORT)
    unsexed = alk.read_samples(fish.dropna(), fish.drop(columns=["sex", "age"]), group="sex", **grid)
    yield "unsexed_lengths", alk.fit(unsexed, **SHORT)
    yield "mixture", alk.fit(alk.read_samples(fish.drop(columns="sex"), **grid), "mixture", **SHORT)
    survey = alk.simulate_survey(8, seed=1)
    yield (
        "spatial",
        alk.fit(alk.read_samples(survey.ages, survey.lengths, ages="1:5", bins="10:76:6"), "spatial", **SHORT),
    )


def figures(fit):
    return {"summary": fit.summary().to_numpy(float), "key": fit.key_draws()["age_at_length"][0, 0].to_numpy()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    version = sys.argv[1]
    for name, fit in fits() if version != "1" else ():
        fit.save(HERE / f"format_{version}_{name}.nc")
    files = [path for path in sorted(HERE.glob(f"format_{version}_*.nc")) if "assessment" not in path.name]
    found = {f"{path.stem} {name}": values for path in files for name, values in figures(alk.load(path)).items()}
    np.savez_compressed(HERE / f"format_{version}.npz", **found)
