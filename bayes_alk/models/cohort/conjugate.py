"""From what the cohort model expects of a year to the year itself, given its own fish.

Each bin's key and each length frequency is a Dirichlet about the model's. NUTS integrates them out, and they are drawn
here from their conjugate posteriors. A draw's `key_seed` repeats its keys, which are too large to keep.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from bayes_alk.arrays import COARSE, FINE, Floats, Integers, Stored, in_threads, ratio, rounded, shares, stored, sum_by
from bayes_alk.data.counts import Counts
from bayes_alk.models.cohort.classes import AgeClasses, Grouping
from bayes_alk.models.cohort.constants import KEY_WIDENING, SMOOTHING_FISH
from bayes_alk.models.cohort.keys import Draws, Strata, dirichlet, flat, in_pieces, saved_strata
from bayes_alk.models.cohort.weighting import HaulError, whole_lengths, with_most_fish
from bayes_alk.models.groups import split_by_month
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.sample_size import CEILING, haul_numbers

# Any large odd number spreads the bits of a draw over its seed.
ODD = np.uint64(0x9E3779B97F4A7C15)
# So many numbers of each variable are plenty to tell draws apart.
SEEDING = 4000
HAUL_YEAR = "year_with_hauls"

NEEDS: tuple[str, ...] = (
    *("class_composition", "class_share", "class_mean_length", "class_sd_length", "month_shift", "stray_share"),
    *("length_shape", "key_departure", "haul_key_error", "length_departure", "haul_error", "key_concentration"),
    *("length_concentration", "unseen_drift"),  # Only fits of format 2 have the last.
)


class SeededUpdate(ABC):
    """A `blocks.model.ConjugateUpdate`. It `needs` those of these variables that the model has."""

    needs: ClassVar[tuple[str, ...]]
    # Nothing needs these afterwards.
    spent: ClassVar[tuple[str, ...]]
    # The significant bits that are kept of these, in place of the usual number.
    bits: ClassVar[dict[str, int]] = {"mean_length": COARSE}

    @property
    @abstractmethod
    def dims(self) -> dict[str, tuple[str, ...]]: ...

    @property
    @abstractmethod
    def cells(self) -> int:
        """The size of one draw's largest array."""

    @abstractmethod
    def coords(self, draws: xr.Dataset) -> dict[str, Any]:
        """What goes with the draws, so that they can give their keys alone."""

    @abstractmethod
    def evaluate(self, draws: Draws) -> dict[str, Floats]: ...

    def __call__(self, draws: Draws) -> dict[str, Any]:
        """The variables of `dims`: drawn if the draws bring a `key_seed`, and otherwise their conditional means."""
        return self._by_pieces(self.evaluate, draws)

    def draw(self, draws: Draws) -> dict[str, Any]:
        """Each draw seeds itself, so that it does not depend on how many others there are."""
        return self._by_pieces(self._drawn, draws)

    def _by_pieces(self, work: Callable[[Draws], dict[str, Any]], draws: Draws) -> dict[str, Any]:
        needed = {name: values for name, values in draws.items() if name in (*self.needs, "key_seed")}
        pieces = in_threads(work, in_pieces(needed, self.cells))
        return {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}

    def _drawn(self, piece: Draws) -> dict[str, Any]:
        seeds = {"key_seed": _seeds_of(piece[name] for name in self.needs if name in piece)}
        return self.evaluate({**piece, **seeds}) | seeds

    def _drawn_and_kept(self, piece: Draws) -> dict[str, Any]:
        """With the large variables of the `piece`. They are most of a saved fit, and its keys must come from them as
        they are saved."""
        large = {name: self._kept(name, one) for name, one in piece.items() if one.ndim > 2 or name in self.bits}
        found = self._drawn({**piece, **{name: np.asarray(one, float) for name, one in large.items()}})
        found = {name: one if name == "key_seed" else self._kept(name, one, FINE) for name, one in found.items()}
        return {name: one for name, one in large.items() if name not in self.spent} | found

    def _kept(self, name: Any, values: Floats, bits: int = COARSE) -> Any:
        """Rounded, and in single precision if it is by cell, as there may be thousands of those."""
        kind = np.float32 if name in self.bits and name != "mean_length" else float
        return rounded(values, self.bits.get(name, bits)).astype(kind, copy=False)

    def _begins_with(self, draws: xr.Dataset, earlier: xr.Dataset) -> bool:
        """By the effects or the compositions, which differ from draw to draw whichever parameters a user has fixed."""
        name = "level_effect" if "level_effect" in draws else "class_composition"
        first = draws[name].isel(draw=slice(earlier.sizes["draw"])).to_numpy()
        return np.array_equal(self._kept(name, first), earlier[name])

    def updated(self, draws: xr.Dataset, *, mean: bool = False, earlier: xr.Dataset | None = None) -> xr.Dataset:
        """Labelled draws with the variables of `dims`.

        `earlier` is the result for a shorter run, which is used again if these draws carry that run on.
        """
        done, mark = 0 if earlier is None else earlier.sizes["draw"], draws["stray_share"]
        if earlier is not None and done < mark.shape[1] and self._begins_with(draws, earlier):
            later = self.updated(draws.isel(draw=slice(done, None)))
            return xr.concat([earlier, later], "draw", coords="minimal", compat="override")
        found = self._by_pieces(self.evaluate if mean else self._drawn_and_kept, flat(draws, self.needs))
        dims = {name: one.dims[2:] for name, one in draws.items()} | self.dims
        labelled = {
            name: (("chain", "draw", *dims[name]), values.reshape(*mark.shape, *values.shape[1:]))
            for name, values in found.items()
        }
        return _without_zeros(draws.drop_vars(self.spent).assign(labelled).assign_coords(self.coords(draws)))

    def conditional_sd(self, values: Mapping[str, Floats], count: int = 400) -> Floats:
        """The SD of the age composition at one value of the other variables."""
        same = {name: np.broadcast_to(value, (count, *value.shape)) for name, value in values.items()}
        return np.asarray(self({**same, "key_seed": np.arange(count)})["age_composition"].std(0))


def _without_zeros(draws: xr.Dataset) -> xr.Dataset:
    """The hauls' error in the key is kept only for the years that have any."""
    if "haul_key_error" not in draws:
        return draws
    error = draws["haul_key_error"]
    error = error.isel(year=error.to_numpy().any((0, 1, 3))).rename(year=HAUL_YEAR)
    draws = draws.drop_vars("haul_key_error")
    return draws.assign(haul_key_error=error) if error.size else draws


def _seeds_of(variables: Iterable[Floats]) -> Integers:
    """A seed for each draw from all its `variables`, so that draws differ in it whichever of them are fixed."""
    seeds: Any = np.uint64(0)
    for values in variables:
        some = np.reshape(values, (len(values), -1))[:, :SEEDING]
        bits = np.ascontiguousarray(rounded(some, COARSE) + 0.0).view(np.uint64)
        # Rounding leaves the low bits zero.
        seeds = seeds * ODD + (bits >> np.uint64(32)) @ (ODD * np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64))
    return (seeds >> np.uint64(16)).astype(np.int64)


def joint_of(draws: xr.Dataset, edges: Floats) -> Floats:
    """P(i,j) by (chain, draw, row, column, length), for the draws of a fit that keeps its length frequencies."""
    strata = saved_strata(draws)
    if "haul_key_error" not in draws:
        draws = draws.assign(haul_key_error=xr.zeros_like(draws["key_departure"]))
    elif HAUL_YEAR in draws.dims:
        error = draws["haul_key_error"].rename({HAUL_YEAR: "year"}).reindex(year=draws["year"], fill_value=0)
        draws = draws.drop_dims(HAUL_YEAR).assign(haul_key_error=error)
    rows = strata.flattened(flat(draws, (*NEEDS, "length_frequency", "key_seed")))
    key = strata.expected_key(rows, strata.length_at_age(rows, strata.normal_key(rows, edges)))
    joint = strata.joint(rows, key)
    return joint.reshape(*draws["stray_share"].shape, *joint.shape[1:])


@dataclass(frozen=True)
class CohortUpdate(Stored, SeededUpdate):
    """The conjugate update. `merge` (class, age) adds the classes up to the ages that are reported, `measured` is by
    (stratum, length), and no row's lengths are known better than from `most_fish`."""

    strata: Strata
    hauls: HaulError
    edges: Floats
    merge: Floats
    measured: Floats = stored("part_measured", "part", "length")
    most_fish: Floats = stored("row_most_fish", "row")

    needs: ClassVar[tuple[str, ...]] = NEEDS
    spent = ("length_departure", "haul_error")

    @classmethod
    def of(cls, inputs: Inputs, classes: AgeClasses, groups: Grouping) -> tuple[Self, Counts]:
        """The update, and the counts by stratum for the model's likelihood."""
        samples, counts, is_auto = inputs.samples, groups.row_counts, inputs.options.length_sample_size == "auto"
        hauls, most_fish = HaulError.none(samples, len(counts.measured)), np.full(len(counts.measured), np.inf)
        if is_auto:
            # Hauls say how the lengths err. Without them, the ceiling widens the answer and does not move it.
            hauls = HaulError.of(groups, inputs.effective_sizes.weighting)
            unknown = groups.by_row(lambda one: haul_numbers(one.with_length_samples)) == 0
            most_fish = np.where(unknown, CEILING * groups.part_of_sample, np.inf)
            whole = groups.by_row(lambda one: whole_lengths(one.with_length_samples))
            counts = replace(
                counts, measured=np.where((unknown | (hauls.variance_inflation > 0))[:, None], whole, counts.measured)
            )
        row, month = np.arange(len(most_fish)), np.zeros(len(most_fish), dtype=np.int64)
        if inputs.uses_months:
            row, month, counts = split_by_month(counts, groups.sources, groups.members, groups.rows)
        strata = strata_of(classes, groups, counts, hauls, row, month)
        own = cls(strata, hauls, samples.edges, classes.merge, counts.measured, most_fish)
        group = (groups.rows // len(samples.years))[row] if len(groups.sources) > 1 else None
        return own, with_most_fish(counts, row, group) if is_auto else counts

    @classmethod
    def saved(cls, draws: xr.Dataset, edges: Floats, merge: Floats) -> Self:
        """From the draws of a fit by groups, which keeps all of this in place of its length frequencies."""
        return cls.read(draws, strata=saved_strata(draws), hauls=HaulError.read(draws), edges=edges, merge=merge)

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        cells = ("year", "age")
        return {"age_composition": cells, "mean_length": cells, "length_frequency": ("year", "length"), "key_seed": ()}

    @property
    def cells(self) -> int:
        return self.strata.aged.size

    def coords(self, draws: xr.Dataset) -> dict[str, Any]:
        return self.strata.variables() | {"age": draws["age_class"].to_numpy()[-self.merge.shape[1] :]}

    def without_fish(self) -> "CohortUpdate":
        strata = replace(self.strata, aged=0 * self.strata.aged, age_only=0 * self.strata.age_only)
        return replace(self, strata=strata, measured=1e-9 * self.measured)

    def joint(self, rows: Draws) -> tuple[Floats, Floats, Floats]:
        """From draws that are `Strata.flattened`: P(i,j) and P(j) by row, and the binned normals by stratum."""
        strata, normal = self.strata, self.strata.normal_key(rows, self.edges)
        at_age = strata.length_at_age(rows, normal)
        key = strata.expected_key(rows, at_age)
        lengths = self._lengths(rows, at_age, key)
        lengths = rounded(lengths, COARSE) if "key_seed" in rows else lengths
        return strata.joint({**rows, "length_frequency": lengths}, key), lengths, normal

    def evaluate(self, draws: Draws) -> dict[str, Floats]:
        strata, midpoints, rows = self.strata, (self.edges[:-1] + self.edges[1:]) / 2, self.strata.flattened(draws)
        joint, lengths, normal = self.joint(rows)
        by_class = joint.sum(-1)
        # Midpoints blur a mean, so they give only how far it lies from the normal one.
        blur = strata.by_row((strata.mean_length(rows) - normal @ midpoints) * self.stratum_share[:, None])
        fish, totals = by_class @ self.merge, (blur * by_class + joint @ midpoints) @ self.merge
        return {"age_composition": fish, "mean_length": ratio(totals, fish), "length_frequency": lengths}

    @property
    def stratum_share(self) -> Floats:
        fish = self.measured.sum(1) + 1e-12
        return fish / np.bincount(self.strata.row, fish)[self.strata.row]

    def _lengths(self, draws: Draws, at_age: Floats, key: Floats) -> Floats:
        strata, share, streams = self.strata, self.stratum_share[:, None], self.strata.streams(draws, 1)
        mixture = np.einsum("dri,drij->drj", draws["class_composition"][:, strata.row], at_age)
        expected = shares(mixture * np.exp(draws["length_departure"] + draws["haul_error"])[:, strata.row])
        weights = draws["length_concentration"][:, None, None] * expected + self.measured
        if strata.age_only.any():
            weights += strata.sized(key, shares(weights)).sum(2)
        fish = 1 / strata.by_row(share**2 / weights.sum(-1, keepdims=True))
        weights = strata.by_row(share * shares(weights)) * np.minimum(fish, self.most_fish[:, None])
        error, patterns, variance_inflation = -draws["haul_error"], self.hauls.lengths, self.hauls.variance_inflation
        if streams and patterns.size:
            error = error + np.einsum("k,kjr,dkr->dkj", self.hauls.unseen, patterns, strata.haul_noise(draws)[..., :-1])
            # What other years cannot check must leave each bin's mean as it is.
            error -= (1 - self.hauls.seen) * (1 + variance_inflation[:, None]) * (patterns**2).sum(2) / 2
        return shares(dirichlet(weights, -1, streams) * np.exp(error))


def strata_of(
    classes: AgeClasses,
    groups: Grouping,
    counts: Counts,
    hauls: HaulError,
    row: Integers,
    month: Integers,
) -> Strata:
    """What the keys need of the `counts`, whose strata are each a `month` of a `row`."""
    fish = counts.measured + 1e-9 * (counts.measured.sum(1, keepdims=True) + 1e-9)
    share, merge = fish / sum_by(fish, row, 0)[row], np.tile(classes.merge, (groups.cells.in_sample, 1))
    of_hauls = KEY_WIDENING * hauls.unseen[:, None, None] * (merge @ hauls.key)
    by_hauls = (hauls.variance_inflation > 0)[row] & counts.aged.any((1, 2))
    aged_samples = len(np.unique(groups.cells.sample[row[counts.aged.any((1, 2))]]))
    dilution = by_hauls / (SMOOTHING_FISH * aged_samples) if by_hauls.any() else None
    fish_of = counts.aged, counts.age_only, share
    return Strata(groups.cells, row, month, *fish_of, groups.outliers, of_hauls[row], dilution, counts.error)
