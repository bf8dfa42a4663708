"""From a user's files to `Samples`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_alk.data.bins import Ages, Bins, parse_ages, parse_bins
from bayes_alk.data.design.design_tables import (
    DesignTable,
    read_group_catch,
    read_haul_table,
    read_stratum_table,
    require_columns_used,
    split_options,
)
from bayes_alk.data.design.groups import Groups
from bayes_alk.data.design.haul_frame import HaulFrame
from bayes_alk.data.reading import review
from bayes_alk.data.reading.gathering import Gathered, gather
from bayes_alk.data.reading.grid import settle_grid
from bayes_alk.data.reading.tally import tally
from bayes_alk.data.rows.plus_groups import share_out
from bayes_alk.data.rows.records import Records, accounts
from bayes_alk.data.rows.units import settle_unit
from bayes_alk.data.samples.samples import Samples
from bayes_alk.data.tables.labels import respell
from bayes_alk.data.tables.memory import blaming_the_tables
from bayes_alk.data.tables.source import Source, single_sources
from bayes_alk.data.vocabulary.names import plain
from bayes_alk.data.weights.length_weight import USUAL_EXPONENT
from bayes_alk.data.weights.weighed import fit_weights
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.text import fish, listed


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
    **options: Any,
) -> Samples:
    """Read aged and measured fish, and count them by year, age and length bin.

    Parameters
    ----------
    source
        The aged fish: a file, a pattern of files, a DataFrame, a `Source`, or a list of those. Without `lengths`,
        every fish with a length is the length sample, and a blank age means measured only.
    lengths
        The length sample, in the same forms.
    bins, bin_width
        ``"FIRST_EDGE:LAST_EDGE:WIDTH"`` or the edges; or a width alone. By default chosen from the data.
    bin_unit
        The unit to which lengths are converted. By default that of the first file that states one.
    ages
        The first and last age. The last is a plus group. By default chosen from the data.
    random_ages
        The aged fish are a random sample. With `lengths`, they are a separate one and are added to it.
    hauls
        A table of the hauls, empty ones included: ``haul``, with ``total`` (fish caught) or ``catch_weight`` and
        ``sample_weight``, and optionally ``year``, ``stratum``, ``effort`` and ``stratum_weight``.
    strata
        A table of ``stratum``, optionally ``year``, and its ``stratum_weight`` (such as its area), or its catch as
        ``number`` or ``catch_weight``.
    group_catch
        With the option `group`: a table of those columns, optionally ``year``, and ``number`` or ``weight`` caught.
    **options
        Any option of `Source`, for all the sources.

    Examples
    --------
    >>> table = pd.DataFrame({"TL (cm)": [12, 14, 21, 23], "Age": [1, None, 2, None]})
    >>> read_samples(table, bins="10:30:10", ages=(1, 2)).measured.tolist()
    [[2.0, 2.0]]
    """
    if bins is not None and bin_width is not None:
        raise InputError("Give the bins or a bin width, not both.")
    edges, classes = None if bins is None else parse_bins(bins), None if ages is None else parse_ages(ages)
    options, shared = split_options(options)
    age_sources, length_sources = single_sources(source, options), single_sources(lengths, options)
    if age_sources and length_sources:
        age_sources = [replace(one, scope="ages:") for one in age_sources]
        length_sources = [replace(one, scope="lengths:") for one in length_sources]
    with blaming_the_tables():
        found = gather(age_sources, length_sources)
        unit = settle_unit(found.aged, found.measured, bin_unit)
        # The length sample may hold the aged fish again, so its weights serve only if they have none.
        relation, notes = fit_weights(found.aged, unit)
        if relation is None and not notes:
            relation, notes = fit_weights(found.measured, unit)
        aged, measured = _two_samples(found, random_ages=random_ages)
        grid = settle_grid(found, aged, measured, edges, classes, bin_width)
        aged, shared_out = share_out(aged, grid.ages, found.aged)
        notes += [*grid.notes, *shared_out, *review.gathered(aged, measured, grid.edges, grid.ages)]

        exponent = relation.b if relation else USUAL_EXPONENT
        frame = _haul_frame(found, hauls, strata, shared, exponent)
        groups = Groups(_group_catch(group_catch, options, shared), exponent)
        design = [table for table in (None if hauls is None else frame.table, frame.strata, groups.catch) if table]
        require_columns_used(shared, design)
        for role in ("haul", "stratum"):
            respell([measured, aged, *(table.rows for table in design)], role)
        samples = tally(aged, measured, grid.edges, grid.ages, frame, groups)

    read = [*found.with_fish, *found.other, *(table.records for table in design if table.records)]
    accounting, columns = accounts(read)
    _require_unused_found(read, columns)
    notes = [*_merged(read, "notes"), *notes, *frame.notes, *groups.notes, *review.unmatched_hauls(aged, samples)]
    if samples.age_only.any():
        notes.append(
            f"{fish(samples.age_only.sum())} fish have an age and no length: they count as a random sample of ages."
        )
    doubts = [
        *_merged(read, "warnings"),
        *grid.warnings,
        *review.length_types(found.with_fish),
        *review.unread_ages(found.aged, found.measured),
        *review.sampling_design(samples, random_ages=random_ages),
        *frame.warnings,
        *groups.warnings,
    ]
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    own = {name: replace(group, unit=unit, length_weight=relation) for name, group in samples.groups.items()}
    remarks = tuple(dict.fromkeys(notes)), tuple(doubts)
    return Samples(samples.counts, grid.edges, accounting, *remarks, unit, relation, own, columns)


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


def _group_catch(table: Any, options: Mapping[str, Any], shared: Mapping[str, Any]) -> DesignTable | None:
    if table is None:
        return None
    if not options.get("group"):
        raise InputError("The groups' catch needs groups. Name their columns with --group.")
    return read_group_catch(table, Source(None, group=options["group"]).group, shared)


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
