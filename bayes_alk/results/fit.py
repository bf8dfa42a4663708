"""The result of a fit, and the tables that are read from its draws."""

import json
from collections.abc import Sequence
from functools import cached_property, partial
from os import PathLike
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit, logit, ndtri

from bayes_alk.arrays import Floats, interval_ends, shares
from bayes_alk.data.cells import allot
from bayes_alk.data.counts import Counts
from bayes_alk.data.samples import Samples, lengths_lack_groups
from bayes_alk.errors import InputError
from bayes_alk.keywords import takes_keywords_of
from bayes_alk.messages import for_reading, shown_for_reading
from bayes_alk.models.catalogue import CUSTOM, MODELS
from bayes_alk.models.groups import landings_or_years
from bayes_alk.models.outputs import (
    BY_GROUP,
    GENERAL_FORMS,
    ByCell,
    CellByCell,
    Outputs,
    cell_draws,
    cells_of,
    noise_in,
    positions_among,
)
from bayes_alk.models.settings import Settings
from bayes_alk.results import storage
from bayes_alk.results.biology import Estimates, catch_curves, growth, survey_index
from bayes_alk.results.biology.survey_index import SurveyIndex
from bayes_alk.results.catch import CatchAtAge
from bayes_alk.results.derived import key_draws, key_summary
from bayes_alk.results.margins import By, factor_columns, sampling_table, with_groups, with_landed, without_groups
from bayes_alk.results.raising import catch_at_age
from bayes_alk.results.result import DRAWS, Result
from bayes_alk.stats.pooled_key import PooledKey
from bayes_alk.stats.survey import bca_interval
from bayes_alk.validators import require_interval

NO_GROUPS = "This fit has no results by group. Read the fish with group=, and fit a model that keeps groups apart."
# A printed table of cells shows so many from its start and its end.
MOST_SHOWN = 40


class Fit(Result):
    """A fitted age composition. Make one with `fit` or `load`.

    Parameters
    ----------
    tree
        All that the fit holds, in ArviZ's layout.
    """

    def __init__(self, tree: xr.DataTree) -> None:
        super().__init__(tree)
        if "cell" in tree.children.get("posterior", tree).dims and isinstance(outputs := self.outputs, ByCell):
            draws = without_groups(super().posterior)
            views = {
                f"group_{name}": (
                    draws[f"cell_{name}"].to_numpy
                    if f"cell_{name}" in draws
                    else partial(outputs.cell_sd_length, draws),
                    *form,
                )
                for name, form in BY_GROUP.items()
            }
            self.tree = tree.copy()
            self.tree["posterior"] = with_groups(draws, views)

    @property
    def posterior(self) -> xr.Dataset:
        """The draws, without the noise behind the effects, which `trace` has. A point estimate is one draw."""
        draws = super().posterior
        return draws.drop_dims(noise_in(draws))

    @property
    def saved_tree(self) -> xr.DataTree:
        """The `tree` as it is saved: by cell, without the same figures by group and year.

        The noise behind the effects is large, so it is saved only beside a ``log_likelihood`` or ``log_prior``.
        """
        tree, draws = self.tree.copy(), without_groups(super().posterior)
        is_for_pymc = "log_likelihood" in tree or "log_prior" in tree
        tree["posterior"] = draws if is_for_pymc else draws.drop_dims(noise_in(draws))
        return tree

    @classmethod
    def from_draws(cls, samples: Samples, trace: Any, **options: Any) -> Self:
        """Make a fit from draws that you sampled yourself.

        Parameters
        ----------
        samples
            The fish that the model was fitted to.
        trace : DataTree or InferenceData
            Its posterior must have ``age_composition`` by year and age. The manual's "Your own models" lists the
            variables that give it a key too.
        **options
            ``extras`` and ``seed``, as in `fit`. Draws of `build_model` or `new_model` bring their settings with them.
            For others, say what ``length_sample_size`` or ``ageing_error`` the model allowed for.

        Returns
        -------
        Fit
        """
        # This loads PyMC, which opening a saved fit does not.
        from bayes_alk.inference.custom import tree_from_draws

        return cls(tree_from_draws(samples, trace, options))

    @takes_keywords_of(catch_at_age, without=["fit"])
    def catch_at_age(self, totals: Any = None, **options: Any) -> CatchAtAge:
        """Raise the fit to the total catch: numbers, mean weights and mean lengths at age, draw by draw.

        Parameters
        ----------
        totals : path or DataFrame
            A table with ``year``, and ``number`` or ``weight`` or both, and optionally ``cv``. For a fit by groups it
            may also have any of the group columns. By default, the landings that were read with the fish.

        Returns
        -------
        CatchAtAge
            Without totals, it has the proportions and mean sizes alone.
        """
        return catch_at_age(self, totals, **options)

    @cached_property
    def samples(self) -> Samples:
        """The fish that were fitted."""
        return storage.samples_of(self.tree)

    @property
    def settings(self) -> Settings:
        """What reproduces this fit, the seed included: ``alk.fit(fit.samples, fit.settings)``."""
        return Settings.from_mapping(json.loads(self.tree.attrs["settings"]))

    @cached_property
    def outputs(self) -> Outputs:
        """What the draws give beyond the composition, and how."""
        settings, attributes = self.settings, self.tree.attrs
        if attributes.get("outputs") == CellByCell.name:
            return CellByCell(self.samples)
        if settings.model != CUSTOM:
            return settings.entry.definition.outputs(self.samples, attributes["format_version"])
        # A user's model may include a catalogued one.
        forms: list[Any] = [*GENERAL_FORMS, *(form for entry in MODELS.values() for form in entry.definition.forms)]
        return next(form for form in forms if form.name == attributes["outputs"])(self.samples)

    @property
    def label(self) -> str:
        """The model and the method, such as ``"cohort nuts"``."""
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
        return (
            self.tree.children["key_summary"]
            .to_dataset()
            .drop_vars(["own_age_share", "cell_own_age_share"], errors="ignore")
        )

    def by_year(self) -> pd.DataFrame:
        """Show each year's sample sizes, and what its estimate rests on.

        Returns
        -------
        pandas.DataFrame
            The fish ``aged`` and ``measured``, and their effective sample sizes. ``own_ages`` is the share of the
            estimate that comes from that year's aged fish, where the model gives one. Years without ages also have
            ``years_from_ages``; ``off_pooled_key``, the share of the catch to which a pooled key would give a different
            age; and the ``support`` that the aged years give to that difference.
        """
        table = self.samples.coverage()[["aged", "measured"]]
        table["length_sample_size"] = self.tree["constant_data"].to_dataset()["length_sample_size"].to_numpy()
        if "effective_aged" in self.tree["constant_data"].to_dataset():
            table["effective_aged"] = self.counts.aged.sum((1, 2))
        if "effective_age_only" in self.tree["constant_data"].to_dataset():
            table["effective_age_only"] = self.counts.age_only.sum(1)
        table["own_ages"] = self._own_ages.get("own_age_share", np.nan)
        return shown_for_reading(table.join(self._against_pooled_key), self.samples.ages)

    @cached_property
    def _own_ages(self) -> dict[str, Floats]:
        if not (self.outputs.has_key and self.settings.entry.uses_own_ages and self.settings.method != "design"):
            return {}
        found = self.tree["key_summary"].to_dataset()
        # Before format 3, a fit by groups took each group's aged fish for those of all the groups.
        if self.outputs.has_groups and "own_age_share" in found and "cell_own_age_share" not in found:
            found = key_summary(self.posterior, self.outputs, self.counts)
        return {str(name): found[name].to_numpy() for name in found if str(name).endswith("own_age_share")}

    @cached_property
    def cells(self) -> pd.DataFrame:
        """For a fit by groups, its cells: ``group, year, levels``, the mean ``share`` of the year's fish, and the share
        of the answer from its ``own_ages``."""
        if not self.outputs.has_groups:
            raise InputError(NO_GROUPS)
        share = cell_draws(self.posterior, "proportion").mean((0, 1), dtype=float)
        own = self._own_ages.get("cell_own_age_share", np.nan)
        return cells_of(self.posterior, self.samples).assign(share=share, own_ages=own)

    def sampling(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """How well each cell was sampled. See `CatchAtAge.sampling`, which can take other landings.

        Parameters
        ----------
        by
            The group columns of one margin. By default the cells, each column's margin, and each year's whole.

        Returns
        -------
        pandas.DataFrame
        """
        landings = self.samples.landings
        cells = allot(self.samples.factors, self.cells, self.cells["share"].to_numpy(), landings_or_years(self.samples))
        table = sampling_table(self, with_landed(cells, landings and landings.in_years(self.samples.years)), by)
        return shown_for_reading(table, self.samples.ages)

    @property
    def has_whole(self) -> bool:
        """Whether a year's sum over the groups means something: they are sexes, or their catch is known."""
        samples = self.samples
        is_apart = self.outputs.has_groups and samples.factors.apart_from_sex and not lengths_lack_groups(samples)
        return not is_apart or samples.has_group_catch

    @cached_property
    def _against_pooled_key(self) -> pd.DataFrame:
        samples = self.samples
        if not (samples.aged.any() and len(samples.gap_years)):
            return pd.DataFrame()
        estimate = self.posterior["age_composition"].mean(DRAWS, skipna=False).to_numpy()
        return PooledKey(samples).compare(self.counts.as_read(estimate[..., None])[..., 0]).dropna(axis=1, how="all")

    def gap_note(self) -> str:
        """Explain the figures for years without ages, and say what is usual on this stock.

        Returns
        -------
        str
            Empty if every year has ages.
        """
        if "support" not in self.by_year() or not self.has_whole:
            return ""
        return (
            "'Off pooled key' is the share of the catch to which a key pooled over all years would give a different "
            "age. 'Support' says whether the same cohorts in the aged years, or the nearest aged year, differ from "
            "that key in the same direction, or whether the difference rests on lengths alone. "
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
        """Give both keys for every draw and year. This can be large.

        Returns
        -------
        xarray.Dataset
            ``age_at_length``, the forward key, and ``length_at_age``, the inverse key.
        """
        return key_draws(self.posterior, self.outputs)

    @property
    def _proportions(self) -> xr.DataArray:
        mean = self.posterior["age_composition"].mean(DRAWS, skipna=False).transpose("year", "age")
        return mean.copy(data=self.tree["design/estimate"].to_numpy()) if "design" in self.tree else mean

    def summary(self, interval: float = 0.95) -> pd.DataFrame:
        """Give the proportions at age as a table.

        From draws, these are the posterior mean, SD and central interval. A point estimate has its standard error and a
        normal interval on the logit scale, where those exist. The design method has the bootstrap's.

        Parameters
        ----------
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        pandas.DataFrame
            ``year, age, proportion, sd, lower, upper``. The last age is a plus group, and fish with no year have the
            year 0. A year that the model cannot estimate is NaN.

        Examples
        --------
        >>> import bayes_alk as alk
        >>> samples = alk.Samples.from_counts([[8, 2], [2, 8]], [300, 100], bins=[10, 20, 30], ages=(1, 2))
        >>> alk.fit(samples, "forward", "mle", progress=False).summary()["proportion"].round(2).tolist()
        [0.65, 0.35]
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
        table = pd.DataFrame({"proportion": mean, "sd": sd, "lower": lower, "upper": upper}, cells).reset_index()
        return shown_for_reading(table, self.samples.ages)

    def tidy_draws(self) -> pd.DataFrame:
        """Give the proportions at age draw by draw.

        Returns
        -------
        pandas.DataFrame
            ``chain, draw, year, age, proportion``.
        """
        draws = self.posterior["age_composition"].reset_coords(drop=True)
        return draws.to_dataframe("proportion", [*DRAWS, "year", "age"]).reset_index()

    def group_summary(self, interval: float = 0.95) -> pd.DataFrame:
        """Give each group's proportions at age, for a fit by groups.

        Parameters
        ----------
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        pandas.DataFrame
            ``group, year, age, proportion, sd, lower, upper``, the group's ``share`` of the year's fish, and each of
            several group columns. A group has no rows in a year without fish or a catch.
        """
        require_interval(interval)
        cells, draws = self.cells, cell_draws(self.posterior, "composition")
        draws = draws.reshape(-1, draws[0, 0].size)
        columns = {"proportion": draws.mean(0, dtype=float), **dict.fromkeys(("sd", "lower", "upper"), np.nan)}
        if not self.is_point_estimate:
            lower, upper = np.quantile(draws, interval_ends(interval), axis=0).astype(float)
            columns |= {"sd": draws.std(0, ddof=1, dtype=float), "lower": lower, "upper": upper}
        ages, names = self.samples.ages, self.samples.factors.names
        rows = cells.loc[cells.index.repeat(len(ages))].reset_index(drop=True)
        table = rows[["group", "year"]].assign(age=np.tile(ages, len(cells)), **columns, share=rows["share"])
        table = table.join(factor_columns(rows["levels"], names, table)) if len(names) > 1 else table
        has_fish = (positions_among(cells, self.samples.cells, self.samples) >= 0) | (cells["share"] > 0)
        order = np.lexsort((rows["year"], self.posterior.indexes["group"].get_indexer(rows["group"])))
        table = table.iloc[order[has_fish.to_numpy().repeat(len(ages))[order]]].reset_index(drop=True)
        return shown_for_reading(table, ages)

    def haul_summary(self, interval: float = 0.95) -> pd.DataFrame:
        """Give each haul's numbers at age, for the spatial model.

        Parameters
        ----------
        interval
            The level of the intervals, such as 0.9 for 90%.

        Returns
        -------
        pandas.DataFrame
            ``year, haul, lat, lon, age, number, sd, lower, upper``. The number is for a unit of effort, if effort was
            given. It is zero for an empty haul, and NaN for one whose catch was not measured.
        """
        require_interval(interval)
        return shown_for_reading(self.outputs.haul_table(self.posterior, interval), self.samples.ages)

    def at_age(
        self, by: By | None = None, *, mature: Any = None, female: Any = None, length_weight: Any = None
    ) -> Estimates:
        """The population at each age, free of the bias of ageing so many fish a length class.

        Parameters
        ----------
        by
            ``"year"`` and any group columns, for a result for each combination of them. What is not named is pooled. By
            default each year, and each group too if their sum means nothing, as for lakes.
        mature : list
            The stages that are mature, such as ``[3, 4, 5]``. Labels such as ``mature`` and ``immature``, or 1 and 0,
            need none.
        female : str or int
            The label of females, if it is a code such as 2.
        length_weight : LengthWeight, tuple, path or DataFrame
            A relation for the weights, as in `catch_at_age`. By default that of the fish that were weighed.

        Returns
        -------
        Estimates
            By ``age`` and ``quantity``, with the number ``aged``: ``proportion``, ``mean_length`` and ``sd_length``;
            and ``mean_weight``, ``mature`` and ``female`` where the fish have such columns.
        """
        return growth.at_age(self, by, mature, female, length_weight)

    def growth_curve(
        self, by: By | None = None, *, curve: str = "von_bertalanffy", ages: Any = None, month: float | None = None
    ) -> Estimates:
        """A growth curve through the population's mean lengths at age. A plus group is left out.

        Parameters
        ----------
        by
            ``"year"`` and any group columns, for a result for each combination of them. What is not named is pooled. By
            default each year, and each group too if their sum means nothing, as for lakes.
        curve
            ``"von_bertalanffy"``, ``"gompertz"`` or ``"richards"``.
        ages : tuple
            The first and last age to use. Leave out young ages of which the gear catches only the largest fish.
        month
            The month of sampling, from 1 to 12, if the fish have no column for it.

        Returns
        -------
        Estimates
            By ``parameter``: ``Linf``, ``K`` and ``t0``, and for Richards's curve its ``shape``.

        Raises
        ------
        InputError
            If there are too few ages, or growth does not slow over them.

        Examples
        --------
        >>> import bayes_alk as alk
        >>> fit = alk.fit(alk.simulate(seed=1).samples, "fial", "mle", progress=False)
        >>> fit.growth_curve(by=[]).summary()["parameter"].tolist()
        ['Linf', 'K', 't0']
        """
        return growth.growth_curve(self, by, curve, ages, month)

    def mortality(self, ages: Any = None, *, by: By | None = None, method: str = "chapman_robson") -> Estimates:
        """Total mortality from the catch curve, with intervals that include the variation in recruitment.

        Parameters
        ----------
        ages : tuple
            The first fully selected age and the last to use, of which either may be None. By default the first is
            chosen, and the notes say which it is.
        by
            ``"year"`` and any group columns, for a result for each combination of them. What is not named is pooled. By
            default each year, and each group too if their sum means nothing, as for lakes. With ``"cohort"`` in place
            of the year, each year class is followed through the years.
        method
            ``"chapman_robson"``, or ``"regression"`` for a weighted regression of log numbers on age.

        Returns
        -------
        Estimates
            By ``parameter``, with the ``first_age`` and ``last_age``: the instantaneous rate ``Z``, and ``A``, the
            share of the fish that die in a year.

        Raises
        ------
        InputError
            If there are too few ages, or the numbers do not fall with age.
        """
        return catch_curves.mortality(self, ages, by, method)

    def maturity(self, mature: Any = None, *, by: By | None = None) -> Estimates:
        """Length and age at maturity, in the population and not only among the fish that were examined.

        Parameters
        ----------
        mature : list
            The stages that are mature, such as ``[3, 4, 5]``. Labels such as ``mature`` and ``immature``, or 1 and 0,
            need none.
        by
            ``"year"`` and any group columns, for a result for each combination of them. What is not named is pooled. By
            default each year, and each group too if their sum means nothing, as for lakes.

        Returns
        -------
        Estimates
            By ``parameter``: ``L50``, ``L95``, ``A50`` and ``A95``, at which 50% and 95% of the fish are mature.

        Raises
        ------
        InputError
            If it is not known which stages are mature, or there are too few fish of either kind.
        """
        return growth.maturity(self, by, mature)

    def year_classes(self, by: By | None = None, *, ages: Any = None) -> Estimates:
        """Each year class's strength, relative to a usual one of its time.

        Parameters
        ----------
        by
            Group columns, for a series for each combination of them. By default each group if their sum means nothing.
        ages : tuple
            The first and last age to use.

        Returns
        -------
        Estimates
            By ``cohort``, which is its year of birth, with the number ``aged``. ``from_prior`` marks those of which the
            samples say next to nothing.
        """
        return catch_curves.year_classes(self, by, ages)

    def survey_index(self, by: By | None = None, *, in_area: bool = False) -> SurveyIndex:
        """Numbers at age for a unit of effort, from the hauls and strata that were read with the fish.

        Parameters
        ----------
        by
            Group columns, for an index for each combination of them. It is by year in any case.
        in_area
            Give the numbers in all the strata. Their sizes must then be in the units of the hauls' effort.

        Returns
        -------
        SurveyIndex
            By ``age``. It also has the ``total`` of all ages, and can ``write`` an assessment's files.

        Raises
        ------
        InputError
            If the fish have no hauls, or those are not a survey's.
        """
        return survey_index.survey_index(self, by, in_area=in_area)

    def _heading(self) -> str:
        settings = self.settings
        return f"Proportions at age from the {settings.name} model (method {settings.method}, seed {settings.seed})."

    def describe(self) -> list[str]:
        """Describe the model, the verdict, the warnings and the notes.

        Returns
        -------
        list of str
        """
        return [*super().describe(), *filter(None, [self.gap_note()])]

    def table(self, *, html: bool = False) -> str:
        """Write the proportions for reading, with a column for each age.

        Parameters
        ----------
        html
            Write it for a web page.

        Returns
        -------
        str
        """
        if not self.has_whole:
            rows = ["group", "year"] if len(self.samples.years) > 1 else ["group"]
            wide = self.group_summary().pivot(index=rows, columns="age", values="proportion")
            if self.cells["own_ages"].notna().any():
                wide["from own ages"] = self.cells.set_index(rows)["own_ages"].map("{:.0%}".format)
            wide = for_reading(wide, self.samples.ages)
            show = wide.to_html if html else wide.to_string
            return str(show(float_format="{:.3f}".format, na_rep="-", max_rows=MOST_SHOWN))
        wide = self._proportions.to_pandas().copy()
        years = self.by_year()
        if years["own_ages"].notna().any():
            wide["from own ages"] = years["own_ages"].map("{:.0%}".format)
        if "support" in years:
            wide["off pooled key"] = years["off_pooled_key"].map("{:.0%}".format, na_action="ignore")
            wide["support"] = years["support"]
        wide = for_reading(wide, self.samples.ages)
        return str((wide.to_html if html else wide.to_string)(float_format="{:.3f}".format, na_rep="-"))


def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit.

    Parameters
    ----------
    path
        The file, or the folder that holds ``posterior.nc``.

    Returns
    -------
    Fit
    """
    return Fit(storage.load_tree(path))
