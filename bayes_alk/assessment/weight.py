"""Weight at age, as given or from a growth curve."""

import numpy as np
import pytensor.tensor as pt

from bayes_alk.assessment.areas import GROWTH, MID_YEAR
from bayes_alk.assessment.parameters import ANY, POSITIVE, Default, Domain, Parameters, constant
from bayes_alk.assessment.structure import Structure
from bayes_alk.blocks.tensors import Tensor


def weight_at_age(structure: Structure, parameters: Parameters) -> Tensor:
    """Kilograms by (area, year, age). Where the data have none they are the curve's, at the plus group's mean age."""
    data = structure.data
    given = constant(np.nan_to_num(data["weight"]))
    if GROWTH[0] not in data:
        return given
    values, unused = [np.nan_to_num(data[name], nan=1) for name in GROWTH], np.isnan(data[GROWTH[0]])
    longest, rate, zero = (
        parameters.add(name, ("area",), domain, value, value, fixed=np.where(unused, 1, np.nan))[:, None, None]
        for name, domain, value in zip(GROWTH, (POSITIVE, POSITIVE, ANY), values, strict=False)
    )
    shape, scale, exponent = (constant(value)[:, None, None] for value in values[3:])
    oldest = float(data.ages[-1])
    plus_age = parameters.add(
        "plus_age",
        ("area", "year"),
        Domain(oldest, np.inf, f"at least {oldest:g}"),
        Default("Normal", mu=oldest + 2, sigma=4),
        oldest + 2,
        fixed=np.where(unused, oldest, np.nan)[:, None],
        groups=None if structure.settings.plus_age_by_year else structure.by_area,
    )
    age = pt.set_subtensor((pt.zeros_like(given) + constant(data.ages))[..., -1], plus_age) + MID_YEAR
    length = longest * pt.maximum(1 - pt.sign(shape) * pt.exp(-rate * (age - zero)), 1e-9) ** (1 / shape)
    return given + constant(1.0 * np.isnan(data["weight"])) * scale * length**exponent
