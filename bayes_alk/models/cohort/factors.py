"""How a cell differs from what all groups share: by the effects of its levels, and by one of its own.

The sampled cells' effects are parameters. Any other cell takes those of the levels that it shares with them, and
draws the rest from their priors.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, Integers, Stored, stored, sum_by
from bayes_alk.data.cells import Factors
from bayes_alk.models.cohort.keys import Draws


class Offsets(NamedTuple):
    """What is added to the card's r, g, d and u by (..., cell, class), and to v by (..., cell, length)."""

    r: Any
    g: Any
    d: Any
    u: Any
    v: Any


@dataclass(frozen=True)
class GroupEffects(Stored):
    """The layout of the effects, which is saved with the draws.

    A *grouping* is one factor, or the combination of them all, and `uses` says which factors it has. Each of its levels
    has a coefficient for every one of the `patterns`, which add to the field of `Offsets` that is their `target`. A
    cell has its own for the `cell_patterns` among those. A level also has a strength for each cohort of its cells.

    `levels` are those of one group of each level. `cell_cohort` is a place among the cohorts, or -1 in the plus group.
    Levels and cells that are not `sexed` differ from the others only in their lengths.
    """

    uses: Flags = stored("grouping_uses", "grouping", "factor")
    grouping: Integers = stored("level_grouping", "level")
    levels: np.ndarray = stored("level_labels", "level", "factor")
    sexed: Flags = stored("level_sexed", "level")
    patterns: Floats = stored("effect_pattern", "effect", "effect_place")
    target: Integers = stored("effect_target", "effect")
    cell_patterns: Integers = stored("own_effect_pattern", "own_effect")
    cohort_level: Integers = stored("level_cohort_level", "level_cohort")
    cohort_born: Integers = stored("level_cohort_born", "level_cohort")
    cell_level: Integers = stored("sampled_level", "sampled_cell", "grouping")
    cell_cohort: Integers = stored("sampled_cohort", "sampled_cell", "grouping", "age_class")

    @classmethod
    def of(
        cls, factors: Factors, cells: pd.DataFrame, ages: Integers, patterns: Sequence[Floats], cell_patterns: Integers
    ) -> Self:
        """For the sampled `cells` and these classes. `patterns` has a matrix (pattern, place) for each offset."""
        uses = np.eye(len(factors.names), dtype=bool)
        codes = [pd.factorize(pd.Series([own[at] for own in cells["levels"]]))[0] for at in range(len(uses))]
        # A nested factor, such as lakes in counties, already tells the groups apart.
        if cells["group"].nunique() > max(code.max() + 1 for code in codes):
            uses, codes = np.vstack([uses, uses.any(0)]), [*codes, pd.factorize(cells["group"])[0]]
        first = [np.unique(code, return_index=True)[1] for code in codes]
        grouping = np.repeat(np.arange(len(uses)), list(map(len, first)))
        cell_level = np.column_stack(codes) + grouping.searchsorted(np.arange(len(uses)))
        levels = [cells["levels"].iloc[at] for at in np.concatenate(first)]
        has_sex = uses[grouping, factors.sex] if factors.sex is not None else np.zeros(len(levels), dtype=bool)
        sexed = ~(has_sex & list(map(factors.is_unsexed, levels)))
        born = cells["year"].to_numpy()[:, None, None] - ages[:-1]
        pairs = np.stack(np.broadcast_arrays(cell_level[..., None], born), -1)
        cohorts, place = np.unique(pairs.reshape(-1, 2), axis=0, return_inverse=True)
        cell_cohort = np.pad(place.reshape(pairs.shape[:3]), [(0, 0), (0, 0), (0, 1)], constant_values=-1)
        width = max(one.shape[1] for one in patterns)
        padded = np.vstack([np.pad(one, [(0, 0), (0, width - one.shape[1])]) for one in patterns])
        target = np.repeat(np.arange(len(patterns)), list(map(len, patterns)))
        labels = np.array(levels, dtype=object)
        level, born = cohorts.T
        return cls(uses, grouping, labels, sexed, padded, target, cell_patterns, level, born, cell_level, cell_cohort)

    def _offsets(self, coefficients: Any, strength: Any, bins: int) -> Offsets:
        ends, sizes = self.target.searchsorted(np.arange(len(Offsets._fields) + 1)), [self.cell_cohort.shape[2]] * 4
        r, g, d, u, v = (
            coefficients[..., start:end] @ self.patterns[start:end, :size]
            for start, end, size in zip(ends[:-1], ends[1:], [*sizes, bins], strict=True)
        )
        return Offsets(r + strength, g, d, u, v)

    def of_sampled(self, effect: Any, strength: Any, own: Any, bins: int) -> Offsets:
        """Those of the sampled cells, as arrays or tensors, from the levels' `effect` and `strength` and any of the
        cells' `own`. The strengths end in a zero, for the plus group."""
        coefficients = sum(effect[..., level, :] for level in self.cell_level.T)
        if own is not None:
            place = pd.Index(self.cell_patterns).get_indexer(np.arange(len(self.target)))
            coefficients = coefficients + own[..., place] * (place >= 0)
        return self._offsets(coefficients, sum(strength[..., at] for at in self.cell_cohort.swapaxes(0, 1)), bins)

    def of_others(self, draws: Draws, factors: Factors, cells: pd.DataFrame, ages: Integers, bins: int) -> Offsets:
        """Those of `cells` that were not sampled. A new level has the same effect in every cell that has it."""
        known = {
            (grouping, factors.key(tuple(levels), np.flatnonzero(self.uses[grouping]))): at
            for at, (grouping, levels) in enumerate(zip(self.grouping, self.levels, strict=True))
        }
        cohorts = {pair: at for at, pair in enumerate(zip(self.cohort_level, self.cohort_born, strict=True))}
        sexed = np.array([not factors.is_unsexed(levels) for levels in cells["levels"]])
        of_lengths = self.target == Offsets._fields.index("v")
        effects, count = draws["level_effect"], np.bincount(self.grouping, self.sexed)
        mean = sum_by(effects * self.sexed[:, None], self.grouping, 1) / np.maximum(count, 1)[:, None]
        born = cells["year"].to_numpy()[:, None] - ages[:-1]

        coefficients = np.zeros((len(effects), len(cells), len(self.target)))
        if "cell_effect_sd" in draws:
            noise = normals(draws, names_of(factors, cells, "effect"), len(self.cell_patterns))
            coefficients[..., self.cell_patterns] = noise * draws["cell_effect_sd"][:, None]
            coefficients *= sexed[:, None] | of_lengths
        strength = np.zeros((len(effects), len(cells), len(ages)))
        for grouping, uses in enumerate(self.uses):
            keys = [(grouping, factors.key(levels, np.flatnonzero(uses))) for levels in cells["levels"]]
            level = np.array([known.get(key, -1) for key in keys])
            varies = sexed | (factors.sex is None or not uses[factors.sex])
            # The effects are less their mean, so a new level's prior is about theirs, with that mean's own error.
            sd = draws["level_effect_sd"][:, None, grouping] * np.sqrt(1 + 1 / max(count[grouping], 1))
            new = mean[:, None, grouping] + sd * normals(
                draws, [f"{at} {'/'.join(key)}" for at, key in keys], sd.shape[2]
            )
            coefficients += np.where(level[:, None] < 0, new * (varies[:, None] | of_lengths), effects[:, level])
            place = np.array(
                [[cohorts.get((own, year), -1) for year in row] for own, row in zip(level, born, strict=True)]
            )
            names = [
                f"{at} {'/'.join(key)} born {year}" for (at, key), row in zip(keys, born, strict=True) for year in row
            ]
            new = draws["level_strength_sd"][:, grouping, None, None] * normals(draws, names, 1).reshape(
                -1, *born.shape
            )
            strength[..., :-1] += np.where(place < 0, new * varies[:, None], draws["level_strength"][:, place])
        return self._offsets(coefficients, strength, bins)


def names_of(factors: Factors, cells: pd.DataFrame, purpose: str) -> list[str]:
    """What each cell's random numbers for one `purpose` are known by."""
    return [
        f"{'/'.join(factors.key(levels))} {year} {purpose}" for levels, year in cells[["levels", "year"]].to_numpy()
    ]


def normals(draws: Draws, names: Sequence[str], size: int) -> Floats:
    """By (draw, name, `size`), from each draw's ``key_seed``. Draws that have none give zeros."""
    zeros = np.zeros((len(draws["stray_share"]), len(names), size))
    return _by_name(draws, names, zeros, is_normal=True) if "key_seed" in draws else zeros


def gammas(draws: Draws, names: Sequence[str], shapes: Floats) -> Floats:
    """Of these `shapes` by (draw, name, ...), and never quite zero. Draws that have no ``key_seed`` give the means."""
    if "key_seed" not in draws:
        return shapes
    return (
        _by_name(draws, names, shapes.reshape(*shapes.shape[:2], -1), is_normal=False).reshape(shapes.shape)
        + 1e-12 * shapes
    )


def _by_name(draws: Draws, names: Sequence[str], shapes: Floats, *, is_normal: bool) -> Floats:
    """A name's numbers do not depend on which other names are asked for."""
    # Numba is slow to load, and opening a fit does not need it.
    from bayes_alk.models.cohort.random_stream import drawn_by_purpose

    purposes = [int.from_bytes(blake2b(name.encode(), digest_size=7).digest(), "little") for name in names]
    seeds = np.array(draws["key_seed"], dtype=np.int64)
    return drawn_by_purpose(seeds, np.array(purposes, dtype=np.int64), np.array(shapes, float, order="C"), is_normal)
