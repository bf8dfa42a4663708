"""Periods in which the fishery kept fish of other lengths: a minimum size, a slot, or a new gear.

Selection by length leaves a key as it was. But a model that reads ages from lengths must know of it, or it takes the
missing fish for missing ages. docs/selection.md gives the method.
"""

from dataclasses import dataclass

import numpy as np

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares
from bayes_alk.data.samples import Samples
from bayes_alk.stats.sample_size import fish_behind

# An edge is accepted if its t statistic is above this. So much allows for the many periods and lengths that are tried.
CLEAR = 6.0
# It must also keep at most this share of the fish beyond it, and take away this share of all the fish.
MOST_KEPT, LEAST_LOST = 0.35, 0.05
MOST_EDGES, FEWEST_BINS, FEWEST_FISH = 6, 5, 30
# The two sides of an edge are compared over so many bins: few for a size limit, and all for a gradual dome.
WINDOWS = (1, 2, 4, 1000)
# Finer bins are searched a few at a time, to bound the work.
MOST_BINS = 64
# Before the stock's own years are seen, that log ratio has an SD of the first number plus the second times the window's
# share of the length, up to the third. This counts as `PRIOR_YEARS`.
USUAL_SD, PRIOR_YEARS = (0.15, 2.5, 0.8), 4
# Year classes and growth last, so each further year of a period counts for this much.
FURTHER_YEAR = 0.4
# Lengths count as at most so many fish, and no retention is below `LEAST_KEPT`.
MOST_FISH, LEAST_KEPT = 2000, 1e-3
# Bins beside an edge belong to it while they keep less than this.
SHOULDER = 0.6
ALLOWED_FOR = "The model allows for that. The report and plots.selection show the change."


@dataclass(frozen=True)
class Selection:
    """Each year's `period`, and the `retention` by (period, length): one where no fish were seen to be missing."""

    samples: Samples
    period: Integers
    retention: Floats

    @property
    def changed(self) -> bool:
        """Whether any change was found."""
        return bool((self.retention < 1).any())

    def years_of(self, period: int) -> str:
        """The years of a `period` that have lengths, in words."""
        return self.samples.name_years(self.samples.years[(self.period == period) & self.samples.measured.any(1)])

    def describe(self) -> str:
        """What was found, in words. Empty if nothing was."""
        found = [
            f"in {self.years_of(period)}, {' and '.join(self._missing(kept))}"
            for period, kept in enumerate(self.retention)
            if (kept < 1).any()
        ]
        text = "Selection by length seems to change, as under a size limit or a new gear. Compared with the other years"
        return f"{text}: {'; '.join(found)}." if found else ""

    def unaged_share(self) -> Floats:
        """By year, the share of its fish that are of lengths which selection kept out of all the aged years."""
        aged = self.samples.aged.sum((1, 2))
        seen = shares(aged) @ self.retention[self.period]
        return (shares(self.samples.measured) * (seen < MOST_KEPT * self.retention[self.period])).sum(1)

    def _missing(self, kept: Floats) -> list[str]:
        edges, unit = self.samples.edges, f" {self.samples.unit}" if self.samples.unit else ""
        ends = np.flatnonzero(np.diff(kept < 0.5, prepend=False, append=False)).reshape(-1, 2)
        words = []
        for first, last in ends:
            lengths = f"of {edges[first]:g} to {edges[last]:g}"
            lengths = (
                f"under {edges[last]:g}" if first == 0 else f"over {edges[first]:g}" if last == len(kept) else lengths
            )
            words.append(f"fish {lengths}{unit} are {'missing' if np.median(kept[first:last]) < 0.03 else 'scarce'}")
        return words or ["some lengths are scarce"]


def find_selection(samples: Samples) -> Selection:
    """Split the years into periods between which some lengths drop out more steeply than year classes explain.

    Parameters
    ----------
    samples
        Only their length frequencies are used.

    Returns
    -------
    Selection
        One period with a retention of one, if nothing changed.
    """
    fish = np.minimum(fish_behind(samples), MOST_FISH) * samples.measured.any(1)
    used, kept = fish >= FEWEST_FISH, np.ones(samples.measured.shape)
    if used.sum() > 1 and len(samples.midpoints) >= FEWEST_BINS:
        lengths, found = (shares(samples.measured) * fish[:, None])[used], kept[used]
        for _ in range(MOST_EDGES):
            if not (edge := _clearest_edge(lengths, found < 1, samples.edges)):
                break
            found[edge[0]] = np.maximum(found[edge[0]] * edge[1], LEAST_KEPT)
        # A year with too few fish to tell is like the nearest year that has enough.
        kept = found[np.abs(samples.years[:, None] - samples.years[used]).argmin(1)]
    _, first, period = np.unique(kept, axis=0, return_index=True, return_inverse=True)
    return Selection(samples, np.argsort(np.argsort(first))[period.ravel()], kept[np.sort(first)])


def _clearest_edge(fish: Floats, explained: Flags, edges: Floats) -> tuple[Flags, Floats] | None:
    """The run of years whose `fish` fall off at some length most unlike the others', and its retention by length.

    Cells that are already `explained` take no part.
    """
    years, at = len(fish), np.arange(fish.shape[1])
    every = -(-len(at) // MOST_BINS)
    cut, window = (grid.ravel() for grid in np.meshgrid(at[every::every], every * np.array(WINDOWS)))
    sides = (at[:, None] < cut) & (at[:, None] >= cut - window), (at[:, None] >= cut) & (at[:, None] < cut + window)
    below, above = (fish @ side + 0.5 for side in sides)
    odds, known = np.log(above / below), ~(explained @ (sides[0] | sides[1]))
    reach = np.diff(edges) @ (sides[0] | sides[1]) / 2 / np.maximum(edges[cut], edges[-1] / 10)
    usual = np.minimum(USUAL_SD[0] + USUAL_SD[1] * reach, USUAL_SD[2]) ** 2 + np.median(1 / below + 1 / above, 0)

    first, last = np.triu_indices(years)
    spans = (np.arange(years) >= first[:, None]) & (np.arange(years) <= last[:, None])
    counts = [1.0 * part @ known for part in (spans, ~spans)]
    inside, outside = (ratio(part @ (odds * known), n) for part, n in zip((spans, ~spans), counts, strict=True))
    squares = (odds**2 * known).sum(0) - counts[0] * inside**2 - counts[1] * outside**2
    variance = (squares + PRIOR_YEARS * usual) / (np.maximum(known.sum(0) - 2, 0) + PRIOR_YEARS)
    variance = variance * sum(1 / (1 + FURTHER_YEAR * (n - 1)) for n in counts)
    # The edge is in the years whose lengths are the more lopsided there.
    step = (inside - outside) * np.sign(inside) * (np.abs(inside) > np.abs(outside)) * (counts[1] > 0)
    clearness = step / np.sqrt(variance) * (step > -np.log(MOST_KEPT)) * known[first] * known[last]
    clear = np.flatnonzero(clearness > CLEAR)
    for span, contrast in zip(*np.unravel_index(clear[np.argsort(-clearness.flat[clear])], step.shape), strict=True):
        beyond = (at < cut[contrast]) == (inside[span, contrast] > 0)
        own, others = (part & known[:, contrast] for part in (spans[span], ~spans[span]))
        lengths = shares(fish[own]).mean(0), shares(fish[others]).mean(0)
        # The fish on the near side show how many there would have been.
        if min(one @ ~beyond for one in lengths) > LEAST_LOST:
            kept = _retention(*lengths, beyond, explained[own].all(0))
            if lengths[1] @ (1 - kept) > LEAST_LOST:
                return own, kept
    return None


def _retention(own: Floats, others: Floats, beyond: Flags, explained: Flags) -> Floats:
    """A period's `own` lengths over the `others`', over the bins `beyond` an edge until they recover."""
    bins, few = len(own), 0.05 / len(own)
    if beyond[0]:
        return _retention(own[::-1], others[::-1], beyond[::-1], explained[::-1])[::-1]
    # The level is the median ratio among the fish that were kept.
    kept = own[~beyond] / (others[~beyond] + few)
    order = np.argsort(kept)
    others = others * kept[order][np.searchsorted(own[~beyond][order].cumsum(), own[~beyond].sum() / 2)]
    recovered = np.append(own >= SHOULDER * others, True) & np.append(others > 4 * few * others.sum(), True)
    start = end = int(beyond.argmax())
    while start > 1 and own[start - 1] < SHOULDER * others[start - 1]:
        start -= 1
    end += int(recovered[end:].argmax())
    found, run, few = np.ones(bins), slice(start, end), few * others.sum()
    # Where both have too few fish to tell, it is as in the rest of the run.
    usual = np.exp(shares(others[run]) @ np.log(ratio(own[run], others[run]).clip(LEAST_KEPT, 1)))
    found[run] = ((own[run] + few * usual) / (others[run] + few)).clip(LEAST_KEPT, 1)
    return np.where(explained, 1.0, found)
