"""models/cohort.md in NumPy, with none of the product's code. Standard normals are used up in the model's order."""

from dataclasses import dataclass

import numpy as np
from helpers import normal_key
from scipy import stats
from scipy.special import gammaln, softmax

VARIATION = {"strength": 0.3, "strength_run": 0.5, "strength_when_young": 0.4, "selection_year": 0.3}
VARIATION |= {"growth_year": 0.03, "growth_year_by_age": 0.015, "growth_cohort": 0.02, "growth_when_young": 0.035}
VARIATION |= {"spread_year": 0.1}
MISFIT = {"shape": 0.3, "key_year": 0.2, "key_drift": 0.5, "length_year": 0.3, "length_fine": 0.12}
MISFIT_SHAPES = np.array([5, 5, 5, 5, 2])
VARIATION_PRIOR = stats.gamma(5, scale=np.array([*VARIATION.values()]) / 5)
MISFIT_PRIOR = stats.gamma(MISFIT_SHAPES, scale=np.array([*MISFIT.values()]) / MISFIT_SHAPES)


class Effects:
    """Hands out normal effects of the named SDs from a vector of standard normals."""

    def __init__(self, noise, names, sds):
        self.left, self.sd = np.asarray(noise), dict(zip(names, sds, strict=True))

    def __call__(self, name, *shape):
        taken, self.left = np.split(self.left, [np.prod(shape)])
        return self.sd.get(name, 1) * taken.reshape(shape)

    def lasting(self, name, times, correlation, *shape):
        covariance = correlation ** np.abs(np.subtract.outer(times, times))
        variances, axes = np.linalg.eigh(covariance)
        return axes * np.sqrt(variances) @ self(name, len(times), *shape)

    def twins(self, independent, lasting, times, correlation, *shape):
        """The sum of the two, which is normal with the sum of their covariances."""
        correlations = correlation ** np.abs(np.subtract.outer(times, times))
        covariance = self.sd[independent] ** 2 * np.eye(len(times)) + self.sd[lasting] ** 2 * correlations
        axes = np.linalg.eigh(correlations)[1]
        root = axes * np.sqrt(np.diag(axes.T @ covariance @ axes))
        assert np.allclose(root @ root.T, covariance)
        return root @ self("", len(times), *shape)


def cosines(count, waves):
    return np.cos(np.pi * np.outer(np.arange(count) + 0.5, waves) / count)


def smooth_in_age(ages, most):
    waves = np.arange(1, min(ages - 1, most) + 1)
    shapes = cosines(ages, waves) / np.sqrt(1 + waves**2)
    return shapes / np.sqrt((shapes**2).sum(1).mean())


@dataclass
class Card:
    """The design, and the numbers that the card takes from the data: the smooth shape's means, SDs and key, the plus
    group's survival, the hauls' error patterns, and each changed period's years and retention."""

    years: np.ndarray
    ages: np.ndarray
    edges: np.ndarray
    aged: np.ndarray
    year_weights: np.ndarray
    mean: np.ndarray
    sd: np.ndarray
    key: np.ndarray
    survival: float
    hauls: np.ndarray
    hauls_in_key: np.ndarray
    periods: tuple = ()

    def centred(self, values):
        return values - np.average(values, axis=0, weights=self.year_weights)

    def stock(self, effect):
        """r, g and d."""
        years, count, step = self.years, len(self.ages), np.arange(len(self.ages))
        born = years[:, None] - np.arange(self.ages[0], self.ages[-1] + 10)
        cohorts = np.unique(born)
        plus = self.survival ** np.arange(10.0) / (self.survival ** np.arange(10.0)).sum()

        def by_cohort(values):
            return values[cohorts.searchsorted(born)]

        def when_young(name):
            values = dict(zip(cohorts, effect(name, len(cohorts)), strict=True))
            return np.array([[0.6**i * values[row[i]] if i < 5 else 0 for i in step] for row in born])

        strength = by_cohort(effect.twins("strength", "strength_run", cohorts, 0.8))
        r = np.column_stack([strength[:, : count - 1], np.log(np.exp(strength[:, count - 1 :]) @ plus)])
        r += when_young("strength_when_young")
        youngest = np.zeros((2, count))
        youngest[0, :2], youngest[1, :2] = (2, 0), (0, 1)
        shapes = np.vstack([smooth_in_age(count, 8).T, youngest])
        r += effect.lasting("selection_year", years, 0.6, len(shapes)) @ shapes

        g = effect.lasting("growth_year", years, 0.7)[:, None]
        by_age = effect.lasting("growth_year_by_age", step, 0.7 ** (10 / max(count, 10)), len(years)).T
        g = g + by_age * [1 + 1.5 * 0.6**i if i < 5 else 1 for i in step]
        cohort = by_cohort(effect.lasting("growth_cohort", cohorts, 0.8))
        g += np.column_stack([cohort[:, : count - 1], cohort[:, count - 1 :] @ plus]) + when_young("growth_when_young")
        d = effect.lasting("spread_year", years, 0.5)
        return self.centred(r), self.centred(g), self.centred(d)[:, None]

    def bends(self, age):
        """Gram-Schmidt under that age's smooth key."""
        z, found = ((self.edges[1:] + self.edges[:-1]) / 2 - self.mean[age]) / self.sd[age], []
        weight, terms = self.key[age] + 1e-4, [np.clip(z, -4, 4) ** power for power in range(3)]
        for term in [*terms, *(np.tanh(z / 2.5) ** power for power in range(3, 8))][: len(z)]:
            for earlier in found * 2:
                term = term - (weight * term) @ earlier * earlier
            found.append(term / np.sqrt(weight @ term**2))
        doubled = 2 if age == len(self.ages) - 1 else 1
        return doubled * np.clip(found[3:], -5, 5) / np.arange(1, len(found) - 2)[:, None]

    def key_shapes(self):
        steps = (self.mean[1:] ** 2 - self.mean[:-1] ** 2) / (self.sd[1:] ** 2 + self.sd[:-1] ** 2)
        shift = np.array([steps[:age].sum() for age in range(len(self.ages))])
        return np.column_stack([smooth_in_age(len(self.ages), 3), 0.055 * (shift - shift.mean())])

    def drift_variance(self, year):
        anchors = self.years[self.aged >= min(50, self.aged.max())]
        if year in anchors:
            return 0
        nearest = [abs(side - year).min() for side in (anchors[anchors < year], anchors[anchors > year]) if len(side)]
        return max(1 / sum(1 / distance for distance in [*nearest, 2]) - 0.5, 0)

    def boundary_waves(self):
        steps = np.diff(self.key_shapes()[:, -1])
        waves = cosines(len(steps), range(1, 5))[:, : len(steps) - 1]
        return np.array([steps[:age] @ waves[:age] for age in range(len(self.ages))])

    def drift_in_gaps(self, noise):
        sd = 0.7 * np.sqrt([self.drift_variance(year) for year in self.years])
        shapes = np.column_stack([self.key_shapes()[:, -1], self.boundary_waves()]).T
        return sd[:, None] * Effects(noise, [], []).lasting("", self.years, 0.95, len(shapes)) @ shapes

    def log_retention(self, noise):
        effect, found = Effects(noise, [], []), np.zeros((len(self.years), len(self.edges) - 1))
        depths, own = effect("", len(self.periods)), effect("", len(self.periods), found.shape[1])
        for (years, kept), depth, by_bin in zip(self.periods, depths, own, strict=True):
            is_near = np.convolve(kept < 1, np.ones(3), "same") > 0
            found[np.isin(self.years, years)] = np.log(kept) * (1 + 0.25 * depth) + 0.7 * is_near * by_bin
        return found

    def outliers(self):
        squares = (((self.edges[1:] + self.edges[:-1]) / 2 - self.mean[:, None]) / np.mean(self.sd)) ** 2
        return 1 / (1 + (squares - squares.min(0)) / 4) ** 2 / squares.shape[1]

    def misfit(self, effect):
        """b, u, v and h."""
        years, bins = self.years, len(self.edges) - 1
        b = np.array([effect("shape", len(bends)) @ bends for bends in map(self.bends, range(len(self.ages)))])

        shapes = np.column_stack([self.key_shapes(), 0.5 * self.boundary_waves()]).T
        u = effect.twins("key_year", "key_drift", years, 0.95, len(shapes)) @ shapes

        first, fine = np.arange(1, 5), min(max(bins // 2 - 4, 1), 9)
        broad = (cosines(bins, first) * np.sqrt(2 / (1 + first**2) / (1 / (1 + first**2)).sum())).T
        narrow = cosines(bins, 5 + np.arange(fine)).T * np.sqrt(2 / fine)
        v = effect.lasting("length_year", years, 0.6, 4) @ broad
        v = self.centred(v + effect("length_fine", len(years), fine) @ narrow) + 0.15 * effect("", bins)
        z = effect("hauls", len(years), self.hauls.shape[2])
        return b, u + np.einsum("kir,kr->ki", self.hauls_in_key, z), v, np.einsum("kjr,kr->kj", self.hauls, z)

    def weights(self, x):
        """The Dirichlet weights of `class_composition`."""
        r = self.stock(Effects(x["variation_noise"], VARIATION, x["variation_sd"]))[0]
        return 0.3 + x["concentration"] * softmax(x["age_pattern"] + r, axis=1)

    def expected(self, x):
        """The mean lengths; the model's key by (year, length, age); and its lengths, as sampled."""
        _, g, d = self.stock(Effects(x["variation_noise"], VARIATION, x["variation_sd"]))
        b, u, v, h = self.misfit(Effects(x["misfit_noise"], MISFIT, x["misfit_sd"]))
        u, v = u + self.drift_in_gaps(x["gap_noise"]), v + self.log_retention(x.get("retention_noise", []))
        mean, p, e = x["usual_mean_length"] * np.exp(g), x["class_composition"], x["stray_share"]
        normal = normal_key(mean, x["usual_sd_length"] * np.exp(g + d), self.edges)
        f = (1 - e) * normal * np.exp(b) + e * self.outliers()
        key = softmax(np.log(p[..., None] * f) + u[..., None], axis=1).swapaxes(1, 2)
        return mean, key, softmax(np.log(np.einsum("ki,kij->kj", p, f)) + v + h, axis=1)

    def log_likelihood(self, x, n, measured, age_only, error):
        _, key, lengths = self.expected(x)
        kappa, phi = x["key_concentration"], x["length_concentration"]
        measured = measured * np.minimum(1, 300 / measured.sum(1, keepdims=True))
        terms = [(n.swapaxes(1, 2), kappa * key @ error), (measured, phi * lengths)]
        terms += [(age_only, phi * np.einsum("kj,kji->ki", lengths, key) @ error)]
        return sum(
            (gammaln(a + fish) - gammaln(a)).sum() - (gammaln(a.sum(-1) + fish.sum(-1)) - gammaln(a.sum(-1))).sum()
            for fish, a in terms
        )

    def log_prior(self, x, usual, most):
        """With the default priors, given the first estimate of the composition and the bound on phi."""
        doubt = np.clip(0.25 * np.median(np.diff(self.edges)) / self.sd, 0.25, 0.7)
        priors = {
            **{name: stats.norm() for name in x if name.endswith("_noise")},
            "variation_sd": VARIATION_PRIOR,
            "misfit_sd": MISFIT_PRIOR,
            "usual_mean_length": stats.lognorm(0.1, scale=self.mean),
            "usual_sd_length": stats.lognorm(doubt, scale=self.sd),
            "age_pattern": stats.norm(np.log(usual)),
            "concentration": stats.lognorm(1, scale=200),
            "stray_share": stats.beta(1.5, 300),
            "key_concentration": stats.lognorm(1, scale=100),
            "length_concentration": stats.uniform(5, most - 5),
        }
        level = -0.5 * ((x["age_pattern"] - np.log(usual)).mean() / 0.02) ** 2
        compositions = sum(map(stats.dirichlet.logpdf, x["class_composition"], self.weights(x)))
        return sum(prior.logpdf(x[name]).sum() for name, prior in priors.items()) + level + compositions
