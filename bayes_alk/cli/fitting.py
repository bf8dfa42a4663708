"""The commands that read and fit: ``check``, ``fit``, ``run``, ``batch`` and ``demo``."""

import shlex
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import NOT_CONVERGED, analyse, conclude, tell, write_results
from bayes_alk.cli.analysis_file import (
    Tables,
    changed_inputs,
    digests,
    fit_settings,
    read_fish,
    read_tables,
    write_analysis,
)
from bayes_alk.cli.options import takes_options
from bayes_alk.cli.reading import reads_samples
from bayes_alk.errors import InputError
from bayes_alk.files import matching, require_writable, write_table
from bayes_alk.messages import as_cell, waiting
from bayes_alk.models.catalogue import MODELS

MODEL_HELP = f"{', '.join(MODELS)}. [default: chosen, and printed]"
# The backspace keeps the lines as they are.
EPILOG = "\b\nModels:\n" + "\n".join(f"{name}: {entry.summary}." for name, entry in MODELS.items())


@reads_samples
def check(
    samples: "alk.Samples",
) -> None:
    """Show what the files hold and whether the models' assumptions suit them, without fitting."""
    checks = alk.check(samples)
    print(samples, checks, sep="\n\n")
    if len(checks.outliers):
        print("\nOutlying ages (length is the bin's lower edge, and distance is in SDs)")
        print(checks.outliers.round({"distance": 1}).to_string(index=False))


@reads_samples
@takes_options()
def fit(
    data: dict[str, Any],
    *,
    options: dict[str, Any],
    out: flags.Out,
    model: Annotated[str | None, Option(metavar="NAME", help=MODEL_HELP)] = None,
    method: Annotated[
        str | None,
        Option(
            metavar="nuts|map|mle|exact|design",
            help="nuts samples the posterior, map finds its mode, and mle gives the maximum-likelihood estimate. For "
            "the forward key, exact samples the posterior directly, and design bootstraps the hauls. [default: "
            "nuts]",
            rich_help_panel=flags.FITTING,
        ),
    ] = None,
    seed: flags.Seed = None,
    interval: flags.Interval = 0.95,
    report: flags.Report = False,
    prior: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=PRIOR",
            help="Your own prior, such as age_composition=0.5 or 'growth_rate=Gamma(mu=0.2,sigma=0.1)'. Repeatable.",
            rich_help_panel=flags.EVERY_MODEL,
        ),
    ] = None,
    estimator: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="For --method design: weighted-key, weighted or weighted-fixed-key, or any of those as unweighted. "
            "[default: weighted-key]",
            rich_help_panel=flags.FITTING,
        ),
    ] = None,
    bootstrap_interval: Annotated[
        str | None,
        Option(
            metavar="bca|percentile",
            help="The kind of interval for --method design. [default: bca]",
            rich_help_panel=flags.FITTING,
        ),
    ] = None,
    sampler: Annotated[
        str | None,
        Option(
            metavar="nutpie|pymc", help="The program that runs NUTS. [default: nutpie]", rich_help_panel=flags.FITTING
        ),
    ] = None,
    chains: Annotated[
        int | None, Option(metavar="N", help="The number of Markov chains. [default: 4]", rich_help_panel=flags.FITTING)
    ] = None,
    tune: Annotated[
        int | None,
        Option(metavar="N", help="The warm-up steps of each chain. [default: 400]", rich_help_panel=flags.FITTING),
    ] = None,
    draws: Annotated[
        int | None,
        Option(
            metavar="N",
            help="The draws of each chain before convergence is first checked. [default: 800 to 2000, by model]",
            rich_help_panel=flags.FITTING,
        ),
    ] = None,
    max_draws: flags.MaxDraws = None,
    target_accept: Annotated[
        float | None,
        Option(
            metavar="P",
            help="The acceptance rate that NUTS aims for. It is raised if draws diverge. [default: 0.8 to 0.9, by "
            "model]",
            rich_help_panel=flags.FITTING,
        ),
    ] = None,
    starts: Annotated[
        int | None,
        Option(metavar="N", help="Starting points for map and mle. [default: 20]", rich_help_panel=flags.FITTING),
    ] = None,
    extra: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Also save keys, prior, posterior-predictive or log-likelihood. Repeatable.",
            rich_help_panel=flags.FITTING,
        ),
    ] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Estimate the age composition of each year."""
    # A flag that is not handled below is a setting of the same name.
    settings = dict(locals())
    for handled in ("data", "options", "out", "interval", "quiet", "report", "prior", "extra"):
        del settings[handled]
    tables = {"data": data, "fit": flags.given(settings | options | {"extras": extra}), "inputs": {}}
    tables |= {"priors": flags.named_priors(prior) or {}, "output": {"interval": interval, "report": report}}
    _follow(tables, None, out, quiet=quiet)


def _follow(tables: Tables, file: Path | None, out: Path, *, quiet: bool) -> None:
    """Carry out an analysis, which is of a `file` or else of the command line, and write it down with the results."""
    from bayes_alk.results.comparison import changes_of_samples

    folder, output = file.parent if file else Path(), tables["output"]
    with waiting("Reading the samples", not quiet):
        samples, settings = read_fish(tables["data"], file), fit_settings(tables, file)
    inputs = digests(tables, folder)
    for line in changed_inputs(tables, folder):
        tell(line)
    earlier = _earlier_fit(folder) if tables["inputs"] else None
    for line in changes_of_samples(earlier.samples, samples) if earlier else ():
        tell(line)
    page = {"title": output.get("title")} if output.get("report") else None
    record = partial(write_analysis, tables, folder, inputs)
    result = analyse(
        samples, settings, out, interval=output.get("interval", 0.95), quiet=quiet, report=page, also=record
    )
    if earlier and not quiet and folder.resolve() != out.resolve():
        tell(f"To see what moved: bayes-alk compare {shlex.join(map(str, (folder, out)))} --plot moved.png")
    conclude(result)


def _earlier_fit(folder: Path) -> "alk.Fit | None":
    try:
        return alk.load(folder)
    except InputError:
        return None


def run(
    file: Annotated[Path, Argument(metavar="FILE", help="A TOML analysis file. Paths in it are relative to it.")],
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="The folder for the results. [default: the file's output folder, or results/NAME]"),
    ] = None,
    report: flags.Report = False,
    quiet: flags.Quiet = False,
) -> None:
    """Repeat the analysis that a TOML file describes, or update it with longer files."""
    tables = read_tables(file)
    output = tables["output"]
    folder = out or (file.parent / output["folder"] if "folder" in output else Path("results", file.stem))
    output["report"] = report or output.get("report", False)
    if "assessment" in tables:
        from bayes_alk.cli.assess import run_assessment

        run_assessment(tables, file, folder, report=output["report"], quiet=quiet)
    else:
        _follow(tables, file, folder, quiet=quiet)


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

    from bayes_alk.models.settings import settle_keywords
    from bayes_alk.studies.parallel import Compute, Failure, run_batch
    from bayes_alk.validators import require_interval

    require_writable(out)
    compute, analyses, outputs, records = Compute(workers, scheduler), {}, {}, {}
    for file in matching(*files):
        if file.stem in analyses:
            raise InputError(f"Two files are named {file.stem}, and their results would share a folder.")
        try:
            if "assessment" in (tables := read_tables(file)):
                raise InputError("This is an assessment. Give it to `bayes-alk run` on its own.")
            samples, settings = read_fish(tables["data"], file), fit_settings(tables, file)
            outputs[file.stem] = tables["output"]
            records[file.stem] = partial(write_analysis, tables, file.parent, digests(tables, file.parent))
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
        write_results(
            result,
            out / name,
            interval=output.get("interval", 0.95),
            quiet=True,
            report=page,
            saved=True,
            also=records[name],
        )
        rows[name] = "ok" if result.converged else "not converged", result.verdict
        for warning in result.warnings:
            tell(f"Warning: {name}: {warning}")
    table = pd.DataFrame([[name, *rows[name]] for name in analyses], columns=["stock", "status", "message"])
    write_table(table.map(as_cell), out / "batch.csv")
    print("\n".join(f"{row.stock}: {row.status}. {row.message}" for row in table.itertuples()), flush=True)
    if (table["status"] != "ok").any():
        raise typer.Exit(NOT_CONVERGED)


def demo(
    out: flags.Out = Path("bayes-alk-demo"),
    seed: Annotated[int, Option(metavar="N", min=0, help="Another seed gives another stock.")] = 1,
    quiet: flags.Quiet = False,
) -> None:
    """Fit a simulated stock with gaps in its ageing, and show the truth beside the estimate."""
    simulation = alk.simulate(seed=seed)
    page = {"title": "A simulated stock", "truth": simulation.truth["proportion"].to_numpy()}
    result = analyse(simulation.samples, {"seed": seed}, out, quiet=quiet, report=page)
    # These names are the demo's own, so that it cannot overwrite a user's ages.csv.
    for name, table in (("ages", simulation.ages), ("lengths", simulation.lengths), ("truth", simulation.truth)):
        write_table(table, out / f"simulated_{name}.csv")

    both = result.summary().assign(truth=simulation.truth["proportion"])
    gap = both["year"].isin(simulation.samples.gap_years)
    both["cell"] = both["proportion"].map("{:.2f}".format) + both["truth"].map(" ({:.2f})".format)
    both["year"] = both["year"].astype(str) + gap.map({True: "*", False: " "})
    lines = [
        f"Proportion at age by the {result.settings.model} model: estimate (truth). * No fish was aged that year.",
        both.pivot(index="year", columns="age", values="cell").to_string(),
    ]
    for kind, rows in (("with ages", both[~gap]), ("without ages", both[gap])):
        misassigned = (rows["proportion"] - rows["truth"]).abs().sum() / rows["year"].nunique() / 2
        inside = rows["truth"].between(rows["lower"], rows["upper"])
        lines.append(
            f"Years {kind}: {misassigned:.1%} of the catch is put in a wrong age, and the 95% interval holds the truth "
            f"{inside.sum()} times in {len(rows)}."
        )
    conclude(result, "\n".join(lines))
