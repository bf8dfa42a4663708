"""Reading where the hauls were."""

from dataclasses import replace

import numpy as np
import pytest
from small_survey import read

from bayes_alk import simulate_survey
from bayes_alk.stats.assumptions import place_matters


def places(samples):
    return np.column_stack([samples.counts["haul_lat"], samples.counts["haul_lon"]])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["54.365,-9", "54.365,-9"], [54.365, -9]),
        (['"54,365","1,370"', ","], [54.365, 1.37]),
        (["0,179", "0,-177"], [0, -179]),
        (["-40,190", "-9,-9"], [-40, -170]),
        (["0,0", "5430,130"], [np.nan, np.nan]),
    ],
    ids=["nine west", "decimal commas", "the date line", "degrees to 360", "no positions"],
)
def test_a_haul_is_at_the_middle_of_its_fish(cells, expected):
    samples = read(lengths=f"haul,length,Latitude,Long|1,15,{cells[0]}|1,25,{cells[1]}|2,15,60,5|3,25,61,5")
    assert places(samples) == pytest.approx(np.array([expected, [60, 5], [61, 5]]), nan_ok=True)
    assert any("not decimal degrees" in note for note in samples.notes) == np.isnan(expected[0])


def test_the_haul_table_places_hauls_before_the_fish_do():
    samples = read(
        lengths="haul,length,lat,lon|1,15,50,1|2,15,51,1|3,25,52,1", hauls="haul,lat,lon|1,40,2|2,,|3,42,2|4,43,2"
    )
    assert places(samples) == pytest.approx(np.array([[40, 2], [51, 1], [42, 2], [43, 2]]))


@pytest.mark.parametrize("seed", range(3))
def test_place_is_said_to_matter_only_where_it_does(seed):
    survey = simulate_survey(seed=seed)
    assert place_matters(survey.samples)
    order = np.random.default_rng(seed).permutation(120)
    moved = {name: ("haul", survey.samples.counts[name].to_numpy()[order]) for name in ("haul_lat", "haul_lon")}
    assert not place_matters(replace(survey.samples, counts=survey.samples.counts.assign(moved)))
