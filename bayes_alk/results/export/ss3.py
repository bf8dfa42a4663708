"""Stock Synthesis 3.30 age rows: alone, or in a data file in place of exactly those that they stand for."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats, Integers
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.results.export.job import EXACT_TIME, Job, lines, number, row
from bayes_alk.results.export.ss3_rows import COMBINED, DEFAULTS, FEMALE, JOINT, MALE, Rows, sex_of
from bayes_alk.results.export.template import Template, Token

END = -9999
# With this SD of the observed age, fewer than one fish in a thousand is misread.
NO_ERROR = 0.15
FIELDS = ("year", "month", "fleet", "sex", "partition", "ageing_error", "low", "high", "sample_size")


@dataclass(frozen=True)
class DataFile:
    """`population` and `data` are the lower edges of the length bins, and `season_ends` are in months from the year's
    start. `error_free` numbers the ageing-error definitions by which every age is read right."""

    template: Template
    first_year: int
    last_year: int
    two_sexes: bool
    fleets: int
    data: Floats
    population: Floats
    ages: Integers
    error_definitions: int
    error_free: list[int]
    season_ends: Floats
    method_token: Token
    rows: list[list[Token]]
    end: Token
    fleet_names: list[str]

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "DataFile":
        file = Template(path, "SS3 3.30")
        first_year, last_year = file.whole("the first year"), file.whole("the last year")
        months = file.values(file.whole("the number of seasons", 1, 52) + 2, "the seasons")[:-2]
        two_sexes = file.whole("the number of sexes", -1, 2) == 2
        oldest, _, fleets = (file.whole(f"the number of {what}", 1) for what in ("ages", "areas", "fleets"))
        names = _skip_to_lengths(file, fleets)
        population, data = _length_bins(file, fleets)

        bins = file.whole("the number of age bins")
        if not bins:
            raise InputError(f"{file.name} has no age bins. Add its age section, with no rows, and export again.")
        ages = file.values(bins, "the age bins")
        if (np.diff(ages) <= 0).any() or (ages != ages.round()).any():
            raise file.error("the age bins are not whole numbers that rise", file.tokens[file.position - 1])
        definitions = file.whole("the number of ageing-error definitions")
        errors = file.values(2 * definitions * (oldest + 1), "the ageing-error definitions").reshape(-1, 2, oldest + 1)
        for _ in range(fleets):
            file.line("each fleet's age settings")
        method, rows = file.peek("the Lbin method"), []
        file.whole("the Lbin method", 1, 3)
        while file.peek("the end of the age compositions").value != END:
            rows.append(file.take(len(FIELDS) + bins * (1 + two_sexes), "an age composition"))
            if not file.starts_line():
                raise file.error(f"an age composition does not have {len(rows[-1])} values", rows[-1][0])
        shape = two_sexes, fleets, data, population, ages.astype(np.int64), definitions, _is_error_free(errors)
        return cls(
            file, first_year, last_year, *shape, 12 * months.cumsum() / months.sum(), method, rows, file.peek(""), names
        )

    @property
    def method(self) -> int:
        """How the rows name lengths: 1 by the population's bins, 2 by the data's, and 3 by their lower edges."""
        return int(self.method_token.value)

    @property
    def lengths(self) -> Floats:
        """The lower edges of the bins that `method` refers to."""
        return self.data if self.method == 2 else self.population

    def season(self, months: Any) -> Integers:
        """The seasons of the rows' `months`, counted from 0."""
        return np.asarray(self.season_ends[:-1].searchsorted(np.abs(months) % EXACT_TIME - 1, "right"))

    def as_method_1(self, bound: float) -> float:
        """The number of the population bin that SS3 takes for a row's Lbin. One of 0 or less means no limit."""
        if bound <= 0:
            return bound
        matches = np.flatnonzero(np.isclose(self.population, self._length(np.array([bound]))[0]))
        if not len(matches):
            raise InputError(f"In {self.template.name}, the Lbin {bound:g} is at no edge of a population bin. Mend it.")
        return float(matches[0] + 1)

    def fields(self) -> pd.DataFrame:
        """Each row's `FIELDS`; whether it is ``conditional`` on length; and the number of the ``period`` that pools it,
        or 0. A super-period runs from one negative month to the next, and SS3 drops a row with a negative year."""
        table = pd.DataFrame([[token.value for token in row[: len(FIELDS)]] for row in self.rows], columns=FIELDS)
        table = table.astype(float)
        is_end = (table["month"] < 0) & (table["year"] > 0)
        ends = is_end.groupby(table["fleet"].abs()).cumsum()
        period = ((ends + 1) // 2).where(is_end | (ends % 2 == 1), 0)
        low, high = (self._length(table[name].to_numpy()) for name in ("low", "high"))
        every = self.data if len(self.data) else np.append(self.lengths, ([0] if not len(self.lengths) else []))
        is_whole = ((table["low"] <= 0) | (low <= every[0])) & ((table["high"] <= 0) | (high >= every[-1]))
        return table.assign(conditional=~is_whole, period=period)

    def _length(self, bounds: Floats) -> Floats:
        if self.method == 3 or not len(self.lengths):
            return bounds
        return self.lengths[np.clip(np.nan_to_num(bounds), 1, len(self.lengths)).astype(np.int64) - 1]


def _is_error_free(errors: Floats) -> list[int]:
    """From the mean and SD of the observed age, by definition and true age. A negative SD is a fitted one."""
    is_unbiased = (errors[:, 0] == -1) | np.isclose(errors[:, 0], np.arange(errors.shape[2]) + 0.5, atol=0.05)
    return (np.flatnonzero((is_unbiased & (errors[:, 1] >= 0) & (errors[:, 1] <= NO_ERROR)).all(1)) + 1).tolist()


def _skip_rows(file: Template, what: str) -> None:
    while file.line(f"the end of {what}")[0].value != END:
        pass


def _skip_to_lengths(file: Template, fleets: int) -> list[str]:
    """Gives the fleets' names."""
    listed = [file.line("the fleets") for _ in range(fleets)]
    kinds = [tokens[0].value for tokens in listed]
    file.take(6 * kinds.count(2), "the bycatch fleets")
    _skip_rows(file, "the catch")
    _skip_rows(file, "the indices")
    if file.whole("the number of fleets with discards"):
        _skip_rows(file, "the discards")
    if file.whole("0 or 1 for mean body size", 0, 1):
        _skip_rows(file, "the mean body sizes")
    return [tokens[min(5, len(tokens) - 1)].text for tokens in listed]


def _length_bins(file: Template, fleets: int) -> tuple[Floats, Floats]:
    """The lower edges of the population's bins, and of the data's."""
    method, population, data = file.whole("the length bin method", 1, 3), np.zeros(0), np.zeros(0)
    if method == 2:
        width, first, last = file.values(3, "the population's length bins")
        if not (width > 0 and 0 <= (last - first) / width < 10_000):
            raise file.error("the population's length bins make no sense", file.tokens[file.position - 1])
        population = np.arange(first, last + width / 2, width)
    elif method == 3:
        population = file.values(file.whole("the number of population bins"), "the population's length bins")
    if layout := file.whole("0, 1 or 2 for length compositions", 0, 2):
        if layout == 2:
            _skip_rows(file, "the length settings")
        for _ in range(fleets * (layout == 1)):
            file.line("each fleet's length settings")
        data = file.values(file.whole("the number of length bins"), "the length bins")
        _skip_rows(file, "the length compositions")
    return data if method == 1 else population, data


def render(job: Job) -> str:
    if job.options.template is not None:
        return spliced(job, DataFile.read(job.options.template))
    options, ages, edges = job.options, job.catch.ages, job.catch.fit.samples.edges[:-1]
    # SS3 takes an Lbin of 0 for all lengths, so a bin from 0 can be named only by its number.
    method, names = (3, edges) if edges[0] > 0 else (1, np.arange(len(edges)) + 1.0)
    rows = Rows.of(job, np.column_stack([names, names]), two_sexes=options.two_sexes or options.sex == 3)
    for year in rows.years:
        rows.require_room(year)
    fields = pd.Series(
        DEFAULTS | {name: value for name in DEFAULTS if (value := getattr(options, name, None)) is not None}
    )
    what = "Conditional age at length" if options.conditional else "Age compositions"
    lengths = [f"# Lbin method {method}, for the population bins {row(edges)}"] if options.conditional else []
    return lines(
        f"# {job.heading(what)}",
        f"# For {len(ages)} age bins: {row(ages)}",
        *lengths,
        "#_year month fleet sex part ageerr Lbin_lo Lbin_hi Nsamp datavector(female-male)",
        *(text for year in rows.years for text in rows.texts(year, fields)),
        row([END, *np.zeros(len(FIELDS) - 1 + len(ages) * (1 + rows.two_sexes))]),
    )


def fleet_names(path: str | PathLike[str]) -> list[str]:
    """Those of a data file, in order."""
    return DataFile.read(path).fleet_names


def month_in(job: Job, month: int) -> float:
    """The month for the rows of the quarter about this `month`: that of the fleet's rows in its season, if any."""
    if job.options.template is None:
        return month
    file = DataFile.read(job.options.template)
    if len(set(file.season(np.array([2, 5, 8, 11])))) < 4:
        raise InputError(
            f"{file.template.name} has {len(file.season_ends)} season(s), so the quarters cannot each have their own. "
            "Leave the quarter out of --by, and the quarters are added up."
        )
    rows = file.fields().query("year > 0 and month > 0")
    own = rows["month"][(rows["fleet"] == job.options.fleet) & (file.season(rows["month"]) == file.season(month))]
    return float(own.mode().iloc[0]) if len(own) else month


def joined(texts: list[str]) -> str:
    """Several fleets' rows as one block, which only the last one ends."""
    return "".join([*(lines(*text.splitlines()[:-1]) for text in texts[:-1]), texts[-1]])


def spliced(job: Job, file: DataFile) -> str:
    options, template = job.options, file.template
    if abs(options.fleet) > file.fleets:
        raise InputError(f"{template.name} has {file.fleets} fleet(s), so there is no fleet {options.fleet}.")
    if (options.ageing_error or 0) > file.error_definitions:
        raise InputError(f"{template.name} has only {file.error_definitions} ageing-error definition(s).")
    job, bounds = job.for_template(file.ages, file.first_year, file.last_year), np.zeros(0)
    method = _method(file, job.catch.fit.samples.edges) if options.conditional else file.method
    if options.conditional:
        bounds = _bounds(job.catch.fit.samples.edges, file, method)
    rows, old = Rows.of(job, bounds, two_sexes=file.two_sexes), file.fields()
    job, options, old = rows.job, rows.job.options, old[old["year"] > 0]
    own = old[old["fleet"].abs() == abs(options.fleet)]
    _require_no_super_period(own, rows.years, file)
    own = own[own["period"] == 0]
    gone = {year: _stood_for(job, own[own["year"] == year], file) for year in rows.years}
    new = [year for year in rows.years if gone[year].empty]
    kept = set(rows.years) - set(new)
    if method != file.method:
        _change_to_method_1(job, file, {at for replaced in gone.values() for at in replaced.index})
    for year, replaced in gone.items():
        fields = _fields(job, year, replaced, own, old, file)
        others = own[(own["year"] == year) & (file.season(own["month"]) == file.season(fields["month"]))]
        halves = (replaced["sex"] == JOINT).sum() * (options.sex in (FEMALE, MALE))
        rows.require_room(year, len(others.index.difference(replaced.index)) + halves)
        texts, which = rows.texts(year, fields), f"fleet {options.fleet} in "
        if replaced.empty:
            described = ", ".join(f"{name.replace('_', ' ')} {fields[name]:g}" for name in ("month", "partition"))
            what = f"new age rows of {which}{named('year', new)} ({described})"
            template.insert_before(_place(year, own, old, file), texts, what)
        for at in replaced.index:
            is_halved = options.sex in (FEMALE, MALE) and replaced["sex"][at] == JOINT
            if is_halved:
                texts += _other_half(file, at, options.sex == FEMALE, method)
                job.note(
                    "Each joint row keeps its other sex as a row of its own, with that sex's share of the sample size."
                )
            template.replace_rows(file.rows[at], texts, f"the age rows of {which}{named('year', kept)}")
            texts = []
    return job.finish(template)


def _require_no_super_period(own: pd.DataFrame, years: list[int], file: DataFile) -> None:
    for _, period in own[own["period"] > 0].groupby("period"):
        if (period["month"] < 0).sum() < 2:
            raise file.template.error("a super-period is opened and never closed", file.rows[period.index[0]][0])
        first, last = period["year"].min(), period["year"].max()
        if inside := [year for year in years if first <= year <= last]:
            raise InputError(
                f"{file.template.name}, line {file.rows[period.index[0]][0].line}: a super-period pools the ages of "
                f"{first:.0f} to {last:.0f}, so it is unclear what {named('year', inside)} should replace. Leave those "
                "years out with --years, or make the period's months positive."
            )


def _stood_for(job: Job, rows: pd.DataFrame, file: DataFile) -> pd.DataFrame:
    """Among a fleet's rows of one year, those that the new ones stand for.

    Fitted rows of either kind go, since both would count the same otoliths. A ghost row counts nothing.
    """
    options = job.options
    rows = rows[rows["fleet"] == options.fleet]
    rows = rows[rows["conditional"] == options.conditional] if options.fleet < 0 else rows
    if options.month is not None:
        is_then = np.isclose(rows["month"] % EXACT_TIME, options.month % EXACT_TIME)
        if not is_then.all() and "by" not in job.given:
            job.remark(f"Fleet {options.fleet} keeps its rows of months other than {options.month:g}.")
        rows = rows[is_then]
    if options.partition is not None:
        overlaps = (rows["partition"] == 0) != (options.partition == 0)
        _refuse(
            file,
            rows[overlaps],
            f"its partition shares fish with partition {options.partition}",
            "Delete that row, or give its --partition.",
        )
        rows = rows[rows["partition"] == options.partition]
    rows = _of_sex(job, rows, file) if file.two_sexes else rows
    for name in ("partition", "month"):
        if (rows[name] % EXACT_TIME).nunique() > 1:
            raise InputError(f"Fleet {options.fleet} has rows of more than one {name}. Choose one with --{name}.")
    if rows["conditional"].any() and not options.conditional:
        job.remark(
            "Conditional age-at-length rows are replaced by compositions. To keep that form, give --conditional."
        )
    return rows


def _of_sex(job: Job, rows: pd.DataFrame, file: DataFile) -> pd.DataFrame:
    """Beside rows by sex, a combined row holds the unsexed fish. Alone, it holds them all."""
    sex, is_sexed = job.options.sex or COMBINED, rows["sex"] != COMBINED
    if sex == COMBINED and sex_of(job) != COMBINED:
        if is_sexed.any():
            job.remark("Rows by sex are replaced by rows for both sexes together. To keep the sexes apart, give --sex.")
        return rows
    if is_sexed.any():
        return rows[rows["sex"].isin({COMBINED: [COMBINED], JOINT: [FEMALE, MALE, JOINT]}.get(sex, [sex, JOINT]))]
    if sex != JOINT:
        _refuse(
            file,
            rows,
            "it holds all the fish, and only some would be replaced",
            "Export with --sex 3, or delete that row.",
        )
    return rows


def _refuse(file: DataFile, rows: pd.DataFrame, problem: str, advice: str) -> None:
    if len(rows):
        line = file.rows[rows.index[0]][0].line
        raise InputError(
            f"{file.template.name}, line {line}: it is unclear what to do with this row, as {problem}. {advice}"
        )


def _other_half(file: DataFile, at: int, keeps_males: bool, method: int) -> list[str]:
    """What is left of a joint row once one sex has its own: the other sex, with its share of the sample size."""
    head, data = file.rows[at][: len(FIELDS)], file.rows[at][len(FIELDS) :]
    is_kept = (np.arange(len(data)) >= len(data) / 2) == keeps_males
    values = np.array([token.value for token in data])
    if not values[is_kept].sum() > 0:
        return []
    texts = [token.text for token in head]
    texts[FIELDS.index("sex")] = str(MALE if keeps_males else FEMALE)
    for place in map(FIELDS.index, ("low", "high")) if method != file.method else ():
        texts[place] = number(file.as_method_1(head[place].value))
    texts[-1] = number(round(head[-1].value * values[is_kept].sum() / values.sum(), 3))
    return [" ".join([*texts, *(token.text if kept else "0" for token, kept in zip(data, is_kept, strict=True))])]


def _fields(
    job: Job, year: int, replaced: pd.DataFrame, own: pd.DataFrame, old: pd.DataFrame, file: DataFile
) -> pd.Series:
    """Those given; or else those of the rows replaced; or else those of the fleet's nearest year."""
    options = job.options
    given = {name: value for name in DEFAULTS if (value := getattr(options, name, None)) is not None}
    like = replaced
    if replaced.empty:
        like = own[own["partition"] == options.partition] if options.partition in own["partition"].to_numpy() else own
        if options.partition is None and like["partition"].nunique() > 1:
            raise InputError(f"Fleet {options.fleet} has rows of more than one partition. Choose one with --partition.")
        like = like[(like["year"] - year).abs() == (like["year"] - year).abs().min()]
        like = like[like["year"] == like["year"].min()]
        if options.month is None and like["month"].nunique() > 1:
            raise InputError(f"Fleet {options.fleet} has rows of more than one month. Choose one with --month.")
    fields = DEFAULTS | {name: like[name].iloc[0] for name in ("month", "partition") if len(like)}
    for _, whole in like[~like["conditional"]].head(1).iterrows():
        fields |= {"low": whole["low"], "high": whole["high"]}
    if job.catch.fit.settings.ageing_error and not options.conditional:
        fields["ageing_error"] = _error_free(job, replaced, file)
    elif options.ageing_error is None:
        definition = _definition(year, replaced if len(replaced) else own if len(own) else old, file)
        fields["ageing_error"] = definition
        if replaced.empty and file.error_definitions > 1:
            job.note(f"The new rows of {year} have ageing-error definition {definition:g}.")
    return pd.Series(fields | given)


def _error_free(job: Job, replaced: pd.DataFrame, file: DataFile) -> int:
    """The fit took the ageing error out of these ages, and any other definition would have SS3 apply it again."""
    asked, name = job.options.ageing_error, file.template.name
    if not file.error_free or (asked is not None and asked not in file.error_free):
        problem = f"definition {asked} of {name} has error" if asked else f"every definition in {name} has error"
        advice = (
            f"Say --ageing-error {file.error_free[0]}."
            if file.error_free
            else "Add a definition with -1 for every mean and 0.001 for every SD, or export a fit with no ageing error."
        )
        raise InputError(
            f"The fit's ages are corrected for ageing error, but {problem}, which SS3 would allow for again. {advice}"
        )
    chosen = asked or next((int(own) for own in replaced["ageing_error"] if own in file.error_free), file.error_free[0])
    job.note(f"The ages are corrected for ageing error, so their rows have definition {chosen}, which has none.")
    return chosen


def _definition(year: int, rows: pd.DataFrame, file: DataFile) -> float:
    """The ageing-error definition that `rows` show for a year: one for all, one a year, or that of its period."""
    found, steps = rows["ageing_error"], rows["ageing_error"] - rows["year"]
    if found.nunique() < 2:
        return float(found.iloc[0]) if len(rows) else DEFAULTS["ageing_error"]
    if steps.nunique() == 1 and rows["year"].nunique() > 2:
        near = [steps.iloc[0] + year]
    elif year in rows["year"].to_numpy():
        near = found[rows["year"] == year].unique().tolist()
    else:
        before, after = (np.unique(rows["year"][side]) for side in (rows["year"] < year, rows["year"] > year))
        near = found[rows["year"].isin([*before[-1:], *after[:1]])].unique().tolist()
        # Past the end of a series, the last definition goes on, unless it has been changing from year to year.
        lately = found[rows["year"].isin([*before[-3:], *after[:3]])].unique().tolist()
        near = lately if not (len(before) and len(after)) and len(lately) > 2 else near
    if len(near) > 1 or not 1 <= near[0] <= file.error_definitions:
        raise InputError(
            f"It is unclear which ageing-error definition of {file.template.name} holds for {year}. Export that year "
            f"by itself, with --years {year} and --ageing-error N, once the file has its definition."
        )
    return float(near[0])


def _place(year: int, own: pd.DataFrame, old: pd.DataFrame, file: DataFile) -> int:
    """The line before which a new year goes: among its fleet's rows by year, and never inside a super-period."""
    ends = old.index[old["month"] < 0]
    is_free = ends.searchsorted(own.index, "right") % 2 == 0
    if len(earlier := own.index[is_free & (own["year"] <= year)]):
        return file.rows[earlier[-1]][-1].line + 1
    return file.rows[own.index[is_free][0]][0].line if is_free.any() else file.end.line


def _method(file: DataFile, edges: Floats) -> int:
    """The file's Lbin method if conditional rows mean the right lengths by it, and otherwise 1.

    By method 2, a data bin stands for only the population bin at its lower edge. By method 3, 0 stands for all lengths.
    """
    if file.method == 2:
        return 2 if np.array_equal(file.data, file.population) else 1
    return 1 if _bounds(edges, file, 3)[0, 1] <= 0 else file.method


def _change_to_method_1(job: Job, file: DataFile, replaced: set[int]) -> None:
    what = "the Lbin method, and the other rows' Lbin to match"
    file.template.replace(file.method_token, "1", what)
    for at in sorted(set(range(len(file.rows))) - replaced):
        for token in (file.rows[at][FIELDS.index(name)] for name in ("low", "high")):
            if (bound := file.as_method_1(token.value)) != token.value:
                file.template.replace(token, number(bound), what)
    job.remark(
        f"By Lbin method {file.method} the conditional rows would cover the wrong lengths, so the file is changed to "
        "method 1. Its other rows are renumbered, and mean to SS3 what they did."
    )


def _bounds(edges: Floats, file: DataFile, method: int) -> Floats:
    """The first and last population bin inside each of the fit's bins. The end bins gather what lies beyond."""
    lengths = file.population
    matches = np.isclose(edges[1:-1, None], lengths)
    if not matches[:, 1:].any(1).all():
        raise InputError(
            f"The fit has a bin edge at {edges[1:-1][~matches[:, 1:].any(1)][0]:g}, where {file.template.name} has "
            f"none. Fit with --bins that are among its length bins: {row(lengths)}."
        )
    starts = matches.argmax(1)
    bounds = np.column_stack([np.append(0, starts), np.append(starts, len(lengths)) - 1])
    return lengths[bounds] if method == 3 else bounds + 1.0
