"""All that a fit keeps, as one tree, with what the checks of the samples mean for its model."""

import numpy as np
import xarray as xr

from bayes_alk.data.samples import Samples
from bayes_alk.messages import listed, warn_of
from bayes_alk.models.catalogue import CUSTOM
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import LACKS_KEY, CellByCell, Outputs, is_derived
from bayes_alk.models.settings import Settings
from bayes_alk.results import storage
from bayes_alk.results.derived import key_draws, key_summary, pointwise_log_likelihood, replicate, with_mean_length
from bayes_alk.results.result import DRAWS, Outcome, record
from bayes_alk.stats.assumptions import check, place_matters
from bayes_alk.stats.pooled_key import PooledKey
from bayes_alk.stats.selection import find_selection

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
