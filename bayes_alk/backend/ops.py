"""PyTensor Ops over Numba kernels."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from typing import Any, ClassVar

import pytensor
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_alk.arrays import Tensor
from bayes_alk.backend.code_cache import code_digest
from bayes_alk.backend.kernels import key_likelihood, mix_rows, normal_mixture_likelihood, simplex, simplex_gradient

# For graphs that are evaluated once, where compiling would take longer than it saves.
INTERPRETED = pytensor.compile.Mode(linker="py", optimizer=None)


def untraced() -> AbstractContextManager[Any]:
    """Make PyTensor variables with no record of the lines that made them, which is much of their cost."""
    return pytensor.config.change_flags(traceback__limit=0)  # type: ignore[no-any-return]


class KernelOp(Op):
    """An Op that calls `kernel`. The first `differentiable` inputs are parameters, and the rest are data."""

    __props__ = ()
    kernel: ClassVar[Any]
    output_ranks: ClassVar[tuple[int, ...]]
    differentiable: ClassVar[int] = 0

    def make_node(self, *inputs: Tensor) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * rank) for rank in self.output_ranks]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        results = type(self).kernel(*inputs)
        for cell, result in zip(output_storage, results if len(output_storage) > 1 else [results], strict=True):
            cell[0] = result

    def gradients(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], upstream: Sequence[Tensor]
    ) -> list[Tensor]:
        """By default the first output is a scalar, and the others are its gradients."""
        return [upstream[0] * gradient for gradient in outputs[1:]]

    def pullback(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Sequence[Tensor]
    ) -> list[Tensor]:
        upstream = [
            pt.zeros_like(output) if isinstance(gradient.type, DisconnectedType) else gradient
            for output, gradient in zip(outputs, cotangents, strict=True)
        ]
        data = range(self.differentiable, len(inputs))
        return [
            *self.gradients(inputs, outputs, upstream),
            *(grad_not_implemented(self, at, inputs[at]) for at in data),
        ]


# PyTensor 2 calls `pullback` by its older name.
if not hasattr(Op, "pullback"):
    KernelOp.L_op = KernelOp.pullback


def _as_numba(op: KernelOp, **_: Any) -> tuple[Callable[..., Any], int]:
    return type(op).kernel, int(code_digest(type(op).kernel.py_func.__module__)[:15], 16)


# Only PyMC's own sampler compiles these Ops. Without this private part of PyTensor, it calls them through Python.
with suppress(ImportError, TypeError):
    from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key

    register_funcify_default_op_cache_key(KernelOp)(_as_numba)


class SimplexGradient(KernelOp):
    kernel = simplex_gradient
    output_ranks = (2,)


class Simplex(KernelOp):
    kernel = simplex
    output_ranks = (2, 2, 0, 2, 2)
    differentiable = 1

    def gradients(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], upstream: Sequence[Tensor]
    ) -> list[Tensor]:
        return [SimplexGradient()(outputs[0], *outputs[3:], *upstream[:3])]


class MixRows(KernelOp):
    kernel = mix_rows
    output_ranks = (2,)
    differentiable = 1

    def gradients(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], upstream: Sequence[Tensor]
    ) -> list[Tensor]:
        return [self(upstream[0], inputs[1])]


class KeyLikelihood(KernelOp):
    kernel = key_likelihood
    output_ranks = (0, 2, 2)
    differentiable = 2


class NormalMixtureLikelihood(KernelOp):
    kernel = normal_mixture_likelihood
    output_ranks = (0, 2, 2, 2, 0)
    differentiable = 4
