"""``bayes-alk batch``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument

from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import NOT_CONVERGED, tell, write_results
from bayes_alk.cli.analysis_file import read_analysis
from bayes_alk.errors import InputError
from bayes_alk.files import require_writable, write_table
from bayes_alk.text import as_cell


def batch(
    files: Annotated[list[Path], Argument(metavar="FILE...", help="A TOML analysis file for each stock.")],
    *,
    out: flags.Out,
    report: flags.Report = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    quiet: flags.Quiet = False,
) -> None:
    """Run many analysis files at once, each into a folder of its name. Those already done are kept."""
    import pandas as pd

    from bayes_alk.parallel.batch import run_batch
    from bayes_alk.parallel.running import Compute, Failure
    from bayes_alk.results.estimates import require_interval
    from bayes_alk.settings.choice import settle_keywords

    require_writable(out)
    compute, analyses, outputs = Compute(workers, scheduler), {}, {}
    for file in files:
        if file.stem in analyses:
            raise InputError(f"Two files are named {file.stem}, and their results would share a folder.")
        try:
            samples, settings, outputs[file.stem] = read_analysis(file)
            settle_keywords(samples, settings)
            require_interval(outputs[file.stem].get("interval", 0.95))
        except InputError as error:
            raise InputError(f"{file.name}: {error}") from None
        analyses[file.stem] = samples, settings
    rows = {}
    for name, result in run_batch(analyses, out, compute, progress=not quiet):
        if isinstance(result, Failure):
            rows[name] = "failed", result.message
            continue
        output = outputs[name]
        page = {"title": output.get("title")} if report or output.get("report") else None
        write_results(result, out / name, interval=output.get("interval", 0.95), quiet=True, report=page, saved=True)
        rows[name] = "ok" if result.converged else "not converged", result.verdict
        for warning in result.warnings:
            tell(f"Warning: {name}: {warning}")
    table = pd.DataFrame([[name, *rows[name]] for name in analyses], columns=["stock", "status", "message"])
    write_table(table.map(as_cell), out / "batch.csv")
    print("\n".join(f"{row.stock}: {row.status}. {row.message}" for row in table.itertuples()), flush=True)
    if (table["status"] != "ok").any():
        raise typer.Exit(NOT_CONVERGED)
