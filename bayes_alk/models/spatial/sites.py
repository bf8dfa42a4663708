"""The hauls as the spatial model sees them, and how far each one's key departs from its year's."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import k1

from bayes_alk.arrays import Floats, Integers, Stored, shares, stored
from bayes_alk.data.parts import Hauls
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.models.cohort.keys import Draws
from bayes_alk.stats.sample_size import CEILING, FISH_PER_HAUL

MOST_KNOTS, FEWEST_PLACES = 300, 5
# So many functions make up the field, from the broadest to the finest. The first `YEARLY` also vary by year.
FUNCTIONS, YEARLY = 96, 16
# A haul's mix of ages leans on its year's by this many fish.
MIX_WEIGHT = 3.0


@dataclass(frozen=True)
class Sites(Stored):
    """A low-rank Gaussian process over place: the leading eigenfunctions of a Matern covariance at some `knots`.

    Each haul has a log `size`, and a log `mix` of ages by its lengths, both against its year's. `aged` numbers those
    with aged fish, whose own effects are multiples of the `patterns`.
    """

    knots: Floats = stored("site_knots", "knot", "axis")
    projection: Floats = stored("site_projection", "knot", "basis")
    offset: Floats = stored("site_offset", "basis")
    size: Floats = stored("site_size", "haul")
    mix: Floats = stored("site_mix", "haul", "age_class")
    aged: Integers = stored("site_aged", "aged_haul")
    patterns: Floats = stored("site_patterns", "haul_shape", "age_class")

    @classmethod
    def made(cls, hauls: Hauls, usual_key: Floats, patterns: Floats) -> "Sites":
        """`usual_key` is a first P(i|j) by (year, class, length)."""
        points, year, measured = hauls.points, hauls.year_index, hauls.measured
        placed = points[np.isfinite(points).all(1)]
        knots = _spread_out(np.unique(placed, axis=0))
        covariance, centring = _matern(knots, knots), np.eye(len(knots)) - 1 / len(knots)
        values, vectors = np.linalg.eigh(centring @ covariance @ centring)
        kept = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:FUNCTIONS]
        projection = vectors[:, kept] / np.sqrt(values[kept])
        at_hauls = _matern(placed, knots) @ projection
        scale = np.sqrt(at_hauls.var(0).sum())

        in_year = (year[:, None] == np.arange(len(hauls.years))) * measured.any(1)[:, None]
        at_age = np.einsum("hj,hij->hi", measured, usual_key[year])
        usual = shares(in_year.T @ shares(at_age) + 1e-3)[year]
        # Effort may be in any unit.
        size = np.log1p(measured.sum(1) * hauls.factor / np.median(hauls.factor[hauls.factor > 0]))
        mix = np.log(shares(at_age + MIX_WEIGHT * usual))
        size, mix = (
            (values - in_year @ (shares(in_year, 0).T @ values)) * in_year.any(1)[:, None]
            for values in (size[:, None], mix)
        )
        size, aged = size[:, 0] / max(size.std(), 0.5), np.unique(hauls.aged_haul)
        return cls(knots, projection / scale, at_hauls.mean(0) / scale, size, mix, aged, patterns)

    def basis(self, points: Floats) -> Floats:
        """By (point, function). A point that is not known is at the average place."""
        return np.nan_to_num(_matern(points, self.knots) @ self.projection - self.offset)

    def tilt(self, draws: Draws, basis: Floats, year: Integers, haul: Integers, streams: list[Any]) -> Floats:
        """The change in the key's log odds by (draw, site, class), for sites with these rows of the `basis`.

        A `haul` below 0 is not in the samples. Its own effect is drawn, as is that of a haul with no aged fish.
        """
        tilt, known = np.tensordot(basis, draws["place_effect"], (1, 1)).swapaxes(0, 1).copy(), (haul >= 0)[:, None]
        for at in np.unique(year) if "place_year_effect" in draws else ():
            tilt[:, year == at] += basis[year == at, :YEARLY] @ draws["place_year_effect"][:, at]
        own = np.maximum(haul, 0)
        tilt += known * (
            self.size[own, None] * draws["size_effect"][:, None] + self.mix[own] * draws["mix_effect"][:, None, None]
        )
        # A haul's draw must not depend on which others are asked for.
        size = len(self.size) + max(-int(haul.min()), 0), len(self.patterns)
        row = np.where(haul < 0, len(self.size) - 1 - haul, haul)
        noise = np.array([rng.normal(size=size)[row] for rng in streams])
        effects, is_aged = noise * draws["haul_sd"][:, None, np.minimum(range(size[1]), 1)], np.isin(haul, self.aged)
        effects[:, is_aged] = draws["haul_effect"][:, self.aged.searchsorted(haul[is_aged])]
        return np.asarray(tilt + effects @ self.patterns)


def placed_hauls(samples: Samples) -> Hauls:
    """The hauls, which must have positions."""
    if not samples.hauls:
        raise InputError("The spatial model needs hauls. Say --column haul=NAME, or haul=lat,lon for one a position.")
    if samples.hauls.lat is None:
        raise InputError(
            "The spatial model needs positions in decimal degrees, with the fish or in the haul table. Name their "
            "columns with --column lat=NAME --column lon=NAME."
        )
    return samples.hauls


def average_lengths(hauls: Hauls) -> Floats:
    """By (year, length): the hauls' length frequencies added up, with none counting as more than a few fish."""
    fish = np.minimum(hauls.measured.sum(1), np.where(hauls.named, FISH_PER_HAUL, CEILING))
    return np.asarray((hauls.years[:, None] == hauls.year) @ (shares(hauls.measured) * fish[:, None]))


def _spread_out(points: Floats) -> Floats:
    """Each knot is the point farthest from those before it."""
    if len(points) < FEWEST_PLACES:
        raise InputError(f"The hauls are at {len(points)} places, and the spatial model needs {FEWEST_PLACES} or more.")
    chosen, distance = [0], cdist(points, points[:1])[:, 0]
    while len(chosen) < min(len(points), MOST_KNOTS):
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, cdist(points, points[chosen[-1:]])[:, 0])
    return points[chosen]


def _matern(points: Floats, knots: Floats) -> Floats:
    """Of smoothness one, as a thin-plate spline is, and with the width of the survey as its range."""
    scaled = np.sqrt(8) * cdist(points, knots) / cdist(knots, knots).max() + 1e-12
    return np.asarray(scaled * k1(scaled))
