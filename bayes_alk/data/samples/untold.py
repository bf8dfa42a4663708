"""Lengths whose group, such as the sex, was not told."""

import numpy as np

from bayes_alk.arrays import ratio
from bayes_alk.data.samples.samples import Samples
from bayes_alk.data.tables.group_columns import UNTOLD
from bayes_alk.data.tables.labels import folded


def lengths_lack_groups(samples: Samples) -> bool:
    """Whether in some year most fish have no group, though aged fish of their length have one. Juveniles that are too
    small to sex are a group of their own, as are fish for which a catch is given."""
    untold = [group for name, group in samples.groups.items() if folded(name) in UNTOLD]
    if not untold or {"group_number", "group_weight"} & set(samples.counts):
        return False
    told = 1 - ratio(np.sum([one.aged.sum((0, 1)) for one in untold], 0), samples.aged.sum((0, 1)))
    lacking = np.sum([one.measured for one in untold], 0) @ (told * samples.aged.any((0, 1)))
    return bool((lacking > 0.5 * samples.measured.sum(1)).any())
