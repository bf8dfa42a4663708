"""How far lengths can be trusted, by trial fits of one key to all years."""

from dataclasses import replace

import numpy as np

from bayes_alk.arrays import Floats, shares
from bayes_alk.classical.em import KeyProblem
from bayes_alk.data.samples.counts import Counts
from bayes_alk.data.samples.samples import Samples
from bayes_alk.growth.smooth import smooth_growth
from bayes_alk.weighting.sample_size import (
    LEAST_LIMIT,
    MOST_MEASURED,
    EffectiveSizes,
    effective_sizes,
    fish_behind,
    haul_numbers,
)

# With fewer years, the key can bend to fit any lengths.
FEWEST_YEARS = 4
# Even lengths that fit perfectly count as no more than this. More gained little on simulated tuna, and slowed NUTS.
CEILING = 5000.0
ROUNDS = 4
# A bin or an age with less of the catch than this adds no degree of freedom.
RARE_BIN, RARE_AGE = 0.002, 0.01
KEY_WEIGHT = 5.0


def sizes_under_one_key(samples: Samples) -> EffectiveSizes:
    """Effective sizes, held to what the misfit of the lengths under one key is worth (iterative reweighting).

    Lengths that fit show no sign of clustering either, so the ceiling without hauls is higher than usual.
    """
    whole, found = samples.with_length_samples, effective_sizes(samples, shared_growth=False, ceiling=CEILING)
    fish = np.where(haul_numbers(whole) > 0, found.sizes, np.minimum(fish_behind(whole), MOST_MEASURED))
    worth = misfit_worth(Counts(found.aged, shares(whole.measured) * fish[:, None], found.age_only), samples.edges)
    if worth is None:
        return effective_sizes(samples)
    limit = max(worth, LEAST_LIMIT)
    method = f"; then held below {limit:,.0f}, by how well one key fits all years" if limit < np.inf else ""
    return replace(found, sizes=found.sizes / (1 + found.sizes / limit), method=found.method + method)


def misfit_worth(counts: Counts, edges: Floats) -> float | None:
    """The size of a sample whose Pearson statistic would equal the excess in these lengths under one key. None if they
    cannot tell.

    At a smaller size the ages weigh more and the lengths fit worse, so it takes a few rounds to settle.
    """
    if counts.measured.any(1).sum() < FEWEST_YEARS or not counts.aged.any():
        return None
    fish, observed = counts.measured.sum(1), shares(counts.measured)
    smooth = smooth_growth(counts.raised().sum(0), counts.pooled.sum(1), edges).key(edges)
    composition, key = shares(np.ones(counts.age_only.shape)), shares(counts.raised().sum(0) + KEY_WEIGHT * smooth)
    limit, years = CEILING, fish > 0
    for _ in range(ROUNDS):
        scaled = replace(counts, measured=observed * (fish / (1 + fish / max(limit, LEAST_LIMIT)))[:, None])
        mode = KeyProblem(scaled, 0.5, KEY_WEIGHT * smooth).climb(composition, key, 1e-4, most_steps=300)
        composition, key = mode.composition, mode.key
        expected = composition[years] @ key
        pearson = ((observed[years] - expected) ** 2 / np.maximum(expected, RARE_BIN) * (expected > RARE_BIN)).sum(1)
        freedom = np.maximum((expected > RARE_BIN).sum(1) - (composition[years] > RARE_AGE).sum(1), 1)
        excess = (pearson - freedom / fish[years]).sum() / freedom.sum()
        limit = 1 / excess if excess > 1 / MOST_MEASURED else np.inf
    return limit if freedom.mean() >= 2 else None
