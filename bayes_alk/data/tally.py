"""Count rows of fish into the arrays of `Samples`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.bins import bin_index
from bayes_alk.data.limits import MOST_CELLS
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError


def tally(aged: pd.DataFrame, measured: pd.DataFrame, edges: Floats, ages: Integers) -> Samples:
    years = np.union1d(aged["year"].unique(), measured["year"].unique()).astype(np.int64)
    sizes = {"year": len(years), "age": len(ages), "length": len(edges) - 1}
    _require_room(sizes, "Use wider bins or a younger plus group.")

    def located(rows: pd.DataFrame) -> pd.DataFrame:
        places = {
            "year": years.searchsorted(rows["year"].to_numpy()),
            "age": np.clip(np.nan_to_num(rows["age"].to_numpy()), ages[0], ages[-1]).astype(np.int16) - ages[0],
            "length": bin_index(rows["length"].to_numpy(), edges),
        }
        return rows.assign(**places)

    def count(rows: pd.DataFrame, *dims: str) -> Floats:
        shape = [sizes[dim] for dim in dims]
        cells = np.ravel_multi_index([rows[dim].to_numpy() for dim in dims], shape)
        return np.bincount(cells, rows["count"].to_numpy(), int(np.prod(shape))).reshape(shape).astype(float)

    has_length, is_younger = aged["length"].notna().to_numpy(), (aged["age"] < ages[0]).to_numpy()
    end_lengths = _end_lengths(measured if len(measured) else aged[has_length], edges)
    aged, measured = located(aged), located(measured)
    samples = Samples.from_counts(
        count(aged[has_length], "year", "age", "length"),
        count(measured, "year", "length"),
        age_only=count(aged[~has_length], "year", "age"),
        bins=edges,
        ages=(ages[0], ages[-1]),
        years=years,
    )
    counts = samples.counts if end_lengths is None else samples.counts.assign(end_length=("end", end_lengths))
    if (has_length & is_younger).any():
        counts = counts.assign(younger=(("year", "length"), count(aged[has_length & is_younger], "year", "length")))
    if "haul" in aged or "haul" in measured:
        (aged, measured), hauls = _number_hauls([aged[has_length], measured], years)
        sizes["haul"] = hauls.sizes["haul"]
        _require_room({dim: sizes[dim] for dim in ("haul", "length")}, "Use wider bins, or --column haul=none.")
        cells = aged.groupby(["haul", "age", "length"], as_index=False)["count"].sum()
        counts = counts.merge(hauls).assign(
            measured_by_haul=(("haul", "length"), count(measured, "haul", "length")),
            aged_haul=("aged_record", cells["haul"].to_numpy(np.int64)),
            aged_age=("aged_record", ages[cells["age"].to_numpy()]),
            aged_length=("aged_record", edges[cells["length"].to_numpy()]),
            aged_count=("aged_record", cells["count"].to_numpy(float)),
        )
    return replace(samples, counts=counts)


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


def _number_hauls(tables: list[pd.DataFrame], years: Integers) -> tuple[list[pd.DataFrame], xr.Dataset]:
    """Number each year's hauls across the tables. Fish of no known haul share one with a blank name."""
    labels = [
        pd.Categorical(table["haul"] if "haul" in table else pd.Series("", table.index, "category")) for table in tables
    ]
    names = np.unique(np.concatenate([[""], *(label.categories.to_numpy(object) for label in labels)]).astype(str))
    keys = [
        table["year"].to_numpy() * len(names)
        + np.append(names.searchsorted(label.categories.to_numpy(str)), 0)[label.codes]
        for table, label in zip(tables, labels, strict=True)
    ]
    distinct = np.unique(np.concatenate([pd.unique(key) for key in keys]))
    year, name = np.divmod(distinct, len(names))
    hauls = xr.Dataset({"haul_year": ("haul", years[year]), "haul_name": ("haul", names[name].astype(object))})
    return [table.assign(haul=distinct.searchsorted(key)) for table, key in zip(tables, keys, strict=True)], hauls


def _require_room(sizes: dict[str, int], advice: str) -> None:
    if np.prod(list(sizes.values()), dtype=float) > MOST_CELLS:
        product = " x ".join(f"{size:,} {'bin' if dim == 'length' else dim}s" for dim, size in sizes.items())
        raise InputError(f"{product} is more than {MOST_CELLS:,} cells. {advice}")
