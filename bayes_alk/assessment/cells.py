"""Spread what a user gave for a parameter over its cells."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayes_alk.errors import InputError
from bayes_alk.settings.priors import Prior
from bayes_alk.text import listed

Labels = Mapping[str, Sequence[Any]]


def spread(name: str, given: Any, labels: Labels) -> np.ndarray:
    """An array over the dims of `labels`. Each cell is a number, a `Prior` with single numbers, or None.

    A dict goes by the dim whose labels it has, and a list by the last.

    >>> spread("rate", {"east": [0.1, None]}, {"area": ["west", "east"], "age": [1, 2]}).tolist()
    [[None, None], [0.1, None]]
    """
    cells = np.full([len(values) for values in labels.values()], None, dtype=object)
    _fill(name, cells, given, {dim: [str(value) for value in values] for dim, values in labels.items()})
    return cells


def _fill(name: str, cells: np.ndarray, given: Any, labels: dict[str, list[str]]) -> None:
    if isinstance(given, str):
        cells[...] = _each_cell(name, Prior.parse(given), cells.shape)
        return
    if not isinstance(given, dict | list):
        cells[...] = given
        return
    dim = _dim_of(name, given, labels)
    rest = {other: values for other, values in labels.items() if other != dim}
    by_label = np.moveaxis(cells, list(labels).index(dim), 0)
    for label, item in given.items() if isinstance(given, dict) else zip(labels[dim], given, strict=True):
        _fill(name, by_label[labels[dim].index(label), ...], item, rest)


def _dim_of(name: str, given: dict[str, Any] | list[Any], labels: dict[str, list[str]]) -> str:
    choices = "; ".join(f"{dim}: {listed(values, 12)}" for dim, values in labels.items()) or "one value"
    if isinstance(given, dict):
        for dim, values in labels.items():
            if set(given) <= set(values):
                return dim
        raise InputError(f"{name} is given for {listed(given)}. There it takes {choices}.")
    depth = _depth(given)
    if depth > len(labels) or len(given) != len(labels[list(labels)[-depth]]):
        raise InputError(f"{name} is given a list of {len(given)}, which does not fit. There it takes {choices}.")
    return list(labels)[-depth]


def _depth(given: Any) -> int:
    return 1 + max(map(_depth, given), default=0) if isinstance(given, list) else 0


def _each_cell(name: str, prior: Prior, shape: tuple[int, ...]) -> np.ndarray:
    try:
        arrays = {key: np.broadcast_to(value, shape) for key, value in prior.parameters.items()}
    except ValueError:
        raise InputError(f"The prior {prior} does not suit {name}, whose shape there is {shape}.") from None
    cells = np.empty(shape, dtype=object)
    for cell in np.ndindex(shape):
        cells[cell] = Prior(prior.distribution, **{key: array[cell] for key, array in arrays.items()})
    return cells
