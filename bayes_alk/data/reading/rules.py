"""The rules that a reading of a table must pass. `RULES`, at the foot, lists them all."""

import re
from collections.abc import Callable
from itertools import permutations

import numpy as np
import pandas as pd

from bayes_alk.data.bins import grid_step
from bayes_alk.data.io.clutter import FOOT
from bayes_alk.data.io.labels import combinations, commonest
from bayes_alk.data.io.profiles import Profile, cells_of, rank_correlation, varies_within
from bayes_alk.data.io.values import PLUS_SIGNS, marked
from bayes_alk.data.io.vocabulary import LENGTH_TYPES, SEXES, meaning, plain, unit_in
from bayes_alk.data.reading.count_rules import check_counts, check_identifiers, check_raising
from bayes_alk.data.reading.roles import Interpretation, refuse_measurements
from bayes_alk.data.reading.wide import examine_wide
from bayes_alk.errors import InputError, Problems, flag

# No table of means by age and year is longer.
MOST_MEANS = 2000

# The sexes, years and areas of one stock seldom differ more than this in length at age.
GROWTH_RATIO = 1.35
MOST_KINDS, FEWEST_FISH, LEAST_SHARE = 60, 8, 0.05
_BINOMIAL = r"[A-Z][a-z]{2,}(?:us|a|is|es|o|x|um|ops|er|ys|on) [a-z]{2,}(?:us|a|is|es|i|um|ar|ens|ax|er)"
_OTHER_UNITS = r"(?:age ?(?:in )?)?(?:months?|days?|weeks?)"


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
        caution = (
            f"each age has one row, so {length.name!r} seems to hold mean lengths at age, from which no key can be "
            f"made. Give the fish themselves, or if these are they, say {flag('column', f'length={length.name}')}."
        )
        if has_spread or grid_step(seen.length) < 0.5:
            raise InputError(f"In {seen.table.name}, {caution}")
        seen.warn(caution)


def _salmon_ages(seen: Interpretation) -> None:
    """In 1.3 or 13 the last digit counts winters at sea, which add more to a fish's length than the first's do."""
    if "age" not in seen.roles or seen.table.source.age_notation:
        return
    (age,), flag = seen.of("age"), seen.table.source.flag
    written = age.read_as("age")
    rows = np.isfinite(written) & (seen.length > 0)
    digits = written[rows] * (10 if (written[rows] % 1).any() else 1)
    fresh, sea = np.divmod(np.round(digits), 10)
    is_coded = np.isclose(digits, np.round(digits)) & (fresh <= 5) & (sea <= 6)
    if rows.sum() < 6 or not is_coded.all() or (sea > 0).mean() < 0.7 or not fresh.any() or len(set(sea)) < 2:
        return
    is_whole = not (written[rows] % 1).any()
    if is_whole and len(set(fresh)) < 2:
        # Ages 11 to 15 may be just that. As they stand, they would be those of a fish that grows slowly.
        fresh, sea = 0 * fresh, sea / 10
    terms = np.column_stack([np.ones(len(sea)), fresh - fresh.mean(), sea])
    _, by_fresh, by_sea = np.linalg.lstsq(terms, np.log(seen.length[rows]), rcond=None)[0]
    if by_sea > max(0.4 * by_fresh, 0.03) and not (is_whole and not fresh.any() and by_sea < 0.9):
        row = int(rows.argmax())
        raise InputError(
            f"The ages in {seen.table.name} look like European salmon ages: "
            f"{seen.table.column(age.position).cell(row)} in {age.name!r} would be the winters in fresh water and at "
            f"sea, and a total age of {sum(divmod(round(digits[0]), 10)) + 1}. If so, say "
            f"{flag('age-notation', 'european')}. If they are years, say {flag('age-notation', 'years')}."
        )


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


def _measurements(seen: Interpretation) -> None:
    for profile in seen.unused:
        refuse_measurements(seen.table, profile.position)


def like_ages(seen: Interpretation) -> list[Profile]:
    """Unused columns that are named like an age and rise with length, or that mostly agree with the age."""
    return [profile for profile in seen.unused if _is_like_ages(profile, seen)]


def _is_like_ages(profile: Profile, seen: Interpretation) -> bool:
    if (
        profile.hints - {"age", "reader", "year", "other year"}
        or not profile.is_amount
        or np.median(profile.known) > 60
    ):
        return False
    ages = np.floor(profile.numbers)
    apart = (ages - seen.age)[np.isfinite(ages + seen.age)]
    if not rank_correlation(ages, seen.age) > 0.7:
        return "age" in profile.hints and len(apart) < 5 and rank_correlation(ages, seen.length) > 0.3
    if apart.max() <= 0 and (apart < 0).mean() > 0.25 and "reader" not in profile.hints:
        # These are the ages at earlier marks, as for back-calculation.
        return False
    return bool(np.abs(apart).mean() < 2 if profile.hints & {"age", "reader"} else (apart == 0).mean() > 0.6)


def _second_ages(seen: Interpretation) -> None:
    for profile in like_ages(seen) if "age" in seen.roles and not seen.was_named("age") else ():
        ages, used = np.floor(profile.numbers), seen.of("age")[0].name
        if differing := int((np.isfinite(ages) & (ages != seen.age)).sum()):
            flags = " or ".join(seen.table.source.flag("column", f"age={name}") for name in (used, profile.name))
            seen.warn(
                f"the unused column {profile.name!r} behaves like an age, and in {differing:,} rows it differs from "
                f"{used!r} or stands alone. Say which to use: {flags}."
            )
            return


def _second_lengths(seen: Interpretation) -> None:
    for profile in seen.unused if "length" in seen.roles else ():
        is_length = profile.hints == {"length"} and profile.is_amount
        if is_length and (alone := int((np.isnan(seen.length) & (profile.numbers > 0)).sum())):
            seen.warn(
                f"{alone:,} rows have no {seen.of('length')[0].name!r} but do have {profile.name!r}, which is unused. "
                "Convert those lengths to one type in one column, or say "
                f"{seen.table.source.flag('unused', profile.name)}."
            )


def _types(profile: Profile) -> set[str]:
    is_named = "length" in profile.hints and bool(profile.hints & {"kind", "unit"})
    known = {LENGTH_TYPES.get(plain(word)) for word in profile.words}
    return {LENGTH_TYPES.get(plain(word), word) for word in profile.words} if is_named or None not in known else set()


def _length_types(seen: Interpretation) -> None:
    for profile in seen.unused:
        if len(_types(profile)) > 1:
            column, source = seen.table.column(profile.position), seen.table.source
            first = column.cell(int(profile.filled.argmax()))
            seen.warn(
                f"the unused column {profile.name!r} says that the lengths are of different types "
                f"({commonest(column, 4)}), and they are pooled. Convert them to one, keep one with "
                f"{source.flag('where', f'{profile.name}={first}')}, or say {source.flag('unused', profile.name)}."
            )


def length_type(seen: Interpretation) -> str | None:
    """The one type that the heading or a column states."""
    for profile in seen.of("length"):
        word = plain(profile.name)
        word = word.removesuffix(unit_in(profile.name) or "")
        if word in LENGTH_TYPES and meaning(word):
            return LENGTH_TYPES[word]
    stated = [types for profile in seen.unused if len(types := _types(profile) & {*LENGTH_TYPES.values()}) == 1]
    return stated[0].pop() if stated and any("kind" in profile.hints for profile in seen.unused) else None


def _recurring_hauls(seen: Interpretation) -> None:
    if "haul" not in seen.roles:
        return
    haul, table = seen.of("haul")[0], seen.table
    years = [np.nan_to_num(profile.read_as("year")).astype(np.int64) for profile in seen.of("year")]
    cell = combinations([*years, *(profile.codes for profile in seen.of("stratum", "haul"))], seen.rows)
    is_named = np.bincount(cell, haul.filled) > 0
    is_trip, moves = "trip" in haul.name.lower(), np.diff(cell) != 0
    suspects = []
    others = [*seen.unused, *seen.of("year", "month"), *(seen.profiles[at] for at in seen.groups)]
    for profile in others:
        if (
            profile.position in table.set_aside
            or profile.hints & {"fish trait", "length", "age"}
            or profile.words <= SEXES
        ):
            continue
        recurring = (varies_within(profile, cell) & is_named).sum()
        is_common = recurring > 0.2 * is_named.sum() and not is_trip
        changes_with_haul = moves.mean() < 0.4 and moves[np.diff(profile.codes) != 0].all()
        if "vessel" in profile.hints and "date" not in profile.hints:
            suspects += [(0, recurring, profile)] if recurring else []
        elif is_common and (profile.hints & {"occasion", "date"} or changes_with_haul):
            suspects.append((profile.levels, recurring, profile))
    for _, recurring, profile in sorted(suspects, key=lambda suspect: suspect[0])[:1]:
        otherwise = table.source.flag("unused", profile.name) if profile in seen.unused else None
        if otherwise or not seen.was_named("haul"):
            seen.warn(
                f"{recurring:,} values of {haul.name!r} recur with another {profile.name!r}, and each is taken as one "
                f"haul. If they are different hauls, say {flag('column', f'haul={profile.name},{haul.name}')}, "
                f"or else {otherwise or table.source.flag('column', f'haul={haul.name}')}."
            )


def _pooled_rows(seen: Interpretation) -> None:
    """Rows for all sexes or gears together, beside the rows of each."""
    counted = [seen.profiles[at] for at in seen.layout.numbered] or seen.of("count")
    for profile in seen.unused if counted else ():
        is_pooled = seen.table.matching(profile.position, "all|both|combined|pooled|total")
        if is_pooled.any():
            fish = np.nansum([column.numbers for column in counted], axis=0)
            cell = cells_of(seen.of("year", "length"), seen.rows)
            pooled, others = (np.bincount(cell, fish * rows) for rows in (is_pooled, ~is_pooled))
            if np.isclose(pooled, others, rtol=0.01)[pooled > 0].sum() > 0.8 * (pooled > 0).sum():
                column, source = seen.table.column(profile.position), seen.table.source
                value = column.cell(int(is_pooled.argmax()))
                seen.warn(
                    f"the rows whose {profile.name!r} is {value!r} are the totals of the others, so fish count twice. "
                    f"Say {source.flag('where', f'{profile.name}={value}')}, or else "
                    f"{source.flag('unused', profile.name)}."
                )


def _check_kinds(seen: Interpretation) -> None:
    """A column that divides the fish as species do."""
    for profile in seen.unused if not seen.layout.across or seen.layout.across == "age" else ():
        if 1 < profile.levels <= MOST_KINDS and not profile.words <= SEXES and (evidence := _evidence(profile, seen)):
            column, source = seen.table.column(profile.position), seen.table.source
            aged = profile.filled & (np.isfinite(seen.age) | np.isnan(seen.age).all())
            usual = column.values.iloc[np.bincount(column.codes[aged if aged.any() else profile.filled]).argmax()]
            seen.warn(
                f"the unused column {profile.name!r} divides the fish as species would ({commonest(column, 4)}): "
                f"{evidence}. They are pooled under one key. Keep one kind with "
                f"{source.flag('where', f'{profile.name}={usual}')}, keep them apart with "
                f"{flag('group', profile.name)}, or say {source.flag('unused', profile.name)}."
            )
            return


def _evidence(profile: Profile, seen: Interpretation) -> str | None:
    if (
        "species" not in seen.roles
        and seen.table.matching(profile.position, f"(?-i:{_BINOMIAL})")[profile.filled].mean() > 0.8
    ):
        return "its values are scientific names"
    # A class of length or age, or a measure of the fish, goes with growth by its nature.
    if profile.hints & {"length", "age", "date", "other year"} or (len(profile.known) and not profile.is_whole):
        return None
    fish = pd.DataFrame({"kind": profile.codes, "length": seen.length, "age": seen.age})
    fish = fish.assign(
        sample=cells_of([*seen.of("year", "month", "species"), *(seen.profiles[at] for at in seen.groups)], seen.rows)
    )
    fish = fish[profile.filled & (seen.length > 0)]
    sizes = fish["kind"].value_counts()
    kinds = sizes.index[sizes >= max(FEWEST_FISH, LEAST_SHARE * len(fish))]
    if ratio := _growth_ratio(fish.dropna(subset="age"), kinds):
        return f"fish of one age are {ratio:.1f} times as long in one as in another"
    if "species" in seen.roles:
        return None
    is_named = bool(re.search("species|taxon|aphia", plain(profile.name)))
    lengths = fish.groupby("kind")["length"].median()[kinds]
    if is_named and len(lengths) > 1 and lengths.max() > 1.15 * lengths.min():
        return "their lengths differ"
    if (is_named or not profile.hints - {"identity", "kind"}) and _is_aged_in_part(fish, kinds):
        return "some have no ages at all, and other lengths than those that have"
    return None


def _growth_ratio(aged: pd.DataFrame, kinds: pd.Index) -> float | None:
    """The widest ratio of lengths at age between two kinds, if the longer is also the younger at a length.

    Size grades and maturity stages fail that second test. Fish of age 0 differ too much by season to tell.
    """
    aged = aged[aged["kind"].isin(kinds)].assign(size=lambda fish: np.log(fish["length"]))
    cells = aged[aged["age"] >= 1].groupby(["sample", "age", "kind"])["size"].agg(["mean", "size"]).unstack("kind")
    for one, other in sorted(permutations(cells["mean"] if len(cells) else (), 2)):
        weight = np.minimum(cells["size"][one], cells["size"][other]).dropna()
        if weight.sum() < FEWEST_FISH or weight.index.get_level_values("age").nunique() < 2:
            continue
        ratio = np.exp(np.average((cells["mean"][one] - cells["mean"][other])[weight.index], weights=weight))
        if ratio > GROWTH_RATIO:
            ages = aged.groupby([aged["size"] // 0.1, "kind"])["age"].mean().unstack("kind")
            if ratio > 2 or (ages[one] - ages[other]).mean() < -0.25:
                return float(ratio)
    return None


def _is_aged_in_part(fish: pd.DataFrame, kinds: pd.Index) -> bool:
    """In the samples that have ages, whole kinds have none, beyond chance, and their lengths are not the others'."""
    fish = fish[fish["kind"].isin(kinds) & (fish.groupby("sample")["age"].transform("count") > 0)]
    has_ages = fish.groupby("kind")["age"].transform("count") > 0
    aged, others = fish[has_ages], fish[~has_ages]
    if len(others) < 0.2 * len(fish) or aged.empty or aged["age"].notna().mean() * len(others) < FEWEST_FISH:
        return False
    low, high = aged["length"].quantile([0.1, 0.9])
    return bool((~others["length"].between(low, high)).groupby(others["kind"]).mean().max() > 0.5)


def _check_qualifiers(seen: Interpretation) -> None:
    """A column that makes some ages lower bounds, or gives them another unit."""
    if "age" not in seen.roles or np.isnan(seen.age).all():
        return
    table = seen.table
    for profile in (profile for profile in seen.unused if profile.levels <= 4):
        if (
            "plus_group" not in seen.roles
            and not table.source.denies("plus_group")
            and _marks_the_oldest(profile, seen)
        ):
            row = int((marked(table.column(profile.position)) & np.isfinite(seen.age)).argmax())
            seen.warn(
                f"the unused column {profile.name!r} seems to mark a plus group, so that the age {seen.age[row]:.0f} "
                f"in row {table.cells.index[row]} means that or more, but it is read as exact. "
                + table.choice("plus_group", profile.position)
            )
        elif (other := table.matching(profile.position, _OTHER_UNITS) & np.isfinite(seen.age)).any() and (
            profile.hints & {"age", "unit"} or table.matching(profile.position, "(?:age ?)?years?").any()
        ):
            seen.warn(
                f"the unused column {profile.name!r} says that {int(other.sum()):,} ages are not in years "
                f"({commonest(table.column(profile.position), 4)}), but they are read as years. Convert them, keep the "
                f"others with --where, or say {table.source.flag('unused', profile.name)}."
            )


def _marks_the_oldest(profile: Profile, seen: Interpretation) -> bool:
    column, is_aged = seen.table.column(profile.position), np.isfinite(seen.age)
    marks = marked(column) & is_aged
    if not marks.any() or seen.age[marks].min() == np.nanmin(seen.age):
        return False
    is_sign = seen.table.matching(profile.position, PLUS_SIGNS)[marks].all()
    if is_sign or ("plus" in plain(profile.name) and len(np.unique(column.codes[marks])) == 1):
        return True
    # With any other mark, it must fall on the oldest fish of their years alone, and on nearly all of those.
    ages, year = pd.Series(seen.age), cells_of(seen.of("year"), seen.rows)
    is_oldest = (ages == ages.groupby(year).transform("max")).to_numpy() & np.isin(year, year[marks])
    is_one_mark = len(np.unique(column.codes[marks])) == 1 and not profile.hints & {"fish trait"}
    return bool(is_one_mark and marks.sum() >= 4 and is_oldest[marks].all() and marks[is_oldest].mean() > 0.8)


# Each raises `InputError` or adds a warning. The flag says whether it applies to wide tables too.
RULES: list[tuple[Callable[[Interpretation], None], bool]] = [
    (examine_wide, True),
    (_serial_lengths, False),
    (_serial_counts, False),
    (_sample_sizes_as_counts, False),
    (_means_at_age, False),
    (_salmon_ages, False),
    (_growth, False),
    (_odd_last_rows, True),
    (_measurements, False),
    (check_counts, True),
    (check_identifiers, True),
    (check_raising, True),
    (_check_kinds, True),
    (_check_qualifiers, True),
    (_second_ages, True),
    (_second_lengths, True),
    (_length_types, True),
    (_recurring_hauls, True),
    (_pooled_rows, True),
]


def examine(seen: Interpretation, problems: Problems) -> None:
    """Try every rule on a reading, so that one run reports all its `problems`."""
    for rule, for_wide in RULES:
        if for_wide or not seen.layout.across:
            with problems.noted():
                rule(seen)
