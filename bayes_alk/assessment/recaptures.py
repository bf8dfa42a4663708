"""The likelihood of tag recaptures. Tagged fish die and move as the others do, and also lose their tags."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.special import gammaln

from bayes_alk.assessment.dynamics import Population, by_node
from bayes_alk.assessment.kernel import Follow
from bayes_alk.assessment.observations import EXTRA_SD, count_residual, normal, observe
from bayes_alk.assessment.parameters import NOT_NEGATIVE, SHARE, Default, Parameters, constant
from bayes_alk.assessment.structure import Structure
from bayes_alk.blocks.tensors import Tensor

# A recapture that the model rules out costs a constant, and pulls on no parameter.
LEAST_EXPECTED = 1e-9
# The lognormal's variance for a count that is expected to be zero.
LEAST_VARIANCE = 0.1
DIMS = ("release_area", "area", "year")


def observe_tags(structure: Structure, parameters: Parameters, population: Population) -> None:
    data = structure.data
    # A node is one release during one year.
    release, year = np.nonzero(data["release_year"][:, None] <= data.years)
    origin, observed = data["release_area"][release], data["recaptured"][release, :, year].T
    counts, expected = constant(observed), _expected(structure, parameters, population, release, year)
    if data["tag_distribution"] == "poisson":
        density = counts * pt.log(expected) - expected - constant(gammaln(observed + 1))
        extra = 0
    else:
        extra = parameters.add("tag_sd", ("area",), NOT_NEGATIVE, EXTRA_SD, 0.2)[:, None]
        variance = pt.log1p((expected + (extra * expected) ** 2 + LEAST_VARIANCE) / (expected + 1) ** 2)
        density = normal(pt.log1p(counts) - pt.log1p(expected) + variance / 2, variance)[0] - pt.log1p(counts)

    def summed(values: Tensor) -> Tensor:
        """Over the releases of each area, by `DIMS`."""
        blank = constant(np.zeros((len(data.areas) * len(data.years), len(data.areas))))
        totals = pt.inc_subtensor(blank[constant(origin * len(data.years) + year)], values.T)
        return totals.reshape((constant(len(data.areas)), -1, constant(len(data.areas)))).transpose(0, 2, 1)

    total = pm.Deterministic("expected_recaptures", summed(expected), dims=DIMS)
    residual = count_residual(summed(counts), total) / pt.sqrt(
        1 + summed((extra * expected) ** 2) / (total + LEAST_EXPECTED)
    )
    by_origin = constant(np.eye(len(data.areas))[:, origin]) @ density.sum(0)
    observe(structure, "tags", by_origin, residual, DIMS)


def _expected(
    structure: Structure, parameters: Parameters, population: Population, release: np.ndarray, year: np.ndarray
) -> Tensor:
    """Recaptures by (area, node). A release is of both stocks, in their shares among the fish of its area and age."""
    data, movement = structure.data, population.movement
    lost = parameters.add("tag_mortality", ("area",), SHARE, Default("Beta", alpha=2, beta=18), 0.1)
    shed = parameters.add("tag_shedding", ("area",), NOT_NEGATIVE, Default("LogNormal", mu=np.log(0.1), sigma=0.7), 0.1)
    reported = parameters.add("tag_reporting", ("area",), SHARE, Default("Beta", alpha=2, beta=2), 0.5)
    since = data.years[year] - data["release_year"][release]
    age = np.minimum(data["release_age"][release] + since, data.ages[-1]) - data.ages[0]
    cell, is_first = year * len(data.ages) + age, since == 0
    origin = data["release_area"]

    def at(values: Tensor, cells: np.ndarray) -> Tensor:
        return by_node(values)[:, constant(cells)]

    is_host = constant(np.eye(len(data.areas))[:, origin])
    home, away = is_host * at(population.home, cell[is_first]), (1 - is_host) * at(population.away, cell[is_first])
    tagged = constant(data["released"]) * (1 - lost[constant(origin)]) / (home + away).sum(0)
    mortality = at(population.total_mortality, cell) + shed[constant(origin[release])]
    survival = pt.exp(-mortality * constant(1 - is_first * data["release_timing"][release]))
    first = constant(np.flatnonzero(is_first))
    arrivals = (pt.set_subtensor(pt.zeros_like(survival)[:, first], fish * tagged) for fish in (home, away))
    # Tags go on after that year's emigration.
    emigration = movement.emigration[:, constant(age)] * constant(1.0 * ~is_first)
    successor = np.where(year + 1 < len(data.years), np.arange(len(year)) + 1, -1)
    home, away, _ = Follow()(
        *arrivals, survival, emigration, movement.return_rate[:, constant(age)], constant(successor)
    )
    caught = (home + away[::-1]) * at(population.fishing, cell) / mortality * (1 - survival)
    return reported[:, None] * caught + LEAST_EXPECTED
