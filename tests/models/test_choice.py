"""The model that is fitted when none is named, and the reason given for it."""

import numpy as np
import pytest

import bayes_alk as alk
from bayes_alk.models.settings import settle


def test_settings_with_no_model_still_mean_fial_and_say_why(samples):
    settings, reason = settle(samples, alk.Settings(seed=1), None, {})
    assert settings.model == "fial"
    assert "Settings that name no model" in reason
    assert "as asked" in settle(samples, alk.Settings("fial"), None, {})[1]


def test_priors_that_change_the_model_bring_a_warning(samples):
    one = alk.Samples.from_counts(samples.aged[:1], samples.measured[:1], bins=samples.edges, ages=(1, 4))
    with pytest.warns(alk.FitWarning, match=r'is forward, and without them it would be cohort.*model="cohort"'):
        alk.build_model(one, priors={"age_at_length": 2})
    assert "because priors were given" in settle(one, None, None, {"priors": {"age_at_length": 2}})[1]


def test_a_changed_model_brings_its_own_sampler():
    assert alk.Settings("fial").changed(model="cohort") == alk.Settings("cohort")
    assert alk.Settings("fial", draws=77).changed(model="cohort").draws == 77


@pytest.mark.parametrize(("given", "ages"), [("12", (12,)), ("1,2", (1, 2)), (3, (3,)), (np.array([1.0, 2]), (1, 2))])
def test_ages_are_not_split_into_digits(given, ages):
    assert alk.Settings("fial", fixed_ages=given).fixed_ages == ages


def test_an_age_is_not_rounded():
    with pytest.raises(alk.InputError, match="whole numbers"):
        alk.Settings("fial", fixed_ages=[1.9])


def test_an_array_is_an_option_like_a_list(samples):
    array, plain = (settle(samples, None, "mle", {"reference_years": kind([2001, 2002])}) for kind in (np.array, list))
    assert array == plain


def test_a_prior_of_the_model_that_it_displaces_is_refused_with_the_way_forward():
    one = alk.Samples.from_counts([[30, 10], [5, 40]], [100, 100], bins=[10, 20, 30], ages=(1, 2))
    with pytest.raises(alk.InputError, match=r"Unknown prior for the forward model.*model=.cohort."):
        alk.fit(one, priors={"strength": "HalfNormal(sigma=1)"}, progress=False)
