"""Stock Synthesis 3.30 age and length rows: alone, or in a data file in place of exactly those that they stand for."""

import re
import sys
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.results.export import wtatage
from bayes_alk.results.export.fleets import in_turn, jobs_of
from bayes_alk.results.export.job import EXACT_TIME, Job, lines, number, row
from bayes_alk.results.export.ss3_file import END, FIELDS, LENGTH_FIELDS, DataFile
from bayes_alk.results.export.ss3_rows import COMBINED, DEFAULTS, FEMALE, JOINT, MALE, Rows, edges_in_cm, sex_of
from bayes_alk.stats.ageing import AgeingError


def render(job: Job) -> str:
    """The rows that were asked for: the lengths and then the ages, if both."""
    options, jobs = job.options, [job]
    if options.lengths and options.conditional:
        kinds = replace(options, conditional=False, ageing_error=None), replace(options, lengths=False)
        jobs = [replace(job, options=one) for one in kinds]
    elif options.lengths and options.template is not None and options.fleet > 0:
        job.note("Age compositions from these lengths would count the same fish again. Use --conditional for the ages.")
    if options.template is None:
        return "".join(map(_alone, jobs))
    # The ages come later in the file, so doing them first keeps the lines that are reported right.
    return in_turn(jobs[::-1], _in_template, Path(options.template))


def render_weights(job: Job, data: str | PathLike[str] | None) -> str:
    """Empirical weights at age. The job's template is any file of them, and `data` any data file."""
    file, weights = None if data is None else DataFile.read(data, needs_ages=False), job.options.template
    job = replace(job, options=replace(job.options, template=data))
    jobs = [job] if job.options.by is None else jobs_of(job, sys.modules[__name__], "fleet")
    return wtatage.render(jobs, weights, file)


def _in_template(job: Job) -> str:
    file = DataFile.read(job.options.template or "", needs_ages=not job.options.lengths)
    if job.options.defines_error:
        file, job = _with_definition(job, file)
    return spliced(job, file.of_lengths() if job.options.lengths else file)


def _alone(job: Job) -> str:
    options, ages, edges, before = job.options, job.catch.ages, job.catch.fit.samples.edges[:-1], []
    if options.defines_error:
        before = ["# An ageing-error definition: the mean and SD of the observed age, for each true age from 0."]
        before += [f"# Lengthen it to the model's oldest age, if that is over {ages[-1]}."]
        before += [f"# {row(values)}" for values in _definition_asked(job, ages[-1])]
        job = replace(job, options=(options := replace(options, ageing_error=1)))
    # SS3 takes an Lbin of 0 for all lengths, so a bin from 0 can be named only by its number.
    method, names = (3, edges) if edges[0] > 0 else (1, np.arange(len(edges)) + 1.0)
    bins = edges_in_cm(job.catch.fit.samples)[:-1] if options.lengths else ages.astype(float)
    bounds = bins if options.lengths else np.column_stack([names, names]).astype(float)
    rows = Rows.of(job, bounds, two_sexes=options.two_sexes or options.sex == 3)
    for year in rows.years:
        rows.require_room(year)
    fields = pd.Series(
        DEFAULTS | {name: value for name in DEFAULTS if (value := getattr(options, name, None)) is not None}
    )
    kind, head = ("length", LENGTH_FIELDS) if options.lengths else ("age", FIELDS)
    of_ages = "" if options.lengths else "ageerr Lbin_lo Lbin_hi "
    what = "Conditional age at length" if options.conditional else f"{kind.capitalize()} compositions"
    lengths = [f"# Lbin method {method}, for the population bins {row(edges)}"] if options.conditional else []
    return lines(
        f"# {job.heading(what)}",
        f"# For {len(bins)} {kind} bins: {row(bins)}",
        *lengths,
        *before,
        f"#_year month fleet sex part {of_ages}Nsamp datavector(female-male)",
        *(text for year in rows.years for text in rows.texts(year, fields)),
        row([END, *np.zeros(len(head) - 1 + len(bins) * (1 + rows.two_sexes))]),
    )


def _definition_asked(job: Job, oldest: int) -> Floats:
    """Compositions that the fit corrected have no error left. Conditional rows hold the ages as they were read."""
    error, of_fit = job.options.ageing_error, job.catch.fit.settings.ageing_error
    is_corrected = bool(of_fit) and not job.options.conditional
    if error == "fit" and not of_fit:
        raise InputError("The fit has no ageing error to write. Give --ageing-error a CV, or a file of the error.")
    if error != "fit" and is_corrected:
        raise InputError("The fit's ages are corrected for ageing error already. Say --ageing-error fit.")
    error = AgeingError() if is_corrected else of_fit if error == "fit" else error
    if error.table:
        job.remark("SS3 takes no matrix of ageing error, so each of its rows is written as a normal distribution.")
    return np.asarray(error.for_ss3(oldest).to_numpy().round(4))


def _with_definition(job: Job, file: DataFile) -> tuple[DataFile, Job]:
    """With the definition that was asked for, which is added unless the file has it."""
    wanted, (count, last) = _definition_asked(job, file.errors.shape[2] - 1), file.error_tokens
    is_free = job.catch.fit.settings.ageing_error and not job.options.conditional
    same = file.error_free if is_free else (np.flatnonzero(np.isclose(file.errors, wanted).all((1, 2))) + 1).tolist()
    if not same:
        same, what = [file.error_definitions + 1], f"the new ageing-error definition {file.error_definitions + 1}"
        if any(token.line == last.line and token.start > last.start for token in file.template.tokens):
            raise file.template.error("the ageing-error definitions do not end their line", last)
        file.template.replace(count, str(same[0]), what)
        file.template.insert_before(last.line + 1, list(map(row, wanted)), what)
        file = replace(file, error_definitions=same[0], error_free=same if is_free else file.error_free)
    return file, replace(job, options=replace(job.options, ageing_error=same[0]))


def fleet_names(path: str | PathLike[str]) -> list[str]:
    """Those of a data file, in order."""
    return DataFile.read(path, needs_ages=False).fleet_names


def month_in(job: Job, month: int) -> float:
    """The month for the rows of the quarter about this `month`: that of the fleet's rows in its season, if any."""
    if job.options.template is None:
        return month
    file = DataFile.read(job.options.template, needs_ages=False)
    file = file.of_lengths() if job.options.lengths else file
    if len(set(file.season(np.array([2, 5, 8, 11])))) < 4:
        raise InputError(
            f"{file.template.name} has {len(file.season_ends)} season(s), so the quarters cannot each have their own. "
            "Leave the quarter out of --by, and the quarters are added up."
        )
    rows = file.fields().query("year > 0 and month > 0")
    own = rows["month"][(rows["fleet"] == job.options.fleet) & (file.season(rows["month"]) == file.season(month))]
    return float(own.mode().iloc[0]) if len(own) else month


def joined(texts: list[str]) -> str:
    """Several fleets' rows of each kind as one block, which only the last one ends."""
    blocks = zip(
        *(re.findall(rf"(.*?)(^{END} [^\n]*\n)", text, re.DOTALL | re.MULTILINE) for text in texts), strict=True
    )
    return "".join("".join(rows for rows, _ in block) + block[-1][1] for block in blocks)


def spliced(job: Job, file: DataFile) -> str:
    options, template = job.options, file.template
    if abs(options.fleet) > file.fleets:
        raise InputError(f"{template.name} has {file.fleets} fleet(s), so there is no fleet {options.fleet}.")
    if (options.ageing_error or 0) > file.error_definitions:
        raise InputError(f"{template.name} has only {file.error_definitions} ageing-error definition(s).")
    kind, ages = ("length", job.catch.ages) if options.lengths else ("age", file.ages)
    job, bounds = job.for_template(ages, file.first_year, file.last_year), file.data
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
            what = f"new {kind} rows of {which}{named('year', new)} ({described})"
            template.insert_before(_place(year, own, old, file), texts, what)
        for at in replaced.index:
            is_halved = options.sex in (FEMALE, MALE) and replaced["sex"][at] == JOINT
            if is_halved:
                texts += _other_half(file, at, options.sex == FEMALE, method)
                job.note(
                    "Each joint row keeps its other sex as a row of its own, with that sex's share of the sample size."
                )
            template.replace_rows(file.rows[at], texts, f"the {kind} rows of {which}{named('year', kept)}")
            texts = []
    return job.finish(template)


def _require_no_super_period(own: pd.DataFrame, years: list[int], file: DataFile) -> None:
    kind = "ages" if file.names == FIELDS else "lengths"
    for _, period in own[own["period"] > 0].groupby("period"):
        if (period["month"] < 0).sum() < 2:
            raise file.template.error("a super-period is opened and never closed", file.rows[period.index[0]][0])
        first, last = period["year"].min(), period["year"].max()
        if inside := [year for year in years if first <= year <= last]:
            raise InputError(
                f"{file.template.name}, line {file.rows[period.index[0]][0].line}: a super-period pools the {kind} of "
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
    head, data = file.rows[at][: len(file.names)], file.rows[at][len(file.names) :]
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
    if options.lengths:
        return pd.Series(fields | given)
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
            else "Add a definition with none by --ageing-error fit, or export a fit with no ageing error."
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
