"""The flags for raising a fit to the catch, which `export` and `report` share."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayes_alk as alk
from bayes_alk.cli import options as flags

Folder = Annotated[Path, Argument(metavar="DIR", help="A result folder, or a saved fit.")]
Catch = Annotated[
    Path | None, Option(metavar="FILE", help="Total catches: year, and number or weight, and optionally cv.")
]
Relation = Annotated[
    str | None,
    Option(
        metavar="A,B[,UNITS]|FILE",
        help="weight = A x length^B, such as 1.96e-5,3.009,kg,cm; or weighed fish. [default: the samples' weights]",
    ),
]
WeightUnit = Annotated[str | None, Option(metavar="g|kg|t|lb", help="Of the catch, if its header does not say.")]
CV = Annotated[float | None, Option("--cv", metavar="CV", help="Of the total catches, such as 0.1.")]
Years = Annotated[
    str | None, Option(metavar="YEARS", help="Only these, such as 1995:2010; or the year of undated samples.")
]
Group = Annotated[
    str | None, Option(metavar="NAME", help="One group of a grouped fit. The totals are still those of all groups.")
]
Sheet = Annotated[str | None, Option(metavar="NAME", help="The catch workbook's sheet.")]
Decimal = Annotated[str | None, Option(metavar=".|,", help="The catch file's decimal mark.")]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The catch file's encoding.")]
Title = Annotated[str | None, Option(metavar="TEXT", help="A label, such as the stock's name.")]


def raised(fit: "alk.Fit", given: dict[str, Any], *, need_numbers: bool = True) -> "alk.CatchAtAge":
    """Take this module's flags out of `given`, and apply them."""
    file, reading = given.pop("catch"), {name: given.pop(name) for name in ("sheet", "decimal", "encoding")}
    return fit.catch_at_age(
        None if file is None else alk.Source(file, **reading),
        years=flags.whole_numbers("--years", given.pop("years")),
        need_numbers=need_numbers,
        group=given.pop("group", None),
        **{name: given.pop(name) for name in ("length_weight", "weight_unit", "cv")},
    )
