"""The parts of `Samples`: typed views of its `counts`, each of which can subset itself."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from bayes_alk.arrays import Flags, Floats, Integers, Stored, ratio, shares, stored
from bayes_alk.data.io.values import in_space

WEIGHT_FIELDS = ("factor", "number", "size", "stratum_total")


class Part(Stored, ABC):
    """Every variable of `Samples.counts` belongs to one of these, so a subset of the samples reaches them all."""

    @abstractmethod
    def subset(self, aged: Floats, age_only: Floats) -> Self:
        """With these shares kept of the `aged` fish (year, age, length), and of the `age_only` fish (year)."""

    def rows_until(self, years: Integers) -> dict[str, Flags]:
        """For each dim of its own, the rows that are of these `years`, which are the first of the samples'."""
        return {}


@dataclass(frozen=True)
class AllFish(Part):
    """The fish of all hauls, months and groups together. `Samples` describes the variables."""

    aged: Floats = stored("aged", "year", "age", "length")
    measured: Floats = stored("measured", "year", "length")
    age_only: Floats = stored("age_only", "year", "age")
    younger: Floats | None = stored("younger", "year", "length", default=None)
    end_length: Floats | None = stored("end_length", "end", default=None)
    kish_size: Floats | None = stored("measured_worth", "year", default=None)
    oldest: Floats | None = stored("oldest_age", default=None)
    only_month: Integers | None = stored("only_month", default=None)

    def subset(self, aged: Floats, age_only: Floats) -> Self:
        """See `Part.subset`."""
        younger = None if self.younger is None else self.younger * aged[:, 0]
        return replace(self, aged=self.aged * aged, age_only=self.age_only * age_only[:, None], younger=younger)


@dataclass(frozen=True)
class Months(Part):
    """The fish by `month`, where month 0 is unknown."""

    month: Integers = stored("month", "month")
    aged: Floats = stored("aged_by_month", "year", "month", "age", "length")
    measured: Floats = stored("measured_by_month", "year", "month", "length")

    def subset(self, aged: Floats, age_only: Floats) -> Self:
        """See `Part.subset`."""
        return replace(self, aged=self.aged * aged[:, None])


@dataclass(frozen=True)
class Traits(Part):
    """Records of the fish whose maturity or sex is known: the `trait`, its `label` in the file, and a `count`.

    The `year`, `age` and `bin` are positions, and the age is -1 for fish that were not aged.
    """

    trait: np.ndarray = stored("trait_name", "trait_record")
    label: np.ndarray = stored("trait_label", "trait_record")
    year: Integers = stored("trait_year", "trait_record")
    age: Integers = stored("trait_age", "trait_record")
    bin: Integers = stored("trait_bin", "trait_record")
    count: Floats = stored("trait_count", "trait_record")

    def subset(self, aged: Floats, age_only: Floats) -> Self:
        """See `Part.subset`."""
        return replace(self, count=self.count * np.where(self.age < 0, 1, aged[self.year, self.age, self.bin]))

    def rows_until(self, years: Integers) -> dict[str, Flags]:
        """See `Part.rows_until`."""
        return {"trait_record": self.year < len(years)}


@dataclass(frozen=True)
class GroupCatch(Part):
    """By (group, year): each one's `share` of the fish, and any `number` or `weight` caught, where it has lengths.

    The groups have `levels` (group, factor) of the `factors`, except before format 3. Only there is the catch of a
    group with no lengths kept as `unsampled`.
    """

    share: Floats = stored("group_share", "group", "year")
    number: Floats | None = stored("group_number", "group", "year", default=None)
    weight: Floats | None = stored("group_weight", "group", "year", default=None)
    unsampled: Floats | None = stored("group_unsampled", "group", "year", default=None)
    factors: np.ndarray | None = stored("factor", "factor", default=None)
    levels: np.ndarray | None = stored("group_level", "group", "factor", default=None)

    @property
    def landed(self) -> Floats | None:
        """The catch in whichever measure it was given, if it was."""
        return self.weight if self.number is None else self.number

    def subset(self, aged: Floats, age_only: Floats) -> Self:
        """The catch is the same however few of its fish were aged."""
        return self


@dataclass(frozen=True)
class Landings(Part):
    """The catch, with a row for each `year` and combination of some of the factors.

    `levels` (row, factor) are blank for the other factors. A row has a `number`, a `weight` or both, and NaN for what
    it lacks, as for its `cv`. The `unit` of weight is blank if it is not known, and `source` names the table.
    A table for several years that has no year gives only shares, and then `are_totals` is false.
    """

    year: Integers = stored("landed_year", "landing")
    levels: np.ndarray = stored("landed_level", "landing", "factor")
    number: Floats = stored("landed_number", "landing")
    weight: Floats = stored("landed_weight", "landing")
    cv: Floats = stored("landed_cv", "landing")
    unit: Any = stored("landed_unit", default="")
    source: Any = stored("landed_source", default="")
    are_totals: Any = stored("landed_totals", default=False)

    @property
    def factors(self) -> list[int]:
        """The positions of the factors by which the catch is given."""
        return np.flatnonzero((self.levels != "").any(0)).tolist()

    @property
    def amount(self) -> Floats:
        """Each row's number, or else its weight."""
        return np.where(np.isnan(self.number), self.weight, self.number)

    def rows_until(self, years: Integers) -> dict[str, Flags]:
        """See `Part.rows_until`."""
        return {"landing": self.year <= years[-1]}

    def in_years(self, years: Integers) -> Self:
        """The rows of these `years`."""
        kept = np.isin(self.year, years)
        return replace(
            self, **{name: getattr(self, name)[kept] for name in ("year", "levels", "number", "weight", "cv")}
        )

    def subset(self, aged: Floats, age_only: Floats) -> Self:
        """The catch is the same however few of its fish were aged."""
        return self


def sums_in_strata(picks: Floats, values: Floats, stratum: Integers) -> Floats:
    """By (..., stratum, column), the sums of `values` (haul, column) when each haul counts as `picks` (..., haul) says.

    >>> sums_in_strata(np.array([1.0, 2, 3]), np.array([[1.0], [10], [100]]), np.array([1, 0, 1])).tolist()
    [[20.0], [301.0]]
    """
    order, ends = stratum.argsort(kind="stable"), np.bincount(stratum).cumsum()
    picks, values = picks if (np.diff(order) == 1).all() else picks[..., order], values[order]
    return np.stack([picks[..., start:end] @ values[start:end] for start, end in pairwise([0, *ends])], -2)


@dataclass(frozen=True)
class HaulWeights(Stored):
    """A stratum's fish are its `stratum_total` times the ratio of its hauls' fish to their `size`.

    Attributes
    ----------
    stratum
        Each haul's: by name, or among some that were selected, numbered from 0.
    factor
        Fish caught for each one measured, a unit of effort. It is 0 for a haul with no lengths.
    number
        Fish caught a unit of effort, measured or not.
    size, stratum_total
        One for a haul and the stratum's area, say; or the haul's catch and the stratum's.
    """

    stratum: np.ndarray = stored("haul_stratum", "haul")
    factor: Floats = stored("haul_factor", "haul")
    number: Floats = stored("haul_number", "haul")
    size: Floats = stored("haul_size", "haul")
    stratum_total: Floats = stored("haul_stratum_total", "haul")

    def weights_of(self, which: Flags) -> "HaulWeights":
        """Those of one year's hauls, with the strata numbered."""
        stratum = np.unique(self.stratum[which].astype(str), return_inverse=True)[1]
        return HaulWeights(stratum, *(getattr(self, name)[which] for name in WEIGHT_FIELDS))

    def raising(self, picks: Floats | float = 1.0, usable: Flags | bool = True) -> Floats:
        """The weight of one measured fish of each haul, when the hauls count as often as `picks` (..., haul) says.

        Hauls with no lengths, and those not `usable`, hand their catch to the others of their stratum.
        """
        sampled, picks = (self.factor > 0) & usable, picks * np.ones(len(self.factor)) if np.ndim(picks) == 0 else picks
        parts = np.column_stack([self.number, self.size, self.number * sampled])
        number, size, of_sampled = np.moveaxis(sums_in_strata(np.asarray(picks), parts, self.stratum), -1, 0)
        found = ratio(ratio(number, size), of_sampled)[..., self.stratum]
        found *= picks
        found *= self.factor * sampled * self.stratum_total
        return found

    def sampled(self, fish: Floats) -> "HaulWeights":
        """Hauls that were read as having no lengths, now that they have `fish`."""
        factor = ratio(self.number, fish)
        factor = np.where(factor > 0, factor, np.median(factor[factor > 0]) if factor.any() else 1) * (fish > 0)
        number = np.where(fish > 0, factor * fish, self.number)
        # A stratum none of whose hauls was counted has no size. Its hauls count by their fish, up to any total it has.
        uncounted = np.bincount(self.stratum, self.size)[self.stratum] == 0
        own_total = np.bincount(self.stratum, number)[self.stratum]
        total = np.where(uncounted & ~self.stratum_total.any(), own_total, self.stratum_total)
        return HaulWeights(self.stratum, factor, number, np.where(uncounted, number, self.size), total)


@dataclass(frozen=True)
class Hauls(HaulWeights, Part):
    """The fish by haul. Those of no known haul share one a year with a blank `name`.

    The aged fish are records: a haul, an age, a bin's lower edge and a count. `place_in_bin` is how far up their bins
    they lie on average.
    """

    years: Integers = stored("year", "year")
    ages: Integers = stored("age", "age")
    bins: Floats = stored("length", "length")
    year: Integers = stored("haul_year", "haul")
    name: np.ndarray = stored("haul_name", "haul")
    measured: Floats = stored("measured_by_haul", "haul", "length")
    aged_haul: Integers = stored("aged_haul", "aged_record")
    aged_age: Integers = stored("aged_age", "aged_record")
    aged_length: Floats = stored("aged_length", "aged_record")
    aged_count: Floats = stored("aged_count", "aged_record")
    age_only: Floats | None = stored("age_only_by_haul", "haul", "age", default=None)
    lat: Floats | None = stored("haul_lat", "haul", default=None)
    lon: Floats | None = stored("haul_lon", "haul", default=None)
    place_in_bin: Floats | None = stored("place_in_bin", default=None)

    @cached_property
    def year_index(self) -> Integers:
        """Each haul's year, as a position in the samples' years."""
        return self.years.searchsorted(self.year)

    @cached_property
    def named(self) -> Flags:
        """The real hauls."""
        return self.name != ""

    @cached_property
    def aged_cells(self) -> tuple[Integers, Integers, Integers]:
        """Each record's position among the years, the ages and the bins."""
        return self.year_index[self.aged_haul], self.aged_age - self.ages[0], self.bins.searchsorted(self.aged_length)

    @cached_property
    def points(self) -> Floats:
        """By (haul, axis), each one's place on the globe, or NaN."""
        if self.lat is None or self.lon is None:
            return np.full((len(self.year), 3), np.nan)
        return in_space(self.lat, self.lon)

    def subset(self, aged: Floats, age_only: Floats) -> Self:
        """See `Part.subset`."""
        count = aged[self.aged_cells] * self.aged_count
        kept = count > 0
        return replace(
            self,
            aged_haul=self.aged_haul[kept],
            aged_age=self.aged_age[kept],
            aged_length=self.aged_length[kept],
            aged_count=count[kept],
            age_only=None if self.age_only is None else self.age_only * age_only[self.year_index, None],
        )

    def rows_until(self, years: Integers) -> dict[str, Flags]:
        """See `Part.rows_until`."""
        return {"haul": self.year <= years[-1], "aged_record": self.year[self.aged_haul] <= years[-1]}

    def aged_as_measured(self, years: Integers) -> tuple[Self, Floats]:
        """With the aged fish of some `years` as their length sample, and that sample's raised shares by year."""
        aged, lengths = np.zeros(self.measured.shape), []
        np.add.at(aged, (self.aged_haul, self.aged_cells[2]), self.aged_count)
        changed = {name: getattr(self, name).copy() for name in ("measured", *WEIGHT_FIELDS)}
        for year in years:
            mine = self.year == year
            weights = self.weights_of(mine).sampled(aged[mine].sum(1))
            for name in WEIGHT_FIELDS:
                changed[name][mine] = getattr(weights, name)
            changed["measured"][mine] = aged[mine]
            lengths.append(shares(weights.raising() @ aged[mine]))
        return replace(self, **changed), np.array(lengths)
