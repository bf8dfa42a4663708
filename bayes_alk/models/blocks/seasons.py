"""Growth within the season (Morton and Bravington 4.1.1): mean length advances by month, and the composition stays."""

from calendar import month_name
from collections.abc import Sequence

import numpy as np
import pymc as pm

from bayes_alk.arrays import FLOOR, Floats, Tensor
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples
from bayes_alk.models.blocks.model import Model, Probabilities
from bayes_alk.models.catalogue import Prior
from bayes_alk.models.groups import season_times, split_by_month

PART = "part_"
# Fish grow in spurts, so a season's rate may be far from the year's. This is its prior SD, as a share of that.
RATE_CV = 0.6


def month_shift(model: Model, mean: Floats, age: str = "age") -> Tensor | None:
    """By (month, age), how much longer fish are than at the mean time of sampling. `mean` is a rough length at age."""
    inputs = model.inputs
    if not (inputs.samples.months and inputs.uses_months):
        return None
    months = inputs.samples.months.month
    time = season_times(inputs)[months]
    inputs.note(
        "The model lets fish grow from month to month, and counts their ages from 1 "
        f"{month_name[inputs.options.first_month]}. Each year's mean length at age is for the months in which its "
        "fish were sampled."
    )
    model.add_coord("month", months)
    yearly = np.abs(np.gradient(mean))
    yearly = np.maximum(yearly, 0.1 * yearly.mean())
    rate = model.parameter("growth_in_season", Prior("Normal", mu=yearly, sigma=RATE_CV * yearly), yearly, (age,))
    return pm.Deterministic("month_shift", time[:, None] * rate, dims=("month", age))


def observe_by_month(
    model: Model,
    composition: Probabilities,
    sizes: tuple[Tensor, Tensor, Tensor | None],
    counts: Counts,
    sources: Sequence[Samples],
    outlier_share: Tensor = FLOOR,
    age: str = "age",
) -> None:
    """The normal likelihood for the years of the `sources`, one after another, each split by month if it has months.

    `sizes` are the mean and the SD of length, with or without a row a year, and the `month_shift`.
    """
    mean, sd, shift = sizes
    if shift is not None:
        row, month, counts = split_by_month(counts, sources, sources)
        composition = Probabilities(composition.value[row], composition.log[row])
        mean = (mean[row] if mean.ndim == 2 else mean) + shift[month]
        sd = sd[row] if sd.ndim == 2 else sd + 0 * mean
    prefix = PART if shift is not None or len(sources) > 1 else ""
    if prefix:
        model.add_coord(f"{prefix}year", np.arange(len(counts.measured)))
    model.observe_normal(composition, mean, sd, counts, outlier_share, age, prefix)
