"""The grouped model, which is kept for scripts that name it. `model.py` is its card."""

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats
from bayes_alk.models.definition import Definition
from bayes_alk.models.outputs import NormalLengths, normal_key


class NormalByGroup(NormalLengths):
    name = "groups"
    needs = ("group_composition", "group_proportion", "group_mean_length", "group_sd_length")
    has_groups = True

    def joint(self, draws: xr.Dataset) -> Floats:
        return self.by_group(draws).sum(2)

    def by_group(self, draws: xr.Dataset) -> Floats:
        caught = draws["group_proportion"].to_numpy()[..., None] * draws["group_composition"].to_numpy()
        keys = [normal_key(draws.sel(group=name), own, "group_") for name, own in self.samples.groups.items()]
        return np.asarray(caught[..., None] * np.stack(keys, 2))


class Grouped(Definition):
    """A composition for each group, with length at age partly pooled."""

    description = (
        "a mixture of normal distributions of length at age (Morton and Bravington 2003), partially pooled over "
        "groups and years"
    )
    forms = (NormalByGroup,)
