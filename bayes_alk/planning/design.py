"""The CVs that a number of aged and measured fish will give, and the cheapest numbers that meet a target."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import brentq, minimize_scalar

from bayes_alk.arrays import Flags, Floats, shares
from bayes_alk.errors import InputError
from bayes_alk.planning.precision import Allocation, Mixture
from bayes_alk.planning.structure import Structure
from bayes_alk.text import named, require_choice

METHODS = ("known_growth", "unknown_growth", "key")
# By default a target applies to the ages that make up this much of the catch each.
MAIN_AGE = 0.05
# The key's default bins are the round width nearest to this many SDs of length.
BIN_IN_SDS = 0.7
RARE = 1e-9
LARGEST_SAMPLE = 1e9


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
    """The CV of each age's proportion when `measured` independent fish are measured, and `aged` of them are aged.

    Parameters
    ----------
    stock
        A table of ``age, proportion, mean_length, sd_length``; or a fit, of which a `year` or the mean is taken.
    allocation
        How the aged fish are picked: ``"proportional"`` to the lengths; a ``"fixed"`` number in each bin; or weights
        that hold from a length upward, such as ``{120: 5, 130: 10}``.
    bin_width
        The forward key's bins. By default a round number near 0.7 SD of length.

    Returns
    -------
    By age, and for the mixture with ``known_growth``, with ``unknown_growth`` and for the forward ``key``: ``cv_*`` as
    a fraction; ``equivalent_size_*``, the random aged sample that is as precise; and ``key_efficiency_*``, the key's
    equivalent size over each mixture's. NaN where that method cannot estimate the age.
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
    """The cheapest numbers of fish that give each of the `ages` a CV of `target_cv` or less.

    Every fish costs `length_cost` to measure, and `age_cost` more to age. The `ages` are by default those with 5% or
    more of the catch. The `method` is ``"key"``, ``"unknown_growth"`` or ``"known_growth"``. `sampling_precision`
    explains the rest.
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
