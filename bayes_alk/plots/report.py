"""One self-contained HTML page on a fit, in the frame that every report shares."""

import json
from base64 import b64encode
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from bayes_alk import plots
from bayes_alk.arrays import Floats
from bayes_alk.errors import InputError
from bayes_alk.files import replacing
from bayes_alk.messages import age_labels, fish
from bayes_alk.models.catalogue import SPECIAL
from bayes_alk.models.settings import Settings
from bayes_alk.plots.checks import has_energy
from bayes_alk.plots.data import changes_of_selection
from bayes_alk.plots.style import png
from bayes_alk.results.biology import FIGURES, Estimates, supported_by
from bayes_alk.results.catch import CatchAtAge
from bayes_alk.results.fit import Fit
from bayes_alk.results.methods_text import methods_of
from bayes_alk.results.raising import catch_at_age
from bayes_alk.results.result import Result
from bayes_alk.stats.assumptions import check
from bayes_alk.validators import require_choice, require_interval

if TYPE_CHECKING:
    from bayes_alk.studies.hindcast import Hindcast
    from bayes_alk.studies.retrospective import Retrospective

CAPTIONS = {
    "coverage": "The numbers of fish that were measured and aged.",
    "selection": "Selection by length seems to have changed. Left, each year's lengths. Right, the share of the fish "
    "of each length that each period seems to have kept.",
    "composition": "The estimated proportions at age.",
    "bubbles": "Proportions as areas. A strong cohort runs up a diagonal; the grey lines follow every fifth one.",
    "groups": "Each group's age composition and mean length at age.",
    "sampling": "How each group was sampled.",
    "maps": "Each haul's numbers at age in the last year. Red hauls have more of an age than a common key gives.",
    "key": "The key: how the fish of each length are shared among the ages.",
    "length_at_age": "Length at age. The aged fish are weighted by the numbers measured in their length bins.",
    "length_frequencies": "Lengths and the fitted ages that make them up. Most points should lie in the grey band, "
    "which is for samples of the effective size.",
    "residuals": "Pearson residuals. Most should be within 2; a run of one sign is a pattern that the model misses.",
    "against_mle": "This fit against the classical estimate. Expect differences where few fish were aged.",
    "hindcast": "Ages were hidden and estimated again. A model to trust has a small error and coverage near the line.",
    "retrospective": "The fit, with its interval, and the same fit without its last years. Each ends in a dot.",
    "at_age": "The population at each age. The aged fish are raised to the lengths of all the fish measured.",
    "growth_curve": "The growth curve through the population's mean lengths at age.",
    "mortality": "Total mortality, from the decline in numbers over the fully selected ages.",
    "maturity": "The share of the population that is mature, by length and by age.",
    "year_classes": "The strength of each year class, where 1 is usual.",
    "survey_index": "The mean catch of the hauls, in all and by age.",
    "trace": "The draws of the proportions that the sampler found hardest. The chains should overlap, with no drift.",
    "rank": "Their ranks by chain, which should be close to even.",
    "ess": "Their effective sample sizes as draws add up. Both should rise past 400.",
    "energy": "A check that the sampler explores the whole posterior. The two distributions of energy should be about "
    "as wide, and each chain's BFMI (Bayesian fraction of missing information) above 0.3.",
}

BIOLOGY_KEYWORDS = ("by", "mature", "female", "length_weight", "curve", "month", "ages", "method")
_SAMPLER_SETTINGS = ("sampler", "tune", "max_draws", "target_accept")


@dataclass(frozen=True)
class Picture:
    name: str
    caption: str
    png: bytes


def write_page(
    package: str,
    path: str | PathLike[str],
    pictures: dict[str, Picture],
    figures: str | PathLike[str] | None,
    *,
    fit: Result,
    **content: Any,
) -> Path:
    """Fill the ``page.html`` of a `package`. `figures` is a folder for the pictures as files."""
    loader = ChoiceLoader([PackageLoader(home, ".") for home in (package, "bayes_alk.plots")])
    environment = Environment(loader=loader, autoescape=True, undefined=StrictUndefined)
    environment.filters["base64"] = lambda data: b64encode(data).decode()
    versions = json.loads(fit.tree.attrs["versions"])
    page = environment.get_template("page.html").render(fit=fit, pictures=pictures, versions=versions, **content)
    for picture in pictures.values() if figures is not None else ():
        with replacing(Path(figures or "", f"{picture.name}.png")) as draft:
            draft.write_bytes(picture.png)
    with replacing(path) as draft:
        draft.write_bytes(page.encode("utf-8", errors="replace"))
    return Path(path)


def write_report(
    fit: Fit,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    interval: float = 0.95,
    catch: CatchAtAge | None = None,
    mle: Fit | None = None,
    hindcast: "Hindcast | None" = None,
    truth: Floats | None = None,
    figures: str | PathLike[str] | None = None,
    mature: Any = None,
    retrospective: "Retrospective | None" = None,
    biology: Mapping[str, Any] | None = None,
) -> Path:
    """Write one HTML page that needs no other file: the verdict, the data, the estimates, checks and methods.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    path
        The HTML file to write.
    title
        A heading, such as the stock's name.
    interval
        The level of the intervals, such as 0.9 for 90%.
    catch, mle, hindcast, retrospective
        Results to include. Without `mle`, the fit is set against the classical forward key.
    truth
        For simulated data, the true proportions by year and age.
    figures
        A folder in which to save each figure as a PNG file too.
    mature
        The stages that are mature, as in `Fit.maturity`.
    biology
        Keywords for the growth, mortality and other estimates, such as ``{"by": [], "curve": "gompertz"}``. Each goes
        to the methods of `Fit` that have it, except that ``ages`` are those of `Fit.mortality` alone.

    Returns
    -------
    pathlib.Path
        The file.
    """
    require_interval(interval)
    if catch is not None and catch.fit is not fit and catch.fit != fit:
        raise InputError("That catch at age was raised from another fit.")
    for name in biology or ():
        require_choice("keyword for biology", name, BIOLOGY_KEYWORDS)
    plain = catch_at_age(fit)
    catch, drawn = catch or plain, pictures(fit, interval, mle, hindcast, truth)
    found, refused = supported_by(fit, {"mature": mature, **(biology or {})})
    # With no key there are only the proportions, which the page has already.
    found = [one for one in found if list(one.draws) != ["proportion"]]
    drawn |= {one.name: Picture(one.name, CAPTIONS[one.name], png(one.plot(interval=interval))) for one in found}
    if retrospective is not None:
        figure = plots.retrospective(retrospective)
        drawn["retrospective"] = Picture("retrospective", CAPTIONS["retrospective"], png(figure))
    return write_page(
        "bayes_alk.plots",
        path,
        drawn,
        figures,
        title=title or "Age composition",
        fit=fit,
        methods=methods_of(fit, interval, catch),
        samples=fit.samples,
        model=fit.settings.entry,
        interval=f"{interval:.0%}",
        has_intervals=fit.summary()["lower"].notna().any(),
        has_hauls=any(len(fit.samples.hauls_in(year)) for year in fit.samples.years),
        warnings=[*fit.warnings, *catch.warnings, *_further_warnings(found)],
        catch=catch,
        findings=check(fit.samples).findings,
        data=data(fit, plain),
        proportions=proportions(fit, interval),
        gaps=gaps(fit),
        raised=raised(catch, has_weights=any("mean_weight" in one.draws for one in found)),
        settings=settings(fit),
        has_whole=fit.has_whole or "number" in catch.draws,
        sampling=sampling(catch) if fit.outputs.has_groups else {},
        biology=[(one, biology_table(one, interval)) for one in found],
        refused=refused,
        retrospective=retrospective,
        peels=None if retrospective is None else retrospective_table(retrospective),
        margins=margins(catch, interval) if fit.outputs.has_groups else {},
    )


def _further_warnings(found: list[Estimates]) -> list[str]:
    titles = "; ".join(one.title for one in found if one.warnings)
    return [f"These sections have warnings below their tables: {titles}."] if titles else []


def pictures(
    fit: Fit, interval: float, mle: Fit | None, hindcast: "Hindcast | None", truth: Floats | None
) -> dict[str, Picture]:
    drawn, captions = _figures(fit, interval, mle, hindcast, truth), _captions(fit)
    return {name: Picture(name, captions[name], png(figure)) for name, figure in drawn}


def _captions(fit: Fit) -> dict[str, str]:
    """With the further sentences that apply to this fit."""
    samples, captions = fit.samples, dict(CAPTIONS)
    if (samples.coverage()["share_in_unaged_bins"] > 0).any():
        captions["coverage"] += " In grey bins no fish was aged, so the ages there come from the model."
    if len(samples.gap_years) and fit.settings.entry.fills_gaps:
        captions["composition"] += " Where the bars are orange, no fish was aged."
    if fit.outputs.has_groups and (samples.cells["aged"] > 0).sum() < len(fit.cells):
        captions["sampling"] += " The ages of a group with no aged fish come from the other groups."
    if fit.settings.model in ("forward", "cohort"):
        captions["residuals"] += " This model follows each sample's own fish, so its residuals are small."
    return captions


def _figures(
    fit: Fit, interval: float, mle: Fit | None, hindcast: "Hindcast | None", truth: Floats | None
) -> Iterator[tuple[str, Figure]]:
    samples = fit.samples
    yield "coverage", plots.coverage(samples)
    if changes_of_selection(samples):
        yield "selection", plots.selection(samples)
    if fit.has_whole:
        yield "composition", plots.composition(fit, interval=interval, truth=truth)
    if len(samples.years) > 1 and fit.has_whole:
        yield "bubbles", plots.bubbles(fit)
    if fit.outputs.has_groups:
        yield "sampling", plots.sampling(fit)
        yield "groups", plots.groups(fit, interval=interval)
    if fit.outputs.has_hauls:
        yield "maps", plots.maps(fit)
    if fit.outputs.has_key:
        yield "key", plots.key(fit)
        yield "length_at_age", plots.length_at_age(fit, interval=interval)
        yield "length_frequencies", plots.length_frequencies(fit, interval=interval)
        yield "residuals", plots.residuals(fit)
    if mle is not None or samples.aged.any():
        yield "against_mle", plots.against_mle(fit, mle, interval=interval)
    if hindcast is not None:
        yield "hindcast", plots.hindcast(hindcast)
    if "convergence" in fit.tree and fit.settings.method == "nuts":
        for plot in (plots.trace, plots.rank, plots.ess):
            yield plot.__name__, plot(fit)
    if has_energy(fit):
        yield "energy", plots.energy(fit)


@dataclass(frozen=True)
class Table:
    """The first cell of a row is its heading. Rows whose heading is in `marked` stand out."""

    header: list[str]
    rows: list[list[str]]
    marked: tuple[str, ...] = ()


def _written(values: pd.DataFrame | pd.Series, style: str) -> pd.DataFrame | pd.Series:
    return values.map(style.format, na_action="ignore").astype(object).fillna("-")


def _by_year(cells: pd.DataFrame, fit: Fit) -> Table:
    samples = fit.samples
    names = {year: str(year or "All") + ("*" if year in samples.gap_years else "") for year in cells.index}
    header = ["Year", *(f"{name}+" if name == samples.ages[-1] else str(name) for name in cells.columns)]
    rows = [[names[year], *values] for year, values in cells.iterrows()]
    return Table(header, rows, tuple(name for name in names.values() if name.endswith("*")))


def data(fit: Fit, catch: CatchAtAge) -> Table:
    used, sizes = fit.by_year(), catch.sample_sizes()
    columns = {
        "Measured": used["measured"].map(fish),
        "Aged": used["aged"].map(fish),
        "In bins with no aged fish": _written(fit.samples.coverage()["share_in_unaged_bins"], "{:.1%}"),
        "Effective size, lengths": used["length_sample_size"].map(fish),
        **({"Effective size, ages": used["effective_aged"].map(fish)} if "effective_aged" in used else {}),
        "From own ages": _written(used["own_ages"], "{:.0%}"),
        "Equivalent sample size": _written(sizes, "{:,.0f}"),
    }
    if len(used) > 1:
        columns["Input sample size"] = _written(catch.input_sample_sizes(), "{:,.0f}")
    return _by_year(pd.DataFrame({name: cells for name, cells in columns.items() if (cells != "-").any()}), fit)


def gaps(fit: Fit) -> Table | None:
    """The years without ages, against the pooled key."""
    years = fit.by_year()
    if "support" not in years:
        return None
    years = years.dropna(subset="support")
    columns = {
        "Years from ages": _written(years["years_from_ages"], "{:.0f}"),
        "Off pooled key": _written(years["off_pooled_key"], "{:.0%}"),
        "Support": years["support"],
    }
    return _by_year(pd.DataFrame(columns), fit)


def _with_bounds(table: pd.DataFrame) -> Any:
    mean, lower, upper = (_written(table[name], "{:.3f}") for name in ("proportion", "lower", "upper"))
    bounds = ("\n" + lower + "\u2013" + upper).map(lambda text: text.replace("0.", "."))
    return mean + bounds.where(table["lower"].notna(), "")


def proportions(fit: Fit, interval: float) -> Table:
    return _by_year(_with_bounds(fit.summary(interval).pivot(index="year", columns="age")), fit)


def raised(catch: CatchAtAge, *, has_weights: bool) -> dict[str, Table]:
    """By title: any numbers with their CVs, and the mean weights that go with them or that the page lacks."""
    tables = {}
    if "number" in catch.draws:
        wide = catch.summary().pivot(index="year", columns="age")
        cv = wide["number_sd"] / wide["number"]
        cells = _written(wide["number"], "{:,.0f}") + ("\n" + _written(cv, "{:.0%}")).where(cv.notna(), "")
        tables["Catch in numbers, with CV"] = _by_year(cells, catch.fit)
    if "mean_weight" in catch.draws and (tables or not has_weights):
        title = "Mean weight at age in the catch" + (f" ({catch.weight_unit})" if catch.weight_unit else "")
        tables[title] = _by_year(_written(catch.mean["mean_weight"].to_pandas(), "{:.4g}"), catch.fit)
    return tables


def _labelled(labels: pd.DataFrame, cells: pd.DataFrame, fit: Fit) -> Table:
    """The `cells` after their `labels`, with no year if there is only one."""
    labels = labels.drop(columns="year") if len(fit.samples.years) == 1 and labels.shape[1] > 1 else labels
    header = [*("Year" if name == "year" else str(name) for name in labels), *map(str, cells)]
    return Table(header, np.hstack([labels.astype(str), cells]).tolist())


def sampling(catch: CatchAtAge) -> dict[str, Table]:
    """By title, the sampling of each factor's margin and of the cells."""
    names, tables = catch.fit.samples.factors.names, {}
    for by in dict.fromkeys([*((name,) for name in names), names]):
        table = catch.sampling(by)
        unit, scale = (
            ("t", 1000) if table["unit"][0] == "kg" and table["landings"].max() > 1e5 else (table["unit"][0], 1)
        )
        columns = {
            f"Landings ({unit})": _written(table["landings"] / scale, "{:,.0f}"),
            "Samples": _written(table["samples"], "{:,.0f}"),
            "Measured": table["measured"].map(fish),
            "Aged": table["aged"].map(fish),
            "Landings in sampled cells": _written(table["landings_sampled"], "{:.0%}"),
            "From own ages": _written(table["own_ages"], "{:.0%}"),
        }
        known = pd.DataFrame({name: cells for name, cells in columns.items() if (cells != "-").any()})
        tables[f"Sampling by {' and '.join(by)}"] = _labelled(table.iloc[:, : len(by) + 1], known, catch.fit)
    return tables


def margins(catch: CatchAtAge, interval: float) -> dict[str, Table]:
    """By title, the numbers or proportions at age of each factor's margin and of the cells."""
    names, tables, ages = catch.fit.samples.factors.names, {}, catch.ages
    for by in dict.fromkeys([*((name,) for name in names), names]):
        table = catch.summary(interval, by)
        if catch.quantity == "number":
            title, cv = "Catch in numbers, with CV", table["number_sd"] / table["number"]
            cells = _written(table["number"], "{:,.0f}") + ("\n" + _written(cv, "{:.0%}")).where(cv.notna(), "")
        else:
            title, cells = f"Proportions at age, with {interval:.0%} intervals", _with_bounds(table)
        wide = pd.DataFrame(cells.to_numpy().reshape(-1, len(ages)), columns=list(age_labels(ages).values()))
        tables[f"{title}, by {' and '.join(by)}"] = _labelled(table.iloc[:: len(ages), : len(by) + 1], wide, catch.fit)
    return tables


def settings(fit: Fit) -> Table:
    """The bins and ages, and the settings that bear on this model and method."""
    samples, chosen = fit.samples, json.loads(fit.settings.to_json())
    own = fit.settings.function
    idle = {"function"} | {
        name
        for name in SPECIAL
        if (getattr(fit.settings, name) == getattr(Settings, name) if own else name not in fit.settings.entry.options)
    }
    chosen["model"] = fit.settings.name
    idle |= {"chains", "draws", *_SAMPLER_SETTINGS} if fit.is_point_estimate else {"starts"}
    idle |= set() if "sample_stats" in fit.tree else set(_SAMPLER_SETTINGS)
    idle |= {"starts"} if chosen["method"] == "classical" else set()
    idle |= {"chains"} if "design" in fit.tree else {"estimator", "bootstrap_interval"}
    chosen["ageing_error"] = str(fit.settings.ageing_error or "none")
    rows = [
        ["ages", f"{samples.ages[0]}:{samples.ages[-1]}"],
        ["bins", ", ".join(f"{edge:g}" for edge in samples.edges)],
    ]
    for name, value in chosen.items():
        if name not in idle:
            rows.append(
                [name, "default" if value in (None, {}) else value if isinstance(value, str) else json.dumps(value)]
            )
    return Table(["Setting", "Value"], rows)


def biology_table(estimates: Estimates, interval: float) -> Table:
    """A row for each year or group, or for each cohort."""
    table = estimates.summary(interval)
    table = table[table["quantity"] != "proportion"] if estimates.name == "at_age" else table
    mean, lower, upper = (table[name].map(_in_figures) for name in ("estimate", "lower", "upper"))
    table = table.assign(cell=mean + ("\n" + lower + " to " + upper).where(table["lower"].notna(), ""))
    if estimates.kind:
        names = table[estimates.kind].str.replace("_", " ")
        table[estimates.kind] = names.where(table["unit"] == "", names + " (" + table["unit"] + ")")
    elif "from_prior" in table:
        table["from_prior"] = table["from_prior"].map({True: "yes", False: ""})
        table["aged"] = table["aged"].map(fish)
    across = "age" if "age" in table else estimates.kind or "unit"
    left = [name for name in table if name not in (across, "cell", *FIGURES) and (name != "aged" or across != "age")]
    wide = table.assign(row=table.groupby(left, sort=False).ngroup() if left else 0)
    cells = wide.pivot(index="row", columns=across, values="cell")[table[across].unique()].fillna("-")
    labels = wide.drop_duplicates("row")[left].astype(str) if left else pd.DataFrame({"": ["All fish"]})
    header = [name if name in estimates.labels else str(name).replace("_", " ") for name in labels]
    if across == "age":
        cells = cells.rename(columns=age_labels(estimates.draws["age"].to_numpy()))
    return Table(
        [*(name[:1].upper() + name[1:] for name in header), *map(str, cells)], np.hstack([labels, cells]).tolist()
    )


def retrospective_table(result: "Retrospective") -> Table:
    """A row for mean age and for each proportion."""
    rows = [
        [
            row.quantity.capitalize(),
            _in_figures(row.estimate),
            f"{row.mohns_rho:+.2f}",
            f"{row.mean_revision:.0%}",
            "-" if np.isnan(row.held) else f"{row.held:.0%}",
        ]
        for row in result.summary().itertuples()
    ]
    return Table(["Quantity", "Estimate", "Mohn's rho", "Mean revision", "First intervals that held"], rows)


def _in_figures(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
