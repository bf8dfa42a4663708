"""The classes in which lengths were recorded, and whether the bins suit them."""

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.data.bins import class_width, grid_step
from bayes_alk.data.rows.records import Records
from bayes_alk.text import named

# A year's classes are wider if its lengths would keep to so wide a grid by less than this chance.
BY_CHANCE = 1e-4


def recorded_step(records: Records) -> float | None:
    return records.step or class_width(records.rows["length"].to_numpy(), records.rows["count"].to_numpy())


def coarser_years(records: Records) -> dict[float, list[int]]:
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


def changing_classes(sources: list[Records], edges: Floats, *, chosen: bool) -> list[str]:
    """Wide classes in some years fill the bins unevenly there, which reads as a change in the fish. Bins that were
    `chosen` and happen to suit them are worth a look too."""
    width, warnings = float(np.median(np.diff(edges))), []
    for records in sources:
        for step, years in sorted(coarser_years(records).items())[-1:]:
            multiple = width / step
            suits = multiple > 2 or (multiple > 0.99 and abs(multiple - round(multiple)) < 0.05)
            if not suits or (chosen and multiple < 1.5 and step >= 2):
                warnings.append(
                    f"The class width changes between years in {records.name}: lengths are in classes of {step:g} in "
                    f"{named('year', years)}, and finer in others. The bins are {width:g} wide, and must hold whole "
                    f"classes. Check that the lengths are the classes' lower limits, and say --bin-width {step:g} or a "
                    "multiple of it."
                )
    return warnings


def coarse_lengths(sources: list[Records], edges: Floats) -> list[str]:
    """Classes wider than the bins leave bins empty, and classes that do not divide them fill bins unevenly."""
    widths, by_step = np.diff(edges), dict[float, list[str]]()
    for records in sources:
        if step := recorded_step(records):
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
