"""Open a model, and add a catalogued one to it."""

import inspect
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm

from bayes_alk.arrays import Floats
from bayes_alk.backend.compiled import FlatFunction
from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.backend.ops import untraced
from bayes_alk.data.samples import Samples, lengths_lack_groups
from bayes_alk.errors import InputError
from bayes_alk.models.blocks.fast import FastModel
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.catalogue import CUSTOM, MODELS
from bayes_alk.models.groups import landed_cells
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.settings import DISPLACED, Settings, settle
from bayes_alk.validators import require_choice

# The name of the data in which a model carries its settings, as JSON, into any trace that PyMC makes of it.
DECLARATION = "bayes_alk_settings"
# While `fit` calls a user's function: the settings, and the form of model that it wants.
_REQUEST: ContextVar[tuple[Settings, type[Model]] | None] = ContextVar("request", default=None)


def assemble(inputs: Inputs, form: type[Model] = Model) -> Model:
    """The catalogued model that the `inputs` ask for."""
    with form(inputs) as model:
        inputs.options.entry.definition.module.build(model)
    require_priors_used(inputs)
    return model


def require_priors_used(inputs: Inputs) -> None:
    for prior in inputs.options.priors:
        try:
            require_choice(f"prior for the {inputs.options.name} model", prior, sorted(inputs.prior_names))
        except InputError as error:
            # It may be a prior of the very model that giving it displaced.
            why = [warning for warning in inputs.warnings if warning.startswith(DISPLACED)]
            raise InputError(" ".join([*error.args, *why])) from None


def new_model(samples: Samples, **options: Any) -> Model:
    """Open an empty PyMC model of these samples, in which to write your own. The manual's "Your own models" shows how.

    Parameters
    ----------
    samples
        The fish, from `read_samples`.
    **options
        Keywords of `fit`, such as ``ageing_error``. If `fit` calls your function, those given there apply too.

    Returns
    -------
    pymc.Model
        It has the dims ``year``, ``age`` and ``length``, and the methods ``composition``, ``effects`` and ``observe``.
    """
    asked, form = _REQUEST.get() or (Settings(CUSTOM, function="new_model"), Model)
    with form(Inputs(samples, settle(samples, asked, None, options)[0].model_options())) as model:
        declare(model)
        if samples.groups and not lengths_lack_groups(samples):
            model.add_groups(landed_cells(samples)["group"])
    return model


def include(name: str, **terms: Any) -> None:
    """Add one of the package's models to the open `new_model`, with terms of your own.

    Parameters
    ----------
    name
        The model's name in `MODELS`.
    **terms
        For ``"cohort"`` and ``"spatial"``: ``growth`` and ``abundance``. Each is a tensor by year and age, which is
        added to the logarithm of mean length or of abundance. For ``"cohort"`` it may be by group, year and age.
    """
    model = pm.Model.get_context(error_if_none=False)
    if not isinstance(model, Model) or model.inputs.options.model != CUSTOM:
        raise InputError("Call include once, inside `with new_model(samples):`.")
    require_choice(
        "model to include", name, [one for one, entry in MODELS.items() if "nuts" in entry.methods and one != "blend"]
    )
    if name == "grouped" and len(model.coords.get("group", ())) > len(model.inputs.samples.groups):
        raise InputError('The catch has groups with no fish, which only the model "cohort" can include.')
    build = MODELS[name].definition.module.build
    for term in terms:
        require_choice(f"term of the {name} model", term, list(inspect.signature(build).parameters)[1:] or ["none"])
    model.inputs = replace(model.inputs, options=replace(model.inputs.options, model=name))
    declare(model)
    build(model, **terms)


def declare(model: Model) -> None:
    text = np.frombuffer(model.inputs.options.to_json().encode(), np.uint8).astype(np.int32)
    if DECLARATION in model.named_vars:
        model[DECLARATION].set_value(text)
    else:
        pm.Data(DECLARATION, text, model=model)


@contextmanager
def requesting(settings: Settings, form: type[Model]) -> Iterator[None]:
    token = _REQUEST.set((settings, form))
    try:
        yield
    finally:
        _REQUEST.reset(token)


class Target(FlatModel):
    """The fast form of a catalogued model."""

    def __init__(self, inputs: Inputs) -> None:
        with untraced():
            model = assemble(inputs, FastModel)
        super().__init__(model, model.starts, model.left_out)
        self.conjugate_update = model.conjugate_update

    def composition(self, point: Floats) -> Floats:
        """The age composition at a flat point, or its mean there."""
        values, update = self.variables(point), self.conjugate_update
        if update is None:
            return values["age_composition"]
        return update({name: value[None] for name, value in values.items()})["age_composition"][0]

    def objective(self, *, flat: bool) -> FlatFunction:
        """The log likelihood, with the priors unless `flat`, and free of the sampler's own terms."""
        if flat:
            return self._checked(self.model.logp(self.model.likelihood))
        own = set(self.model.coordinate_terms)
        return self._checked(
            self.model.logp([term for term in self.model.free_RVs + self.model.potentials if term not in own])
        )

    def _impossible_start(self) -> Exception:
        if self.model.inputs.options.priors:
            return super()._impossible_start()
        return RuntimeError("The model's log density is not finite at its starting point.")
