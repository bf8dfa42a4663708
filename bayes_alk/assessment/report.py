"""One HTML page on an assessment, with its methods in words."""

import json
from collections.abc import Iterator
from os import PathLike
from pathlib import Path

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayes_alk.assessment import plots
from bayes_alk.assessment.result import Assessment
from bayes_alk.messages import fish, named
from bayes_alk.plots.report import Picture, Table, write_page
from bayes_alk.plots.style import png
from bayes_alk.results.methods_text import Methods, joined, sampling, software

CAPTIONS = {
    "trajectories": "Spawning biomass, recruits and fishing mortality.",
    "numbers": "Numbers at age, as areas.",
    "selectivity": "F at each age as a share of the greatest.",
    "movement": "The yearly rates of movement, and the other stock's share of each area's spawners.",
    "catch": "Total catch.",
    "indices": "The indices. The bars are their stated errors, to which the model adds index_sd.",
    "composition": "The age composition of the catch.",
    "composition_residuals": "The residuals of that composition. Patches of one colour along an age call for "
    "another block of selectivity.",
    "tags": "Tag recaptures, of all the releases in an area together.",
    "plus_weight": "The plus group's weight.",
    "trace": "The draws that the sampler found hardest. The chains should overlap, with no drift.",
}
ESTIMATES = ("trajectories", "numbers", "selectivity", "movement")

MOVEMENTS = {"four_rate": "rates of emigration and of return", "two_rate": "one rate each way", "none": "no movement"}
LIKELIHOODS = {
    "covariance": "with the covariance of their own posterior",
    "multinomial": "as multinomial",
    "lognormal": "as lognormal",
    "exact": "with no sampling error",
}


def write_assessment_report(
    result: Assessment,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    interval: float = 0.95,
    truth: xr.Dataset | None = None,
    figures: str | PathLike[str] | None = None,
) -> Path:
    """Write one HTML page on an assessment, which needs no other file.

    Parameters
    ----------
    result
        From `assess`.
    path
        The HTML file to write.
    title
        A heading, such as the stock's name.
    interval
        The level of the intervals, such as 0.9 for 90%.
    truth
        For simulated data, the true values.
    figures
        A folder in which to save each figure as a PNG file too.

    Returns
    -------
    pathlib.Path
        The file.
    """
    pictures = {
        name: Picture(name, CAPTIONS[name.rstrip("_12")], png(figure))
        for name, figure in _figures(result, interval, truth)
    }
    years = result.trajectories(interval)
    settings = json.loads(result.settings.to_json())
    return write_page(
        __name__.rpartition(".")[0],
        path,
        pictures,
        figures,
        title=title or "Stock assessment",
        fit=result,
        methods=_methods_of(result, interval),
        warnings=result.warnings,
        estimates=ESTIMATES,
        years=_table(years.set_axis([": ".join(parts) for parts in years.columns], axis="columns").reset_index()),
        parameters=_table(result.parameters(interval)),
        components=_table(result.components()),
        plus_group=_table(result.plus_group_sensitivity()),
        settings=Table(
            ["Setting", "Value"], [[name, json.dumps(value, ensure_ascii=False)] for name, value in settings.items()]
        ),
    )


def _figures(result: Assessment, interval: float, truth: xr.Dataset | None) -> Iterator[tuple[str, Figure]]:
    data = result.data
    yield "trajectories", plots.trajectories(result, interval=interval, truth=truth)
    yield "numbers", plots.numbers(result)
    yield "selectivity", plots.selectivity(result, interval=interval)
    if "emigration" in result.posterior:
        yield "movement", plots.movement(result, interval=interval, truth=truth)
    yield "catch", plots.catch(result, interval=interval)
    for number, area in enumerate(data.areas, start=1):
        yield f"composition_{number}", plots.composition(result, area, interval=interval)
    yield "composition_residuals", plots.composition_residuals(result)
    for name, array in (("indices", "index_value"), ("tags", "released"), ("plus_weight", "plus_weight")):
        if array in data:
            yield name, getattr(plots, name)(result, interval=interval)
    if not result.is_point_estimate:
        yield "trace", plots.trace(result)


def _table(frame: pd.DataFrame) -> Table:
    def written(value: object) -> str:
        if pd.isna(value):
            return "-"
        return (f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}") if isinstance(value, float) else str(value)

    return Table(
        [name.replace("_", " ") for name in frame], [list(map(written, row)) for row in frame.astype(object).to_numpy()]
    )


def _methods_of(result: Assessment, interval: float) -> Methods:
    return Methods(" ".join(_sentences(result, f"{100 * interval:g}%")))


def _sentences(result: Assessment, level: str) -> Iterator[str]:
    data, settings = result.data, result.settings
    areas = f", in the areas {joined(data.areas)} with {MOVEMENTS[settings.movement]}" if len(data.areas) > 1 else ""
    yield (
        f"Abundance and fishing mortality at {named('age', data.ages)}+ in {named('year', data.years)} were estimated "
        f"by a statistical catch-at-age model (Porch) in {software(result)}{areas}."
    )
    kinds = [LIKELIHOODS[kind] for kind in dict.fromkeys(data["composition_likelihood"])]
    sources = ["the total catches", f"the age compositions, {' or '.join(kinds)}"]
    sources += [f"the indices of abundance ({', '.join(data.indices)})"] if data.indices else []
    sources += [f"the recaptures of {fish(data['released'].sum())} tags"] if "released" in data else []
    yield f"It was fitted to {'; '.join(sources)}."
    written = json.loads(settings.to_json())
    blocks = settings.blocks if isinstance(settings.blocks, dict) else {"": settings.blocks}
    changes = [f"{named('year', years)}{f' ({area})' if area else ''}" for area, years in blocks.items() if years]
    yield f"Selectivity changed in {joined(changes)}." if changes else "Selectivity was constant in time."
    for name, lead in (("parameters", "Apart from the defaults, the values and priors"), ("weights", "The weights")):
        if given := [f"{key} = {value}" for key, value in written[name].items()]:
            yield f"{lead} were {joined(given)}."
    if result.is_point_estimate:
        kind = "by maximum likelihood" if settings.method == "mle" else "posterior modes"
        yield f"Estimates are {kind}, with normal {level} intervals."
        yield from ([f"The fit did NOT pass its checks. {result.verdict}"] if not result.converged else [])
    else:
        yield sampling(result, settings.seed)
        yield f"Estimates are posterior medians, with central {level} credible intervals."
