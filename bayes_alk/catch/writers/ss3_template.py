"""Put new age rows into a Stock Synthesis data file, in place of exactly those that they stand for."""

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.catch.writers.export import Job, number, row
from bayes_alk.catch.writers.ss3_file import FIELDS, DataFile
from bayes_alk.catch.writers.ss3_rows import COMBINED, DEFAULTS, FEMALE, JOINT, MALE, Rows, sex_of
from bayes_alk.errors import InputError
from bayes_alk.text import named


def spliced(job: Job, file: DataFile) -> str:
    options, template = job.options, file.template
    if abs(options.fleet) > file.fleets:
        raise InputError(f"{template.name} has {file.fleets} fleet(s), so there is no fleet {options.fleet}.")
    if (options.ageing_error or 0) > file.error_definitions:
        raise InputError(f"{template.name} has only {file.error_definitions} ageing-error definition(s).")
    job, bounds = job.for_template(file.ages, file.first_year, file.last_year), np.zeros(0)
    if options.conditional:
        bounds = _bounds(job.catch.fit.samples.edges, file)
    rows, old = Rows.of(job, bounds, two_sexes=file.two_sexes), file.fields()
    job, options, old = rows.job, rows.job.options, old[old["year"] > 0]
    own = old[old["fleet"].abs() == abs(options.fleet)]
    _require_no_super_period(own, rows.years, file)
    own = own[own["period"] == 0]
    gone = {year: _stood_for(job, own[own["year"] == year], file) for year in rows.years}
    new = [year for year in rows.years if gone[year].empty]
    kept = set(rows.years) - set(new)
    for year, replaced in gone.items():
        fields = _fields(job, year, replaced, own, old, file)
        texts, which = rows.texts(year, fields), f"fleet {options.fleet} in "
        if replaced.empty:
            described = ", ".join(f"{name.replace('_', ' ')} {fields[name]:g}" for name in ("month", "partition"))
            what = f"new age rows of {which}{named('year', new)} ({described})"
            template.insert_before(_place(year, own, old, file), texts, what)
        for at in replaced.index:
            is_halved = options.sex in (FEMALE, MALE) and replaced["sex"][at] == JOINT
            if is_halved:
                texts += _other_half(file, at, options.sex == FEMALE)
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
        if not np.isclose(rows["month"], options.month).all():
            job.remark(f"Fleet {options.fleet} keeps its rows of months other than {options.month:g}.")
        rows = rows[np.isclose(rows["month"], options.month)]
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
        if rows[name].nunique() > 1:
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


def _other_half(file: DataFile, at: int, keeps_males: bool) -> list[str]:
    """What is left of a joint row once one sex has its own: the other sex, with its share of the sample size."""
    head, data = file.rows[at][: len(FIELDS)], file.rows[at][len(FIELDS) :]
    is_kept = (np.arange(len(data)) >= len(data) / 2) == keeps_males
    values = np.array([token.value for token in data])
    if not values[is_kept].sum() > 0:
        return []
    texts = [token.text for token in head]
    texts[FIELDS.index("sex")] = str(MALE if keeps_males else FEMALE)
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
    if options.ageing_error is None:
        definition = _definition(year, replaced if len(replaced) else own if len(own) else old, file)
        fields["ageing_error"] = definition
        if replaced.empty and file.error_definitions > 1:
            job.note(f"The new rows of {year} have ageing-error definition {definition:g}.")
    return pd.Series(fields | given)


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


def _bounds(edges: Floats, file: DataFile) -> Floats:
    """The first and last of the template's bins inside each of the fit's. The end bins gather what lies beyond."""
    matches = np.isclose(edges[1:-1, None], file.lengths)
    if not matches[:, 1:].any(1).all():
        raise InputError(
            f"The fit has a bin edge at {edges[1:-1][~matches[:, 1:].any(1)][0]:g}, where {file.template.name} has "
            f"none. Fit with --bins that are among its length bins: {row(file.lengths)}."
        )
    starts = matches.argmax(1)
    bounds = np.column_stack([np.append(0, starts), np.append(starts, len(file.lengths)) - 1])
    return file.lengths[bounds] if file.method == 3 else bounds + 1.0
