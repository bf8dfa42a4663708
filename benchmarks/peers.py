"""Assess three real stocks from their assessments' input files, and set each beside that assessment's own result.

python benchmarks/peers.py FOLDER [--method nuts|map] [STOCK ...]

FOLDER holds format_lowestoft, with SAM's North Sea cod files as nscod_*.dat, and format_vpa2box, with bfte2010.d1 and
yft2008.dat. Beside each is NAME_peer.csv, with the columns year, spawning_biomass, recruits and mean_f.
"""

import argparse
import time
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

import bayes_alk as alk

BLUEFIN: dict[str, Any] = {
    "parameters": {"natural_mortality": [0.49, 0.24, 0.24, 0.24, 0.24, 0.2, 0.175, 0.15, 0.125, 0.1]},
    "blocks": [1964, 1974, 1982, 1994, 2001, 2007],
}
F_RATIO = {"relative_selectivity": {10: 2}}
YELLOWFIN: dict[str, Any] = {"parameters": {"natural_mortality": [0.8, 0.8, 0.6, 0.6, 0.6, 0.6]}}
# The file, the first and last age of the peer's mean F, and the settings.
RUNS = {
    "cod": ("format_lowestoft/nscod_cn.dat", (2, 4), {}),
    "yellowfin": ("format_vpa2box/yft2008.dat", (1, 4), YELLOWFIN),
    "yellowfin_free": ("format_vpa2box/yft2008.dat", (1, 4), YELLOWFIN | {"flat_from": 5}),
    "bluefin": ("format_vpa2box/bfte2010.d1", (2, 5), BLUEFIN),
    "bluefin_ratio": ("format_vpa2box/bfte2010.d1", (2, 5), BLUEFIN | {"parameters": BLUEFIN["parameters"] | F_RATIO}),
}


def beside_peer(folder: Path, name: str, method: str) -> dict[str, Any]:
    file, ages, settings = RUNS[name]
    path, start = folder / file, time.perf_counter()
    data = alk.read_lowestoft(path) if "lowestoft" in file else alk.read_vpa2box(path)
    result = alk.assess(data, method=method, seed=1, progress=False, **settings)
    peer = pd.read_csv(path.with_name(f"{path.stem.removesuffix('_cn')}_peer.csv"), index_col="year")
    biomass, fishing = (result.estimates(one)["estimate"][0] for one in ("spawning_biomass", "fishing_mortality"))
    ours = pd.DataFrame(
        {"spawning_biomass": biomass.to_series(), "mean_f": fishing.loc[:, ages[0] : ages[1]].mean("age")}
    )
    times = (ours / peer[list(ours)]).dropna()
    print(name, *result.warnings, result.plus_group_sensitivity().round(2), sep="\n  ", flush=True)
    return {
        "correlation": ours["spawning_biomass"].corr(peer["spawning_biomass"]),
        "median ratio": times["spawning_biomass"].median(),
        "last year": times["spawning_biomass"].iloc[-1],
        "ratio of F": times["mean_f"].median(),
        "converged": result.converged,
        "seconds": round(time.perf_counter() - start),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("stocks", nargs="*", default=list(RUNS))
    parser.add_argument("--method", default="nuts")
    given = parser.parse_args()
    warnings.simplefilter("ignore", alk.FitWarning)
    table = pd.DataFrame({name: beside_peer(given.folder, name, given.method) for name in given.stocks}).T
    print(table.infer_objects().round(2).to_string())
