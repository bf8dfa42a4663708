"""Refit without the last years in turn, to see how each year's estimate settled as more years came."""

from dataclasses import dataclass, replace
from numbers import Integral
from os import PathLike

import numpy as np
import pandas as pd

from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.inference.fitting import fit as fit_samples
from bayes_alk.messages import listed, paragraphs, warn_of
from bayes_alk.models.settings import Settings
from bayes_alk.results.comparison import figures_of
from bayes_alk.results.fit import Fit
from bayes_alk.results.result import DRAWS
from bayes_alk.studies.parallel import Arrays, Checkpoints, Compute
from bayes_alk.validators import require_interval

FIGURES = ("estimate", "sd", "lower", "upper")
USUAL_PEELS = 5


@dataclass(frozen=True, eq=False, repr=False)
class Retrospective:
    """The result of `retrospective`.

    Parameters
    ----------
    estimates
        A row for each fit's ``last_year``, each ``year`` and each ``quantity``, which is the mean age or the proportion
        at one age: ``estimate, sd, lower, upper``, and whether that fit ``converged``.
    """

    estimates: pd.DataFrame

    @property
    def converged(self) -> bool:
        """Whether all the fits did."""
        return bool(self.estimates["converged"].all())

    @property
    def _whole(self) -> pd.DataFrame:
        return self.estimates[self.estimates["last_year"] == self.estimates["last_year"].max()]

    def is_of(self, fit: Fit) -> bool:
        """Whether this was made from a fit.

        Parameters
        ----------
        fit
            The one with all the years.

        Returns
        -------
        bool
        """
        ours, theirs = self._whole["estimate"].to_numpy(), _figures(fit, 0.95)["estimate"]
        return ours.shape == theirs.shape and np.allclose(ours, theirs, equal_nan=True)

    def by_year(self) -> pd.DataFrame:
        """Each year's first estimate, when it was the last year, beside that of the whole fit.

        Returns
        -------
        pandas.DataFrame
            By ``year`` and ``quantity``: the ``first`` estimate with its ``lower`` and ``upper`` bounds, the ``latest``
            one, the ``relative_difference`` (first / latest - 1), and whether the first interval ``held`` the latest.
        """
        peels = self.estimates.drop(self._whole.index).query("year == last_year").rename(columns={"estimate": "first"})
        latest = self._whole[["year", "quantity", "estimate"]].rename(columns={"estimate": "latest"})
        table = peels[["year", "quantity", "first", "lower", "upper"]].merge(latest)
        return table.assign(
            relative_difference=table["first"] / table["latest"].where(table["latest"] > 0) - 1,
            held=(1.0 * table["latest"].between(table["lower"], table["upper"])).where(table["lower"].notna()),
        )

    def summary(self) -> pd.DataFrame:
        """Those years together.

        Returns
        -------
        pandas.DataFrame
            By ``quantity``: its mean ``estimate`` in those years; ``mohns_rho``, the mean relative difference; the
            ``mean_revision``, which ignores the signs; and the share of first intervals that ``held``.
        """
        table = self.by_year().assign(size=lambda table: table["relative_difference"].abs())
        means = table.groupby("quantity", sort=False)[["latest", "relative_difference", "size", "held"]].mean()
        return means.set_axis(["estimate", "mohns_rho", "mean_revision", "held"], axis="columns").reset_index()

    def describe(self) -> list[str]:
        """What the figures mean, and which fits did not converge.

        Returns
        -------
        list of str
        """
        ends, failed = (
            np.unique(self.estimates["last_year"][rows]) for rows in (slice(None), ~self.estimates["converged"])
        )
        lines = [
            f"The fit was repeated with its samples ending in {listed(map(str, ends[:-1]), 12)}. Mohn's rho is the "
            "mean relative difference of a year's first estimate from the present one, so above 0 the first ones were "
            "too high. It is noisy for rare ages."
        ]
        if len(failed):
            lines.append(f"The fit to {listed(map(str, failed))} did not converge, so these figures are unreliable.")
        return lines

    def __repr__(self) -> str:
        table = self.summary().to_string(index=False, float_format="{:.3f}".format, na_rep="-")
        return "\n".join([*self.describe(), table])

    def _repr_html_(self) -> str:
        table = self.summary().to_html(index=False, float_format="{:.3f}".format, na_rep="-")
        return paragraphs(*self.describe()) + table


def retrospective(
    fit: Fit,
    peels: int | None = None,
    *,
    interval: float = 0.95,
    keep: str | PathLike[str] | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> Retrospective:
    """Repeat a fit without its last year, then without its last two, and so on.

    Parameters
    ----------
    fit
        Its ages, bins, settings and seed serve for all the fits.
    peels
        How many of the last sampled years to drop in turn. By default five, or as many as there are.
    interval
        The probability between the lower and upper bounds.
    keep
        A folder for the finished fits' estimates. A retrospective that is started again does only what is missing.
    workers, scheduler
        The number of local processes, or the address of a dask.distributed scheduler.
    progress
        Say when each fit is done.

    Returns
    -------
    Retrospective
    """
    require_interval(interval)
    if not isinstance(fit, Fit):
        raise InputError(f"A retrospective repeats a fit, as `fit` or `load` gives it, not a {type(fit).__name__}.")
    samples, settings = fit.samples, replace(fit.settings, extras=())
    years = samples.years[samples.length_sample.any(1) | samples.age_only.any(1)]
    # The first fit needs ages, if any does.
    aged = np.setdiff1d(samples.years, samples.gap_years)
    years = years[years >= aged[0]] if len(aged) else years
    if len(years) < 2:
        raise InputError("A retrospective needs at least one year of samples after the first year with ages.")
    peels = min(USUAL_PEELS, len(years) - 1) if peels is None else peels
    if not (isinstance(peels, Integral) and 1 <= peels < len(years)):
        raise InputError(f"From 1 to {len(years) - 1} years can be dropped, not {peels!r}. Say how many with --peels.")
    tasks = {
        f"the fit to {last}": (samples.until(last), _until(settings, last), interval) for last in years[-1 - peels : -1]
    }
    results = Checkpoints.at(keep).run_all(Compute(workers, scheduler), _refit, tasks, progress=progress)
    names = ["mean age", *(f"age {age}" for age in samples.ages[:-1]), f"age {samples.ages[-1]}+"]
    tables = []
    for own, found in [
        *((task[0].years, results[name]) for name, task in tasks.items()),
        (samples.years, _figures(fit, interval)),
    ]:
        index = pd.MultiIndex.from_product([own[-1:], own, names], names=["last_year", "year", "quantity"])
        tables.append(
            pd.DataFrame({name: found[name] for name in FIGURES}, index).assign(converged=bool(found["converged"]))
        )
    result = Retrospective(pd.concat(tables).reset_index())
    warn_of(result.describe()[1:])
    return result


def _until(settings: Settings, last: int) -> Settings:
    kept = tuple(year for year in settings.reference_years or () if year <= last)
    if settings.reference_years and not kept:
        raise InputError(f"The fit has no reference year up to {last}. Drop fewer years, with --peels.")
    return replace(settings, reference_years=kept) if kept else settings


def _refit(samples: Samples, settings: Settings, interval: float) -> Arrays:
    return _figures(fit_samples(samples, settings, progress=False), interval)


def _figures(fit: Fit, interval: float) -> Arrays:
    draws = fit.posterior["age_composition"].transpose(*DRAWS, "year", "age").to_numpy()
    both = np.concatenate([(draws @ fit.samples.ages)[..., None], draws], -1)
    return figures_of(both, interval) | {"converged": np.array(fit.converged)}
