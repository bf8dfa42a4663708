"""A survey's numbers at age for a unit of effort or in its area, and their files for an assessment."""

import re
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares, sum_by
from bayes_alk.data.parts import Hauls
from bayes_alk.data.reading.design import RAISED, WEIGHTED
from bayes_alk.errors import InputError
from bayes_alk.files import replacing, together
from bayes_alk.messages import named, say, warn_of
from bayes_alk.results.biology import FIGURES, Estimates, Parts, Unsupported, flat
from bayes_alk.results.catch import shared_error
from bayes_alk.results.export.job import SIGNATURE, lines, number, one_line, row
from bayes_alk.results.export.sam import LEAST_SHARE, MISSING, r_matrix
from bayes_alk.results.margins import By
from bayes_alk.stats.keys import filled_key
from bayes_alk.stats.sample_size import equivalent_sizes
from bayes_alk.stats.survey import bayesian_picks
from bayes_alk.validators import number as bounded
from bayes_alk.validators import require_choice

if TYPE_CHECKING:
    from bayes_alk.results.fit import Fit

FORMATS = ("sam", "lowestoft", "ss3", "asap")
# ASAP's mark of a year without an index.
NO_INDEX = -999


class SurveyIndex(Estimates):
    """The result of `Fit.survey_index`: `Estimates` that also have a total, a covariance and files of their own.

    Parameters
    ----------
    draws, units, notes, warnings, shown
        As in `Estimates`.
    """

    name, title, kind, uses_median = "survey_index", "Survey index at age", None, False

    def total(self, interval: float = 0.95) -> pd.DataFrame:
        """The index of all ages together.

        Parameters
        ----------
        interval
            The probability between the lower and upper bounds.

        Returns
        -------
        pandas.DataFrame
            The labels, and then ``estimate, sd, lower, upper, unit``.
        """
        table = self.labels.assign(**self._figures(self._stacked().sum(2), interval), unit=self.units["index"])
        return table[[*self.labels, *FIGURES]]

    def _stacked(self) -> Floats:
        """By (draw, part, age)."""
        return flat(self.draws["index"].to_numpy()).reshape(-1, len(self.labels), self.draws.sizes["age"])

    def write(
        self,
        path: str | PathLike[str],
        format: str = "sam",
        *,
        fleet: int = 1,
        month: float | None = None,
        title: str = "Survey",
        allow_unconverged: bool = False,
    ) -> list[Path]:
        """Write the index for an assessment.

        Parameters
        ----------
        path
            The file to write.
        format
            ``"sam"`` or ``"lowestoft"`` for a survey file. Its covariance goes into a second file, for R's ``dget``.
            ``"ss3"`` or ``"asap"`` for the rows of an index, with their standard errors.
        fleet
            The survey's number in SS3.
        month
            When the survey was made, from 1 to 12. By default the mean month of its fish.
        title
            The survey's name.
        allow_unconverged
            Write even from a fit that did not converge.

        Returns
        -------
        list of pathlib.Path
            The files that were written.
        """
        require_choice("format of an index", format, FORMATS)
        draws, path, fleet = self._stacked(), Path(path), int(bounded(1, 999, whole=True)("fleet", fleet))
        if list(self.labels) != ["year"]:
            raise InputError("An assessment takes an index by year alone. Give the fish a year, and leave out --by.")
        if len(draws) < 2 and format not in FORMATS[:2]:
            raise InputError("A point estimate has no standard error, which this format needs. Fit by NUTS.")
        if not (self.shown["converged"] or allow_unconverged):
            raise InputError("The fit has not converged. Fit again, or write it anyway with --allow-unconverged.")
        time = self.shown["time"] if month is None else (bounded(1, 12)("month", month) - 0.5) / 12
        if time is None and format != "asap":
            warn_of(["The fish have no month, so the survey is put at mid-year. Say when it was with --month."])
        years, ages = self.labels["year"].to_numpy(), self.draws["age"].to_numpy()
        caution = "" if self.shown["converged"] else ", NOT CONVERGED"
        heading = one_line(f"Index at age {SIGNATURE} ({self.units['index']}{caution}): {title}")
        time = 0.5 if time is None else time
        if format == "ss3":
            texts = {path: _ss3(draws, years, fleet, time, heading)}
            say(f"For the survey's age rows, export its fit with --format ss3 --fleet {fleet}.")
        elif format == "asap":
            texts = {path: _asap(draws, years, ages, heading)}
        else:
            texts = _lowestoft(draws, years, ages, time, (heading, title), path)
        with together():
            for output, text in texts.items():
                with replacing(output) as draft:
                    draft.write_bytes(text.encode("utf-8", "replace"))
        return list(texts)


def _log_sd(totals: Floats) -> Floats:
    """That of a log-normal with the CV of the draws."""
    return np.sqrt(np.log1p(totals.var(0, ddof=1) / totals.mean(0) ** 2))


def _ss3(draws: Floats, years: Integers, fleet: int, time: float, heading: str) -> str:
    totals, month = draws.sum(2), round(1 + 12 * time, 2)
    rows = [row([year, month, fleet, *own]) for year, *own in zip(years, totals.mean(0), _log_sd(totals), strict=True)]
    return lines(f"# {heading}", "# In numbers, with log-normal error.", "#_year month fleet obs stderr", *rows)


def _asap(draws: Floats, years: Integers, ages: Integers, heading: str) -> str:
    totals, share = draws.sum(2), shares(draws)
    sizes = equivalent_sizes(share.mean(0), share.var(0, ddof=1)) / shared_error(share, years, ages)
    values = np.column_stack([totals.mean(0), totals.std(0, ddof=1) / totals.mean(0), draws.mean(0), sizes.round(1)])
    absent = [NO_INDEX, 1, *[0] * (len(ages) + 1)]
    by_year = dict(zip(years, np.nan_to_num(values), strict=True))
    rows = [row([year, *by_year.get(year, absent)]) for year in range(years[0], years[-1] + 1)]
    return lines(f"# {heading}. Year, total, CV, ages {ages[0]}-{ages[-1]}+, sample size", *rows)


def _lowestoft(
    draws: Floats, years: Integers, ages: Integers, time: float, titles: tuple[str, str], path: Path
) -> dict[Path, str]:
    mean = draws.mean(0)
    seen, calendar = shares(mean) >= LEAST_SHARE, range(years[0], years[-1] + 1)
    by_year = dict(zip(years, np.where(seen, mean, MISSING), strict=True))
    # SAM finds a survey by a line that begins with a letter.
    name = one_line(titles[1]) if re.match("[A-Za-z]", one_line(titles[1])) else f"Survey {one_line(titles[1])}"
    header = titles[0], "101", name, row(years[[0, -1]]), f"1 1 {number(round(time, 3))} {number(round(time, 3))}"
    rows = [row([1, *by_year.get(year, [MISSING] * len(ages))]) for year in calendar]
    texts = {path: lines(*header, row(ages[[0, -1]]), *rows)}
    if len(draws) > 1:
        logs = np.log(np.maximum(draws, LEAST_SHARE * mean) + ~seen)
        terms = {year: r_matrix(np.cov(logs[:, at], rowvar=False), seen[at]) for at, year in enumerate(years)}
        body = ",\n".join(terms.get(year, f"matrix(NA_real_, {len(ages)}, {len(ages)})") for year in calendar)
        advice = '# Log-scale covariance by year. Use attr(surveys[[1]], "cov") <- dget(FILE), and fixVarToWeight = 1.'
        texts[path.with_name(f"{path.stem}_cov.R")] = lines(advice, "list(", body, ")")
    return texts


def survey_index(fit: "Fit", by: By | None, *, in_area: bool) -> SurveyIndex:
    """See `Fit.survey_index`."""
    parts, samples = Parts.of(fit, by, by_year=True), fit.samples
    numbers, unit = index_at_age(parts, in_area=in_area)
    if len(lacking := np.setdiff1d(samples.years, parts.rows["year"])):
        parts.warnings.append(f"The fit has no age composition for {named('year', lacking)}, so no index at age.")
    kept = np.isfinite(numbers[0, :, 0])
    draws = parts.labelled({"index": numbers[:, kept]}, parts.labels[kept], {"age": samples.ages})
    shown = {"converged": fit.converged, "time": samples.time_of_year(samples.year_start)}
    return SurveyIndex(draws, {"index": unit}, *parts.remarks(), shown)


def index_at_age(parts: Parts, *, in_area: bool = False) -> tuple[Floats, str]:
    """The numbers by (draw, part, age), and their unit. They are NaN in a year without hauls.

    Each year's total comes from a Bayesian bootstrap of its hauls. A large haul raises the total and tilts the ages at
    once, so the fit's draws and the resamples are paired in the order of the total that their ages suggest.
    """
    samples, rng = parts.samples, parts.rng(5)
    hauls, unit = _survey(parts, in_area=in_area)
    fish = parts.added(np.array([_by_haul(parts, at, hauls) for at in range(len(parts.cells))]))
    reach, found = _strata_of(parts, hauls, fish), np.full(parts.fish.shape, np.nan)
    # The key only orders the resamples, so a rough one serves.
    key = filled_key(samples.aged.sum(0)[None])[0] if samples.aged.any() else np.zeros(samples.aged.shape[:0:-1])
    for year, own in parts.rows.groupby("year").indices.items():
        mine = (hauls.year == year) & hauls.named
        if not (hauls.number[mine] > 0).any():
            continue
        weights = hauls.weights_of(mine)
        picks = bayesian_picks(weights.stratum, rng, parts.size) if parts.size > 1 else np.ones((1, mine.sum()))
        caught, size = (sum_by(picks * values, weights.stratum, 1) for values in (weights.number, weights.size))
        first = np.unique(weights.stratum, return_index=True)[1]
        area = weights.stratum_total[first] * (size[0] > 0)
        in_strata = area * ratio(caught, size)
        of_haul = picks * weights.factor * ratio(area, size)[:, weights.stratum]
        for some in [own] if reach is None else own[:, None]:
            inside = np.ones(len(first), dtype=bool) if reach is None else reach[some[0], mine][first]
            totals = in_strata @ inside / (1 if in_area else area @ inside)
            share = parts.fish[:, some] / parts.fish[:, some].sum((1, 2), keepdims=True)
            ages = shares(of_haul @ (hauls.measured[mine] @ key * inside[weights.stratum, None]))
            found[:, some] = share * _paired(totals, ages, share.sum(1))[:, None, None]
    if len(without := parts.rows["year"][np.isnan(found[0, :, 0])]):
        parts.warnings.append(f"No haul with a catch is known in {named('year', without)}, so there is no index.")
    return found, unit


def _paired(totals: Floats, resampled: Floats, drawn: Floats) -> Floats:
    """The `totals` that go with the `resampled` compositions, in the order that suits the `drawn` ones."""
    if len(totals) < 2:
        return totals
    centred = resampled - resampled.mean(0)
    # Slight directions are mostly the key's doing, and the fit's draws differ in those for other reasons.
    ridge = (0.01 * (centred**2).sum() + 1e-12) * np.eye(centred.shape[1])
    slopes = np.linalg.solve(centred.T @ centred + ridge, centred.T @ np.log(totals + 1e-300))
    return np.asarray(totals[(resampled @ slopes).argsort()][(drawn @ slopes).argsort().argsort()])


def _survey(parts: Parts, *, in_area: bool) -> tuple[Hauls, str]:
    """The hauls and the index's unit, if they are a survey's."""
    samples, hauls = parts.samples, parts.samples.hauls
    if not (hauls and hauls.named.any()):
        raise Unsupported("An index needs the catch of each haul or net. Give the fish a haul column, and --hauls.")
    weighting = [note.removeprefix(WEIGHTED) for note in samples.notes if note.startswith(WEIGHTED)]
    if weighting and weighting != ["size."]:
        raise Unsupported("The strata are weighted by their catch, as in a fishery, so the hauls give no catch rate.")
    if any(note.startswith(f"{RAISED}its catch weight") and "sample weight" not in note for note in samples.notes):
        raise Unsupported(
            "The hauls have a catch weight alone. An index needs their total, or their sample_weight too."
        )
    if in_area and not weighting:
        raise Unsupported("Numbers in the area need each stratum's area. Give those with --strata.")
    if not ((hauls.number == 0) & (hauls.size > 0)).any():
        parts.warnings.append(
            "No haul is empty. If some were, the index is too high until they are all listed in a table (--hauls)."
        )
    effort = samples.columns["column"][samples.columns["role"] == "effort"].tolist()
    per = f"unit of {effort[0]}" if effort else "haul" if np.isin(hauls.size, (0, 1)).all() else "hour"
    if in_area:
        parts.notes.append(f"Each stratum's size is taken to be in the units of effort, which is a {per}.")
    parts.notes.append(f"The total is the {'stratified ' if weighting else ''}mean of the hauls, empty ones included.")
    return hauls, "fish" if in_area else f"fish per {per}"


def _by_haul(parts: Parts, cell: int, hauls: Hauls) -> Floats:
    """A cell's fish measured in each haul."""
    own = parts.members[cell]
    if own is None or own.hauls is None:
        return np.zeros(len(hauls.year))
    return np.asarray(own.hauls.measured.sum(1) * (hauls.year_index == parts.year[cell]))


def _strata_of(parts: Parts, hauls: Hauls, fish: Floats) -> Flags | None:
    """By (part, haul), the hauls that looked for each part's fish. None if all did, as they do for sexes."""
    if parts.factors in ([], [parts.samples.factors.sex]) or ((fish > 0).sum(0) > 1).any():
        return None
    reach = np.zeros(fish.shape, dtype=bool)
    for own in parts.series():
        reach[own] = np.isin(hauls.stratum, hauls.stratum[fish[own].any(0)])
    if (reach & (fish == 0) & fish.any(0) & (parts.rows["year"].to_numpy()[:, None] == hauls.year)).any():
        raise Unsupported(
            "An index by group must know which group each empty haul is of. Name the group's column as the stratum "
            "too, with --column stratum=NAME."
        )
    return reach
