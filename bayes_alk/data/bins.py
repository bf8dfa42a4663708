"""Length bins and age classes, as the user wrote them or chosen from the data, and the limits of their size."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.errors import InputError

MOST_BYTES = 2_000_000_000
# From this many rows, those that are alike are read as one.
MANY_ROWS = 500_000
MOST_BINS = 2000
MOST_CELLS = 20_000_000
MOST_YEARS = 300
LATEST_YEAR = 2200
OLDEST_AGE = 300
# Nine metres in millimetres, and short of the 9999 that often means "not measured".
LONGEST = 9000

# In binary 0.1 + 0.2 exceeds 0.3, so edges and lengths are compared at this many decimals.
DECIMALS = 9

Bins = str | Sequence[float] | Floats
Ages = str | Sequence[int]


def parse_bins(bins: Bins) -> Floats:
    """Bin edges from ``"FIRST_EDGE:LAST_EDGE:WIDTH"``, ``"EDGE,EDGE,..."`` or a sequence of edges.

    >>> parse_bins("10:30:5").tolist()
    [10.0, 15.0, 20.0, 25.0, 30.0]
    """
    is_range = isinstance(bins, str) and ":" in bins
    try:
        numbers = np.array(bins.split(":" if is_range else ",") if isinstance(bins, str) else bins, dtype=float)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim != 1 or not np.isfinite(numbers).all() or (is_range and len(numbers) != 3):
        raise InputError(
            f"Cannot read the bins {bins!r}. Write FIRST_EDGE:LAST_EDGE:WIDTH, such as 20:80:2, "
            "or list the edges, such as 20,30,35,40,60."
        )
    edges = _even_edges(*numbers) if is_range else numbers
    if len(edges) < 3 or (np.diff(edges) <= 0).any():
        raise InputError(f"The bins {bins!r} must have rising edges that make at least two bins.")
    if len(edges) > MOST_BINS + 1:
        raise InputError(f"There are {len(edges) - 1:,} bins, and at most {MOST_BINS:,} can be used.")
    return np.round(edges, DECIMALS)


def _even_edges(first: float, last: float, width: float) -> Floats:
    if width <= 0 or last <= first:
        raise InputError(
            f"Bins from {first:g} to {last:g} of width {width:g}: the edges must rise and the width be above 0."
        )
    if (last - first) / width > MOST_BINS:
        raise InputError(
            f"Bins of width {width:g} from {first:g} to {last:g} would number more than {MOST_BINS:,}. "
            "Use wider bins, and check the unit of length."
        )
    return np.concatenate([[first], np.arange(first + width, last - width / 2, width), [last]])


def choose_bins(
    lengths: Floats, counts: Floats, width: float | None = None, most: float = 40, step: float = 0
) -> Floats:
    """Even bins over all but the outermost 0.05% of the fish on each side; about `most` unless `width` is given.

    A chosen width is a multiple of the `step` in which lengths were recorded.
    """
    low, high = np.quantile(lengths, [0.0005, 0.9995], weights=counts, method="inverted_cdf")
    if width is None:
        width = _round_width((high - low) / most, step or _last_digit(lengths))
    elif not np.isfinite(width) or width <= 0:
        raise InputError(f"The bin width must be above 0, not {width:g}.")
    first, last = (np.floor(np.round(end / width, DECIMALS)) for end in (low, high))
    return np.round(_even_edges(first * width, max(last + 1, first + 2) * width, width), DECIMALS)


def class_width(lengths: Floats, counts: Floats) -> float | None:
    """The width of the classes in which lengths were recorded, if there are fish enough to show one."""
    distinct = np.unique(np.round(pd.unique(lengths[np.isfinite(lengths)]), 6))
    if len(distinct) < 5 or (counts.sum() < 3 * len(distinct) and (counts == np.round(counts)).all()):
        return None
    gaps = np.round(np.diff(distinct), 6)
    usual = float(np.quantile(gaps, 0.3, method="lower"))
    return usual if np.isclose(gaps, usual).mean() >= 0.3 else None


def grid_step(lengths: Floats) -> float:
    """The widest step on whose multiples all the lengths lie, counted from the first. With one length it is 0.

    >>> grid_step(np.array([12.5, 22.5, 17.5, 32.5]))
    5.0
    """
    thousandths = np.round(pd.unique(lengths[np.isfinite(lengths)]) * 1000).astype(np.int64)
    return float(np.gcd.reduce(thousandths - thousandths[:1])) / 1000


def _last_digit(lengths: Floats) -> float:
    return next(
        (step for step in (1, 0.1, 0.01) if np.allclose(lengths / step, np.round(lengths / step), 0, 1e-6)), 0.001
    )


def _round_width(least: float, step: float) -> float:
    """A round multiple of `step` that is at least `least`."""
    multiples = np.outer(10.0 ** np.arange(12), [1, 2, 5]).ravel()
    return float(step * multiples[np.searchsorted(multiples * step, least)])


def bin_index(lengths: Floats, edges: Floats) -> Integers:
    """The bin of each length. Bins are closed below, and the end bins gather what lies beyond them."""
    return np.searchsorted(edges[1:-1], np.round(lengths, DECIMALS), side="right")


def parse_ages(ages: Ages) -> Integers:
    """Every age from ``"FIRST:LAST"`` or ``(first, last)``. The last is a plus group.

    >>> parse_ages("0:3+").tolist()
    [0, 1, 2, 3]
    """
    try:
        ends = [float(age) for age in (ages.rstrip("+").split(":") if isinstance(ages, str) else ages)]
    except (TypeError, ValueError):
        ends = []
    if len(ends) > 2 and not isinstance(ages, str) and (np.diff(ends) == 1).all():
        ends = [ends[0], ends[-1]]
    if len(ends) != 2 or not all(end.is_integer() for end in ends):
        raise InputError(f"Cannot read the ages {ages!r}. Give the first and last as whole numbers, such as 2:11.")
    if not 0 <= ends[0] < ends[1] <= OLDEST_AGE:
        raise InputError(f"The ages {ages!r} must rise, and lie between 0 and {OLDEST_AGE}.")
    return np.arange(int(ends[0]), int(ends[1]) + 1)


def choose_ages(ages: Floats, counts: Floats) -> Integers:
    """From the youngest fish to a plus group that holds at least 0.5% of the aged fish."""
    if not len(ages):
        raise InputError(
            "No fish has an age, so the ages cannot be chosen from the data. Give them, such as --ages 1:10."
        )
    first = int(ages.min())
    last = int(np.quantile(ages, 0.995, weights=counts, method="inverted_cdf"))
    return parse_ages((first, max(last, first + 1)))


def age_merger(ages: Integers, bins: Integers) -> Floats:
    """The matrix (age, bin) that adds ages into the bins that start at `bins`."""
    return np.eye(len(bins))[np.maximum(bins.searchsorted(ages, "right") - 1, 0)]
