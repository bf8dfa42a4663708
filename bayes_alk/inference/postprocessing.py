"""From a model's labelled draws to the posterior that a fit keeps."""

import re
import warnings
from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.data.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.messages import listed
from bayes_alk.models.blocks.model import ConjugateUpdate
from bayes_alk.models.catalogue import CUSTOM
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import GENERAL_FORMS, NormalLengths, Outputs
from bayes_alk.results.result import DRAWS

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
Draws = TypeVar("Draws", xr.Dataset, xr.DataArray)


class PostProcessing:
    """`outputs` are those that the model declares. For a user's own, and for draws that are not `whole`, they are those
    found in the draws."""

    def __init__(self, inputs: Inputs, conjugate_update: ConjugateUpdate | None = None, *, whole: bool = True) -> None:
        self.is_declared, self.conjugate_update = whole and inputs.options.model != CUSTOM, conjugate_update
        self.outputs = inputs.options.entry.definition.outputs(inputs.samples)
        self._last: xr.Dataset | None = None

    def __call__(self, draws: xr.Dataset, *, mean: bool = False) -> xr.Dataset:
        """With `mean`, what a conjugate update would draw is set to its conditional mean."""
        if self.conjugate_update:
            self._last = self.conjugate_update.updated(draws, mean=mean, earlier=self._last)
            return self._last
        if not self.is_declared:
            draws, self.outputs = _conformed(draws, self.outputs.samples)
        return self.outputs.with_mean_length(draws)


def _conformed(draws: xr.Dataset, samples: Samples) -> tuple[xr.Dataset, Outputs]:
    """The draws with their outputs by the samples' years, ages and bins, and the form of key that they give."""
    if "age_composition" not in draws:
        raise InputError(f"The model has no age_composition, by year and age. It has {listed(map(str, draws), 12)}.")
    for dim in set(samples.coords) & set(draws.dims):
        draws = _in_order(draws, dim, samples.coords[dim])
    found = {name: _labelled(draws[name], samples) for name in DIMS if name in draws}
    draws = draws.drop_vars(found).assign(found)
    draws = draws.drop_dims([dim for dim in draws.dims if not any(dim in array.dims for array in draws.values())])
    form = next(form for form in GENERAL_FORMS if set(form.needs) <= set(found))
    return draws, form(samples)


def _in_order(draws: Draws, dim: str, wanted: np.ndarray) -> Draws:
    """By the number in each label, as in ``12+`` or ``age_3``: the samples' own, a place in a bin, or a position."""
    labels, count = _numbers(draws[dim]), len(wanted)
    if len(labels) == count and np.isnan(labels).all() and count > 1:
        names = listed(map(str, draws[dim].to_numpy().tolist()), 4)
        message = f"The model's {dim} labels ({names}) have no numbers, so they are taken in the order given."
        warnings.warn(message, FitWarning, stacklevel=2)
        labels = np.arange(count, dtype=float)
    ranked = np.sort(labels)
    if len(labels) != count or not (
        count == 1
        or np.allclose(ranked, wanted)
        or (ranked == np.arange(count)).all()
        or (dim == "length" and _are_in_bins(ranked, wanted))
    ):
        theirs, ours = (listed(map(str, values.tolist()), 4) for values in (draws[dim].to_numpy(), wanted))
        raise InputError(f"The model's {dim} is {theirs}, but the samples' is {ours}. Use coords=samples.coords.")
    return draws.isel({dim: np.argsort(labels)}).assign_coords({dim: wanted})


def _numbers(labels: xr.DataArray) -> np.ndarray:
    texts = pd.Series(labels.to_numpy()).astype(str)
    return np.asarray(texts.str.extract(r"(\d+(?:\.\d+)?)")[0].astype(float))


def _are_in_bins(labels: np.ndarray, lower: np.ndarray) -> bool:
    """Such as midpoints or upper edges; or the bins' numbers from 1."""
    is_within = (labels >= lower).all() and (labels[:-1] <= lower[1:]).all() and (np.diff(labels) > 0).all()
    return bool(is_within or (labels == np.arange(len(labels)) + 1).all())


def _meanings(
    array: xr.DataArray, unnamed: list[Hashable], missing: list[str], samples: Samples
) -> dict[Hashable, str]:
    """What dims of other names stand for: by name, by labels, or else the last of the `missing` in order."""
    found: dict[Hashable, str] = {}
    for dim in unnamed:
        labels, left = np.sort(_numbers(array[dim])), [name for name in missing if name not in found.values()]
        by_label = [name for name in left if np.array_equal(labels, samples.coords[name]) and labels[0] != 0]
        by_name = [name for name in left if re.fullmatch(f"(?i){name}(?:s|_?(?:class|bin|group)e?s?)?", str(dim))]
        if by_name or by_label:
            found[dim] = (by_name or by_label)[0]
    rest = [dim for dim in unnamed if dim not in found], [name for name in missing if name not in found.values()]
    return found | dict(zip(rest[0][::-1], rest[1][::-1], strict=False))


def _labelled(array: xr.DataArray, samples: Samples) -> xr.DataArray:
    name, dims = str(array.name), DIMS[str(array.name)]
    own: list[Hashable] = [dim for dim in array.dims if dim not in DRAWS]
    unnamed, missing = [dim for dim in own if dim not in dims], [dim for dim in dims if dim not in own]
    renamed = _meanings(array, unnamed, missing, samples)
    sizes = {renamed.get(dim, dim): array.sizes[dim] for dim in own}
    absent = [dim for dim in dims if dim not in sizes]
    may_lack = dims if name in SIZES else (("year",) if len(dims) == 3 or len(samples.years) == 1 else ())
    if set(absent) - set(may_lack) or any(
        dim not in dims or size != len(samples.coords[dim]) for dim, size in sizes.items()
    ):
        shape = tuple(len(samples.coords[dim]) for dim in dims)
        raise InputError(f"{name} has shape {tuple(sizes.values())}, but its dims {dims} make {shape}.")
    # One key for all years would be large if spread over them.
    spread = {dim: samples.coords[dim] for dim in absent if name != "length_at_age"}
    array = array.rename(renamed)
    for dim in renamed.values():
        array = _in_order(array, dim, samples.coords[dim])
    array = array.expand_dims(spread)
    array = array.transpose(*DRAWS, *dims, missing_dims="ignore").astype(float)
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"Some draws of {name} are negative or not numbers.")
    if name not in SIZES and not np.allclose(array.sum(dims[-1]), 1, atol=1e-3):
        raise InputError(f"{name} must add up to one over {dims[-1]}.")
    return array.assign_coords({dim: samples.coords[dim] for dim in dims if dim in array.dims})
