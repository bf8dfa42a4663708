"""The likelihood of catches, compositions, indices, plus-group weights and tag recaptures."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from scipy.linalg import block_diag, eigh
from scipy.special import gammaln

from bayes_alk.arrays import Floats, Tensor, ratio
from bayes_alk.assessment.data import AssessmentData
from bayes_alk.assessment.dynamics import Follow, Population, by_node, survival_to
from bayes_alk.assessment.parameters import NOT_NEGATIVE, POSITIVE, SHARE, Default, Parameters, constant
from bayes_alk.assessment.structure import Structure
from bayes_alk.errors import InputError

# Error beyond what the data state, which also takes up what the model misses.
EXTRA_SD = Default("Gamma", alpha=2, beta=10)
# An age that is never selected is held here, so that it has a logarithm.
LEAST_SHARE = 1e-12
# For the square root of a proportion that is the same in every draw.
LEAST_VARIANCE = 1e-8
# An exact catch is met unless the stock is too small for it. A shortfall counts as an error with this SD.
SHORTFALL_SD = 0.02
BY_YEAR = ("area", "year")

# A recapture that the model rules out costs a constant, and pulls on no parameter.
LEAST_EXPECTED = 1e-9
# The lognormal's variance for a count that is expected to be zero.
LEAST_TAG_VARIANCE = 0.1
DIMS = ("release_area", "area", "year")


def observe(structure: Structure, component: str, by_part: Tensor, residuals: Tensor, dims: tuple[str, ...]) -> None:
    """Add a component, whose log likelihood is `by_part`: by area, or by index."""
    pm.Potential(component, (constant(structure.weights[component]) * by_part).sum())
    pm.Deterministic(f"{component}_log_likelihood", by_part, dims="index" if component == "indices" else "area")
    pm.Deterministic(f"{component}_residual", residuals, dims=dims)


def normal(gap: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """The log density and the standardised residual."""
    return -0.5 * (gap**2 / variance + pt.log(2 * np.pi * variance)), gap / pt.sqrt(variance)


def _log_normal(observed: Floats, expected: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    """As `normal`, and zero where nothing above zero was observed."""
    seen, logs = constant(1.0 * (observed > 0)), constant(np.log(np.where(observed > 0, observed, 1)))
    density, residual = normal(logs - pt.log(expected + (1 - seen)), variance + (1 - seen))
    return seen * (density - logs), seen * residual


def _require_error(parameters: Parameters, name: str, lacks_own: np.ndarray) -> None:
    if ((parameters.fixed(name) == 0) & lacks_own).any():
        raise InputError(f"{name} cannot be fixed at 0 for data that state no error of their own. Use a small value.")


def _catch_weight(data: AssessmentData, weight: Tensor) -> Tensor:
    own = data.by_year_and_age("catch_weight")
    return constant(np.nan_to_num(own)) + constant(1.0 * np.isnan(own)) * weight


def catch_units(data: AssessmentData, weight: Tensor) -> Tensor:
    """What one fish adds to the total catch: 1, or its weight in tonnes."""
    in_weight = constant(data["catch_in_weight"])[..., None]
    return 1 - in_weight + in_weight * _catch_weight(data, weight) / 1000


def mean_weight_of_catch(data: AssessmentData) -> tuple[Floats, Floats, Floats]:
    """By (area, year): the mean weight of a fish by the observed composition, which is NaN without one; the variance
    that sampling gives its logarithm; and that which a `composition_sd` of 1 would."""
    share, weight = data["composition"], data.rough_catch_weight
    mean = (share * weight).sum(-1)
    excess = np.nan_to_num(ratio(weight, mean[..., None]) - 1)
    slopes = np.nan_to_num(share) * excess
    sampling = ((slopes * np.nan_to_num(data.by_year_and_age("composition_error"))) ** 2).sum(-1)
    if "sample_size" in data:
        sampling += np.nan_to_num((slopes * excess).sum(-1) / data["sample_size"])
    if "composition_root" in data:
        by_root = 2 * np.nan_to_num(data["composition_root"]) * excess
        sampling += np.einsum("rya,ryayb,ryb->ry", by_root, np.nan_to_num(data["composition_covariance"]), by_root)
    return np.where(mean > 0, mean, np.nan), sampling, (slopes**2).sum(-1)


def observe_catch(structure: Structure, population: Population, weight: Tensor, misfit_sd: Tensor) -> None:
    """A total in numbers is mostly of the youngest ages, where constant selectivity fits worst. If F had to match that
    total, it would follow their misfit from year to year. So as far as the composition's residuals are misfit and not
    sampling error, the total is matched in weight."""
    data, caught = structure.data, population.fishing * population.mean_present
    total = (caught * catch_units(data, weight)).sum(-1)
    pm.Deterministic("expected_yield", (caught * _catch_weight(data, weight)).sum(-1) / 1000, dims=BY_YEAR)
    variance = constant(np.where(data["catch_error"] > 0, data["catch_error"], SHORTFALL_SD) ** 2)
    observed, sampling, of_misfit = mean_weight_of_catch(data)
    is_shifted = (data["catch_in_weight"] == 0) & (data["catch_error"] > 0) & (observed > 0) & (of_misfit > 0)
    if is_shifted.any():
        misfit = misfit_sd[:, None] ** 2 * constant(is_shifted * of_misfit)
        share = misfit / (misfit + constant(np.where(is_shifted, sampling, 1) + 1e-30))
        selected = population.selectivity * population.mean_present
        fitted = (selected * constant(data.rough_catch_weight)).sum(-1) / selected.sum(-1)
        total = total * pt.exp(share * pt.log(fitted / constant(np.where(is_shifted, observed, 1))))
        variance = variance + share * constant(sampling)
    pm.Deterministic("expected_catch", total, dims=BY_YEAR)
    density, residual = _log_normal(data["catch"], total, variance)
    observe(structure, "catch", density.sum(1), residual, BY_YEAR)


def observe_compositions(structure: Structure, parameters: Parameters, population: Population) -> Tensor:
    """Gives each area's `composition_sd`."""
    data, kinds = structure.data, structure.data["composition_likelihood"]
    unused = np.where(np.isin(kinds, ["multinomial", "none"]), 0, np.nan)
    extra = parameters.add("composition_sd", ("area",), NOT_NEGATIVE, EXTRA_SD, 0.2, fixed=unused)
    if "composition_error" in data:
        _require_error(
            parameters, "composition_sd", ((data["composition_error"] == 0) & (data["composition"] > 0)).any((1, 2))
        )
    # Selectivity in place of F keeps this defined in a year without fishing.
    caught = population.selectivity * population.mean_present
    expected = caught / caught.sum(-1, keepdims=True) + LEAST_SHARE
    forms = {"covariance": _by_covariance, "multinomial": _by_multinomial, "none": _absent}
    terms = [forms.get(kind, _by_lognormal)(data, area, expected[area], extra[area]) for area, kind in enumerate(kinds)]
    densities, residuals = (pt.stack(part) for part in zip(*terms, strict=True))
    observe(structure, "composition", densities, residuals, (*BY_YEAR, "age"))
    return extra


def _absent(data: AssessmentData, area: int, expected: Tensor, extra: Tensor) -> tuple[Tensor, Tensor]:
    return 0 * extra, pt.zeros_like(expected)


def _by_multinomial(data: AssessmentData, area: int, expected: Tensor, extra: Tensor) -> tuple[Tensor, Tensor]:
    counts = np.nan_to_num(data["composition"][area] * data["sample_size"][area][:, None])
    ways = gammaln(counts.sum(1) + 1).sum() - gammaln(counts + 1).sum()
    residual = _count_residual(constant(counts), constant(counts.sum(1))[:, None] * expected)
    return (constant(counts) * pt.log(expected)).sum() + constant(ways), residual


def _count_residual(observed: Tensor, expected: Tensor) -> Tensor:
    """Freeman and Tukey's, which stays near normal for small counts."""
    return pt.sqrt(observed) + pt.sqrt(observed + 1) - pt.sqrt(4 * expected + 1)


def _by_lognormal(data: AssessmentData, area: int, expected: Tensor, extra: Tensor) -> tuple[Tensor, Tensor]:
    """Each age has its own error. Proportions add up to one, so a factor that a year's ages share is integrated out."""
    observed = data["composition"][area]
    seen, blank = constant(1.0 * (observed > 0)), constant(1.0 * ~(observed > 0).any(1))
    logs = constant(np.log(np.where(observed > 0, observed, 1)))
    variance = constant(np.where(observed > 0, data["composition_error"][area] ** 2, 1)) + extra**2
    gap, precision = logs - pt.log(expected), seen / variance
    total = precision.sum(1) + blank
    density, residual = normal(gap - ((precision * gap).sum(1) / total)[:, None], variance)
    return (seen * (density - logs)).sum() + 0.5 * ((1 - blank) * pt.log(2 * np.pi / total)).sum(), seen * residual


def _by_covariance(data: AssessmentData, area: int, expected: Tensor, extra: Tensor) -> tuple[Tensor, Tensor]:
    """Square roots of the proportions, with the fit's covariance plus that of lognormal errors of SD `extra`."""
    root, proportion = data["composition_root"][area], np.nan_to_num(data["composition"][area])
    sampling = data["composition_covariance"][area].reshape(root.size, -1) + LEAST_VARIANCE * np.eye(root.size)
    slopes = block_diag(*(np.sqrt(year)[:, None] / 2 * (np.eye(len(year)) - year) for year in proportion))
    scatter = slopes @ slopes.T
    # A year's commonest age follows from the others.
    used = np.flatnonzero(np.isfinite(root) & (np.arange(root.shape[1]) != proportion.argmax(1)[:, None]))
    # Along these axes both covariances are diagonal, so no draw has to factorise their sum.
    ratios, axes = eigh(scatter[np.ix_(used, used)], sampling[np.ix_(used, used)])
    gap = (constant(np.nan_to_num(root)) - pt.sqrt(expected)).ravel()
    density, _ = normal(constant(axes.T) @ gap[constant(used)], 1 + extra**2 * constant(np.maximum(ratios, 0)))
    residual = gap / pt.sqrt(constant(np.diag(sampling)) + extra**2 * constant(np.diag(scatter)))
    return density.sum() + constant(np.linalg.slogdet(axes)[1]), residual.reshape(expected.shape)


def observe_indices(
    structure: Structure, parameters: Parameters, population: Population, weight: Tensor, rough: Floats
) -> None:
    data, index = structure.data, structure.data.index_of_rows
    vague = Default("LogNormal", mu=np.log(rough), sigma=5)
    catchability = parameters.add("catchability", ("index",), POSITIVE, vague, rough)
    extra = parameters.add("index_sd", ("index",), NOT_NEGATIVE, EXTRA_SD, 0.2)
    _require_error(parameters, "index_sd", np.bincount(index, data["index_error"] == 0) > 0)
    row = constant(data["index_area"] * len(data.years) + data["index_year"] - data.years[0])

    def observed_rows(values: Tensor) -> Tensor:
        return by_node(values).reshape((-1, values.shape[2]))[row]

    # Eq. 4 with the model's catch: F / C is one over the mean abundance.
    partial = constant(data["index_partial_catch"]) / observed_rows(population.mean_present)
    pool = constant(np.where(data["index_is_pooled"], index.searchsorted(index), np.arange(len(index))))
    shape = pt.inc_subtensor(pt.zeros_like(partial)[pool], partial)[pool]
    shape += constant(data["index_fishery"]) * observed_rows(population.selectivity)
    known = data["index_selectivity"]
    selectivity = constant(known) + shape / (shape.max(1) + constant(1.0 * known.any(1)))[:, None]

    own, is_biomass = data["index_weight"], data["index_is_biomass"][:, None]
    units = constant(1 - is_biomass + is_biomass * np.nan_to_num(own) / 1000)
    units += constant(is_biomass * np.isnan(own) / 1000) * observed_rows(weight)
    alive = observed_rows(population.present) * survival_to(
        data["index_timing"], observed_rows(population.total_mortality)
    )
    expected = catchability[constant(index)] * (selectivity * alive * units).sum(1)
    pm.Deterministic("expected_index", expected, dims="observation")

    value, is_normal = data["index_value"], data["index_is_normal"]
    usual = np.where(is_normal, (np.bincount(index, value) / np.bincount(index))[index], 1)
    logs = np.log(np.where(is_normal, 1, value))
    gap = constant(np.where(is_normal, value, logs)) - pt.switch(constant(is_normal), expected, pt.log(expected))
    density, residual = normal(
        gap, constant(data["index_error"] ** 2) + (constant(usual) * extra[constant(index)]) ** 2
    )
    by_index = pt.inc_subtensor(pt.zeros_like(extra)[constant(index)], density - constant(logs))
    observe(structure, "indices", by_index, residual, ("observation",))


def observe_plus_weight(structure: Structure, parameters: Parameters, weight: Tensor) -> None:
    observed, error = structure.data["plus_weight"], np.nan_to_num(structure.data["plus_weight_error"])
    unused = np.where((observed > 0).any(1), np.nan, 0)
    extra = parameters.add(
        "plus_weight_sd", ("area",), NOT_NEGATIVE, Default("Gamma", alpha=2, beta=20), 0.1, fixed=unused
    )
    _require_error(parameters, "plus_weight_sd", ((observed > 0) & (error == 0)).any(1))
    expected = pm.Deterministic("expected_plus_weight", weight[..., -1], dims=BY_YEAR)
    density, residual = _log_normal(observed, expected, constant(error**2) + extra[:, None] ** 2)
    observe(structure, "plus_weight", density.sum(1), residual, BY_YEAR)


def observe_tags(structure: Structure, parameters: Parameters, population: Population) -> None:
    data = structure.data
    # A node is one release during one year.
    release, year = np.nonzero(data["release_year"][:, None] <= data.years)
    origin, observed = data["release_area"][release], data["recaptured"][release, :, year].T
    counts, expected = constant(observed), _expected(structure, parameters, population, release, year)
    if data["tag_distribution"] == "poisson":
        density = counts * pt.log(expected) - expected - constant(gammaln(observed + 1))
        extra = 0
    else:
        extra = parameters.add("tag_sd", ("area",), NOT_NEGATIVE, EXTRA_SD, 0.2)[:, None]
        variance = pt.log1p((expected + (extra * expected) ** 2 + LEAST_TAG_VARIANCE) / (expected + 1) ** 2)
        density = normal(pt.log1p(counts) - pt.log1p(expected) + variance / 2, variance)[0] - pt.log1p(counts)

    def summed(values: Tensor) -> Tensor:
        """Over the releases of each area, by `DIMS`."""
        blank = constant(np.zeros((len(data.areas) * len(data.years), len(data.areas))))
        totals = pt.inc_subtensor(blank[constant(origin * len(data.years) + year)], values.T)
        return totals.reshape((constant(len(data.areas)), -1, constant(len(data.areas)))).transpose(0, 2, 1)

    total = pm.Deterministic("expected_recaptures", summed(expected), dims=DIMS)
    residual = _count_residual(summed(counts), total) / pt.sqrt(
        1 + summed((extra * expected) ** 2) / (total + LEAST_EXPECTED)
    )
    by_origin = constant(np.eye(len(data.areas))[:, origin]) @ density.sum(0)
    observe(structure, "tags", by_origin, residual, DIMS)


def _expected(
    structure: Structure, parameters: Parameters, population: Population, release: np.ndarray, year: np.ndarray
) -> Tensor:
    """Recaptures by (area, node). A release is of both stocks, in their shares among the fish of its area and age."""
    data, movement = structure.data, population.movement
    lost = parameters.add("tag_mortality", ("area",), SHARE, Default("Beta", alpha=2, beta=18), 0.1)
    shed = parameters.add("tag_shedding", ("area",), NOT_NEGATIVE, Default("LogNormal", mu=np.log(0.1), sigma=0.7), 0.1)
    reported = parameters.add("tag_reporting", ("area",), SHARE, Default("Beta", alpha=2, beta=2), 0.5)
    since = data.years[year] - data["release_year"][release]
    age = np.minimum(data["release_age"][release] + since, data.ages[-1]) - data.ages[0]
    cell, is_first = year * len(data.ages) + age, since == 0
    origin = data["release_area"]

    def at(values: Tensor, cells: np.ndarray) -> Tensor:
        return by_node(values)[:, constant(cells)]

    is_host = constant(np.eye(len(data.areas))[:, origin])
    home, away = is_host * at(population.home, cell[is_first]), (1 - is_host) * at(population.away, cell[is_first])
    tagged = constant(data["released"]) * (1 - lost[constant(origin)]) / (home + away).sum(0)
    mortality = at(population.total_mortality, cell) + shed[constant(origin[release])]
    survival = pt.exp(-mortality * constant(1 - is_first * data["release_timing"][release]))
    first = constant(np.flatnonzero(is_first))
    arrivals = (pt.set_subtensor(pt.zeros_like(survival)[:, first], fish * tagged) for fish in (home, away))
    # Tags go on after that year's emigration.
    emigration = movement.emigration[:, constant(age)] * constant(1.0 * ~is_first)
    successor = np.where(year + 1 < len(data.years), np.arange(len(year)) + 1, -1)
    home, away, _ = Follow()(
        *arrivals, survival, emigration, movement.return_rate[:, constant(age)], constant(successor)
    )
    caught = (home + away[::-1]) * at(population.fishing, cell) / mortality * (1 - survival)
    return reported[:, None] * caught + LEAST_EXPECTED
