"""The forward key. `model.py` is its card."""

from bayes_alk.models.definition import Definition
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import ForwardKey
from bayes_alk.stats.sample_size import EffectiveSizes, effective_sizes


class Forward(Definition):
    """Each year's own key of age at length."""

    description = "a forward age-length key for each year (Ailloud and Hoenig 2019)"
    forms = (ForwardKey,)

    def effective_sizes(self, inputs: Inputs) -> EffectiveSizes:
        """It reads no age from a length, so only sampling limits them."""
        return effective_sizes(inputs.samples, shared_growth=False)
