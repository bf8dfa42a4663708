"""`fit` and `build_model`: from samples and settings to a result."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_alk.arrays import stream
from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.inference import each_group
from bayes_alk.inference.classical import estimate_by_design, estimate_classically
from bayes_alk.inference.custom import Declared, build_own
from bayes_alk.inference.exact import sample_exactly, splice
from bayes_alk.inference.nuts import sample_nuts
from bayes_alk.inference.optimise import optimise
from bayes_alk.inference.postprocessing import PostProcessing, check_assumptions, raise_warnings, tree_of
from bayes_alk.interrupts import interruptible
from bayes_alk.keywords import takes_keywords_of
from bayes_alk.messages import say, waiting, warn_of
from bayes_alk.models.blocks.model import ConjugateUpdate, Model
from bayes_alk.models.building import Target, assemble, declare
from bayes_alk.models.catalogue import CUSTOM, options_of
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import CellByCell, Outputs
from bayes_alk.models.settings import Settings, displaced_model, settle
from bayes_alk.results.fit import Fit
from bayes_alk.results.result import Outcome, label_draws

PRIOR_DRAWS = 500


@takes_keywords_of(Settings, without=["function"])
def fit(
    samples: Samples,
    model: str | Settings | Callable[[Samples], Any] | None = None,
    method: str | None = None,
    *,
    progress: bool = True,
    **options: Any,
) -> Fit:
    """Estimate the age composition of each year.

    Parameters
    ----------
    samples
        The fish, from `read_samples`.
    model : str, Settings or callable
        A name from `MODELS`, such as ``"fial"``; or whole `Settings`; or your own function from samples to a
        ``pm.Model`` that has ``age_composition``. By default one that suits the data is chosen, and the reason is
        shown.
    method
        ``"nuts"`` (the default), ``"map"``, ``"mle"``; or for the forward key, ``"exact"`` or ``"design"``.
    progress
        Show a progress bar and notes on standard error. Warnings are raised as `FitWarning` either way.

    Returns
    -------
    Fit
        Its `summary` is the table of proportions at age. Check that it `converged`, and read its `warnings`.

    Examples
    --------
    >>> import bayes_alk as alk
    >>> samples = alk.simulate(seed=1).samples
    >>> result = alk.fit(samples, seed=1, progress=False)
    >>> result.converged
    True
    >>> result.summary().columns.tolist()
    ['year', 'age', 'proportion', 'sd', 'lower', 'upper']
    """
    settings, reason = settle(samples, model, method, options)
    settings = settings.seeded()
    own = build_own(samples, settings) if settings.model == CUSTOM else None
    inputs = own[1].inputs if own else Inputs(samples, settings.model_options())
    if own:
        # The function may have set options of its own.
        settings = settings.changed(
            **{name: getattr(inputs.options, name) for name in ("priors", *options_of(settings))}
        )
    inputs.notes[:0], inputs.warnings[:0] = [reason], samples.warnings
    inputs.warnings += displaced_model(samples, model, method, options)
    with waiting("Working out the effective sample sizes", progress):
        inputs.counts  # noqa: B018 (settles them, so that they are shown before the wait)
    if settings.method == "design":
        # Its intervals do not rest on those sizes, which serve only the plots of the fit.
        del inputs.notes[1:]
    say("\n".join(inputs.unshown_notes()), progress)
    rng = np.random.default_rng(settings.seed)
    if settings.method in ("exact", "design"):
        # These draw in step for any two stocks. Chains fall out of step at once, and point estimates have no draws.
        rng = stream(settings.seed, samples.aged, samples.measured, samples.age_only)
    # The matrices are small, and BLAS threads would only fight the chains for the cores.
    with threadpool_limits(1, user_api="blas"), interruptible():
        with waiting("Checking the samples", progress):
            check_assumptions(inputs, each_group=each_group.applies(inputs, settings))
        if each_group.applies(inputs, settings):
            outputs: Outputs = CellByCell(samples)
            with waiting("Fitting each group", progress):
                outcome = each_group.fit_each_group(inputs, settings, rng, partial(_infer, rng=rng, progress=False))
        else:
            outcome, outputs = _infer(inputs, settings, rng, own, progress=progress)
        with waiting("Summarising the keys", progress):
            prior = _prior(inputs, settings, rng) if "prior" in settings.extras else None
            result = Fit(tree_of(outcome, outputs, inputs, settings, rng, prior))
    for note in inputs.unshown_notes():
        say(note, progress)
    raise_warnings(inputs, outcome, stacklevel=2)
    say(outcome.verdict, progress and outcome.converged)
    return result


def build_model(samples: Samples, model: str | Settings | None = None, **options: Any) -> Model:
    """Build the plain PyMC model, to inspect, extend or sample. `fit` samples an equivalent that is faster.

    Parameters
    ----------
    samples
        The fish, from `read_samples`.
    model : str or Settings
        As in `fit`.
    **options
        The keywords of `fit` that describe the model, such as ``priors`` or ``ageing_error``.

    Returns
    -------
    pymc.Model

    Examples
    --------
    >>> import bayes_alk as alk
    >>> model = alk.build_model(alk.simulate(seed=1).samples, "fial")
    >>> sorted(variable.name for variable in model.observed_RVs)
    ['aged', 'measured']
    """
    settings, _ = settle(samples, model, None, options)
    if settings.model == "blend":
        raise InputError("The blend is two models. Build 'forward' and 'fial'.")
    if settings.method == "classical":
        raise InputError(f"The {settings.model} estimator is a calculation, with no PyMC model behind it.")
    if settings.model == CUSTOM:
        return build_own(samples, settings, Model)[0].model
    inputs = Inputs(samples, settings.model_options())
    built = assemble(inputs)
    declare(built)
    warn_of((*displaced_model(samples, model, None, options), *inputs.warnings))
    return built


def _infer(
    inputs: Inputs,
    settings: Settings,
    rng: np.random.Generator,
    own: tuple[FlatModel, Declared] | None = None,
    *,
    progress: bool,
) -> tuple[Outcome, Outputs]:
    target, conjugate_update = (own[0], own[1].conjugate_update) if own else (None, None)
    if settings.method == "nuts" and not own:
        with waiting("Building the model", progress):
            target = Target(inputs)
        conjugate_update = target.conjugate_update
    post_process = PostProcessing(inputs, conjugate_update)
    if target:
        outcome = sample_nuts(target, post_process, settings, rng, progress=progress)
    else:
        with waiting("Resampling" if settings.method == "design" else "Estimating", progress):
            outcome = _without_chains(inputs, settings, rng)
    if settings.model == "blend":
        outcome = splice(outcome, inputs, settings, rng, progress=progress)
    return outcome, post_process.outputs


def _without_chains(inputs: Inputs, settings: Settings, rng: np.random.Generator) -> Outcome:
    if settings.method == "classical":
        return estimate_classically(inputs)
    if settings.method == "exact":
        return sample_exactly(inputs, settings, rng)
    if settings.method == "design":
        return estimate_by_design(inputs, settings, rng)
    return optimise(inputs, settings, rng)


def _prior(inputs: Inputs, settings: Settings, rng: np.random.Generator) -> xr.Dataset:
    if settings.model == CUSTOM:
        plain, declared = build_own(inputs.samples, settings, Model)
        return _draw_prior(plain, inputs, declared.conjugate_update, rng)
    model = assemble(inputs)
    return _draw_prior(FlatModel(model, model.starts, model.left_out), inputs, model.conjugate_update, rng)


def _draw_prior(
    plain: FlatModel, inputs: Inputs, conjugate_update: ConjugateUpdate | None, rng: np.random.Generator
) -> xr.Dataset:
    try:
        values = pm.draw(plain.reported, PRIOR_DRAWS, random_seed=rng, mode=INTERPRETED)
    except NotImplementedError as error:
        raise InputError(f"The model's prior cannot be drawn from: {str(error).splitlines()[0]}") from None
    arrays = {variable.name: array[None] for variable, array in zip(plain.reported, values, strict=True)}
    return PostProcessing(inputs, conjugate_update and conjugate_update.without_fish())(
        label_draws(arrays, plain.dims, plain.coords)
    )
