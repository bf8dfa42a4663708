"""The cohort model by groups, against the truth of simulated fish."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from helpers import composition

import bayes_alk as alk
from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.models.building import Target
from bayes_alk.models.inputs import Inputs

YEARS, AGES, MEANS = np.arange(2001, 2007), np.arange(1, 5), np.array([20.0, 31, 39, 45])
GRID = {"ages": "1:4", "bins": "12:60:3", "group": "sex"}
QUIET = {"seed": 1, "progress": False}
STRENGTH = np.exp(np.random.default_rng(0).normal(0, 0.7, 10))[YEARS[:, None] - AGES - 1997] * [1, 0.8, 0.5, 0.4]
TRUTH = {"F": STRENGTH, "M": STRENGTH * [1, 1, 0.7, 0.4]}
WHOLE = sum(TRUTH.values()) / sum(TRUTH.values()).sum(1)[:, None]


def caught(months=False):
    """Males are 15% shorter, and fewer grow old. A sixth of the fish are aged, but none in 2004."""
    rng, cells = np.random.default_rng(1), np.hstack(list(TRUTH.values()))
    year, cell = np.divmod(np.repeat(np.arange(48), rng.multinomial(1200, cells / cells.sum(1)[:, None]).ravel()), 8)
    mean = MEANS[cell % 4] * np.where(cell < 4, 1, 0.85)
    fish = pd.DataFrame(
        {"year": YEARS[year], "sex": np.where(cell < 4, "F", "M"), "length": rng.normal(mean, 0.07 * mean)}
    )
    fish["age"] = np.where((rng.uniform(size=len(fish)) < 1 / 6) & (fish["year"] != 2004), AGES[cell % 4], np.nan)
    return fish.assign(month=rng.choice([3, 9], len(fish)), haul=rng.integers(0, 12, len(fish))) if months else fish


def unsexed_lengths(fish):
    return alk.read_samples(fish.dropna(), fish.drop(columns=["sex", "age"]), **GRID)


def by_group(result, name):
    return result.group_summary().query("group == @name").pivot(index="year", columns="age")


@pytest.mark.long
def test_groups_with_no_ages_no_sample_or_no_sex():
    fish = caught()
    landed = fish.groupby(["year", "sex"], as_index=False).size().rename(columns={"size": "number"})
    fish.loc[(fish["sex"] == "M") & (fish["year"] == 2002), "age"] = np.nan
    fish = fish[(fish["sex"] == "F") | (fish["year"] != 2005)]
    result = alk.fit(alk.read_samples(fish, group_catch=landed, **GRID), **QUIET)
    assert (result.settings.model, result.converged) == ("cohort", True)
    males, truth = by_group(result, "M"), TRUTH["M"] / TRUTH["M"].sum(1)[:, None]
    assert (np.abs(males["proportion"] - truth) < 3 * males["sd"]).all(axis=None)
    assert males["sd"].sum(axis="columns").idxmax() == 2005
    assert males["share"].loc[2005, 1] == pytest.approx(landed.query("year == 2005")["number"].iloc[1] / 1200)
    assert composition(result) == pytest.approx(WHOLE, abs=0.06)
    sizes = result.catch_at_age().draws["group_mean_length"].mean(("chain", "draw", "year"))
    assert sizes.to_numpy() == pytest.approx(np.outer([1, 0.85], MEANS), rel=0.025)

    fish = caught()
    fish.loc[fish["length"] < 18, "sex"] = "U"
    result = alk.fit(alk.read_samples(fish, **GRID), **QUIET)
    assert result.converged, result.verdict
    assert by_group(result, "U")["proportion"][1].min() > 0.97
    assert composition(result) == pytest.approx(WHOLE, abs=0.05)


@pytest.mark.slow
def test_sex_known_for_the_aged_fish_only():
    result = alk.fit(unsexed_lengths(caught()), **QUIET)
    assert result.converged, result.verdict
    assert result.posterior["group"].to_numpy().tolist() == ["F", "M"]
    for name, truth in TRUTH.items():
        own = by_group(result, name)
        assert (np.abs(own["proportion"] - truth / truth.sum(1)[:, None]) < 3.5 * own["sd"]).all(axis=None)
        assert own["share"][1].to_numpy() == pytest.approx(truth.sum(1) / sum(TRUTH.values()).sum(1), abs=0.07)
    assert composition(result) == pytest.approx(WHOLE, abs=0.05)
    assert alk.plots.groups(result).axes[0].has_data()


@pytest.mark.parametrize(
    "read", [lambda fish: alk.read_samples(fish, **GRID), unsexed_lengths], ids=["rows", "in the key"]
)
@pytest.mark.long
def test_both_forms_agree_with_months_hauls_and_ageing_error(read):
    samples = read(caught(months=True))
    plain = alk.build_model(samples, ageing_error=0.1)
    fast, shapes = Target(Inputs(samples, plain.inputs.options)), FlatModel(plain, plain.starts).shapes
    densities = [model.compile_fn(model.logp(), mode=INTERPRETED) for model in (plain, fast.model)]
    rng, gaps = np.random.default_rng(0), []
    for _ in range(3):
        point = fast.split(fast.jittered_start(rng))
        scaled = zip(shapes.items(), point.values(), strict=True)
        same = {
            value.name: part.reshape(shape) * (10 if "scaledlog" in value.name else 1)
            for (value, shape), part in scaled
        }
        gaps.append(densities[0](same) - densities[1](point))
    assert np.ptp(gaps) < 1e-5
    whole, parts, share = plain.compile_fn(
        plain.replace_rvs_by_values(
            [plain[name] for name in ("age_composition", "group_composition", "group_proportion")]
        ),
        inputs=plain.value_vars,
        mode=INTERPRETED,
        on_unused_input="ignore",
    )(same)
    assert whole == pytest.approx((parts * share[..., None]).sum(0))
    assert whole.sum(1) == pytest.approx(1)


def test_the_default_follows_the_groups():
    fish = caught()
    one_year = fish[fish["year"] == 2001]
    assert "group_mean_length" in alk.build_model(alk.read_samples(one_year, **GRID)).named_vars
    assert "class_share" in alk.build_model(unsexed_lengths(one_year)).named_vars
    landed = pd.DataFrame({"sex": ["F", "M", "X1", "X2"], "number": [4, 4, 1, 1]})
    model = alk.build_model(alk.read_samples(one_year, group_catch=landed, **GRID))
    assert model.coords["group"] == ("F", "M", "X1", "X2")
    assert pm.draw(model["group_proportion"], mode=INTERPRETED, random_seed=1).ravel() == pytest.approx(
        [0.4, 0.4, 0.1, 0.1]
    )


def test_sorting_the_lengths_by_sex_does_not_make_them_worth_more():
    """A Dirichlet over sex and length gives each sex one with its share of the weight."""

    def most(samples):
        return float(alk.build_model(samples, "cohort")["length_concentration"].owner.inputs[-1].eval().item())

    fish = caught()
    female = (fish["sex"] == "F").groupby(fish["year"]).mean()
    pooled = most(alk.read_samples(fish.drop(columns="sex"), ages=GRID["ages"], bins=GRID["bins"]))
    assert most(alk.read_samples(fish, **GRID)) == pytest.approx(pooled * (female**2 + (1 - female) ** 2).mean())
