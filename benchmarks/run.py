"""Speed against plain PyMC, and how cost grows with the data. Prints the tables of docs/performance.md.

    python benchmarks/run.py [--only fial cohort scaling hauls first reading] [--cases DIR [--names CASE ...]]

Without --cases the stocks are simulated, from --seed. DIR has a folder for each case, with ages.csv and lengths.csv,
and a cases.toml that gives each one's ages and bins. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import timeit
import tomllib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow.csv import WriteOptions, write_csv
from threadpoolctl import threadpool_limits

import bayes_alk as alk
from bayes_alk.models.building import Target
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.diagnostics import diagnose
from bayes_alk.studies.surveys import BINS

TUNA = alk.Stock(
    years=range(1974, 2016),
    growth=alk.Growth.von_bertalanffy(range(17), asymptotic_length=315, rate=0.09, age_at_zero=-1.2, cv=0.09),
    bins="20:350:15",
    mortality=0.2,
    selected_at=0,
    measured=2000,
    aged_per_bin=12,
    gap_years=range(1979, 2003),
)
MACKEREL = alk.Stock(
    years=range(1991, 2016),
    growth=alk.Growth.von_bertalanffy(range(2, 12), asymptotic_length=46, rate=0.3, age_at_zero=-2, cv=0.07),
    bins="28:53:1",
    growth_sd=0.02,
    measured=40_000,
    aged_per_bin=40,
    gap_years=(2015,),
)
PARTS = ["fial", "cohort", "scaling", "hauls", "first", "reading"]
STOCKS = {
    "fial": {"bluefin_sim": TUNA, "bluefin_sim_large": replace(TUNA, measured=50_000)},
    "cohort": {"mackerel": MACKEREL},
}
# A process's peak memory starts from its parent's, so a small one starts it.
LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.call(sys.argv[1:], stdout=sys.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
sys.exit(status)
"""


@dataclass(frozen=True)
class Case:
    folder: Path
    ages: str
    bins: str


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    ess: float

    def __str__(self) -> str:
        return f"{self.seconds:.1f} s | {self.ess:,.0f}"


def timed(command: list[str], cache: Path) -> tuple[float, float]:
    """Wall time and peak memory of a process whose compiled code is kept in `cache`."""
    caches = {"BAYES_ALK_CACHE": str(cache / "bayes_alk"), "PYTENSOR_FLAGS": f"base_compiledir={cache / 'pytensor'}"}
    launch = [sys.executable, "-c", LAUNCHER, sys.executable, *command]
    done = subprocess.run(launch, env=os.environ | caches, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr[-2000:])
    seconds, peak = map(float, done.stdout.split())
    return seconds, peak / (2**20 if sys.platform == "darwin" else 2**10)


def ours(model: str, case: Case, scratch: Path) -> Run:
    size = "counts" if model == "fial" else "auto"
    command = ["-m", "bayes_alk", "fit", str(case.folder / "ages.csv"), "--lengths", str(case.folder / "lengths.csv")]
    command += ["--ages", case.ages, "--bins", case.bins, "--model", model, "--length-sample-size", size, "--seed", "1"]
    cost = timed([*command, "--out", str(scratch / "out")], scratch / f"ours_{model}")
    return Run(*cost, float(alk.load(scratch / "out").tree["convergence/ess_bulk"].min()))


def plain(model: str, case: Case, scratch: Path) -> Run:
    script, draws = Path(__file__).with_name("plain.py"), scratch / "draws.npy"
    cost = timed([str(script), model, str(case.folder), case.ages, case.bins, str(draws)], scratch / f"plain_{model}")
    return Run(*cost, float(diagnose(np.load(draws)).ess_bulk.min()))


def simulated(stock: alk.Stock, folder: Path, seed: int = 1) -> Case:
    simulation = alk.simulate(stock, seed=seed)
    folder.mkdir(exist_ok=True)
    simulation.ages.to_csv(folder / "ages.csv", index=False)
    simulation.lengths.to_csv(folder / "lengths.csv", index=False)
    return Case(folder, f"{stock.growth.ages[0]}:{stock.growth.ages[-1]}", stock.bins)


def cases_of(model: str, arguments: argparse.Namespace, scratch: Path) -> list[Case]:
    if arguments.cases is None:
        return [simulated(stock, scratch / name, arguments.seed) for name, stock in STOCKS[model].items()]
    grids = tomllib.loads((arguments.cases / "cases.toml").read_text())
    return [Case(arguments.cases / name, grids[name]["ages"], grids[name]["bins"]) for name in arguments.names or grids]


def against_plain(model: str, cases: list[Case], scratch: Path) -> None:
    """The first run of a model starts with empty caches, and later ones keep them. Every run goes to its end."""
    print("\n| Case | Model | Cache | Time | ESS | Plain time | Plain ESS | Ratio |\n" + "|---" * 8 + "|")
    for cache, case in [("empty", cases[0]), *(("kept", case) for case in cases)]:
        fast, slow = ours(model, case, scratch), plain(model, case, scratch)
        ratio = fast.ess / fast.seconds / (slow.ess / slow.seconds)
        print(f"| {case.folder.name} | {model} | {cache} | {fast} | {slow} | {ratio:.1f} |", flush=True)


def gradient_microseconds(model: str, stock: alk.Stock) -> float:
    target = Target(Inputs(alk.simulate(stock, seed=1).samples, alk.Settings(model=model).model_options()))
    with threadpool_limits(1):
        return min(timeit.repeat(lambda: target.density(target.start), number=200, repeat=15)) / 200 * 1e6


def scaling(scratch: Path) -> None:
    print("\n| Model | Data | Gradient | Times the first | Whole fit | Peak memory |\n" + "|---" * 6 + "|")
    base = replace(MACKEREL, years=range(2001, 2016), growth_sd=0, measured=1000, aged_per_bin=20)
    sizes = {
        "15 years, 10 ages, 25 bins": base,
        "150 years": replace(base, years=range(1866, 2016)),
        "250 bins": replace(base, bins="28:53:0.1", aged_per_bin=2),
    }
    for model in ("fial", "cohort"):
        costs = {label: gradient_microseconds(model, stock) for label, stock in sizes.items()}
        for label, stock in sizes.items():
            run, growth = (
                ours(model, simulated(stock, scratch / "scaled"), scratch),
                costs[label] / min(costs.values()),
            )
            figures = f"{costs[label]:.0f} us | {growth:.1f} | {run.seconds:.0f} s | {run.megabytes:,.0f} MB"
            print(f"| {model} | {label} | {figures} |", flush=True)


def hauls(scratch: Path) -> None:
    print("\n| Hauls | Spatial fit | Peak memory |\n" + "|---" * 3 + "|")
    for label, count in (("40, on an empty cache", 40), ("400", 400), ("4,000", 4000)):
        survey, files = alk.simulate_survey(count), [str(scratch / name) for name in ("ages.csv", "lengths.csv")]
        survey.ages.to_csv(files[0], index=False)
        survey.lengths.to_csv(files[1], index=False)
        command = ["-m", "bayes_alk", "fit", files[0], "--lengths", files[1], "--model", "spatial", "--seed", "1"]
        command += ["--ages", "1:5", "--bins", BINS, "--out", str(scratch / "out")]
        seconds, megabytes = timed(command, scratch / "hauls")
        print(f"| {label} | {seconds:.0f} s | {megabytes:,.0f} MB |", flush=True)


def first(scratch: Path) -> None:
    print("\n| Command | Empty cache | Again |\n" + "|---" * 3 + "|")
    for name, *given in (["demo"], ["run", str(Path(__file__).parents[1] / "models" / "two_area.toml")]):
        commands = (["-m", "bayes_alk", name, *given, "--out", str(scratch / f"{name}{at}")] for at in range(2))
        print(f"| {name} |", *(f"{timed(command, scratch / name)[0]:.0f} s |" for command in commands), flush=True)


def reading(scratch: Path) -> None:
    print("\n| Rows | File | Time | Peak memory |\n" + "|---" * 4 + "|")
    rng, path = np.random.default_rng(1), scratch / "fish.csv"
    for rows in (400_000, 5_000_000, 32_000_000):
        age = rng.integers(1, 12, rows)
        columns = {"year": rng.integers(1990, 2020, rows), "haul": rng.integers(1, 400, rows), "age": age}
        columns["length"] = np.round(rng.normal(20 + 4 * age, 2.5), 1)
        write_csv(pa.table(columns), path, WriteOptions(quoting_header="none"))
        seconds, megabytes = timed(["-m", "bayes_alk", "check", str(path)], scratch)
        print(
            f"| {rows:,} | {path.stat().st_size / 2**20:.0f} MB | {seconds:.1f} s | {megabytes:,.0f} MB |", flush=True
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--cases", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--names", nargs="+")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.only:
            if part in ("fial", "cohort"):
                against_plain(part, cases_of(part, arguments, Path(scratch)), Path(scratch))
            else:
                {"scaling": scaling, "hauls": hauls, "first": first, "reading": reading}[part](Path(scratch))


if __name__ == "__main__":
    main()
