"""The cohort model: each year's forward key, about a mixture whose growth and abundance vary by year and cohort.

The letters are those of its card, models/cohort.md.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import Integers, Tensor
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.blocks.seasons import month_shift
from bayes_alk.models.catalogue import Prior
from bayes_alk.models.cohort.by_cell import GroupUpdate, Setting
from bayes_alk.models.cohort.classes import CLASS, YEARLY, AgeClasses, Grouping, age_classes, grouping
from bayes_alk.models.cohort.conjugate import CohortUpdate
from bayes_alk.models.cohort.constants import BETWEEN_YEARS, CURVE_CONFLICT, CURVE_CORRELATION
from bayes_alk.models.cohort.effects import group_terms, misfit, retention, shares_in_key, users_term, variation
from bayes_alk.models.cohort.factors import GroupEffects
from bayes_alk.models.cohort.likelihood import Expected, observe_and_update
from bayes_alk.models.cohort.weighting import HaulError, most_length_concentration
from bayes_alk.models.groups import CellShares, season_times


def build(model: Model, growth: Tensor = None, abundance: Tensor = None) -> None:
    """`growth` and `abundance` are a user's terms by year and age, or by group too, which add to g and r."""
    inputs = model.inputs
    classes = age_classes(inputs)
    groups = grouping(inputs, classes)
    model.add_coord("age_class", classes.ages)
    update, counts = CohortUpdate.of(inputs, classes, groups)
    if groups.table is not None:
        shares, table = CellShares.of(inputs, groups.table, groups.counts.measured.sum(1))
        model.add_groups(table["group"])
        model.add_coords({"kind": groups.kinds, "sampled_cell": range(len(groups.table)), "cell": range(len(table))})
    most = most_length_concentration(inputs.samples, classes, groups)
    expected, shift, effects, period = expectation(model, classes, groups, update.hauls, most, growth, abundance)
    expected = expected._replace(key_weight=model.log_normal("key_concentration", 100, 1))
    if effects is None:
        observe_and_update(model, expected, shift, update, counts)
        return
    months = (np.array(model.coords["month"]), season_times(inputs)) if inputs.uses_months else ()
    setting = Setting(period, np.array(groups.kinds, dtype=object), classes.ages, *months)
    by_cell = GroupUpdate(
        inputs.samples, table, update, effects, setting, None if groups.cells.in_sample > 1 else shares
    )
    observe_and_update(model, expected, shift, update, counts, by_cell)


def expectation(
    model: Model,
    classes: AgeClasses,
    groups: Grouping,
    hauls: HaulError,
    most: float,
    growth: Tensor,
    abundance: Tensor,
) -> tuple[Expected, Tensor | None, GroupEffects | None, Integers]:
    """All of the card but kappa, whose phi is at `most` this. Then any shift in length by month, the layout of any
    groups' effects, and the periods of selection."""
    terms, year, row = group_terms(model, classes, groups), groups.year, groups.cells
    r, g, d = variation(model, classes, terms)
    added_r, own_r = users_term(model, classes, groups, "abundance", abundance)
    added_g, own_g = users_term(model, classes, groups, "growth", growth)
    m = _usual_mean_length(model, classes)
    s = model.log_normal("usual_sd_length", classes.smooth.sd, classes.sd_prior_sigma, CLASS)
    mean = pm.Deterministic("class_mean_length", m * pt.exp(g + added_g), dims=YEARLY)
    sd = pm.Deterministic("class_sd_length", s * pt.exp(d + added_g), dims=YEARLY)
    shift = month_shift(model, classes.smooth.mean, "age_class")
    c = model.log_normal("concentration", 200, 1)
    r = _age_pattern(model, classes) + r + added_r

    b, u, v, haul_key, haul_lengths = misfit(model, classes, groups, hauls, terms)
    log_kept, period = retention(model, groups)
    u = pm.Deterministic("key_departure", u, dims=YEARLY)[year] + haul_key[np.arange(len(year)) // row.in_sample]
    mean, sd = mean[year], sd[year]
    if terms:
        r = pm.Deterministic("shared_abundance", r, dims=YEARLY)[year]
        v = pm.Deterministic("length_departure", v, dims=("year", "length"))
        own = terms.offsets()
        r, u = r + own.r + own_r, u + own.u
        mean, sd = mean * pt.exp(own.g + own_g), sd * pt.exp(own.g + own.d + own_g)
        v = v[row.year] + own.v[:: row.in_sample]
        if log_kept is not None:
            model.add_coord("period", range(period.max() + 1))
            v += pm.Deterministic("log_retention", log_kept, dims=("period", "length"))[period.ravel()[groups.rows]]
    else:
        v = pm.Deterministic(
            "length_departure", v + (0 if log_kept is None else log_kept[period[0]]), dims=("year", "length")
        )

    expected = pt.exp(r)
    weights = 0.3 + c * expected / expected.sum(-1, keepdims=True)
    if terms:
        p = weights / (0.3 * len(classes.ages) + c)
    else:
        preconditioner = Preconditioner.for_moving_prior(0.3 + 200 * classes.first_composition)
        p = model.dirichlet("class_composition", weights, YEARLY, preconditioner).value
    if row.in_sample > 1:
        p *= shares_in_key(model, groups)[:, None]
    e = model.parameter("stray_share", Prior("Beta", alpha=1.5, beta=300), 0.003)
    phi = model.parameter("length_concentration", Prior("Uniform", lower=5, upper=most), 0.8 * most)
    found = Expected(p, p * pt.exp(u), mean, sd, b, v + haul_lengths, e, pt.as_tensor(1.0, dtype="float64"), phi)
    return found, shift, terms.layout if terms else None, period


def _age_pattern(model: Model, classes: AgeClasses) -> Tensor:
    """Its level cancels, and left free is the slowest direction for NUTS. Under the default prior the level is
    independent of the differences between ages, so it is pinned. That would change those of another prior."""
    usual = np.log(classes.usual_composition)
    a = model.parameter("age_pattern", Prior("Normal", mu=usual, sigma=1), usual, CLASS)
    pin = 0.0 if "age_pattern" in model.inputs.options.priors else 1 / 0.02
    pm.Potential("age_pattern_level", -0.5 * (pin * (a - usual).mean()) ** 2)
    return a


def _usual_mean_length(model: Model, classes: AgeClasses) -> Tensor:
    """A published curve errs in much the same way at neighbouring ages, so the otoliths of some ages correct the
    others. The potential adds that correlation to priors that are independent."""
    inputs, curve, cv = model.inputs, classes.published, model.inputs.options.growth_prior_cv
    if curve is None:
        return model.log_normal("usual_mean_length", classes.smooth.mean, 0.1, CLASS)
    if "usual_mean_length" in inputs.options.priors:
        raise InputError("Give either --growth-prior or a prior for usual_mean_length, as they say the same thing.")
    off = np.abs(np.log(classes.smooth.mean / curve)) > CURVE_CONFLICT * np.hypot(cv, BETWEEN_YEARS)
    if (off := off & (classes.counts.pooled.sum(1) >= 10)).any():
        inputs.warn(
            f"The aged fish of {named('age', classes.ages[off])} are further from the growth curve than its CV of "
            f"{cv:g} allows. Check the curve's unit, its type of length and the birthday from which it counts age, or "
            "raise --growth-prior-cv."
        )
    inputs.warn_of_lengths_beyond(curve, curve * np.hypot(cv, 0.1))
    m = model.parameter("usual_mean_length", Prior("LogNormal", mu=np.log(curve), sigma=cv), classes.smooth.mean, CLASS)
    z, place = (pt.log(m) - np.log(curve)) / cv, np.arange(len(curve))
    precision = np.linalg.inv(CURVE_CORRELATION ** np.abs(place[:, None] - place))
    pm.Potential("curve_correlation", -0.5 * (z * ((precision - np.eye(len(curve))) @ z)).sum())
    return m
