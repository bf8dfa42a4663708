"""Decide which column is which. Where two could serve and they disagree, ask."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayes_alk.data.columns.dating import find_year
from bayes_alk.data.tables.labels import labels
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import MISSING_WORDS, decimal_mark, parse_numbers
from bayes_alk.data.vocabulary.headings import Numbered, numbered_columns
from bayes_alk.data.vocabulary.hints import hints
from bayes_alk.data.vocabulary.names import (
    MILLIMETRES,
    MONTH,
    NUMBER_AGED,
    POSITION,
    ROLES,
    UNIT_WORDS,
    meaning,
    plain,
    unit_in,
)
from bayes_alk.errors import InputError


@dataclass(frozen=True)
class Layout:
    """The positions of the columns that could serve each role; and in a wide table, the role that runs `across` the
    `numbered` columns."""

    candidates: dict[str, list[int]]
    across: str | None
    numbered: dict[int, Numbered]
    warnings: list[str] = field(default_factory=list)

    @property
    def numeric(self) -> list[int]:
        return [
            *(at for role in ("length", "age", "count", "year") for at in self.candidates.get(role, [])),
            *self.numbered,
        ]


def find_layout(table: Table, *, needs_ages: bool) -> Layout:
    candidates, shape = _candidates(table), table.source.shape
    taken = {at for positions in candidates.values() for at in positions}
    numbered = {at: column for at, column in numbered_columns(table.headings).items() if at not in taken}
    across = (
        _across(candidates, numbered) if shape is None else None if shape == "long" else shape.removesuffix("s_across")
    )
    if across is None:
        numbered = {}
        if "count" not in candidates and "aged" not in table.source.columns:
            # With no other count, the numbers aged may be the count itself.
            candidates.pop("aged", None)
    elif not numbered:
        raise InputError(f"{table.name} has no columns named by {across}. Its columns are: {table.listing()}.")
    else:
        candidates.pop(across, None)
        # A key's corner cell is often blank, or names both sides.
        down = "age" if across == "length" else "length"
        if shape and down not in candidates and (down == "length" or needs_ages) and 0 not in {*numbered, *taken}:
            candidates[down] = [0]
    for role in ("length", "age")[: 1 + needs_ages]:
        if role not in candidates and role != across:
            raise InputError(_lacking(table, role))
    if not needs_ages:
        candidates.pop("age", None)
    warnings: list[str] = []
    if "year" not in candidates and across != "year":
        year, warnings = find_year(table, {*numbered, *(at for found in candidates.values() for at in found)})
        candidates |= {} if year is None else {"year": [year]}
    return Layout(candidates, across, numbered, warnings)


def _candidates(table: Table) -> dict[str, list[int]]:
    given, candidates = table.source.columns, {}
    for role, name in given.items():
        if name is not None and (role not in table.source.shared or table.find(name) is not None):
            candidates[role] = [table.require(name)]
    # A date may give both the month and the year.
    taken = {positions[0] for role, positions in candidates.items() if role != "month"}
    free = {at: name for at, name in enumerate(table.headings) if name and at not in taken}
    meanings = {at: found for at, name in free.items() if (found := meaning(name))}
    for role in ROLES:
        tiers = {at: found.tier for at, found in meanings.items() if found.role == role}
        if tiers and role not in candidates and not table.source.denies(role):
            filled = {at: tier for at, tier in tiers.items() if len(tiers) == 1 or not _is_empty(table, at)} or tiers
            candidates[role] = [at for at, tier in filled.items() if tier == min(filled.values())]
    extras = {
        "month": [at for at, name in free.items() if re.fullmatch(MONTH, plain(name))],
        "aged": [at for at, name in free.items() if re.fullmatch(NUMBER_AGED, plain(name))],
        "length_unit": [at for at in free if _holds_units(table, at)],
    }
    extras |= {
        role: [at for at, name in free.items() if re.fullmatch(names, plain(name))] for role, names in POSITION.items()
    }
    candidates |= {role: found[:1] for role, found in extras.items() if found and role not in given}
    has_position = set(POSITION) <= set(candidates)
    return {role: found for role, found in candidates.items() if has_position or role not in POSITION}


def _holds_units(table: Table, position: int) -> bool:
    words, column = hints(table.header[position]), table.sample().column(position)
    found = set(column.values[:20].str.lower()) - set(MISSING_WORDS)
    return (
        bool(found)
        and found <= UNIT_WORDS.keys()
        and words <= {"unit", "length", "kind"}
        and (bool(words) or len(found) > 1)
    )


def _is_empty(table: Table, position: int) -> bool:
    return bool(table.column(position).values.str.lower().isin(MISSING_WORDS).all())


def _across(candidates: dict[str, list[int]], numbered: dict[int, Numbered]) -> str | None:
    if not numbered or ("length" in candidates and "age" in candidates):
        return None
    if "length" not in candidates:
        says_length = next(iter(numbered.values())).prefix in ("l", "len", "length", "mm", "cm")
        return "length" if len(numbered) > 1 and (candidates or says_length) else None
    if all(column.is_year for column in numbered.values()):
        return "year"
    return "age" if len(numbered) > 1 else None


def _lacking(table: Table, role: str) -> str:
    names = [name for name in table.header if name.strip()]
    if names and pd.to_numeric(pd.Series(names), errors="coerce").notna().all() and table.header[0].strip():
        return f"{table.name} seems to have no header line. Name its columns, such as --names year,length,age."
    message = f"{table.name} has no {role} column by a usual name. Its columns are: {table.listing()}."
    if len(numbered_columns(table.header)) > 2:
        message += (
            " If it is a wide table, say what runs across it: --shape ages-across, lengths-across or years-across."
        )
    message += f" Name the column with {table.source.flag('column', f'{role}=NAME')}"
    return message + (", or pass a file of lengths alone as --lengths." if role == "age" else ".")


def settle_roles(table: Table, layout: Layout) -> dict[str, int]:
    """One column for each role."""
    decimal = (
        decimal_mark(table, layout.numeric) if any(len(found) > 1 for found in layout.candidates.values()) else None
    )
    for role, (first, *others) in layout.candidates.items():
        for other in others if role != "species" else ():
            differs = _differing(table, role, first, other, decimal)
            if differs.any():
                row, (one, two) = int(differs.argmax()), (table.column(at) for at in (first, other))
                values = " and ".join(repr(column.cell(row)) for column in (one, two))
                raise InputError(
                    f"Which column of {table.name} is the {role}: {one.name!r} or {two.name!r}? They disagree, first "
                    f"in row {table.cells.index[row]} ({values}). Say which, as in "
                    f"{table.source.flag('column', f'{role}={one.name}')}."
                )
    return {role: positions[0] for role, positions in layout.candidates.items()}


def _differing(table: Table, role: str, first: int, other: int, decimal: str | None) -> np.ndarray:
    if role in ("haul", "stratum"):
        # Other labels for the same groups are no disagreement.
        groups = [pd.factorize(labels(table.column(at))[table.column(at).codes])[0] for at in (first, other)]
        return np.asarray(groups[0] != groups[1])
    values = [parse_numbers(table, at, role, decimal).values for at in (first, other)]
    units = [unit_in(table.header[at]) for at in (first, other)]
    if role == "length" and units[0] and units[1]:
        values[1] = values[1] * MILLIMETRES[units[1]] / MILLIMETRES[units[0]]
    return ~np.isclose(values[0], values[1], equal_nan=True)
