"""The likelihood with each year's Dirichlets integrated out, in both forms, and the variables that are then drawn."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import disconnected_grad
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from bayes_alk.arrays import Floats, Tensor, shares
from bayes_alk.backend.ops import KernelOp
from bayes_alk.data.counts import Counts
from bayes_alk.models.blocks.fast import FastModel
from bayes_alk.models.blocks.model import ConjugateUpdate, Model, dirichlet_multinomial, dirichlet_multinomial_kernel
from bayes_alk.models.blocks.seasons import PART
from bayes_alk.models.cohort.by_cell import GroupUpdate
from bayes_alk.models.cohort.conjugate import CohortUpdate
from bayes_alk.models.cohort.kernel import as_kernel_data, departing_mixture_likelihood
from bayes_alk.models.cohort.keys import Strata, age_at_length, length_at_age
from bayes_alk.models.outputs import BY_GROUP

# It runs once a draw, so Numba's warning of a slow path is of no use to a user.
warnings.filterwarnings("ignore", "Numba will use object mode to run ConjugateDraw")


class Expected(NamedTuple):
    """What the model expects of each year, and how many fish that counts for.

    The lengths are a mixture of normals by `abundance`, each times exp(`shape`), and the whole times exp(`selection`).
    The key mixes the same shapes by `keyed`. The first four are by (cell, class), `shape` is by (kind, class, length),
    and `selection` by (row, length).
    """

    abundance: Tensor
    keyed: Tensor
    mean: Tensor
    sd: Tensor
    shape: Tensor
    selection: Tensor
    outlier_share: Tensor
    key_weight: Tensor
    length_weight: Tensor

    def flattened(self, strata: Strata, shift: Tensor | None) -> "Expected":
        """By stratum and column, as the kernel takes it, with any `shift` in length by (month, class)."""
        cells, bins = strata.cells, strata.aged.shape[2]
        abundance, keyed, mean, sd = (cells.flatten(values)[strata.row] for values in self[:4])
        if shift is not None:
            mean += shift[:, np.arange(cells.columns) % cells.classes][strata.month]
        shape = self.shape.reshape((len(strata.outliers), cells.columns, bins))
        return Expected(abundance, keyed, mean, sd, shape, self.selection[strata.row], *self[6:])


def observe(
    model: Model, expected: Expected, strata: Strata, counts: Counts, shift: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Add the likelihood of the `counts` by stratum. Give the model's P(i|j) by (stratum, length, column), and P(j)."""
    flat = expected.flattened(strata, shift)
    normal = model.binned_normal(flat.mean, flat.sd)
    f = length_at_age(
        normal, strata.of_sample(flat.shape), strata.of_sample(strata.outliers), flat.outlier_share, pt.exp
    )
    key = age_at_length(flat.keyed, f).swapaxes(1, 2)
    lengths = (flat.abundance[..., None] * f).sum(1) * pt.exp(flat.selection)
    lengths /= lengths.sum(-1, keepdims=True)
    of_ages = flat.length_weight * model.as_read((key * lengths[..., None]).sum(1), counts)
    if isinstance(model, FastModel):
        value = _fused(flat, strata, counts, model.inputs.samples.edges)
        if counts.age_only.any():
            value += dirichlet_multinomial_kernel(counts.age_only, of_ages, counts.age_only.sum(1)).sum()
        model.add_likelihood("likelihood", value)
        return key, lengths
    prefix = PART if "sampled_cell" in model.coords or shift is not None else ""
    year, age = f"{prefix}year", "key_class" if strata.cells.in_sample > 1 else "age_class"
    for dim, size in zip((year, age), counts.age_only.shape, strict=True):
        if dim not in model.coords:
            model.add_coord(dim, np.arange(size))
    if counts.aged.any():
        weights = flat.key_weight * model.as_read(key, counts)
        dirichlet_multinomial(f"{prefix}aged", weights, counts.aged.swapaxes(1, 2), (year, "length", age))
    dirichlet_multinomial(f"{prefix}measured", flat.length_weight * lengths, counts.measured, (year, "length"))
    if counts.age_only.any():
        dirichlet_multinomial(f"{prefix}age_only", of_ages, counts.age_only, (year, age))
    return key, lengths


def _fused(flat: Expected, strata: Strata, counts: Counts, edges: Floats) -> Tensor:
    bins = len(edges) - 1
    fish = as_kernel_data(strata.cells.kind[strata.row], counts.aged, counts.measured, counts.error)
    parameters = flat._replace(shape=flat.shape.reshape((-1, bins)))
    return DepartingMixtureLikelihood()(*parameters, edges[1:-1], strata.outliers.reshape(-1, bins), *fish)[0]


def observe_and_update(
    model: Model,
    expected: Expected,
    shift: Tensor | None,
    own: CohortUpdate,
    counts: Counts,
    by_cell: GroupUpdate | None = None,
) -> None:
    """Add the likelihood of the `counts` by stratum, and each year's results given its own fish."""
    row, cells, years = own.strata.row, own.strata.cells, np.arange(len(model.inputs.samples.years))
    key, lengths = observe(model, expected, own.strata, counts, shift)
    key = expected.key_weight * key + counts.aged.swapaxes(1, 2)
    lengths = expected.length_weight * lengths + counts.measured
    joint = key / key.sum(2, keepdims=True) * (lengths / lengths.sum(1, keepdims=True))[..., None]
    share = own.stratum_share * (by_cell.shares.fish[row] if by_cell and by_cell.shares else 1)
    of_year = shares((years[:, None] == cells.year[row]) * share + 1e-100)
    add_updated(model, by_cell or own, of_year, joint, np.tile(own.merge, (cells.in_sample, 1)))
    if by_cell:
        _add_by_group(model, by_cell)


def _add_by_group(model: Model, by_cell: GroupUpdate) -> None:
    """The cells' results by group and year, as a fit shows them too."""
    place = np.full(model.sizes(("group", "year")), -1)
    group = pd.Index(model.coords["group"]).get_indexer(by_cell.table["group"])
    place[group, by_cell.year] = np.arange(len(group))
    for name, (dims, absent) in BY_GROUP.items():
        if f"cell_{name}" in by_cell.dims:
            values = model[f"cell_{name}"]
            pm.Deterministic(f"group_{name}", pt.concatenate([values, absent + 0 * values[:1]])[place], dims=dims)
            model.unreported.add(f"group_{name}")


def add_updated(model: Model, own: ConjugateUpdate, of_year: Floats, joint: Tensor, merge: Floats) -> None:
    """Add the variables that `own` draws. `joint` (stratum, length, column) is smooth and near their conditional mean.

    A user's likelihood on one of them gets its gradient from that, which NUTS allows.
    """
    composition = of_year @ joint.sum(1) @ merge
    mean_length = of_year @ (joint * model.inputs.samples.midpoints[:, None]).sum(1) @ merge / composition
    near = {"age_composition": composition, "mean_length": mean_length}
    model.conjugate_update, outputs = own, [name for name, dims in own.dims.items() if dims]
    names = [name for name in own.needs if name in model.named_vars]
    for name, value in zip(outputs, ConjugateDraw(own, names, outputs)(*(model[name] for name in names)), strict=True):
        if name in near:
            value = disconnected_grad(value) + (near[name] - disconnected_grad(near[name]))
        pm.Deterministic(name, value, dims=own.dims[name])


class ConjugateDraw(Op):
    """A `ConjugateUpdate` on one draw of the variables called `names`."""

    def __init__(self, own: ConjugateUpdate, names: list[str], outputs: list[str]) -> None:
        self.own, self.names, self.outputs = own, names, outputs

    def make_node(self, *inputs: Any) -> Apply:
        outputs = [pt.tensor(dtype="float64", shape=(None,) * len(self.own.dims[name])) for name in self.outputs]
        return Apply(self, [pt.as_tensor(value) for value in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], output_storage: list[list[Any]]) -> None:
        found = self.own.draw({name: np.asarray(value)[None] for name, value in zip(self.names, inputs, strict=True)})
        for cell, name in zip(output_storage, self.outputs, strict=True):
            cell[0] = found[name][0]


class DepartingMixtureLikelihood(KernelOp):
    kernel = departing_mixture_likelihood
    output_ranks = (0, 2, 2, 2, 2, 2, 2, 0, 0, 0)
    differentiable = 9
