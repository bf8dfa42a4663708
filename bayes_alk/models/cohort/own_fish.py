"""From what the cohort model expects of a year to the year itself, given its own fish.

Each bin's key and each length frequency is a Dirichlet about the model's. NUTS integrates them out, and they are drawn
here from their conjugate posteriors. A draw's `key_seed` repeats its keys, which are too large to keep.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.growth.curves import binned_normal
from bayes_alk.models.cohort.unseen_drift import drifted
from bayes_alk.weighting.haul_error import HaulError

# Variables by name, each with one leading axis for the draws.
Draws = Mapping[str, Any]
CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Parts:
    """The aged fish as they count, by part: a year, or one month of a year. `share` (part, length) is the part's share
    of its year's fish in each bin, and `error` is P(read | true).

    `drift` (part, class, pattern) is the key's unseen drift for a unit of its SD, and `mixing` (part, year) makes its
    noise last from year to year.
    """

    year: Integers
    month: Integers
    aged: Floats
    age_only: Floats
    share: Floats
    drift: Floats
    mixing: Floats
    error: Floats | None = None

    def as_coords(self) -> dict[str, Any]:
        """These go with the draws, which can then give their keys alone."""
        coords = {
            "part_year": ("part", self.year),
            "part_month": ("part", self.month),
            "part_aged": (("part", "age_class", "length"), self.aged),
            "part_age_only": (("part", "age_class"), self.age_only),
            "part_share": (("part", "length"), self.share),
            "part_drift": (("part", "age_class", "pattern"), self.drift),
            "part_mixing": (("part", "year"), self.mixing),
        }
        return coords if self.error is None else coords | {"part_error": (("age_class", "read_class"), self.error)}

    @classmethod
    def of(cls, draws: xr.Dataset) -> "Parts":
        names = (f"part_{name}" for name in cls.__dataclass_fields__)
        return cls(*(draws[name].to_numpy() for name in names if name in draws.coords))

    def by_year(self, values: Floats) -> Floats:
        """Add up the parts, which are on the second axis."""
        if len(self.year) == self.year[-1] + 1:
            return values
        return np.add.reduceat(values, np.flatnonzero(np.diff(self.year, prepend=-1)), axis=1)

    def normal_key(self, draws: Draws, edges: Floats) -> Floats:
        """P(j|i) by (draw, part, class, length), before any misfit."""
        mean = draws["class_mean_length"][:, self.year]
        if "month_shift" in draws:
            mean = mean + draws["month_shift"][:, self.month]
        return binned_normal(mean, draws["class_sd_length"][:, self.year], edges)

    def expected_key(self, draws: Draws, bent: Floats) -> Floats:
        """The model's P(i|j), by (draw, part, class, length)."""
        abundance = (draws["class_composition"] * np.exp(draws["key_departure"]))[:, self.year, :, None]
        key = abundance * bent
        key /= key.sum(2, keepdims=True)
        if "key_seed" in draws and (far := self.drift.any((1, 2))).any():
            size = self.mixing.shape[1], self.drift.shape[2] + 1
            noise = np.array([np.random.default_rng([seed, 3]).normal(size=size) for seed in draws["key_seed"]])
            patterns = draws["unseen_drift_sd"][:, None, None, None] * self.drift[far]
            key[:, far] = drifted(key[:, far], patterns, self.mixing[far] @ noise)
        return key

    def as_read(self, chances: Floats) -> Floats:
        return chances if self.error is None else self.error.T @ chances

    def sized(self, key: Floats, lengths: Floats) -> Floats:
        """The fish that have only an age, shared among the bins as expected."""
        return self.age_only[..., None] * shares(self.as_read(key) * lengths[:, :, None])

    def joint(self, draws: Draws, expected: Floats) -> Floats:
        """P(i,j) by (draw, year, class, length). Draws with no `key_seed` give the mean key."""
        lengths, read = draws["length_frequency"][:, self.year], self.as_read(expected)
        weights = draws["key_concentration"][:, None, None, None] * read + self.aged
        if self.age_only.any():
            weights += self.sized(expected, lengths)
        key = _dirichlet(weights, 2, [[seed, 0] for seed in draws.get("key_seed", ())])
        if self.error is not None:
            key = expected * (self.error @ ratio(key, read))
        return self.by_year(key * (self.share * lengths)[:, :, None])


def joint_of(draws: xr.Dataset, edges: Floats) -> Floats:
    """P(i,j) by (chain, draw, year, class, length), for draws that were `completed`."""
    parts, flat = Parts.of(draws), _flat(draws, (*OwnFish.needs, *OwnFish.dims))
    joint = parts.joint(flat, parts.expected_key(flat, _bent(flat, parts.normal_key(flat, edges))))
    return joint.reshape(*draws["stray_share"].shape, *joint.shape[1:])


def _bent(draws: Draws, normal: Floats) -> Floats:
    stray = draws["stray_share"][:, None, None, None]
    return (1 - stray) * np.exp(draws["length_shape"])[:, None] * normal + stray / normal.shape[-1]


def _flat(draws: xr.Dataset, names: tuple[str, ...]) -> Draws:
    return {name: draws[name].to_numpy().reshape(-1, *draws[name].shape[2:]) for name in names if name in draws}


def _dirichlet(weights: Floats, axis: int, seeds: list[list[int]]) -> Floats:
    """A draw for each seed, or with none the means. No cell is ever exactly empty."""
    if seeds:
        drawn = [np.random.default_rng(seed).standard_gamma(own) for seed, own in zip(seeds, weights, strict=True)]
        weights = np.array(drawn) + 1e-12 * weights
    return weights / weights.sum(axis, keepdims=True)


@dataclass(frozen=True)
class OwnFish:
    """Completes the model's draws. `measured` is by (part, length), no year's lengths are known better than from
    `most_fish`, and `merge` (class, age) adds the classes up to the ages that are reported."""

    parts: Parts
    measured: Floats
    most_fish: Floats
    hauls: HaulError
    edges: Floats
    merge: Floats

    needs: ClassVar[tuple[str, ...]] = (
        *("class_composition", "class_mean_length", "class_sd_length", "month_shift", "stray_share", "length_shape"),
        *("key_departure", "length_departure", "haul_error", "key_concentration", "length_concentration"),
        "unseen_drift_sd",
    )
    dims: ClassVar[dict[str, tuple[str, ...]]] = {
        "age_composition": ("year", "age"),
        "mean_length": ("year", "age"),
        "length_frequency": ("year", "length"),
        "key_seed": (),
    }
    # Nothing needs these afterwards.
    spent = ("length_departure", "haul_error")

    def __call__(self, draws: Draws) -> dict[str, Any]:
        """The variables of `dims`: drawn if the draws bring a `key_seed`, and otherwise their conditional means."""
        count, step = len(draws["stray_share"]), max(1, CELLS_AT_ONCE // self.parts.aged.size)
        pieces = [
            self._complete({name: values[start : start + step] for name, values in draws.items()})
            for start in range(0, count, step)
        ]
        return {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}

    def drawn(self, draws: Draws) -> dict[str, Any]:
        """Each draw seeds itself, so that it does not depend on how many others there are."""
        seeds = {"key_seed": np.ascontiguousarray(draws["key_concentration"]).view(np.int64) % 2**48}
        return self({**draws, **seeds}) | seeds

    def completed(self, draws: xr.Dataset, *, mean: bool = False, earlier: xr.Dataset | None = None) -> xr.Dataset:
        """Labelled draws with the variables of `dims`, and with all that `joint_of` needs.

        `earlier` is the result for a shorter run, which is used again if these draws carry that run on.
        """
        done = 0 if earlier is None else earlier.sizes["draw"]
        if (
            earlier is not None
            and done < draws.sizes["draw"]
            and np.array_equal(earlier["stray_share"], draws["stray_share"][:, :done])
        ):
            later = self.completed(draws.isel(draw=slice(done, None)))
            return xr.concat([earlier, later], "draw", coords="minimal", compat="override")
        shape = draws["stray_share"].shape
        found = (self if mean else self.drawn)(_flat(draws, self.needs))
        labelled = {
            name: (("chain", "draw", *self.dims[name]), values.reshape(*shape, *values.shape[1:]))
            for name, values in found.items()
        }
        ages = draws["age_class"].to_numpy()[-self.merge.shape[1] :]
        return draws.drop_vars(self.spent).assign(labelled).assign_coords(self.parts.as_coords() | {"age": ages})

    def conditional_sd(self, values: Mapping[str, Floats], count: int = 400) -> Floats:
        """The SD of the age composition at one value of the other variables."""
        same = {name: np.broadcast_to(value, (count, *value.shape)) for name, value in values.items()}
        return self({**same, "key_seed": np.arange(count)})["age_composition"].std(0)

    def without_fish(self) -> "OwnFish":
        """For draws from the prior."""
        parts = replace(self.parts, aged=0 * self.parts.aged, age_only=0 * self.parts.age_only)
        return replace(self, parts=parts, measured=1e-9 * self.measured)

    def _complete(self, draws: Draws) -> dict[str, Floats]:
        parts, midpoints = self.parts, (self.edges[:-1] + self.edges[1:]) / 2
        normal = parts.normal_key(draws, self.edges)
        bent = _bent(draws, normal)
        key = parts.expected_key(draws, bent)
        lengths = self._lengths(draws, bent, key)
        joint = parts.joint({**draws, "length_frequency": lengths}, key)
        by_class = joint.sum(-1)
        # Midpoints blur a mean, so they give only how far it lies from the normal one.
        usual = parts.by_year(normal @ midpoints * self.part_share[:, None])
        mean = draws["class_mean_length"] + ratio(joint @ midpoints - usual * by_class, by_class)
        composition = by_class @ self.merge
        mean_length = ratio((by_class * mean) @ self.merge, composition)
        return {"age_composition": composition, "mean_length": mean_length, "length_frequency": lengths}

    @property
    def part_share(self) -> Floats:
        fish = self.measured.sum(1) + 1e-12
        return fish / np.bincount(self.parts.year, fish)[self.parts.year]

    def _lengths(self, draws: Draws, bent: Floats, key: Floats) -> Floats:
        parts, share, seeds = self.parts, self.part_share[:, None], draws.get("key_seed", ())
        mixture = np.einsum("dri,drij->drj", draws["class_composition"][:, parts.year], bent)
        expected = shares(mixture * np.exp(draws["length_departure"] + draws["haul_error"])[:, parts.year])
        weights = draws["length_concentration"][:, None, None] * expected + self.measured
        if parts.age_only.any():
            weights += parts.sized(key, shares(weights)).sum(2)
        fish = 1 / parts.by_year(share**2 / weights.sum(-1, keepdims=True))
        weights = parts.by_year(share * shares(weights)) * np.minimum(fish, self.most_fish[:, None])
        error, patterns = -draws["haul_error"], self.hauls.patterns
        if len(seeds) and patterns.size:
            noise = [np.random.default_rng([seed, 2]).normal(size=patterns[:, 0].shape) for seed in seeds]
            error = error + np.einsum("k,kjr,dkr->dkj", np.sqrt(self.hauls.doubt), patterns, np.array(noise))
        return shares(_dirichlet(weights, -1, [[seed, 1] for seed in seeds]) * np.exp(error))
