"""The combined forward-inverse key, and its blend with the forward key. `model.py` is its card."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, shares
from bayes_alk.data.counts import Counts
from bayes_alk.models.definition import Definition
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import ForwardKey, InverseKey
from bayes_alk.stats.sample_size import (
    LEAST_LIMIT,
    MOST_MEASURED,
    ONE_KEY_CEILING,
    EffectiveSizes,
    effective_sizes,
    fish_behind,
    haul_numbers,
    misfit_size,
)


class BlendedKeys(InverseKey):
    """The forward key in the years of ``aged_year``, if there are any."""

    name = "blend"
    unchecked = (*InverseKey.unchecked, *ForwardKey.unchecked)

    def joint(self, draws: xr.Dataset) -> Floats:
        pooled = super().joint(draws)
        own = ForwardKey(self.samples).joint(draws) if "aged_year" in draws.dims else pooled
        return np.where(np.isnan(own), pooled, own)


class Fial(Definition):
    """One key of length at age, fitted to all years' ages and lengths."""

    description = (
        "the combined forward-inverse age-length key, FIAL (Ailloud and Hoenig 2019), which assumes that length at "
        "age is the same in all years"
    )
    forms = (InverseKey,)

    def effective_sizes(self, inputs: Inputs) -> EffectiveSizes:
        """Effective sizes, limited by the misfit of the lengths under one key (iterative reweighting).

        Lengths that fit show no sign of clustering either, so the ceiling without hauls is higher than usual.
        """
        samples = inputs.samples
        whole, found = (
            samples.with_length_samples,
            effective_sizes(samples, shared_growth=False, ceiling=ONE_KEY_CEILING),
        )
        fish = np.where(haul_numbers(whole) > 0, found.sizes, np.minimum(fish_behind(whole), MOST_MEASURED))
        misfit = misfit_size(Counts(found.aged, shares(whole.measured) * fish[:, None], found.age_only), samples.edges)
        if misfit is None:
            return effective_sizes(samples)
        limit = max(misfit, LEAST_LIMIT)
        method = (
            f"; then limited to {limit:,.0f}, because one key does not fit all years exactly" if limit < np.inf else ""
        )
        return replace(found, sizes=found.sizes / (1 + found.sizes / limit), method=found.method + method)


class Blend(Fial):
    """FIAL, whose well-aged years are replaced after the fit by the forward key's."""

    description = (
        "forward age-length keys in well-aged years, and in the others the combined forward-inverse key, FIAL "
        "(Ailloud and Hoenig 2019)"
    )
    forms = (BlendedKeys,)
