"""Figures. Each function returns a Matplotlib figure, which Jupyter shows and ``savefig`` writes."""

from bayes_alk.plots.checks import against_mle, length_frequencies, residuals
from bayes_alk.plots.data import coverage
from bayes_alk.plots.diagnostics import energy, ess, rank, trace
from bayes_alk.plots.estimates import bubbles, composition, key, length_at_age
from bayes_alk.plots.groups import groups
from bayes_alk.plots.maps import maps
from bayes_alk.plots.planning import precision
from bayes_alk.plots.scores import hindcast
from bayes_alk.plots.studies import study

__all__ = [
    "against_mle",
    "bubbles",
    "composition",
    "coverage",
    "energy",
    "ess",
    "groups",
    "hindcast",
    "key",
    "length_at_age",
    "length_frequencies",
    "maps",
    "precision",
    "rank",
    "residuals",
    "study",
    "trace",
]
