"""An assessment's data from a VPA-2BOX data file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.assessment.areas import Area
from bayes_alk.assessment.data import AssessmentData, Sources
from bayes_alk.assessment.surveys import Index, Tags
from bayes_alk.assessment.tables import MOST_CV
from bayes_alk.errors import InputError
from bayes_alk.results.export.template import Token
from bayes_alk.results.export.vpa2box import AreaBlocks, DataFile, title_in
from bayes_alk.validators import require_choice

DISTRIBUTIONS = {0: "lognormal", 1: "lognormal", 2: "normal"}
UNITS = {1: "numbers", 2: "biomass"}
FIXED, FRACTIONS, YEARLY, POOLED = 1, 2, 3, 4
# A normal index is missing from this value down, and a lognormal one from zero.
MISSING = -9
# This stands in for a CV that the control file gives.
NO_CV = -999


def read_vpa2box(
    path: str | PathLike[str],
    *,
    indices: Sequence[str] | None = None,
    years: Any = None,
    catch_cv: float = 0.05,
    compositions: Mapping[str, Any] | None = None,
    tags: Tags | None = None,
) -> AssessmentData:
    """Read an assessment's data from a VPA-2BOX data file.

    It holds catches, indices, maturity and weights, for one area or two. It has no natural mortality and no tags.

    Parameters
    ----------
    path
        The data file.
    indices
        The titles of those to use. By default, those that the file marks for use.
    years
        The first and last to assess.
    catch_cv
        The CV of each year's total. The catch at age has the model's estimated error, and no stated one.
    compositions, tags
        By an area's title, a `Fit` to take the place of the file's composition; and `Tags` to add.

    Returns
    -------
    AssessmentData
    """
    sources = replace(sources_in(path, indices, catch_cv), tags=tags)
    return sources.with_compositions(compositions or {}).read(years)


def sources_in(path: str | PathLike[str], indices: Sequence[str] | None, catch_cv: float = 0.05) -> Sources:
    file, cautions = DataFile.read(path), list[str]()
    names = _distinct([area.title or "area" for area in file.areas], range(1, 3))
    zones = [_Zone(file, area, name, cautions) for area, name in zip(file.areas, names, strict=True)]
    specifications = [(zone, row) for zone in zones for row in zone.area.blocks["index specifications"].rows]
    given = [title_in(file.template, row[7:]) or f"index {row[0].text}" for _, row in specifications]
    titles = _distinct(given, range(1, len(given) + 1))
    wanted = [indices] if isinstance(indices, str) else indices
    for title in wanted or ():
        require_choice(f"index in {file.template.name}", title, titles)
    series = [
        zone.index(row, title)
        for (zone, row), title in zip(specifications, titles, strict=True)
        if (zone.numbers(row, 7)[1] > 0 if wanted is None else title in wanted)
    ]
    areas, ages = [zone.fishery(catch_cv) for zone in zones], (file.ages[0], zones[0].plus_group)
    return Sources(areas, [one for one in series if one], None, ages, cautions)


def _distinct(titles: list[str], numbers: range) -> list[str]:
    folded = [title.casefold() for title in titles]
    return [
        title + (f" {at}" if folded.count(title.casefold()) > 1 else "")
        for title, at in zip(titles, numbers, strict=False)
    ]


@dataclass(frozen=True)
class _Zone:
    file: DataFile
    area: AreaBlocks
    name: str
    cautions: list[str]

    @property
    def plus_group(self) -> int:
        return min(self.file.plus_group, int(self.file.ages[-1]))

    def numbers(self, row: list[Token], count: int) -> list[float]:
        values = [token.value for token in row[:count]]
        if len(values) < count or not np.isfinite(values).all():
            raise self.file.template.error(f"expected {count} numbers", row[0])
        return values

    def table(self, block: str, columns: Any, index: float | None = None) -> pd.DataFrame:
        """A block's rows by year. Those of an `index` start with its number."""
        lead, rows = int(index is not None), self.area.blocks[block].rows
        rows = [row for row in rows if index is None or row[0].value == index]
        values = np.array([self.numbers(row, lead + 1 + len(columns))[lead:] for row in rows])
        values = values.reshape(-1, 1 + len(columns))
        years = pd.Index(values[:, 0], name="year")
        if (odd := ~years.isin(self.file.years) | years.duplicated()).any():
            problem = f"the {block} cannot have the year {years[odd][0]:g} here"
            raise self.file.template.error(problem, rows[odd.argmax()][0])
        return pd.DataFrame(values[:, 1:], years.astype(int), columns).sort_index()

    @property
    def catch(self) -> pd.DataFrame:
        return self.table("catch", self.file.ages).clip(lower=0)

    def weights(self, block: str, index: float | None = None) -> pd.DataFrame:
        """The plus group's weight is that of its ages' catch."""
        table = self.table(block, self.file.ages, index)
        fish = self.catch.loc[:, self.plus_group :].reindex(table.index).fillna(1).clip(lower=1)
        plus = (table.loc[:, self.plus_group :] * fish).sum(axis=1) / fish.sum(axis=1)
        table = table.loc[:, : self.plus_group].copy()
        table[self.plus_group] = plus
        return table

    def fishery(self, catch_cv: float) -> Area:
        weights, area = self.weights("spawning weights"), self.area
        if weights.empty or self.catch.empty:
            raise InputError(f"{self.file.template.name} has no catch or no spawning weights for {self.name}.")
        fecundity = area.fecundity[: self.plus_group - self.file.ages[0] + 1]
        if (area.fecundity[len(fecundity) :] != fecundity[-1]).any():
            self.cautions.append(f"All the plus group of {self.name} is given the fecundity of age {self.plus_group}.")
        return Area(
            self.name,
            self.catch.sum(axis=1).rename("number").reset_index(),
            self.catch,
            maturity=fecundity,
            weight=weights,
            spawning_time=_timing(area.spawning_month),
            catch_cv=catch_cv,
        )

    def index(self, row: list[Token], title: str) -> Index | None:
        number, code, units, selection, month, first, last = self.numbers(row, 7)
        values = self.table("indices", ["value", "cv"], number)
        values = values[values["value"] > (MISSING if code == 2 else 0)]
        known = code in DISTRIBUTIONS and units in UNITS and selection in (FIXED, FRACTIONS, YEARLY, POOLED)
        if not known or first > self.plus_group or values.empty:
            why = "it has no values" if values.empty else "this model has no index of that kind or of those ages"
            self.cautions.append(f"The index {title} is left out: {why}.")
            return None
        if (values["cv"] == NO_CV).any():
            self.cautions.append(f"The index {title} has CVs of {NO_CV}, so its error there is estimated.")
            values = values.assign(cv=values["cv"].replace(NO_CV, np.nan))
        # The program reads a negative CV as a standard error.
        values = values.assign(se=-values["cv"].where(values["cv"] < 0), cv=values["cv"].where(values["cv"] >= 0))
        if (values["cv"] > MOST_CV).all():
            self.cautions.append(
                f"The CVs of the index {title} run from {values['cv'].min():g} to {values['cv'].max():g}, and are "
                "read as percentages. If they are standard errors, write them with a minus sign."
            )
            values["cv"] /= 100
        weights = self.weights("index weights", number)
        return Index(
            title,
            values,
            self.name,
            ages=(first, min(last, self.plus_group)),
            units=UNITS[int(units)],
            timing=_timing(month),
            weight=weights if units == 2 and not weights.empty else None,
            distribution=DISTRIBUTIONS[int(code)],
            **self._selection(int(selection), self.table("index selectivity", self.file.ages, number).clip(lower=0)),
        )

    def _selection(self, kind: int, table: pd.DataFrame) -> dict[str, Any]:
        if kind == FIXED:
            return {"selectivity": table.reindex(self.file.years, fill_value=1.0).rename_axis("year")}
        if table.empty:
            return {"partial_catch": 0}
        return {"partial_catch": table * self.catch if kind == FRACTIONS else table, "pooled": kind == POOLED}


def _timing(months: float) -> float | str:
    return "mean" if months < 0 else months / 12
