"""The default model. `model.py` is its card, and `conjugate.py` draws what its likelihood integrates out."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats
from bayes_alk.data.samples import Samples
from bayes_alk.models.cohort.by_cell import GroupUpdate
from bayes_alk.models.cohort.conjugate import joint_of
from bayes_alk.models.cohort.keys import flat, in_pieces
from bayes_alk.models.cohort.weighting import key_weighting
from bayes_alk.models.definition import Definition, Wording
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import ByCell, NormalLengths, Outputs, normal_key, require_saved_composition
from bayes_alk.stats.sample_size import EffectiveSizes, effective_sizes
from bayes_alk.stats.selection import ALLOWED_FOR

MIXTURE = "(Morton and Bravington 2003) whose growth and abundance vary by year and cohort"


class NormalByClass(NormalLengths):
    """The cohort model of format version 1, which had no groups."""

    name = "classes"
    needs: ClassVar[tuple[str, ...]] = ("class_composition", "class_mean_length", "class_sd_length")

    def joint(self, draws: xr.Dataset) -> Floats:
        return self._by_age(
            draws["class_composition"].to_numpy()[..., None] * normal_key(draws, self.samples, "class_"), draws
        )

    def _by_age(self, by_class: Floats, draws: xr.Dataset) -> Floats:
        starts = np.append(0, np.flatnonzero(draws["age_class"] > self.samples.ages[0]))
        return np.add.reduceat(by_class, starts, axis=-2)


class CohortKeys(NormalByClass):
    """Each year's own key, made again from each draw's seed."""

    name = "own_fish"
    derives_mean_length = True

    def joint(self, draws: xr.Dataset) -> Floats:
        joint = self._by_age(joint_of(draws, self.samples.edges), draws)
        require_saved_composition(joint.sum(-1), draws)
        return joint

    def in_month(self, draws: xr.Dataset, month: int, first_month: int = 1) -> xr.Dataset:
        """A year's own aged fish refine the key only of the month in which they were caught."""
        year, chosen = draws["part_year"].to_numpy(), draws["month"].to_numpy()[draws["part_month"]] == month
        share = draws["part_share"].where(~np.isin(year, year[chosen])[:, None], chosen[:, None])
        own = {name: draws[name].variable * xr.Variable("part", chosen) for name in ("part_aged", "part_age_only")}
        draws = super().in_month(draws, month, first_month).assign_coords(own | {"part_share": share.variable})
        return draws.drop_vars(["age_composition", "cell_composition"], errors="ignore")


class Format2Groups(ByCell, CohortKeys):
    """The cohort model by groups in format version 2, where every group had variables for every year."""

    name = "own_fish_groups"

    def own_cells(self, draws: xr.Dataset) -> Floats:
        joint, groups = joint_of(draws, self.samples.edges), draws.sizes["group"]
        by_cell = joint.reshape(*joint.shape[:2], -1, draws.sizes["age_class"], joint.shape[-1])
        if "class_share" in draws:
            by_cell = by_cell[:, :, np.arange(by_cell.shape[2]).reshape(-1, groups).T.ravel()]
        joint = self._by_age(by_cell / by_cell.sum((3, 4), keepdims=True), draws)
        require_saved_composition(self.whole(draws, joint).sum(-1), draws)
        return joint


@dataclass(frozen=True)
class CohortKeysByCell(ByCell, CohortKeys):
    """Each sampled cell's own key, and a predicted one for any other."""

    _updates: dict[int, GroupUpdate] = field(default_factory=dict, init=False, repr=False, compare=False)
    name = "cells"
    needs = ("level_effect", "cell_composition")
    predicts_cells = True

    def update(self, draws: xr.Dataset) -> GroupUpdate:
        """It is the same for any draws of one fit, unless they are `in_month`, and is slow to make."""
        mark = hash(draws["part_share"].to_numpy().tobytes())
        if mark not in self._updates:
            self._updates[mark] = GroupUpdate.saved(self.samples, draws)
        return self._updates[mark]

    def own_cells(self, draws: xr.Dataset) -> Floats:
        joint = self._joint(draws, None)
        require_saved_composition(joint.sum(-1), draws, "cell_composition")
        return joint

    def by_cell(self, draws: xr.Dataset, cells: pd.DataFrame | None = None) -> Floats:
        return self.own_cells(draws) if cells is None else self._joint(draws, cells)

    def _joint(self, draws: xr.Dataset, cells: pd.DataFrame | None) -> Floats:
        update = self.update(draws)
        pieces = in_pieces(flat(draws, (*update.needs, "key_seed")), update.cells)
        joint = np.concatenate([update.joint(piece, cells) for piece in pieces])
        joint /= joint.sum((2, 3), keepdims=True)
        return joint.reshape(*draws["stray_share"].shape, *joint.shape[1:])

    def cell_sd_length(self, draws: xr.Dataset) -> Floats:
        """The SD of the normal behind each age, by (chain, draw, cell, age)."""
        update, found = self.update(draws), []
        for piece in in_pieces(flat(draws, (*update.needs, "key_seed")), update.cells):
            others = [update.expected(piece, update.table[update.count :])] if len(update.table) > update.count else []
            found.append(np.hstack([one["class_sd_length"] for one in (update.of_sampled(piece), *others)]))
        return np.concatenate(found)[..., -len(self.samples.ages) :].reshape(draws["cell_composition"].shape)


class Cohort(Definition):
    """Each year's own key, drawn towards what growth and cohorts suggest."""

    description = (
        "a hierarchical age-length key, in which each year's forward key (Ailloud and Hoenig 2019) is shrunk towards a "
        f"mixture of lengths at age {MIXTURE}"
    )
    forms: ClassVar[tuple[type[Outputs], ...]] = (CohortKeys, CohortKeysByCell, Format2Groups)

    def effective_sizes(self, inputs: Inputs) -> EffectiveSizes:
        """Only sampling limits them, as the model estimates how far the lengths depart from it."""
        weighting, is_auto = key_weighting(inputs.samples), inputs.options.length_sample_size == "auto"
        if weighting < 1:
            inputs.note(
                f"The key is {weighting:.0%} catch-weighted and {1 - weighting:.0%} unweighted. Full weighting would "
                "mostly add noise.",
                shown=False,
            )
        if is_auto:
            inputs.note(
                "The length samples are not down-weighted. The model estimates their overdispersion.", shown=False
            )
        found = effective_sizes(inputs.samples, shared_growth=False, weighting=weighting, key_error=is_auto)
        return replace(found, method="")

    def outputs(self, samples: Samples, format_version: int | None = None) -> Outputs:
        """See `Definition.outputs`."""
        if format_version == 1:
            return NormalByClass(samples)
        if samples.groups:
            return Format2Groups(samples) if format_version == 2 else CohortKeysByCell(samples)
        return CohortKeys(samples)

    def wording(self, format_version: int, notes: Sequence[str]) -> Wording:
        """See `Definition.wording`."""
        if format_version == 1:
            return Wording(f"a mixture of normal distributions of length at age {MIXTURE}")
        selection = (
            "Periods with another selection by length were found in the length frequencies, and were allowed for."
        )
        return Wording(
            self.description,
            (selection,) if any(note.endswith(ALLOWED_FOR) for note in notes) else (),
            "The overdispersion of the keys and length frequencies was estimated within the model.",
        )
