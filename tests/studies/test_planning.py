"""Sampling design, against the tables of Morton and Bravington (2003) and against simulation."""

import numpy as np
import pandas as pd
import pytest
from helpers import age_by_length_class, command, draw_catch, normal_key

import bayes_alk as alk
from bayes_alk.stats.survey import mean_cv

TABLE_A1 = {
    0.2: [0.0036, 0.0064, 0.0084, 0.0095, 0.0099],
    0.25: [0.0057, 0.0100, 0.0130, 0.0148, 0.0154],
    0.3: [0.0083, 0.0144, 0.0187, 0.0212, 0.0220],
    0.35: [0.0113, 0.0196, 0.0253, 0.0286, 0.0297],
    0.4: [0.0149, 0.0256, 0.0329, 0.0371, 0.0385],
    0.5: [0.0237, 0.0400, 0.0508, 0.0569, 0.0589],
    0.75: [0.0559, 0.0892, 0.1095, 0.1207, 0.1243],
    1: [0.1039, 0.1548, 0.1838, 0.1992, 0.2041],
    1.5: [0.2421, 0.3174, 0.3556, 0.3748, 0.3807],
    2: [0.4113, 0.4901, 0.5270, 0.5450, 0.5504],
    2.5: [0.5775, 0.6448, 0.6748, 0.6890, 0.6933],
    3: [0.7178, 0.7680, 0.7897, 0.7997, 0.8028],
}


def numbers(text):
    return np.array(text.split(), dtype=float)


# The paper does not print the growth that it used. This is the published growth of the stock in 2000.
JAPANESE = pd.DataFrame(
    {
        "age": range(2, 18),
        "proportion": numbers("457 1375 1010 1521 1707 1225 780 651 350 160 104 119 78 47 29 387") / 10_000,
        "mean_length": numbers("794 972 1102 1212 1306 1384 1451 1507 1562 1611 1654 1684 1710 1731 1749 1765") / 10,
        "sd_length": numbers("613 634 652 674 695 717 736 754 769 783 795 805 814 822 828 834") / 100,
    }
)
SMALL = pd.DataFrame({"age": [1, 2, 3], "proportion": [0.5, 0.3, 0.2], "mean_length": [20, 28, 34], "sd_length": 3})


@pytest.mark.parametrize("separation", TABLE_A1)
def test_table_a1(separation):
    found = []
    for p in (0.1, 0.2, 0.3, 0.4, 0.5):
        stock = {"age": [1, 2], "proportion": [p, 1 - p], "mean_length": [50, 50 + separation], "sd_length": 1}
        found.append(alk.sampling_precision(pd.DataFrame(stock), 0, 1000)["equivalent_size_known_growth"][0] / 1000)
    assert np.round(found, 4).tolist() == TABLE_A1[separation]


@pytest.mark.parametrize(
    ("allocation", "method", "published"),
    [
        ("proportional", "known_growth", "15 9 13 12 12 16 21 23 34 53 66 61 77 101 129 24"),
        ("proportional", "unknown_growth", "16 11 17 14 13 17 22 25 35 54 67 62 78 101 130 28"),
        ("proportional", "key", "19 12 18 14 14 18 23 25 36 55 69 65 81 107 139 30"),
        ({120: 5, 130: 10}, "known_growth", "17 10 16 13 11 13 17 19 27 41 52 48 60 79 101"),
        ({120: 5, 130: 10}, "unknown_growth", "21 20 32 18 13 14 18 19 27 42 52 49 61 79 101"),
        ({120: 5, 130: 10}, "key", "32 23 39 24 16 15 18 20 28 43 54 51 64 83 108"),
    ],
)
def test_japanese_long_line_in_tables_2_and_4(allocation, method, published):
    # Table 4 ages under two fish of age 2, so its two youngest ages hang on growth figures that were not printed.
    ages = slice(0, 16) if allocation == "proportional" else slice(2, 15)
    found = 100 * alk.sampling_precision(JAPANESE, 200, 1000, allocation=allocation)[f"cv_{method}"]
    assert found[ages].to_numpy() == pytest.approx(numbers(published)[ages], abs=3)


def test_ageing_every_fish_is_a_multinomial_sample():
    table = alk.sampling_precision(SMALL, 400, 400)
    assert table["equivalent_size_unknown_growth"].to_numpy() == pytest.approx(400, rel=1e-6)
    assert table["key_efficiency_known_growth"].to_numpy() == pytest.approx(
        table["equivalent_size_key"] / 400, rel=1e-6
    )


def test_a_fixed_allocation_against_simulated_keys():
    rng, edges = np.random.default_rng(0), np.arange(0, 60, 2.0)
    joint = SMALL["proportion"].to_numpy()[:, None] * normal_key(SMALL["mean_length"], SMALL["sd_length"], edges)
    caught = draw_catch(np.tile(joint, (1500, 1, 1)), 2000, rng)
    aged = age_by_length_class(caught, 15, rng)
    estimates = (aged / np.maximum(aged.sum(1, keepdims=True), 1) * caught.sum(1, keepdims=True)).sum(2) / 2000
    found = alk.sampling_precision(SMALL, aged.sum() / 1500, 2000, allocation="fixed", bin_width=2)
    assert found["cv_key"].to_numpy() == pytest.approx(estimates.std(0) / estimates.mean(0), rel=0.07)


@pytest.mark.parametrize("method", ["key", "unknown_growth"])
def test_no_design_on_a_grid_is_cheaper(method):
    best = alk.cheapest_design(SMALL, 0.1, age_cost=10, length_cost=1, method=method)
    assert best.precision[f"cv_{method}"].max() <= 0.1
    assert best.cost == 10 * best.aged + best.measured
    for aged in np.linspace(0.3, 1.4, 12) * best.aged:
        measured = 0.98 * best.cost - 10 * aged
        assert measured < aged or alk.sampling_precision(SMALL, aged, measured)[f"cv_{method}"].max() > 0.1


def test_from_a_fit(fial_fit, simulation):
    growth = alk.Growth.von_bertalanffy(range(1, 5), asymptotic_length=60, rate=0.35, age_at_zero=-0.3, cv=0.08)
    stock = {"age": growth.ages, "mean_length": growth.mean_length, "sd_length": growth.sd_length}
    known = alk.sampling_precision(
        pd.DataFrame(stock).assign(proportion=simulation.truth.query("year == 2001")["proportion"].to_numpy()),
        100,
        500,
        bin_width=3,
    )
    found = alk.sampling_precision(fial_fit, 100, 500, year=2001, bin_width=3)
    assert found["cv_key"].to_numpy() == pytest.approx(known["cv_key"], rel=0.25)


def test_the_design_command(capsys, tmp_path):
    stock, out = tmp_path / "stock.csv", tmp_path / "design.csv"
    JAPANESE.to_csv(stock, index=False)
    assert command(capsys, "design", stock, "--aged", 200, "--measured", 1000, "--out", out).status == 0
    assert list(pd.read_csv(out))[:4] == ["age", "cv_known_growth", "cv_unknown_growth", "cv_key"]
    assert pd.read_csv(out)["cv_known_growth"][0] == pytest.approx(0.15, abs=0.01)
    costs = ["--target-cv", 0.2, "--age-cost", 20, "--length-cost", 1, "--allocation", "120=5,130=10"]
    assert command(capsys, "design", stock, *costs, "--target-ages", "3:9").out.startswith("Measure ")
    for flags, message in [
        (["--aged", 200], "Give --aged and --measured"),
        (["--aged", 200, "--measured", 100], "some of the measured"),
        (["--aged", 20, "--measured", 100, "--allocation", "weighted"], "LENGTH=WEIGHT"),
        (["--aged", 20, "--measured", 100, "--out", stock], "written over"),
        ([*costs[:6], "--target-cv", 20], "such as 0.2"),
        ([*costs, "--target-ages", 30], "ages 2-17"),
        ([*costs[:6], "--allocation", "0=0,130=1"], "No sample reaches"),
    ]:
        run = command(capsys, "design", stock, *flags)
        assert (run.status, message in run.err) == (2, True), run.err


@pytest.mark.parametrize(
    ("change", "message"),
    [({"proportion": 0.1}, "add up to 0.3"), ({"sd_length": 0}, "above 0"), ({"age": 1}, "each given once")],
)
def test_bad_stocks(change, message):
    with pytest.raises(alk.InputError, match=message):
        alk.sampling_precision(SMALL.assign(**change), 10, 100)


@pytest.mark.slow
def test_resampling_foretells_the_precision_of_new_surveys():
    from bayes_alk.stats.keys import composition_of
    from bayes_alk.stats.survey import Survey

    cod = alk.CodPopulation()
    table = alk.resample_survey(cod.survey(1000, aged_per_bin=5).samples, hauls=[50, 200], per_bin=[1, 5], seed=1)
    new = [
        composition_of(*Survey.of(cod.survey(50, seed=seed).samples, 0).estimator().estimate()) for seed in range(150)
    ]
    found, ages = mean_cv(table)
    cv = found.set_index(["hauls", "per_bin"])["cv"]
    assert cv[50, 1] == pytest.approx((np.std(new, 0) / cod.composition)[np.array(ages) - 1].mean(), rel=0.15)
    assert cv[200, 1] == pytest.approx(cv[50, 1] / 2, rel=0.12)
    assert cv[200, 1] < cv[50, 5] < cv[50, 1]


def test_the_resample_command(capsys, tmp_path):
    survey = alk.CodPopulation(2000).survey(30, aged_per_bin=2)
    for name in ("ages", "lengths", "hauls"):
        getattr(survey, name).to_csv(tmp_path / f"{name}.csv", index=False)
    files = [tmp_path / "ages.csv", "--lengths", tmp_path / "lengths.csv", "--hauls", tmp_path / "hauls.csv"]
    run = command(capsys, "resample", *files, "--bin-width", 5, "--per-bin", "1,9", "--out", tmp_path)
    assert run.status == 0
    assert "gain from reading more cannot be seen" in run.err
    assert pd.read_csv(tmp_path / "precision.csv")["hauls"].unique().tolist() == [8, 15, 22, 30, 45, 60]
    assert (tmp_path / "precision.png").read_bytes().startswith(b"\x89PNG")
