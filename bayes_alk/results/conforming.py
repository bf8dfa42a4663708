"""Draws of a user's own model, checked and labelled as the catalogued models' are."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.data.samples.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.results.outcome import DRAWS
from bayes_alk.results.outputs import ForwardKey, InverseKey, NormalLengths, Outputs
from bayes_alk.text import listed

# The dims of each output. Shares add up to one over the last.
DIMS = {
    "age_composition": ("year", "age"),
    "length_at_age": ("year", "age", "length"),
    "age_at_length": ("year", "length", "age"),
    "length_composition": ("year", "length"),
    "mean_length": ("year", "age"),
    "sd_length": ("year", "age"),
}
SIZES = NormalLengths.needs


def conformed(draws: xr.Dataset, samples: Samples) -> tuple[xr.Dataset, Outputs]:
    """The draws with their outputs by the samples' years, ages and bins, and the form of key that they give."""
    if "age_composition" not in draws:
        raise InputError(f"The model has no age_composition, by year and age. It has {listed(map(str, draws), 12)}.")
    for dim in set(samples.coords) & set(draws.dims):
        draws = _in_order(draws, dim, samples.coords[dim])
    found = {name: _labelled(draws[name], samples) for name in DIMS if name in draws}
    draws = draws.drop_vars(found).assign(found)
    draws = draws.drop_dims([dim for dim in draws.dims if not any(dim in array.dims for array in draws.values())])
    form = next(form for form in (ForwardKey, InverseKey, NormalLengths, Outputs) if set(form.needs) <= set(found))
    return draws, form(samples)


def _in_order(draws: xr.Dataset, dim: str, wanted: np.ndarray) -> xr.Dataset:
    """Labels that are the samples' may be in any order. Positions, words and bins' midpoints count by their order."""
    labels = pd.to_numeric(draws[dim].to_numpy(), errors="coerce")
    if len(labels) == len(wanted) and set(labels) == set(wanted):
        return draws.assign_coords({dim: labels.astype(wanted.dtype)}).sel({dim: wanted})
    is_order = np.isnan(labels).any() or (labels == np.arange(len(labels))).all() or len(wanted) == 1
    if len(labels) != len(wanted) or not (is_order or (dim == "length" and (np.diff(labels) > 0).all())):
        theirs, ours = (listed(map(str, values.tolist()), 4) for values in (draws[dim].to_numpy(), wanted))
        raise InputError(f"The model's {dim} is {theirs}, but the samples' is {ours}. Use coords=samples.coords.")
    return draws.assign_coords({dim: wanted})


def _labelled(array: xr.DataArray, samples: Samples) -> xr.DataArray:
    name, dims = str(array.name), DIMS[str(array.name)]
    own: list[Hashable] = [dim for dim in array.dims if dim not in DRAWS]
    # Dims of other names stand for the last of those that are missing, in order.
    unnamed, missing = [dim for dim in own if dim not in dims], [dim for dim in dims if dim not in own]
    renamed = dict(zip(unnamed[::-1], missing[::-1], strict=False))
    sizes = {renamed.get(dim, dim): array.sizes[dim] for dim in own}
    absent = [dim for dim in dims if dim not in sizes]
    may_lack = dims if name in SIZES else ("year",) * (len(dims) == 3 or len(samples.years) == 1)
    if set(absent) - set(may_lack) or any(
        dim not in dims or size != len(samples.coords[dim]) for dim, size in sizes.items()
    ):
        shape = tuple(len(samples.coords[dim]) for dim in dims)
        raise InputError(f"{name} has shape {tuple(sizes.values())}, but its dims {dims} make {shape}.")
    # One key for all years would be large if spread over them.
    spread = {dim: samples.coords[dim] for dim in absent if name != "length_at_age"}
    array = array.drop_vars(list(renamed), errors="ignore").rename(renamed).expand_dims(spread)
    array = array.transpose(*DRAWS, *dims, missing_dims="ignore").astype(float)
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"Some draws of {name} are negative or not numbers.")
    if name not in SIZES and not np.allclose(array.sum(dims[-1]), 1, atol=1e-3):
        raise InputError(f"{name} must add up to one over {dims[-1]}.")
    return array.assign_coords({dim: samples.coords[dim] for dim in dims if dim in array.dims})
