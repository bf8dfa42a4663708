"""``bayes-alk export``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import bayes_alk as alk
from bayes_alk.catch.writers import FORMATS
from bayes_alk.cli import catch as raising
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import NOT_CONVERGED, tell
from bayes_alk.files import require_distinct
from bayes_alk.text import require_choice


def export(
    folder: raising.Folder,
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")],
    format: Annotated[str, Option("--format", metavar="|".join(FORMATS), help="The program to write for.")] = "csv",
    catch: raising.Catch = None,
    length_weight: raising.Relation = None,
    weight_unit: raising.WeightUnit = None,
    cv: raising.CV = None,
    years: raising.Years = None,
    group: raising.Group = None,
    title: raising.Title = None,
    template: Annotated[
        Path | None,
        Option(metavar="FILE", help="ss3, sam, vpa2box, asap: copy this data file, with the values replaced."),
    ] = None,
    each_draw: Annotated[bool, Option("--each-draw", help="Write a numbered file for each of --draws.")] = False,
    draws: Annotated[int | None, Option(metavar="N", help="[default: 100 files; for flr, 1000 iterations]")] = None,
    allow_unconverged: Annotated[
        bool, Option("--allow-unconverged", help="Export even a fit that did not converge.")
    ] = False,
    weights_out: Annotated[
        Path | None, Option(metavar="FILE", help="sam, flr: the mean weights. [default: for sam, cw.dat]")
    ] = None,
    scale: Annotated[float | None, Option(metavar="N", help="sam, asap, flr: 1000 writes thousands.")] = None,
    interval: flags.Interval = 0.95,
    fleet: Annotated[
        int | None, Option(metavar="N", help="ss3, asap. In ss3, -N writes ghost rows. [default: 1]")
    ] = None,
    first_age: Annotated[int | None, Option(metavar="AGE", help="asap: the true age of its first column.")] = None,
    sample_size: Annotated[
        str | None,
        Option(
            metavar="input|marginal",
            help="ss3, sam, asap: marginal ignores the error that years share. [default: input]",
        ),
    ] = None,
    area: Annotated[int | None, Option(metavar="1|2", help="vpa2box, with a template. [default: 1]")] = None,
    conditional: Annotated[bool, Option("--conditional", help="ss3: conditional age-at-length rows.")] = False,
    month: Annotated[float | None, Option(metavar="M", help="ss3. [default: the template's, or 7]")] = None,
    sex: Annotated[
        int | None, Option(metavar="0|1|2|3", help="ss3: combined, female, male, or both scaled jointly. [default: 0]")
    ] = None,
    sexes: Annotated[str | None, Option(metavar="FEMALE,MALE", help="ss3: the groups' names for the sexes.")] = None,
    two_sexes: Annotated[bool, Option("--two-sexes", help="ss3: the model has two sexes.")] = False,
    partition: Annotated[int | None, Option(metavar="0|1|2", help="ss3. [default: the template's, or 0]")] = None,
    ageing_error: Annotated[
        int | None, Option(metavar="N", help="ss3: which definition. [default: the template's, or 1]")
    ] = None,
    sheet: raising.Sheet = None,
    decimal: raising.Decimal = None,
    encoding: raising.Encoding = None,
) -> None:
    """Write a saved fit's catch at age for an assessment."""
    given = {name: value for name, value in locals().items() if name not in ("folder", "out", "format")}
    from bayes_alk.catch.writing import write
    from bayes_alk.results.storage import FILE_NAME

    require_choice("format", format, FORMATS)
    for output in filter(None, (out, weights_out)):
        require_distinct(output, folder, folder / FILE_NAME, catch, length_weight)
    fit = alk.load(folder)
    result = raising.raised(fit, given, need_numbers=not FORMATS[format].rescales)
    written = write(result, out, format, flags.given(given))
    for note in result.notes:
        tell(note)
    print(f"{result.quantity.capitalize()} at age ({fit.label})\n{result.table()}", flush=True)
    for note in written.notes:
        tell(note)
    for warning in (*fit.warnings, *result.warnings, *written.remarks):
        tell(f"Warning: {warning}")
    paths = [str(path) for path in written.paths]
    tell(f"Wrote {' and '.join(paths)}." if len(paths) < 3 else f"Wrote {len(paths)} files, {paths[0]} to {paths[-1]}.")
    if not fit.converged:
        tell(fit.verdict)
        raise typer.Exit(NOT_CONVERGED)
