"""A fingerprint of what a PyTensor graph computes, whatever data its shared variables hold."""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

import numpy as np
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Constant
from pytensor.graph.op import HasInnerGraph, Op


def fingerprint(inputs: Sequence[Any], outputs: Sequence[Any]) -> tuple[str, list[Any]]:
    """The graph's key, and its shared variables in an order that every graph with that key agrees on."""
    lines = [repr(variable.type) for variable in inputs]
    labels = {variable: f"in{position}" for position, variable in enumerate(inputs)}
    shared: list[Any] = []
    pending = list(outputs)
    while pending:
        variable = pending.pop()
        node = variable.owner
        if variable in labels:
            continue
        if node is None:
            if isinstance(variable, SharedVariable):
                shared.append(variable)
            labels[variable] = str(len(lines))
            lines.append(f"{variable.type!r} {_describe(variable.data) if isinstance(variable, Constant) else 'data'}")
        elif unseen := [parent for parent in node.inputs if parent not in labels]:
            pending += [variable, *unseen]
        else:
            labels |= {output: f"{len(lines)}.{position}" for position, output in enumerate(node.outputs)}
            types = [output.type for output in node.outputs]
            lines.append(f"{_describe(node.op)} {[labels[parent] for parent in node.inputs]} {types!r}")
    lines.append(str([labels[output] for output in outputs]))
    return sha256("\n".join(lines).encode()).hexdigest(), shared


def _describe(value: Any) -> str:
    if isinstance(value, np.ndarray):
        return f"{value.dtype}{value.shape}{sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, tuple | list):
        return str([_describe(item) for item in value])
    if not isinstance(value, Op):
        return repr(value)
    # A scalar Op's output type is among its properties as a function, and the node's types already record it.
    names = [name for name in getattr(value, "__props__", ()) if name != "output_types_preference"]
    parts = [type(value).__module__, type(value).__qualname__, *(_describe(getattr(value, name)) for name in names)]
    if isinstance(value, HasInnerGraph):
        parts.append(fingerprint(value.inner_inputs, value.inner_outputs)[0])
    return " ".join(parts)
