"""Ailloud and Hoenig's advice: the forward key in well-aged years, and FIAL in the rest."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_alk.arrays import Flags
from bayes_alk.blocks.inputs import Inputs
from bayes_alk.classical.forward import FISH_PER_BIN
from bayes_alk.classical.forward import well_aged as well_aged_years
from bayes_alk.engine.target import Target
from bayes_alk.methods.exact import exact_draws
from bayes_alk.methods.finish import Finish
from bayes_alk.methods.nuts import sample_nuts
from bayes_alk.methods.optimise import optimise
from bayes_alk.models.forward import model as forward
from bayes_alk.results.outcome import Outcome
from bayes_alk.settings.settings import Settings


def choose_years(inputs: Inputs) -> Flags:
    """The years that take the forward key, with the rule put on record."""
    options = inputs.options
    well_aged = well_aged_years(
        inputs.samples.aged, inputs.samples.measured, options.well_aged_fish, options.well_aged_share
    )
    uses = [
        f"{key} for {inputs.name_years(years)}"
        for key, years in (("the forward key", well_aged), ("fial", ~well_aged))
        if years.any()
    ]
    inputs.note(
        f"A year is well aged if {options.well_aged_fish:g} or more fish were aged and {options.well_aged_share:.0%} "
        f"of its measured fish lie in bins with {FISH_PER_BIN} or more of them. The blend uses {' and '.join(uses)}."
    )
    return well_aged


def splice(fial: Outcome, inputs: Inputs, settings: Settings, rng: np.random.Generator, *, progress: bool) -> Outcome:
    """Replace the well-aged years of a FIAL result by the forward key's draws, or by its optimum."""
    well_aged = choose_years(inputs)
    chosen = xr.DataArray(well_aged, {"year": inputs.samples.years})
    groups = fial.groups | {"blend": xr.Dataset({"uses_forward_key": chosen})}
    if not well_aged.any():
        return replace(fial, groups=groups)

    shared = {name: getattr(inputs.options, name) for name in ("length_sample_size", "ageing_error")}
    own = Inputs(inputs.samples, Settings("forward", **shared))
    if settings.samples_posterior and settings.ageing_error:
        # Ageing error leaves the forward key without exact draws.
        sampling = {name: getattr(settings, name) for name in ("sampler", "chains", "tune", "max_draws")}
        wanted = fial.posterior.sizes["draw"]
        result = sample_nuts(
            Target(own), Finish(own), Settings("forward", draws=wanted, **sampling), rng, progress=progress
        )
        kept = np.linspace(0, result.posterior.sizes["draw"] - 1, wanted).round().astype(int)
        draws = result.posterior.isel(draw=kept).assign_coords(draw=fial.posterior["draw"])
        if not result.converged:
            fial = replace(fial, converged=False, verdict=f"Forward key: {result.verdict} FIAL: {fial.verdict}")
    elif settings.samples_posterior:
        draws = exact_draws(own, fial.posterior["age_composition"].shape[:2], rng)
    else:
        result = optimise(own, settings, rng)
        draws = result.posterior
        errors = _by_year(result.groups["optimum"]["standard_error"], fial.groups["optimum"]["standard_error"], chosen)
        groups["optimum"] = fial.groups["optimum"].assign(standard_error=errors)
    draws = draws.sel({forward.YEAR: inputs.samples.years[well_aged]})
    spliced = {name: _by_year(draws[name], fial.posterior[name], chosen) for name in ("age_composition", "mean_length")}
    return replace(fial, posterior=fial.posterior.assign({**draws.data_vars, **spliced}), groups=groups)


def _by_year(own: xr.DataArray, pooled: xr.DataArray, chosen: xr.DataArray) -> xr.DataArray:
    return own.rename({forward.YEAR: "year"}).reindex(year=chosen["year"]).where(chosen, pooled)
