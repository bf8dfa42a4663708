"""The tables of a DATRAS exchange file, and their fields under old or new names."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats
from bayes_alk.data.files.header import first_row, is_datras_header
from bayes_alk.data.rows.filters import matching_rows
from bayes_alk.data.rows.records import Ledger
from bayes_alk.data.tables.labels import combinations, first_rows, labels
from bayes_alk.data.tables.table import Table
from bayes_alk.data.tables.values import MISSING_WORDS, decimal_mark, parse_numbers, read_numbers
from bayes_alk.data.vocabulary.names import DATRAS_MARKS, plain
from bayes_alk.errors import InputError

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
    "Number": "HLNoAtLngt CANoAtLngt NoAtALK NoAtLngt NumberAtLength",
    "SubFactor": "SubsamplingFactor",
    "SpecVal": "SpeciesValidity",
    "Age": "AgeRings IndividualAge",
    "IndWgt": "IndividualWeight",
    "PlusGr": "AgePlusGroup",
    "Sex": "SpeciesSex IndividualSex",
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
    "count": "Number",
    "age": "Age PlusGr",
    "weight": "IndWgt",
}
_ROLES = {name: role for role, names in _FIELDS_BY_ROLE.items() for name in names.split()}
KINDS = ("hh", "hl", "ca")
MISSING = "-9"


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
            spellings = " or ".join([name] * (name != "Number") + SPELLINGS.get(name, "").split())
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
                kept &= matching_rows(self.table, position, values)
        return ~kept

    def leave_out(self, rows: Flags, reason: str) -> None:
        if rows.any():
            self.ledger.leave_out(np.asarray(rows), reason, self.numbers("Number", "count", strict=False))


def split_blocks(file: Table) -> list[tuple[str, Block]]:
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
