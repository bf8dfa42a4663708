"""The layout of a VPA-2BOX data file, and its catch block."""

import re
from contextlib import suppress
from dataclasses import dataclass
from os import PathLike

import numpy as np

from bayes_alk.arrays import Floats, Integers
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.results.export.job import Job, lines, row
from bayes_alk.results.export.template import ENCODING, Template, Token

BLOCKS = ("catch", "index specifications", "indices", "index selectivity", "index weights", "spawning weights")
# Those that the program skips, and those that the files of version 3.01 name. A minus sign may also end a block.
COMMENT_MARKS = r"[!_@*]|-(?![\d.])"


@dataclass(frozen=True)
class Block:
    """The rows, and the value of zero or less that ends them."""

    rows: list[list[Token]]
    end: Token


@dataclass(frozen=True)
class AreaBlocks:
    spawning_month: float
    fecundity: Floats
    blocks: dict[str, Block]
    title: str


@dataclass(frozen=True)
class DataFile:
    """`ages` are the columns of the catch, which may run past the `plus_group`."""

    template: Template
    years: Integers
    ages: Integers
    plus_group: int
    areas: list[AreaBlocks]

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "DataFile":
        file = Template(path, "VPA-2BOX", COMMENT_MARKS)
        first_year = file.whole("the first year", 1)
        years = np.arange(first_year, file.whole("the last year", first_year) + 1)
        _end_record(file)
        first_age = file.whole("the first age", 0, 200)
        last, plus = (file.whole(what, first_age, 200) for what in ("the last age", "the plus group"))
        # Version 3.01 has no expanded plus group.
        has_fourth = not file.starts_line() and np.isfinite(file.peek("the ages").value)
        expanded = file.whole("the expanded plus group", first_age, 200) if has_fourth else plus
        _end_record(file)
        ages = np.arange(first_age, last + 1)
        areas = [_area(file, len(ages), expanded - first_age + 1)]
        # What follows one area may be another, or a stray end mark.
        if any(token.text[0] in "'\"" for token in file.tokens[file.position :]):
            areas.append(_area(file, len(ages), expanded - first_age + 1))
        return cls(file, years, ages, plus, areas)


def title_in(file: Template, tokens: list[Token]) -> str:
    """The quoted text or the one word with which `tokens` start."""
    if not tokens:
        return ""
    quoted = re.compile(r"""(['"])([^\r\n]*?)\1""").match(file.text, tokens[0].start)
    text = quoted[2] if quoted else tokens[0].text
    with suppress(UnicodeDecodeError):
        text = text.encode(ENCODING).decode()
    words = "".join(letter if letter.isprintable() else " " for letter in text).split()
    return " ".join(words)


def _end_record(file: Template) -> None:
    """Fortran ignores what is left of a line once it has its values."""
    if file.position < len(file.tokens) and not file.starts_line():
        file.line("the end of the line")


def _record(file: Template, count: int, what: str) -> list[Token]:
    tokens = file.take(count, what)
    _end_record(file)
    return tokens


def _area(file: Template, ages: int, fecundities: int) -> AreaBlocks:
    _record(file, 1, "the number of indices")
    (month,) = _record(file, 1, "the spawning season")
    fecundity = np.array([token.value for token in _record(file, fecundities, "the fecundity at age")])
    heading = file.line("the title")
    if np.isfinite(heading[0].value):
        raise file.error(f"expected the title, and found {heading[0].text!r}", heading[0])
    blocks = {}
    for name in BLOCKS:
        rows = []
        while not file.peek(f"the end of the {name}").value <= 0:
            rows.append(_record(file, 1 + ages, "a year's catch at age") if name == "catch" else file.line(name))
        blocks[name] = Block(rows, file.line(name)[0])
    return AreaBlocks(month.value, fecundity, blocks, title_in(file, heading))


def render(job: Job) -> str:
    if job.options.template is not None:
        return _spliced(job, DataFile.read(job.options.template))
    rows, ages = _rows(job), job.catch.ages
    if gaps := set(job.calendar) - set(rows):
        raise InputError(
            f"There is no estimate for {named('year', gaps)}, and VPA-2BOX would take the catch there as one fish an "
            "age. Use a model that fills the gap, or --years, or a --template that has those years."
        )
    heading = [f"# {job.heading('Catch numbers at age')}", f"# YEAR {row(ages)}+"]
    return lines(*heading, *rows.values(), "-1")


def _rows(job: Job) -> dict[int, str]:
    numbers = job.values("number")
    if (numbers < 1).any(axis=None):
        job.remark("Some catches at age are under one fish. VPA-2BOX replaces zeros by 1, and expects single fish.")
    return {year: row([year, *values]) for year, values in numbers.iterrows()}


def _spliced(job: Job, file: DataFile) -> str:
    if job.options.area > len(file.areas):
        raise InputError(f"{file.template.name} has one area, so there is no area {job.options.area}.")
    block = file.areas[job.options.area - 1].blocks["catch"]
    rows = _rows(job.for_template(file.ages, file.years[0], file.years[-1]))
    if gaps := set(file.years) - set(rows) - {tokens[0].value for tokens in block.rows}:
        job.remark(f"The file has no catch for {named('year', gaps)}, which VPA-2BOX takes as one fish an age.")
    what, due = f"the catch at age of {named('year', rows)}", sorted(set(rows) - {row[0].value for row in block.rows})
    for tokens in block.rows:
        year = tokens[0].value
        file.template.insert_before(tokens[0].line, [rows[new] for new in due if new < year], what)
        due = [new for new in due if new > year]
        if year in rows:
            file.template.replace_rows(tokens, [rows[int(year)]], what)
    file.template.insert_before(block.end.line, [rows[new] for new in due], what)
    return job.finish(file.template)
