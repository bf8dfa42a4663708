"""The cohort model's random effects: on abundance and growth, and the misfit that says nothing of either."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from numpy.lib.stride_tricks import sliding_window_view

from bayes_alk.arrays import Floats, Integers, Tensor, cosines, shares
from bayes_alk.effects import Autoregressive, Over, Smooth, Term, contrasts
from bayes_alk.errors import InputError
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.catalogue import Prior
from bayes_alk.models.cohort.classes import CLASS, YEARLY, AgeClasses, Grouping
from bayes_alk.models.cohort.constants import ANCHOR, BIN_SD, GAP_SD, KEY_SHIFT, REACH, RETENTION_CV, RETENTION_SCATTER
from bayes_alk.models.cohort.group_terms import GroupTerms
from bayes_alk.models.cohort.weighting import HaulError
from bayes_alk.stats.growth import SmoothGrowth
from bayes_alk.stats.selection import ALLOWED_FOR, find_selection

PLUS_COHORTS = 10
BY_AGE = ("year", "age")
# The priors of the SDs are narrow, so that a few aged years cannot make one of them wild.
term = partial(Term, shape=5)
# The order of `variation_sd` in version 2 of the file format, which users' priors may follow.
VARIATION_ORDER = (
    *("strength", "strength_run", "strength_when_young", "selection_year", "selection_drift", "selection_youngest"),
    *("selection_group", "selection_group_year", "growth_year", "growth_trend", "growth_year_by_age"),
    *("growth_youngest", "growth_cohort", "growth_when_young", "growth_group", "growth_group_by_age"),
    *("growth_group_year", "spread_year", "spread_trend", "spread_group"),
)

SHAPES, KEY_PATTERNS, KEY_WAVES, BROAD_WAVES, FINE_WAVES = 5, 3, 4, 4, 9
LASTING = Autoregressive("year", 0.95)
# The order of `misfit_sd` in version 2 of the file format, which users' priors may follow.
MISFIT_ORDER = (
    *("shape", "key_year", "key_drift", "key_group", "length_year", "length_drift", "length_fine", "length_group"),
    *("length_group_year", "length_untold", "length_untold_year", "length_bin"),
)

MOST_NAMED = 3


def group_terms(model: Model, classes: AgeClasses, groups: Grouping) -> GroupTerms | None:
    """The groups' own terms, if there are groups."""
    waves = _length_waves(len(model.inputs.samples.midpoints))[:BROAD_WAVES]
    return None if groups.table is None else GroupTerms(model, classes, groups, key_patterns(classes.smooth), waves)


def _effects(model: Model, family: str, wanted: list[Over], own: GroupTerms | None, **options: Any) -> list[Tensor]:
    """The tensors of the `wanted` effects. The groups' `own` of this family are made with them."""
    if own is None:
        options["released"] = [name for name in options["released"] if not ("group" in name or "untold" in name)]
        return list(model.effects(family, *wanted, learn_centring=True, **options))
    options["coords"] |= own.coords
    found = model.effects(family, *wanted, *own.wanted(family), learn_centring=True, beside=own.beside, **options)
    own.keep(family, found[len(wanted) :])
    return list(found[: len(wanted)])


def variation(model: Model, classes: AgeClasses, own: GroupTerms | None) -> list[Tensor]:
    """The card's r, g and g + d by year and class, as all groups share them."""
    step, older = (
        xr.DataArray(np.arange(len(classes.ages)), dims="age"),
        xr.DataArray(range(PLUS_COHORTS), dims="older"),
    )
    born = xr.DataArray(model.inputs.samples.years, dims="year") - (classes.ages[0] + step) - older
    in_plus_group = older.copy(data=shares(classes.plus_survival ** older.to_numpy()))
    model.add_coord("cohort", np.union1d(born.isel(older=0), born.isel(age=-1)))
    is_plus, born_in_plus = step == step[-1], born.isel(age=-1, drop=True)
    fading = 0.6**step * (step < 5)
    shapes = np.hstack([Smooth("age", 8).patterns(len(step)), np.eye(len(step), 2) * [2, 1]])
    by_cohorts = Autoregressive("cohort", 0.8)
    # The ages of long-lived fish are closer in length.
    by_ages = Autoregressive("age", 0.7 ** (10 / max(len(step), 10)))
    informed = xr.DataArray(classes.year_weights, dims="year")

    strength = term("strength", "cohort", sd=0.3, centring=0.4) + term("strength_run", by_cohorts, sd=0.5, centring=0.4)
    of_cohort = term("growth_cohort", by_cohorts, sd=0.02)
    r = (
        strength * ~is_plus
        + term("strength_when_young", "cohort", sd=0.4) * fading
        + term("selection_year", Autoregressive("year", 0.6), xr.DataArray(shapes, dims=("age", "pattern")), sd=0.3)
    ).centred(informed)
    g = (
        term("growth_year", Autoregressive("year", 0.7), sd=0.03, centring=0.4)
        + term("growth_year_by_age", by_ages, "year", sd=0.015) * (1 + 1.5 * fading)
        + of_cohort * ~is_plus
        + of_cohort.at("cohort", born_in_plus).dot(in_plus_group, "older") * is_plus
        + term("growth_when_young", "cohort", sd=0.035) * fading
    ).centred(informed)
    d = term("spread_year", Autoregressive("year", 0.5), sd=0.1, centring=0.3).centred(informed)

    wanted = [effect.over(*BY_AGE) for effect in (r, g, g + d)]
    wanted += [strength.over("cohort"), strength.at("cohort", born_in_plus).over("year", "older")]
    coords = {"age": classes.ages, "older": older}
    *tensors, by_cohort, in_plus = _effects(
        model, "variation", wanted, own, dim="source", coords=coords, released=VARIATION_ORDER
    )
    pm.Deterministic("cohort_strength", by_cohort, dims="cohort")
    # The plus group's cohorts add up before the logarithm is taken.
    plus = pt.log((pt.exp(in_plus) * in_plus_group.to_numpy()).sum(1))
    plus -= (plus * shares(classes.year_weights)).sum()
    tensors[0] += plus[:, None] * is_plus.to_numpy()
    return tensors


def shares_in_key(model: Model, groups: Grouping) -> Tensor:
    """By cell, its share of the year's fish, where the groups have one length sample between them."""
    measured = groups.counts.measured.reshape(len(groups.rows), groups.cells.in_sample, -1).sum((0, 2))
    fish, group = xr.DataArray(shares(measured + 1e-9), dims="kind"), contrasts("kind", len(measured))
    effect = Term("group", group, sd=0.3, centring=0.6) + Term("group_year", group, "year", sd=0.2, centring=0.3)
    size = fish.to_numpy() * pt.exp(model.effects("share", effect.centred(fish).over("year", "kind")))
    return pm.Deterministic("class_share", (size / size.sum(1, keepdims=True)).ravel(), dims="sampled_cell")


def users_term(model: Model, classes: AgeClasses, groups: Grouping, name: str, term: Tensor) -> tuple[Tensor, Tensor]:
    """A user's `term` as what all groups share (year, class), and as what each cell adds (cell, class)."""
    if term is None:
        return 0.0, 0.0
    term = pt.as_tensor(term)
    if term.ndim == 1:
        raise InputError(f"{name} is by year and age. Write {name}[:, None] if by year, or {name}[None] if by age.")
    if term.ndim < 3 or groups.table is None:
        return model.spread(name, term, BY_AGE) @ classes.merge.T, 0.0
    # It is saved for the cells that were not sampled, and spread over every dim it could be very large.
    dims, sizes = ["group", *BY_AGE], model.shape_within(name, term, ("group", *BY_AGE))
    term = pt.specify_shape(term, sizes)
    term, dims[2] = (term @ classes.merge.T if sizes[2] > 1 else term), "age_class"
    dims = [dim if size > 1 else f"any_{dim}" for dim, size in zip(dims, sizes, strict=True)]
    model.add_coords({dim: [0] for dim in dims if dim not in model.coords})
    term = pm.Deterministic(f"added_{name}", term, dims=dims)
    group = pd.Index(model.coords["group"]).get_indexer(groups.table["group"])
    return 0.0, term[group * (sizes[0] > 1), groups.year * (sizes[1] > 1)]


class Misfit(NamedTuple):
    """The card's b (kind, class, length); u (year, class) and v (year, length), as all groups share them; and by row,
    the errors of the hauls in the key and in the lengths."""

    b: Tensor
    u: Tensor
    v: Tensor
    haul_key: Tensor
    haul_lengths: Tensor


def misfit(model: Model, classes: AgeClasses, groups: Grouping, hauls: HaulError, own: GroupTerms | None) -> Misfit:
    """The model's own error, and that of the `hauls`, whose size is known."""
    samples, informed = model.inputs.samples, xr.DataArray(classes.year_weights, dims="year")
    patterns = [_shape_patterns(one, samples.edges) for one in groups.smooth]
    shapes = xr.DataArray(np.array(patterns), dims=("kind", *CLASS, "length", "pattern"))
    key_shapes = xr.DataArray(key_patterns(classes.smooth), dims=(*CLASS, "pattern"))
    waves = _length_waves(len(samples.midpoints))
    broad, fine = (
        xr.DataArray(part, dims=("wave", "pattern")) for part in np.hsplit(np.eye(len(waves)), [BROAD_WAVES])
    )
    drifts = xr.DataArray(np.hstack([key_shapes, _key_waves(classes.smooth) / 2]), dims=key_shapes.dims)

    b = term("shape", "kind", *CLASS, shapes, sd=0.3)
    u = term("key_year", "year", drifts, sd=0.2) + term("key_drift", LASTING, drifts, sd=0.5)
    u = u if own is None else u.centred(informed)
    # The prior of the fine waves is wide, as erratic lengths need several times the usual.
    by_wave = (
        term("length_year", Autoregressive("year", 0.6), broad, sd=0.3, centring=0.5)
        + Term("length_fine", "year", fine, sd=0.12, shape=2, centring=0.3)
    ).centred(informed)
    by_bin = Term("length_bin", "length", sd=None) * BIN_SD
    normals, sample = Term("hauls", "haul_sample", "normal", sd=None), groups.cells.sample
    of_lengths, of_key = (
        normals.at("haul_sample", xr.DataArray(sample, dims="row")).dot(
            xr.DataArray(hauls.seen**0.5 * patterns, dims=("row", dim, "normal")), "normal"
        )
        for patterns, dim in ((hauls.lengths, "length"), (classes.merge @ hauls.key, "age_class"))
    )

    wanted = [b.over("kind", *CLASS, "length"), u.over(*YEARLY), by_wave.over("year", "wave"), by_bin.over("length")]
    wanted += [of_lengths.over("row", "length"), of_key.over("row", *CLASS), normals.over("haul_sample", "normal")]
    by_haul = {"haul_sample": range(sample.max() + 1), "normal": range(hauls.lengths.shape[2])}
    coords = {"wave": range(len(waves)), "kind": groups.kinds, "row": range(len(sample)), **by_haul}
    shape, key, amplitudes, bins, length_error, key_error, noise = _effects(
        model, "misfit", wanted, own, dim="misfit", coords=coords, released=MISFIT_ORDER
    )
    if own is None:
        shape = pm.Deterministic("length_shape", shape[0], dims=(*CLASS, "length"))[None]
        key_error = pm.Deterministic("haul_key_error", key_error, dims=YEARLY)
        length_error = pm.Deterministic("haul_error", length_error, dims=("year", "length"))
    else:
        shape = pm.Deterministic("length_shape", shape, dims=("kind", *CLASS, "length"))
        if hauls.lengths.size:
            model.add_coords(by_haul)
            pm.Deterministic("haul_normals", noise, dims=tuple(by_haul))
    return Misfit(shape, key + _drift_in_gaps(model, classes), amplitudes @ waves + bins, key_error, length_error)


def _drift_in_gaps(model: Model, classes: AgeClasses) -> Tensor:
    """By year and class. Its SD is a parameter only if the user gives it a prior."""
    samples, name = model.inputs.samples, "unseen_drift_sd"
    model.inputs.prior_names.add(name)
    is_given = name in model.inputs.options.priors
    sd = model.parameter(name, Prior("Gamma", alpha=4, beta=4 / GAP_SD), GAP_SD) if is_given else GAP_SD
    far = xr.DataArray(remoteness(samples.years, samples.aged.sum((1, 2))), dims="year")
    if not far.any():
        return 0.0
    moves = np.hstack([key_patterns(classes.smooth)[:, -1:], _key_waves(classes.smooth)])
    effect = Term("key_in_gaps", LASTING, xr.DataArray(moves, dims=(*CLASS, "pattern")), sd=None) * far
    return sd * model.effects("gap", effect.over("year", *CLASS))


def remoteness(years: Integers, aged: Floats) -> Floats:
    """The SD of a unit random walk that is pinned at the anchors. `aged` is the number of fish aged in each year.

    The aged years do show how far a single year between two of them departs, so that much is taken off.
    """
    since = years[:, None] - years[aged >= min(ANCHOR, aged.max())]
    before, after = (np.where(apart >= 0, apart, np.inf).min(1) for apart in (since, -since))
    with np.errstate(divide="ignore"):
        return np.sqrt(np.maximum(1 / (1 / before + 1 / after + 1 / REACH) - 0.5, 0))


def _shape_patterns(smooth: SmoothGrowth, edges: Floats) -> Floats:
    """By (age, length, pattern): skewness, kurtosis and higher terms, none of which moves an age's mean or SD."""
    patterns = []
    for mean, sd, key in zip(smooth.mean, smooth.sd, smooth.key(edges), strict=True):
        z = ((edges[:-1] + edges[1:])[:, None] / 2 - mean) / sd
        powers = np.hstack([np.clip(z, -4, 4) ** np.arange(3), np.tanh(z / 2.5) ** np.arange(3, 3 + SHAPES)])
        weight = np.sqrt(key + 1e-4)[:, None]
        basis, triangle = np.linalg.qr(powers * weight)
        terms = (basis * np.sign(np.diag(triangle)) / weight)[:, 3:]
        patterns.append(np.clip(terms, -5, 5) / (1 + np.arange(terms.shape[1])))
    # The plus group is a mixture of ages, and the least normal.
    return np.array(patterns) * np.append(np.ones(len(patterns) - 1), 2)[:, None, None]


def key_patterns(smooth: SmoothGrowth) -> Floats:
    """By (age, pattern): smooth shapes, and what reading every fish as a little longer would do to the log odds."""
    mean, variance = smooth.mean, smooth.sd**2
    shift = np.append(0, np.cumsum(np.diff(mean**2) / (variance[1:] + variance[:-1])))
    return np.column_stack([Smooth("age", KEY_PATTERNS).patterns(len(mean)), KEY_SHIFT * (shift - shift.mean())])


def _key_waves(smooth: SmoothGrowth) -> Floats:
    """By (age, pattern): the change in log odds when the boundaries between ages move apart, in waves over the ages."""
    steps = np.diff(key_patterns(smooth)[:, -1])
    moves = cosines(len(steps), np.arange(1, min(KEY_WAVES + 1, len(steps))))
    return np.cumsum(np.pad(steps[:, None] * moves, [(1, 0), (0, 0)]), axis=0)


def _length_waves(bins: int) -> Floats:
    """By (wave, length): broad cosines that fade, then fine ones that do not. Each set has a mean square of one."""
    number = np.arange(1, BROAD_WAVES + np.clip(bins // 2 - BROAD_WAVES, 1, FINE_WAVES) + 1)
    broad, fine = 1 / (1 + number[:BROAD_WAVES] ** 2.0), np.ones(len(number) - BROAD_WAVES)
    amplitude = np.sqrt(2 * np.append(shares(broad), shares(fine)))
    return amplitude[:, None] * cosines(bins, number).T


def retention(model: Model, groups: Grouping) -> tuple[Tensor, Integers]:
    """The card's log R by (period, length), and the period by (length sample, year). Period 0 has no change."""
    found = [find_selection(one) for one in groups.sources]
    if not any(one.changed for one in found):
        return None, np.zeros((len(found), len(model.inputs.samples.years)), dtype=np.int64)
    names = [f"Group {name}: " for name in model.inputs.samples.groups] if len(found) > 1 else [""]
    words = [name + one.describe() for name, one in zip(names, found, strict=True) if one.changed]
    more = f" Selection changes in {len(words) - MOST_NAMED} more groups." if len(words) > MOST_NAMED else ""
    model.inputs.note(f"{' '.join(words[:MOST_NAMED])}{more} {ALLOWED_FOR}")
    logs = np.log(np.vstack([one.retention for one in found]))
    first = np.cumsum([0, *(len(one.retention) for one in found)])
    period = np.array([one.period + start for one, start in zip(found, first, strict=False)])
    cells, changed = ("period", "length"), np.flatnonzero(logs.any(1))
    near = 1.0 * sliding_window_view(np.pad(logs[changed] < 0, [(0, 0), (1, 1)]), 3, axis=1).any(-1)
    effect = Term("retention_depth", "period", sd=None) * xr.DataArray(RETENTION_CV * logs[changed], dims=cells)
    effect += Term("retention_bin", *cells, sd=None) * xr.DataArray(RETENTION_SCATTER * near, dims=cells)
    errors = model.effects("retention", effect.over(*cells), coords={"period": changed})
    return pt.concatenate([0 * logs[:1], logs[changed] + errors]), (logs.any(1).cumsum() * logs.any(1))[period]
