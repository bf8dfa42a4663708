"""Cells that name something, such as a haul, a stratum or a species, and when two of them name the same."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Integers
from bayes_alk.data.tables.table import Column, Table
from bayes_alk.data.tables.values import MISSING_WORDS
from bayes_alk.data.vocabulary.names import plain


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


def one_spelling(names: Iterable[str]) -> dict[str, str]:
    """For each name, the first that differs from it only in case or spacing."""
    first: dict[str, str] = {}
    return {name: first.setdefault(folded(name), name) for name in names}


def names_in(column: Column) -> pd.Categorical:
    """By row, the name of a haul, stratum or group: 6, 06 and 6.0 are one, and a missing value is blank."""
    names = column.values.str.normalize("NFKC").str.replace(r"\s+", " ", regex=True)
    names = names.str.replace(r"^0*([0-9]+?)(?:\.0+)?$", r"\1", regex=True)
    names = names.where(~names.str.lower().isin(MISSING_WORDS), "").to_numpy(object)
    spelling = one_spelling(names[pd.unique(column.codes)])
    return pd.Categorical([spelling[name] for name in names])[column.codes]


def respell(frames: list[pd.DataFrame], role: str) -> None:
    """Give the names in the column `role` one spelling in all the `frames`."""
    frames = [frame for frame in frames if role in frame]
    spelling = one_spelling(name for frame in frames for name in frame[role].dropna().unique())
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
    """A haul or stratum that the user named by several columns gets one of its own."""
    for name in filter(None, map(table.source.columns.get, ("haul", "stratum"))):
        positions = [table.find(part) for part in str(name).split(",")]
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
