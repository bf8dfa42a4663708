"""The likelihood with each year's Dirichlets integrated out, and the variables that are then drawn exactly."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_alk.blocks.likelihoods import Expected
from bayes_alk.blocks.model import Model
from bayes_alk.blocks.tensors import Tensor
from bayes_alk.data.samples.counts import Counts
from bayes_alk.models.cohort.own_fish import OwnFish
from bayes_alk.models.seasons import PART


class Drawn(Op):
    """`OwnFish` on one draw of the variables called `names`."""

    def __init__(self, own: OwnFish, names: list[str], outputs: list[str]) -> None:
        self.own, self.names, self.outputs = own, names, outputs

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * len(self.own.dims[name])) for name in self.outputs]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        found = self.own.drawn({name: np.asarray(value)[None] for name, value in zip(self.names, inputs, strict=True)})
        for cell, name in zip(output_storage, self.outputs, strict=True):
            cell[0] = found[name][0]


def observe_own_fish(model: Model, expected: Expected, shift: Tensor | None, own: OwnFish, counts: Counts) -> None:
    """`counts` are by part: a year, or with a month's `shift` in length, one month of a year."""
    if shift is not None:
        year = model.data(own.parts.year)
        parts = {name: getattr(expected, name)[year] for name in ("abundance", "keyed", "mean", "sd", "selection")}
        parts["mean"] += shift[model.data(own.parts.month)]
        expected = expected._replace(**parts)
        model.add_coord(f"{PART}year", np.arange(len(counts.measured)))
    model.observe_about(expected, counts, "" if shift is None else PART)

    model.completion, near = own, _near_draws(model, expected, own, counts)
    names = [name for name in own.needs if name in model.named_vars]
    for name, value in zip(near, Drawn(own, names, list(near))(*(model[name] for name in names)), strict=True):
        # The value is the draw's. A user's likelihood on it gets a gradient from its neighbour, which NUTS allows.
        smooth = near[name] - disconnected_grad(near[name])
        pm.Deterministic(name, disconnected_grad(value) + smooth, dims=own.dims[name])


def _near_draws(model: Model, expected: Expected, own: OwnFish, counts: Counts) -> dict[str, Tensor]:
    """About the conditional means of what is drawn, as smooth functions."""
    key, lengths = model.key_and_lengths(expected)
    key, lengths = (
        expected.key_weight * key + counts.aged.swapaxes(1, 2),
        expected.length_weight * lengths + counts.measured,
    )
    of_year = (np.unique(own.parts.year)[:, None] == own.parts.year) * own.part_share
    lengths /= lengths.sum(1, keepdims=True)
    by_class = of_year @ (key / key.sum(2, keepdims=True) * lengths[..., None]).sum(1)
    composition = by_class @ own.merge
    mean_length = (by_class * model["class_mean_length"]) @ own.merge / composition
    return {"age_composition": composition, "mean_length": mean_length, "length_frequency": of_year @ lengths}
