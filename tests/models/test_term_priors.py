"""Priors for one term by its name, and priors that were written for the released model's terms."""

import numpy as np
import pymc as pm
import pytest
from helpers import fit
from scipy import stats

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED


@pytest.mark.long
def test_one_term_takes_its_prior_and_the_others_keep_theirs(samples):
    priors = {"strength": "Uniform(lower=1.5, upper=1.6)", "key_drift": "Uniform(lower=0.01, upper=0.02)"}
    posterior = fit(samples, "cohort", priors=priors, chains=1, tune=100, draws=50, max_draws=50).posterior
    assert abs(posterior["variation_sd"].sel(source="strength") - 1.55).max() < 0.05
    assert abs(posterior["misfit_sd"].sel(misfit="key_drift") - 0.015).max() < 0.005
    other = alk.build_model(samples, "cohort", priors=priors)["variation_sd_growth_cohort"]
    assert pm.logp(other, 0.03).eval(mode=INTERPRETED) == pytest.approx(stats.gamma(5, scale=0.004).logpdf(0.03))


@pytest.mark.parametrize(
    ("name", "released", "kept"),
    [("variation_sd", 14, [0, 1, 2, 3, 6, 8, 10, 11, 12]), ("misfit_sd", 7, [0, 1, 2, 3, 5])],
)
def test_a_prior_for_the_released_terms_is_matched_by_name(samples, name, released, kept):
    sigma = 0.1 + np.arange(released) / 10
    with pytest.warns(alk.FitWarning, match="terms that the model no longer has"):
        model = alk.build_model(samples, "cohort", priors={name: alk.Prior("HalfNormal", sigma=sigma)})
    found = pm.logp(model[name], np.ones(len(kept))).eval(mode=INTERPRETED)
    assert found == pytest.approx(stats.halfnorm(scale=sigma[kept]).logpdf(1))


def test_the_released_name_of_the_drift_in_gaps_takes_a_prior(samples):
    model = alk.build_model(samples, "cohort", priors={"unseen_drift_sd": "HalfNormal(sigma=2)"})
    assert pm.logp(model["unseen_drift_sd"], 1.0).eval(mode=INTERPRETED) == pytest.approx(
        stats.halfnorm(0, 2).logpdf(1)
    )


@pytest.mark.parametrize(
    ("priors", "message"),
    [({"strenght": "HalfNormal(sigma=1)"}, "strength"), ({"strength": 0.5}, "prior of 'strength' must be")],
)
def test_a_wrong_name_or_prior_is_refused(samples, priors, message):
    with pytest.raises(alk.InputError, match=message):
        alk.build_model(samples, "cohort", priors=priors)
