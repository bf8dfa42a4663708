"""Whether exported sample sizes keep an ordinary assessment honest: ``python benchmarks/input_sizes.py RUNS``."""

import sys
import warnings

import numpy as np
import pandas as pd
from one_area import History

import bayes_alk as alk

# The rule for the sizes was chosen on histories 1 to 24.
FIRST_SEED = 101


def scores(seed: int) -> list[dict[str, object]]:
    history, rows = History.drawn(seed), []
    catch = alk.fit(history.samples, seed=seed, progress=False).catch_at_age()
    for kind, sizes in (("input", catch.input_sample_sizes()), ("marginal", catch.sample_sizes())):
        result = history.assessed(catch.summary()[["year", "age", "proportion"]], sizes, seed)
        print(seed, kind, result.verdict, file=sys.stderr, flush=True)
        for quantity, true in history.truth.items():
            found = result.estimates(quantity, 0.9)
            figures = {
                "coverage": (found["lower"] <= true) & (true <= found["upper"]),
                "log_width": np.log(found["upper"] / found["lower"]),
                "squared_log_error": np.log(found["estimate"] / true) ** 2,
            }
            means = {name: float(values.mean()) for name, values in figures.items()}
            run = {"converged": catch.fit.converged and result.converged, "factor": catch.shared_error.mean()}
            rows.append({"sizes": kind, "quantity": quantity, **run, **means})
    return rows


if __name__ == "__main__":
    warnings.simplefilter("ignore", alk.FitWarning)
    table = pd.DataFrame([row for run in range(int(sys.argv[1])) for row in scores(FIRST_SEED + run)])
    groups = table.groupby(["sizes", "quantity"], sort=False)
    print(groups.mean().assign(coverage_se=groups["coverage"].sem()).round(4).to_string())
