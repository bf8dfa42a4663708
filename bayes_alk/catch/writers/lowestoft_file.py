"""The layout of a Lowestoft file of values by year and age."""

import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_alk.arrays import Integers
from bayes_alk.catch.writers.template import Template, Token
from bayes_alk.errors import InputError

_HEADER = rb"[^\r\n]*\r?\n[^\r\n]*\r?\n[ \t]*\d{4}[ \t,]+\d{4}\b[^\r\n]*\r?\n[ \t]*\d+[ \t,]+\d+\b"


def is_lowestoft(path: Path) -> bool:
    return bool(re.match(_HEADER, path.read_bytes()))


@dataclass(frozen=True)
class DataFile:
    """`span` holds the first and last year. `code` has the lines that SAM evaluates, by number."""

    template: Template
    span: list[Token]
    years: Integers
    ages: Integers
    rows: list[list[Token]]
    code: dict[int, str]

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([[token.value for token in tokens] for tokens in self.rows], self.years, self.ages)

    @classmethod
    def read(cls, path: str | PathLike[str]) -> "DataFile":
        file = Template(path, "Lowestoft")
        file.position = sum(token.line <= 2 for token in file.tokens)
        span = file.tokens[file.position : file.position + 2]
        years, ages = _range(file, "year", 1, 9999), _range(file, "age", 0, 300)
        if file.whole("the layout") != 1:
            raise InputError(
                f"{file.name} does not have a row for each year and a column for each age, which is layout 1."
            )
        if not file.starts_line():
            file.line("the layout")
        rows = [file.line(f"the row of {year}") for year in years]
        for tokens in rows:
            if len(tokens) < len(ages) or not all(
                np.isfinite(one.value) or one.text == "NA" for one in tokens[: len(ages)]
            ):
                raise file.error(f"expected {len(ages)} numbers", tokens[0])
        if file.position < len(file.tokens):
            raise file.error(f"there are more rows than the {len(years)} years", file.peek(""))
        numbered = enumerate(re.split(r"\r\n|\r|\n", file.text), 1)
        code = {number: line for number, line in numbered if number > 1 and line.startswith("#'")}
        return cls(file, span, years, ages, [tokens[: len(ages)] for tokens in rows], code)


def _range(file: Template, what: str, low: int, high: int) -> Integers:
    first = file.whole(f"the first {what}", low, high)
    last = file.whole(f"the last {what}", first, high)
    if not file.starts_line():
        file.line(what)
    return np.arange(first, last + 1)
