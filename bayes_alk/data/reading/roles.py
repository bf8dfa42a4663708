"""Decide which column is which. Where two could serve and they disagree, ask."""

import re
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.bins import grid_step
from bayes_alk.data.io.labels import commonest, labels
from bayes_alk.data.io.profiles import Profile, find_year
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import MISSING_WORDS, decimal_mark, parse_numbers
from bayes_alk.data.io.vocabulary import (
    MILLIMETRES,
    MONTH,
    NUMBER_AGED,
    POSITION,
    ROLES,
    UNIT_WORDS,
    Numbered,
    hints,
    meaning,
    numbered_columns,
    plain,
    unit_in,
)
from bayes_alk.errors import InputError, Problems


@dataclass(frozen=True)
class Layout:
    """The positions of the columns that could serve each role; and in a wide table, the role that runs `across` the
    `numbered` columns. With any `faults`, the table cannot be read."""

    candidates: dict[str, list[int]]
    across: str | None
    numbered: dict[int, Numbered]
    warnings: list[str] = field(default_factory=list)
    faults: list[str] = field(default_factory=list)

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
    lacking = [role for role in ("length", "age")[: 1 + needs_ages] if role not in candidates and role != across]
    for at in range(len(table.header)) if lacking else ():
        refuse_measurements(table, at)
    faults = [*([_lacking(table, lacking)] if lacking else []), *_shared_columns(table, candidates)]
    if not needs_ages:
        candidates.pop("age", None)
    warnings: list[str] = []
    if "year" not in candidates and across != "year":
        year, warnings = find_year(table, {*numbered, *(at for found in candidates.values() for at in found)})
        candidates |= {} if year is None else {"year": [year]}
    return Layout(candidates, across, numbered, warnings, faults)


def _shared_columns(table: Table, candidates: dict[str, list[int]]) -> list[str]:
    """A date may give the year and the month, and a label may serve twice. A measure is of one thing."""
    measures = ("length", "age", "count", "year", "weight", "raising_factor", "sampling_fraction")
    return [
        f"The column {table.title(at)!r} of {table.name} cannot be both the {one} and the {other}. If each row holds "
        "one measurement, pivot the table to one row a fish."
        for one, other in combinations([role for role in measures if role in candidates], 2)
        for at in set(candidates[one]) & set(candidates[other])
    ]


def refuse_measurements(table: Table, position: int) -> None:
    """Stop if the column names what each row measures: a length in some, and an age or a weight in others."""
    column = table.sample().column(position)
    names = column.values.tolist() if 1 < len(column.values) <= 30 else []
    kinds = [hints(name) if len(name) < 40 and not re.search(r"\d", name) else frozenset() for name in names]
    is_length = np.array(
        ["length" in kind and plain(name) not in ("tl", "fl", "sl") for name, kind in zip(names, kinds, strict=True)]
    )
    is_other = np.array(
        [bool(re.match("age|weight|sex", plain(name))) and bool(kind) for name, kind in zip(names, kinds, strict=True)]
    )
    if is_length.any() and is_other.any() and column.rows_with(is_length | is_other).mean() > 0.3:
        raise InputError(
            f"{table.name} has a row a measurement: its column {column.name!r} says what was measured "
            f"({commonest(column, 4)}). Pivot it to one row a fish, with a column for the length and one for the age: "
            "by DataFrame.pivot in Python, tidyr::pivot_wider in R, or a pivot table in a spreadsheet."
        )


def _candidates(table: Table) -> dict[str, list[int]]:
    given, candidates, problems = table.source.columns, {}, Problems()
    for role, name in given.items():
        if name is not None and (role not in table.source.shared or table.find(name) is not None):
            with problems.noted():
                candidates[role] = [table.require(name)]
    problems.check()
    # A date may give both the month and the year.
    taken = {positions[0] for role, positions in candidates.items() if role not in ("month", "fish")}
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


def _lacking(table: Table, roles: list[str]) -> str:
    names = [name for name in table.header if name.strip()]
    if names and pd.to_numeric(pd.Series(names), errors="coerce").notna().all() and table.header[0].strip():
        example = table.source.flag("names", "year,length,age")
        return f"{table.name} seems to have no header line. Name its columns, such as {example}."
    message = f"{table.name} has no {' or '.join(roles)} column by a usual name. Its columns are: {table.listing()}."
    if len(numbered_columns(table.header)) > 2:
        message += (
            " If it is a wide table, say what runs across it: --shape ages-across, lengths-across or years-across."
        )
    if table.notes and table.sheet:
        message += (
            f" If the fish are in another part of the file, say {table.source.flag('sheet', 'NAME')} ({table.notes[0]})"
        )
    flags = " ".join(table.source.flag("column", f"{role}=NAME") for role in roles)
    message += f" Name the column{'s' if len(roles) > 1 else ''} with {flags}"
    return message + (", or pass a file of lengths alone as --lengths." if roles == ["age"] else ".")


def settle_roles(table: Table, layout: Layout) -> dict[str, int]:
    """One column for each role."""
    decimal = (
        decimal_mark(table, layout.numeric) if any(len(found) > 1 for found in layout.candidates.values()) else None
    )
    candidates, faults = (
        {
            role: _finest_first(table, found, decimal) if role == "length" else found
            for role, found in layout.candidates.items()
        },
        [],
    )
    for role, (first, *others) in candidates.items():
        for other in others if role != "species" else ():
            differs = _differing(table, role, first, other, decimal)
            if differs.any():
                row, (one, two) = int(differs.argmax()), (table.column(at) for at in (first, other))
                values = " and ".join(repr(column.cell(row)) for column in (one, two))
                faults.append(
                    f"Which column of {table.name} is the {role}: {one.name!r} or {two.name!r}? They disagree, first "
                    f"in row {table.cells.index[row]} ({values}). Say which, as in "
                    f"{table.source.flag('column', f'{role}={one.name}')}."
                )
    if faults:
        raise InputError("\n".join(faults))
    return {role: positions[0] for role, positions in candidates.items()}


def _step(lengths: np.ndarray) -> float:
    """The step in which lengths in millimetres were recorded, up to an inch."""
    return min(grid_step(lengths[np.isfinite(lengths)]), MILLIMETRES["in"]) if np.isfinite(lengths).any() else 0.0


def _finest_first(table: Table, positions: list[int], decimal: str | None) -> list[int]:
    """Of one length in several units, a rounded copy must not serve for the original."""
    sizes = [MILLIMETRES.get(unit_in(table.header[at]) or "") for at in positions]
    if None in sizes or len(set(sizes)) == 1:
        return positions
    distinct = [len(pd.unique(parse_numbers(table, at, "length", decimal).values)) for at in positions]
    return [at for _, at in sorted(zip([-count for count in distinct], positions, strict=True))]


def _differing(table: Table, role: str, first: int, other: int, decimal: str | None) -> np.ndarray:
    if role in ("haul", "stratum"):
        # Other labels for the same groups are no disagreement.
        groups = [pd.factorize(labels(table.column(at))[table.column(at).codes])[0] for at in (first, other)]
        return np.asarray(groups[0] != groups[1])
    values = [parse_numbers(table, at, role, decimal).values for at in (first, other)]
    units = [unit_in(table.header[at]) for at in (first, other)]
    if role == "length" and units[0] and units[1]:
        values = [own * MILLIMETRES[unit] for own, unit in zip(values, map(str, units), strict=True)]
        if units[0] != units[1]:
            # One was worked out from the other, and rounded or cut short.
            return ~np.isclose(values[0], values[1], rtol=0, atol=max(map(_step, values)) + 1e-6, equal_nan=True)
    return ~np.isclose(values[0], values[1], equal_nan=True)


@dataclass(frozen=True)
class Interpretation:
    """`roles` gives each role's column, and `taken` are all the columns that serve for anything."""

    table: Table
    layout: Layout
    roles: dict[str, int]
    taken: set[int]
    groups: list[int]
    warnings: list[str] = field(default_factory=list)

    @cached_property
    def profiles(self) -> list[Profile]:
        return [Profile(self.table, at) for at in range(len(self.table.header))]

    @cached_property
    def unused(self) -> list[Profile]:
        """The columns with values that have no role, and that the user has said nothing of."""
        settled = self.taken | self.table.set_aside | self.table.parts.keys()
        return [profile for profile in self.profiles if profile.position not in settled and profile.filled.any()]

    @property
    def rows(self) -> int:
        return len(self.table.cells)

    def of(self, *roles: str) -> list[Profile]:
        """The columns of those roles that the table has."""
        return [self.profiles[self.roles[role]] for role in roles if role in self.roles]

    @property
    def labels(self) -> list[Profile]:
        """The columns in use that say which sample a row belongs to."""
        return [*self.of("year", "month", "haul", "stratum", "species"), *(self.profiles[at] for at in self.groups)]

    def _values(self, role: str) -> Floats:
        return self.of(role)[0].read_as(role) if role in self.roles else np.full(self.rows, np.nan)

    @cached_property
    def length(self) -> Floats:
        return self._values("length")

    @cached_property
    def age(self) -> Floats:
        return np.floor(self._values("age"))

    def was_named(self, role: str) -> bool:
        """The user chose this role's column, and so has answered any question about it."""
        name = self.table.source.columns.get(role)
        return name is not None and self.table.find(name) == self.roles.get(role, -1)

    def warn(self, message: str) -> None:
        self.warnings.append(f"{self.table.name}: {message}")
