"""All that a fit keeps, as one tree."""

import numpy as np
import xarray as xr

from bayes_alk.blocks.inputs import Inputs
from bayes_alk.data.samples.samples import Samples
from bayes_alk.results import storage
from bayes_alk.results.keys import key_draws, key_summary
from bayes_alk.results.outcome import Outcome
from bayes_alk.results.outputs import LACKS_KEY, Outputs
from bayes_alk.results.predictive import pointwise_log_likelihood, replicate
from bayes_alk.results.record import record
from bayes_alk.settings.settings import Settings
from bayes_alk.text import listed


def tree_of(
    outcome: Outcome,
    outputs: Outputs,
    inputs: Inputs,
    settings: Settings,
    rng: np.random.Generator,
    prior: xr.Dataset | None = None,
) -> xr.DataTree:
    samples = inputs.samples
    groups = {
        name: _over_all_years(group, samples)
        for name, group in ({"posterior": outcome.posterior} | outcome.groups).items()
    }
    posterior = groups["posterior"]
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
        groups["prior_predictive"] = replicate(groups["prior"], outputs, inputs.counts, rng)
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
