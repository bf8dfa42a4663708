"""Bring lengths and weights each to one unit, and catch the files and years that differ without saying so."""

import re
from itertools import combinations, pairwise

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.bins import class_width
from bayes_alk.data.io.records import Records
from bayes_alk.data.io.source import length_relation
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import MISSING_NUMBERS, MISSING_WORDS, decimal_mark, declared_missing, parse_numbers
from bayes_alk.data.io.vocabulary import KILOGRAMS, MILLIMETRES, UNIT_WORDS, WEIGHT, plain, unit_named, weight_unit_in
from bayes_alk.data.length_weight import FEWEST_WEIGHED, LengthWeight
from bayes_alk.errors import InputError
from bayes_alk.messages import named

# Inches and centimetres differ by 2.54. Two samples of one stock do not differ this much at both of their ends.
SUSPECT_RATIO = 2.1
# Years of one stock differ more than the two samples of one year.
SUSPECT_RATIO_BETWEEN_YEARS = 6
# A column with at most so many values may say in what state the fish were weighed.
MOST_PRESENTATIONS, GUTTED = 12, r"(?:gutted|gut|guh|eviscerated|dressed|sløyd)\b"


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


def convert_lengths(records: Records) -> None:
    """Apply the source's `convert_length`, in the table's own unit."""
    if (relation := records.source.convert_length) is None:
        return
    lengths = records.rows["length"].to_numpy(float)
    offset, factor, power = length_relation(relation)
    converted = np.round(offset + factor * lengths**power, 9)
    if (converted <= 0).any():
        raise InputError(
            f"{records.name}: {relation} turns a length of {lengths[converted <= 0].max():g} into 0 or less. The "
            "relation must be in the table's own unit."
        )
    if step := records.step or class_width(lengths, records.rows["count"].to_numpy()):
        # Classes that were even in the file may fall unevenly into the bins now.
        records.step = float(step * factor * power * np.nanmedian(lengths) ** (power - 1))
    records.rows, records.length_type = records.rows.assign(length=converted), None
    records.notes.append(f"{records.name}: each length L is converted to {relation}.")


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
        caution = f"The lengths in {records.name} seem to change their unit: they run from {' and from '.join(spans)}. "
        if factor > SUSPECT_RATIO_BETWEEN_YEARS:
            raise InputError(caution + _one_unit_advice(records))
        records.warnings.append(caution + _one_unit_advice(records))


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
        first, *others = (_weights(table, at, decimal) for at in found)
    except InputError as error:
        return None, None, [f"The weights are not used. {error}"]
    for other in others:
        both = (first > 0) & (other > 0)
        if both.any() and np.ptp(np.log(first[both] / other[both])) > 0.1:
            names = " and ".join(repr(table.header[at].strip()) for at in found)
            return (
                None,
                None,
                [
                    f"{table.name}: {names} disagree, so no weight is used. Say "
                    f"{table.source.flag('column', 'weight=NAME')}."
                ],
            )
    column = table.column(found[0])
    blank = column.values.str.lower().isin(
        [
            *MISSING_WORDS,
            *map(str, MISSING_NUMBERS),
            *(word.lower() for word in declared_missing(table, found[0], "weight")),
        ]
    )
    unread = np.isnan(first) & column.rows_with(~blank & ~column.values.str.fullmatch(r"-9+[.,]0+"))
    remark = (
        f"{table.name}: {int(unread.sum()):,} values of {column.name!r} are not weights and are left out of the "
        f"length-weight relation, such as {column.cell(int(unread.argmax()))[:40]!r}."
        if unread.any()
        else None
    )
    first, of_gutted = _whole_fish(table, first)
    return first, found[0], [*([remark] if remark else []), *of_gutted]


def _whole_fish(table: Table, weights: Floats) -> tuple[Floats, list[str]]:
    """Landings are in live weight, and gutted fish would make too many of them."""
    for column in map(table.column, range(len(table.header))):
        words = column.values.astype(str).str.lower() if len(column.values) <= MOST_PRESENTATIONS else pd.Series([""])
        if (is_gutted := words.str.match(GUTTED)).any() and (
            gutted := column.rows_with(is_gutted) & (weights > 0)
        ).any():
            if (weights[~gutted] > 0).sum() < FEWEST_WEIGHED:
                return weights, [
                    f"{table.name}: by {column.name!r} the fish were weighed gutted, so give any landings as gutted "
                    "weight."
                ]
            return np.where(gutted, np.nan, weights), [
                f"{table.name}: the {int(gutted.sum()):,} fish that {column.name!r} marks as gutted are left out of "
                "the length-weight relation, which is then for whole fish."
            ]
    return weights, []


def weight_unit(table: Table, position: int, stated: str = "") -> str | None:
    """That of the first cell that was typed with one, or else of the heading and what is `stated` under it."""
    return next(filter(None, _typed(table, position)[1]), None) or weight_unit_in(f"{table.header[position]} {stated}")


def _typed(table: Table, position: int) -> tuple[pd.Series, list[str | None]]:
    """The column's distinct values without any unit that follows them, as in ``520 g``, and those units."""
    values = table.column(position).values
    words = values.str.replace(r"^[\d.,' ]*\d ?([A-Za-z]+)\.?$|^.*$", r"\1", regex=True)
    units = words.map({word: weight_unit_in(word) or "" for word in words.unique().tolist()}).fillna("")
    return values.where(units == "", values.str.replace(r" ?[A-Za-z]+\.?$", "", regex=True)), [
        unit or None for unit in units.tolist()
    ]


def _weights(table: Table, position: int, decimal: str | None) -> Floats:
    """In the unit of `weight_unit`."""
    (numbers, units), codes = _typed(table, position), table.column(position).codes
    if not any(units):
        return parse_numbers(table, position, "number", decimal).values
    bare = Table(
        table.name, table.source, [table.header[position]], numbers.iloc[codes].set_axis(table.cells.index).to_frame()
    )
    common, heading = str(next(filter(None, units))), weight_unit_in(table.header[position])
    factors = np.array([KILOGRAMS[unit or heading or common] for unit in units]) / KILOGRAMS[common]
    return parse_numbers(bare, 0, "number", decimal or decimal_mark(bare, [0])).values * factors[codes]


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
