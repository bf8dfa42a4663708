"""How the cohort model weighs lengths, hauls and groups. docs/sample-size.md gives the reasoning."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers, Stored, ratio, shares, stored
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples
from bayes_alk.models.cohort.classes import AgeClasses, Grouping
from bayes_alk.models.cohort.constants import (
    CONCENTRATIONS,
    ENOUGH_FISH,
    FISH_PER_AGED,
    LEAST_SHARED,
    MOST_FISH,
    UNAGED_FISH,
    USUAL_CONCENTRATION,
)
from bayes_alk.stats.sample_size import BOOTSTRAPS, FEWEST_HAULS, fish_behind, misfit_size, small_sample_factor
from bayes_alk.stats.survey import Survey, bayesian_picks, jackknife_picks

# Patterns of the lengths for one group and for all together, and further ones of the key.
PATTERNS, MOST_PATTERNS, KEY_PATTERNS = 5, 12, 3
# Added to each bin's share: under the logarithm, and in the weight that the bin has in choosing the patterns.
LEAST_SHARE, LEAST_WEIGHT = 1e-4, 2e-3
# Catches are skewed, and resamples cannot hold the large hauls that were missed. This much more variance was set
# on withheld hauls of five real surveys, and on synthetic cod.
UNSEEN_HAULS = 0.7
# An age whose lengths overlap no other's by this share of its fish has no key to err in.
LEAST_OVERLAP = 0.03


@dataclass(frozen=True)
class HaulError(Stored):
    """The errors in the log length frequency and in the key's log odds are `lengths` (row, length, pattern) and `key`
    (row, age, pattern) times the same standard normals. Rows from the same hauls, such as sexes, share their normals.

    The resamples understate it: there is `variance_inflation` (row) times as much variance again. Only the share `seen`
    can be told from the other samples, as their mean error looks just like the stock.
    """

    lengths: Floats = stored("row_haul_lengths", "row", "length", "haul_pattern")
    key: Floats = stored("row_haul_key", "row", "age", "haul_pattern")
    variance_inflation: Floats = stored("row_variance_inflation", "row")
    seen: float = stored("haul_error_seen", default=1.0)

    @property
    def unseen(self) -> Floats:
        """By row, the multiple of the patterns that widens the answer and cannot move it."""
        return np.sqrt(self.variance_inflation + 1 - self.seen)

    @classmethod
    def none(cls, samples: Samples, rows: int) -> "HaulError":
        _, ages, bins = samples.aged.shape
        return cls(np.zeros((rows, bins, 0)), np.zeros((rows, ages, 0)), np.zeros(rows))

    @classmethod
    def of(cls, groups: Grouping, weighting: float = 1.0) -> "HaulError":
        """From the rows that have enough hauls. The others have no such error. `weighting` is that of `Survey`."""
        sample, (years, ages, bins) = groups.cells.sample, groups.sources[0].aged.shape
        most = int(np.bincount(sample).max())
        counts = min(PATTERNS * most, MOST_PATTERNS, bins), min(KEY_PATTERNS * most, MOST_PATTERNS)
        lengths, key = (np.zeros((len(sample), size, sum(counts))) for size in (bins, ages))
        variance_inflation = np.zeros(len(sample))
        for rows in pd.Series(sample).groupby(sample).indices.values():
            surveys = {}
            for row in rows:
                one = groups.sources[groups.rows[row] // years].with_length_samples
                year = one.years[groups.cells.year[row]]
                if len(one.hauls_in(year)) >= FEWEST_HAULS and (survey := Survey.of(one, year)):
                    surveys[row] = replace(survey, weighting=weighting)
            for row, patterns in zip(
                surveys, _patterns(list(surveys.values()), counts) if surveys else (), strict=True
            ):
                lengths[row], key[row] = patterns
                variance_inflation[row] = (
                    small_sample_factor(surveys[row].hauls.raising() * surveys[row].measured.sum(1)) - 1 + UNSEEN_HAULS
                )
        seen = 1 - 1 / max(len(np.unique(sample[variance_inflation > 0])), 1)
        used = lengths.any((0, 1)) | key.any((0, 1))
        return cls(lengths[..., used], key[..., used], variance_inflation, seen)


def _patterns(surveys: list[Survey], counts: tuple[int, int]) -> list[tuple[Floats, Floats]]:
    """The leading principal components of a Bayesian bootstrap, which leaves no haul out and so no bin empty. Each haul
    brings its own ages and its own size, so ages that go together in large hauls err together."""
    picks = bayesian_picks(surveys[0].hauls.stratum, np.random.default_rng(0), BOOTSTRAPS)
    wholes = [shares(survey.hauls.raising() @ survey.measured) for survey in surveys]
    fish = shares(np.array([survey.hauls.raising() @ survey.measured.sum(1) for survey in surveys]))
    of_lengths = [np.log(shares(survey.hauls.raising(picks) @ survey.measured) + LEAST_SHARE) for survey in surveys]
    of_lengths = [new - new.mean(0) for new in of_lengths]
    of_lengths = [errors - (errors @ whole)[:, None] for errors, whole in zip(of_lengths, wholes, strict=True)]
    sizes = [np.sqrt((whole + LEAST_WEIGHT) * part) for whole, part in zip(wholes, fish, strict=True)]
    scores = _components(np.hstack(of_lengths) * np.concatenate(sizes), counts[0])
    tilts, standard = zip(*(_key_errors(survey, picks) for survey in surveys), strict=True)
    rest = np.hstack(standard)
    scores = np.hstack([scores, _components(rest - scores @ (scores.T @ rest), counts[1])]) / np.sqrt(BOOTSTRAPS)
    # The lengths keep to their own patterns.
    own = np.arange(sum(counts)) < counts[0]
    return [(one.T @ scores * own, _as_logs(tilt.T @ scores)) for one, tilt in zip(of_lengths, tilts, strict=True)]


def _key_errors(survey: Survey, picks: Floats) -> tuple[Floats, Floats]:
    """By resample: the change in each age's log odds, beyond what independent fish would show; and the same in SDs."""
    ages = survey.aged.shape[2]
    if (survey.has_ages & survey.named).sum() < FEWEST_HAULS:
        return np.zeros((len(picks), ages)), np.zeros((len(picks), 0))
    (lengths, key), weights = survey.estimator().estimate(), survey.fish_weights()
    moves = lengths @ survey.estimator().estimate(picks)[1]
    fish = ratio((weights * survey.aged_by_bin).sum(0) ** 2, (weights**2 * survey.aged_by_bin).sum(0))
    spread = key[:, :, None] * (np.eye(ages) - key[:, None])
    independent = np.tensordot(ratio(lengths**2, fish + 1), spread, 1)
    sizes, axes = np.linalg.eigh(independent + 1e-12 * np.eye(ages))
    left, values, right = np.linalg.svd((moves - moves.mean(0)) @ axes / np.sqrt(sizes), full_matrices=False)
    standard = (left * np.sqrt(np.maximum(values**2 - len(picks), 0))) @ right
    response = np.tensordot(lengths, spread, 1) + np.diag(LEAST_OVERLAP * lengths @ key + LEAST_SHARE)
    return (standard * np.sqrt(sizes)) @ axes.T @ np.linalg.inv(response), standard


def _components(errors: Floats, count: int) -> Floats:
    """Orthonormal scores by (resample, component), with zeros for components that there are not."""
    left, values, _ = np.linalg.svd(np.column_stack([errors, np.zeros((len(errors), count))]), full_matrices=False)
    return np.asarray((left * (values > 1e-8))[:, :count])


def _as_logs(patterns: Floats) -> Floats:
    """Patterns of relative error, as those of a log-normal with the same variances."""
    variance = (patterns**2).sum(1, keepdims=True)
    return np.asarray(patterns * np.sqrt(ratio(np.log1p(variance), variance)))


def key_weighting(samples: Samples) -> float:
    """How far aged fish should count by their hauls' catch: the part of the difference that this makes to the
    compositions which a jackknife of the hauls does not explain. Few years cannot show that it is all noise."""
    samples, squares = samples.with_length_samples, []
    for year in samples.years:
        survey = Survey.of(samples, year)
        if survey and survey.is_linked and (survey.has_ages & survey.named).sum() >= FEWEST_HAULS:
            picks = np.vstack([np.ones(len(survey.named)), jackknife_picks(survey.hauls.stratum)])
            lengths, weighted = survey.estimator().estimate(picks)
            difference = lengths[0] @ (weighted - replace(survey, weighting=0).estimator().estimate(picks)[1])
            squares.append([(difference[0] ** 2).sum(), ((difference[1:] - difference[0]) ** 2).sum()])
    if not squares:
        return 1.0
    seen, noise = np.sum(squares, 0)
    return float(max(1 - noise / seen if seen > 1e-12 else 1, 1 / len(squares)))


def with_most_fish(counts: Counts, row: Integers, group: Integers | None = None) -> Counts:
    """The `counts` by stratum, with the lengths of each `row` scaled down to `MOST_FISH` if they are more; and those of
    each stratum's `group`, if there are groups, to what its aged fish allow."""
    fish = np.bincount(row, counts.measured.sum(1))[row, None]
    measured = counts.measured * MOST_FISH / np.maximum(fish, MOST_FISH)
    if group is not None:
        most = UNAGED_FISH + FISH_PER_AGED * np.bincount(group, counts.aged.sum((1, 2)))
        measured = measured * (most / np.maximum(np.bincount(group, measured.sum(1)), most))[group, None]
    return replace(counts, measured=measured)


def most_length_concentration(samples: Samples, classes: AgeClasses, groups: Grouping) -> float:
    """The upper bound on phi: twice the effective sample size of the lengths under one key for all years.

    The model can bend to fit almost any lengths closely. Made to fit erratic ones, it has several modes.
    Sexes are sorted from one sample, and share that bound.
    """
    size = misfit_size(replace(classes.counts, measured=whole_lengths(samples.with_length_samples)), samples.edges)
    most = USUAL_CONCENTRATION if size is None else float(np.clip(2 * size, *CONCENTRATIONS))
    part = groups.part_of_sample
    return max(most * float(np.average(part, weights=part)), LEAST_SHARED)


def whole_lengths(samples: Samples) -> Floats:
    """The length samples at the numbers of fish that were measured."""
    return shares(samples.measured) * np.minimum(fish_behind(samples), ENOUGH_FISH)[:, None]
