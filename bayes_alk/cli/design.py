"""``bayes-alk design`` and ``bayes-alk resample``: planning next year's sampling."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayes_alk as alk
from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import tell, telling_warnings
from bayes_alk.cli.reading import reads_samples
from bayes_alk.errors import InputError
from bayes_alk.files import require_distinct, require_writable, write_figure, write_table

Cost = Annotated[float | None, Option(metavar="COST", help="For one fish, with --target-cv.")]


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
        Option(metavar="KIND", help="proportional, fixed, or weights from a length upward, such as 120=5,130=10."),
    ] = "proportional",
    bin_width: Annotated[
        float | None, Option(metavar="W", help="The key's bins. [default: near 0.7 SD of length]")
    ] = None,
    year: Annotated[int | None, Option("--year", metavar="YEAR", help="Of a fit. [default: the mean of all]")] = None,
    target_cv: Annotated[
        float | None, Option(metavar="CV", help="Find the cheapest numbers that meet this CV, such as 0.2.")
    ] = None,
    target_ages: Annotated[
        str | None, Option(metavar="AGES", help="Such as 2:8. [default: those with 5% of the catch]")
    ] = None,
    target_method: Annotated[
        str | None, Option(metavar="key|unknown-growth|known-growth", help="[default: key]")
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
    survey_year: Annotated[int | None, Option(metavar="YEAR", help="[default: the last with ages]")] = None,
    haul_numbers: Annotated[
        str | None, Option(metavar="LIST", help="Such as 50,100,200. [default: a quarter to twice the survey's]")
    ] = None,
    per_bin: Annotated[
        str | None, Option(metavar="LIST", help="Otoliths a bin in each haul. [default: 1,2,3,5,10, as the data allow]")
    ] = None,
    replicates: Annotated[int, Option(metavar="N")] = 500,
    seed: flags.Seed = None,
) -> None:
    """Resample a survey for its precision with other numbers of hauls and otoliths."""
    from bayes_alk.planning.resampling import mean_cv
    from bayes_alk.text import named

    require_writable(out)
    tell("\n".join(samples.describe()))
    for warning in samples.warnings:
        tell(f"Warning: {warning}")
    with telling_warnings():
        table = alk.resample_survey(
            samples,
            year=survey_year,
            hauls=flags.whole_numbers("--haul-numbers", haul_numbers),
            per_bin=flags.whole_numbers("--per-bin", per_bin),
            replicates=replicates,
            seed=seed,
        )
    write_table(table, out / "precision.csv", digits=6)
    write_figure(alk.plots.precision(table), out / "precision.png")
    means, ages = mean_cv(table)
    wide = means.pivot(index="hauls", columns="per_bin", values="cv")
    print(f"Mean CV of {named('age', ages)}\n{wide.to_string(float_format='{:.3f}'.format)}", flush=True)
    tell(f"Wrote precision.csv and precision.png in {out}.")
