"""From a user's files to `Samples`."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data import review
from bayes_alk.data.bins import Ages, Bins, choose_ages, choose_bins, parse_ages, parse_bins
from bayes_alk.data.design_tables import (
    DesignTable,
    read_group_catch,
    read_haul_table,
    read_stratum_table,
    require_columns_used,
    split_options,
)
from bayes_alk.data.gathering import Gathered, gather
from bayes_alk.data.groups import Groups
from bayes_alk.data.haul_frame import HaulFrame
from bayes_alk.data.records import Records
from bayes_alk.data.samples import ACCOUNTING_COLUMNS, Samples
from bayes_alk.data.source import Source, single_sources
from bayes_alk.data.tally import tally
from bayes_alk.data.units import settle_unit
from bayes_alk.data.weighed import fit_weights
from bayes_alk.data.weights import USUAL_EXPONENT
from bayes_alk.errors import FitWarning, InputError
from bayes_alk.text import fish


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
    found = gather(single_sources(source, options), single_sources(lengths, options))
    unit = settle_unit(found.aged, found.measured, bin_unit)
    # The length sample may hold the aged fish again, so its weights serve only if they have none.
    relation, weight_notes = fit_weights(found.aged, unit)
    if relation is None and not weight_notes:
        relation, weight_notes = fit_weights(found.measured, unit)
    aged, measured = _two_samples(found, random_ages=random_ages)
    sized = pd.concat([aged[["length", "count"]], measured[["length", "count"]]]).dropna()
    if sized.empty:
        raise InputError(f"No fish with a length in {' or '.join(records.name for records in found.with_fish)}.")

    notes = [*_merged_notes(found.with_fish), *weight_notes]
    oldest, longest = review.stray_limit(aged["age"].clip(lower=20), 2.5), review.stray_limit(sized["length"], 2.5)
    if classes is None:
        classes = _chosen_ages(aged[aged["age"] <= oldest])
        notes.append(f"Ages chosen from the data: {classes[0]}:{classes[-1]}.")
    if edges is None:
        edges = _chosen_bins(sized[sized["length"] <= longest], aged, found, len(classes), bin_width)
        notes.append(f"Bins chosen from the data: {edges[0]:g}:{edges[-1]:g}:{edges[1] - edges[0]:g}.")
    review.require_plus_groups_fit(found.aged, classes)
    notes += review.gathered(aged, measured, edges, classes)

    exponent = relation.b if relation else USUAL_EXPONENT
    headings = [records.haul_heading for records in (*found.measured, *found.aged) if records.haul_heading]
    # The haul table may have several columns like a haul's, and the one that the fish have is meant.
    shared["columns"] = {"haul": headings[0], **shared.get("columns", {})} if headings else shared.get("columns", {})
    frame = HaulFrame(
        found.hauls if hauls is None else read_haul_table(hauls, shared),
        None if strata is None else read_stratum_table(strata, shared),
        exponent,
        by_trip=any("trip" in heading.lower() for heading in headings),
    )
    groups = Groups(_group_catch(group_catch, options, shared), exponent)
    require_columns_used(shared, [None if hauls is None else frame.table, frame.strata, groups.catch])
    samples = tally(aged, measured, edges, classes, frame, groups)
    notes += frame.notes + groups.notes + review.unmatched_hauls(aged, samples)
    if samples.age_only.any():
        notes.append(
            f"{fish(samples.age_only.sum())} fish have an age and no length: they count as a random sample of ages."
        )
    doubts = [
        *(warning for records in found.with_fish for warning in records.warnings),
        *review.strays(found.aged, "age", oldest),
        *review.strays(found.with_fish, "length", longest),
        *review.coarse_lengths(found.with_fish, edges),
        *review.sampling_design(samples, random_ages=random_ages),
        *frame.warnings,
        *groups.warnings,
    ]
    for doubt in doubts:
        warnings.warn(doubt, FitWarning, stacklevel=2)
    lines = [line for records in (*found.with_fish, *found.other) for line in records.accounting()]
    accounting = pd.DataFrame(lines, columns=ACCOUNTING_COLUMNS)
    own = {name: replace(group, unit=unit, length_weight=relation) for name, group in samples.groups.items()}
    return Samples(samples.counts, edges, accounting, tuple(dict.fromkeys(notes)), tuple(doubts), unit, relation, own)


def _group_catch(table: Any, options: Mapping[str, Any], shared: Mapping[str, Any]) -> DesignTable | None:
    if table is None:
        return None
    if not options.get("group"):
        raise InputError("The groups' catch needs groups. Name their columns with --group.")
    return read_group_catch(table, Source(None, group=options["group"]).group, shared)


def _merged_notes(sources: list[Records]) -> list[str]:
    """A note that holds for many files is given once."""
    names_by_note: dict[str, list[str]] = {}
    for records in sources:
        for note in records.notes:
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


def _chosen_ages(aged: pd.DataFrame) -> Integers:
    classes = choose_ages(aged["age"].to_numpy(), aged["count"].to_numpy())
    if not aged["is_open"].any():
        return classes
    last = int(min(aged["age"][aged["is_open"]].min(), classes[-1]))
    return parse_ages((min(classes[0], max(last - 1, 0)), max(last, 1)))


def _chosen_bins(sized: pd.DataFrame, aged: pd.DataFrame, found: Gathered, ages: int, width: float | None) -> Floats:
    # Finer bins tell ages apart better, until too few of them have an aged fish.
    per_year = aged.groupby("year")["count"].sum().median() if len(aged) else np.inf
    most = max(min(per_year / 4, 50), 2.5 * ages, 15)
    step = max((review.recorded_step(records) or 0 for records in found.with_fish), default=0)
    by_length = sized.groupby("length")["count"].sum()
    return choose_bins(by_length.index.to_numpy(), by_length.to_numpy(), width, most, step)
