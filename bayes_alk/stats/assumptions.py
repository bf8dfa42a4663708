"""What the aged fish say about the models' assumptions, before any model is fitted."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from bayes_alk.arrays import Flags, Floats, ratio, shares
from bayes_alk.data.counts import Counts
from bayes_alk.data.io.values import in_space
from bayes_alk.data.samples import Samples
from bayes_alk.messages import fish, named, paragraphs
from bayes_alk.stats.em import KeyProblem
from bayes_alk.stats.growth import SmoothGrowth, smooth_growth
from bayes_alk.stats.keys import forward_key, misassigned, well_aged, within_bin_variance
from bayes_alk.stats.length_at_age import MeanLengths
from bayes_alk.stats.sample_size import fish_behind
from bayes_alk.stats.selection import find_selection

# Lengths get this much say when FIAL is set against the forward key: enough to expose a wrong key, at any raising.
TRIAL_SIZE = 5000.0
# Neighbouring ages whose means are closer than this many SDs are hardly told apart by length.
SEPARATION = 0.5

# In SDs of length at age. A normal fish is this far out once in 16,000.
LIMIT = 4.0
# Real lengths at age have long tails. A fish within this many SDs is part of one, unless a gap of an SD sets it apart.
LONGEST_TAIL = 8.0
MOST_NAMED = 5

NEIGHBOURS, FEWEST_HAULS, SHUFFLES = 5, 15, 200
# Neighbouring hauls must agree by this much, and by this many SDs more than shuffled ones do.
LEAST_CORRELATION, LEAST_SCORE = 0.2, 3.0


@dataclass(frozen=True)
class Finding:
    """A check's name, whether it found trouble, what it found, and whether the fish were enough to run it."""

    name: str
    trouble: bool
    message: str
    was_run: bool = True

    @property
    def verdict(self) -> str:
        """The word that goes before the message."""
        if not self.was_run:
            return "Not tested"
        return "Needs attention" if self.trouble else "Fine"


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
        return [f"{finding.verdict}: {finding.message}" for finding in self.findings]

    def __repr__(self) -> str:
        return "\n".join(self.lines())

    def _repr_html_(self) -> str:
        return paragraphs(*self.lines())


def check(samples: Samples) -> Checks:
    """Test the models' assumptions on the fish, without fitting.

    It looks for growth or selection that changes between years, mean length that falls with age, ages too alike in
    length to be told apart, and outlying ages.

    Parameters
    ----------
    samples
        The fish, from `read_samples`.

    Returns
    -------
    Checks
        Display it for a sentence on each check. Its ``outliers`` are a DataFrame.

    Examples
    --------
    >>> import bayes_alk as alk
    >>> alk.check(alk.simulate(seed=1).samples)["falling_length"].trouble
    False
    """
    outliers = _find_outliers(samples)
    no_years = pd.DataFrame(columns=["year", "difference", "sampling_error"])
    if not samples.aged.any():
        return Checks(
            (Finding("ages", True, "No fish was aged, so length at age cannot be checked.", was_run=False),),
            outliers,
            no_years,
        )
    lengths = samples.length_sample
    fish = np.where(samples.measured.any(1), fish_behind(samples), samples.aged.sum((1, 2)))
    counts = Counts(samples.aged, shares(lengths) * np.minimum(fish, TRIAL_SIZE)[:, None], samples.age_only)
    smooth = smooth_growth(counts.raised().sum(0), counts.pooled.sum(1), samples.edges)
    chosen = well_aged(samples.aged, lengths)
    compared = _fial_against_forward(samples, counts, smooth, chosen) if chosen.sum() > 1 else no_years
    listed = _name_outliers(samples, outliers) + " `--drop-outliers` leaves out their ages." if len(outliers) else ""
    findings = (
        _changing_size(samples, counts, compared),
        _falling_length(samples, counts),
        _separation(samples, smooth),
        Finding("outliers", bool(listed), listed or "No aged fish has an outlying length for its age."),
        *_selection(samples),
    )
    return Checks(findings, outliers, compared)


def _fial_against_forward(samples: Samples, counts: Counts, smooth: SmoothGrowth, chosen: Flags) -> pd.DataFrame:
    counts, smooth_key = counts.select(chosen), smooth.key(samples.edges)
    raised = counts.raised()
    start = shares(raised.sum(2) + 0.5), shares(raised.sum(0) + smooth_key)
    fial = KeyProblem(counts, 0.5, smooth_key).maximise(*start, tolerance=1e-4, most_steps=450)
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
        return Finding(
            "changing_size", False, "Too few years are well aged to see whether size at age changes.", was_run=False
        )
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
            f"In {len(compared)} well-aged years a key that assumes constant growth (FIAL) gives {difference:.1%} of "
            f"the catch a different age than the year's own key does. Sampling error alone would explain {noise:.1%}."
        )
    return Finding("changing_size", trouble, " ".join(parts))


def _selection(samples: Samples) -> list[Finding]:
    if samples.measured.any(1).sum() < 2:
        return []
    found = find_selection(samples)
    return [
        Finding("selection", found.changed, found.describe() or "No size limit or change of gear shows in the lengths.")
    ]


def _falling_length(samples: Samples, counts: Counts) -> Finding:
    # All years as one sample, so that thinly aged years add up.
    aged_years = replace(counts, aged=counts.pooled[None], measured=counts.raised().sum((0, 1))[None])
    means = MeanLengths.of(aged_years, samples.years[:1], samples.ages, samples.edges)
    if len(means.age) < 2:
        return Finding(
            "falling_length", False, "Too few fish are aged to compare mean length between ages.", was_run=False
        )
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
    has_gaps = len(samples.gap_years) > 0 or bool(samples.groups and (samples.cells["aged"] == 0).any())
    effect = (
        "In years without ages, the split between them rests on the model."
        if has_gaps
        else "That matters little, as there is no year without ages."
    )
    return Finding("separation", has_gaps, " ".join([*parts, effect]))


def _find_outliers(samples: Samples) -> pd.DataFrame:
    """A row for each ``year, age, length`` (the bin's lower edge) with its ``count`` and its ``distance`` in SDs."""
    candidates = _without_younger(samples)
    distance = _distances(candidates.sum(0), samples.edges)
    k, i, j = np.nonzero((candidates > 0) & _outlying(distance, candidates.any(0)))
    columns = {"year": samples.years[k], "age": samples.ages[i], "length": samples.edges[j]}
    table = pd.DataFrame({**columns, "count": candidates[k, i, j], "distance": distance[i, j]})
    return table.sort_values("distance", key=np.abs, ascending=False, kind="stable", ignore_index=True)


def drop_outliers(samples: Samples) -> Samples:
    """Leave out the ages that `check` lists as outliers. Those fish stay in the length sample.

    Parameters
    ----------
    samples
        The fish, from `read_samples`.

    Returns
    -------
    Samples
    """
    outliers = _find_outliers(samples)
    if outliers.empty:
        return replace(samples, notes=(*samples.notes, "No outlying age was found to drop."))
    aged = samples.counts["aged"].copy()
    for row in outliers.to_dict("records"):
        aged.loc[row["year"], row["age"], row["length"]] -= row["count"]
    note = f"{_name_outliers(samples, outliers)} Their ages were dropped, as asked."
    return replace(samples.with_aged(aged.to_numpy()), notes=(*samples.notes, note))


def _name_outliers(samples: Samples, outliers: pd.DataFrame) -> str:
    pairs = [
        f"age {row.age} at length {row.length:g}" + (f" in {row.year}" if samples.has_years else "")
        for row in outliers.head(MOST_NAMED).itertuples()
    ]
    more = ", and others that `bayes-alk check` lists" if len(outliers) > MOST_NAMED else ""
    count = fish(outliers["count"].sum())
    where = f"over {LIMIT:g} SD from the mean length of their age, and well apart from the other fish"
    return f"{count} aged fish lie {where}: {', '.join(pairs)}{more}."


def _without_younger(samples: Samples) -> Floats:
    aged = samples.aged.copy()
    aged[:, 0] = np.maximum(aged[:, 0] - samples.younger, 0)
    return aged


def _distances(aged: Floats, edges: Floats) -> Floats:
    """From each age's mean to the nearer edge of each bin. Outliers widen the SD, so it is refitted without them.

    The fish are taken as they were aged. Sampling by length fills the tails, which raised SDs would not allow for.
    """
    distance = np.zeros(aged.shape)
    for _ in range(4 if aged.any() else 0):
        kept = aged * (np.abs(distance) <= 3)
        smooth = smooth_growth(kept, kept.sum(1), edges)
        mean = smooth.mean[:, None]
        distance = (np.clip(mean, edges[:-1], edges[1:]) - mean) / smooth.sd[:, None]
    # The plus group holds fish of any greater age, and so of any greater length.
    distance[-1] = np.minimum(distance[-1], 0)
    return distance


def _outlying(distance: Floats, has_fish: Flags) -> Flags:
    """By (age, length): beyond `LIMIT`, and not reached from there by steps of at most an SD between fish."""
    outlying = np.zeros(distance.shape, dtype=bool)
    for age, side in product(range(len(distance)), (1, -1)):
        far = side * distance[age]
        reached = far[has_fish[age] & (far <= LIMIT)].max(initial=0)
        for step in np.sort(far[has_fish[age] & (far > LIMIT) & (far <= LONGEST_TAIL)]):
            reached = step if step - reached <= 1 else reached
        outlying[age] |= far > max(reached, LIMIT)
    return outlying


def place_matters(samples: Samples) -> bool:
    """A permutation test of whether hauls whose fish are old for their length lie near others that are."""
    if not (known := samples.hauls) or known.lat is None or not samples.aged.any():
        return False
    fish = samples.aged_by_haul().assign(haul=known.aged_haul)
    bins = (
        fish.assign(total=fish["age"] * fish["count"]).groupby(["year", "length"])[["total", "count"]].transform("sum")
    )
    fish["excess"] = fish["count"] * (fish["age"] - bins["total"] / bins["count"])
    hauls = fish.groupby("haul").agg({"year": "first", "excess": "sum", "count": "sum"})
    hauls = hauls.join(pd.DataFrame({"lat": known.lat, "lon": known.lon})).dropna()
    rng, agreement, square = np.random.default_rng(0), np.zeros(SHUFFLES + 1), 0.0
    for _, year in hauls.groupby("year"):
        if len(year) >= FEWEST_HAULS:
            points, excess = (
                in_space(*year[["lat", "lon"]].to_numpy().T),
                (year["excess"] / year["count"] ** 0.5).to_numpy(),
            )
            near = KDTree(points).query(points, NEIGHBOURS + 1)[1]
            shuffled = np.vstack([excess, rng.permuted(np.tile(excess, (SHUFFLES, 1)), axis=1)]) - excess.mean()
            others = near != np.arange(len(year))[:, None]
            agreement += (shuffled * (shuffled[:, near] * others).sum(2) / others.sum(1)).sum(1)
            square += (shuffled[0] ** 2).sum()
    return bool(
        agreement[0] > max(LEAST_CORRELATION * square, agreement[1:].mean() + LEAST_SCORE * agreement[1:].std())
    )
