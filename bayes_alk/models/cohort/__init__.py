"""The default model. `model.py` is its card, and `conjugate.py` draws what its likelihood integrates out."""

from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats
from bayes_alk.data.samples import Samples
from bayes_alk.models.cohort.conjugate import joint_of
from bayes_alk.models.cohort.weighting import key_weighting
from bayes_alk.models.definition import Definition, Wording
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import NormalLengths, Outputs, normal_key, require_saved_composition
from bayes_alk.stats.sample_size import EffectiveSizes, effective_sizes
from bayes_alk.stats.selection import ALLOWED_FOR

MIXTURE = "(Morton and Bravington 2003) whose growth and abundance vary by year and cohort"


class NormalByClass(NormalLengths):
    """The cohort model of format version 1, which had no groups."""

    name = "classes"
    needs = ("class_composition", "class_mean_length", "class_sd_length")

    def joint(self, draws: xr.Dataset) -> Floats:
        return self.by_group(draws).sum(2)

    def by_group(self, draws: xr.Dataset) -> Floats:
        starts = np.append(0, np.flatnonzero(draws["age_class"] > self.samples.ages[0]))
        return np.add.reduceat(self._by_class(draws), starts, axis=-2)

    def _by_class(self, draws: xr.Dataset) -> Floats:
        joint = draws["class_composition"].to_numpy()[..., None] * normal_key(draws, self.samples, "class_")
        return joint[:, :, None]


class CohortKeys(NormalByClass):
    """Each year's own key, made again from each draw's seed."""

    name = "own_fish"
    derives_mean_length = True

    def _by_class(self, draws: xr.Dataset) -> Floats:
        return joint_of(draws, self.samples.edges)

    def by_group(self, draws: xr.Dataset) -> Floats:
        parts = super().by_group(draws)
        require_saved_composition(parts.sum((2, 5)), draws)
        return parts

    def in_month(self, draws: xr.Dataset, month: int, first_month: int = 1) -> xr.Dataset:
        """A year's own aged fish refine the key only of the month in which they were caught."""
        year, chosen = draws["part_year"].to_numpy(), draws["month"].to_numpy()[draws["part_month"]] == month
        share = draws["part_share"].where(~np.isin(year, year[chosen])[:, None], chosen[:, None])
        own = {name: draws[name].variable * xr.Variable("part", chosen) for name in ("part_aged", "part_age_only")}
        draws = super().in_month(draws, month, first_month)
        return draws.assign_coords(own | {"part_share": share.variable}).drop_vars("age_composition")


class CohortKeysByGroup(CohortKeys):
    """The same, where the groups have names and are reported."""

    name = "own_fish_groups"
    has_groups = True


class Cohort(Definition):
    """Each year's own key, drawn towards what growth and cohorts suggest."""

    description = (
        "a hierarchical age-length key, in which each year's forward key (Ailloud and Hoenig 2019) is shrunk towards a "
        f"mixture of lengths at age {MIXTURE}"
    )
    forms: ClassVar[tuple[type[Outputs], ...]] = (CohortKeys, CohortKeysByGroup)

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
        return (CohortKeysByGroup if samples.groups else CohortKeys)(samples)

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
