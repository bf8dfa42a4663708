"""An assessment's figures. Each function returns a Matplotlib figure, which Jupyter shows and ``savefig`` writes."""

from bayes_alk.assessment.plots.estimates import movement, numbers, selectivity, trace, trajectories
from bayes_alk.assessment.plots.fits import catch, composition, composition_residuals, indices, plus_weight, tags

__all__ = [
    "catch",
    "composition",
    "composition_residuals",
    "indices",
    "movement",
    "numbers",
    "plus_weight",
    "selectivity",
    "tags",
    "trace",
    "trajectories",
]
