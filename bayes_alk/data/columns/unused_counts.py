"""A table with no column of counts, where an unused column behaves like one."""

import numpy as np

from bayes_alk.arrays import Integers
from bayes_alk.data.bins import grid_step
from bayes_alk.data.columns.interpretation import Interpretation
from bayes_alk.data.columns.proportions import ROUNDING
from bayes_alk.data.tables.labels import combinations
from bayes_alk.data.tables.profiles import Profile, cells_of, rank_correlation, varies_within
from bayes_alk.errors import InputError

# A table is a tally if single fish would be so free of repeats by less than this chance.
TALLY_CHANCE = 0.003
# About so many ages occur at one length.
AGES_A_LENGTH = 3


def could_count(profile: Profile) -> bool:
    return profile.is_amount and profile.hints <= {"count"} and not profile.is_serial and (profile.known != 1).any()


def doubt_counts(seen: Interpretation) -> None:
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
        at_length = combinations([sample, seen.of("length")[0].codes], seen.rows)
        sums = np.bincount(at_length, np.nan_to_num(profile.numbers))
        if has_ages and not profile.is_whole and np.allclose(sums, 1, atol=ROUNDING):
            raise InputError(f"{table.name} is a key of proportions, if {profile.name!r} is its count. {flags}")
        is_counted = is_tally or (profile.known.min() == 1 and not _repeats(seen, sample))
        if (profile.hints or _is_shaped(profile, is_counted)) and not _numbers_the_fish(profile, sample):
            seen.warn(
                f"each row is read as one fish, but the unused column {profile.name!r} behaves like a count, with a "
                f"sum of {profile.known.sum():,.0f}. {flags}"
            )
            return


def _is_shaped(profile: Profile, is_counted: bool) -> bool:
    """Like counts: with a long tail, or whole where no rows repeat. A label comes in runs, but so do many ones."""
    could_tally = is_counted and profile.is_whole and len(profile.codes) >= 8
    is_mostly_one = could_tally and np.median(profile.known) == 1 and profile.levels > 2
    return bool(is_mostly_one or ((profile.is_skewed or could_tally) and not profile.comes_in_runs))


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
