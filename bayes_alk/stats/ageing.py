"""How often a fish of each true age is read as each age: as stated, or estimated from double readings."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import minimize
from scipy.special import ndtr

from bayes_alk.arrays import Floats, Integers, shares
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.data.io.source import Data
from bayes_alk.data.io.values import decimal_mark, read_numbers
from bayes_alk.data.io.vocabulary import numbered_columns
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.messages import named
from bayes_alk.stats.growth import binned_normal

MOST_CV = 0.5
# The plus group is taken to hold older fish in numbers that fall by this factor a year.
PLUS_SURVIVAL = 0.7
PLUS_AGES = 10
# No reading is quite impossible, so that one wild age cannot stop a fit.
LEAST_CHANCE = 1e-9
_READING = "(?:age)?(?:read(?:ing|er)?|age|r)(?:age)?"
COLUMNS = {
    "age": "(?:true)?age",
    "mean": "(?:mean|expected)(?:read)?(?:age|reading)?",
    "sd": "sd(?:read)?(?:age|reading)?",
    "first": f"{_READING}(?:1|a)|first(?:reading|age)?",
    "second": f"{_READING}(?:2|b)|second(?:reading|age)?",
    "count": "count|n|frequency|freq",
}

# Stock Synthesis divides by the SD, and this one means no error.
LEAST_SS3_SD = 0.001
FEWEST_PAIRS = 30
# A difference between the two readers' means of this many standard errors is reported.
BIASED = 3.0


@dataclass(frozen=True)
class AgeingError:
    """The error in reading ages, for the keyword ``ageing_error`` of `fit`.

    Readings are normal about the true age, and are rounded to whole years. `from_vectors`, `from_matrix`,
    `from_double_readings` and `read` make the other kinds.

    Parameters
    ----------
    cv, sd_at_zero
        The SD of a reading is `sd_at_zero` + `cv` x age.
    ages, mean, sd
        In place of those, the mean and SD of the readings of each true age.
    read_ages, table
        Or a matrix, with a row for each of the `ages` and a column for each age read.

    Examples
    --------
    >>> AgeingError(cv=0.1).matrix([4, 5, 6, 7])[1].round(2).tolist()
    [0.16, 0.68, 0.16, 0.0]
    """

    cv: float = 0.0
    sd_at_zero: float = 0.0
    ages: Sequence[int] = ()
    mean: Sequence[float] = ()
    sd: Sequence[float] = ()
    read_ages: Sequence[int] = ()
    table: Sequence[Sequence[float]] = ()

    def __post_init__(self) -> None:
        if not (isinstance(self.cv, Real) and 0 <= float(self.cv) <= MOST_CV):
            raise InputError(f"An ageing CV is a fraction up to {MOST_CV:g}, such as 0.1 for 10%, not {self.cv!r}.")
        try:
            parts = {name: np.array(value, dtype=float) for name, value in vars(self).items()}
        except (TypeError, ValueError):
            raise InputError("Ageing error is made of numbers, with rows of equal length in a matrix.") from None
        if not all((np.isfinite(part) & (part >= 0)).all() for part in parts.values()):
            raise InputError("Ageing error holds a negative or missing value.")
        for name in ("ages", "read_ages"):
            if parts[name].ndim != 1 or (np.diff(parts[name]) != 1).any() or (parts[name] % 1).any():
                raise InputError("The ages of ageing error must be whole numbers that rise by one.")
            parts[name] = parts[name].astype(int)
        self._require_shapes(parts)
        for name, part in parts.items():
            values = tuple(map(tuple, part.tolist())) if part.ndim == 2 else part.tolist()
            object.__setattr__(self, name, tuple(values) if part.ndim else values)

    @staticmethod
    def _require_shapes(parts: dict[str, Any]) -> None:
        ages, table = parts["ages"], parts["table"]
        if not table.size:
            if not parts["mean"].shape == parts["sd"].shape == ages.shape:
                raise InputError("Ageing error needs one mean and one SD for each age.")
        elif table.shape != (len(ages), len(parts["read_ages"])):
            raise InputError("An ageing-error matrix has a row for each true age and a column for each age read.")
        elif not table.any(1).all():
            raise InputError(f"The ageing-error matrix has no readings of true {named('age', ages[~table.any(1)])}.")
        elif np.allclose(table.sum(0), 1, atol=0.01) and not np.allclose(table.sum(1), 1, atol=0.03):
            raise InputError(
                "The ageing-error matrix sums to one by column. Transpose it, so that each row is a true age."
            )
        elif (table % 1).any() and (short := ~np.isclose(table.sum(1), table.sum(1).max(), rtol=0.05)).any():
            raise InputError(f"The ageing-error matrix lacks some of the readings of true {named('age', ages[short])}.")

    @classmethod
    def from_vectors(cls, ages: ArrayLike, sd: ArrayLike, mean: ArrayLike | None = None) -> "AgeingError":
        """Make it from the SD and the mean of the readings of each true age.

        Parameters
        ----------
        ages
            The true ages.
        sd, mean
            One value for each age. Without `mean`, readings are unbiased.

        Returns
        -------
        AgeingError
        """
        given: list[Any] = [ages, ages if mean is None else mean, sd]
        return cls(ages=given[0], mean=given[1], sd=given[2])

    @classmethod
    def from_matrix(cls, ages: ArrayLike, table: ArrayLike, read_ages: ArrayLike | None = None) -> "AgeingError":
        """Make it from an ageing-error matrix.

        Parameters
        ----------
        ages
            The true ages.
        table
            Probabilities or counts, with a row for each true age and a column for each age read.
        read_ages
            The ages of the columns, if they are not those of the rows.

        Returns
        -------
        AgeingError
        """
        given: list[Any] = [ages, ages if read_ages is None else read_ages, table]
        return cls(ages=given[0], read_ages=given[1], table=given[2])

    @classmethod
    def from_double_readings(cls, first: ArrayLike, second: ArrayLike, count: ArrayLike = 1) -> "AgeingError":
        """Estimate it from fish that were read twice, independently and without bias.

        Parameters
        ----------
        first, second
            The two readings of each fish.
        count
            The number of fish with each pair of readings.

        Returns
        -------
        AgeingError
        """
        cv, sd_at_zero = _fit_double_readings(first, second, count, MOST_CV)
        return cls(cv, sd_at_zero)

    @classmethod
    def read(cls, source: Data) -> "AgeingError":
        """Read it from a table.

        Parameters
        ----------
        source
            It has ``age, sd`` and optionally ``mean``; or ``reading1, reading2`` and optionally ``count``; or ``age``
            and a column for each age read.

        Returns
        -------
        AgeingError
        """
        side = SideTable.open(source, "the ageing-error table", COLUMNS)
        across = numbered_columns(side.table.header)
        if "age" in side and "sd" in side:
            ages, sd = side.numbers("age", "age", complete=True), side.numbers("sd", complete=True)
            mean = side.numbers("mean", complete=True) if "mean" in side else ages
            if len(ages) > 2 and np.allclose(mean - ages, 0.5):
                raise InputError(
                    f"Every mean in {side.name} is the age + 0.5, which is Stock Synthesis's way to say unbiased. "
                    "Here that is the age itself: take 0.5 off, or leave the column out."
                )
            return cls.from_vectors(*(values[np.argsort(ages)] for values in (ages, sd, mean)))
        if "first" in side and "second" in side and len(across) <= 2 and not ("age" in side and across):
            count = side.numbers("count", complete=True) if "count" in side else 1
            return cls.from_double_readings(side.numbers("first", "age"), side.numbers("second", "age"), count)
        if len(across) > 1 and ("age" in side or 0 not in across):
            for at, name in enumerate(side.table.header):
                if at not in (*across, side.positions.get("age", 0)) and (side.table.column(at).values != "").any():
                    raise InputError(f"{side.name} has a column {name!r}, which names no age read.")
            decimal = decimal_mark(side.table, list(across))
            ages = read_numbers(side.table, side.positions.get("age", 0), "age", decimal).values
            cells = np.column_stack([read_numbers(side.table, at, "number", decimal).values for at in across])
            table = pd.DataFrame(np.nan_to_num(cells), ages, [column.value for column in across.values()])
            table = table.sort_index().sort_index(axis="columns")
            return cls.from_matrix(table.index, table.to_numpy(), table.columns)
        raise InputError(
            f"{side.name} needs the columns age and sd; or reading1 and reading2; or age and a column for each age "
            f"read. It has: {side.table.listing()}."
        )

    def matrix(self, ages: ArrayLike) -> Floats:
        """Give the probability of each reading of each true age.

        Parameters
        ----------
        ages
            The first and last gather the readings beyond them.

        Returns
        -------
        numpy.ndarray
            By (true age, read age).
        """
        classes = np.asarray(ages)
        true = np.arange(classes[0], classes[-1] + PLUS_AGES)
        if self.ages:
            if absent := set(classes.tolist()) - set(self.ages):
                raise InputError(f"The ageing error has nothing for true {named('age', absent)}.")
            true = true[true <= self.ages[-1]]
        rows = self._rows(true, classes)
        older = rows[len(classes) - 1 :]
        plus = shares(PLUS_SURVIVAL ** np.arange(float(len(older)))) @ older
        return shares(np.vstack([rows[: len(classes) - 1], plus]) + LEAST_CHANCE)

    def for_ss3(self, oldest: int) -> pd.DataFrame:
        """The same error as a definition of Stock Synthesis, which takes readings as normal and rounds them down.

        Parameters
        ----------
        oldest
            The oldest age of the SS3 model's population.

        Returns
        -------
        pandas.DataFrame
            The ``mean`` and the ``sd`` of the observed age, with a column for each true age from 0. A matrix gives each
            of its rows' own mean, and the SD at which a normal reads that age right as often. Ages beyond those that
            were given have the bias and the SD of the nearest.
        """
        true = np.arange(oldest + 1)
        bias, sd = np.zeros(len(true)), self.sd_at_zero + self.cv * true
        if self.table:
            chances, is_right = shares(np.array(self.table)), np.equal.outer(self.ages, self.read_ages)
            mean, right = chances @ self.read_ages, (chances * is_right).sum(1)
            widths = np.geomspace(LEAST_SS3_SD, 20, 2000)[:, None]
            normal = ndtr((np.add(self.ages, 0.5) - mean) / widths) - ndtr(
                (np.subtract(self.ages, 0.5) - mean) / widths
            )
            spread = np.sqrt((chances * np.subtract.outer(mean, self.read_ages) ** 2).sum(1))
            spread = np.where(np.abs(mean - self.ages) < 0.5, widths[np.abs(normal - right).argmin(0), 0], spread)
            bias, sd = (np.interp(true, self.ages, values) for values in (mean - self.ages, spread))
        elif self.ages:
            bias, sd = (np.interp(true, self.ages, values) for values in (np.subtract(self.mean, self.ages), self.sd))
        return pd.DataFrame([true + bias + 0.5, np.maximum(sd, LEAST_SS3_SD)], ["mean", "sd"], true)

    def _rows(self, true: Integers, classes: Integers) -> Floats:
        if not self.ages:
            return _rounded_normal(true.astype(float), self.sd_at_zero + self.cv * true, classes)
        at = true - self.ages[0]
        if self.table:
            gathers = np.clip(self.read_ages, classes[0], classes[-1])[:, None] == classes
            return shares(np.array(self.table)[at]) @ gathers
        return _rounded_normal(np.array(self.mean)[at], np.array(self.sd)[at], classes)

    def __str__(self) -> str:
        if self.ages:
            return f"{'a matrix' if self.table else 'means and SDs'} for {named('age', self.ages)}"
        return f"an SD of {self.sd_at_zero:.2g} + {self.cv:.3g} x age" if self.sd_at_zero else f"a CV of {self.cv:.1%}"


def _rounded_normal(mean: Floats, sd: Floats, ages: Integers) -> Floats:
    """The chance of each of the `ages` for normal readings that are rounded, with the tails in the end ages."""
    return binned_normal(mean, np.maximum(sd, 1e-6), np.append(ages, ages[-1] + 1) - 0.5)


def _fit_double_readings(first: ArrayLike, second: ArrayLike, count: ArrayLike, most_cv: float) -> tuple[float, float]:
    """The slope and the intercept of the SD on true age. The true ages may have any distribution."""
    try:
        readings = np.array(np.broadcast_arrays(first, second, count), dtype=float).reshape(3, -1)
    except (TypeError, ValueError):
        raise InputError("Double readings are two lists of ages, of equal length.") from None
    readings = readings[:, np.isfinite(readings).all(0)]
    (one, two), fish = np.floor(readings[:2]).astype(int), readings[2]
    if fish.sum() < FEWEST_PAIRS or (readings < 0).any():
        raise InputError(f"Ageing error takes at least {FEWEST_PAIRS} fish with two readings, none of them negative.")
    _warn_of_bias(one - two, fish)
    # The ages of the fish bound the true ones, and the readings may stray past them.
    true, ages = np.arange(min(*one, *two), max(*one, *two) + 1.0), np.arange(max(*one, *two) + 2)
    (one, two), place = np.unique([one, two], axis=1, return_inverse=True)
    fish = np.bincount(place.ravel(), fish)

    def negated(point: Floats) -> float:
        chance = _rounded_normal(true, point[1] + point[0] * true, ages) + 1e-9
        pairs, composition = chance[:, one] * chance[:, two], shares(np.ones(len(true)))
        for _ in range(200):
            composition = shares(composition * (pairs @ (fish / (composition @ pairs))))
        return -float(fish @ np.log(composition @ pairs))

    if (one == two).all():
        return 0.0, 0.0
    cv, sd_at_zero = minimize(negated, [0.08, 0.15], method="Nelder-Mead", bounds=[(0, most_cv), (0, 10)]).x
    return float(cv), float(sd_at_zero)


def _warn_of_bias(differences: Integers, fish: Floats) -> None:
    mean = np.average(differences, weights=fish)
    error = np.sqrt(np.average((differences - mean) ** 2, weights=fish) / fish.sum())
    if abs(mean) > max(BIASED * error, 0.05):
        warnings.warn(
            f"The first readings are {abs(mean):.2f} years {'older' if mean > 0 else 'younger'} than the second on "
            "average, so one set is biased. The estimate assumes that neither is: give means and SDs instead.",
            FitWarning,
            stacklevel=4,
        )
