"""The likelihood of each haul's ages given its lengths, in the plain form and in the fast one."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pytensor.tensor as pt

from bayes_alk.arrays import FLOOR, Floats, Integers, Tensor
from bayes_alk.backend.ops import KernelOp
from bayes_alk.models.blocks.fast import FastModel
from bayes_alk.models.blocks.model import Model, multinomial
from bayes_alk.models.spatial.kernel import dot_by_block, dot_by_block_gradient, tilted_key_likelihood


class AgedByHaul(NamedTuple):
    """`fish` by (record, age read). A record is one `haul`'s fish in one `cell`, which is a row of the key."""

    cell: Integers
    haul: Integers
    fish: Floats
    error: Floats | None


def observe_by_haul(model: Model, key: Tensor, tilt: Tensor, aged: AgedByHaul) -> None:
    """Ages given lengths, under a `key` (cell, age) whose log odds each haul moves by its `tilt` (haul, age)."""
    if isinstance(model, FastModel):
        model.add_likelihood("aged_likelihood", _fused(key, tilt, aged))
        return
    model.add_coord("record", np.arange(len(aged.fish)))
    chances = key[aged.cell] * pt.exp(tilt[aged.haul])
    chances /= chances.sum(1, keepdims=True)
    multinomial("aged", chances if aged.error is None else chances @ aged.error, aged.fish, ("record", "age_class"))


def _fused(key: Tensor, tilt: Tensor, aged: AgedByHaul) -> Tensor:
    hauls = aged.haul.max() + 1

    def log_sums(table: Tensor, row: Integers, haul: Integers, fish: Floats) -> Tensor:
        order = haul.argsort(kind="stable")
        indices = (part.astype(np.uint32) for part in (row[order], haul[order].searchsorted(range(hauls + 1))))
        return TiltedKeyLikelihood()(table, tilt, *indices, fish[order])[0]

    (record, read), ages = np.nonzero(aged.fish), aged.fish.shape[1]
    cell, haul, fish = aged.cell[record], aged.haul[record], aged.fish[record, read]
    cells, row = np.unique([cell, read], axis=1, return_inverse=True)
    if aged.error is None:
        by_haul = np.bincount(haul * ages + read, fish, hauls * ages).reshape(hauls, ages)
        found = (np.bincount(row, fish) * pt.log(key[*cells] + FLOOR)).sum() + (by_haul * tilt[:hauls]).sum()
    else:
        found = log_sums(key[cells[0]] * aged.error.T[cells[1]], row, haul, fish)
    return found - log_sums(key, aged.cell, aged.haul, aged.fish.sum(1))


def dot_by_year(model: Model, basis: Floats, values: Tensor, year: Integers) -> Tensor:
    """Each row of `basis` times the matrix in `values` of its `year`. The rows come year by year."""
    if isinstance(model, FastModel):
        return DotByBlock()(values, basis, np.searchsorted(year, range(len(model.coords["year"]) + 1)))
    return (basis[:, :, None] * values[year]).sum(1)


class DotByBlockGradient(KernelOp):
    kernel = dot_by_block_gradient
    output_ranks = (3,)


class DotByBlock(KernelOp):
    kernel = dot_by_block
    output_ranks = (2,)
    differentiable = 1

    def gradients(
        self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], upstream: Sequence[Tensor]
    ) -> list[Tensor]:
        return [DotByBlockGradient()(upstream[0], *inputs[1:])]


class TiltedKeyLikelihood(KernelOp):
    kernel = tilted_key_likelihood
    output_ranks = (0, 2, 2)
    differentiable = 2
