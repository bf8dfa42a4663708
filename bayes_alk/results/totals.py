"""Read the catch to which a fit is raised: each year's total, or landings by any of the group columns."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Real
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import ratio
from bayes_alk.data.io.profiles import Profile
from bayes_alk.data.io.records import accounts, describe_columns, describe_rows
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.data.io.source import NO_FLAGS, Source
from bayes_alk.data.io.vocabulary import CATCH_NUMBER, CATCH_WEIGHT, KILOGRAMS, pattern_of, plain, weight_unit_in
from bayes_alk.data.parts import Landings
from bayes_alk.data.reading.design_tables import MOST_CV, read_landings
from bayes_alk.data.reading.groups import landings_of
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.validators import require_choice

COLUMNS = {"year": pattern_of("year"), "number": CATCH_NUMBER, "weight": CATCH_WEIGHT, "cv": "cv"}
# From tonnes to kilograms is a thousandfold.
MOST_JUMP = 200
MORE_CATCH = "discard|bycatch|unallocated|unreported|recreational"
ERROR = "(?:catch|total|number|weight)?(?:se|sd|stderr|stdev|var|variance|pse|cv)(?:of)?(?:catch|total|number|weight)?"


@dataclass(frozen=True)
class Totals:
    """`table` has ``number``, ``weight`` and ``cv``, NaN where not given, and ``year`` if the source has years."""

    table: pd.DataFrame
    weight_unit: str | None
    name: str
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    # They are the sums of the landings by group.
    of_landings: bool = False


def read_totals(
    source: Any, *, number: Any = None, weight: Any = None, cv: float | None = None, weight_unit: str | None = None
) -> Totals | None:
    """From a file or DataFrame, or else from a `number` or `weight`: one value, or values by year."""
    given = {name: values for name, values in (("number", number), ("weight", weight)) if values is not None}
    if source is not None and given:
        raise InputError("Give a table of totals, or number= and weight=, not both.")
    if isinstance(source, Mapping | pd.Series | Real):
        raise InputError("Say what these totals are: pass them as number= or as weight=.")
    if source is None and not given:
        if cv is not None:
            raise InputError("A CV applies to the total catch, and no totals were given (--catch FILE).")
        return None
    side = SideTable.open(_as_frame(given) if given else source, "the catch table", COLUMNS, seek_year=True)
    if "number" not in side and "weight" not in side:
        raise InputError(f"{side.name} needs a column named number or weight. It has: {side.table.listing()}.")
    table = pd.DataFrame({name: side.numbers(name) for name in ("number", "weight", "cv") if name in side})
    table = table.reindex(columns=["number", "weight", "cv"])
    if "cv" in side:
        side.refuse("cv", (table["cv"] > MOST_CV).to_numpy(), "A CV is a fraction, such as 0.1 for 10%.")
    _require_cv(cv)
    table["cv"] = table["cv"].fillna(cv or 0.0)
    # Results for undated samples show the year 0, which users copy.
    if "year" in side and side.table.column(side.positions["year"]).values.tolist() != ["0"]:
        table["year"] = side.numbers("year", "year", complete=True).astype(np.int64)
        side.refuse("year", table["year"].duplicated().to_numpy(), "That year is there twice. Give one total a year.")
    elif len(table) > 1:
        raise InputError(f"{side.name} has {len(table)} rows and no year column. It has: {side.table.listing()}.")
    unit = _unit(weight_unit_in(side.heading("weight")) if "weight" in side else None, weight_unit, side.name)
    if given:
        return Totals(table, unit, side.name)
    _examine(side, table)
    rows, columns = accounts([records := side.records()])
    notes = (*describe_columns(columns), *describe_rows(rows), *records.notes)
    return Totals(table, unit, side.name, notes, tuple(records.warnings))


def _examine(side: SideTable, table: pd.DataFrame) -> None:
    for name in filter(side.__contains__, ("number", "weight")):
        profile, totals = Profile(side.table, side.positions[name]), np.sort(table[name][table[name] > 0])
        if profile.is_serial and profile.known.min() <= 1:
            raise InputError(
                f"Is {profile.name!r} in {side.name} the catch? Its values run 1, 2, 3. Delete or rename that column."
            )
        if len(totals) > 1 and (jump := (totals[1:] / totals[:-1]).max()) > MOST_JUMP:
            side.warn(f"some years' {profile.name!r} is over {jump:,.0f} times the others'. Does its unit change?")
    for profile in side.unused():
        if not profile.is_amount or profile.is_serial:
            continue
        if re.search(MORE_CATCH, plain(profile.name)):
            side.warn(f"the column {profile.name!r} is unused. If it is part of the catch, add it to the total.")
        elif re.fullmatch(ERROR, plain(profile.name)) and "cv" not in side:
            side.warn(f"the column {profile.name!r} is unused. Give the totals' error as a fraction, in a column cv.")


def _as_frame(given: dict[str, Any]) -> pd.DataFrame:
    if all(isinstance(values, Real) for values in given.values()):
        return pd.DataFrame(given, index=[0])
    if not all(isinstance(values, Mapping | pd.Series) for values in given.values()):
        raise InputError("Totals must be one number, or a dict or Series by year.")
    return pd.DataFrame({name: pd.Series(values) for name, values in given.items()}).rename_axis("year")


def read_catch(
    samples: Samples, source: Any, *, number: Any, weight: Any, cv: float | None, weight_unit: str | None
) -> tuple[Totals | None, Landings | None]:
    """Each year's total, and the landings that share it among any groups.

    A `source` with group columns gives both. Otherwise the landings are the samples' own, and so are the totals if
    no others are given.
    """
    landings, notes, warnings = samples.landings, tuple[str, ...](), tuple[str, ...]()
    table = None
    if (
        samples.groups
        and isinstance(source, str | PathLike | pd.DataFrame | Source)
        and number is None
        and weight is None
    ):
        table = read_landings(
            source,
            samples.factors.names,
            {"year_start": samples.year_start if samples.year_start > 1 else None},
            NO_FLAGS,
            optional=True,
        )
    if table and table.records and _names_a_group(given := landings_of(table, samples.factors, samples.years), samples):
        if not given.are_totals:
            raise InputError(f"The fit has {len(samples.years)} years, so {table.name} needs a year column.")
        rows, columns = accounts([table.records])
        landings, warnings = given, tuple(table.records.warnings)
        notes = (*describe_columns(columns), *describe_rows(rows), *table.records.notes)
    elif not (landings and landings.are_totals and source is None and number is None and weight is None):
        return read_totals(source, number=number, weight=weight, cv=cv, weight_unit=weight_unit), landings
    _require_cv(cv)
    unit = _unit(str(landings.unit) or None, weight_unit, str(landings.source))
    if np.isfinite(landings.cv).any():
        landings = replace(landings, cv=np.nan_to_num(landings.cv, nan=cv or 0.0))
    by_year = pd.DataFrame({"number": landings.number, "weight": landings.weight}).groupby(landings.year)
    sums = by_year.sum().where(by_year.count().eq(by_year.size(), axis=0))
    variance, amount = (
        pd.Series(one).groupby(landings.year).sum() for one in ((landings.cv * landings.amount) ** 2, landings.amount)
    )
    sums["cv"] = ratio(np.sqrt(variance.to_numpy()), amount.to_numpy()) if np.isfinite(landings.cv).any() else cv or 0.0
    sums = sums.rename_axis("year").reset_index(drop=not samples.has_years)
    return Totals(sums, unit, str(landings.source), notes, warnings, of_landings=True), replace(
        landings, unit=unit or ""
    )


def _names_a_group(landings: Landings, samples: Samples) -> bool:
    """A table of a total a year may have such a column with one value, such as ``both`` for the sex."""
    factors = samples.factors
    known = {factors.key(levels, landings.factors) for levels in factors.levels.values()}
    theirs = {factors.key(tuple(levels), landings.factors) for levels in landings.levels}
    return len(theirs) > 1 or bool(theirs & known)


def _require_cv(cv: Any) -> None:
    if cv is not None and not (isinstance(cv, Real) and 0 <= float(cv) <= MOST_CV):
        raise InputError(f"The CV is a fraction from 0 to {MOST_CV:g}, such as 0.1 for 10%, not {cv!r}.")


def _unit(stated: str | None, given: str | None, name: str) -> str | None:
    if given is not None:
        require_choice("unit of weight", given, KILOGRAMS)
        if stated not in (None, given):
            raise InputError(f"{name} says that its weights are in {stated}, not {given}.")
    return given or stated
