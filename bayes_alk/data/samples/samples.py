"""Binned counts of fish, with the record of how they were read."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.account import COLUMN_ACCOUNT, ROW_ACCOUNT, describe_columns, describe_rows
from bayes_alk.data.bins import Ages, Bins, parse_ages, parse_bins
from bayes_alk.data.samples.stand_in import aged_as_measured
from bayes_alk.data.weights.length_weight import LengthWeight
from bayes_alk.errors import InputError
from bayes_alk.text import fish, listed, named

NO_YEAR = 0
KINDS = ("aged", "measured", "age_only")


@dataclass(frozen=True, eq=False, repr=False)
class Samples:
    """Fish counted by year, age and length bin. Make one with `read_samples` or `Samples.from_counts`.

    Attributes
    ----------
    counts
        ``aged`` (year, age, length), the papers' n_ijk; ``measured`` (year, length), the whole length sample N_jk;
        ``age_only`` (year, age), x_ik. The ``length`` coordinate is each bin's lower edge. Data without years has the
        one year 0. Where there are any: ``younger`` (year, length), the aged fish counted in the first age that were
        younger still; ``end_length``, the mean lengths in end bins that gather fish from beyond; ``aged_by_month`` and
        ``measured_by_month``, where month 0 is unknown; ``measured_by_haul`` (haul, length), with each haul's
        ``haul_year``, ``haul_name``, ``haul_stratum``, any ``haul_lat`` and ``haul_lon``, and the fields of `Hauls`;
        the aged fish of each haul, which `aged_by_haul` gives as a table; ``age_only_by_haul`` (haul, age); and by
        (group, year), ``group_share`` of the fish and the ``group_number`` or ``group_weight`` caught, with
        ``group_unsampled`` where there are no lengths. ``measured`` has the shape of the lengths as raised by haul,
        stratum and group, and the total of the fish measured.
        With positions, ``place_in_bin`` is how far up their bins the aged fish lie on average.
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
        """Label arrays that are already binned. Without `years` the arrays need no year axis.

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
        return self.counts["aged"].to_numpy()

    @property
    def measured(self) -> Floats:
        return self.counts["measured"].to_numpy()

    @property
    def age_only(self) -> Floats:
        return self.counts["age_only"].to_numpy()

    @property
    def younger(self) -> Floats:
        return self.counts["younger"].to_numpy() if "younger" in self.counts else np.zeros(self.measured.shape)

    @cached_property
    def with_length_samples(self) -> "Samples":
        """The same samples, where the aged fish stand in for the length sample of a year that has none."""
        return replace(self, counts=aged_as_measured(self.counts))

    @property
    def length_sample(self) -> Floats:
        """The measured fish, and in a year that has none, the aged fish by length."""
        return self.with_length_samples.measured

    @property
    def unraised(self) -> Floats:
        """The length sample as it was counted."""
        if "measured_by_haul" not in self.counts:
            return self.measured
        in_year = self.years[:, None] == self.counts["haul_year"].to_numpy()
        return in_year @ self.counts["measured_by_haul"].to_numpy()

    @property
    def length_sample_by_month(self) -> Floats:
        """The `length_sample` by (year, month, length), for samples that have months."""
        measured, aged = self.counts["measured_by_month"].to_numpy(), self.counts["aged_by_month"].to_numpy()
        return np.where(measured.any((1, 2), keepdims=True), measured, aged.sum(2))

    @property
    def month_shares(self) -> Floats:
        return shares(self.length_sample_by_month.sum(2) + 1e-300)

    def hauls_in(self, year: int) -> Floats:
        """A year's length sample by (haul, length). It has no rows if the hauls are not known."""
        if "measured_by_haul" not in self.counts:
            return np.zeros((0, len(self.midpoints)))
        hauls = self.counts["measured_by_haul"].to_numpy()
        mine = (self.counts["haul_year"].to_numpy() == year) & hauls.any(1)
        return hauls[mine] if (self.counts["haul_name"].to_numpy()[mine] != "").any() else hauls[:0]

    def aged_by_haul(self) -> pd.DataFrame:
        """``year, haul, age, length, count``, with a blank haul where it is not known. Empty if none is."""
        if "aged_haul" not in self.counts:
            return pd.DataFrame(columns=["year", "haul", "age", "length", "count"])
        counts, haul = self.counts, self.counts["aged_haul"].to_numpy()
        table = {"year": counts["haul_year"].to_numpy()[haul], "haul": counts["haul_name"].to_numpy()[haul]}
        return pd.DataFrame(table | {name: counts[f"aged_{name}"].to_numpy() for name in ("age", "length", "count")})

    def with_aged(self, aged: Floats) -> "Samples":
        """The same samples with fewer aged fish. Those of each haul, month and group are cut in proportion."""
        counts, left = self.counts.assign(aged=self.counts["aged"].copy(data=aged)), ratio(aged, self.aged)
        if "aged_by_month" in counts:
            counts = counts.assign(aged_by_month=counts["aged_by_month"] * left[:, None])
        if "aged_haul" in counts:
            rows = self.aged_by_haul()
            cell = (
                self.years.searchsorted(rows["year"]),
                rows["age"] - self.ages[0],
                self.edges.searchsorted(rows["length"]),
            )
            kept = left[cell] * rows["count"].to_numpy()
            counts = counts.assign(aged_count=("aged_record", kept)).isel(aged_record=kept > 0)
        groups = {name: group.with_aged(group.aged * left) for name, group in self.groups.items()}
        return replace(self, counts=counts, groups=groups)

    def without_ages(self, years: ArrayLike) -> "Samples":
        """The same samples as if no fish had been aged in `years`."""
        kept = ~self.counts["year"].isin(years)
        counts = self.with_aged((self.counts["aged"] * kept).to_numpy()).counts
        others = [name for name in ("age_only", "younger") if name in counts]
        groups = {name: group.without_ages(years) for name, group in self.groups.items()}
        return replace(self, counts=counts.assign({name: counts[name] * kept for name in others}), groups=groups)

    @property
    def years(self) -> Integers:
        return self.counts["year"].to_numpy()

    @property
    def ages(self) -> Integers:
        return self.counts["age"].to_numpy()

    @property
    def coords(self) -> dict[str, Any]:
        return {"year": self.years, "age": self.ages, "length": self.edges[:-1]}

    @property
    def midpoints(self) -> Floats:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def bin_lengths(self) -> Floats:
        """The midpoints, with the end bins moved out by the fish that they gather."""
        lengths = self.midpoints
        if "end_length" in self.counts:
            lengths[[0, -1]] = self.counts["end_length"].to_numpy()
        return lengths

    @property
    def has_years(self) -> bool:
        return self.years.tolist() != [NO_YEAR]

    @property
    def gap_years(self) -> Integers:
        """Years in which no fish was both aged and measured."""
        return self.years[self.aged.sum((1, 2)) == 0]

    def name_years(self, years: ArrayLike) -> str:
        """Some years as a message would name them."""
        return named("year", np.ravel(years).tolist()) if self.has_years else "the sample"

    def coverage(self) -> pd.DataFrame:
        """By year: fish aged, measured and aged only, and the share of measured fish in bins with no aged fish."""
        by_bin, measured = self.aged.sum(1), self.measured.sum(1)
        uncovered = (self.measured * (by_bin == 0)).sum(1) / np.where(measured > 0, measured, np.nan)
        columns = {"aged": by_bin.sum(1), "measured": measured, "age_only": self.age_only.sum(1)}
        return pd.DataFrame({**columns, "share_in_unaged_bins": uncovered}, index=pd.Index(self.years, name="year"))

    def describe(self) -> list[str]:
        """A few sentences: the totals, the gaps, the columns, the rows left out and the notes."""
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
            lines.append(f"Groups: {listed(sizes, 20)}.")
        return [*lines, *describe_columns(self.columns), *describe_rows(self.accounting), *self.notes]

    def _lines(self) -> list[str]:
        return [*self.describe(), *(f"Warning: {warning}" for warning in self.warnings)]

    def _table(self) -> pd.DataFrame:
        table = self.coverage()
        table = table if self.age_only.any() else table.drop(columns="age_only")
        share = table.pop("share_in_unaged_bins").map(lambda value: "" if np.isnan(value) else f"{value:.1%}")
        return table.map(fish).assign(share_in_unaged_bins=share).reset_index(drop=not self.has_years)

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), self._table().to_string(index=False)])

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in self._lines()) + self._table().to_html(index=False)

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
