"""Count rows of fish into the arrays of `Samples`."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares
from bayes_alk.data.bins import MOST_CELLS, bin_index
from bayes_alk.data.io.values import months_of
from bayes_alk.data.io.vocabulary import TRAITS
from bayes_alk.data.parts import HaulWeights, Traits
from bayes_alk.data.reading.design import HaulFrame
from bayes_alk.data.reading.groups import Groups
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError

# The groups' counts are mostly zeros, and only their sampled cells are ever worked on.
MOST_IN_GROUPS = 10 * MOST_CELLS


def tally(
    aged: pd.DataFrame, measured: pd.DataFrame, edges: Floats, ages: Integers, frame: HaulFrame, groups: Groups
) -> Samples:
    years = np.union1d(aged["year"].unique(), measured["year"].unique()).astype(np.int64)
    grid = _Grid(years, ages, edges)
    _require_room(grid.sizes, "Use wider bins or a younger plus group.")
    factor = measured["raising"].fillna(1) if "raising" in measured else 1.0
    measured = measured.assign(raised=measured["count"] * factor)
    if "haul" in aged or "haul" in measured or frame.table or frame.strata:
        of_aged, of_measured, hauls = frame.number(aged, measured)
        grid = replace(grid, hauls=hauls)
        _require_room({"haul": hauls.sizes["haul"], "length": len(edges) - 1}, "Use wider bins, or --column haul=none.")
        raising = np.zeros(hauls.sizes["haul"])
        for year in years:
            mine = hauls["haul_year"].to_numpy() == year
            raising[mine] = HaulWeights.read(hauls).weights_of(mine).raising()
        aged = aged.assign(haul=of_aged)
        if "raising" in measured:
            # A haul keeps its number of fish measured, in the proportions of its catch.
            fish, caught = (np.bincount(of_measured, measured[name]) for name in ("count", "raised"))
            measured = measured.assign(count=measured["raised"] * ratio(fish, caught)[of_measured])
        measured = measured.assign(haul=of_measured, raised=measured["count"] * raising[of_measured])
    is_grouped = "group" in aged or "group" in measured
    if is_grouped:
        factors, aged, measured = groups.number(aged, measured)
    of_all: dict[str, float] = {}
    if len(aged):
        # A fish that was read as 10+ may be of any greater age.
        of_all["oldest_age"] = np.inf if aged["is_open"].any() else float(aged["age"].max())
    if "month" in aged or "month" in measured:
        months = np.union1d(*(months_of(rows) for rows in (aged, measured)))
        of_all |= {"only_month": int(months.max())} if (months > 0).sum() == 1 else {}
        if (months > 0).sum() > 1:
            grid = replace(grid, months=months)
            _require_room(grid.sizes | {"month": len(months)}, "Use wider bins, or --column month=none.")
    # A separate table of lengths may hold the aged fish again, so its traits serve only if theirs lacks them.
    if measured["age"].isna().all():
        measured = measured.drop(columns=[trait for trait in TRAITS if trait in aged and len(aged)], errors="ignore")
    if not is_grouped:
        whole = grid.samples(aged, measured)
        return replace(whole, counts=whole.counts.assign(of_all))
    count = {"group": len(factors.levels)}
    by_month = {} if grid.months is None else {"month": len(grid.months)}
    _require_room(grid.sizes | by_month | count, "Use wider bins or fewer groups.", MOST_IN_GROUPS)
    if grid.hauls is not None:
        by_haul = {"haul": grid.hauls.sizes["haul"], "length": len(edges) - 1}
        _require_room(by_haul | count, "Use fewer groups, or --column haul=none.", MOST_IN_GROUPS)
    rows = [one.groupby("group").indices for one in (aged, measured)]
    own = {
        name: grid.samples(aged.iloc[rows[0].get(at, [])], measured.iloc[rows[1].get(at, [])])
        for at, name in enumerate(factors.levels)
    }
    catches, factor = groups.weigh(factors, years, aged, measured)
    whole = grid.samples(aged, measured.assign(raised=measured["raised"] * factor))
    return replace(whole, counts=whole.counts.merge(catches).assign(of_all), groups=own)


@dataclass(frozen=True)
class _Grid:
    """The classes in which fish are counted."""

    years: Integers
    ages: Integers
    edges: Floats
    hauls: xr.Dataset | None = None
    months: Integers | None = None

    @property
    def sizes(self) -> dict[str, int]:
        return {"year": len(self.years), "age": len(self.ages), "length": len(self.edges) - 1}

    def samples(self, aged: pd.DataFrame, measured: pd.DataFrame) -> Samples:
        has_length, is_younger = aged["length"].notna().to_numpy(), (aged["age"] < self.ages[0]).to_numpy()
        end_lengths = _end_lengths(measured if len(measured) else aged[has_length], self.edges)
        in_bin = _place_in_bin(aged[has_length], self.edges)
        is_unaged = measured["age"].isna().to_numpy()
        aged, measured = self._located(aged), self._located(measured)
        raised, sized = self._raised(measured), aged[has_length]
        samples = Samples.from_counts(
            self._count(sized, "year", "age", "length"),
            self._count(raised, "year", "length"),
            age_only=self._count(aged[~has_length], "year", "age"),
            bins=self.edges,
            ages=(self.ages[0], self.ages[-1]),
            years=self.years,
        )
        counts = samples.counts if end_lengths is None else samples.counts.assign(end_length=("end", end_lengths))
        if "raising" in measured and self.hauls is None:
            squares = self._count(measured.assign(count=measured["count"] * measured["raising"].fillna(1) ** 2), "year")
            caught = self._count(measured.assign(count=measured["count"] * measured["raising"].fillna(1)), "year")
            counts = counts.assign(measured_worth=("year", ratio(caught**2, squares)))
        if (has_length & is_younger).any():
            younger = self._count(aged[has_length & is_younger], "year", "length")
            counts = counts.assign(younger=(("year", "length"), younger))
        if traits := _traits(sized, measured, is_unaged):
            counts = counts.assign(traits.variables())
        if self.months is not None:
            counts = counts.assign_coords(month=self.months)
            for name, rows, dims in (("aged", sized, ("age", "length")), ("measured", raised, ("length",))):
                counts[f"{name}_by_month"] = (("year", "month", *dims), self._count(rows, "year", "month", *dims))
        if self.hauls is not None:
            cells = sized.groupby(["haul", "age", "length"], as_index=False)["count"].sum()
            counts = counts.merge(self.hauls).assign(
                measured_by_haul=(("haul", "length"), self._count(measured, "haul", "length")),
                aged_haul=("aged_record", cells["haul"].to_numpy(np.int64)),
                aged_age=("aged_record", self.ages[cells["age"].to_numpy()]),
                aged_length=("aged_record", self.edges[cells["length"].to_numpy()]),
                aged_count=("aged_record", cells["count"].to_numpy(float)),
            )
            if "haul_lat" in counts:
                counts["place_in_bin"] = in_bin
            if not has_length.all():
                counts["age_only_by_haul"] = (("haul", "age"), self._count(aged[~has_length], "haul", "age"))
        return replace(samples, counts=counts)

    def _located(self, rows: pd.DataFrame) -> pd.DataFrame:
        ages = self.ages
        places = {
            "year": self.years.searchsorted(rows["year"].to_numpy()),
            "age": np.clip(np.nan_to_num(rows["age"].to_numpy()), ages[0], ages[-1]).astype(np.int16) - ages[0],
            "length": bin_index(rows["length"].to_numpy(), self.edges),
        }
        return rows.assign(**places, month=0 if self.months is None else self.months.searchsorted(months_of(rows)))

    def _raised(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Counts in proportion to the raised numbers, which add up to the fish measured in each year."""
        if np.allclose(rows["raised"], rows["count"], rtol=1e-9, atol=0):
            return rows
        scale = ratio(self._count(rows, "year"), self._count(rows.assign(count=rows["raised"]), "year"))
        return rows.assign(count=rows["raised"] * scale[rows["year"].to_numpy()])

    def _count(self, rows: pd.DataFrame, *dims: str) -> Floats:
        sizes = self.sizes | {
            "haul": 0 if self.hauls is None else self.hauls.sizes["haul"],
            "month": 0 if self.months is None else len(self.months),
        }
        shape = [sizes[dim] for dim in dims]
        cells = np.ravel_multi_index([rows[dim].to_numpy() for dim in dims], shape)
        return np.bincount(cells, rows["count"].to_numpy(), int(np.prod(shape))).reshape(shape).astype(float)


def _traits(aged: pd.DataFrame, measured: pd.DataFrame, is_unaged: Flags) -> Traits | None:
    """From rows whose year, age and length are positions."""
    parts = []
    for trait in TRAITS:
        unaged = [measured[is_unaged].assign(age=-1)] if trait in measured else []
        for rows in [aged, *unaged] if trait in aged else unaged:
            found = rows.groupby([trait, "year", "age", "length"], observed=True)["count"].sum().reset_index()
            parts.append(found.set_axis(["label", "year", "age", "bin", "count"], axis="columns").assign(trait=trait))
    if not parts or (table := pd.concat(parts).astype({"label": object}).query("label != ''")).empty:
        return None
    trait, label = (table[name].to_numpy(object) for name in ("trait", "label"))
    year, age, length = (table[name].to_numpy(np.int64) for name in ("year", "age", "bin"))
    return Traits(trait, label, year, age, length, table["count"].to_numpy(float))


def _place_in_bin(rows: pd.DataFrame, edges: Floats) -> float:
    """How far up their bins the lengths lie on average: 0 if they were recorded as the lower edges."""
    places = np.interp(rows["length"].to_numpy(), edges, np.arange(len(edges))) % 1
    return round(float(places @ shares(rows["count"].to_numpy(float))), 6)


def _end_lengths(rows: pd.DataFrame, edges: Floats) -> Floats | None:
    """The mean lengths in the first and last bins, if those gather fish from beyond their edges."""
    lengths, counts = rows["length"].to_numpy(), rows["count"].to_numpy()
    beyond, bins = (lengths < edges[0]) | (lengths >= edges[-1]), bin_index(lengths, edges)
    if not beyond.any():
        return None
    means = []
    for end in (0, len(edges) - 2):
        middle, inside = edges[end : end + 2].mean(), bins == end
        excess = (counts * (lengths - middle))[inside & beyond].sum()
        means.append(middle + excess / max(counts[inside].sum(), 1e-300))
    return np.round(means, 6)


def _require_room(sizes: dict[str, int], advice: str, most: int = MOST_CELLS) -> None:
    if np.prod(list(sizes.values()), dtype=float) > most:
        product = " x ".join(f"{size:,} {'bin' if dim == 'length' else dim}s" for dim, size in sizes.items())
        raise InputError(f"{product} is more than {most:,} cells. {advice}")
