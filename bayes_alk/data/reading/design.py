"""Find the hauls in the rows of fish, and join them to the tables of their catches and strata."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_alk.arrays import Floats, Integers, ratio
from bayes_alk.data.io.values import in_degrees, in_space
from bayes_alk.data.parts import WEIGHT_FIELDS
from bayes_alk.data.reading.design_tables import DesignTable, dated
from bayes_alk.data.samples import NO_YEAR
from bayes_alk.errors import InputError
from bayes_alk.messages import listed

KEY = ["year", "stratum", "haul"]
# The notes that begin so are saved, and tell a survey index how the hauls were raised.
RAISED, WEIGHTED = "Each haul's lengths are raised by ", "Strata are weighted by their "


@dataclass
class HaulFrame:
    """Works out each haul's part in the population. Weight is taken as length to the power of `exponent`."""

    table: DesignTable | None
    strata: DesignTable | None
    exponent: float
    # The hauls are whole trips, which may cross strata.
    by_trip: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def number(self, aged: pd.DataFrame, measured: pd.DataFrame) -> tuple[Integers, Integers, xr.Dataset]:
        """The haul of each row, and the hauls. Fish of no known haul share one with a blank name."""
        if self.table is not None and "haul" not in measured:
            raise InputError(f"{self.table.name} lists hauls, but the lengths have none. Say --column haul=NAME.")
        (aged_key, of_aged), (measured_key, of_measured) = _distinct(aged), _distinct(measured)
        years = np.union1d(aged_key["year"], measured_key["year"])
        listed_hauls = self._listed(pd.concat([aged_key, measured_key]), years)
        keys = self._with_strata(pd.concat([aged_key, measured_key, listed_hauls[KEY]], ignore_index=True))
        grouped = keys.groupby(KEY)
        place, hauls = grouped.ngroup().to_numpy(), grouped.size().reset_index()[KEY]
        aged_at, measured_at, listed_at = np.split(place, np.cumsum([len(aged_key), len(measured_key)]))
        if len(set(listed_at)) < len(listed_at):
            raise InputError(f"{self._table_name} gives a haul twice, once with no stratum.")
        hauls = hauls.join(listed_hauls.drop(columns=KEY).set_axis(listed_at).assign(listed=True))
        hauls["listed"] = hauls["listed"].notna()
        of_measured, count = measured_at[of_measured], measured["count"].to_numpy()
        hauls["fish"] = np.bincount(of_measured, count, len(hauls))
        if "raising" in measured:
            caught = count * measured["raising"].fillna(1).to_numpy()
            hauls["raised"] = np.bincount(of_measured, caught, len(hauls))
            count = caught * ratio(hauls["fish"].to_numpy(), hauls["raised"].to_numpy())[of_measured]
        hauls["bulk"] = np.bincount(of_measured, count * measured["length"].to_numpy() ** self.exponent, len(hauls))
        hauls["name"] = hauls["haul"].where(
            ~hauls.duplicated(["year", "haul"], keep=False) | (hauls["haul"] == ""),
            hauls["stratum"] + "/" + hauls["haul"],
        )
        self._raise_to_catch(hauls)
        self._weigh_strata(hauls)
        arrays = {"year": hauls["year"].to_numpy(np.int64)}
        arrays |= {name: hauls[name].to_numpy(object) for name in ("name", "stratum")}
        arrays |= {name: hauls[name].to_numpy(float) for name in WEIGHT_FIELDS}
        arrays |= _positions(hauls, [(aged, aged_at[of_aged]), (measured, of_measured)])
        return aged_at[of_aged], of_measured, xr.Dataset({f"haul_{name}": ("haul", a) for name, a in arrays.items()})

    @property
    def _table_name(self) -> str:
        return self.table.name if self.table else "The haul table"

    def _listed(self, with_fish: pd.DataFrame, years: Floats) -> pd.DataFrame:
        """The haul table's rows in the years of the fish."""
        if self.table is None:
            return with_fish[:0]
        rows = self.table.rows if "stratum" in self.table.rows else self.table.rows.assign(stratum="")
        if years.tolist() == [NO_YEAR] and "year" in rows and rows["year"].nunique() > 1:
            raise InputError(f"{self.table.name} covers several years, but the fish have no year. Give --year.")
        if years.tolist() == [NO_YEAR] or ("year" not in rows and len(years) == 1):
            return rows.assign(year=years[0])
        if "year" in rows:
            return rows[rows["year"].isin(years)]
        dates = with_fish[["year", "haul"]].drop_duplicates()
        repeated = dates["haul"][dates["haul"].duplicated() & dates["haul"].isin(rows["haul"])]
        if len(repeated):
            raise InputError(f"Haul {repeated.iloc[0]} is in several years, so {self.table.name} needs a year column.")
        if undated := int((~rows["haul"].isin(dates["haul"])).sum()):
            self.warnings.append(
                f"{self.table.name} has no year column, so its {undated:,} hauls with no fish are left out. Empty "
                "hauls matter where strata are weighted by their size."
            )
        return rows.merge(dates, on="haul")

    def _with_strata(self, keys: pd.DataFrame) -> pd.DataFrame:
        """A haul with no stratum in one table takes the one that it has in another."""
        known = keys[(keys["stratum"] != "") & (keys["haul"] != "")].drop_duplicates()
        repeated = known.duplicated(["year", "haul"], keep=False)
        if self.by_trip and repeated.any() and self.strata is None:
            return keys.assign(stratum="")
        found = keys.merge(known[~repeated], "left", on=["year", "haul"], suffixes=("", "_found"))["stratum_found"]
        return keys.assign(stratum=keys["stratum"].where(keys["stratum"] != "", found.fillna("")))

    def _raise_to_catch(self, hauls: pd.DataFrame) -> None:
        fish, sampled = hauls["fish"].to_numpy(), (hauls["fish"] > 0).to_numpy()
        if self.table is not None and (absent := sampled & ~hauls["listed"].to_numpy()).any():
            raise InputError(
                f"{self.table.name} has no row for {int(absent.sum()):,} of the {int(sampled.sum()):,} hauls with "
                f"lengths: {_haul_list(hauls[absent])}. Add them, or check that both tables name hauls, strata and "
                "years alike."
            )
        basis = next((name for name in ("total", "sample_weight", "catch_weight") if name in hauls), None)
        factor = ratio(hauls["raised"].to_numpy(), fish) if "raised" in hauls else np.ones(len(hauls))
        number = np.zeros(len(hauls))
        if basis and self.table:
            whole = hauls["total" if basis == "total" else "catch_weight"].to_numpy()
            part = hauls[{"total": "fish", "catch_weight": "bulk"}.get(basis, basis)].to_numpy()
            factor = self._filled(ratio(whole, part), hauls)
            number = np.nan_to_num(whole) if basis == "total" else number
            how = {"total": "its total number", "sample_weight": "its catch weight over its sample weight"}
            self.notes.append(
                f"{RAISED}{how.get(basis, 'its catch weight')}"
                + (", for a unit of effort." if "effort" in hauls else ".")
            )
            if self.table.unfiltered:
                self.warnings.append(
                    f"The fish are filtered by {', '.join(self.table.unfiltered)}, and {self.table.name} is not. If "
                    "its totals include the fish left out, the hauls are raised wrongly: use --group, not --where."
                )
        effort = hauls["effort"].fillna(1).to_numpy() if "effort" in hauls else 1
        hauls["factor"] = factor * sampled / effort
        hauls["number"] = np.where(sampled, factor * fish, number) / effort

    def _filled(self, factor: Floats, hauls: pd.DataFrame) -> Floats:
        sampled = (hauls["fish"] > 0).to_numpy()
        known = sampled & (factor > 0)
        if not known.any():
            raise InputError(f"{self._table_name} has no total above 0 for any haul with lengths.")
        if (unknown := sampled & ~known).any():
            self.warnings.append(
                f"{self._table_name} has no total for {int(unknown.sum()):,} hauls with lengths, which are raised as "
                f"the median haul is: {_haul_list(hauls[unknown])}."
            )
        return np.where(known, factor, np.median(factor[known]))

    def _weigh_strata(self, hauls: pd.DataFrame) -> None:
        counted = hauls["listed"] | (hauls["fish"] > 0)
        hauls["size"] = hauls["hours"].fillna(0) if "hours" in hauls else counted * 1.0
        by_stratum = hauls.groupby(["year", "stratum"])
        weights = self.strata or self._weights_in_haul_table(hauls)
        if weights is None:
            hauls["stratum_total"] = by_stratum["size"].transform("sum")
            return
        kind, rows = str(weights.rows.columns[-1]), weights.in_years(hauls["year"].unique())
        if (hauls["stratum"] == "").all():
            raise InputError(f"{weights.name} weights strata, but no haul has one. Say --column stratum=NAME.")
        hauls["stratum_total"] = hauls[KEY].merge(rows, "left", on=["year", "stratum"])[kind].to_numpy()
        if (absent := hauls["stratum_total"].isna() & (hauls["fish"] > 0)).any():
            names = [dated(name or "(blank)", year) for year, name in hauls[absent][["year", "stratum"]].to_numpy()]
            raise InputError(f"{weights.name} has no value for these strata, which have lengths: {listed(names)}.")
        hauls["stratum_total"] = hauls["stratum_total"].fillna(0)
        if kind == "stratum_weight" and (hauls["haul"] == "").all():
            raise InputError("Weighting strata by their size needs hauls. Say --column haul=NAME, or give catches.")
        if kind == "stratum_weight" and self.table is None:
            self.warnings.append(
                "There is no haul table, so each stratum's density comes from its hauls with fish alone. If some "
                "hauls were empty, or were subsampled, list them all in one (--hauls)."
            )
        if kind != "stratum_weight":
            # Only the sampled hauls have a known weight of fish.
            hauls["number"] *= hauls["fish"] > 0
            hauls["size"] = hauls["number"] if kind == "number" else hauls["factor"] * hauls["bulk"]
        self.notes.append(f"{WEIGHTED}{kind.replace('stratum_weight', 'size').replace('_', ' ')}.")
        self._warn_of_unsampled(hauls, rows, kind)

    def _weights_in_haul_table(self, hauls: pd.DataFrame) -> DesignTable | None:
        if "stratum_weight" not in hauls:
            return None
        rows = hauls[["year", "stratum", "stratum_weight"]].dropna().drop_duplicates()
        if (clashes := rows.duplicated(["year", "stratum"])).any():
            name = rows["stratum"][clashes].iloc[0]
            raise InputError(
                f"{self._table_name} gives stratum {name!r} two weights."
                if name
                else f"{self._table_name} has stratum weights, but not every haul has a stratum."
            )
        return DesignTable(self._table_name, rows)

    def _warn_of_unsampled(self, hauls: pd.DataFrame, rows: pd.DataFrame, kind: str) -> None:
        # A stratum whose hauls were all empty is sampled, and has no fish.
        sums = hauls.groupby(["year", "stratum"], as_index=False)[["fish", "number", "size"]].sum()
        seen = sums[(sums["fish"] > 0) | ((sums["number"] == 0) & (sums["size"] > 0))]
        rows = rows.merge(seen[["year", "stratum", "fish"]], "left", on=["year", "stratum"])
        share = (rows[kind] * rows["fish"].isna()).groupby(rows["year"]).sum() / rows.groupby("year")[kind].sum()
        if share.max() > 0:
            (self.warnings if share.max() > 0.05 else self.notes).append(
                f"Unsampled strata account for {dated(f'up to {share.max():.1%} of the whole', share.idxmax())}. "
                "They are taken to be like the rest."
            )


def _positions(hauls: pd.DataFrame, fish: list[tuple[pd.DataFrame, Integers]]) -> dict[str, Floats]:
    """Those of the haul table, or else the middle of those of each haul's fish. Nothing if no haul has one."""
    sums = np.zeros((len(hauls), 3))
    for rows, haul in (part for part in fish if "lat" in part[0]):
        np.add.at(sums, haul, np.nan_to_num(in_space(rows["lat"].to_numpy(float), rows["lon"].to_numpy(float))))
    found = pd.DataFrame(np.round(in_degrees(sums), 8).T, hauls.index, ["lat", "lon"])[
        sums.any(1) & (hauls["haul"] != "")
    ]
    found = hauls.reindex(columns=["lat", "lon"]).astype(float).fillna(found)
    return {str(name): values.to_numpy() for name, values in found.items() if values.notna().any()}


def _distinct(rows: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """The distinct hauls of some rows, and each row's place among them."""
    keys = rows.reindex(columns=KEY)
    place = keys.groupby(KEY, dropna=False, observed=True, sort=False).ngroup().to_numpy()
    first = keys.iloc[np.unique(place, return_index=True)[1]]
    return first.astype({"year": float, "stratum": object, "haul": object}).fillna(""), place


def _haul_list(hauls: pd.DataFrame) -> str:
    pairs: Iterable[tuple[float, str]] = hauls[["year", "name"]].itertuples(index=False)
    return listed([dated(name or "(blank)", year) for year, name in pairs])
