"""A rough stock from the average catch, for starting values and the centres of vague priors."""

from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Floats, shares
from bayes_alk.assessment.areas import GROWTH, MID_YEAR
from bayes_alk.assessment.data import AssessmentData
from bayes_alk.growth.curves import GrowthCurve

USUAL_F, USUAL_M = 0.2, 0.2


@dataclass(frozen=True)
class Guess:
    """By (area, age), but for `catchability`."""

    numbers: Floats
    fishing: Floats
    catchability: Floats

    @classmethod
    def of(cls, data: AssessmentData, natural_mortality: Floats) -> "Guess":
        """Pope's cohort analysis on the average year, as if the stock were steady and nothing moved."""
        mortality, weight = np.nan_to_num(natural_mortality, nan=USUAL_M), _weights(data)
        composition = shares(np.nansum(data["composition"], axis=1) + 0.01)
        per_fish = (composition * weight).sum(1, keepdims=True) / 1000
        catch = (
            np.where(data["catch_in_weight"], data["catch"] / per_fish, data["catch"]).mean(1)[:, None] * composition
        )
        numbers, fishing = np.empty(catch.shape), np.full(catch.shape, USUAL_F)
        survivors = catch[:, -1] * (1 + mortality[:, -1] / USUAL_F)
        numbers[:, -1] = survivors / -np.expm1(-mortality[:, -1] - USUAL_F)
        for age in reversed(range(len(data.ages) - 1)):
            numbers[:, age] = survivors * np.exp(mortality[:, age]) + catch[:, age] * np.exp(mortality[:, age] / 2)
            fishing[:, age], survivors = np.log(numbers[:, age] / survivors) - mortality[:, age], numbers[:, age]
        return cls(numbers, fishing, _catchability(data, numbers, weight))


def _weights(data: AssessmentData) -> Floats:
    weight = data["weight"].copy()
    for area in np.flatnonzero(np.isnan(weight).any((1, 2))):
        *curve, scale, exponent = (data[name][area] for name in GROWTH)
        on_curve = scale * GrowthCurve(*curve).length(data.ages + MID_YEAR) ** exponent
        weight[area] = np.where(np.isnan(weight[area]), on_curve, weight[area])
    return np.asarray(weight.mean(1))


def _catchability(data: AssessmentData, numbers: Floats, weight: Floats) -> Floats:
    if not data.indices:
        return np.zeros(0)
    area, index = data["index_area"], data.index_of_rows
    selected = data["index_selectivity"] + data["index_fishery"] + (data["index_partial_catch"] > 0)
    size = np.where(np.isnan(data["index_weight"]), weight[area], data["index_weight"])
    seen = (selected * numbers[area] * np.where(data["index_is_biomass"][:, None], size / 1000, 1)).sum(1)
    return np.bincount(index, data["index_value"]) / np.bincount(index, seen)
