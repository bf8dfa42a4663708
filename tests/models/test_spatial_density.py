"""The spatial model's whole log density, against its card written out here in NumPy."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from cohort_card import MISFIT_PRIOR, VARIATION_PRIOR, Card, Effects
from scipy import special, stats

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED

MISREAD = 0.8 * np.eye(5) + 0.2 * np.random.default_rng(0).dirichlet(np.ones(5), 5)
PLACE_PRIOR = stats.gamma(0.3, scale=np.array([0.8, 0.08, 0.3]) / 0.3)
HAUL_PRIOR = stats.gamma(1.5, scale=0.4 / 1.5)


def field_covariance(lat, lon):
    """With every haul a knot, the functions span the whole Matern covariance, less its mean over the hauls."""
    lat, lon = np.radians([lat, lon])
    cosine = np.outer(np.sin(lat), np.sin(lat)) + np.outer(np.cos(lat), np.cos(lat)) * np.cos(lon[:, None] - lon)
    chord = np.sqrt(np.maximum(2 - 2 * cosine, 0)) * (1 - np.eye(len(lat)))
    distance = np.sqrt(8) * chord / chord.max() + 1e-12
    centring = np.eye(len(lat)) - 1 / len(lat)
    covariance = centring @ (distance * special.k1(distance)) @ centring
    return covariance / np.diag(covariance).mean()


def by_year(values, year, how=np.mean):
    return np.array([how(values[year == one], axis=0) for one in np.unique(year)])


def tilts(x, card, basis, first, measured, year, aged):
    """The card's t, by haul and age."""
    size = np.log1p(measured.sum(1))
    size -= by_year(size, year)[year]
    key = first[..., None] * card.key
    at_age = np.einsum("hj,hij->hi", measured, (key / key.sum(1, keepdims=True))[year])
    usual = by_year(at_age / at_age.sum(1, keepdims=True), year, np.sum) + 1e-3
    mix = at_age + 3 * (usual / usual.sum(1, keepdims=True))[year]
    mix = np.log(mix / mix.sum(1, keepdims=True))
    walk = np.arange(4)[:, None] < np.arange(5)
    walk, shapes = walk - walk.mean(1, keepdims=True), card.key_shapes().T
    moves, effect = np.vstack([walk, shapes[-1]]), Effects(x["place_noise"], "FsG", x["place_sd"])
    t = basis @ effect("F", basis.shape[1], 5) @ moves + np.outer(size / max(size.std(), 0.5), effect("s", 4) @ walk)
    t += np.einsum("hb,hbp->hp", basis[:, :16], effect("G", 2, 16, 5)[year]) @ moves
    own = Effects(x["haul_noise"], ["shift", "shapes"], x["haul_sd"])
    t[aged] += np.outer(own("shift", len(aged)), shapes[-1]) + own("shapes", len(aged), 2) @ shapes[:2]
    return t + x["mix_effect"] * (mix - by_year(mix, year)[year])


@pytest.mark.parametrize("misread", [False, True])
def test_the_log_density_is_the_cards(misread):
    rng, samples = np.random.default_rng(0), alk.simulate_survey(14, range(2020, 2022), seed=1).samples
    built = alk.build_model(
        samples, "spatial", ageing_error=alk.AgeingError.from_matrix(samples.ages, MISREAD) if misread else None
    )
    model, inputs, counts = pm.model.transform.conditioning.remove_value_transforms(built), built.inputs, samples.counts
    measured, year = counts["measured_by_haul"].to_numpy(), counts["haul_year"].to_numpy() - 2020
    haul, age, length, fish = (counts[f"aged_{name}"].to_numpy() for name in ("haul", "age", "length", "count"))
    # The functions' signs are arbitrary, so they are the model's, once their covariance is seen to be right.
    basis = built.conjugate_update.basis
    assert basis @ basis.T == pytest.approx(field_covariance(counts["haul_lat"], counts["haul_lon"]), abs=1e-6)

    first, weights = (
        inputs.first_composition(inputs.counts, inputs.smooth_key),
        1 + np.sqrt(inputs.counts.by_age.sum(1)),
    )
    usual = np.average(first, axis=0, weights=weights)
    design = samples.years, samples.ages, samples.edges, samples.aged.sum((1, 2)), weights
    smooth = inputs.smooth.mean, inputs.smooth.sd, inputs.smooth_key, np.clip(usual[-1] / usual[-2:].sum(), 0.3, 0.9)
    card = Card(*design, *smooth, np.zeros((2, measured.shape[1], 0)), np.zeros((2, 5, 0)))
    lengths = by_year(measured * np.minimum(1, 10 / measured.sum(1, keepdims=True)), year, np.sum)

    noises = [one.name for one in built.free_RVs if one.name.endswith("_noise")]
    x = {name: rng.normal(size=len(built.starts[name])) for name in noises} | {
        "variation_sd": VARIATION_PRIOR.rvs(random_state=rng),
        "misfit_sd": MISFIT_PRIOR.rvs(random_state=rng),
        "usual_mean_length": card.mean * rng.lognormal(0, 0.03, 5),
        "usual_sd_length": card.sd * rng.lognormal(0, 0.1, 5),
        "age_pattern": rng.normal(-2, 0.3, 5),
        "class_composition": rng.dirichlet(np.full(5, 4), 2),
        **{"place_sd": np.array([0.5, 0.2, 0.4]), "haul_sd": np.array([0.3, 0.6]), "mix_effect": 0.3},
        **{"concentration": 80.0, "stray_share": 0.01, "length_concentration": 40.0},
    }
    # The card of the cohort model has a kappa, which no aged fish bears on here, and noise for gaps that there are not.
    whole = x | {"key_concentration": 100.0, "gap_noise": np.zeros(99)}
    expected = card.log_prior(x | {"key_concentration": 100.0}, usual, 120) - stats.lognorm(1, scale=100).logpdf(100)
    expected += PLACE_PRIOR.logpdf(x["place_sd"]).sum() + HAUL_PRIOR.logpdf(x["haul_sd"]).sum()
    expected += stats.norm(0.05, 0.08).logpdf(x["mix_effect"])
    expected += card.log_likelihood(whole, 0 * samples.aged, lengths, 0 * samples.age_only, np.eye(5))
    t = tilts(x, card, basis, first, measured, year, np.unique(haul))
    key = card.expected(whole)[1][year[haul], samples.edges.searchsorted(length)]
    chances = special.softmax(np.log(key) + t[haul], axis=1) @ (MISREAD if misread else np.eye(5))
    expected += fish @ np.log(chances[np.arange(len(fish)), age - 1])

    # NUTS moves some noise at another width than one, which must leave the effects and the posterior as they are.
    sds = {built[name]: x[name] for name in x if name.endswith("_sd")}
    widths = pytensor.function(
        [], [built[name].owner.inputs[-1] for name in noises], INTERPRETED, givens=sds, on_unused_input="ignore"
    )()
    point = {name: np.array(value) for name, value in x.items()}
    point |= {name: x[name] * width for name, width in zip(noises, widths, strict=True)}
    found = model.compile_fn(model.logp(), mode=INTERPRETED)(point) + sum(np.log(width).sum() for width in widths)
    assert found == pytest.approx(expected, rel=1e-8)
