"""How often the two-area model's 90% intervals hold the truth: ``python benchmarks/assessment.py RUNS``."""

import sys
import warnings

import numpy as np
import pandas as pd

import bayes_alk as alk

QUANTITIES = ("spawning_biomass", "area_spawning_biomass", "recruitment", "apical_f", "emigration", "return_rate")


def scores(seed: int) -> list[dict[str, object]]:
    """One history, from its fish samples on, with the compositions' posterior carried through and taken as exact."""
    simulation, rows = alk.simulate_two_areas(seed=seed), []
    fits = {area: alk.fit(fish, seed=seed, progress=False).catch_at_age() for area, fish in simulation.samples.items()}
    for likelihood in ("covariance", "exact"):
        data = simulation.data(fits, likelihood=likelihood)
        result = alk.assess(data, parameters={"natural_mortality": 0.2}, blocks=[2013], seed=seed, progress=False)
        print(seed, likelihood, result.verdict, file=sys.stderr, flush=True)
        for quantity in QUANTITIES:
            found, true = result.estimates(quantity, 0.9), simulation.truth[quantity]
            figures = {
                "coverage": (found["lower"] <= true) & (true <= found["upper"]),
                "log_width": np.log(found["upper"] / found["lower"]),
                "log_error": np.log(found["estimate"] / true),
            }
            means = {name: float(values.mean()) for name, values in figures.items()}
            rows.append({"likelihood": likelihood, "quantity": quantity, "converged": result.converged, **means})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", alk.FitWarning)
    table = pd.DataFrame([row for seed in range(1, int(sys.argv[1]) + 1) for row in scores(seed)])
    groups = table.groupby(["likelihood", "quantity"], sort=False)
    print(groups.mean().assign(coverage_se=groups["coverage"].sem()).round(3).to_string())
