"""Which ages a hindcast hides, and what it scores against.

That is the withheld fish's own forward keys, and the keys that would usually be borrowed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers, interval_ends, ratio, shares
from bayes_alk.data.cells import list_cells
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.models.outputs import cell_draws, positions_among, thin
from bayes_alk.results.fit import Fit
from bayes_alk.results.margins import chosen_cells
from bayes_alk.stats.keys import filled_key, forward_key, within_bin_variance
from bayes_alk.stats.length_at_age import LengthAtAge
from bayes_alk.stats.pooled_key import PooledKey
from bayes_alk.stats.sample_size import effective_sizes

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


POOLED, NEAREST, OWN = "pooled key", "nearest-year key", "own key"
OF_GROUP, OF_YEAR = "group's key", "year's key"
BASELINES = (POOLED, NEAREST, OWN, OF_GROUP, OF_YEAR)
SCORES = ("proportion", "lower", "upper", "covered", "mean_length")


@dataclass(frozen=True)
class Reference:
    """The withheld fish's P(i,j) in the scored `years`, by (year, age, length).

    `noise` is the SD that their sampling gives each proportion, and `lengths` is where in its bin each age's fish lie.
    If cells were hidden, each of the `years` is that of one of the `groups`.
    """

    years: Integers
    joint: Floats
    noise: Floats
    lengths: Floats
    groups: tuple[str, ...] = ()

    @classmethod
    def of(cls, withheld: Samples, scored: Fold) -> "Reference":
        """The forward keys of the `scored` years or cells of the `withheld` samples."""
        if isinstance(scored[0], tuple):
            parts = {name: cls.of(withheld.groups[name], years) for name, years in by_group(scored).items()}
            years, joint, noise, lengths = [
                np.concatenate([getattr(one, name) for one in parts.values()])
                for name in ("years", "joint", "noise", "lengths")
            ]
            return cls(years, joint, noise, lengths, tuple(name for name, one in parts.items() for _ in one.years))
        years = np.array(scored)
        aged = effective_sizes(withheld, shared_growth=False).aged
        counts = Counts(aged, withheld.measured, withheld.age_only).select(withheld.years.searchsorted(years))
        key = filled_key(counts.aged)
        joint = _joint(counts.measured, key)
        lengths = LengthAtAge.of(joint, withheld.edges, withheld.bin_lengths).mean_of(lambda lengths: lengths)
        return cls(years, joint, np.sqrt(within_bin_variance(counts, key)), lengths)

    def estimates_of(self, joint: Floats) -> dict[str, Floats]:
        """The ``proportion`` and ``mean_length`` of each year and age, in one column each, from a P(i,j)."""
        fish = joint.sum(2)
        mean = np.where(fish > 0, ratio((joint * self.lengths).sum(2), fish), np.nan)
        return {"proportion": fish.ravel(), "mean_length": mean.ravel()}

    def usual_practice(self, given: Samples, min_aged: float) -> dict[str, dict[str, Floats]]:
        """The estimates of forward keys of the `given` fish: pooled; of the nearest well-aged year, or for cells, of
        their group and of their year; and the own."""
        usual, at = PooledKey(given, min_aged), given.years.searchsorted(self.years)
        if self.groups:
            groups = [given.groups[name] for name in self.groups]
            aged, measured = (
                np.array([getattr(one, kind)[year] for one, year in zip(groups, at, strict=True)])
                for kind in ("aged", "measured")
            )
            of_group = forward_key(np.array([one.aged.sum(0) for one in groups]), usual.key)
            keys, spare = (
                {POOLED: usual.key, OF_GROUP: of_group, OF_YEAR: forward_key(given.aged[at], usual.key)},
                of_group,
            )
        else:
            aged, measured = given.aged[at], given.measured[at]
            keys, spare = {POOLED: usual.key, NEAREST: filled_key(usual.nearest_aged[at])}, usual.key
        if aged.any():
            keys[OWN] = forward_key(aged, spare)
        return {name: self.estimates_of(_joint(measured, key)) for name, key in keys.items()}

    def _draws_of(self, fit: Fit) -> tuple[Floats, Floats | None]:
        """The composition by (draw, year or cell, age), and the mean of any mean lengths."""
        samples, posterior = fit.samples, fit.posterior
        year = samples.years.searchsorted(self.years)
        cells = list_cells([samples.factors.levels[name] for name in self.groups], self.years[: len(self.groups)])
        if not self.groups:
            composition = posterior["age_composition"]
            draws, lengths = composition.to_numpy()[:, :, year], None
            if "mean_length" in posterior:
                # One key for all years has one mean length at age.
                by_year = posterior["mean_length"].broadcast_like(composition).transpose(*composition.dims)
                lengths = by_year.to_numpy()[:, :, year]
        elif fit.outputs.has_groups and ((place := positions_among(cells, fit.cells, samples)) >= 0).all():
            draws, lengths = (
                cell_draws(posterior, name)[:, :, place].astype(float) for name in ("composition", "mean_length")
            )
        else:
            # A model that pools the groups lends each the key of its year.
            key = np.concatenate([shares(joint[:, :, year], 3) for joint in fit.outputs.pieces(thin(posterior))], 1)
            joint = key * self.joint.sum(1, keepdims=True)
            draws, lengths = joint.sum(4), ratio((joint * self.lengths).sum(4), joint.sum(4))
        means = None if lengths is None else ratio(np.nansum(lengths, (0, 1)), np.isfinite(lengths).sum((0, 1)))
        return np.concatenate(np.asarray(draws)), means

    def score(self, fit: Fit, interval: float, rng: np.random.Generator) -> dict[str, Floats]:
        """The `SCORES` of a `fit`, each a column over the years and ages, with central intervals of this level."""
        (draws, lengths), reference = self._draws_of(fit), self.joint.sum(2)
        # The reference is of the ages as they were read.
        read = fit.counts.as_read(draws[..., None])[..., 0]
        columns = dict.fromkeys(SCORES, np.full(reference.size, np.nan)) | {"proportion": read.mean(0).ravel()}
        if lengths is not None:
            totals = lengths * draws.mean(0)
            mean = ratio(fit.counts.as_read(totals[..., None])[..., 0], read.mean(0))
            columns["mean_length"] = np.where(mean > 0, mean, np.nan).ravel()
        if len(draws) > 1:
            tails = interval_ends(interval)
            low, high = np.quantile(read + self.noise * rng.normal(size=read.shape), tails, axis=0)
            columns["lower"], columns["upper"] = np.quantile(read, tails, axis=0).reshape(2, -1)
            columns["covered"] = ((low <= reference) & (reference <= high)).ravel() * 1.0
        return columns


def _joint(measured: Floats, key: Floats) -> Floats:
    return (shares(measured)[..., None] * key).swapaxes(1, 2)
