"""Unused columns that behave as if they mattered: like a count, an age, a kind of length or a part of a haul's name."""

import shlex

import numpy as np

from bayes_alk.arrays import Integers
from bayes_alk.data.bins import grid_step
from bayes_alk.data.interpretation import Interpretation
from bayes_alk.data.labels import combinations, commonest
from bayes_alk.data.profiles import Profile, cells_of, rank_correlation, varies_within
from bayes_alk.data.proportions import ROUNDING
from bayes_alk.data.vocabulary import LENGTH_TYPES, meaning, plain, unit_in
from bayes_alk.errors import InputError

# A table is a tally if single fish would be so free of repeats by less than this chance.
TALLY_CHANCE = 0.003
# About so many ages occur at one length.
AGES_A_LENGTH = 3
SEXES = {"m", "f", "u", "i", "j", "male", "female", "unknown", "unsexed", "juvenile"}


def examine_unused(seen: Interpretation) -> None:
    for doubt in (_counts, _second_ages, _second_lengths, _length_types, _recurring_hauls, _pooled_rows):
        doubt(seen)


def could_count(profile: Profile) -> bool:
    return profile.is_amount and profile.hints <= {"count"} and not profile.is_serial and (profile.known != 1).any()


def _counts(seen: Interpretation) -> None:
    """One kind of evidence brings a warning, and two a question."""
    table, has_ages = seen.table, "age" in seen.roles
    if "count" in seen.roles or seen.layout.across or table.source.denies("count"):
        return
    likely = [
        profile
        for profile in filter(could_count, seen.unused)
        # A weight rises with length.
        if profile.hints or (profile.filled.mean() > 0.5 and not _rises(profile, seen))
    ]
    for profile in sorted(likely, key=lambda profile: (not profile.hints, profile.comes_in_runs)):
        others = [other for other in seen.unused if other is not profile and _is_label(other, seen, likely)]
        sample = cells_of([*seen.labels, *others], seen.rows)
        is_tally, flags = _is_tally(seen, sample), table.choice("count", profile.position)
        if not (varies_within(profile, sample).any() or (is_tally and len(likely) == 1 and not has_ages)):
            continue
        if is_tally and (profile.hints or not has_ages):
            names = ", ".join(repr(other.name) for other in dict.fromkeys([profile, *likely]))[:200]
            raise InputError(
                f"{table.name} has each length once, like a frequency table. Which column is the count: {names}? "
                f"{flags}"
            )
        at_length = np.bincount(
            combinations([sample, seen.of("length")[0].codes], seen.rows), np.nan_to_num(profile.numbers)
        )
        if has_ages and not profile.is_whole and np.allclose(at_length, 1, atol=ROUNDING):
            raise InputError(f"{table.name} is a key of proportions, if {profile.name!r} is its count. {flags}")
        could_tally = profile.is_whole and (is_tally or (profile.known.min() == 1 and not _repeats(seen, sample)))
        is_shaped = (
            not profile.comes_in_runs or (could_tally and np.median(profile.known) == 1 < profile.levels - 1)
        ) and (profile.is_skewed or (could_tally and seen.rows >= 8))
        if (profile.hints or is_shaped) and not _numbers_the_fish(profile, sample):
            seen.warn(
                f"each row is read as one fish, but the unused column {profile.name!r} behaves like a count, with a "
                f"sum of {profile.known.sum():,.0f}. {flags}"
            )
            return


def _numbers_the_fish(profile: Profile, sample: Integers) -> bool:
    """Large numbers that seldom repeat in a sample, without the long tail of counts."""
    distinct = combinations([sample, profile.codes], len(sample)).max() + 1
    known = profile.known
    return bool(
        profile.is_whole and distinct > max(0.6 * len(sample), 100) and 20 < np.median(known) > known.mean() / 1.6
    )


def _rises(profile: Profile, seen: Interpretation) -> bool:
    return rank_correlation(profile.numbers, seen.length) > 0.7 and not (
        seen.rows < 30 and profile.is_whole and "age" not in seen.roles
    )


def _is_label(profile: Profile, seen: Interpretation, counts: list[Profile]) -> bool:
    if profile.comes_in_runs:
        return True
    return (
        profile not in counts
        and profile.levels <= seen.rows / 2
        and not profile.is_serial
        and not _rises(profile, seen)
    )


def _repeats(seen: Interpretation, sample: Integers) -> int:
    """The rows whose length and age an earlier row of their sample has."""
    fish = combinations([sample, *(profile.codes for profile in seen.of("length", "age"))], seen.rows)
    fish = fish[np.isfinite(seen.length)]
    return len(fish) - len(np.unique(fish))


def _is_tally(seen: Interpretation, sample: Integers) -> bool:
    """Whether no length comes twice in a sample, where single fish would often share one."""
    lengths, has_length = np.unique(seen.length[np.isfinite(seen.length)]), np.isfinite(seen.length)
    if len(lengths) < 2:
        return False
    repeats = _repeats(seen, sample)
    classes = (np.ptp(lengths) / max(grid_step(lengths), 1e-3) + 1) * (AGES_A_LENGTH if "age" in seen.roles else 1)
    sizes = np.bincount(sample[has_length])
    pairs = (sizes * (sizes - 1) / 2).sum() / classes
    is_ladder = "age" not in seen.roles and len(lengths) >= 4 and classes < len(lengths) + 0.5 and sizes.max() >= 4
    return bool(
        (repeats == 0 and (is_ladder or pairs > -np.log(TALLY_CHANCE)))
        or repeats < 0.01 * min(pairs, has_length.sum()) - 1
    )


def like_ages(seen: Interpretation) -> list[Profile]:
    """Unused columns that are named like an age and rise with length, or that mostly agree with the age."""
    found = []
    for profile in seen.unused:
        if (
            profile.hints <= {"age", "reader", "year", "other year"}
            and profile.is_amount
            and np.median(profile.known) < 60
        ):
            ages = np.floor(profile.numbers)
            both = np.isfinite(ages + seen.age)
            is_named = bool(profile.hints & {"age", "reader"})
            if rank_correlation(ages, seen.age) > 0.7:
                apart = (ages - seen.age)[both]
                is_back_calculated = apart.max() <= 0 and (apart < 0).mean() > 0.25 and "reader" not in profile.hints
                is_like = not is_back_calculated and (
                    np.abs(apart).mean() < 2 if is_named else (apart == 0).mean() > 0.6
                )
            else:
                is_like = "age" in profile.hints and both.sum() < 5 and rank_correlation(ages, seen.length) > 0.3
            found += [profile] * bool(is_like)
    return found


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
            column, flag = seen.table.column(profile.position), seen.table.source.flag
            first = column.cell(int(profile.filled.argmax()))
            seen.warn(
                f"the unused column {profile.name!r} says that the lengths are of different types "
                f"({commonest(column, 4)}), and they are pooled. Convert them to one, keep one with "
                f"{flag('where', f'{profile.name}={first}')}, or say {flag('unused', profile.name)}."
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
            suspects += [(0, recurring, profile)] * bool(recurring)
        elif is_common and (profile.hints & {"occasion", "date"} or changes_with_haul):
            suspects.append((profile.levels, recurring, profile))
    for _, recurring, profile in sorted(suspects, key=lambda suspect: suspect[0])[:1]:
        otherwise = table.source.flag("unused", profile.name) if profile in seen.unused else None
        if otherwise or not seen.was_named("haul"):
            seen.warn(
                f"{recurring:,} values of {haul.name!r} recur with another {profile.name!r}, and each is taken as one "
                f"haul. If they are different hauls, say --column {shlex.quote(f'haul={profile.name},{haul.name}')}, "
                f"or else {otherwise or table.source.flag('column', f'haul={haul.name}')}."
            )


def _pooled_rows(seen: Interpretation) -> None:
    """Rows for all sexes or gears together, beside the rows of each."""
    counted = [seen.profiles[at] for at in seen.layout.numbered] or seen.of("count")
    for profile in seen.unused if counted else ():
        is_pooled = seen.table.matching(profile.position, "all|both|combined|pooled")
        if is_pooled.any():
            fish = np.nansum([column.numbers for column in counted], axis=0)
            cell = cells_of(seen.of("year", "length"), seen.rows)
            pooled, others = (np.bincount(cell, fish * rows) for rows in (is_pooled, ~is_pooled))
            if np.isclose(pooled, others, rtol=0.01)[pooled > 0].mean() > 0.8:
                column, flag = seen.table.column(profile.position), seen.table.source.flag
                value = column.cell(int(is_pooled.argmax()))
                seen.warn(
                    f"the rows whose {profile.name!r} is {value!r} are the totals of the others, so fish count twice. "
                    f"Say {flag('where', f'{profile.name}={value}')}, or else {flag('unused', profile.name)}."
                )
