"""The cohort model: a normal mixture whose growth, and whose Dirichlet's centre, vary by year and cohort."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.models.age_classes import age_classes
from bayes_alk.models.blocks import Blocks
from bayes_alk.models.guide import Guide
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.priors import Prior
from bayes_alk.models.seasons import month_shift, observe_by_month
from bayes_alk.models.variation import SOURCES, variation

CONCENTRATION = 200.0
# Added to each Dirichlet weight, so that no age is ruled out in any year.
LEAST_WEIGHT = 0.3
CLASS = ("age_class",)
CELLS = ("year", *CLASS)


def build(inputs: Inputs, blocks: Blocks) -> None:
    classes = age_classes(inputs)
    counts, smooth, first = classes.counts, classes.smooth, classes.first_composition
    informed = np.sqrt(counts.by_age.sum(1)) + 1
    usual = np.average(first, axis=0, weights=informed)
    varies = variation(
        inputs.samples.years, classes.ages, float(np.clip(usual[-1] / usual[-2:].sum(), 0.3, 0.9)), informed
    )
    pm.modelcontext(None).add_coords({"age_class": classes.ages, "source": list(SOURCES), "cohort": varies.cohorts})

    scales = np.array(list(SOURCES.values()))
    sd = blocks.parameter("variation_sd", Prior("HalfNormal", sigma=scales), scales / 2, ("source",), knee=scales / 5)
    abundance, growth, spread, strength, plus = blocks.linear_noise(
        "noise", varies.network, sd, varies.source, [*varies.departures, varies.strength, varies.plus_strength]
    )
    pm.Deterministic("cohort_strength", strength, dims="cohort")
    plus = pt.log((pt.exp(plus) * blocks.data(varies.plus_shares)).sum(1))
    plus -= (plus * blocks.data(varies.year_weights)).sum()
    abundance += plus[:, None] * blocks.data(1.0 * (classes.ages == classes.ages[-1]))

    mean = blocks.log_normal("usual_mean_length", smooth.mean, 0.1, CLASS) * pt.exp(growth)
    # The smooth shape takes its SDs from bin midpoints, which say little when a bin is wider than an SD.
    doubt = np.clip(0.25 * np.median(np.diff(inputs.samples.edges)) / smooth.sd, 0.25, 0.7)
    spread = blocks.log_normal("usual_sd_length", smooth.sd, doubt, CLASS) * pt.exp(spread)
    mean = pm.Deterministic("class_mean_length", mean, dims=CELLS)
    spread = pm.Deterministic("class_sd_length", spread, dims=CELLS)
    stray = blocks.parameter("stray_share", Prior("Beta", alpha=1.5, beta=300), 0.003)

    pattern = blocks.parameter("age_pattern", Prior("Normal", mu=np.log(usual), sigma=1), np.log(usual), CLASS)
    # The pattern's level cancels below. Left free, it is the slowest direction for NUTS.
    pm.Potential("age_pattern_level", -0.5 * ((pattern - blocks.data(np.log(usual))).mean() / 0.02) ** 2)
    expected = pt.exp(pattern + abundance)
    concentration = blocks.log_normal("concentration", CONCENTRATION, 1)
    weights = LEAST_WEIGHT + concentration * expected / expected.sum(1, keepdims=True)
    guide = Guide.for_moving_prior(counts, first, LEAST_WEIGHT + CONCENTRATION * first)
    composition = blocks.dirichlet("class_composition", weights, CELLS, guide)
    shift = month_shift(inputs, blocks, smooth.mean, "age_class")
    observe_by_month(blocks, composition, (mean, spread, shift), counts, [inputs.samples], stray, "age_class")

    merge = blocks.data(classes.merge)
    merged = pm.Deterministic("age_composition", composition.value @ merge, dims=("year", "age"))
    pm.Deterministic("mean_length", (composition.value * mean) @ merge / merged, dims=("year", "age"))
