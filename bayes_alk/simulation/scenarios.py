"""The eight scenarios of Ailloud et al. (2019), for western Atlantic bluefin tuna or any other operating model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from bayes_alk.errors import InputError
from bayes_alk.simulation.population import OperatingModel

BLUEFIN = Path(__file__).with_name("bluefin.toml")
SCENARIOS = {
    1: "base case",
    2: "mainly small fish aged",
    3: "mainly large fish aged",
    4: "more variable recruitment",
    5: "fish 10% larger at first",
    6: "fish 20% larger at first",
    7: "twice the error in length",
    8: "ten more years with ages",
}
MORE_YEARS, RECENT_YEARS, MORE_AGED = 10, 20, 1000


def scenario(number: int = 1, base: OperatingModel | None = None) -> OperatingModel:
    """A scenario of the `base` stock, which is by default the bluefin tuna.

    >>> scenario(8).years[[0, -1]].tolist()
    [1974, 2025]
    """
    if number not in SCENARIOS:
        raise InputError(f"The scenarios are 1 to {len(SCENARIOS)}, not {number!r}.")
    model = base or OperatingModel.read(BLUEFIN)
    sampling = model.sampling
    if number in (2, 3):
        if sampling.aged is None:
            raise InputError(f"Scenario {number} is for fish aged in clumps. Give `aged` in place of `aged_per_bin`.")
        return replace(model, sampling=replace(sampling, small_share=0.7 if number == 2 else 0.3))
    if number == 4:
        # Eq. 10, but a weak year class cannot fall to nothing.
        return _recruiting(model, np.maximum(1.5 * model.youngest - model.youngest.mean() / 2, model.youngest / 10))
    if number in (5, 6):
        trend = np.linspace(1.1 if number == 5 else 1.2, 1, len(model.years))
        return replace(model, size_factor=model.by_year_and_age("size_factor") * trend[:, None])
    if number == 7:
        if not sampling.measurement_sd:
            raise InputError("Scenario 7 doubles the measurement_sd, and this stock has none.")
        return replace(model, sampling=replace(sampling, measurement_sd=2 * sampling.measurement_sd))
    return _extended(model) if number == 8 else model


def _recruiting(model: OperatingModel, youngest: np.ndarray, **changes: Any) -> OperatingModel:
    return replace(model, recruits=youngest, recruit_age=None, initial=model.abundance[0], **changes)


def _extended(model: OperatingModel) -> OperatingModel:
    """Each further year repeats a recent one. A scenario has one true population, so these take a seed of their own."""
    years = np.arange(len(model.years))
    rows = np.append(years, np.random.default_rng(0).choice(years[-RECENT_YEARS:], MORE_YEARS))
    counts: dict[str, Any] = {name: values[rows] for name, values in model.sampling.by_year(len(years)).items()}
    for name in counts.keys() & {"aged", "aged_per_bin"}:
        counts[name][len(years) :] = MORE_AGED if name == "aged" else counts[name].max()
    return _recruiting(
        model,
        model.youngest[rows],
        last_year=model.last_year + MORE_YEARS,
        sampling=replace(model.sampling, **counts),
        size_factor=model.by_year_and_age("size_factor")[np.minimum(np.arange(len(rows)), years[-1])],
        **{name: model.by_year_and_age(name)[rows] for name in ("natural_mortality", "fishing_mortality")},
    )
