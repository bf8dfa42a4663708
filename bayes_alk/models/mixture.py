"""The normal mixture (Morton and Bravington 2003): length-at-age is normal, and P(i)_k has a Dirichlet prior."""

import pymc as pm

from bayes_alk.blocks.guide import Guide
from bayes_alk.blocks.model import Model
from bayes_alk.growth.curves import Growth
from bayes_alk.models.growth_forms import curve_growth, free_growth, known_growth
from bayes_alk.models.seasons import month_shift, observe_by_month


def build(model: Model) -> None:
    inputs = model.inputs
    counts, weights, growth = inputs.counts, inputs.composition_weights(), inputs.options.growth
    by_year = ("year",) if inputs.options.growth_by_year else ()
    if isinstance(growth, Growth):
        mean, sd = known_growth(model)
    else:
        mean, sd = (free_growth if growth == "free" else curve_growth)(model, by_year)
        inputs.warn_of_unseen(counts.pooled, bins=False)
    inputs.warn_of_few_bins(~inputs.has_ages)
    if by_year and not inputs.has_ages.all():
        inputs.warn(
            f"With growth by year, {inputs.name_years(~inputs.has_ages)} must give both growth and composition from "
            "lengths alone, which leans heavily on the priors."
        )
    mean = pm.Deterministic("mean_length", mean, dims=(*by_year, "age"))
    if "sd_length" not in model.named_vars:
        sd = pm.Deterministic("sd_length", sd, dims=(*by_year, "age"))

    key = inputs.smooth_key
    guide = Guide.for_composition(counts, weights, inputs.first_composition(counts, key), key)
    composition = model.dirichlet("age_composition", weights, ("year", "age"), guide)
    shift = month_shift(model, inputs.smooth.mean)
    observe_by_month(model, composition, (mean, sd, shift), counts, [inputs.samples])
