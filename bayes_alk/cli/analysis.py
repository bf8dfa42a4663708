"""What `fit`, `run` and `demo` share: fit, write the results, and report."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

import bayes_alk as alk
from bayes_alk.files import replacing, require_writable

if TYPE_CHECKING:
    from bayes_alk.data.samples import Samples
    from bayes_alk.inference.result import Fit

NOT_CONVERGED = 3


def tell(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def analyse(
    samples: "Samples", settings: Mapping[str, Any], out: Path, *, interval: float = 0.95, quiet: bool = False
) -> "Fit":
    """Fit the samples, and write ``age_composition.csv`` and ``posterior.nc`` in `out`."""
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
    if not quiet:
        tell(f"Wrote {out / 'age_composition.csv'} and {out / FILE_NAME} (seed {result.settings.seed}).")
    return result


def conclude(result: "Fit", table: str | None = None) -> None:
    """Print the results, then the warnings where they will be seen, and exit."""
    print(table or f"Proportion at age ({result.label})\n{result.table()}", flush=True)
    for warning in result.warnings:
        tell(f"Warning: {warning}")
    if not result.converged:
        tell(result.verdict)
        raise typer.Exit(NOT_CONVERGED)
