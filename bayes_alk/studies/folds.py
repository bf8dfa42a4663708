"""Which ages a hindcast hides: those of some years, or of some cells of a fit by groups."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Integers
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.results.margins import chosen_cells

Hide = str | Sequence[Any]
Thin = float | Mapping[int, float]
# Some years, or some cells as pairs of a group and a year.
Fold = list[Any]
DEFAULT_FOLDS = 3
IN_TURN = ("groups", "cells")


def choose_folds(
    samples: Samples, min_aged: float, hide: Hide | None, rolling: int | None, last: int | None
) -> list[tuple[Fold, Fold]]:
    """What each fold hides, and the part of that which has lengths and enough aged fish to score against."""
    if not _names_groups(hide):
        scorable = samples.years[(samples.aged.sum((1, 2)) >= max(min_aged, 1)) & samples.measured.any(1)]
        return [
            (fold, np.intersect1d(fold, scorable).tolist())
            for fold in _of_years(samples, scorable, hide, rolling, last)
        ]
    if not samples.groups:
        raise InputError(
            f"hide must be a list of years, or a list of such lists, not {hide!r}. The fish have no groups."
        )
    if rolling is not None or last is not None:
        raise InputError("To hide groups or cells, give no rolling window and no last years.")
    cells = samples.cells.query("aged > 0").reset_index(drop=True)
    is_scorable = ((cells["aged"] >= min_aged) & (cells["measured"] > 0)).to_numpy()
    pairs, folds = list(zip(cells["group"], cells["year"].tolist(), strict=True)), []
    for hidden in _of_cells(samples, cells, is_scorable, hide):
        if not (hidden & is_scorable).any():
            raise InputError(
                "None of the hidden cells can be scored: that takes a length sample and enough aged fish. Hide others, "
                f"or lower min_aged from {min_aged:g}."
            )
        if hidden.all():
            raise InputError("Hiding those cells leaves no ages to learn from.")
        folds.append(
            ([pairs[at] for at in np.flatnonzero(hidden)], [pairs[at] for at in np.flatnonzero(hidden & is_scorable)])
        )
    return folds


def _names_groups(hide: Any) -> bool:
    if isinstance(hide, str):
        return not hide.isdigit()
    return isinstance(hide, Sequence) and any(map(_names_groups, hide))


def _of_cells(samples: Samples, cells: pd.DataFrame, is_scorable: Any, hide: Any) -> list[Any]:
    """For each fold, which of the aged `cells` it hides."""
    if isinstance(hide, str) and hide in IN_TURN:
        if hide == "groups":
            turn = pd.Index(cells["group"][is_scorable].unique()).get_indexer(cells["group"])
        else:
            turn = np.where(is_scorable, is_scorable.cumsum() - 1, -1)
        return [
            (turn >= 0) & (turn % DEFAULT_FOLDS == start)
            for start in range(min(DEFAULT_FOLDS, max(turn.max(initial=0) + 1, 1)))
        ]

    def having(one: Any) -> Any:
        if not _names_groups(one):
            return (cells["year"] == int(one)).to_numpy()
        name, year = (one, None) if isinstance(one, str) else one
        if isinstance(one, str) and "@" in one and one.rpartition("@")[2].isdigit():
            name, _, year = one.rpartition("@")
        chosen = cells["group"].isin(samples.cells["group"][chosen_cells(samples.cells, samples.factors, name)])
        return (chosen & (year is None or cells["year"] == int(year))).to_numpy()

    hide = [hide] if isinstance(hide, str | tuple) and _is_one(hide) else hide
    return [np.any([having(one) for one in fold], axis=0) for fold in ([hide] if all(map(_is_one, hide)) else hide)]


def _is_one(entry: Any) -> bool:
    """A year, a group, or a pair of a group and a year."""
    is_pair = isinstance(entry, tuple) and len(entry) == 2 and isinstance(entry[1], Real)
    return is_pair or isinstance(entry, str | Real)


def by_group(cells: Fold) -> dict[str, list[int]]:
    """The years of each group among some `cells`."""
    years: dict[str, list[int]] = {}
    for group, year in cells:
        years.setdefault(group, []).append(year)
    return years


def _of_years(
    samples: Samples, scorable: Integers, hide: Any, rolling: int | None, last: int | None
) -> list[list[int]]:
    """The years of each fold. `scorable` are the years with enough aged fish to score against."""
    aged = np.setdiff1d(samples.years, samples.gap_years).tolist()
    if len(aged) < 2:
        raise InputError("A hindcast needs at least two years with ages: one to hide, and one to learn from.")
    if hide is not None and rolling is not None:
        raise InputError("Give the years to hide, or a rolling window, not both.")
    if last is not None and not (hide is None and rolling is None):
        raise InputError("To keep only the last years' ages, give no years to hide and no rolling window.")
    if last is not None:
        if not (isinstance(last, int) and 1 <= last < len(scorable)):
            raise InputError(f"The ages of from 1 to {len(scorable) - 1} last years can be kept, not of {last}.")
        folds = [[year for year in aged if year < scorable[-last]]]
    elif hide is not None:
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


def divide(samples: Samples, fold: Fold, thin: Thin, rng: np.random.Generator) -> tuple[Samples, Samples]:
    """The samples that a fit is given, and those with the withheld ages. The `fold` keeps the share `thin` of them."""
    if isinstance(fold[0], tuple):
        parts = {name: divide(samples.groups[name], years, thin, rng) for name, years in by_group(fold).items()}
        given, withheld = (samples.with_groups({name: pair[at] for name, pair in parts.items()}) for at in (0, 1))
        return given, withheld
    shares = thin if isinstance(thin, Mapping) else dict.fromkeys(fold, thin)
    for share in shares.values():
        if not (isinstance(share, Real) and 0 <= float(share) < 1):
            raise InputError(f"The share of a year's ages that is kept must be from 0 to below 1, not {share!r}.")
    if unknown := set(shares) - set(samples.years.tolist()):
        raise InputError(f"The samples have nothing in {samples.name_years(list(unknown))}.")
    given = samples.without_ages([year for year in fold if not shares.get(year)])
    if not (thinned := [year for year in fold if shares.get(year)]):
        return given, samples
    chance = np.array([shares[year] if year in thinned else 1.0 for year in samples.years])
    whole = np.floor(given.aged)
    kept = rng.binomial(whole.astype(np.int64), chance[:, None, None]) + (given.aged - whole) * chance[:, None, None]
    withheld = samples.aged - kept * np.isin(samples.years, thinned)[:, None, None]
    return given.with_aged(kept).subset(age_only=chance), samples.with_aged(withheld)


def _given(samples: Samples, hide: Any) -> list[list[int]]:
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
