"""A rough stock from the average catch, for starting values and the centres of vague priors."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import Flags, Floats, Tensor, shares
from bayes_alk.assessment import observations
from bayes_alk.assessment.areas import GROWTH, MID_YEAR
from bayes_alk.assessment.data import AssessmentData
from bayes_alk.assessment.dynamics import (
    Movement,
    Population,
    entrants,
    log_elasticity,
    project,
    solved_f,
    steady_visitor_share,
    survival_to,
    two_rate_returns,
)
from bayes_alk.assessment.observations import observe_tags
from bayes_alk.assessment.parameters import ANY, NOT_NEGATIVE, POSITIVE, SHARE, Default, Domain, Parameters, constant
from bayes_alk.assessment.structure import Structure
from bayes_alk.errors import InputError
from bayes_alk.validators import require_choice

USUAL_F, USUAL_M = 0.2, 0.2

MOVEMENT_PRIORS = {"emigration": Default("Beta", alpha=1, beta=6), "return_rate": Default("Beta", alpha=1, beta=1)}
# These only shape the priors of others, and mean nothing to maximum likelihood.
HYPERPARAMETERS = ("f_sd", "initial_f", "mean_recruitment", "recruitment_sd")
AREA, STOCK = ("area",), ("stock",)

CELLS = ("area", "year", "age")


@dataclass(frozen=True)
class Guess:
    """By (area, age), but for `catchability`."""

    numbers: Floats
    fishing: Floats
    catchability: Floats

    @classmethod
    def of(cls, data: AssessmentData, natural_mortality: Floats) -> "Guess":
        """Pope's cohort analysis on the average year, as if the stock were steady and nothing moved."""
        mortality, weight = np.nan_to_num(natural_mortality, nan=USUAL_M), data.rough_weight.mean(1)
        composition = shares(np.nansum(data["composition"], axis=1) + 0.01)
        per_fish = (composition * weight).sum(1, keepdims=True) / 1000
        yearly = np.where(data["catch_in_weight"], data["catch"] / per_fish, data["catch"])
        catch = np.nanmean(yearly, 1)[:, None] * composition
        numbers, fishing = np.empty(catch.shape), np.full(catch.shape, USUAL_F)
        survivors = catch[:, -1] * (1 + mortality[:, -1] / USUAL_F)
        numbers[:, -1] = survivors / -np.expm1(-mortality[:, -1] - USUAL_F)
        for age in reversed(range(len(data.ages) - 1)):
            numbers[:, age] = survivors * np.exp(mortality[:, age]) + catch[:, age] * np.exp(mortality[:, age] / 2)
            fishing[:, age], survivors = np.log(numbers[:, age] / survivors) - mortality[:, age], numbers[:, age]
        return cls(numbers, fishing, _catchability(data, numbers, weight))


def _catchability(data: AssessmentData, numbers: Floats, weight: Floats) -> Floats:
    if not data.indices:
        return np.zeros(0)
    area, index = data["index_area"], data.index_of_rows
    selected = data["index_selectivity"] + data["index_fishery"] + (data["index_partial_catch"] > 0)
    size = np.where(np.isnan(data["index_weight"]), weight[area], data["index_weight"])
    seen = (selected * numbers[area] * np.where(data["index_is_biomass"][:, None], size / 1000, 1)).sum(1)
    return np.bincount(index, data["index_value"]) / np.bincount(index, seen)


def build(structure: Structure) -> tuple[pm.Model, Parameters]:
    data, parameters = structure.data, Parameters(structure.settings.parameters)
    # `model=None` keeps this model apart from any that the caller has open.
    with pm.Model(coords=structure.coords, model=None) as model:
        natural, known = _natural_mortality(structure, parameters)
        guess = Guess.of(data, known)
        yearly = _reference_f(data, parameters, guess.fishing[:, structure.flat_from, None])
        selectivity, movement = _selectivity(structure, parameters, guess), _movement(structure, parameters)
        weight, is_exact = _weight_at_age(structure, parameters), data.exact_catch > 0
        recruits, initial, earlier = _arrivals(parameters, guess, natural[:, 0], selectivity[:, 0])
        # An F that is solved depends on where the fish are, so it cannot say where they start.
        first = earlier if is_exact[:, 0].any() else natural[:, 0] + yearly[:, 0, None] * selectivity[:, 0]
        visitors = steady_visitor_share(first, movement, len(data.ages))
        if len(data.areas) == 2:
            visitors = parameters.add("initial_visitors", ("stock", "older_age"), SHARE, visitors, 0.1)
        entering = entrants(recruits, initial, visitors, selectivity)

        def stock(reference_f: Tensor) -> Population:
            fishing = reference_f[..., None] * selectivity
            mortality = natural + fishing
            home, away = project(entering, mortality, movement, (len(data.years), len(data.ages)))
            return Population(home, away, fishing, mortality, selectivity, movement)

        if is_exact.any():
            units = observations.catch_units(data, weight)
            rates = [*entering, natural, selectivity, movement.emigration, movement.return_rate]
            yearly = solved_f(rates, units, yearly, data.exact_catch, stock)
        population = stock(pm.Deterministic("reference_f", yearly, dims=("area", "year")))
        _walk(parameters, yearly, is_exact)
        if is_exact.any():
            logs = pt.log(yearly.ravel()[constant(np.flatnonzero(is_exact))])
            vague = observations.normal(logs - np.log(USUAL_F), constant(_vague_sd(len(data.years)) ** 2))[0].sum()
            pm.Potential("solved_f_prior", vague - log_elasticity(population, units, constant(is_exact)))
        report(structure, population, weight)

        misfit_sd = observations.observe_compositions(structure, parameters, population)
        observations.observe_catch(structure, population, weight, misfit_sd)
        if data.indices:
            observations.observe_indices(structure, parameters, population, weight, guess.catchability)
        if "released" in data:
            observe_tags(structure, parameters, population)
        if "plus_weight" in data:
            observations.observe_plus_weight(structure, parameters, weight)
    for name in parameters.given:
        require_choice("parameter of this assessment", name, parameters.cells)
    return model, parameters


def _log_normal(median: Tensor, sigma: Tensor) -> Default:
    return Default(
        "LogNormal", mu=pt.log(median) if isinstance(median, pt.TensorVariable) else np.log(median), sigma=sigma
    )


def _natural_mortality(structure: Structure, parameters: Parameters) -> tuple[Tensor, Floats]:
    """By (area, year, age); and its mean over the years, where that is known. The data give any changes by year."""
    by_year = structure.data.by_year_and_age("natural_mortality")
    usual = by_year.mean(1)
    # One prior makes an area's ages one rate, but only those that have the same in the data.
    alike = np.unique(usual, return_inverse=True)[1].reshape(usual.shape) + structure.by_area * usual.size
    mean = parameters.add("natural_mortality", ("area", "age"), POSITIVE, usual, USUAL_M, groups=alike)
    fixed = parameters.fixed("natural_mortality")
    changes = np.nan_to_num(by_year / usual[:, None], nan=1)
    return mean[:, None] * constant(changes), np.where(np.isnan(fixed), usual, fixed)


def _selectivity(structure: Structure, parameters: Parameters, guess: Guess) -> Tensor:
    """Relative to that of the reference age, by (area, year, age)."""
    reference = guess.fishing[:, structure.flat_from, None]
    relative = parameters.add(
        "relative_selectivity",
        ("area", "block", "age"),
        NOT_NEGATIVE,
        _log_normal(1, 2),
        (guess.fishing / reference)[:, None],
        fixed=np.where(np.arange(len(structure.data.ages)) >= structure.flat_from, 1, np.nan),
        groups=structure.selectivity_groups,
    )
    relative = pt.set_subtensor(relative[..., -1], relative[..., -1] * parameters.plus_group_factor)
    pm.Deterministic("selectivity", relative / relative.max(-1, keepdims=True), dims=("area", "block", "age"))
    return relative[:, constant(structure.block_of_year)]


def _vague_sd(years: int) -> float:
    """The years' own priors on log F add up, so each is this wide for their mean to have an SD of 1.5."""
    return float(1.5 * np.sqrt(years))


def _reference_f(data: AssessmentData, parameters: Parameters, rough: Floats) -> Tensor:
    """By (area, year). It is 0 where nothing was caught, and for now where the catch is exact."""
    catch, is_exact = data["catch"], data.exact_catch > 0
    start = rough * np.nan_to_num(catch / np.nanmean(catch, 1, keepdims=True), nan=1).clip(0.1, 3)
    held = np.where((catch != 0) & ~is_exact, np.nan, 0)
    vague = _log_normal(USUAL_F, _vague_sd(catch.shape[1]))
    yearly = parameters.unreported("reference_f", ("area", "year"), NOT_NEGATIVE, vague, start, fixed=held)
    if (parameters.fixed("reference_f")[is_exact] != 0).any():
        raise InputError("reference_f cannot be fixed in a year whose catch is exact, as it is solved from that catch.")
    return yearly


def _walk(parameters: Parameters, yearly: Tensor, is_exact: Flags) -> None:
    """F is a random walk. Years that scattered about one mean would make the catch an index of abundance."""
    step = parameters.add("f_sd", AREA, POSITIVE, _log_normal(0.3, 0.7), 0.3)
    area, year = np.nonzero(np.vectorize(lambda cell: cell is None)(parameters.cells["reference_f"]) | is_exact)
    logs = pt.log(yearly.ravel()[constant(area * is_exact.shape[1] + year)])
    linked = np.flatnonzero(np.diff(area) == 0)
    variance = step[constant(area[linked])] ** 2 * constant(np.diff(year)[linked])
    pm.Potential(
        "reference_f_prior", observations.normal(logs[constant(linked + 1)] - logs[constant(linked)], variance)[0].sum()
    )


def _movement(structure: Structure, parameters: Parameters) -> Movement:
    dims, groups = ("stock", "age"), structure.movement_groups
    if structure.movement == "none":
        return Movement(*[constant(np.zeros(groups.shape))] * 2)
    emigration = parameters.add("emigration", dims, SHARE, MOVEMENT_PRIORS["emigration"], 0.05, groups=groups)
    if structure.movement == "two_rate":
        return Movement(emigration, two_rate_returns(emigration))
    return Movement(
        emigration, parameters.add("return_rate", dims, SHARE, MOVEMENT_PRIORS["return_rate"], 0.5, groups=groups)
    )


def _arrivals(
    parameters: Parameters, guess: Guess, natural: Tensor, selectivity: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Recruits; the first year's older fish, which scatter about a steady stock as recruits do about their mean; and
    that stock's mortality."""
    rough = guess.numbers[:, 0]
    level = parameters.add("mean_recruitment", STOCK, POSITIVE, _log_normal(rough, 3), rough)
    spread = parameters.add("recruitment_sd", STOCK, POSITIVE, _log_normal(0.6, 0.4), 0.6)
    recruits = parameters.add("recruitment", ("stock", "year"), POSITIVE, _log_normal(level, spread), rough[:, None])
    earlier = parameters.add("initial_f", AREA, NOT_NEGATIVE, _log_normal(USUAL_F, 1.5), USUAL_F)
    mortality = natural + earlier[:, None] * selectivity
    steady = pt.log(level)[:, None] - mortality[:, :-1].cumsum(1)
    steady = pt.inc_subtensor(steady[:, -1], -pt.log1mexp(-mortality[:, -1]))
    prior = Default("LogNormal", mu=steady, sigma=spread)
    initial = parameters.add("initial_numbers", ("stock", "older_age"), POSITIVE, prior, guess.numbers[:, 1:])
    return recruits, initial, mortality


def _weight_at_age(structure: Structure, parameters: Parameters) -> Tensor:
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


def report(structure: Structure, population: Population, weight: Tensor) -> None:
    data, fishing = structure.data, population.fishing
    at_home = constant(np.eye(len(data.areas)))[:, :, None, None]
    numbers = at_home * population.home[:, None] + (1 - at_home) * population.away[:, None]
    mortality = population.total_mortality
    alive = pt.stack([survival_to(np.full(len(data.areas), timing), mortality) for timing in data["spawning_time"]])
    if "f_before_spawning" in data:
        of_f, of_m = (constant(np.nan_to_num(data[f"{rate}_before_spawning"]))[:, None] for rate in "fm")
        alive = alive * pt.exp(-of_f * fishing - of_m * (mortality - fishing))
    spawners = (numbers * alive * (constant(data["maturity"]) * weight)[:, None]).sum(-1) / 1000
    pm.Deterministic("numbers", numbers, dims=("stock", *CELLS))
    pm.Deterministic("fishing_mortality", fishing, dims=CELLS)
    pm.Deterministic("apical_f", fishing.max(-1), dims=CELLS[:2])
    pm.Deterministic("catch_at_age", fishing * population.mean_present, dims=CELLS)
    pm.Deterministic("spawning_biomass", spawners.sum(1), dims=("stock", "year"))
    pm.Deterministic("area_spawning_biomass", spawners.sum(0), dims=CELLS[:2])
    pm.Deterministic("located_spawning_biomass", spawners, dims=("stock", *CELLS[:2]))
