"""Each component of the two-area model's likelihood against SciPy, and its parameters' priors."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats
from two_areas import AGES, CATCH, COMPOSITION, VALUES, WEIGHT, YEARS, F, Z, both, evaluate

import bayes_alk as alk
from bayes_alk.assessment.parameters import SoftShare
from bayes_alk.backend.ops import INTERPRETED

SERIES = pd.DataFrame({"year": YEARS[1:], "value": [3.0, 2, 4, 5, 3], "cv": 0.3})
PARTIAL = pd.DataFrame(np.random.default_rng(2).uniform(5, 50, (6, 4)), YEARS, AGES)
TAG_VALUES = {"tag_mortality": [0.1, 0.2], "tag_shedding": [0.15, 0.05], "tag_reporting": [0.7, 0.4]}


def log_sd(cv):
    return np.sqrt(np.log(1 + cv**2))


@pytest.fixture(scope="module")
def stock():
    """The fish by (stock, area, year, age), and the catch by (area, year, age)."""
    return evaluate(both(), "numbers catch_at_age")


@pytest.fixture(scope="module")
def expected(stock):
    return stock[1] / stock[1].sum(-1, keepdims=True)


def test_total_catch_in_numbers_or_weight(stock):
    table = CATCH.assign(number=CATCH["number"].where(YEARS < 2004), weight_kg=1500.0, cv=0.2)
    (found,) = evaluate(both(catch=table, sample_size=50), "catch_log_likelihood")
    totals = np.where(YEARS < 2004, stock[1].sum(-1), np.einsum("rya,ra->ry", stock[1], WEIGHT) / 1000)
    observed = np.where(YEARS < 2004, CATCH["number"], 1.5)
    assert found == pytest.approx(stats.lognorm(log_sd(0.2), scale=totals).logpdf(observed).sum(1))


def test_with_ages_that_are_known_a_total_in_numbers_says_what_its_weight_would():
    heavier = 1.3 * WEIGHT[0] + 1
    landed = CATCH[["year"]].assign(weight_kg=CATCH["number"] * (COMPOSITION.to_numpy() @ heavier))
    in_numbers, in_weight = (
        evaluate(both(catch=table, catch_weight=heavier), "catch_residual", {"composition_sd": 0.3})[0]
        for table in (CATCH, landed)
    )
    np.testing.assert_allclose(in_numbers, in_weight)


def test_sampling_error_in_the_ages_is_not_passed_on_to_the_total(stock):
    """With as much sampling error as misfit, the total is halfway between numbers and weight, on the log scale."""
    data = both(composition_cv=np.sqrt(np.expm1(0.3**2)))
    (found,) = evaluate(data, "expected_catch", {"composition_sd": 0.3})
    by_weight = np.einsum("rya,ra->ry", stock[1], WEIGHT) / (WEIGHT @ COMPOSITION.to_numpy().T)
    np.testing.assert_allclose(found, np.sqrt(stock[1].sum(-1) * by_weight))


def test_a_year_without_catch_has_no_fishing():
    data = both(catch=CATCH.assign(number=CATCH["number"].where(YEARS != 2003, 0)))
    fishing, height = evaluate(data, "fishing_mortality catch_log_likelihood", {"reference_f": None})
    assert (fishing.sum((0, 2)) == 0).tolist() == (YEARS == 2003).tolist()
    assert np.isfinite(height).all()


def test_multinomial_composition(expected):
    counts = np.random.default_rng(0).multinomial(40, COMPOSITION)
    data = both(composition=pd.DataFrame(counts, YEARS, AGES).drop(2002), sample_size=40)
    (found,) = evaluate(data, "composition_log_likelihood")
    assert found == pytest.approx(stats.multinomial.logpmf(counts, 40, expected)[:, YEARS != 2002].sum(1))


@pytest.mark.parametrize("likelihood", ["lognormal", "exact"])
def test_lognormal_composition_is_logistic_normal(expected, likelihood):
    cv = np.array([0.1, 0.2, 0.3, 0.5])
    table = (
        COMPOSITION.stack().rename_axis(["year", "age"]).rename("proportion").reset_index().assign(cv=np.tile(cv, 6))
    )
    data = both(composition=table, likelihood=likelihood)
    (found,) = evaluate(data, "composition_log_likelihood", {"composition_sd": 0.25})
    variance = log_sd(cv) ** 2 * (likelihood == "lognormal") + 0.25**2
    ratios = stats.multivariate_normal(cov=np.diag(variance[1:]) + variance[0])
    gaps = np.log(COMPOSITION.to_numpy() / expected)
    # Aitchison's density of the proportions, from their ratios to the first.
    assert found == pytest.approx(ratios.logpdf(gaps[..., 1:] - gaps[..., :1]).sum(1) - np.log(COMPOSITION).sum().sum())


@pytest.mark.parametrize("extra", [0, 0.2])
def test_a_fits_mean_and_covariance(fial_fit, extra):
    data = alk.assessment_data(alk.Area("west", CATCH, fial_fit, maturity=1, weight=1))
    own = {name: VALUES[name][:1] for name in list(VALUES)[:5]} | dict.fromkeys(list(VALUES)[5:])
    found, catch = evaluate(data, "composition_log_likelihood catch_at_age", own | {"composition_sd": extra})
    draws = fial_fit.posterior["age_composition"].to_numpy().reshape(-1, 5, 4)
    mean, kept = draws.mean(0), (draws.mean(0) < draws.mean(0).max(1, keepdims=True)).ravel()
    stored = data["composition_covariance"][0, :5, :, :5].reshape(20, 20)
    assert stored == pytest.approx(np.cov(np.sqrt(draws).reshape(-1, 20).T), rel=0.03)
    assert np.abs(stored[:4, 4:]).max() > 0.01 * stored.max(), "years that share a key share its errors"
    # The scatter of square roots under small lognormal errors, by simulation.
    shaken = mean * np.random.default_rng(0).lognormal(0, 1e-3, (200_000, 5, 4))
    scatter = np.cov(np.sqrt(shaken / shaken.sum(-1, keepdims=True)).reshape(-1, 20).T) * (extra / 1e-3) ** 2
    roots = np.sqrt(catch[0, :5] / catch[0, :5].sum(1, keepdims=True)).ravel()
    normal = stats.multivariate_normal(roots[kept], (stored + scatter)[np.ix_(kept, kept)])
    assert found[0] == pytest.approx(normal.logpdf(np.sqrt(draws).mean(0).ravel()[kept]), rel=0.01)


def scaled(values):
    return values / values.max(-1, keepdims=True)


@pytest.mark.parametrize(
    ("options", "per_fish"),
    [
        ({"timing": 0.5, "ages": (2, 3)}, lambda catch: np.exp(-Z[1] / 2) * [0, 1, 1, 0]),
        ({"timing": 0, "selectivity": [0.1, 0.5, 2, 1]}, lambda catch: np.array([0.1, 0.5, 2, 1])),
        ({"units": "biomass"}, lambda catch: (1 - np.exp(-Z[1])) / Z[1] * WEIGHT[1] / 1000),
        ({"units": "biomass", "weight": [2, 2, 3, 3], "timing": 1}, lambda catch: np.exp(-Z[1]) * [2, 2, 3, 3] / 1000),
        ({"timing": 0, "selectivity": "fishery"}, lambda catch: scaled(F[1])),
        ({"timing": 0, "partial_catch": PARTIAL}, lambda catch: scaled(PARTIAL.to_numpy() / catch * F[1])),
        (
            {"timing": 0, "partial_catch": PARTIAL, "pooled": True, "ages": "2:4"},
            lambda catch: scaled((PARTIAL.to_numpy() / catch * F[1])[1:].sum(0) * [0, 1, 1, 1]),
        ),
    ],
    ids=["ages", "known", "biomass", "own weights", "fishery", "equation 4", "pooled"],
)
def test_indices(stock, options, per_fish):
    first = alk.Index("first", SERIES, "west", partial_catch=PARTIAL, pooled=True)
    data = both([first, alk.Index("survey", SERIES, "east", **options)])
    found, height = evaluate(data, "expected_index indices_log_likelihood", {"catchability": 0.01, "index_sd": 0.1})
    index = 0.01 * (stock[0][:, 1].sum(0) * per_fish(stock[1][1])).sum(1)[1:]
    assert found[5:] == pytest.approx(index)
    spread = np.hypot(log_sd(0.3), 0.1)
    assert height[1] == pytest.approx(stats.lognorm(spread, scale=index).logpdf(SERIES["value"]).sum())


def test_a_normal_index_may_be_negative():
    table = pd.DataFrame({"year": YEARS[:3], "value": [5, -1, 2], "se": [1, 2, 3]})
    data = both(alk.Index("anova", table, "west", distribution="normal"))
    index, height = evaluate(data, "expected_index indices_log_likelihood", {"catchability": 0.001, "index_sd": 0.5})
    assert height[0] == pytest.approx(stats.norm(index, np.hypot([1, 2, 3], 0.5 * 2)).logpdf([5, -1, 2]).sum())


def tagged(distribution):
    releases = pd.DataFrame({"area": ["east"], "year": 2003, "age": 2, "number": 500, "timing": 0.25})
    found = {"area": ["east", "east", "west"], "year": [2003, 2005, 2006], "number": [30, 9, 6]}
    recaptures = pd.DataFrame(found).assign(release_area="east", release_year=2003, release_age=2)
    return both(tags=alk.Tags(releases, recaptures, distribution))


def test_recaptures_against_fish_followed_one_by_one(stock):
    rng, fish = np.random.default_rng(0), 1_000_000
    born = rng.choice(2, fish, p=stock[0][:, 1, 2, 1] / stock[0][:, 1, 2, 1].sum())
    place, carrying, counts = np.ones(fish, int), rng.random(fish) > 0.2, np.zeros((2, 6))
    for year, age in ((2, 1), (3, 2), (4, 3), (5, 3)):
        if year > 2:
            place = np.where((place == born) & (rng.random(fish) < VALUES["emigration"][born, age]), 1 - born, place)
        rates = [F[place, year, age], VALUES["natural_mortality"][place, age], np.full(fish, 0.05)]
        caught, *lost = rng.exponential(1 / np.array(rates))
        end = np.minimum(np.min(lost, 0), 0.75 if year == 2 else 1)
        reported = carrying & (caught < end) & (rng.random(fish) < np.array([0.7, 0.4])[place])
        counts[:, year] = np.bincount(place[reported], minlength=2)
        carrying &= np.minimum(caught, np.min(lost, 0)) > (0.75 if year == 2 else 1)
        place = np.where(rng.random(fish) < VALUES["return_rate"][born, age], born, place)
    (found,) = evaluate(tagged("poisson"), "expected_recaptures", TAG_VALUES)
    assert found[0] == pytest.approx(0)
    assert np.abs(found[1] * fish / 500 - counts).max() < 4 * np.sqrt(counts.max())
    assert found[1] == pytest.approx(500 * counts / fish, rel=0.04, abs=1e-6)


@pytest.mark.parametrize("distribution", ["poisson", "lognormal"])
def test_the_density_of_recaptures(distribution):
    given = TAG_VALUES | ({"tag_sd": 0.3} if distribution == "lognormal" else {})
    expected, height = evaluate(tagged(distribution), "expected_recaptures tags_log_likelihood", given)
    mean, observed = expected[1, :, 2:], np.array([[0, 0, 0, 6], [30, 0, 9, 0]])
    sigma = log_sd(np.sqrt(mean + (0.3 * mean) ** 2 + 0.1) / (mean + 1))
    shifted = stats.lognorm(sigma, -1, (mean + 1) * np.exp(-(sigma**2) / 2))
    assert shifted.mean() == pytest.approx(mean, abs=1e-9)
    density = stats.poisson.logpmf(observed, mean) if distribution == "poisson" else shifted.logpdf(observed)
    assert height == pytest.approx([0, density.sum()])


def test_the_plus_group_weighs_what_the_curve_gives_at_its_mean_age():
    data = both(growth=(100, 0.2, -0.5), length_weight=(0.01, 3, "g"))
    given = {"plus_age": {"west": 6, "east": 5}, "growth_rate": {"east": 0.3}, "plus_weight_sd": 0.2}
    weight, height = evaluate(data, "expected_plus_weight plus_weight_log_likelihood", given)
    kilograms = 1e-5 * (100 * (1 - np.exp([-0.2 * 7, -0.3 * 6]))) ** 3
    assert weight[:, 0] == pytest.approx(kilograms)
    assert height == pytest.approx(6 * stats.lognorm(0.2, scale=kilograms).logpdf(WEIGHT[:, -1]))


def test_weights_multiply_each_part():
    data = both([alk.Index(name, SERIES, "west") for name in "ab"])
    names = "catch catch_log_likelihood indices indices_log_likelihood"
    found = evaluate(data, names, {"catchability": 0.01, "index_sd": 0.1}, weights={"catch": 2, "indices": {"b": 0.25}})
    assert found[0] == pytest.approx(2 * found[1].sum())
    assert found[2] == pytest.approx(found[3] @ [1, 0.25])


class TestParameters:
    def drawn(self, name, parameters, **settings):
        """One draw from the prior."""
        return evaluate(both(), name, {name: None} | parameters, **settings)[0]

    def test_cells_are_fixed_or_free_by_area_and_year(self):
        given = {
            "west": {2002: 77, "2003": "Uniform(lower=5, upper=6)"},
            "east": alk.Prior("Uniform", lower=1, upper=2),
        }
        recruits = self.drawn("recruitment", {"recruitment": given})
        assert recruits[0, 1] == 77
        assert 5 < recruits[0, 2] < 6
        assert ((recruits[1] > 1) & (recruits[1] < 2)).all()
        assert len(np.unique(recruits)) == 12

    def test_one_prior_for_mortality_is_one_rate_an_area(self):
        rates = self.drawn("natural_mortality", {"natural_mortality": "LogNormal(mu=-1.6, sigma=0.2)"})
        assert [len(np.unique(row)) for row in (*rates, rates)] == [1, 1, 2]

    @pytest.mark.parametrize(("ages", "distinct"), [((), 2), ([3], 4), ("all", 8)])
    def test_movement_by_age(self, ages, distinct):
        assert len(np.unique(self.drawn("emigration", {}, movement_ages=ages))) == distinct

    def test_selectivity_changes_only_in_an_areas_own_blocks_and_is_flat_at_the_end(self):
        model = alk.build_assessment(
            both(), parameters={"natural_mortality": 0.2}, blocks={"east": [2003]}, flat_from=2
        )
        drawn = model["relative_selectivity"].eval(mode=INTERPRETED)
        assert (drawn[..., 1:] == 1).all()
        assert drawn[0, 0, 0] == drawn[0, 1, 0]
        assert drawn[1, 0, 0] != drawn[1, 1, 0]

    def test_a_prior_is_cut_off_where_the_parameter_ends(self):
        given = {"natural_mortality": "Normal(mu=0.2, sigma=1)", "emigration": "LogNormal(mu=-2, sigma=1)"}
        model = alk.build_assessment(both(), parameters=given)
        far = {value: np.full(model.initial_point()[value.name].shape, 0.0) for value in model.value_vars}
        rates = model.replace_rvs_by_values([model["natural_mortality"], model["emigration"]])
        function = pytensor.function(model.value_vars, rates, mode=INTERPRETED, on_unused_input="ignore")
        assert function(*(start - 5 for start in far.values()))[0].min() > 0
        assert function(*(start + 6 for start in far.values()))[1].max() < 1

    def test_a_truncated_prior(self):
        rates = self.drawn("emigration", {"emigration": "TruncatedNormal(mu=0, sigma=1, lower=0.3, upper=0.31)"})
        assert rates == pytest.approx(0.305, abs=0.005)

    def test_the_scale_of_shares_keeps_their_prior(self):
        transform, moved = SoftShare(), pt.dscalar()
        function = pytensor.function(
            [moved], [transform.backward(moved), transform.log_jac_det(moved)], mode=INTERPRETED
        )
        mass, _ = integrate.quad(lambda at: stats.beta(2, 5).pdf(function(at)[0]) * np.exp(function(at)[1]), -5, 9)
        assert mass == pytest.approx(1)
        assert function(transform.forward(pt.as_tensor(np.float64(0.03))).eval(mode=INTERPRETED))[0] == pytest.approx(
            0.03
        )

    @pytest.mark.parametrize(
        ("settings", "message"),
        [
            ({"parameters": {}}, "natural_mortality is needed"),
            ({"parameters": {"natural_mortality": {"west": 0.2}}}, "natural_mortality is needed"),
            ({"natural_mortality": [0.2, 0.3]}, "list of 2.*age: 1, 2, 3, 4"),
            ({"natural_mortality": 0}, "must be above 0"),
            ({"emigration": 1.5}, "from 0 to 1, not 1.5"),
            ({"emigration": {"north": 0.1}}, "north.*stock: west, east"),
            ({"emigration": "Uniform(lower=2, upper=3)"}, "does not allow"),
            ({"emigration": "Poisson(mu=1)"}, "continuous"),
            ({"emigration": "Beta(a=1)"}, "Unknown parameter of Beta"),
            ({"emigration": "often"}, "Cannot read the prior"),
            ({"emigraton": 0.1}, "Did you mean 'emigration'"),
            ({"tag_reporting": 0.5}, "Unknown parameter of this assessment"),
            ({"relative_selectivity": {4: "LogNormal(mu=0, sigma=1)"}}, "would have no effect.*flat_from"),
            ({"composition_sd": 0}, "no error of their own"),
            ({"blocks": [1990]}, "year 1990, and the assessment has years 2001-2006"),
            ({"weights": {"tags": 2}}, "Unknown component of these data"),
            ({"weights": {"catch": -1}}, "0 or more"),
            ({"flat_from": 9}, "age 9"),
        ],
    )
    def test_mistakes_are_named(self, settings, message):
        if not settings.keys() & {"parameters", "blocks", "weights", "flat_from"}:
            settings = {"parameters": {"natural_mortality": 0.2} | settings}
        with pytest.raises(alk.InputError, match=message):
            alk.build_assessment(both(), **{"parameters": {"natural_mortality": 0.2}} | settings)
