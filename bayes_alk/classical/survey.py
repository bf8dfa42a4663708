"""One year's fish by haul, and the estimators of Aanes and Volstad (2015, eqs. 1-9)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_alk.arrays import Flags, Floats, ratio, shares
from bayes_alk.classical.forward import filled_key
from bayes_alk.data.samples.hauls import Hauls
from bayes_alk.data.samples.samples import Samples

ESTIMATORS = ("weighted_key", "weighted", "weighted_fixed_key", "unweighted_key", "unweighted", "unweighted_fixed_key")


@dataclass(frozen=True)
class Survey:
    """`measured` is by (haul, length) and `aged` by (haul, length, age). Fish of no known haul count as one haul.

    `weighting` is the part of a bin's key in which the aged fish count by their hauls' catch. In the rest they count
    alike.
    """

    hauls: Hauls
    measured: Floats
    aged: Floats
    named: Flags
    weighting: float = 1.0

    @classmethod
    def of(cls, samples: Samples, year: int) -> "Survey | None":
        """None if that year has no hauls or no lengths."""
        counts = samples.counts
        if "haul_year" not in counts or not samples.measured[samples.years == year].any():
            return None
        mine = counts["haul_year"].to_numpy() == year
        haul, age, length, count = (counts[f"aged_{name}"].to_numpy() for name in ("haul", "age", "length", "count"))
        aged, here = np.zeros((mine.sum(), len(samples.midpoints), len(samples.ages))), mine[haul]
        cells = (np.cumsum(mine) - 1)[haul[here]], samples.edges.searchsorted(length[here]), age[here] - samples.ages[0]
        aged[cells] = count[here]
        named = counts["haul_name"].to_numpy()[mine] != ""
        survey = cls(Hauls.of(counts, mine), counts["measured_by_haul"].to_numpy()[mine], aged, named)
        return survey if named.any() and survey.hauls.raising().any() else None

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
