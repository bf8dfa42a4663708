"""Figures. Each function returns a Matplotlib figure, which Jupyter shows and ``savefig`` writes."""

from bayes_alk.plots.by_group import groups, sampling
from bayes_alk.plots.checks import against_mle, energy, ess, length_frequencies, rank, residuals, trace
from bayes_alk.plots.data import coverage, selection
from bayes_alk.plots.estimates import bubbles, composition, key, length_at_age, maps
from bayes_alk.plots.studies import comparison, hindcast, precision, retrospective, study

__all__ = [
    "against_mle",
    "bubbles",
    "comparison",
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
    "retrospective",
    "sampling",
    "selection",
    "study",
    "trace",
]
