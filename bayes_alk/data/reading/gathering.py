"""Read every source, and settle what they must have in common: years, and which rows are the length sample."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_alk.data.bins import MOST_YEARS
from bayes_alk.data.io.containers import open_tables
from bayes_alk.data.io.records import Records
from bayes_alk.data.io.source import Source
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.vocabulary import meaning
from bayes_alk.data.io.years import in_full, year_in_name
from bayes_alk.data.reading.datras import is_datras, read_datras
from bayes_alk.data.reading.design_tables import DesignTable
from bayes_alk.data.reading.rows import read_records
from bayes_alk.data.samples import NO_YEAR
from bayes_alk.errors import InputError, Problems
from bayes_alk.messages import fish, named, spans


@dataclass(frozen=True)
class Gathered:
    """The sources of ages, the sources of lengths, and tables that hold no fish."""

    aged: list[Records]
    measured: list[Records]
    other: list[Records]
    # The hauls, where the files list them.
    hauls: DesignTable | None = None

    @property
    def with_fish(self) -> list[Records]:
        return [*self.aged, *self.measured]


def gather(age_sources: list[Source], length_sources: list[Source]) -> Gathered:
    if not age_sources and not length_sources:
        raise InputError("Give a table of aged fish, a table of lengths, or both.")
    age_tables, length_tables = _open(age_sources, "age"), _open(length_sources, "length")
    tables = [*age_tables, *length_tables]
    if any(map(is_datras, tables)):
        if not all(map(is_datras, tables)):
            raise InputError("DATRAS files hold both ages and lengths, and cannot be read together with other files.")
        if tables[0].source.year_start not in (None, 1):
            raise InputError("DATRAS records keep the year of their survey. Leave out --year-start.")
        gathered = Gathered(*read_datras(tables))
        if not gathered.with_fish:
            raise InputError(f"{tables[0].name} holds only hauls (HH). Give the HL and CA tables too.")
    else:
        notes = _shared_options_unused(tables)
        problems = Problems()
        gathered = Gathered(
            _read(age_tables, problems, needs_ages=True), _read(length_tables, problems, needs_ages=False), []
        )
        problems.check(*(warning for records in gathered.with_fish for warning in records.warnings))
        gathered.with_fish[0].notes += notes
    _settle_years(gathered.with_fish)
    for records in gathered.with_fish:
        _leave_out_unusable(records)
        if records.filters and records.rows.empty:
            raise InputError(f"No fish of {records.name} is left by the filter {' and '.join(records.filters)}.")
    return gathered


def _open(sources: list[Source], kind: str) -> list[Table]:
    labels = [f"the {kind} table"] if len(sources) == 1 else [f"{kind} table {at + 1}" for at in range(len(sources))]
    return [table for source, label in zip(sources, labels, strict=True) for table in open_tables(source, label)]


def _shared_options_unused(tables: list[Table]) -> list[str]:
    """An option for all sources must suit one of them. Say which sources a filter did not reach."""
    notes = []
    for source in (tables[0].source, tables[-1].source):
        names = [name for role, name in source.columns.items() if name is not None and role in source.shared]
        filters = [name for name in source.where if name in source.shared]
        lacking = {name: [table.name for table in tables if table.find(name) is None] for name in (*names, *filters)}
        if source.species is not None and "species" in source.shared and "species" not in source.columns:
            filters.append("species")
            lacking["species"] = [
                table.name
                for table in tables
                if all(getattr(meaning(name), "role", "") != "species" for name in table.headings)
            ]
        for name, without in lacking.items():
            if len(without) == len(tables):
                raise InputError(
                    f"{tables[0].name} has no column {name!r}. Its columns are: {tables[0].listing()}. If the column "
                    "is in a table of hauls, strata or landings, put hauls:, strata: or group-catch: in front."
                )
            if (
                without
                and "," in name
                and name == source.columns.get("haul")
                and (named := _with_hauls(tables, without))
            ):
                raise InputError(f"{named} lacks a column of {name!r}, so its hauls cannot be matched. Add it.")
            if without and name in filters:
                notes.append(f"{', '.join(without)} has no column {name!r}, and is not filtered by it.")
    return list(dict.fromkeys(notes))


def _with_hauls(tables: list[Table], names: list[str]) -> str | None:
    """The first of the tables so named that has a haul column by a usual name."""
    roles = {table.name: {getattr(meaning(name), "role", "") for name in table.headings} for table in tables}
    return next((name for name in names if "haul" in roles[name]), None)


def _read(tables: list[Table], problems: Problems, *, needs_ages: bool) -> list[Records]:
    every = []
    for table in tables:
        with problems.noted():
            every.append(_dated(read_records(table, needs_ages=needs_ages), table, is_alone=len(tables) == 1))
    files = [Path(table.source.data).name for table in tables if table.sheet and not table.source.group]
    for name in {name for name in files if files.count(name) > 1} if every else ():
        every[0].notes.append(f"The parts of {name} are read together. To keep them apart, say --group sheet.")
    return every


def _dated(records: Records, table: Table, *, is_alone: bool) -> Records:
    source = table.source
    names = [] if isinstance(source.data, pd.DataFrame) else [table.sheet or "", Path(source.data).name]
    if "year" in records.rows:
        if source.year is not None and "year" not in source.shared:
            raise InputError(f"{table.name} has years of its own. To keep one, filter it: --where year={source.year}.")
    elif source.year is not None:
        records.rows["year"] = float(source.year)
    elif not is_alone and (year := next(filter(None, map(year_in_name, names)), None)):
        records.rows["year"] = year
        kind = "sheet" if year_in_name(names[0]) else "file"
        records.notes.append(f"Each {kind} without a year column takes the year in its name.")
    return records


def _settle_years(sources: list[Records]) -> None:
    """Give rows without a year column the one year of the other sources, or the year of undated data."""
    dated = [records for records in sources if "year" in records.rows]
    for records in dated if any(records.rows["year"].max() > 1800 for records in dated) else ():
        if records.rows["year"].max() < 100:
            records.rows = records.rows.assign(year=in_full(records.rows["year"].to_numpy()))
            records.notes.append(
                f"{records.name}: years of two digits are read as {spans(records.rows['year'].dropna().unique())}."
            )
    years = np.unique(np.concatenate([records.rows["year"].dropna().unique() for records in dated] or [[]]))
    if len(years) and years[-1] - years[0] >= MOST_YEARS:
        odd = years[np.abs(years - np.median(years if len(years) > 2 else [2000])).argmax()]
        records = next(records for records in dated if (records.rows["year"] == odd).any())
        raise InputError(
            f"{records.name}, row {records.rows['row'][records.rows['year'] == odd].iloc[0]}: the year {odd:.0f} makes "
            f"the data span {years[0]:.0f} to {years[-1]:.0f}, over {MOST_YEARS} years. Correct it, and write years in "
            "full."
        )
    for records in sources:
        if "year" not in records.rows:
            if len(years) > 1:
                raise InputError(
                    f"{dated[0].name} covers {len(years)} years, but {records.name} has no 'year' column. Add one, "
                    f"name it with {records.source.flag('column', 'year=NAME')}, or give that file's year, as in "
                    f"{records.source.flag('year', f'{years[0]:.0f}')}."
                )
            records.rows = records.rows.assign(year=years[0] if len(years) else NO_YEAR)


def _leave_out_unusable(records: Records) -> None:
    years = set(records.rows["year"].dropna().unique())
    records.leave_out(records.rows["count"] == 0, "a count of zero")
    if emptied := years - set(records.rows["year"].dropna().unique()) - {NO_YEAR}:
        records.warnings.append(
            f"{records.name}: every count is zero in {named('year', emptied)}, so it gives no fish there."
        )
    rows = records.rows
    records.leave_out(
        rows["length"].isna() & rows["age"].isna(), "no length" if rows["age"].isna().all() else "no length and no age"
    )
    undated = records.rows["year"].isna()
    if undated.any():
        count, first = fish(records.rows["count"][undated].sum()), records.rows["row"][undated].iloc[0]
        records.warnings.append(
            f"{records.name}: {count} fish have no year and are left out, the first in row {first}."
        )
        records.leave_out(undated, "no year")
    age = records.rows["age"]
    if (age % 1 > 0).any():
        records.notes.append(f"{records.name}: fractional ages are rounded down to completed years.")
        records.rows = records.rows.assign(age=np.floor(np.round(age, 6)))
