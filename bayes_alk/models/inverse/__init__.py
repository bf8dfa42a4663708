"""The inverse key. `model.py` is its card, and FIAL builds on its `shared_key.py`."""

from bayes_alk.models.definition import Definition
from bayes_alk.models.outputs import InverseKey


class Inverse(Definition):
    """One key of length at age, applied to each year's lengths."""

    description = (
        "an inverse key, which applies one distribution of length at age to each year's lengths "
        "(Ailloud and Hoenig 2019)"
    )
    forms = (InverseKey,)
