"""From a model's labelled draws to all that a fit keeps, with what the checks of the samples mean for that model."""

import re
import warnings
from collections.abc import Hashable
from typing import TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.data.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.messages import listed, warn_of
from bayes_alk.models.blocks.model import ConjugateUpdate
from bayes_alk.models.catalogue import CUSTOM
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import GENERAL_FORMS, LACKS_KEY, CellByCell, NormalLengths, Outputs, is_derived
from bayes_alk.models.settings import Settings
from bayes_alk.results import storage
from bayes_alk.results.derived import key_draws, key_summary, pointwise_log_likelihood, replicate, with_mean_length
from bayes_alk.results.result import DRAWS, Outcome, record
from bayes_alk.stats.assumptions import check, place_matters
from bayes_alk.stats.pooled_key import PooledKey
from bayes_alk.stats.selection import find_selection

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


# A smaller share of a year's fish, of lengths that no aged year kept, needs no warning.
FEW_UNAGED = 0.05


def tree_of(
    outcome: Outcome,
    outputs: Outputs,
    inputs: Inputs,
    settings: Settings,
    rng: np.random.Generator,
    prior: xr.Dataset | None = None,
) -> xr.DataTree:
    samples = inputs.samples
    has_own_mean_length = inputs.options.model == CUSTOM and not is_derived(outcome.posterior)
    groups = {
        name: _over_all_years(group, samples)
        for name, group in ({"posterior": outcome.posterior} | outcome.groups).items()
    }
    if outputs.derives_mean_length and not has_own_mean_length:
        groups["posterior"] = with_mean_length(groups["posterior"], outputs)
    posterior = groups["posterior"]
    _warn_of_departures(inputs, posterior)
    groups |= storage.sample_groups(samples)
    if outputs.has_key:
        groups["key_summary"] = key_summary(posterior, outputs, inputs.counts)
    else:
        inputs.note(LACKS_KEY)
        if unmade := set(settings.extras) - {"prior"}:
            inputs.warn(f"Without a key, these extras are left out: {listed(sorted(unmade))}.")
    sizes = xr.DataArray(inputs.counts.measured.sum(1), {"year": samples.years})
    groups["constant_data"] = groups["constant_data"].assign(length_sample_size=sizes)
    if not np.array_equal(inputs.counts.aged, samples.aged):
        groups["constant_data"]["effective_aged"] = samples.counts["aged"].copy(data=inputs.counts.aged)
    if not np.allclose(age_only := inputs.counts.age_only - settings.extra_fish_per_age, samples.age_only):
        groups["constant_data"]["effective_age_only"] = samples.counts["age_only"].copy(data=age_only)
    extras = settings.extras if outputs.has_key else ()
    if "keys" in extras:
        groups["key_draws"] = key_draws(posterior, outputs)
    if prior is not None:
        groups["prior"] = _over_all_years(prior, samples)
    if "prior" in extras:
        of_prior = settings.entry.definition.outputs(samples) if isinstance(outputs, CellByCell) else outputs
        groups["prior_predictive"] = replicate(groups["prior"], of_prior, inputs.counts, rng)
    if "posterior_predictive" in extras:
        groups["posterior_predictive"] = replicate(posterior, outputs, inputs.counts, rng)
    if "log_likelihood" in extras:
        groups["log_likelihood"] = pointwise_log_likelihood(posterior, outputs, inputs.counts)
    root = record(outcome, settings.to_json(), inputs.warnings, inputs.notes).assign_attrs(outputs=outputs.name)
    return xr.DataTree.from_dict({"/": root, **groups})


def _over_all_years(group: xr.Dataset, samples: Samples) -> xr.Dataset:
    """Give the forward key's results by age a place for every year. Those without ages are NaN."""
    partial = [name for name, array in group.items() if array.dims[-2:] == ("aged_year", "age")]
    spread = {name: group[name].rename(aged_year="year").reindex(year=samples.years) for name in partial}
    group = group.assign(spread)
    in_use = any("aged_year" in array.dims for array in group.values())
    return group if in_use else group.drop_vars("aged_year", errors="ignore")


def check_assumptions(inputs: Inputs, *, each_group: bool = False) -> None:
    """Trouble that this model is exposed to becomes a warning, and other trouble a note."""
    options, entry = inputs.options, inputs.options.entry
    if inputs.samples.groups and not (entry.by_group or each_group):
        inputs.warn(f"The {options.model} model pools the groups, as if they grew alike. The default model does not.")
    if inputs.samples.months and "first_month" not in entry.options:
        inputs.note(f"The {options.model} model pools the months. The mixture and cohort models let the fish grow.")
    if entry.fills_gaps:
        _check_selection(inputs)
    # Slicing takes no account of the aged fish, and the hybrid key assumes nothing of them.
    if not inputs.has_ages.any() or options.curve:
        return
    steady_growth = entry.steady_growth and not options.growth_by_year
    if not entry.definition.outputs(inputs.samples).has_hauls and place_matters(inputs.samples):
        inputs.note(
            "Fish of one length differ in age from place to place. For a key that follows this, and for numbers at age "
            "by haul, use --model spatial."
        )
    for finding in check(inputs.samples).findings:
        if not finding.trouble or finding.name == "selection":
            continue
        if finding.name == "changing_size" and steady_growth:
            inputs.warn(
                f"{finding.message} The {options.model} model assumes that it does not, so years with few or no ages "
                "may be far off, with intervals that are too narrow. Use the cohort model."
            )
        elif finding.name in ("falling_length", "outliers"):
            inputs.warn(finding.message)
        elif entry.fills_gaps and (finding.name == "changing_size" or not inputs.has_ages.all()):
            inputs.note(finding.message, shown=False)


def _check_selection(inputs: Inputs) -> None:
    """A model that allows for a change says so itself."""
    options, found = inputs.options, find_selection(inputs.samples)
    if found.changed and not options.entry.allows_for_selection:
        inputs.warn(
            f"{found.describe()} The {options.name} model does not allow for that, and may take the missing fish for "
            "missing ages. The cohort model does."
        )
    if (unaged := found.unaged_share() > FEW_UNAGED).any() and inputs.has_ages.any():
        inputs.warn(
            f"Up to {found.unaged_share().max():.0%} of the fish in {inputs.name_years(unaged)} are of lengths that "
            "were kept out of the catch in the years with ages. Their ages are extrapolated from the other lengths, "
            "and may be further off than the intervals say."
        )


def _warn_of_departures(inputs: Inputs, posterior: xr.Dataset) -> None:
    """Warn of years without ages that lie further from the pooled key than any aged year of the stock does."""
    samples = inputs.samples
    if not (samples.aged.any() and len(samples.gap_years)):
        return
    estimate = posterior["age_composition"].mean(DRAWS, skipna=False).transpose("year", "age").to_numpy()
    if message := PooledKey(samples).beyond_aged_years(inputs.counts.as_read(estimate[..., None])[..., 0]):
        inputs.warn(message)


def raise_warnings(inputs: Inputs, outcome: Outcome, stacklevel: int) -> None:
    """Those of the samples were raised when they were read."""
    warn_of(
        inputs.warnings[len(inputs.samples.warnings) :] + ([outcome.verdict] if not outcome.converged else []),
        stacklevel + 1,
    )
