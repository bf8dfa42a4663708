"""The forms in which a model's draws give the joint probabilities of age and length, from which all else follows.

These are the forms that a user's model may have too. A model's `Definition` names its own, and a saved fit records it.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import PIECE, Floats, ratio, shares
from bayes_alk.data.io.values import UNKNOWN
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.stats.growth import binned_normal

SUMMARY_DRAWS = 400
# Well above what the rounding of a saved fit explains.
KEY_TOLERANCE = 1e-3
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
    # It also has ``group_composition``, ``group_proportion`` and ``group_mean_length``.
    has_groups: ClassVar[bool] = False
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

    def by_group(self, draws: xr.Dataset) -> Floats:
        """Each group's part of that, on an axis before the years. Without groups there is one."""
        return self.joint(draws)[:, :, None]

    def with_mean_length(self, draws: xr.Dataset) -> xr.Dataset:
        """With mean length at age, from the bins' midpoints, if the model does not have it as a parameter."""
        return draws

    def haul_table(self, draws: xr.Dataset, interval: float) -> pd.DataFrame:
        """Each haul's numbers at age, as `Fit.haul_summary` gives them."""
        raise InputError("Only the spatial model has numbers at age by haul. Fit with --model spatial.")

    def in_month(self, draws: xr.Dataset, month: int, first_month: int = 1) -> xr.Dataset:
        """The draws as if all the fish were of one month, sampled or not, in years that begin with `first_month`."""
        return draws

    def pieces(self, draws: xr.Dataset, *, by_group: bool = False) -> Iterator[Floats]:
        """`joint`, or `by_group`, for a few draws of every chain at a time."""
        return map(self.by_group if by_group else self.joint, self.few_at_a_time(draws))

    def few_at_a_time(self, draws: xr.Dataset, cells: int = 0) -> Iterator[xr.Dataset]:
        """For work on the keys, or on so many `cells` a draw if that is more."""
        cells = max(cells, self.samples.aged.size * draws.sizes.get("group", 1))
        step = max(1, PIECE // (cells * draws.sizes["chain"]))
        return (draws.isel(draw=slice(start, start + step)) for start in range(0, draws.sizes["draw"], step))

    def mean_joint(self, draws: xr.Dataset, *, by_group: bool = False) -> Floats:
        """The mean of the `pieces` over evenly spaced draws."""
        thinned = thin(draws)
        total = sum(part.sum((0, 1)) for part in self.pieces(thinned, by_group=by_group))
        return np.asarray(total) / (thinned.sizes["chain"] * thinned.sizes["draw"])

    def at_length(self, draws: xr.Dataset, fish: pd.DataFrame) -> Floats:
        """P(i|j) by (chain, draw, fish, age), for `fish` with a ``year``, ``bin`` and ``group``, each as a position.

        A group of -1 is all together. The fish may also have the columns of `reads`.
        """
        parts = self.by_group(draws)
        joint = np.concatenate([parts, parts.sum(2, keepdims=True)], 2).swapaxes(-1, -2)
        cells = joint[:, :, fish["group"], fish["year"], fish["bin"]]
        return np.where(cells.sum(-1, keepdims=True) > 0, shares(cells), np.nan)

    def warnings_of(self, fish: pd.DataFrame) -> list[str]:
        """Warnings about the keys of these fish."""
        return []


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


def is_derived(draws: xr.Dataset) -> bool:
    """Whether the ``mean_length`` of a user's model was added from its key, and is not the user's own variable."""
    return "mean_length" in draws and draws["mean_length"].attrs == DERIVED


def thin(draws: xr.Dataset, count: int = SUMMARY_DRAWS) -> xr.Dataset:
    """About `count` evenly spaced draws in all."""
    return draws.isel(draw=slice(None, None, max(1, draws.sizes["chain"] * draws.sizes["draw"] // count)))


def require_saved_composition(composition: Floats, draws: xr.Dataset) -> None:
    """Keys that are made again from a seed must be those from which the saved composition was added up."""
    if "age_composition" in draws and np.abs(composition - draws["age_composition"].to_numpy()).max() > KEY_TOLERANCE:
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
