"""The operating model against a plain transcription of Ailloud et al. (2019), eqs. 3-11."""

from dataclasses import replace
from math import exp

import numpy as np
import pytest

import bayes_alk as alk
from bayes_alk.studies.population import age_in_clumps
from bayes_alk.studies.simulation import BLUEFIN

BASE = alk.scenario(1)


def test_a_cohort_month_by_month():
    """The fish born in May 1980, until they are 20."""
    fishing, natural = BASE.fishing_mortality, BASE.natural_mortality
    effort = dict(zip(range(1, 13), [1, 2, 3, 4, 5, 6, 5, 4, 3, 2, 1, 0], strict=True))
    fish = BASE.recruits[1981 - 1974] / exp(-(0.41 + 0.25 * fishing[6][1]))
    for age in range(21):
        months = range(1 if age else 5, 13)
        assert age != 1 or fish == pytest.approx(129_496)
        for month in months:
            f = fishing[6 + age][min(age, 16)] * effort[month] / sum(effort[one] for one in months)
            z = f + natural[min(age, 14)] / len(months)
            assert BASE.catch[6 + age, month - 1, age] == pytest.approx(f / z * (1 - exp(-z)) * fish)
            fish *= exp(-z)
    assert not BASE.catch[:, :4, 0].any()


def test_the_samples_have_the_papers_sizes_and_errors():
    simulation = alk.simulate(BASE, seed=1)
    aged = simulation.samples.coverage()["aged"]
    assert (aged.sum(), aged[1975], aged[2011], len(simulation.samples.gap_years)) == (4322, 156, 1009, 24)
    assert simulation.samples.measured.sum(1) == pytest.approx(BASE.catch.sum((1, 2)), abs=0.5)
    assert simulation.fine_samples.measured.reshape(42, 22, 15).sum(2) == pytest.approx(simulation.samples.measured)


@pytest.mark.parametrize(("number", "variance", "size"), [(1, 25, 1), (7, 100, 1), (5, 25, 1.1), (6, 25, 1.2)])
def test_length_and_ageing_error(number, variance, size):
    """Only fish of age 8 are caught in 1974, and all of them are aged."""
    model = alk.scenario(number)
    sampling = replace(model.sampling, measured=[60_000] + [1] * 41, aged=None, aged_per_bin=10**6)
    fish = alk.simulate(replace(model, fishing_mortality=np.eye(10)[8], sampling=sampling), seed=1).ages
    fish = fish.loc[fish.index.repeat(fish["count"])].query("year == 1974 and month == 5")
    mean = size * float(model.curve.length(8 + 0.5 / 12))
    assert fish["length"].mean() == pytest.approx(mean, abs=0.6)
    assert fish["length"].var() == pytest.approx((5.84 + 0.06 * mean) ** 2 + variance, rel=0.04)
    assert fish["age"].var() == pytest.approx(0.8**2 + 1 / 12, rel=0.04)


@pytest.mark.long
@pytest.mark.parametrize(
    ("catch", "small", "sizes"),
    [(1e7, 0.5, [0, 0, 60]), (1e6, 0.7, [0, 28, 56]), (1e4, 0.3, [6, 12, 18])],
)
def test_ages_come_in_clumps(catch, small, sizes):
    """Six modes far apart, which k-means finds from most starts."""
    caught, found, spread = np.tile([400] * 10 + [0] * 90, 6), [], []
    for seed in range(300):
        aged = age_in_clumps(caught, np.arange(601.0), 120, catch, small, np.random.default_rng(seed))
        assert aged.sum() == 120
        by_mode = aged.reshape(6, 100)
        found.append(sorted(by_mode.sum(1)[:3]) == sizes and by_mode[3:].sum() == round(120 * (1 - small)))
        spread.append(by_mode.max() / by_mode.sum(1).max())
    assert np.mean(found) > 0.9
    # At random, the fullest of a mode's ten classes would hold about a fifth of its sample.
    assert np.mean(spread) > 0.4


def test_the_scenarios():
    assert [alk.scenario(number).sampling.small_share for number in (1, 2, 3)] == [0.5, 0.7, 0.3]
    deviates = alk.scenario(4).youngest - BASE.youngest.mean()
    strong = BASE.youngest > 0.4 * BASE.youngest.mean()
    assert deviates[strong] == pytest.approx(1.5 * (BASE.youngest - BASE.youngest.mean())[strong])
    trend = alk.scenario(6).lengths[0][:, 6, 5] / BASE.lengths[0][:, 6, 5]
    assert trend == pytest.approx(1 + (2015 - BASE.years) / 41 / 5)
    longer = alk.scenario(8)
    assert longer.catch[:42] == pytest.approx(BASE.catch)
    assert set(longer.youngest[42:]) <= set(BASE.youngest[-20:])
    assert alk.simulate(longer, seed=1).samples.coverage()["aged"].loc[2016:].tolist() == [1000] * 10


def test_the_demos_stock_is_an_operating_model():
    """With nothing random, its catch curve falls by the total mortality."""
    simulation = alk.simulate(alk.Stock(recruitment_sd=0, composition_sd=0, selected_at=-20), seed=1)
    assert isinstance(simulation.model, alk.OperatingModel)
    assert np.diff(np.log(simulation.truth["proportion"][:6])) == pytest.approx(-0.45)
    assert alk.simulate(alk.Stock(years=[2001, 2005]), seed=1).samples.years.tolist() == [2001, 2005]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("oldest = 30", "olddest = 30", "Did you mean 'oldest'"),
        ("first_year = 1974", "", "needs first_year"),
        ("last_year = 2015", "last_year = 2014", "aged has 42 values, and needs 41"),
        ("recruit_age = 1", "recruit_age = 0", "recruits has 43 values"),
        ("[0.41,", "[-0.41,", "natural_mortality holds a negative"),
        ("[0.0445, 0.178,", "[0.178,", "rows of equal length"),
        ("birth_month = 5", "birth_month = 'May'", "birth_month must be a whole number"),
        ("ageing_cv = 0.1", "ageing_cv = 10", "fractions"),
        ("rate = 0.22", "speed = 0.22", "Cannot read the curve"),
        ("[sampling]", "[sampling", "not valid TOML"),
    ],
)
def test_a_bad_stock_file_is_explained(tmp_path, old, new, message):
    (tmp_path / "stock.toml").write_text(BLUEFIN.read_text().replace(old, new, 1))
    with pytest.raises(alk.InputError, match=message):
        alk.OperatingModel.read(tmp_path / "stock.toml")
