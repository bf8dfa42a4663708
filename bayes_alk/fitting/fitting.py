"""`fit` and `build_model`: from samples and settings to a result."""

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.model import Blocks
from bayes_alk.checks.assumptions import check
from bayes_alk.data.samples.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.fitting.fit import Fit
from bayes_alk.methods.blend import splice
from bayes_alk.methods.classical import estimate_classically
from bayes_alk.methods.design import estimate_by_design
from bayes_alk.methods.exact import sample_exactly
from bayes_alk.methods.nuts import sample_nuts
from bayes_alk.methods.optimise import optimise
from bayes_alk.methods.prior import draw_prior
from bayes_alk.models.building import assemble
from bayes_alk.progress import say
from bayes_alk.results import storage
from bayes_alk.results.keys import key_draws, key_summary
from bayes_alk.results.outcome import Outcome
from bayes_alk.results.predictive import pointwise_log_likelihood, replicate
from bayes_alk.results.record import record
from bayes_alk.settings.catalogue import MODELS
from bayes_alk.settings.choice import settle
from bayes_alk.settings.settings import Settings
from bayes_alk.streams import stream

if TYPE_CHECKING:
    import pymc as pm


def fit(
    samples: Samples,
    model: str | Settings | None = None,
    method: str | None = None,
    *,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Estimate the age composition of each year.

    Parameters
    ----------
    samples
        From `read_samples`.
    model
        A name from `MODELS`, or whole `Settings`. By default one that suits the data, with the reason shown.
    method
        ``"nuts"`` (the default), ``"map"``, ``"mle"``; or for the forward key, ``"exact"`` or ``"design"``.
    progress
        Show a progress bar and notes on standard error. Doubts are raised as `FitWarning` either way.
    **options
        Any field of `Settings`, such as ``seed``, ``priors`` or ``draws``.
    """
    settings, reason = settle(samples, model, method, options)
    settings = settings.seeded()
    inputs = Inputs(samples, settings.model_options(), notes=[reason], warnings=list(samples.warnings))
    inputs.counts  # noqa: B018 (settles the sample sizes, so that they are shown before the wait)
    if settings.method == "design":
        # Its intervals do not rest on those sizes, which serve only the plots of the fit.
        del inputs.notes[1:]
    shown = len(inputs.notes)
    say("\n".join(inputs.notes), progress)
    rng = np.random.default_rng(settings.seed)
    if settings.method in ("exact", "design"):
        # These draw in step for any two stocks. Chains fall out of step at once, and point estimates have no draws.
        rng = stream(settings.seed, samples.aged, samples.measured, samples.age_only)
    # The matrices are small, and BLAS threads would only fight the chains for the cores.
    with threadpool_limits(1, user_api="blas"):
        _check_assumptions(inputs)
        outcome = _infer(inputs, settings, rng, progress=progress)
        result = Fit(_tree(outcome, inputs, settings, rng))
    for note in inputs.notes[shown:]:
        say(note, progress)
    for message in inputs.warnings[len(samples.warnings) :] + ([] if outcome.converged else [outcome.verdict]):
        warnings.warn(message, FitWarning, stacklevel=2)
    say(outcome.verdict, progress and outcome.converged)
    return result


def build_model(samples: Samples, model: str | Settings | None = None, **options: Any) -> "pm.Model":
    """The plain `pm.Model`, to inspect or extend. `fit` samples an equivalent that is built for speed."""
    settings, _ = settle(samples, model, None, options)
    if settings.model == "blend":
        raise InputError("The blend is two models. Build 'forward' and 'fial'.")
    if settings.method == "classical":
        raise InputError(f"The {settings.model} estimator is a calculation, with no PyMC model behind it.")
    inputs = Inputs(samples, settings.model_options())
    built = assemble(settings.model, Blocks(inputs))
    for message in inputs.warnings:
        warnings.warn(message, FitWarning, stacklevel=2)
    return built


def _check_assumptions(inputs: Inputs) -> None:
    """Trouble that this model is exposed to becomes a warning, and other trouble a note."""
    options = inputs.options
    if inputs.samples.groups and options.model != "grouped":
        inputs.warn(f"The {options.model} model pools the groups, as if they grew alike. The grouped model does not.")
    if "month" in inputs.samples.counts.coords and "first_month" not in MODELS[options.model].options:
        inputs.note(f"The {options.model} model pools the months. The mixture and cohort models let the fish grow.")
    # Slicing takes no account of the aged fish, and the hybrid key assumes nothing of them.
    if not inputs.has_ages.any() or options.curve:
        return
    reads_lengths = options.model != "forward"
    steady_growth = options.model not in ("forward", "cohort", "grouped") and not options.growth_by_year
    for finding in check(inputs.samples).findings:
        if not finding.trouble:
            continue
        if finding.name == "changing_size" and steady_growth:
            inputs.warn(
                f"{finding.message} The {options.model} model assumes that it does not, so years with few or no ages "
                "may be far off, with intervals that are too narrow. Use the cohort model."
            )
        elif finding.name in ("falling_length", "outliers"):
            inputs.warn(finding.message)
        elif reads_lengths and (finding.name == "changing_size" or not inputs.has_ages.all()):
            inputs.note(finding.message)


def _infer(inputs: Inputs, settings: Settings, rng: np.random.Generator, *, progress: bool) -> Outcome:
    if settings.method == "nuts":
        outcome = sample_nuts(inputs, settings, rng, progress=progress)
    elif settings.method == "exact":
        outcome = sample_exactly(inputs, settings, rng)
    elif settings.method == "classical":
        outcome = estimate_classically(inputs)
    elif settings.method == "design":
        outcome = estimate_by_design(inputs, settings, rng)
    else:
        outcome = optimise(settings.model, inputs, settings, rng)
    return splice(outcome, inputs, settings, rng, progress=progress) if settings.model == "blend" else outcome


def _tree(outcome: Outcome, inputs: Inputs, settings: Settings, rng: np.random.Generator) -> xr.DataTree:
    samples = inputs.samples
    groups = {
        name: _over_all_years(group, samples)
        for name, group in ({"posterior": outcome.posterior} | outcome.groups).items()
    }
    posterior = groups["posterior"]
    groups |= storage.sample_groups(samples) | {"key_summary": key_summary(posterior, samples, inputs.counts)}
    sizes = xr.DataArray(inputs.counts.measured.sum(1), {"year": samples.years})
    groups["constant_data"] = groups["constant_data"].assign(length_sample_size=sizes)
    if not np.array_equal(inputs.counts.aged, samples.aged):
        groups["constant_data"]["effective_aged"] = samples.counts["aged"].copy(data=inputs.counts.aged)
    if not np.allclose(age_only := inputs.counts.age_only - settings.extra_fish_per_age, samples.age_only):
        groups["constant_data"]["effective_age_only"] = samples.counts["age_only"].copy(data=age_only)
    if "keys" in settings.extras:
        groups["key_draws"] = key_draws(posterior, samples)
    if "prior" in settings.extras:
        groups["prior"] = _over_all_years(draw_prior(settings.model, inputs, rng), samples)
        groups["prior_predictive"] = replicate(groups["prior"], samples, inputs.counts, rng)
    if "posterior_predictive" in settings.extras:
        groups["posterior_predictive"] = replicate(posterior, samples, inputs.counts, rng)
    if "log_likelihood" in settings.extras:
        groups["log_likelihood"] = pointwise_log_likelihood(posterior, samples, inputs.counts)
    root = record(outcome, settings.to_json(), inputs.warnings, inputs.notes)
    return xr.DataTree.from_dict({"/": root, **groups})


def _over_all_years(group: xr.Dataset, samples: Samples) -> xr.Dataset:
    """Give the forward key's results by age a place for every year. Those without ages are NaN."""
    partial = [name for name, array in group.items() if array.dims[-2:] == ("aged_year", "age")]
    spread = {name: group[name].rename(aged_year="year").reindex(year=samples.years) for name in partial}
    group = group.assign(spread)
    in_use = any("aged_year" in array.dims for array in group.values())
    return group if in_use else group.drop_vars("aged_year", errors="ignore")
