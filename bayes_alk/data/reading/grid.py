"""The ages and length bins that the fish are counted in: as given, or chosen from the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.bins import choose_bins
from bayes_alk.data.reading.class_widths import changing_classes, coarse_lengths, recorded_step
from bayes_alk.data.reading.gathering import Gathered
from bayes_alk.data.reading.review import stray_limit, strays
from bayes_alk.data.rows.plus_groups import chosen_ages
from bayes_alk.errors import InputError


@dataclass(frozen=True)
class Grid:
    ages: Integers
    edges: Floats
    notes: list[str]
    warnings: list[str]


def settle_grid(
    found: Gathered,
    aged: pd.DataFrame,
    measured: pd.DataFrame,
    edges: Floats | None,
    ages: Integers | None,
    width: float | None,
) -> Grid:
    sized = pd.concat([aged[["length", "count"]], measured[["length", "count"]]]).dropna()
    if sized.empty:
        raise InputError(f"No fish with a length in {' or '.join(records.name for records in found.with_fish)}.")
    oldest, longest = stray_limit(aged["age"].clip(lower=20), 2.5), stray_limit(sized["length"], 2.5)
    notes, is_chosen = [], edges is None and width is None
    if ages is None:
        ages = chosen_ages(aged[aged["age"] <= oldest])
        notes.append(f"Ages chosen from the data: {ages[0]}:{ages[-1]}.")
    if edges is None:
        edges = _chosen_bins(sized[sized["length"] <= longest], aged, found, len(ages), width)
        notes.append(f"Bins chosen from the data: {edges[0]:g}:{edges[-1]:g}:{edges[1] - edges[0]:g}.")
    warnings = [
        *strays(found.aged, "age", oldest),
        *strays(found.with_fish, "length", longest),
        *coarse_lengths(found.with_fish, edges),
        *changing_classes(found.with_fish, edges, chosen=is_chosen),
    ]
    return Grid(ages, edges, notes, warnings)


def _chosen_bins(sized: pd.DataFrame, aged: pd.DataFrame, found: Gathered, ages: int, width: float | None) -> Floats:
    # Finer bins tell ages apart better, until too few of them have an aged fish.
    per_year = aged.groupby("year")["count"].sum().median() if len(aged) else np.inf
    most = max(min(per_year / 4, 50), 2.5 * ages, 15)
    step = max(recorded_step(records) or 0 for records in found.with_fish)
    by_length = sized.groupby("length")["count"].sum()
    return choose_bins(by_length.index.to_numpy(), by_length.to_numpy(), width, most, step)
