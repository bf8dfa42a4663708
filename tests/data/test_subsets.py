"""The typed parts of the samples, and that a subset reaches them all."""

import numpy as np
import pandas as pd
import pytest

import bayes_alk as alk
from bayes_alk.stats.sample_size import effective_sizes
from bayes_alk.studies.folds import divide


@pytest.fixture(scope="module")
def everything():
    """With hauls, positions, months, groups and their catch; and fish with no length, or beyond the ages and bins."""
    rng, size = np.random.default_rng(0), 6000
    age, haul = rng.integers(0, 5, size), rng.integers(0, 12, size)
    fish = pd.DataFrame({"year": rng.choice([2001, 2002], size), "haul": haul, "lat": 50 + haul, "lon": haul % 5})
    fish = fish.assign(
        month=3 + haul % 2, sex=rng.choice(["F", "M"], size), length=rng.normal(15 + 8 * age, 2), age=age
    )
    fish.loc[rng.uniform(size=size) < 0.2, "length"] = np.nan
    landed = pd.DataFrame({"sex": ["F", "M", "other"], "number": [3, 2, 1]})
    return alk.read_samples(fish, ages="1:4", bins="14:50:3", group="sex", group_catch=landed, random_ages=True)


def test_the_parts_hold_every_variable(everything):
    assert len(everything.parts) == 6
    assert {name for part in everything.parts for name in part.variables()} >= set(everything.counts)
    assert everything.subset() == everything


def test_a_subset_is_the_same_fish_by_haul_month_and_group(everything):
    share = np.random.default_rng(1).choice([0, 0.5, 1], everything.aged.shape)
    fewer = everything.subset(share, [0.25, 0])
    assert fewer.aged == pytest.approx(share * everything.aged)
    assert fewer.age_only == pytest.approx(everything.age_only * [[0.25], [0]])
    by_haul = fewer.aged_by_haul().groupby(["year", "age", "length"])["count"].sum()
    assert by_haul.to_numpy() == pytest.approx(fewer.aged[fewer.aged > 0])
    assert fewer.months.aged.sum(1) == pytest.approx(fewer.aged)
    assert (fewer.years[:, None] == fewer.hauls.year) @ fewer.hauls.age_only == pytest.approx(fewer.age_only)
    for name in ("aged", "age_only", "younger"):
        assert sum(getattr(group, name) for group in fewer.groups.values()) == pytest.approx(getattr(fewer, name))
    assert np.array_equal(fewer.measured, everything.measured)


def test_a_hindcast_thins_the_youngest_fish_once_and_the_age_only_fish_of_each_haul(everything):
    given, _ = divide(everything, [2002], 0.25, np.random.default_rng(0))
    assert given.younger[1].sum() / everything.younger[1].sum() == pytest.approx(0.25, abs=0.06)
    # The hauls are alike, so their fish count almost in full.
    assert effective_sizes(given).age_only[1].sum() == pytest.approx(0.25 * everything.age_only[1].sum(), rel=0.3)
    assert given.hauls.age_only[given.hauls.year == 2002].sum(0) == pytest.approx(0.25 * everything.age_only[1])
