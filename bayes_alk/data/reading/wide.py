"""Wide tables and keys of proportions: test that they hold fish, count those, and lay them out long."""

import re

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, ratio
from bayes_alk.data.io.profiles import Profile, rank_correlation
from bayes_alk.data.io.records import Ledger
from bayes_alk.data.io.table import Table
from bayes_alk.data.io.values import RULES, read_numbers
from bayes_alk.data.io.vocabulary import Numbered
from bayes_alk.data.reading.roles import Interpretation, Layout
from bayes_alk.errors import InputError, flag

# No table of ages begins this late. Such headings are likelier years, hauls or lengths.
LATEST_FIRST_AGE = 30

# Printed keys are rounded, and their rows miss the whole by up to this share.
ROUNDING = 0.035


def examine_wide(seen: Interpretation) -> None:
    if not seen.layout.across:
        return
    _require_classes(seen.table, seen.layout)
    cells = np.column_stack([seen.profiles[at].read_as("count") for at in seen.layout.numbered])
    if seen.layout.across == "age" and seen.table.source.shape is None:
        _require_key(seen, cells)
    for profile in seen.unused:
        _check_neighbour(seen, profile, cells)


def _require_classes(table: Table, layout: Layout) -> None:
    across, heads = str(layout.across), layout.numbered
    values = np.array([head.value for head in heads.values()])
    for position, head in heads.items():
        if head.value > RULES[across][0] or (across == "year" and head.value % 1):
            problem = RULES[across][1]
        elif (values == head.value).sum() > 1 and not head.is_date:
            problem = f"Another column is for the same {across}."
        elif across == "age" and _is_range(head, values) and head.value < values.max():
            problem = "Only the last column can hold several ages. Add it to the older ones, as a plus group."
        else:
            continue
        raise InputError(f"{table.name} has a column {table.header[position]!r}. {problem}")


def _is_range(head: Numbered, values: Floats) -> bool:
    """Such as ages 4-6. Ages 1-2 before 2-3 are one year of life."""
    return head.end is not None and head.end >= head.value + 1 and head.value + 1 not in values


def _require_key(seen: Interpretation, cells: Floats) -> None:
    table, (first, *_, last) = seen.table, [seen.profiles[at].name for at in seen.layout.numbered] * 2
    span, as_key = f"The columns {first!r} to {last!r} of {table.name}", table.source.flag("shape", "ages-across")
    if _are_readings(cells, seen.length):
        raise InputError(
            f"{span} agree with each other like readings of one fish's age, and are no key. Say which reading to use, "
            f"as in {table.source.flag('column', f'age={first}')}. If they do count fish by age, say {as_key}."
        )
    if _are_earlier_lengths(cells, seen.length):
        raise InputError(
            f"{span} rise to each fish's length, like back-calculated lengths, and are no key. Name the column of ages "
            f"with {table.source.flag('column', 'age=NAME')}. If they do count fish by age, say {as_key}."
        )
    if min(head.value for head in seen.layout.numbered.values()) >= LATEST_FIRST_AGE:
        seen.warn(
            f"the columns {first!r} to {last!r} are read as ages and added up. If they are years, write them in full. "
            f"If they are ages, say {as_key}."
        )


def _with_several(cells: Floats) -> Flags:
    """The rows whose cells can be compared with each other. None, if there are too few to judge by."""
    rows = (np.isfinite(cells).sum(1) > 1) & (np.nansum(cells, 1) > 0)
    return rows & (rows.sum() >= 5)


def _are_readings(cells: Floats, length: Floats) -> bool:
    """In a key, one age gains as another loses. Readings are close to each other, and rise together with length."""
    if not (rows := _with_several(cells)).any():
        return False
    least, most = np.nanmin(cells[rows], 1), np.nanmax(cells[rows], 1)
    is_close = (most - least <= 1 + 0.25 * most).mean() > 0.8 and (least > 0).mean() > 0.3
    disagree = any(rank_correlation(cells[:, 0], other) < 0.5 for other in cells.T[1:])
    return bool(is_close and not disagree and not rank_correlation(most, length[rows]) < 0.3)


def _are_earlier_lengths(cells: Floats, length: Floats) -> bool:
    if not (rows := _with_several(cells)).any():
        return False
    largest = np.fmax.reduce(cells, 1)
    is_near = (largest > 0.4 * length) & (largest < 1.1 * length)
    return bool((np.diff(cells[rows]) < 0).any(1).mean() <= 0.1 and is_near.mean() > 0.8)


def _check_neighbour(seen: Interpretation, profile: Profile, cells: Floats) -> None:
    """A column of numbers among or beside the counts may be a class whose heading was not understood."""
    table, positions, total = seen.table, list(seen.layout.numbered), np.nansum(cells, 1)
    values, at = np.nan_to_num(profile.numbers), profile.position
    is_like_counts = profile.is_amount and values.any() and (profile.is_whole or (np.nan_to_num(cells) % 1).any())
    is_total = np.isclose(values, total, rtol=0.02).mean() > 0.8 or (values >= total).all()
    is_label = profile.is_serial or (profile.comes_in_runs and values.all())
    is_apart = at < positions[0] - 1 and not re.search(r"\d", profile.name)
    is_other = (
        profile.hints - {"count", "age", "year", "date"} or is_total or is_apart or (is_label and at < positions[0])
    )
    if is_other or not is_like_counts:
        return
    caution = (
        f"the column {profile.name!r} holds numbers like those beside it, but its heading names no "
        f"{seen.layout.across} in the way that theirs do. Rename it, or say "
        f"{table.source.flag('unused', profile.name)}."
    )
    if positions[0] - 1 <= at <= positions[-1] + 1:
        raise InputError(f"In {table.name}, {caution}")
    seen.warn(caution)


def leave_out_sums(ledger: Ledger, layout: Layout, decimal: str | None) -> None:
    """A row with no label whose counts add up the rows above it."""
    table, down = ledger.table, layout.candidates.get("length" if layout.across != "length" else "age", [])
    if not (layout.across and down) or not (blank := table.matching(down[0], "")).any():
        return
    cells = np.nan_to_num(np.column_stack([read_numbers(table, at, "count", decimal).values for at in layout.numbered]))
    running = np.cumsum(cells * ~blank[:, None], axis=0)[blank]
    is_sum = [np.isclose(cells[blank], sums).all(1) for sums in (running, np.diff(running, axis=0, prepend=0))]
    blank[blank] = np.any(is_sum, axis=0) & cells[blank].any(1)
    ledger.leave_out(blank, "a total")


def lay_out(
    table: Table, layout: Layout, roles: dict[str, int], rows: pd.DataFrame, decimal: str | None, *, needs_ages: bool
) -> pd.DataFrame:
    """A row for each cell with fish. `rows` has what the other columns say."""
    across, heads = str(layout.across), list(layout.numbered.values())
    # Across ages, a count column is the number measured. Otherwise it is a total, and adds nothing.
    measured = (
        read_numbers(table, roles["count"], "count", decimal).values if across == "age" and "count" in roles else None
    )
    if measured is not None and not needs_ages:
        return rows.assign(count=np.nan_to_num(measured))
    counts = np.nan_to_num(
        np.column_stack([read_numbers(table, at, "count", decimal).values for at in layout.numbered])
    )
    if needs_ages:
        counts = as_numbers_aged(table, roles, rows, counts, decimal)
    # A row or column of zeros keeps one cell, so that it shows in the account.
    kept = counts > 0
    kept[~kept.any(1), 0] = True
    kept[:1, ~kept.any(0)] = True
    row, column = np.nonzero(kept)
    values = np.array([head.value for head in heads])
    cells = rows.iloc[row].assign(**{across: values[column]}, count=counts[row, column])
    if across == "age":
        cells["is_open"] = np.array([head.is_open or _is_range(head, values) for head in heads])[column]
    if measured is not None:
        unaged, total = np.nan_to_num(measured) - counts.sum(1), table.column(roles["count"])
        table.refuse(
            total,
            unaged < -1e-6 * (1 + counts.sum(1)),
            "As the number measured, it is less than the fish aged in that row. If it is something else, say "
            f"{table.source.flag('unused', total.name)}. If it is a separate length sample, pass the file as "
            f"--lengths too, with {flag('unused', f'ages:{total.name}')}.",
        )
        cells = pd.concat([cells, rows.assign(count=unaged)[unaged > 1e-6 * (1 + counts.sum(1))]])
    return cells.reset_index(drop=True)


def as_numbers_aged(
    table: Table, roles: dict[str, int], rows: pd.DataFrame, counts: Floats, decimal: str | None
) -> Floats:
    """The `counts` (row, column) as fish: as they are, or shared out from a column of the numbers aged."""
    whole = None if table.source.denies("aged") else _whole(rows, counts)
    if whole is None and not ("aged" in roles and table.source.columns.get("aged")):
        return counts
    if "aged" not in roles:
        flag = table.source.flag
        name = table.title(roles["count"]) if "count" in roles and counts.shape[1] > 1 else "NAME"
        raise InputError(
            f"{table.name} holds proportions{' in percent' if whole == 100 else ''}, not fish, so the number aged is "
            "unknown. Give the counts, or add a column of the numbers aged at each length, and say "
            f"{flag('column', f'aged={name}')}. If these are numbers of fish, say {flag('column', 'aged=none')}."
        )
    aged = read_numbers(table, roles["aged"], "count", decimal).values
    table.refuse(table.column(roles["aged"]), np.isnan(aged) & counts.any(1), "The number aged is needed.")
    sums = counts.sum(1, keepdims=True) if counts.shape[1] > 1 else 100 if counts.max() > 1 + ROUNDING else 1
    return ratio(counts, sums + 0 * counts) * np.nan_to_num(aged)[:, None]


def _whole(rows: pd.DataFrame, counts: Floats) -> int | None:
    """1 or 100, if that is what the counts add up to at each length, at each age or in each year."""
    if counts.size < 3 or not counts.any():
        return None
    if counts.max() <= 1 and (counts % 1).any():
        return 1
    cells, totals = pd.DataFrame(counts), []
    labels = [rows[name].to_numpy() for name in ("year", "group") if name in rows] or [np.zeros(len(rows))]
    if counts.shape[1] > 1:
        totals += [counts.sum(1), cells.groupby(labels).sum().to_numpy().ravel()]
    else:
        totals += [
            cells.groupby([*labels, rows[name].to_numpy()]).sum().to_numpy().ravel() for name in ("length", "age")
        ]
    for sums in totals:
        sums = sums[sums > 0]
        # An unused column may divide a long table into several keys.
        keys = np.round(sums / 100) if counts.shape[1] == 1 and (counts % 1).any() else 1
        if (
            len(sums) >= 3
            and counts.max() <= 100
            and (np.abs(sums - 100 * keys) <= 100 * ROUNDING * keys).mean() >= 0.9
        ):
            return 100
    by_year = cells.groupby(labels).sum().sum(axis="columns")
    return 100 if (counts % 1).any() and np.allclose(by_year, 100, rtol=ROUNDING / 5) else None
