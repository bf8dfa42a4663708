"""Away from the aged years, a key drifts more than those years can show, and nothing says which way.

Plain noise on the log odds would flatten the mean key, and so inflate the rare ages. This noise leaves the mean as it
is. It is the update by Bayes' rule after a noisy reading of one fish's age, and such updates average to no change.
"""

import numpy as np
from scipy.special import ndtr

from bayes_alk.arrays import Floats, Integers

# Years with this many aged fish anchor the key. The drift grows with the distance from them, levelling off after
# about `REACH` years. This and the prior of its SD were set on long gaps in real stocks.
ANCHOR, REACH = 50, 6


def remoteness(years: Integers, aged: Floats) -> Floats:
    """The years to the nearest that anchors the key, levelling off. `aged` is the number of fish aged in each."""
    distance = np.abs(years[:, None] - years[aged >= min(ANCHOR, aged.max())]).min(1)
    return distance / np.hypot(1, distance / REACH)


def drifted(key: Floats, patterns: Floats, noise: Floats) -> Floats:
    """`key` is by (draw, row, age, length), and `patterns` (draw, row, age, pattern) are the ages' places.

    `noise` (draw, row, pattern + 1) is standard normal. Its last entry picks the fish, alike in every bin.
    """
    picked = (key.cumsum(2)[:, :, :-1] < ndtr(noise[..., -1, None, None])).sum(2)
    apart = ((patterns[:, :, :, None] - patterns[:, :, None]) ** 2).sum(-1) / 2
    shift = patterns @ noise[..., :-1, None] - np.take_along_axis(apart, picked[:, :, None], 3)
    # No age is ruled out, so that a fish of it can still be seen.
    moved = key * (np.exp(shift - shift.max(2, keepdims=True)) + 1e-30)
    return moved / moved.sum(2, keepdims=True)
