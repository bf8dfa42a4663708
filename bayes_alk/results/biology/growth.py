"""Size and maturity at age, and the growth curves and ogives through them."""

import re
from calendar import month_name
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares
from bayes_alk.data.cells import FEMALE, MALE
from bayes_alk.data.io.labels import UNSEXED, folded, label
from bayes_alk.data.io.source import as_list
from bayes_alk.data.io.values import UNKNOWN
from bayes_alk.data.parts import Months
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.messages import listed
from bayes_alk.models.outputs import thin
from bayes_alk.results.biology import Estimates, Parts, Unsupported, age_range, flat, name_of, proportions, single_ages
from bayes_alk.results.derived import sizes_at_age
from bayes_alk.results.margins import By
from bayes_alk.results.raising import weight_relation
from bayes_alk.stats.life_history import RATES, draw_trait, fit_growth, ogive, trait_design
from bayes_alk.validators import number, require_choice

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

# Each curve's shape in `GrowthCurve`, if that is not estimated.
CURVES = {"von_bertalanffy": 1.0, "gompertz": 0.0, "richards": None}
# An age with no aged fish of its own is in a curve if so many of the measured fish are put at that age.
FEWEST_AT_AGE = 2
# An asymptote beyond this multiple of the greatest mean length comes from the curve's form, and not from the fish.
FURTHEST_LINF = 2
# A curve misses the old fish if the mean length of so many of the oldest ages is above this multiple of Linf.
OLDEST_AGES, ABOVE_LINF = 3, 1.05
# A trait is fitted from so many fish with it, and so many without.
FEWEST_OF_EACH = 5
# Unaged fish are of few hauls and can be very many, so their traits count for no more fish than this.
MOST_UNAGED = 1000
# The labels that say for themselves whether a fish is mature.
YES, NO = {"mature", "mat", "yes", "y", "true"}, {"immature", "imm", "no", "n", "false", "juvenile"}
USUAL_DRAWS = 100


class AtAge(Estimates):
    """The result of `Fit.at_age`."""

    name, title, kind, uses_median = "at_age", "The fish at each age", "quantity", False


class GrowthCurves(Estimates):
    """The result of `Fit.growth_curve`."""

    name, title = "growth_curve", "Growth"


class Maturity(Estimates):
    """The result of `Fit.maturity`."""

    name, title = "maturity", "Maturity"


def at_age(fit: "Fit", by: By | None, mature: Any, female: Any, length_weight: Any) -> AtAge:
    """See `Fit.at_age`."""
    parts, samples = Parts.of(fit, by, few_draws=True), fit.samples
    values, units = {"proportion": proportions(parts.fish)}, dict.fromkeys(("proportion", "mature", "female"), "")
    if fit.outputs.has_key:
        relation = weight_relation(length_weight, samples, parts.warnings)
        seed = None if fit.is_point_estimate else int(parts.rng(0).integers(2**63))
        cells, prefix = (parts.cells, "cell_") if fit.outputs.has_groups else (None, "")
        sizes = sizes_at_age(parts.posterior, fit.outputs, relation, seed, cells, squares=True)
        mean, square = (
            parts.averaged(flat(sizes[prefix + name].to_numpy())) for name in ("mean_length", "mean_square")
        )
        values |= {"mean_length": mean, "sd_length": np.sqrt(np.maximum(square - mean**2, 0))}
        units |= dict.fromkeys(("mean_length", "sd_length"), samples.unit or "")
        if relation:
            values["mean_weight"] = parts.averaged(flat(sizes[f"{prefix}mean_weight"].to_numpy()))
            units["mean_weight"] = relation.weight_unit or ""
            parts.notes.append(f"Mean weights are from {relation}.")
        values |= _traits_at_age(parts, mature, female)
    draws = parts.labelled(values, parts.labels, {"age": samples.ages}, aged=parts.aged)
    return AtAge(draws, units, *parts.remarks())


def _traits_at_age(parts: Parts, mature: Any, female: Any) -> dict[str, Floats]:
    samples, found, models = parts.samples, {}, {}
    sex = samples.factors.sex if parts.fit.outputs.has_groups else None
    if sex is not None and sex not in parts.factors:
        labels = np.array([levels[sex] for levels in parts.cells["levels"]], dtype=object)
        try:
            is_female = _classes(labels, "sex", female)[:, None]
            found["female"] = parts.averaged(np.where(is_female < 0, np.nan, 1.0 * is_female))
        except Unsupported as reason:
            parts.notes.append(reason.args[0])
    for name, trait, given in (("mature", "maturity", mature), ("female", "sex", female)):
        is_recorded = samples.traits is not None and trait in samples.traits.trait
        if (is_recorded or given is not None) and (trait != "sex" or sex is None):
            try:
                models[name] = _Trait.of(parts, trait, given)
            except Unsupported as reason:
                if given is not None:
                    raise
                parts.notes.append(reason.args[0])
    if models:
        each = parts.through_keys(
            lambda fish, draws: np.stack(
                [(proportions(fish) * one.chances(draws)).sum(-1) for one in models.values()], 1
            )
        )
        found = {name: each[:, at] for at, name in enumerate(models)} | found
    return found


def _classes(labels: np.ndarray, trait: str, given: Any) -> Integers:
    """For each label of a trait, 1 if it is mature or female, 0 if it is not, and -1 if that is not known."""
    distinct = sorted(set(labels), key=lambda one: (len(one), one))
    known = [one for one in distinct if folded(one) not in (UNSEXED if trait == "sex" else ("u", "-9"))]
    if given is None:
        if not known:
            raise Unsupported(f"No fish has a known {trait}, so it is not given by age.")
        yes, no = (FEMALE, MALE) if trait == "sex" else (YES, NO)
        yes, no = ({"1"}, {"0"}) if trait == "maturity" and set(known) == {"0", "1"} else (yes, no)
        chosen = [one for one in known if folded(one) in yes]
        if not chosen or any(folded(one) not in yes | no for one in known):
            question, flag = ("label is female", "female") if trait == "sex" else ("stages are mature", "mature")
            example = known[-1:] if trait == "sex" else known[len(known) // 3 + (len(known) < 3) :]
            raise Unsupported(
                f"Which {question}? The {trait} column has {listed(distinct, 30)}. Say so with --{flag}, as in "
                f"--{flag} {re.sub('[^0-9A-Za-z,]+', '', ','.join(example))}."
            )
    else:
        wanted = given.split(",") if isinstance(given, str) else as_list(given)
        if strange := [str(one) for one in wanted if label(one) not in map(label, distinct)]:
            raise InputError(f"No fish has the {trait} {listed(strange)}. The fish have {listed(distinct, 30)}.")
        chosen = [one for one in distinct if label(one) in map(label, wanted)]
    return np.where(np.isin(labels, chosen), 1, np.where(np.isin(labels, known), 0, -1))


@dataclass(frozen=True)
class _Trait:
    """Each part's logistic regression on length and age: its `design` (part, age, length, term), and its `coefficients`
    (draw, part, term), which are NaN where too few fish show the trait. `fish` are as `draw_trait` takes them."""

    design: Floats
    coefficients: Floats
    fish: Floats

    @classmethod
    def of(cls, parts: Parts, trait: str, given: Any) -> "_Trait":
        samples, rng = parts.samples, parts.rng(1 + (trait == "sex"))
        if samples.traits is None or trait not in samples.traits.trait:
            raise Unsupported(
                f"The fish have no column of {trait}. If a file has one, name it with --column {trait}=NAME, and fit "
                "again."
            )
        labels = np.unique(samples.traits.label[samples.traits.trait == trait]).astype(object)
        classes = dict(zip(labels, _classes(labels, trait, given), strict=True))
        if trait == "maturity":
            stages = (listed([one for one in labels if classes[one] == kind], 30) or "none" for kind in (1, 0))
            parts.notes.append("Counted as mature: {}. Counted as immature: {}.".format(*stages))
        fish = parts.counted(lambda one: _staged(one, trait, classes))
        fish[:, :, -1] *= MOST_UNAGED / np.maximum(fish[:, :, -1].sum((1, 2)), MOST_UNAGED)[:, None, None]
        few, outputs = thin(parts.posterior, USUAL_DRAWS), parts.fit.outputs
        joint = outputs.mean_joint(few, outputs.by_cell) * parts.weights(few).mean(0)[:, None, None]
        usual, by_age = parts.added(joint), bool(fish[:, :, :-1].any())
        if not by_age:
            parts.warnings.append(f"No aged fish has a known {trait}, so it is taken to depend on length alone.")
        design = np.array([trait_design(one, samples.bin_lengths, by_age=by_age) for one in usual])
        coefficients, borrowed = np.full((parts.size, len(usual), design.shape[-1]), np.nan), []
        is_enough = fish.sum((2, 3)).min(1) >= FEWEST_OF_EACH
        for at in np.flatnonzero(is_enough):
            coefficients[:, at] = draw_trait(design[at], shares(usual[at], 0), fish[at], parts.size, rng)
        for own in parts.series():
            lacking = own[fish[own].sum((1, 2, 3)) < 2 * FEWEST_OF_EACH]
            if len(lacking) and fish[own].sum((0, 2, 3)).min() >= FEWEST_OF_EACH:
                design[lacking] = shared = trait_design(usual[own].sum(0), samples.bin_lengths, by_age=by_age)
                key = shares(usual[own].sum(0), 0)
                coefficients[:, lacking] = draw_trait(shared, key, fish[own].sum(0), parts.size, rng)[:, None]
                borrowed += [name_of(parts.labels.iloc[at]) for at in lacking]
        if borrowed:
            parts.warnings.append(
                f"Too few fish of {listed(borrowed)} have a known {trait}, so its relation to length and age is that "
                "of all the years. The intervals leave out how much that differs between years."
            )
        return cls(design, coefficients, fish)

    def chances(self, draws: Integers) -> Floats:
        """That a fish has the trait, by (draw, part, age, length)."""
        return np.asarray(expit(np.einsum("dpt,pijt->dpij", self.coefficients[draws], self.design, optimize=True)))


def _staged(samples: Samples, trait: str, classes: dict[str, int]) -> Floats:
    """The fish without and with a trait, by (year, 2, age, length). The unaged ones come after the ages."""
    years, ages, bins = samples.aged.shape
    fish = np.zeros((years, 2, ages + 1, bins))
    if (own := samples.traits) is not None:
        kind = np.array([classes[one] if name == trait else -1 for name, one in zip(own.trait, own.label, strict=True)])
        np.add.at(fish, (own.year, np.maximum(kind, 0), own.age, own.bin), own.count * (kind >= 0))
    return fish


def maturity(fit: "Fit", by: By | None, mature: Any) -> Maturity:
    """See `Fit.maturity`."""
    fit.outputs.require_key()
    parts, samples = Parts.of(fit, by, few_draws=True), fit.samples
    trait, count = _Trait.of(parts, "maturity", mature), len(samples.ages)

    def sums(fish: Floats, draws: Integers) -> Floats:
        both = np.stack([fish * trait.chances(draws), fish], 1)
        return np.concatenate([both.sum(-1), both.sum(-2)], -1)

    found, single = parts.through_keys(sums), single_ages(samples)
    chances, fish = ratio(found[:, 0], found[:, 1]), found[:, 1]

    def estimate(at: int) -> Floats:
        if np.isnan(trait.coefficients[0, at, 0]):
            raise Unsupported(
                f"An ogive needs at least {FEWEST_OF_EACH} mature fish and {FEWEST_OF_EACH} immature ones."
            )
        at_length = ogive(chances[:, at, count:], fish[:, at, count:], samples.bin_lengths)
        if np.isnan(at_length[0]).mean() > 0.05:
            raise Unsupported("The share of the fish that are mature does not clearly rise with length.")
        with np.errstate(all="ignore"):
            by_age = ogive(chances[:, at, :count], fish[:, at, :count] * single, samples.ages.astype(float))
        return np.array([*at_length, *by_age])

    kept, values = parts.supported(estimate)
    units = dict.fromkeys(("L50", "L95"), samples.unit or "") | dict.fromkeys(("A50", "A95"), "years")
    draws = parts.labelled(dict(zip(units, np.stack(values, -1), strict=True)), parts.labels[kept])
    staged = trait.fish[kept].sum(2)
    shown = {"lengths": samples.bin_lengths, "staged": staged.sum(1), "mature": staged[:, 1], "ages": samples.ages}
    return Maturity(draws, units, *parts.remarks(), shown | {"at_age": chances[:, kept, :count]})


def growth_curve(fit: "Fit", by: By | None, curve: str, ages: Any, month: float | None) -> GrowthCurves:
    """See `Fit.growth_curve`."""
    require_choice("growth curve", curve := folded(str(curve)).replace("-", "_").replace("vonb", "von_b"), CURVES)
    if "mean_length" not in fit.posterior:
        fit.outputs.require_key()
    if fit.settings.model == "slicing":
        raise Unsupported("Slicing takes its ages from a growth curve, so it cannot give one.")
    parts, samples, shape = Parts.of(fit, by, few_draws=curve == "richards"), fit.samples, CURVES[curve]
    (first, last), place = age_range(ages, samples), np.arange(len(samples.ages))
    wanted = (place >= (first or 0)) & (place <= last)
    usable = wanted & single_ages(samples) & samples.aged.any((0, 2))
    if wanted[-1] and samples.has_older_fish:
        parts.notes.append(f"The plus group {samples.ages[-1]}+ holds fish of several ages, so it is not in the curve.")
    if wanted[0] and not single_ages(samples)[0]:
        parts.notes.append(f"Age {samples.ages[0]} holds younger fish too, so it is not in the curve.")
    lengths, fish = parts.averaged(parts.of_cells("mean_length")), parts.fish.mean(0)
    times, fewest = samples.ages + _time_of_year(parts, month), 4 + (shape is None)
    used = usable & ((parts.aged > 0) | (parts.sampled >= FEWEST_AT_AGE)) & (lengths > 0).all(0)

    def estimate(at: int) -> dict[str, Floats]:
        if (own := used[at]).sum() < fewest:
            raise Unsupported(
                f"This growth curve needs fish of at least {fewest} ages besides any plus group, and there are fewer."
            )
        found = fit_growth(lengths[:, at, own], fish[at, own], times[at, own], shape)
        is_near = found["Linf"] < FURTHEST_LINF * lengths[:, at, own].max(1)
        if not (is_near & (found["K"] > 2 * RATES[0])).mean() > 0.5:
            raise Unsupported(
                "Mean length does not level off with age, or does not rise at all, so Linf cannot be estimated."
            )
        return found

    kept, found = parts.supported(estimate)
    values = {name: np.stack([one[name] for one in found], 1) for name in found[0]}
    labels = parts.labels[kept]
    if (open_ended := (values["K"] > 2 * RATES[0]).mean(0) < 0.975).any():
        names = listed(name_of(row) for _, row in labels[open_ended].iterrows())
        parts.warnings.append(
            f"Growth slows too little over the ages{f' of {names}' if names else ''} to put an upper bound on Linf."
        )
    if (is_short := _falls_short(np.where(used, lengths, np.nan)[:, kept], values["Linf"])).any():
        names = listed(name_of(row) for _, row in labels[is_short].iterrows())
        parts.warnings.append(
            f"The oldest fish{f' of {names}' if names else ''} are clearly longer than Linf. The many young fish set "
            "the curve, and it does not suit the old ones. Try another curve, or leave the youngest ages out of it."
        )
    if not (fit.settings.entry.fills_gaps or fit.is_point_estimate):
        parts.notes.append(
            "A forward key gives an age no fish in the bins where none was aged, so with few otoliths these intervals "
            "are too narrow. The default model's are not."
        )
    parts.notes.insert(0, f"The curve is {curve.replace('_', ' ').title().replace('Von', 'von')}'s.")
    units = {"Linf": samples.unit or "", "K": "per year", "t0": "years", "shape": ""}
    shown = {"times": times[kept], "lengths": np.where(used, lengths, np.nan)[:, kept], "shape": shape}
    return GrowthCurves(parts.labelled(values, labels), units, *parts.remarks(), shown)


def _falls_short(lengths: Floats, linf: Floats) -> Flags:
    """By part, if Linf is well below the oldest ages' mean `lengths` (draw, part, age). Unused ones are NaN."""
    oldest = [one[:, np.isfinite(one[0])][:, -OLDEST_AGES:].mean(1) for one in lengths.swapaxes(0, 1)]
    return np.asarray((np.stack(oldest, 1) > ABOVE_LINF * linf).mean(0) > 0.95)


def _time_of_year(parts: Parts, month: float | None) -> Floats:
    """By (part, age), the mean time from the fish's birthday to the middle of the months in which they were caught."""
    samples, size = parts.samples, (len(parts.rows), len(parts.samples.ages))
    start = max(parts.fit.settings.first_month, samples.year_start)
    month = None if month is None else number(1, 12)("month", month)
    if (time := samples.time_of_year(start, month)) is None:
        parts.notes.append(
            "The fish have no month, so ages are whole years, and t0 is off by the part of the year that had passed "
            "at capture. For the true t0, give --month."
        )
        return np.zeros(size)
    parts.notes.append(f"Ages are counted from 1 {month_name[start]} to the mean date on which each age was caught.")
    if month is not None or samples.months is None:
        return np.full(size, time)
    times = np.where(samples.months.month > 0, ((samples.months.month - start) % 12 + 0.5) / 12, time)
    by_cell = shares(_fish_by_month(parts)) @ times
    for at in np.flatnonzero([one is None for one in parts.members]):
        by_cell[at] = samples.time_of_year(start, samples.factors.month_of(parts.cells["levels"].iloc[at]) or None)
    weights = parts.weights(parts.posterior).mean(0)[:, None] * (
        np.nan_to_num(parts.of_cells("composition").mean(0)) + 1e-12
    )
    return parts.added(weights * by_cell) / parts.added(weights)


def _fish_by_month(parts: Parts) -> Floats:
    """The fish measured by (cell, age, month). The young, say, may be caught only in autumn."""
    fit, outputs, months = parts.fit, parts.fit.outputs, Months.read(parts.samples.counts).month
    none = np.zeros((len(months), len(parts.samples.bin_lengths)))
    measured = np.array(
        [one.length_sample_by_month[year] if one else none for one, year in zip(parts.members, parts.year, strict=True)]
    )
    # An age with no fish takes the months of all the ages.
    fish = np.repeat(1e-9 * (measured.sum(2)[:, None] + 1e-9), len(parts.samples.ages), 1)
    draws = thin(parts.posterior, USUAL_DRAWS)
    for at, month in enumerate(months) if outputs.has_key else ():
        has_own_key = month != UNKNOWN and "month" in draws.dims
        own = outputs.in_month(draws, int(month), fit.settings.first_month) if has_own_key else draws
        key = shares(np.nan_to_num(outputs.mean_joint(own, outputs.by_cell)), 1)
        fish[..., at] += np.einsum("kij,kj->ki", key, measured[:, at])
    return fish
