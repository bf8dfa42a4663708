"""Where fish come from, and what a file cannot say for itself."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayes_alk.data.bins import LATEST_YEAR
from bayes_alk.data.io.vocabulary import DESIGN_ROLES, EXTRA_ROLES, ROLES, unit_named
from bayes_alk.errors import InputError, flag
from bayes_alk.files import matching
from bayes_alk.validators import require_choice

Data: TypeAlias = str | PathLike[str] | pd.DataFrame
SHAPES = ("long", "ages_across", "lengths_across", "years_across")
AGE_NOTATIONS = ("years", "european")
# The scope of a table that no reading flag reaches, such as that of total catches.
NO_FLAGS = "-"

SCOPES = ("ages", "lengths", "hauls", "strata", "group_catch")
# These take several values, and the others one.
_LISTS = ("missing", "species", "unused", "sheet")
_SINGLE = (
    *("names", "unit", "convert_length", "year", "year_start", "age_notation", "rows", "shape"),
    *("encoding", "separator", "decimal"),
)


@dataclass(frozen=True, eq=False)
class Source:
    """A table of fish, with options for reading it that hold for this table alone.

    Every option can also be a keyword of `read_samples`, where it applies to all the tables.

    Parameters
    ----------
    data : path, DataFrame or list
        A file, a pattern such as ``"len*.dat"``, a DataFrame, or a list of those.
    columns
        Which column is which, such as ``{"length": "FL"}``, where the headings do not say. The roles are ``length``,
        ``age``, ``year``, ``count``, ``haul``, ``stratum``, ``species``, ``weight``, ``month``, ``lat``, ``lon``,
        ``length_unit``, ``aged`` (the fish behind a key of proportions), ``fish`` (an identifier that joins the rows of
        one fish), ``plus_group`` (marks an age as a lower bound), ``raising_factor``, ``sampling_fraction``,
        ``maturity`` and ``sex``. Tables of hauls, strata and groups also have ``total``, ``catch_weight``,
        ``sample_weight``, ``effort``, ``stratum_weight`` and ``number``. A haul, stratum or fish may be named by a list
        of columns, and a raising factor may be a ratio, ``"CATCH/SAMPLE"``. None says that no column has the role.
    where
        Keep the rows whose column has a value, one of a list, a range such as ``"2001:2010"``, or, written
        ``"@other"``, the value of another column. Case and spacing do not matter.
    species : str or int
        Keep one species, by its name in the species column or its DATRAS code.
    names
        The column names of a file that has no header line, or in place of its own.
    sheet : str, int or list
        A workbook's sheet, a file in a zip, or a table in an R file: by name, or by number from 1. A list or a pattern
        such as ``"20*"`` reads several. Their names then serve as a column ``sheet``, and may give the year.
    unit
        ``"mm"``, ``"cm"`` or ``"in"``, if the header does not say.
    year
        The year of a file that has no year column.
    missing : str, float or list
        More values that mean "not known". Written ``"length=0"``, a value holds for that role or column alone.
    shape
        ``"long"``, ``"ages_across"``, ``"lengths_across"`` or ``"years_across"``, if the header does not show it.
    upper_bounds
        The lengths are the upper bounds of their classes.
    encoding, separator, decimal
        For a text file that leaves them in doubt.
    group : str or list
        The column, or a list of them, whose values divide the fish into groups, such as sex or gear.
    shared, headings, scope
        Set by the reader. Leave them out.
    unused : str or list
        Columns to ignore, whatever their names or values suggest.
    rows : str or tuple
        ``"FIRST:LAST"`` or a pair: the rows to read, numbered as in the file. Either end may be left out. If they begin
        with no header of their own, the file's is used.
    year_start
        The month, 1 to 12, in which a year begins. With 7, a fish caught in March 2020 belongs to the year 2019.
    age_notation
        ``"european"`` for salmon ages such as 1.3, which is one winter in fresh water and three at sea, and a total age
        of 5. With ``"years"``, a fraction is a part of a year.
    convert_length
        A relation that turns each length L into another type, such as fork length into total length. It is linear, as
        in ``"0.4+1.08*L"``, or a power, as in ``"1.2*L^0.97"``, and is in the table's own unit.
    """

    data: Any
    columns: Mapping[str, Any] = field(default_factory=dict)
    where: Mapping[str, Any] = field(default_factory=dict)
    species: Any = None
    names: Sequence[str] | None = None
    sheet: Any = None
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
    rows: Any = None
    year_start: int | None = None
    age_notation: str | None = None
    convert_length: str | None = None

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
        object.__setattr__(self, "unused", [str(name).removeprefix(self.scope) for name in as_list(self.unused)])
        if self.group is not None:
            names = self.group.split(",") if isinstance(self.group, str) else as_list(self.group)
            object.__setattr__(self, "group", [str(name) for name in names])
        if isinstance(self.names, str):
            object.__setattr__(self, "names", self.names.split(","))
        missing = [
            value.removeprefix(self.scope) if isinstance(value, str) else value for value in as_list(self.missing)
        ]
        object.__setattr__(self, "missing", missing)
        if self.sheet is not None:
            sheets = as_list(self.sheet)
            object.__setattr__(self, "sheet", sheets[0] if len(sheets) == 1 else sheets or None)
        if self.rows is not None:
            object.__setattr__(self, "rows", _row_range(self.rows))
        if self.year_start is not None:
            if not re.fullmatch(r"(?:0?[1-9]|1[0-2])(?:\.0)?", str(self.year_start)):
                raise InputError(f"A year starts in a month from 1 to 12, not {self.year_start!r}.")
            object.__setattr__(self, "year_start", int(float(self.year_start)))
        if self.age_notation is not None:
            object.__setattr__(self, "age_notation", str(self.age_notation).lower())
            require_choice("age notation", self.age_notation, AGE_NOTATIONS)
        if self.convert_length is not None:
            length_relation(self.convert_length)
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
        """List the names and values that the options expect to find in the file.

        Returns
        -------
        list of str
        """
        values = [value for wanted in (*self.where.values(), self.species) for value in as_list(wanted)]
        names = (*self.columns.values(), *self.where, *self.unused, *(self.group or ()))
        return [str(text) for text in (*names, *values, *self.missing) if text is not None]

    def flag(self, option: str, value: str) -> str:
        """Write a flag for this table alone, as it is typed in a shell.

        Parameters
        ----------
        option, value
            The flag's name and value.

        Returns
        -------
        str
        """
        return flag(option, self.scope + value)

    def advice(self, option: str, value: str, edit: str) -> str:
        """Tell a user to give a flag, or else to edit a table that takes none.

        Parameters
        ----------
        option, value
            The flag's name and value.
        edit
            The advice for a table that takes no flags.

        Returns
        -------
        str
        """
        return edit if self.scope == NO_FLAGS else f"say {self.flag(option, value)}"

    def options(self) -> dict[str, Any]:
        """Give the options that were set, as JSON can hold them.

        Returns
        -------
        dict
        """
        given = {name: value for name in OPTIONS if (value := getattr(self, name)) not in (None, False, [], {})}
        plain = json.dumps(
            given, default=lambda value: as_list(value) if isinstance(value, set | range | np.ndarray) else str(value)
        )
        return dict(json.loads(plain))

    def denies(self, role: str) -> bool:
        """Tell whether the user said that no column has a role.

        Parameters
        ----------
        role
            Such as ``"haul"``.

        Returns
        -------
        bool
        """
        return self.columns.get(role, "") is None


OPTIONS = [option.name for option in fields(Source) if option.name not in ("data", "shared", "headings", "scope")]


def as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set | range | np.ndarray) else [value]


def length_relation(text: str) -> tuple[float, float, float]:
    """The a, b and c of a + b L^c.

    >>> length_relation("0.4 + 1.08*L"), length_relation("1.2 L^0.97"), length_relation("L/0.8 - 2")
    ((0.4, 1.08, 1.0), (0.0, 1.2, 0.97), (-2.0, 1.25, 1.0))
    """
    size = r"\d*\.?\d+(?:e-?\d+)?"
    found = re.fullmatch(
        rf"(?:(?P<a>-?{size})\+)?(?:(?P<b>{size})\*?)?l(?:(?:\^|\*\*)(?P<c>{size}))?"
        rf"(?:(?P<sign>[*/])(?P<by>{size}))?(?P<late>[-+]{size})?",
        "".join(str(text).lower().split()),
    )
    if not found or not all(float(found[part] or 1) for part in ("b", "c", "by")):
        raise InputError(
            f"Cannot read the relation between lengths {text!r}. With L for the length in the file, write it as "
            "0.4+1.08*L or as 1.2*L^0.97."
        )
    factor = float(found["b"] or 1) * float(found["by"] or 1) ** (-1 if found["sign"] == "/" else 1)
    return float(found["a"] or 0) + float(found["late"] or 0), factor, float(found["c"] or 1)


def _row_range(given: Any) -> tuple[int, int | None]:
    ends = [given.start, given.stop - 1] if isinstance(given, range) else as_list(given)
    found = re.fullmatch(r"(\d*)(?:\.0)?[:-](\d*)(?:\.0)?", ":".join("" if end is None else str(end) for end in ends))
    if not found or not 1 <= int(found[1] or 1) <= float(found[2] or "inf"):
        raise InputError(f"Cannot read the rows {given!r}. Write the first and the last, as in --rows 1:120.")
    return int(found[1] or 1), int(found[2]) if found[2] else None


def under(given: Source, outer: Source) -> Source:
    """`given`, with the options of `outer` wherever it has none of its own."""
    own = {name: value for name in OPTIONS if (value := getattr(given, name)) not in (None, False, [], {})}
    merged: dict[str, Any] = own | {
        name: {**getattr(outer, name), **getattr(given, name)} for name in ("columns", "where")
    }
    merged |= {name: [*getattr(outer, name), *getattr(given, name)] for name in ("missing", "unused")}
    return replace(outer, data=given.data, **merged, shared=outer.shared - {*own, *given.columns, *given.where})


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
        return _flatten(given.data, under(given, outer))
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return [source for item in given for source in _flatten(item, outer)]
    if isinstance(given, pd.DataFrame):
        return [replace(outer, data=given)]
    if not isinstance(given, str | PathLike):
        raise InputError(f"Cannot read fish from a {type(given).__name__}. Give a path, a DataFrame or a Source.")
    return [replace(outer, data=path) for path in matching(Path(fspath(given)))]


def by_scope(options: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """The options of each of the `SCOPES`, and under a blank name those for all tables.

    >>> found = by_scope({"missing": ["99", "lengths:??"], "columns": {"ages:age": "Rings"}})
    >>> found[""], found["ages"], found["lengths"]
    ({'missing': ['99']}, {'columns': {'age': 'Rings'}}, {'missing': ['??']})
    """
    found: dict[str, dict[str, Any]] = {scope: {} for scope in ("", *SCOPES)}
    for name, given in options.items():
        if name in ("columns", "where") and isinstance(given, Mapping):
            for key, value in given.items():
                scope, rest = _split(key)
                found[scope].setdefault(name, {})[rest] = value
        elif name in _LISTS and given is not None:
            for scope, rest in map(_split, as_list(given)):
                found[scope].setdefault(name, []).append(rest)
        elif name in _SINGLE and (isinstance(given, Repeated) or any(_split(one)[0] for one in as_list(given))):
            for scope, rest in map(_split, as_list(given)):
                if found[scope].setdefault(name, rest) != rest:
                    flag = f"--{name.replace('_', '-')}"
                    raise InputError(
                        f"{flag} is given as both {found[scope][name]!r} and {rest!r}, and a table can have only one. "
                        "Put ages: or lengths: before a value to aim it at those files alone."
                    )
        else:
            found[""][name] = given
    for own in found.values():
        if len(own.get("species") or ()) == 1:
            own["species"] = own["species"][0]
    return found


class Repeated(list[str]):
    """The values of a flag that was given once or more, where a plain list could be one value."""


def with_options(data: Any, options: Mapping[str, Any]) -> Any:
    """A table as the user gave it, with the options that were aimed at it."""
    if data is None or not options:
        return data
    return under(data, Source(None, **options)) if isinstance(data, Source) else Source(data, **options)


def _split(value: Any) -> tuple[str, Any]:
    scope, _, rest = value.partition(":") if isinstance(value, str) else ("", "", "")
    return (scope, rest) if (scope := scope.replace("-", "_")) in SCOPES and rest else ("", value)
