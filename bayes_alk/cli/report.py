"""``bayes-alk report``."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import bayes_alk as alk
from bayes_alk.cli import catch as raising
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import NOT_CONVERGED, REPORT_NAME, tell
from bayes_alk.errors import InputError
from bayes_alk.files import require_distinct


def report(
    folder: raising.Folder,
    *,
    out: Annotated[Path | None, Option(metavar="FILE", help=f"[default: DIR/{REPORT_NAME}]")] = None,
    title: raising.Title = None,
    interval: flags.Interval = 0.95,
    mle: Annotated[
        Path | None, Option(metavar="DIR", help="A fit to set beside this one. [default: the classical forward key]")
    ] = None,
    figures: Annotated[Path | None, Option(metavar="DIR", help="Also save each figure there as a PNG file.")] = None,
    catch: raising.Catch = None,
    length_weight: raising.Relation = None,
    weight_unit: raising.WeightUnit = None,
    cv: raising.CV = None,
    years: raising.Years = None,
    sheet: raising.Sheet = None,
    decimal: raising.Decimal = None,
    encoding: raising.Encoding = None,
) -> None:
    """Write one self-contained HTML page on a saved fit or assessment."""
    given = dict(locals())
    from bayes_alk.results import storage

    tree = storage.load_tree(folder, None)
    out = out or (folder if folder.is_dir() else folder.parent) / REPORT_NAME
    require_distinct(
        out, folder, *(folder / name for name, _ in storage.KINDS_OF_RESULT.values()), catch, length_weight, mle
    )
    page: dict[str, Any] = {"title": title, "interval": interval, "figures": figures}
    if storage.kind_of(tree) == "assessment":
        if extra := sorted(flags.given(given).keys() - {"folder", "out", *page}):
            raise InputError(f"--{extra[0].replace('_', '-')} is for the report of a fit, and this is an assessment.")
        print(alk.write_assessment_report(alk.Assessment(tree), out, **page))
    else:
        fit = alk.Fit(tree)
        other, raised = None if mle is None else alk.load(mle), raising.raised(fit, given)
        print(alk.write_report(fit, out, catch=raised, mle=other, **page))
        for warning in raised.warnings:
            tell(f"Warning: {warning}")
    if not tree.attrs["converged"]:
        tell(tree.attrs["verdict"])
        raise typer.Exit(NOT_CONVERGED)
