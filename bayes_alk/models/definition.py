"""The interface behind which each model's folder keeps its own parts."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from types import ModuleType
from typing import ClassVar

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.data.samples import Samples
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.outputs import Outputs
from bayes_alk.stats.em import KeyProblem
from bayes_alk.stats.sample_size import EffectiveSizes, effective_sizes


@dataclass(frozen=True)
class Wording:
    """For the methods paragraph: the `model` as a noun phrase, then whole sentences.

    Without a sentence on the `weighting` of the lengths, their effective sample sizes are given.
    """

    model: str
    remarks: tuple[str, ...] = ()
    weighting: str = ""


class Definition:
    """All that the shared code asks of a model. As it stands, this is that of a user's own.

    A folder's ``__init__.py`` has its subclass, and must not import PyMC, since opening a saved fit needs it.
    """

    description: ClassVar[str] = "the authors' own model"
    # Every form in which its draws may give the keys, the usual one first.
    forms: ClassVar[tuple[type[Outputs], ...]] = (Outputs,)

    @property
    def module(self) -> ModuleType:
        """The folder's ``model.py``, with ``build(model)``, and any ``maximise(inputs, search)`` of its own.

        A classical estimator has ``estimate(inputs, years)`` in their place.
        """
        return import_module(f"{type(self).__module__}.model")

    def effective_sizes(self, inputs: Inputs) -> EffectiveSizes:
        """How many independent fish the samples count for. By default, as for a model that reads ages from lengths."""
        return effective_sizes(inputs.samples)

    def outputs(self, samples: Samples, format_version: int | None = None) -> Outputs:
        """How its draws give the keys: those of a new fit, or of one that was saved in this `format_version`."""
        return self.forms[0](samples)

    def wording(self, format_version: int, notes: Sequence[str]) -> Wording:
        """Its words for the methods paragraph of a fit with these `notes`."""
        return Wording(self.description)


@dataclass(frozen=True)
class Optimum:
    """Where one start ended: the model's variables by name, and the value of the objective."""

    values: dict[str, Floats]
    objective: float
    converged: bool


@dataclass(frozen=True)
class Estimate:
    """Every start's optimum, best first, and the standard errors of the best one's age composition."""

    optima: list[Optimum]
    standard_errors: Floats


@dataclass(frozen=True)
class Search:
    """`flat` asks for the MAP under flat priors, which is the MLE."""

    flat: bool
    starts: int
    rng: np.random.Generator

    def problem(self, with_priors: KeyProblem) -> KeyProblem:
        return KeyProblem(with_priors.counts, fixed=with_priors.fixed) if self.flat else with_priors
