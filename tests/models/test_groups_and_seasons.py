"""The grouped model, and growth within the season."""

import numpy as np
import pandas as pd
import pytest
from groups_and_months import AGES, MEANS, OLD, RATES, YOUNG, catch, read, season
from helpers import command, composition, densities, fit, normal_key

import bayes_alk as alk


def gears(seed=0, size=1.0, aged=6):
    """Two well-aged gears whose fish differ in size by 6%, and a thinly aged one."""
    rng = np.random.default_rng(seed)
    return pd.concat(
        [
            catch(rng, YOUNG, 0.97 * MEANS, 900, 400, gear="trawl"),
            catch(rng, YOUNG, 1.03 * MEANS, 900, 400, gear="=net"),
            catch(rng, OLD, size * MEANS, 900, aged, gear="line"),
        ]
    )


NUMBERS = pd.DataFrame({"gear": ["=net", "line", "trawl"], "number": [1e6, 2e6, 1e6]})


@pytest.fixture(scope="module")
def by_gear():
    return alk.fit(read(gears(size=1.05), group_catch=NUMBERS), "grouped", seed=1, progress=False)


@pytest.mark.long
def test_a_thinly_aged_group_borrows_with_honest_uncertainty(by_gear):
    assert by_gear.label == "grouped nuts"
    assert by_gear.converged, by_gear.verdict
    table = by_gear.group_summary(0.99).set_index("group")
    for name, truth in (("line", OLD), ("trawl", YOUNG)):
        assert ((table.loc[name, "lower"] < truth) & (truth < table.loc[name, "upper"])).all()
    alone = fit(by_gear.samples.groups["line"], "forward", "exact")
    assert abs(table.loc["line", "proportion"] - OLD).sum() < 0.7 * np.abs(composition(alone) - OLD).sum()
    doubt = by_gear.posterior["group_mean_length"].std(("chain", "draw")).sel(age=3)
    assert doubt.sel(group="line") > 1.3 * doubt.sel(group="trawl")
    means = by_gear.posterior["group_mean_length"].mean(("chain", "draw")).squeeze() / MEANS
    assert means.mean("age").to_numpy() == pytest.approx([1.03, 1.05, 0.97], abs=0.015)


@pytest.mark.long
def test_groups_are_combined_by_numbers_in_every_draw(by_gear):
    draws = by_gear.posterior
    combined = np.einsum("cdgya,g->cdya", draws["group_composition"], [0.25, 0.5, 0.25])
    np.testing.assert_allclose(draws["age_composition"], combined, rtol=1e-10)


@pytest.mark.long
def test_groups_are_combined_by_weight_in_every_draw():
    fish = gears()
    landed = NUMBERS.assign(weight=NUMBERS["number"] * (fish["length"] ** 3).groupby(fish["gear"]).mean().to_numpy())
    result = alk.fit(read(fish, group_catch=landed.drop(columns="number")), "grouped", seed=1, progress=False)
    draws = result.posterior
    mean, sd = draws["group_mean_length"], draws["group_sd_length"]
    weight = (draws["group_proportion"] * draws["group_composition"] * (mean**3 + 3 * mean * sd**2)).sum("age")
    np.testing.assert_allclose(
        (weight / weight.sum("group"))[..., 0] / (landed["weight"] / landed["weight"].sum()).to_numpy(), 1
    )
    assert draws["group_proportion"].mean(("chain", "draw")).squeeze().to_numpy() == pytest.approx(
        [0.25, 0.5, 0.25], abs=0.01
    )
    assert draws["group_proportion"].std(("chain", "draw")).min() > 0.002


@pytest.mark.long
def test_without_catches_the_sex_ratio_is_uncertain_and_a_group_may_miss_a_year():
    rng = np.random.default_rng(1)
    parts = [("F", 2001, 600), ("M", 2001, 200), ("F", 2002, 500)]
    fish = pd.concat([catch(rng, YOUNG, MEANS, size, 150, gear=sex, year=year) for sex, year, size in parts])
    result = fit(read(fish), "grouped")
    share = result.posterior["group_proportion"].sel(group="M")
    assert float(share.sel(year=2001).std()) == pytest.approx(np.sqrt(0.25 * 0.75 / 800), rel=0.1)
    assert not share.sel(year=2002).any()
    assert result.group_summary()[["group", "year"]].drop_duplicates().to_numpy().tolist() == [
        ["F", 2001],
        ["F", 2002],
        ["M", 2001],
    ]


@pytest.mark.long
def test_sexes_from_the_same_hauls_do_not_count_twice():
    rng = np.random.default_rng(2)
    hauls = [catch(rng, rng.dirichlet(3 * YOUNG), MEANS, 100, 30, haul=haul) for haul in range(40)]
    fish = pd.concat(hauls).assign(gear=rng.choice(["F", "M"], 4000))
    whole = alk.fit(read(fish, group=None), method="design", seed=1, progress=False).summary()
    by_sex = alk.fit(read(fish), seed=1, progress=False).summary()
    assert by_sex["sd"].sum() > 0.9 * whole["sd"].sum()


@pytest.mark.long
def test_a_grouped_fit_is_saved_whole(by_gear, tmp_path):
    by_gear.save(tmp_path / "fit.nc")
    assert alk.load(tmp_path / "fit.nc").samples == read(gears(size=1.05), group_catch=NUMBERS)
    fitted = (by_gear.catch_at_age().mean["mean_length"] * composition(by_gear)).sum()
    assert float(fitted) == pytest.approx(
        (gears(size=1.05).groupby("gear")["length"].mean() @ [0.25, 0.5, 0.25]), rel=0.01
    )


@pytest.mark.long
def test_groups_from_the_shell(capsys, tmp_path):
    gears().to_csv(tmp_path / "fish.csv", index=False)
    NUMBERS.to_csv(tmp_path / "catch.csv", index=False)
    flags = ["--group", "gear", "--group-catch", tmp_path / "catch.csv", "--out", tmp_path, "--seed", 1]
    assert command(capsys, "fit", tmp_path / "fish.csv", *flags, "--report").status == 0
    assert pd.read_csv(tmp_path / "group_composition.csv")["group"].unique().tolist() == ["'=net", "line", "trawl"]
    assert "Each group&#39;s age composition" in (tmp_path / "report.html").read_text()
    run = command(capsys, "fit", tmp_path / "fish.csv", *flags, "--model", "fial")
    assert "pools the groups" in run.err
    assert "group_composition.csv was of an earlier fit, and is removed" in run.err


def test_the_grouped_model_needs_groups(samples):
    with pytest.raises(alk.InputError, match="needs groups"):
        fit(samples, "grouped")


@pytest.mark.parametrize(
    ("model", "method", "years"),
    [("mixture", "nuts", 1), ("mixture", "mle", 1), ("cohort", "nuts", 3), ("grouped", "nuts", 1)],
)
@pytest.mark.long
def test_growth_within_the_season(model, method, years):
    fish, group = season(years=range(2001, 2001 + years)), "gear" if model == "grouped" else None
    pooled = fit(read(fish, group=None, columns={"month": None}), "forward", "mle")
    result = fit(read(fish, group=group), model, method)
    assert result.converged, result.verdict
    assert np.abs(composition(pooled) - YOUNG).sum(1).min() > 0.2
    assert np.abs(composition(result) - YOUNG).sum(1).max() < 0.1
    rates = result.posterior["growth_in_season"].mean(("chain", "draw")).to_numpy()
    assert rates[:2] == pytest.approx(RATES[:2], rel=0.1)
    fitted = (result.catch_at_age().mean["mean_length"] * composition(result)).sum("age")
    assert fitted.to_numpy() == pytest.approx(fish.groupby("year")["length"].mean(), rel=0.01)


@pytest.mark.long
def test_a_season_may_span_the_new_year():
    result = fit(read(season(months=(9, 1, 6)), group=None), "mixture", "map", first_month=9, starts=1)
    assert result.posterior["growth_in_season"][0, 0, :2].to_numpy() == pytest.approx(RATES[:2], rel=0.1)


def test_the_seasonal_likelihood():
    """Each month is Morton and Bravington's eq. 6, about its own means."""
    fish = season().sample(300, random_state=0)
    samples, sd = read(fish, group=None), 0.1 * MEANS
    model = alk.build_model(samples, "mixture", growth=alk.Growth(AGES, MEANS, sd), length_sample_size="counts")
    expected = 0.0
    for one in fish.itertuples():
        means = MEANS + RATES * (one.month - fish["month"].mean()) / 12
        joint = OLD * normal_key(means, sd, samples.edges)[:, int((one.length - 10) // 2)]
        expected += np.log(joint.sum() if np.isnan(one.age) else joint[int(one.age) - 1])
    assert densities(model, age_composition=OLD[None], growth_in_season=RATES)[0] == pytest.approx(expected)


@pytest.mark.long
def test_the_cohort_model_imputes_by_the_fishs_month():
    """A fish of 33 is of age 2 in February and of age 1 in November. March and October were not sampled."""
    result = fit(read(season(years=(2001, 2002, 2003)), group=None), "cohort", tune=200, draws=100, max_draws=100)
    fish = pd.DataFrame({"year": 2002, "length": 33.0, "month": [2, 11, 3, 10]})
    ages = alk.impute_ages(result, fish, 50, seed=1).filter(like="age_").to_numpy(float)
    assert (ages == [[2], [1], [2], [1]]).mean(1).min() > 0.9


@pytest.mark.long
def test_a_month_that_was_not_sampled_takes_the_fitted_growth():
    fish, sd = season(), 0.07 * MEANS
    result = fit(read(fish, group=None), "mixture", "mle", growth=alk.Growth(AGES, MEANS, sd), starts=1)
    rates = result.posterior["growth_in_season"][0, 0].to_numpy()
    asked = pd.DataFrame({"year": 2001, "length": 29.0, "month": [4, 9, 12]})
    with pytest.warns(alk.FitWarning, match="1 fish are of a month before or after all those sampled"):
        found = alk.age_probabilities(result, asked).to_numpy()
    for month, chances in zip(asked["month"], found, strict=True):
        means = MEANS + rates * (month - fish["month"].mean()) / 12
        joint = composition(result)[0] * normal_key(means, sd, result.samples.edges)[:, (29 - 10) // 2]
        assert chances == pytest.approx(joint / joint.sum(), abs=1e-3)
