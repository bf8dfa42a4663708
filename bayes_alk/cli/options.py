"""Flags that several commands share, and their translation into keywords."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayes_alk.cli.analysis import telling_warnings
from bayes_alk.errors import InputError

# The folder, within the results, of the finished runs.
KEPT = "kept"

Out = Annotated[Path, Option(metavar="DIR", help="The folder for the results.")]
MaxDraws = Annotated[int | None, Option(metavar="N", help="The cap on draws a chain. [default: 8000]")]
SampleSize = Annotated[
    str | None,
    Option(
        metavar="auto|counts|NUMBER",
        help="How many independent fish each year's lengths are worth. [default: auto; counts for mle]",
    ),
]
AgeingError = Annotated[
    str | None,
    Option(metavar="CV|FILE", help="Such as 0.1; or a file of age and sd, of double readings, or with a matrix."),
]
FirstMonth = Annotated[
    int | None, Option(metavar="1-12", help="With a month column: the month that begins a year. [default: 1]")
]
Curve = Annotated[
    str | None, Option(metavar="LINF,K,T0[,SHAPE]", help="slicing, hybrid: von Bertalanffy or Richards growth.")
]
BirthMonth = Annotated[int | None, Option(metavar="1-12", help="slicing, hybrid. [default: the first month]")]
Workers = Annotated[int | None, Option(metavar="N", help="Local processes. [default: one a core]")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run on this dask.distributed scheduler instead.")]
Seed = Annotated[int | None, Option(metavar="N", help="Makes the run repeatable. [default: random, and saved]")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress or notes, only results and warnings.")]
Report = Annotated[bool, Option("--report", help="Also write report.html, a page with the plots and checks.")]
Interval = Annotated[float, Option(metavar="P", help="The probability inside lower and upper.")]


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


def ageing_setting(error: Any, folder: Path = Path()) -> Any:
    """A CV as a number, or the ageing error in the file that it names."""
    from bayes_alk.ageing import error as ageing_error

    if not isinstance(error, str):
        return error
    if re.fullmatch(r"[0-9]*\.?[0-9]+%?", error):
        return float(error.rstrip("%")) / (100 if "%" in error else 1)
    if not (folder / error).exists():
        raise InputError(f"Ageing error {error!r} is neither a file nor a CV such as 0.1.")
    with telling_warnings():
        return ageing_error.AgeingError.read(folder / error)


def growth_setting(growth: Any, folder: Path = Path()) -> Any:
    """The name of a growth form as it is, or the known growth in the file that it names."""
    from bayes_alk.growth.curves import Growth
    from bayes_alk.settings.catalogue import GROWTH_FORMS

    if not isinstance(growth, str) or growth.replace("-", "_") in GROWTH_FORMS:
        return growth
    if not (folder / growth).exists():
        raise InputError(f"Growth {growth!r} is neither a file nor one of {', '.join(GROWTH_FORMS)}.")
    return Growth.read(folder / growth)
