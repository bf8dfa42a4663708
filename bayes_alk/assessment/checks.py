"""Signs that an assessment's intervals should not be taken at face value."""

from collections.abc import Iterator

import numpy as np
import pymc as pm

from bayes_alk.arrays import Floats
from bayes_alk.assessment.model import MOVEMENT_PRIORS
from bayes_alk.assessment.parameters import SHARE, Default, Parameters, support
from bayes_alk.assessment.result import Assessment
from bayes_alk.assessment.structure import Structure
from bayes_alk.blocks.tensors import INTERPRETED
from bayes_alk.engine.peaks import Peak
from bayes_alk.settings.priors import Prior
from bayes_alk.text import fish, listed, named

# A peak this close to the highest, in log density, matters if its spawning biomass differs by this share.
RIVAL, DISAGREEMENT = 5.0, 0.05
# A rate whose SD is above this share of its prior's has not had its variance halved by the data.
UNINFORMED = 0.7
# Beyond this CV a point estimate's interval misleads, and beyond this ratio of its ends any estimate does.
MOST_NORMAL_CV, WIDEST_RANGE = 0.2, 5
# Standardised residuals should have a root mean square near 1, and no memory from one year to the next.
LEAST_SCATTER, MOST_SCATTER, MOST_CORRELATION = 0.7, 1.5, 0.4
# Below this extra error, a fit's covariance accounts for the runs in its composition's residuals.
SMALL_EXTRA_SD = 0.1


def of_peaks(peaks: list[Peak], biomass: list[Floats]) -> list[str]:
    gaps = [np.abs(other / biomass[0] - 1).max() for other in biomass]
    rivals = [gap for gap, peak in zip(gaps, peaks, strict=True) if peaks[0].height - peak.height < RIVAL]
    if max(rivals) <= DISAGREEMENT:
        return []
    return [
        f"The starts disagree: some fit within {RIVAL:g} log units of the best, with spawning biomass up to "
        f"{max(rivals):.0%} different. The results describe the best one, and may miss the others."
    ]


def of_result(result: Assessment, structure: Structure, parameters: Parameters) -> list[str]:
    return [
        *_scale(result, structure),
        *_movement(result, structure, parameters),
        *_misfit(result),
        *_shortfall(result),
    ]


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
            f"The data hardly tell the size of {stock}: in {named('year', years['year'])} its interval spans a factor "
            f"of over {WIDEST_RANGE}, so the priors have a say in the estimate."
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
                vague.append(f"{name} of {stock}" + f" at {named('age', data.ages[is_vague])}" * (not all(is_vague)))
    if vague:
        yield f"The data cannot inform movement: these are little surer than their priors: {'; '.join(vague)}."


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
            f"The model misses these by more than their errors allow: {listed(names[wide], 12)}. The intervals are "
            "too narrow. Give those data larger errors or a smaller weight."
        )
    if (
        runs := (scatter > LEAST_SCATTER)
        & (table["autocorrelation"] > np.maximum(MOST_CORRELATION, 2.5 / np.sqrt(count)))
    ).any():
        yield (
            f"These lie above or below the model for years on end: {listed(names[runs], 12)}. It takes their errors "
            "as independent, so the intervals are too narrow. Selectivity or catchability may have changed."
        )
