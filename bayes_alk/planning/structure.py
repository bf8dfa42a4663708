"""The stock that a sample is planned for: its proportions and lengths at age."""

from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.data.rows.side_table import SideTable
from bayes_alk.data.tables.source import Source
from bayes_alk.data.vocabulary.names import pattern_of
from bayes_alk.errors import InputError
from bayes_alk.fitting.fit import Fit, load
from bayes_alk.growth.curves import Growth

_UNIT = "(?:mm|cm|in)?"
COLUMNS = {
    "age": pattern_of("age"),
    "proportion": "proportions?|prop|p",
    "mean_length": f"meanlength{_UNIT}",
    "sd_length": f"sdlength{_UNIT}",
}


@dataclass(frozen=True)
class Structure:
    ages: Integers
    proportion: Floats
    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, stock: Any, year: int | None = None) -> "Structure":
        """From a fit, a saved fit, or a table of ``age, proportion, mean_length, sd_length``."""
        if isinstance(stock, str | PathLike) and (Path(stock).is_dir() or Path(stock).suffix == ".nc"):
            stock = load(stock)
        if isinstance(stock, Fit):
            return cls._of_fit(stock, year)
        if year is not None:
            raise InputError("A year can be chosen from a fit, not from a table.")
        return cls._of_table(stock)

    @classmethod
    def _of_table(cls, source: Source | Any) -> "Structure":
        table = SideTable.open(source, "the stock table", COLUMNS)
        table.require(*COLUMNS)
        ages, proportion, mean, sd = (
            table.numbers(name, "age" if name == "age" else "number", complete=True) for name in COLUMNS
        )
        growth = Growth(ages.tolist(), mean.tolist(), sd.tolist())
        if not any(np.isclose(proportion.sum(), whole, rtol=0.05) for whole in (1, 100)):
            raise InputError(f"The proportions in {table.name} add up to {proportion.sum():.4g}, not to 1 or 100.")
        if (proportion > 0).sum() < 2:
            raise InputError(f"{table.name} needs two ages or more with a proportion above 0.")
        order = np.argsort(ages)
        return cls(np.array(growth.ages)[order], shares(proportion)[order], mean[order], sd[order])

    @classmethod
    def _of_fit(cls, fit: Fit, year: int | None) -> "Structure":
        """One year, or the mean of all: the proportions, and the moments of the fitted lengths."""
        samples, joint = fit.samples, fit.outputs.mean_joint(fit.posterior)
        chosen = np.isfinite(joint).all((1, 2)) & (year is None or samples.years == year)
        if not chosen.any():
            raise InputError(f"The fit has no estimate for {year}.")
        joint, lengths, width = joint[chosen], samples.bin_lengths, np.median(np.diff(samples.edges))
        by_age = joint.sum(2)
        means = shares(joint) @ lengths
        weights = shares(by_age, 0)
        variance = (weights * (shares(joint) @ lengths**2 - means**2)).sum(0)
        # Sheppard's correction takes out the spread that binning adds.
        sd = np.sqrt(np.maximum(variance - width**2 / 12, width**2 / 12))
        return cls(samples.ages, by_age.mean(0), (weights * means).sum(0), sd)
