"""Priors as users give them: weights for a Dirichlet, and a named distribution for any other parameter."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.errors import InputError


@dataclass(frozen=True, init=False)
class Prior:
    """A PyMC distribution by name, with its parameters as numbers or arrays.

    >>> Prior.parse("LogNormal(mu=-1, sigma=0.3)") == Prior("LogNormal", mu=-1, sigma=0.3)
    True
    """

    distribution: str
    parameters: dict[str, Any]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", {name: _numbers(name, value) for name, value in parameters.items()})

    @classmethod
    def parse(cls, text: str) -> "Prior":
        try:
            match ast.parse(text.strip(), mode="eval").body:
                case ast.Call(func=ast.Name(id=name), args=[], keywords=keywords):
                    return cls(name, **{str(word.arg): ast.literal_eval(word.value) for word in keywords})
        except (SyntaxError, ValueError):
            pass
        raise InputError(
            f"Cannot read the prior {text!r}. Write a number, or a distribution such as LogNormal(mu=0, sigma=1)."
        )

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{name}={value}' for name, value in self.parameters.items())})"


def _numbers(name: str, value: Any) -> Any:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"In the priors, {name!r} must be a finite number or an array of them, not {value!r}.")
    return array.tolist()


def normalise_priors(priors: Mapping[str, Any]) -> dict[str, Any]:
    """Each prior as a `Prior`, a number or nested lists, whether it came from Python, TOML or a command line."""

    def normalise(name: str, prior: Any) -> Any:
        if isinstance(prior, str) and "(" in prior:
            return Prior.parse(prior)
        return prior if isinstance(prior, Prior) else _numbers(name, prior)

    if not isinstance(priors, Mapping):
        raise InputError("The priors must map names to priors, such as {'age_composition': 0.5}.")
    return {name: normalise(name, prior) for name, prior in priors.items()}


def dirichlet_weights(name: str, given: Any, shape: tuple[int, ...]) -> Floats:
    """A user's weights for one Dirichlet variable, spread to its shape."""
    if isinstance(given, Prior):
        raise InputError(f"{name!r} has a Dirichlet prior. Give its weights: one number, or an array of shape {shape}.")
    try:
        weights = np.broadcast_to(np.asarray(given, dtype=float), shape)
    except ValueError:
        raise InputError(
            f"The prior weights of {name!r} have shape {np.shape(given)}, which does not fit {shape}."
        ) from None
    if (weights <= 0).any():
        raise InputError(f"The prior weights of {name!r} must all be above 0.")
    return weights
