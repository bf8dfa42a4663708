"""Growth curves, catch curves and ogives, fitted to many draws at once. docs/biology.md gives the methods."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.linalg import null_space
from scipy.special import expit, log_expit, softmax

from bayes_alk.arrays import Floats, Integers, shares

# The growth coefficients and Richards's shapes that are searched.
RATES, SHAPES = (0.005, 4.0), (0.1, 3.0)
# A draw near zero would rule a mean of logarithms, so this share of the mean is added to every draw first.
LEAST_OF_MEAN = 0.05
# The prior SDs of a trait's log odds: its level, and its change with an SD of mean length, of age, of length within an
# age, and of the product of the first and last. They allow an ogive that rises within a few percent of the length.
TRAIT_SDS = np.array([5.0, 10.0, 10.0, 10.0, 3.0])
# Three or four ages put no bound on their scatter, but hardly any stock's log recruitment has a greater SD than this.
MOST_SCATTER = 2.0
PROPOSALS, PROPOSAL_DEGREES = 4000, 8


def _minimum(function: Callable[[Floats], Floats], ends: tuple[float, float], size: int, rounds: int) -> Floats:
    """A golden-section search on the log scale, for so many functions at once."""
    golden, (low, high) = (np.sqrt(5) - 1) / 2, (np.full(size, np.log(end)) for end in ends)
    best = low + golden * (high - low)
    least = function(np.exp(best))
    for _ in range(rounds):
        trial = low + high - best
        value = function(np.exp(trial))
        best, other = np.where(value < least, [trial, best], [best, trial])
        least = np.minimum(value, least)
        low, high = np.where(other < best, [other, high], [low, other])
    return np.asarray(np.exp(best))


def _growth_line(rate: Floats, sizes: Floats, weights: Floats, times: Floats) -> tuple[Floats, Floats, Floats]:
    """For a given `rate` the curve is a straight line. Gives its residual sum of squares, asymptote and first gap."""
    left = np.exp(-rate[:, None] * (times - times[0]))
    total = weights.sum(1)
    means = [np.einsum("da,da->d", weights, values) / total for values in (left, sizes)]
    x, y = left - means[0][:, None], sizes - means[1][:, None]
    xx, xy, yy = (np.einsum("da,da,da->d", weights, *pair) for pair in ((x, x), (x, y), (y, y)))
    return yy - xy**2 / xx, means[1] - xy / xx * means[0], -xy / xx


def _growth_at_shape(
    shape: Floats, lengths: Floats, weights: Floats, times: Floats, rounds: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """Lengths to the power of `shape`, or at 0 their logarithms, follow von Bertalanffy's curve. The weights bring the
    errors back to the scale of length."""
    power, logs = shape[:, None], np.log(lengths)
    sizes = np.expm1(power * logs) / power if shape.all() else logs
    line = partial(_growth_line, sizes=sizes, weights=weights * np.exp(2 * (1 - power) * logs), times=times)
    rate = _minimum(lambda rate: line(rate)[0], RATES, len(lengths), rounds)
    return *line(rate), rate


def fit_growth(lengths: Floats, weights: Floats, times: Floats, shape: float | None) -> dict[str, Floats]:
    """Weighted least squares for the curve of `GrowthCurve`, or at a `shape` of 0 for Gompertz's.

    Parameters
    ----------
    lengths
        Mean length by (draw, age).
    weights, times
        By age: the numbers of fish, and their ages in years.
    shape
        None estimates it.

    Returns
    -------
    dict
        ``Linf``, ``K``, ``t0`` and any ``shape``, by draw. They are NaN where the lengths do not rise to an asymptote.
    """
    at_shape = partial(_growth_at_shape, lengths=lengths, weights=weights, times=times)
    if shape is None:
        power = _minimum(lambda power: at_shape(power, rounds=14)[0], SHAPES, len(lengths), 9)
    else:
        power = np.full(len(lengths), shape)
    _, top, gap, rate = at_shape(power, rounds=22)
    with np.errstate(all="ignore"):
        top, gap = (np.exp(top), gap) if shape == 0 else ((1 + power * top) ** (1 / power), gap / (1 / power + top))
        start = times[0] + np.log(gap) / rate
    found = {"Linf": top, "K": rate, "t0": start} | ({"shape": power} if shape is None else {})
    return {name: np.where(np.isfinite(start * top), values, np.nan) for name, values in found.items()}


def truncated_geometric(numbers: Floats, ages: Integers) -> Floats:
    """The Z at which a steady decline over just these `ages` has the mean age of the `numbers` (draw, age)."""
    steps, z = ages - ages[0], np.zeros(len(numbers))
    mean = shares(numbers) @ steps
    for _ in range(30):
        expected = softmax(-z[:, None] * steps, 1)
        first = expected @ steps
        z += np.clip((first - mean) / np.maximum(expected @ steps**2 - first**2, 1e-9), -0.5, 0.5)
    return z


def chapman_robson(numbers: Floats, fish: float, *, ends_in_plus_group: bool) -> Floats:
    """Z from S = T / (n + T - 1), for the `numbers` (draw, age) of the ages from the first fully selected one on.

    They stand for so many `fish`. Those of a plus group count as having survived so far, and not as having died.
    """
    share = shares(numbers)
    years = share @ np.arange(share.shape[1])
    deaths = 1 - share[:, -1] * ends_in_plus_group - 1 / fish
    return np.asarray(np.log1p(deaths / np.maximum(years, 1e-12)))


def as_logs(numbers: Floats) -> Floats:
    """The logarithms of positive draws by (draw, ...), centred on the logarithm of their mean."""
    mean = numbers.mean(0)
    logs = np.log(numbers + LEAST_OF_MEAN * mean)
    return np.asarray((1 + LEAST_OF_MEAN) * (logs - logs.mean(0)) + np.log(mean))


def projection(design: Floats, weights: Floats) -> Floats:
    """The matrix that gives the coefficients of weighted least squares from the observations."""
    return np.asarray(np.linalg.pinv(design * np.sqrt(weights)[:, None], 1e-9) * np.sqrt(weights))


def regression_weights(counts: Floats, ages: Integers) -> Floats:
    """Maceina and Bettoli's: the log `counts` that an unweighted line predicts. Ages below one fish get none."""
    design = np.column_stack([np.ones(len(ages)), ages])
    fitted = design @ projection(design, np.ones(len(ages))) @ np.log(counts)
    return np.maximum(fitted, 1e-6)


def excess_sd(logs: Floats, design: Floats, rng: np.random.Generator) -> Floats:
    """For each of the draws of `logs`, an SD of their scatter about a linear model beyond what the draws' spread gives.

    Its estimate is Paule and Mandel's, at which the residuals' sum of squares equals their degrees of freedom. The
    draws vary about that as the SD behind Student's t does.
    """
    contrasts = null_space(design.T)
    if len(logs) < 2 or not contrasts.size:
        return np.zeros(len(logs))
    residuals = logs @ contrasts
    variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(residuals, rowvar=False)))
    squares, excess = (residuals.mean(0) @ axes) ** 2, np.append(0, np.geomspace(1e-5, MOST_SCATTER**2, 200))
    sums = (squares / (np.maximum(variances, 1e-12) + excess[:, None])).sum(1)
    degrees = len(squares)
    drawn = np.interp(-degrees, -sums, excess) * degrees / rng.chisquare(degrees, len(logs))
    return np.minimum(np.sqrt(drawn), MOST_SCATTER)


def ogive(chances: Floats, weights: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The `values` at which a logistic curve reaches 50% and 95%. It is fitted to `chances` by (draw, class), in
    classes with so many fish as their `weights`."""
    weights = shares(weights)
    centre = weights @ values
    scale = np.sqrt(weights @ values**2 - centre**2)[:, None]
    x, level, slope = (values - centre[:, None]) / scale, *np.zeros((2, len(chances)))
    for _ in range(25):
        fitted = expit(level[:, None] + slope[:, None] * x)
        pull, curvature = weights * (chances - fitted), weights * fitted * (1 - fitted) + 1e-12
        a, b, c, by_level, by_slope = (
            one.sum(1) for one in (curvature, curvature * x, curvature * x**2, pull, pull * x)
        )
        level = level + (c * by_level - b * by_slope) / (a * c - b**2)
        slope = slope + (a * by_slope - b * by_level) / (a * c - b**2)
    rising = np.where(slope > 0, slope, np.nan) / scale[:, 0]
    return centre - level / rising, centre + (np.log(19) - level) / rising


def trait_design(joint: Floats, lengths: Floats, *, by_age: bool) -> Floats:
    """By (age, length, term), the terms of `TRAIT_SDS` for a `joint` distribution; or only a level and length."""
    joint, ages = shares((joint + 1e-12).ravel()).reshape(joint.shape), np.arange(len(joint), dtype=float)[:, None]
    mean = shares(joint) @ lengths[:, None]

    def standard(values: Floats, like: Floats) -> Floats:
        deviation = like - (joint * like).sum()
        return np.broadcast_to((values - (joint * values).sum()) / np.sqrt((joint * deviation**2).sum()), joint.shape)

    if not by_age:
        return np.stack([np.ones(joint.shape), standard(lengths, lengths)], -1)
    between, within = standard(mean, lengths), standard(lengths - mean, lengths)
    return np.stack([np.ones(joint.shape), between, standard(ages, ages), within, between * within], -1)


def draw_trait(design: Floats, key: Floats, fish: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Draws of the coefficients of a logistic regression, by importance sampling. A `count` of 1 gives the mode.

    `fish` are those without and with the trait, by (2, age, length). After the ages comes a row of unaged fish, whose
    ages follow the `key` (age, length).
    """
    # Optimisers are slow to load, and opening a fit does not need them.
    from scipy.optimize import minimize

    sds, aged, unaged = TRAIT_SDS[: design.shape[2]], fish[:, :-1].any(0), fish[:, -1].any(0)

    def log_density(coefficients: Floats) -> Floats:
        odds = coefficients @ design[aged].T
        value = log_expit(odds) @ fish[:, :-1].sum(0)[aged] - odds @ fish[0, :-1][aged]
        if unaged.any():
            mixed = np.einsum("...ij,ij->...j", expit(np.inner(coefficients, design[:, unaged])), key[:, unaged])
            mixed = mixed.clip(1e-12, 1 - 1e-12)
            value = value + np.log(mixed) @ fish[1, -1, unaged] + np.log1p(-mixed) @ fish[0, -1, unaged]
        return np.asarray(value - 0.5 * ((coefficients / sds) ** 2).sum(-1))

    def with_gradient(point: Floats) -> tuple[float, Floats]:
        near = -log_density(point + 1e-5 * np.vstack([0 * sds, np.eye(len(sds)), -np.eye(len(sds))]))
        return near[0], np.subtract(*near[1:].reshape(2, -1)) / 2e-5

    mode = minimize(with_gradient, np.zeros(len(sds)), jac=True, tol=1e-4).x
    if count == 1:
        return np.asarray(mode[None])
    steps = 0.01 * np.eye(len(sds))
    corners = [log_density(mode + a * steps[:, None] + b * steps) * a * b for a in (1, -1) for b in (1, -1)]
    precisions, axes = np.linalg.eigh(-sum(corners) / (4 * 0.01**2))
    noise = rng.standard_normal((PROPOSALS, len(sds)))
    noise /= np.sqrt(rng.chisquare(PROPOSAL_DEGREES, (PROPOSALS, 1)) / PROPOSAL_DEGREES)
    proposed = mode + noise / np.sqrt(np.maximum(precisions, sds.max() ** -2)) @ axes.T
    of_proposal = -(PROPOSAL_DEGREES + len(sds)) / 2 * np.log1p((noise**2).sum(1) / PROPOSAL_DEGREES)
    return np.asarray(proposed[rng.choice(PROPOSALS, count, p=softmax(log_density(proposed) - of_proposal))])
