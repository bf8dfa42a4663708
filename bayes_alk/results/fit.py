"""The result of a fit, and the tables that are read from its draws."""

import json
from functools import cached_property
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtri

from bayes_alk.arrays import interval_ends, shares
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.models.catalogue import CUSTOM, MODELS
from bayes_alk.models.outputs import GENERAL_FORMS, Outputs
from bayes_alk.models.settings import Settings
from bayes_alk.results import storage
from bayes_alk.results.catch import CatchAtAge
from bayes_alk.results.derived import key_draws
from bayes_alk.results.raising import catch_at_age
from bayes_alk.results.result import DRAWS, Result
from bayes_alk.stats.pooled_key import PooledKey
from bayes_alk.stats.survey import bca_interval
from bayes_alk.validators import require_interval

NO_GROUPS = "Only the cohort and grouped models have compositions by group. Read the fish with group=."


class Fit(Result):
    """A fitted age composition. Everything is held in `tree`, an `xarray.DataTree` in ArviZ's layout."""

    @classmethod
    def from_draws(cls, samples: Samples, trace: Any, **options: Any) -> Self:
        """A fit from any `trace` of these samples whose posterior has ``age_composition`` by year and age.

        docs/extending.md lists the variables that give it a key too. Draws of `build_model` or `new_model` bring their
        settings with them. For others, say what ``length_sample_size`` or ``ageing_error`` the model allowed for.
        ``extras`` and ``seed`` are as in `Settings`.
        """
        # This loads PyMC, which opening a saved fit does not.
        from bayes_alk.inference.custom import tree_from_draws

        return cls(tree_from_draws(samples, trace, options))

    def catch_at_age(self, totals: Any = None, **options: Any) -> CatchAtAge:
        """Raise each draw to the total catch. `bayes_alk.catch_at_age` lists the options."""
        return catch_at_age(self, totals, **options)

    @cached_property
    def samples(self) -> Samples:
        return storage.samples_of(self.tree)

    @property
    def settings(self) -> Settings:
        """What reproduces this fit, the seed included: ``alk.fit(fit.samples, fit.settings)``."""
        return Settings.from_mapping(json.loads(self.tree.attrs["settings"]))

    @cached_property
    def outputs(self) -> Outputs:
        """What the draws give beyond the composition, and how."""
        settings, attributes = self.settings, self.tree.attrs
        if settings.model != CUSTOM:
            return settings.entry.definition.outputs(self.samples, attributes["format_version"])
        # A user's model may include a catalogued one.
        forms: list[Any] = [*GENERAL_FORMS, *(form for entry in MODELS.values() for form in entry.definition.forms)]
        return next(form for form in forms if form.name == attributes["outputs"])(self.samples)

    @property
    def label(self) -> str:
        settings = self.settings
        return f"{settings.name} {settings.method}"

    @property
    def log_likelihood(self) -> float | None:
        """The log likelihood at a point estimate, without the multinomial constants."""
        found = self.tree["optimum"].to_dataset().get("log_likelihood") if self.is_point_estimate else None
        return None if found is None else float(found)

    @property
    def keys(self) -> xr.Dataset:
        """The mean and SD of P(j|i) (``length_at_age``) and P(i|j) (``age_at_length``) in each year."""
        self.outputs.require_key()
        return self.tree.children["key_summary"].to_dataset().drop_vars("own_age_share", errors="ignore")

    def by_year(self) -> pd.DataFrame:
        """Each year's fish aged and measured, the length sample size used, and where the answer comes from.

        ``own_ages`` is the share that rests on that year's aged fish. The rest comes from the model, which is to say
        from its lengths, the other years and the priors. Point estimates and the inverse key have no such figure.

        Years without ages also have ``years_from_ages``; ``off_pooled_key``, the share of the catch that the pooled
        key would put at another age; and the ``support`` that the aged years give to a departure in that direction.
        """
        table = self.samples.coverage()[["aged", "measured"]]
        table["length_sample_size"] = self.tree["constant_data"].to_dataset()["length_sample_size"].to_numpy()
        if "effective_aged" in self.tree["constant_data"].to_dataset():
            table["effective_aged"] = self.counts.aged.sum((1, 2))
        if "effective_age_only" in self.tree["constant_data"].to_dataset():
            table["effective_age_only"] = self.counts.age_only.sum(1)
        has_share = self.outputs.has_key and self.settings.entry.uses_own_ages and self.settings.method != "design"
        share = self.tree["key_summary"].to_dataset().get("own_age_share") if has_share else None
        table["own_ages"] = np.nan if share is None else share.to_numpy()
        return table.join(self._against_pooled_key)

    @cached_property
    def _against_pooled_key(self) -> pd.DataFrame:
        samples = self.samples
        if not (samples.aged.any() and len(samples.gap_years)):
            return pd.DataFrame()
        estimate = self.posterior["age_composition"].mean(DRAWS, skipna=False).to_numpy()
        return PooledKey(samples).compare(self.counts.as_read(estimate[..., None])[..., 0]).dropna(axis=1, how="all")

    def gap_note(self) -> str:
        """What the figures for years without ages mean, and what is usual on this stock. Empty if there are none."""
        if "support" not in self.by_year():
            return ""
        return (
            "Off pooled key: the share of the catch that the key of all years pooled would put at another age. It has "
            "support if the same cohorts, or the nearest aged years, depart from that key in the same direction. "
            + PooledKey(self.samples).describe()
        )

    @property
    def counts(self) -> Counts:
        """The samples scaled to the sizes that the fit gave them."""
        samples, constant = self.samples, self.tree["constant_data"].to_dataset()
        aged, age_only = (
            constant.get(f"effective_{kind}", samples.counts[kind]).to_numpy() for kind in ("aged", "age_only")
        )
        measured = shares(samples.length_sample) * constant["length_sample_size"].to_numpy()[:, None]
        error = self.settings.ageing_error
        return Counts(aged, measured, age_only, error and error.matrix(samples.ages))

    def key_draws(self) -> xr.Dataset:
        """Both keys for every draw and year. This can be large."""
        return key_draws(self.posterior, self.outputs)

    @property
    def _proportions(self) -> xr.DataArray:
        mean = self.posterior["age_composition"].mean(DRAWS, skipna=False).transpose("year", "age")
        return mean.copy(data=self.tree["design/estimate"].to_numpy()) if "design" in self.tree else mean

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """The composition: ``year, age, proportion, sd, lower, upper``.

        From draws: their mean, SD and central interval. From a point estimate: its standard error and a normal
        interval on the logit scale, where those exist. From the design method: its estimate, and the bootstrap's
        standard error and interval. A year that the model cannot estimate is NaN.
        """
        require_interval(interval)
        composition, tails = self.posterior["age_composition"], interval_ends(interval)
        draws = composition.transpose(*DRAWS, "year", "age").to_numpy().reshape(-1, composition[0, 0].size)
        mean = self._proportions.to_numpy().ravel()
        if self.is_point_estimate:
            sd = self.tree["optimum"].to_dataset()["standard_error"].to_numpy().ravel()
            with np.errstate(all="ignore"):
                lower, upper = (expit(logit(mean) + ndtri(tail) * sd / (mean * (1 - mean))) for tail in tails)
        else:
            sd, (lower, upper) = draws.std(0, ddof=1), np.quantile(draws, tails, axis=0)
        if "design" in self.tree and self.settings.bootstrap_interval == "bca":
            design = {name: array.to_numpy().ravel() for name, array in self.tree["design"].to_dataset().items()}
            lower, upper = bca_interval(draws, design["bias_correction"], design["acceleration"], tails)
        cells = pd.MultiIndex.from_product([composition["year"].data, composition["age"].data], names=["year", "age"])
        return pd.DataFrame({"proportion": mean, "sd": sd, "lower": lower, "upper": upper}, cells).reset_index()

    def tidy_draws(self) -> pd.DataFrame:
        """The composition draw by draw: ``chain, draw, year, age, proportion``."""
        draws = self.posterior["age_composition"].reset_coords(drop=True)
        return draws.to_dataframe("proportion", [*DRAWS, "year", "age"]).reset_index()

    def group_summary(self, interval: float = 0.95) -> pd.DataFrame:
        """For a fit by groups: ``group, year, age, proportion, sd, lower, upper`` and the group's ``share`` of the
        year's fish. A group with no fish in a year has no rows there, and a point estimate has no intervals."""
        require_interval(interval)
        if not self.outputs.has_groups:
            raise InputError(NO_GROUPS)
        draws = self.posterior["group_composition"]
        columns = {"proportion": draws.mean(DRAWS), **dict.fromkeys(("sd", "lower", "upper"), np.nan)}
        if not self.is_point_estimate:
            ends = draws.quantile(interval_ends(interval), DRAWS).drop_vars("quantile")
            columns |= {"sd": draws.std(DRAWS, ddof=1), "lower": ends[0], "upper": ends[1]}
        columns["share"] = share = self.posterior["group_proportion"].mean(DRAWS)
        table = xr.Dataset(columns).to_dataframe(["group", "year", "age"]).reset_index()
        groups = [self.samples.groups[name] for name in draws["group"].to_numpy()]
        has_fish = [one.length_sample.any(1) | one.age_only.any(1) for one in groups] | (share.to_numpy() > 0)
        return table[np.repeat(has_fish, draws.sizes["age"])].reset_index(drop=True)

    def haul_summary(self, interval: float = 0.95) -> pd.DataFrame:
        """For the spatial model: ``year, haul, lat, lon, age, number, sd, lower, upper``.

        The number is the haul's catch of that age, for a unit of effort if effort was given. It is zero for an empty
        haul, and NaN for one whose catch was not measured.
        """
        require_interval(interval)
        return self.outputs.haul_table(self.posterior, interval)

    def _heading(self) -> str:
        settings = self.settings
        return f"The {settings.name} model by {settings.method}, seed {settings.seed}."

    def describe(self) -> list[str]:
        return [*super().describe(), *filter(None, [self.gap_note()])]

    def table(self, *, html: bool = False) -> str:
        """The proportions for reading: a row a year, a column an age."""
        wide = self._proportions.to_pandas().copy()
        years = self.by_year()
        if years["own_ages"].notna().any():
            wide["from own ages"] = years["own_ages"].map("{:.0%}".format)
        if "support" in years:
            wide["off pooled key"] = years["off_pooled_key"].map("{:.0%}".format, na_action="ignore")
            wide["support"] = years["support"]
        wide = wide if self.samples.has_years else wide.set_axis(["all"])
        return str((wide.to_html if html else wide.to_string)(float_format="{:.3f}".format, na_rep="-"))


def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit: its file, or the folder that holds ``posterior.nc``."""
    return Fit(storage.load_tree(path))


def compare(*fits: Fit, interval: float = 0.95, **labelled: Fit) -> pd.DataFrame:
    """A row for each year and age, and for each fit the columns ``proportion, sd, lower, upper``.

    Fits are labelled by model and method, or by keyword: ``compare(old=first, new=second)``. The years may differ;
    the ages may not, since plus groups at different ages are different things.
    """
    if not all(isinstance(fit, Fit) for fit in (*fits, *labelled.values())) or not (fits or labelled):
        raise InputError("compare takes one or more fits, as `fit` and `load` return them.")
    by_label: dict[str, Fit] = {}
    for position, fit in enumerate(fits, start=1):
        by_label[f"{fit.label} ({position})" if fit.label in by_label | labelled else fit.label] = fit
    by_label |= labelled
    ages = {label: named("age", fit.posterior["age"].to_numpy()) for label, fit in by_label.items()}
    if len(set(ages.values())) > 1:
        found = "; ".join(f"{label} has {span}" for label, span in ages.items())
        raise InputError(f"These fits have different ages ({found}). Fit them with the same ages.")
    tables = {label: fit.summary(interval).set_index(["year", "age"]) for label, fit in by_label.items()}
    return pd.concat(tables, axis="columns", names=["fit", None]).sort_index()
