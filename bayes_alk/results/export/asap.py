"""The catch matrix, with its CVs, sample sizes and weights at age, of an ASAP 3 data file, which WHAM reads too."""

from dataclasses import dataclass
from os import PathLike

import numpy as np
import pandas as pd

from bayes_alk.data.io.vocabulary import KILOGRAMS
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.results.export.job import Job, lines, number, row
from bayes_alk.results.export.template import Template, Token

BIOMASS = 1

UNKNOWN = -999
STATE_THE_AGE = "Say which age your model's first column is with --first-age."


@dataclass(frozen=True)
class DataFile:
    """The arrays hold tokens: `weights` (matrix, year, age); `catches` and `discards` (fleet, year, age and total);
    `cvs` and `sizes` (year, fleet).

    `pointers` choose a weight matrix for each fleet's catch and discards, for the total catch and discards, for the
    spawners and for 1 January. `index_matrices` are those that indices in biomass use.
    """

    template: Template
    years: range
    matrices: Token
    weights: np.ndarray
    pointers: list[Token]
    catches: np.ndarray
    discards: np.ndarray
    index_matrices: set[float]
    cvs: np.ndarray
    sizes: np.ndarray

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "DataFile":
        file = Template(path, "ASAP 3")
        years, first_year = file.whole("the number of years", 1, 999), file.whole("the first year", 1)
        ages, fleets = file.whole("the number of ages", 1, 200), file.whole("the number of fleets", 1, 999)
        blocks, indices = file.whole("the number of selectivity blocks"), file.whole("the number of indices")
        selectivity = 4 * (ages + 6)

        def section(what: str, *shape: int, starts_line: bool = True) -> np.ndarray:
            if starts_line and not file.starts_line():
                raise file.error(f"the values before {what} do not add up", file.peek(what))
            return np.array(file.take(int(np.prod(shape)), what), dtype=object).reshape(shape)

        section("natural mortality and maturity", 2 * years * ages + 2)
        matrices = file.peek("the number of weight matrices")
        weights = section("the weights at age", file.whole("the number of weight matrices"), years, ages)
        pointers = list(section("the pointers to weights", 2 * fleets + 4))
        section("the selectivity", fleets * years + blocks * (1 + selectivity) + 3 * fleets + 4)
        catches, discards = (section(what, fleets, years, ages + 1) for what in ("the catch", "the discards"))
        section("the proportions released", fleets, years, ages)
        units, age_units, index_pointers = section("the indices", 3, indices)
        section("the indices", indices * (7 + selectivity + years * (ages + 4)), starts_line=False)
        section("the phases and weights", 8 + years + indices + 2 * fleets)
        cvs, _, sizes, _ = (
            section(what, years, fleets)
            for what in (
                "the catch's CVs",
                "the discards' CVs",
                "the catch's sample sizes",
                "the discards' sample sizes",
            )
        )
        used = zip(index_pointers, units, age_units, strict=True)
        in_biomass = {pointer.value for pointer, *own in used if BIOMASS in (unit.value for unit in own)}
        span = range(first_year, first_year + years)
        return cls(file, span, matrices, weights, pointers, catches, discards, in_biomass, cvs, sizes)


def render(job: Job) -> str:
    if job.options.template is not None:
        return _spliced(job, DataFile.read(job.options.template))
    if (first := job.options.first_age) is not None:
        job = job.for_template(np.arange(first, max(job.catch.ages[-1], first + 1) + 1), 1, 9999)
    years, ages, catch = job.calendar, job.catch.ages, job.values(job.catch.quantity)
    if gaps := set(years) - set(catch.index):
        job.remark(f"There is no estimate for {named('year', gaps)}: written as zeros, with a sample size of 0.")
    if ages[0] != 1 and first is None:
        job.remark(f"ASAP and WHAM call the first column age 1. Here it is age {ages[0]}. {STATE_THE_AGE}")
    landed = _landed(job).reindex(years)
    if landed.isna().any():
        job.remark(
            f"The last column is the landed weight, which is not known for {named('year', years[landed.isna()])} and "
            f"is written as {UNKNOWN}. Fill it in, or give weights in --catch, or a --template."
        )
    matrix = np.column_stack([catch.reindex(years, fill_value=0), landed.fillna(UNKNOWN)])
    further = []
    if (cvs := job.catch.totals["cv"].reindex(years)).gt(0).all():
        further += ["# Catch Total CV by year and fleet", *map(number, cvs)]
    if "mean_weight" in job.catch.draws:
        weights = job.values("mean_weight").reindex(years)
        weights = weights.fillna(weights.mean().interpolate(limit_direction="both"))
        further += [
            f"# Catch weight at age ({job.catch.weight_unit or 'unit not stated'})",
            *map(row, weights.to_numpy()),
        ]
    return lines(
        f"# {job.heading(f'Catch {job.catch.quantity}s at age')}",
        f"# Fleet-{job.options.fleet} Catch Data: {named('year', years)}, ages {ages[0]}-{ages[-1]}+, landed weight",
        *map(row, matrix),
        "# Input effective sample size for catch at age by year and fleet",
        *(f"{size:.1f}" for size in job.sample_sizes().reindex(years, fill_value=0)),
        *further,
    )


def _landed(job: Job, *, implied: bool = True) -> pd.Series:
    """The weights given, or else `implied` by the numbers. In tonnes, if the unit is known."""
    catch = job.catch
    given = catch.totals["weight"] * (KILOGRAMS[catch.landed_unit] / 1000 if catch.landed_unit else 1)
    if "total_weight" not in catch.draws:
        return given
    drawn = catch.mean["total_weight"].to_pandas() * (0.001 if catch.weight_unit == "kg" else 1)
    if job.options.each_draw:
        given = drawn.where(given.notna()).combine_first(given)
    return given.combine_first(drawn) if implied else given


def _spliced(job: Job, file: DataFile) -> str:
    template, (fleets, _, ages), own = file.template, file.catches[..., 1:].shape, job.catch.ages
    if job.options.fleet > fleets:
        raise InputError(f"{template.name} has {fleets} fleet(s), so there is no fleet {job.options.fleet}.")
    first = job.options.first_age
    if first is None:
        first = own[0] if len(own) == ages else 1
        if own[0] != 1:
            job.remark(f"The file does not say its ages, and its first column is taken as age {first}. {STATE_THE_AGE}")
    job = job.for_template(first + np.arange(ages), file.years[0], file.years[-1])
    catch, landed, fleet = job.values(job.catch.quantity), _landed(job, implied=False), job.options.fleet - 1
    which = f"of fleet {job.options.fleet} in {named('year', catch.index)}"
    for (year, values), size in zip(catch.iterrows(), job.sample_sizes(), strict=True):
        at = file.years.index(year)
        *at_age, weight = file.catches[fleet, at]
        for token, value in zip(at_age, values, strict=True):
            template.replace(token, number(value), f"the catch {which}")
        if np.isfinite(landed[year]):
            template.replace(weight, number(landed[year]), f"the catch {which}")
            if weight.value > 0 and not 0.2 < landed[year] / weight.value < 5:
                job.remark("The landed weights differ over fivefold from the template's. Check their units.")
        template.replace(file.sizes[at, fleet], f"{size:.1f}", f"the sample sizes {which}")
        if (cv := job.catch.totals["cv"][year]) > 0:
            template.replace(file.cvs[at, fleet], number(cv), f"the catch CVs {which}")
    if "mean_weight" in job.catch.draws:
        _splice_weights(job, file, f"the weights at age {which}")
    return job.finish(template)


def _splice_weights(job: Job, file: DataFile, what: str) -> None:
    """A matrix that also serves something else stays as it is, and the fleet gets a copy of its own."""
    template, fleets, place = file.template, len(file.catches), 2 * (job.options.fleet - 1)
    matrix = file.pointers[place].value
    if matrix not in range(1, len(file.weights) + 1):
        job.remark(f"The weights at age are left as they are: line {file.pointers[place].line} points to no matrix.")
        return
    tokens = file.weights[int(matrix) - 1]
    old = pd.DataFrame([[token.value for token in year] for year in tokens], file.years, job.catch.ages)
    new = job.values("mean_weight").reindex(file.years)
    factor = (new / old[old > 0]).stack().median()
    if job.catch.weight_unit != "kg" or factor > 5 or factor < 0.2:
        job.remark("The weights at age are left as they are, since ours are not in kg or differ fivefold from them.")
        return
    # With one fleet, the total catch is its catch. Discards matter only where there are any.
    own = {place, *([2] if fleets == 1 and file.pointers[2].value == matrix else [])}
    has_discards = [any(token.value > 0 for token in fleet.ravel()) for fleet in file.discards]
    idle = {2 * at + 1 for at, has in enumerate([*has_discards, any(has_discards)]) if not has}
    others = {pointer.value for at, pointer in enumerate(file.pointers) if at not in own | idle}
    if matrix not in others | file.index_matrices:
        for token, value in zip(tokens.ravel(), new.to_numpy().ravel(), strict=True):
            if np.isfinite(value):
                template.replace(token, number(value), what)
        return
    what, added = f"{what}, in a new matrix", str(len(file.weights) + 1)
    rows = [f"# WAA matrix-{added}", *map(row, new.fillna(old).to_numpy())]
    template.insert_before(file.weights[-1, -1, -1].line + 1, rows, what)
    for token in (file.matrices, *(file.pointers[at] for at in own)):
        template.replace(token, added, what)
