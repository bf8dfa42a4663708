"""The ages and the groups as the cohort model sees them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.bins import age_merger
from bayes_alk.data.cells import list_cells
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples, lengths_lack_groups, mostly_unsorted
from bayes_alk.errors import InputError
from bayes_alk.models.cohort.constants import LEAST_PART
from bayes_alk.models.cohort.keys import Cells
from bayes_alk.models.groups import fish_by_cell, group_counts
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.growth import SmoothGrowth, smooth_growth

FEWEST_YOUNGER = 10
CLASS = ("age_class",)
YEARLY = ("year", "age_class")
# The most groups that one key may tell apart, and the most cells whose hauls may err together.
MOST_IN_KEY, MOST_TOGETHER = 60, 6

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
    # The mean lengths of a curve that was given as a prior.
    published: Floats | None = None

    @property
    def usual_composition(self) -> Floats:
        return np.average(self.first_composition, axis=0, weights=self.year_weights)

    @property
    def plus_survival(self) -> float:
        usual = self.usual_composition
        return float(np.clip(usual[-1] / usual[-2:].sum(), 0.3, 0.9))

    def split(self, counts: Counts, groups: list[Samples], rows: Integers) -> Counts:
        """By class, the `counts` of these `rows` among the `groups`' years in turn."""
        is_by_class = len(self.ages) == counts.aged.shape[1]
        return counts if is_by_class else _with_younger(counts, groups, self.counts.error, rows)


def _with_younger(counts: Counts, groups: list[Samples], error: Floats | None, rows: Any = slice(None)) -> Counts:
    younger = (np.vstack([ratio(one.younger, one.aged[:, 0]) for one in groups])[rows] * counts.aged[:, 0])[:, None]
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
        smooth = smooth_growth(counts.raised().sum(0), counts.pooled.sum(1), samples.edges, inputs.published(ages))
    inputs.warn_of_unseen(inputs.counts.pooled, bins=False)
    # The smooth shape takes its SDs from bin midpoints, which say little when a bin is wider than an SD.
    sigma = np.clip(0.25 * np.median(np.diff(samples.edges)) / smooth.sd, 0.25, 0.7)
    first = inputs.first_composition(counts, smooth.key(samples.edges))
    weights = np.sqrt(counts.by_age.sum(1)) + 1
    return AgeClasses(
        ages, counts, smooth, first, age_merger(ages, samples.ages), weights, sigma, inputs.published(ages)
    )


@dataclass(frozen=True)
class Grouping:
    """The sampled cells, which a `table` lists unless all the fish are one group.

    `sources` are the length samples and `members` the groups' own samples, each with every year. `rows` are the places
    of the `cells`' rows among the sources' years in turn. `counts` are by cell, and there is a `smooth` shape for
    each of the `kinds`.
    """

    table: pd.DataFrame | None
    cells: Cells
    sources: list[Samples]
    members: list[Samples]
    rows: Integers
    counts: Counts
    kinds: list[str]
    smooth: list[SmoothGrowth]
    # By row. Sexes are sorted from one sample, and together count for no more than it does.
    part_of_sample: Floats

    @property
    def dim(self) -> str:
        """The dim of the cells."""
        return "year" if self.table is None else "sampled_cell"

    @property
    def year(self) -> Integers:
        """Each cell's, as a position."""
        return self.cells.year.repeat(self.cells.in_sample)

    def by_row(self, by_year: Callable[[Samples], Any]) -> Any:
        """Each row's own part of what a function gives `by_year` for a source."""
        return np.concatenate([by_year(one) for one in self.sources])[self.rows]

    @property
    def row_counts(self) -> Counts:
        """The `counts` by the rows and columns of the `cells`."""
        counts, cells, bins = self.counts, self.cells, self.counts.measured.shape[1]
        measured = counts.measured.reshape(-1, cells.in_sample, bins).sum(1)
        error = None if counts.error is None else np.asarray(np.kron(np.eye(cells.in_sample), counts.error), float)
        return Counts(counts.aged.reshape(-1, cells.columns, bins), measured, cells.flatten(counts.age_only), error)

    @property
    def outliers(self) -> Floats:
        """By (kind, column, length). An outlier may have any length, and is likeliest of the nearest ages."""
        midpoints = self.sources[0].midpoints
        distance = np.array([((midpoints - one.mean[:, None]) / one.sd.mean()) ** 2 for one in self.smooth])
        density = (1 + (distance - distance.min(1, keepdims=True)) / 4) ** -2 / len(midpoints)
        return np.asarray(density.reshape(-1, self.cells.columns, len(midpoints)))


def grouping(inputs: Inputs, classes: AgeClasses) -> Grouping:
    """The groups of the samples, or all the fish as one."""
    samples, (years, ages) = inputs.samples, classes.counts.age_only.shape
    if not (samples.groups and inputs.options.entry.by_group):
        whole = classes.counts, [""], [classes.smooth], np.ones(years)
        return Grouping(None, Cells.every_year(years, ages), [samples], [samples], np.arange(years), *whole)
    return (_in_one_key if lengths_lack_groups(samples) else _apart)(inputs, classes)


def _apart(inputs: Inputs, classes: AgeClasses) -> Grouping:
    """Each cell has a length sample of its own."""
    samples, factors, members = inputs.samples, inputs.samples.factors, list(inputs.samples.groups.values())
    sex = [] if factors.sex is None else [factors.sex]
    unsexed = [samples.groups[name] for name, levels in factors.levels.items() if factors.is_unsexed(levels)]
    if mostly_unsorted(samples, unsexed) and not samples.has_group_catch:
        inputs.warn(
            "Most measured fish are unsexed, though aged fish of their length are sexed. With these groups the aged "
            "fish cannot serve as their key, and count as a separate sample. Leave the sex out of the groups, or "
            "group by it alone."
        )
    kind, kinds = pd.factorize(samples.cells["levels"].map(lambda levels: "/".join(factors.key(levels, sex))))
    # The kernel takes each kind's rows together.
    table, kind = samples.cells.iloc[np.argsort(kind, kind="stable")].reset_index(drop=True), np.sort(kind)
    group, year = pd.Index(list(samples.groups)).get_indexer(table["group"]), samples.years.searchsorted(table["year"])
    rows = group * len(samples.years) + year
    counts = classes.split(group_counts(inputs, rows)[0], members, rows)
    smooth = [classes.smooth]
    if sex:
        smooth = [_smooth(counts.select(kind == at), classes, samples.edges) for at in range(len(kinds))]
    together = pd.factorize(
        pd.Series(zip(year, (factors.key(own, factors.apart_from_sex) for own in table["levels"]), strict=True))
    )[0]
    fish = fish_by_cell(samples)[group, year] + 1e-12
    part = np.maximum(fish / np.bincount(together, fish)[together], LEAST_PART)
    cells = Cells(len(classes.ages), 1, year, kind, _by_hauls(samples, table, together))
    return Grouping(table, cells, members, members, rows, counts, list(kinds), smooth, part)


def _by_hauls(samples: Samples, table: pd.DataFrame, together: Integers) -> Integers:
    """Number the sets of cells whose fish are from the same hauls, as landings and discards may be.

    Cells that are `together` differ only in sex. More than a few cells with hauls of one name, such as lakes that each
    have a net 1, are taken not to share them.
    """
    if not samples.hauls:
        return together
    hauls = [
        np.flatnonzero(own.named & (own.year == year) & own.measured.any(1))
        for name, year in table[["group", "year"]].to_numpy()
        if (own := samples.groups[name].hauls) is not None
    ]
    first = together.max() + 1
    links = np.repeat(together, list(map(len, hauls))), first + np.concatenate(hauls)
    size = first + len(samples.hauls.year)
    linked = connected_components(coo_array((np.ones(len(links[0])), links), (size, size)), directed=False)[1][together]
    return np.asarray(pd.factorize(np.where(np.bincount(linked)[linked] > MOST_TOGETHER, size + together, linked))[0])


def _in_one_key(inputs: Inputs, classes: AgeClasses) -> Grouping:
    """A year has one length sample, and its key gives both the group and the age."""
    samples, years = inputs.samples, len(inputs.samples.years)
    groups = {name: one for name, one in samples.groups.items() if one.aged.any() or one.age_only.any()}
    if len(groups) > MOST_IN_KEY:
        raise InputError(
            f"Most lengths are of no known group, and one key cannot share them among {len(groups):,} groups. Give "
            "the lengths their groups."
        )
    inputs.note(
        "Many measured fish are of no known group. All the lengths are therefore pooled, and are shared among the "
        "groups as the aged fish of that length are."
    )
    members, levels = list(groups.values()), [samples.factors.levels[name] for name in groups]
    year, group = np.divmod(np.arange(years * len(groups)), len(groups))
    rows = group * years + year
    counts = classes.split(_shared_out(inputs, members).select(rows), members, rows)
    smooth = [_smooth(counts.select(group == at), classes, samples.edges) for at in range(len(groups))]
    table = list_cells([levels[at] for at in group], samples.years[year])
    cells, kinds = (
        Cells.every_year(years, len(classes.ages), 1, len(groups)),
        ["/".join(samples.factors.key(own)) for own in levels],
    )
    return Grouping(table, cells, [samples], members, np.arange(years), counts, kinds, smooth, np.ones(years))


def _smooth(counts: Counts, classes: AgeClasses, edges: Floats) -> SmoothGrowth:
    usual = BORROWED * shares(classes.counts.raised().sum(0))
    if classes.published is not None:
        usual = np.where(usual.any(1, keepdims=True), usual, BORROWED * classes.smooth.key(edges))
    return smooth_growth(counts.raised().sum(0) + usual, counts.pooled.sum(1) + BORROWED, edges, classes.published)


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
