"""``bayes-alk fit``."""

from typing import Annotated, Any

from typer import Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import analyse, conclude
from bayes_alk.cli.model_flags import takes_options
from bayes_alk.cli.reading import reads_samples
from bayes_alk.settings.catalogue import MODELS

MODEL_HELP = f"{', '.join(MODELS)}. [default: chosen, and printed]"
# The backspace keeps the lines as they are.
EPILOG = "\b\nModels:\n" + "\n".join(f"{name}: {entry.summary}." for name, entry in MODELS.items())


@reads_samples
@takes_options()
def fit(
    samples: "alk.Samples",
    *,
    options: dict[str, Any],
    out: flags.Out,
    model: Annotated[str | None, Option(metavar="NAME", help=MODEL_HELP)] = None,
    method: Annotated[
        str | None,
        Option(
            metavar="nuts|map|mle|exact|design",
            help="exact and design are forward keys. [default: nuts]",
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
            help="Such as age_composition=0.5 or 'growth_rate=Gamma(mu=0.2,sigma=0.1)'. Repeatable.",
            rich_help_panel=flags.EVERY_MODEL,
        ),
    ] = None,
    estimator: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="design: weighted-key, weighted, weighted-fixed-key, or each unweighted. [default: weighted-key]",
            rich_help_panel=flags.FITTING,
        ),
    ] = None,
    bootstrap_interval: Annotated[
        str | None, Option(metavar="bca|percentile", help="design. [default: bca]", rich_help_panel=flags.FITTING)
    ] = None,
    sampler: Annotated[
        str | None, Option(metavar="nutpie|pymc", help="[default: nutpie]", rich_help_panel=flags.FITTING)
    ] = None,
    chains: Annotated[int | None, Option(metavar="N", help="[default: 4]", rich_help_panel=flags.FITTING)] = None,
    tune: Annotated[
        int | None, Option(metavar="N", help="Warm-up steps a chain. [default: 400]", rich_help_panel=flags.FITTING)
    ] = None,
    draws: Annotated[
        int | None,
        Option(
            metavar="N",
            help="Draws a chain before the first check. [default: 800 to 2000, by model]",
            rich_help_panel=flags.FITTING,
        ),
    ] = None,
    max_draws: flags.MaxDraws = None,
    target_accept: Annotated[
        float | None,
        Option(
            metavar="P", help="[default: 0.8 to 0.9, by model; raised if draws diverge]", rich_help_panel=flags.FITTING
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
    for handled in ("samples", "options", "out", "interval", "quiet", "report", "prior", "extra"):
        del settings[handled]
    settings |= options | {"priors": flags.named_priors(prior), "extras": extra}
    conclude(
        analyse(samples, flags.given(settings), out, interval=interval, quiet=quiet, report={} if report else None)
    )
