"""The grouped model, which is kept for scripts that name it. `model.py` is its card."""

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats
from bayes_alk.models.definition import Definition
from bayes_alk.models.outputs import ByCell, NormalLengths, cell_draws, normal_key


class NormalByGroup(ByCell, NormalLengths):
    name = "groups"
    needs = ("group_composition", "group_proportion", "group_mean_length", "group_sd_length")

    def own_cells(self, draws: xr.Dataset) -> Floats:
        keys = [normal_key(draws.sel(group=name), own, "group_") for name, own in self.samples.groups.items()]
        return np.asarray(cell_draws(draws, "composition")[..., None] * np.concatenate(keys, 2))


class Grouped(Definition):
    """A composition for each group, with length at age partly pooled."""

    description = (
        "a mixture of normal distributions of length at age (Morton and Bravington 2003), partially pooled over "
        "groups and years"
    )
    forms = (NormalByGroup,)
