"""Lowestoft files, as SAM and FLCore read them: cn.dat with the log-scale covariance, and cw.dat."""

import re
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.results.export.job import Job, lines, number, row
from bayes_alk.results.export.template import Template, Token

_HEADER = rb"[^\r\n]*\r?\n[^\r\n]*\r?\n[ \t]*\d{4}[ \t,]+\d{4}\b[^\r\n]*\r?\n[ \t]*\d+[ \t,]+\d+\b"

MISSING = -1
# SAM takes logs, so a share that is zero in all but name would be an extreme observation.
LEAST_SHARE = 1e-6
# Values that differ from a file's own by more than this are in another unit.
OTHER_UNIT = 30


def is_lowestoft(path: Path) -> bool:
    return bool(re.match(_HEADER, path.read_bytes()))


@dataclass(frozen=True)
class DataFile:
    """`span` holds the first and last year. `code` has the lines that SAM evaluates, by number."""

    template: Template
    span: list[Token]
    years: Integers
    ages: Integers
    rows: list[list[Token]]
    code: dict[int, str]

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([[token.value for token in tokens] for tokens in self.rows], self.years, self.ages)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "DataFile":
        file = Template(path, "Lowestoft")
        file.position = sum(token.line <= 2 for token in file.tokens)
        span = file.tokens[file.position : file.position + 2]
        years, ages = read_range(file, "year", 1, 9999), read_range(file, "age", 0, 300)
        if file.whole("the layout") != 1:
            raise InputError(
                f"{file.name} does not have a row for each year and a column for each age, which is layout 1."
            )
        if not file.starts_line():
            file.line("the layout")
        rows = [file.line(f"the row of {year}") for year in years]
        for tokens in rows:
            if len(tokens) < len(ages) or not all(
                np.isfinite(one.value) or one.text == "NA" for one in tokens[: len(ages)]
            ):
                raise file.error(f"expected {len(ages)} numbers", tokens[0])
        if file.position < len(file.tokens):
            raise file.error(f"there are more rows than the {len(years)} years", file.peek(""))
        numbered = enumerate(re.split(r"\r\n|\r|\n", file.text), 1)
        code = {number: line for number, line in numbered if number > 1 and line.startswith("#'")}
        return cls(file, span, years, ages, [tokens[: len(ages)] for tokens in rows], code)


def read_range(file: Template, what: str, low: int, high: int) -> Integers:
    """The years or ages from a line of the first and the last."""
    first = file.whole(f"the first {what}", low, high)
    last = file.whole(f"the last {what}", first, high)
    if not file.starts_line():
        file.line(what)
    return np.arange(first, last + 1)


def render(job: Job) -> str:
    if job.options.template is not None:
        file = DataFile.read(job.options.template)
        job = job.for_template(file.ages, 1, 9999)
        numbers = _numbers(job)
        if caution := _other_unit(file, numbers):
            if "scale" not in job.given:
                raise InputError(f"{caution} Say what the file counts in: --scale 1000 for thousands, or --scale 1.")
            job.remark(caution)
        years = _update(job, file, numbers, "the catch numbers", MISSING)
        _update_covariance(job, file, numbers, years)
        return job.finish(file.template)
    numbers, years = _numbers(job), job.calendar
    if gaps := set(years) - set(numbers.index):
        job.remark(f"There is no estimate for {named('year', gaps)}: written as -1, which SAM takes as missing.")
    if len(years) == 1:
        job.remark("SAM's read.ices fails on a file of one year. Put that year into your series, with --template.")
    numbers = numbers.reindex(years, fill_value=MISSING)
    units = "" if job.options.scale == 1 else f" / {job.options.scale:g}"
    text = _matrix(job.heading(f"Catch numbers at age{units}"), "1 2", numbers)
    if job.options.each_draw or not (terms := list(_covariances(job, numbers).values())):
        return text
    body = [f"#' {term}," for term in terms[:-1]] + [f"#' {terms[-1]}"]
    heading = "# Log-scale covariance by year. Set conf$fixVarToWeight to 1."
    return text + lines(heading, "#' @cov", "#' list(", *body, "#' )")


def render_weights(job: Job) -> str:
    file = None if job.options.template is None else DataFile.read(job.options.template)
    job = job if file is None else job.for_template(file.ages, 1, 9999)
    weights = job.values("mean_weight")
    if file is not None:
        if caution := _other_unit(file, weights):
            raise InputError(f"{caution} Write the weights to a new file, with --weights-out, and convert them.")
        _update(job, file, weights, "the mean weights", file.table[file.table > 0].mean().fillna(0))
        return job.finish(file.template)
    weights = weights.reindex(job.calendar)
    if weights.isna().any(axis=None):
        job.remark("Where there are no fish to give a mean weight, that age's mean over the other years is written.")
    weights = weights.fillna(weights.mean().interpolate(limit_direction="both"))
    units = f" ({job.catch.weight_unit})" if job.catch.weight_unit else ""
    return _matrix(job.heading(f"Catch mean weight at age{units}") + job.owner, "1 3", weights)


def _numbers(job: Job) -> pd.DataFrame:
    numbers = job.values("number")
    rare = (job.values("proportion") < LEAST_SHARE) & (numbers > 0)
    if rare.any(axis=None):
        job.remark(f"Ages with under {LEAST_SHARE:g} of a year's catch are written as 0, which SAM takes as missing.")
    return numbers.mask(rare, 0)


def _matrix(title: str, codes: str, table: pd.DataFrame) -> str:
    ranges = [row(axis[[0, -1]]) for axis in table.axes]
    return lines(title, codes, *ranges, "1", *map(row, table.to_numpy()))


def _update(job: Job, file: DataFile, values: pd.DataFrame, what: str, unknown: float | pd.Series) -> pd.Index:
    """Replace the file's values, and lengthen its series to hold them all. Gives the years that it then has."""
    template, (first, last) = file.template, file.years[[0, -1]]
    years, known = pd.RangeIndex(min(first, values.index[0]), max(last, values.index[-1]) + 1), values.loc[first:last]
    for year, own in known.iterrows():
        for token, value in zip(file.rows[year - first], own, strict=True):
            if np.isfinite(value):
                template.replace(token, number(value), f"{what} of {named('year', known.index)}")
    added = values.reindex(years.difference(file.years))
    if (lacking := added.isna().any(axis="columns")).any():
        filling = "the file's mean at that age" if isinstance(unknown, pd.Series) else "-1, for missing"
        job.remark(f"In {named('year', added.index[lacking])}, {what} that are not known are written as {filling}.")
    added, what = added.fillna(unknown), f"new rows for {named('year', added.index)}"
    ends = (added.loc[:first], file.rows[0][0].line), (added.loc[last:], file.rows[-1][0].line + 1)
    for token, year, (rows, line) in zip(file.span, years[[0, -1]], ends, strict=True):
        if len(rows):
            template.replace(token, str(year), what)
            template.insert_before(line, list(map(row, rows.to_numpy())), what)
    return years


def _other_unit(file: DataFile, new: pd.DataFrame) -> str:
    """A sentence, if the new values are far from the file's in the same or the nearest years."""
    nearest = file.table.loc[np.clip(new.index, file.years[0], file.years[-1])].to_numpy()
    both = (nearest > 0) & (new.to_numpy() > 0)
    factor = float(np.median(new.to_numpy()[both] / nearest[both])) if both.any() else 1
    caution = f"The new values are about {factor:.3g} times those in {file.template.name}, so the units seem to differ."
    return "" if 1 / OTHER_UNIT < factor < OTHER_UNIT else caution


def _update_covariance(job: Job, file: DataFile, numbers: pd.DataFrame, years: pd.Index) -> None:
    """A file without one gets none, as that would change how SAM weights every year."""
    if not file.code:
        job.note(f"{file.template.name} has no covariance, and gets none. A new file has it.")
        return
    places = [line for line, text in file.code.items() if re.fullmatch(r"#' matrix\(.*\),?", text)]
    frame = [text for line, text in file.code.items() if line not in places]
    if frame != ["#' @cov", "#' list(", "#' )"] or len(places) != len(file.years):
        raise InputError(
            f"{file.template.name}, line {min(file.code)}: the file has weights or covariances in a form that cannot "
            "be updated, and they would no longer suit the numbers. Take them out of it."
        )
    size, what = len(file.ages), "the covariances"
    terms = dict.fromkeys(numbers.index.union(years.difference(file.years)), f"matrix(NA_real_, {size}, {size})")
    terms |= {} if job.options.each_draw else _covariances(job, numbers)

    # An earlier release wrote a matrix of plain NA, which R takes as logical and SAM refuses.
    for year, line in zip(file.years.tolist(), places, strict=True):
        if file.code[line].startswith("#' matrix(NA,"):
            terms.setdefault(year, f"matrix(NA_real_, {size}, {size})")

    def texts(some: list[int]) -> list[str]:
        return [f"#' {terms[year]}" + ("," if year < years[-1] else "") for year in some]

    file.template.insert_before(places[0], texts([year for year in years if year < file.years[0]]), what)
    for year, line in zip(file.years.tolist(), places, strict=True):
        if year in terms or year == file.years[-1] < years[-1]:
            terms.setdefault(year, file.code[line].removeprefix("#' "))
            file.template.replace_lines(line, line, texts([year]), what)
    file.template.insert_before(places[-1] + 1, texts([year for year in years if year > file.years[-1]]), what)


def _covariances(job: Job, numbers: pd.DataFrame) -> dict[int, str]:
    """By year, a matrix as R code."""
    catch = job.catch
    if catch.fit.is_point_estimate:
        job.remark("A point estimate has no covariance to write.")
        return {}
    if (catch.totals["cv"][numbers.index.intersection(catch.totals.index)] == 0).any():
        job.remark(
            "The total catch has no CV, so the covariance tells SAM that it is all but exact, and SAM may not "
            "converge. Give --cv."
        )
    job.note(
        "For SAM, set conf$fixVarToWeight to 1. If two fleets carry a covariance, SAM shifts the second one's "
        "correlations by a year, so keep it in one fleet's file only."
    )
    covariance = catch.covariance(log=True)
    if job.options.sample_size == "input":
        composition = replace(catch, draws=catch.draws[["proportion"]]).covariance(log=True)
        covariance = covariance + (catch.shared_error.to_xarray() - 1) * composition
    matrices = covariance.reindex(year=numbers.index.to_numpy()).to_numpy()
    return dict(zip(numbers.index, map(r_matrix, matrices, numbers.to_numpy() > 0), strict=True))


def r_matrix(matrix: Floats, seen: np.ndarray) -> str:
    """A covariance `matrix` as R code, for the ages that were `seen`."""
    # SAM drops a year's correlations if any is NA. Missing cells get an identity block, which it never uses.
    matrix = np.where(np.outer(seen, seen), matrix, np.eye(len(seen)))
    return f"matrix(c({', '.join(map(number, matrix.ravel()))}), {len(seen)}, {len(seen)})"
