"""From a user's files to `Samples`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.data.bins import Ages, Bins, parse_ages, parse_bins
from bayes_alk.data.io.labels import respell
from bayes_alk.data.io.records import Records, accounts
from bayes_alk.data.io.source import SCOPES, Source, by_scope, single_sources, with_options
from bayes_alk.data.io.table import blaming_the_tables
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.data.length_weight import USUAL_EXPONENT
from bayes_alk.data.reading.design import HaulFrame
from bayes_alk.data.reading.design_tables import (
    DesignTable,
    read_haul_table,
    read_landings,
    read_stratum_table,
    require_columns_used,
    split_options,
)
from bayes_alk.data.reading.gathering import Gathered, gather
from bayes_alk.data.reading.grid import gathered, settle_grid, share_out
from bayes_alk.data.reading.groups import Groups
from bayes_alk.data.reading.tally import tally
from bayes_alk.data.reading.units import fit_weights, settle_unit
from bayes_alk.data.samples import Samples
from bayes_alk.errors import InputError
from bayes_alk.keywords import takes_keywords_of
from bayes_alk.messages import fish, listed, waiting, warn_of


@takes_keywords_of(Source, without=["data", "shared", "headings", "scope"])
def read_samples(
    source: Any = None,
    lengths: Any = None,
    *,
    bins: Bins | None = None,
    bin_width: float | None = None,
    bin_unit: str | None = None,
    ages: Ages | None = None,
    random_ages: bool = False,
    hauls: Any = None,
    strata: Any = None,
    group_catch: Any = None,
    progress: bool = True,
    **options: Any,
) -> Samples:
    """Read aged and measured fish, and count them by year, age and length bin.

    The keywords from `columns` on say how to read the tables, and hold for all of them. To aim one at a single table,
    begin its value, or its key in `columns` or `where`, with ``ages:``, ``lengths:``, ``hauls:``, ``strata:`` or
    ``group_catch:``.

    Parameters
    ----------
    source : path, DataFrame, Source or list
        The aged fish: a file, a pattern of files, a DataFrame, a `Source`, or a list of those. Without `lengths`, every
        fish with a length is in the length sample, and a blank age means that it was only measured.
    lengths : path, DataFrame, Source or list
        The length sample: all the fish that were measured.
    bins
        The length bins, as ``"FIRST_EDGE:LAST_EDGE:WIDTH"`` or a list of edges. By default chosen from the data.
    bin_width
        In place of `bins`: bins of this width over the range of the data.
    bin_unit
        The unit to which lengths are converted. By default that of the first file that states one.
    ages
        The first and last age. The last is a plus group. By default chosen from the data.
    random_ages
        The aged fish were taken at random, and not by length class. With `lengths`, they are added to that sample.
    hauls : path or DataFrame
        A table of the hauls, empty ones included: ``haul``, with ``total`` (fish caught) or ``catch_weight`` and
        ``sample_weight``, and optionally ``year``, ``stratum``, ``effort`` and ``stratum_weight``.
    strata : path or DataFrame
        A table of ``stratum``, optionally ``year``, and its ``stratum_weight`` (such as its area), or its catch as
        ``number`` or ``catch_weight``.
    group_catch : path or DataFrame
        With `group`: a table of landings. It has any of the group columns, optionally ``year``, and the ``number`` or
        ``weight`` caught. It may also hold groups that were not sampled.
    progress
        Say so on standard error while the reading takes long.

    Returns
    -------
    Samples
        Display it to see how each column was read.

    Examples
    --------
    >>> table = pd.DataFrame({"TL (cm)": [12, 14, 21, 23], "Age": [1, None, 2, None]})
    >>> read_samples(table, bins="10:30:10", ages=(1, 2)).measured.tolist()
    [[2.0, 2.0]]
    """
    if bins is not None and bin_width is not None:
        raise InputError("Give the bins or a bin width, not both.")
    edges, classes = None if bins is None else parse_bins(bins), None if ages is None else parse_ages(ages)
    scoped = by_scope(options)
    options, shared = split_options(scoped[""])
    age_sources = single_sources(Source(source, **scoped["ages"]), options)
    length_sources = single_sources(Source(lengths, **scoped["lengths"]), options)
    hauls, strata = with_options(hauls, scoped["hauls"]), with_options(strata, scoped["strata"])
    group_catch = with_options(group_catch, scoped["group_catch"])
    given = dict(zip(SCOPES, (age_sources, length_sources, hauls, strata, group_catch), strict=True))
    unaimed = [
        scope
        for scope, table in given.items()
        if scoped[scope] and (table is None or (isinstance(table, list) and not table))
    ]
    if age_sources and length_sources:
        age_sources = [replace(one, scope="ages:") for one in age_sources]
        length_sources = [replace(one, scope="lengths:") for one in length_sources]
    with waiting("Reading the samples", progress), blaming_the_tables():
        found = gather(age_sources, length_sources)
        unit = settle_unit(found.aged, found.measured, bin_unit)
        # The length sample may hold the aged fish again, so its weights serve only if they have none.
        relation, notes = fit_weights(found.aged, unit)
        if relation is None and not notes:
            relation, notes = fit_weights(found.measured, unit)
        aged, measured = _two_samples(found, random_ages=random_ages)
        grid = settle_grid(found, aged, measured, edges, classes, bin_width)
        aged, shared_out = share_out(aged, grid.ages, found.aged)
        notes += [*grid.notes, *shared_out, *gathered(aged, measured, grid.edges, grid.ages)]

        exponent = relation.b if relation else USUAL_EXPONENT
        frame = _haul_frame(found, hauls, strata, shared, exponent)
        factors = next((tuple(one.source.group) for one in found.with_fish if "group" in one.rows), ())
        groups = Groups(factors, _group_catch(group_catch, factors, shared), exponent)
        design = [table for table in (None if hauls is None else frame.table, frame.strata, groups.catch) if table]
        require_columns_used(shared, design)
        for role in ("haul", "stratum"):
            respell([measured, aged, *(table.rows for table in design)], role)
        samples = tally(aged, measured, grid.edges, grid.ages, frame, groups)

    read = [*found.with_fish, *found.other, *(table.records for table in design if table.records)]
    accounting, columns = accounts(read)
    _require_unused_found(read, columns)
    notes = [*_merged(read, "notes"), *notes, *frame.notes, *groups.notes, *_unmatched_hauls(aged, samples)]
    if "raising" in measured:
        notes.append("Each row's fish are raised by its raising factor. That does not add to the sample size.")
    if samples.age_only.any():
        notes.append(
            f"{fish(samples.age_only.sum())} fish have an age and no length: they count as a random sample of ages."
        )
    cautions = [
        *(f"The options that begin with {scope}: do nothing, as no such table was given." for scope in unaimed),
        *_merged(read, "warnings"),
        *grid.warnings,
        *_length_types(found.with_fish),
        *unread_ages(found.aged, found.measured),
        *_sampling_design(samples, random_ages=random_ages),
        *frame.warnings,
        *groups.warnings,
    ]
    warn_of(cautions)
    own = {name: replace(group, unit=unit, length_weight=relation) for name, group in samples.groups.items()}
    remarks = tuple(dict.fromkeys(notes)), tuple(cautions)
    return Samples(samples.counts, grid.edges, accounting, *remarks, unit, relation, own, columns, _readings(found))


def _readings(found: Gathered) -> tuple[dict[str, Any], ...]:
    return tuple({"table": records.name, "options": records.source.options()} for records in found.with_fish)


def _haul_frame(found: Gathered, hauls: Any, strata: Any, shared: Mapping[str, Any], exponent: float) -> HaulFrame:
    headings = [records.haul_heading for records in (*found.measured, *found.aged) if records.haul_heading]
    # The haul table may have several columns like a haul's, and the one that the fish have is meant.
    columns = {**({"haul": headings[0]} if headings else {}), **shared.get("columns", {})}
    return HaulFrame(
        found.hauls if hauls is None else read_haul_table(hauls, {**shared, "columns": columns}),
        None if strata is None else read_stratum_table(strata, shared),
        exponent,
        by_trip=any("trip" in heading.lower() and "," not in heading for heading in headings),
    )


def _require_unused_found(read: list[Records], columns: pd.DataFrame) -> None:
    present = {plain(name) or name for name in columns["column"]}
    for name in (name for records in read for name in records.source.unused):
        if (plain(name) or name) not in present:
            raise InputError(
                f"No table has a column {name!r} to leave unused. They have: {listed(columns['column'], 30)}."
            )


def _group_catch(table: Any, factors: tuple[str, ...], shared: Mapping[str, Any]) -> DesignTable | None:
    if table is None:
        return None
    if not factors:
        raise InputError("The groups' catch needs groups. Name their columns with --group.")
    return read_landings(table, factors, shared)


def _merged(sources: list[Records], kind: str) -> list[str]:
    """A note or warning that holds for many files is given once."""
    names_by_note: dict[str, list[str]] = {}
    for records in sources:
        for note in getattr(records, kind):
            names_by_note.setdefault(note.replace(f"{records.name}: ", "\0: ", 1), []).append(records.name)
    return [
        note.replace("\0", ", ".join(names) if len(names) < 3 else f"{names[0]} and {len(names) - 1} more")
        for note, names in names_by_note.items()
    ]


def _two_samples(found: Gathered, *, random_ages: bool) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rows of the aged fish, and those of the length sample."""
    for records in found.measured:
        records.leave_out(records.rows["length"].isna(), "no length")
    in_lengths = found.measured + (found.aged if random_ages or not found.measured else [])
    if found.measured and not random_ages:
        for records in found.aged:
            records.leave_out(records.rows["age"].isna(), "no age, and the length sample is in another table")
    return _joined(found.aged, "age"), _joined(in_lengths, "length")


def _joined(sources: list[Records], needs: str) -> pd.DataFrame:
    parts = [records.rows.drop(columns=["row", "weight"], errors="ignore").dropna(subset=needs) for records in sources]
    if not parts:
        return pd.DataFrame({column: [] for column in ("year", "length", "age", "count")}, dtype=float).assign(
            is_open=False
        )
    return pd.concat(parts, ignore_index=True)


def _length_types(sources: list[Records]) -> list[str]:
    names = {records.length_type: records.name for records in sources if records.length_type}
    kinds = " and ".join(f"{kind} length in {name}" for kind, name in names.items())
    return (
        [
            f"The lengths are of different types: {kinds}. Convert them to one with --convert-length, or a key will "
            "misplace them."
        ]
        if len(names) > 1
        else []
    )


def unread_ages(aged: list[Records], measured: list[Records]) -> list[str]:
    """Ages in a table of lengths are not read, which matters where no other table has any."""
    covered = {year for records in aged for year in records.rows["year"][records.rows["age"].notna()].unique()}
    warnings = []
    for records in measured:
        name, years = records.unread_ages or ("", [])
        if name and (not covered or set(years) - covered):
            when = f" for {listed(f'{year:.0f}' for year in sorted(set(years) - covered))}" if covered else ""
            warnings.append(
                f"{records.name} is read for its lengths alone, but its column {name!r} holds ages that no other table "
                f"has{when}. Give it as a file of aged fish too, or say {records.source.flag('unused', name)}."
            )
    return warnings


def _sampling_design(samples: Samples, *, random_ages: bool) -> list[str]:
    by_bin, warnings = samples.aged.sum(1), []
    if not by_bin.any() and not samples.age_only.any():
        warnings.append("No fish has an age. Only slicing, or a model that is given their growth, can use these.")
    all_aged = by_bin.any(1) & np.isclose(by_bin, samples.unraised).all(1)
    if all_aged.any() and not random_ages:
        when = f" in {samples.name_years(samples.years[all_aged])}" if samples.has_years else ""
        warnings.append(
            f"The length sample holds only the aged fish{when}. If they were "
            "picked by length class, that is no length sample and the composition will be biased: give the lengths of "
            "all the fish measured. If they are a random sample, say --random-ages."
        )
    return warnings


def _unmatched_hauls(aged: pd.DataFrame, samples: Samples) -> list[str]:
    hauls = samples.hauls
    if not (hauls and "haul" in aged and any(len(samples.hauls_in(year)) for year in samples.years)):
        return []
    count = hauls.aged_count[(hauls.named & ~hauls.measured.any(1))[hauls.aged_haul]].sum()
    return (
        [f"{fish(count)} aged fish come from hauls with no fish in the length sample. They are kept for the key."]
        if count
        else []
    )
