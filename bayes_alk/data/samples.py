"""Binned counts of fish, with the record of how they were read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.bins import Ages, Bins, parse_ages, parse_bins
from bayes_alk.data.cells import Factors, list_cells
from bayes_alk.data.io.labels import UNKNOWN, folded
from bayes_alk.data.io.records import COLUMN_ACCOUNT, ROW_ACCOUNT, describe_columns, describe_rows
from bayes_alk.data.length_weight import LengthWeight
from bayes_alk.data.parts import AllFish, GroupCatch, Hauls, Landings, Months, Part, Traits
from bayes_alk.errors import InputError, worded
from bayes_alk.messages import fish, listed, named, paragraphs, shown_for_reading, without_repeats

NO_YEAR = 0
# Totals above this are taken to be raised numbers.
MOST_MEASURED = 100_000
KINDS = ("aged", "measured", "age_only")


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Fish counted by year, age and length bin. Make one with `read_samples` or `Samples.from_counts`.

    Parameters
    ----------
    counts
        ``aged`` (year, age, length), the papers' n_ijk; ``measured`` (year, length), the whole length sample N_jk;
        ``age_only`` (year, age), x_ik. The ``length`` coordinate is each bin's lower edge. Data without years has the
        one year 0. ``measured`` has the shape of the lengths as raised by haul, stratum and group, and the total of the
        fish measured. Where there are any: ``younger`` (year, length), the aged fish counted in the first age that were
        younger still; ``end_length``, the mean lengths in end bins that gather fish from beyond; and with raising
        factors and no hauls, ``measured_worth``, the size of an equally precise random sample. Files also give the
        ``oldest_age`` that was read, and any ``only_month`` of all the fish. The other variables are read through
        `hauls`, `months`, `traits`, `group_catch` and `landings`.
    edges
        The edges of the length bins.
    accounting
        Rows and fish of each source, by what became of them.
    notes, warnings
        What was chosen, gathered or assumed in reading, and what looked wrong.
    unit
        The unit of length, if a file or the user stated it.
    length_weight
        The relation fitted to the files' weight column, if they have one.
    groups
        Each group's own samples, by name, if the fish were read with `group`.
    columns
        Each column of each source, with its role or as unused.
    readings
        For each source, its ``table`` and the ``options`` with which it was read.
    """

    counts: xr.Dataset
    edges: Floats
    accounting: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=ROW_ACCOUNT))
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    unit: str | None = None
    length_weight: LengthWeight | None = None
    groups: dict[str, "Samples"] = field(default_factory=dict)
    columns: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=COLUMN_ACCOUNT))
    readings: tuple[dict[str, Any], ...] = ()

    def __post_init__(self) -> None:
        for name in ("notes", "warnings"):
            object.__setattr__(self, name, tuple(map(worded, getattr(self, name))))

    @classmethod
    def from_counts(
        cls,
        aged: ArrayLike | None,
        measured: ArrayLike | None,
        *,
        bins: Bins,
        ages: Ages,
        years: ArrayLike | None = None,
        age_only: ArrayLike | None = None,
    ) -> "Samples":
        """Make samples from arrays that are already binned.

        Parameters
        ----------
        aged
            The aged fish by (year, age, length).
        measured
            The length sample by (year, length).
        bins
            The edges of the bins, or ``"FIRST_EDGE:LAST_EDGE:WIDTH"``.
        ages
            The first age and the plus group.
        years
            Without them, the arrays need no axis of years.
        age_only
            Fish with an age and no length, by (year, age).

        Returns
        -------
        Samples

        Examples
        --------
        >>> Samples.from_counts([[3, 1], [0, 4]], [50, 70], bins=[10, 20, 30], ages=(1, 2)).aged.shape
        (1, 2, 2)
        """
        edges = parse_bins(bins)
        coords: dict[str, Any] = {
            "year": np.array([NO_YEAR] if years is None else years, dtype=np.int64),
            "age": parse_ages(ages),
            "length": edges[:-1],
        }
        if (np.diff(coords["year"]) <= 0).any():
            raise InputError("The years must rise, each given once.")
        given = {
            "aged": (("year", "age", "length"), aged),
            "measured": (("year", "length"), measured),
            "age_only": (("year", "age"), age_only),
        }
        arrays = {}
        for name, (dims, values) in given.items():
            shape = tuple(len(coords[dim]) for dim in dims)
            array = np.zeros(shape) if values is None else np.array(values, dtype=float)
            if array.shape != shape and not (years is None and array.shape == shape[1:]):
                raise InputError(f"`{name}` has shape {array.shape}, but its dims {dims} make {shape}.")
            if not (np.isfinite(array) & (array >= 0)).all():
                raise InputError(f"`{name}` holds a negative or missing count.")
            arrays[name] = (dims, array.reshape(shape))
        return cls(xr.Dataset(arrays, coords), edges)

    @property
    def aged(self) -> Floats:
        """The fish with an age and a length, by (year, age, length)."""
        return self.counts["aged"].to_numpy()

    @property
    def measured(self) -> Floats:
        """The length sample, by (year, length)."""
        return self.counts["measured"].to_numpy()

    @property
    def age_only(self) -> Floats:
        """The fish with an age and no length, by (year, age)."""
        return self.counts["age_only"].to_numpy()

    @cached_property
    def all_fish(self) -> AllFish:
        """The counts of all hauls, months and groups together."""
        return AllFish.read(self.counts)

    @cached_property
    def hauls(self) -> Hauls | None:
        """The fish and the catch of each haul, if hauls or strata are known."""
        return Hauls.read(self.counts) if "haul" in self.counts.dims else None

    @cached_property
    def months(self) -> Months | None:
        """The fish by month, if they are of several."""
        return Months.read(self.counts) if "month" in self.counts.dims else None

    @cached_property
    def traits(self) -> Traits | None:
        """The fish's stages of maturity and their sexes, if the files have such columns."""
        return Traits.read(self.counts) if "trait_record" in self.counts.dims else None

    @property
    def has_older_fish(self) -> bool:
        """Whether the last age may gather older fish. That is taken to be so unless the files showed otherwise."""
        return self.all_fish.oldest is None or bool(self.all_fish.oldest > self.ages[-1])

    @cached_property
    def group_catch(self) -> GroupCatch | None:
        """Each group's part of the catch, if there are groups."""
        return GroupCatch.read(self.counts) if "group" in self.counts.dims else None

    @cached_property
    def factors(self) -> Factors:
        """The group columns, and each group's levels of them."""
        known = self.group_catch
        if known is not None and known.levels is not None and known.factors is not None:
            return Factors(tuple(known.factors), dict(zip(self.groups, map(tuple, known.levels), strict=True)))
        # Before format 3, only the names were kept.
        columns = self.columns[self.columns["role"] == "group"]
        names = tuple(columns["column"][columns["source"] == columns["source"].min()])
        levels = {name: tuple(name.split("/")) for name in self.groups}
        if {len(own) for own in levels.values()} == {len(names)}:
            return Factors(names, levels)
        return Factors(("group",) if self.groups else (), {name: (name,) for name in self.groups})

    @cached_property
    def landings(self) -> Landings | None:
        """The catch by any of the factors, if it was given or the lengths were raised to it."""
        if "landing" in self.counts.dims:
            return Landings.read(self.counts)
        if (known := self.group_catch) is None or known.landed is None:
            return None
        # Before format 3, it was kept by group and year.
        amount = known.landed + (0 if known.unsampled is None else known.unsampled)
        group, year = np.nonzero(amount)
        number, weight = (amount[group, year] * (np.nan if one is None else 1) for one in (known.number, known.weight))
        levels = np.array(list(self.factors.levels.values()), dtype=object)[group]
        return Landings(self.years[year], levels, number, weight, np.nan * number)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Each group and year that has fish: ``group, year, levels``, and the fish ``measured`` and ``aged``."""
        measured, aged = (
            np.reshape([count(one) for one in self.groups.values()], (-1, len(self.years)))
            for count in (lambda one: one.measured.sum(1), lambda one: one.aged.sum((1, 2)) + one.age_only.sum(1))
        )
        group, year = np.nonzero(measured + aged)
        levels = list(self.factors.levels.values())
        cells = list_cells([levels[at] for at in group], self.years[year])
        return cells.assign(measured=measured[group, year], aged=aged[group, year])

    @property
    def parts(self) -> list[Part]:
        """Those of the typed parts that these samples have."""
        every = self.all_fish, self.hauls, self.months, self.traits, self.group_catch, self.landings
        return [part for part in every if part]

    @property
    def younger(self) -> Floats:
        """By (year, length), the aged fish that are counted in the first age but were younger."""
        return np.zeros(self.measured.shape) if self.all_fish.younger is None else self.all_fish.younger

    @cached_property
    def with_length_samples(self) -> "Samples":
        """The same samples, where the aged fish stand in for the length sample of a year that has none."""
        by_length, measured, changed = self.aged.sum(1), self.measured.copy(), {}
        lacking = by_length.any(1) & ~measured.any(1)
        if not lacking.any():
            return self
        measured[lacking] = by_length[lacking]
        if self.hauls:
            hauls, lengths = self.hauls.aged_as_measured(self.years[lacking])
            measured[lacking] = lengths * by_length[lacking].sum(1, keepdims=True)
            changed = hauls.variables()
        return replace(self, counts=self.counts.assign(changed | {"measured": (("year", "length"), measured)}))

    @property
    def length_sample(self) -> Floats:
        """The measured fish, and in a year that has none, the aged fish by length."""
        return self.with_length_samples.measured

    @property
    def unraised(self) -> Floats:
        """The length sample as it was counted."""
        return (self.years[:, None] == self.hauls.year) @ self.hauls.measured if self.hauls else self.measured

    @property
    def length_sample_by_month(self) -> Floats:
        """The `length_sample` by (year, month, length), for samples that have months."""
        months = Months.read(self.counts)
        return np.where(months.measured.any((1, 2), keepdims=True), months.measured, months.aged.sum(2))

    @property
    def month_shares(self) -> Floats:
        """By (year, month), the share of the year's length sample."""
        return shares(self.length_sample_by_month.sum(2) + 1e-300)

    def time_of_year(self, first_month: int = 1, month: float | None = None) -> float | None:
        """The mean time at which the fish were caught, each in the middle of its month.

        Parameters
        ----------
        first_month
            The month at whose start the year begins.
        month
            The month of all the fish, in place of their own.

        Returns
        -------
        float or None
            A fraction of the year, or None if no fish has a month.
        """
        if month is not None or self.all_fish.only_month is not None:
            months, fish = np.array([self.all_fish.only_month if month is None else month]), np.ones(1)
        elif self.months:
            months, fish = self.months.month, self.length_sample_by_month.sum((0, 2)) + 1e-9
        else:
            return None
        return float(np.average(((months - first_month) % 12 + 0.5) / 12, weights=fish * (months > 0)))

    def hauls_in(self, year: int) -> Floats:
        """Give one year's length sample, haul by haul.

        Parameters
        ----------
        year
            That year.

        Returns
        -------
        numpy.ndarray
            By (haul, length). It has no rows if the hauls are not known.
        """
        if not (hauls := self.hauls):
            return np.zeros((0, len(self.midpoints)))
        mine = (hauls.year == year) & hauls.measured.any(1)
        return hauls.measured[mine & hauls.named[mine].any()]

    def aged_by_haul(self) -> pd.DataFrame:
        """List the aged fish by haul.

        Returns
        -------
        pandas.DataFrame
            ``year, haul, age, length, count``, with a blank haul where it is not known. Empty if no haul is known.
        """
        names = ["year", "haul", "age", "length", "count"]
        if not (hauls := self.hauls):
            return pd.DataFrame(columns=names)
        of_haul = hauls.year[hauls.aged_haul], hauls.name[hauls.aged_haul]
        columns = *of_haul, hauls.aged_age, hauls.aged_length, hauls.aged_count
        return pd.DataFrame(dict(zip(names, columns, strict=True)))

    def subset(self, aged: ArrayLike = 1.0, age_only: ArrayLike = 1.0) -> "Samples":
        """The same samples with some of the ages left out, alike in every haul, month and group.

        Parameters
        ----------
        aged
            The share that is kept of the aged fish, by (year, age, length) or broadcast to that.
        age_only
            The share that is kept of the fish that have an age and no length, by year.

        Returns
        -------
        Samples
        """
        kept = np.broadcast_to(aged, self.aged.shape), np.broadcast_to(age_only, self.years.shape)
        variables = {name: values for part in self.parts for name, values in part.subset(*kept).variables().items()}
        groups = {name: group.subset(*kept) for name, group in self.groups.items()}
        counts = self.counts.drop_dims("aged_record", errors="ignore").assign(variables)
        return replace(self, counts=counts, groups=groups)

    def until(self, year: int) -> "Samples":
        """The same samples as they stood before any later year was sampled.

        Parameters
        ----------
        year
            The last that is kept.

        Returns
        -------
        Samples
            With the same ages, bins and length-weight relation, and the groups that had fish by then.
        """
        if not len(years := self.years[self.years <= year]):
            raise InputError(f"The samples begin in {self.years[0]}, after {year}.")
        rows = {dim: kept for part in self.parts for dim, kept in part.rows_until(years).items()}
        groups = {name: group.until(year) for name, group in self.groups.items()}
        groups = {
            name: one for name, one in groups.items() if one.measured.any() or one.aged.any() or one.age_only.any()
        }
        rows |= {"group": np.isin(list(self.groups), list(groups))} if self.groups else {}
        counts = self.counts.isel(rows | {"year": self.years <= year}, missing_dims="ignore")
        if self.hauls:
            place = rows["haul"].cumsum() - 1
            counts["aged_haul"] = counts["aged_haul"].copy(data=place[counts["aged_haul"].to_numpy()])
        return replace(self, counts=counts, groups=groups)

    def with_aged(self, aged: Floats) -> "Samples":
        """Make the same samples with fewer aged fish. Those of each haul, month and group are cut in proportion.

        Parameters
        ----------
        aged
            The fish that are left, by (year, age, length).

        Returns
        -------
        Samples
        """
        fewer = self.subset(ratio(aged, self.aged))
        return replace(fewer, counts=fewer.counts.assign(aged=self.counts["aged"].copy(data=aged)))

    def without_ages(self, years: ArrayLike) -> "Samples":
        """Make the same samples as if no fish had been aged in some years.

        Parameters
        ----------
        years
            Those years.

        Returns
        -------
        Samples
        """
        kept = ~np.isin(self.years, years)
        return self.subset(kept[:, None, None], kept)

    def with_groups(self, groups: Mapping[str, "Samples"]) -> "Samples":
        """The same samples, where some groups have fewer aged fish.

        Parameters
        ----------
        groups
            By name, what is left of those groups, as from their own `without_ages`.

        Returns
        -------
        Samples
        """
        every = self.groups | dict(groups)
        aged, age_only = (np.sum([getattr(one, kind) for one in every.values()], 0) for kind in ("aged", "age_only"))
        whole = replace(self, groups={}).subset(ratio(aged, self.aged), ratio(age_only.sum(1), self.age_only.sum(1)))
        counts = {name: self.counts[name].copy(data=fish) for name, fish in (("aged", aged), ("age_only", age_only))}
        return replace(whole, counts=whole.counts.assign(counts), groups=every)

    @property
    def years(self) -> Integers:
        """The years. Fish with no year have the one year 0."""
        return self.counts["year"].to_numpy()

    @property
    def ages(self) -> Integers:
        """The ages. The last is a plus group."""
        return self.counts["age"].to_numpy()

    @property
    def coords(self) -> dict[str, Any]:
        """The labels of ``year``, ``age`` and ``length``, for a PyMC model."""
        return {"year": self.years, "age": self.ages, "length": self.edges[:-1]}

    @property
    def midpoints(self) -> Floats:
        """The middle of each length bin."""
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def bin_lengths(self) -> Floats:
        """The midpoints, with the end bins moved out by the fish that they gather."""
        lengths = self.midpoints
        if self.all_fish.end_length is not None:
            lengths[[0, -1]] = self.all_fish.end_length
        return lengths

    @property
    def year_start(self) -> int:
        """The month in which the years begin, if they were counted from one in reading. Otherwise 1."""
        return max((int(reading["options"].get("year_start", 1)) for reading in self.readings), default=1)

    @property
    def has_years(self) -> bool:
        """Whether the fish have years."""
        return self.years.tolist() != [NO_YEAR]

    @property
    def has_group_catch(self) -> bool:
        """Whether the catch is known by any of the factors."""
        return self.landings is not None and bool(self.landings.factors)

    @property
    def gap_years(self) -> Integers:
        """Years in which no fish was both aged and measured."""
        return self.years[self.aged.sum((1, 2)) == 0]

    def name_years(self, years: ArrayLike) -> str:
        """Write some years as a message would name them.

        Parameters
        ----------
        years
            Those years.

        Returns
        -------
        str
        """
        return named("year", np.ravel(years).tolist()) if self.has_years else "the sample"

    def coverage(self) -> pd.DataFrame:
        """Count each year's fish.

        Returns
        -------
        pandas.DataFrame
            By year, the fish ``aged``, ``measured`` and with an age alone (``age_only``), and the share of the measured
            fish that are in bins with no aged fish.
        """
        by_bin, measured = self.aged.sum(1), self.measured.sum(1)
        uncovered = (self.measured * (by_bin == 0)).sum(1) / np.where(measured > 0, measured, np.nan)
        columns = {"aged": by_bin.sum(1), "measured": measured, "age_only": self.age_only.sum(1)}
        table = pd.DataFrame({**columns, "share_in_unaged_bins": uncovered}, index=pd.Index(self.years, name="year"))
        return shown_for_reading(table, self.ages)

    def describe(self) -> list[str]:
        """Describe the totals, the gaps, the columns and the rows left out.

        Returns
        -------
        list of str
        """
        period = f"{len(self.years)} {self.name_years(self.years).replace(' ', ' (', 1)}): " if self.has_years else ""
        lines = [
            f"{period}{fish(self.measured.sum())} fish measured, {fish(self.aged.sum())} aged; "
            f"ages {self.ages[0]}-{self.ages[-1]}+; {len(self.midpoints)} length bins from {self.edges[0]:g} "
            f"to {self.edges[-1]:g}{f' {self.unit}' if self.unit else ''}."
        ]
        if len(self.gap_years):
            lines.append(f"No aged fish in {self.name_years(self.gap_years)}.")
        if self.groups:
            sizes = [
                f"{name} ({fish(group.measured.sum())} measured, {fish(group.aged.sum())} aged)"
                for name, group in self.groups.items()
            ]
            lines.append(f"Groups: {listed(sizes, 12)}.")
        return [*lines, *describe_columns(self.columns), *describe_rows(self.accounting), *self.notes]

    def _lines(self) -> list[str]:
        return without_repeats([*self.describe(), *(f"Warning: {warning}" for warning in self.warnings)])

    def _table(self) -> pd.DataFrame:
        table = self.coverage()
        table = table if self.age_only.any() else table.drop(columns="age_only")
        share = table.pop("share_in_unaged_bins").map(lambda value: "" if np.isnan(value) else f"{value:.1%}")
        return table.map(fish).assign(share_in_unaged_bins=share).reset_index(drop=not self.has_years)

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self._table().to_string(index=False)])

    def _repr_html_(self) -> str:
        return paragraphs(*self._lines()) + self._table().to_html(index=False)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Samples)
            and self.counts.equals(other.counts)
            and np.array_equal(self.edges, other.edges)
            and self.accounting.to_dict("records") == other.accounting.to_dict("records")
            and self.columns.to_dict("records") == other.columns.to_dict("records")
            and (self.notes, self.warnings, self.unit) == (other.notes, other.warnings, other.unit)
            and (self.length_weight, self.groups) == (other.length_weight, other.groups)
        )


def lengths_lack_groups(samples: Samples) -> bool:
    """Whether in some year most fish have no group, though aged fish of their length have one. Juveniles that are too
    small to sex are a group of their own, as are fish for which a catch is given."""
    factors = samples.factors
    unknown = [
        samples.groups[name]
        for name, levels in factors.levels.items()
        if all(folded(level) == UNKNOWN for level in levels) or (factors.is_unsexed(levels) and len(levels) == 1)
    ]
    return not samples.has_group_catch and mostly_unsorted(samples, unknown)


def mostly_unsorted(samples: Samples, unsorted: list[Samples]) -> bool:
    """Whether in some year most fish are in these groups, though aged fish of their length are in the others."""
    if not unsorted:
        return False
    known = 1 - ratio(np.sum([one.aged.sum((0, 1)) for one in unsorted], 0), samples.aged.sum((0, 1)))
    lacking = np.sum([one.measured for one in unsorted], 0) @ (known * samples.aged.any((0, 1)))
    return bool((lacking > 0.5 * samples.measured.sum(1)).any())
