"""Groups such as sexes or gears: a composition for each, with normal length-at-age partly pooled among them."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr

from bayes_alk.arrays import Floats, Tensor
from bayes_alk.data.parts import GroupCatch
from bayes_alk.data.samples import lengths_lack_groups
from bayes_alk.effects import Autoregressive, Term, contrasts
from bayes_alk.errors import InputError
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.model import Model, Probabilities
from bayes_alk.models.blocks.seasons import month_shift, observe_by_month
from bayes_alk.models.catalogue import Prior
from bayes_alk.models.groups import group_counts, unmeasured_shares, weight_exponent

# The part of the prior on a composition that is even over the ages. The rest follows the mean of all groups and years.
EVEN_PART = 0.25
CELLS = ("group", "year", "age")


def build(model: Model) -> None:
    inputs = model.inputs
    samples, smooth = inputs.samples, inputs.smooth
    if not samples.groups:
        raise InputError("The grouped model needs groups. Name their columns with --group.")
    if lengths_lack_groups(samples):
        inputs.warn("Many lengths are of no known group, and count here as a group of their own. Use the cohort model.")
    model.add_coord("group", list(samples.groups))
    counts, fish_weight = group_counts(inputs)
    shape = model.sizes(CELLS)
    inputs.warn_of_unseen(inputs.counts.pooled, bins=False)
    inputs.warn_of_few_bins(~inputs.has_ages)

    growth, spread = _variation(model, np.sqrt(counts.by_age.sum(1).reshape(shape[:2])) + 1)
    mean = model.log_normal("usual_mean_length", smooth.mean, 0.1, ("age",)) * pt.exp(growth)
    spread = model.log_normal("usual_sd_length", smooth.sd, 0.4, ("age",)) * pt.exp(spread)
    mean = pm.Deterministic("group_midseason_length" if inputs.uses_months else "group_mean_length", mean, dims=CELLS)
    spread = pm.Deterministic("group_sd_length", spread, dims=CELLS)
    outlier_share = model.parameter("stray_share", Prior("Beta", alpha=1.5, beta=300), 0.003)
    shift = month_shift(model, smooth.mean)

    key = inputs.smooth_key
    # Even weights in every group would add up, and inflate the rare ages.
    usual = EVEN_PART + (1 - EVEN_PART) * shape[2] * inputs.first_composition(inputs.counts, key).mean(0)
    weights = inputs.weights("group_composition", fish_weight.reshape(*shape[:2], 1) * inputs.fish_per_age * usual)
    preconditioner = Preconditioner.for_composition(
        counts, weights.reshape(-1, shape[2]), inputs.first_composition(counts, key), key
    )
    composition = model.dirichlet("group_composition", weights, CELLS, preconditioner)

    def rows(cells: Tensor) -> Tensor:
        return cells.reshape([len(fish_weight), shape[2]])

    by_row = Probabilities(rows(composition.value), rows(composition.log))
    observe_by_month(
        model, by_row, (rows(mean), rows(spread), shift), counts, list(samples.groups.values()), outlier_share
    )

    share = group_proportion(model, composition.value, (mean, spread, shift))
    if shift is not None:
        months = np.array([group.month_shares for group in samples.groups.values()])
        mean = pm.Deterministic("group_mean_length", mean + months @ shift, dims=CELLS)
    caught = share[..., None] * composition.value
    whole = pm.Deterministic("age_composition", caught.sum(0), dims=("year", "age"))
    pm.Deterministic("mean_length", (caught * mean).sum(0) / whole, dims=("year", "age"))


def _variation(model: Model, informed: Floats) -> list[Tensor]:
    """The departures of the mean and of the SD, in logarithms. Each `sd` is the scale of a half-normal prior."""
    weights, along_ages = xr.DataArray(informed, dims=CELLS[:2]), Autoregressive("age", 0.8)
    apart, years = contrasts("group", len(informed)), contrasts("year", informed.shape[1])
    growth = (
        Term("group", apart, sd=0.08, centring=1)
        + Term("group_by_age", along_ages, apart, sd=0.06, centring=1)
        + Term("group_by_year", "group", "year", sd=0.02, centring=0.4)
        + Term("year", years, sd=0.03, centring=0.6)
        + Term("year_by_age", along_ages, years, sd=0.03, centring=0.5)
    ).centred(weights)
    spread = growth + Term("group_spread", apart, sd=0.15, centring=1).centred(weights)
    wanted = growth.over(*CELLS), spread.over(*CELLS)
    return model.effects(
        "variation", *wanted, dim="source", resolution=0.05, prior=lambda sd: Prior("HalfNormal", sigma=sd)
    )


def group_proportion(model: Model, composition: Tensor, sizes: tuple[Tensor, Tensor, Tensor | None]) -> Tensor:
    """Each group's share of a year's fish."""
    inputs = model.inputs
    samples, known = inputs.samples, GroupCatch.read(inputs.samples.counts)
    share, unmeasured = known.share, unmeasured_shares(samples)
    if known.number is not None:
        number = pt.as_tensor(share + unmeasured)
    elif known.weight is not None:
        (mean, sd, shift), power = sizes, weight_exponent(samples)
        if shift is not None:
            mean = mean + np.array([group.month_shares for group in samples.groups.values()]) @ shift
        weight = mean**power * (1 + power * (power - 1) / 2 * (sd / mean) ** 2)
        number = (known.weight + unmeasured) / (composition * weight).sum(-1)
    else:
        # The conjugate posterior of the shares, from the lengths at their effective size.
        seen = 0.5 + ((share + unmeasured) * inputs.counts.measured.sum(1)).T
        drawn = model.dirichlet("sampled_share", seen, ("year", "group"), Preconditioner.conjugate(seen))
        number = drawn.value.T * (share + unmeasured > 0)
    return pm.Deterministic("group_proportion", number / number.sum(0), dims=("group", "year"))
