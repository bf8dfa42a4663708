"""Ages written with a plus sign: completed years, the table's last age, or a few fish that were not aged exactly."""

import numpy as np
import pandas as pd

from bayes_alk.arrays import Integers
from bayes_alk.data.bins import choose_ages, parse_ages
from bayes_alk.data.rows.records import Records
from bayes_alk.errors import InputError
from bayes_alk.text import fish

# A year's own fish serve if it has this many of exact age for each one of open age. Those of all years serve if the
# open ages are no more than this share of its aged fish.
EXACT_FOR_EACH, FEW = 0.5, 0.05
# On the log scale: fish within about a tenth of a length tell most about its ages.
NEARNESS = 0.1


def read_plus_signs(records: Records) -> None:
    """No plus group begins at the youngest age, or at each of several in a row."""
    ages = records.rows[["age", "is_open", *records.rows.columns.intersection(["year"])]].dropna(subset="age")
    signed = ages[ages["is_open"]].drop_duplicates()
    most = signed.groupby("year").size().max() if "year" in signed else len(signed)
    if len(signed) and signed["age"].nunique() > 1 and (signed["age"].min() == ages["age"].min() or most > 2):
        records.rows["is_open"] = False
        records.notes.append(f"{records.name}: ages such as {signed['age'].min():.0f}+ are read as completed years.")


def chosen_ages(aged: pd.DataFrame) -> Integers:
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
