"""The normal mixture (Morton and Bravington 2003): length-at-age is normal, and P(i)_k has a Dirichlet prior."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import Tensor, ratio, shares
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.blocks.seasons import month_shift, observe_by_month
from bayes_alk.models.catalogue import CURVE_PARAMETERS, Prior
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.growth import Growth, binned_normal, curve_progress

# The share of a year's lengths that known growth may put in other bins than their own, beyond what sampling explains.
MOST_MISFIT = 0.07


def build(model: Model) -> None:
    inputs = model.inputs
    counts, weights, growth = inputs.counts, inputs.composition_weights(), inputs.options.growth
    by_year = ("year",) if inputs.options.growth_by_year else ()
    if isinstance(growth, Growth):
        mean, sd = known_growth(model)
    else:
        is_named = inputs.options.priors.keys() & set(CURVE_PARAMETERS) and growth != "richards"
        mean, sd = (_named_curve if is_named else _free_growth if growth == "free" else _curve_growth)(model, by_year)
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


def _named_curve(model: Model, by_year: tuple[str, ...]) -> tuple[Tensor, Tensor]:
    """Von Bertalanffy's curve by its own parameters, in the ages that the fish have at the mean time of sampling."""
    inputs = model.inputs
    smooth, times = inputs.smooth, inputs.samples.ages + inputs.time_of_year
    gap = (smooth.mean[-1] - smooth.mean[0]) / -np.expm1(-smooth.rate * (times[-1] - times[0]))
    usual = times[0] + np.log(gap / (smooth.mean[0] + gap)) / smooth.rate
    top, rate = (
        model.log_normal("Linf", smooth.mean[0] + gap, 0.5, by_year),
        model.log_normal("K", smooth.rate, 1, by_year),
    )
    start = model.parameter("t0", Prior("Normal", mu=usual, sigma=1), usual, by_year)
    mean = top[..., None] * -pt.expm1(-rate[..., None] * (times - start[..., None]))
    first_sd, last_sd = (
        model.log_normal(name, smooth.sd[at], 0.5, by_year)[..., None]
        for name, at in (("first_sd", 0), ("last_sd", -1))
    )
    return mean, first_sd + (last_sd - first_sd) * curve_progress(times, times[:1], times[-1:], rate[..., None], pt.exp)


def known_growth(model: Model) -> tuple[Tensor, Tensor]:
    inputs = model.inputs
    if inputs.options.growth_by_year:
        raise InputError("Known growth cannot vary by year. Leave out growth_by_year.")
    if not inputs.warn_of_lengths_beyond(inputs.smooth.mean, inputs.smooth.sd) and not inputs.uses_months:
        _warn_of_misfit(inputs)
    return pt.as_tensor(inputs.smooth.mean), pt.as_tensor(inputs.smooth.sd)


def _warn_of_misfit(inputs: Inputs) -> None:
    """If no composition makes the known growth give the lengths, or the aged fish do not have its means."""
    samples, smooth, counts = inputs.samples, inputs.smooth, inputs.counts
    key = binned_normal(smooth.mean, smooth.sd, samples.edges) + 1e-9
    fitted, fish = inputs.first_composition(counts, key) @ key, counts.measured.sum(1)
    # The mean absolute deviation of a normal is what sampling alone would leave.
    by_chance = np.sqrt(2 / np.pi * ratio(fitted * (1 - fitted), fish[:, None])).sum(1)
    misfit = (np.abs(shares(counts.measured) - fitted).sum(1) - by_chance) / 2
    raised = counts.raised().sum(0)
    off = (samples.aged.sum((0, 2)) >= 10) & (np.abs(shares(raised) @ samples.bin_lengths - smooth.mean) > smooth.sd)
    off[-1] &= not samples.has_older_fish
    if (poor := (misfit > MOST_MISFIT) & (fish > 0)).any():
        found = f"it misplaces up to {misfit[poor].max():.0%} of the measured fish of {inputs.name_years(poor)}"
    elif off.any():
        found = f"the aged fish of {named('age', samples.ages[off])} are over an SD from its mean"
    else:
        return
    inputs.warn(
        f"The known growth does not fit the lengths: {found}. The ages that it gives may be far off, with intervals "
        "that are too narrow. Use the curve as a prior instead, with --growth-prior."
    )
