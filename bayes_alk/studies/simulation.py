"""A user's tables drawn from an operating model, from a stock in a few numbers, or from a published scenario."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.data.bins import bin_index, parse_bins
from bayes_alk.data.reading.read import read_samples
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.stats.growth import Growth, binned_normal
from bayes_alk.studies.population import OperatingModel, Sampling, age_by_bin, age_in_clumps

# Where fish grow within the year, lengths are recorded in about this many classes, so that they can be sliced.
FINE_CLASSES = 330
MOST_FISH = 20_000_000

GROWTH = Growth.von_bertalanffy(range(1, 8), asymptotic_length=70, rate=0.25, age_at_zero=-0.4, cv=0.08)
RECRUITS = 1e6
PLUS_AGES = 20
# Fishing is at most this much of the total mortality.
FISHED_SHARE = 0.8

BLUEFIN = Path(__file__).with_name("bluefin.toml")
SCENARIOS = {
    1: "base case",
    2: "mainly small fish aged",
    3: "mainly large fish aged",
    4: "more variable recruitment",
    5: "fish 10% larger at first",
    6: "fish 20% larger at first",
    7: "twice the error in length",
    8: "ten more years with ages",
}
MORE_YEARS, RECENT_YEARS, MORE_AGED = 10, 20, 1000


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
        return self._read(_length_classes(self.model))

    def _read(self, edges: Floats, **columns: None) -> Samples:
        ages = self.model.reported_ages
        return read_samples(self.ages, self.lengths, bins=edges, ages=(ages[0], ages[-1]), columns=columns)


def _length_classes(model: OperatingModel) -> Floats:
    edges = parse_bins(model.sampling.bins)
    parts = 1 if model.curve is None else max(1, round(FINE_CLASSES / (len(edges) - 1)))
    return np.append(np.linspace(edges[:-1], edges[1:], parts, endpoint=False).T, edges[-1]).round(9)


def observe(model: OperatingModel, rng: np.random.Generator) -> Simulation:
    sampling, edges, counts = model.sampling, _length_classes(model), model.sampling.by_year(len(model.years))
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


@dataclass(frozen=True)
class Stock:
    """A stock to `simulate`, and how it is sampled.

    Parameters
    ----------
    years
        The years that are sampled.
    growth
        Length at age. Its last age is a plus group.
    bins
        The length bins.
    mortality, recruitment_sd, selected_at
        Total mortality a year, the SD of log recruitment, and the age at which half the fish are selected.
    composition_sd
        The SD of noise on each year's log catch at age, which no cohort carries on.
    growth_sd
        The SD of each year's and of each cohort's effect on log mean length.
    measured, aged_per_bin, gap_years
        Fish measured a year, the most aged from each length bin, and the years in which none is aged.
    """

    years: Sequence[int] = range(2011, 2023)
    growth: Growth = GROWTH
    bins: str = "12:76:2"
    mortality: float = 0.45
    recruitment_sd: float = 0.6
    selected_at: float = 2.0
    composition_sd: float = 0.15
    growth_sd: float = 0.0
    measured: int = 1000
    aged_per_bin: int = 6
    gap_years: Sequence[int] = (2013, 2016, 2017, 2022)

    def operating_model(self, rng: np.random.Generator) -> OperatingModel:
        """Draw one history: the recruits, the noise in the catch and the effects on growth.

        Parameters
        ----------
        rng
            A NumPy random generator.

        Returns
        -------
        OperatingModel
        """
        listed, ages = np.array(self.years), np.array(self.growth.ages)
        if (np.diff(listed) <= 0).any() or (np.diff(ages) != 1).any():
            raise InputError("A stock's years must rise, and its ages must follow one another.")
        years, lived = np.arange(listed[0], listed[-1] + 1), np.arange(ages[0], ages[-1] + PLUS_AGES)
        as_reported = np.minimum(np.arange(len(lived)), len(ages) - 1)
        strength = np.exp(rng.normal(0, self.recruitment_sd, len(years) + len(lived) - 1))
        noise = rng.lognormal(0, self.composition_sd, (len(years), len(ages)))[:, as_reported]
        fishing = expit(2 * (lived - self.selected_at)) * noise
        fishing *= FISHED_SHARE * self.mortality / fishing.max()
        by_year, by_cohort = (rng.normal(0, self.growth_sd, len(years) + more) for more in (0, len(ages) - 1))
        effect = by_year[:, None] + by_cohort[years[:, None] - ages - (years[0] - ages[-1])]
        sampled = np.isin(years, listed)
        sampling = Sampling(
            self.bins,
            measured=self.measured * sampled,
            aged_per_bin=self.aged_per_bin * (sampled & ~np.isin(years, self.gap_years)),
        )
        return OperatingModel(
            years[0],
            years[-1],
            (ages[0], ages[-1]),
            recruits=RECRUITS * strength[len(lived) - 1 :],
            natural_mortality=self.mortality - fishing,
            fishing_mortality=fishing,
            sampling=sampling,
            growth=self.growth,
            size_factor=np.exp(effect),
            oldest=lived[-1],
            initial=RECRUITS * strength[len(lived) - 1 :: -1] * np.exp(-self.mortality * (lived - lived[0])),
        )


def simulate(stock: Stock | OperatingModel | None = None, *, seed: Any = None) -> Simulation:
    """Simulate the samples of a stock whose true age composition is known.

    Parameters
    ----------
    stock
        By default ``Stock()``: twelve years, of which four have no ages.
    seed
        Makes the random numbers repeatable.

    Returns
    -------
    Simulation
        The tables ``ages`` and ``lengths``, the same fish as ``samples``, and the ``truth``.

    Examples
    --------
    >>> simulate(seed=1).samples.gap_years.tolist()
    [2013, 2016, 2017, 2022]
    """
    rng = np.random.default_rng(seed)
    return observe(stock if isinstance(stock, OperatingModel) else (stock or Stock()).operating_model(rng), rng)


def scenario(number: int = 1, base: OperatingModel | None = None) -> OperatingModel:
    """Give one of the eight scenarios of the simulation study of Ailloud et al. (2019).

    Parameters
    ----------
    number
        From 1 to 8. The first is the base case.
    base
        The stock that the scenario changes. By default western Atlantic bluefin tuna.

    Returns
    -------
    OperatingModel

    Examples
    --------
    >>> scenario(8).years[[0, -1]].tolist()
    [1974, 2025]
    """
    if number not in SCENARIOS:
        raise InputError(f"The scenarios are 1 to {len(SCENARIOS)}, not {number!r}.")
    model = base or OperatingModel.read(BLUEFIN)
    sampling = model.sampling
    if number in (2, 3):
        if sampling.aged is None:
            raise InputError(f"Scenario {number} is for fish aged in clumps. Give `aged` in place of `aged_per_bin`.")
        return replace(model, sampling=replace(sampling, small_share=0.7 if number == 2 else 0.3))
    if number == 4:
        # Eq. 10, but a weak year class cannot fall to nothing.
        return _recruiting(model, np.maximum(1.5 * model.youngest - model.youngest.mean() / 2, model.youngest / 10))
    if number in (5, 6):
        trend = np.linspace(1.1 if number == 5 else 1.2, 1, len(model.years))
        return replace(model, size_factor=model.by_year_and_age("size_factor") * trend[:, None])
    if number == 7:
        if not sampling.measurement_sd:
            raise InputError("Scenario 7 doubles the measurement_sd, and this stock has none.")
        return replace(model, sampling=replace(sampling, measurement_sd=2 * sampling.measurement_sd))
    return _extended(model) if number == 8 else model


def _recruiting(model: OperatingModel, youngest: np.ndarray, **changes: Any) -> OperatingModel:
    return replace(model, recruits=youngest, recruit_age=None, initial=model.abundance[0], **changes)


def _extended(model: OperatingModel) -> OperatingModel:
    """Each further year repeats a recent one. A scenario has one true population, so these take a seed of their own."""
    years = np.arange(len(model.years))
    rows = np.append(years, np.random.default_rng(0).choice(years[-RECENT_YEARS:], MORE_YEARS))
    counts: dict[str, Any] = {name: values[rows] for name, values in model.sampling.by_year(len(years)).items()}
    for name in counts.keys() & {"aged", "aged_per_bin"}:
        counts[name][len(years) :] = MORE_AGED if name == "aged" else counts[name].max()
    return _recruiting(
        model,
        model.youngest[rows],
        last_year=model.last_year + MORE_YEARS,
        sampling=replace(model.sampling, **counts),
        size_factor=model.by_year_and_age("size_factor")[np.minimum(np.arange(len(rows)), years[-1])],
        **{name: model.by_year_and_age(name)[rows] for name in ("natural_mortality", "fishing_mortality")},
    )
