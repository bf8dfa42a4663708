"""Draw a user's tables from an operating model."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.data.bins import bin_index, parse_bins
from bayes_alk.data.reading.reading import read_samples
from bayes_alk.data.samples.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.growth.curves import binned_normal
from bayes_alk.simulation.population import OperatingModel
from bayes_alk.simulation.sampling import age_by_bin, age_in_clumps

# Where fish grow within the year, lengths are recorded in about this many classes, so that they can be sliced.
FINE_CLASSES = 330
MOST_FISH = 20_000_000


@dataclass(frozen=True)
class Simulation:
    """Tables as a user would have them, and the true ``year, age, proportion``."""

    ages: pd.DataFrame
    lengths: pd.DataFrame
    truth: pd.DataFrame
    model: OperatingModel

    @cached_property
    def samples(self) -> Samples:
        """The fish in the bins of the keys, with the months pooled."""
        return self._read(parse_bins(self.model.sampling.bins), month=None)

    @cached_property
    def fine_samples(self) -> Samples:
        """The fish in the classes in which they were recorded, and by month if they have one."""
        return self._read(length_classes(self.model))

    def _read(self, edges: Floats, **columns: None) -> Samples:
        ages = self.model.reported_ages
        return read_samples(self.ages, self.lengths, bins=edges, ages=(ages[0], ages[-1]), columns=columns)


def length_classes(model: OperatingModel) -> Floats:
    edges = parse_bins(model.sampling.bins)
    parts = 1 if model.curve is None else max(1, round(FINE_CLASSES / (len(edges) - 1)))
    return np.append(np.linspace(edges[:-1], edges[1:], parts, endpoint=False).T, edges[-1]).round(9)


def observe(model: OperatingModel, rng: np.random.Generator) -> Simulation:
    sampling, edges, counts = model.sampling, length_classes(model), model.sampling.by_year(len(model.years))
    totals, midpoints = model.catch.sum((1, 2)), (edges[:-1] + edges[1:]) / 2
    measured = counts.get("measured", np.round(totals).astype(np.int64))
    if measured.max() > MOST_FISH:
        raise InputError(f"At most {MOST_FISH:,} fish can be measured a year. Say how many are, under sampling.")
    caught = [_measure(model, year, edges, fish, rng) for year, fish in enumerate(measured)]
    key_bin, aged = bin_index(midpoints, parse_bins(sampling.bins)), []
    for year, fish in enumerate(caught):
        if "aged" in counts:
            aged.append(age_in_clumps(fish, edges, counts["aged"][year], totals[year], sampling.small_share, rng))
        else:
            aged.append(age_by_bin(fish, key_bin, counts["aged_per_bin"][year], rng))

    by_length = np.array([fish.sum(1) for fish in caught])
    lengths = long_table(by_length, model.years, {"length": midpoints})
    ages = long_table(np.array(aged), model.years, {"age": model.lived_ages, "length": midpoints})
    if sampling.ageing_cv:
        each = ages.loc[ages.index.repeat(ages["count"])].drop(columns="count")
        each["age"] = np.maximum(np.round(rng.normal(each["age"], sampling.ageing_cv * each["age"])), 0).astype(int)
        ages = each.groupby(list(each.columns), as_index=False).size().rename(columns={"size": "count"})
    return Simulation(ages, lengths, model.truth, model)


def _measure(model: OperatingModel, year: int, edges: Floats, fish: int, rng: np.random.Generator) -> Integers:
    """A year's measured fish by (month, age, length class)."""
    catch, (mean, sd) = model.catch[year], (part[year] for part in model.lengths)
    if model.growth is not None:
        # Fish past the table's last age are alike, and are recorded as of that age.
        ages = min(max(model.growth.ages), model.lived_ages[-1]) - model.lived_ages[0] + 1
        catch, mean, sd = np.add.reduceat(catch.sum(0), np.arange(ages))[None], mean[:, :ages], sd[:, :ages]
    joint = catch[..., None] * binned_normal(mean, np.hypot(sd, model.sampling.measurement_sd), edges)
    return rng.multinomial(fish, shares(joint.ravel())).reshape(joint.shape).astype(np.int32)


def long_table(counts: Integers, years: Integers, labels: Mapping[str, Floats | Integers]) -> pd.DataFrame:
    """The cells with fish, of counts by year, month and the `labels`."""
    year, month, *others = cells = np.nonzero(counts)
    columns: dict[str, Any] = {"year": years[year]} | ({"month": month + 1} if counts.shape[1] > 1 else {})
    columns |= {name: values[at] for (name, values), at in zip(labels.items(), others, strict=True)}
    return pd.DataFrame(columns | {"count": counts[cells].astype(np.int64)})
