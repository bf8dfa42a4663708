"""Where fish come from, and what a file cannot say for itself."""

import glob
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_alk.data.limits import LATEST_YEAR
from bayes_alk.data.vocabulary.names import DESIGN_ROLES, EXTRA_ROLES, ROLES, unit_named
from bayes_alk.errors import InputError
from bayes_alk.text import require_choice

Data: TypeAlias = str | PathLike[str] | pd.DataFrame
SHAPES = ("long", "ages_across", "lengths_across", "years_across")


@dataclass(frozen=True, eq=False)
class Source:
    """A file, a pattern such as ``"len*.dat"``, a DataFrame, or a list of those, with how to read it.

    Every option can also be a keyword of `read_samples`, where it applies to all the sources.

    Attributes
    ----------
    columns
        The column for a role: ``length``, ``age``, ``year``, ``count``, ``haul``, ``stratum``, ``species``,
        ``weight``, ``month``, ``length_unit`` or ``aged`` (the fish behind a key of proportions); and in the tables of
        hauls, strata and groups, ``total``, ``catch_weight``, ``sample_weight``, ``effort``, ``stratum_weight`` or
        ``number``. A haul or stratum may be named by a list of columns. None says that there is none.
    unused
        Columns that play no part, whatever their names or values suggest.
    group
        The column, or a list of them, whose values divide the fish into groups, such as sex or gear.
    where
        Keep the rows whose column has a value, one of a list, a range such as ``"2001:2010"``, or, written
        ``"@other"``, the value of another column. Case and spacing do not matter.
    species
        Keep one species, by its name in the species column or its DATRAS code.
    names
        The column names of a file that has no header line, or in place of its own.
    sheet
        A workbook's sheet, a file in a zip, or a table in an R file: by name, or by number from 1.
    unit
        ``"mm"``, ``"cm"`` or ``"in"``, if the header does not say.
    year
        The year of a file that has no year column.
    missing
        More values that mean "not known". Written ``"length=0"``, a value holds for that role or column alone.
    shape
        ``"long"``, ``"ages_across"``, ``"lengths_across"`` or ``"years_across"``, if the header does not show it.
    upper_bounds
        The lengths are the upper bounds of their classes.
    encoding, separator, decimal
        For a text file that leaves them in doubt.
    """

    data: Any
    columns: Mapping[str, Any] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)
    species: Any = None
    names: Sequence[str] | None = None
    sheet: str | int | None = None
    unit: str | None = None
    year: int | None = None
    missing: Any = ()
    shape: str | None = None
    upper_bounds: bool = False
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    group: Any = None
    # The columns and filters that were given for all sources, and need suit only one of them.
    shared: frozenset[str] = frozenset()
    # A pattern of further column names by which the header can be told from the titles above it.
    headings: str | None = None
    unused: Any = ()
    # What aims a flag at this table alone, such as "lengths:".
    scope: str = ""

    def __post_init__(self) -> None:
        for name in ("columns", "where"):
            if not isinstance(getattr(self, name), Mapping):
                raise InputError(f"{name} must map names to values, not be {getattr(self, name)!r}.")
        for role in self.columns:
            require_choice("role of a column", role, (*ROLES, *EXTRA_ROLES, *DESIGN_ROLES))
        joined = {
            role: ",".join(map(str, name)) for role, name in self.columns.items() if isinstance(name, list | tuple)
        }
        object.__setattr__(self, "columns", {**self.columns, **joined})
        object.__setattr__(self, "unused", [str(name) for name in as_list(self.unused)])
        if self.group is not None:
            names = self.group.split(",") if isinstance(self.group, str) else as_list(self.group)
            object.__setattr__(self, "group", [str(name) for name in names])
        if isinstance(self.names, str):
            object.__setattr__(self, "names", self.names.split(","))
        object.__setattr__(self, "missing", as_list(self.missing))
        if self.unit is not None:
            object.__setattr__(self, "unit", unit_named(self.unit))
        if self.shape is not None:
            object.__setattr__(self, "shape", str(self.shape).replace("-", "_"))
            require_choice("shape", self.shape, SHAPES)
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, ".,")
        if self.year is not None and not (str(self.year).isdecimal() and 1 <= int(self.year) <= LATEST_YEAR):
            raise InputError(f"The year must be a whole number such as 2015, not {self.year!r}.")
        if self.separator is not None:
            separator = {"tab": "\t", "\\t": "\t", "space": " "}.get(self.separator, self.separator)
            if not (
                isinstance(separator, str) and len(separator) == 1 and separator.isascii() and separator not in '"\r\n'
            ):
                raise InputError(f"The separator must be one character, 'tab' or 'space', not {self.separator!r}.")
            object.__setattr__(self, "separator", separator)
        try:
            b"    ".decode(self.encoding or "ascii", errors="replace")
        except (LookupError, TypeError):
            raise InputError(
                f"Unknown encoding {self.encoding!r}. Use a name such as utf-8, cp1252 or cp932."
            ) from None

    def wanted_text(self) -> list[str]:
        """The names and values that the user expects to find in the file."""
        values = [value for wanted in (*self.where.values(), self.species) for value in as_list(wanted)]
        names = (*self.columns.values(), *self.where, *self.unused, *(self.group or ()))
        return [str(text) for text in (*names, *values, *self.missing) if text is not None]

    def flag(self, option: str, value: str) -> str:
        """A flag for this table alone, as it is typed in a shell."""
        return f"--{option} {shlex.quote(self.scope + value)}"

    def denies(self, role: str) -> bool:
        """The user said that no column has the role."""
        return self.columns.get(role, "") is None


OPTIONS = [option.name for option in fields(Source) if option.name not in ("data", "shared", "headings", "scope")]


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set | range | np.ndarray) else [value]


def single_sources(given: Any, shared: Mapping[str, Any]) -> list[Source]:
    """One `Source` for each file or DataFrame in `given`, with the `shared` options under its own."""
    for name in shared:
        require_choice("reading option", name, OPTIONS)
    common = Source(None, **shared)
    sources = _flatten(given, replace(common, shared=frozenset([*common.columns, *common.where, *shared])))
    paths = [Path(source.data).resolve() for source in sources if not isinstance(source.data, pd.DataFrame)]
    alike = [repr({**vars(source), "data": None}) for source in sources if not isinstance(source.data, pd.DataFrame)]
    for at, reading in enumerate(zip(paths, alike, strict=True)):
        if reading in zip(paths[:at], alike, strict=False):
            raise InputError(f"{reading[0].name} is given twice, which would count its fish twice.")
    return sources


def _flatten(given: Any, outer: Source) -> list[Source]:
    if isinstance(given, Source):
        own = {name: value for name in OPTIONS if (value := getattr(given, name)) not in (None, False, [], {})}
        merged: dict[str, Any] = own | {
            name: {**getattr(outer, name), **getattr(given, name)} for name in ("columns", "where")
        }
        merged |= {name: [*getattr(outer, name), *getattr(given, name)] for name in ("missing", "unused")}
        return _flatten(
            given.data, replace(outer, **merged, shared=outer.shared - {*own, *given.columns, *given.where})
        )
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return [source for item in given for source in _flatten(item, outer)]
    if isinstance(given, pd.DataFrame):
        return [replace(outer, data=given)]
    if not isinstance(given, str | PathLike):
        raise InputError(f"Cannot read fish from a {type(given).__name__}. Give a path, a DataFrame or a Source.")
    path = Path(fspath(given)).expanduser()
    matches = [] if path.exists() else sorted(glob.glob(str(path)))  # noqa: PTH207 (the pattern may be absolute)
    return [replace(outer, data=Path(match)) for match in matches or [str(path)]]
