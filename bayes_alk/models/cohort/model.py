"""The cohort model: each year's forward key, about a mixture whose growth and abundance vary by year and cohort."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import Floats
from bayes_alk.blocks.guide import Guide
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.model import Blocks, Expected, Tensor
from bayes_alk.models.cohort import misfit, variation
from bayes_alk.models.cohort.age_classes import AgeClasses, age_classes
from bayes_alk.models.cohort.sampling_error import most_length_concentration, own_fish
from bayes_alk.models.seasons import PART, month_shift
from bayes_alk.settings.priors import Prior

CONCENTRATION = 200.0
# Added to each Dirichlet weight, so that no age is ruled out in any year.
LEAST_WEIGHT = 0.3
CLASS = ("age_class",)
CELLS = ("year", *CLASS)


def build(inputs: Inputs, blocks: Blocks) -> None:
    samples, classes, model = inputs.samples, age_classes(inputs), pm.modelcontext(None)
    (own, counts), informed = own_fish(inputs, classes), np.sqrt(classes.counts.by_age.sum(1)) + 1
    model.add_coords({"age_class": classes.ages, "source": list(variation.SOURCES), "misfit": list(misfit.SOURCES)})
    abundance, mean, sd = _stock(inputs, blocks, classes, informed)
    shift = month_shift(inputs, blocks, classes.smooth.mean, "age_class")

    departs = misfit.misfit(samples.years, informed, classes.smooth, samples.edges, own.hauls.patterns)
    size = blocks.spreads("misfit_sd", "misfit", *np.transpose(list(misfit.SOURCES.values())))
    outputs = [departs.shape, departs.key, departs.lengths, departs.bin, departs.hauls]
    shape, key, waves, bins, hauls = blocks.linear_noise(
        "misfit_noise", departs.network, pt.concatenate([size, [1.0]]), outputs
    )
    shape = pm.Deterministic("length_shape", shape, dims=(*CLASS, "length"))
    keyed = abundance * pt.exp(pm.Deterministic("key_departure", key, dims=CELLS))
    lengths = pm.Deterministic("length_departure", waves @ blocks.data(departs.waves) + bins, dims=("year", "length"))
    lengths += pm.Deterministic("haul_error", hauls, dims=("year", "length"))

    if shift is not None:
        year = blocks.data(own.parts.year)
        abundance, keyed, mean, sd, lengths = (values[year] for values in (abundance, keyed, mean, sd, lengths))
        mean += shift[blocks.data(own.parts.month)]
        model.add_coord(f"{PART}year", np.arange(len(counts.measured)))
    stray = blocks.parameter("stray_share", Prior("Beta", alpha=1.5, beta=300), 0.003)
    kappa = blocks.log_normal("key_concentration", 100, 1)
    most = most_length_concentration(inputs, classes)
    phi = blocks.parameter("length_concentration", Prior("Uniform", lower=5, upper=most), 0.8 * most)
    expected = Expected(abundance, keyed, mean, sd, shape, lengths, stray, kappa, phi)
    blocks.observe_about(expected, counts, "" if shift is None else PART)
    drift, steadiness = misfit.UNSEEN
    blocks.parameter("unseen_drift_sd", Prior("Gamma", alpha=steadiness, beta=steadiness / drift), drift)
    blocks.complete_by(own)


def _stock(inputs: Inputs, blocks: Blocks, classes: AgeClasses, informed: Floats) -> tuple[Tensor, Tensor, Tensor]:
    """The composition, and the mean and SD of length, by year and class."""
    smooth, first = classes.smooth, classes.first_composition
    usual = np.average(first, axis=0, weights=informed)
    survival = float(np.clip(usual[-1] / usual[-2:].sum(), 0.3, 0.9))
    varies = variation.variation(inputs.samples.years, classes.ages, survival, informed)
    pm.modelcontext(None).add_coord("cohort", varies.cohorts)

    sd = blocks.spreads("variation_sd", "source", np.array(list(variation.SOURCES.values())), variation.PRIOR_SHAPE)
    abundance, growth, spread, strength, plus = blocks.linear_noise(
        "noise", varies.network, sd, [*varies.departures, varies.strength, varies.plus_strength]
    )
    pm.Deterministic("cohort_strength", strength, dims="cohort")
    plus = pt.log((pt.exp(plus) * blocks.data(varies.plus_shares)).sum(1))
    plus -= (plus * blocks.data(varies.year_weights)).sum()
    abundance += plus[:, None] * blocks.data(1.0 * (classes.ages == classes.ages[-1]))

    mean = blocks.log_normal("usual_mean_length", smooth.mean, 0.1, CLASS) * pt.exp(growth)
    # The smooth shape takes its SDs from bin midpoints, which say little when a bin is wider than an SD.
    doubt = np.clip(0.25 * np.median(np.diff(inputs.samples.edges)) / smooth.sd, 0.25, 0.7)
    spread = blocks.log_normal("usual_sd_length", smooth.sd, doubt, CLASS) * pt.exp(spread)

    pattern = blocks.parameter("age_pattern", Prior("Normal", mu=np.log(usual), sigma=1), np.log(usual), CLASS)
    # The pattern's level cancels below. Left free, it is the slowest direction for NUTS. Under the default prior it is
    # independent of the differences between ages, but pinning it would change those of another prior.
    pin = blocks.data(0.0 if "age_pattern" in inputs.options.priors else 1 / 0.02)
    pm.Potential("age_pattern_level", -0.5 * (pin * (pattern - blocks.data(np.log(usual))).mean()) ** 2)
    expected = pt.exp(pattern + abundance)
    concentration = blocks.log_normal("concentration", CONCENTRATION, 1)
    weights = LEAST_WEIGHT + concentration * expected / expected.sum(1, keepdims=True)
    guide = Guide.for_moving_prior(classes.counts, first, LEAST_WEIGHT + CONCENTRATION * first)
    return (
        blocks.dirichlet("class_composition", weights, CELLS, guide).value,
        pm.Deterministic("class_mean_length", mean, dims=CELLS),
        pm.Deterministic("class_sd_length", spread, dims=CELLS),
    )
