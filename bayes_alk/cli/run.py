"""``bayes-alk run``: an analysis written down in a TOML file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import analyse, conclude
from bayes_alk.cli.analysis_file import fit_settings, read_fish, read_tables


def run(
    file: Annotated[Path, Argument(metavar="FILE", help="A TOML analysis file. Paths in it are relative to it.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="[default: the file's output folder, or results/NAME]")
    ] = None,
    report: flags.Report = False,
    quiet: flags.Quiet = False,
) -> None:
    """Repeat the analysis that a TOML file describes."""
    tables = read_tables(file)
    output = tables["output"]
    folder = out or (file.parent / output["folder"] if "folder" in output else Path("results", file.stem))
    page = {"title": output.get("title")} if report or output.get("report") else None
    if "assessment" in tables:
        from bayes_alk.cli.assess import run_assessment

        run_assessment(tables, file, folder, report=page is not None, quiet=quiet)
        return
    samples, settings = read_fish(tables["data"], file), fit_settings(tables, file)
    conclude(analyse(samples, settings, folder, interval=output.get("interval", 0.95), quiet=quiet, report=page))
