"""Speed and memory, beside an earlier release and plain PyMC. Prints the table of docs/performance.md.

    python benchmarks/run.py [--release COMMIT] [--stocks DIR] [--lake FILE] [--only PART ...] [--keep DIR]

The parts `gaps` and `whole` need --stocks, a folder like that of benchmarks/stocks.py. The others simulate their data,
except that --lake may give a file with a row a fish. Each fit's figures go to standard error. Needs Linux or macOS.
"""

import argparse
import subprocess
import sys
import tempfile
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow.csv import WriteOptions, write_csv
from timing import Program, Run, exported

import bayes_alk as alk
from bayes_alk.stats.diagnostics import diagnose
from bayes_alk.studies.surveys import BINS

HERE = Path(__file__).resolve().parent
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
    years=range(2001, 2016),
    growth=alk.Growth.von_bertalanffy(range(2, 12), asymptotic_length=46, rate=0.3, age_at_zero=-2, cv=0.07),
    bins="28:53:1",
    measured=1000,
    aged_per_bin=20,
    gap_years=(2015,),
)
# What is measured, its figure now, and any to compare it with.
Rows = Iterator[tuple[str, str, str]]


@dataclass(frozen=True)
class Bench:
    """The code of this checkout, that of the release, the user's data, and a `folder` for the fits."""

    ours: Program
    released: Program
    stocks: Path | None
    lake: Path | None
    folder: Path

    def case(self, name: str, ages: pd.DataFrame, lengths: pd.DataFrame, *options: str) -> list[str]:
        """Write the two tables, and give the arguments that fit them."""
        folder = self.folder / name
        folder.mkdir(parents=True, exist_ok=True)
        ages.to_csv(folder / "ages.csv", index=False)
        lengths.to_csv(folder / "lengths.csv", index=False)
        files = [str(folder / "ages.csv"), "--lengths", str(folder / "lengths.csv")]
        return ["fit", *files, "--out", str(folder), "--seed", "1", *options]

    def simulated(self, name: str, stock: alk.Stock, *options: str, seed: int = 1) -> list[str]:
        """The same for a simulated `stock`."""
        found, ages = alk.simulate(stock, seed=seed), f"{stock.growth.ages[0]}:{stock.growth.ages[-1]}"
        return self.case(name, found.ages, found.lengths, "--ages", ages, "--bins", stock.bins, *options)

    def real_stocks(self) -> Iterator[tuple[str, pd.DataFrame, pd.DataFrame, list[str], int]]:
        """Each one's name, tables, options, and the fewest aged fish of a well-aged year."""
        if self.stocks is None:
            return
        for name, case in tomllib.loads((self.stocks / "cases.toml").read_text("utf-8")).items():
            ages, lengths = (pd.read_csv(self.stocks / name / f"{kind}.csv") for kind in ("ages", "lengths"))
            ages, lengths = (one.assign(count=one.get("count", 1)) for one in (ages.dropna(subset="age"), lengths))
            yield name, ages, lengths, ["--ages", case["ages"], "--bins", case["bins"]], case["min_aged"]


def totals(table: pd.DataFrame, *columns: str) -> pd.DataFrame:
    """The fish by year, length, any age, and these other `columns`."""
    return table.groupby(["year", "length", *columns, *table.filter(["age"])], as_index=False)["count"].sum()


def with_gaps(ages: pd.DataFrame, lengths: pd.DataFrame, fewest: int) -> dict[str, tuple[pd.DataFrame, pd.DataFrame]]:
    """Three designs of docs/accuracy.md: scattered gaps, ages in the last three years alone, and a size limit."""
    ages, lengths = totals(ages), totals(lengths)
    aged = ages.groupby("year")["count"].sum()
    years = aged.index[(aged >= fewest) & aged.index.isin(lengths["year"])]

    def keeping(share: pd.Series) -> pd.DataFrame:
        count = np.random.default_rng(0).binomial(ages["count"].round().astype(int), share)
        return ages.assign(count=count)[count > 0]

    scattered = ages["year"].map(dict.fromkeys(years[1::3], 0) | dict.fromkeys(years[2::3], 0.25)).fillna(1)
    first = years[-max(2, len(years) // 4)]
    late = lengths[lengths["year"] >= first]
    below = (late["count"] / late.groupby("year")["count"].transform("sum")).groupby(late["length"]).sum().cumsum()
    is_legal = (lengths["year"] < first) | (lengths["length"] >= below.index[below.searchsorted(0.4 * below.iloc[-1])])
    return {
        "mixed": (keeping(scattered), lengths),
        "late": (keeping(1.0 * (ages["year"] >= years[-3])), lengths),
        "limit": (keeping(1.0 * (ages["year"] < first)), lengths[is_legal]),
    }


def converged(runs: list[Run]) -> str:
    """How many did."""
    return f"{sum(run.converged for run in runs)} of {len(runs)}"


def gaps(bench: Bench) -> Rows:
    """Every stock with ages hidden in three ways, by both versions in turn."""
    pairs = []
    for name, ages, lengths, options, fewest in bench.real_stocks():
        for design, tables in with_gaps(ages, lengths, fewest).items():
            command = bench.case(f"{name}-{design}", *tables, *options)
            pairs.append((bench.released.run(command), bench.ours.run(command)))
    if not pairs:
        return
    theirs, ours = map(list, zip(*pairs, strict=True))
    times = [[run.seconds for run in runs] for runs in (ours, theirs)]
    figures: dict[str, Callable[[list[float]], str]] = {
        "all together": lambda seconds: f"{sum(seconds):,.0f} s",
        "the median": lambda seconds: f"{median(seconds):.0f} s",
        "the slowest": lambda seconds: f"{max(seconds):.0f} s",
        "over four times the median": lambda seconds: str(sum(one > 4 * median(seconds) for one in seconds)),
    }
    for label, figure in figures.items():
        yield f"{len(ours)} fits with hidden ages: {label}", figure(times[0]), figure(times[1])
    yield f"{len(ours)} fits with hidden ages: converged", converged(ours), converged(theirs)


def whole(bench: Bench) -> Rows:
    """Every stock with all its fish: on three seeds with and without its hauls, and once by sex."""
    runs, by_sex = [], {}
    for name, ages, lengths, options, _ in bench.real_stocks():
        for columns in ([], ["haul"]) if "haul" in lengths else ([],):
            tables = (one.filter(["year", "length", "age", "count", *columns]) for one in (ages, lengths))
            command = bench.case("-".join([name, "whole", *columns]), *tables, *options)
            runs += [bench.ours.run([*command, "--seed", seed]) for seed in "123"]
            if "sex" in lengths and not columns:
                sexed = bench.case(f"{name}-by-sex", totals(ages, "sex"), totals(lengths, "sex"), *options)
                by_sex[name] = bench.ours.run([*sexed, "--group", "sex"]), median(run.seconds for run in runs[-3:])
    if runs:
        seconds = [run.seconds for run in runs]
        yield "Whole stocks, with and without hauls, on three seeds: converged", converged(runs), ""
        yield "The same: the median and the slowest", f"{median(seconds):.0f} s, {max(seconds):.0f} s", ""
        yield "The same: the largest saved file", f"{max(run.file_megabytes for run in runs):.0f} MB", ""
    for name, (run, pooled) in by_sex.items():
        figure = f"{run.seconds:.0f} s, or {run.seconds / pooled:.1f} times pooled; {run.file_megabytes:.0f} MB saved"
        yield f"{name} by sex", figure + ("" if run.converged else "; not converged"), ""


def hauls(bench: Bench) -> Rows:
    """Ten years of a survey. Bins of 4 cm put two otoliths of a haul in a bin, which the bootstrap then redraws."""
    for count in (5000, 50_000):
        survey = alk.simulate_survey(count // 10, range(2011, 2021))
        tables = (one.drop(columns=["lat", "lon"]).round(3) for one in (survey.ages, survey.lengths))
        command = bench.case("hauls", *tables, "--bin-width", "4")
        for label, options, sampling in (("default", [], "Sampling"), ("design", ["--method", "design"], "Resampling")):
            run = bench.ours.run([*command, *options])
            figure = f"{run.begun[sampling]:.1f} s to prepare, {run.seconds:.0f} s in all, {run.megabytes:,.0f} MB"
            yield f"{count:,} hauls, {label}", figure, ""


def fial(bench: Bench) -> Rows:
    """The smallest bulk ESS a second, over that of the paper's model typed into PyMC, for five simulated stocks."""
    ratios = []
    for seed in (1, 1, 2, 3, 4, 5):
        command = bench.simulated("tuna", TUNA, "--model", "fial", "--length-sample-size", "counts", seed=seed)
        folder, run = bench.folder / "tuna", bench.ours.run(command)
        plain = bench.ours.script(HERE / "plain.py", [str(folder), "0:16", TUNA.bins, str(folder / "plain.npy")])
        ess = float(alk.load(folder).tree["convergence/ess_bulk"].min())
        plain_ess = float(diagnose(np.load(folder / "plain.npy")).ess_bulk.min())
        print(f"ESS {ess:.0f}, and plain {plain_ess:.0f}", file=sys.stderr)
        ratios.append(ess / run.seconds / (plain_ess / plain.seconds))
    # The first pair fills the caches.
    yield (
        "FIAL's ESS a second over plain PyMC's: median and worst",
        f"{median(ratios[1:]):.0f}, {min(ratios[1:]):.0f}",
        "",
    )


def lake(bench: Bench) -> Rows:
    """One survey, five times by each version in turn."""
    command = ["fit", str(bench.lake), "--out", str(bench.folder / "lake"), "--seed", "1"]
    if bench.lake is None:
        command = bench.simulated("lake", replace(MACKEREL, years=[2015], gap_years=(), aged_per_bin=5))
    theirs, ours = zip(*((bench.released.run(command), bench.ours.run(command)) for _ in range(5)), strict=True)
    yield "One lake survey", *(f"{median(run.seconds for run in runs):.1f} s" for runs in (ours, theirs))  # type: ignore[misc]
    stages = sum((Counter(run.stages) for run in ours), Counter[str]())
    yield "The same, by stage", ", ".join(f"{name} {seconds / 5:.1f} s" for name, seconds in stages.most_common()), ""


def scaling(bench: Bench) -> Rows:
    """Ten times the years, the bins or a survey's hauls."""
    sizes = {
        "15 years, 10 ages and 25 bins": MACKEREL,
        "150 years": replace(MACKEREL, years=range(1866, 2016)),
        "250 bins": replace(MACKEREL, bins="28:53:0.1", aged_per_bin=2),
    }
    for label, stock in sizes.items():
        yield f"The default model with {label}", str(bench.ours.run(bench.simulated("scaled", stock))), ""
    for count in (400, 4000):
        survey, options = alk.simulate_survey(count), ["--model", "spatial", "--ages", "1:5", "--bins", BINS]
        run = bench.ours.run(bench.case("spatial", survey.ages, survey.lengths, *options))
        yield f"The spatial model with {count:,} hauls", str(run), ""


def first(bench: Bench) -> Rows:
    """A first run compiles the kernels."""
    for name, *given in (["demo"], ["run", str(HERE.parent / "models" / "two_area.toml")]):
        with tempfile.TemporaryDirectory() as scratch:
            program = replace(bench.ours, cache=Path(scratch))
            empty, again = (program.run([name, *given, "--out", f"{scratch}/{at}"]).seconds for at in range(2))
        yield (
            f"`{' '.join([name, *(Path(one).name for one in given)])}`: first and again",
            f"{empty:.0f} s, {again:.0f} s",
            "",
        )


def reading(bench: Bench) -> Rows:
    """A very large file with a row a fish."""
    rng, path, rows = np.random.default_rng(1), bench.folder / "fish.csv", 32_000_000
    age = rng.integers(1, 12, rows)
    columns = {"year": rng.integers(1990, 2020, rows), "haul": rng.integers(1, 400, rows), "age": age}
    columns["length"] = np.round(rng.normal(20 + 4 * age, 2.5), 1)
    write_csv(pa.table(columns), path, WriteOptions(quoting_header="none"))
    yield f"`check` of {rows:,} rows, {path.stat().st_size / 1e6:.0f} MB", str(bench.ours.run(["check", str(path)])), ""
    path.unlink()


PARTS = {part.__name__: part for part in (lake, hauls, gaps, whole, fial, scaling, first, reading)}


def main() -> None:
    """Run the parts that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--release", default="34a9b0b", help="the commit to compare with; by default that of 0.2.0")
    parser.add_argument("--stocks", type=Path)
    parser.add_argument("--lake", type=Path)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the fits")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        try:
            release = exported(HERE.parent, given.release, scratch / "release")
        except subprocess.CalledProcessError:
            parser.error(f"Git does not find the commit {given.release}. Run this in a full clone.")
        programs = Program("now", HERE.parent, scratch / "now"), Program(given.release, release, scratch / "then")
        paths = (path and path.resolve() for path in (given.stocks, given.lake, given.keep or scratch / "fits"))
        bench = Bench(*programs, *paths)
        # These fill the caches.
        for program in programs:
            program.run(bench.simulated("warm", MACKEREL))
        print(f"| Measure | Now | {given.release} |\n|---|---|---|")
        for part in given.only:
            for row in PARTS[part](bench):
                print(f"| {' | '.join(row)} |", flush=True)


if __name__ == "__main__":
    main()
