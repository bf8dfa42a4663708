"""The estimators that have no probability model: slicing, the hybrid key, least squares and the design-based ones."""

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats
from bayes_alk.errors import InputError
from bayes_alk.inference.postprocessing import PostProcessing
from bayes_alk.messages import fish
from bayes_alk.models.forward import model as forward
from bayes_alk.models.inputs import Inputs
from bayes_alk.models.settings import Settings
from bayes_alk.results.result import Outcome, label_draws
from bayes_alk.stats.keys import composition_of
from bayes_alk.stats.survey import Estimator, Survey, bootstrap

NO_INTERVALS = "A point estimate, with no measure of its uncertainty."

FEW_HAULS = 15
FEWEST_REPLICATES = 1000
FIGURES = ("estimate", "bias_correction", "acceleration")


def estimate_classically(inputs: Inputs) -> Outcome:
    inputs.ignore_age_only(inputs.options.model.replace("_", "-"))
    measured = inputs.counts.measured.any(1)
    if not measured.any():
        raise InputError("No fish has a length.")
    if not measured.all():
        inputs.warn(f"There is no estimate for {inputs.name_years(~measured)}, where no fish was measured.")
    values = inputs.options.entry.definition.module.estimate(inputs, measured)
    dims = forward.DIMS | {"length_at_age": ("age", "length")}
    coords = {**inputs.samples.coords, forward.YEAR: inputs.samples.years[measured]}
    posterior = label_draws({name: array[None, None] for name, array in values.items()}, dims, coords)
    errors = np.nan * posterior["age_composition"].isel(chain=0, draw=0, drop=True)
    negative = (values["age_composition"] < -1e-12).any(1)
    verdict = NO_INTERVALS
    if negative.any():
        years = inputs.samples.name_years(inputs.samples.years[measured][negative])
        verdict = f"Least squares gives negative proportions in {years}. Try --non-negative, or the inverse model."
    optimum = xr.Dataset({"standard_error": errors})
    return Outcome(PostProcessing(inputs)(posterior), not negative.any(), verdict, {"optimum": optimum})


def estimate_by_design(inputs: Inputs, settings: Settings, rng: np.random.Generator) -> Outcome:
    samples = inputs.samples
    estimators = _estimators(inputs, settings.estimator)
    _remark(inputs, estimators)
    results = [bootstrap(estimator, settings.draws, rng) for estimator in estimators.values()]
    lengths, key = (np.stack([getattr(one, name) for one in results], 1)[None] for name in ("lengths", "key"))
    values = {"length_composition": lengths, "age_at_length": key, "age_composition": composition_of(lengths, key)}
    coords = {**samples.coords, forward.YEAR: list(estimators)}
    draws = PostProcessing(inputs)(label_draws(values, forward.DIMS, coords))
    figures = {name: ((forward.YEAR, "age"), [getattr(one, name) for one in results]) for name in FIGURES}
    design = xr.Dataset(figures, {name: coords[name] for name in (forward.YEAR, "age")})
    enough = settings.draws >= FEWEST_REPLICATES
    name, kind = settings.estimator.replace("_", " "), settings.bootstrap_interval.replace("bca", "BCa")
    verdict = f"The {name} estimator, with {kind} intervals from {settings.draws:,} replicates."
    if not enough:
        verdict += f" That is too few for reliable intervals: ask for {FEWEST_REPLICATES:,} or more (--draws)."
    return Outcome(draws, enough, verdict, {"design": design})


def _estimators(inputs: Inputs, name: str) -> dict[int, Estimator]:
    """One for each year that has ages, and lengths from two hauls or more."""
    samples = inputs.samples
    if samples.has_group_catch:
        raise InputError("The design method weights strata, not groups. Give the groups as strata (--strata).")
    has_hauls = np.array([len(samples.hauls_in(year)) > 1 for year in samples.years])
    if not has_hauls.any():
        raise InputError("The design method resamples hauls, so the lengths need two or more. Say --column haul=NAME.")
    if not (has_hauls & inputs.has_ages).any():
        raise InputError("The design method needs aged fish in a year whose lengths have hauls.")
    for lacks, what in ((~inputs.has_ages, "no fish was aged"), (inputs.has_ages & ~has_hauls, "hauls are too few")):
        if lacks.any():
            inputs.warn(f"The design method has no estimate for {inputs.name_years(lacks)}, where {what}.")
    surveys = {int(year): Survey.of(samples, year) for year in samples.years[has_hauls & inputs.has_ages]}
    estimators = {year: survey.estimator(name) for year, survey in surveys.items() if survey}
    unlinked = [year for year, estimator in estimators.items() if not estimator.survey.is_linked]
    if unlinked and "key" not in name:
        raise InputError(
            f"In {samples.name_years(unlinked)}, most aged fish are from no haul of the length sample, so those hauls "
            "have no key of their own. Use the estimator weighted_key."
        )
    if unlinked:
        inputs.warn(
            f"In {samples.name_years(unlinked)}, most aged fish are from no haul of the length sample, so the key is "
            "not weighted by haul. Aged fish with no haul at all add nothing to the intervals but their number."
        )
    return estimators


def _remark(inputs: Inputs, estimators: dict[int, Estimator]) -> None:
    inputs.ignore_age_only("design-based")
    first, surveys = next(iter(estimators.values())), {year: one.survey for year, one in estimators.items()}
    if not first.weighted:
        inputs.warn("Unweighted estimators are biased wherever large hauls hold other ages than small ones.")
    if first.fixed:
        inputs.warn("The key is held fixed, so the intervals leave out its uncertainty and are too narrow.")
    if not first.keyed and (unused := sum((s.has_lengths & ~s.has_ages).sum() for s in surveys.values())):
        inputs.warn(f"{unused:,} hauls have lengths and no ages, and are left out. The key estimators can use them.")
    cautions = {
        f"fewer than {FEW_HAULS} hauls have ages, so the intervals are likely too narrow": lambda survey: (
            survey.is_linked and survey.has_ages.sum() < FEW_HAULS
        ),
        "a stratum has only one haul, whose variance cannot be estimated and is taken as a CV of 100%": lambda survey: (
            (np.bincount(survey.hauls.stratum) == 1)[survey.hauls.stratum] & survey.has_lengths
        ).any(),
        "over 5% of the fish lie in bins with no aged fish, which borrow from the nearest bin. The intervals leave "
        "that uncertainty out": lambda survey: _share_in_unaged_bins(survey) > 0.05,
    }
    for caution, applies in cautions.items():
        if years := [year for year, survey in surveys.items() if applies(survey)]:
            inputs.warn(f"In {inputs.samples.name_years(years)}, {caution}.")
    if stranded := sum(_in_unaged_bins(survey, survey.measured.sum(0)) for survey in surveys.values()):
        inputs.note(f"{fish(stranded)} measured fish lie in bins with no aged fish, and take the nearest bin's ages.")
    if not all(survey.aged.any((0, 1)).all() for survey in surveys.values()):
        inputs.note("An age of which no fish was found in a year is estimated as 0, with an interval of no width.")


def _in_unaged_bins(survey: Survey, lengths: Floats) -> float:
    return float(lengths[survey.aged_by_bin.sum(0) == 0].sum())


def _share_in_unaged_bins(survey: Survey) -> float:
    return _in_unaged_bins(survey, survey.estimator().estimate()[0])
