"""The tables of a DATRAS exchange file, and their fields under old or new names."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.io.header import first_row, is_datras_header
from bayes_alk.data.io.labels import combinations, first_rows, group_columns, label, labels, names_in, read_groups
from bayes_alk.data.io.records import Ledger, Records, matching_rows
from bayes_alk.data.io.source import as_list
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import MISSING_WORDS, decimal_mark, parse_numbers, read_numbers, read_positions
from bayes_alk.data.io.vocabulary import DATRAS_MARKS, plain
from bayes_alk.data.reading.design_tables import DesignTable
from bayes_alk.data.reading.units import convert_lengths
from bayes_alk.errors import InputError
from bayes_alk.messages import fish, listed

# Each field by the name used here, with its other spellings.
SPELLINGS = {
    "RecordType": "RecordHeader",
    "Ship": "Platform",
    "StNo": "StationName",
    "HaulNo": "HaulNumber",
    "HaulVal": "HaulValidity",
    "HaulDur": "HaulDuration",
    "StdSpecRecCode": "StandardSpeciesCode",
    "BycSpecRecCode": "BySpecRecCode BycatchSpeciesCode",
    "SpecCode": "SpeciesCode",
    "Valid_Aphia": "ValidAphiaID",
    "LngtCode": "LengthCode",
    "LngtClass": "LngtClas LengthClass",
    "LenMeasType": "LengthType LengthMeasurementType",
    "Number": "HLNoAtLngt CANoAtLngt NoAtALK NoAtLngt NumberAtLength",
    "SubFactor": "SubsamplingFactor",
    "SpecVal": "SpeciesValidity",
    "Age": "AgeRings IndividualAge",
    "IndWgt": "IndividualWeight",
    "PlusGr": "AgePlusGroup",
    "Sex": "SpeciesSex IndividualSex",
    "Maturity": "IndividualMaturity",
    "ShootLat": "ShootLatitude",
    "ShootLong": "ShootLongitude",
    "StatRec": "StatisticalRectangle",
}
HAUL_KEY = ("Survey", "Year", "Quarter", "Country", "Ship", "Gear", "StNo", "HaulNo")
_FIELDS_BY_ROLE = {
    "haul": " ".join(HAUL_KEY),
    "year": "Year",
    "record type": "RecordType",
    "species": "SpecCode Valid_Aphia",
    "validity": "HaulVal SpecVal StdSpecRecCode BycSpecRecCode",
    "raising": "HaulDur DataType SubFactor",
    "length": "LngtCode LngtClass",
    "type of length": "LenMeasType",
    "count": "Number",
    "age": "Age PlusGr",
    "weight": "IndWgt",
    "maturity": "Maturity",
    "sex": "Sex",
}
_ROLES = {name: role for role, names in _FIELDS_BY_ROLE.items() for name in names.split()}
KINDS = ("hh", "hl", "ca")
MISSING = "-9"

FILTERED, INVALID, UNRECORDED = "filtered out", "an invalid haul", "its haul did not record the species"
INVALID_HAULS = ("i", "p")
# These hauls are sound, but are not a survey's standard ones.
EXTRA_HAULS = {"a": "additional", "m": "midwater", "c": "calibration"}

# For each length code, in centimetres: the unit of the class, and its width.
LENGTH_CODES = {".": (0.1, 0.1), "0": (0.1, 0.5), "1": (1, 1), "2": (1, 2), "5": (1, 5)}
USABLE_LENGTHS, ASSESSED_ONLY = ("1", "10"), "2"
UNREAD_AGE = 99
NO_HAUL = "its haul is not in the HH table"


def is_datras(table: Table) -> bool:
    """Other exchange formats have a record type too, but no haul's validity or length code."""
    block = Block(Ledger(table))
    return is_datras_header(table.header) and (
        plain(table.header[0]) in DATRAS_MARKS or block.has("HaulVal") or block.has("LngtCode")
    )


@dataclass(frozen=True)
class Block:
    """One of the tables HH, HL and CA. Reading a field enters its role in the ledger."""

    ledger: Ledger

    @property
    def table(self) -> Table:
        return self.ledger.table

    def find(self, name: str) -> int | None:
        families = ([key, *others.split()] for key, others in SPELLINGS.items())
        family = next((names for names in families if plain(name) in map(plain, names)), [name])
        return next((at for spelling in family if (at := self.table.find(spelling)) is not None), None)

    def has(self, name: str) -> bool:
        return (position := self.find(name)) is not None and position not in self.table.set_aside

    def require(self, name: str, role: str | None = None) -> int:
        position = self.find(name)
        if position is None:
            spellings = " or ".join(([name] if name != "Number" else []) + SPELLINGS.get(name, "").split())
            raise InputError(f"{self.table.name} has no column {spellings}.")
        self.ledger.roles[position] = role or _ROLES[name]
        return position

    def text(self, name: str) -> pd.Categorical:
        """A field's labels. R writes NA where the exchange format has -9."""
        column = self.table.column(self.require(name))
        is_missing = column.values.str.lower().isin(set(MISSING_WORDS) - {"."} | {"-9.0", "-9.00"}).to_numpy(bool)
        return pd.Categorical(np.where(is_missing, MISSING, labels(column)))[column.codes]

    def numbers(self, name: str, role: str, *, strict: bool = True) -> Floats:
        positions = [at for field in ("Number", "SubFactor") if (at := self.find(field)) is not None]
        decimal = decimal_mark(self.table, positions) or "."
        return (read_numbers if strict else parse_numbers)(self.table, self.require(name), role, decimal).values

    def haul_names(self, key: list[str]) -> np.ndarray:
        parts = [self.text(field) for field in key]
        haul = combinations([part.codes for part in parts], len(self.table.cells))
        rows = zip(*(part[first_rows(haul)] for part in parts), strict=True)
        return np.array([":".join(row).upper() for row in rows], dtype=object)[haul]

    def filtered_out(self) -> Flags:
        kept = np.ones(len(self.table.cells), dtype=bool)
        for name, values in self.table.source.where.items():
            if (position := self.find(name)) is not None:
                self.ledger.roles.setdefault(position, "filter")
                # R writes NA where the exchange format has -9.
                wanted = [*as_list(values), *(["", "NA"] if MISSING in map(str, as_list(values)) else [])]
                kept &= matching_rows(self.table, position, wanted)
        return ~kept

    def leave_out(self, rows: Flags, reason: str) -> None:
        if rows.any():
            self.ledger.leave_out(np.asarray(rows), reason, self.numbers("Number", "count", strict=False))


def _split_blocks(file: Table) -> list[tuple[str, Block]]:
    """Each table of a file with its kind. Whichever column holds the record type does so in them all."""
    mark = Block(Ledger(file)).require("RecordType")
    starts = np.flatnonzero(file.matching(mark, "record[ _]?(?:type|header)"))
    headers = [file.header, *(first_row(file.cells.iloc[at:]) for at in starts)]
    blocks = []
    for header, start, end in zip(headers, [0, *(starts + 1)], [*starts, len(file.cells)], strict=True):
        table = replace(file, header=header, cells=file.cells.iloc[start:end])
        # Only the first table has the file's title and notes.
        table = replace(table, above=[], notes=[]) if start else table
        block = Block(Ledger(table))
        kind = "hh" if block.find("LngtCode") is None else "hl" if block.find("Age") is None else "ca"
        ledger = block.ledger
        ledger.table, ledger.roles[mark] = replace(table, name=f"{file.name} ({kind.upper()})"), _ROLES["RecordType"]
        ledger.leave_out(ledger.table.matching(mark, "") & ledger.table.matching(0, ""), "empty")
        ledger.leave_out(
            ledger.table.matching(len(header) // 2, "") & ~ledger.table.matching(mark, "[a-z]{2}"), "a line of text"
        )
        if not (fits := ledger.table.matching(mark, kind)).all():
            ledger.table.refuse(
                ledger.table.column(mark), ~fits, f"It is under the header of the {kind.upper()} table."
            )
        blocks.append((kind, block))
    return blocks


def _read_hauls(blocks: list[Block], key: list[str], with_fish: set[str]) -> pd.DataFrame:
    """By haul name: its ``fate`` if it is left out, the ``factor`` that gives numbers caught, and its design.

    `with_fish` names the hauls that have rows of the species.
    """
    parts = [_hauls(block, key) for block in blocks]
    if not parts:
        return pd.DataFrame(columns=["fate", "factor"])
    hauls = pd.concat(parts)
    if hauls.index.has_duplicates:
        raise InputError(
            f"The haul {hauls.index[hauls.index.duplicated()][0]} is in the HH table twice. Are files repeated?"
        )
    has_fish = hauls.index.isin(with_fish)
    unrecorded = (hauls["fate"] == "") & _unrecorded(hauls, has_fish)
    hauls.loc[unrecorded, "fate"] = UNRECORDED
    for block, part in zip(blocks, parts, strict=True):
        fates = hauls["fate"].loc[part.index].to_numpy()
        for fate in (FILTERED, INVALID, UNRECORDED):
            block.ledger.leave_out(fates == fate, fate.replace("its haul", "it"))
            fates = fates[fates != fate]
    warnings = blocks[0].ledger.warnings
    if lost := int((unrecorded & has_fish).sum()):
        warnings.append(
            f"{lost:,} hauls with lengths are left out, as their StdSpecRecCode of 0 says that no standard species was "
            "recorded. To keep them, say --unused StdSpecRecCode."
        )
    warnings += _pooled(hauls[hauls["fate"] == ""])
    return hauls.drop(columns=["survey", "quarter", "validity", "recorded", "bycatch"])


def _hauls(block: Block, key: list[str]) -> pd.DataFrame:
    data_type, minutes, validity = block.text("DataType"), block.numbers("HaulDur", "number"), block.text("HaulVal")
    factor = np.where(data_type == "c", minutes / 60, 1.0)
    invalid = validity.isin(INVALID_HAULS) | ~data_type.isin(["c", "r", "s", "p"]) | np.isnan(factor)
    optional = {"survey": "Survey", "quarter": "Quarter", "recorded": "StdSpecRecCode", "bycatch": "BycSpecRecCode"}
    columns = {
        "fate": np.select([block.filtered_out(), invalid], [FILTERED, INVALID], "").astype(object),
        "factor": factor,
        "year": block.numbers("Year", "year"),
        "hours": minutes / 60,
        "validity": np.asarray(validity),
        **{name: np.asarray(block.text(field)) if block.has(field) else MISSING for name, field in optional.items()},
    }
    if block.has("ShootLat") and block.has("ShootLong"):
        columns |= read_positions(block.table, block.require("ShootLat", "lat"), block.require("ShootLong", "lon"))[0]
    if stratum := block.table.source.columns.get("stratum"):
        columns["stratum"] = np.asarray(names_in(block.table.column(block.require(stratum, "stratum"))), dtype=object)
    return pd.DataFrame(columns, index=block.haul_names(key))


def _unrecorded(hauls: pd.DataFrame, has_fish: np.ndarray) -> pd.Series:
    """A haul that did not look for a species is no zero catch of it.

    StdSpecRecCode 2 and 3 are for the pelagic and the round fish, and cover the species if any such haul has it. Code 4
    is for single species, and 0 for none, which leaves only those that were recorded as bycatch.
    """
    code = hauls["recorded"]
    of_group = code.isin(["2", "3"]) & ~code.isin(code[has_fish].unique())
    as_bycatch = has_fish & ~hauls["bycatch"].isin(["0", MISSING])
    return of_group | ((code == "4") & ~has_fish) | ((code == "0") & ~as_bycatch)


def _pooled(hauls: pd.DataFrame) -> list[str]:
    quarters, surveys = (sorted(set(hauls[name]) - {MISSING}) for name in ("quarter", "survey"))
    extra, warnings = hauls["validity"][hauls["validity"].isin(EXTRA_HAULS.keys())].value_counts(), []
    if len(quarters) > 1:
        warnings.append(
            f"Quarters {', '.join(quarters)} are pooled, though fish grow between them. Choose one with "
            f"--where Quarter={quarters[0]}."
        )
    if len(surveys) > 1:
        warnings.append(
            f"The surveys {listed(map(str.upper, surveys))} are pooled, though their gears and grounds may differ. "
            f"Choose one with --where Survey={surveys[0].upper()}."
        )
    if len(extra) and hauls["validity"].nunique() > 1:
        kinds = ", ".join(f"{count:,} {EXTRA_HAULS[code]} (HaulVal {code.upper()})" for code, count in extra.items())
        standard = ",".join(sorted(set(hauls["validity"]) - EXTRA_HAULS.keys())) or extra.index[0]
        warnings.append(
            f"Hauls whose validity keeps them out of survey indices are pooled with the rest: {kinds}. To leave them "
            f"out, say --where HaulVal={standard.upper()}."
        )
    return warnings


def read_datras(files: list[Table]) -> tuple[list[Records], list[Records], list[Records], DesignTable | None]:
    """Records of aged fish, of lengths and of hauls, and the valid hauls. The tables may be in one file or several."""
    found = [entry for file in files for entry in _split_blocks(file)]
    hh, hl, ca = ([block for own, block in found if own == kind] for kind in KINDS)
    if hl and not hh:
        raise InputError(f"{files[0].name} has lengths (HL) and no hauls (HH), which say how to raise them. Give both.")
    where = files[0].source.where
    for name in where:
        if all(block.find(name) is None for _, block in found):
            raise InputError(f"No table of {files[0].name} has a column {name!r} to filter on.")
    key = [name for name in HAUL_KEY if name != "Survey" or all(block.has(name) for _, block in found)]
    _keep_species([*ca, *hl], files[0].source.species)

    hauls = _read_hauls(hh, key, {name for block in hl for name in pd.unique(block.haul_names(key))})
    for blocks, kind in ((hl, "lengths (HL)"), (ca, "aged fish (CA)")):
        had_fish = any(len(block.table.cells) for block in blocks)
        for block in blocks:
            block.leave_out(block.filtered_out() | (_fates(block, key, hauls) == FILTERED), FILTERED)
        if had_fish and not any(len(block.table.cells) for block in blocks):
            shown = " and ".join(f"{name} = {','.join(map(str, as_list(values)))}" for name, values in where.items())
            raise InputError(f"The filter {shown} leaves none of the {kind} in {files[0].name}.")
    lengths, aged = [_lengths(block, key, hauls) for block in hl], [_aged(block, key, hauls) for block in ca]
    for records in [*lengths, *aged][:1]:
        records.warnings += _length_types([*hl, *ca])
    other = [block.ledger.records() for block in hh]
    valid = hauls[hauls["fate"] == ""].drop(columns=["fate", "factor"]).rename_axis("haul").reset_index()
    return aged, lengths, other, DesignTable(other[0].name, valid) if lengths else None


def _keep_species(blocks: list[Block], species: Any) -> None:
    """A file may mix TSN and WoRMS codes for one species, and then the valid Aphia ID joins them."""
    codes = [np.asarray(block.text("SpecCode")) for block in blocks]
    unified = [
        np.where((valid := block.text("Valid_Aphia")) == MISSING, own, valid) if block.has("Valid_Aphia") else own
        for block, own in zip(blocks, codes, strict=True)
    ]
    if not sum(map(len, codes)):
        return
    every_code, every_valid = (pd.Series(np.concatenate(parts), dtype=object) for parts in (codes, unified))
    wanted = [label(code) for code in as_list(species)]
    chosen = set(
        every_valid[every_code.isin(wanted) | every_valid.isin(wanted)] if species is not None else every_valid
    )
    if not chosen or (species is None and len(chosen) > 1):
        listed = ", ".join(pd.Series(next(valid for valid in unified if len(valid))).value_counts().index[:10])
        problem = f"holds {len(chosen)} species" if chosen else f"has no species with the code {species}"
        raise InputError(
            f"{blocks[0].table.name.rpartition(' (')[0]} {problem}. Give a code with --species. The commonest are "
            f"{listed}."
        )
    for block, valid in zip(blocks, unified, strict=True):
        block.leave_out(~pd.Series(valid, dtype=object).isin(chosen).to_numpy(), "another species")


def _length_types(blocks: list[Block]) -> list[str]:
    """Fish of one species may have been measured in different ways, even in one survey."""
    codes = [pd.Series(block.text("LenMeasType")).astype(object) for block in blocks if block.has("LenMeasType")]
    rows = pd.concat(codes).value_counts().drop(MISSING, errors="ignore") if codes else pd.Series()
    if len(rows) < 2:
        return []
    kinds = ", ".join(f"{code} in {count:,} rows" for code, count in rows.items())
    return [
        f"The lengths are of different types (LenMeasType {kinds}), such as total and standard length, and they are "
        f"pooled. Keep one with --where LenMeasType={rows.index[0]},{MISSING}, or say --unused LenMeasType."
    ]


def _fates(block: Block, key: list[str], hauls: pd.DataFrame) -> np.ndarray:
    return np.asarray(hauls["fate"].reindex(block.haul_names(key), fill_value=NO_HAUL).to_numpy(object))


def _fish(block: Block, key: list[str], hauls: pd.DataFrame, **own: Any) -> Records:
    """What HL and CA share, with the columns that are each one's `own`. Lengths become centimetres."""
    # The lengths may lack a group that only the aged fish have, such as maturity.
    codes, groups = block.text("LngtCode"), group_columns(block.table, block.find, optional=not own)
    sizes = np.array([LENGTH_CODES.get(code, (np.nan, np.nan)) for code in codes.categories], dtype=float)
    unit, width = sizes.reshape(-1, 2)[codes.codes].T
    rows = {
        "row": block.table.cells.index.to_numpy(),
        "year": block.numbers("Year", "year"),
        "length": block.numbers("LngtClass", "length") * unit,
        "age": np.nan,
        "is_open": False,
        "count": block.numbers("Number", "count"),
        "haul": pd.Categorical(np.where(_fates(block, key, hauls) == NO_HAUL, "", block.haul_names(key))),
        **read_groups(block.table, groups),
        **own,
    }
    block.ledger.roles |= dict.fromkeys(groups, "group")
    records = block.ledger.records(pd.DataFrame(rows))
    records.unit, records.step = "cm", float(np.nanmax(width)) if np.isfinite(width).any() else None
    convert_lengths(records)
    return records


def _lengths(block: Block, key: list[str], hauls: pd.DataFrame) -> Records:
    for fate in (INVALID, UNRECORDED, NO_HAUL):
        block.leave_out(_fates(block, key, hauls) == fate, fate)
    partly = 0
    if block.has("SpecVal"):
        block.leave_out(
            ~block.text("SpecVal").isin([*USABLE_LENGTHS, ASSESSED_ONLY]), "SpecVal marks the lengths as unusable"
        )
        partly = int((block.text("SpecVal") == ASSESSED_ONLY).sum())
    subsample = block.numbers("SubFactor", "number")
    records = _fish(block, key, hauls)
    if partly:
        records.notes.append(
            f"{records.name}: {partly:,} rows with SpecVal 2 are used, as their lengths hold for an assessed species. "
            "For another, say --where SpecVal=1,10."
        )
    if np.isnan(subsample).any():
        records.notes.append(
            f"{records.name}: {np.isnan(subsample).sum():,} rows have no SubFactor, which is taken as 1."
        )
    raising = hauls["factor"].reindex(block.haul_names(key)).to_numpy(float)
    records.rows["count"] *= np.nan_to_num(subsample, nan=1) * raising
    records.leave_out(records.rows["count"].isna(), "no number at length")
    records.notes.append(f"{records.name}: lengths are in cm, and numbers are raised to each haul's catch.")
    return records


def _aged(block: Block, key: list[str], hauls: pd.DataFrame) -> Records:
    age = block.numbers("Age", "age")
    own = {
        "age": np.where(age == UNREAD_AGE, np.nan, age),
        "is_open": block.has("PlusGr") and block.text("PlusGr") == "+",
    }
    if block.has("IndWgt") and not block.table.source.denies("weight"):
        own["weight"] = block.numbers("IndWgt", "number", strict=False)
    for trait, name in (("maturity", "Maturity"), ("sex", "Sex")):
        if block.has(name) and not block.table.source.denies(trait):
            role = block.ledger.roles.get(block.find(name) or 0)
            own[trait] = block.text(name).map(lambda code: "" if code == MISSING else code.upper(), "ignore")
            block.require(name, role)
    records = _fish(block, key, hauls, **own)
    rows, records.weight_unit = records.rows, "g"
    if rows["count"].isna().any():
        records.notes.append(
            f"{records.name}: {rows['count'].isna().sum():,} rows have no number, and count as one fish."
        )
        rows["count"] = rows["count"].fillna(1)
    # An age at a length is sound whatever became of the haul.
    fates, usable = _fates(block, key, hauls), rows[["age", "length"]].notna().all(axis="columns")
    for which, words in (
        ([NO_HAUL], "belong to no haul in the HH table"),
        ([INVALID, UNRECORDED], "come from invalid hauls"),
    ):
        if count := rows["count"][usable & np.isin(fates, which)].sum():
            records.notes.append(f"{records.name}: {fish(count)} aged fish {words}. They are kept for the key.")
    records.leave_out(rows["age"].isna(), "no age")
    # These fish were picked by length, so without one they are no random sample of ages.
    records.leave_out(records.rows["length"].isna(), "no length")
    return records
