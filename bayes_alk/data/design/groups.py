"""Groups of fish, such as sexes or gears, and the share of the catch that each has."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.design.design_tables import DesignTable, dated
from bayes_alk.data.tables.group_columns import UNKNOWN
from bayes_alk.data.tables.labels import folded
from bayes_alk.errors import InputError
from bayes_alk.text import listed

MOST_GROUPS = 60
# The group of all the catch whose own groups have no fish in any year.
UNSAMPLED = "(not sampled)"


@dataclass
class Groups:
    """Weighs the groups by their `catch`. Weight is taken as length to the power of `exponent`."""

    catch: DesignTable | None
    exponent: float
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def number(self, aged: pd.DataFrame, measured: pd.DataFrame) -> tuple[list[str], Integers, Integers]:
        """The groups' names, and the group of each row. Names that differ only in case or spacing are one."""
        if "group" not in measured and "group" in aged and self.catch is None:
            self.notes.append("The lengths have no column of groups, so their group is unknown.")
            measured = measured.assign(group=UNKNOWN)
        labels = pd.concat([rows.reindex(columns=["group"])["group"].astype(object) for rows in (aged, measured)])
        if labels.isna().any():
            raise InputError(
                "Groups were asked for, but some tables of fish have no such column. Only the lengths may lack it, all "
                "of them, and then the groups' catch cannot be used."
            )
        codes, spellings = pd.factorize(labels)
        _, first, place = np.unique([folded(name) for name in spellings], return_index=True, return_inverse=True)
        if len(first) > MOST_GROUPS:
            raise InputError(f"There are {len(first):,} groups, and at most {MOST_GROUPS} can be fitted. Merge some.")
        if len(first) < 2:
            raise InputError(f"All the fish are in one group, {spellings[0]!r}. Leave out --group.")
        names = list(spellings[first])
        if self.catch is not None and set(self.catch.rows["group"]) - {folded(name) for name in names}:
            names.append(UNSAMPLED)
        return names, place[codes[: len(aged)]], place[codes[len(aged) :]]

    def weigh(
        self, names: list[str], years: Integers, measured: pd.DataFrame, group: Integers
    ) -> tuple[xr.Dataset, Floats]:
        """The variables by (group, year), and the factor that raises each row of lengths to its group's catch."""
        shape, raised = (len(names), len(years)), measured["raised"].to_numpy(float)
        cell = group * len(years) + years.searchsorted(measured["year"].to_numpy())
        fish, bulk = (
            np.bincount(cell, values, shape[0] * shape[1]).reshape(shape)
            for values in (raised, raised * measured["length"].to_numpy() ** self.exponent)
        )
        variables, factor = dict[str, Floats](), np.ones(shape)
        if self.catch is None and (fish.any(1).sum() > 1):
            self.warnings.append(
                "The groups are combined as they occur in the length sample. That suits groups sorted from one "
                "sample, such as sexes. For gears, areas or quarters, give each one's catch (--group-catch)."
            )
        elif self.catch is not None:
            by_weight = "catch_weight" in self.catch.rows
            catch, unsampled = self._catches(self.catch, names, years, fish)
            variables |= {"group_unsampled": unsampled} if unsampled.any() else {}
            variables["group_weight" if by_weight else "group_number"] = catch
            factor = ratio(catch, bulk if by_weight else fish)
            how = f"weight, with a fish's weight as its length to the power {self.exponent:.3g}"
            self.notes.append(f"The groups are combined by their catch in {how if by_weight else 'numbers'}.")
        variables["group_share"] = shares(fish * factor, 0)
        arrays = {name: (("group", "year"), values) for name, values in variables.items()}
        return xr.Dataset(arrays, {"group": np.array(names, dtype=object)}), factor.ravel()[cell]

    def _catches(self, table: DesignTable, names: list[str], years: Integers, fish: Floats) -> tuple[Floats, Floats]:
        """The catch of the groups and years that have lengths, and of those that have none."""
        rows = table.in_years(years.astype(float))
        every = rows.pivot(index="group", columns="year", values=rows.columns[-1]).reindex(columns=years)
        catch = every.reindex([folded(name) for name in names]).to_numpy(float)
        if (unweighed := ~(catch * fish > 0).any(0) & fish.any(0)).any():
            raise InputError(
                f"{table.name} has no catch for {dated('any group with lengths', years[unweighed][0])}. The fish have "
                f"the groups {listed(names)}, and it has {listed(table.rows['group'])}."
            )
        if (absent := np.isnan(catch) & (fish > 0)).any():
            places = [dated(names[group], years[year]) for group, year in np.argwhere(absent)]
            self.warnings.append(f"{table.name} has no catch for {listed(places)}, so those fish count for nothing.")
        if names[-1] == UNSAMPLED:
            catch = np.vstack([catch[:-1], every.drop([folded(name) for name in names], errors="ignore").sum()])
        catch, without = np.nan_to_num(catch) * (fish > 0), np.nan_to_num(catch) * (fish == 0) * fish.any(0)
        unsampled = (1 - ratio(catch.sum(0), every.sum().to_numpy(float))) * fish.any(0)
        if unsampled.max() > 1e-9:
            tell = self.warnings if unsampled.max() > 0.05 else self.notes
            most = dated(f"{unsampled.max():.1%} of the catch", years[unsampled.argmax()])
            tell.append(
                f"Groups with no lengths hold up to {most}. The cohort model allows for them, and the others take them "
                "to be like the rest."
            )
        return catch, without
