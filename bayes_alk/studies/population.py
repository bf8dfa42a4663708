"""The operating model of Ailloud et al. (2019, eqs. 3-6): a population that is fished and sampled month by month."""

import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields
from functools import cached_property
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.vq import kmeans2

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.bins import LATEST_YEAR, MOST_YEARS, OLDEST_AGE, Ages, Bins, parse_ages, parse_bins
from bayes_alk.errors import InputError
from bayes_alk.stats.growth import Growth, GrowthCurve
from bayes_alk.validators import require_choice

CLUSTERS = 6
# The shares of the catch aged from which two, and then all three, clusters of each half are visited.
BREADTH = (1e-4, 1e-3)
FRACTIONS = ((0, 0, 1), (0, 1 / 3, 2 / 3), (1 / 6, 2 / 6, 3 / 6))
CLUSTERING_FISH = 3000

MONTHS = np.arange(1, 13)
# Without `initial` numbers, the first year is in balance with the recruits and mortality of this many early years.
EARLY_YEARS = 5


@dataclass(frozen=True, eq=False)
class Sampling:
    """How an operating model's catch is sampled. Each count is one number, or one for each year.

    Parameters
    ----------
    bins
        The length bins of the keys.
    measured
        Fish measured at random. By default the whole catch.
    aged, small_share
        Fish aged in clumps of similar length (Ailloud et al. 2019, eqs. 7-8), and the share from the smaller half.
    aged_per_bin
        In place of that, the most fish aged from each bin.
    measurement_sd, ageing_cv
        Normal errors in length and, before rounding, in age (eq. 9).
    """

    bins: Bins
    measured: Any = None
    aged: Any = None
    small_share: float = 0.5
    aged_per_bin: Any = None
    measurement_sd: float = 0.0
    ageing_cv: float = 0.0

    def __post_init__(self) -> None:
        parse_bins(self.bins)
        if (self.aged is None) == (self.aged_per_bin is None):
            raise InputError("Sampling needs either aged or aged_per_bin.")
        numbers("measurement_sd", self.measurement_sd, 1)
        if max(numbers(name, getattr(self, name), 1)[0] for name in ("small_share", "ageing_cv")) > 1:
            raise InputError("small_share and ageing_cv are fractions, such as 0.1 for 10%.")

    def by_year(self, years: int) -> dict[str, Integers]:
        """Spread the counts over the years.

        Parameters
        ----------
        years
            The number of years.

        Returns
        -------
        dict of numpy.ndarray
            Those of ``measured``, ``aged`` and ``aged_per_bin`` that were given.
        """
        given = {name: getattr(self, name) for name in ("measured", "aged", "aged_per_bin")}
        return {
            name: np.round(numbers(name, values, years)).astype(np.int64)
            for name, values in given.items()
            if values is not None
        }


def numbers(name: str, given: Any, count: int | None = None) -> Floats:
    """An array of values of 0 or more. With a `count`, there are that many, or one for all."""
    try:
        values = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, in rows of equal length.") from None
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} holds a negative or missing value.")
    if count is not None and values.shape not in ((), (count,)):
        raise InputError(f"{name} has {values.size} values, and needs {count}.")
    return values if count is None else np.broadcast_to(values, count)


def age_by_bin(caught: Integers, key_bin: Integers, most: int, rng: np.random.Generator) -> Integers:
    """Up to `most` fish from each bin of a year's fish by (..., length class)."""
    aged = np.zeros_like(caught)
    for members in (key_bin == at for at in range(key_bin.max() + 1) if most):
        fish = caught[..., members]
        drawn = rng.multivariate_hypergeometric(fish.ravel(), min(most, int(fish.sum())))
        aged[..., members] = drawn.reshape(fish.shape)
    return aged


def age_in_clumps(
    caught: Integers, edges: Floats, wanted: int, catch: float, small_share: float, rng: np.random.Generator
) -> Integers:
    """The paper's opportunistic sample from a year's fish by (..., length class).

    K-means parts the lengths in six. The more of the `catch` is aged, the more of those clusters are visited, and a
    visit takes fish with chances in inverse proportion to their difference in length from the first.
    """
    if not wanted or not caught.any():
        return np.zeros_like(caught)
    cell = np.repeat(np.arange(caught.size), caught.ravel())
    length_class = cell % caught.shape[-1]
    lengths = rng.uniform(edges[length_class], edges[length_class + 1])
    with warnings.catch_warnings(action="ignore"):
        some = rng.choice(lengths, min(len(lengths), CLUSTERING_FISH), replace=False)
        centres = np.sort(kmeans2(some, min(CLUSTERS, len(some)), iter=30, minit="++", seed=rng)[0])
    cluster, taken = np.searchsorted((centres[1:] + centres[:-1]) / 2, lengths), np.zeros(len(cell), dtype=bool)
    fractions = FRACTIONS[int(np.searchsorted(BREADTH, wanted / catch, side="right"))]
    parts = np.concatenate([share * rng.permutation(fractions) for share in (small_share, 1 - small_share)])
    for at, size in enumerate(np.diff(np.round(wanted * parts.cumsum()), prepend=0).astype(int)):
        members = np.flatnonzero((cluster == at) & ~taken)
        if size and not taken.all():
            first = lengths[rng.choice(members if len(members) else np.flatnonzero(~taken))]
            # A cluster that runs out of fish takes the rest from beyond it.
            members = members if len(members) >= size else np.flatnonzero(~taken)
            # The smallest of these are a draw without replacement, with chances in proportion to 1 / distance.
            race = np.abs(lengths[members] - first) * rng.exponential(size=len(members))
            taken[members[np.argsort(race)[:size]]] = True
    return np.bincount(cell[taken], minlength=caught.size).reshape(caught.shape)


@dataclass(frozen=True, eq=False)
class OperatingModel:
    """A stock's history and how it is sampled. Ages are calendar ages, which rise on the first of January.

    Parameters
    ----------
    first_year, last_year
        The years that are simulated.
    ages, oldest
        The first age and the plus group that are reported, and the last age that lives. By default that is 15 more.
    recruits, recruit_age
        Fish by year at the start of the first age, or of the next. Those of the next take one more year.
    natural_mortality, fishing_mortality
        Yearly rates from the first age, as one number, by age, or by year and age. The last age given holds for older.
    sampling
        How the catch is sampled.
    curve, sd_length
        A `GrowthCurve` of age since birth, and the SD of length as an intercept and a slope on the mean.
    growth
        In place of those, a `Growth`: lengths at each age that do not change within the year.
    size_factor
        Multiplies mean length: one number, by year, or by year and age.
    birth_month, peak_month
        Fish are born at the start of the one, and fishing rises and falls around the other. By default it is even.
    initial
        Fish by age at the start of the first year.
    """

    first_year: int
    last_year: int
    ages: Ages
    recruits: Any
    natural_mortality: Any
    fishing_mortality: Any
    sampling: Sampling
    curve: Any = None
    sd_length: Any = (0.0, 0.1)
    growth: Growth | None = None
    size_factor: Any = 1.0
    oldest: int | None = None
    recruit_age: int | None = None
    birth_month: int = 1
    peak_month: int | None = None
    initial: Any = field(default=None, repr=False)

    def __post_init__(self) -> None:
        _require_whole("first_year", self.first_year, 1, LATEST_YEAR)
        _require_whole("last_year", self.last_year, self.first_year, min(self.first_year + MOST_YEARS - 1, LATEST_YEAR))
        first, plus = parse_ages(self.ages)[[0, -1]].tolist()
        settled = {
            "oldest": plus + 15 if self.oldest is None else self.oldest,
            "recruit_age": first if self.recruit_age is None else self.recruit_age,
            "curve": None if self.curve is None else GrowthCurve.of(self.curve),
            "sampling": _built(Sampling, self.sampling, "sampling"),
            "growth": None if self.growth is None else _built(Growth, self.growth, "growth"),
        }
        for name, value in settled.items():
            object.__setattr__(self, name, value)
        _require_whole("oldest", self.oldest, plus, OLDEST_AGE + 30)
        _require_whole("recruit_age", self.recruit_age, first, first + 1)
        _require_whole("birth_month", self.birth_month, 1, 12)
        _require_whole("peak_month", 1 if self.peak_month is None else self.peak_month, 1, 12)
        if (self.curve is None) == (self.growth is None):
            raise InputError("An operating model needs either a growth curve or a table of growth.")
        self.sampling.by_year(len(self.years))
        if not self.catch.any((1, 2)).all() or not (self.lengths[1] > 0).all():
            raise InputError("An operating model needs some catch in every year, and an SD of length above 0.")

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "OperatingModel":
        """Read it from a TOML file.

        Parameters
        ----------
        path
            Its keys are the parameters, with ``sampling`` as a table.

        Returns
        -------
        OperatingModel
        """
        try:
            content = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        except (tomllib.TOMLDecodeError, UnicodeDecodeError) as error:
            raise InputError(f"{Path(path).name} is not valid TOML in UTF-8: {error}.") from None
        return _built(cls, content, Path(path).name)

    @property
    def years(self) -> Integers:
        """The years that are simulated."""
        return np.arange(self.first_year, self.last_year + 1)

    @property
    def reported_ages(self) -> Integers:
        """The ages up to the plus group."""
        return parse_ages(self.ages)

    @property
    def lived_ages(self) -> Integers:
        """The ages up to the oldest that lives."""
        return np.arange(self.reported_ages[0], (self.oldest or 0) + 1)

    def by_year_and_age(self, name: str) -> Floats:
        """Spread a rate or factor over every year and age lived.

        Parameters
        ----------
        name
            Such as ``"fishing_mortality"``.

        Returns
        -------
        numpy.ndarray
        """
        values, years, ages = numbers(name, getattr(self, name)), len(self.years), len(self.lived_ages)
        table = values[:, None] if name == "size_factor" and values.ndim == 1 else np.atleast_2d(values)
        if table.ndim != 2 or len(table) not in (1, years) or not 0 < table.shape[1] <= ages:
            raise InputError(f"{name} has shape {values.shape}, and there are {years} years and {ages} ages.")
        return np.broadcast_to(table, (years, table.shape[1]))[:, np.minimum(np.arange(ages), table.shape[1] - 1)]

    @cached_property
    def youngest(self) -> Floats:
        """Fish at the start of the first age, by year. Recruits of the next age are taken back a year (eq. 3)."""
        later = self.recruit_age != self.reported_ages[0]
        recruits = numbers("recruits", self.recruits, len(self.years) + later)
        return recruits[1:] * np.exp(self._yearly_mortality[:, 0]) if later else recruits

    @cached_property
    def _yearly_mortality(self) -> Floats:
        return self.by_year_and_age("natural_mortality") + self.by_year_and_age("fishing_mortality")

    @cached_property
    def abundance(self) -> Floats:
        """Fish by (year, age) at the start of the year."""
        mortality = self._yearly_mortality
        fish = np.empty(mortality.shape)
        if self.initial is None:
            early = mortality[:EARLY_YEARS].mean(0)
            fish[0] = self.youngest[:EARLY_YEARS].mean() * np.exp(early - early.cumsum())
            if self.recruit_age != self.reported_ages[0]:
                fish[0, 1] = np.ravel(self.recruits)[0]
        else:
            fish[0] = numbers("initial", self.initial, fish.shape[1])
        fish[:, 0] = self.youngest
        for year in range(1, len(fish)):
            fish[year, 1:] = (fish[year - 1] * np.exp(-mortality[year - 1]))[:-1]
        return fish

    @cached_property
    def catch(self) -> Floats:
        """Fish caught by (year, month, age), from Baranov's equation (eqs. 4-6)."""
        alive = ((self.lived_ages > 0) | (MONTHS[:, None] >= self.birth_month)).astype(float)
        # A triangle that falls to nothing half a year from its peak.
        effort: Any = 1 if self.peak_month is None else 6 - np.abs((MONTHS[:, None] - self.peak_month + 6) % 12 - 6)
        fishing = self.by_year_and_age("fishing_mortality")[:, None] * shares(alive * effort, 0)
        total = fishing + self.by_year_and_age("natural_mortality")[:, None] * shares(alive, 0)
        at_start = self.abundance[:, None] * np.exp(total - total.cumsum(1))
        return ratio(fishing, total) * -np.expm1(-total) * at_start

    @property
    def truth(self) -> pd.DataFrame:
        """The catch as ``year, age, proportion``, in the years in which it is measured."""
        measured = self.sampling.by_year(len(self.years)).get("measured", np.ones(len(self.years))) > 0
        composition = shares(np.add.reduceat(self.catch.sum(1), np.arange(len(self.reported_ages)), axis=1))
        cells = pd.MultiIndex.from_product([self.years[measured], self.reported_ages], names=["year", "age"])
        return pd.DataFrame({"proportion": composition[measured].ravel()}, cells).reset_index()

    @cached_property
    def lengths(self) -> tuple[Floats, Floats]:
        """The mean and SD of length by (year, month, age). With a table of growth, the year is one long month."""
        factor = self.by_year_and_age("size_factor")[:, None]
        if self.growth is not None:
            mean, sd = self.growth.at(np.minimum(self.lived_ages, max(self.growth.ages)))
            return mean * factor, sd * factor
        mean = self.curve.length(np.maximum(self.lived_ages + (MONTHS[:, None] + 0.5 - self.birth_month) / 12, 0))
        intercept, slope = numbers("sd_length", self.sd_length, 2)
        return mean * factor, intercept + slope * mean * factor


def _require_whole(name: str, value: Any, low: int, high: int) -> None:
    if not (isinstance(value, Integral) and low <= int(value) <= high):
        raise InputError(f"{name} must be a whole number from {low} to {high}, not {value!r}.")


def _built(kind: Any, given: Any, what: str) -> Any:
    """An instance of a dataclass as it is, or from a mapping of its fields."""
    if isinstance(given, kind):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"{what} must be a table of keys and values, not {given!r}.")
    for key in given:
        require_choice(f"key of {what}", key, [one.name for one in fields(kind)])
    if absent := [one.name for one in fields(kind) if one.default is MISSING and one.name not in given]:
        raise InputError(f"{what} needs {', '.join(absent)}.")
    return kind(**given)
