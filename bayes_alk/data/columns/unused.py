"""Unused columns that behave as if they mattered: like a count, an age, a kind of length or a part of a haul's name."""

import shlex

import numpy as np

from bayes_alk.data.columns.interpretation import Interpretation
from bayes_alk.data.columns.unused_counts import doubt_counts
from bayes_alk.data.tables.labels import combinations, commonest
from bayes_alk.data.tables.profiles import Profile, cells_of, rank_correlation, varies_within
from bayes_alk.data.vocabulary.names import LENGTH_TYPES, meaning, plain, unit_in

SEXES = {"m", "f", "u", "i", "j", "male", "female", "unknown", "unsexed", "juvenile"}


def examine_unused(seen: Interpretation) -> None:
    for doubt in (doubt_counts, _second_ages, _second_lengths, _length_types, _recurring_hauls, _pooled_rows):
        doubt(seen)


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
        is_pooled = seen.table.matching(profile.position, "all|both|combined|pooled|total")
        if is_pooled.any():
            fish = np.nansum([column.numbers for column in counted], axis=0)
            cell = cells_of(seen.of("year", "length"), seen.rows)
            pooled, others = (np.bincount(cell, fish * rows) for rows in (is_pooled, ~is_pooled))
            if np.isclose(pooled, others, rtol=0.01)[pooled > 0].sum() > 0.8 * (pooled > 0).sum():
                column, flag = seen.table.column(profile.position), seen.table.source.flag
                value = column.cell(int(is_pooled.argmax()))
                seen.warn(
                    f"the rows whose {profile.name!r} is {value!r} are the totals of the others, so fish count twice. "
                    f"Say {flag('where', f'{profile.name}={value}')}, or else {flag('unused', profile.name)}."
                )
