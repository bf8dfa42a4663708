"""The one error and the one warning that users are meant to see, with advice in the form that they can follow.

Messages give their advice as flags. Outside a command, those are shown as the keywords of the same name.
"""

import json
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

MOST_PROBLEMS = 20
OUT_OF_MEMORY = (
    "out of memory. Use wider bins, a younger plus group, fewer draws or fewer extras, or allow more memory."
)
# How libraries report that they got no more address space, for their code, their threads or their arrays.
_NO_ROOM = re.compile(
    "(?i)cannot allocate|unable to allocate|failed to map segment|can't start new thread|failed to spawn thread"
    "|out of memory|allocation failed|bad_alloc|could not create thread|ThreadPoolBuildError"
    "|failed to launch worker thread"
)
_IN_SHELL = ContextVar("in_shell", default=False)
# After a flag, these words go on with the sentence, and any other is the flag's value.
_CONNECTIVES = ("or", "and", "that", "too", "to", "for", "with", "if", "as", "which")
_SWITCHES = ("random_ages", "non_negative", "allow_unconverged", "two_sexes", "conditional", "each_draw")
_RENAMED = {"column": "columns", "catch": "totals"}
_VALUE = rf"""(?!--|(?:{"|".join(_CONNECTIVES)})\b(?![\w=:-]))(?:(?:'[^']*'|"'")+|\S*[^\s.,;:?)])"""
_FLAG = re.compile(rf"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w-])(?: ({_VALUE}))?")
_FLAGS = re.compile(rf"{_FLAG.pattern}(?: {_FLAG.pattern})*")


class InputError(ValueError):
    """The data or the settings cannot be used. The message names the cause and the fix, a line for each problem."""

    def __str__(self) -> str:
        return worded(super().__str__())


class FitWarning(UserWarning):
    """A result exists, but part of it should not be trusted as it stands."""

    def __str__(self) -> str:
        return worded(super().__str__())


class Problems:
    """Gathers the errors of steps that do not depend on each other, so that one run reports them all."""

    def __init__(self) -> None:
        self.errors: list[str] = []
        self.warnings: list[str] = []

    @contextmanager
    def noted(self) -> Iterator[None]:
        """Keep an `InputError` of the block for `check`, and go on after it."""
        try:
            yield
        except InputError as error:
            self._keep(error)

    @contextmanager
    def fatal(self) -> Iterator[None]:
        """For a block that later steps need: its `InputError` is raised together with those so far."""
        try:
            yield
        except InputError as error:
            self._keep(error)
            self.check()

    def _keep(self, error: InputError) -> None:
        for line in str(error.args[0]).splitlines():
            is_warning = line.startswith("Warning: ")
            (self.warnings if is_warning else self.errors).append(line.removeprefix("Warning: "))

    def check(self, *warnings: str) -> None:
        """Raise the errors so far as one, with any `warnings` that would otherwise wait for the next run."""
        if self.errors:
            lines = [
                *dict.fromkeys([*self.errors, *(f"Warning: {warning}" for warning in (*self.warnings, *warnings))])
            ]
            more = (
                [f"There are {len(lines) - MOST_PROBLEMS:,} more problems."] if len(lines) > MOST_PROBLEMS + 1 else []
            )
            raise InputError("\n".join(lines[:MOST_PROBLEMS] + more if more else lines)) from None


def is_out_of_memory(error: BaseException | None) -> bool:
    """Whether an error, or one that led to it, comes from a lack of memory."""
    if error is None or isinstance(error, SystemExit | KeyboardInterrupt):
        return False
    is_own = isinstance(error, MemoryError) or bool(_NO_ROOM.search(str(error)))
    return is_own or is_out_of_memory(error.__cause__ or error.__context__)


@contextmanager
def in_shell() -> Iterator[None]:
    """Within the block, advice names flags."""
    token = _IN_SHELL.set(True)
    try:
        yield
    finally:
        _IN_SHELL.reset(token)


def is_in_shell() -> bool:
    """Whether a command is running."""
    return _IN_SHELL.get()


def flag(option: str, value: str) -> str:
    """A flag with a value that comes from the user's file, as it is typed in a shell."""
    quoted = shlex.quote(value)
    return f"--{option} {quoted}" if re.fullmatch(_VALUE, quoted) else f"--{option} '{value}'"


def worded(message: str) -> str:
    """The message for where it is shown: with flags in a command, and otherwise with keywords.

    >>> print(worded("Say --column age=Rings --column count=none --bin-width 5, or --random-ages or --ages."))
    Say columns={"age": "Rings", "count": None}, bin_width=5, or random_ages=True or `ages`.
    """
    return message if _IN_SHELL.get() else _FLAGS.sub(lambda found: _keywords(found[0]), message)


def _keywords(flags: str) -> str:
    values: dict[str, list[str]] = {}
    for name, value in _FLAG.findall(flags):
        name = name.replace("-", "_")
        unquoted = "".join(shlex.split(value)) if re.fullmatch(r"""(?:'[^']*'|"'")+""", value) else value
        values.setdefault(_RENAMED.get(name, name), []).extend([unquoted] if value else [])
    return ", ".join(_keyword(name, given) for name, given in values.items())


def _keyword(name: str, values: list[str]) -> str:
    if name == "drop_outliers":
        return "drop_outliers(samples)"
    if not values:
        return f"{name}=True" if name in _SWITCHES else f"`{name}`"
    if name in ("columns", "where"):
        pairs = (value.partition("=")[::2] for value in values)
        items = [f"{_literal(key, text=True)}: {_mapped(name, value)}" for key, value in pairs]
        return f"{name}={{{', '.join(items)}}}"
    if name == "growth" and values == ["FILE"]:
        return "growth=Growth.read(FILE)"
    return f"{name}={_listed(values)}"


def _mapped(name: str, value: str) -> str:
    if name == "where":
        return _listed(value.split(","))
    return "None" if value == "none" else _literal(value, text=True)


def _listed(values: list[str]) -> str:
    return _literal(values[0]) if len(values) == 1 else f"[{', '.join(map(_literal, values))}]"


def _literal(value: str, *, text: bool = False) -> str:
    is_bare = re.fullmatch(r"-?(?:0|[1-9]\d*)(?:\.\d+)?|FILE|N", value) and not text
    return value if is_bare else json.dumps(value, ensure_ascii=False)
