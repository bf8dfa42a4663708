"""The commands on saved fits: ``biology``, ``compare``, ``export``, ``impute`` and ``report``."""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import NOT_CONVERGED, tell, telling_warnings
from bayes_alk.cli.reading import Values, add_option
from bayes_alk.cli.studies import saved_retrospective
from bayes_alk.errors import InputError
from bayes_alk.files import (
    BIOLOGY,
    BIOLOGY_NAMES,
    REPORT_NAME,
    matching,
    require_distinct,
    together,
    withdraw,
    write_figure,
    write_table,
)
from bayes_alk.messages import as_cell, as_cells, waiting
from bayes_alk.results.export import FORMATS
from bayes_alk.validators import require_choice, require_interval

Mature = Annotated[str | None, Option(metavar="LIST", help="The stages that are mature, such as 3,4,5.")]
Parts = Annotated[
    Values,
    Option(
        metavar="COLUMN",
        help="Give growth, mortality and the like for each year, or each level of a group column, and pool the rest. "
        "Repeatable. The word none pools everything. [default: year]",
    ),
]
Female = Annotated[str | None, Option(metavar="LABEL", help="The code of females, such as 2.")]
Month = Annotated[
    float | None, Option(metavar="1-12", help="The month in which the fish were caught, if they have no month column.")
]
Curve = Annotated[
    str | None,
    Option(metavar="NAME", help="The growth curve: von-bertalanffy, gompertz or richards. [default: von-bertalanffy]"),
]
CatchCurveAges = Annotated[
    str | None,
    Option(metavar="FIRST:LAST", help="The ages of the catch curve. [default: from the age after the commonest]"),
]
Estimator = Annotated[
    str | None,
    Option(metavar="chapman-robson|regression", help="The estimator of mortality. [default: chapman-robson]"),
]


def compare(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Result folders, or saved fits.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a CSV file, a row for each fit, year and age.")
    ] = None,
    interval: flags.Interval = 0.95,
    plot: Annotated[Path | None, Option(metavar="FILE", help="Also draw the differences, as a PNG file.")] = None,
) -> None:
    """Set saved fits side by side, with how far each lies from the first and what differs between them."""
    folders = matching(*folders)
    with telling_warnings():
        table = alk.compare(*folders, interval=interval)
    with together():
        if out is not None:
            write_table(as_cells(table.stack("fit", future_stack=True).reset_index()), out, 8)
        if plot is not None:
            write_figure(alk.plots.comparison(table), plot)
    print(table.to_string(float_format="{:.3f}".format, na_rep="-"), flush=True)
    tell("\n".join(table.attrs["notes"]))


def export(
    folder: flags.Folder,
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The file to write.")],
    format: Annotated[str, Option("--format", metavar="|".join(FORMATS), help="The program to write for.")] = "csv",
    catch: flags.Catch = None,
    length_weight: flags.Relation = None,
    weight_unit: flags.WeightUnit = None,
    cv: flags.CV = None,
    years: flags.Years = None,
    group: flags.Group = None,
    by: Annotated[
        Values, Option(metavar="COLUMN", help="Keep the levels of these group columns apart. Repeatable.")
    ] = None,
    fleets: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="ss3, asap, vpa2box: with --by, the fleet number of each level, as in trawl=1,net=2,*=3.",
        ),
    ] = None,
    title: flags.Title = None,
    template: Annotated[
        Path | None,
        Option(
            metavar="FILE", help="ss3, sam, vpa2box, asap: write a copy of this data file, with the new values in it."
        ),
    ] = None,
    each_draw: Annotated[bool, Option("--each-draw", help="Write a numbered file for each of --draws.")] = False,
    draws: Annotated[
        int | None,
        Option(metavar="N", help="How many posterior draws to write. [default: 100 files; for flr, 1000 iterations]"),
    ] = None,
    allow_unconverged: Annotated[
        bool, Option("--allow-unconverged", help="Export even a fit that did not converge.")
    ] = False,
    weights_out: Annotated[
        Path | None,
        Option(metavar="FILE", help="sam, flr, ss3: the file for the mean weights at age. [default: for sam, cw.dat]"),
    ] = None,
    scale: Annotated[
        float | None,
        Option(metavar="N", help="sam, asap, flr: divide the numbers by this, such as 1000 for thousands."),
    ] = None,
    interval: flags.Interval = 0.95,
    fleet: Annotated[
        int | None,
        Option(
            metavar="N",
            help="ss3, asap: the fleet's number. In ss3, -N writes ghost rows, which are shown but not fitted. "
            "[default: 1]",
        ),
    ] = None,
    first_age: Annotated[int | None, Option(metavar="AGE", help="asap: the true age of its first column.")] = None,
    sample_size: Annotated[
        str | None,
        Option(
            metavar="input|marginal",
            help="ss3, sam, asap: input allows for the error that years share, and marginal takes each year alone. "
            "[default: input]",
        ),
    ] = None,
    area: Annotated[
        int | None, Option(metavar="1|2", help="vpa2box: which area of the template to replace. [default: 1]")
    ] = None,
    conditional: Annotated[bool, Option("--conditional", help="ss3: write conditional age-at-length rows.")] = False,
    lengths: Annotated[
        bool, Option("--lengths", help="ss3: write length compositions, alone or with --conditional.")
    ] = False,
    month: Annotated[
        float | None,
        Option(
            metavar="M",
            help="ss3: the month of the rows, such as 7, or 1007 for that exact time. [default: the template's, or 7]",
        ),
    ] = None,
    sex: Annotated[
        int | None,
        Option(
            metavar="0|1|2|3",
            help="ss3: 0 is the sexes combined, 1 females, 2 males, and 3 both, scaled jointly. [default: 0]",
        ),
    ] = None,
    sexes: Annotated[str | None, Option(metavar="FEMALE,MALE", help="ss3: the groups' names for the sexes.")] = None,
    two_sexes: Annotated[bool, Option("--two-sexes", help="ss3: the model has two sexes.")] = False,
    partition: Annotated[
        int | None,
        Option(
            metavar="0|1|2",
            help="ss3: 0 is the whole catch, 1 discards, and 2 the retained catch. [default: the template's, or 0]",
        ),
    ] = None,
    ageing_error: Annotated[
        str | None,
        Option(
            metavar="N|fit|CV|FILE",
            help="ss3: the number of an ageing-error definition. To add a definition, give a CV, a file, or the word "
            "fit. [default: the template's, or 1]",
        ),
    ] = None,
    sheet: flags.Sheet = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
) -> None:
    """Write a saved fit's catch at age for an assessment."""
    given = {name: value for name, value in locals().items() if name not in ("folder", "out", "format")}
    from bayes_alk.results.export.writing import write
    from bayes_alk.results.storage import FILE_NAME

    require_choice("format", format, FORMATS)
    for output in filter(None, (out, weights_out)):
        require_distinct(output, folder, folder / FILE_NAME, catch, length_weight)
    if ageing_error is not None and ageing_error != "fit":
        error = int(ageing_error) if ageing_error.lstrip("-").isdecimal() else ageing_error
        error = flags.with_files_read({"ageing_error": error}, Path())["ageing_error"]
        given["ageing_error"] = alk.AgeingError(error) if isinstance(error, float) else error
    fit = alk.load(folder)
    with waiting("Raising and writing the catch"):
        result = flags.raised(fit, given, need_numbers=not FORMATS[format].rescales)
        written = write(result, out, format, flags.given(given))
    for note in result.notes:
        tell(note)
    print(
        f"{result.quantity.capitalize()} at age{', of all the groups together' if by else ''} "
        f"({fit.label})\n{result.table()}",
        flush=True,
    )
    for note in written.notes:
        tell(note)
    for warning in (*fit.warnings, *result.warnings, *written.remarks):
        tell(f"Warning: {warning}")
    paths = [str(path) for path in written.paths]
    tell(f"Wrote {' and '.join(paths)}." if len(paths) < 3 else f"Wrote {len(paths)} files, {paths[0]} to {paths[-1]}.")
    if not fit.converged:
        tell(fit.verdict)
        raise typer.Exit(NOT_CONVERGED)


def impute(
    results: Annotated[Path, Argument(metavar="DIR", help="A saved fit, or its folder.")],
    fish: Annotated[
        Path, Argument(metavar="FISH", help="A table with a length column, and year if the fit has years.")
    ],
    *,
    out: Annotated[Path, Option(metavar="FILE", help="The fish with age_1, age_2 and so on, as CSV.")],
    imputations: Annotated[int, Option(metavar="N", help="How many sets of ages to draw.")] = 20,
    seed: Annotated[int | None, Option(metavar="N", min=0, help="Makes the run repeatable.")] = None,
    group: Annotated[
        Values, Option(metavar="COLUMN", help="A column of groups. Repeatable. [default: the fit's own]")
    ] = None,
    column: Annotated[
        Values, Option(metavar="ROLE=NAME", help="Say which column is which, such as length=FL. Repeatable.")
    ] = None,
    unused: Annotated[Values, Option(metavar="COLUMN", help="Ignore this column. Repeatable.")] = None,
    where: Annotated[
        Values, Option(metavar="COLUMN=VALUES", help="Keep only some rows, such as sex=F. Repeatable.")
    ] = None,
    missing: Annotated[Values, Option(metavar="VALUE", help="One more value that means not known.")] = None,
    unit: Annotated[str | None, Option(metavar="mm|cm|in")] = None,
    year: Annotated[
        int | None, Option("--year", metavar="YEAR", help="The year of a file with no year column.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME")] = None,
    rows: Annotated[str | None, Option(metavar="FIRST:LAST")] = None,
    year_start: Annotated[int | None, Option(metavar="1-12")] = None,
    age_notation: Annotated[str | None, Option(metavar="years|european")] = None,
    species: Annotated[str | None, Option(metavar="NAME")] = None,
    names: Annotated[str | None, Option(metavar="LIST", help="The columns of a file with no header line.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,")] = None,
) -> None:
    """Give ages to the fish that were only measured, several times over. The table is read as the fit's own were."""
    import pandas as pd

    require_distinct(out, fish, results, results / "posterior.nc")
    simple = {"unit": unit, "year": year, "sheet": sheet, "encoding": encoding, "decimal": decimal}
    simple |= {"rows": rows, "year_start": year_start, "age_notation": age_notation, "species": species, "names": names}
    options: dict[str, Any] = flags.given(simple | {"group": ",".join(group) if group else None})
    for flag, values in (("column", column), ("unused", unused), ("where", where), ("missing", missing)):
        for value in values or []:
            add_option(options, flag, value)
    fit = alk.load(results)
    with telling_warnings(), waiting("Drawing the ages"):
        table = alk.impute_ages(fit, fish, imputations, seed=seed, **options)
    for at in range(table.shape[1] - imputations):
        cells = table.iloc[:, at].astype(object)
        # A negative number is no formula.
        is_text = pd.to_numeric(cells, errors="coerce").isna() & cells.notna()
        table.isetitem(at, cells.where(~is_text, cells.astype(str).map(as_cell, na_action="ignore")))
    write_table(table.rename(columns=as_cell), out)
    tell(f"Wrote {len(table):,} fish with {imputations} ages each to {out}.")


def biology(
    folder: flags.Folder,
    *,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The folder for the tables and figures. [default: DIR/biology]")
    ] = None,
    by: Parts = None,
    mature: Mature = None,
    female: Female = None,
    month: Month = None,
    curve: Curve = None,
    ages: CatchCurveAges = None,
    method: Estimator = None,
    cohorts: Annotated[bool, Option("--cohorts", help="Take mortality along cohorts, and not within years.")] = False,
    length_weight: flags.Relation = None,
    in_area: Annotated[bool, Option("--in-area", help="Give the survey's numbers in its whole area.")] = False,
    index_out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the survey index for an assessment.")
    ] = None,
    format: Annotated[
        str, Option("--format", metavar="sam|ss3|asap", help="The program that the index is written for.")
    ] = "sam",
    fleet: Annotated[int, Option(metavar="N", help="ss3: the survey's fleet number.")] = 1,
    title: flags.Title = None,
    allow_unconverged: Annotated[
        bool, Option("--allow-unconverged", help="Write the index even if the fit did not converge.")
    ] = False,
    interval: flags.Interval = 0.95,
) -> None:
    """Growth, mortality, maturity, year classes and survey indices from a saved fit, as tables and figures."""
    given = flags.given(dict(locals()))
    from bayes_alk.results.biology import Unsupported, supported_by

    require_interval(interval)
    fit, home = alk.load(folder), folder if folder.is_dir() else folder.parent
    out = out or home / BIOLOGY
    with waiting("Estimating"):
        found, refused = supported_by(fit, given)
    if cohorts:
        found = [one for one in found if one.name != "mortality"]
        try:
            found.append(fit.mortality(ages, by=["cohort", *(by or ())], **flags.given({"method": method})))
            refused.pop("Mortality", None)
        except Unsupported as reason:
            refused["Mortality"] = str(reason)
    with together() as written, telling_warnings(), waiting("Writing the tables and figures"):
        for one in found:
            write_table(as_cells(one.summary(interval)), out / f"{one.name}.csv", 8)
            write_figure(one.plot(interval=interval), out / f"{one.name}.png")
        if index_out is not None:
            require_distinct(index_out, folder, folder / "posterior.nc")
            index = next((one for one in found if isinstance(one, alk.SurveyIndex)), None)
            own = flags.given({"fleet": fleet, "month": month, "title": title, "allow_unconverged": allow_unconverged})
            (index or fit.survey_index(by or None, in_area=in_area)).write(index_out, format, **own)
        names = [path.name for path in written if path.parent == out]
        stale = withdraw(*(home / name for name in BIOLOGY_NAMES if out == home / BIOLOGY))
    for one in found:
        if one.kind == "parameter":
            print(f"{one.title}\n{one.table(interval)}\n", flush=True)
        for line in one.describe()[1:]:
            tell(f"{one.name}: {line}")
    for what, why in refused.items():
        tell(f"{what} is left out. {why}")
    for path in stale:
        tell(f"Warning: {path} was of an earlier run, and is removed.")
    tell(f"Wrote {', '.join(names)} in {out}." + (f" The index is in {index_out}." if index_out else ""))
    if not fit.converged:
        tell(fit.verdict)
        raise typer.Exit(NOT_CONVERGED)


def report(
    folder: flags.Folder,
    *,
    out: Annotated[Path | None, Option(metavar="FILE", help=f"[default: DIR/{REPORT_NAME}]")] = None,
    title: flags.Title = None,
    interval: flags.Interval = 0.95,
    mle: Annotated[
        Path | None, Option(metavar="DIR", help="A fit to set beside this one. [default: the classical forward key]")
    ] = None,
    figures: Annotated[Path | None, Option(metavar="DIR", help="Also save each figure there as a PNG file.")] = None,
    by: Parts = None,
    mature: Mature = None,
    female: Female = None,
    month: Month = None,
    curve: Curve = None,
    ages: CatchCurveAges = None,
    method: Estimator = None,
    catch: flags.Catch = None,
    length_weight: flags.Relation = None,
    weight_unit: flags.WeightUnit = None,
    cv: flags.CV = None,
    years: flags.Years = None,
    sheet: flags.Sheet = None,
    decimal: flags.Decimal = None,
    encoding: flags.Encoding = None,
) -> None:
    """Write one self-contained HTML page on a saved fit or assessment."""
    given = dict(locals())
    from bayes_alk.plots.report import BIOLOGY_KEYWORDS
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
        with waiting("Writing the report"):
            path = alk.write_assessment_report(alk.Assessment(tree), out, **page)
        print(path)
    else:
        fit = alk.Fit(tree)
        page["biology"] = {name: given[name] for name in BIOLOGY_KEYWORDS}
        other = None if mle is None else alk.load(mle)
        peels = saved_retrospective(folder if folder.is_dir() else folder.parent, fit)
        with waiting("Writing the report"):
            raised = flags.raised(fit, given)
            path = alk.write_report(fit, out, catch=raised, mle=other, retrospective=peels, **page)
        print(path)
        for warning in raised.warnings:
            tell(f"Warning: {warning}")
    if not tree.attrs["converged"]:
        tell(tree.attrs["verdict"])
        raise typer.Exit(NOT_CONVERGED)
