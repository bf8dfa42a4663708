"""The flags for reading fish, which several commands share."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis_file import read_fish
from bayes_alk.cli.options import with_parameters
from bayes_alk.errors import InputError

Values = list[str] | None
READING_FLAGS = (
    *("column", "unused", "where", "species", "names", "sheet", "rows", "unit", "year", "year_start", "age_notation"),
    *("convert_length", "missing", "shape", "encoding", "separator", "decimal"),
)


def read(
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="AGES...", help="Aged fish: text, xlsx, Parquet, R, Stata, SAS or DATRAS files.", show_default=False
        ),
    ] = None,
    *,
    lengths: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="The length sample. Repeatable, or a quoted pattern. [default: the lengths in AGES]"
        ),
    ] = None,
    ages: Annotated[
        str | None,
        Option(metavar="FIRST:LAST", help="The first and last age. The last is a plus group. [default: from the data]"),
    ] = None,
    bins: Annotated[
        str | None,
        Option(
            metavar="FIRST:LAST:WIDTH",
            help="The length bins, such as 20:80:2, or their edges, such as 20,30,35,50. [default: from the data]",
        ),
    ] = None,
    bin_width: Annotated[
        float | None,
        Option(metavar="W", help="Bins of this width over the range of the data.", rich_help_panel=flags.BINS),
    ] = None,
    bin_unit: Annotated[
        str | None, Option(metavar="mm|cm|in", help="Convert the lengths to this unit.", rich_help_panel=flags.BINS)
    ] = None,
    random_ages: Annotated[
        bool,
        Option(
            "--random-ages",
            help="The aged fish were taken at random, and not by length class. With --lengths, they are added to that "
            "sample.",
            rich_help_panel=flags.DESIGN,
        ),
    ] = False,
    drop_outliers: Annotated[
        bool,
        Option(
            "--drop-outliers",
            help="Leave out the ages of fish whose length is far from the usual for their age.",
            rich_help_panel=flags.DESIGN,
        ),
    ] = False,
    hauls: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of the hauls, empty ones included. It gives each one's total (fish caught), or its "
            "catch_weight and sample_weight, and any stratum and effort.",
            rich_help_panel=flags.DESIGN,
        ),
    ] = None,
    strata: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of the strata, with each one's stratum_weight (such as its area), or its catch as number or "
            "catch_weight.",
            rich_help_panel=flags.DESIGN,
        ),
    ] = None,
    group: Annotated[
        Values,
        Option(
            metavar="COLUMN",
            help="Divide the fish by sex, gear, area or the like. Repeatable.",
            rich_help_panel=flags.DESIGN,
        ),
    ] = None,
    group_catch: Annotated[
        Path | None,
        Option(
            metavar="FILE",
            help="A table of each group's landings, in a column named number or weight.",
            rich_help_panel=flags.DESIGN,
        ),
    ] = None,
    column: Annotated[
        Values,
        Option(
            metavar="ROLE=NAME",
            help="Say which column is which, such as length=FL or haul=vessel,haul. Repeatable.",
            rich_help_panel=flags.TABLES,
        ),
    ] = None,
    unused: Annotated[
        Values, Option(metavar="COLUMN", help="Ignore this column. Repeatable.", rich_help_panel=flags.TABLES)
    ] = None,
    where: Annotated[
        Values,
        Option(
            metavar="COLUMN=VALUES",
            help="Keep only some rows, such as sex=F, gear=GN,LL or year=2001:2010. Repeatable.",
            rich_help_panel=flags.TABLES,
        ),
    ] = None,
    species: Annotated[
        Values, Option(metavar="NAME", help="Keep one species, by name or DATRAS code.", rich_help_panel=flags.TABLES)
    ] = None,
    names: Annotated[
        Values, Option(metavar="LIST", help="The columns of a file with no header line.", rich_help_panel=flags.TABLES)
    ] = None,
    sheet: Annotated[
        Values,
        Option(
            metavar="NAME",
            help="A sheet, a file in a zip or an R object. Repeatable, or a pattern.",
            rich_help_panel=flags.TABLES,
        ),
    ] = None,
    rows: Annotated[
        Values,
        Option(
            metavar="FIRST:LAST", help="Read only these rows, numbered as in the file.", rich_help_panel=flags.TABLES
        ),
    ] = None,
    unit: Annotated[
        Values,
        Option(
            metavar="mm|cm|in", help="The unit of length, if the header does not say.", rich_help_panel=flags.TABLES
        ),
    ] = None,
    convert_length: Annotated[
        Values,
        Option(
            metavar="RELATION",
            help="Convert each length L to another type, such as fork to total length: 0.4+1.08*L or 1.2*L^0.97.",
            rich_help_panel=flags.TABLES,
        ),
    ] = None,
    year: Annotated[
        Values,
        Option("--year", metavar="YEAR", help="The year of a file with no year column.", rich_help_panel=flags.TABLES),
    ] = None,
    year_start: Annotated[
        Values,
        Option(
            metavar="1-12", help="The month in which a year begins, for dates or months.", rich_help_panel=flags.TABLES
        ),
    ] = None,
    age_notation: Annotated[
        Values,
        Option(
            metavar="years|european",
            help="With european, ages are those of salmon, where 1.3 is a total age of 5.",
            rich_help_panel=flags.TABLES,
        ),
    ] = None,
    missing: Annotated[
        Values,
        Option(
            metavar="VALUE",
            help="A value that means not known, such as 99, or age=99 for one column. Repeatable.",
            rich_help_panel=flags.TABLES,
        ),
    ] = None,
    shape: Annotated[
        Values,
        Option(
            metavar="KIND",
            help="The table's layout, if it is not recognised: long, ages-across, lengths-across or years-across.",
            rich_help_panel=flags.TABLES,
        ),
    ] = None,
    upper_bounds: Annotated[
        bool,
        Option("--upper-bounds", help="Lengths are the upper bounds of their classes.", rich_help_panel=flags.BINS),
    ] = False,
    encoding: Annotated[
        Values, Option(metavar="NAME", help="A text file's encoding, such as cp1251.", rich_help_panel=flags.TABLES)
    ] = None,
    separator: Annotated[
        Values,
        Option(
            metavar="CHAR",
            help="What separates the columns: a character, or the word tab or space.",
            rich_help_panel=flags.TABLES,
        ),
    ] = None,
    decimal: Annotated[Values, Option(metavar=".|,", help="The decimal mark.", rich_help_panel=flags.TABLES)] = None,
) -> dict[str, Any]:
    """The ``[data]`` table of an analysis file that says the same."""
    given, options = dict(locals()), dict[str, Any]()
    for flag in READING_FLAGS:
        for value in dict.fromkeys(given[flag] or []):
            add_option(options, flag, value)
    plain = ("ages", "bins", "bin_width", "bin_unit", "random_ages", "upper_bounds", "drop_outliers")
    table = {"age_file": _paths(files), "length_file": _paths(lengths), "group": ",".join(group or ()) or None}
    table |= {name: given[name] and str(given[name]) for name in ("hauls", "strata", "group_catch")}
    table |= {name: given[name] for name in plain}
    for name, value in options.items():
        # A flag that was given once is a plain value, and TOML has no None.
        table[name] = value[0] if isinstance(value, list) and len(value) == 1 else value
    if "columns" in options:
        table["columns"] = {role: "none" if name is None else name for role, name in options["columns"].items()}
    return {name: value for name, value in table.items() if value is not None and value is not False}


def _paths(paths: list[Path] | None) -> Any:
    return None if not paths else str(paths[0]) if len(paths) == 1 else list(map(str, paths))


def add_option(options: dict[str, Any], flag: str, value: str) -> None:
    name, equals, rest = value.partition("=")
    if flag in ("column", "where") and not equals:
        raise InputError(f"Cannot read --{flag} {value!r}. Write it as {'length=FL' if flag == 'column' else 'sex=F'}.")
    if flag == "column":
        options.setdefault("columns", {})[name] = None if rest == "none" else rest
    elif flag == "where":
        options.setdefault("where", {}).setdefault(name, []).extend(rest.split(","))
    else:
        from bayes_alk.data.io.source import Repeated

        options.setdefault(flag, Repeated()).append(value)


def reads_samples(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter by the arguments and flags of `read`. If that is named ``samples`` it gets
    the fish, and otherwise their ``[data]`` table."""
    reading = inspect.signature(read).parameters
    own = [
        parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in inspect.signature(command).parameters.values()
    ]

    @wraps(command)
    def with_reading(**given: Any) -> None:
        table = read(**{name: given.pop(name) for name in reading})
        command(read_fish(table, None) if own[0].name == "samples" else table, **given)

    return with_parameters(with_reading, [*reading.values(), *own[1:]])
