"""Independent draws from the forward key's conjugate posterior, alone or blended with FIAL's."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayes_alk.arrays import Flags
from bayes_alk.inference.convergence import Convergence
from bayes_alk.inference.nuts import sample_nuts
from bayes_alk.inference.optimise import optimise
from bayes_alk.inference.postprocessing import PostProcessing
from bayes_alk.models.building import Target, require_priors_used
from bayes_alk.models.forward import model as forward
from bayes_alk.models.forward.model import draw_exactly, prepare
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.settings import Settings
from bayes_alk.results.result import Outcome, label_draws
from bayes_alk.stats.keys import FISH_PER_BIN
from bayes_alk.stats.keys import well_aged as well_aged_years


def _exact_draws(inputs: Inputs, size: tuple[int, ...], rng: np.random.Generator) -> xr.Dataset:
    table, samples = prepare(inputs), inputs.samples
    require_priors_used(inputs)
    coords = {**samples.coords, forward.YEAR: samples.years[inputs.has_ages]}
    return PostProcessing(inputs)(label_draws(draw_exactly(table, size, rng), forward.DIMS, coords))


def sample_exactly(inputs: Inputs, settings: Settings, rng: np.random.Generator) -> Outcome:
    posterior = _exact_draws(inputs, (settings.chains, settings.draws), rng)
    checks = Convergence.of(posterior[["age_composition"]], 0)
    # Independent draws cannot fail to mix, so only their number matters.
    enough = checks.draws >= 1000
    verdict = f"{checks.draws:,} exact, independent draws."
    if not enough:
        verdict += " That is too few for reliable intervals: ask for 1,000 or more in all (--draws)."
    return Outcome(posterior, enough, verdict, {"convergence": checks.cells})


def _choose_years(inputs: Inputs) -> Flags:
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
    well_aged = _choose_years(inputs)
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
            Target(own), PostProcessing(own), Settings("forward", draws=wanted, **sampling), rng, progress=progress
        )
        kept = np.linspace(0, result.posterior.sizes["draw"] - 1, wanted).round().astype(int)
        draws = result.posterior.isel(draw=kept).assign_coords(draw=fial.posterior["draw"])
        if not result.converged:
            fial = replace(fial, converged=False, verdict=f"Forward key: {result.verdict} FIAL: {fial.verdict}")
    elif settings.samples_posterior:
        draws = _exact_draws(own, fial.posterior["age_composition"].shape[:2], rng)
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
