"""Rules on how many fish a row stands for: unused columns that behave like counts, identifiers or raising factors."""

import re
from itertools import permutations

import numpy as np
import pandas as pd

from bayes_alk.arrays import Flags, Floats, Integers
from bayes_alk.data.bins import grid_step
from bayes_alk.data.io.labels import combinations
from bayes_alk.data.io.profiles import Profile, cells_of, rank_correlation, varies_within
from bayes_alk.data.io.values import is_percent
from bayes_alk.data.io.vocabulary import plain
from bayes_alk.data.reading.roles import Interpretation
from bayes_alk.data.reading.wide import ROUNDING
from bayes_alk.errors import InputError
from bayes_alk.messages import listed

# A table is a tally if single fish would be so free of repeats by less than this chance.
TALLY_CHANCE = 0.003
# About so many ages occur at one length.
AGES_A_LENGTH = 3
# A column with no more values than this is a class, such as maturity, even if it rises with length.
MOST_STAGES = 12

# Fewer repeats than this may be slips, or tagged fish that were caught again.
FEWEST_REPEATED, LEAST_SHARE = 4, 0.05
_RAISING = "rais|expan|extrap|subsamp|subfact|multipl|fraction|(?:sampl|weight)(?:e|ing)?(?:factor|rat|prop)|^rf$"


def could_count(profile: Profile) -> bool:
    return profile.is_amount and profile.hints <= {"count"} and not profile.is_serial and (profile.known != 1).any()


def check_counts(seen: Interpretation) -> None:
    """One kind of evidence brings a warning, and two a question."""
    table, has_ages = seen.table, "age" in seen.roles
    if "count" in seen.roles or seen.layout.across or table.source.denies("count"):
        return
    likely = [
        profile
        for profile in filter(could_count, seen.unused)
        # A weight rises with length.
        if profile.hints or (profile.filled.mean() > 0.5 and not _rises(profile, seen))
        if not _numbers_each_sample(profile, seen)
    ]
    _ask_for_tally(seen)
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
        at_length = combinations([sample, seen.of("length")[0].codes], seen.rows)
        sums = np.bincount(at_length, np.nan_to_num(profile.numbers))
        if has_ages and not profile.is_whole and np.allclose(sums, 1, atol=ROUNDING):
            raise InputError(f"{table.name} is a key of proportions, if {profile.name!r} is its count. {flags}")
        if not is_tally and (
            profile.known.min() < 1 or not (profile.hints or profile.is_whole) or _has_own_weights(profile, seen)
        ):
            continue
        is_counted = is_tally or (profile.known.min() == 1 and not _repeats(seen, sample))
        if (profile.hints or _is_shaped(profile, is_counted)) and not _numbers_the_fish(profile, sample):
            seen.warn(
                f"each row is read as one fish, but the unused column {profile.name!r} behaves like a count, with a "
                f"sum of {profile.known.sum():,.0f}. {flags}"
            )
            return


def _ask_for_tally(seen: Interpretation) -> None:
    """Rows that are unique combinations of the other columns need a count, whatever its heading suggests."""
    fitting = [
        profile
        for profile in seen.unused
        if profile.is_whole and profile.filled.mean() > 0.9 and profile.known.min() <= 2 and profile.levels > 2
        if not (profile.is_serial or _rises(profile, seen)) and (_is_mostly_one(profile) or not profile.comes_in_runs)
        if "count" in profile.hints
        or ((profile.is_skewed or _is_mostly_one(profile)) and ("age" not in seen.roles or not profile.hints))
    ]
    for profile in sorted(fitting, key=lambda profile: ("count" not in profile.hints, -profile.levels))[:1]:
        others = [other for other in seen.unused if other is not profile and _is_label(other, seen, [])]
        if (
            (others or not could_count(profile))
            and not _has_own_weights(profile, seen)
            and _is_tally(seen, cells_of([*seen.labels, *others], seen.rows))
        ):
            each = f" for each {listed((repr(other.name) for other in others), 3)}" if others else ""
            raise InputError(
                f"{seen.table.name} has each length once{each}, "
                f"like a frequency table. Is {profile.name!r} the count? It would make {profile.known.sum():,.0f} fish "
                f"of {seen.rows:,} rows. {seen.table.choice('count', profile.position)}"
            )


def _is_mostly_one(profile: Profile) -> bool:
    """As the counts of a finely divided table are. They then come in runs, but only as often as by chance."""
    shares = np.bincount(profile.codes) / len(profile.codes)
    changes = np.count_nonzero(np.diff(profile.codes)) / len(profile.codes)
    return bool(np.median(profile.known) == 1 and changes > 0.6 * (1 - shares @ shares))


def _has_own_weights(profile: Profile, seen: Interpretation) -> bool:
    """The rows that it would make several fish each have a measure of one fish, which follows their length closely."""
    several = profile.numbers > 1
    return any(
        other.levels > seen.of("length")[0].levels
        and np.isfinite(other.numbers[several]).mean() > 0.5
        and rank_correlation(other.numbers, seen.length) > 0.93
        for other in seen.profiles
        if several.any()
        and other is not profile
        and other.position != seen.roles["length"]
        and "length" not in other.hints
    )


def _is_shaped(profile: Profile, is_counted: bool) -> bool:
    """Like counts: with a long tail, or whole where no rows repeat. A label comes in runs, but so do many ones."""
    could_tally = is_counted and profile.is_whole and len(profile.codes) >= 8
    is_mostly_one = could_tally and np.median(profile.known) == 1 and profile.levels > 2
    return bool(is_mostly_one or ((profile.is_skewed or could_tally) and not profile.comes_in_runs))


def _numbers_each_sample(profile: Profile, seen: Interpretation) -> bool:
    """It runs 1, 2, 3 through each haul, however few fish the hauls have."""
    sample = cells_of(seen.labels, seen.rows)
    place = pd.Series(sample).groupby(sample).cumcount().to_numpy() + 1
    return bool((place > 1).sum() >= 8 and (profile.numbers == place).all())


def _numbers_the_fish(profile: Profile, sample: Integers) -> bool:
    """Large numbers that seldom repeat in a sample, without the long tail of counts."""
    distinct = combinations([sample, profile.codes], len(sample)).max() + 1
    known = profile.known
    return bool(
        profile.is_whole and distinct > max(0.6 * len(sample), 100) and 20 < np.median(known) > known.mean() / 1.6
    )


def _rises(profile: Profile, seen: Interpretation) -> bool:
    # The counts of a short frequency table may rise by chance.
    is_short_tally = seen.rows < 30 and profile.is_whole and "age" not in seen.roles
    return rank_correlation(profile.numbers, seen.length) > 0.7 and not is_short_tally


def _is_label(profile: Profile, seen: Interpretation, counts: list[Profile]) -> bool:
    if profile.comes_in_runs:
        return True
    return (
        profile not in counts
        and profile.levels <= seen.rows / 2
        and not profile.is_serial
        and (profile.levels <= MOST_STAGES or not _rises(profile, seen))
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


def check_identifiers(seen: Interpretation) -> None:
    """Rows that share a value also share a length, or run through the years of one life."""
    if seen.layout.across or "fish" in seen.roles or seen.table.source.denies("fish"):
        return
    if any((count.numbers > 1).any() for count in seen.of("count")):
        return
    for profile in sorted(seen.unused, key=lambda profile: "identity" not in profile.hints):
        if _could_name_fish(profile, seen) and (fish := _repeated_fish(profile, seen)):
            seen.warn(
                f"each row is read as one fish, but the rows that share a value of {profile.name!r} seem to be the "
                f"same fish, as for each annulus or reader. That would make {fish:,} fish of {seen.rows:,} rows. "
                + seen.table.choice("fish", profile.position)
            )
            return


def _could_name_fish(profile: Profile, seen: Interpretation) -> bool:
    """A weight or a length class is also shared by fish of one length, but it rises with length."""
    if profile.levels < FEWEST_REPEATED or "length" in profile.hints or (len(profile.known) and not profile.is_whole):
        return False
    is_named = bool(profile.hints & {"identity", "count"})
    return is_named or not abs(rank_correlation(profile.read_as("length"), seen.length)) > 0.7


def _repeated_fish(profile: Profile, seen: Interpretation) -> int:
    """How many fish there are if the column names them and repeats, and otherwise 0."""
    rows = profile.filled & np.isfinite(seen.length)
    sample, length = cells_of(seen.labels, seen.rows)[rows], seen.of("length")[0].codes[rows]
    fish = combinations([sample, profile.codes[rows]], int(rows.sum()))
    is_repeated = np.bincount(fish) > 1
    if is_repeated.sum() < max(FEWEST_REPEATED, LEAST_SHARE * len(is_repeated)):
        return 0
    agrees = _distinct_in(fish, length) == 1
    # In a sample of nearly one length, or a file sorted by it, any rows would agree.
    by_chance = (length[1:] == length[:-1])[fish[1:] != fish[:-1]].mean() if len(is_repeated) > 1 else 1
    is_same = agrees[is_repeated].mean() > 0.9 and by_chance ** is_repeated.sum() < 1e-3
    is_history = counts_annuli(fish, seen.age[rows], seen.length[rows])[is_repeated].mean() > 0.9
    return (len(is_repeated) + int((~profile.filled).sum())) * bool(is_same or is_history)


def counts_annuli(fish: Integers, age: Floats, length: Floats) -> Flags:
    """For each `fish`, numbered from 0: whether its rows go up a year at a time, and it never shrinks."""
    order = np.lexsort((age, fish))
    is_same = np.diff(fish[order]) == 0
    is_odd = is_same & ~((np.diff(age[order]) == 1) & (np.diff(length[order]) >= 0))
    youngest = pd.Series(age).groupby(fish).min().to_numpy()
    return np.asarray((np.bincount(fish[order][1:], is_odd, len(youngest)) == 0) & (youngest <= 1))


def _distinct_in(cell: Integers, codes: Integers) -> Integers:
    pairs = combinations([cell, codes], len(cell))
    return np.bincount(cell[np.unique(pairs, return_index=True)[1]])


def check_raising(seen: Interpretation) -> None:
    source, roles = seen.table.source, ("raising_factor", "sampling_fraction")
    # The aged fish give only the key, which no raising by length changes.
    if source.scope == "ages:" or any(role in seen.roles or source.denies(role) for role in roles):
        return
    for profile in seen.unused:
        if _is_raised_count(profile, seen):
            if not seen.was_named("count"):
                seen.warn(
                    f"the unused column {profile.name!r} seems to be the counts in {seen.of('count')[0].name!r} raised "
                    "to the catch, by a factor that differs between samples. "
                    + seen.table.choice("count", profile.position)
                )
            return
    for profile in seen.unused:
        if profile.is_amount and profile.levels > 1 and _is_like_raising(profile, seen):
            is_fraction = bool(profile.known.max() <= 1) or (
                bool(re.search("(?i)fraction|%|perc|pct", profile.name))
                and is_percent(seen.table.column(profile.position), profile.known)
            )
            seen.warn(
                f"the unused column {profile.name!r} behaves like a "
                f"{'sampling fraction' if is_fraction else 'raising factor'}, from {profile.known.min():g} to "
                f"{profile.known.max():g}, but all rows count alike. "
                + seen.table.choice(roles[is_fraction], profile.position)
            )
            return
    _check_subsample_weights(seen)


def _is_raised_count(profile: Profile, seen: Interpretation) -> bool:
    """It is never less than the count, and its ratio to the count changes far less often than it does itself."""
    if "count" not in seen.roles or not profile.is_amount:
        return False
    counts = seen.of("count")[0].numbers
    rows = (counts > 0) & np.isfinite(profile.numbers)
    factor = profile.numbers[rows] / counts[rows]
    if rows.sum() < 8 or factor.min() < 0.99 or factor.max() < 1.5 * factor.min():
        return False
    changes, own = (np.mean(np.abs(np.diff(np.log(values))) > 0.05) for values in (factor, profile.numbers[rows]))
    return bool(changes < own / 2)


def _check_subsample_weights(seen: Interpretation) -> None:
    """Two weights that whole samples share, where the first is never less, and is the same if all was measured."""
    source = seen.table.source
    weights = [
        profile
        for profile in seen.unused
        if _is_weight(profile) and profile.is_amount and profile.filled.all() and profile.known.min() > 0
        if 1 < profile.levels <= seen.rows / 4 and not rank_correlation(profile.numbers, seen.length) > 0.9
    ]
    for catch, sample in permutations(weights, 2):
        factor = catch.numbers / sample.numbers
        is_part = factor.min() == 1 or (factor.min() > 1 and "sampl" in plain(sample.name))
        if is_part and factor.max() > 2 * factor.min():
            seen.warn(
                f"the unused columns {catch.name!r} and {sample.name!r} look like the weights of a catch and of the "
                f"part that was measured. Their ratio runs from {factor.min():.3g} to {factor.max():.3g}, but all rows "
                f"count alike. Say {source.flag('column', f'raising_factor={catch.name}/{sample.name}')}, or else "
                f"{source.flag('unused', catch.name)}."
            )
            return


def _is_weight(profile: Profile) -> bool:
    return bool(re.search("weight|wgt|wt|kg|mass|vekt|vikt|poids|peso", plain(profile.name)))


def _is_like_raising(profile: Profile, seen: Interpretation) -> bool:
    """It is shared by the rows of a subsample, and lies on one side of 1, which it is where all were measured."""
    values = profile.known
    is_named = bool(re.search(_RAISING, plain(profile.name)))
    is_shared = profile.comes_in_runs or profile.levels <= len(values) / 4
    if is_named:
        return bool(
            values.min() > 0
            and (is_shared or len(values) < 20)
            and not profile.is_serial
            and not (
                profile.hints & {"identity"}
                or re.match("weight(?:of|in)", plain(profile.name))
                or re.search(r"(?:no|nr|number|code|weight|wt|wgt|kg|size)$", plain(profile.name))
            )
        )
    if re.search("(?i)%|perc|pct", profile.name):
        values = values / 100
    is_one_sided = values.min() == 1 or (values.max() == 1 and values.min() > 0)
    # "Proportion" hints at a count, which does not come in runs.
    is_whole = not (values % 1).any()
    hints = profile.hints - {"count"} if profile.comes_in_runs and not is_whole else profile.hints
    if hints or not (is_shared and is_one_sided and (values == 1).mean() > 0.1 and profile.filled.all()):
        return False
    if not is_whole:
        # A measure of each fish changes from row to row, and a factor only between subsamples or sizes.
        by_size = combinations([cells_of(seen.labels, seen.rows), *(one.codes for one in seen.of("length"))], seen.rows)
        return profile.comes_in_runs or not varies_within(profile, by_size).any()
    # Whole numbers may be codes. Those are few and in a row, and factors differ from haul to haul.
    has_gaps = values.max() > profile.levels + 1 and profile.levels > 2
    differs_in_hauls = "haul" in seen.roles and varies_within(profile, cells_of(seen.labels, seen.rows)).mean() > 0.5
    is_for_small = rank_correlation(profile.numbers, seen.length) < -0.4
    return bool(has_gaps and differs_in_hauls and profile.comes_in_runs and is_for_small)
