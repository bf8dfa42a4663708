"""What every model starts from: the counts as the likelihood sees them, and a first guess at the answer."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.messages import fish, named
from bayes_alk.models.catalogue import CURVE_PARAMETERS, dirichlet_weights
from bayes_alk.models.settings import Settings
from bayes_alk.stats.em import KeyProblem
from bayes_alk.stats.growth import Growth, GrowthCurve, SmoothGrowth, smooth_growth
from bayes_alk.stats.sample_size import KEY_WEIGHT, EffectiveSizes

# Each age gets a pseudo-count of one, until there are more ages than this.
COMPOSITION_WEIGHT = 12.0
# By a published curve, a plus group's mean length is that of so many ages, each this share of the one before.
OLDER_AGES, OLDER_SURVIVAL = 10, 0.7


@dataclass
class Inputs:
    """Samples and options, and the remarks that building a model from them gives rise to."""

    samples: Samples
    options: Settings
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    prior_names: set[str] = field(default_factory=set)
    background: set[str] = field(default_factory=set)

    def note(self, message: str, *, shown: bool = True) -> None:
        """A note that leaves the user nothing to check or do is kept with the fit, but not `shown` while it runs."""
        if message not in self.notes:
            self.notes.append(message)
        if not shown:
            self.background.add(message)

    def unshown_notes(self) -> list[str]:
        """Those to show now. Each is given once."""
        fresh = [note for note in self.notes if note not in self.background]
        self.background.update(fresh)
        return fresh

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)

    def name_years(self, which: Flags) -> str:
        return self.samples.name_years(self.samples.years[which])

    @property
    def uses_months(self) -> bool:
        return self.samples.months is not None and "first_month" in self.options.entry.options

    @cached_property
    def has_ages(self) -> Flags:
        return self.samples.aged.sum((1, 2)) > 0

    @cached_property
    def lacks_lengths(self) -> Flags:
        return self.samples.measured.sum(1) == 0

    @cached_property
    def counts(self) -> Counts:
        """The counts, with each sample scaled to its effective sample size."""
        samples = self.samples
        aged, measured, age_only = samples.aged, samples.length_sample, samples.age_only
        if self.options.length_sample_size != "counts":
            found = self.effective_sizes
            aged, measured = self._effective_aged(found), shares(measured) * self._sample_sizes(found)[:, None]
            age_only = found.age_only
        elif (~self.lacks_lengths & (measured.sum(1) < 1.5) & (measured < 1).all(1)).any():
            self.warn("The lengths look like proportions, but are taken as numbers of fish. Set --length-sample-size.")
        borrowed = self.lacks_lengths & self.has_ages
        if borrowed.any():
            self.warn(
                f"There are aged fish but no length sample in {self.name_years(borrowed)}, so the aged fish are taken "
                "as a random sample. If they were picked by length, the composition there is biased."
            )
        return Counts(aged, measured, age_only + self.options.extra_fish_per_age, self._error(aged))

    @cached_property
    def effective_sizes(self) -> EffectiveSizes:
        """How many independent fish the samples count for in this model."""
        return self.options.entry.definition.effective_sizes(self)

    def _error(self, aged: Floats) -> Floats | None:
        error, ages = self.options.ageing_error, self.samples.ages
        if error is None:
            return None
        matrix = error.matrix(ages)
        if (unreadable := (matrix.max(0) < 1e-6) & aged.any((0, 2))).any():
            raise InputError(f"By the ageing error no fish is read as {named('age', ages[unreadable])}, but some were.")
        right = np.average(np.diag(matrix), weights=aged.sum((0, 2)) + 1e-9)
        self.note(f"Ageing error is taken as known: {error}, by which about {right:.0%} of the ages are right.")
        return matrix

    def _effective_aged(self, found: EffectiveSizes) -> Floats:
        if not np.allclose(found.aged, self.samples.aged):
            self.note(
                "Effective sample sizes of the aged fish (from a bootstrap of hauls): "
                f"{_range(found.aged.sum((1, 2)))}."
            )
        if not np.allclose(found.age_only, self.samples.age_only):
            self.note(f"Effective sample sizes of the fish with an age and no length: {_range(found.age_only.sum(1))}.")
        return found.aged

    def _sample_sizes(self, found: EffectiveSizes) -> Floats:
        samples, size = self.samples, self.options.length_sample_size
        if isinstance(size, float):
            self.note(f"Each length sample counts as {fish(size)} independent fish, as asked.")
            return np.full(len(samples.years), size)
        if found.method and found.sizes.any():
            self.note(f"Effective length sample sizes ({found.method}): {_range(found.sizes)}.")
        return found.sizes

    @cached_property
    def weight_per_fish(self) -> Floats:
        """By year, what an aged fish counts for. The default priors' pseudo-counts count for no more than that."""
        real = self.samples.aged.sum((1, 2))
        return np.where(real > 0, ratio(self.counts.aged.sum((1, 2)), real), 1)

    @cached_property
    def smooth(self) -> SmoothGrowth:
        """Known growth if there is any, and otherwise a smooth summary of the aged fish."""
        samples, growth = self.samples, self.options.growth
        if isinstance(growth, Growth) and not self.options.fixed_ages:
            return SmoothGrowth(*growth.at(samples.ages), rate=np.nan)
        if not self.has_ages.any() and self.published(samples.ages) is None:
            raise InputError(
                "No fish has both an age and a length, so length-at-age cannot be estimated. "
                "Use the mixture model with known growth (--model mixture --growth FILE), or give the default model a "
                "published curve (--growth-prior LINF,K,T0)."
            )
        chosen = self.options.reference_years
        counts = self.counts.select(np.isin(samples.years, chosen)) if chosen else self.counts
        return smooth_growth(counts.raised().sum(0), counts.pooled.sum(1), samples.edges, self.published(samples.ages))

    @cached_property
    def time_of_year(self) -> float:
        """The years since the fish's birthday at the mean time of sampling, or 0 if they have no month."""
        return self.samples.time_of_year(max(self.options.first_month, self.samples.year_start)) or 0.0

    def published(self, ages: Integers) -> Floats | None:
        """The mean lengths of these `ages` by the curve that the priors give, if they give a whole one."""
        centres = [getattr(self.options.priors.get(name), "centre", None) for name in CURVE_PARAMETERS]
        curve = self.options.growth_prior or (None if None in centres else GrowthCurve.of(centres))
        if curve is None:
            return None
        older = np.arange(OLDER_AGES if self.options.growth_prior and self.samples.has_older_fish else 1, dtype=float)
        times = ages + self.time_of_year
        means = np.append(
            curve.length(times[:-1]), np.average(curve.length(times[-1] + older), weights=OLDER_SURVIVAL**older)
        )
        if (none := means <= 0).any():
            raise InputError(
                f"The growth curve gives no length at {named('age', ages[none])}. Check its t0, give the fish a month, "
                "or begin --ages later."
            )
        return means

    @cached_property
    def smooth_key(self) -> Floats:
        return self.smooth.key(self.samples.edges)

    def first_composition(self, counts: Counts, key: Floats) -> Floats:
        """A composition by year under a fixed key, kept away from zero."""
        even = shares(np.ones(counts.age_only.shape))
        return KeyProblem(counts, 0.5, fixed=True).maximise(even, key, most_steps=150).composition

    def weights(self, name: str, default: Floats) -> Floats:
        """The Dirichlet weights of a variable: the user's, or the default."""
        self.prior_names.add(name)
        given = self.options.priors.get(name)
        return default if given is None else dirichlet_weights(name, given, default.shape)

    def composition_weights(self, name: str = "age_composition", years: int | None = None) -> Floats:
        fish_weight = self.weight_per_fish if years is None else np.ones(years)
        return self.weights(name, np.outer(fish_weight, np.full(len(self.samples.ages), self.fish_per_age)))

    @property
    def fish_per_age(self) -> float:
        return min(1, COMPOSITION_WEIGHT / len(self.samples.ages))

    def key_weights(self, default: float = KEY_WEIGHT) -> Floats:
        return self.weights("length_at_age", (self.options.key_weight or default) * self.smooth_key)

    def ignore_age_only(self, model: str) -> None:
        if self.samples.age_only.any():
            count = fish(self.samples.age_only.sum())
            self.warn(f"The {model} key cannot use the {count} fish with an age and no length. fial and mixture can.")

    def warn_of_unseen(self, pooled: Floats, *, bins: bool = True) -> None:
        """Say which ages, and which bins that hold measured fish, have no aged fish in any year."""
        samples = self.samples
        unseen = (pooled.sum(1) == 0) & ~np.isin(samples.ages, self.options.fixed_ages)
        if unseen.any() and self.published(samples.ages) is not None:
            self.note(
                f"No aged fish is of {named('age', samples.ages[unseen])}. The curve's prior gives those lengths."
            )
        elif unseen.any():
            self.warn(
                f"No aged fish is of {named('age', samples.ages[unseen])}. The lengths assumed there come from a "
                "growth curve through the other ages."
            )
        stranded = samples.measured[:, pooled.sum(0) == 0].sum()
        if bins and stranded:
            tell = self.warn if stranded > 0.05 * samples.measured.sum() else self.note
            tell(
                f"{fish(stranded)} measured fish lie in bins with no aged fish in any year. They are kept, and shared "
                "among the ages whose lengths are nearest."
            )

    def warn_of_lengths_beyond(self, mean: Floats, sd: Floats) -> bool:
        """Warn if many fish are far longer or shorter than any age of some given growth, and say whether they are."""
        low, high, edges = (mean - 5 * sd).min(), (mean + 5 * sd).max(), self.samples.edges
        beyond = shares(self.counts.measured.sum(0))[(edges[1:] < low) | (edges[:-1] > high)].sum()
        if beyond > 0.01:
            self.warn(
                f"{beyond:.0%} of the measured fish lie outside {max(low, 0):.3g} to {high:.3g}, the lengths that the "
                "known growth allows. Check its unit and its ages."
            )
        return bool(beyond > 0.01)

    def warn_of_few_bins(self, from_lengths: Flags) -> None:
        """Years that rest on lengths alone need at least as many bins as ages."""
        ages, bins = len(self.samples.ages), int((self.counts.measured.sum(0) > 0).sum())
        if bins < ages and from_lengths.any():
            self.warn(
                f"{bins} length bins hold fish, fewer than the {ages} ages, so lengths cannot identify the composition "
                f"of {self.name_years(from_lengths)}. Use narrower bins or a younger plus group."
            )


def _range(by_year: Floats) -> str:
    sizes = by_year[by_year > 0]
    low, middle, high = (f"{size:,.0f}" for size in np.quantile(sizes, [0, 0.5, 1]))
    return (
        low + (" a year" if len(sizes) > 1 else "")
        if low == high
        else f"{low} to {high} a year, with a median of {middle}"
    )
