"""Groups such as sexes or gears: a composition for each, with normal length-at-age partly pooled among them."""

from dataclasses import replace

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.blocks.guide import Guide
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.model import Blocks, Probabilities, Tensor
from bayes_alk.data.samples.counts import Counts
from bayes_alk.data.weights.length_weight import USUAL_EXPONENT
from bayes_alk.effects.network import Sources
from bayes_alk.errors import InputError
from bayes_alk.models.seasons import month_shift, observe_by_month
from bayes_alk.settings.priors import Prior
from bayes_alk.text import fish, listed

# Each source of variation in log length-at-age, and the scale of the half-normal prior on its SD.
SOURCES = {
    "group": 0.08,
    "group_by_age": 0.06,
    "group_by_year": 0.02,
    "year": 0.03,
    "year_by_age": 0.03,
    "group_spread": 0.15,
}
AGE_CORRELATION = 0.8
# The part of the prior on a composition that is even over the ages. The rest follows the mean of all groups and years.
EVEN_PART = 0.25
# Lighter priors would push the ages of a thinly aged group to zero.
LEAST_WORTH = 0.2
CELLS = ("group", "year", "age")
# With fewer aged fish than this, a group's length-at-age is mostly borrowed.
THIN = 20


def build(inputs: Inputs, blocks: Blocks) -> None:
    samples, smooth = inputs.samples, inputs.smooth
    if not samples.groups:
        raise InputError("The grouped model needs groups. Name their columns with --group.")
    pm.modelcontext(None).add_coords({"group": list(samples.groups), "source": list(SOURCES)})
    counts, worth = _group_counts(inputs)
    shape = blocks.shape(CELLS)
    inputs.warn_of_unseen(inputs.counts.pooled, bins=False)
    inputs.warn_of_few_bins(~inputs.has_ages)

    network, departures = _variation(shape, np.sqrt(counts.by_age.sum(1).reshape(shape[:2])) + 1)
    scales = np.array(list(SOURCES.values()))
    sd = blocks.parameter("variation_sd", Prior("HalfNormal", sigma=scales), scales / 2, ("source",), knee=scales / 5)
    growth, spread = blocks.linear_noise("noise", network, sd, departures)
    mean = blocks.log_normal("usual_mean_length", smooth.mean, 0.1, ("age",)) * pt.exp(growth)
    spread = blocks.log_normal("usual_sd_length", smooth.sd, 0.4, ("age",)) * pt.exp(spread)
    mean = pm.Deterministic("group_mean_length", mean, dims=CELLS)
    spread = pm.Deterministic("group_sd_length", spread, dims=CELLS)
    stray = blocks.parameter("stray_share", Prior("Beta", alpha=1.5, beta=300), 0.003)
    shift = month_shift(inputs, blocks, smooth.mean)

    key = inputs.smooth_key
    # Even weights in every group would add up, and inflate the rare ages.
    usual = EVEN_PART + (1 - EVEN_PART) * shape[2] * inputs.first_composition(inputs.counts, key).mean(0)
    weights = inputs.weights("group_composition", worth.reshape(*shape[:2], 1) * inputs.fish_per_age * usual)
    guide = Guide.for_composition(counts, weights.reshape(-1, shape[2]), inputs.first_composition(counts, key), key)
    composition = blocks.dirichlet("group_composition", weights, CELLS, guide)

    def rows(cells: Tensor) -> Tensor:
        return cells.reshape(blocks.data([len(worth), shape[2]]), ndim=2)

    by_row = Probabilities(rows(composition.value), rows(composition.log))
    observe_by_month(blocks, by_row, (rows(mean), rows(spread), shift), counts, list(samples.groups.values()), stray)

    share = _group_proportion(inputs, blocks, composition.value, (mean, spread, shift))
    caught = share[..., None] * composition.value
    whole = pm.Deterministic("age_composition", caught.sum(0), dims=("year", "age"))
    pm.Deterministic("mean_length", (caught * mean).sum(0) / whole, dims=("year", "age"))


def _group_counts(inputs: Inputs) -> tuple[Counts, Floats]:
    """A row for each group and year, and what a fish counts for in each, and so an imaginary one too."""
    own = {name: Inputs(samples, inputs.options) for name, samples in inputs.samples.groups.items()}
    aged, measured, age_only = (
        np.array([getattr(one.counts, kind) for one in own.values()]) for kind in ("aged", "measured", "age_only")
    )
    if inputs.options.length_sample_size != "counts":
        least = _share_of_hauls(inputs)
        aged = aged * np.clip(ratio(inputs.counts.aged.sum((1, 2)), aged.sum((0, 2, 3))), least, 1)[:, None, None]
        measured = measured * np.clip(ratio(inputs.counts.measured.sum(1), measured.sum((0, 2))), least, 1)[:, None]
    sizes = [f"{name} {fish(m.sum())} and {fish(a.sum())}" for name, m, a in zip(own, measured, aged, strict=True)]
    inputs.note(f"Over all years, the groups' lengths and ages count as: {listed(sizes, 20)}.")
    for name, one in own.items():
        for warning in one.warnings:
            inputs.warn(f"Group {name}: {warning}")
    if thin := [name for name, one in own.items() if one.samples.aged.sum() < THIN]:
        inputs.note(f"With under {THIN} aged fish, these groups borrow their length-at-age: {listed(thin, 20)}.")
    real = np.array([one.samples.length_sample.sum(1) for one in own.values()])
    worth = np.where(real > 0, np.clip(ratio(measured.sum(2), real), LEAST_WORTH, 1), 1).ravel()
    rows = (part.reshape(-1, *part.shape[2:]) for part in (aged, measured, age_only))
    return replace(Counts(*rows), error=inputs.counts.error), worth


def _share_of_hauls(inputs: Inputs) -> Floats:
    """By year, the hauls over the sum of each group's hauls.

    Groups from the same hauls, such as sexes, vary together, so between them they are worth no more than the whole.
    """
    samples = inputs.samples
    whole, *parts = (
        np.array([len(one.with_length_samples.hauls_in(year)) for year in samples.years], dtype=float)
        for one in (samples, *samples.groups.values())
    )
    return np.where(whole > 0, ratio(whole, np.sum(parts, 0)), 1)


def _variation(shape: tuple[int, ...], informed: Floats) -> tuple[Sources, list[Integers]]:
    """A network from noise to the departures of the mean and of the SD."""
    (groups, years, ages), net = shape, Sources(SOURCES)

    def along_ages(source: str, size: int) -> Integers:
        return net.autoregression(net.noise(source, ages, size), np.arange(ages), AGE_CORRELATION).T

    growth = net.sum(
        (net.noise("group", groups, 1, 1), 1),
        (along_ages("group_by_age", groups)[:, None], 1),
        (net.noise("group_by_year", groups, years, 1), 1),
        (net.noise("year", years, 1), 1),
        (along_ages("year_by_age", years), 1),
    )
    spread = np.broadcast_to(net.noise("group_spread", groups, 1, 1), (groups, years, 1))
    growth = net.centred(growth, informed)
    return net, [growth, net.sum((growth, 1), (net.centred(spread, informed), 1))]


def _group_proportion(
    inputs: Inputs, blocks: Blocks, composition: Tensor, sizes: tuple[Tensor, Tensor, Tensor | None]
) -> Tensor:
    """Each group's share of a year's fish."""
    samples, known = inputs.samples, inputs.samples.counts
    share = known["group_share"].to_numpy()
    aged = np.array([group.counts["aged"].sum(("age", "length")) for group in samples.groups.values()])
    unmeasured = shares(aged + ~aged.any(0), 0) * ~share.any(0)
    if "group_number" in known:
        number = blocks.data(share + unmeasured)
    elif "group_weight" in known:
        (mean, sd, shift), power = sizes, samples.length_weight.b if samples.length_weight else USUAL_EXPONENT
        if shift is not None:
            mean = mean + blocks.data([group.month_shares for group in samples.groups.values()]) @ shift
        weight = mean ** blocks.data(power) * (1 + blocks.data(power * (power - 1) / 2) * (sd / mean) ** 2)
        number = blocks.data(known["group_weight"].to_numpy() + unmeasured) / (composition * weight).sum(-1)
    else:
        # The conjugate posterior of the shares, from the lengths at their effective size.
        seen = 0.5 + ((share + unmeasured) * inputs.counts.measured.sum(1)).T
        drawn = blocks.dirichlet("sampled_share", seen, ("year", "group"), Guide.conjugate(seen))
        number = drawn.value.T * blocks.data((share + unmeasured > 0) * 1.0)
    return pm.Deterministic("group_proportion", number / number.sum(0), dims=("group", "year"))
