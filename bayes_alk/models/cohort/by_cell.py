"""From the draws of a fit by groups to each cell's fish, sampled or not, and to their sum over the catch."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr, softmax

from bayes_alk.arrays import COARSE, ROUGH, Floats, Integers, Stored, ratio, shares, stored, sum_by
from bayes_alk.data.bins import age_merger
from bayes_alk.data.samples import Samples
from bayes_alk.models.cohort.conjugate import NEEDS, CohortUpdate, SeededUpdate
from bayes_alk.models.cohort.factors import GroupEffects, Offsets, gammas, names_of, normals
from bayes_alk.models.cohort.keys import Draws, age_at_length, dirichlet, length_at_age
from bayes_alk.models.groups import CellShares
from bayes_alk.models.outputs import cell_coords, cells_of, positions_among

# An effect is good to one part in 500 with so many bits, which is far inside its Monte Carlo error.
EFFECT_BITS = 8
ADDED = {"added_abundance": "r", "added_growth": "g"}
GROUP_NEEDS: tuple[str, ...] = (
    *NEEDS,
    *("shared_abundance", "concentration", "level_effect", "level_effect_sd", "cell_effect", "cell_effect_sd"),
    *("level_strength", "level_strength_sd", "haul_normals", "log_retention", *ADDED),
)


@dataclass(frozen=True)
class Setting(Stored):
    """What a cell needs besides its effects. Each sampled group has a `period` of selection in each year, and each
    `kind` of fish, such as a sex, has its own bends. `season` is the time of each month, from 0 for none to 12."""

    period: Integers = stored("sampled_period", "sampled_group", "year")
    kinds: np.ndarray = stored("kind", "kind")
    ages: Integers = stored("age_class", "age_class")
    months: Integers | None = stored("month", "month", default=None)
    season: Floats | None = stored("season_time", "any_month", default=None)


@dataclass(frozen=True)
class GroupUpdate(SeededUpdate):
    """The conjugate update of the sampled cells, which come first in the `table`, and the prediction of the others."""

    samples: Samples
    table: pd.DataFrame
    sampled: CohortUpdate
    effects: GroupEffects
    setting: Setting
    # A saved fit has its shares, and needs none.
    shares: CellShares | None = None

    needs: ClassVar[tuple[str, ...]] = GROUP_NEEDS
    spent = ()
    bits: ClassVar[dict[str, int]] = {
        **dict.fromkeys(("level_effect", "cell_effect", "level_strength"), EFFECT_BITS),
        "cell_mean_length": ROUGH,
        **dict.fromkeys(("mean_length", "cell_composition"), COARSE),
    }

    @classmethod
    def saved(cls, samples: Samples, draws: xr.Dataset) -> Self:
        """For draws that were `updated`."""
        merge = age_merger(draws["age_class"].to_numpy(), samples.ages)
        sampled = CohortUpdate.saved(draws, samples.edges, merge)
        return cls(samples, cells_of(draws, samples), sampled, GroupEffects.read(draws), Setting.read(draws))

    @property
    def dims(self) -> dict[str, tuple[str, ...]]:
        by_year = dict.fromkeys(("age_composition", "mean_length"), ("year", "age"))
        by_cell = dict.fromkeys(("cell_composition", "cell_mean_length"), ("cell", "age"))
        return by_year | by_cell | {"cell_proportion": ("cell",), "key_seed": ()}

    @property
    def cells(self) -> int:
        return max(self.sampled.cells, len(self.table) * self.samples.aged[0].size)

    def coords(self, draws: xr.Dataset) -> dict[str, Any]:
        parts = self.sampled, self.sampled.hauls, self.effects, self.setting
        own = {name: values for part in parts for name, values in part.variables().items()}
        return self.sampled.coords(draws) | own | cell_coords(self.table, self.samples)

    def without_fish(self) -> "GroupUpdate":
        return replace(self, sampled=self.sampled.without_fish())

    @cached_property
    def year(self) -> Integers:
        """Each cell's, as a position."""
        return self.samples.years.searchsorted(self.table["year"])

    @property
    def count(self) -> int:
        """The number of sampled cells."""
        return len(self.effects.cell_level)

    def evaluate(self, draws: Draws) -> dict[str, Floats]:
        joint = self.joint(draws)
        fish, totals = joint.sum(-1), joint @ self.samples.midpoints
        share = fish.sum(2)
        if self.shares:
            weights = np.broadcast_to(self.shares.fish, share.shape)
            share = self.shares(joint.sum(2), dirichlet(weights, 1, self.sampled.strata.streams(draws, 4)))
        weight = (share / fish.sum(2))[..., None]
        whole, of_whole = (sum_by(weight * values, self.year, 1) for values in (fish, totals))
        found = {"cell_composition": shares(fish), "cell_mean_length": ratio(totals, fish), "cell_proportion": share}
        return found | {"age_composition": whole, "mean_length": ratio(of_whole, whole)}

    def joint(self, draws: Draws, cells: pd.DataFrame | None = None) -> Floats:
        """P(i,j) by (draw, cell, age, length) in any `cells`. Cells that share a length sample add up to one."""
        cells = self.table if cells is None else cells
        place = np.arange(len(cells)) if cells is self.table else positions_among(cells, self.table, self.samples)
        is_sampled = (place >= 0) & (place < self.count)
        joint = np.empty((len(draws["stray_share"]), len(cells), len(self.setting.ages), len(self.samples.midpoints)))
        if is_sampled.any():
            own = self.sampled.joint(self.sampled.strata.flattened(self.of_sampled(draws)))[0]
            joint[:, is_sampled] = own.reshape(len(own), self.count, *joint.shape[2:])[:, place[is_sampled]]
        if not is_sampled.all():
            joint[:, ~is_sampled] = self._predicted(draws, cells[~is_sampled])
        return self.sampled.merge.T @ joint if joint.shape[2] > len(self.samples.ages) else joint

    def of_sampled(self, draws: Draws) -> Draws:
        """The card's variables by sampled cell, under the names that they have by year without groups."""
        bins, strength = len(self.samples.midpoints), np.pad(draws["level_strength"], [(0, 0), (0, 1)])
        offsets = self.effects.of_sampled(draws["level_effect"], strength, draws.get("cell_effect"), bins)
        found, layout = self._moved(draws, self.table[: self.count], offsets), self.sampled.strata.cells
        if layout.in_sample > 1:
            found["length_departure"] = draws["length_departure"][:, layout.year]
        if "log_retention" in draws:
            found["length_departure"] += draws["log_retention"][:, self.row_period]
        hauls = self.sampled.hauls
        noise = draws.get("haul_normals", np.zeros((len(offsets.r), layout.sample.max() + 1, 0)))[:, layout.sample]
        on_lengths, on_key = (
            np.einsum("kjr,dkr->dkj", one, noise) * hauls.seen**0.5 for one in (hauls.lengths, hauls.key)
        )
        on_key = (on_key @ self.sampled.merge.T).repeat(layout.in_sample, 1)
        return {**draws, **found, "haul_error": on_lengths, "haul_key_error": on_key}

    @cached_property
    def row_period(self) -> Integers:
        """The period of selection of each length sample."""
        layout = self.sampled.strata.cells
        group = pd.Index(list(self.samples.groups)).get_indexer(self.table["group"][: self.count : layout.in_sample])
        return self.setting.period[group * (layout.in_sample == 1), layout.year]

    def _moved(self, draws: Draws, cells: pd.DataFrame, offsets: Offsets) -> dict[str, Floats]:
        """The variables that all groups share in a year, with each cell's `offsets` and the user's terms."""
        year = self.samples.years.searchsorted(cells["year"])
        group = pd.Index(self.table["group"].unique()).get_indexer(cells["group"])
        for name in filter(draws.__contains__, ADDED):
            # A group that the model does not have takes the mean of the others' terms.
            added = np.concatenate([draws[name], draws[name].mean(1, keepdims=True)], 1)
            own = added[:, group if added.shape[1] > 2 else 0 * group, year if added.shape[2] > 1 else 0 * year]
            offsets = offsets._replace(**{ADDED[name]: getattr(offsets, ADDED[name]) + own})
        weights = 0.3 + draws["concentration"][:, None, None] * softmax(
            draws["shared_abundance"][:, year] + offsets.r, 2
        )
        return {
            "class_composition": shares(weights),
            "class_mean_length": draws["class_mean_length"][:, year] * np.exp(offsets.g),
            "class_sd_length": draws["class_sd_length"][:, year] * np.exp(offsets.g + offsets.d),
            "key_departure": draws["key_departure"][:, year] + offsets.u,
            "length_departure": draws["length_departure"][:, year] + offsets.v,
        }

    def expected(self, draws: Draws, cells: pd.DataFrame) -> dict[str, Floats]:
        """The card's variables in `cells` that were not sampled."""
        offsets = self.effects.of_others(
            draws, self.samples.factors, cells, self.setting.ages, len(self.samples.midpoints)
        )
        return self._moved(draws, cells, offsets)

    def _predicted(self, draws: Draws, cells: pd.DataFrame) -> Floats:
        """The card, simulated: each cell's two Dirichlets, about what its effects lead one to expect."""
        factors, own = self.samples.factors, self.expected(draws, cells)

        def drawn(name: str, weights: Floats) -> Floats:
            return shares(gammas(draws, names_of(factors, cells, name), weights), 2)

        p = own["class_composition"]
        mean = own["class_mean_length"] + (self._months(cells) @ draws["month_shift"] if "month_shift" in draws else 0)
        kinds, outliers = self._kinds(cells), self.sampled.strata.outliers
        shape = np.einsum("ck,dkij->dcij", kinds, draws["length_shape"])
        outliers = np.tensordot(kinds, outliers.reshape(kinds.shape[1], *shape.shape[2:]), 1)
        normal = self.sampled.strata.binned(mean, own["class_sd_length"], self.samples.edges)
        f = length_at_age(normal, shape, outliers, draws["stray_share"][:, None, None, None])
        key = draws["key_concentration"][:, None, None, None] * age_at_length(p * np.exp(own["key_departure"]), f)
        selection = own["length_departure"] + (self._retention(draws, cells) if "log_retention" in draws else 0)
        lengths = shares((p[..., None] * f).sum(2) * np.exp(selection)) * draws["length_concentration"][:, None, None]
        return drawn("key", key) * drawn("lengths", lengths)[:, :, None]

    def _kinds(self, cells: pd.DataFrame) -> Floats:
        """By (cell, kind). A cell that is of none of the kinds takes their mean."""
        factors = self.samples.factors
        by = None if self.sampled.strata.cells.in_sample > 1 else [at for at in [factors.sex] if at is not None]
        names = np.array(["/".join(factors.key(levels, by)) for levels in cells["levels"]], dtype=object)
        same = names[:, None] == self.setting.kinds.astype(object)
        return shares(1.0 * (same | ~same.any(1, keepdims=True)))

    def _months(self, cells: pd.DataFrame) -> Floats:
        """By (cell, month), the weights that give the shift in the middle of its quarter, or else at the usual time."""
        season, months = np.asarray(self.setting.season), np.asarray(self.setting.months)
        times = np.where(months > 0, season[months], np.nan)
        first, last = np.nanargmin(times), np.nanargmax(times)
        wanted = season[list(map(self.samples.factors.month_of, cells["levels"]))]
        part, unit = ((wanted - times[first]) / (times[last] - times[first]))[:, None], np.eye(len(months))
        return np.asarray((1 - part) * unit[first] + part * unit[last])

    def _retention(self, draws: Draws, cells: pd.DataFrame) -> Floats:
        """That of the cell's own group, or if that was never sampled, of a length sample of its year at random."""
        year, layout = self.samples.years.searchsorted(cells["year"]), self.sampled.strata.cells
        group = pd.Index(list(self.samples.groups)).get_indexer(cells["group"]) * (layout.in_sample == 1)
        noise = normals(draws, names_of(self.samples.factors, cells, "period"), 1)[..., 0]
        order, count = (
            np.argsort(layout.year, kind="stable"),
            np.bincount(layout.year, minlength=len(self.samples.years)),
        )
        pick = (np.cumsum(count) - count)[year] + (ndtr(noise) * count[year]).astype(int)
        borrowed = self.row_period[order[pick.clip(max=len(order) - 1)]]
        period = np.where(group >= 0, self.setting.period[group, year], borrowed)
        return np.take_along_axis(draws["log_retention"], period[..., None], 1)
