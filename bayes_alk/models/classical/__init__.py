"""The estimators that have no probability model."""

from bayes_alk.models.definition import Definition
from bayes_alk.models.outputs import ForwardKey, InverseKey


class Slicing(Definition):
    """Lengths cut into ages by a growth curve."""

    description = "cohort slicing by a growth curve (Ailloud et al. 2019)"
    forms = (ForwardKey,)


class Hybrid(Slicing):
    """The forward key, with slicing where few fish were aged."""

    description = "the hybrid of forward keys and cohort slicing (Ailloud et al. 2019)"


class LeastSquares(Definition):
    """The inverse key by least squares."""

    description = "the inverse key fitted by least squares (Ailloud and Hoenig 2019)"
    forms = (InverseKey,)
