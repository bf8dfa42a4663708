"""Score the default model on a folder of stocks, and print the tables of docs/accuracy.md.

    python benchmarks/stocks.py FOLDER [--designs scattered,long-gap] [--prior "strength=HalfNormal(sigma=1)"]

FOLDER has a folder for each stock, with ages.csv and lengths.csv, and a cases.toml that gives each one's ``ages``,
``bins`` and ``min_aged``. The columns are year, length, age and count, and if there are any, haul and sex.
To see whether a term pays, hold it near zero: --prior "growth_cohort=Uniform(lower=0, upper=1e-6)".
"""

import argparse
import sys
import tomllib
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayes_alk as alk
from bayes_alk.studies.folds import OWN, POOLED, Reference
from bayes_alk.studies.hindcast import Hindcast

MODEL = "cohort"


@dataclass(frozen=True)
class Stock:
    """A stock's two tables, what cases.toml says of it, and the options of every fit."""

    ages: pd.DataFrame
    lengths: pd.DataFrame
    case: dict[str, Any]
    options: dict[str, Any]

    def read(self, *columns: str) -> alk.Samples:
        """The samples, with these `columns` of haul and sex."""
        ages, lengths = (one.filter(["year", "length", "age", "count", *columns]) for one in (self.ages, self.lengths))
        group = "sex" if "sex" in columns else None
        return alk.read_samples(ages, lengths=lengths, ages=self.case["ages"], bins=self.case["bins"], group=group)

    @property
    def well_aged(self) -> list[int]:
        """The years that can be scored."""
        years = self.read().coverage()
        return years.index[(years["aged"] >= self.case["min_aged"]) & (years["measured"] > 0)].tolist()

    def hindcast(self, *columns: str, **design: Any) -> pd.DataFrame:
        """The estimates of a hindcast of this `design`."""
        chosen = {"min_aged": self.case["min_aged"], "progress": False, **design, **self.options}
        return alk.hindcast(self.read(*columns), [MODEL], **chosen).estimates


def scattered(stock: Stock) -> dict[str, pd.DataFrame]:
    """The well-aged years take turns to keep all their ages, none, and a quarter."""
    gaps, thin = stock.well_aged[1::3], stock.well_aged[2::3]
    found = stock.hindcast(hide=gaps + thin, thin=dict.fromkeys(thin, 0.25))
    return {"Scattered": found[found["year"].isin(gaps)], "Thin": found[found["year"].isin(thin)]}


def long_gap(stock: Stock) -> dict[str, pd.DataFrame]:
    """The first 40% of the well-aged years lose their ages."""
    years = stock.well_aged
    return {"Long gap": stock.hindcast(hide=range(stock.ages["year"].min(), years[round(0.4 * len(years)) - 1] + 1))}


def last_three(stock: Stock) -> dict[str, pd.DataFrame]:
    """Only the last three well-aged years keep their ages."""
    return {"Last three": stock.hindcast(last=3)}


def size_limit(stock: Stock) -> dict[str, pd.DataFrame]:
    """The last quarter of the well-aged years lose their ages, and their smallest 40% of fish."""
    first = stock.well_aged[-max(2, len(stock.well_aged) // 4)]
    late = stock.lengths[stock.lengths["year"] >= first]
    below = (late["count"] / late.groupby("year")["count"].transform("sum")).groupby(late["length"]).sum().cumsum()
    minimum = below.index[below.searchsorted(0.4 * below.iloc[-1])]
    ages, lengths = (one[(one["year"] < first) | (one["length"] >= minimum)] for one in (stock.ages, stock.lengths))
    limited = replace(stock, ages=ages, lengths=lengths)
    return {
        "Size limit": limited.hindcast(hide=range(first, ages["year"].max() + 1), min_aged=stock.case["min_aged"] / 4)
    }


def by_sex(stock: Stock) -> dict[str, pd.DataFrame]:
    """Every third well-aged year loses its ages, and the sexes are groups."""
    return {"By sex": stock.hindcast("sex", hide=stock.well_aged[1::3])} if "sex" in stock.lengths else {}


def half_the_hauls(stock: Stock) -> dict[str, pd.DataFrame]:
    """Half the hauls are given, and every third year loses its ages. The other half is the reference."""
    if "haul" not in stock.lengths:
        return {}
    years, hauls = np.array(stock.well_aged), stock.lengths[["year", "haul"]].drop_duplicates()
    is_given = np.random.default_rng(0).random(len(hauls)) < 0.5
    given, withheld = (
        replace(stock, ages=stock.ages.merge(hauls[half]), lengths=stock.lengths.merge(hauls[half])).read("haul")
        for half in (is_given, ~is_given)
    )
    given, options = given.without_ages(years[1::3]), stock.options.copy()
    # The other half's lengths are a sample too, so the reference's error is that of a bootstrap of its hauls.
    error = alk.fit(withheld, "forward", "design", seed=1, progress=False).summary().set_index("year").loc[years, "sd"]
    reference = replace(Reference.of(withheld, years), noise=error.fillna(0).to_numpy().reshape(len(years), -1))
    result = alk.fit(given, MODEL, progress=False, **options)
    scores = {MODEL: reference.score(result, 0.9, np.random.default_rng(0))} | reference.usual_practice(given, 1)
    truth = reference.estimates_of(reference.joint)
    known = pd.MultiIndex.from_product([years, given.ages], names=["year", "age"]).to_frame(index=False)
    known = known.assign(
        reference=truth["proportion"], reference_length=truth["mean_length"], converged=result.converged
    )
    found = pd.concat([known.assign(model=name, **columns) for name, columns in scores.items()], ignore_index=True)
    is_gap = found["year"].isin(years[1::3])
    return {"Half the hauls: gap": found[is_gap], "Half the hauls: aged": found[~is_gap]}


DESIGNS: dict[str, Callable[[Stock], dict[str, pd.DataFrame]]] = {
    design.__name__.replace("_", "-"): design
    for design in (scattered, long_gap, last_three, size_limit, half_the_hauls, by_sex)
}


def figures(estimates: pd.DataFrame) -> dict[str, float]:
    """The model's two errors over those of the usual practice, and its coverage."""
    table = Hindcast(estimates, [], 0.9, 1).summary().set_index("model")
    model, usual = table.loc[MODEL], table.loc[OWN if OWN in table.index else POOLED]
    ratios = {
        "Proportions": model["error"] / usual["error"],
        "Mean lengths": model["length_error"] / usual["length_error"],
    }
    return ratios | {"Coverage": model["coverage"], "Converged": float(model["converged"])}


def markdown(table: pd.DataFrame, *, is_ratio: bool) -> str:
    """With the median and the worst stock. A ratio above one is in bold."""
    table = pd.concat(
        [table, pd.DataFrame({"Median": table.median(), "Worst": table.max() if is_ratio else table.min()}).T]
    )
    cells = table.map(lambda x: "" if np.isnan(x) else f"**{x:.2f}**" if is_ratio and round(x, 2) > 1 else f"{x:.2f}")
    rows = [["Stock", *table.columns], ["---"] * (1 + table.shape[1]), *cells.reset_index().to_numpy().tolist()]
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def main() -> None:
    """Run the designs that the command line asks for."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("stocks", nargs="*", help="by default all")
    parser.add_argument("--designs", default=",".join(DESIGNS), help="by default %(default)s")
    parser.add_argument("--prior", action="append", default=[], metavar="NAME=PRIOR")
    parser.add_argument("--short", action="store_true", help="two chains of 300 draws, in place of the default run")
    given = parser.parse_intermixed_args()
    if unknown := set(given.designs.split(",")) - set(DESIGNS):
        parser.error(f"There is no design {min(unknown)}. Choose from {', '.join(DESIGNS)}.")
    warnings.simplefilter("ignore", alk.FitWarning)
    options = {"seed": 1, "priors": dict(prior.split("=", 1) for prior in given.prior)}
    options |= {"chains": 2, "tune": 200, "draws": 300, "max_draws": 300} if given.short else {}
    cases, rows = tomllib.loads((given.folder / "cases.toml").read_text(encoding="utf-8")), {}
    for name in given.stocks or cases:
        ages, lengths = (pd.read_csv(given.folder / name / f"{kind}.csv") for kind in ("ages", "lengths"))
        ages, lengths = (one.assign(count=one.get("count", 1)) for one in (ages.dropna(subset="age"), lengths))
        for design in given.designs.split(","):
            for column, estimates in DESIGNS[design](Stock(ages, lengths, cases[name], options)).items():
                rows[name, column] = figures(estimates)
                print(name, column, *(f"{value:.2f}" for value in rows[name, column].values()), file=sys.stderr)
    table = pd.DataFrame(rows).T
    for score in ("Proportions", "Mean lengths", "Coverage"):
        print(f"### {score}\n\n{markdown(table[score].unstack(sort=False), is_ratio=score != 'Coverage')}\n")
    unconverged = [f"{name} ({column})" for name, column in table.index[table["Converged"] == 0]]
    # Short chains never have enough draws to pass the checks.
    if not given.short:
        print(f"Not converged: {', '.join(unconverged) or 'none'}.")


if __name__ == "__main__":
    main()
