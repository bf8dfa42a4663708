"""Independent draws from the forward key's conjugate posterior."""

import numpy as np
import xarray as xr

from bayes_alk.blocks.inputs import Inputs
from bayes_alk.methods.finish import Finish
from bayes_alk.models.building import require_priors_used
from bayes_alk.models.forward import model as forward
from bayes_alk.models.forward.closed_forms import draw_exactly
from bayes_alk.models.forward.table import prepare
from bayes_alk.results.convergence import Convergence
from bayes_alk.results.outcome import Outcome, label_draws
from bayes_alk.settings.settings import Settings


def exact_draws(inputs: Inputs, size: tuple[int, ...], rng: np.random.Generator) -> xr.Dataset:
    table, samples = prepare(inputs), inputs.samples
    require_priors_used(inputs)
    coords = {**samples.coords, forward.YEAR: samples.years[inputs.has_ages]}
    return Finish(inputs)(label_draws(draw_exactly(table, size, rng), forward.DIMS, coords))


def sample_exactly(inputs: Inputs, settings: Settings, rng: np.random.Generator) -> Outcome:
    posterior = exact_draws(inputs, (settings.chains, settings.draws), rng)
    checks = Convergence.of(posterior[["age_composition"]], 0)
    # Independent draws cannot fail to mix, so only their number matters.
    enough = checks.draws >= 1000
    verdict = f"{checks.draws:,} exact, independent draws."
    if not enough:
        verdict += " That is too few for reliable intervals: ask for 1,000 or more in all (--draws)."
    return Outcome(posterior, enough, verdict, {"convergence": checks.cells})
