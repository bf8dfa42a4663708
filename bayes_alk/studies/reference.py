"""What a hindcast scores against: the withheld fish's own forward keys, and the keys that would usually be borrowed."""

from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Floats, Integers, interval_ends, ratio, shares
from bayes_alk.data.cells import list_cells
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples
from bayes_alk.models.outputs import cell_draws, positions_among, thin
from bayes_alk.results.fit import Fit
from bayes_alk.stats.keys import filled_key, forward_key, within_bin_variance
from bayes_alk.stats.length_at_age import LengthAtAge
from bayes_alk.stats.pooled_key import PooledKey
from bayes_alk.stats.sample_size import effective_sizes
from bayes_alk.studies.folds import Fold, by_group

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
