import numpy as np
import pandas as pd
import pytest
from helpers import age_by_length_class, composition, draw_catch, fit, normal_key

import bayes_alk as alk
from bayes_alk.models.cohort.classes import Grouping
from bayes_alk.models.cohort.keys import Cells
from bayes_alk.models.cohort.weighting import HaulError, key_weighting
from bayes_alk.models.fial.model import composition_prior
from bayes_alk.models.groups import group_counts
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.sample_size import effective_sizes

SHAPE = normal_key(30, 6, np.arange(10, 52, 2))


def haul_error(samples):
    """That of all the fish as one group. It needs none of the grouping's counts or starting values."""
    years, ages, _ = samples.aged.shape
    return HaulError.of(
        Grouping(None, Cells.every_year(years, ages), [samples], [samples], np.arange(years), *[None] * 4)
    )


def clustered(rng, hauls, fish, concentration, year=2001):
    """Hauls whose length frequencies are Dirichlet about a common one."""
    counts = rng.multinomial(fish, rng.dirichlet(concentration * SHAPE, hauls))
    haul, length = np.nonzero(counts)
    return pd.DataFrame({"year": year, "haul": haul, "length": 11 + 2 * length, "count": counts[haul, length]})


def sizes(lengths):
    return effective_sizes(alk.read_samples(lengths=lengths, bins="10:50:2", ages=(1, 3))).sizes


@pytest.mark.parametrize("concentration", [4, 40, 1e6])
def test_the_bootstrap_finds_the_design_effect(concentration):
    """A Dirichlet-multinomial haul of m fish is worth m (1 + c) / (m + c) independent ones."""
    found = sizes(clustered(np.random.default_rng(0), 300, 50, concentration))
    assert found == pytest.approx([300 * 50 * (1 + concentration) / (50 + concentration)], rel=0.1)


def test_raising_does_not_change_what_hauls_are_worth():
    table = clustered(np.random.default_rng(1), 60, 50, 5)
    for factor in (1e4, 1 / 3000):
        assert sizes(table.assign(count=table["count"] * factor)) == pytest.approx(sizes(table))


def test_a_year_of_few_hauls_borrows_the_worth_of_a_haul():
    rng = np.random.default_rng(2)
    many, few = sizes(pd.concat([clustered(rng, 100, 200, 5), clustered(rng, 2, 200, 5, 2002)]))
    assert few == pytest.approx(many / 50)


def test_a_gear_with_one_trip_borrows_the_effective_size_of_the_other_gears_trips():
    """A trip of 200 fish with a concentration of 2 is as informative as 200 * 3 / 202 independent ones."""
    rng = np.random.default_rng(2)
    gears = [clustered(rng, 300, 200, 2).assign(gear="net"), clustered(rng, 1, 200, 2).assign(gear="trawl", haul=999)]
    samples = alk.read_samples(lengths=pd.concat(gears), group="gear", bins="10:50:2", ages=(1, 3))
    counts, _ = group_counts(Inputs(samples, alk.Settings("cohort").model_options()))
    assert counts.measured.sum(1) == pytest.approx(np.array([300, 1]) * 200 * 3 / 202, rel=0.15)


def test_trips_prevail_over_hauls():
    table = clustered(np.random.default_rng(3), 50, 100, 5).rename(columns={"haul": "trip"})
    assert sizes(table.assign(haul=np.arange(len(table)))) == pytest.approx(sizes(table))


@pytest.mark.parametrize(
    ("fish", "factor", "low", "high"),
    [
        (300, 1, 300, 300),
        (50_000, 1, 1000, 1000),
        (5000, 1e4, 1000, 1000),
        (5000, 1 / 5000, 1000, 1000),
        (80, 31_415.9, 50, 80),
    ],
    ids=["a small count", "a large count", "raised to millions", "proportions", "a few fish raised to millions"],
)
def test_the_rule_without_hauls(fish, factor, low, high):
    counts = np.random.default_rng(4).multinomial(fish, SHAPE) * factor
    assert low <= sizes(pd.DataFrame({"length": np.arange(11, 50, 2), "count": counts}))[0] <= high + 1e-6


def scattered(haul_sizes, seed):
    """Mean lengths that scatter from cell to cell as those of a random sample of `haul_sizes` fish would."""
    rng, edges, p = np.random.default_rng(seed), np.arange(10.0, 72, 2), np.full(6, 1 / 6)
    mean = np.linspace(22, 57, 6) + rng.normal(size=(25, 6)) * 3 / np.sqrt(haul_sizes * p)
    caught = draw_catch(p[:, None] * normal_key(mean, 3, edges), 20_000, rng)
    aged = age_by_length_class(caught, 30, rng)
    return alk.Samples.from_counts(aged, caught.sum(1), bins=edges, ages=(1, 6), years=np.arange(1991, 2016))


def test_scatter_in_mean_length_limits_the_size():
    found = np.mean([effective_sizes(scattered(150, seed)).sizes[0] for seed in range(5)])
    assert found == pytest.approx(1 / (1 / 150 + 1 / 1000), rel=0.2)
    assert effective_sizes(scattered(1e9, 0)).sizes[0] == 1000
    assert effective_sizes(scattered(150, 0), shared_growth=False).sizes[0] == 1000


def test_auto_is_the_default_but_for_maximum_likelihood(samples):
    raised = alk.Samples.from_counts(
        samples.aged, samples.measured * 1e5, bins=samples.edges, ages=(1, 4), years=samples.years
    )
    by_map, by_mle = (fit(raised, "fial", method, length_sample_size=None, starts=1) for method in ("map", "mle"))
    assert by_map.by_year()["length_sample_size"].max() <= 1000
    (note,) = (note for note in by_map.notes if note.startswith("Effective length sample sizes"))
    assert f"{by_map.by_year()['length_sample_size'].max():,.0f} a year" in note
    assert "2003" not in note
    assert by_mle.by_year()["length_sample_size"].tolist() == [6e7] * 5
    assert composition(by_map) == pytest.approx(composition(fit(samples, "fial", "map", starts=1)), abs=0.02)


def test_hauls_are_saved_with_the_fit(tmp_path):
    table = clustered(np.random.default_rng(5), 8, 30, 5)
    table = table.assign(
        age=np.where(table["length"] > 30, 2, table["length"] // 24), haul=table["haul"].map("Tø {}".format)
    )
    samples = alk.read_samples(table, ages=(1, 2))
    result = fit(samples, "forward", "map", length_sample_size="auto")
    result.save(tmp_path / "fit.nc")
    assert samples.younger.any()
    assert alk.load(tmp_path / "fit.nc").samples == samples
    assert alk.load(tmp_path / "fit.nc") == result


def aged_hauls(rng, hauls=20, fish=60, concentration=2.5):
    """Every fish aged, in hauls whose ages are Dirichlet. Each is worth m (1 + c) / (m + c) fish, here 3.4."""
    age = np.concatenate([rng.choice(3, fish, p=p) for p in rng.dirichlet(np.full(3, concentration / 3), hauls)])
    return pd.DataFrame(
        {"haul": np.repeat(np.arange(hauls), fish), "age": age + 1, "length": 15 + 10 * age, "year": 2002}
    )


def with_no_length_sample(ages, **options):
    lengths = pd.DataFrame({"year": 2001, "haul": 100, "length": [15, 25, 35]})
    return alk.read_samples(ages, lengths, bins="10:40:10", ages=(1, 3), **options)


@pytest.mark.long
def test_aged_fish_that_stand_in_for_lengths_keep_their_hauls():
    rng, sizes, covered = np.random.default_rng(6), [], []
    for _ in range(40):
        result = fit(with_no_length_sample(aged_hauls(rng)), "forward", "exact", length_sample_size="auto", draws=250)
        table = result.summary().query("year == 2002")
        sizes.append(result.by_year()["length_sample_size"][2002])
        covered += [*((table["lower"] < 1 / 3) & (table["upper"] > 1 / 3))]
    assert np.median(sizes) == pytest.approx(20 * 60 * 3.5 / 62.5, rel=0.2)
    assert np.mean(covered) > 0.88


def test_they_take_the_size_that_is_asked_for_and_their_hauls_totals():
    ages = pd.DataFrame({"year": 2002, "haul": [1, 1, 2, 2], "age": [1, 1, 2, 3], "length": [15, 15, 25, 35]})
    totals = pd.DataFrame({"year": [2001, 2002, 2002], "haul": [100, 1, 2], "total": [3, 900, 100]})
    result = fit(with_no_length_sample(ages, hauls=totals), "forward", "mle", length_sample_size=30)
    assert result.by_year()["length_sample_size"][2002] == pytest.approx(30)
    assert composition(result)[1] == pytest.approx([0.9, 0.05, 0.05])


def test_fish_with_an_age_and_no_length_keep_their_hauls(tmp_path):
    ages = aged_hauls(np.random.default_rng(7), hauls=200).assign(length=np.nan)
    sized = pd.DataFrame({"year": 2001, "haul": 100, "age": [1, 2, 3], "length": [15, 25, 35]})
    result = fit(with_no_length_sample(pd.concat([sized, ages])), "fial", "map", length_sample_size="auto", starts=1)
    result.save(tmp_path / "fit.nc")
    assert alk.load(tmp_path / "fit.nc").counts.age_only.sum() == pytest.approx(200 * 60 * 3.5 / 62.5, rel=0.12)
    assert result.samples.age_only.sum() == 12_000


@pytest.mark.parametrize("strata", [1, 75])
def test_the_hauls_error_has_the_variance_of_their_mean(strata):
    """Hauls tilt the lengths at random, so the mean length's variance is that of the hauls' means over their number."""
    rng, lengths = np.random.default_rng(8), np.arange(11, 50, 2)
    counts = rng.multinomial(400, normal_key(rng.normal(30, 3, 300), 5, np.arange(10, 52, 2)))
    haul, length = np.nonzero(counts)
    table = pd.DataFrame({"haul": haul, "stratum": haul % strata, "length": lengths[length], "n": counts[haul, length]})
    error = haul_error(alk.read_samples(lengths=table, bins="10:50:2", ages=(1, 3)))
    whole = counts.sum(0) / counts.sum()
    moves = whole * (lengths - whole @ lengths) @ error.lengths[0]
    assert moves @ moves == pytest.approx((counts @ lengths / 400).var() / 300, rel=0.2)


def test_the_keys_error_differs_by_age_as_the_hauls_do():
    """Hauls differ in the odds of ages 1 and 2 at one length. Ages 3 and 4, at another, are independent fish."""
    rng = np.random.default_rng(3)
    young = rng.beta(4, 4, 300)
    aged = np.column_stack(
        [ones := rng.binomial(40, young), 40 - ones, threes := rng.binomial(40, 0.5, 300), 40 - threes]
    )
    haul, age = np.nonzero(aged)
    table = pd.DataFrame({"haul": haul, "age": age + 1, "length": np.where(age < 2, 15, 25), "n": aged[haul, age]})
    key = haul_error(alk.read_samples(table, bins="10:30:10", ages=(1, 4))).key[0]
    assert np.linalg.norm(key[0] - key[1]) == pytest.approx(4 * young.std() / np.sqrt(300), rel=0.15)
    assert np.linalg.norm(key[2] - key[3]) < 0.3 * np.linalg.norm(key[0] - key[1])


@pytest.mark.parametrize(("effect", "low", "high"), [(0, 0.125, 0.45), (0.4, 0.9, 1)])
def test_aged_fish_count_by_their_hauls_catch_where_large_hauls_differ(effect, low, high):
    rng = np.random.default_rng(9)
    year, haul = np.divmod(np.repeat(np.arange(8 * 60), 10), 60)
    is_large = haul < 10
    age = 1 + (rng.uniform(size=len(year)) < 0.3 + effect * is_large)
    ages = pd.DataFrame({"year": 2001 + year, "haul": haul, "length": 15, "age": age})
    lengths = ages.drop(columns="age").assign(count=np.where(is_large, 50, 1))
    assert low <= key_weighting(alk.read_samples(ages, lengths, bins="10:30:10", ages=(1, 2))) <= high


@pytest.mark.parametrize(("size", "expected"), [(300, 300), (1e9, 5000)])
def test_lengths_count_as_far_as_one_key_fits_them(size, expected):
    """Each year's lengths are Dirichlet about the mixture, as a sample of `haul_sizes` fish would be."""
    rng, edges = np.random.default_rng(10), np.arange(14.0, 62, 2)
    joint = rng.dirichlet(np.full(4, 5), 20)[..., None] * normal_key([22, 32, 42, 52], 3.5, edges)
    noisy = np.array([rng.dirichlet(size * row) for row in joint.sum(1)])
    caught = draw_catch(joint * (noisy / joint.sum(1))[:, None], 50_000, rng)
    samples = alk.Samples.from_counts(
        age_by_length_class(caught, 10, rng), caught.sum(1), bins=edges, ages=(1, 4), years=np.arange(2001, 2021)
    )
    assert Inputs(samples, alk.Settings("fial")).effective_sizes.sizes == pytest.approx(np.full(20, expected), rel=0.25)


def test_the_prior_of_a_composition_is_learnt_from_many_years_and_not_from_few():
    weights = np.array([20, 12, 6, 2.0])
    years = np.random.default_rng(11).dirichlet(weights, 3000)
    assert composition_prior(years, np.ones((3000, 4)))[0] == pytest.approx(weights + 0.3, rel=0.06)
    assert (composition_prior(years[:3], np.ones((3, 4))) == 1).all()
