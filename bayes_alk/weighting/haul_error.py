"""What the hauls that happened to be drawn do to a year's lengths and key. docs/sample-size.md gives the reasoning."""

from dataclasses import dataclass, replace

import numpy as np

from bayes_alk.arrays import Floats, shares
from bayes_alk.classical.bootstrap import jackknife_picks
from bayes_alk.classical.survey import Survey
from bayes_alk.data.samples.samples import Samples
from bayes_alk.weighting.clustering import BOOTSTRAPS, FEWEST_HAULS, small_sample_factor

PATTERNS = 5
# Added to each bin's share: under the logarithm, and in the weight that the bin has in choosing the patterns.
LEAST_SHARE, LEAST_WEIGHT = 1e-4, 2e-3
# Catches are skewed, and resamples cannot hold the large hauls that were missed. Withheld hauls of five real surveys
# differed by about this much more variance than the resamples and their degrees of freedom explain.
UNSEEN_HAULS = 0.5


@dataclass(frozen=True)
class HaulError:
    """The error in a year's log length frequency is `patterns` (year, length, pattern) times standard normals.

    The resamples understate it: there is `doubt` (year) times as much variance again.
    """

    patterns: Floats
    doubt: Floats

    @classmethod
    def none(cls, samples: Samples) -> "HaulError":
        return cls(np.zeros((*samples.measured.shape, 0)), np.zeros(len(samples.years)))

    @classmethod
    def of(cls, samples: Samples) -> "HaulError":
        """From the years that have enough hauls. The others have no such error."""
        samples = samples.with_length_samples
        patterns = np.zeros((*samples.measured.shape, min(PATTERNS, len(samples.midpoints))))
        doubt = np.zeros(len(patterns))
        for at, year in enumerate(samples.years):
            if len(samples.hauls_in(year)) >= FEWEST_HAULS and (survey := Survey.of(samples, year)):
                patterns[at] = _patterns(survey, patterns.shape[2])
                doubt[at] = small_sample_factor(survey.hauls.raising() * survey.measured.sum(1)) - 1 + UNSEEN_HAULS
        return cls(patterns, doubt) if patterns.any() else cls.none(samples)


def _patterns(survey: Survey, count: int) -> Floats:
    """The leading principal components of a Bayesian bootstrap, which leaves no haul out and so no bin empty."""
    stratum, rng = survey.hauls.stratum, np.random.default_rng(0)
    members, hauls = stratum[:, None] == stratum, np.bincount(stratum)[stratum]
    # This shape gives a haul's weight a variance of one, however few share its stratum.
    picks = rng.gamma(np.where(hauls > 1, np.maximum(1 - 2 / hauls, 0.1), 1), size=(BOOTSTRAPS, len(stratum)))
    picks = np.where(hauls > 1, picks * hauls / (picks @ members), picks)
    whole = shares(survey.hauls.raising() @ survey.measured)
    errors = np.log(shares(survey.hauls.raising(picks) @ survey.measured) + LEAST_SHARE)
    errors -= errors.mean(0)
    errors -= (errors @ whole)[:, None]
    scores = np.linalg.svd(errors * np.sqrt(whole + LEAST_WEIGHT), full_matrices=False)[0][:, :count]
    return errors.T @ scores / np.sqrt(BOOTSTRAPS)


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
