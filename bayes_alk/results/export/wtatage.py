"""Stock Synthesis's empirical weights at age: a fleet's rows, alone or in a wtatage.ss."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from os import PathLike

import numpy as np
import pandas as pd

from bayes_alk.arrays import Floats
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.results.export.job import SIGNATURE, Job, lines, row
from bayes_alk.results.export.ss3_file import END, DataFile
from bayes_alk.results.export.ss3_rows import FEMALE, JOINT, MALE, of_sex, sex_of
from bayes_alk.results.export.template import Template, Token

FIELDS = ["year", "season", "sex", "pattern", "birth_season", "fleet"]


def render(jobs: list[Job], path: str | PathLike[str] | None, data: DataFile | None) -> str:
    """Each job's fleet, in the file at `path` if there is one. Any `data` file gives the seasons, sexes and ages."""
    first = jobs[0]
    if first.catch.weight_unit != "kg":
        raise InputError("SS3 takes weights in kilograms. Give the units, as in --length-weight A,B,g,cm.")
    file, old, tokens = None, pd.DataFrame(columns=FIELDS), list[list[Token]]()
    oldest = data.errors.shape[2] - 1 if data else int(first.catch.ages[-1])
    if path is not None:
        file = Template(path, "SS3 weight-at-age")
        oldest = file.whole("the oldest age", 1, 500)
        while file.peek("the end of the weights").value != END:
            tokens.append(file.take(len(FIELDS) + oldest + 1, "a row of weights"))
            if not file.starts_line():
                raise file.error(f"a row does not have {len(tokens[-1])} values", tokens[-1][0])
        old = pd.DataFrame([[token.value for token in own[: len(FIELDS)]] for own in tokens], columns=FIELDS)
    new = {head: values for job in jobs for head, values in _rows(job, old, oldest, data)}
    texts = [row([*head, *values.round(6)]) for head, values in new.items()]
    if file is None:
        first.remark("SS3 also needs weights for its other fleets and years, and for the fleets 0, -1 and -2.")
        header = "#_year season sex bio_pattern birth_season fleet, and kilograms from age 0"
        end = row([END, *np.zeros(len(FIELDS) + oldest)])
        title = first.heading("Weights at age") if len(jobs) == 1 else f"Weights at age {SIGNATURE}, by fleet"
        return lines(f"# {title}", f"{oldest} # the oldest age", header, *texts, end)
    what = f"the weights of {named('fleet', [head[-1] for head in new])} in {named('year', [head[0] for head in new])}"
    for own, head in zip(tokens, old.itertuples(index=False, name=None), strict=True):
        if head in new:
            file.replace_rows(own, [], what)
    # A row with a negative year fills all later ones, unless these come after it.
    file.insert_before(file.peek("").line, texts, what)
    return first.finish(file)


def _rows(job: Job, old: pd.DataFrame, oldest: int, data: DataFile | None) -> Iterator[tuple[tuple[int, ...], Floats]]:
    options, own = job.options, old[old["fleet"] == abs(job.options.fleet)]
    seasons = np.unique(own["season"].abs()) if data is None else np.arange(len(data.season_ends)) + 1
    if data is not None and options.month is not None:
        seasons = data.season(np.array([options.month])) + 1
    elif len(seasons) > 1:
        job.remark("Every season is given the weights of the whole year. For each its own, fit and export by quarter.")
    two_sexes = options.two_sexes or options.sex == JOINT or (old["sex"] == MALE).any() or (data and data.two_sexes)
    sex = options.sex or sex_of(job)
    morphs = own[["pattern", "birth_season"]].drop_duplicates().to_numpy().tolist() or [[1, 1]]
    for one in [sex] if sex in (FEMALE, MALE) and two_sexes else [FEMALE, MALE] if two_sexes else [FEMALE]:
        table = _weights(of_sex(replace(job, options=replace(options, sex=one)))[0] if sex else job, oldest)
        years = (
            table.index
            if data is None
            else table.index[(table.index >= data.first_year) & (table.index <= data.last_year)]
        )
        for year, season, morph in product(years, seasons if len(seasons) else [1], morphs):
            yield tuple(map(int, (year, season, one, *morph, abs(options.fleet)))), table.loc[year].to_numpy()


def _weights(job: Job, oldest: int) -> pd.DataFrame:
    """By year, and by every age of the population. One that a year lacks has its mean over the others."""
    ages = job.catch.ages
    table = job.for_template(ages[ages <= oldest], 1, 9999).values("mean_weight")
    if ages[0] > 0:
        job.note(f"In the weights at age, fish younger than {ages[0]} weigh as much as those of age {ages[0]}.")
    return table.fillna(table.mean()).reindex(columns=range(oldest + 1)).ffill(axis=1).bfill(axis=1)
