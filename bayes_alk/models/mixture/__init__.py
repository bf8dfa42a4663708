"""The normal mixture. `model.py` is its card."""

from bayes_alk.models.definition import Definition
from bayes_alk.models.outputs import NormalLengths


class Mixture(Definition):
    """Normal length at age."""

    description = "a mixture of normal distributions of length at age (Morton and Bravington 2003)"
    forms = (NormalLengths,)
