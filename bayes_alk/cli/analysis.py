"""What `fit`, `run` and `demo` share: fit, write the results, and report."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import bayes_alk as alk
from bayes_alk.files import replacing, require_writable
from bayes_alk.text import as_cell

if TYPE_CHECKING:
    from bayes_alk.data.samples import Samples
    from bayes_alk.inference.result import Fit

NOT_CONVERGED = 3
GROUPS_NAME = "group_composition.csv"
REPORT_NAME = "report.html"


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def analyse(
    samples: "Samples",
    settings: Mapping[str, Any],
    out: Path,
    *,
    interval: float = 0.95,
    quiet: bool = False,
    report: Mapping[str, Any] | None = None,
) -> "Fit":
    """Fit the samples, and write ``age_composition.csv`` and ``posterior.nc`` in `out`.

    `report` holds the options of a report to write there too.
    """
    from bayes_alk.inference.choice import settle
    from bayes_alk.inference.result import require_interval
    from bayes_alk.inference.storage import FILE_NAME

    # Mistakes should show before PyMC loads, and long before sampling ends.
    require_writable(out)
    require_interval(interval)
    options = dict(settings)
    model = options.pop("model", None)
    settle(samples, model, None, options)
    if not quiet:
        tell("\n".join(samples.describe()))
    result = alk.fit(samples, model, progress=not quiet, **options)
    with replacing(out / "age_composition.csv") as draft:
        result.summary(interval).to_csv(draft, index=False, float_format="%.8g")
        result.save(out / FILE_NAME)
    if "group_composition" in result.posterior:
        table = result.group_summary(interval)
        with replacing(out / GROUPS_NAME) as draft:
            table.assign(group=table["group"].map(as_cell)).to_csv(draft, index=False, float_format="%.8g")
        if not quiet:
            tell(f"Wrote {out / GROUPS_NAME}.")
    elif (out / GROUPS_NAME).exists():
        tell(f"Warning: {out / GROUPS_NAME} is of an earlier fit.")
    if not quiet:
        tell(f"Wrote {out / 'age_composition.csv'} and {out / FILE_NAME} (seed {result.settings.seed}).")
    if report is not None:
        alk.write_report(result, out / REPORT_NAME, interval=interval, **report)
        if not quiet:
            tell(f"Wrote {out / REPORT_NAME}.")
    elif (out / REPORT_NAME).exists():
        tell(f"Warning: {out / REPORT_NAME} is of an earlier fit. `bayes-alk report` writes it anew.")
    return result


def conclude(result: "Fit", table: str | None = None) -> None:
    """Print the results, then the warnings where they will be seen, and exit."""
    print(table or f"Proportion at age ({result.label})\n{result.table()}", flush=True)
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if not result.converged:
        tell(result.verdict)
        raise typer.Exit(NOT_CONVERGED)
