"""Find the groups in the rows of fish, and weigh them by their catch."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio, shares
from bayes_alk.data.cells import Factors, allot, list_cells
from bayes_alk.data.io.labels import UNKNOWN, folded
from bayes_alk.data.parts import GroupCatch, Landings
from bayes_alk.data.reading.design_tables import DesignTable, dated
from bayes_alk.data.samples import MOST_MEASURED, NO_YEAR
from bayes_alk.errors import InputError
from bayes_alk.messages import listed

# Time and memory grow in step with the cells that have fish. Those that have only a catch cost much less.
MOST_SAMPLED_CELLS, MOST_LANDED_CELLS = 3000, 12_000
RAISED = "the raised lengths"


@dataclass
class Groups:
    """The groups of the columns with these `names`. Weight is taken as length to the power of `exponent`."""

    names: tuple[str, ...]
    catch: DesignTable | None
    exponent: float
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def number(self, aged: pd.DataFrame, measured: pd.DataFrame) -> tuple[Factors, pd.DataFrame, pd.DataFrame]:
        """The groups, and the rows with each one's ``group`` as a position among them.

        Levels that differ only in case or spacing are one. Fish of a quarter and no month get its middle month.
        """
        columns = [f"level {at}" for at in range(len(self.names))] if len(self.names) > 1 else ["group"]
        if "group" not in measured and "group" in aged and self.catch is None:
            self.notes.append("The lengths have no column of groups, so their group is unknown.")
            measured = measured.assign(**dict.fromkeys(columns, UNKNOWN))
        labels = pd.concat([rows.reindex(columns=columns).astype(object) for rows in (aged, measured)])
        if labels.isna().any(axis=None):
            raise InputError(
                "Groups were asked for, but some tables of fish have no such column. Only the lengths may lack it, all "
                "of them, and then the groups' catch cannot be used."
            )
        codes, spellings = pd.MultiIndex.from_frame(labels).factorize()
        seen = Factors(self.names, {str(at): levels for at, levels in enumerate(spellings)})
        spelt = [seen.spelt(levels) for levels in spellings]
        _, first, place = np.unique([folded("/".join(own)) for own in spelt], return_index=True, return_inverse=True)
        factors = Factors(self.names, {"/".join(spelt[at]): spelt[at] for at in first})
        aged, measured = aged.assign(group=place[codes[: len(aged)]]), measured.assign(group=place[codes[len(aged) :]])
        cells = len(
            pd.concat([rows[["group", "year"]].drop_duplicates() for rows in (aged, measured)]).drop_duplicates()
        )
        if cells > MOST_SAMPLED_CELLS:
            raise InputError(
                f"The fish are of {cells:,} cells (a group in a year), and at most {MOST_SAMPLED_CELLS:,} can be "
                "fitted. Leave out a group column, merge some groups, or fit fewer years at a time."
            )
        if len(first) < 2:
            raise InputError(f"All the fish are in one group, {next(iter(factors.levels))!r}. Leave out --group.")
        unsexed = {levels[factors.sex or 0] for levels in factors.levels.values() if factors.is_unsexed(levels)}
        if unsexed:
            self.notes.append(
                f"In the column {self.names[factors.sex or 0]!r}, {listed(map(repr, sorted(unsexed)))} is taken to "
                "mean unsexed fish, and not a third sex."
            )
        return factors, *self._with_months(factors, aged, measured)

    def _with_months(self, factors: Factors, *tables: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
        months, found = np.array(list(map(factors.month_of, factors.levels.values()))), list(tables)
        for at, rows in enumerate(tables if len(set(months) - {0}) > 1 else ()):
            known = np.nan_to_num(rows["month"].to_numpy(float)) if "month" in rows else np.zeros(len(rows))
            found[at] = rows.assign(month=np.where(known > 0, known, months[rows["group"]]))
            if (found[at]["month"] != known).any():
                self.notes.append(
                    f"{self.names[factors.quarter or 0]!r} is taken as the quarter of the calendar year. Fish with no "
                    "month count as caught in its middle month."
                )
        return found[0], found[1]

    def weigh(
        self, factors: Factors, years: Integers, aged: pd.DataFrame, measured: pd.DataFrame
    ) -> tuple[xr.Dataset, Floats]:
        """The groups' parts of `Samples.counts`, and what raises each row of lengths to its group's catch."""
        shape, raised = (len(factors.levels), len(years)), measured["raised"].to_numpy(float)
        cell, of_aged = (
            rows["group"].to_numpy() * len(years) + years.searchsorted(rows["year"]) for rows in (measured, aged)
        )
        fish, bulk, with_age = (
            np.bincount(place, values, shape[0] * shape[1]).reshape(shape).astype(float)
            for place, values in (
                (cell, raised),
                (cell, raised * measured["length"].to_numpy() ** self.exponent),
                (of_aged, aged["count"].to_numpy(float)),
            )
        )
        landings = (
            landings_of(self.catch, factors, years) if self.catch else self._raised(factors, years, measured, fish)
        )
        labels = {"factors": np.array(self.names, object), "levels": np.array(list(factors.levels.values()), object)}
        coords = {"group": np.array(list(factors.levels), dtype=object)}
        if landings is None:
            if factors.apart_from_sex and fish.any(1).sum() > 1:
                self.warnings.append(
                    "No catch was given, so a total over the groups weights each by its number of fish measured. Each "
                    "group's own result does not depend on that. For a fishery, give the landings (--group-catch)."
                )
            return xr.Dataset(GroupCatch(shares(fish, 0), **labels).variables(), coords), np.ones(len(cell))
        # In a year without lengths, the aged fish say which groups there are.
        seen, by_weight = np.where(fish.any(0), fish, with_age), bool(np.isnan(landings.number).all())
        size = np.where(fish.any(0), bulk, with_age) if by_weight else seen
        catch = self._catches(landings.in_years(years), factors, years, size)
        if self.catch:
            by = " and ".join(self.names[at] for at in landings.factors)
            self.notes.append(
                f"The fish of each {by} are raised to its catch in {'weight' if by_weight else 'numbers'}."
            )
        known = GroupCatch(
            shares(seen * ratio(catch, size), 0), **{"weight" if by_weight else "number": catch}, **labels
        )
        return xr.Dataset(known.variables() | landings.variables(), coords), ratio(catch, size).ravel()[cell]

    def _raised(self, factors: Factors, years: Integers, measured: pd.DataFrame, fish: Floats) -> Landings | None:
        """Lengths that are raised numbers are the catch itself. Those of hauls are raised only to the hauls' catch."""
        are_shares = any(((own < 1.5) | np.isclose(own, 100, rtol=0.02)).all() for own in (fish[fish > 0], fish.sum(0)))
        is_raised = "raising" in measured or (measured["count"] % 1 > 1e-6).any() or fish.max(initial=0) > MOST_MEASURED
        if "haul" in measured or are_shares or not is_raised or not fish.any(0).all():
            return None
        self.notes.append("The lengths are raised numbers, so they are taken as the catch of their groups.")
        group, year = np.nonzero(fish)
        levels = pd.DataFrame(list(factors.levels.values())).iloc[group].rename(columns="level {}".format)
        rows = levels.iloc[:, factors.apart_from_sex].assign(year=years[year], number=fish[group, year])
        rows = rows.groupby(list(rows)[:-1], as_index=False).sum()
        return landings_of(DesignTable(RAISED, rows), factors, years)

    def _catches(self, landings: Landings, factors: Factors, years: Integers, size: Floats) -> Floats:
        """By (group, year), the catch of the cells that have fish. A row's cells share it by the `size` of those."""
        (group, year), levels, name = np.nonzero(size), list(factors.levels.values()), landings.source
        cells = allot(factors, list_cells([levels[at] for at in group], years[year]), size[group, year], landings)
        if len(cells) > MOST_LANDED_CELLS:
            raise InputError(
                f"With those of {name} there are {len(cells):,} cells (a group in a year), and at most "
                f"{MOST_LANDED_CELLS:,} can be estimated. Merge the small groups, or fit fewer years at a time."
            )
        amount, catch = (
            cells["share"].to_numpy() * np.append(landings.amount, 0)[cells["landing"]],
            np.zeros(size.shape),
        )
        catch[group, year] = amount[: len(group)]
        if (unweighed := ~catch.any(0) & size.any(0)).any():
            theirs = listed("/".join(filter(None, own)) for own in landings.levels)
            raise InputError(
                f"{name} has no catch for {dated('any group with fish', years[unweighed][0])}. The fish have the "
                f"groups {listed(factors.levels)}, and it has {theirs or 'none in their years'}."
            )
        if len(absent := cells[cells["landing"] < 0]):
            places = [dated(*cell) for cell in absent[["group", "year"]].to_numpy()]
            self.warnings.append(f"{name} has no catch for {listed(places)}, so those fish get no weight in the total.")
        whole = np.bincount(years.searchsorted(cells["year"]), amount, len(years))
        if (unsampled := 1 - ratio(catch.sum(0) + (whole == 0), whole + (whole == 0))).max() > 1e-9:
            most = dated(f"{unsampled.max():.1%} of the catch", years[unsampled.argmax()])
            (self.warnings if unsampled.max() > 0.05 else self.notes).append(
                f"Groups in which no fish was measured account for {'up to ' if len(years) > 1 else ''}{most}. The "
                "default model predicts their ages from the groups that have the same gear, quarter or other level."
            )
        return catch


def landings_of(table: DesignTable, factors: Factors, years: Integers) -> Landings:
    """From a table of `read_landings`. One without years holds for each of these `years`."""
    rows = table.rows if "year" in table.rows and years.tolist() != [NO_YEAR] else table.in_years(years.astype(float))
    columns = [f"level {at}" for at in range(len(factors.names))]
    given = list(map(tuple, rows.reindex(columns=columns, fill_value="").to_numpy()))
    # Levels that no fish has keep the table's first spelling.
    theirs = Factors(factors.names, {str(at): own for at, own in enumerate(given)})
    spelt = [factors.spelt(theirs.spelt(own)) for own in given]
    figures = rows.reindex(columns=["number", "catch_weight", "cv"]).astype(float).reset_index(drop=True)
    amount = figures["number"].fillna(figures["catch_weight"])
    keys = [rows["year"].to_numpy(np.int64), pd.factorize(pd.Series(list(map(factors.key, spelt))))[0]]
    sums = figures.assign(cv=(figures["cv"] * amount) ** 2, amount=amount).groupby(keys, sort=False).sum(min_count=1)
    first = pd.Series(range(len(rows))).groupby(keys, sort=False).first().to_numpy()
    levels = np.array(spelt, dtype=object).reshape(-1, len(columns))[first]
    number, weight, variance, whole = sums.to_numpy().T
    cv = np.where(np.isnan(variance), np.nan, ratio(np.sqrt(variance), whole))
    return Landings(
        keys[0][first],
        levels,
        number,
        weight,
        cv,
        table.unit or "",
        table.name,
        "year" in table.rows or len(years) == 1,
    )
