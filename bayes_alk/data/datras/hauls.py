"""Which hauls of a DATRAS file count, what raises their numbers, and what is pooled in them."""

import numpy as np
import pandas as pd

from bayes_alk.data.datras.tables import MISSING, Block
from bayes_alk.data.tables.labels import names_in
from bayes_alk.data.tables.positions import read_positions
from bayes_alk.errors import InputError
from bayes_alk.text import listed

FILTERED, INVALID, UNRECORDED = "filtered out", "an invalid haul", "its haul did not record the species"
INVALID_HAULS = ("i", "p")
# These hauls are sound, but are not a survey's standard ones.
EXTRA_HAULS = {"a": "additional", "m": "midwater", "c": "calibration"}


def read_hauls(blocks: list[Block], key: list[str], with_fish: set[str]) -> pd.DataFrame:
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
