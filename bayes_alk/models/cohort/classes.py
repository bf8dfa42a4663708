"""The ages and the groups as the cohort model sees them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.bins import age_merger
from bayes_alk.data.counts import Counts
from bayes_alk.data.io.labels import UNSEXED, folded
from bayes_alk.data.samples import Samples, lengths_lack_groups
from bayes_alk.effects import Effect, contrasts
from bayes_alk.models.cohort.keys import Cells
from bayes_alk.models.groups import group_counts
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.growth import SmoothGrowth, smooth_growth

FEWEST_YOUNGER = 10
CLASS = ("age_class",)
CELLS = ("group", "year", "age_class")

# A group's smooth shape leans on that of all the fish by this many of each age.
BORROWED = 5.0


@dataclass(frozen=True)
class AgeClasses:
    """The ages, with the fish that were gathered into the first age set apart again.

    Those fish are another cohort with another length. Left in, they make the first age's lengths bimodal, and a normal
    distribution then misreads which cohort a mode belongs to. `merge` (class, age) adds the classes up to the ages that
    are reported.
    """

    ages: Integers
    counts: Counts
    smooth: SmoothGrowth
    first_composition: Floats
    merge: Floats
    # What each year counts for in a mean over the years.
    year_weights: Floats
    # The sigma of the log-normal prior on each class's SD of length.
    sd_prior_sigma: Floats

    @property
    def usual_composition(self) -> Floats:
        return np.average(self.first_composition, axis=0, weights=self.year_weights)

    @property
    def plus_survival(self) -> float:
        usual = self.usual_composition
        return float(np.clip(usual[-1] / usual[-2:].sum(), 0.3, 0.9))

    def split(self, counts: Counts, groups: list[Samples]) -> Counts:
        """The `counts` of these `groups`, each one's years in turn, by class."""
        return counts if len(self.ages) == counts.aged.shape[1] else _with_younger(counts, groups, self.counts.error)


def _with_younger(counts: Counts, groups: list[Samples], error: Floats | None) -> Counts:
    younger = (np.vstack([ratio(one.younger, one.aged[:, 0]) for one in groups]) * counts.aged[:, 0])[:, None]
    aged = np.concatenate([younger, np.maximum(counts.aged[:, :1] - younger, 0), counts.aged[:, 1:]], axis=1)
    # Age-only fish of the first age are shared as the aged ones are.
    age_only = np.hstack([counts.age_only[:, :1] * shares(aged[:, :2].sum((0, 2))), counts.age_only[:, 1:]])
    return Counts(aged, counts.measured, age_only, error)


def age_classes(inputs: Inputs) -> AgeClasses:
    samples, counts, smooth = inputs.samples, inputs.counts, inputs.smooth
    ages, error = samples.ages, inputs.options.ageing_error
    if samples.younger.sum() >= FEWEST_YOUNGER and not (error and error.ages and error.ages[0] >= ages[0]):
        ages = np.append(ages[0] - 1, ages)
        counts = _with_younger(counts, [samples], error and error.matrix(ages))
        smooth = smooth_growth(counts.raised().sum(0), counts.pooled.sum(1), samples.edges)
    inputs.warn_of_unseen(inputs.counts.pooled, bins=False)
    # The smooth shape takes its SDs from bin midpoints, which say little when a bin is wider than an SD.
    sigma = np.clip(0.25 * np.median(np.diff(samples.edges)) / smooth.sd, 0.25, 0.7)
    first = inputs.first_composition(counts, smooth.key(samples.edges))
    weights = np.sqrt(counts.by_age.sum(1)) + 1
    return AgeClasses(ages, counts, smooth, first, age_merger(ages, samples.ages), weights, sigma)


@dataclass(frozen=True)
class Grouping:
    """The groups, which have `names` unless all the fish are one.

    `sources` are the length samples, and `members` the groups' own samples. `counts` and `first_composition` have a row
    for each group and year.
    """

    names: tuple[str, ...]
    cells: Cells
    sources: list[Samples]
    members: list[Samples]
    counts: Counts
    smooth: list[SmoothGrowth]
    first_composition: Floats

    @property
    def sample_dim(self) -> str:
        """The dim of the length samples, which is that of the groups if each has its own."""
        return "group" if self.cells.samples > 1 else "sample"

    @property
    def coords(self) -> dict[str, Any]:
        """Labels for the effects, which have both dims even where the results have neither."""
        return {"group": self.names or [0], "sample": [0]}

    def reported(self, dims: tuple[str, ...]) -> tuple[str, ...]:
        """The `dims` in the results, which leave out a first axis that has no names."""
        return dims if self.names and dims[0] == "group" else dims[1:]

    @property
    def sexed(self) -> xr.DataArray:
        """Zero for fish of no known group, such as unsexed juveniles, and otherwise one.

        With a length sample of their own those differ only in their lengths. With their own ages too, there are several
        modes.
        """
        return xr.DataArray(
            [1.0 * (self.cells.pooled or folded(one) not in UNSEXED) for one in self.names], dims="group"
        )

    @cached_property
    def contrasts(self) -> xr.DataArray:
        """What a term varies by, if it is to be taken `apart`."""
        return contrasts("group", len(self.names))

    def apart(self, of_sexed: Effect, of_unsexed: Effect | None = None) -> Effect:
        """The groups' departures from their mean."""
        effect = of_sexed.centred(self.weights * self.sexed + 1e-9) * self.sexed
        return effect if of_unsexed is None else effect + of_unsexed * (1 - self.sexed)

    @property
    def weights(self) -> xr.DataArray:
        """What each group counts for in a mean over the groups."""
        return xr.DataArray(1 + np.sqrt(self.counts.by_age.reshape(len(self.smooth), -1).sum(1)), dims="group")

    @property
    def row_counts(self) -> Counts:
        """The `counts` by the rows and columns of the `cells`."""
        counts, cells, bins = self.counts, self.cells, self.counts.measured.shape[1]
        aged = np.ascontiguousarray(np.moveaxis(cells.flatten(np.moveaxis(counts.aged, 2, 0), bins), 0, 2))
        measured = counts.measured.reshape(cells.samples, cells.in_sample, -1).sum(1).reshape(-1, bins)
        error = None if counts.error is None else np.asarray(np.kron(np.eye(cells.in_sample), counts.error), float)
        return Counts(aged, measured, cells.flatten(counts.age_only), error)

    @property
    def outliers(self) -> Floats:
        """By (length sample, column, length). An outlier may have any length, and is likeliest of the nearest ages."""
        midpoints = self.sources[0].midpoints
        distance = np.array([((midpoints - one.mean[:, None]) / one.sd.mean()) ** 2 for one in self.smooth])
        density = (1 + (distance - distance.min(1, keepdims=True)) / 4) ** -2 / len(midpoints)
        return np.asarray(density.reshape(self.cells.samples, self.cells.columns, -1))


def grouping(inputs: Inputs, classes: AgeClasses) -> Grouping:
    """The groups of the samples, or all the fish as one."""
    samples, (years, ages) = inputs.samples, classes.counts.age_only.shape
    if not (samples.groups and inputs.options.entry.by_group):
        whole = classes.counts, [classes.smooth], classes.first_composition
        return Grouping((), Cells(1, years, ages), [samples], [samples], *whole)
    pooled = lengths_lack_groups(samples)
    groups = {name: one for name, one in samples.groups.items() if not pooled or one.aged.any() or one.age_only.any()}
    if pooled:
        inputs.note(
            "Many lengths are of no known group, so all are pooled, and the aged fish give the groups at length."
        )
    members = list(groups.values())
    counts = classes.split(_shared_out(inputs, members) if pooled else group_counts(inputs)[0], members)
    parts = [counts.select(rows) for rows in np.split(np.arange(len(counts.aged)), len(groups))]
    usual = BORROWED * shares(classes.counts.raised().sum(0))
    smooth = [smooth_growth(one.raised().sum(0) + usual, one.pooled.sum(1) + BORROWED, samples.edges) for one in parts]
    first = [inputs.first_composition(one, own.key(samples.edges)) for one, own in zip(parts, smooth, strict=True)]
    cells = Cells(len(groups), years, ages, pooled)
    return Grouping(tuple(groups), cells, [samples] if pooled else members, members, counts, smooth, np.vstack(first))


def _shared_out(inputs: Inputs, groups: list[Samples]) -> Counts:
    """All the fish as they count, shared among the groups as the aged fish are. For lengths, that is only a guide."""
    whole, samples = inputs.counts, inputs.samples
    at_length = shares(np.array([one.aged.sum((0, 1)) for one in groups]) + 0.1, 0)
    return replace(
        whole,
        aged=np.vstack([whole.aged * ratio(one.aged, samples.aged) for one in groups]),
        measured=np.vstack([whole.measured * share for share in at_length]),
        age_only=np.vstack([whole.age_only * ratio(one.age_only, samples.age_only) for one in groups]),
    )
