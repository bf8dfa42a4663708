"""What the model reports beside its parameters."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.assessment.dynamics import (
    Population,
    survival_to,
)
from bayes_alk.assessment.parameters import constant
from bayes_alk.assessment.structure import Structure
from bayes_alk.blocks.tensors import Tensor

CELLS = ("area", "year", "age")


def report(structure: Structure, population: Population, weight: Tensor) -> None:
    data, fishing = structure.data, population.fishing
    at_home = constant(np.eye(len(data.areas)))[:, :, None, None]
    numbers = at_home * population.home[:, None] + (1 - at_home) * population.away[:, None]
    mortality = population.total_mortality
    alive = pt.stack([survival_to(np.full(len(data.areas), timing), mortality) for timing in data["spawning_time"]])
    spawners = (numbers * alive * (constant(data["maturity"]) * weight)[:, None]).sum(-1) / 1000
    pm.Deterministic("numbers", numbers, dims=("stock", *CELLS))
    pm.Deterministic("fishing_mortality", fishing, dims=CELLS)
    pm.Deterministic("apical_f", fishing.max(-1), dims=CELLS[:2])
    pm.Deterministic("catch_at_age", fishing * population.mean_present, dims=CELLS)
    pm.Deterministic("spawning_biomass", spawners.sum(1), dims=("stock", "year"))
    pm.Deterministic("area_spawning_biomass", spawners.sum(0), dims=CELLS[:2])
    pm.Deterministic("located_spawning_biomass", spawners, dims=("stock", *CELLS[:2]))
