"""What a careful reader would remark on, once the fish are counted."""

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.bins import DECIMALS
from bayes_alk.data.rows.records import Records
from bayes_alk.data.samples.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.text import fish, listed


def stray_limit(values: pd.Series, factor: float) -> float:
    """The value above which a few rows stand apart from all the rest by a `factor`, or infinity if none do."""
    distinct = np.sort(values.dropna().unique())
    gaps = np.flatnonzero((distinct[1:] > factor * distinct[:-1]) & (distinct[:-1] > 0))
    for gap in gaps:
        if (values > distinct[gap]).sum() <= 0.05 * values.count():
            return float(distinct[gap])
    return np.inf


def strays(sources: list[Records], role: str, limit: float) -> list[str]:
    found = [(records, records.rows[records.rows[role] > limit]) for records in sources]
    return [
        f"{records.name}, row {rows['row'].iloc[0]}: the {role} {rows[role].iloc[0]:g} is far beyond all the others, "
        f"which end at {limit:g} ({len(rows)} such row{'s' * (len(rows) > 1)}). If it is a slip or a code, correct it "
        f"or say {records.source.flag('missing', f'{role}={rows[role].iloc[0]:g}')}."
        for records, rows in found
        if len(rows)
    ]


def gathered(aged: pd.DataFrame, measured: pd.DataFrame, edges: Floats, ages: Integers) -> list[str]:
    """Say how many fish the end bins and end ages took in from beyond."""
    lengths, notes, outside = [np.round(rows["length"].to_numpy(), DECIMALS) for rows in (measured, aged)], [], 0.0
    for side, end, beyond in (
        (f"shorter than {edges[0]:g}", "first", [values < edges[0] for values in lengths]),
        (f"of length {edges[-1]:g} or more", "last", [values >= edges[-1] for values in lengths]),
    ):
        counts = [rows["count"].to_numpy()[which].sum() for rows, which in zip((measured, aged), beyond, strict=True)]
        outside += sum(counts)
        if any(counts):
            notes.append(
                f"{fish(counts[0])} measured and {fish(counts[1])} aged fish {side} are counted in the {end} bin."
            )
    if outside > 0.9 * (measured["count"].sum() + aged["count"][aged["length"].notna()].sum()):
        every = np.concatenate(lengths)
        raise InputError(
            f"Nearly all the fish lie outside the bins {edges[0]:g} to {edges[-1]:g}: their lengths run from "
            f"{np.nanmin(every):g} to {np.nanmax(every):g}. Give bins in the files' unit, or say both units, "
            "as in --unit mm --bin-unit cm."
        )
    for side, age, which in (("younger", ages[0], aged["age"] < ages[0]), ("older", ages[-1], aged["age"] > ages[-1])):
        if which.any():
            notes.append(f"{fish(aged['count'][which].sum())} aged fish {side} than {age} are counted as age {age}.")
    return notes


def length_types(sources: list[Records]) -> list[str]:
    names = {records.length_type: records.name for records in sources if records.length_type}
    kinds = " and ".join(f"{kind} length in {name}" for kind, name in names.items())
    return [f"The lengths are of different types: {kinds}. Convert them to one, or a key will misplace them."] * (
        len(names) > 1
    )


def unread_ages(aged: list[Records], measured: list[Records]) -> list[str]:
    """Ages in a table of lengths are not read, which matters where no other table has any."""
    covered = {year for records in aged for year in records.rows["year"][records.rows["age"].notna()].unique()}
    warnings = []
    for records in measured:
        name, years = records.unread_ages or ("", [])
        if name and (not covered or set(years) - covered):
            when = f" for {listed(f'{year:.0f}' for year in sorted(set(years) - covered))}" * bool(covered)
            warnings.append(
                f"{records.name} is read for its lengths alone, but its column {name!r} holds ages that no other table "
                f"has{when}. Give it as a file of aged fish too, or say {records.source.flag('unused', name)}."
            )
    return warnings


def sampling_design(samples: Samples, *, random_ages: bool) -> list[str]:
    by_bin, warnings = samples.aged.sum(1), []
    if not by_bin.any() and not samples.age_only.any():
        warnings.append("No fish has an age. Only slicing, or the mixture model with known growth, can use these.")
    all_aged = by_bin.any(1) & np.isclose(by_bin, samples.unraised).all(1)
    if all_aged.any() and not random_ages:
        when = f" in {samples.name_years(samples.years[all_aged])}" if samples.has_years else ""
        warnings.append(
            f"The length sample holds only the aged fish{when}. If they were "
            "picked by length class, that is no length sample and the composition will be biased: give the lengths of "
            "all the fish measured. If they are a random sample, say --random-ages."
        )
    return warnings


def unmatched_hauls(aged: pd.DataFrame, samples: Samples) -> list[str]:
    if "haul" not in aged or not any(len(samples.hauls_in(year)) for year in samples.years):
        return []
    counts = samples.counts
    unmatched = ((counts["measured_by_haul"].sum("length") == 0) & (counts["haul_name"] != "")).to_numpy()
    count = counts["aged_count"].to_numpy()[unmatched[counts["aged_haul"].to_numpy()]].sum()
    return (
        [f"{fish(count)} aged fish come from hauls with no fish in the length sample. They are kept for the key."]
        if count
        else []
    )
