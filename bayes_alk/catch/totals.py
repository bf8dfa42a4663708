"""Each year's total catch, in numbers or in weight."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.data.side_table import SideTable
from bayes_alk.data.vocabulary import CATCH_NUMBER, CATCH_WEIGHT, KILOGRAMS, pattern_of, weight_unit_in
from bayes_alk.errors import InputError
from bayes_alk.text import require_choice

COLUMNS = {"year": pattern_of("year"), "number": CATCH_NUMBER, "weight": CATCH_WEIGHT, "cv": "cv"}
MOST_CV = 2.0


@dataclass(frozen=True)
class Totals:
    """`table` has ``number``, ``weight`` and ``cv``, NaN where not given, and ``year`` if the source has years."""

    table: pd.DataFrame
    weight_unit: str | None
    name: str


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
    side = SideTable.open(_as_frame(given) if given else source, "the catch table", COLUMNS)
    if "number" not in side and "weight" not in side:
        raise InputError(f"{side.name} needs a column named number or weight. It has: {side.table.listing()}.")
    table = pd.DataFrame({name: side.numbers(name) for name in ("number", "weight", "cv") if name in side})
    table = table.reindex(columns=["number", "weight", "cv"])
    if "cv" in side:
        side.refuse("cv", (table["cv"] > MOST_CV).to_numpy(), "A CV is a fraction, such as 0.1 for 10%.")
    if cv is not None and not (isinstance(cv, Real) and 0 <= cv <= MOST_CV):
        raise InputError(f"The CV is a fraction from 0 to {MOST_CV:g}, such as 0.1 for 10%, not {cv!r}.")
    table["cv"] = table["cv"].fillna(cv or 0.0)
    # Results for undated samples show the year 0, which users copy.
    if "year" in side and side.table.column(side.positions["year"]).values.tolist() != ["0"]:
        table["year"] = side.numbers("year", "year", complete=True).astype(np.int64)
        side.refuse("year", table["year"].duplicated().to_numpy(), "That year is there twice. Give one total a year.")
    elif len(table) > 1:
        raise InputError(f"{side.name} has {len(table)} rows and no year column. It has: {side.table.listing()}.")
    stated = weight_unit_in(side.heading("weight")) if "weight" in side else None
    if weight_unit is not None:
        require_choice("unit of weight", weight_unit, KILOGRAMS)
        if stated not in (None, weight_unit):
            raise InputError(f"{side.name} says that its weights are in {stated}, not {weight_unit}.")
    return Totals(table, weight_unit or stated, side.name)


def _as_frame(given: dict[str, Any]) -> pd.DataFrame:
    if all(isinstance(values, Real) for values in given.values()):
        return pd.DataFrame(given, index=[0])
    if not all(isinstance(values, Mapping | pd.Series) for values in given.values()):
        raise InputError("Totals must be one number, or a dict or Series by year.")
    return pd.DataFrame({name: pd.Series(values) for name, values in given.items()}).rename_axis("year")
