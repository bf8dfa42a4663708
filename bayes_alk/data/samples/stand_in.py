"""Aged fish as the length sample of a year that has no other, with their hauls."""

import numpy as np
import xarray as xr

from bayes_alk.arrays import Flags, Floats, ratio, shares
from bayes_alk.data.samples.hauls import FIELDS, Hauls


def aged_as_measured(counts: xr.Dataset) -> xr.Dataset:
    """`Samples.counts`, with those years' aged fish also measured, and raised as measured fish would be."""
    by_length, measured = counts["aged"].to_numpy().sum(1), counts["measured"].to_numpy()
    lacking = by_length.any(1) & ~measured.any(1)
    if not lacking.any():
        return counts
    counts = counts.copy(deep=True)
    counts["measured"][lacking] = by_length[lacking]
    if "haul_year" not in counts:
        return counts
    aged = np.zeros(counts["measured_by_haul"].shape)
    cells = counts["aged_haul"].to_numpy(), counts["length"].to_numpy().searchsorted(counts["aged_length"].to_numpy())
    np.add.at(aged, cells, counts["aged_count"].to_numpy())
    for at in np.flatnonzero(lacking):
        mine = counts["haul_year"].to_numpy() == counts["year"].to_numpy()[at]
        hauls = _sampled(counts, mine, aged[mine].sum(1))
        for name in FIELDS:
            counts[f"haul_{name}"][mine] = getattr(hauls, name)
        counts["measured_by_haul"][mine] = aged[mine]
        counts["measured"][at] = shares(hauls.raising() @ aged[mine]) * by_length[at].sum()
    return counts


def _sampled(counts: xr.Dataset, which: Flags, fish: Floats) -> Hauls:
    """Hauls that were read as having no lengths, now that they have `fish`."""
    hauls = Hauls.of(counts, which)
    factor = ratio(hauls.number, fish)
    factor = np.where(factor > 0, factor, np.median(factor[factor > 0]) if factor.any() else 1) * (fish > 0)
    number = np.where(fish > 0, factor * fish, hauls.number)
    # A stratum none of whose hauls was counted has no size. Its hauls count by their fish, up to any total it has.
    uncounted = np.bincount(hauls.stratum, hauls.size)[hauls.stratum] == 0
    own_total = np.bincount(hauls.stratum, number)[hauls.stratum]
    total = np.where(uncounted & ~hauls.stratum_total.any(), own_total, hauls.stratum_total)
    return Hauls(hauls.stratum, factor, number, np.where(uncounted, number, hauls.size), total)
