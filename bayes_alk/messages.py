"""The wording of messages, and progress on standard error."""

import sys
import threading
import time
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from html import escape
from typing import Any

from bayes_alk.errors import FitWarning, is_in_shell, worded

# A step that takes more seconds than this is named.
PATIENCE = 1.5
WARNING = "Warning: "
# The warnings that Python has been given to show.
_RAISED: set[str] = set()


def spans(values: Iterable[int]) -> str:
    """Write whole numbers with their runs joined.

    >>> spans([1991, 1992, 1993, 1997])
    '1991-1993, 1997'
    """
    runs: list[list[int]] = []
    for value in sorted({int(value) for value in values}):
        if runs and value == runs[-1][-1] + 1:
            runs[-1].append(value)
        else:
            runs.append([value])
    return ", ".join(str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)


def named(noun: str, values: Iterable[int]) -> str:
    """Put a noun, singular or plural, before some whole numbers.

    >>> named("age", [3]), named("age", [3, 4])
    ('age 3', 'ages 3-4')
    """
    distinct = set(values)
    return f"{noun}{'' if len(distinct) == 1 else 's'} {spans(distinct)}"


def listed(names: Iterable[str], most: int = 5) -> str:
    """The first few distinct names.

    >>> listed("abcab", most=2)
    'a, b and 1 more'
    """
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:most]) + (f" and {len(distinct) - most:,} more" if len(distinct) > most else "")


def fish(count: float) -> str:
    """Write a number of fish, which may be fractional.

    >>> fish(1036186.0), fish(2.5)
    ('1,036,186', '2.5')
    """
    return f"{count:,.0f}" if count >= 100 else f"{count:.3g}"


def as_cell(text: str) -> str:
    """Users' text for a CSV file. The apostrophe keeps a spreadsheet from evaluating it.

    >>> as_cell("=1+1"), as_cell("Cod")
    ("'=1+1", 'Cod')
    """
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text


def say(message: str, progress: bool = True) -> None:
    if progress:
        print(worded(message), file=sys.stderr, flush=True)


def redraw_interval() -> float:
    """The seconds between two drawings of a progress line. A log file keeps every one."""
    return 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else 5


@contextmanager
def waiting(label: str, progress: bool = True) -> Iterator[None]:
    """Name a step on standard error once it has lasted a while, and count its seconds."""
    start, done, drawn = time.monotonic(), threading.Event(), False

    def draw(end: str) -> None:
        print(f"\r{label}: {time.monotonic() - start:.0f} s", end=end, file=sys.stderr, flush=True)

    def count() -> None:
        nonlocal drawn
        while not done.wait(max(redraw_interval(), 1) if drawn else PATIENCE):
            drawn = True
            draw("")

    counter = threading.Thread(target=count, daemon=True)
    if progress:
        counter.start()
    try:
        yield
    finally:
        done.set()
        if progress:
            counter.join()
        if drawn:
            draw("\n")


def warn_of(messages: Iterable[str], stacklevel: int = 2) -> None:
    """Raise each as a `FitWarning`. The `stacklevel` counts from the caller, as that of ``warnings.warn`` does."""
    for message in messages:
        if not is_in_shell():
            _RAISED.add(worded(message))
        warnings.warn(message, FitWarning, stacklevel=stacklevel + 1)


def without_repeats(lines: Iterable[str]) -> list[str]:
    """The `lines` that display an object. Warnings that were raised already are counted, and not written again."""
    lines = list(lines)
    kept = [line for line in lines if is_in_shell() or worded(line).removeprefix(WARNING) not in _RAISED]
    if (count := len(lines) - len(kept)) == 0:
        return lines
    return [*kept, f"This came with {count} warning{'s' * (count > 1)}. `.warnings` has the text."]


def paragraphs(*lines: str) -> str:
    """The `lines` as HTML, in which users' text stays text."""
    return "".join(f"<p>{escape(line)}</p>" for line in lines)


def age_labels(ages: Iterable[int]) -> dict[int, str]:
    """Each age as it is shown, with a plus on the last.

    >>> age_labels([1, 2])
    {1: '1', 2: '2+'}
    """
    *single, last = map(int, ages)
    return {age: str(age) for age in single} | {last: f"{last}+"}


def for_reading(table: Any, ages: Iterable[int]) -> Any:
    """A DataFrame with the plus group marked, and with "all" for the year 0 of fish that have no year."""
    labels: dict[str, dict[int, str]] = {"year": {0: "all"}, "age": age_labels(ages)}
    for name, own in labels.items():
        if name in list(table.columns):
            table = table.assign(**{name: [own.get(value, value) for value in table[name]]})
        for axis in ("index", "columns"):
            if name in getattr(table, axis).names:
                table = table.rename(own, axis=axis, level=name)
    return table


def shown_for_reading(table: Any, ages: Iterable[int]) -> Any:
    """The DataFrame itself, whose years and ages stay numbers. Jupyter displays it `for_reading`."""
    # A subclass would fail users' comparisons with plain DataFrames.
    vars(table)["_repr_html_"] = lambda: for_reading(table, ages).copy(deep=False)._repr_html_()
    return table


def as_cells(table: Any) -> Any:
    """A DataFrame with `as_cell` applied to its headings and to its columns of text."""
    text = {name: column.map(as_cell) for name, column in table.items() if column.dtype.kind in "OUT"}
    return table.assign(**text).rename(columns=as_cell)
