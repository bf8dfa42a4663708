"""What follows from a model's joint probabilities of age and length: keys, sizes at age and replicated data."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import gammaln, xlogy

from bayes_alk.arrays import COARSE, ROUGH, Floats, Integers, in_threads, ratio, rounded, shares, sum_by, summed
from bayes_alk.data.counts import Counts
from bayes_alk.data.length_weight import LengthWeight
from bayes_alk.data.samples import Samples
from bayes_alk.models.outputs import SUMMARY_DRAWS, ByCell, Outputs, cell_coords, cell_draws, cell_years, cells_of, thin
from bayes_alk.results.result import DRAWS, label_draws
from bayes_alk.stats.length_at_age import LengthAtAge

KEY_DIMS = {"length_at_age": ("year", "age", "length"), "age_at_length": ("year", "length", "age")}

CELLS = (*DRAWS, "year", "age")
BY_CELL = (*DRAWS, "cell", "age")
SIZES = ("mean_length", "mean_weight")
# With many cells, so many draws are enough to show where in its bins each age lies.
SHAPE_DRAWS = 100


def _keys(joint: Floats) -> dict[str, Floats]:
    return {"length_at_age": shares(joint), "age_at_length": shares(joint, -2).swapaxes(-1, -2)}


def key_draws(draws: xr.Dataset, outputs: Outputs) -> xr.Dataset:
    """P(j|i)_k and P(i|j)_k for every draw and year."""
    parts = [_keys(joint) for joint in outputs.pieces(draws)]
    arrays = {
        name: ((*DRAWS, *dims), np.concatenate([part[name] for part in parts], 1)) for name, dims in KEY_DIMS.items()
    }
    return xr.Dataset(arrays, {**outputs.samples.coords, **{dim: draws[dim] for dim in DRAWS}})


def key_summary(draws: xr.Dataset, outputs: Outputs, counts: Counts) -> xr.Dataset:
    """The mean and SD of both keys by year, and the `own_age_share` of each year and of any cells, from evenly spaced
    draws."""
    thinned, samples = thin(draws), outputs.samples
    count, by_bin = thinned.sizes["chain"] * thinned.sizes["draw"], counts.aged.sum(1)
    if isinstance(outputs, ByCell):
        cells = cells_of(draws, samples)
        year, kept = samples.years.searchsorted(cells["year"]), ratio(by_bin, samples.aged.sum(1))
        groups = [samples.groups.get(name) for name in cells["group"]]
        by_bin = np.array(
            [kept[at] * (one.aged[at].sum(0) if one else 0) for one, at in zip(groups, year, strict=True)]
        )

    def sums(few: xr.Dataset) -> dict[str, Floats]:
        own = outputs.by_cell(few)
        parts = _keys(outputs.whole(few, own) if isinstance(outputs, ByCell) else own)
        parts["read"] = shares(counts.as_read(own), -2).swapaxes(-1, -2)
        parts |= {"expected_ages": (by_bin[..., None] * parts["read"]).sum(-2), "lengths": own.sum(-2)}
        return {name: np.array([values.sum((0, 1)), (values**2).sum((0, 1))]) / count for name, values in parts.items()}

    moments = summed(sums, outputs.few_at_a_time(thinned))
    variance = {name: np.maximum(square - mean**2, 0) for name, (mean, square) in moments.items()}
    arrays: dict[str, Any] = {name: (dims, moments[name][0]) for name, dims in KEY_DIMS.items()}
    if count > 1:
        arrays |= {f"{name}_sd": (dims, np.sqrt(variance[name])) for name, dims in KEY_DIMS.items()}
        information = (by_bin[..., None] * -np.diff(moments["read"], axis=0)[0]).sum(1)
        lengths = moments["lengths"][0] if outputs.has_groups else shares(samples.length_sample)
        share = _own_age_share(variance["expected_ages"], information, lengths * (by_bin > 0))
        if outputs.has_groups:
            arrays["cell_own_age_share"] = ("cell", share := np.nan_to_num(share))
            share = np.bincount(year, share * cell_draws(draws, "proportion").mean((0, 1)), len(samples.years))
        arrays["own_age_share"] = ("year", share)
    return xr.Dataset(arrays, samples.coords)


def _own_age_share(variance: Floats, information: Floats, covered: Floats) -> Floats:
    """The weight of a sample's own aged fish in its key, against that of the priors and the other samples.

    In a precision-weighted mean, a sample's weight is the posterior variance over the sample's own variance. Here both
    are those of the numbers expected at each age among the aged fish. Only the share of the fish that is `covered`, in
    bins with aged fish, counts.
    """
    weight = np.where(information.sum(1) > 1e-9, ratio(variance.sum(1), information.sum(1)), 1)
    return np.minimum(weight, 1) * covered.sum(1)


def with_mean_length(posterior: xr.Dataset, outputs: Outputs) -> xr.Dataset:
    """With the mean lengths that the catch tables give, in place of the rough ones that the keys' midpoints gave."""
    sizes, found = sizes_at_age(posterior, outputs), {}
    for name in {"mean_length", "cell_mean_length"} & set(sizes):
        rough = posterior[name]
        # One key for all years has one mean length at age.
        is_shared = not {"year", "cell"} & set(rough.dims)
        exact = sizes[name].weighted(sizes["proportion"].fillna(0)).mean("year") if is_shared else sizes[name]
        values = np.where(np.isnan(exact), rough, exact)
        if "key_seed" in posterior:
            values = rounded(values, ROUGH if "cell" in rough.dims else COARSE).astype(rough.dtype)
        found[name] = rough.copy(data=values)
    return posterior.assign(found)


def sizes_at_age(
    posterior: xr.Dataset,
    outputs: Outputs,
    relation: LengthWeight | None = None,
    seed: int | None = None,
    cells: pd.DataFrame | None = None,
    *,
    squares: bool = False,
) -> xr.Dataset:
    """The ``proportion`` and the mean sizes, by year and age.

    Weights need a `relation`, and with a `seed` they have its error. With `squares` there is a ``mean_square`` of the
    lengths too.

    A fit by groups also has each cell's ``cell_composition`` and sizes. These are for its own cells, or for any others
    that begin with those, and then nothing is added up by year.
    """
    draws, samples = xr.Dataset({"proportion": posterior["age_composition"].transpose(*CELLS)}), outputs.samples
    if not outputs.has_key:
        return draws.assign(posterior[[name for name in ["mean_length"] if name in posterior]])
    table = cells_of(posterior, samples) if cells is None and outputs.has_groups else cells
    is_own = cells is None or len(cells) == len(cell_years(posterior))

    def joint_of(few: xr.Dataset) -> Floats:
        return outputs.by_cell(few, None if is_own else cells)

    usual = outputs.mean_joint(
        posterior, joint_of, SHAPE_DRAWS if len(() if table is None else table) > 100 else SUMMARY_DRAWS
    )
    measure, errors = _measure(samples, table, usual, relation, seed, squares=squares)
    # The relation's errors come from one stream, which must be read in order.
    work = (
        (few, errors((few.sizes["chain"], few.sizes["draw"]))) for few in outputs.few_at_a_time(posterior, usual.size)
    )
    pieces = in_threads(lambda piece: measure(joint_of(piece[0]), piece[1]), work)
    sizes = {name: np.concatenate([piece.pop(name) for piece in pieces], 1) for name in list(pieces[0])}
    composition = sizes.pop("composition")
    if table is None:
        return draws.assign({name: (CELLS, size) for name, size in sizes.items()})
    by_cell = {f"cell_{name}": (BY_CELL, values) for name, values in (sizes | {"composition": composition}).items()}
    draws = draws.reset_coords(drop=True).assign(by_cell).assign_coords(cell_coords(table, samples))
    return draws if cells is not None else by_year(draws, cell_draws(posterior, "proportion"))


def by_year(draws: xr.Dataset, share: Floats) -> xr.Dataset:
    """With the years' sizes from the cells', given each cell's `share` of its year's fish by (chain, draw, cell).

    ``cell_share``, which is that of each cell and age, takes the place of ``cell_composition``.
    """
    fish = np.where(share[..., None] > 0, share[..., None] * draws["cell_composition"].to_numpy(), 0)
    draws = draws.drop_vars("cell_composition").assign(cell_share=(BY_CELL, fish))
    year = draws["year"].to_numpy().searchsorted(draws["cell_year"])
    return draws.assign({name: (CELLS, values) for name, values in added_up(draws, year, draws.sizes["year"]).items()})


def added_up(draws: xr.Dataset, margin: Integers, count: int = 0) -> dict[str, Floats]:
    """By (chain, draw, margin, age): the sum of its cells' ``cell_share`` as ``proportion``, and its mean sizes."""
    fish = draws["cell_share"].to_numpy()
    total = sum_by(fish, margin, 2, count)
    found = {"proportion": np.where(total.sum(-1, keepdims=True) > 0, total, np.nan)}
    for name in (name for name in SIZES if f"cell_{name}" in draws):
        size = draws[f"cell_{name}"].to_numpy()
        known = sum_by(fish * np.isfinite(size), margin, 2, count)
        found[name] = sum_by(fish * np.nan_to_num(size), margin, 2, count) / np.where(known > 0, known, np.nan)
    return found


def _measure(
    samples: Samples,
    cells: pd.DataFrame | None,
    usual: Floats,
    relation: LengthWeight | None,
    seed: int | None,
    *,
    squares: bool,
) -> tuple[Callable[[Floats, Any], dict[str, Floats]], Callable[[tuple[int, int]], Any]]:
    """From some draws of the joint probabilities of the `cells` or years, whose mean is `usual`, to sizes at age.

    That function also takes the errors of the weights, which the second one draws.
    """
    groups = {None: np.arange(len(usual))} if cells is None else cells.groupby("group", sort=False).indices
    year = groups[None] if cells is None else samples.years.searchsorted(cells["year"])
    kept, errors = np.zeros(usual.shape), []
    in_bin = {name: np.zeros(usual.shape) for name in (*SIZES, "mean_square")}
    for group, own in groups.items():
        bin_lengths = samples.groups.get(group or "", samples).bin_lengths
        shape = LengthAtAge.of(usual[own], samples.edges, bin_lengths)
        kept[own], in_bin["mean_length"][own] = shape.kept, shape.mean_of(lambda lengths: lengths)
        if squares:
            in_bin["mean_square"][own] = shape.mean_of(np.square)
        if relation is not None:
            weights = relation.by_year(shape.lengths, samples.years[year[own]], group)[:, None]
            in_bin["mean_weight"][own] = (shape.spread * weights).sum(-1)
            errors += [] if seed is None else [(own, relation.error_stream(bin_lengths, samples.years, group, seed))]

    def factors(size: tuple[int, int]) -> Any:
        found = np.ones((*size, len(usual), usual.shape[2]) if errors else (1, 1), np.float32)
        for own, draw in errors:
            found[:, :, own] = draw(size)[:, :, year[own]]
        return found

    def means(joint: Floats, factor: Any) -> dict[str, Floats]:
        true = joint * kept
        fish = true.sum(-1)
        fish[~(fish > 0)] = np.nan
        names = ["mean_length", "mean_square"] if squares else ["mean_length"]
        found = {name: np.einsum("...kij,kij->...ki", true, in_bin[name]) / fish for name in names}
        if relation is not None:
            found["mean_weight"] = (true * in_bin["mean_weight"] * factor[..., None, :]).sum(-1) / fish
        return found | {"composition": joint.sum(-1)}

    return means, factors


def replicate(draws: xr.Dataset, outputs: Outputs, counts: Counts, rng: np.random.Generator) -> xr.Dataset:
    """New samples like the real ones: as many fish aged in each bin, and as many measured in each year.

    Lengths are drawn at the effective sample size in `counts`, and scaled back to the numbers measured.
    """
    samples = outputs.samples
    parts: dict[str, list[Floats]] = {"aged": [], "measured": [], "age_only": []}
    for joint in map(counts.as_read, outputs.pieces(draws)):
        aged = _multinomial(counts.aged.sum(1), joint.swapaxes(-1, -2), samples.aged.sum(1), rng)
        parts["aged"].append(aged.swapaxes(-1, -2))
        parts["measured"].append(_multinomial(counts.measured.sum(1), joint.sum(-2), samples.measured.sum(1), rng))
        parts["age_only"].append(_multinomial(samples.age_only.sum(1), joint.sum(-1), samples.age_only.sum(1), rng))
    present = [name for name in parts if samples.counts[name].any()]
    dims = {name: tuple(map(str, samples.counts[name].dims)) for name in present}
    return label_draws({name: np.concatenate(parts[name], 1) for name in present}, dims, samples.coords)


def _multinomial(size: Floats, weights: Floats, total: Floats, rng: np.random.Generator) -> Floats:
    whole = np.where(size > 0, np.maximum(np.round(size), 1), 0)
    counts = rng.multinomial(whole.astype(np.int64), shares(np.nan_to_num(weights) + 1e-300))
    return np.where(np.isnan(weights), np.nan, counts * ratio(total, whole)[..., None]).astype(np.float32)


def pointwise_log_likelihood(draws: xr.Dataset, outputs: Outputs, counts: Counts) -> xr.Dataset:
    """One point for each year's length bin that holds fish: its number measured, and the ages found in it.

    The number is Poisson, which for a composition is the multinomial split into independent terms. A year's age-only
    sample is one more point, whose ``length`` is NaN.
    """
    samples = outputs.samples
    estimated = draws["age_composition"].notnull().all([*DRAWS, "age"]).to_numpy()
    by_bin = counts.aged.sum(1)
    used = np.column_stack([(counts.measured > 0) | (by_bin > 0), counts.age_only.any(1)]) & estimated[:, None]
    parts = []
    for joint in map(counts.as_read, outputs.pieces(draws)):
        expected = joint.sum(-2) * counts.measured.sum(1, keepdims=True)
        lengths = xlogy(counts.measured, expected) - expected - gammaln(counts.measured + 1)
        ages = _multinomial_log_mass(counts.aged.swapaxes(1, 2), shares(joint, -2).swapaxes(-1, -2))
        age_only = _multinomial_log_mass(counts.age_only, joint.sum(-1))
        parts.append(np.concatenate([lengths + ages, age_only[..., None]], -1)[:, :, used])
    year, bin_ = np.nonzero(used)
    points = label_draws({"fish": np.concatenate(parts, 1)}, {"fish": ("point",)}, {"point": np.arange(len(year))})
    lower_edges = np.append(samples.edges[:-1], np.nan)
    return points.assign_coords(point_year=("point", samples.years[year]), point_length=("point", lower_edges[bin_]))


def _multinomial_log_mass(counts: Floats, chances: Floats) -> Floats:
    return xlogy(counts, chances).sum(-1) + gammaln(counts.sum(-1) + 1) - gammaln(counts + 1).sum(-1)
