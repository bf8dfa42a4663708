"""``bayes-alk hindcast``."""

from typing import Annotated, Any

import typer
from typer import Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import NOT_CONVERGED, tell
from bayes_alk.cli.model_flags import takes_options
from bayes_alk.cli.reading import reads_samples
from bayes_alk.files import require_writable, write_figure, write_table
from bayes_alk.settings.catalogue import OF_THE_STOCK


@reads_samples
@takes_options(("length_sample_size", "ageing_error", *OF_THE_STOCK))
def hindcast(
    samples: "alk.Samples",
    *,
    options: dict[str, Any],
    out: flags.Out,
    models: Annotated[str, Option(metavar="LIST", help="Such as cohort,mixture,fial-mle.")] = "cohort,fial",
    hide: Annotated[
        list[str] | None,
        Option(
            metavar="YEARS",
            help="Such as 1995,2001:2004. Repeat for more folds. [default: every third year, in three folds]",
        ),
    ] = None,
    rolling: Annotated[int | None, Option(metavar="N", help="Hide each run of N years with ages in turn.")] = None,
    min_aged: Annotated[float, Option(metavar="FISH", help="Score only the years with this many aged fish.")] = 100,
    interval: flags.Interval = 0.9,
    seed: flags.Seed = None,
    max_draws: flags.MaxDraws = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    quiet: flags.Quiet = False,
) -> None:
    """Hide some years' ages, refit, and score each model against those years' own keys."""
    require_writable(out)
    if not quiet:
        tell("\n".join(samples.describe()))
    for warning in samples.warnings:
        tell(f"Warning: {warning}")
    result = alk.hindcast(
        samples,
        [name.strip() for name in models.split(",")],
        hide=[flags.whole_numbers("--hide", fold) or [] for fold in hide] if hide else None,
        rolling=rolling,
        min_aged=min_aged,
        interval=interval,
        keep=out / flags.KEPT,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
        **flags.given(options | {"seed": seed, "max_draws": max_draws}),
    )
    for name, table in (("summary", result.summary()), ("by_year", result.by_year()), ("estimates", result.estimates)):
        write_table(table, out / f"hindcast_{name}.csv", digits=6)
    write_figure(alk.plots.hindcast(result), out / "hindcast.png")
    print(result, flush=True)
    if not quiet:
        tell(f"Wrote hindcast.png and three hindcast_*.csv files in {out} (seed {result.seed}).")
    failed = result.estimates.loc[~result.estimates["converged"], ["model", "fold"]].drop_duplicates()
    if len(failed):
        fits = "; ".join(f"{row.model} in fold {row.fold}" for row in failed.itertuples())
        tell(f"Not converged, so their scores are unreliable: {fits}. Try more draws (--max-draws).")
        raise typer.Exit(NOT_CONVERGED)
