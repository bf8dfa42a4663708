"""The cohort model's key: its formula, the layout of its groups, and each stratum's key from draws of its variables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayes_alk.arrays import PIECE, Floats, Integers, Stored, ratio, shares, stored
from bayes_alk.stats.growth import binned_normal

# Variables by name, each with one leading axis for the draws.
Draws = Mapping[str, Any]
BY_CELL = ("class_composition", "class_mean_length", "class_sd_length", "key_departure", "haul_key_error")
BY_LENGTH = ("length_departure", "haul_error", "length_frequency")


def length_at_age(normal: Any, shape: Any, outliers: Floats, share: Any, exp: Any = np.exp) -> Any:
    """The card's f, from the binned `normal`. With PyTensor's `exp` it takes tensors.

    The outliers are not reshaped. That would be a second way to make a tail, and give the posterior two modes.
    """
    return (1 - share) * (normal * exp(shape)) + share * outliers


def age_at_length(abundance: Any, lengths: Any) -> Any:
    """P(i|j) by (..., class, length), from each class's `abundance` and its `lengths`, as arrays or tensors."""
    key = abundance[..., None] * lengths
    return key / key.sum(-2, keepdims=True)


@dataclass(frozen=True)
class Cells(Stored):
    """The axes (cell, class) of the model's arrays. A cell is a group in a year, or without groups, a year.

    The kernel takes a row for each length sample, and a column for each class. Where most lengths are of no known
    group, a year has one length sample, and the columns are the classes of each of the `in_sample` groups in turn.
    Each row has a `year`, and a `kind` of fish with its own bends. Rows of one `sample` are from the same hauls.
    """

    classes: int
    in_sample: int
    year: Integers = stored("row_year", "row")
    kind: Integers = stored("row_kind", "row")
    sample: Integers = stored("row_sample", "row")

    @classmethod
    def every_year(cls, years: int, classes: int, kinds: int = 1, in_sample: int = 1) -> "Cells":
        """With a row for each kind and year."""
        kind, year = np.divmod(np.arange(kinds * years), years)
        return cls(classes, in_sample, year, kind, year)

    @property
    def columns(self) -> int:
        """The number of classes in a key."""
        return self.in_sample * self.classes

    def flatten(self, values: Any, *leading: int) -> Any:
        """From (..., cell, class) to (..., row, column), where any `leading` axes have these sizes."""
        return values.reshape((*leading, len(self.year), self.columns))


@dataclass(frozen=True)
class Strata(Stored):
    """The aged fish as they count, by stratum: a `row` of the `cells`, or one `month` of a row.

    `share` is the stratum's share of its row's fish in each bin, and `error` is P(read | true). `outliers` is where
    those of each kind lie, and `unseen_hauls` is the key's part of `HaulError.unseen`. `dilution` adds to
    1 / kappa when the stratum's own fish update its key. All are saved with the draws, which can then give their keys.
    """

    cells: Cells
    row: Integers = stored("part_year", "part")
    month: Integers = stored("part_month", "part")
    aged: Floats = stored("part_aged", "part", "key_class", "length")
    age_only: Floats = stored("part_age_only", "part", "key_class")
    share: Floats = stored("part_share", "part", "length")
    outliers: Floats = stored("part_outliers", "key_group", "key_class", "length")
    unseen_hauls: Floats = stored("part_unseen_hauls", "part", "key_class", "haul_pattern")
    dilution: Floats | None = stored("part_dilution", "part", default=None)
    error: Floats | None = stored("part_error", "key_class", "read_class", default=None)

    def variables(self) -> dict[str, Any]:
        """With those of the `cells`."""
        return super().variables() | self.cells.variables()

    @staticmethod
    def stream(seed: int, purpose: int) -> Any:
        """The random numbers of one draw's `seed` for one `purpose`."""
        # Numba is slow to load, and opening a fit does not need it.
        from bayes_alk.models.cohort.random_stream import RandomStream

        return RandomStream(seed, purpose)

    def streams(self, draws: Draws, purpose: int) -> list[Any]:
        """One for each of the `draws`, or none if they have no ``key_seed``."""
        return [self.stream(seed, purpose) for seed in draws.get("key_seed", ())]

    def by_row(self, values: Floats) -> Floats:
        """Add up the strata, which are on the second axis."""
        if len(self.row) == self.row[-1] + 1:
            return values
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.row, prepend=-1)), axis=1)

    def of_sample(self, values: Any) -> Any:
        """From (..., kind, column, length) to each stratum's own. That of a lone kind broadcasts."""
        return values[..., self.cells.kind[self.row], :, :] if self.cells.kind.any() else values

    def flattened(self, draws: Draws) -> Draws:
        """The `draws` by row and column."""
        cells, count, found = self.cells, len(draws["stray_share"]), dict(draws)
        if cells.in_sample > 1:
            found["class_composition"] = draws["class_composition"] * draws["class_share"][..., None]
        if "month_shift" in draws:
            found["month_shift"] = np.tile(draws["month_shift"], cells.in_sample)
        found["length_shape"] = draws["length_shape"].reshape(count, -1, cells.columns, self.aged.shape[2])
        found |= {name: cells.flatten(found[name], count) for name in BY_CELL if name in draws}
        return found | {name: draws[name].reshape(count, len(cells.year), -1) for name in BY_LENGTH if name in draws}

    def mean_length(self, draws: Draws) -> Floats:
        """The mean of the normal by (draw, stratum, column), in the stratum's month."""
        mean = draws["class_mean_length"][:, self.row]
        return mean + draws["month_shift"][:, self.month] if "month_shift" in draws else mean

    def normal_key(self, draws: Draws, edges: Floats) -> Floats:
        """P(j|i) by (draw, stratum, column, length), before any misfit."""
        return self.binned(self.mean_length(draws), draws["class_sd_length"][:, self.row], edges)

    @staticmethod
    def binned(mean: Floats, sd: Floats, edges: Floats) -> Floats:
        """`binned_normal`, many times as fast, and as exact except in the far upper tail, which outliers swamp."""
        from bayes_alk.backend.vector_math import normal_areas

        flat = (np.array(values, dtype=float).ravel() for values in (mean, sd, edges[1:-1]))
        return np.asarray(normal_areas(*flat).reshape(*mean.shape, -1))

    def length_at_age(self, draws: Draws, normal: Floats) -> Floats:
        """The same after the misfit."""
        shape, outliers = self.of_sample(draws["length_shape"]), self.of_sample(self.outliers)
        return length_at_age(normal, shape, outliers, draws["stray_share"][:, None, None, None])

    def expected_key(self, draws: Draws, lengths: Floats) -> Floats:
        """The model's P(i|j) by (draw, stratum, column, length), from the `lengths` at age."""
        return age_at_length((draws["class_composition"] * np.exp(draws["key_departure"]))[:, self.row], lengths)

    def as_read(self, chances: Floats) -> Floats:
        return chances if self.error is None else self.error.T @ chances

    def sized(self, key: Floats, lengths: Floats) -> Floats:
        """The fish that have only an age, shared among the bins as expected."""
        return self.age_only[..., None] * shares(self.as_read(key) * lengths[:, :, None])

    def joint(self, draws: Draws, expected: Floats) -> Floats:
        """P(i,j) by (draw, row, column, length). Draws with no `key_seed` give the mean key."""
        lengths, error = shares(draws["length_frequency"])[:, self.row], draws["haul_key_error"][:, self.row, :, None]
        # The fish are of the hauls that happened to be drawn, and the answer is for all hauls.
        expected = _tilted(expected, error)
        read = self.as_read(expected)
        kappa = draws["key_concentration"][:, None]
        kappa = kappa if self.dilution is None else kappa / (1 + kappa * self.dilution)
        weights = kappa[..., None, None] * read + self.aged
        if self.age_only.any():
            weights += self.sized(expected, lengths)
        key = dirichlet(weights, 2, self.streams(draws, 0))
        if self.error is not None:
            key = expected * (self.error @ ratio(key, read))
        key = _tilted(key, -error)
        if "key_seed" in draws and self.unseen_hauls.any():
            key = widened(key, self.unseen_hauls[None], self.haul_noise(draws)[:, self.row])
        return self.by_row(key * (self.share * lengths)[:, :, None])

    def haul_noise(self, draws: Draws) -> Floats:
        """By (draw, row, haul pattern + 1), for the lengths and the key alike."""
        size = self.cells.sample.max() + 1, self.unseen_hauls.shape[2] + 1
        return np.array([rng.normal(size=size) for rng in self.streams(draws, 2)])[:, self.cells.sample]


@dataclass(frozen=True, kw_only=True)
class Format2Strata(Strata):
    """The keys of fits that were saved in format 2. Nothing here may change: it is what those files mean.

    Outliers were spread evenly over the bins, the random numbers were NumPy's, and keys drifted after sampling. `drift`
    is that drift for a unit of its SD, and `mixing` makes its noise last.
    """

    drift: Floats = stored("part_drift", "part", "key_class", "pattern")
    mixing: Floats = stored("part_mixing", "part", "year")

    binned = staticmethod(binned_normal)

    @staticmethod
    def stream(seed: int, purpose: int) -> Any:
        """NumPy's generator for one draw's `seed` and one `purpose`."""
        return np.random.default_rng([seed, purpose])

    def flattened(self, draws: Draws) -> Draws:
        """Every group had variables for every year, with the groups first."""
        turned = {name: draws[name].swapaxes(1, 2) for name in (*BY_CELL, "class_share") if name in draws}
        return super().flattened({**draws, **turned} if self.cells.in_sample > 1 else draws)

    def expected_key(self, draws: Draws, lengths: Floats) -> Floats:
        """The model's P(i|j) after its drift."""
        key = super().expected_key(draws, lengths)
        if "key_seed" in draws and (far := self.drift.any((1, 2))).any():
            size = self.mixing.shape[1], self.drift.shape[2] + 1
            noise = np.array([rng.normal(size=size) for rng in self.streams(draws, 3)])
            patterns = draws["unseen_drift"][:, None, None, None] * self.drift[far]
            key[:, far] = widened(key[:, far], patterns, self.mixing[far] @ noise)
        return key


def saved_strata(draws: xr.Dataset) -> Strata:
    """The strata that were kept with these `draws`, in format 2 or in a later one."""
    sizes, classes = draws.sizes, draws.sizes["age_class"]
    in_sample = sizes["key_class"] // classes
    if "part_drift" not in draws.coords:
        return Strata.read(draws, cells=Cells.read(draws, classes=classes, in_sample=in_sample))
    kinds = sizes.get("group", 1) // in_sample
    cells = Cells.every_year(sizes["year"], classes, kinds, in_sample)
    return Format2Strata.read(draws, cells=cells, outliers=np.full((kinds, 1, 1), 1 / sizes["length"]))


def widened(key: Floats, patterns: Floats, noise: Floats) -> Floats:
    """A `key` (draw, row, age, length) with noise that leaves its mean as it is.

    Plain noise on the log odds would inflate the rare ages. This is the update by Bayes' rule after a noisy reading of
    one fish's place, where `patterns` (draw, row, age, pattern) place the ages. Such updates average to no change.
    `noise` (draw, row, pattern + 1) is standard normal. Its last entry picks the fish, alike in every bin.
    """
    picked = (key.cumsum(2)[:, :, :-1] < ndtr(noise[..., -1, None, None])).sum(2)
    apart = ((patterns[:, :, :, None] - patterns[:, :, None]) ** 2).sum(-1) / 2
    shift = patterns @ noise[..., :-1, None] - np.take_along_axis(apart, picked[:, :, None], 3)
    # No age is ruled out, so that a fish of it can still be seen.
    moved = key * (np.exp(shift - shift.max(2, keepdims=True)) + 1e-30)
    return moved / moved.sum(2, keepdims=True)


def _tilted(key: Floats, log_odds: Floats) -> Floats:
    return shares(key * np.exp(log_odds), 2) if log_odds.any() else key


def flat(draws: xr.Dataset, names: Iterable[str]) -> Draws:
    count = draws.sizes["chain"] * draws.sizes["draw"]
    return {name: draws[name].to_numpy().reshape(count, *draws[name].shape[2:]) for name in names if name in draws}


def in_pieces(draws: Draws, cells: int) -> Iterator[Draws]:
    """A few draws at a time, to bound the memory of work that takes so many `cells` a draw."""
    step = max(1, PIECE // cells)
    for start in range(0, len(draws["stray_share"]), step):
        piece = {name: values[start : start + step] for name, values in draws.items()}
        yield {name: one.astype(float) if one.dtype == np.float32 else one for name, one in piece.items()}


def dirichlet(weights: Floats, axis: int, streams: list[Any]) -> Floats:
    """A draw from each of the `streams`, or with none the means. No cell is ever exactly empty."""
    if streams:
        drawn = [rng.standard_gamma(own) for rng, own in zip(streams, weights, strict=True)]
        weights = np.array(drawn) + 1e-12 * weights
    return weights / weights.sum(axis, keepdims=True)
