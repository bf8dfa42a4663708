"""The relation of weight to length, and how it departs from its average by year and by group."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.data.bins import class_width
from bayes_alk.data.io.labels import folded, read_groups
from bayes_alk.data.io.side_table import SideTable
from bayes_alk.data.io.values import parse_numbers
from bayes_alk.data.io.vocabulary import KILOGRAMS, WEIGHT, pattern_of, unit_in, unit_named, weight_unit_in
from bayes_alk.errors import InputError
from bayes_alk.validators import require_choice

ROUNDS = 100
# On the log scale: the SD of a level, and of a slope for one SD of log length, from which the search starts.
FIRST_SD = 0.05
# The key of the years and groups that have no weighed fish.
OTHERS = "*"

FEWEST_WEIGHED = 10
# Fish further than this many SDs from the line are slips of the pen or of the unit.
OUTLYING = 5.0
EXPONENTS = (1.5, 4.5)
USUAL_EXPONENT = 3.0


class Departure(NamedTuple):
    """Added to log weight: `level` + `slope` x standardised log length, each with its SD.

    It holds for one `year`, one `group`, or both. None is every one, and `OTHERS` those without a departure.
    """

    year: int | str | None
    group: str | None
    level: float
    slope: float
    level_sd: float
    slope_sd: float


def _fit_departures(residuals: Floats, x: Floats, labels: Mapping[str, Any]) -> tuple[Departure, ...]:
    """A mixed model, by backfitting and EM. `labels` may give each fish's ``year`` and ``group``.

    The variance of each term is estimated, so years that differ no more than by chance are pooled.
    """
    table = pd.DataFrame({name: np.asarray(values) for name, values in labels.items()})
    table = table.assign(group=table["group"].map(folded)) if "group" in table else table
    varying = [name for name in table if table[name].nunique() > 1]
    terms = [[name] for name in varying] + ([varying] if len(varying) > 1 else [])
    if not terms:
        return ()
    cell = table.groupby(varying).ngroup().to_numpy()
    cells, design = table.groupby(varying).size().reset_index(), np.column_stack([np.ones(len(x)), x])
    cross, seen = np.zeros((len(cells), 2, 2)), np.zeros((len(cells), 2))
    np.add.at(cross, cell, design[:, :, None] * design[:, None])
    np.add.at(seen, cell, design * residuals[:, None])
    # Each cell has the effect of one level of every term.
    levels = [cells.groupby(term).ngroup().to_numpy() for term in terms]
    effects, sds = ([np.zeros((level.max() + 1, 2)) for level in levels] for _ in range(2))
    variances, noise = np.full((len(terms), 2), FIRST_SD**2), float(residuals.var()) + 1e-12
    for _ in range(ROUNDS):
        for at, level in enumerate(levels):
            others = sum(effect[own] for effect, own in zip(effects, levels, strict=True)) - effects[at][level]
            members = np.eye(len(effects[at]))[level].T
            covariance = np.linalg.inv(np.tensordot(members, cross, 1) / noise + np.diag(1 / variances[at]))
            left = members @ (seen - np.einsum("cij,cj->ci", cross, others))
            effects[at] = np.einsum("lij,lj->li", covariance, left / noise)
            sds[at] = np.sqrt(covariance[:, [0, 1], [0, 1]])
            variances[at] = (effects[at] ** 2 + sds[at] ** 2).mean(0) + 1e-12
    departures = []
    for term, level, effect, sd, variance in zip(terms, levels, effects, sds, variances, strict=True):
        keys = cells[term].iloc[np.unique(level, return_index=True)[1]].to_dict("records")
        for key, *figures in (
            *zip(keys, effect, sd, strict=True),
            (dict.fromkeys(term, OTHERS), [0, 0], variance**0.5),
        ):
            year = key.get("year")
            year = int(year) if isinstance(year, float) else year
            departures.append(Departure(year, key.get("group"), *map(float, np.concatenate(figures))))
    return tuple(departures)


def _terms_of(departures: tuple[Departure, ...], years: Any, group: str | None) -> list[list[Departure]]:
    """For each term that applies to the `group`, or to all the fish, its departure in each of the `years`."""
    found, terms = {(one.year, one.group): one for one in departures}, []
    for by_year, by_group in ((True, False), (False, True), (True, True))[: 1 if group is None else 3]:
        if others := found.get((OTHERS if by_year else None, OTHERS if by_group else None)):
            keys = [(int(year) if by_year else None, folded(group or "") if by_group else None) for year in years]
            terms.append([found.get(key, others) for key in keys])
    return terms


@dataclass(frozen=True)
class LengthWeight:
    """A length-weight relation.

    Parameters
    ----------
    a, b
        Mean weight is a x length ^ b.
    weight_unit, length_unit
        ``"g"``, ``"kg"``, ``"t"`` or ``"lb"``; and ``"mm"``, ``"cm"`` or ``"in"``. By default those of the catch and of
        the samples.
    fish, log_sd, log_length_mean, log_length_sd
        For a fitted relation: the fish used, their scatter about the line, and where their lengths lie. These give its
        uncertainty.
    offset
        How far the recorded lengths of those fish lay below the middles of their classes.
    departures
        How each year and group of those fish differs from this relation. `by_year` applies them.

    Examples
    --------
    >>> float(LengthWeight(0.01, 3).weight(20.0))
    80.0
    """

    a: float
    b: float
    weight_unit: str | None = None
    length_unit: str | None = None
    fish: int = 0
    log_sd: float = 0.0
    log_length_mean: float = 0.0
    log_length_sd: float = 1.0
    offset: float = 0.0
    departures: tuple[Departure, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "departures", tuple(Departure(*one) for one in self.departures))
        if not (isinstance(self.a, Real) and isinstance(self.b, Real) and 0 < float(self.a) < np.inf):
            raise InputError(f"In weight = a x length^b, a and b are numbers and a is above 0, not {self.a!r}.")
        if not EXPONENTS[0] <= self.b <= EXPONENTS[1]:
            raise InputError(f"In weight = a x length^b, b is near 3 for fish, not {self.b:.3g}. Are a and b swapped?")
        if self.weight_unit is not None:
            require_choice("unit of weight", self.weight_unit, KILOGRAMS)
        if self.length_unit is not None:
            object.__setattr__(self, "length_unit", unit_named(self.length_unit))

    @classmethod
    def fit(
        cls, lengths: Any, weights: Any, weight_unit: str | None = None, length_unit: str | None = None, **labels: Any
    ) -> "LengthWeight":
        """Fit it by least squares on the log scale, without gross outliers, and corrected from the median to the mean.

        Parameters
        ----------
        lengths, weights : array-like
            One of each for every fish.
        weight_unit, length_unit
            As in `LengthWeight`.
        **labels
            Each fish's ``year`` or ``group``, or both. The relation then varies by those.

        Returns
        -------
        LengthWeight
        """
        lengths, weights = np.asarray(lengths, dtype=float), np.asarray(weights, dtype=float)
        known = (lengths > 0) & (weights > 0)
        x, y = np.log(lengths[known]), np.log(weights[known])
        if len(x) < FEWEST_WEIGHED or len(np.unique(x)) < 3:
            raise InputError(f"A length-weight relation takes {FEWEST_WEIGHED} weighed fish of several lengths.")
        # Starting from a cube keeps the outliers from tilting the first line.
        residuals = y - 3 * x - np.median(y - 3 * x)
        for _ in range(4):
            kept = np.abs(residuals) <= OUTLYING * max(
                1.4826 * np.median(np.abs(residuals - np.median(residuals))), 0.05
            )
            b, intercept = np.polyfit(x[kept], y[kept], 1)
            residuals = y - intercept - b * x
        if not EXPONENTS[0] <= b <= EXPONENTS[1] or kept.mean() < 0.9:
            raise InputError(
                f"The weights do not follow the lengths as single fish's would (b = {b:.2f}, and "
                f"{1 - kept.mean():.0%} lie far from the line). Look for mixed units, or totals of several fish."
            )
        sd = float(residuals[kept].std(ddof=2))
        step = class_width(lengths[known], np.ones(len(x))) or 0.0
        on_edges = step > 0 and np.isclose(lengths[known] / step, np.round(lengths[known] / step)).mean() > 0.9
        spread = float(x[kept].mean()), float(x[kept].std())
        a = float(np.exp(intercept + sd**2 / 2))
        labels = {name: np.asarray(values)[known][kept] for name, values in labels.items()}
        departures = _fit_departures(residuals[kept], (x[kept] - spread[0]) / spread[1], labels)
        offset = float(on_edges * step / 2)
        return cls(a, float(b), weight_unit, length_unit, int(kept.sum()), sd, *spread, offset, departures)

    @classmethod
    def read(cls, source: Any, group: Sequence[str] = ()) -> "LengthWeight":
        """Fit it to a table of weighed fish, by year if the table has years.

        Parameters
        ----------
        source : path or DataFrame
            A row a fish, with ``length`` and ``weight``.
        group
            Columns by which the relation also varies, if the table has them all.

        Returns
        -------
        LengthWeight
        """
        patterns = {"length": pattern_of("length"), "weight": WEIGHT, "year": pattern_of("year")}
        table = SideTable.open(source, "the weight table", patterns)
        table.require("length", "weight")
        units = weight_unit_in(table.heading("weight")), unit_in(table.heading("length"))
        positions = [at for name in group if (at := table.table.find(name)) is not None]
        groups = read_groups(table.table, positions if len(positions) == len(group) else [])
        labels: dict[str, Any] = {"group": groups["group"]} if groups else {}
        if "year" in table:
            # The year is optional, so fish whose year cannot be read count as one more year.
            labels["year"] = np.nan_to_num(parse_numbers(table.table, table.positions["year"], "year").values)
        try:
            return cls.fit(table.numbers("length", "length"), table.numbers("weight"), *units, **labels)
        except InputError as error:
            raise InputError(str(error) if table.name in str(error) else f"{table.name}: {error}") from None

    @classmethod
    def stated(cls, given: Any) -> "LengthWeight | None":
        """Make it from its parameters.

        Parameters
        ----------
        given
            A relation, its arguments in order, or text to `parse`.

        Returns
        -------
        LengthWeight or None
            None for anything else, such as a file.
        """
        if isinstance(given, tuple | list):
            if not 2 <= len(given) <= 4:
                raise InputError(
                    f"The length-weight relation is (a, b) or (a, b, weight unit, length unit), not {given}."
                )
            return cls(*given)
        return cls.parse(given) if isinstance(given, str) else given if isinstance(given, cls) else None

    @classmethod
    def parse(cls, text: str) -> "LengthWeight | None":
        """Read it from text.

        Parameters
        ----------
        text
            ``"A,B"`` or ``"A,B,WEIGHT_UNIT,LENGTH_UNIT"``.

        Returns
        -------
        LengthWeight or None
            None if the text does not start with two numbers.

        Examples
        --------
        >>> LengthWeight.parse("1.96e-5, 3.009, kg, cm").weight_unit
        'kg'
        """
        parts = re.split(r"\s*,\s*", text.strip())
        try:
            a, b = map(float, parts[:2])
        except ValueError:
            return None
        if len(parts) > 4:
            raise InputError(f"Cannot read the length-weight relation {text!r}. Write it as 1.96e-5,3.009,kg,cm.")
        return cls(a, b, *[*parts[2:], None, None][:2])  # type: ignore[arg-type]

    def weight(self, lengths: Any) -> Floats:
        """Give the mean weight at some lengths, over all years and groups.

        Parameters
        ----------
        lengths : array-like
            In the relation's unit.

        Returns
        -------
        numpy.ndarray
        """
        return np.asarray(self.a * np.maximum(np.asarray(lengths) - self.offset, 0) ** self.b)

    def by_year(self, lengths: Floats, years: Any, group: str | None = None) -> Floats:
        """Give the mean weight at some lengths in each year.

        Parameters
        ----------
        lengths
            In the relation's unit.
        years : array-like
            The years wanted.
        group
            One group. By default all together.

        Returns
        -------
        numpy.ndarray
            By year, and then as the lengths are.
        """
        departure = np.zeros((len(years), 2))
        for term in _terms_of(self.departures, years, group):
            departure += [(one.level, one.slope) for one in term]
        return np.asarray(self.weight(lengths) * np.exp(np.tensordot(departure, self._design(lengths), 1)))

    def error_stream(
        self, lengths: Floats, years: Any, group: str | None, seed: int
    ) -> Callable[[tuple[int, ...]], Floats]:
        """Make a source of random factors that carry the uncertainty of the weights.

        Parameters
        ----------
        lengths, years, group
            As in `by_year`.
        seed
            Groups with one seed share the errors that they have in common.

        Returns
        -------
        callable
            From a shape, it draws factors by (..., year, length).
        """
        shared, own = np.random.default_rng(seed), np.random.default_rng([seed, *(group or "").encode()])
        terms, design = _terms_of(self.departures, years, group), self._design(lengths)

        def draw(shape: tuple[int, ...]) -> Floats:
            departure = np.zeros((*shape, len(years), 2))
            for term in terms:
                size = (*shape, 1 if term[0].year is None else len(years), 2)
                noise = (shared if term[0].group is None else own).normal(size=size)
                departure += noise * [(one.level_sd, one.slope_sd) for one in term]
            return np.asarray(self.errors(lengths, shape, shared)[..., None, :] * np.exp(departure @ design))

        return draw

    def _design(self, lengths: Floats) -> Floats:
        """Departures are not carried further than three SDs from the fish that were weighed."""
        x = np.clip((np.log(lengths) - self.log_length_mean) / self.log_length_sd, -3, 3)
        return np.array([np.ones(x.shape), x])

    def errors(self, lengths: Floats, shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
        """Draw factors that carry a fitted relation's uncertainty. A relation that was given has none.

        Parameters
        ----------
        lengths
            In the relation's unit.
        shape
            The leading axes of the result.
        rng
            A NumPy random generator.

        Returns
        -------
        numpy.ndarray
            By (..., length).
        """
        level, slope = rng.normal(0, self.log_sd / np.sqrt(max(self.fish, 1)), (2, *shape, 1))
        return np.exp(level + slope * (np.log(lengths) - self.log_length_mean) / self.log_length_sd)

    def in_kilograms(self) -> "LengthWeight":
        """Convert the relation to kilograms, if its unit is known.

        Returns
        -------
        LengthWeight
        """
        if self.weight_unit is None:
            return self
        return replace(self, a=self.a * KILOGRAMS[self.weight_unit], weight_unit="kg")

    def __str__(self) -> str:
        weight, length = (f" ({unit})" if unit else "" for unit in (self.weight_unit, self.length_unit))
        origin = f", fitted to {self.fish:,} fish" if self.fish else ""
        by = [name for name in ("year", "group") if any(getattr(one, name) is not None for one in self.departures)]
        origin += f" and varying by {' and '.join(by)}" if by else ""
        return f"weight{weight} = {self.a:.4g} x length{length}^{self.b:.4g}{origin}"
