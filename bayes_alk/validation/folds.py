"""Which years a hindcast hides together."""

from collections.abc import Sequence

import numpy as np

from bayes_alk.arrays import Integers
from bayes_alk.data.samples.samples import Samples
from bayes_alk.errors import InputError

Hide = Sequence[int] | Sequence[Sequence[int]]
DEFAULT_FOLDS = 3


def choose_folds(samples: Samples, scorable: Integers, hide: Hide | None, rolling: int | None) -> list[list[int]]:
    """The years of each fold. `scorable` are the years with enough aged fish to score against."""
    aged = np.setdiff1d(samples.years, samples.gap_years).tolist()
    if len(aged) < 2:
        raise InputError("A hindcast needs at least two years with ages: one to hide, and one to learn from.")
    if hide is not None and rolling is not None:
        raise InputError("Give the years to hide, or a rolling window, not both.")
    if hide is not None:
        folds = _given(samples, hide)
    elif rolling is not None:
        if not (isinstance(rolling, int) and 1 <= rolling < len(aged)):
            raise InputError(f"The rolling window must be from 1 to {len(aged) - 1} years, not {rolling}.")
        windows = [aged[start : start + rolling] for start in range(0, len(aged), rolling)]
        folds = [window for window in windows if np.isin(window, scorable).any()]
    else:
        folds = [scorable[start::DEFAULT_FOLDS].tolist() for start in range(min(DEFAULT_FOLDS, len(scorable)))]
    for fold in folds or [aged]:
        if not np.isin(fold, scorable).any():
            raise InputError(
                f"Nothing can be scored in {samples.name_years(fold)}: that takes a length sample and enough aged "
                "fish. Hide other years, or lower min_aged."
            )
        if set(aged) <= set(fold):
            raise InputError(f"Hiding {samples.name_years(fold)} leaves no ages to learn from.")
    return folds


def _given(samples: Samples, hide: Hide) -> list[list[int]]:
    try:
        nested = [hide] if all(np.ndim(part) == 0 for part in hide) else hide
        folds = [sorted({int(year) for year in np.ravel(fold)}) for fold in nested]
    except (TypeError, ValueError):
        folds = [[]]
    if not all(folds):
        raise InputError(f"hide must be a list of years, or a list of such lists, not {hide!r}.")
    for fold in folds:
        if not np.isin(fold, samples.years).any():
            raise InputError(f"The samples have nothing in {samples.name_years(fold)}.")
    return [np.intersect1d(fold, samples.years).tolist() for fold in folds]
