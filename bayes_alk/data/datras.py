"""ICES DATRAS exchange files: hauls (HH), lengths (HL) and aged fish (CA), under their old or new headers."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.design_tables import DesignTable
from bayes_alk.data.filters import label, labels, leave_out_clutter, matching_rows, names_in
from bayes_alk.data.groups import read_groups
from bayes_alk.data.records import Ledger, Records
from bayes_alk.data.source import as_list
from bayes_alk.data.tables import Table
from bayes_alk.data.values import decimal_mark, parse_numbers, read_numbers
from bayes_alk.data.vocabulary import DATRAS_MARKS, plain
from bayes_alk.errors import InputError
from bayes_alk.text import fish

# Each field by the name used here, with its other spellings.
SPELLINGS = {
    "Ship": "Platform",
    "StNo": "StationName",
    "HaulNo": "HaulNumber",
    "HaulVal": "HaulValidity",
    "HaulDur": "HaulDuration",
    "SpecCode": "SpeciesCode",
    "Valid_Aphia": "ValidAphiaID",
    "LngtCode": "LengthCode",
    "LngtClass": "LngtClas LengthClass",
    "Number": "HLNoAtLngt CANoAtLngt NoAtALK NoAtLngt NumberAtLength",
    "SubFactor": "SubsamplingFactor",
    "SpecVal": "SpeciesValidity",
    "Age": "AgeRings IndividualAge",
    "IndWgt": "IndividualWeight",
    "PlusGr": "AgePlusGroup",
    "Sex": "SpeciesSex IndividualSex",
    "StatRec": "StatisticalRectangle",
}
HAUL_KEY = ("Survey", "Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo")
# For each length code, in centimetres: the unit of the class, and its width.
LENGTH_CODES = {".": (0.1, 0.1), "0": (0.1, 0.5), "1": (1, 1), "2": (1, 2), "5": (1, 5)}
INVALID_HAULS = ("i", "p")
USABLE_LENGTHS = ("1", "10")
UNREAD_AGE = 99


def is_datras(table: Table) -> bool:
    return bool(table.header) and plain(table.header[0]) in DATRAS_MARKS


def read_datras(files: list[Table]) -> tuple[list[Records], list[Records], list[Records], DesignTable | None]:
    """Records of aged fish, of lengths and of hauls, and the valid hauls. The tables may be in one file or several."""
    blocks: dict[str, list[Ledger]] = {"hh": [], "hl": [], "ca": []}
    for file in files:
        for kind, ledger in _blocks(file):
            blocks[kind].append(ledger)
    if blocks["hl"] and not blocks["hh"]:
        raise InputError(f"{files[0].name} has lengths (HL) and no hauls (HH), which say how to raise them. Give both.")
    every = [ledger.table for ledgers in blocks.values() for ledger in ledgers]
    for name in files[0].source.where:
        if all(_find(table, name) is None for table in every):
            raise InputError(f"No table of {files[0].name} has a column {name!r} to filter on.")
    key = [name for name in HAUL_KEY if name != "Survey" or all(_find(table, name) is not None for table in every)]
    _keep_species([*blocks["ca"], *blocks["hl"]], files[0].source.species)

    hauls = pd.concat([_hauls(ledger, key) for ledger in blocks["hh"]] or [pd.DataFrame(columns=["fate", "factor"])])
    if hauls.index.has_duplicates:
        raise InputError(
            f"The haul {hauls.index[hauls.index.duplicated()][0]} is in the HH table twice. Are files repeated?"
        )
    lengths = [_lengths(ledger, key, hauls) for ledger in blocks["hl"]]
    aged = [_aged(ledger, key, hauls) for ledger in blocks["ca"]]
    quarters = {value for ledger in blocks["hl"] for value in _text(ledger.table, "Quarter")}
    if len(quarters) > 1:
        lengths[0].warnings.append(
            f"Quarters {', '.join(sorted(quarters))} are pooled, though fish grow between them. Choose one with "
            "--where Quarter=1."
        )
    used = [pd.DataFrame({"row": ledger.table.cells.index, "count": 0.0}) for ledger in blocks["hh"]]
    other = [Records(hh.table.name, rows, left_out=hh.left_out) for hh, rows in zip(blocks["hh"], used, strict=True)]
    valid = hauls[hauls["fate"] == ""].drop(columns=["fate", "factor"]).rename_axis("haul").reset_index()
    return aged, lengths, other, DesignTable(other[0].name, valid) if lengths else None


def _blocks(file: Table) -> list[tuple[str, Ledger]]:
    first = file.column(0)
    starts = np.flatnonzero(first.rows_with(np.isin(labels(first), DATRAS_MARKS)))
    headers = [file.header, *(file.cells.iloc[at].fillna("").astype(str).tolist() for at in starts)]
    blocks = []
    for header, start, end in zip(headers, [0, *(starts + 1)], [*starts, len(file.cells)], strict=True):
        table = replace(file, header=header, cells=file.cells.iloc[start:end])
        kind = "hh" if _find(table, "HaulVal") is not None else "ca" if _find(table, "Age") is not None else "hl"
        ledger = Ledger(replace(table, name=f"{file.name} ({kind.upper()})"))
        leave_out_clutter(ledger, [0])
        marks = ledger.table.column(0)
        ledger.table.refuse(
            marks, marks.rows_with(labels(marks) != kind), f"It is under the header of the {kind.upper()} table."
        )
        blocks.append((kind, ledger))
    return blocks


def _find(table: Table, name: str) -> int | None:
    family = next(
        (names for key, others in SPELLINGS.items() if plain(name) in map(plain, names := [key, *others.split()])),
        [name],
    )
    return next((at for spelling in family if (at := table.find(spelling)) is not None), None)


def _require(table: Table, name: str) -> int:
    position = _find(table, name)
    if position is None:
        spellings = " or ".join([name] * (name != "Number") + SPELLINGS.get(name, "").split())
        raise InputError(f"{table.name} has no column {spellings}.")
    return position


def _text(table: Table, name: str) -> np.ndarray:
    column = table.column(_require(table, name))
    return np.asarray(labels(column)[column.codes])


def _numbers(table: Table, name: str, role: str, *, strict: bool = True) -> Floats:
    positions = [at for field in ("Number", "SubFactor") if (at := _find(table, field)) is not None]
    decimal = decimal_mark(table, positions) or "."
    return (read_numbers if strict else parse_numbers)(table, _require(table, name), role, decimal).values


def _haul_names(table: Table, key: list[str]) -> np.ndarray:
    names = _text(table, key[0])
    for field in key[1:]:
        names = names + ":" + _text(table, field)
    return np.array([name.upper() for name in names], dtype=object)


def _leave_out(ledger: Ledger, rows: Flags, reason: str) -> None:
    if rows.any():
        ledger.leave_out(rows, reason, _numbers(ledger.table, "Number", "count", strict=False))


def _keep_species(ledgers: list[Ledger], species: Any) -> None:
    """A file may mix TSN and WoRMS codes for one species, and then the valid Aphia ID joins them."""
    codes = [_text(ledger.table, "SpecCode") for ledger in ledgers]
    unified = [
        own if _find(ledger.table, "Valid_Aphia") is None else _text(ledger.table, "Valid_Aphia")
        for ledger, own in zip(ledgers, codes, strict=True)
    ]
    unified = [
        np.where(np.isin(valid, ["", "-9", "na"]), own, valid) for valid, own in zip(unified, codes, strict=True)
    ]
    if not sum(map(len, codes)):
        return
    every_code, every_valid = pd.Series(np.concatenate(codes)), pd.Series(np.concatenate(unified))
    wanted = [label(code) for code in as_list(species)]
    chosen = set(
        every_valid[every_code.isin(wanted) | every_valid.isin(wanted)] if species is not None else every_valid
    )
    if not chosen or (species is None and len(chosen) > 1):
        listed = ", ".join(pd.Series(next(valid for valid in unified if len(valid))).value_counts().index[:10])
        problem = f"holds {len(chosen)} species" if chosen else f"has no species with the code {species}"
        raise InputError(
            f"{ledgers[0].table.name.rpartition(' (')[0]} {problem}. Give a code with --species. The commonest are "
            f"{listed}."
        )
    for ledger, valid in zip(ledgers, unified, strict=True):
        _leave_out(ledger, ~pd.Series(valid).isin(chosen).to_numpy(), "another species")


def _filtered_out(table: Table) -> Flags:
    where = {at: values for name, values in table.source.where.items() if (at := _find(table, name)) is not None}
    return ~np.all(
        [np.ones(len(table.cells), dtype=bool), *(matching_rows(table, at, values) for at, values in where.items())],
        axis=0,
    )


def _hauls(ledger: Ledger, key: list[str]) -> pd.DataFrame:
    """By haul name: why it is left out, if it is, what turns its numbers into numbers caught, and its design."""
    table = ledger.table
    data_type, minutes = _text(table, "DataType"), _numbers(table, "HaulDur", "number")
    factor = np.where(data_type == "c", minutes / 60, 1.0)
    invalid = (
        np.isin(_text(table, "HaulVal"), INVALID_HAULS) | ~np.isin(data_type, ["c", "r", "s", "p"]) | np.isnan(factor)
    )
    fate = np.where(_filtered_out(table), "filtered out", np.where(invalid, "an invalid haul", ""))
    columns = {"fate": fate, "factor": factor, "year": _numbers(table, "Year", "year"), "hours": minutes / 60}
    if stratum := table.source.columns.get("stratum"):
        columns["stratum"] = np.asarray(names_in(table.column(_require(table, stratum))), dtype=object)
    hauls = pd.DataFrame(columns, index=_haul_names(table, key))
    ledger.leave_out(fate == "filtered out", "filtered out")
    ledger.leave_out(fate[fate != "filtered out"] != "", "an invalid haul")
    return hauls


def _fates(ledger: Ledger, key: list[str], hauls: pd.DataFrame) -> np.ndarray:
    return np.asarray(hauls["fate"].reindex(_haul_names(ledger.table, key), fill_value="no such haul").to_numpy(object))


def _fish(ledger: Ledger, key: list[str], hauls: pd.DataFrame) -> Records:
    """What HL and CA share. Lengths become centimetres."""
    table = ledger.table
    codes = _text(table, "LngtCode")
    unit, width = np.array([LENGTH_CODES.get(code, (np.nan, np.nan)) for code in codes], dtype=float).reshape(-1, 2).T
    rows = {
        "row": table.cells.index.to_numpy(),
        "year": _numbers(table, "Year", "year"),
        "length": _numbers(table, "LngtClass", "length") * unit,
        "age": np.nan,
        "is_open": False,
        "count": _numbers(table, "Number", "count"),
        "haul": pd.Categorical(np.where(_fates(ledger, key, hauls) == "no such haul", "", _haul_names(table, key))),
        **read_groups(table, partial(_find, table)),
    }
    step = float(np.nanmax(width)) if np.isfinite(width).any() else None
    return Records(table.name, pd.DataFrame(rows), "cm", ledger.left_out, step=step)


def _lengths(ledger: Ledger, key: list[str], hauls: pd.DataFrame) -> Records:
    _leave_out(ledger, _filtered_out(ledger.table) | (_fates(ledger, key, hauls) == "filtered out"), "filtered out")
    for fate in ("an invalid haul", "no such haul"):
        _leave_out(
            ledger, _fates(ledger, key, hauls) == fate, fate.replace("no such haul", "its haul is not in the HH table")
        )
    if _find(ledger.table, "SpecVal") is not None:
        _leave_out(
            ledger, ~np.isin(_text(ledger.table, "SpecVal"), USABLE_LENGTHS), "SpecVal marks the lengths as unusable"
        )
    records, subsample = _fish(ledger, key, hauls), _numbers(ledger.table, "SubFactor", "number")
    if np.isnan(subsample).any():
        records.notes.append(
            f"{records.name}: {np.isnan(subsample).sum():,} rows have no SubFactor, which is taken as 1."
        )
    raising = hauls["factor"].reindex(_haul_names(ledger.table, key)).to_numpy(float)
    records.rows["count"] *= np.nan_to_num(subsample, nan=1) * raising
    records.leave_out(records.rows["count"].isna(), "no number at length")
    records.notes.append(f"{records.name}: lengths are in cm, and numbers are raised to each haul's catch.")
    return records


def _aged(ledger: Ledger, key: list[str], hauls: pd.DataFrame) -> Records:
    _leave_out(ledger, _filtered_out(ledger.table) | (_fates(ledger, key, hauls) == "filtered out"), "filtered out")
    table, records = ledger.table, _fish(ledger, key, hauls)
    rows, age = records.rows, _numbers(table, "Age", "age")
    rows["age"] = np.where(age == UNREAD_AGE, np.nan, age)
    rows["is_open"] = _find(table, "PlusGr") is not None and _text(table, "PlusGr") == "+"
    if _find(table, "IndWgt") is not None and table.source.columns.get("weight", "") is not None:
        rows["weight"], records.weight_unit = _numbers(table, "IndWgt", "number", strict=False), "g"
    if rows["count"].isna().any():
        records.notes.append(
            f"{records.name}: {rows['count'].isna().sum():,} rows have no number, and count as one fish."
        )
        rows["count"] = rows["count"].fillna(1)
    # An age at a length is sound whatever became of the haul.
    fates, usable = _fates(ledger, key, hauls), rows[["age", "length"]].notna().all(axis="columns")
    for fate, words in (
        ("no such haul", "belong to no haul in the HH table"),
        ("an invalid haul", "come from invalid hauls"),
    ):
        if count := rows["count"][usable & (fates == fate)].sum():
            records.notes.append(f"{records.name}: {fish(count)} aged fish {words}. They are kept for the key.")
    records.leave_out(rows["age"].isna(), "no age")
    # These fish were picked by length, so without one they are no random sample of ages.
    records.leave_out(records.rows["length"].isna(), "no length")
    return records
