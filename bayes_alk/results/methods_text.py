"""A fit's methods in words, for a working-group document, with the works that they cite."""

import json
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from bayes_alk.messages import fish, listed
from bayes_alk.models.catalogue import CUSTOM, Prior
from bayes_alk.models.definition import Wording
from bayes_alk.models.settings import Settings
from bayes_alk.results.catch import CatchAtAge
from bayes_alk.results.fit import Fit
from bayes_alk.results.result import Result
from bayes_alk.validators import require_interval

# By the words with which a sentence cites each.
WORKS = {
    "Aanes and Vølstad 2015": "Aanes, S. and Vølstad, J. H. 2015. Efficient statistical estimators and sampling "
    "strategies for estimating the age composition of fish. Canadian Journal of Fisheries and Aquatic Sciences 72: "
    "938-953.",
    "Abril-Pla et al. 2023": "Abril-Pla, O. et al. 2023. PyMC: a modern and comprehensive probabilistic programming "
    "framework in Python. PeerJ Computer Science 9: e1516.",
    "Ailloud and Hoenig 2019": "Ailloud, L. E. and Hoenig, J. M. 2019. A general theory of age-length keys: combining "
    "the forward and inverse keys to estimate age composition from incomplete data. ICES Journal of Marine Science 76: "
    "1515-1523.",
    "Ailloud et al. 2019": "Ailloud, L. E., Lauretta, M. V., Walter, J. F. and Hoenig, J. M. 2019. Estimating age "
    "composition for multiple years when there are gaps in the ageing data: the case of western Atlantic bluefin tuna. "
    "ICES Journal of Marine Science 76: 1690-1701.",
    "Morton and Bravington 2003": "Morton, R. and Bravington, M. 2003. Estimation of age profiles of southern bluefin "
    "tuna. CCSBT-ESC/0309/32.",
    "Porch": "Porch, C. E. Progress on catch-at-age analyses of Atlantic bluefin tuna using a two-area mixing model "
    "that assumes fish can remember where they came from.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. 2021. "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. Bayesian "
    "Analysis 16: 667-718.",
}


@dataclass(frozen=True)
class Methods:
    paragraph: str

    @property
    def references(self) -> list[str]:
        return [work for cited, work in WORKS.items() if f"({cited})" in self.paragraph]

    def __str__(self) -> str:
        return "\n\n".join([self.paragraph, *self.references])


def software(result: Result) -> str:
    """The version that made the result, which need not be this one."""
    return f"bayes_alk {json.loads(result.tree.attrs['versions'])['bayes-alk']}"


def sampling(result: Result, seed: int | None) -> str:
    """The chains as they were kept, and what their checks gave."""
    sizes, by = result.posterior.sizes, " by NUTS" if "sample_stats" in result.tree else ""
    figures = result.verdict.partition(": ")[2].partition(". ")[0].rstrip(".")
    return (
        f"The model was written in PyMC (Abril-Pla et al. 2023), and {sizes['chain']} "
        f"{'chain' if sizes['chain'] == 1 else 'chains'} of {sizes['draw']:,} posterior draws were obtained{by}"
        f"{'' if seed is None else f' with seed {seed}'}. The checks of convergence (Vehtari et al. 2021) "
        f"{'were met' if result.converged else 'were NOT met'}: {figures}."
    )


def joined(words: list[str]) -> str:
    """
    >>> joined(["a"]), joined(["a", "b", "c"])
    ('a', 'a, b and c')
    """
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def methods_paragraph(fit: Fit, *, interval: float = 0.95, catch: CatchAtAge | None = None) -> str:
    """Describe how a fit was made, from its own data and settings.

    Parameters
    ----------
    fit
        From `fit` or `load`.
    interval
        The level of the intervals that you report.
    catch
        The catch at age that you raised from the fit, if any.

    Returns
    -------
    str
        A paragraph for a report, and then the papers to cite.
    """
    return str(methods_of(fit, interval, catch))


def methods_of(fit: Fit, interval: float, catch: CatchAtAge | None) -> Methods:
    require_interval(interval)
    return Methods(" ".join([*_data(fit), *_model(fit), *_weights(fit), *_inference(fit, interval), *_raising(catch)]))


def _data(fit: Fit) -> Iterator[str]:
    samples = fit.samples
    period, unit = (
        (f" in {samples.name_years(samples.years)}" if samples.has_years else ""),
        f" {samples.unit or ''}".rstrip(),
    )
    widths = np.diff(samples.edges)
    width = f" of {widths[0]:g}{unit}" if unit and np.allclose(widths, widths[0]) else ""
    yield (
        f"Proportions at ages {samples.ages[0]} to {samples.ages[-1]}+{period} were estimated from "
        f"{fish(samples.aged.sum() + samples.age_only.sum())} aged fish and length frequencies totalling "
        f"{fish(samples.measured.sum())} fish, in {len(widths)} length classes{width} from {samples.edges[0]:g} to "
        f"{samples.edges[-1]:g}{unit}."
    )
    if samples.has_years and len(samples.gap_years):
        missing = "" if fit.settings.entry.fills_gaps else ", for which there is no estimate"
        yield f"No fish was both aged and measured in {samples.name_years(samples.gap_years)}{missing}."
    if samples.groups:
        yield from _groups(fit)


def _groups(fit: Fit) -> Iterator[str]:
    samples, outputs = fit.samples, fit.outputs
    which = f"The {len(samples.groups):,} groups by {' and '.join(samples.factors.names)} ({listed(samples.groups, 6)})"
    if not outputs.has_groups:
        yield f"{which} were pooled."
        return
    effects = (
        "were fitted together, with random effects on abundance at age, growth and selection for each factor and cell"
    )
    yield f"{which} {effects if outputs.predicts_cells else 'each had their own composition'}."
    if samples.has_group_catch:
        unsampled = len(fit.cells) - len(samples.cells) if outputs.predicts_cells else 0
        predicted = f", and the {unsampled:,} cells with a catch and no sample were predicted" if unsampled else ""
        yield f"They were added up by their catch{predicted}."


def _model(fit: Fit) -> Iterator[str]:
    settings = fit.settings
    if settings.model == CUSTOM:
        yield f"The analysis used {software(fit)} with the authors' own model, which must be described here."
        return
    yield f"The analysis used {software(fit)} and {_wording(fit).model}."
    yield from _wording(fit).remarks
    written = json.loads(settings.to_json())
    if changed := [name for name in settings.entry.options if getattr(settings, name) != getattr(Settings, name)]:
        yield f"Its options were {joined([f'{name} = {_option(written[name])}' for name in changed])}."
    error = settings.ageing_error
    yield f"Ageing error was taken as known, with {error}." if error else "Ages were taken as free of error."


def _wording(fit: Fit) -> Wording:
    return fit.settings.entry.definition.wording(fit.tree.attrs["format_version"], fit.notes)


def _option(value: object) -> str:
    if isinstance(value, dict) and not any(isinstance(part, list) for part in value.values()):
        return f"({', '.join(f'{name} {part}' for name, part in value.items())})"
    return "a table of known values" if isinstance(value, dict) else str(value)


def _weights(fit: Fit) -> Iterator[str]:
    settings, samples = fit.settings, fit.samples
    if settings.model == CUSTOM or settings.method == "design":
        return
    size, has_hauls = settings.model_options().length_sample_size, any(len(samples.hauls_in(y)) for y in samples.years)
    if size == "counts":
        yield "Every fish was taken as an independent observation."
    elif size != "auto":
        yield f"Each year's length sample was given an effective sample size of {size:,.0f}."
    elif own := _wording(fit).weighting:
        yield own
    else:
        sizes = fit.by_year()["length_sample_size"]
        low, high = (f"{end:,.0f}" for end in sizes[sizes > 0].agg(["min", "max"]).fillna(0))
        yield f"The lengths had estimated effective sample sizes of {low}{f' to {high}' if low != high else ''} a year."
    if size != "counts":
        yield (
            "Clustering of the fish within hauls was allowed for by resampling the hauls (Aanes and Vølstad 2015)."
            if has_hauls
            else "Hauls were not known, so the aged fish were taken as independent."
        )


def _inference(fit: Fit, interval: float) -> Iterator[str]:
    settings, level = fit.settings, f"{100 * interval:g}%"
    draws = fit.posterior.sizes["chain"] * fit.posterior.sizes["draw"]
    if settings.method in ("nuts", "exact", "map") and settings.model != CUSTOM:
        given = [
            f"{name} ({prior if isinstance(prior, Prior) else f'Dirichlet, with pseudo-counts of {prior}'})"
            for name, prior in settings.priors.items()
        ]
        yield f"The priors were the defaults{f', except for {joined(given)}' if given else ''}."
    if settings.method == "nuts":
        yield sampling(fit, settings.seed if "sample_stats" in fit.tree else None)
    elif settings.method == "exact":
        yield f"The conjugate posterior was sampled directly, with {draws:,} draws and seed {settings.seed}."
    if settings.samples_posterior:
        yield f"Estimates are posterior means, with central {level} credible intervals."
    elif settings.method == "design":
        kind = "BCa" if settings.bootstrap_interval == "bca" else "percentile"
        yield (
            f"Estimates are design-based, by the {settings.estimator.replace('_', ' ')} estimator (Aanes and Vølstad "
            f"2015), with {level} {kind} intervals from {draws:,} bootstrap replicates and seed {settings.seed}."
        )
    elif settings.method == "classical":
        yield "These are point estimates, with no measure of uncertainty."
    else:
        kind = "by maximum likelihood" if settings.method == "mle" else "posterior modes"
        yield f"Estimates are {kind}, with {level} intervals from the observed information where it gives them."
    if not fit.converged and settings.method != "nuts":
        yield f"The fit did NOT pass its checks. {fit.verdict}"


def _raising(catch: CatchAtAge | None) -> Iterator[str]:
    if catch is not None and "number" in catch.draws:
        what = "The estimates were" if catch.fit.is_point_estimate else "Each draw was"
        yield f"{what} raised to the year's total catch, to give numbers at age."
