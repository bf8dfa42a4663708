"""The spatial model against the truth of simulated grounds."""

import numpy as np
import pandas as pd
import pytest
from helpers import composition
from scipy.stats import norm

import bayes_alk as alk

QUIET = {"seed": 1, "progress": False}


@pytest.fixture(scope="module")
def survey():
    return alk.simulate_survey(centre=(-45, 178), seed=2)


@pytest.fixture(scope="module")
def by_place(survey):
    hauls = pd.concat([survey.lengths[["haul", "lat", "lon"]], pd.DataFrame({"haul": [999], "lat": -45, "lon": 179})])
    return alk.fit(
        alk.read_samples(survey.ages, survey.lengths, hauls=hauls, ages="1:5", bins="10:76:2"), "spatial", **QUIET
    )


def true_chances(survey):
    """By Bayes' rule, from each haul's true numbers and the simulator's growth."""
    fish = survey.lengths
    mean = np.outer(1 - 0.12 * (fish["lat"] + 45) / 3, [21, 32, 41, 48, 54])
    numbers = survey.truth.pivot(index="haul", columns="age", values="number").loc[fish["haul"]].set_axis(fish.index)
    chances = numbers * norm.pdf(fish[["length_cm"]].to_numpy() + 0.5, mean, 0.08 * mean)
    return chances.div(chances.sum(axis="columns"), axis="index")


def wrong_share(result, survey, hauls):
    truth = survey.truth.pivot(index="haul", columns="age", values="number").loc[hauls]
    chances = true_chances(survey) if result is None else alk.age_probabilities(result, survey.lengths)
    chances = chances.mul(survey.lengths["count"], axis="index")
    return (chances.groupby(survey.lengths["haul"]).sum().loc[hauls] - truth).abs().sum().sum() / truth.sum().sum() / 2


@pytest.mark.long
def test_across_the_date_line(by_place, survey, tmp_path):
    assert by_place.converged, by_place.verdict
    unaged = range(1, 120, 2)
    common = alk.fit(survey.samples, "forward", "exact", **QUIET)
    assert 'use model="spatial"' in " ".join(common.notes)
    found, by_one_key, least = (wrong_share(result, survey, unaged) for result in (by_place, common, None))
    assert found - least < by_one_key - found
    caught = survey.truth.groupby("age")["number"].sum()
    assert composition(by_place)[0] == pytest.approx(caught / caught.sum(), abs=0.02)

    # Age 3 is 41 cm long in the middle, a tenth more in the south, and a tenth less in the north.
    fish = pd.DataFrame(
        {"length": [44.5, 40.5, 36.5, 36.5], "lat": [-47.5, -45, -42.5, -47.5], "lon": [178, 178, -182, 178]}
    )
    chances = alk.age_probabilities(by_place, fish)
    assert chances[3][:3].min() > 0.4
    assert chances[2][3] > 0.9
    unplaced = alk.age_probabilities(by_place, fish[["length"]]).to_numpy()
    assert unplaced[0] == pytest.approx(by_place.keys["age_at_length"][0].sel(length=44).to_numpy(), abs=1e-6)
    with pytest.warns(alk.FitWarning, match="far outside"):
        alk.age_probabilities(by_place, fish.assign(lat=10))

    table = by_place.haul_summary().astype({"haul": int})
    totals = table.groupby("haul")["number"].sum()
    assert totals.drop(999).to_numpy() == pytest.approx(survey.truth.groupby("haul")["number"].sum(), rel=1e-5)
    assert table.query("haul == 999")["number"].tolist() == [0] * 5
    by_place.save(tmp_path / "posterior.nc")
    pd.testing.assert_frame_equal(alk.load(tmp_path).haul_summary(), by_place.haul_summary())
    assert np.ptp(alk.plots.maps(by_place).axes[0].get_xlim()) < 15


@pytest.mark.slow
def test_the_field_shrinks_away_where_there_is_none():
    for seed in range(3):
        fits = (alk.fit(alk.simulate_survey(gradient=one, seed=seed).samples, "spatial", **QUIET) for one in (0, 0.12))
        flat, sloping = (one.posterior["place_sd"].sel(place_term="place") for one in fits)
        assert flat.quantile(0.95) < sloping.quantile(0.05)


@pytest.mark.slow
def test_a_year_without_ages_takes_the_other_years_field():
    survey = alk.simulate_survey(60, range(2020, 2024), seed=4)
    result = alk.fit(survey.samples.without_ages([2022]), "spatial", **QUIET)
    assert result.converged, result.verdict
    caught = survey.truth.pivot_table("number", "year", "age", "sum")
    assert composition(result) == pytest.approx(caught.div(caught.sum(axis="columns"), axis="index"), abs=0.05)
    common, hauls = alk.fit(result.samples, **QUIET), range(121, 181)
    found, by_one_key, least = (wrong_share(one, survey, hauls) for one in (result, common, None))
    assert found - least < by_one_key - found


def test_it_says_what_it_needs(samples, survey):
    with pytest.raises(alk.InputError, match="needs hauls"):
        alk.fit(samples, "spatial", **QUIET)
    for tables, message in (
        ((one.drop(columns="lat") for one in (survey.ages, survey.lengths)), "needs positions"),
        ((one.assign(lat=1, lon=2) for one in (survey.ages, survey.lengths)), "at 1 places"),
    ):
        with pytest.raises(alk.InputError, match=message):
            alk.fit(alk.read_samples(*tables), "spatial", **QUIET)
