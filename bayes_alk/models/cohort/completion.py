"""Variables that are drawn exactly once NUTS has drawn the rest, as part of a plain `pm.Model`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_alk.models.cohort.own_fish import OwnFish


class Completion(Op):
    """`OwnFish` on one draw of the variables called `names`. It has no gradient."""

    def __init__(self, own: OwnFish, names: list[str], outputs: list[str]) -> None:
        self.own, self.names, self.outputs = own, names, outputs

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * len(self.own.dims[name])) for name in self.outputs]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        found = self.own.drawn({name: np.asarray(value)[None] for name, value in zip(self.names, inputs, strict=True)})
        for cell, name in zip(output_storage, self.outputs, strict=True):
            cell[0] = found[name][0]


def add_completion(own: OwnFish) -> None:
    model = pm.modelcontext(None)
    names, outputs = [name for name in own.needs if name in model.named_vars], [n for n in own.dims if own.dims[n]]
    for name, value in zip(outputs, Completion(own, names, outputs)(*(model[name] for name in names)), strict=True):
        pm.Deterministic(name, value, dims=own.dims[name])
