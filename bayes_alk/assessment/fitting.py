"""`assess` and `build_assessment`: from data and settings to a result."""

from collections.abc import Iterator
from dataclasses import asdict, replace
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
import pymc as pm
import xarray as xr
from threadpoolctl import threadpool_limits

from bayes_alk.arrays import Flags, Floats
from bayes_alk.assessment.areas import GROWTH
from bayes_alk.assessment.data import AssessmentData
from bayes_alk.assessment.lowestoft import read_lowestoft
from bayes_alk.assessment.model import HYPERPARAMETERS, MOVEMENT_PRIORS, build
from bayes_alk.assessment.modes import Mode, Whitened, find_mode, information, settle_spreads
from bayes_alk.assessment.observations import mean_weight_of_catch
from bayes_alk.assessment.parameters import SHARE, Default, Parameters, support
from bayes_alk.assessment.result import Assessment
from bayes_alk.assessment.structure import AssessmentSettings, Structure
from bayes_alk.backend.flat_model import FlatModel
from bayes_alk.backend.ops import INTERPRETED
from bayes_alk.errors import InputError
from bayes_alk.inference.convergence import Convergence
from bayes_alk.inference.nuts import sample_until_converged
from bayes_alk.inference.optimise import jacobian
from bayes_alk.interrupts import interruptible
from bayes_alk.keywords import takes_keywords_of
from bayes_alk.messages import fish, listed, named, say, warn_of
from bayes_alk.models.catalogue import Prior
from bayes_alk.results.result import DRAWS, Outcome, label_draws, record
from bayes_alk.stats.diagnostics import diagnose
from bayes_alk.stats.em import delta_method

if TYPE_CHECKING:
    import pymc as pm


# These are checked beside every parameter.
HEADLINES = ("spawning_biomass", "apical_f")
SPREADS = ("f_sd", "recruitment_sd")
# The model can follow one index exactly, so the joint mode would put that one's error at zero too.
ERRORS = ("index_sd",)
# Maximum likelihood has no such remedy, and an error below this has collapsed.
COLLAPSED = 0.01
# The plus group's F is tried at these multiples. It matters if spawning biomass then changes by this share.
PLUS_GROUP_FACTORS, MATTERS = (0.5, 1.0, 2.0), 0.15
# The yield is missed from this share and this many SDs on.
YIELD_MISSED, YIELD_SDS = 0.1, 3
# Curvature below this share of the greatest is a direction that the data do not settle.
FLAT = 1e-8

# A mode this close to the highest, in log density, matters if its spawning biomass differs by this share.
RIVAL, DISAGREEMENT = 5.0, 0.05
# A rate whose SD is above this share of its prior's has not had its variance halved by the data.
UNINFORMED = 0.7
# Beyond this CV a point estimate's interval misleads, and beyond this ratio of its ends any estimate does.
MOST_NORMAL_CV, WIDEST_RANGE = 0.2, 5
# Standardised residuals should have a root mean square near 1, and no memory from one year to the next.
LEAST_SCATTER, MOST_SCATTER, MOST_CORRELATION = 0.7, 1.5, 0.4
# Below this extra error, a fit's covariance accounts for the runs in its composition's residuals.
SMALL_EXTRA_SD = 0.1


@takes_keywords_of(AssessmentSettings)
def assess(
    data: AssessmentData | str | PathLike[str],
    settings: AssessmentSettings | None = None,
    *,
    progress: bool = True,
    **options: Any,
) -> Assessment:
    """Estimate abundance, fishing mortality and movement by Porch's model.

    Parameters
    ----------
    data
        From `assessment_data`, `read_lowestoft` or `read_vpa2box`; or the path of a set of Lowestoft files.
    settings
        `AssessmentSettings`, in place of the keywords below. Any keyword that is given too overrides them.
    progress
        Show a progress bar and notes on standard error. Warnings are raised as `FitWarning` either way.

    Returns
    -------
    Assessment
    """
    settings = _settled(settings, options).seeded()
    data = read_lowestoft(data) if isinstance(data, str | PathLike) else data
    structure, rng = Structure(data, settings), np.random.default_rng(settings.seed)
    # The matrices are small, and BLAS threads would only fight the chains for the cores.
    with threadpool_limits(1, user_api="blas"), interruptible():
        model, parameters = build(structure)
        if not any(map(len, parameters.starts.values())):
            raise InputError("Every parameter is fixed, so there is nothing to estimate.")
        say("Finding the mode.", progress)
        plain = FlatModel(model, parameters.starts, set(parameters.starts))
        target = Whitened(plain, structure.sources, flat=settings.method == "mle")
        outcome, cautions = estimate(target, parameters, settings, rng, progress=progress)
    groups = _groups(outcome, data)
    cautions += _of_result(Assessment(_tree(outcome, groups, settings, [])), structure, parameters)
    warn_of(cautions + ([] if outcome.converged else [outcome.verdict]))
    say(outcome.verdict, progress and outcome.converged)
    return Assessment(_tree(outcome, groups, settings, data.warnings + cautions))


def build_assessment(data: AssessmentData, settings: AssessmentSettings | None = None, **options: Any) -> "pm.Model":
    """Build the assessment's PyMC model, to inspect or extend. Each component of the likelihood is a potential.

    Parameters
    ----------
    data
        From `assessment_data` or a reader.
    settings
        As in `assess`.
    **options
        Keywords of `assess`.

    Returns
    -------
    pymc.Model
    """
    model, parameters = build(Structure(data, _settled(settings, options)))
    for name, start in parameters.starts.items():
        model.set_initval(model[name], start)
    return model


def _settled(settings: AssessmentSettings | None, options: dict[str, Any]) -> AssessmentSettings:
    if not isinstance(settings, AssessmentSettings | None):
        raise InputError(f"Expected AssessmentSettings, not {settings!r}. Give options by name, such as method='map'.")
    return AssessmentSettings.from_mapping((asdict(settings) if settings else {}) | options)


def _groups(outcome: Outcome, data: AssessmentData) -> dict[str, xr.Dataset]:
    """Residuals and log likelihoods are kept as their means over the draws."""
    posterior = outcome.posterior
    if GROWTH[0] in data:
        # An area without a curve has only stand-ins for these.
        of_curve = [name for name in (*GROWTH, "plus_age") if name in posterior]
        posterior = posterior.assign(posterior[of_curve].where(data.arrays[GROWTH[0]].notnull()))
    of_fit = [name for name in posterior if str(name).endswith(("_residual", "_log_likelihood"))]
    groups = {"posterior": posterior.drop_vars(of_fit), "residuals": posterior[of_fit].mean(DRAWS)}
    return groups | outcome.groups | {"observed_data": data.arrays}


def _tree(
    outcome: Outcome, groups: dict[str, xr.Dataset], settings: AssessmentSettings, cautions: list[str]
) -> xr.DataTree:
    notes = AssessmentData(groups["observed_data"]).notes
    root = record(outcome, settings.to_json(), cautions, notes).assign_attrs(kind="assessment")
    return xr.DataTree.from_dict({"/": root, **groups})


def estimate(
    target: Whitened, parameters: Parameters, settings: AssessmentSettings, rng: np.random.Generator, *, progress: bool
) -> tuple[Outcome, list[str]]:
    """The outcome, and any warning that the search raised."""
    flat = settings.method == "mle"
    spreads = target.coordinates_of(parameters.free_variables(*SPREADS, *(() if flat else ERRORS)))
    shaken = (np.where(spreads, target.start, target.jittered_start(rng, 0.5)) for _ in range(settings.starts - 1))
    modes = [find_mode(target.density, start, spreads) for start in (target.start, *shaken)]
    modes.sort(key=lambda mode: -mode.log_density)
    cautions = _of_modes(modes, [target.variables(mode.point)["spawning_biomass"] for mode in modes])
    best = modes[0] if flat else settle_spreads(target.density, modes[0], spreads)
    # A plus group with a selectivity of its own would only undo the factor.
    is_tied = np.isfinite(parameters.fixed("relative_selectivity")[..., -2:]).all()
    tried = {"plus_group": _vary_plus_group(target, parameters, best, spreads)} if is_tied else {}
    if settings.method != "nuts":
        outcome = _at_mode(target, best, spreads, modes, flat=flat)
    else:
        # The data see the two stocks' fish together.
        shared = parameters.free_variables("recruitment", "initial_numbers") * ("emigration" in parameters.cells)
        target.centre_on(best, spreads, straight=[name for name in shared if name.endswith("_free")])
        outcome = _sample(target, parameters, settings, rng, progress=progress)
    return replace(outcome, groups=outcome.groups | tried), cautions


def _vary_plus_group(target: Whitened, parameters: Parameters, best: Mode, spreads: Flags) -> xr.Dataset:
    """The mode's spawning biomass and log density, with the plus group's F at other multiples of what it is."""
    found = {}
    for factor in sorted(PLUS_GROUP_FACTORS, key=lambda factor: factor == 1):
        target.change({parameters.plus_group_factor: factor})
        mode = best if factor == 1 else find_mode(target.density, best.point, spreads)
        found[factor] = target.variables(mode.point)["spawning_biomass"], mode.log_density
    biomass, heights = zip(*(found[factor] for factor in PLUS_GROUP_FACTORS), strict=True)
    arrays = {"spawning_biomass": (("factor", "stock", "year"), np.array(biomass))}
    coords = {"factor": list(PLUS_GROUP_FACTORS)} | {dim: list(target.coords[dim]) for dim in ("stock", "year")}
    return xr.Dataset(arrays | {"log_density": ("factor", np.array(heights))}, coords)


def _sample(
    target: Whitened,
    parameters: Parameters,
    settings: AssessmentSettings,
    rng: np.random.Generator,
    *,
    progress: bool,
) -> Outcome:
    def check(draws: xr.Dataset, divergences: int) -> Convergence:
        cells = _diagnosed(draws[[*HEADLINES, *parameters.cells]])
        return Convergence(cells, {}, divergences, draws.sizes["chain"] * draws.sizes["draw"])

    return sample_until_converged(target, settings, rng, check, progress=progress).outcome(_explain)


def _explain(checks: Convergence, *, stuck: bool) -> str:
    failed = checks.cells["variable"].to_numpy()[checks.unreliable.to_numpy()]
    findings = [f"Do not rely on: {listed(map(str, failed), 12)}."] if len(failed) else []
    remedies = ["fewer blocks", "a prior or a fixed value for what the data cannot tell"]
    return checks.failure(findings, remedies, ("target_accept", "draws, max_draws"), stuck=stuck)


def _diagnosed(draws: xr.Dataset) -> xr.Dataset:
    """R-hat and ESS of each cell that moves, by its variable and its position in that."""
    names, positions, columns = list[str](), list[int](), []
    for name, array in draws.items():
        values = array.to_numpy().reshape(*array.shape[:2], -1)
        # Cells that are tied together count once.
        distinct = np.sort(np.unique(values[0, :10], axis=1, return_index=True)[1])
        moving = distinct[np.ptp(values, axis=(0, 1))[distinct] > 1e-12 * np.abs(values[0, 0, distinct])]
        names, positions = names + [str(name)] * len(moving), [*positions, *moving]
        columns.append(values[..., moving])
    figures = vars(diagnose(np.concatenate(columns, axis=-1)))
    by_cell = figures | {"variable": names, "position": positions}
    return xr.Dataset({name: ("cell", np.array(values)) for name, values in by_cell.items()})


def _at_mode(target: Whitened, best: Mode, spreads: Flags, modes: list[Mode], *, flat: bool) -> Outcome:
    moves = jacobian(lambda point: target.expansion(point)[1], best.point)
    errors = np.where(moves.any(1), delta_method(information(target.density, best.point, spreads), moves, FLAT), 0)
    posterior, spread = (
        label_draws(target.unpack(values[None, None]), target.dims, target.coords).drop_vars(HYPERPARAMETERS * flat)
        for values in (target.expansion(best.point)[1], errors)
    )
    verdict = f"Log {'likelihood' if flat else 'posterior'} {best.log_density:.3f}"
    verdict += f", the best of {len(modes)} starts." if len(modes) > 1 else "."
    if not best.settled:
        verdict = f"Not converged: the search was still improving when it stopped. {verdict} Try NUTS."
    groups = {
        "optimum": xr.Dataset({"objective": ("start", [mode.log_density for mode in modes])}),
        "standard_error": spread.squeeze(DRAWS, drop=True),
    }
    return Outcome(posterior, best.settled, verdict, groups)


def _of_modes(modes: list[Mode], biomass: list[Floats]) -> list[str]:
    gaps = [np.abs(other / biomass[0] - 1).max() for other in biomass]
    rivals = [gap for gap, mode in zip(gaps, modes, strict=True) if modes[0].log_density - mode.log_density < RIVAL]
    if max(rivals) <= DISAGREEMENT:
        return []
    return [
        f"The starts disagree: some fit within {RIVAL:g} log units of the best, with spawning biomass up to "
        f"{max(rivals):.0%} different. The results describe the best one, and may miss the others."
    ]


def _of_result(result: Assessment, structure: Structure, parameters: Parameters) -> list[str]:
    return [
        *_scale(result, structure),
        *_movement(result, structure, parameters),
        *_misfit(result),
        *_shortfall(result),
        *_missed_yield(result),
        *_collapsed(result, parameters),
        *_plus_group(result),
    ]


def _missed_yield(result: Assessment) -> Iterator[str]:
    data, in_weight = result.data, result.data["catch_in_weight"] > 0
    weight, sampling, _ = mean_weight_of_catch(data)
    observed = np.where(in_weight, data["catch"], data["catch"] * weight / 1000)
    # On a growth curve, the model's own weights are better than the rough ones.
    fitted = result.posterior["catch_at_age"].median(DRAWS).to_numpy()
    fitted = np.where(
        in_weight, result.estimates("expected_yield")["estimate"], (fitted * data.rough_catch_weight).sum(-1) / 1000
    )
    times = fitted / np.where(observed > 0, observed, np.nan)
    allowed = np.maximum(YIELD_MISSED, YIELD_SDS * np.sqrt(data["catch_error"] ** 2 + ~in_weight * sampling))
    for area, own, is_missed in zip(data.areas, times, np.abs(np.log(times)) > allowed, strict=True):
        if is_missed.any():
            yield (
                f"The model misses the yield of {area} in {named('year', data.years[is_missed])}: over all the years, "
                f"it is {np.nanmin(own):.2f} to {np.nanmax(own):.2f} times the weight that was caught. Do not trust F "
                "in those years. Give the catch in weight, or add blocks of selectivity."
            )


def _collapsed(result: Assessment, parameters: Parameters) -> Iterator[str]:
    data = result.data
    if data.indices and result.settings.method == "mle":
        total = result.posterior["index_sd"].to_numpy()[0, 0] + np.bincount(data.index_of_rows, data["index_error"])
        if (is_exact := np.isnan(parameters.fixed("index_sd")) & (total < COLLAPSED)).any():
            yield (
                f"Maximum likelihood fits {listed(np.array(data.indices)[is_exact])} exactly, with no error, so the "
                "result rests on that alone. Use map or NUTS, or fix index_sd."
            )


def _plus_group(result: Assessment) -> Iterator[str]:
    if "plus_group" not in result.tree:
        return
    table, age = result.plus_group_sensitivity(), result.data.ages[-1]
    matters = np.abs(np.log(table[["last_year", "all_years"]])).max(axis=1) > np.log1p(MATTERS)
    # What fits far worse is ruled out by the data.
    table = table[matters & (table["log_density_change"] > -RIVAL)].sort_values("log_density_change")
    for row in table.drop_duplicates("stock", keep="last").itertuples():
        yield (
            f"The size of {row.stock} depends on the F that is assumed for the plus group. At {row.factor:g} times "
            f"that F, spawning biomass is {row.all_years:.2f} times as large ({row.last_year:.2f} in the last year), "
            f"and the fit is {'better' if row.log_density_change > 0 else 'hardly worse'} "
            f"({row.log_density_change:+.1f} in log density). Set a VPA's F-ratio as the relative_selectivity of age "
            f"{age}, or estimate it with flat_from={age}."
        )


def _shortfall(result: Assessment) -> Iterator[str]:
    data = result.data
    is_short = (result.posterior["expected_catch"] < 0.999 * data.exact_catch).mean(["chain", "draw"]).to_numpy() > 0.01
    for area, years in zip(data.areas, is_short, strict=True):
        if years.any():
            yield (
                f"The stock in {area} is too small to give the exact catch of {named('year', data.years[years])} at "
                "any likely F. Check that catch and its unit, or give it a CV."
            )


def _has(structure: Structure, component: str) -> bool:
    return bool(np.any(structure.weights.get(component, 0)))


def _scale(result: Assessment, structure: Structure) -> Iterator[str]:
    data = structure.data
    watched = set(data["index_area"][structure.weights["indices"][data.index_of_rows] > 0]) if data.indices else set()
    blind = [area for at, area in enumerate(data.areas) if at not in watched]
    if blind and not _has(structure, "tags"):
        yield (
            f"There is no index and no tagging in {' or '.join(blind)}. Catches alone cannot tell a falling stock from "
            "falling effort, so the last years there rest on the priors."
        )
    biomass = result.summary()
    if biomass["sd"].isna().any():
        yield "Spawning biomass has no standard error: other values fit as well. Fix more parameters, or use NUTS."
    elif result.is_point_estimate and (biomass["sd"] > MOST_NORMAL_CV * biomass["estimate"]).any():
        yield "Spawning biomass is too uncertain for normal intervals, and may lie well above them. Use NUTS."
    for stock, years in biomass[biomass["upper"] > WIDEST_RANGE * biomass["lower"]].groupby("stock"):
        yield (
            f"The data say little about the size of {stock}: in {named('year', years['year'])} its interval spans a "
            f"factor of over {WIDEST_RANGE}, so the estimate depends on the priors."
        )


def _movement(result: Assessment, structure: Structure, parameters: Parameters) -> Iterator[str]:
    data, rates = structure.data, [name for name in MOVEMENT_PRIORS if name in parameters.cells]
    if structure.movement == "none" and len(data.areas) == 2 and _has(structure, "tags"):
        crossed = data["recaptured"][np.arange(len(data["released"])), 1 - data["release_area"]].sum()
        if crossed:
            yield f"No fish move in this model, yet {fish(crossed)} tags were recaptured in the other area."
    if any(np.isnan(parameters.fixed(name)).any() for name in rates) and not _has(structure, "tags"):
        yield (
            "There are no tags to inform movement. Catches and indices show it only through the model's assumptions, "
            "so do not rely on the rates, or on the split between stocks. Compare fits with the rates fixed."
        )
    vague = []
    for name in rates:
        for stock, cells, spreads in zip(data.areas, parameters.cells[name], result.sd(name).to_numpy(), strict=True):
            priors = {repr(cell): cell or MOVEMENT_PRIORS[name] for cell in cells if not isinstance(cell, float)}
            before = {key: _prior_sd(prior) for key, prior in priors.items()}
            is_vague = [
                repr(cell) in before and not sd <= UNINFORMED * before[repr(cell)]
                for cell, sd in zip(cells, spreads, strict=True)
            ]
            if any(is_vague):
                vague.append(
                    f"{name} of {stock}" + (f" at {named('age', data.ages[is_vague])}" if not all(is_vague) else "")
                )
    if vague:
        yield (
            "The data say little about movement. These rates are hardly more precise than their priors: "
            f"{'; '.join(vague)}."
        )


def _prior_sd(prior: Prior | Default) -> float:
    """By quadrature, because the prior is cut off at 0 and 1."""
    edges = np.linspace(*support(prior, SHARE), 20_001)
    rates = (edges[1:] + edges[:-1]) / 2
    log_density = pm.logp(getattr(pm, prior.distribution).dist(**prior.parameters), rates).eval(mode=INTERPRETED)
    return float(np.sqrt(np.cov(rates, aweights=np.exp(log_density - log_density.max()), ddof=0)))


def _misfit(result: Assessment) -> Iterator[str]:
    table, data = result.components().query("weight > 0"), result.data
    small = result.estimates("composition_sd")["estimate"].to_numpy() < SMALL_EXTRA_SD
    explained = np.array(data.areas)[small & (data["composition_likelihood"] == "covariance")]
    table.loc[(table["component"] == "composition") & table["part"].isin(explained), "autocorrelation"] = np.nan
    names, count = table["component"] + " of " + table["part"], table["observations"]
    names = names.where(table["component"] != "indices", "the index " + table["part"])
    scatter = table["rms_residual"] * np.sqrt(table["weight"])
    if (wide := scatter > np.maximum(MOST_SCATTER, 1 + 2 / np.sqrt(count))).any():
        yield (
            f"The model misses these data by more than their stated errors allow: {listed(names[wide], 12)}. The "
            "intervals are too narrow. Give those data larger errors or a smaller weight."
        )
    if (
        runs := (scatter > LEAST_SCATTER)
        & (table["autocorrelation"] > np.maximum(MOST_CORRELATION, 2.5 / np.sqrt(count)))
    ).any():
        yield (
            f"These data lie above or below the model for many years in a row: {listed(names[runs], 12)}. The model "
            "takes their errors as independent, so the intervals are too narrow. Selectivity or catchability may "
            "have changed."
        )
