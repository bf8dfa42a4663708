"""``bayes-alk compare``."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import tell
from bayes_alk.files import replacing


def compare(
    folders: Annotated[list[Path], Argument(metavar="DIR...", help="Result folders, or saved fits.")],
    out: Annotated[
        Path | None, Option(metavar="FILE", help="Also write a CSV file, a row for each fit, year and age.")
    ] = None,
    interval: flags.Interval = 0.95,
) -> None:
    """Set saved fits side by side."""
    fits = [alk.load(folder) for folder in folders]
    table = alk.compare(*fits, interval=interval)
    for folder, label, fit in zip(folders, table.columns.unique("fit"), fits, strict=True):
        tell(f"{label}: {folder}" + ("" if fit.converged else " (not converged)"))
    if out is not None:
        with replacing(out) as draft:
            table.stack("fit", future_stack=True).to_csv(draft, float_format="%.8g")
    print(table.to_string(float_format="{:.3f}".format, na_rep="-"))
