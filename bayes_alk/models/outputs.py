"""The forms in which a model's draws give the joint probabilities of age and length, from which all else follows.

These are the forms that a user's model may have too. A model's `Definition` names its own, and a saved fit records it.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import PIECE, Floats, Integers, ratio, shares, sum_by, summed
from bayes_alk.data.cells import list_cells
from bayes_alk.data.io.values import UNKNOWN
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.stats.growth import binned_normal

SUMMARY_DRAWS = 400
# How the dim of a variable of noise ends.
NOISE_DIM = "normal"
# Well above what the rounding of a saved fit explains.
KEY_TOLERANCE = 1e-3
# What a fit by groups has for each cell, as ``cell_`` or ``group_`` and this name: its dims in the second form, and its
# value there for a group that has no cell in a year.
BY_GROUP = {
    "composition": (("group", "year", "age"), np.nan),
    "mean_length": (("group", "year", "age"), np.nan),
    "sd_length": (("group", "year", "age"), np.nan),
    "proportion": (("group", "year"), 0.0),
}
DERIVED = {"long_name": "mean length of the fish of each age, from the key"}
LACKS_KEY = (
    "The model gives no key, so it has no lengths or weights at age, fitted lengths, residuals or imputed ages. For "
    "those it needs length_at_age; or mean_length and sd_length; or age_at_length and length_composition."
)


@dataclass(frozen=True)
class Outputs:
    """A model that gives ``age_composition`` and no key."""

    samples: Samples
    name: ClassVar[str] = "none"
    needs: ClassVar[tuple[str, ...]] = ()
    # The cells of these are too many to check, and most are all but zero. The composition and mean lengths sum them up.
    unchecked: ClassVar[tuple[str, ...]] = ()
    # It also has each cell's composition, proportion and mean length, which `cell_draws` gives.
    has_groups: ClassVar[bool] = False
    # It gives any cell its own result, sampled or not.
    predicts_cells: ClassVar[bool] = False
    # It gives each haul's numbers at age, in its `haul_table`.
    has_hauls: ClassVar[bool] = False
    # What else about a fish its key depends on.
    reads: ClassVar[tuple[str, ...]] = ()
    # Its ``mean_length`` follows from its keys, and is no parameter.
    derives_mean_length: ClassVar[bool] = False

    @property
    def has_key(self) -> bool:
        return bool(self.needs)

    def require_key(self) -> None:
        if not self.has_key:
            raise InputError(LACKS_KEY)

    def joint(self, draws: xr.Dataset) -> Floats:
        """P(i,j)_k by (chain, draw, year, age, length). Years left out are NaN."""
        raise InputError(LACKS_KEY)

    def by_cell(self, draws: xr.Dataset, cells: pd.DataFrame | None = None) -> Floats:
        """P(i,j) within each of some `cells`, or of `cells_of` the draws, by (chain, draw, cell, age, length).

        Unless the model `predicts_cells`, one that it does not have is like all the fish of its year.
        """
        joint = self.joint(draws)
        return joint if cells is None else joint[:, :, self.samples.years.searchsorted(cells["year"])]

    def with_mean_length(self, draws: xr.Dataset) -> xr.Dataset:
        """With mean length at age, from the bins' midpoints, if the model does not have it as a parameter."""
        return draws

    def haul_table(self, draws: xr.Dataset, interval: float) -> pd.DataFrame:
        """Each haul's numbers at age, as `Fit.haul_summary` gives them."""
        raise InputError("Only the spatial model has numbers at age by haul. Fit with --model spatial.")

    def in_month(self, draws: xr.Dataset, month: int, first_month: int = 1) -> xr.Dataset:
        """The draws as if all the fish were of one month, sampled or not, in years that begin with `first_month`."""
        return draws

    def pieces(self, draws: xr.Dataset) -> Iterator[Floats]:
        """`joint` for a few draws of every chain at a time."""
        return map(self.joint, self.few_at_a_time(draws))

    def few_at_a_time(self, draws: xr.Dataset, size: int = 0) -> Iterator[xr.Dataset]:
        """For work on the keys, or on arrays of this `size` a draw if that is more."""
        cells = draws.sizes.get("cell") or draws.sizes.get("group", 1) * len(self.samples.years)
        step = max(1, PIECE // (max(size, cells * self.samples.aged[0].size) * draws.sizes["chain"]))
        return (draws.isel(draw=slice(start, start + step)) for start in range(0, draws.sizes["draw"], step))

    def mean_joint(
        self, draws: xr.Dataset, joint: Callable[[xr.Dataset], Floats] | None = None, count: int = SUMMARY_DRAWS
    ) -> Floats:
        """The mean of `joint`, or of another such function, over about `count` evenly spaced draws."""
        thinned, of = thin(draws, count), joint or self.joint
        total = summed(lambda few: {"joint": of(few).sum((0, 1))}, self.few_at_a_time(thinned))["joint"]
        return np.asarray(total / (thinned.sizes["chain"] * thinned.sizes["draw"]))

    def at_length(self, draws: xr.Dataset, fish: pd.DataFrame) -> Floats:
        """P(i|j) by (chain, draw, fish, age), for `fish` with a ``year`` and ``bin``, each as a position.

        Their ``levels`` are those of their group, or None for all together. They may also have the columns of `reads`.
        """
        found = np.zeros((draws.sizes["chain"], draws.sizes["draw"], len(fish), len(self.samples.ages)))
        pooled, year, at = fish["levels"].isna().to_numpy(), fish["year"].to_numpy(), fish["bin"].to_numpy()
        if pooled.any():
            found[:, :, pooled] = self.joint(draws).swapaxes(-1, -2)[:, :, year[pooled], at[pooled]]
        if not pooled.all():
            cell, distinct = pd.factorize(pd.Series(zip(fish["levels"][~pooled], year[~pooled], strict=True)))
            cells = list_cells([own for own, _ in distinct], self.samples.years[[when for _, when in distinct]])
            found[:, :, ~pooled] = self.by_cell(draws, cells).swapaxes(-1, -2)[:, :, cell, at[~pooled]]
        return np.where(found.sum(-1, keepdims=True) > 0, shares(found), np.nan)

    def warnings_of(self, fish: pd.DataFrame) -> list[str]:
        """Warnings about the keys of these fish."""
        return []


class ByCell(Outputs):
    """A model whose years are sums of cells."""

    has_groups = True

    def own_cells(self, draws: xr.Dataset) -> Floats:
        """`by_cell` for the cells that the draws have."""
        raise NotImplementedError

    def cell_sd_length(self, draws: xr.Dataset) -> Floats:
        """The SD of length by (chain, draw, cell, age), from the bins' midpoints unless the model has its own."""
        key, midpoints = shares(self.own_cells(draws)), self.samples.midpoints
        return np.asarray(np.sqrt(np.maximum(key @ midpoints**2 - (key @ midpoints) ** 2, 0)))

    def joint(self, draws: xr.Dataset) -> Floats:
        return self.whole(draws, self.own_cells(draws))

    def whole(self, draws: xr.Dataset, own: Floats) -> Floats:
        """The `joint` by year, from the `own_cells`."""
        share, years = cell_draws(draws, "proportion")[..., None, None], self.samples.years
        joint = sum_by(np.where(share > 0, share * own, 0), years.searchsorted(cell_years(draws)), 2, len(years))
        return np.where(joint.any((3, 4), keepdims=True), joint, np.nan)

    def by_cell(self, draws: xr.Dataset, cells: pd.DataFrame | None = None) -> Floats:
        own = self.own_cells(draws)
        if cells is None:
            return own
        place = positions_among(cells, cells_of(draws, self.samples), self.samples)
        whole = self.whole(draws, own)[:, :, self.samples.years.searchsorted(cells["year"])]
        return np.where(place[:, None, None] < 0, whole, own[:, :, place])


class CellByCell(ByCell):
    """Each group was fitted alone, and each cell's joint probabilities are kept."""

    name = "each_group"
    derives_mean_length = True
    needs = unchecked = ("cell_joint",)

    def own_cells(self, draws: xr.Dataset) -> Floats:
        return draws["cell_joint"].to_numpy().astype(float)


class InverseKey(Outputs):
    name = "inverse"
    derives_mean_length = True
    needs = ("length_at_age",)
    unchecked: ClassVar[tuple[str, ...]] = ("length_at_age", "unrestricted_length_at_age")

    def joint(self, draws: xr.Dataset) -> Floats:
        key = draws["length_at_age"].to_numpy()
        # Least squares may give negative proportions, which have no fish.
        return np.maximum(draws["age_composition"].to_numpy(), 0)[..., None] * (
            key if key.ndim == 5 else key[:, :, None]
        )

    def with_mean_length(self, draws: xr.Dataset) -> xr.Dataset:
        key = draws["length_at_age"]
        return draws.assign({"mean_length": (key.dims[:-1], key.to_numpy() @ self.samples.midpoints, DERIVED), **draws})


class ForwardKey(Outputs):
    name = "forward"
    derives_mean_length = True
    needs = unchecked = ("age_at_length", "length_composition")

    def joint(self, draws: xr.Dataset) -> Floats:
        lengths = draws["length_composition"]
        joint = np.full((*lengths.shape[:2], *self.samples.aged.shape), np.nan)
        years = np.searchsorted(self.samples.years, draws[lengths.dims[2]].to_numpy())
        joint[:, :, years] = (lengths.to_numpy()[..., None] * draws["age_at_length"].to_numpy()).swapaxes(-1, -2)
        return joint

    def with_mean_length(self, draws: xr.Dataset) -> xr.Dataset:
        composition, lengths = draws["age_composition"], draws["length_composition"].to_numpy() * self.samples.midpoints
        mean = ratio(np.einsum("...j,...ji->...i", lengths, draws["age_at_length"].to_numpy()), composition.to_numpy())
        return draws.assign({"mean_length": (composition.dims, np.where(mean > 0, mean, np.nan), DERIVED), **draws})


class NormalLengths(Outputs):
    """With ``midseason_length``, ``month_shift`` and ``stray_share`` too, if the model has them."""

    name = "normal"
    needs: ClassVar[tuple[str, ...]] = ("mean_length", "sd_length")

    def joint(self, draws: xr.Dataset) -> Floats:
        return draws["age_composition"].to_numpy()[..., None] * normal_key(draws, self.samples)

    def in_month(self, draws: xr.Dataset, month: int, first_month: int = 1) -> xr.Dataset:
        """Growth within a season is linear, so the first and last months sampled give that of any other."""
        shift, months = draws["month_shift"], draws["month"].to_numpy()
        if month in months:
            return draws.assign(month_shift=0 * shift + shift.sel(month=month, drop=True))
        times = {(int(own) - first_month) % 12: own for own in months if own != UNKNOWN}
        first, last = (shift.sel(month=times[time], drop=True) for time in (min(times), max(times)))
        part = ((month - first_month) % 12 - min(times)) / (max(times) - min(times))
        return draws.assign(month_shift=0 * shift + first + part * (last - first))


# What a user's model is taken to give, by the first whose variables it has.
GENERAL_FORMS = (ForwardKey, InverseKey, NormalLengths, Outputs)


def cells_of(draws: xr.Dataset, samples: Samples) -> pd.DataFrame:
    """The cells that the draws of a fit by groups have. Draws by group and year have every group's years in turn."""
    if "cell" in draws.dims:
        return list_cells(list(map(tuple, draws["cell_level"].to_numpy().tolist())), cell_years(draws))
    levels = [samples.factors.levels[name] for name in draws["group"].to_numpy() for _ in samples.years]
    return list_cells(levels, cell_years(draws))


def cell_years(draws: xr.Dataset) -> Integers:
    """The year of each of those cells."""
    return draws["cell_year"].to_numpy() if "cell" in draws.dims else np.tile(draws["year"], draws.sizes["group"])


def cell_coords(cells: pd.DataFrame, samples: Samples) -> dict[str, Any]:
    """The coords from which `cells_of` gives these `cells`."""
    levels = ("cell", "factor"), np.array(cells["levels"].tolist(), dtype=object)
    labels = {"cell_group": ("cell", cells["group"].to_numpy(object)), "cell_year": ("cell", cells["year"].to_numpy())}
    return labels | {"cell_level": levels, "factor": np.array(samples.factors.names, dtype=object)}


def cell_draws(draws: xr.Dataset, name: str) -> Floats:
    """One of `BY_GROUP`, by (chain, draw, cell, ...)."""
    if "cell" in draws.dims:
        return draws[f"cell_{name}"].to_numpy()
    values = draws[f"group_{name}"].to_numpy()
    return values.reshape(*values.shape[:2], -1, *values.shape[4:])


def positions_among(cells: pd.DataFrame, known: pd.DataFrame, samples: Samples) -> Integers:
    """Where each of the `cells` is among the `known` ones, or -1."""
    ours, theirs = (zip(map(samples.factors.key, one["levels"]), one["year"], strict=True) for one in (known, cells))
    places = {key: at for at, key in enumerate(ours)}
    return np.array([places.get(key, -1) for key in theirs], dtype=np.int64)


def is_derived(draws: xr.Dataset) -> bool:
    """Whether the ``mean_length`` of a user's model was added from its key, and is not the user's own variable."""
    return "mean_length" in draws and draws["mean_length"].attrs == DERIVED


def thin(draws: xr.Dataset, count: int = SUMMARY_DRAWS) -> xr.Dataset:
    """About `count` evenly spaced draws in all."""
    return draws.isel(draw=slice(None, None, max(1, draws.sizes["chain"] * draws.sizes["draw"] // count)))


def noise_in(draws: xr.Dataset) -> list[str]:
    """The dims of the normal noise behind a model's effects, which only PyMC needs."""
    return [str(dim) for dim in draws.dims if str(dim).endswith(f"_noise_{NOISE_DIM}")]


def require_saved_composition(composition: Floats, draws: xr.Dataset, name: str = "age_composition") -> None:
    """Keys that are made again from a seed must be those from which the saved composition was added up."""
    if name in draws and np.abs(composition - draws[name].to_numpy()).max() > KEY_TOLERANCE:
        raise InputError(
            "The keys of this fit do not add up to its saved age composition, so they cannot be trusted. Its draws "
            "were edited, or it was saved by an earlier bayes_alk under another version of NumPy. The composition "
            "itself is as it was saved. For keys, mean lengths, weights or imputed ages, fit again."
        )


def normal_key(draws: xr.Dataset, samples: Samples, prefix: str = "") -> Floats:
    """P(j|i) by (chain, draw, year, age, length), over each year's months as they were sampled."""
    # Before format 3, a mixture with months kept its mid-season mean under the plain name.
    mean = draws.get(f"{prefix}midseason_length", draws[f"{prefix}mean_length"]).to_numpy()
    sd = draws[f"{prefix}sd_length"].to_numpy()
    mean, sd = (values if values.ndim == 4 else values[:, :, None] for values in (mean, sd))
    if "month_shift" not in draws:
        key = binned_normal(mean, sd, samples.edges)
    else:
        key, shift = (
            np.zeros((*mean.shape[:2], len(samples.years), mean.shape[3], len(samples.midpoints))),
            draws["month_shift"].to_numpy(),
        )
        for month, share in enumerate(samples.month_shares.T):
            years = np.flatnonzero(share > 1e-12)
            rows = years if mean.shape[2] > 1 else [0]
            in_month = binned_normal(mean[:, :, rows] + shift[:, :, month, None], sd[:, :, rows], samples.edges)
            key[:, :, years] += share[years, None, None] * in_month
    outlier_share = draws["stray_share"].to_numpy()[..., None, None, None] if "stray_share" in draws else 0
    return (1 - outlier_share) * key + outlier_share / key.shape[-1]
