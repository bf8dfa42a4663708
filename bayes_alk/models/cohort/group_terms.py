"""The random effects of the groups' levels and of the sampled cells. `factors.py` lays them out."""

import re
from typing import Any, NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes_alk.arrays import Flags, Floats, Tensor
from bayes_alk.effects import Effect, Over, Smooth, Term, contrasts
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.cohort.classes import AgeClasses, Grouping
from bayes_alk.models.cohort.factors import GroupEffects, Offsets

# With more levels, their mean is a small part of the whole, and contrasts would only be slow.
MOST_CONTRASTS = 12
# A factor of one of these names would give its terms those of other terms.
TAKEN = ("group", "cell", "year", "cohort", "run", "when_young", "drift", "fine", "bin", "untold")


class Spec(NamedTuple):
    """A term's `name`, with a place for its factor's; the `offset` that it adds to; and its arguments of `Term`."""

    name: str
    offset: str
    sd: float
    centring: float
    shape: float = 1.5

    @property
    def family(self) -> str:
        """The variable that holds its SD, less ``_sd``."""
        return "misfit" if self.offset in "uv" else "variation"


OF_LEVELS = (
    Spec("selection_{}", "r", 0.6, 0.5),
    Spec("growth_{}", "g", 0.06, 0.8),
    Spec("growth_{}_by_age", "g", 0.05, 0.7),
    Spec("spread_{}", "d", 0.15, 0.6),
    Spec("key_{}", "u", 0.16, 0.0, 2),
    # Gears, and above all discards, can differ sharply in the lengths that they keep. A narrow prior would read that as
    # a difference in growth.
    Spec("length_{}", "v", 0.6, 0.4, 1),
)
STRENGTH = Spec("strength_{}", "r", 0.3, 0.3, 1)
# By the place in `OF_LEVELS` of the term whose first patterns they have, and how many of those.
OF_CELLS = {
    (0, 8): Spec("selection_cell", "r", 0.3, 0.3, 3),
    (1, 1): Spec("growth_cell", "g", 0.015, 0.3, 3),
    (2, 2): Spec("growth_cell_by_age", "g", 0.015, 0.3, 3),
    (5, 4): Spec("length_cell", "v", 0.1, 0.1, 3),
}
UNSEXED_LEVEL, UNSEXED_CELL = Spec("length_untold", "v", 1.5, 0.5, 4), Spec("length_untold_year", "v", 0.3, 0.2, 4)


class GroupTerms:
    """The levels' terms go into the model's own two families, so their SDs stand beside those that groups share."""

    def __init__(self, model: Model, classes: AgeClasses, groups: Grouping, key: Floats, waves: Floats) -> None:
        """`key` (class, pattern) and `waves` (pattern, length) are the patterns of u and v."""
        factors, count = model.inputs.samples.factors, len(classes.ages)
        level = np.ones((1, count))
        spread = np.vstack([level, Smooth("age", 2).patterns(count).T]) / np.sqrt(2)
        blocks = [Smooth("age", 8).patterns(count).T, level, Smooth("age", 4).patterns(count).T, spread, key.T, waves]
        starts = np.cumsum([0, *map(len, blocks)])
        own = {at: starts[at] + np.arange(min(size, len(blocks[at]))) for at, size in OF_CELLS}
        by_offset = [
            np.vstack([one for one, spec in zip(blocks, OF_LEVELS, strict=True) if spec.offset == name])
            for name in Offsets._fields
        ]
        self.model, self.groups, self.sizes = model, groups, list(map(len, blocks))
        self.layout = layout = GroupEffects.of(
            factors, groups.table, classes.ages, by_offset, np.concatenate([*own.values()])
        )
        self.names = [_name_of(factors.names, uses) for uses in layout.uses]
        self.group_count = np.bincount(layout.grouping).max()
        self.coords: dict[str, Any] = {}
        # Each term's family, its effect, and the name of its SD, by (grouping, place in `OF_LEVELS` or "strength").
        self.terms: dict[tuple[Any, Any], tuple[str, Over, str]] = {}
        self.found: dict[tuple[Any, Any], Tensor] = {}
        self.beside: dict[Term, Tensor] = {}
        names = [spec.name.replace("_{}", "") for spec in OF_LEVELS]
        model.add_coord(
            "effect", [f"{name} {at + 1}" for name, size in zip(names, self.sizes, strict=True) for at in range(size)]
        )
        # In a single year, a cell is its group.
        self.own = self._add_cells() if len(model.inputs.samples.years) > 1 else {}
        weights = 1 + np.sqrt(
            np.bincount(layout.cell_level.ravel(), groups.counts.by_age.sum(1).repeat(len(layout.uses)))
        )
        for at, uses in enumerate(layout.uses):
            self._add_levels(at, weights[layout.grouping == at], is_sex=np.flatnonzero(uses).tolist() == [factors.sex])

    def _dim(self, name: str, size: int) -> str:
        self.coords[name] = range(size)
        return name

    def _term(self, spec: Spec, name: str, *by: Any, scale: float = 1.0) -> Term:
        return Term(spec.name.format(name), *by, sd=spec.sd * scale, shape=spec.shape, centring=spec.centring)

    def _applies(self, spec: Spec) -> bool:
        """Groups that share a length sample and a key cannot differ in the misfit of those."""
        return spec.family == "variation" or self.groups.cells.in_sample == 1

    def _add_levels(self, at: int, weights: Floats, *, is_sex: bool) -> None:
        layout, name, dim = self.layout, self.names[at], self._dim(f"levels {at}", len(weights))
        sexed = xr.DataArray(1.0 * layout.sexed[layout.grouping == at], dims=dim)
        levels = contrasts(dim, len(weights)) if len(weights) <= MOST_CONTRASTS else dim
        # A combination of factors adds less than each of them.
        scale = 1 if layout.uses[at].sum() == 1 else 0.5
        for block, spec in enumerate(OF_LEVELS):
            if self._applies(spec):
                patterns = self._dim(f"patterns {block}", self.sizes[block])
                varies = sexed if is_sex or spec.offset != "v" else 1 + 0 * sexed
                term = self._term(spec, name, levels, patterns, scale=scale)
                effect: Effect = term.centred(xr.DataArray(weights * varies + 1e-9)) * varies
                # A group that has only a year or two is hardly told from its cells.
                if len(weights) == self.group_count > MOST_CONTRASTS and block in self.own:
                    self.beside[term] = self._mean_of_cells(at, block)
                if not varies.all() and spec.offset == "v":
                    effect += self._term(UNSEXED_LEVEL, "", dim, patterns) * (1 - varies)
                self.terms[at, block] = spec.family, effect.over(dim, patterns), term.name
        level = layout.cohort_level[layout.grouping[layout.cohort_level] == at]
        term = self._term(STRENGTH, name, cohorts := self._dim(f"cohorts {at}", len(level)), scale=scale)
        effect = term * xr.DataArray(1.0 * layout.sexed[level], dims=cohorts)
        self.terms[at, "strength"] = STRENGTH.family, effect.over(cohorts), term.name

    def wanted(self, family: str) -> list[Over]:
        """The effects of one `family`, for `Model.effects`."""
        return [effect for own, effect, _ in self.terms.values() if own == family]

    def keep(self, family: str, tensors: list[Tensor]) -> None:
        """Take the `tensors` of those effects."""
        self.found |= zip([key for key, (own, _, _) in self.terms.items() if own == family], tensors, strict=True)

    def _sd(self, key: tuple[Any, Any]) -> Tensor:
        if key not in self.terms:
            return pt.zeros(())
        family, _, name = self.terms[key]
        return _sd_of(self.model, family, name)

    def offsets(self) -> Offsets:
        """Add the levels' effects and their SDs to the results, and give each sampled cell's offsets."""
        model, layout, groupings, blocks = self.model, self.layout, range(len(self.layout.uses)), range(len(self.sizes))
        labels = ["/".join(own[layout.uses[at]]) for at, own in zip(layout.grouping, layout.levels, strict=True)]
        model.add_coord("grouping", self.names)
        model.add_coord("level", [f"{self.names[at]}: {one}" for at, one in zip(layout.grouping, labels, strict=True)])
        model.add_coord("level_cohort", range(len(layout.cohort_level)))
        effects = [
            pt.concatenate([self.found.get((at, block), np.zeros((count, self.sizes[block]))) for block in blocks], 1)
            for at, count in enumerate(np.bincount(layout.grouping))
        ]
        level = pm.Deterministic("level_effect", pt.concatenate(effects), dims=("level", "effect"))
        strength = pt.concatenate([self.found[at, "strength"] for at in groupings])
        strength = pm.Deterministic("level_strength", strength, dims="level_cohort")
        sds = pt.stack([pt.stack([self._sd((at, block)) for block in blocks]) for at in groupings])
        pm.Deterministic("level_effect_sd", sds[:, np.repeat(blocks, self.sizes)], dims=("grouping", "effect"))
        sds = pt.stack([self._sd((at, "strength")) for at in groupings])
        pm.Deterministic("level_strength_sd", sds, dims="grouping")
        shared = sum(_sd_of(model, "variation", name) ** 2 for name in ("strength", "strength_run"))
        pm.Deterministic("shared_year_classes", shared / (shared + sds**2), dims="grouping")
        own = model["cell_effect"] if self.own else None
        return layout.of_sampled(
            level, pt.concatenate([strength, np.zeros(1)]), own, len(model.inputs.samples.midpoints)
        )

    def _add_cells(self) -> dict[int, Tensor]:
        """Add the cells' own effects, and give them by their place in `OF_LEVELS`."""
        model, layout = self.model, self.layout
        sexed = xr.DataArray(1.0 * layout.sexed[layout.cell_level].all(1), dims="sampled_cell")
        weights = (1 + np.sqrt(self.groups.counts.by_age.sum(1))) * sexed + 1e-9
        block = np.repeat(np.arange(len(self.sizes)), self.sizes)[layout.cell_patterns]
        wanted, specs = [], {at: spec for (at, _), spec in OF_CELLS.items() if self._applies(spec)}
        for at, spec in specs.items():
            dims = "sampled_cell", self._dim(f"cell patterns {at}", (block == at).sum())
            effect = self._term(spec, "", *dims).centred(weights) * sexed
            if not sexed.all() and spec.offset == "v":
                effect += self._term(UNSEXED_CELL, "", *dims) * (1 - sexed)
            wanted.append(effect.over(*dims))
        found = dict(zip(specs, model.effects("cell", *wanted, coords=self.coords, learn_centring=True), strict=True))
        sds = pt.stack([_sd_of(model, "cell", specs[at].name) if at in specs else 0.0 for at in block])
        model.add_coord("own_effect", [model.coords["effect"][at] for at in layout.cell_patterns])
        pm.Deterministic("cell_effect_sd", sds, dims="own_effect")
        parts = [found.get(at, np.zeros((len(sexed), (block == at).sum()))) for at, _ in OF_CELLS]
        pm.Deterministic("cell_effect", pt.concatenate(parts, 1), dims=("sampled_cell", "own_effect"))
        return found

    def _mean_of_cells(self, at: int, block: int) -> Tensor:
        """By (level, pattern), the mean of the cells' own effects in each level of a grouping."""
        level = self.layout.cell_level[:, at] - self.layout.cell_level[:, at].min()
        fish, own = 1 + np.sqrt(self.groups.counts.by_age.sum(1)), self.own[block]
        sums = pt.zeros((level.max() + 1, own.type.shape[1]))[level]
        means = pt.inc_subtensor(sums, own * (fish / np.bincount(level, fish)[level])[:, None])
        return pt.concatenate([means, np.zeros((level.max() + 1, self.sizes[block] - own.type.shape[1]))], 1)


def _sd_of(model: Model, family: str, term: str) -> Tensor:
    name = f"{family}_sd"
    return model[name][model.coords[model.named_vars_to_dims[name][0]].index(term)]


def _name_of(factors: tuple[str, ...], uses: Flags) -> str:
    """What a grouping is called in its terms' names: ``group`` for all the factors, or else as its column is."""
    if uses.all():
        return "group"
    names = [re.sub(r"\W+", "_", name.lower()).strip("_") for name in factors]
    at = int(uses.argmax())
    return names[at] if names[at] and names.count(names[at]) == 1 and names[at] not in TAKEN else f"factor_{at + 1}"
