"""A survey's fish by haul: the estimators of Aanes and Volstad (2015, eqs. 1-9), and resampling them."""

import math
import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from bayes_alk.arrays import PIECE, Flags, Floats, Integers, in_threads, ratio, shares
from bayes_alk.data.parts import HaulWeights, sums_in_strata
from bayes_alk.data.samples import Samples
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.stats.keys import composition_of, filled_key

ESTIMATORS = ("weighted_key", "weighted", "weighted_fixed_key", "unweighted_key", "unweighted", "unweighted_fixed_key")

INTERVALS = ("bca", "percentile")
# NumPy's hypergeometric draws take less than a billion.
MOST_FISH = 10**8
# With no more rows than this, a jackknife's cost rises only in proportion to the hauls. Its SD is still good to 3%.
MOST_JACKKNIFED = 600
# The replicates times the hauls in one piece of a bootstrap, which bounds its memory.
MOST_PICKS = 1_300_000

SHARES_OF_HAULS = (0.25, 0.5, 0.75, 1, 1.5, 2)
PER_BIN = (1, 2, 3, 5, 10)
FEWEST_HAULS = 10
MOST = 20_000
# By default a target applies to the ages that make up this much of the catch each.
MAIN_AGE = 0.05


@dataclass(frozen=True)
class Survey:
    """`measured` is by (haul, length) and `aged` by (haul, length, age). Fish of no known haul count as one haul.

    `weighting` is the part of a bin's key in which the aged fish count by their hauls' catch. In the rest they count
    alike.
    """

    hauls: HaulWeights
    measured: Floats
    aged: Floats
    named: Flags
    weighting: float = 1.0

    @classmethod
    def of(cls, samples: Samples, year: int) -> "Survey | None":
        """None if that year has no hauls or no lengths."""
        hauls = samples.hauls
        if not hauls or not samples.measured[samples.years == year].any():
            return None
        mine, (_, age, length) = hauls.year == year, hauls.aged_cells
        aged, here = np.zeros((mine.sum(), len(samples.midpoints), len(samples.ages))), mine[hauls.aged_haul]
        aged[(np.cumsum(mine) - 1)[hauls.aged_haul[here]], length[here], age[here]] = hauls.aged_count[here]
        survey = cls(hauls.weights_of(mine), hauls.measured[mine], aged, hauls.named[mine])
        return survey if survey.named.any() and survey.hauls.raising().any() else None

    @cached_property
    def aged_by_bin(self) -> Floats:
        return self.aged.sum(2)

    @cached_property
    def has_lengths(self) -> Flags:
        return self.measured.sum(1) > 0

    @cached_property
    def has_ages(self) -> Flags:
        return self.aged_by_bin.sum(1) > 0

    @cached_property
    def is_linked(self) -> bool:
        """Whether most aged fish come from a haul of the length sample, so that they can be weighted by it."""
        return bool(self.aged_by_bin[self.has_lengths & self.named].sum() > 0.5 * self.aged.sum())

    def fish_weights(self, picks: Floats | float = 1.0) -> Floats:
        """What one aged fish stands for, by (..., haul, length): the paper's M_ij / m'_ij."""
        by_haul, by_bin = self.key_weights(picks)
        return by_haul[..., None] * by_bin

    def key_weights(self, picks: Floats | float) -> tuple[Floats, Floats]:
        """`fish_weights` as a factor for each haul and one for each haul's bin."""
        if not self.is_linked:
            return picks * np.ones(len(self.named)), np.ones(self.measured.shape)
        # An aged fish that the length sample lacks was caught all the same, in a haul taken to be a usual one.
        usual = np.median(self.hauls.raising()[self.has_lengths])
        by_haul = np.where(self.has_lengths, self.hauls.raising(picks), picks * usual)
        by_bin = ratio(np.maximum(self.measured, self.aged_by_bin), self.aged_by_bin)
        if self.weighting == 1:
            return by_haul, by_bin
        raising = np.where(self.has_lengths, self.hauls.raising(), usual)[:, None]
        alike = ratio((raising * by_bin * self.aged_by_bin).sum(0), raising * self.aged_by_bin.sum(0))
        return by_haul, self.weighting * by_bin + (1 - self.weighting) * alike

    def estimator(self, name: str = "weighted_key") -> "Estimator":
        return Estimator(self, weighted=name.startswith("weighted"), keyed="key" in name, fixed="fixed" in name)


@dataclass(frozen=True)
class Estimator:
    """Each estimator is a length composition times a key. They differ in the weights that the hauls have in each.

    Without `keyed`, every haul with ages has its own key, and the others are left out.
    """

    survey: Survey
    weighted: bool = True
    keyed: bool = True
    fixed: bool = False

    def length_weights(self, picks: Floats) -> Floats:
        """The weight of one measured fish, by (..., haul)."""
        survey = self.survey
        usable = survey.has_lengths & (self.keyed | survey.has_ages)
        return survey.hauls.raising(picks, usable) if self.weighted else ratio(picks * usable, survey.measured.sum(1))

    def age_weights(self, picks: Floats) -> tuple[Floats, Floats]:
        """The weight of one aged fish, as a factor by (..., haul) and one by (haul, length)."""
        survey = self.survey
        if not self.keyed:
            return self.length_weights(picks), ratio(survey.measured, survey.aged_by_bin)
        if self.weighted:
            return survey.key_weights(picks)
        return picks, ratio(np.ones(survey.measured.shape), survey.aged_by_bin)

    @cached_property
    def whole_key(self) -> Floats:
        """P(i|j) from all the hauls, where a bin with no aged fish borrows from the nearest."""
        by_haul, by_bin = Estimator(self.survey, self.weighted).age_weights(np.ones(len(self.survey.named)))
        return filled_key(np.einsum("h,hj,hji->ij", by_haul, by_bin, self.survey.aged)[None])[0]

    def estimate(self, picks: Floats | None = None, shift: Floats | float = 0.0) -> tuple[Floats, Floats]:
        """P(j) and P(i|j) when the hauls count as often as `picks` (..., haul) says.

        `shift` (..., length, age) is added to the weighted aged fish.
        """
        survey = self.survey
        picks = np.ones(len(survey.named)) if picks is None else picks
        lengths = shares(self.length_weights(picks) @ survey.measured)
        if self.fixed:
            return lengths, np.broadcast_to(self.whole_key, (*lengths.shape, survey.aged.shape[2]))
        by_haul, by_bin = self.age_weights(picks)
        tables = by_bin[..., None] * survey.aged
        if not self.keyed:
            tables = tables + (survey.measured * (survey.aged_by_bin == 0))[..., None] * self.whole_key
        table = np.tensordot(by_haul, tables, 1)
        return lengths, np.where(table.any(-1, keepdims=True), shares(np.maximum(table + shift, 0)), self.whole_key)


@dataclass(frozen=True)
class Replicates:
    """P(j) and P(i|j) of each replicate, the `estimate` of P(i), and BCa's two constants for each age."""

    lengths: Floats
    key: Floats
    estimate: Floats
    bias_correction: Floats
    acceleration: Floats


def bootstrap(estimator: Estimator, replicates: int, rng: np.random.Generator) -> Replicates:
    """Resample the hauls and then their aged fish, in pieces that each have random numbers of their own."""
    pieces = min(math.ceil(replicates * len(estimator.survey.named) / MOST_PICKS), replicates)
    work = zip(map(len, np.array_split(range(replicates), pieces)), rng.spawn(pieces), strict=True)
    found = in_threads(lambda piece: _resampled(estimator, *piece), work)
    lengths, key = map(np.concatenate, zip(*found, strict=True))
    estimate, draws = composition_of(*estimator.estimate()), composition_of(lengths, key)
    below = ((draws < estimate - 1e-12).sum(0) + (draws <= estimate + 1e-12).sum(0)) / 2
    bias = ndtri(np.clip(below, 0.5, replicates - 0.5) / replicates)
    return Replicates(lengths, key, estimate, bias, _acceleration(estimator))


def _resampled(estimator: Estimator, replicates: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
    stratum = estimator.survey.hauls.stratum
    picks, n = pick_hauls(stratum, replicates, rng), np.bincount(stratum)[stratum]
    # A resample of nothing but empty hauls has no composition.
    while (empty := ~estimator.length_weights(picks).any(1)).any():
        picks[empty] = pick_hauls(stratum, int(empty.sum()), rng)
    times = np.round(picks * np.where(n > 1, (n - 1) / n, 0.5)).astype(np.int64)
    return estimator.estimate(picks, 0.0 if estimator.fixed else _redraw_fish(estimator, picks, times, rng))


def pick_hauls(stratum: Integers, replicates: int, rng: np.random.Generator) -> Floats:
    """How often each haul counts, by (replicate, haul).

    A stratum of n hauls draws n - 1, as n would understate the variance. A lone haul counts twice or not at all.
    """
    n, order = np.bincount(stratum), stratum.argsort(kind="stable")
    of_draw, picks = np.repeat(np.arange(len(n)), np.maximum(n - 1, 0)), np.empty((replicates, len(stratum)))
    first, hauls, weight = (n.cumsum() - n)[of_draw], n[of_draw], (n / np.maximum(n - 1, 1))[stratum]
    for row in picks:
        drawn = first + (rng.random(len(of_draw)) * hauls).astype(np.int64)
        row[:] = np.bincount(order[drawn], minlength=len(stratum)) * weight
    is_lone = n[stratum] == 1
    picks[:, is_lone] = 2 * rng.integers(0, 2, (replicates, is_lone.sum()))
    return picks


def bayesian_picks(stratum: Integers, rng: np.random.Generator, size: int, variance: float = 1.0) -> Floats:
    """Weights by (replicate, haul) of mean one, and of this `variance` however few hauls share a stratum."""
    hauls = np.bincount(stratum)[stratum]
    shape = np.where(hauls > 1, np.maximum((1 - 1 / hauls) / variance - 1 / hauls, 0.1), 1 / variance)
    picks = rng.standard_gamma(shape, (size, len(stratum)))
    totals = sums_in_strata(picks, np.ones((len(stratum), 1)), stratum)[..., 0]
    return np.where(hauls > 1, picks * hauls / totals[:, stratum], picks * variance)


def jackknife_picks(stratum: Integers) -> Floats:
    """A row for each haul, without it, and with the others of its stratum making up for it.

    Of very many hauls a row leaves out several, spread over the strata, as in a delete-a-group jackknife.
    """
    n, row = np.bincount(stratum), np.arange(len(stratum))
    if len(stratum) > MOST_JACKKNIFED:
        row = stratum.argsort(kind="stable").argsort() % MOST_JACKKNIFED
    dropped = np.zeros((row.max() + 1, len(n)))
    np.add.at(dropped, (row, stratum), 1)
    picks = (n / np.maximum(n - dropped, 1))[:, stratum]
    picks[row, np.arange(len(stratum))] = 0
    return picks


def _acceleration(estimator: Estimator) -> Floats:
    stratum = estimator.survey.hauls.stratum
    without = composition_of(*estimator.estimate(jackknife_picks(stratum)))
    # Rows that leave out several hauls are of no one stratum.
    stratum = stratum if len(without) == len(stratum) else np.zeros(len(without), dtype=np.int64)
    same, n = stratum[:, None] == stratum, np.bincount(stratum)[stratum][:, None]
    influence = (same @ without / n - without) * (n - 1) / n
    influence = np.where(np.abs(influence) > 1e-12, influence, 0)
    return ratio((influence**3).sum(0), 6 * (influence**2).sum(0) ** 1.5)


def bca_interval(draws: Floats, bias: Floats, acceleration: Floats, tails: list[float]) -> Floats:
    """Efron's adjusted percentiles, by (tail, cell), of `draws` (replicate, cell)."""
    z = bias + ndtri(tails)[:, None]
    levels = np.nan_to_num(ndtr(bias + z / np.maximum(1 - acceleration * z, 1e-9)), nan=0.5)
    return np.array([np.quantile(cell, level) for cell, level in zip(draws.T, levels.T, strict=True)]).T


def draw_without_replacement(population: Integers, size: Integers, rng: np.random.Generator) -> Integers:
    """`size` fish from each row of counts."""
    drawn, left, rest = np.zeros_like(population), size.copy(), population.sum(1)
    for kind in range(population.shape[1]):
        rest = rest - population[:, kind]
        at = np.flatnonzero((left > 0) & (population[:, kind] > 0))
        drawn[at, kind] = rng.hypergeometric(population[at, kind], rest[at], left[at])
        left = left - drawn[:, kind]
    return drawn


def _redraw_fish(
    estimator: Estimator, picks: Floats, times: Integers, rng: np.random.Generator, per_bin: int | None = None
) -> Floats:
    """How far each replicate's weighted aged fish move when a haul has its fish drawn anew, each of its `times`.

    After Booth, Butler and Hall (1994): copies of a bin's aged fish stand in for all those measured in it, and as many
    as were aged are drawn from them without replacement. Or else at most `per_bin` are drawn from the aged themselves.
    """
    survey = estimator.survey
    aged, measured = np.round(survey.aged).astype(np.int64), np.minimum(np.round(survey.measured), MOST_FISH)
    is_subsample = measured > aged.sum(2) if per_bin is None else aged.sum(2) > per_bin
    haul, length = np.nonzero(((aged > 0).sum(2) > 1) & is_subsample)
    shift = np.zeros((len(picks), *aged.shape[1:]))
    if not len(haul):
        return shift
    ages = np.argsort(-aged[haul, length], axis=1, kind="stable")[:, : (aged > 0).sum(2).max()]
    fish = np.take_along_axis(aged[haul, length], ages, 1)
    size = fish.sum(1)
    copies, remainder = np.divmod(measured[haul, length].astype(np.int64), size)
    by_haul, by_bin = estimator.age_weights(picks)
    by_pick = ratio(by_haul, times.astype(float))
    step = max(1, int(PIECE / (1 + times[:, haul].sum(1).mean())))
    for start in range(0, len(picks), step):
        chosen = times[start : start + step, haul]
        replicate, cell = np.divmod(np.repeat(np.arange(chosen.size), chosen.ravel()), len(haul))
        if per_bin is None:
            population = fish[cell] * copies[cell, None] + draw_without_replacement(fish[cell], remainder[cell], rng)
            drawn = draw_without_replacement(population, size[cell], rng).astype(float)
        else:
            drawn = draw_without_replacement(fish[cell], np.full(len(cell), per_bin), rng) * size[cell, None] / per_bin
        change = (drawn - fish[cell]) * (by_pick[start + replicate, haul[cell]] * by_bin[haul, length][cell])[:, None]
        place = ((replicate * aged.shape[1] + length[cell]) * aged.shape[2])[:, None] + ages[cell]
        piece = shift[start : start + step]
        piece += np.bincount(place.ravel(), change.ravel(), piece.size).reshape(piece.shape)
    return shift


def resample_survey(
    samples: Samples,
    *,
    year: int | None = None,
    hauls: Iterable[int] | None = None,
    per_bin: Iterable[int] | None = None,
    replicates: int = 500,
    seed: int | None = None,
) -> pd.DataFrame:
    """Find the precision that a survey would have with other numbers of hauls and otoliths.

    Hauls are drawn with replacement, and shared among the strata as they were. Otoliths are drawn from those read, so
    a bin never gives more than it had. The estimator is the catch-weighted key.

    Parameters
    ----------
    samples
        The fish, from `read_samples`.
    year
        The year to resample. By default the last with ages.
    hauls
        The numbers of hauls to try. By default from a quarter to twice the survey's.
    per_bin
        The numbers of otoliths to try, for each length bin in each haul.
    replicates
        The number of resampled surveys of each kind.
    seed
        Makes the random numbers repeatable.

    Returns
    -------
    pandas.DataFrame
        ``hauls, per_bin, otoliths, age, proportion, cv``, where ``otoliths`` is the mean number read in such a survey.
    """
    survey = _survey(samples, year)
    rng, estimator, stratum = np.random.default_rng(seed), survey.estimator(), survey.hauls.stratum
    most = int(np.ceil(survey.aged_by_bin.max()))
    numbers = _whole("hauls", hauls, [max(round(share * len(stratum)), 2) for share in SHARES_OF_HAULS])
    limits = _whole("per_bin", per_bin, [limit for limit in PER_BIN if limit <= most])
    _whole("replicates", [replicates], [], least=50)
    if limits[-1] > most:
        warnings.warn(
            f"No haul had more than {most} aged fish in a bin, so the gain from reading more cannot be seen.",
            FitWarning,
            stacklevel=2,
        )
    whole, had, tables = composition_of(*estimator.estimate()), np.bincount(stratum), []
    for number in numbers:
        share = _apportion(number, had)
        times = np.zeros((replicates, len(stratum)), dtype=np.int64)
        for name, (size, new) in enumerate(zip(had, share, strict=True)):
            times[:, stratum == name] = rng.multinomial(new, np.full(size, 1 / size), replicates)
        picks = times * (had / share)[stratum]
        for limit in limits:
            draws = composition_of(*estimator.estimate(picks, _redraw_fish(estimator, picks, times, rng, limit)))
            otoliths = np.minimum(survey.aged_by_bin, limit).sum(1) @ (share / had)[stratum]
            cv = np.where(whole > 0, ratio(draws[draws.any(1)].std(0, ddof=1), whole), np.nan)
            design = {"hauls": share.sum(), "per_bin": limit, "otoliths": round(otoliths)}
            tables.append(pd.DataFrame(design | {"age": samples.ages, "proportion": whole, "cv": cv}))
    return pd.concat(tables).drop_duplicates(["hauls", "per_bin", "age"]).reset_index(drop=True)


def mean_cv(resampled: pd.DataFrame) -> tuple[pd.DataFrame, list[int]]:
    """Each design's mean CV over the main ages, and those ages."""
    main = resampled[resampled["proportion"] >= min(MAIN_AGE, resampled["proportion"].max())]
    means = main.groupby(["hauls", "per_bin", "otoliths"], as_index=False)["cv"].mean()
    return means, main["age"].unique().tolist()


def _survey(samples: Samples, year: int | None) -> Survey:
    with_ages = np.setdiff1d(samples.years, samples.gap_years)
    if not len(with_ages) or (year is not None and year not in with_ages):
        raise InputError(f"Resampling needs aged fish, and there are none{'' if year is None else f' in {year}'}.")
    year = with_ages[-1] if year is None else year
    survey = Survey.of(samples, year)
    if survey is None or not survey.is_linked or survey.has_ages.sum() < FEWEST_HAULS:
        raise InputError(
            f"Resampling needs {FEWEST_HAULS} or more hauls with both lengths and ages, and "
            f"{samples.name_years([year])} lacks them. Both tables need a haul column with the same names."
        )
    return survey


def _whole(name: str, given: Iterable[int] | None, default: list[int], least: int = 1) -> list[int]:
    values = default if given is None else [given] if isinstance(given, Integral) else list(given)
    if not values or not all(isinstance(value, Integral) and least <= int(value) <= MOST for value in values):
        raise InputError(f"{name} takes whole numbers from {least} to {MOST:,}, not {given!r}.")
    return sorted({int(value) for value in values})


def _apportion(number: int, had: Integers) -> Integers:
    """Hauls for each stratum in proportion to what it `had`, by largest remainders, and at least one."""
    exact = number * had / had.sum()
    share = np.floor(exact).astype(np.int64)
    share[np.argsort(share - exact, kind="stable")[: number - share.sum()]] += 1
    return np.maximum(share, 1)
