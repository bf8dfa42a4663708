"""How real keys and length frequencies depart from a normal mixture, in ways that say nothing of growth or cohorts."""

import numpy as np
import pymc as pm
import xarray as xr

from bayes_alk.arrays import Floats, shares
from bayes_alk.blocks.model import Model
from bayes_alk.blocks.tensors import Tensor
from bayes_alk.effects import Autoregressive, Smooth, Term
from bayes_alk.growth.smooth import SmoothGrowth
from bayes_alk.models.cohort.age_classes import CELLS, CLASS, AgeClasses

SHAPES, KEY_PATTERNS, BROAD_WAVES, FINE_WAVES = 5, 3, 4, 9
KEY_PERSISTENCE = 0.95
# For a unit of drift, the key's boundaries between ages move by this share of their length.
KEY_SHIFT = 0.055
LENGTHS = ("year", "length")


def misfit(model: Model, classes: AgeClasses, haul_patterns: Floats) -> tuple[Tensor, Tensor, Tensor]:
    """The card's b, u and v. The `haul_patterns` are those of `HaulError`, whose size is known."""
    samples, informed = model.inputs.samples, xr.DataArray(classes.year_weights, dims="year")
    bends = xr.DataArray(shape_patterns(classes.smooth, samples.edges), dims=(*CLASS, "length", "pattern"))
    key_shapes = xr.DataArray(key_patterns(classes.smooth), dims=(*CLASS, "pattern"))
    waves = length_waves(len(samples.midpoints))
    broad, fine = (
        xr.DataArray(part, dims=("wave", "pattern")) for part in np.hsplit(np.eye(len(waves)), [BROAD_WAVES])
    )

    b = Term("shape", *CLASS, bends, sd=0.4, shape=2)
    u = (
        Term("key_year", "year", key_shapes, sd=0.16, shape=2)
        + Term("key_drift", Autoregressive("year", KEY_PERSISTENCE), key_shapes, sd=0.8, shape=4)
    ).centred(informed)
    by_wave = (
        Term("length_year", "year", broad, sd=0.24, shape=2)
        + Term("length_drift", Autoregressive("year", 0.8), broad, sd=0.18, shape=2)
        + Term("length_fine", "year", fine, sd=0.12, shape=2)
    ).centred(informed)
    # The mean over the years has noise of its own, as NUTS moves poorly when it is shared among them all.
    in_all_years = Term("length_year", broad, sd=0.24, shape=2) + Term("length_fine", fine, sd=0.12, shape=2)
    by_wave += in_all_years * len(samples.years) ** -0.5
    by_bin = Term("length_bin", "length", sd=0.08, shape=2)
    of_hauls = Term("hauls", "year", xr.DataArray(haul_patterns, dims=(*LENGTHS, "pattern")), sd=None)

    wanted = (
        b.over(*CLASS, "length"),
        u.over(*CELLS),
        by_wave.over("year", "wave"),
        by_bin.over("length"),
        of_hauls.over(*LENGTHS),
    )
    shape, key, heights, bins, hauls = model.effects(
        "misfit", *wanted, dim="misfit", coords={"wave": range(len(waves))}
    )
    lengths = pm.Deterministic("length_departure", heights @ model.data(waves) + bins, dims=LENGTHS)
    return (
        pm.Deterministic("length_shape", shape, dims=(*CLASS, "length")),
        pm.Deterministic("key_departure", key, dims=CELLS),
        lengths + pm.Deterministic("haul_error", hauls, dims=LENGTHS),
    )


def shape_patterns(smooth: SmoothGrowth, edges: Floats) -> Floats:
    """By (age, length, pattern): skew, heavy tails and fainter bends, none of which moves an age's mean or SD."""
    patterns = []
    for mean, sd, key in zip(smooth.mean, smooth.sd, smooth.key(edges), strict=True):
        z = ((edges[:-1] + edges[1:])[:, None] / 2 - mean) / sd
        powers = np.hstack([np.clip(z, -4, 4) ** np.arange(3), np.tanh(z / 2.5) ** np.arange(3, 3 + SHAPES)])
        weight = np.sqrt(key + 1e-4)[:, None]
        basis, triangle = np.linalg.qr(powers * weight)
        bends = (basis * np.sign(np.diag(triangle)) / weight)[:, 3:]
        patterns.append(np.clip(bends, -5, 5) / (1 + np.arange(bends.shape[1])))
    # The plus group is a mixture of ages, and the least normal.
    return np.array(patterns) * np.append(np.ones(len(patterns) - 1), 2)[:, None, None]


def key_patterns(smooth: SmoothGrowth) -> Floats:
    """By (age, pattern): smooth shapes, and what reading every fish as a little longer would do to the log odds."""
    mean, variance = smooth.mean, smooth.sd**2
    shift = np.append(0, np.cumsum(np.diff(mean**2) / (variance[1:] + variance[:-1])))
    return np.column_stack([Smooth("age", KEY_PATTERNS).patterns(len(mean)), KEY_SHIFT * (shift - shift.mean())])


def length_waves(bins: int) -> Floats:
    """By (wave, length): broad cosines that fade, then fine ones that do not. Each set has a mean square of one."""
    number = np.arange(1, BROAD_WAVES + np.clip(bins // 2 - BROAD_WAVES, 1, FINE_WAVES) + 1)
    broad, fine = 1 / (1 + number[:BROAD_WAVES] ** 2.0), np.ones(len(number) - BROAD_WAVES)
    height = np.sqrt(2 * np.append(shares(broad), shares(fine)))
    return height[:, None] * np.cos(np.pi * np.outer(number, (np.arange(bins) + 0.5) / bins))
