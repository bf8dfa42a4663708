"""The values of Stock Synthesis age and length rows: which fish they are of, and how many those count for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, ratio, shares, sum_by
from bayes_alk.data.io.labels import groups_having, named_groups
from bayes_alk.data.io.vocabulary import MILLIMETRES, hints
from bayes_alk.data.samples import Samples, lengths_lack_groups
from bayes_alk.errors import InputError
from bayes_alk.messages import fish, listed, named
from bayes_alk.results.export.job import Job, row
from bayes_alk.stats.sample_size import effective_sizes, equivalent_sizes

if TYPE_CHECKING:
    from bayes_alk.results.catch import CatchAtAge

DEFAULTS = {"month": 7, "partition": 0, "ageing_error": 1, "low": -1, "high": -1}
COMBINED, FEMALE, MALE, JOINT = range(4)
# SS3 stops at more age rows than this for one fleet in one season.
MOST_ROWS = 150
# Below this share of the catch in groups with lengths, a length row brings a warning.
MOSTLY_SAMPLED = 0.9

# Numbers are left out: 1 is female in Stock Synthesis, and male in many surveys.
SEX_NAMES = (
    ("f", "female", "females", "fem", "♀", "hona", "hunn", "femelle", "hembra"),
    ("m", "male", "males", "♂", "hane", "hann", "mâle", "macho"),
)


@dataclass(frozen=True)
class Rows:
    """By year, each row's Lbin_lo and Lbin_hi if it is conditional, its sample size and its data vector."""

    job: Job
    values: dict[int, list[tuple[Floats | None, float, Floats]]]
    two_sexes: bool

    @classmethod
    def of(cls, job: Job, bounds: Floats, *, two_sexes: bool) -> "Rows":
        """`bounds` are Lbin_lo and Lbin_hi for each of the fit's bins; or for length rows, the lower edges to write."""
        if two_sexes and job.options.sex is None and (sex := sex_of(job)) in (FEMALE, MALE):
            job = replace(job, options=replace(job.options, sex=sex))
        if (job.options.sex or 0) >= MALE and not two_sexes:
            raise InputError(
                "Males need a model of two sexes" + (" (--two-sexes)." if job.options.template is None else ".")
            )
        job, sexes = of_sex(job)
        if job.options.lengths:
            return cls(job, _lengths(job, sexes, bounds), two_sexes)
        values = _conditional(job, sexes, bounds) if job.options.conditional else _marginal(job, sexes)
        return cls(job, values, two_sexes)

    @property
    def years(self) -> list[int]:
        return list(self.values)

    def require_room(self, year: int, others: int = 0) -> None:
        """`others` are the rows that the fleet keeps in the same season."""
        if (count := len(self.values[year]) + others) > MOST_ROWS and not self.job.options.lengths:
            raise InputError(
                f"Fleet {self.job.options.fleet} would have {count} age rows in one season of {year}, and SS3 stops at "
                f"more than {MOST_ROWS}. Fit with wider bins."
            )

    def texts(self, year: int, fields: pd.Series) -> list[str]:
        options, texts = self.job.options, []
        sex = options.sex or COMBINED
        for bounds, size, values in self.values[year]:
            empty = np.zeros(len(values) * (self.two_sexes and sex != JOINT))
            head = [year, fields["month"], options.fleet, sex, fields["partition"]]
            if not options.lengths:
                head += [fields["ageing_error"], *(fields[["low", "high"]] if bounds is None else bounds)]
            texts.append(row([*head, size, *([*empty, *values] if sex == MALE else [*values, *empty])]))
        return texts


def sex_of(job: Job) -> int | None:
    """That of all the groups that were chosen from a fit by sex, if they have one. The unsexed are `COMBINED`."""
    chosen = {*job.catch.groups}
    sexes = _groups_by_sex(job.catch, job.options.sexes) if chosen else None
    if sexes is None:
        return None
    unsexed = chosen - {*sexes[0], *sexes[1]}
    return next((sex for sex, names in enumerate([unsexed, *sexes]) if chosen <= {*names}), None)


def of_sex(job: Job) -> tuple[Job, list[list[str]]]:
    """The job for the sex that was asked for; and for joint rows, the groups of each sex."""
    sex, catch = job.options.sex, job.catch
    if not sex:
        return job, []
    sexes = None
    if "group" in catch.draws.coords:
        sexes = _groups_by_sex(catch, job.options.sexes, must_know=not catch.groups or sex == JOINT)
    elif catch.fit.samples.groups:
        raise InputError(
            f"The {catch.fit.settings.model} model pools the groups. For one sex, fit the cohort or grouped model."
        )
    if sexes is None:
        if sex == JOINT:
            raise InputError("Rows for both sexes need a fit by sex. Fit with --group and the column of sexes.")
        job.note(f"The fit is not by sex, so all its fish are written as {'females' if sex == FEMALE else 'males'}.")
        return job, []
    present = [str(name) for name in catch.draws["group"].to_numpy()]
    wanted = [[name for name in names if name in present] for names in (sexes if sex == JOINT else [sexes[sex - 1]])]
    if not all(wanted):
        raise InputError(f"The groups {listed(present)} lack the fish that --sex {sex} asks for.")
    if unsexed := [name for name in present if name not in (*sexes[0], *sexes[1])]:
        share = _share_of(job.whole, unsexed).sum(2).mean(0).max()
        job.remark(
            f"The fish of {listed(unsexed)}, up to {float(share):.0%} of a year's, are of neither sex and are left "
            f"out. To add them as rows of their own, export again with --group {unsexed[0]} --sex 0."
        )
    return job.of_groups([name for names in wanted for name in names]), wanted * (sex == JOINT)


def _conditional(
    job: Job, sexes: list[list[str]], bounds: Floats
) -> dict[int, list[tuple[Floats | None, float, Floats]]]:
    parts = [job.catch.of_group(names) for names in sexes] or [job.catch]
    aged = np.concatenate([part.aged for part in parts], 1).swapaxes(1, 2)
    # Fish with an age and no length are a random sample of all lengths, and so make one row over every bin.
    unmeasured = np.concatenate([part.age_only for part in parts], 1)
    if unmeasured.any():
        aged, bounds = (
            np.concatenate([aged, unmeasured[:, None]], 1),
            np.vstack([bounds, [bounds[0, 0], bounds[-1, 1]]]),
        )
        job.note(f"The {fish(unmeasured.sum())} aged fish with no length have a row a year that spans all lengths.")
    if not aged.any():
        raise InputError("No fish was aged in those years, so there are no conditional rows.")
    return {
        int(year): [(bounds[at], ages.sum(), ages) for at, ages in enumerate(table) if ages.any()]
        for year, table in zip(job.catch.years, aged, strict=True)
        if table.any()
    }


def edges_in_cm(samples: Samples) -> Floats:
    """SS3's unit. Lengths of no known unit are taken to be in it."""
    return samples.edges * MILLIMETRES[samples.unit or "cm"] / MILLIMETRES["cm"]


def _lengths(job: Job, sexes: list[list[str]], lower: Floats) -> dict[int, list[tuple[Floats | None, float, Floats]]]:
    """The measured fish as they were raised. Groups count by their shares of the catch, as they do in the fit."""
    catch, samples = job.catch, job.catch.fit.samples
    year, strata = (
        samples.years.searchsorted(catch.years) * samples.has_years,
        [(0, samples, np.ones(len(catch.years)))],
    )
    if sexes or catch.groups or ("cell" in catch.draws.dims and not lengths_lack_groups(samples)):
        strata = [
            (half, samples.groups[name], _share_of(catch, [name]).sum(2).mean(0))
            for half, names in enumerate(sexes or [catch.cells["group"].unique()])
            for name in names
            if name in samples.groups
        ]
    values, noise = np.zeros((len(year), max(len(sexes), 1), len(samples.midpoints))), np.zeros(len(year))
    for half, own, share in strata:
        weight = np.nan_to_num(share) * own.measured[year].any(1)
        values[:, half] += weight[:, None] * shares(own.measured[year])
        noise += ratio(weight**2, _length_sizes(job, own)[year]) if weight.any() else 0
    sampled = values.sum((1, 2))
    if not sampled.any():
        raise InputError("No fish of those years and groups is in the length sample, so there are no length rows.")
    if (sampled == 0).any():
        job.note(f"No lengths were measured in {named('year', catch.years[sampled == 0])}, so that has no length row.")
    if (partial := (sampled > 0) & (sampled < MOSTLY_SAMPLED)).any():
        job.remark(
            f"In {named('year', catch.years[partial])}, up to {1 - sampled[partial].min():.0%} of the fish are of "
            "groups with no lengths. The length rows are of the other groups."
        )
    values = values @ _rebinned(job, lower, values.any((0, 1)))
    sizes = ratio(sampled**2, noise).round(1).clip(min=0.1)
    return {
        int(one): [(None, sizes[at], values[at].ravel() / sampled[at])]
        for at, one in enumerate(catch.years)
        if sampled[at]
    }


def _length_sizes(job: Job, samples: Samples) -> Floats:
    """Those of sampling alone. How far lengths reveal ages is for SS3 to judge."""
    given = job.catch.fit.settings.length_sample_size
    if given in (None, "auto"):
        return effective_sizes(samples, shared_growth=False).sizes
    fish = samples.measured.sum(1)
    return fish if given == "counts" else float(given) * ratio(fish, job.catch.fit.samples.measured.sum(1))


def _rebinned(job: Job, lower: Floats, has_fish: Flags) -> Floats:
    """From the fit's bins to those with these `lower` edges, whose end bins gather what lies beyond."""
    samples, edges = job.catch.fit.samples, edges_in_cm(job.catch.fit.samples)
    first, last = (
        np.maximum(lower.searchsorted(ends, "right") - 1, 0) for ends in (edges[:-1] + 1e-6, edges[1:] - 1e-6)
    )
    if (split := (first != last) & has_fish).any():
        raise InputError(
            f"The fit's bin from {edges[:-1][split][0]:g} to {edges[1:][split][0]:g} cm spans several of the "
            f"template's length bins. Fit with --bins that have all its edges: {row(lower)}."
        )
    if len(set(first)) == 1 < len(lower):
        raise InputError(
            f"All the fit's lengths, {edges[0]:g} to {edges[-1]:g}, fall in one of the template's bins, which are in "
            "cm. Fit with the --unit of the lengths."
        )
    is_beyond = ~np.isclose(samples.bin_lengths, samples.midpoints)[[0, -1]]
    if (is_beyond & [first[0] > 0, first[-1] < len(lower) - 1]).any():
        job.remark(
            f"The fit's end bins gather fish from beyond {edges[0]:g} to {edges[-1]:g} cm, for which the template has "
            "bins of their own. To put them there, fit with --bins that cover all the template's."
        )
    return np.eye(len(lower))[first]


def _marginal(job: Job, sexes: list[list[str]]) -> dict[int, list[tuple[Floats | None, float, Floats]]]:
    catch, table = job.catch, job.values("proportion")
    if catch.fit.settings.ageing_error and job.options.template is None and not job.options.ageing_error:
        job.remark("These are true ages, with the ageing error taken out. Give them a definition with no error.")
    if gaps := set(catch.years) - set(table.index):
        job.remark(f"There is no estimate for {named('year', gaps)}, so no row is written for that.")
    sizes = job.sample_sizes()
    if sexes:
        means = _by_sex(catch, sexes).mean(0).reshape(len(catch.years), -1)
        table = pd.DataFrame(means, catch.years).loc[table.index]
        if not catch.fit.is_point_estimate:
            sizes = _joint_sizes(job, _by_sex(job.whole, sexes))
    sizes = sizes.round(1).clip(lower=0.1)
    return {int(year): [(None, sizes[year], values.to_numpy())] for year, values in table.iterrows()}


def _by_sex(catch: "CatchAtAge", sexes: list[list[str]]) -> Floats:
    """Shares of the year's fish by (draw, year, sex, age)."""
    return np.stack([_share_of(catch, names) for names in sexes], 2)


def _share_of(catch: "CatchAtAge", names: list[str]) -> Floats:
    """These groups' shares of the year's fish, by (draw, year, age)."""
    fish = catch.stacked("cell_share") * catch.cells["group"].isin(names).to_numpy()[:, None]
    return sum_by(fish, catch.years.searchsorted(catch.cells["year"]), 1, len(catch.years))


def _joint_sizes(job: Job, draws: Floats) -> pd.Series:
    cells, years = draws.reshape(*draws.shape[:2], -1), job.whole.years
    shared = job.whole.shared_error.to_numpy() if job.options.sample_size == "input" else 1
    return pd.Series(equivalent_sizes(cells.mean(0), cells.var(0, ddof=1)) / shared, years)


def _groups_by_sex(
    catch: "CatchAtAge", given: Sequence[str] | None, *, must_know: bool = False
) -> tuple[list[str], list[str]] | None:
    """The groups of females and of males, by the two names `given` or by usual ones. None if they are not by sex."""
    samples = catch.fit.samples
    names = list(dict.fromkeys([*samples.groups, *catch.cells["group"]]))
    if given is not None:
        return named_groups(names, given[0]), named_groups(names, given[1])
    columns = samples.columns["column"][samples.columns["role"] == "group"]
    if len(columns) and all(hints(name) & {"occasion", "vessel"} for name in columns):
        return None
    female, male = (groups_having(names, usual) for usual in SEX_NAMES)
    if (female or male) and not set(female) & set(male):
        return female, male
    if must_know:
        raise InputError(
            f"Which of the groups {listed(names, 12)} are the sexes? Name them with --sexes FEMALE,MALE. If the fish "
            "are all of one sex, choose their groups with --group."
        )
    return None
