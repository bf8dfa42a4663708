"""Find the year in a table that has no column of a usual name for it, so that years are never pooled unawares."""

from datetime import date

import numpy as np

from bayes_alk.data.tables.profiles import Profile
from bayes_alk.data.tables.table import Table

FIRST_YEAR = 1900
_YEAR_OR_DATE = r"\d{4}(?:\.0+)?|\d{8}|\d{1,4}[-/. ]\w+[-/., ]+\d{1,4}(?:[ t].*)?|[a-z]+ (?:\d\d?,? )?\d{4}"
_TWO_DIGIT_YEAR = r"\d\d?[-/.]\w+[-/.](\d\d)"
_SEASON = r"(?:19|20)\d\d ?[-/] ?(?:19|20)?\d\d"


def find_year(table: Table, taken: set[int]) -> tuple[int | None, list[str]]:
    """The column whose values are years or dates, if there is one beyond doubt; and warnings."""
    if table.source.denies("year"):
        return None, []
    sample, found, doubtful = table.sample(), [], []
    for at in sorted(set(range(len(table.header))) - taken - table.set_aside - table.parts.keys()):
        profile = Profile(sample, at)
        is_named = bool(profile.hints & {"year", "date"})
        if profile.hints & (
            {"other year", "age"} if is_named else {"fish trait", "other", "count", "length", "other year"}
        ):
            continue
        years = _years(profile)
        is_plain = sample.matching(at, _YEAR_OR_DATE)[profile.filled].all() and "identity" not in profile.hints
        if len(years) and (is_named or (is_plain and len(years) > 1 and not profile.hints - {"vessel", "occasion"})):
            found.append((not is_named, profile, years))
        elif 1 < len(years) <= len(sample.cells) / 3 or _has_odd_years(profile, is_named=is_named):
            doubtful.append(profile)
    found.sort(key=lambda entry: entry[0])
    rivals = [profile for unnamed, profile, years in found[1:] if unnamed == found[0][0] and years != found[0][2]]
    if found and not rivals and table.source.year is None:
        unnamed, profile, years = found[0]
        taken_as = f"{table.name}: {profile.name!r} holds {len(years)} years, and is taken as the year of capture. "
        return profile.position, [taken_as + table.choice("year", profile.position)] * unnamed
    doubtful = [*(profile for _, profile, years in found if len(years) > 1), *doubtful]
    return None, [
        f"{table.name}: the unused column {profile.name!r} seems to hold several years or dates, and all rows are "
        f"pooled as one year. {table.choice('year', profile.position)} A year must be written in full, such as 2015."
        for profile in doubtful[:2]
    ]


def _years(profile: Profile) -> set[float]:
    """The distinct years, if nearly every value with a digit has a likely one."""
    has_digit, has_four = (
        profile.filled & profile.table.matching(profile.position, f".*{n}.*") for n in (r"\d", r"\d{4}")
    )
    if not has_four.sum() > max(0.9 * has_digit.sum(), 0.5 * profile.filled.sum()):
        return set()
    years = profile.read_as("year")[has_digit]
    is_likely = (years >= FIRST_YEAR) & (years <= date.today().year + 10)
    return set(np.unique(years[is_likely])) if is_likely.mean() > 0.9 else set()


def _has_odd_years(profile: Profile, *, is_named: bool) -> bool:
    """Seasons such as 2019/20, dates such as 23/04/15, or whatever differs in a column that is called a year."""
    values = profile.table.column(profile.position).values
    short = (
        values.str.extract(f"^{_TWO_DIGIT_YEAR}$")[0].nunique() if values.str.fullmatch(_TWO_DIGIT_YEAR).any() else 0
    )
    is_year = is_named and "year" in profile.hints and not profile.hints & {"occasion", "other"}
    return short > 1 or values.str.fullmatch(_SEASON).sum() > 1 or (is_year and profile.levels > 1)
