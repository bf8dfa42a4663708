"""Mortality from the decline of numbers with age, and year classes from their departures."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.messages import listed, named
from bayes_alk.results.biology import Estimates, Parts, Unsupported, age_range, name_of, single_ages
from bayes_alk.results.biology.survey_index import index_at_age
from bayes_alk.results.margins import By
from bayes_alk.stats.life_history import (
    as_logs,
    chapman_robson,
    excess_sd,
    projection,
    regression_weights,
    truncated_geometric,
)
from bayes_alk.stats.sample_size import equivalent_sizes
from bayes_alk.validators import require_choice

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

METHODS = {"chapman_robson": "Chapman and Robson's estimator", "regression": "weighted regression"}
FEWEST_AGES, FEWEST_FISH = 3, 10
# Chapman and Robson's Z is above zero for any numbers, so the slope over its ages must be at least this part of it.
LEAST_SLOPE = 0.25
# With so many years, each age's catchability is estimated. With fewer, year classes are residuals from a catch curve.
FEWEST_YEARS = 4
# Year classes with so many aged fish set the level and the trend that the others are measured from.
WELL_AGED = 10
# The scatter of log numbers that no sampling removes. It only evens out the weights.
USUAL_SCATTER = 0.2
# A year class with no aged fish rests on the prior if its SD is above this part of that between year classes.
FROM_PRIOR = 0.7


class Mortality(Estimates):
    """The result of `Fit.mortality`."""

    name, title = "mortality", "Total mortality"


class YearClasses(Estimates):
    """The result of `Fit.year_classes`."""

    name, title, kind = "year_classes", "Relative strength of year classes", None


class _Series(NamedTuple):
    """The `numbers` (draw, age) of one year or one cohort, from a sample of so many `fish` at each age, and the
    position of its `first` fully selected age. Ages that were not sampled are NaN."""

    numbers: Floats
    fish: Floats
    first: int


def mortality(fit: "Fit", ages: Any, by: By | None, method: str) -> Mortality:
    """See `Fit.mortality`."""
    require_choice("method for mortality", method := str(method).lower().replace("-", "_"), METHODS)
    names = None if by is None else [word for name in ([by] if isinstance(by, str) else by) for word in name.split(",")]
    along = "cohort" in map(plain, names or ())
    others = [name for name in names or () if plain(name) != "cohort"]
    parts = Parts.of(fit, (others or None) if along else by, by_year=True if along else None, few_draws=along)
    samples, (given, last), rng = fit.samples, age_range(ages, fit.samples), parts.rng(3)
    first = np.full(len(parts.rows), given or 0)
    for own in parts.series() if given is None else ():
        # The commonest age is often not yet fully selected, which matters less to a regression.
        first[own] = _peak(parts, own) + (method == "chapman_robson")
    labels, series = (
        _cohorts(parts, first)
        if along
        else (parts.labels, [*map(_Series, parts.fish.swapaxes(0, 1), parts.sampled, first)])
    )
    oldest = _oldest(parts)
    last, place = min(last, oldest), np.arange(len(samples.ages))
    is_open = method == "chapman_robson" and last == oldest and not along
    usable = (single_ages(samples) | (is_open & (place > 0))) & (place <= last)

    def estimate(at: int) -> tuple[Floats, Integers]:
        one = series[at]
        used = np.flatnonzero(
            usable & (place >= one.first) & (one.fish > 0 if method == "regression" else np.isfinite(one.fish))
        )
        if len(used) < FEWEST_AGES or one.fish[used].sum() < FEWEST_FISH:
            raise Unsupported(
                f"A catch curve needs {FEWEST_FISH} fish and {FEWEST_AGES} ages from the first fully selected one on, "
                "and there are fewer."
            )
        ends_in_plus_group = bool(used[-1] == place[-1] and samples.has_older_fish)
        return _total_mortality(one, used, method, rng, is_open=is_open, ends_in_plus_group=ends_in_plus_group), used

    kept, found = parts.supported(estimate, labels)
    z, spans = np.stack([one[0] for one in found], 1), samples.ages[[one[1][[0, -1]] for one in found]]
    parts.notes.insert(
        0, f"Z is by {METHODS[method]}, {'along each cohort' if along else 'from the catch curve of each sample'}."
    )
    if given is None:
        rule = "the age after the commonest" if method == "chapman_robson" else "the commonest age"
        chosen = named("age", samples.ages[first[first <= last]])
        parts.notes.insert(1, f"The first fully selected age is taken as {rule}: {chosen}. To choose it, give --ages.")
    if not fit.is_point_estimate:
        parts.notes.append(
            f"The intervals include the variation in {'catchability' if along else 'recruitment'} that the scatter "
            "about the line shows, but not a trend in it."
        )
    if (is_vague := (z == 0).mean(0) > 0.025).any():
        which = listed(name_of(row) for _, row in labels[kept][is_vague].iterrows())
        parts.notes.append(
            f"The interval of Z{f' for {which}' if which else ''} reaches zero, because the ages are few or the year "
            "classes very uneven."
        )
    draws = parts.labelled({"Z": z, "A": -np.expm1(-z)}, labels[kept], first_age=spans[:, 0], last_age=spans[:, 1])
    numbers = np.stack([one.numbers for one, is_kept in zip(series, kept, strict=True) if is_kept], 1)
    shown = {"ages": samples.ages, "numbers": numbers, "spans": spans, "plus_group": samples.has_older_fish}
    return Mortality(draws, {"Z": "per year", "A": "share a year"}, *parts.remarks(), shown)


def _peak(parts: Parts, own: Integers) -> int:
    """The position of the commonest age. Selection lasts and year classes pass, so all the years count."""
    usual = shares(parts.fish[:, own].mean(0)).mean(0)
    return int(usual[: len(usual) - parts.samples.has_older_fish].argmax())


def _oldest(parts: Parts) -> int:
    """The position of the oldest age that was read. Any numbers beyond it come from the priors."""
    seen = np.flatnonzero(parts.samples.aged.any((0, 2)) | parts.samples.age_only.any(0))
    return int(seen[-1]) if len(seen) else len(parts.samples.ages) - 1


def _total_mortality(
    series: _Series, used: Integers, method: str, rng: np.random.Generator, *, is_open: bool, ends_in_plus_group: bool
) -> Floats:
    """By draw. A catch curve that `is_open` runs to the oldest fish, and any other is cut short."""
    numbers, fish = series.numbers[:, used], series.fish[used]
    single = slice(len(used) - ends_in_plus_group)
    slope = float(truncated_geometric(numbers.mean(0)[None, single], used[single])[0])
    line = np.column_stack([np.ones(len(used)), used])
    if method == "regression":
        size = equivalent_sizes(*(of(shares(numbers), 0)[None] for of in (np.mean, np.var)))[0]
        counts = shares(numbers.mean(0)) * np.fmin(size, fish.sum())
        influence = -projection(line, regression_weights(counts, used))[1]
        z = as_logs(numbers) @ influence
    else:

        def estimator(values: Floats) -> Floats:
            if is_open:
                return chapman_robson(values, fish.sum(), ends_in_plus_group=ends_in_plus_group)
            return truncated_geometric(values, used)

        z = estimator(numbers)
        steady = softmax(-np.median(z) * used)
        # A plus group's year classes even each other out.
        influence = (estimator(steady * (1 + 1e-4 * np.eye(len(used)))) - estimator(steady[None])) / 1e-4
    if slope <= max(LEAST_SLOPE * np.median(z), 1e-6) or np.median(z) <= 0:
        raise Unsupported(
            "The numbers do not fall with age, so the catch curve gives no mortality. The first age may not be fully "
            "selected, or recruitment may have declined."
        )
    seen = np.flatnonzero(numbers.mean(0)[single] > 0)
    scatter = excess_sd(as_logs(numbers[:, seen]), line[seen], rng)
    return np.maximum(z + scatter * np.linalg.norm(influence) * rng.standard_normal(len(z)), 0)


def _cohorts(parts: Parts, first: Integers) -> tuple[pd.DataFrame, list[_Series]]:
    samples, numbers, sampled, labels, found = parts.samples, _abundance(parts), parts.sampled, [], []
    if len(samples.years) < FEWEST_AGES:
        raise Unsupported(f"Following a cohort takes at least {FEWEST_AGES} years of samples.")
    for own in parts.series():
        born = parts.rows["year"].to_numpy()[own, None] - samples.ages
        for cohort in np.unique(born):
            row, age = np.nonzero((born == cohort) & np.isfinite(numbers[0, own]))
            # The first and last cohorts of any series are seen too seldom, which needs no warning.
            if ((age >= first[own[0]]) & single_ages(samples)[age] & (age <= _oldest(parts))).sum() >= FEWEST_AGES:
                values, fish = np.full((parts.size, len(samples.ages)), np.nan), np.full(len(samples.ages), np.nan)
                values[:, age], fish[age] = numbers[:, own[row], age], sampled[own[row], age]
                found.append(_Series(values, fish, first[own[0]]))
                labels.append({**parts.labels.iloc[own[0]].drop("year"), "cohort": cohort})
    if not found:
        raise Unsupported(f"No cohort was sampled at {FEWEST_AGES} ages from the first fully selected one on.")
    return pd.DataFrame(labels), found


def _abundance(parts: Parts) -> Floats:
    """Numbers by (draw, part, age) that can be compared between years."""
    try:
        numbers, unit = index_at_age(parts)
    except Unsupported:
        parts.warnings.append(
            "The fit has no hauls to give a catch rate, so each year's fish measured are taken as the catch of equal "
            "effort. If the effort or the subsampling changed, Z along a cohort is wrong."
        )
        return parts.fish
    parts.notes.append(f"The numbers along each cohort are the survey's index, in {unit}.")
    return numbers


def year_classes(fit: "Fit", by: By | None, ages: Any) -> YearClasses:
    """See `Fit.year_classes`."""
    parts, samples = Parts.of(fit, by, by_year=True, few_draws=True), fit.samples
    (given, last), every, rng = age_range(ages, samples), parts.series(), parts.rng(4)
    place, years = np.arange(len(samples.ages)), parts.rows["year"].to_numpy()
    usable = single_ages(samples) & (place <= min(last, _oldest(parts)))
    labels = parts.labels.iloc[[own[0] for own in every]].drop(columns="year", errors="ignore").reset_index(drop=True)
    by_residuals = []

    def estimate(at: int) -> pd.DataFrame:
        own = every[at]
        is_short = len(own) < FEWEST_YEARS
        first = given if given is not None else _peak(parts, own) if is_short else 0
        row, age = np.nonzero(usable & (place >= first) & (parts.fish[:, own].mean(0) > 0))
        if len(set(age)) < FEWEST_AGES:
            raise Unsupported(f"Year classes can be compared only over {FEWEST_AGES} or more fully selected ages.")
        cohorts, cohort = np.unique(years[own[row]] - samples.ages[age], return_inverse=True)
        aged = np.bincount(cohort, parts.aged[own[row], age])
        logs = as_logs(shares(parts.fish[:, own])[:, row, age])
        effects, reference = _cohort_effects(logs, row, age, cohort, cohorts, aged, rng, is_short=is_short)
        between = np.sqrt(((effects.mean(0) ** 2 + effects.var(0)) * reference).sum() / reference.sum())
        from_prior = (aged == 0) & (effects.std(0) >= FROM_PRIOR * between * (parts.size > 1))
        by_residuals.extend([name_of(labels.iloc[at])] if is_short else [])
        return pd.DataFrame({"aged": aged, "from_prior": from_prior, "draws": list(np.exp(effects.T))}, cohorts)

    kept, found = parts.supported(estimate, labels)
    cohorts = np.unique(np.concatenate([one.index for one in found]))
    strength = np.full((parts.size, len(found), len(cohorts)), np.nan)
    for at, one in enumerate(found):
        strength[:, at, cohorts.searchsorted(one.index)] = np.stack(one["draws"].tolist(), 1)
    beside = {
        name: np.array([one[name].reindex(cohorts, fill_value=absent) for one in found])
        for name, absent in (("aged", 0.0), ("from_prior", True))
    }
    parts.notes.append(
        "A strength of 2 is twice that of a typical year class. A steady trend in recruitment looks just like "
        "mortality, so strengths are measured from the trend."
    )
    if by_residuals:
        which = f" of {listed(by_residuals)}" if by_residuals[0] else ""
        parts.notes.append(
            f"With under {FEWEST_YEARS} years, the strengths{which} are residuals from a catch curve over the fully "
            "selected ages."
        )
    if not samples.has_years:
        parts.notes.append("The fish have no year, so the cohort -3 is that which hatched 3 years before the sample.")
    draws = parts.labelled({"strength": strength}, labels[kept], {"cohort": cohorts}, **beside)
    return YearClasses(draws, {"strength": "times the usual"}, *parts.remarks())


def _cohort_effects(
    logs: Floats,
    row: Integers,
    age: Integers,
    cohort: Integers,
    born: Integers,
    aged: Floats,
    rng: np.random.Generator,
    *,
    is_short: bool,
) -> tuple[Floats, Floats]:
    """By (draw, cohort), its effect on the `logs` beside year and age; and the cohorts that it is set against."""

    def indicators(codes: Integers) -> Floats:
        return 1.0 * (codes[:, None] == np.unique(codes))

    design = np.hstack([indicators(cohort), indicators(row), age[:, None] if is_short else indicators(age)]).astype(
        float
    )
    scatter = excess_sd(logs, design, rng)
    weights = 1 / (logs.var(0) + np.median(scatter) ** 2 + USUAL_SCATTER**2)
    effects = (logs + scatter[:, None] * rng.standard_normal(logs.shape)) @ projection(design, weights)[: len(born)].T
    is_well_aged = aged >= WELL_AGED
    reference = np.asarray(is_well_aged if is_well_aged.sum() > FEWEST_AGES else np.bincount(cohort, weights), float)
    line = np.column_stack([np.ones(len(born)), born - born.mean()])
    return effects - effects @ (line @ projection(line, reference)).T, reference
