"""The cohort model's random effects: on abundance and growth, and the misfit that says nothing of either."""

from functools import partial

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from scipy.ndimage import maximum_filter1d

from bayes_alk.arrays import Floats, Integers, Tensor, cosines, shares
from bayes_alk.effects import Autoregressive, Effect, Smooth, Term
from bayes_alk.errors import InputError
from bayes_alk.models.blocks.model import Model
from bayes_alk.models.catalogue import Prior
from bayes_alk.models.cohort.classes import CELLS, CLASS, AgeClasses, Grouping
from bayes_alk.models.cohort.constants import ANCHOR, BIN_SD, GAP_SD, KEY_SHIFT, REACH, RETENTION_CV, RETENTION_SCATTER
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


def variation(model: Model, classes: AgeClasses, groups: Grouping, growth: Tensor, abundance: Tensor) -> list[Tensor]:
    """The card's r, g and g + d by group, year and class, with the user's terms; and the groups' shares of a row."""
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

    if groups.names:
        r, g, d = (shared + own for shared, own in zip((r, g, d), _by_group(groups), strict=True))

    wanted = [effect.over("group", *BY_AGE) for effect in (r, g, g + d)]
    wanted += [strength.over("cohort"), strength.at("cohort", born_in_plus).over("year", "older")]
    released = [name for name in VARIATION_ORDER if groups.names or "group" not in name]
    coords = {"age": classes.ages, "older": older, **groups.coords}
    *tensors, by_cohort, in_plus = model.effects("variation", *wanted, dim="source", coords=coords, released=released)
    pm.Deterministic("cohort_strength", by_cohort, dims="cohort")
    # The plus group's cohorts add up before the logarithm is taken.
    plus = pt.log((pt.exp(in_plus) * in_plus_group.to_numpy()).sum(1))
    plus -= (plus * shares(classes.year_weights)).sum()
    tensors[0] += plus[:, None] * is_plus.to_numpy()
    added = _by_class(model, classes, "abundance", abundance), *[_by_class(model, classes, "growth", growth)] * 2
    tensors = [own if more is None else own + more for own, more in zip(tensors, added, strict=True)]
    return [*tensors, _shares_in_key(model, groups) if groups.cells.pooled else 1]


def _by_group(groups: Grouping) -> tuple[Effect, Effect, Effect]:
    """How a group's r, g and d differ from those that the groups share."""
    group, by_years, by_ages = groups.contrasts, Autoregressive("year", 0.8), Autoregressive("age", 0.9)
    selection = Term("selection_group", group, Smooth("age", 8), sd=0.6, centring=0.5)
    drift = Term("selection_group_year", group, by_years, Smooth("age", 3), sd=0.2)
    growth = (
        Term("growth_group", group, sd=0.06, centring=0.8)
        + Term("growth_group_by_age", group, by_ages, sd=0.05, centring=0.7)
        + Term("growth_group_year", group, by_years, sd=0.01, centring=0.3)
    )
    return (
        groups.apart(selection + drift),
        groups.apart(growth),
        groups.apart(Term("spread_group", group, by_ages, sd=0.15, centring=0.6)),
    )


def _shares_in_key(model: Model, groups: Grouping) -> Tensor:
    fish = xr.DataArray(shares(groups.counts.measured.reshape(len(groups.names), -1).sum(1) + 1e-9), dims="group")
    group = groups.contrasts
    effect = Term("group", group, sd=0.3, centring=0.6) + Term("group_year", group, "year", sd=0.2, centring=0.3)
    size = fish.to_numpy()[:, None] * pt.exp(model.effects("share", effect.centred(fish).over("group", "year")))
    return pm.Deterministic("class_share", size / size.sum(0), dims=("group", "year"))[..., None]


def _by_class(model: Model, classes: AgeClasses, name: str, term: Tensor) -> Tensor:
    if term is None:
        return None
    if pt.as_tensor(term).ndim == 1:
        raise InputError(f"{name} is by year and age. Write {name}[:, None] if by year, or {name}[None] if by age.")
    return model.spread(name, term, BY_AGE) @ classes.merge.T


def misfit(model: Model, classes: AgeClasses, groups: Grouping, hauls: HaulError) -> tuple[Tensor, Tensor, Tensor]:
    """The card's b (group, class, length), u (group, year, class) and v (length sample, year, length).

    The last two include the error of the `hauls`, whose size is known.
    """
    samples, informed = model.inputs.samples, xr.DataArray(classes.year_weights, dims="year")
    patterns = [_shape_patterns(one, samples.edges) for one in groups.smooth]
    shapes = xr.DataArray(np.array(patterns), dims=("group", *CLASS, "length", "pattern"))
    key_shapes = xr.DataArray(key_patterns(classes.smooth), dims=(*CLASS, "pattern"))
    waves = _length_waves(len(samples.midpoints))
    broad, fine = (
        xr.DataArray(part, dims=("wave", "pattern")) for part in np.hsplit(np.eye(len(waves)), [BROAD_WAVES])
    )
    drifts = xr.DataArray(np.hstack([key_shapes, _key_waves(classes.smooth) / 2]), dims=key_shapes.dims)

    b = term("shape", "group", *CLASS, shapes, sd=0.3)
    u = term("key_year", "year", drifts, sd=0.2) + term("key_drift", LASTING, drifts, sd=0.5)
    # The prior of the fine waves is wide, as erratic lengths need several times the usual.
    by_wave = (
        term("length_year", Autoregressive("year", 0.6), broad, sd=0.3, centring=0.5)
        + Term("length_fine", "year", fine, sd=0.12, shape=2, centring=0.3)
    ).centred(informed)
    by_bin = Term("length_bin", "length", sd=None) * BIN_SD
    if groups.cells.samples > 1:
        u += groups.apart(Term("key_group", groups.contrasts, key_shapes, sd=0.16, shape=2))
        by_wave += groups.apart(
            Term("length_group", groups.contrasts, broad, sd=0.2, shape=2, centring=0.4)
            + Term("length_group_year", groups.contrasts, "year", broad, sd=0.1, shape=2),
            Term("length_untold", "group", broad, sd=1.5, shape=4)
            + Term("length_untold_year", "group", "year", broad, sd=0.3, shape=4),
        )
    of_lengths, of_key = _of_hauls(classes, groups, hauls)

    rows = (groups.sample_dim, "year")
    wanted = [b.over("group", *CLASS, "length"), u.over(*CELLS), by_wave.over(*rows, "wave"), by_bin.over("length")]
    wanted += [of_lengths.over(*rows, "length"), of_key.over(*CELLS)]
    coords = {"wave": range(len(waves)), "normal": range(hauls.lengths.shape[2]), **groups.coords}
    released = [name for name in MISFIT_ORDER if groups.cells.samples > 1 or not ("group" in name or "untold" in name)]
    shape, key, amplitudes, bins, length_error, key_error = model.effects(
        "misfit", *wanted, dim="misfit", coords=coords, released=released
    )
    by_row = (amplitudes.reshape((-1, len(waves))) @ waves + bins + retention(model, groups)).reshape(
        length_error.type.shape
    )
    return (
        report(groups, "length_shape", shape, ("group", *CLASS, "length")),
        report(groups, "key_departure", key + _drift_in_gaps(model, classes))
        + report(groups, "haul_key_error", key_error),
        report(groups, "length_departure", by_row, (*rows, "length"))
        + report(groups, "haul_error", length_error, (*rows, "length")),
    )


def report(groups: Grouping, name: str, value: Tensor, dims: tuple[str, ...] = CELLS) -> Tensor:
    """A ``pm.Deterministic``. The tensor that it gives back keeps its first axis, though the results may not."""
    if groups.reported(dims) == dims:
        return pm.Deterministic(name, value, dims=dims)
    return pm.Deterministic(name, value[0], dims=dims[1:])[None]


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


def _of_hauls(classes: AgeClasses, groups: Grouping, hauls: HaulError) -> list[Effect]:
    normals, cells = Term("hauls", "year", "normal", sd=None), groups.cells
    lengths, key = (
        hauls.seen**0.5 * patterns.reshape(cells.samples, cells.years, *patterns.shape[1:])
        for patterns in (hauls.lengths, classes.merge @ hauls.key)
    )
    return [
        normals.dot(xr.DataArray(lengths, dims=(groups.sample_dim, "year", "length", "normal")), "normal"),
        normals.dot(xr.DataArray(key.repeat(cells.in_sample, 0), dims=(*CELLS, "normal")), "normal"),
    ]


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


def retention(model: Model, groups: Grouping) -> Tensor:
    """The card's log R by row and length, or zero if selection was not seen to change."""
    found = [find_selection(one) for one in groups.sources]
    if not any(one.changed for one in found):
        return 0.0
    names = [f"Group {name}: " for name in groups.names] if len(found) > 1 else [""]
    words = [name + one.describe() for name, one in zip(names, found, strict=True) if one.changed]
    more = f" So it does in {len(words) - MOST_NAMED} more groups." if len(words) > MOST_NAMED else ""
    model.inputs.note(f"{' '.join(words[:MOST_NAMED])}{more} {ALLOWED_FOR}")
    logs = np.log(np.vstack([one.retention for one in found]))
    first = np.cumsum([0, *(len(one.retention) for one in found)])
    period = np.concatenate([one.period + start for one, start in zip(found, first, strict=False)])
    cells, changed = ("period", "length"), np.flatnonzero(logs.any(1))
    near = maximum_filter1d(1.0 * (logs[changed] < 0), 3)
    effect = Term("retention_depth", "period", sd=None) * xr.DataArray(RETENTION_CV * logs[changed], dims=cells)
    effect += Term("retention_bin", *cells, sd=None) * xr.DataArray(RETENTION_SCATTER * near, dims=cells)
    errors = model.effects("retention", effect.over(*cells), coords={"period": changed})
    return logs[period] + (1.0 * (period[:, None] == changed)) @ errors
