"""The cohort model: each year's forward key, about a mixture whose growth and abundance vary by year and cohort.

The letters are those of its card, models/cohort.md.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import Tensor
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.blocks.seasons import month_shift
from bayes_alk.models.catalogue import Prior
from bayes_alk.models.cohort.classes import CELLS, CLASS, AgeClasses, Grouping, age_classes, grouping
from bayes_alk.models.cohort.conjugate import CohortUpdate
from bayes_alk.models.cohort.effects import misfit, report, variation
from bayes_alk.models.cohort.likelihood import Expected, observe_and_update
from bayes_alk.models.cohort.weighting import HaulError, most_length_concentration


def build(model: Model, growth: Tensor = None, abundance: Tensor = None) -> None:
    """`growth` and `abundance` are a user's terms by year and age, which add to g and r."""
    classes = age_classes(model.inputs)
    groups = grouping(model.inputs, classes)
    model.add_coords({"age_class": classes.ages} | ({"group": groups.names} if groups.names else {}))
    update, counts = CohortUpdate.of(model.inputs, classes, groups)
    most = most_length_concentration(model.inputs.samples, classes, update.group_shares)
    expected, shift = expectation(model, classes, groups, update.hauls, most, growth, abundance)
    kappa = model.log_normal("key_concentration", 100, 1)
    observe_and_update(model, expected._replace(key_weight=kappa), shift, update, counts)


def expectation(
    model: Model,
    classes: AgeClasses,
    groups: Grouping,
    hauls: HaulError,
    most: float,
    growth: Tensor,
    abundance: Tensor,
) -> tuple[Expected, Tensor | None]:
    """All of the card but kappa, and any shift in length by month. `most` is the upper bound on phi."""
    r, g, d, share = variation(model, classes, groups, growth, abundance)
    m = model.log_normal("usual_mean_length", classes.smooth.mean, 0.1, CLASS)
    s = model.log_normal("usual_sd_length", classes.smooth.sd, classes.sd_prior_sigma, CLASS)
    mean = report(groups, "class_mean_length", m * pt.exp(g))
    sd = report(groups, "class_sd_length", s * pt.exp(d))
    shift = month_shift(model, classes.smooth.mean, "age_class")

    c = model.log_normal("concentration", 200, 1)
    expected = pt.exp(_age_pattern(model, classes) + r)
    preconditioner = Preconditioner.for_moving_prior(
        groups.counts, groups.first_composition, 0.3 + 200 * groups.first_composition
    )
    dims = groups.reported(CELLS)
    weights = (0.3 + c * expected / expected.sum(-1, keepdims=True)).reshape(model.sizes(dims))
    p = model.dirichlet("class_composition", weights, dims, preconditioner).value.reshape(groups.cells.shape) * share

    b, u, v = misfit(model, classes, groups, hauls)
    e = model.parameter("stray_share", Prior("Beta", alpha=1.5, beta=300), 0.003)
    phi = model.parameter("length_concentration", Prior("Uniform", lower=5, upper=most), 0.8 * most)
    return Expected(p, p * pt.exp(u), mean, sd, b, v, e, pt.as_tensor(1.0, dtype="float64"), phi), shift


def _age_pattern(model: Model, classes: AgeClasses) -> Tensor:
    """Its level cancels, and left free is the slowest direction for NUTS. Under the default prior the level is
    independent of the differences between ages, so it is pinned. That would change those of another prior."""
    usual = np.log(classes.usual_composition)
    a = model.parameter("age_pattern", Prior("Normal", mu=usual, sigma=1), usual, CLASS)
    pin = 0.0 if "age_pattern" in model.inputs.options.priors else 1 / 0.02
    pm.Potential("age_pattern_level", -0.5 * (pin * (a - usual).mean()) ** 2)
    return a
