"""Cohort slicing, and the hybrid key that leans on it (Ailloud et al. 2019, eq. 1)."""

import numpy as np

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.growth.curves import GrowthCurve


def slicing_key(curve: GrowthCurve, ages: Integers, edges: Floats, past_birthday: Floats) -> Floats:
    """P(i|j) by (time, length, age), when the fish of age i are i + `past_birthday` years old.

    Ages part at the length of a fish half a year older than that. A bin that holds such a length is shared in
    proportion to its width on each side.
    """
    cuts = curve.length(ages[:-1] + 0.5 + past_birthday[:, None])
    below = np.clip((cuts[:, None, :] - edges[:-1, None]) / np.diff(edges)[:, None], 0, 1)
    return np.diff(below, prepend=0, append=1)


def hybrid_key(aged: Floats, sliced: Floats, threshold: float, key_bin: Integers) -> Floats:
    """P(i|j) by (year, length, age): the forward key by its share of the `threshold`, and else the `sliced` key.

    `key_bin` says which of the forward key's wider bins each length bin lies in.
    """
    table = (aged @ (key_bin[:, None] == np.arange(key_bin.max() + 1))).swapaxes(1, 2)[:, key_bin]
    weight = np.minimum(table.sum(2, keepdims=True) / threshold, 1)
    return weight * shares(table) + (1 - weight) * sliced
