"""Lowestoft sets: a small one simulated without the product, and the real stocks beside their peers."""

import numpy as np
import pandas as pd
import pytensor
import pytest
from helpers import CASES, command

import bayes_alk as alk
from bayes_alk.backend.ops import INTERPRETED

YEARS, AGES = np.arange(2001, 2017), np.arange(1, 6)
_rng = np.random.default_rng(0)
M = np.outer(np.linspace(0.7, 1.3, 16), [0.6, 0.35, 0.2, 0.2, 0.2])
SELECTIVITY, EFFORT = np.array([0.1, 0.6, 1, 1, 1]), 0.35 + 0.2 * np.sin(np.arange(16) / 3)
F = np.outer(EFFORT, SELECTIVITY)
STOCK_WEIGHT, CATCH_WEIGHT = np.array([0.1, 0.7, 2, 4, 7]), np.array([0.3, 0.9, 2.2, 4.2, 7])
MATURITY = np.array([0, 0.2, 0.7, 1, 1])
N = np.zeros((16, 5))
N[:, 0], N[0, 1:] = 2e7 * _rng.lognormal(0, 0.6, 16), [1e7, 6e6, 3e6, 4e6]
for _year in range(15):
    _left = N[_year] * np.exp(-M - F)[_year]
    N[_year + 1, 1:] = [*_left[:3], _left[3:].sum()]
CATCH = N * F / (F + M) * -np.expm1(-F - M)
SPAWNERS = (N * np.exp(-0.2 * F - 0.4 * M)) @ (MATURITY * STOCK_WEIGHT) / 1000
DATA = CASES.parent / "data"
real = pytest.mark.skipif(not DATA.exists(), reason="The real data are not here.")


def text(values, layout=1, last=2016):
    rows = "".join(" ".join(f"{one:.9g}" for one in np.ravel(row)) + "\n" for row in values)
    return f"A title, with 3 numbers 1 2\n1 2\n2001 {last}\n1 5\n{layout}\n{rows}"


@pytest.fixture
def folder(tmp_path):
    """The catch of age 1 is erratic, as discards are. The survey has one year more than the catch."""
    rng = np.random.default_rng(1)
    catch = CATCH * rng.lognormal(0, [0.7, 0.1, 0.1, 0.1, 0.1], CATCH.shape)
    seen = N * np.exp(-0.25 * (F + M)) * [1e-4, 3e-4, 5e-4, 5e-4, 5e-4] * rng.lognormal(0, 0.12, N.shape)
    survey = "".join(f"2 {' '.join(map(str, 2 * row[:4]))}\n" for row in seen)
    files = {
        "cn": text(catch[:-1] / 1000, last=2015),
        "cw": text([CATCH_WEIGHT], 2, 2015),
        "sw": text([STOCK_WEIGHT], 2, 2015),
        "mo": text([MATURITY], 2),
        "nm": text(M),
        "pf": text([0.2], 3),
        "pm": text([0.4] * 16, 5),
        "survey": f"Surveys\n101\nSpring  survey\t\n2001 2016\n1 1 0.2 0.3\n1 4\n{survey}",
    }
    for kind, content in files.items():
        (tmp_path / f"cod_{kind}.dat").write_text(content)
    return tmp_path


def test_the_true_parameters_give_the_true_stock(folder):
    data = alk.read_lowestoft(folder)
    assert (data.areas, data.indices) == (["cod"], [f"Spring survey age {age}" for age in range(1, 5)])
    parameters = {"reference_f": EFFORT, "relative_selectivity": SELECTIVITY, "recruitment": N[:, 0]}
    parameters |= {"initial_numbers": N[0, 1:], "catchability": 1, "composition_sd": 0.2}
    model = alk.build_assessment(data, parameters=parameters)
    names = "spawning_biomass", "expected_yield", "expected_index"
    spawners, landed, index = pytensor.function([], [model[name] for name in names], mode=INTERPRETED)()
    np.testing.assert_allclose(spawners[0], SPAWNERS, rtol=1e-7)
    np.testing.assert_allclose(landed[0], CATCH @ CATCH_WEIGHT / 1000, rtol=1e-7)
    np.testing.assert_allclose(index, (N * np.exp(-0.25 * (F + M)))[:, :4].T.ravel(), rtol=1e-7)


@pytest.mark.long
def test_f_does_not_follow_the_erratic_catch_of_the_youngest_age(folder, capsys):
    (folder / "cod.toml").write_text('[assessment]\nlowestoft = "cod_cn.dat"\nmethod = "map"\nseed = 1\nstarts = 1')
    assert command(capsys, "run", folder / "cod.toml", "--out", folder / "out", "--report").status == 0
    result = alk.load_assessment(folder / "out")
    fishing, spawners = (result.estimates(name)["estimate"].to_numpy()[0] for name in ("apical_f", "spawning_biomass"))
    assert np.diff(np.log(fishing / EFFORT)).std() < 0.12
    assert np.abs(np.log(spawners / SPAWNERS)).mean() < 0.12
    assert fishing[-1] == pytest.approx(fishing[-2], rel=0.1)
    assert not any("yield" in warning for warning in result.warnings)
    changes = result.plus_group_sensitivity().set_index("factor")["all_years"]
    assert changes[0.5] > changes[1] == 1 > changes[2]
    halved = alk.assess(result.data, result.settings, parameters={"relative_selectivity": {5: 0.5}}, progress=False)
    assert float((halved.estimates()["estimate"][0] / spawners).mean()) == pytest.approx(changes[0.5], rel=0.03)


@pytest.mark.long
def test_a_yield_that_is_missed_is_warned_of(folder):
    result = alk.assess(alk.read_lowestoft(folder, catch_cv=0), method="map", seed=1, starts=1, progress=False)
    assert any(warning.startswith("The model misses the yield of cod") for warning in result.warnings)


def test_other_names_and_what_a_survey_cannot_give(folder):
    for old, new in {"cn": "CANUM", "sw": "WEST", "mo": "MATPROP", "nm": "NATMOR"}.items():
        (folder / f"cod_{old}.dat").rename(folder / f"{new}.txt")
    rows = "1 9 5 0 3 2 1 4\n-1 1 1 1 1 1 1 1\n4 8 8 8 8 -1 8 8\n"
    (folder / "FLEET.txt").write_text(f"x\n102\nA\n2001 2003\n1 1 0 1\n0 6\n{rows}B\n2001 2001\n1 1 0 0\n-1 -1\n1 7\n")
    data = alk.read_lowestoft(folder, scale=1)
    assert data.years[-1] == 2015
    found = pd.Series(data["index_value"], [data["index_name"], data["index_year"]])
    assert found["A age 5"].to_dict() == {2001: 5, 2003: 4}
    assert found["A age 2"].to_dict() == {2003: 2}
    assert [warning.split()[1] for warning in data.warnings] == ["survey", "1", "survey"]


@pytest.mark.parametrize(
    ("kind", "change", "message"),
    [
        ("sw", None, r"no file of stock weights \(sw\)"),
        ("survey", lambda old: "", "ends before the first survey"),
        ("pm", None, "only one of F and M"),
        ("nm", lambda old: old.rsplit("\n", 2)[0], "ends before the row of 2016"),
        ("nm", lambda old: old + "1 1 1 1 1\n", "more rows than the 16"),
        ("mo", lambda old: old.replace("0.7", "0,7x"), "found '7x'"),
        ("survey", lambda old: old.replace("\n1 4\n", "\n1 5\n"), "expected 6 numbers for 2001 of Spring survey"),
    ],
)
def test_a_broken_set_is_refused(folder, kind, change, message):
    path = folder / f"cod_{kind}.dat"
    path.write_text(change(path.read_text())) if change else path.unlink()
    with pytest.raises(alk.InputError, match=message):
        alk.read_lowestoft(folder)


def test_a_last_year_needs_a_catch_or_an_index(folder):
    (folder / "cod_survey.dat").unlink()
    with pytest.raises(alk.InputError, match="no total catch for year 2016"):
        alk.assessment_data(
            alk.Area("cod", pd.DataFrame({"year": YEARS[:-1], "number": 9}), maturity=1, weight=1),
            years="2001:2016",
            ages="1:5",
        )


@real
@pytest.mark.long
def test_north_sea_cod_follows_sam():
    result = alk.assess(DATA / "format_lowestoft/nscod_cn.dat", method="map", seed=1, starts=1, progress=False)
    peer = pd.read_csv(DATA / "format_lowestoft/nscod_peer.csv")["spawning_biomass"]
    ours = result.summary()["estimate"]
    assert ours.corr(peer) >= 0.95
    assert (ours / peer).median() == pytest.approx(1, abs=0.1)
    assert not any("yield" in warning for warning in result.warnings)


@real
@pytest.mark.slow
def test_yellowfin_points_to_its_plus_group_and_no_index_is_fitted_exactly():
    data = alk.read_vpa2box(DATA / "format_vpa2box/yft2008.dat")
    options = {"parameters": {"natural_mortality": [0.8, 0.8, 0.6, 0.6, 0.6, 0.6]}, "method": "map", "seed": 1}
    assert any("F-ratio" in warning for warning in alk.assess(data, **options).warnings)
    assert alk.assess(data, flat_from=5, **options).estimates("index_sd")["estimate"].min() > 0.05
