"""What `fit`, `run`, `batch` and `demo` share: fit, write the results, and report."""

import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import bayes_alk as alk
from bayes_alk.files import (
    BESIDE_A_FIT,
    NOTES_NAME,
    REPORT_NAME,
    SAMPLING_NAME,
    SUMMARY_NAME,
    YEARS_NAME,
    replacing,
    require_writable,
    together,
    withdraw,
    write_table,
)
from bayes_alk.messages import as_cells, waiting

if TYPE_CHECKING:
    from bayes_alk.data.samples import Samples
    from bayes_alk.results.fit import Fit


NOT_CONVERGED = 3


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


@contextmanager
def telling_warnings() -> Iterator[None]:
    """Print the library's warnings from within the block, without Python's file and line."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", alk.FitWarning)
        yield
    for message in (one.message for one in caught if one.category is alk.FitWarning):
        tell(f"Warning: {message}")


def analyse(
    samples: "Samples",
    settings: Mapping[str, Any],
    out: Path,
    *,
    interval: float = 0.95,
    quiet: bool = False,
    report: Mapping[str, Any] | None = None,
    also: "Callable[[Fit, Path], None] | None" = None,
) -> "Fit":
    """Fit the samples, and write the results in `out`."""
    from bayes_alk.models.settings import settle_keywords
    from bayes_alk.validators import require_interval

    # Mistakes should show before PyMC loads, and long before sampling ends.
    require_writable(out)
    require_interval(interval)
    settle_keywords(samples, settings)
    if not quiet:
        tell("\n".join(samples.describe()))
    result = alk.fit(samples, progress=not quiet, **settings)
    write_results(result, out, interval=interval, quiet=quiet, report=report, also=also)
    return result


def write_results(
    result: "Fit",
    out: Path,
    *,
    interval: float,
    quiet: bool,
    report: Mapping[str, Any] | None,
    saved: bool = False,
    also: "Callable[[Fit, Path], None] | None" = None,
) -> None:
    """Write the tables and notes, and ``posterior.nc`` unless it is `saved`. `report` holds a report's options, and
    `also` writes any further files."""
    from bayes_alk.results.storage import FILE_NAME

    with together() as written, waiting("Writing the results", not quiet):
        write_table(result.summary(interval), out / SUMMARY_NAME, digits=8)
        if not saved:
            result.save(out / FILE_NAME)
        write_table(result.by_year().reset_index(), out / YEARS_NAME, digits=8)
        with replacing(out / NOTES_NAME) as draft:
            parts = ["\n".join(result.samples.describe()), "\n".join(result.describe())]
            draft.write_text(
                "\n\n".join([*parts, alk.methods_paragraph(result, interval=interval)]) + "\n", "utf-8", "replace"
            )
        for column, summary, is_there in (
            ("group", result.group_summary, result.outputs.has_groups),
            ("haul", result.haul_summary, result.outputs.has_hauls),
        ):
            if is_there:
                write_table(as_cells(summary(interval)), out / f"{column}_composition.csv", 8)
        if result.outputs.has_groups:
            write_table(as_cells(result.sampling()), out / SAMPLING_NAME, 8)
        if also is not None:
            also(result, out)
        if report is not None:
            alk.write_report(result, out / REPORT_NAME, interval=interval, **report)
        names = [path.name for path in written if path.parent == out]
        # Beside a fit that was saved before, a report is of that very fit.
        stale = [] if saved else withdraw(*(out / name for name in BESIDE_A_FIT))
    tell_withdrawn(stale)
    if not quiet:
        tell(f"Wrote {', '.join(names)} in {out} (seed {result.settings.seed}).")


def tell_withdrawn(paths: list[Path]) -> None:
    for path in paths:
        again = " `bayes-alk report` writes it anew." if path.suffix == ".html" else ""
        tell(f"Warning: {path} was of an earlier fit, and is removed.{again}")


def conclude(result: "Fit", table: str | None = None) -> None:
    """Print the results, then the warnings where they will be seen, and exit."""
    print(table or f"Proportion at age ({result.label})\n{result.table()}", flush=True)
    if table is None and result.gap_note():
        tell(
            "'Off pooled key' is the share of the catch to which a key pooled over all years would give a different "
            f"age. {NOTES_NAME} says more."
        )
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if not result.converged:
        tell(result.verdict)
        raise typer.Exit(NOT_CONVERGED)
