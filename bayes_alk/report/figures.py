"""The report's figures, each with the words that say how to read it."""

from collections.abc import Iterator

from matplotlib.figure import Figure

from bayes_alk import plots
from bayes_alk.arrays import Floats
from bayes_alk.fitting.fit import Fit
from bayes_alk.plots.diagnostics import has_energy
from bayes_alk.plots.style import png
from bayes_alk.report.layout import Picture
from bayes_alk.validation.hindcast import Hindcast

CAPTIONS = {
    "coverage": "Fish measured and aged. In grey bins the ages come from the model, not from fish of that year.",
    "composition": "The estimated proportions at age. Orange years have no aged fish.",
    "bubbles": "Proportions as areas. A strong cohort runs up a diagonal; the grey lines follow every fifth one.",
    "groups": "Each group's composition and mean length at age, over its years by their fish measured.",
    "maps": "Each haul's numbers at age in the last year. Red hauls have more of an age than a common key gives.",
    "key": "The key: how the fish of each length are shared among the ages.",
    "length_at_age": "Length at age. The aged fish are reweighted to each year's lengths.",
    "length_frequencies": "Lengths and the fitted ages that make them up. Most points should lie in the grey band, "
    "which is for samples of the effective size.",
    "residuals": "Pearson residuals. Most should be within 2; patches of one colour are what the model misses. "
    "The forward key and the cohort model follow each year's own fish, so their residuals are small.",
    "against_mle": "This fit against the classical estimate. Expect differences where few fish were aged.",
    "hindcast": "Ages were hidden and estimated again. A model to trust has a small error and coverage near the line.",
    "trace": "Draws of the proportions that mixed worst. The chains should overlap, with no drift.",
    "rank": "Their ranks by chain, which should be close to even.",
    "ess": "Their effective sample sizes as draws add up. Both should rise past 400.",
    "energy": "The sampler's energy. The two distributions should be about as wide, and BFMI above 0.3.",
}


def pictures(
    fit: Fit, interval: float, mle: Fit | None, hindcast: Hindcast | None, truth: Floats | None
) -> dict[str, Picture]:
    drawn = _figures(fit, interval, mle, hindcast, truth)
    return {name: Picture(name, CAPTIONS[name], png(figure)) for name, figure in drawn}


def _figures(
    fit: Fit, interval: float, mle: Fit | None, hindcast: Hindcast | None, truth: Floats | None
) -> Iterator[tuple[str, Figure]]:
    samples = fit.samples
    yield "coverage", plots.coverage(samples)
    yield "composition", plots.composition(fit, interval=interval, truth=truth)
    if len(samples.years) > 1:
        yield "bubbles", plots.bubbles(fit)
    if fit.outputs.has_groups:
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
