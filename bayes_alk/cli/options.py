"""Flags that several commands share, among them the models' options, which are made from the catalogue."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Argument, Option
from typer.core import TyperCommand

import bayes_alk as alk
from bayes_alk import validators
from bayes_alk.cli.analysis import telling_warnings
from bayes_alk.errors import InputError
from bayes_alk.models.catalogue import GROWTH_FORMS, ModelOptions, options_of, takers

# The folder, within the results, of the finished runs.
CHECKPOINTS = "kept"
# The sections of a command's help, in order.
SECTIONS = MOST_USED, DESIGN, BINS, TABLES, EVERY_MODEL, SOME_MODELS, FITTING = (
    "Options",
    "Which fish, and how they were sampled",
    "Bins and units",
    "Reading tables (for one table alone, put ages:, lengths:, hauls:, strata: or group-catch: before the value)",
    "Every model",
    "Some models",
    "Fitting",
)

Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
MaxDraws = Annotated[
    int | None,
    Option(
        metavar="N",
        help="The most draws of each chain, if it has not yet converged. [default: 8000]",
        rich_help_panel=FITTING,
    ),
]
Workers = Annotated[
    int | None, Option(metavar="N", help="The number of processes on this machine. [default: one a core]")
]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler instead.")]
Seed = Annotated[int | None, Option(metavar="N", help="Makes the run repeatable. [default: random, and saved]")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress or notes, only results and warnings.")]
Report = Annotated[bool, Option("--report", help="Also write report.html, a page with the plots and checks.")]
Interval = Annotated[float, Option(metavar="P", help="The level of the intervals, such as 0.9 for 90%.")]

Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder, or a saved fit.")]
Catch = Annotated[
    Path | None,
    Option(
        metavar="FILE", help="A table of total catches, with the columns year, number or weight, and optionally cv."
    ),
]
Relation = Annotated[
    str | None,
    Option(
        metavar="A,B[,UNITS]|FILE",
        help="The relation weight = A x length^B, such as 1.96e-5,3.009,kg,cm, or a file of weighed fish. [default: "
        "the samples' weights]",
    ),
]
WeightUnit = Annotated[
    str | None, Option(metavar="g|kg|t|lb", help="The unit of the landed weights, if their heading does not say.")
]
CV = Annotated[float | None, Option("--cv", metavar="CV", help="The CV of the total catches, such as 0.1.")]
Years = Annotated[
    str | None,
    Option(
        metavar="YEARS",
        help="Use only these years, such as 1995:2010. For fish with no year, give the year that they are from.",
    ),
]
Group = Annotated[
    str | None,
    Option(
        metavar="NAME", help="Use only this group of a fit by groups. Give the total catches of all groups even so."
    ),
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The catch workbook's sheet.")]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The catch file's decimal mark.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The catch file's encoding.")]
Title = Annotated[str | None, Option(metavar="TEXT", help="A label, such as the stock's name.")]


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    """Only the flags that were set, so that the library's defaults apply to the rest."""
    return {name: value for name, value in values.items() if value is not None and value != []}


def whole_numbers(flag: str, text: str | None) -> list[int] | None:
    """Numbers from a list such as ``1995,2001:2004``."""
    if text is None:
        return None
    try:
        spans = [[int(end) for end in part.split(":")] for part in text.split(",")]
    except ValueError:
        spans = [[]]
    if not all(len(ends) in (1, 2) and 0 <= ends[0] <= ends[-1] <= 9999 for ends in spans):
        raise InputError(f"Cannot read {flag} {text!r}. Write whole numbers or rising ranges, such as 1995,2001:2004.")
    return [number for ends in spans for number in range(ends[0], ends[-1] + 1)]


def named_priors(pairs: list[str] | None) -> dict[str, str] | None:
    for pair in pairs or []:
        if "=" not in pair:
            raise InputError(f"Cannot read --prior {pair!r}. Write NAME=PRIOR, such as age_composition=0.5.")
    return {name.strip(): prior for name, _, prior in (pair.partition("=") for pair in pairs)} if pairs else None


def with_parameters(command: Callable[..., None], parameters: Sequence[inspect.Parameter]) -> Callable[..., None]:
    """Show Typer these parameters in place of the command's own."""
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


class SectionedCommand(TyperCommand):
    """Typer groups flags only in Rich's boxes, which read badly in a log or a narrow terminal."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *SECTIONS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                if parameter.param_type_name == "argument":
                    # Typer puts the Python type after the name.
                    sections["Arguments"].append((record[0].partition(" <")[0], record[1]))
                else:
                    sections[getattr(parameter, "rich_help_panel", None) or MOST_USED].append(record)
        for name, records in sections.items():
            if records:
                with formatter.section(name):
                    formatter.write_dl(records)


def raised(fit: "alk.Fit", given: dict[str, Any], *, need_numbers: bool = True) -> "alk.CatchAtAge":
    """Take this module's flags out of `given`, and apply them."""
    file, reading = given.pop("catch"), {name: given.pop(name) for name in ("sheet", "decimal", "encoding")}
    return fit.catch_at_age(
        None if file is None else alk.Source(file, **reading),
        years=whole_numbers("--years", given.pop("years")),
        need_numbers=need_numbers,
        group=given.pop("group", None),
        **{name: given.pop(name) for name in ("length_weight", "weight_unit", "cv")},
    )


Command = Callable[..., None]
OPTIONS = options_of(ModelOptions)


def takes_options(names: Iterable[str] = OPTIONS) -> Callable[[Command], Command]:
    """Replace a command's parameter ``options`` by a flag for each of `names`. It gets those that were set, with
    any files still to be read."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(*arguments: Any, **values: Any) -> None:
            options = given({name: values.pop(name) for name in names})
            for name in options:
                if OPTIONS[name].check is validators.whole_numbers:
                    options[name] = whole_numbers(_flag(name), options[name])
            command(*arguments, options=options, **values)

        own = [one for one in inspect.signature(command).parameters.values() if one.name != "options"]
        return with_parameters(with_options, [*own, *map(_parameter, names)])

    return decorate


def with_files_read(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options, with what is in each file that they name."""
    readers = {"growth": _growth, "ageing_error": _ageing_error}
    return {name: readers[name](value, folder) if name in readers else value for name, value in options.items()}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _parameter(name: str) -> inspect.Parameter:
    declared, default, annotation = OPTIONS[name], getattr(ModelOptions, name), ModelOptions.__annotations__[name]
    kinds = set(get_args(annotation)) - {type(None)} if default is None else {annotation}
    kind = next((one for one in (bool, int, float) if kinds == {one}), str)
    words = (f"{', '.join(takers(name))}: " if takers(name) else "") + declared.help
    words += f" [default: {default:g}]" if kind in (int, float) and default is not None else ""
    section = SOME_MODELS if takers(name) else EVERY_MODEL
    # A switch that is off by default needs no opposite.
    names = [_flag(name)] if default is False else []
    flag = Option(*names, metavar=declared.metavar, help=words, rich_help_panel=section)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, flag]
    )


def _ageing_error(error: Any, folder: Path) -> Any:
    """A CV as a number, or the ageing error in the file that it names."""
    from bayes_alk.stats.ageing import AgeingError

    if not isinstance(error, str):
        return error
    if re.fullmatch(r"[0-9]*\.?[0-9]+%?", error):
        return float(error.rstrip("%")) / (100 if "%" in error else 1)
    if not (folder / error).exists():
        raise InputError(f"Ageing error {error!r} is neither a file nor a CV such as 0.1.")
    with telling_warnings():
        return AgeingError.read(folder / error)


def _growth(growth: Any, folder: Path) -> Any:
    """The name of a growth form as it is, or the known growth in the file that it names."""
    from bayes_alk.stats.growth import Growth

    if not isinstance(growth, str) or growth.replace("-", "_") in GROWTH_FORMS:
        return growth
    if not (folder / growth).exists():
        raise InputError(f"Growth {growth!r} is neither a file nor one of {', '.join(GROWTH_FORMS)}.")
    return Growth.read(folder / growth)
