import numpy as np
import pandas as pd
import pytest
from helpers import age_by_length_class, composition, draw_catch, fit, normal_key

import bayes_alk as alk
from bayes_alk.classical.sample_size import effective_sizes

SHAPE = normal_key(30, 6, np.arange(10, 52, 2))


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


def scattered(worth, seed):
    """Mean lengths that scatter from cell to cell as those of a random sample of `worth` fish would."""
    rng, edges, p = np.random.default_rng(seed), np.arange(10.0, 72, 2), np.full(6, 1 / 6)
    mean = np.linspace(22, 57, 6) + rng.normal(size=(25, 6)) * 3 / np.sqrt(worth * p)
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
    assert any(note.startswith("Effective length sample sizes") and "2003: " in note for note in by_map.notes)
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
