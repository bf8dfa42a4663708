"""``bayes-alk study``."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import NOT_CONVERGED, tell


def study(
    *,
    out: flags.Out,
    scenario: Annotated[str, Option(metavar="LIST", help="From 1 to 8, such as 1, 5,6 or 1:8.")] = "1",
    runs: Annotated[int, Option(metavar="N", help="Samples of each scenario.")] = 100,
    nuts_runs: Annotated[int | None, Option(metavar="N", help="Fewer of them for NUTS. [default: all]")] = None,
    methods: Annotated[
        str, Option(metavar="LIST", help="Models, with -mle or -map if wanted, and +error to allow for ageing error.")
    ] = "slicing,hybrid,fial-mle",
    stock: Annotated[Path | None, Option(metavar="FILE", help="An operating model in TOML. [default: bluefin]")] = None,
    interval: flags.Interval = 0.95,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    quiet: flags.Quiet = False,
) -> None:
    """Compare methods on simulated samples of a known stock. Run it again to go on after an interruption."""
    result = alk.study(
        flags.whole_numbers("--scenario", scenario) or [],
        [name.strip() for name in methods.split(",")],
        runs,
        nuts_runs=nuts_runs,
        stock=stock,
        seed=seed,
        interval=interval,
        keep=out / flags.KEPT,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
    )
    paths = result.write(out)
    print(result, flush=True)
    if not quiet:
        tell(f"Wrote {', '.join(path.name for path in paths)} in {out}.")
    for problem in result.problems():
        tell(f"Warning: {problem}")
    if not result.complete:
        raise typer.Exit(NOT_CONVERGED)
