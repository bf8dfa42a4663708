"""Real files as their owners saved them, against the totals that their descriptions give. These skip without them."""

import pytest
from helpers import CASES

from bayes_alk import Source, read_samples

DATA = CASES.parent / "data"
pytestmark = pytest.mark.skipif(not DATA.exists(), reason="the real files are absent")

ATKA = (
    Source("atka*/age*.dat", names="stratum,haul,sex,age,weight,length"),
    Source("atka*/len*.dat", names="stratum,haul,sex,length,count"),
)
PERCH = (
    Source("perch*/size_at_age*", columns={"age": "catch_age"}, where={"age": "@catch_age"}, unit="mm"),
    Source("perch*/Catch*", species="ABBO", unit="cm"),
)
# The sources, the options, the fish measured and the fish aged. None where no total is published.
RECIPES = {
    "atka": (ATKA, {}, 1_036_186, 20_962),
    "lingcod": (["lingcod*/bio*"], {}, 25_547, 9231),
    "haddock": (["haddock*/catchsamples.csv"], {"random_ages": True}, 2050, 2050),
    "horse mackerel": (
        [Source("horse*/otoliths.csv", where={"sample": 1}, year=1992), "horse*/length_f*"],
        {},
        None,
        342,
    ),
    "plaice": (["plaice*/*.csv"], {}, 24_959, 24_959),
    "swordfish": ([None, "swordfish*/*"], {"ages": (0, 5)}, None, 0),
    "cod": ([None, "cod_mass*/*"], {"ages": (0, 5)}, None, 0),
    "pinfish": (["pinfish*/*"], {}, 670, 670),
    "snapper surveys": (["snapper*/SnapperHG1.csv"], {}, 18_420, 1331),
    "snapper key": (["snapper*/alkdata.csv"], {}, 6724, 808),
    "rock bass": (["rock_bass*/*2.csv"], {}, 1288, 135),
    "spot": (["spot*/*2.csv"], {"unit": "in", "bin_unit": "cm"}, 403, 72),
    "jonubi": (["jonubi/*2.csv"], {}, 410, 55),
    "siscowet": (["siscowet*/*"], {}, 780, 200),
    "wr79": (["wr79/*"], {}, 2369, 203),
    "pike": (["pike*/pike65sg.txt"], {"upper_bounds": True}, 523, 150),
    "cutthroat": (["cut*/ages.xlsx", "cut*/lengths.xlsx"], {"species": "YCT", "missing": ["??", "NO TAG"]}, None, 3259),
    "catfish and walleye": (["catfish*/*"], {}, 2379 - 16, 880),
    "perch": (PERCH, {}, 31_824, 8584),
}


@pytest.mark.long
@pytest.mark.parametrize("name", RECIPES)
def test_each_set_reads_in_a_few_lines(name, monkeypatch):
    monkeypatch.chdir(DATA)
    sources, options, measured, aged = RECIPES[name]
    samples = read_samples(*sources, **options)
    assert samples.aged.sum() + samples.age_only.sum() == aged
    assert samples.measured.sum() == measured if measured else samples.measured.sum() > 0


@pytest.mark.parametrize(
    ("path", "cod", "rows"),
    [
        ("datras_ns_ibts_2009/exchange_q1.csv.gz", 164712, 402 + 42_122 + 17_012),
        ("datras_ns_ibts_1991/exchange.csv.gz", 126436, 1355 + 139_404 + 49_176),
        ("datras_bits_2009/exchange.csv.gz", 126436, 583 + 46_004 + 24_202),
    ],
)
def test_every_datras_row_is_accounted_for(path, cod, rows):
    samples = read_samples(DATA / path, species=cod)
    assert samples.accounting["rows"].sum() == rows
    assert len(samples.hauls_in(samples.years[0])) > 100
