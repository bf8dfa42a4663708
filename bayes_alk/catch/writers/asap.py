"""The catch matrix and effective sample sizes of an ASAP 3 data file, which WHAM reads too."""

import numpy as np
import pandas as pd

from bayes_alk.catch.export import Job, lines, number, row
from bayes_alk.catch.writers.template import Template, Token
from bayes_alk.data.vocabulary import KILOGRAMS
from bayes_alk.errors import InputError
from bayes_alk.text import named

UNKNOWN = -999


def render(job: Job) -> str:
    if job.options.template is not None:
        return _spliced(job, Template(job.options.template, "ASAP 3"))
    years, ages, catch = job.calendar, job.catch.ages, job.values(job.catch.quantity)
    if gaps := set(years) - set(catch.index):
        job.remark(f"There is no estimate for {named('year', gaps)}: written as zeros, with a sample size of 0.")
    if ages[0] != 1:
        job.remark(f"ASAP and WHAM call the first column age 1. Here it is age {ages[0]}.")
    landed = _landed(job).reindex(years)
    if landed.isna().any():
        job.remark(
            f"The last column is the landed weight, which is not known for {named('year', years[landed.isna()])} and "
            f"is written as {UNKNOWN}. Fill it in, or give weights in --catch, or a --template."
        )
    matrix = np.column_stack([catch.reindex(years, fill_value=0), landed.fillna(UNKNOWN)])
    return lines(
        f"# {job.heading(f'Catch {job.catch.quantity}s at age')}",
        f"# Fleet-{job.options.fleet} Catch Data: {named('year', years)}, ages {ages[0]}-{ages[-1]}+, landed weight",
        *map(row, matrix),
        "# Input effective sample size for catch at age by year and fleet",
        *(f"{size:.1f}" for size in job.sample_sizes().reindex(years, fill_value=0)),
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


def _spliced(job: Job, file: Template) -> str:
    years, first_year = file.whole("the number of years", 1, 999), file.whole("the first year", 1)
    ages, fleets = file.whole("the number of ages", 1, 200), file.whole("the number of fleets", 1, 999)
    if job.options.fleet > fleets:
        raise InputError(f"{file.name} has {fleets} fleet(s), so there is no fleet {job.options.fleet}.")
    catches, sizes = _places(file, years, ages, fleets)
    own = job.catch.ages
    if len(own) == ages and own[0] != 1:
        job.remark(f"ASAP and WHAM call the first column age 1. Here it is age {own[0]}.")
    job = job.for_template(own if len(own) == ages else np.arange(1, ages + 1), first_year, first_year + years - 1)
    landed, fleet = _landed(job, implied=False), job.options.fleet - 1
    for (year, values), size in zip(job.values(job.catch.quantity).iterrows(), job.sample_sizes(), strict=True):
        start = (fleet * years + year - first_year) * (ages + 1)
        *at_age, weight = catches[start : start + ages + 1]
        for token, value in zip(at_age, values, strict=True):
            file.replace(token, number(value))
        if np.isfinite(landed[year]):
            file.replace(weight, number(landed[year]))
            if weight.value > 0 and not 0.2 < landed[year] / weight.value < 5:
                job.remark("The landed weights differ over fivefold from the template's. Check their units.")
        file.replace(sizes[(year - first_year) * fleets + fleet], f"{size:.1f}")
    return file.edited()


def _places(file: Template, years: int, ages: int, fleets: int) -> tuple[list[Token], list[Token]]:
    """The catch matrices and their sample sizes, found by counting values as ASAP does."""
    blocks, indices = file.whole("the number of selectivity blocks"), file.whole("the number of indices")
    cells, selectivity = years * ages, 4 * (ages + 6)

    def section(count: int, what: str) -> list[Token]:
        if not file.starts_line():
            raise file.error(f"the values before {what} do not add up", file.peek(what))
        return file.take(count, what)

    section(2 * cells + 2, "natural mortality and maturity")
    section(file.whole("the number of weight matrices") * cells + 2 * fleets + 4, "the weights at age")
    section(fleets * years + blocks * (1 + selectivity) + 3 * fleets + 4, "the selectivity")
    catches = section(fleets * (cells + years), "the catch")
    section(fleets * (2 * cells + years), "the discards")
    section(indices * (10 + selectivity + years * (ages + 4)), "the indices")
    section(8 + years + indices + 2 * fleets + 2 * years * fleets, "the phases, weights and CVs")
    sizes = section(years * fleets, "the catch's sample sizes")
    section(years * fleets, "the discards' sample sizes")
    return catches, sizes
