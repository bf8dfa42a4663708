"""What the aged fish say about the models' assumptions, before any model is fitted."""

from dataclasses import dataclass, replace
from html import escape

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, ratio, shares
from bayes_alk.checks.outliers import find_outliers, name_outliers
from bayes_alk.classical.em import KeyProblem
from bayes_alk.classical.forward import forward_key, misassigned, well_aged, within_bin_variance
from bayes_alk.data.samples.counts import Counts
from bayes_alk.data.samples.samples import Samples
from bayes_alk.growth.mean_lengths import MeanLengths
from bayes_alk.growth.smooth import SmoothGrowth, smooth_growth
from bayes_alk.text import named
from bayes_alk.weighting.sample_size import fish_behind

# Lengths get this much say when FIAL is set against the forward key: enough to expose a wrong key, at any raising.
TRIAL_SIZE = 5000.0
# Neighbouring ages whose means are closer than this many SDs are hardly told apart by length.
SEPARATION = 0.5


@dataclass(frozen=True)
class Finding:
    """A check's name, whether it found trouble, and what it found."""

    name: str
    trouble: bool
    message: str


@dataclass(frozen=True, eq=False, repr=False)
class Checks:
    """The `findings`; the `outliers`; and by well-aged year, `fial_against_forward`: the share of the catch on which
    the two keys differ, beside the difference that the forward key's own sampling error would give."""

    findings: tuple[Finding, ...]
    outliers: pd.DataFrame
    fial_against_forward: pd.DataFrame

    def __getitem__(self, name: str) -> Finding:
        return {finding.name: finding for finding in self.findings}[name]

    def lines(self) -> list[str]:
        return [f"{'Look' if finding.trouble else 'Fine'}: {finding.message}" for finding in self.findings]

    def __repr__(self) -> str:
        return "\n".join(self.lines())

    def _repr_html_(self) -> str:
        return "".join(f"<p>{escape(line)}</p>" for line in self.lines())


def check(samples: Samples) -> Checks:
    """Look for changing size at age, length that falls with age, ages that lengths cannot separate, and outliers."""
    outliers = find_outliers(samples)
    no_years = pd.DataFrame(columns=["year", "difference", "sampling_error"])
    if not samples.aged.any():
        return Checks(
            (Finding("ages", True, "No fish was aged, so length-at-age cannot be checked."),), outliers, no_years
        )
    lengths = samples.length_sample
    fish = np.where(samples.measured.any(1), fish_behind(samples), samples.aged.sum((1, 2)))
    counts = Counts(samples.aged, shares(lengths) * np.minimum(fish, TRIAL_SIZE)[:, None], samples.age_only)
    smooth = smooth_growth(counts.raised().sum(0), counts.pooled.sum(1), samples.edges)
    chosen = well_aged(samples.aged, lengths)
    compared = _fial_against_forward(samples, counts, smooth, chosen) if chosen.sum() > 1 else no_years
    listed = name_outliers(samples, outliers) + " `--drop-outliers` leaves out their ages." if len(outliers) else ""
    findings = (
        _changing_size(samples, counts, compared),
        _falling_length(samples, counts),
        _separation(samples, smooth),
        Finding("outliers", bool(listed), listed or "No aged fish has an outlying length for its age."),
    )
    return Checks(findings, outliers, compared)


def _fial_against_forward(samples: Samples, counts: Counts, smooth: SmoothGrowth, chosen: Flags) -> pd.DataFrame:
    counts, smooth_key = counts.select(chosen), smooth.key(samples.edges)
    raised = counts.raised()
    start = shares(raised.sum(2) + 0.5), shares(raised.sum(0) + smooth_key)
    fial = KeyProblem(counts, 0.5, smooth_key).climb(*start, tolerance=1e-4, most_steps=450)
    key = forward_key(counts.aged, shares(fial.composition[:, None] * fial.key.T))
    forward = (shares(counts.measured)[..., None] * key).sum(1)
    # The mean absolute value of a normal error is 0.8 of its SD.
    noise = 0.8 * np.sqrt(within_bin_variance(counts, key)).sum(1) / 2
    table = {
        "year": samples.years[chosen],
        "difference": misassigned(fial.composition, forward),
        "sampling_error": noise,
    }
    return pd.DataFrame(table)


def _changing_size(samples: Samples, counts: Counts, compared: pd.DataFrame) -> Finding:
    means = MeanLengths.of(counts, samples.years, samples.ages, samples.edges)
    excess = means.excess([means.age], np.ones(len(means.age)), chance=0.001)
    if excess is None and compared.empty:
        return Finding("changing_size", False, "Too few years are well aged to see whether size at age changes.")
    varies = excess is not None and excess**0.5 > 0.01
    difference, noise = compared["difference"].mean(), compared["sampling_error"].mean()
    trouble = bool(varies or difference > noise)
    parts = [
        "Size at age changes between years." if trouble else "There is no sign that size at age changes between years."
    ]
    if excess and varies:
        parts.append(f"Mean length at age varies by {excess**0.5:.1%} beyond sampling error.")
    if len(compared):
        parts.append(
            f"In {len(compared)} well-aged years FIAL and the forward key differ on {difference:.1%} of the catch, "
            f"where sampling error explains up to {noise:.1%}."
        )
    return Finding("changing_size", trouble, " ".join(parts))


def _falling_length(samples: Samples, counts: Counts) -> Finding:
    # All years as one sample, so that thinly aged years add up.
    aged_years = replace(counts, aged=counts.pooled[None], measured=counts.raised().sum((0, 1))[None])
    means = MeanLengths.of(aged_years, samples.years[:1], samples.ages, samples.edges)
    falls = -np.diff(means.log_mean) > 3 * np.sqrt(means.variance[1:] + means.variance[:-1])
    if not falls.any():
        return Finding("falling_length", False, "Mean length does not fall with age by more than sampling error.")
    age, mean = means.age, np.exp(means.log_mean)
    steps = [
        f"{mean[at]:.4g} at age {age[at]} to {mean[at + 1]:.4g} at age {age[at + 1]}" for at in np.flatnonzero(falls)
    ]
    return Finding(
        "falling_length",
        True,
        f"Mean length falls with age: from {'; from '.join(steps)}. Look for misread ages, mixed units, or sexes or "
        "areas that were pooled, or choose a younger plus group.",
    )


def _separation(samples: Samples, smooth: SmoothGrowth) -> Finding:
    close = ratio(np.diff(smooth.mean), (smooth.sd[1:] + smooth.sd[:-1]) / 2) < SEPARATION
    ages, bins = len(samples.ages), int((samples.measured.sum(0) + samples.aged.sum((0, 1)) > 0).sum())
    parts = [f"There are {ages} ages and only {bins} length bins with fish."] if bins < ages else []
    if close.any():
        blurred = named("age", [*samples.ages[1:][close], *samples.ages[:-1][close]])
        parts.append(f"Lengths can hardly separate {blurred}, whose means are less than {SEPARATION} SD apart.")
    if not parts:
        return Finding("separation", False, "Neighbouring ages differ enough in length to be told apart.")
    return Finding(
        "separation", True, " ".join([*parts, "In years without ages, the split between them rests on the model."])
    )
