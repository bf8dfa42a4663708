"""``bayes-alk fit``."""

from typing import Annotated

from typer import Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import analyse, conclude
from bayes_alk.cli.reading import reads_samples
from bayes_alk.settings.catalogue import MODELS

MODEL_HELP = " ".join(f"{name}: {entry.summary}." for name, entry in MODELS.items()) + " [default: chosen, and printed]"


@reads_samples
def fit(
    samples: "alk.Samples",
    *,
    out: flags.Out,
    model: Annotated[str | None, Option(metavar="NAME", help=MODEL_HELP)] = None,
    method: Annotated[
        str | None,
        Option(metavar="nuts|map|mle|exact|design", help="exact and design are forward keys. [default: nuts]"),
    ] = None,
    length_sample_size: flags.SampleSize = None,
    ageing_error: flags.AgeingError = None,
    seed: flags.Seed = None,
    interval: flags.Interval = 0.95,
    report: flags.Report = False,
    prior: Annotated[
        list[str] | None,
        Option(
            metavar="NAME=PRIOR",
            help="Such as age_composition=0.5 or 'growth_rate=Gamma(mu=0.2,sigma=0.1)'. Repeatable.",
        ),
    ] = None,
    key_weight: Annotated[
        float | None, Option(metavar="FISH", help="The weight of the prior on each row of the key.")
    ] = None,
    growth: Annotated[
        str | None,
        Option(
            metavar="FORM|FILE", help="free, von-bertalanffy, richards, or a file with age, mean_length, sd_length."
        ),
    ] = None,
    growth_by_year: Annotated[bool, Option("--growth-by-year", help="mixture: estimate growth in each year.")] = False,
    fixed_key: Annotated[bool, Option("--fixed-key", help="inverse: hold the key fixed.")] = False,
    reference_years: Annotated[
        str | None, Option(metavar="YEARS", help="inverse: years of the key. [default: all]")
    ] = None,
    fixed_ages: Annotated[
        str | None, Option(metavar="AGES", help="fial: ages whose lengths come from --growth FILE.")
    ] = None,
    zero_unseen: Annotated[
        bool | None, Option(help="inverse, fial: hold the key at zero where no fish was seen. [default: for mle only]")
    ] = None,
    extra_fish_per_age: Annotated[
        float | None, Option(metavar="FISH", help="Add this age-only sample to every age.")
    ] = None,
    well_aged_fish: Annotated[
        float | None, Option(metavar="FISH", help="blend: the fewest aged fish for a forward key. [default: 100]")
    ] = None,
    well_aged_share: Annotated[
        float | None, Option(metavar="P", help="blend: the least share of fish in well-aged bins. [default: 0.9]")
    ] = None,
    first_month: flags.FirstMonth = None,
    curve: flags.Curve = None,
    birth_month: flags.BirthMonth = None,
    annual: Annotated[bool, Option("--annual", help="slicing, hybrid: slice by year, not by month.")] = False,
    threshold: Annotated[
        float | None, Option(metavar="FISH", help="hybrid: aged fish for a bin's full weight. [default: 20]")
    ] = None,
    key_width: Annotated[float | None, Option(metavar="W", help="hybrid: wider bins for the aged fish.")] = None,
    non_negative: Annotated[bool, Option("--non-negative", help="least_squares: no proportion below 0.")] = False,
    estimator: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="design: weighted-key, weighted, weighted-fixed-key, or each unweighted. [default: weighted-key]",
        ),
    ] = None,
    bootstrap_interval: Annotated[str | None, Option(metavar="bca|percentile", help="design. [default: bca]")] = None,
    sampler: Annotated[str | None, Option(metavar="nutpie|pymc", help="[default: nutpie]")] = None,
    chains: Annotated[int | None, Option(metavar="N", help="[default: 4]")] = None,
    tune: Annotated[int | None, Option(metavar="N", help="Warm-up steps a chain. [default: 400]")] = None,
    draws: Annotated[
        int | None, Option(metavar="N", help="Draws a chain before the first check. [default: 800 to 2000, by model]")
    ] = None,
    max_draws: flags.MaxDraws = None,
    target_accept: Annotated[
        float | None, Option(metavar="P", help="[default: 0.8 to 0.9, by model; raised if draws diverge]")
    ] = None,
    starts: Annotated[int | None, Option(metavar="N", help="Starting points for map and mle. [default: 20]")] = None,
    extra: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Also save keys, prior, posterior-predictive or log-likelihood. Repeatable."),
    ] = None,
    quiet: flags.Quiet = False,
) -> None:
    """Estimate the age composition of each year."""
    # A flag that is not handled below is a setting of the same name.
    settings = dict(locals())
    for handled in ("samples", "out", "interval", "quiet", "report", "prior", "extra"):
        del settings[handled]
    settings |= {
        "priors": flags.named_priors(prior),
        "extras": extra,
        "growth": flags.growth_setting(growth),
        "ageing_error": flags.ageing_setting(ageing_error),
        "reference_years": flags.whole_numbers("--reference-years", reference_years),
        "fixed_ages": flags.whole_numbers("--fixed-ages", fixed_ages),
    }
    conclude(
        analyse(samples, flags.given(settings), out, interval=interval, quiet=quiet, report={} if report else None)
    )
