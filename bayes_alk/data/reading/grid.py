"""The ages and length bins that the fish are counted in: as given, or chosen from the data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.data.bins import DECIMALS, choose_ages, choose_bins, class_width, grid_step, parse_ages
from bayes_alk.data.io.records import Records
from bayes_alk.data.reading.gathering import Gathered
from bayes_alk.errors import InputError
from bayes_alk.messages import fish, named

# A year's classes are wider if its lengths would keep to so wide a grid by less than this chance.
BY_CHANCE = 1e-4

# A year's own fish serve if it has this many of exact age for each one of open age. Those of all years serve if the
# open ages are no more than this share of its aged fish.
EXACT_FOR_EACH, FEW = 0.5, 0.05
# On the log scale: fish within about a tenth of a length tell most about its ages.
NEARNESS = 0.1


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
    oldest, longest = _outlier_limit(aged["age"].clip(lower=20), 2.5), _outlier_limit(sized["length"], 2.5)
    notes = []
    if ages is None:
        ages = _chosen_ages(aged[aged["age"] <= oldest])
        notes.append(f"Ages chosen from the data: {ages[0]}:{ages[-1]}.")
    if edges is None:
        edges = _chosen_bins(sized[sized["length"] <= longest], aged, found, len(ages), width)
        notes.append(f"Bins chosen from the data: {edges[0]:g}:{edges[-1]:g}:{edges[1] - edges[0]:g}.")
    warnings = [
        *outliers(found.aged, "age", oldest),
        *outliers(found.with_fish, "length", longest),
        *_coarse_lengths(found.with_fish, edges),
        *_changing_classes(found.with_fish, edges),
    ]
    return Grid(ages, edges, notes, warnings)


def _chosen_bins(sized: pd.DataFrame, aged: pd.DataFrame, found: Gathered, ages: int, width: float | None) -> Floats:
    # Finer bins tell ages apart better, until too few of them have an aged fish.
    per_year = aged.groupby("year")["count"].sum().median() if len(aged) else np.inf
    most = max(min(per_year / 4, 50), 2.5 * ages, 15)
    step = max(_recorded_step(records) or 0 for records in found.with_fish)
    by_length = sized.groupby("length")["count"].sum()
    return choose_bins(by_length.index.to_numpy(), by_length.to_numpy(), width, most, step)


def _recorded_step(records: Records) -> float | None:
    return records.step or class_width(records.rows["length"].to_numpy(), records.rows["count"].to_numpy())


def _coarser_years(records: Records) -> dict[float, list[int]]:
    """The years in which a table's classes are wider than in its others, by their width."""
    rows = records.rows[records.rows["length"].notna()]
    years = rows.groupby("year").agg(
        distinct=("length", "nunique"), fish=("count", "sum"), step=("length", lambda own: grid_step(own.to_numpy()))
    )
    years = years[(years["distinct"] >= 3) & (years["step"] > 0)]
    chance = (years["step"].min() / years["step"]) ** (
        np.clip(years["fish"], years["distinct"], 2 * years["distinct"]) - 1
    )
    wider = years[(chance < BY_CHANCE) & (years["step"] > 1.9 * years["step"].min())]
    return {float(step): own.index.astype(int).tolist() for step, own in wider.groupby("step")}


def _changing_classes(sources: list[Records], edges: Floats) -> list[str]:
    """Wide classes in some years fill the bins unevenly there, which reads as a change in the fish."""
    width, warnings = float(np.median(np.diff(edges))), []
    for records in sources:
        for step, years in sorted(_coarser_years(records).items())[-1:]:
            multiple = width / step
            suits = multiple > 2 or (multiple > 0.99 and abs(multiple - round(multiple)) < 0.05)
            if not suits:
                warnings.append(
                    f"The class width changes between years in {records.name}: lengths are in classes of {step:g} in "
                    f"{named('year', years)}, and finer in others. The bins are {width:g} wide, and must hold whole "
                    f"classes. Check that the lengths are the classes' lower limits, and say --bin-width {step:g} or a "
                    "multiple of it."
                )
    return warnings


def _coarse_lengths(sources: list[Records], edges: Floats) -> list[str]:
    """Classes wider than the bins leave bins empty, and classes that do not divide them fill bins unevenly."""
    widths, by_step = np.diff(edges), dict[float, list[str]]()
    for records in sources:
        if step := _recorded_step(records):
            by_step.setdefault(step, []).append(records.name)
    warnings = []
    for step, names in by_step.items():
        multiple = float(np.median(widths)) / step
        where = names[0] + (f" and {len(names) - 1} more" if len(names) > 1 else "")
        if multiple < 0.99 or (multiple < 4 and abs(multiple - round(multiple)) > 0.05 and np.ptp(widths) < 1e-9):
            effect = "so some bins get none of them" if multiple < 1 else "so some bins get more classes than others"
            warnings.append(
                f"Lengths in {where} are grouped in classes of {step:g}, and the bins are {np.median(widths):g} wide, "
                f"{effect}. Use a width of {step:g} or a multiple of it."
            )
    return warnings


def _chosen_ages(aged: pd.DataFrame) -> Integers:
    """The last age is no older than a plus group whose fish cannot be shared out."""
    classes = choose_ages(aged["age"].to_numpy(), aged["count"].to_numpy())
    caps = [age for (year, age), rows in _open(aged, classes[-1]) if _donors(aged, year, age, rows) is None]
    if not caps:
        return classes
    last = int(min(caps))
    return parse_ages((min(classes[0], max(last - 1, 0)), max(last, 1)))


def share_out(aged: pd.DataFrame, ages: Integers, sources: list[Records]) -> tuple[pd.DataFrame, list[str]]:
    """Give the fish of a plus group below the last age the ages of exactly aged fish that are as old and as long."""
    shared, groups = [], _open(aged, ages[-1])
    for (year, age), rows in groups:
        if (donors := _donors(aged, year, age, rows)) is None:
            raise _unplaceable(sources, age, ages)
        table = donors.assign(age=donors["age"].clip(upper=ages[-1])).pivot_table("count", "length", "age", "sum", 0)
        distance = (
            np.nan_to_num(np.log((rows["length"].to_numpy()[:, None] + 1e-9) / (table.index.to_numpy() + 1e-9))) ** 2
        )
        chances = np.exp((distance.min(1, keepdims=True) - distance) / (2 * NEARNESS**2)) @ table.to_numpy()
        chances /= chances.sum(1, keepdims=True)
        shared += [rows.assign(age=own, count=rows["count"] * chances[:, at]) for at, own in enumerate(table.columns)]
    if not shared:
        return aged, []
    rows = pd.concat(shared)
    names = ", ".join(f"{age:.0f}+" for age in sorted({age for (_, age), _ in groups}))
    note = (
        f"{fish(rows['count'].sum())} fish aged {names} are shared among the ages from there up, as the exactly aged "
        "fish of their length are."
    )
    return pd.concat([aged.drop(rows.index.unique()), rows], ignore_index=True), [note]


def _open(aged: pd.DataFrame, last: int) -> list[tuple[tuple[float, float], pd.DataFrame]]:
    return list(aged[aged["is_open"] & (aged["age"] < last)].groupby(["year", "age"]))


def _donors(aged: pd.DataFrame, year: float, age: float, rows: pd.DataFrame) -> pd.DataFrame | None:
    exact = aged[~aged["is_open"] & (aged["age"] >= age) & aged["length"].notna()]
    own, count = exact[exact["year"] == year], rows["count"].sum()
    if own["count"].sum() >= EXACT_FOR_EACH * count and (own["age"] > age).any():
        return own
    is_few = count <= FEW * aged["count"][aged["year"] == year].sum()
    return exact if is_few and exact["count"].sum() >= count else None


def _unplaceable(sources: list[Records], age: float, ages: Integers) -> InputError:
    found = ((one.name, one.rows["row"][one.rows["is_open"] & (one.rows["age"] == age)]) for one in sources)
    name, rows = next((name, rows) for name, rows in found if len(rows))
    return InputError(
        f"{name}, row {rows.iloc[0]}: the age {age:.0f}+ could be any age from there up, and too few fish of those "
        f"ages were aged exactly to share it among ages that go on to {ages[-1]}. Use --ages "
        f"{min(ages[0], max(age - 1, 0)):.0f}:{age:.0f}."
    )


def _outlier_limit(values: pd.Series, factor: float) -> float:
    """The value above which a few rows stand apart from all the rest by a `factor`, or infinity if none do."""
    distinct = np.sort(values.dropna().unique())
    gaps = np.flatnonzero((distinct[1:] > factor * distinct[:-1]) & (distinct[:-1] > 0))
    for gap in gaps:
        if (values > distinct[gap]).sum() <= 0.05 * values.count():
            return float(distinct[gap])
    return np.inf


def outliers(sources: list[Records], role: str, limit: float) -> list[str]:
    found = [(records, records.rows[records.rows[role] > limit]) for records in sources]
    return [
        f"{records.name}, row {rows['row'].iloc[0]}: the {role} {rows[role].iloc[0]:g} is far beyond all the others, "
        f"which end at {limit:g} ({len(rows)} such row{'s' if len(rows) > 1 else ''}). If it is a slip or a "
        f"code, correct it or say {records.source.flag('missing', f'{role}={rows[role].iloc[0]:g}')}."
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
