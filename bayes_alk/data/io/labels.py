"""Cells that name something, such as a haul, a group or a species, and when two of them name the same."""

import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.io.table import Column, Table, require_memory
from bayes_alk.data.io.values import MISSING_WORDS, NOT_FOUND, declared_missing, is_broken, refuse_broken
from bayes_alk.data.io.vocabulary import TRAITS, plain
from bayes_alk.errors import InputError
from bayes_alk.messages import listed

_JOINED_BY = {"haul": ",", "stratum": ",", "fish": ",", "raising_factor": "/"}

UNKNOWN = "unknown"
# In a column of sex, these mean that it is not known.
UNSEXED = (UNKNOWN, "u", "unsexed", "undetermined", "indeterminate", "i", "nd", "x")

# A length-weight relation gains nothing from more fish than this.
MOST_WEIGHED = 200_000
MEMORY_A_ROW = 330
# A column with more values than this holds measurements, and not stages or sexes.
MOST_STAGES = 30


def label(value: Any) -> str:
    """A value in the form in which a filter compares it: 6, 06 and 6.0 are one, and so are "Cod" and "cod."."""
    text = str(value).strip()
    if re.fullmatch(r"-?[0-9]+", text):
        return str(int(text))
    if re.fullmatch(r"-?[0-9]*[.,][0-9]+", text):
        return f"{float(text.replace(',', '.')):.15g}"
    return plain(re.sub(r"\x1b\[[\d;]*m|<[^<>]+>", "", text)) or text


def labels(column: Column) -> np.ndarray:
    return np.array([label(value) for value in column.values.tolist()], dtype=object)


def folded(name: str) -> str:
    """Without case or spacing. Punctuation stays, as haul 1-12 is not haul 11-2."""
    return "".join(name.casefold().split())


def _one_spelling(names: Iterable[str]) -> dict[str, str]:
    """For each name, the first that differs from it only in case or spacing."""
    first: dict[str, str] = {}
    return {name: first.setdefault(folded(name), name) for name in names}


def names_in(column: Column) -> pd.Categorical:
    """By row, the name of a haul, stratum or group: 6, 06 and 6.0 are one, and a missing value is blank."""
    names = column.values.str.normalize("NFKC").str.replace(r"\s+", " ", regex=True)
    names = names.str.replace(r"^0*([0-9]+?)(?:\.0+)?$", r"\1", regex=True)
    names = names.where(~names.str.lower().isin(MISSING_WORDS), "").to_numpy(object)
    spelling = _one_spelling(names[pd.unique(column.codes)])
    return pd.Categorical([spelling[name] for name in names])[column.codes]


def read_names(table: Table, position: int) -> pd.Categorical:
    """As `names_in`, for a column that is in use, where a cell that a spreadsheet failed to work out names nothing."""
    column, declared = table.column(position), declared_missing(table, position, "")
    is_declared = column.values.isin(declared) & is_broken(column.values)
    refuse_broken(table, column, is_broken(column.values) & ~is_declared & (column.values.str.upper() != NOT_FOUND))
    return names_in(replace(column, values=column.values.mask(is_declared, "")))


def respell(frames: list[pd.DataFrame], role: str) -> None:
    """Give the names in the column `role` one spelling in all the `frames`."""
    frames = [frame for frame in frames if role in frame]
    spelling = _one_spelling(name for frame in frames for name in frame[role].dropna().unique())
    for frame in frames if any(name != first for name, first in spelling.items()) else ():
        frame[role] = frame[role].map(spelling)


def combinations(codes: list[np.ndarray], rows: int) -> Integers:
    """Number the distinct rows of some columns of codes from 0, in the order in which they first appear."""
    key, size = np.zeros(rows, dtype=np.int64), 1
    for part in codes:
        levels = int(part.max(initial=0)) + 1
        if size * levels > 2**62:
            key, distinct = pd.factorize(key)
            size = len(distinct)
        key *= levels
        key += part
        size *= levels
    return np.asarray(pd.factorize(key, size_hint=min(rows, 1 << 16))[0])


def first_rows(combination: Integers) -> Integers:
    """Where each of the `combinations` first appears."""
    highest = np.maximum.accumulate(combination)
    return np.flatnonzero(np.concatenate([highest[:1] == 0, highest[1:] > highest[:-1]]))


def joined(parts: list[pd.Categorical]) -> pd.Categorical:
    """By row, the names of several columns with slashes between. It is blank if they all are."""
    combination = combinations([part.codes for part in parts], len(parts[0]))
    first = first_rows(combination)
    names = ["/".join(row) if any(row) else "" for row in zip(*(part[first] for part in parts), strict=True)]
    return pd.Categorical(names)[combination]


def with_joined_columns(table: Table) -> Table:
    """A role that the user gave to several columns, or to the ratio of two, gets a column of its own."""
    for role, mark in _JOINED_BY.items():
        name = str(table.source.columns.get(role) or "")
        positions = [table.find(part) for part in name.split(mark, 1 if mark == "/" else -1)] if mark in name else []
        found = [at for at in positions if at is not None]
        if len(found) == len(positions) > 1 and table.find(name) is None:
            cells = table.cells.set_axis(range(len(table.header)), axis="columns")
            cells[len(table.header)] = joined([names_in(table.column(at)) for at in found])
            parts = table.parts | {len(table.header): found}
            table = replace(table, header=[*table.header, name], cells=cells, parts=parts)
    return table


def commonest(column: Column, most: int = 12) -> str:
    order = np.argsort(-np.bincount(column.codes, minlength=len(column.values)), kind="stable")
    return ", ".join(repr(value) for value in column.values.iloc[order[:most]]) + (", ..." if len(order) > most else "")


def group_columns(table: Table, find: Callable[[str], int | None], *, optional: bool = False) -> list[int]:
    """A table for which they are `optional` may lack them all."""
    positions: list[int] = []
    if optional and all(find(name) is None for name in table.source.group or ()):
        return positions
    for name in table.source.group or ():
        if (position := find(name)) is None:
            raise InputError(f"{table.name} has no column {name!r} to group by. Its columns are: {table.listing()}.")
        positions.append(position)
    return positions


def read_groups(table: Table, positions: list[int]) -> dict[str, pd.Categorical]:
    """The column ``group`` for a table's rows, if groups were asked for. Several columns are joined by slashes,
    and since a level may hold a slash, each is also kept as ``level 0``, ``level 1`` and so on."""
    parts = [pd.Categorical(read_names(table, at).map(lambda name: name or UNKNOWN, "ignore")) for at in positions]
    levels = {f"level {at}": part for at, part in enumerate(parts) if len(parts) > 1}
    return {"group": joined(parts), **levels} if parts else {}


def trait_columns(table: Table, roles: dict[str, int]) -> dict[str, int]:
    """The positions of the columns of maturity and sex. Where two could serve and the user chose none, neither does."""
    found = {}
    for trait, names in TRAITS.items():
        usual = [at for at, name in enumerate(table.headings) if re.fullmatch(names, plain(name))]
        if trait in roles:
            found[trait] = roles[trait]
        elif len(usual) == 1 and not table.source.denies(trait) and len(table.column(usual[0]).values) <= MOST_STAGES:
            found[trait] = usual[0]
    return found


def distinct_rows(table: Table, used: list[int], weights: Floats | None) -> tuple[Table, pd.Series, Floats | None]:
    """The first of each set of rows that agree in the `used` columns, and the size of each set. Some weighed fish are
    kept apart, and only those keep their `weights`."""
    apart = np.zeros(len(table.cells), dtype=np.int32)
    if weights is not None:
        rows = np.flatnonzero(weights > 0)
        rows = rows[:: len(rows) // MOST_WEIGHED + 1]
        apart[rows] = np.arange(len(rows)) + 1
    combination = combinations([*(table.column(at).codes for at in used), apart], len(table.cells))
    first, kept = first_rows(combination), np.zeros(len(table.cells), dtype=bool)
    require_memory(table.name, MEMORY_A_ROW * len(first))
    kept[first] = True
    repeats = pd.Series(np.bincount(combination), table.cells.index[first])
    return table.only(kept), repeats, None if weights is None else np.where(apart[first] > 0, weights[first], np.nan)


def named_groups(names: Sequence[str], wanted: str) -> list[str]:
    """The group of that name, or all that have it as a part: ``F`` chooses ``F/net`` and ``F/line``."""
    found = [name for name in names if folded(name) == folded(wanted)] or groups_having(names, [wanted])
    if not found:
        raise InputError(f"The fit has no group {wanted!r}. Its groups are: {listed(names, 60)}.")
    return found


def groups_having(names: Sequence[str], parts: Sequence[str]) -> list[str]:
    """The `names` that have any of these `parts` between their slashes."""
    return [name for name in names if {*map(folded, name.split("/"))} & {*map(folded, parts)}]
