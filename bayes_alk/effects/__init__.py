"""Random effects as named terms over named dims, which add up. `Model.effects` turns them into tensors.

>>> abundance = Term("strength", "cohort", sd=0.5) + Term("drift", Autoregressive("year"), Smooth("age"), sd=0.3)
>>> [term.name for term in abundance.terms()]
['strength', 'drift']
"""

from bayes_alk.effects.terms import Autoregressive, Effect, Smooth, Term

__all__ = ["Autoregressive", "Effect", "Smooth", "Term"]
