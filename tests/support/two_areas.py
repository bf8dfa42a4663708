"""A small stock whose every parameter is fixed, and the model's variables there."""

import numpy as np
import pandas as pd
import pytensor

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED

YEARS, AGES, NAMES = np.arange(2001, 2007), np.arange(1, 5), ["west", "east"]
WEIGHT, MATURITY = np.array([[1.0, 2, 4, 7], [1.5, 3, 5, 9]]), np.array([0, 0.5, 1, 1])
_rng = np.random.default_rng(0)
# By area or stock, and then by year, block or age.
VALUES = {
    "natural_mortality": _rng.uniform(0.1, 0.4, (2, 4)),
    "reference_f": _rng.uniform(0.1, 0.6, (2, 6)),
    "relative_selectivity": _rng.uniform(0.2, 1.5, (2, 2, 4)),
    "recruitment": _rng.uniform(500, 2000, (2, 6)),
    "initial_numbers": _rng.uniform(200, 900, (2, 3)),
    "initial_visitors": _rng.uniform(0, 0.3, (2, 3)),
    "emigration": _rng.uniform(0.05, 0.4, (2, 4)),
    "return_rate": _rng.uniform(0.2, 0.8, (2, 4)),
}
F = VALUES["reference_f"][..., None] * VALUES["relative_selectivity"][:, [0, 0, 0, 1, 1, 1]]
Z = F + VALUES["natural_mortality"][:, None]
COMPOSITION = pd.DataFrame(_rng.dirichlet([8, 8, 5, 4], 6), pd.Index(YEARS, name="year"), AGES)
CATCH = pd.DataFrame({"year": YEARS, "number": _rng.uniform(300, 700, 6)})


def area(at=0, **changes):
    usual = {"catch": CATCH, "composition": COMPOSITION, "maturity": MATURITY, "weight": WEIGHT[at]}
    return alk.Area(NAMES[at], **usual | changes)


def both(indices=(), tags=None, **changes):
    return alk.assessment_data([area(0, **changes), area(1, **changes)], indices, tags)


def evaluate(data, names, parameters=None, **settings):
    """Variables of the model, with `VALUES` but for the `parameters` given. None leaves one out."""
    given = {name: value for name, value in (VALUES | (parameters or {})).items() if value is not None}
    model = alk.build_assessment(data, parameters=given, blocks=[2004], **settings)
    return pytensor.function([], [model[name] for name in names.split()], mode=INTERPRETED)()
