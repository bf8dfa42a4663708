"""Groups as combinations of factors, and the cells among which landings are shared.

A factor is a group column, such as the gear. A group has a level of each factor, and a cell is a group in a year.
Cells are listed in a DataFrame with the columns ``group`` (its name), ``year`` and ``levels`` (a tuple).
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, ratio
from bayes_alk.data.io.labels import UNKNOWN, UNSEXED, folded
from bayes_alk.data.io.vocabulary import TRAITS, plain
from bayes_alk.data.parts import Landings

Levels = tuple[str, ...]

FEMALE, MALE = {"f", "female", "females"}, {"m", "male", "males"}
_QUARTER = "(?:.*quarter|qtr|qrt|quart|q|kvartal|quartal|trimestre)(?:code|no)?"


@dataclass(frozen=True)
class Factors:
    """The `names` of the group columns, and each group's `levels` of them, by the group's name."""

    names: tuple[str, ...]
    levels: dict[str, Levels]

    def _seen(self, factor: int) -> set[str]:
        return {folded(levels[factor]) for levels in self.levels.values()} - {UNKNOWN}

    @cached_property
    def sex(self) -> int | None:
        """The position of the column of sex, known by its name or by having both females and males."""
        for at, name in enumerate(self.names):
            seen = self._seen(at)
            has_both = seen & FEMALE and seen & MALE and seen <= {*FEMALE, *MALE, *UNSEXED}
            if has_both or re.fullmatch(TRAITS["sex"], plain(name)):
                return at
        return None

    @cached_property
    def quarter(self) -> int | None:
        """The position of the column of quarters, known by its name, or by levels such as Q1 and Q3."""
        for at, name in enumerate(self.names):
            seen = self._seen(at)
            is_named = re.fullmatch(_QUARTER, plain(name)) or all(level.startswith("q") for level in seen)
            if is_named and seen and all(map(_quarter_in, seen)):
                return at
        return None

    def is_unsexed(self, levels: Levels) -> bool:
        """Whether these are fish of no known sex. Only a column of sex can say so."""
        return self.sex is not None and folded(levels[self.sex]) in UNSEXED

    def month_of(self, levels: Levels) -> int:
        """The middle month of a group's quarter, or 0 if it has none."""
        quarter = 0 if self.quarter is None else _quarter_in(folded(levels[self.quarter]))
        return 3 * quarter - 1 if quarter else 0

    def key(self, levels: Levels, factors: Iterable[int] | None = None) -> Levels:
        """The levels of these `factors`, or of all, as they are compared: ``Trawl`` is ``trawl``, and Q1 is 1."""
        own = list(map(folded, levels))
        if self.quarter is not None:
            own[self.quarter] = str(_quarter_in(own[self.quarter]) or own[self.quarter])
        return tuple(own if factors is None else (own[at] for at in factors))

    @cached_property
    def _spellings(self) -> dict[tuple[int, Levels], str]:
        pairs = ((at, levels) for levels in reversed(self.levels.values()) for at in range(len(levels)))
        return {(at, self.key(levels, [at])): levels[at] for at, levels in pairs}

    def spelt(self, levels: Levels) -> Levels:
        """Some `levels`, with those that the groups have spelt as they spell them."""
        return tuple(self._spellings.get((at, self.key(levels, [at])), level) for at, level in enumerate(levels))

    @property
    def apart_from_sex(self) -> list[int]:
        """The positions of the factors that tell samples apart. Sexes are sorted from one sample."""
        return [at for at in range(len(self.names)) if at != self.sex]


def _quarter_in(level: str) -> int:
    found = re.fullmatch(r"(?:q|qtr|quarter|k|t)?[._-]?([1-4])(?:st|nd|rd|th)?(?:q|qtr|quarter)?", level)
    return int(found[1]) if found else 0


def list_cells(levels: Sequence[Levels], years: Iterable[int]) -> pd.DataFrame:
    """The table of the cells that have these `levels` in these `years`."""
    names = pd.Series(["/".join(own) for own in levels], dtype=object)
    return pd.DataFrame(
        {"group": names, "year": np.fromiter(years, np.int64), "levels": pd.Series(levels, dtype=object)}
    )


def allot(factors: Factors, known: pd.DataFrame, fish: Floats, landings: Landings) -> pd.DataFrame:
    """Share each row of the landings among its cells.

    Parameters
    ----------
    factors
        Those of the samples.
    known
        The cells that there are so far.
    fish
        The number of fish in each of those, on any scale.
    landings
        By any of the factors. Rows of years that are not wanted must be left out first.

    Returns
    -------
    pandas.DataFrame
        The `known` cells in their order, and then new ones for the landings that reach none. ``landing`` is each one's
        row of the landings, or -1, and ``share`` is its part of that row's fish. Where a new row does not name every
        factor, the others are split as they are among that year's fish.
    """
    by, rest = landings.factors, [at for at in range(len(factors.names)) if at not in landings.factors]
    rows = {
        (year, factors.key(tuple(own), by)): at
        for at, (year, own) in enumerate(zip(landings.year, landings.levels, strict=True))
    }
    keys = zip(known["year"], (factors.key(own, by) for own in known["levels"]), strict=True)
    landing = np.array([rows.get(key, -1) for key in keys], dtype=np.int64)
    # Cells with no fish to go by share a row evenly, if all of its cells are such.
    weights = np.asarray(fish, dtype=float) + 1e-12 * (np.sum(fish) or 1)
    share = ratio(weights, np.bincount(landing + 1, weights)[landing + 1]) * (landing >= 0)
    others = pd.DataFrame({"year": known["year"], "rest": [tuple(own[at] for at in rest) for own in known["levels"]]})
    by_year = others.assign(fish=weights).groupby(["year", "rest"], sort=False)["fish"].sum()
    splits = {year: own.droplevel("year") for year, own in by_year.groupby("year")}
    overall, new = by_year.groupby("rest", sort=False).sum(), []
    for at in np.setdiff1d(np.flatnonzero(landings.amount > 0), landing):
        split = splits.get(landings.year[at], overall)
        for own, part in (split / split.sum()).items():
            given = dict(zip(rest, own, strict=True))
            levels = tuple(given.get(factor, level) for factor, level in enumerate(landings.levels[at]))
            new.append((factors.spelt(levels), landings.year[at], at, part))
    found = known[["group", "year", "levels"]].assign(landing=landing, share=share)
    if new:
        levels_of, years, landed, parts = zip(*new, strict=True)
        found = pd.concat([found, list_cells(levels_of, years).assign(landing=landed, share=parts)])
    return found.reset_index(drop=True)
