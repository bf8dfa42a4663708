"""The weight column of a table of fish. It is optional, so nothing in it stops the reading."""

import re

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.rows.records import Records
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import decimal_mark, parse_numbers
from bayes_alk.data.vocabulary.names import KILOGRAMS, WEIGHT, plain, weight_unit_in
from bayes_alk.data.weights.length_weight import LengthWeight
from bayes_alk.errors import InputError


def read_weights(table: Table, roles: dict[str, int]) -> tuple[Floats | None, int | None, list[str]]:
    """Each row's weight, the position of its column, and any remark."""
    if "weight" in roles:
        found = [roles["weight"]]
    elif "weight" in table.source.columns:
        found = []
    else:
        found = [at for at, name in enumerate(table.headings) if re.fullmatch(WEIGHT, plain(name))]
    if not found:
        return None, None, []
    # A column that states its unit comes first.
    found.sort(key=lambda at: weight_unit_in(table.header[at]) is None)
    decimal = decimal_mark(table, found)
    try:
        first, *others = (parse_numbers(table, at, "number", decimal).values for at in found)
    except InputError as error:
        return None, None, [f"The weights are not used. {error}"]
    for other in others:
        both = (first > 0) & (other > 0)
        if both.any() and np.ptp(np.log(first[both] / other[both])) > 0.1:
            names = " and ".join(repr(table.header[at].strip()) for at in found)
            return None, None, [f"{table.name}: {names} disagree, so no weight is used. Say --column weight=NAME."]
    return first, found[0], []


def fit_weights(sources: list[Records], length_unit: str | None) -> tuple[LengthWeight | None, list[str]]:
    """The relation from the rows that are one weighed fish each, and a note on it."""
    weighed = [records for records in sources if "weight" in records.rows and records.rows["weight"].notna().any()]
    if not weighed:
        return None, []
    unit = next((records.weight_unit for records in weighed if records.weight_unit), None)
    parts = []
    for records in weighed:
        rows = records.rows[(records.rows["count"] == 1) & (records.rows["weight"] > 0) & (records.rows["length"] > 0)]
        factor = KILOGRAMS[records.weight_unit] / KILOGRAMS[unit] if records.weight_unit and unit else 1
        parts.append(rows.assign(weight=rows["weight"] * factor))
    fish = pd.concat(parts)
    labels = {name: fish[name] for name in ("year", "group") if name in fish and fish[name].notna().all()}
    try:
        relation = LengthWeight.fit(fish["length"], fish["weight"], unit, length_unit, **labels)
    except InputError as error:
        return None, [f"The weights are not used. {error}"]
    outliers = len(fish) - relation.fish
    return relation, [f"From the weights: {relation}" + (f", without {outliers:,} outliers." if outliers else ".")]
