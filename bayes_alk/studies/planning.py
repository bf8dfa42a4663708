"""The CVs that a number of aged and measured fish will give, and the cheapest numbers that meet a target."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar

from bayes_alk.arrays import Flags, Floats, Integers, ratio, shares
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.data.io.source import Source
from bayes_alk.data.io.vocabulary import pattern_of
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.results.fit import Fit, load
from bayes_alk.stats.em import delta_method
from bayes_alk.stats.growth import Growth
from bayes_alk.stats.survey import MAIN_AGE
from bayes_alk.validators import require_choice

_UNIT = "(?:mm|cm|in)?"
COLUMNS = {
    "age": pattern_of("age"),
    "proportion": "proportions?|prop|p",
    "mean_length": f"meanlength{_UNIT}",
    "sd_length": f"sdlength{_UNIT}",
}

ALLOCATIONS = ("proportional", "fixed")
Allocation = str | Mapping[float, float]
# Lengths are summed over points this far apart, in SDs, and this far from the means.
STEP, REACH = 0.1, 6.0
MOST_POINTS = 20_000

METHODS = ("known_growth", "unknown_growth", "key")
# The key's default bins are the round width nearest to this many SDs of length.
BIN_IN_SDS = 0.7
RARE = 1e-9
LARGEST_SAMPLE = 1e9


@dataclass(frozen=True)
class Structure:
    ages: Integers
    proportion: Floats
    mean: Floats
    sd: Floats

    @classmethod
    def of(cls, stock: Any, year: int | None = None) -> "Structure":
        """From a fit, a saved fit, or a table of ``age, proportion, mean_length, sd_length``."""
        if isinstance(stock, str | PathLike) and (Path(stock).is_dir() or Path(stock).suffix == ".nc"):
            stock = load(stock)
        if isinstance(stock, Fit):
            return cls._of_fit(stock, year)
        if year is not None:
            raise InputError("A year can be chosen from a fit, not from a table.")
        return cls._of_table(stock)

    @classmethod
    def _of_table(cls, source: Source | Any) -> "Structure":
        table = SideTable.open(source, "the stock table", COLUMNS)
        table.require(*COLUMNS)
        ages, proportion, mean, sd = (
            table.numbers(name, "age" if name == "age" else "number", complete=True) for name in COLUMNS
        )
        growth = Growth(ages.tolist(), mean.tolist(), sd.tolist())
        if not any(np.isclose(proportion.sum(), whole, rtol=0.05) for whole in (1, 100)):
            raise InputError(f"The proportions in {table.name} add up to {proportion.sum():.4g}, not to 1 or 100.")
        if (proportion > 0).sum() < 2:
            raise InputError(f"{table.name} needs two ages or more with a proportion above 0.")
        order = np.argsort(ages)
        return cls(np.array(growth.ages)[order], shares(proportion)[order], mean[order], sd[order])

    @classmethod
    def _of_fit(cls, fit: Fit, year: int | None) -> "Structure":
        """One year, or the mean of all: the proportions, and the moments of the fitted lengths."""
        samples, joint = fit.samples, fit.outputs.mean_joint(fit.posterior)
        chosen = np.isfinite(joint).all((1, 2)) & (year is None or samples.years == year)
        if not chosen.any():
            raise InputError(f"The fit has no estimate for {year}.")
        joint, lengths, width = joint[chosen], samples.bin_lengths, np.median(np.diff(samples.edges))
        by_age = joint.sum(2)
        means = shares(joint) @ lengths
        weights = shares(by_age, 0)
        variance = (weights * (shares(joint) @ lengths**2 - means**2)).sum(0)
        # Sheppard's correction takes out the spread that binning adds.
        sd = np.sqrt(np.maximum(variance - width**2 / 12, width**2 / 12))
        return cls(samples.ages, by_age.mean(0), (weights * means).sum(0), sd)


@dataclass(frozen=True)
class Mixture:
    """Ages in the given `proportion`, each with normal lengths. The key counts them in bins of `bin_width`."""

    proportion: Floats
    mean: Floats
    sd: Floats
    bin_width: float

    @cached_property
    def lengths(self) -> Floats:
        """Evenly spaced points by (bin, point)."""
        first = np.floor((self.mean - REACH * self.sd).min() / self.bin_width)
        last = np.ceil((self.mean + REACH * self.sd).max() / self.bin_width)
        points = np.ceil(self.bin_width / (STEP * self.sd.min()))
        if (last - first) * points > MOST_POINTS:
            raise InputError("An SD of length, or the bin width, is tiny beside the range of lengths. Check the units.")
        return (np.arange(first, last)[:, None] + (np.arange(points) + 0.5) / points) * self.bin_width

    @cached_property
    def _z(self) -> Floats:
        return (self.lengths[..., None] - self.mean) / self.sd

    @cached_property
    def joint(self) -> Floats:
        """The chance of each (bin, point, age)."""
        density = np.exp(-(self._z**2) / 2)
        return self.proportion * density / density.sum((0, 1))

    def most_aged(self, allocation: Allocation) -> float:
        """The largest share of the measured fish that can be aged."""
        return min(float(self.joint.sum(2)[self._wish(allocation) > 0].sum()), 1.0)

    def _wish(self, allocation: Allocation) -> Floats:
        chance = self.joint.sum(2)
        if isinstance(allocation, Mapping):
            return chance * _weights_at(self.lengths, allocation)
        require_choice("allocation", allocation, [*ALLOCATIONS, "weights by length"])
        return shares(chance) if allocation == "fixed" else chance

    def allocate(self, aged: float, measured: float, allocation: Allocation) -> Floats:
        """The fish aged at each (bin, point). No length can give more than were measured there."""
        wish = self._wish(allocation)
        most = measured * self.joint.sum(2) * (wish > 0)
        if aged > most.sum() * (1 + 1e-9):
            raise InputError(f"Only {most.sum():,.0f} of the measured fish have lengths with a weight above 0.")
        if aged == 0 or aged >= most.sum() * (1 - 1e-9):
            return most * (aged > 0)
        log_scale = brentq(lambda x: np.minimum(np.exp(x) * wish, most).sum() - aged, -50, 700, xtol=1e-12)
        return np.minimum(np.exp(log_scale) * wish, most)

    def likelihood_variances(self, aged: Floats, measured: float) -> tuple[Floats, Floats]:
        """Of the proportions, with growth known, and with each age's mean and SD estimated too. NaN if unidentified."""
        p, z, count = self.proportion, self._z.reshape(-1, len(self.mean)), len(self.mean)
        joint = self.joint.reshape(z.shape)
        key, aged = shares(joint), aged.ravel()
        # A fish of age a scores only in that age's own three parameters: log abundance, mean and SD.
        own = np.stack([np.ones(z.shape), z / self.sd, (z**2 - 1) / self.sd], axis=1)
        expected = (own * key[:, None]).reshape(len(z), -1)
        information = expected.T @ ((measured * joint.sum(1) - aged)[:, None] * expected)
        within = np.einsum("s,sa,sua,sva->uva", aged, key, own, own)
        information += np.einsum("uva,ab->uavb", within, np.eye(count)).reshape(information.shape)
        # The abundances enter only as proportions, so one is held.
        information[:count, :count] -= measured * np.outer(p, p)
        jacobian, free = (
            np.pad(np.diag(p) - np.outer(p, p), [(0, 0), (0, 2 * count)]),
            np.arange(3 * count) != p.argmax(),
        )
        known, unknown = (
            delta_method(information[np.ix_(used, used)], jacobian[:, used], flat=1e-13) ** 2
            for used in (free & (np.arange(3 * count) < count), free)
        )
        return known, unknown

    def key_variance(self, aged: Floats, measured: float) -> Floats:
        """Their eq. A25, for the forward key. NaN if some lengths get no ages."""
        joint, by_bin = self.joint.sum(1), aged.sum(1)
        chance, key = joint.sum(1), shares(joint)
        if chance[by_bin == 0].sum() > 1e-4:
            return np.full(len(self.mean), np.nan)
        within = ratio(chance / measured + chance**2, by_bin) @ (key * (1 - key))
        return within + (chance @ key**2 - self.proportion**2) / measured


def _weights_at(lengths: Floats, weights: Mapping[float, float]) -> Floats:
    """Each weight holds from its length up to the next. Below the first, the weight is 1."""
    if not (weights and all(isinstance(x, Real) and 0 <= float(x) < np.inf for x in (*weights, *weights.values()))):
        raise InputError("A weighted allocation maps lengths to weights of 0 or more, such as {120: 5, 130: 10}.")
    starts = sorted(weights)
    in_force = [weights.get(0, 1.0), *(weights[start] for start in starts)]
    return np.array(in_force)[np.searchsorted(starts, lengths, side="right")]


@dataclass(frozen=True)
class Design:
    """Numbers of independent fish, their cost, and the `precision` that they give by age."""

    aged: int
    measured: int
    cost: float
    precision: pd.DataFrame

    @property
    def advice(self) -> str:
        return f"Measure {self.measured:,} fish and age {self.aged:,} of them, at a cost of {self.cost:,.8g}."

    def __repr__(self) -> str:
        cvs = self.precision[["age", *(f"cv_{method}" for method in METHODS)]]
        return f"{self.advice}\n{cvs.to_string(index=False, float_format='{:.3f}'.format)}"


def sampling_precision(
    stock: Any,
    aged: float,
    measured: float,
    *,
    allocation: Allocation = "proportional",
    bin_width: float | None = None,
    year: int | None = None,
) -> pd.DataFrame:
    """Give the CV of each age's proportion in a planned sample of independent fish.

    Parameters
    ----------
    stock : path, DataFrame or Fit
        A table of ``age, proportion, mean_length, sd_length``, or a fit.
    aged, measured
        The number of fish measured, and the number of those that are aged.
    allocation
        How the aged fish are picked: ``"proportional"`` to the lengths; a ``"fixed"`` number in each bin; or weights
        that hold from a length upward, such as ``{120: 5, 130: 10}``.
    bin_width
        The forward key's bins. By default a round number near 0.7 SD of length.
    year
        Which year of a fit to plan for. By default the mean of all.

    Returns
    -------
    pandas.DataFrame
        A row for each age. The columns are for the forward ``key``, and for the mixture with ``known_growth`` and with
        ``unknown_growth``. ``cv_*`` is a fraction, ``equivalent_size_*`` is the size of an equally precise random
        sample of ages, and ``key_efficiency_*`` is the key's equivalent size over each mixture's. NaN means that the
        method cannot estimate the age.
    """
    _require_positive(measured=measured)
    if not (isinstance(aged, Real) and 0 <= aged <= measured):
        raise InputError(f"The aged fish are some of the measured: from 0 to {measured:g}, not {aged!r}.")
    return _Planner.of(stock, year, allocation, bin_width).table(aged, measured)


def cheapest_design(
    stock: Any,
    target_cv: float,
    *,
    age_cost: float,
    length_cost: float,
    ages: Iterable[int] | None = None,
    method: str = "key",
    allocation: Allocation = "proportional",
    bin_width: float | None = None,
    year: int | None = None,
) -> Design:
    """Find the cheapest numbers of fish to measure and to age that meet a target CV.

    Parameters
    ----------
    stock : path, DataFrame or Fit
        A table of ``age, proportion, mean_length, sd_length``, or a fit.
    target_cv
        The greatest CV that any of the `ages` may have, such as 0.2.
    age_cost, length_cost
        Every fish costs `length_cost` to measure, and `age_cost` more to age.
    ages
        The ages that must meet the target. By default those with 5% or more of the catch.
    method
        How the composition will be estimated: by a ``"key"``, or by a mixture with ``"unknown_growth"`` or
        ``"known_growth"``.
    allocation, bin_width, year
        As in `sampling_precision`.

    Returns
    -------
    Design
        The numbers ``aged`` and ``measured``, their ``cost``, and the table of `sampling_precision` for them.
    """
    _require_positive(target_cv=target_cv, age_cost=age_cost, length_cost=length_cost)
    if target_cv >= 1:
        raise InputError(f"The target CV is a fraction, such as 0.2 for 20%, not {target_cv:g}.")
    method = method.replace("-", "_")
    require_choice("method", method, METHODS)
    planner = _Planner.of(stock, year, allocation, bin_width)
    wanted = planner.chosen(ages)

    def excess(aged: float, measured: float) -> float:
        cv = np.sqrt(planner.variances(aged, measured)[method]) / planner.mixture.proportion
        return float(np.log(np.nan_to_num(cv[wanted], nan=1e6).max() / target_cv))

    def measured_at(share: float) -> float:
        if excess(share * LARGEST_SAMPLE, LARGEST_SAMPLE) > 0:
            return LARGEST_SAMPLE
        return float(
            np.exp(brentq(lambda x: excess(share * np.exp(x), np.exp(x)), -9, np.log(LARGEST_SAMPLE), xtol=1e-7))
        )

    def cost(log_share: float) -> float:
        return float(np.log(measured_at(np.exp(log_share)) * (length_cost + np.exp(log_share) * age_cost)))

    most = planner.mixture.most_aged(allocation)
    if most < 1e-6:
        raise InputError("That allocation ages no fish. Give some lengths a weight above 0.")
    share = float(np.exp(minimize_scalar(cost, bounds=(np.log(1e-5 * most), np.log(most)), method="bounded").x))
    needed = measured_at(share)
    if needed >= LARGEST_SAMPLE:
        raise InputError(f"No sample reaches a CV of {target_cv:g} at those ages with that method and allocation.")
    aged = int(np.ceil(share * needed))
    measured = int(np.ceil(max(needed, aged / most)))
    return Design(aged, measured, aged * age_cost + measured * length_cost, planner.table(aged, measured))


@dataclass(frozen=True)
class _Planner:
    """The `mixture` holds the ages that are `present`."""

    structure: Structure
    present: Flags
    mixture: Mixture
    allocation: Allocation

    @classmethod
    def of(cls, stock: Any, year: int | None, allocation: Allocation, bin_width: float | None) -> "_Planner":
        structure = Structure.of(stock, year)
        present = structure.proportion > RARE
        proportion, sd = shares(structure.proportion[present]), structure.sd[present]
        if bin_width is None:
            wanted = BIN_IN_SDS * proportion @ sd
            widths = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(wanted))
            bin_width = float(widths[np.abs(np.log(widths / wanted)).argmin()])
        _require_positive(bin_width=bin_width)
        return cls(structure, present, Mixture(proportion, structure.mean[present], sd, bin_width), allocation)

    def chosen(self, ages: Iterable[int] | None) -> Flags:
        if ages is None:
            return self.mixture.proportion >= min(MAIN_AGE, self.mixture.proportion.max())
        wanted, known = list(ages), self.structure.ages[self.present]
        if not wanted or set(wanted) - set(known.tolist()):
            raise InputError(f"Cannot aim at the ages {wanted}. The stock has fish of {named('age', known)}.")
        return np.isin(known, wanted)

    def variances(self, aged: float, measured: float) -> dict[str, Floats]:
        by_length = self.mixture.allocate(aged, measured, self.allocation)
        found = *self.mixture.likelihood_variances(by_length, measured), self.mixture.key_variance(by_length, measured)
        return dict(zip(METHODS, found, strict=True))

    def table(self, aged: float, measured: float) -> pd.DataFrame:
        p, variances = self.mixture.proportion, self.variances(aged, measured)
        columns = {f"cv_{method}": np.sqrt(variance) / p for method, variance in variances.items()}
        columns |= {f"equivalent_size_{method}": p * (1 - p) / variance for method, variance in variances.items()}
        columns |= {f"key_efficiency_{method}": variances[method] / variances["key"] for method in METHODS[:2]}
        ages = pd.Index(self.structure.ages, name="age")
        table = pd.DataFrame(columns, ages[self.present]).reindex(ages).reset_index()
        table.attrs["bin_width"] = self.mixture.bin_width
        return table


def _require_positive(**values: Any) -> None:
    for name, value in values.items():
        if not (isinstance(value, Real) and 0 < float(value) <= LARGEST_SAMPLE):
            raise InputError(f"{name} must be a number above 0, and at most a billion, not {value!r}.")
