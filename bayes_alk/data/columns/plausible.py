"""Test the columns of a long table against what fish are like."""

import numpy as np

from bayes_alk.data.bins import grid_step
from bayes_alk.data.columns.interpretation import Interpretation
from bayes_alk.data.columns.summary_rows import FOOT
from bayes_alk.data.tables.profiles import cells_of, rank_correlation
from bayes_alk.data.vocabulary.names import plain
from bayes_alk.errors import InputError

# No table of means by age and year is longer.
MOST_MEANS = 2000


def examine_roles(seen: Interpretation) -> None:
    if not seen.layout.across:
        for test in (_serial_lengths, _serial_counts, _sample_sizes_as_counts, _means_at_age, _growth):
            test(seen)
    _odd_last_rows(seen)


def _serial_lengths(seen: Interpretation) -> None:
    (length,), table = seen.of("length"), seen.table
    if "count" not in seen.roles and not seen.was_named("length") and length.is_serial and length.known.min() <= 1:
        raise InputError(
            f"The lengths in {table.name} run 1, 2, 3, so {length.name!r} seems to number the rows. Are the columns "
            "shifted from their headings? Otherwise name the lengths, as in "
            f"{table.source.flag('column', f'length={length.name}')}."
        )


def _serial_counts(seen: Interpretation) -> None:
    for count in seen.of("count"):
        # Counts of aged fish would repeat, or have a long tail.
        is_vague = "age" in seen.roles and plain(count.name) in ("n", "num", "number")
        is_distinct = count.is_whole and count.levels == seen.rows >= 12
        is_scattered = is_vague and is_distinct and np.ptp(count.known) < 15 * count.known.min()
        if (count.is_serial or is_scattered) and not seen.was_named("count"):
            raise InputError(
                f"Is {count.name!r} in {seen.table.name} a count of fish? Its values look like serial numbers, and "
                f"would make {count.known.sum():,.0f} fish of {seen.rows:,} rows. "
                f"{seen.table.choice('count', count.position)}"
            )


def _sample_sizes_as_counts(seen: Interpretation) -> None:
    """A haul's number of fish, written on the row of each of them."""
    for count in seen.of("count") if not seen.was_named("count") else ():
        cell = cells_of([*seen.labels, count], seen.rows)
        repeats = np.bincount(cell)[cell] % np.where(count.numbers > 4, count.numbers, np.nan)
        if seen.rows >= 8 and (repeats == 0).mean() > 0.9 and count.comes_in_runs:
            seen.warn(
                f"{count.name!r} is read as each row's count of fish, but it equals the number of rows in the sample. "
                + seen.table.choice("count", count.position)
            )


def _means_at_age(seen: Interpretation) -> None:
    if seen.rows > MOST_MEANS or seen.was_named("length") or not np.isfinite(seen.age + seen.length).all():
        return
    labels = [*seen.labels, *(profile for profile in seen.unused if not len(profile.known) and profile.levels < 4)]
    if len(np.unique(seen.age)) < 4 or cells_of([*labels, *seen.of("age")], seen.rows).max() + 1 < seen.rows:
        return
    has_spread = any("spread" in profile.hints for profile in seen.unused)
    has_sizes = any(np.nanmedian(count.numbers) > 3 for count in seen.of("count"))
    if has_spread or has_sizes:
        (length,), flag = seen.of("length"), seen.table.source.flag
        doubt = (
            f"each age has one row, so {length.name!r} seems to hold mean lengths at age, from which no key can be "
            f"made. Give the fish themselves, or if these are they, say {flag('column', f'length={length.name}')}."
        )
        if has_spread or grid_step(seen.length) < 0.5:
            raise InputError(f"In {seen.table.name}, {doubt}")
        seen.warn(doubt)


def _growth(seen: Interpretation) -> None:
    both = np.isfinite(seen.length + seen.age)
    if both.sum() < 20 or (seen.was_named("length") and seen.was_named("age")):
        return
    (length, age), flag = seen.of("length", "age"), seen.table.source.flag
    named = f"If they are right, say {flag('column', f'length={length.name}')} {flag('column', f'age={age.name}')}."
    if rank_correlation(seen.length, seen.age) + 2 / np.sqrt(both.sum()) < 0.25 and age.levels > 2:
        seen.warn(f"older fish are no longer than younger ones. Check {length.name!r} and {age.name!r}. {named}")
    elif (seen.age > seen.length)[both].all() and length.is_whole and length.levels < age.levels:
        seen.warn(f"every age exceeds its length. Have {length.name!r} and {age.name!r} changed places? {named}")


def _odd_last_rows(seen: Interpretation) -> None:
    """Statistics at the foot of a table, under a label that is not known here or under none."""
    if seen.rows < 2 * FOOT:
        return
    first, table, signs = seen.profiles[0], seen.table, [age.numbers % 1 > 0 for age in seen.of("age")]
    if first.is_serial:
        signs.append(first.filled & np.isnan(first.numbers))
    odd = np.any([np.zeros(seen.rows, dtype=bool), *(rows for rows in signs if not rows[:-FOOT].any())], axis=0)
    if odd.any():
        seen.warn(
            f"row {table.cells.index[odd.argmax()]} is read as fish, but is unlike the rows above it. If it holds a "
            "mean, a total or the like, delete it."
        )
