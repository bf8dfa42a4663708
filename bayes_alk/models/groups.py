"""The fish of each group and month as they count, and what the groups' shares of the catch rest on."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers, ratio, shares, sum_by
from bayes_alk.data.cells import allot
from bayes_alk.data.counts import Counts
from bayes_alk.data.io.values import UNKNOWN
from bayes_alk.data.length_weight import USUAL_EXPONENT, LengthWeight
from bayes_alk.data.parts import GroupCatch, Landings, Months
from bayes_alk.data.samples import KINDS, Samples
from bayes_alk.messages import fish, listed
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.sample_size import FEWEST_HAULS, haul_numbers

# Lighter priors would push the ages of a thinly aged group to zero.
LEAST_FISH_WEIGHT = 0.2
# With fewer aged fish than this, a group's length-at-age is mostly borrowed.
THIN = 20
MOST_NAMED = 3
# Where a landing has no lengths, its split by the other factors is borrowed, and known as if from so many fish.
UNSAMPLED_FISH = 10.0


def group_counts(inputs: Inputs, rows: Integers | None = None) -> tuple[Counts, Floats]:
    """A row for each group and year, or only these `rows`; and what a fish or a pseudo-count counts for in each."""
    groups, years = inputs.samples.groups, len(inputs.samples.years)
    group, year = np.divmod(np.arange(len(groups) * years) if rows is None else rows, years)
    aged, measured, age_only = (np.zeros((len(year), *getattr(inputs.counts, kind).shape[1:])) for kind in KINDS)
    real, hauls, warnings = np.zeros(len(year)), np.zeros(len(year)), []
    for at, (name, samples) in enumerate(groups.items()):
        own, mine = Inputs(samples, inputs.options), group == at
        counts = own.counts.select(year[mine])
        aged[mine], measured[mine], age_only[mine] = counts.aged, counts.measured, counts.age_only
        real[mine] = samples.length_sample.sum(1)[year[mine]]
        hauls[mine] = haul_numbers(samples.with_length_samples)[year[mine]]
        warnings += [f"Group {name}: {warning}" for warning in own.warnings]
    if inputs.options.length_sample_size == "auto":
        measured *= _as_the_others_hauls(measured.sum(1), hauls, group)[:, None]
    if inputs.options.length_sample_size != "counts":
        least, whole = _share_of_hauls(inputs), inputs.counts
        aged *= np.clip(ratio(whole.aged.sum((1, 2)), np.bincount(year, aged.sum((1, 2)), years)), least, 1)[
            year, None, None
        ]
        measured *= np.clip(ratio(whole.measured.sum(1), np.bincount(year, measured.sum(1), years)), least, 1)[
            year, None
        ]
    sums = (np.bincount(group, part.reshape(len(year), -1).sum(1), len(groups)) for part in (measured, aged))
    sizes = [f"{name} {fish(m)} and {fish(a)}" for name, m, a in zip(groups, *sums, strict=True)]
    inputs.note(
        f"The groups' effective sample sizes over all years, for lengths and for ages: {listed(sizes, 20)}.",
        shown=False,
    )
    warn_of_groups(inputs, warnings)
    if thin := [name for name, one in groups.items() if one.aged.sum() < THIN]:
        inputs.note(
            f"With under {THIN} aged fish, these groups borrow their length at age from the others: {listed(thin, 12)}."
        )
    fish_weight = np.where(real > 0, np.clip(ratio(measured.sum(1), real), LEAST_FISH_WEIGHT, 1), 1)
    return Counts(aged, measured, age_only, inputs.counts.error), fish_weight


def _as_the_others_hauls(sizes: Floats, hauls: Floats, group: Integers) -> Floats:
    """By row, the part of its effective size that is kept. In a group that never has enough hauls to resample, a haul
    counts for no more than it usually does in the other groups."""
    many = hauls >= FEWEST_HAULS
    if not many.any():
        return np.ones(len(sizes))
    most = np.maximum(np.median(sizes[many] / hauls[many]) * hauls, 1)
    return np.where((hauls > 0) & ~np.isin(group, group[many]), np.minimum(ratio(most, sizes), 1), 1)


def warn_of_groups(inputs: Inputs, warnings: list[str]) -> None:
    """Give the first few of the single groups' `warnings`, and keep the rest with the fit's notes."""
    for warning in warnings[:MOST_NAMED]:
        inputs.warn(warning)
    if rest := warnings[MOST_NAMED:]:
        inputs.warn(f"There are {len(rest):,} more warnings about single groups, which are in the fit's notes.")
        inputs.note(" ".join(rest), shown=False)


def _share_of_hauls(inputs: Inputs) -> Floats:
    """By year, the hauls over the sum of each group's hauls.

    Groups from the same hauls, such as sexes, vary together, so between them they count for no more than the whole.
    """
    samples = inputs.samples
    if not samples.hauls:
        return np.ones(len(samples.years))
    whole, *parts = (
        np.array([len(one.with_length_samples.hauls_in(year)) for year in samples.years], dtype=float)
        for one in (samples, *samples.groups.values())
    )
    return np.where(whole > 0, ratio(whole, np.sum(parts, 0)), 1)


def unmeasured_shares(samples: Samples) -> Floats:
    """By (group, year): in a year with no lengths or catch to go by, the groups' shares of the aged fish."""
    aged = np.array([group.aged.sum((1, 2)) for group in samples.groups.values()])
    return shares(aged + ~aged.any(0), 0) * ~GroupCatch.read(samples.counts).share.any(0)


def fish_by_cell(samples: Samples) -> Floats:
    """By (group, year), the shares of the year's fish that the samples and any catch suggest."""
    return GroupCatch.read(samples.counts).share + unmeasured_shares(samples)


def landings_or_years(samples: Samples) -> Landings:
    """The landings in the samples' years. Without any, each year is one landing of one fish."""
    if samples.landings is not None:
        return samples.landings.in_years(samples.years)
    blank = np.full((len(samples.years), len(samples.factors.names)), "", object)
    unknown = np.full(len(blank), np.nan)
    return Landings(samples.years, blank, np.ones(len(blank)), unknown, unknown)


def landed_cells(samples: Samples, sampled: pd.DataFrame | None = None) -> pd.DataFrame:
    """The `sampled` cells and then those that have only a catch, as `allot` gives them."""
    sampled = samples.cells if sampled is None else sampled
    group = pd.Index(list(samples.groups)).get_indexer(sampled["group"])
    fish = fish_by_cell(samples)[group, samples.years.searchsorted(sampled["year"])]
    return allot(samples.factors, sampled, fish, landings_or_years(samples))


@dataclass(frozen=True)
class CellShares:
    """How the cells share their year's fish. Each is of a `landing`, or of none at -1, whose `amount` is in numbers, or
    in weight if there is a `weight_at_length` (cell, length). A landing's cells share it as their effective `fish` do.
    """

    year: Integers
    landing: Integers
    fish: Floats
    amount: Floats
    weight_at_length: Floats | None = None

    @classmethod
    def of(cls, inputs: Inputs, cells: pd.DataFrame, sizes: Floats) -> tuple[Self, pd.DataFrame]:
        """From the sampled `cells` and their lengths' effective `sizes`. Also gives their `landed_cells`."""
        samples, sampled = inputs.samples, np.arange(len(cells))
        table, landings = landed_cells(samples, cells), landings_or_years(samples)
        year, landing = samples.years.searchsorted(table["year"]), table["landing"].to_numpy()
        fish = np.bincount(landing[sampled] + 1, sizes, len(landings.year) + 1)[landing + 1]
        fish = np.minimum(fish, inputs.counts.measured.sum(1)[year])
        share = table["share"].to_numpy()
        fish = (share * np.where(fish > 0, fish, UNSAMPLED_FISH) + 0.5) * (share > 1e-9)
        if not np.isnan(landings.number).all():
            return cls(year, landing, fish, landings.number), table
        relation, weights = samples.length_weight or LengthWeight(1, USUAL_EXPONENT), []
        for name, when in table[["group", "year"]].to_numpy():
            weights.append(relation.by_year(samples.groups.get(name, samples).bin_lengths, [when], name)[0])
        return cls(year, landing, fish, landings.weight, np.array(weights)), table

    def __call__(self, lengths: Floats, fish: Floats) -> Floats:
        """By (draw, cell), given the `lengths` by (draw, cell, length), and gamma draws of the shapes `fish`."""
        size = fish if self.weight_at_length is None else fish * (lengths * self.weight_at_length).sum(-1)
        number = np.append(self.amount, 0)[self.landing] * ratio(
            fish, sum_by(size, self.landing + 1, 1)[:, self.landing + 1]
        )
        return ratio(number, sum_by(number, self.year, 1)[:, self.year])


def season_times(inputs: Inputs) -> Floats:
    """For months 1 to 12, the years since the mean time of sampling. Month 0, which is not known, is at that time."""
    months = np.arange(13)
    time, sampled = (months - inputs.options.first_month) % 12 / 12, Months.read(inputs.samples.counts).month
    fish = ((inputs.samples.month_shares * inputs.counts.measured.sum(1)[:, None]).sum(0) + 1e-9)[sampled != UNKNOWN]
    return np.asarray((time - np.average(time[sampled[sampled != UNKNOWN]], weights=fish)) * (months != UNKNOWN))


def weight_exponent(samples: Samples) -> float:
    return samples.length_weight.b if samples.length_weight else USUAL_EXPONENT


def split_by_month(
    counts: Counts, sources: Sequence[Samples], groups: Sequence[Samples], rows: Integers | slice = slice(None)
) -> tuple[Integers, Integers, Counts]:
    """The row, the month and the counts of each stratum. A cell's effective fish are shared as its real ones are.

    The `rows` are among the years of each length sample in `sources`, and the columns are the classes of its `groups`.
    """
    in_sample, ages = len(groups) // len(sources), len(sources[0].ages)
    classes = counts.aged.shape[1] // in_sample
    # A class of younger fish that the model sets apart came from the first age.
    age_of = np.maximum(np.arange(classes) - (classes - ages), 0)
    by_month = [one.months.aged[:, :, age_of] for one in groups if one.months]
    aged = np.concatenate([np.concatenate(by_month[at : at + in_sample], 2) for at in range(0, len(groups), in_sample)])
    measured = np.concatenate([samples.length_sample_by_month for samples in sources])
    aged, measured = aged[rows], measured[rows]
    aged = aged * ratio(counts.aged, aged.sum(1))[:, None]
    measured = measured * ratio(counts.measured, measured.sum(1))[:, None]
    used = measured.any(2) | aged.any((2, 3))
    used[~used.any(1), 0] = True
    row, month = np.nonzero(used)
    is_first = np.diff(row, prepend=-1) > 0
    return row, month, Counts(aged[used], measured[used], counts.age_only[row] * is_first[:, None], counts.error)
