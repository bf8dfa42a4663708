"""Bring all sources to one unit of length, and catch those that differ without saying so."""

from itertools import combinations, pairwise

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.data.records import Records
from bayes_alk.data.vocabulary import MILLIMETRES, unit_named
from bayes_alk.errors import InputError

# Inches and centimetres differ by 2.54. Two samples of one stock do not differ this much at both of their ends.
SUSPECT_RATIO = 2.1
# Years of one stock differ more than the two samples of one year.
SUSPECT_RATIO_BETWEEN_YEARS = 6


def settle_unit(aged: list[Records], measured: list[Records], wanted: str | None) -> str | None:
    """Convert to `wanted`, or else to the first unit stated. A source that states none is taken to be in that one."""
    sources = [*aged, *measured]
    stated = next((records.unit for records in sources if records.unit), None)
    unit = unit_named(wanted) if wanted else stated
    if stated is None and wanted:
        raise InputError(
            f"The files do not say their unit of length, so they cannot be converted to {unit}. Give --unit."
        )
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
        raise InputError(
            f"The lengths seem to be in different units: they run from {one} in {first[0].name}, and from {two} in "
            f"{second[0].name}. Give each file's unit, even if alike, such as --unit ages:mm --unit lengths:cm."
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
