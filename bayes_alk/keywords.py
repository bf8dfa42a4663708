"""Keywords that are declared in one place and passed on as ``**options``, shown where users type them."""

import inspect
import re
import textwrap
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
# The entries of a NumPy-style docstring's parameters, and one entry of those.
_PARAMETERS = re.compile(r"^Parameters\n-+\n((?:.+\n?)+)", re.MULTILINE)
_ENTRY = re.compile(r"^(\S[^:\n]*?)(?: : .*)?\n(?: .*\n?)+", re.MULTILINE)


def takes_keywords_of(source: Callable[..., Any], without: Collection[str] = ()) -> Callable[[Function], Function]:
    """In a function's signature and docstring, put the parameters of `source` in the place of ``**options``.

    Those that the function has itself are left out, and so are those named in `without`.
    """

    def decorate(function: Function) -> Function:
        skipped = {*inspect.signature(function).parameters, *without}
        added = [one for one in inspect.signature(source).parameters.values() if one.name not in skipped]
        if is_dataclass(source):
            # Such a default would be shown as <factory>.
            made = {one.name: one.default_factory() for one in fields(source) if callable(one.default_factory)}
            added = [one.replace(default=made.get(one.name, one.default)) for one in added]
        entries = [text for names, text in _entries(source).items() if not skipped.issuperset(names.split(", "))]
        return with_keywords(function, added, "".join(entries))

    return decorate


def with_keywords(function: Function, keywords: Iterable[inspect.Parameter], entries: str) -> Function:
    """Show these `keywords` in the signature of a function that takes them, and their `entries` in its docstring."""
    signature = inspect.signature(function)
    own = [one for one in signature.parameters.values() if one.kind is not one.VAR_KEYWORD]
    added = [one.replace(kind=one.KEYWORD_ONLY) for one in keywords]
    vars(function)["__signature__"] = signature.replace(parameters=[*own, *added])
    function.__annotations__ = function.__annotations__ | {one.name: one.annotation for one in added}
    add_entries(function, entries)
    return function


def add_entries(documented: Any, entries: str) -> None:
    """Add to the end of the parameters in a docstring."""
    # Python's -OO strips the docstrings.
    if documented.__doc__:
        text = inspect.cleandoc(documented.__doc__) + "\n"
        documented.__doc__ = _PARAMETERS.sub(lambda found: found[0] + entries, text, count=1)


def as_entries(descriptions: Mapping[str, str]) -> str:
    """A docstring's entries, from each parameter's description.

    >>> as_entries({"seed": "Makes a fit repeatable."})
    'seed\\n    Makes a fit repeatable.\\n'
    """
    return "".join(
        f"{name}\n{textwrap.indent(textwrap.fill(text, 108), '    ')}\n" for name, text in descriptions.items()
    )


def _entries(documented: Any) -> dict[str, str]:
    found = _PARAMETERS.search((inspect.getdoc(documented) or "") + "\n")
    return {entry[1]: entry[0] for entry in _ENTRY.finditer(found[1])} if found else {}
