"""Everything that an assessment is fitted to, checked and labelled."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayes_alk.arrays import Floats, Integers
from bayes_alk.assessment.areas import GROWTH, MID_YEAR, Area, Composition, no_catch, open_composition
from bayes_alk.assessment.surveys import Index, Tags
from bayes_alk.assessment.tables import Grid
from bayes_alk.data.bins import MOST_YEARS, Ages, parse_ages
from bayes_alk.errors import InputError
from bayes_alk.messages import fish, listed, named, paragraphs, warn_of, without_repeats
from bayes_alk.results.totals import Totals
from bayes_alk.stats.growth import GrowthCurve
from bayes_alk.validators import require_choice

FEWEST_YEARS = 3


class AssessmentData:
    """An assessment's data. Make them with `assessment_data`, `read_lowestoft` or `read_vpa2box`.

    Parameters
    ----------
    arrays
        All of the data.
    """

    def __init__(self, arrays: xr.Dataset) -> None:
        self.arrays = arrays

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name].to_numpy()

    def __contains__(self, name: str) -> bool:
        return name in self.arrays

    @property
    def years(self) -> Integers:
        """The years that are assessed."""
        return np.asarray(self["year"])

    @property
    def ages(self) -> Integers:
        """The ages. The last is a plus group."""
        return np.asarray(self["age"])

    @property
    def areas(self) -> list[str]:
        """The names of the areas."""
        return [str(name) for name in self["area"]]

    @property
    def indices(self) -> list[str]:
        """The names of the indices."""
        return list(dict.fromkeys(map(str, self["index_name"]))) if "index_name" in self else []

    @property
    def index_of_rows(self) -> Integers:
        """For each observation, the position of its index."""
        return np.array(list(map(self.indices.index, self["index_name"])))

    @property
    def notes(self) -> list[str]:
        """What was chosen or assumed in reading."""
        return list(json.loads(self.arrays.attrs["notes"]))

    @property
    def warnings(self) -> list[str]:
        """What looked wrong in reading."""
        return list(json.loads(self.arrays.attrs["warnings"]))

    @property
    def exact_catch(self) -> Floats:
        """By (area, year): the catch where it is known exactly, and otherwise 0."""
        return np.where(self["catch_error"] == 0, self["catch"], 0)

    def by_year_and_age(self, name: str) -> Floats:
        """Give one variable of the data.

        Parameters
        ----------
        name
            Its name in `arrays`.

        Returns
        -------
        numpy.ndarray
            By (area, year, age), and NaN for an area that has none.
        """
        return np.asarray(self[name]) if name in self else np.full(self["weight"].shape, np.nan)

    @property
    def rough_weight(self) -> Floats:
        """The stock's kilograms by (area, year, age). On a growth curve, the plus group is taken at its first age."""
        weight = self["weight"].copy()
        for area in np.flatnonzero(np.isnan(weight).any((1, 2))):
            *curve, scale, exponent = (self[name][area] for name in GROWTH)
            on_curve = scale * GrowthCurve(*curve).length(self.ages + MID_YEAR) ** exponent
            weight[area] = np.where(np.isnan(weight[area]), on_curve, weight[area])
        return np.asarray(weight)

    @property
    def rough_catch_weight(self) -> Floats:
        """The same for the catch, which has the stock's weights unless it has its own."""
        own = self.by_year_and_age("catch_weight")
        return np.where(np.isnan(own), self.rough_weight, own)

    def describe(self) -> list[str]:
        """Describe the years, ages, areas, indices and tags.

        Returns
        -------
        list of str
        """
        lines = [f"Assessed: {named('year', self.years)} and {named('age', self.ages)}+."]
        for area, composition, kind in zip(
            self.areas, self["composition"], self["composition_likelihood"], strict=True
        ):
            lines.append(f"{area}: a composition in {np.isfinite(composition[:, 0]).sum()} years ({kind}).")
        if self.indices:
            lines.append(f"Indices: {listed(self.indices, 12)}.")
        if "released" in self:
            lines.append(f"Tags: {fish(self['released'].sum())} released, {fish(self['recaptured'].sum())} recaptured.")
        return [*lines, *self.notes]

    def _lines(self) -> list[str]:
        return without_repeats([*self.describe(), *(f"Warning: {warning}" for warning in self.warnings)])

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        return paragraphs(*self._lines())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, AssessmentData) and self.arrays.identical(other.arrays)


def assessment_data(
    areas: Area | Sequence[Area],
    indices: Index | Sequence[Index] = (),
    tags: Tags | None = None,
    *,
    years: Any = None,
    ages: Ages | None = None,
) -> AssessmentData:
    """Read and check the data of one or two areas.

    Parameters
    ----------
    areas
        Each area's catch, age composition and biology.
    indices
        The indices of abundance.
    tags
        Releases and recaptures of tagged fish.
    years
        The first and last to assess. By default those of the catches.
    ages
        The first age and the plus group. By default those of the compositions.

    Returns
    -------
    AssessmentData
    """
    if not isinstance(tags, Tags | None):
        raise InputError(f"Expected Tags, not a {type(tags).__name__}.")
    return Sources(_several(areas, Area), _several(indices, Index), tags, ages).read(years)


@dataclass(frozen=True)
class Sources:
    """An assessment's data before they are read. `cautions` stay with them, and with every result from them."""

    areas: list[Area]
    indices: list[Index]
    tags: Tags | None = None
    ages: Ages | None = None
    cautions: Sequence[str] = ()
    notes: Sequence[str] = ()
    years: Any = None

    def with_compositions(self, compositions: Mapping[str, Any]) -> "Sources":
        for name in compositions:
            require_choice("area", name, [area.name for area in self.areas])
        return replace(
            self,
            areas=[replace(area, composition=compositions.get(area.name, area.composition)) for area in self.areas],
        )

    def read(self, years: Any = None) -> AssessmentData:
        areas, indices, tags = self.areas, self.indices, self.tags
        _require_distinct_names(areas)
        _require_distinct_names(indices)
        if len(areas) not in (1, 2):
            raise InputError(f"An assessment has one area or two, not {len(areas)}.")
        compositions = [open_composition(area.composition, area.name) for area in areas]
        totals = [area.totals(composition) for area, composition in zip(areas, compositions, strict=True)]
        grid = Grid(
            _years(self.years if years is None else years, totals),
            _ages(self.ages, compositions),
            [area.name for area in areas],
            list(self.notes),
            list(self.cautions),
        )

        by_area = [area.arrays(total, own, grid) for area, total, own in zip(areas, totals, compositions, strict=True)]
        # What only one area has is NaN in the other.
        blanks = {name: array * np.nan for one in by_area for name, array in one.items() if array.dtype.kind == "f"}
        parts = [xr.concat([xr.Dataset(blanks).assign(one) for one in by_area], "area")]
        if series := [rows for index in indices if (rows := index.arrays(grid)) is not None]:
            parts.append(xr.concat(series, "observation"))
        if tags is not None and (tagged := tags.arrays(grid)) is not None:
            parts.append(tagged)
        arrays = xr.merge(parts).assign_coords(area=grid.areas, year=grid.years, age=grid.ages)
        for at in np.flatnonzero(arrays["catch"][:, -1].isnull()):
            if not (series and ((arrays["index_area"] == at) & (arrays["index_year"] == grid.years[-1])).any()):
                raise no_catch(grid.areas[at], grid.years[-1:])
            grid.notes.append(
                f"{grid.areas[at]} has no catch in {grid.years[-1]}, so its F there is projected from the year before."
            )
        warn_of(grid.warnings, 3)
        remarks = {name: json.dumps(list(dict.fromkeys(getattr(grid, name)))) for name in ("notes", "warnings")}
        return AssessmentData(arrays.assign_attrs(remarks))


def _several(given: Any, kind: type) -> list[Any]:
    items = list(given) if isinstance(given, list | tuple) else [given]
    for item in items:
        if not isinstance(item, kind):
            raise InputError(f"Expected an {kind.__name__} or a list of them, not a {type(item).__name__}.")
    return items


def _require_distinct_names(items: Sequence[Area | Index]) -> None:
    names = [item.name.strip().casefold() for item in items]
    if twice := [item.name for item, name in zip(items, names, strict=True) if names.count(name) > 1]:
        raise InputError(f"Each area and each index needs a name of its own, and two are named {twice[0]!r}.")


def _years(given: Any, totals: list[Totals]) -> Integers:
    ends = np.concatenate([one.table["year"] for one in totals])
    if given is not None:
        try:
            ends = np.array(given.split(":") if isinstance(given, str) else given, dtype=float).ravel()
        except (TypeError, ValueError):
            ends = np.array([])
        if len(ends) < 2 or not (np.isfinite(ends) & (ends == np.round(ends))).all():
            raise InputError(f"Cannot read the years {given!r}. Give the first and last, such as 1990:2020.")
    first, last = int(ends.min()), int(ends.max())
    if not FEWEST_YEARS <= last - first + 1 <= MOST_YEARS:
        raise InputError(f"An assessment has {FEWEST_YEARS} to {MOST_YEARS} years, not those from {first} to {last}.")
    return np.arange(first, last + 1)


def _ages(given: Ages | None, compositions: list[Composition]) -> Integers:
    spans = {(int(one.ages[0]), int(one.ages[-1])) for one in compositions if one is not None}
    if given is None and len(spans) != 1:
        why = "The compositions have different ages" if spans else "There is no composition"
        raise InputError(f"{why}. Say which ages to assess, such as ages='1:8'.")
    return parse_ages(spans.pop() if given is None else given)
