"""Flags that several commands share, and their translation into keywords."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from bayes_alk.errors import InputError

# The folder, within the results, of the finished runs.
KEPT = "kept"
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
    int | None, Option(metavar="N", help="The cap on draws a chain. [default: 8000]", rich_help_panel=FITTING)
]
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
