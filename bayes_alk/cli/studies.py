"""The commands that refit or plan: ``hindcast``, ``retrospective``, ``study``, ``design`` and ``resample``."""

import re
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import NOT_CONVERGED, tell, telling_warnings
from bayes_alk.cli.options import takes_options
from bayes_alk.cli.reading import reads_samples
from bayes_alk.errors import InputError
from bayes_alk.files import (
    REPORT_NAME,
    RETROSPECTIVE_NAMES,
    RETROSPECTIVE_PLOT,
    require_distinct,
    require_writable,
    together,
    write_figure,
    write_table,
)
from bayes_alk.messages import as_cells
from bayes_alk.models.catalogue import OF_THE_STOCK

Cost = Annotated[float | None, Option(metavar="COST", help="The cost for one fish, with --target-cv.")]


@reads_samples
@takes_options(("length_sample_size", "ageing_error", *OF_THE_STOCK))
def hindcast(
    samples: "alk.Samples",
    *,
    options: dict[str, Any],
    out: flags.Out,
    models: Annotated[
        str, Option(metavar="LIST", help="The models to score, such as cohort,mixture,fial-mle.")
    ] = "cohort,fial",
    hide: Annotated[
        list[str] | None,
        Option(
            metavar="YEARS|GROUPS",
            help="Whose ages to hide: years such as 1995,2001:2004, or groups such as trawl,net@2005. The word groups "
            "or cells hides every third of those. Repeat it to hide other sets in turn. [default: every third "
            "year, in three folds]",
        ),
    ] = None,
    rolling: Annotated[int | None, Option(metavar="N", help="Hide each run of N years with ages in turn.")] = None,
    last: Annotated[
        int | None, Option(metavar="N", help="Hide the ages of all but the last N well-aged years.")
    ] = None,
    thin: Annotated[float, Option(metavar="SHARE", help="The share of their aged fish that hidden years keep.")] = 0.0,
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
        hide=_hidden(hide, has_groups=bool(samples.groups)),
        rolling=rolling,
        last=last,
        thin=thin,
        min_aged=min_aged,
        interval=interval,
        keep=out / flags.CHECKPOINTS,
        workers=workers,
        scheduler=scheduler,
        progress=not quiet,
        **flags.given(flags.with_files_read(options, Path()) | {"seed": seed, "max_draws": max_draws}),
    )
    with together():
        for name, table in (
            ("summary", result.summary()),
            ("by_year", result.by_year()),
            ("estimates", result.estimates),
        ):
            write_table(as_cells(table), out / f"hindcast_{name}.csv", digits=6)
        write_figure(alk.plots.hindcast(result), out / "hindcast.png")
    print(result, flush=True)
    if not quiet:
        tell(f"Wrote hindcast.png and three hindcast_*.csv files in {out} (seed {result.seed}).")
    failed = result.estimates.loc[~result.estimates["converged"], ["model", "fold"]].drop_duplicates()
    if len(failed):
        fits = "; ".join(f"{row.model} in fold {row.fold}" for row in failed.itertuples())
        tell(f"Not converged, so their scores are unreliable: {fits}. Try more draws (--max-draws).")
        raise typer.Exit(NOT_CONVERGED)


def _hidden(folds: list[str] | None, *, has_groups: bool) -> Any:
    if has_groups and folds in (["groups"], ["cells"]):
        return folds[0]

    def entries(text: str) -> list[Any]:
        is_years = not has_groups or re.fullmatch(r"[\d\s:]*", text)
        return flags.whole_numbers("--hide", text) or [] if is_years else [text.strip()]

    return [[one for text in fold.split(",") for one in entries(text)] for fold in folds] if folds else None


def retrospective(
    folder: flags.Folder,
    *,
    peels: Annotated[int | None, Option(metavar="N", help="How many last years to drop in turn. [default: 5]")] = None,
    interval: flags.Interval = 0.95,
    report: flags.Report = False,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    quiet: flags.Quiet = False,
) -> None:
    """Refit a saved fit without its last years, and show how each year's estimate settled."""
    fit, out = alk.load(folder), folder if folder.is_dir() else folder.parent
    require_writable(out)
    with warnings.catch_warnings(action="ignore", category=alk.FitWarning):
        result = alk.retrospective(
            fit,
            peels,
            interval=interval,
            keep=out / flags.CHECKPOINTS,
            workers=workers,
            scheduler=scheduler,
            progress=not quiet,
        )
    with together() as written:
        for name, table in zip(
            RETROSPECTIVE_NAMES, (result.estimates, result.by_year(), result.summary()), strict=True
        ):
            write_table(table, out / name, 8)
        write_figure(alk.plots.retrospective(result), out / RETROSPECTIVE_PLOT)
        if report:
            alk.write_report(fit, out / REPORT_NAME, interval=interval, retrospective=result)
        names = [path.name for path in written]
    print(result, flush=True)
    if not quiet:
        tell(f"Wrote {', '.join(names)} in {out}.")
    if not result.converged:
        raise typer.Exit(NOT_CONVERGED)


def saved_retrospective(folder: Path, fit: "alk.Fit") -> "alk.Retrospective | None":
    """That which the command left in a `folder`, if it is of this `fit`."""
    import pandas as pd

    if not (path := folder / RETROSPECTIVE_NAMES[0]).is_file():
        return None
    try:
        if (found := alk.Retrospective(pd.read_csv(path))).is_of(fit):
            return found
    except (OSError, ValueError, KeyError, TypeError):
        pass
    tell(f"Warning: {path} is damaged or of another fit, and is left out. Run `bayes-alk retrospective` again.")
    return None


def study(
    *,
    out: flags.Out,
    scenario: Annotated[str, Option(metavar="LIST", help="The scenarios, from 1 to 8, such as 1, 5,6 or 1:8.")] = "1",
    runs: Annotated[int, Option(metavar="N", help="Samples of each scenario.")] = 100,
    nuts_runs: Annotated[
        int | None,
        Option(metavar="N", help="A smaller number of samples for the methods that use NUTS. [default: all]"),
    ] = None,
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
        keep=out / flags.CHECKPOINTS,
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


def design(
    stock: Annotated[
        Path, Argument(metavar="STOCK", help="A table of age, proportion, mean_length, sd_length; or a saved fit.")
    ],
    *,
    out: Annotated[Path | None, Option(metavar="FILE", help="Write the table here, as CSV.")] = None,
    aged: Annotated[float | None, Option(metavar="N", help="Fish to age, of those measured.")] = None,
    measured: Annotated[float | None, Option(metavar="N", help="Fish to measure.")] = None,
    allocation: Annotated[
        str,
        Option(
            metavar="KIND",
            help="How the aged fish are spread over the length bins: proportional, fixed (as many from each), or by "
            "weights from a length upward, such as 120=5,130=10.",
        ),
    ] = "proportional",
    bin_width: Annotated[
        float | None, Option(metavar="W", help="The width of the key's bins. [default: near 0.7 SD of length]")
    ] = None,
    year: Annotated[
        int | None, Option("--year", metavar="YEAR", help="Which year of a fit to plan for. [default: the mean of all]")
    ] = None,
    target_cv: Annotated[
        float | None, Option(metavar="CV", help="Find the cheapest numbers that meet this CV, such as 0.2.")
    ] = None,
    target_ages: Annotated[
        str | None,
        Option(
            metavar="AGES",
            help="The ages that must meet the target, such as 2:8. [default: those with 5% of the catch]",
        ),
    ] = None,
    target_method: Annotated[
        str | None,
        Option(
            metavar="key|unknown-growth|known-growth",
            help="How the composition will be estimated: by a key, or by a mixture with unknown or known growth. "
            "[default: key]",
        ),
    ] = None,
    age_cost: Cost = None,
    length_cost: Cost = None,
) -> None:
    """Give the CVs of a planned sample, or the cheapest sample that meets a target."""
    shared: dict[str, Any] = {"allocation": _allocation(allocation), "bin_width": bin_width, "year": year}
    aims = flags.given({"ages": flags.whole_numbers("--target-ages", target_ages), "method": target_method})
    if out is not None:
        require_distinct(out, stock, stock / "posterior.nc")
    if aged is not None and measured is not None and (target_cv, age_cost, length_cost, aims) == (None, None, None, {}):
        table = alk.sampling_precision(stock, aged, measured, **shared)
    elif target_cv is not None and age_cost is not None and length_cost is not None and aged is measured is None:
        best = alk.cheapest_design(stock, target_cv, age_cost=age_cost, length_cost=length_cost, **aims, **shared)
        print(best.advice)
        table = best.precision.assign(aged=best.aged, measured=best.measured, cost=best.cost)
    else:
        raise InputError("Give --aged and --measured; or else --target-cv, --age-cost and --length-cost.")
    if out is not None:
        write_table(table, out, digits=6)
    print(table.filter(regex="^age$|^cv_").to_string(index=False, float_format="{:.3f}".format, na_rep="-"), flush=True)
    tell(
        f"The key's bins are {table.attrs['bin_width']:g} wide. The fish are taken as independent: where they come in "
        "hauls, these are effective numbers, and `bayes-alk resample` shows what hauls are worth."
    )


def _allocation(text: str) -> str | dict[float, float]:
    if "=" not in text and text != "weighted":
        return text
    try:
        return {float(start): float(weight) for start, weight in (part.split("=") for part in text.split(","))}
    except ValueError:
        raise InputError(f"Cannot read --allocation {text!r}. Write weights as LENGTH=WEIGHT: 120=5,130=10.") from None


@reads_samples
def resample(
    samples: "alk.Samples",
    *,
    out: flags.Out,
    survey_year: Annotated[
        int | None, Option(metavar="YEAR", help="The year to resample. [default: the last with ages]")
    ] = None,
    haul_numbers: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="The numbers of hauls to try, such as 50,100,200. [default: a quarter to twice the survey's]",
        ),
    ] = None,
    per_bin: Annotated[
        str | None,
        Option(
            metavar="LIST",
            help="The numbers of otoliths to try, for each length bin in each haul. [default: 1,2,3,5,10, as the data "
            "allow]",
        ),
    ] = None,
    replicates: Annotated[int, Option(metavar="N")] = 500,
    seed: flags.Seed = None,
) -> None:
    """Resample a survey for its precision with other numbers of hauls and otoliths."""
    from bayes_alk.messages import named, waiting
    from bayes_alk.stats.survey import mean_cv

    require_writable(out)
    tell("\n".join(samples.describe()))
    for warning in samples.warnings:
        tell(f"Warning: {warning}")
    with telling_warnings(), waiting("Resampling"):
        table = alk.resample_survey(
            samples,
            year=survey_year,
            hauls=flags.whole_numbers("--haul-numbers", haul_numbers),
            per_bin=flags.whole_numbers("--per-bin", per_bin),
            replicates=replicates,
            seed=seed,
        )
    with together():
        write_table(table, out / "precision.csv", digits=6)
        write_figure(alk.plots.precision(table), out / "precision.png")
    means, ages = mean_cv(table)
    wide = means.pivot(index="hauls", columns="per_bin", values="cv")
    print(f"Mean CV of {named('age', ages)}\n{wide.to_string(float_format='{:.3f}'.format)}", flush=True)
    tell(f"Wrote precision.csv and precision.png in {out}.")
