"""The cohort model's log density against its card, and the conjugate step against the forward key."""

import numpy as np
import pymc as pm
import pytensor
import pytest
from cohort_card import MISFIT_PRIOR, VARIATION_PRIOR, Card
from helpers import normal_key

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.models.cohort.weighting import HaulError
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.sample_size import misfit_size
from bayes_alk.stats.selection import find_selection

YEARS, AGES, EDGES = np.array([2001, 2002, 2004, 2005, 2011]), np.arange(1, 8), np.arange(10.0, 72, 4)
MISREAD = 0.7 * np.eye(7) + 0.3 * np.random.default_rng(0).dirichlet(np.ones(7), 7)


def invent(rng, *, age_only):
    """Fractional counts, two years without ages and one with few. With `age_only` fish, the last has a size limit."""
    joint = rng.dirichlet(np.full(7, 5), 5)[..., None] * normal_key(np.linspace(18, 60, 7), 4, EDGES)
    n = 0.7 * rng.poisson(joint * np.array([0, 300, 20, 200, 0])[:, None, None])
    x = rng.poisson(2, (5, 7)) * age_only
    measured = 900 * joint.sum(1)
    measured[-1, :7] *= 0.01 if age_only else 1
    return alk.Samples.from_counts(n, measured, age_only=x, bins=EDGES, ages=(1, 7), years=YEARS)


def some_values(model, card, rng):
    noises = [one for one in model.free_RVs if one.name.endswith("_noise")]
    sizes = {one.name: len(model.starts[one.name]) for one in noises}
    return {name: rng.normal(size=size) for name, size in sizes.items()} | {
        "variation_sd": VARIATION_PRIOR.rvs(random_state=rng),
        "misfit_sd": MISFIT_PRIOR.rvs(random_state=rng),
        "usual_mean_length": card.mean * rng.lognormal(0, 0.03, 7),
        "usual_sd_length": card.sd * rng.lognormal(0, 0.1, 7),
        "age_pattern": rng.normal(-2, 0.3, 7),
        "class_composition": rng.dirichlet(np.full(7, 4), 5),
        **{"concentration": 80.0, "stray_share": 0.01, "key_concentration": 35.0, "length_concentration": 40.0},
    }


def widths_of(x, cohorts):
    """For terms that are partly centred, the sampler's noise is wider than standard, following their SDs."""
    spectrum = np.linalg.eigvalsh(0.8 ** np.abs(np.subtract.outer(cohorts, cohorts)))
    found, usual = (sd[0] ** 2 + sd[1] ** 2 * spectrum for sd in (x["variation_sd"], VARIATION_PRIOR.mean()))
    of_stock, of_misfit = (x["variation_sd"] / VARIATION_PRIOR.mean()) ** 2, (x["misfit_sd"] / MISFIT_PRIOR.mean()) ** 2
    variation, misfit = np.ones(len(x["variation_noise"])), np.ones(len(x["misfit_noise"]))
    first = 2 * len(cohorts) + 40

    def width(variance_ratio, centring):
        return np.sqrt(1 + variance_ratio * centring / (1 - centring))

    variation[: len(cohorts)] = width(found / usual, 0.4)
    variation[first : first + 5], variation[-5:] = width(of_stock[4], 0.4), width(of_stock[8], 0.3)
    misfit[75:95], misfit[95:110] = width(of_misfit[3], 0.5), width(of_misfit[4], 0.3)
    return {"variation_noise": variation, "misfit_noise": misfit}


@pytest.mark.parametrize(
    "is_plain", [True, False], ids=["plain", "with hauls, ageing error, age-only fish and a limit"]
)
def test_the_log_density_is_the_cards(is_plain, monkeypatch):
    rng = np.random.default_rng(1)
    samples, hauls = invent(rng, age_only=not is_plain), rng.normal(0, 0.2, (5, 15, 0 if is_plain else 3))
    of_key = rng.normal(0, 0.2, (5, 7, hauls.shape[2]))
    monkeypatch.setattr(HaulError, "of", lambda *samples: HaulError(hauls, of_key, np.ones(5)))
    settings = alk.Settings("cohort", ageing_error=None if is_plain else alk.AgeingError.from_matrix(AGES, MISREAD))
    built = alk.build_model(samples, settings)
    model = pm.model.transform.conditioning.remove_value_transforms(built)
    density = model.compile_fn(model.logp(), mode=INTERPRETED)

    inputs, aged = Inputs(samples, settings.model_options()), samples.aged.sum((1, 2))
    weights = 1 + np.sqrt(aged + samples.age_only.sum(1))
    usual = np.average(inputs.first_composition(inputs.counts, inputs.smooth_key), axis=0, weights=weights)
    smooth, survival = inputs.smooth, np.clip(usual[-1] / usual[-2:].sum(), 0.3, 0.9)
    card = Card(YEARS, AGES, EDGES, aged, weights, smooth.mean, smooth.sd, inputs.smooth_key, survival, hauls, of_key)
    if not is_plain:
        card.periods = (([2011], find_selection(samples).retention[1]),)
    most = np.clip(2 * misfit_size(inputs.counts, EDGES), 50, 150)
    for _ in range(3):
        x, error = some_values(built, card, rng), np.eye(7) if is_plain else MISREAD
        expected = card.log_prior(x, usual, most) + card.log_likelihood(
            x, samples.aged, samples.measured, samples.age_only, error
        )
        widths = widths_of(x, np.array(model.coords["cohort"]))
        found = density({name: np.array(value * widths.get(name, 1)) for name, value in x.items()})
        found += sum(np.log(width).sum() for width in widths.values())
        assert found == pytest.approx(expected, rel=1e-9)


def test_a_prior_on_the_age_pattern_is_the_whole_prior(samples):
    """The pin on its level used to drag the one age with a loose prior far from it."""
    sigma = np.array([0.05, 0.05, 0.05, 1])
    model = alk.build_model(samples, "cohort", priors={"age_pattern": alk.Prior("Normal", mu=0, sigma=sigma)})
    pattern = model.rvs_to_values[model["age_pattern"]]
    density = pytensor.function(
        [pattern], model.logp([model["age_pattern"], model["age_pattern_level"]]), mode=INTERPRETED
    )
    assert density(np.array([0, 0, 0, -3.0])) - density(np.zeros(4)) == pytest.approx(-4.5)


@pytest.mark.long
def test_the_plain_model_has_the_conjugate_composition(samples):
    """Given the other variables, a year's mean and SD are those of its two Dirichlets."""
    model = alk.build_model(samples, "cohort", length_sample_size="counts")
    values = {"class_composition": np.full((5, 4), 0.25), "key_concentration": 20.0}
    values |= {"class_mean_length": np.tile([22.0, 33, 41, 47], (5, 1)), "class_sd_length": np.full((5, 4), 3.0)}
    values |= {"length_shape": np.zeros((4, 14)), "key_departure": np.zeros((5, 4)), "haul_key_error": np.zeros((5, 4))}
    values |= dict.fromkeys(("length_departure", "haul_error"), np.zeros((5, 14)))
    givens = {model[name]: np.array(value) for name, value in values.items()}
    # Draws that differ in any variable have other seeds.
    varied = [model["length_concentration"], model["stray_share"]]
    draw = pytensor.function(varied, model["age_composition"], givens=givens, mode=INTERPRETED)
    found = np.array([draw(100 + at / 30 % 2, 0.01 + 4e-6 * (at // 60)) for at in range(3000)])

    rng, q = np.random.default_rng(0), 0.99 * normal_key([22, 33, 41, 47], 3, samples.edges)
    q += 0.01 * model.conjugate_update.strata.outliers[0]
    for year in (0, 2):
        lengths = rng.dirichlet(100 * q.mean(0) + samples.measured[year], 20_000)
        keys = [rng.dirichlet(row, 20_000) for row in (20 * q / q.sum(0) + samples.aged[year]).T]
        exact = np.einsum("dj,jdi->di", lengths, keys)
        assert found[:, year].mean(0) == pytest.approx(exact.mean(0), abs=0.002)
        assert found[:, year].std(0) == pytest.approx(exact.std(0), rel=0.06)


@pytest.mark.parametrize("name", ["key_concentration", "concentration"])
def test_the_plain_model_rules_out_a_concentration_that_is_lost_in_rounding(samples, name):
    model = pm.model.transform.conditioning.remove_value_transforms(built := alk.build_model(samples, "cohort"))
    density = model.compile_fn(model.logp(), mode=INTERPRETED)
    start = {one.name: built.starts[one.name] for one in built.free_RVs}
    assert np.isfinite(density(start))
    assert density(start | {name: 1e18}) == -np.inf
