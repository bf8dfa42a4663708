"""ICES DATRAS exchange files: hauls (HH), lengths (HL) and aged fish (CA)."""

from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.data.datras.hauls import FILTERED, INVALID, UNRECORDED, read_hauls
from bayes_alk.data.datras.tables import HAUL_KEY, KINDS, MISSING, Block, split_blocks
from bayes_alk.data.design.design_tables import DesignTable
from bayes_alk.data.rows.records import Records
from bayes_alk.data.tables.group_columns import group_columns, read_groups
from bayes_alk.data.tables.labels import label
from bayes_alk.data.tables.source import as_list
from bayes_alk.data.tables.table import Table
from bayes_alk.errors import InputError
from bayes_alk.text import fish

# For each length code, in centimetres: the unit of the class, and its width.
LENGTH_CODES = {".": (0.1, 0.1), "0": (0.1, 0.5), "1": (1, 1), "2": (1, 2), "5": (1, 5)}
USABLE_LENGTHS, ASSESSED_ONLY = ("1", "10"), "2"
UNREAD_AGE = 99
NO_HAUL = "its haul is not in the HH table"


def read_datras(files: list[Table]) -> tuple[list[Records], list[Records], list[Records], DesignTable | None]:
    """Records of aged fish, of lengths and of hauls, and the valid hauls. The tables may be in one file or several."""
    found = [entry for file in files for entry in split_blocks(file)]
    hh, hl, ca = ([block for own, block in found if own == kind] for kind in KINDS)
    if hl and not hh:
        raise InputError(f"{files[0].name} has lengths (HL) and no hauls (HH), which say how to raise them. Give both.")
    where = files[0].source.where
    for name in where:
        if all(block.find(name) is None for _, block in found):
            raise InputError(f"No table of {files[0].name} has a column {name!r} to filter on.")
    key = [name for name in HAUL_KEY if name != "Survey" or all(block.has(name) for _, block in found)]
    _keep_species([*ca, *hl], files[0].source.species)

    hauls = read_hauls(hh, key, {name for block in hl for name in pd.unique(block.haul_names(key))})
    for blocks, kind in ((hl, "lengths (HL)"), (ca, "aged fish (CA)")):
        had_fish = any(len(block.table.cells) for block in blocks)
        for block in blocks:
            block.leave_out(block.filtered_out() | (_fates(block, key, hauls) == FILTERED), FILTERED)
        if had_fish and not any(len(block.table.cells) for block in blocks):
            shown = " and ".join(f"{name} = {','.join(map(str, as_list(values)))}" for name, values in where.items())
            raise InputError(f"The filter {shown} leaves none of the {kind} in {files[0].name}.")
    lengths, aged = [_lengths(block, key, hauls) for block in hl], [_aged(block, key, hauls) for block in ca]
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


def _fates(block: Block, key: list[str], hauls: pd.DataFrame) -> np.ndarray:
    return np.asarray(hauls["fate"].reindex(block.haul_names(key), fill_value=NO_HAUL).to_numpy(object))


def _fish(block: Block, key: list[str], hauls: pd.DataFrame, **own: Any) -> Records:
    """What HL and CA share, with the columns that are each one's `own`. Lengths become centimetres."""
    codes, groups = block.text("LngtCode"), group_columns(block.table, block.find)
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
