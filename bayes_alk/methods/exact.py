"""Independent draws from the forward key's conjugate posterior."""

import numpy as np

from bayes_alk.blocks.inputs import Inputs
from bayes_alk.blocks.model import Blocks
from bayes_alk.models import forward
from bayes_alk.models.building import assemble
from bayes_alk.results.convergence import Convergence
from bayes_alk.results.keys import with_mean_length
from bayes_alk.results.outcome import Outcome, label_draws
from bayes_alk.settings.settings import Settings


def sample_exactly(inputs: Inputs, settings: Settings, rng: np.random.Generator) -> Outcome:
    model = assemble("forward", Blocks(inputs))
    values = forward.draw_exactly(forward.prepare(inputs), (settings.chains, settings.draws), rng)
    posterior = with_mean_length(label_draws(values, model.named_vars_to_dims, model.coords), inputs.samples)
    checks = Convergence.of(posterior[["age_composition"]], 0)
    # Independent draws cannot fail to mix, so only their number matters.
    enough = checks.draws >= 1000
    verdict = f"{checks.draws:,} exact, independent draws."
    if not enough:
        verdict += " That is too few for reliable intervals: ask for 1,000 or more in all (--draws)."
    return Outcome(posterior, enough, verdict, {"convergence": checks.cells})
