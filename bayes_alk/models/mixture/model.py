"""The normal mixture (Morton and Bravington 2003): length-at-age is normal, and P(i)_k has a Dirichlet prior."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import Tensor
from bayes_alk.errors import InputError
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.blocks.seasons import month_shift, observe_by_month
from bayes_alk.models.catalogue import Prior
from bayes_alk.stats.growth import Growth, curve_progress


def build(model: Model) -> None:
    inputs = model.inputs
    counts, weights, growth = inputs.counts, inputs.composition_weights(), inputs.options.growth
    by_year = ("year",) if inputs.options.growth_by_year else ()
    if isinstance(growth, Growth):
        mean, sd = known_growth(model)
    else:
        mean, sd = (_free_growth if growth == "free" else _curve_growth)(model, by_year)
        inputs.warn_of_unseen(counts.pooled, bins=False)
    inputs.warn_of_few_bins(~inputs.has_ages)
    if by_year and not inputs.has_ages.all():
        inputs.warn(
            f"With growth by year, {inputs.name_years(~inputs.has_ages)} must give both growth and composition from "
            "lengths alone, which leans heavily on the priors."
        )
    mean = pm.Deterministic("midseason_length" if inputs.uses_months else "mean_length", mean, dims=(*by_year, "age"))
    if "sd_length" not in model.named_vars:
        sd = pm.Deterministic("sd_length", sd, dims=(*by_year, "age"))

    key = inputs.smooth_key
    preconditioner = Preconditioner.for_composition(counts, weights, inputs.first_composition(counts, key), key)
    composition = model.dirichlet("age_composition", weights, ("year", "age"), preconditioner)
    shift = month_shift(model, inputs.smooth.mean)
    if shift is not None:
        pm.Deterministic("mean_length", mean + inputs.samples.month_shares @ shift, dims=("year", "age"))
    observe_by_month(model, composition, (mean, sd, shift), counts, [inputs.samples])


def _free_growth(model: Model, by_year: tuple[str, ...] = ()) -> tuple[Tensor, Tensor]:
    """Means that rise with age by positive increments, and an SD for each age."""
    inputs = model.inputs
    smooth = inputs.smooth
    model.add_coord("later_age", inputs.samples.ages[1:])
    increments = np.diff(smooth.mean)
    increments = np.maximum(increments, 0.1 * increments.mean())
    first = model.log_normal("first_length", smooth.mean[0], 0.5, by_year)
    steps = model.log_normal("length_increment", increments, 1.0, (*by_year, "later_age"))
    mean = pt.concatenate([first[..., None], steps], axis=-1).cumsum(-1)
    return mean, model.log_normal("sd_length", smooth.sd, 0.4, (*by_year, "age"))


def _curve_growth(model: Model, by_year: tuple[str, ...]) -> tuple[Tensor, Tensor]:
    """Schnute's form, through the lengths at the first and last age. The SD is linear in the mean."""
    inputs = model.inputs
    smooth, ages = inputs.smooth, inputs.samples.ages.astype(float)
    centres = {
        "first_length": (smooth.mean[0], 0.5),
        "length_gain": (smooth.mean[-1] - smooth.mean[0], 0.5),
        "growth_rate": (smooth.rate, 1.0),
        "first_sd": (smooth.sd[0], 0.5),
        "last_sd": (smooth.sd[-1], 0.5),
    }
    first, gain, rate, first_sd, last_sd = (
        model.log_normal(name, centre, spread, by_year)[..., None] for name, (centre, spread) in centres.items()
    )
    progress = curve_progress(ages, ages[:1], ages[-1:], rate, pt.exp)
    if inputs.options.growth == "richards":
        shape = model.parameter("growth_shape", Prior("Normal", mu=0.5, sigma=1), 0.9, by_year)[..., None]
        mean = first * pt.exp(pt.log1p(progress * pt.expm1(shape * pt.log1p(gain / first))) / shape)
    else:
        mean = first + gain * progress
    return mean, first_sd + (last_sd - first_sd) * (mean - first) / gain


def known_growth(model: Model) -> tuple[Tensor, Tensor]:
    inputs = model.inputs
    if inputs.options.growth_by_year:
        raise InputError("Known growth is the same in every year. Leave out growth_by_year.")
    smooth, samples = inputs.smooth, inputs.samples
    low, high = (smooth.mean - 5 * smooth.sd).min(), (smooth.mean + 5 * smooth.sd).max()
    beyond = inputs.counts.measured[:, (samples.edges[1:] < low) | (samples.edges[:-1] > high)].sum()
    if beyond > 0.01 * inputs.counts.measured.sum():
        inputs.warn(
            f"{beyond / inputs.counts.measured.sum():.0%} of the measured fish lie outside {max(low, 0):.3g} to "
            f"{high:.3g}, the lengths that the known growth allows. Check its unit and its ages."
        )
    return pt.as_tensor(smooth.mean), pt.as_tensor(smooth.sd)
