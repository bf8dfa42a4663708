"""Bring all lengths to one unit, and catch the files and years that differ without saying so."""

from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.rows.records import Records
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import MISSING_WORDS
from bayes_alk.data.vocabulary.names import MILLIMETRES, UNIT_WORDS, unit_named
from bayes_alk.errors import InputError
from bayes_alk.text import named

# Inches and centimetres differ by 2.54. Two samples of one stock do not differ this much at both of their ends.
SUSPECT_RATIO = 2.1
# Years of one stock differ more than the two samples of one year.
SUSPECT_RATIO_BETWEEN_YEARS = 6


def in_one_unit(table: Table, position: int, lengths: Floats | None, unit: str | None) -> tuple[Floats, str | None]:
    """Convert each row by its cell in a column of units: to the table's `unit`, or else to the first row's."""
    column = table.column(position)
    if lengths is None:
        raise InputError(f"The lengths of {table.name} are its headings, so no row can have a unit of its own.")
    words = column.values.str.lower()
    sizes = np.array([MILLIMETRES.get(UNIT_WORDS.get(word, ""), np.nan) for word in words.tolist()])
    is_mixed = len(set(sizes[np.isfinite(sizes)])) > 1
    unknown = column.rows_with(np.isnan(sizes) & (is_mixed | ~words.isin(MISSING_WORDS).to_numpy(bool)))
    table.refuse(column, unknown & np.isfinite(lengths), "The unit of a length is mm, cm or in.")
    sizes = sizes[column.codes]
    if np.isnan(sizes).all():
        return lengths, unit
    first = np.isfinite(sizes).argmax()
    unit = unit or UNIT_WORDS[column.cell(int(first)).lower()]
    return np.round(lengths * np.nan_to_num(sizes, nan=sizes[first]) / MILLIMETRES[unit], 9), unit


def settle_unit(aged: list[Records], measured: list[Records], wanted: str | None) -> str | None:
    """Convert to `wanted`, or else to the first unit stated. A source that states none is taken to be in that one."""
    sources = [*aged, *measured]
    stated = next((records.unit for records in sources if records.unit), None)
    unit = unit_named(wanted) if wanted else stated
    if stated is None and wanted:
        raise InputError(
            f"The files do not say their unit of length, so they cannot be converted to {unit}. Give --unit."
        )
    for records in sources:
        if not (records.source.denies("length_unit") or records.step):
            _compare_years(records)
            _compare_within_ages(records)
    for group in (aged, measured):
        for pair in combinations(group, 2) if len(group) < 10 else pairwise(group):
            _require_alike([pair[0]], [pair[1]], stated, SUSPECT_RATIO_BETWEEN_YEARS)
    if aged and measured:
        _require_alike(aged, measured, stated, SUSPECT_RATIO)
    for records in sources:
        own = records.unit or stated
        if own and unit and own != unit:
            factor = MILLIMETRES[own] / MILLIMETRES[unit]
            records.rows = records.rows.assign(length=records.rows["length"] * factor)
            records.step = records.step and records.step * factor
            records.notes.append(f"{records.name}: lengths are converted from {own} to {unit}.")
    return unit


def _require_alike(first: list[Records], second: list[Records], stated: str | None, limit: float) -> None:
    if all(records.unit for records in (*first, *second)):
        return
    ends = [_ends(group, stated) for group in (first, second)]
    if ends[0] is None or ends[1] is None:
        return
    ratio = ends[0] / ends[1]
    if (ratio > limit).all() or (ratio < 1 / limit).all():
        one, two = (f"{end[0]:.4g} to {end[1]:.4g}" for end in ends if end is not None)
        advice = "Give each file's unit, even if alike, such as --unit ages:mm --unit lengths:cm."
        if first[0].source.scope == second[0].source.scope:
            advice = "State each file's unit in its heading, even if alike, such as length_mm and length_cm."
        raise InputError(
            f"The lengths seem to be in different units: they run from {one} in {first[0].name}, and from {two} in "
            f"{second[0].name}. {advice}"
        )


def _one_unit_advice(records: Records) -> str:
    return (
        "Convert them, or add a column length_unit with mm, cm or in. If they are in one unit, say "
        f"{records.source.flag('column', 'length_unit=none')}."
    )


def _compare_years(records: Records) -> None:
    """Split the years where their usual lengths are furthest apart. Fish of one age show a ratio best."""
    rows = records.rows.loc[records.rows["length"] > 0, ["year", "age", "length"]]
    usual = rows.groupby("year")["length"].median().sort_values()
    if len(usual) < 2:
        return
    is_short = rows["year"].isin(usual.index[: np.diff(np.log(usual)).argmax() + 1])
    short, long = rows[is_short], rows[~is_short]
    ends = [part["length"].quantile([0.02, 0.5, 0.99]).to_numpy() for part in (short, long)]
    at_age = (long.groupby("age")["length"].median() / short.groupby("age")["length"].median()).dropna()
    factor = at_age.median() if len(at_age) else (ends[1] / ends[0]).min() * (min(len(short), len(long)) >= 4)
    if factor > SUSPECT_RATIO:
        spans = [
            f"{end[0]:.4g} to {end[2]:.4g} in {named('year', part['year'].unique())}"
            for end, part in zip(ends, (short, long), strict=True)
        ]
        doubt = f"The lengths in {records.name} seem to change their unit: they run from {' and from '.join(spans)}. "
        if factor > SUSPECT_RATIO_BETWEEN_YEARS:
            raise InputError(doubt + _one_unit_advice(records))
        records.warnings.append(doubt + _one_unit_advice(records))


def _compare_within_ages(records: Records) -> None:
    """Past their first year, fish of one age do not differ sixfold."""
    rows = records.rows[(records.rows["age"] >= 1) & (records.rows["length"] > 0)]
    by_age = rows.groupby("age")["length"]
    ends = pd.concat([by_age.quantile(0.05, "lower"), by_age.quantile(0.95, "higher"), by_age.size()], axis="columns")
    is_mixed = ends.iloc[:, 1] > SUSPECT_RATIO_BETWEEN_YEARS * ends.iloc[:, 0]
    if is_mixed.sum() > 1 and ends.iloc[:, 2][is_mixed].sum() > len(rows) / 2:
        age, (low, high, _) = next(ends[is_mixed].iterrows())
        records.warnings.append(
            f"The lengths in {records.name} seem to mix units: those of age {age:.0f} run from {low:g} to {high:g}. "
            + _one_unit_advice(records)
        )


def _ends(group: list[Records], stated: str | None) -> Floats | None:
    """Nearly the shortest and longest lengths, in the `stated` unit."""
    parts = [
        records.rows["length"].to_numpy()
        * (MILLIMETRES[records.unit] / MILLIMETRES[stated] if records.unit and stated else 1)
        for records in group
    ]
    lengths = np.concatenate(parts)
    lengths = lengths[lengths > 0]
    return np.quantile(lengths, [0.02, 0.99]) if len(lengths) else None
