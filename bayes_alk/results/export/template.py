"""A user's data file as values with their places, so that some can be replaced and every other byte kept."""

import re
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.errors import InputError
from bayes_alk.messages import named

# Every byte is one letter in this encoding, so comments come back as they were, whatever theirs is.
ENCODING = "latin-1"
_TOKEN = r"(?:^\xef\xbb\xbf|(?:#|(?:^|(?<=[\r\n])|(?<=^\xef\xbb\xbf))(?:{}))[^\r\n]*)|([^ \t\r\n\f\v\x1a#,]+)"


@dataclass(frozen=True)
class Token:
    text: str
    start: int
    end: int
    line: int

    @property
    def value(self) -> float:
        """NaN if it is not a number."""
        try:
            return float(self.text)
        except ValueError:
            return np.nan


class Template:
    """Reads forward through the values outside comments, and collects edits, each with what it is of.

    A comment starts at ``#``, or with the pattern `marks` at the start of a line.
    """

    def __init__(self, path: str | PathLike[str], program: str, marks: str = "#") -> None:
        self.name, self.program = Path(path).name, program
        try:
            self.text = Path(path).read_bytes().decode(ENCODING)
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from None
        if "\0" in self.text:
            raise InputError(f"{self.name} is not plain text, or is in UTF-16. Save it as UTF-8.")
        breaks = list(re.finditer(r"\r\n|\r|\n", self.text))
        self.newline = breaks[0][0] if breaks else "\n"
        self._line_starts = np.array([0, *(found.end() for found in breaks), len(self.text) + 1])
        matches = [found for found in re.finditer(_TOKEN.format(marks), self.text) if found[1]]
        numbers = self._line_starts.searchsorted([found.start() for found in matches], "right").tolist()
        self.tokens = [Token(found[1], *found.span(), line) for found, line in zip(matches, numbers, strict=True)]
        self.position = 0
        self._edits: list[tuple[int, int, str, str]] = []

    def error(self, problem: str, token: Token | None = None) -> InputError:
        place = f", line {token.line}" if token else ""
        return InputError(f"{self.name}{place}: {problem}. Is it a whole {self.program} data file?")

    def peek(self, what: str) -> Token:
        if self.position >= len(self.tokens):
            raise self.error(f"the file ends before {what}")
        return self.tokens[self.position]

    def take(self, count: int, what: str) -> list[Token]:
        """The next `count` numbers, over any number of lines."""
        tokens = []
        for _ in range(count):
            tokens.append(token := self.peek(what))
            if not np.isfinite(token.value) and token.text != "NA":
                raise self.error(f"expected {what}, and found {token.text[:30]!r}", token)
            self.position += 1
        return tokens

    def values(self, count: int, what: str) -> Floats:
        return np.array([token.value for token in self.take(count, what)])

    def whole(self, what: str, low: int = 0, high: int = 9999) -> int:
        (token,) = self.take(1, what)
        if not (token.value.is_integer() and low <= token.value <= high):
            raise self.error(f"expected {what}, and found {token.text[:30]!r}", token)
        return int(token.value)

    def line(self, what: str) -> list[Token]:
        """The rest of the next line that holds anything."""
        first, start = self.peek(what), self.position
        while self.position < len(self.tokens) and self.tokens[self.position].line == first.line:
            self.position += 1
        return self.tokens[start : self.position]

    def starts_line(self) -> bool:
        return self.position == 0 or self.peek("its end").line > self.tokens[self.position - 1].line

    def replace(self, token: Token, text: str, what: str) -> None:
        self._edits.append((token.start, token.end, text, what))

    def replace_lines(self, first: int, last: int, rows: list[str], what: str) -> None:
        """Lines are counted from 1. If `last` is the line before `first`, the rows are only inserted."""
        start, end = (min(int(self._line_starts[line]), len(self.text)) for line in (first - 1, last))
        is_unended = start == len(self.text) and not self.text.endswith(("\r", "\n"))
        if rows or end > start:
            text = self.newline * is_unended + "".join(text + self.newline for text in rows)
            self._edits.append((start, end, text, what))

    def replace_rows(self, tokens: list[Token], rows: list[str], what: str) -> None:
        self.replace_lines(tokens[0].line, tokens[-1].line, rows, what)

    def insert_before(self, line: int, rows: list[str], what: str) -> None:
        self.replace_lines(line, line - 1, rows, what)

    def changes(self) -> list[str]:
        """A sentence for each kind of edit, with the lines of the template that it touches."""
        changed: dict[str, list[int]] = {}
        added: dict[str, list[int]] = {}
        for start, end, text, what in self._edits:
            first, last = self._line_starts.searchsorted([start, max(start, end - 1)], "right")
            changed.setdefault(what, []).extend(range(first, last + 1) if end > start else ())
            added.setdefault(what, []).append(text.lstrip("\r\n").count(self.newline) * (end == start))
        sentences = []
        for what, numbers in changed.items():
            count = sum(added[what])
            parts = [f"{named('line', numbers)} changed"] if numbers else []
            parts += [f"{count} line{'s' if count > 1 else ''} added"] if count else []
            sentences.append(f"{self.name}, {what}: {'; '.join(parts)}.")
        return sentences

    def edited(self) -> str:
        parts, kept_from = [], 0
        for start, end, text, _ in sorted(self._edits, key=lambda edit: edit[:2]):
            parts += [self.text[kept_from:start], text]
            kept_from = end
        return "".join([*parts, self.text[kept_from:]])
