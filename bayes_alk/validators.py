"""Checks of a setting's value. Each takes its name and the value, and gives the value in its usual form."""

from collections.abc import Callable, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from bayes_alk.errors import InputError

Check = Callable[[str, Any], Any]


def number(low: float, high: float = 1e15, *, whole: bool = False) -> Check:
    def check(name: str, value: Any) -> float:
        is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
        if not (is_number and low <= value <= high):
            bounds = f"of at least {low:g}" if high == 1e15 else f"from {low:g} to {high:g}"
            raise InputError(f"{name} must be a {'whole ' if whole else ''}number {bounds}, not {value!r}.")
        return int(value) if whole else float(value)

    return check


def flag(name: str, value: Any) -> bool:
    if getattr(value, "ndim", 0) or value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def whole_numbers(name: str, values: Any) -> tuple[int, ...]:
    try:
        each = (
            values.split(",")
            if isinstance(values, str) and values
            else [values]
            if isinstance(values, Real)
            else values
        )
        numbers = [float(value) for value in each]
    except (TypeError, ValueError):
        numbers = [0.5]
    if not all(value.is_integer() for value in numbers):
        raise InputError(f"{name} must be a list of whole numbers, not {values!r}.")
    return tuple(map(int, numbers))


class Checked:
    """A frozen dataclass of settings that checks its own fields."""

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _require_number(self, name: str, low: float, high: float = 1e15, *, whole: bool = False) -> None:
        self._set(name, number(low, high, whole=whole)(name, getattr(self, name)))

    def _require_flags(self, *names: str) -> None:
        for name in names:
            self._set(name, flag(name, getattr(self, name)))


def require_choice(what: str, value: object, choices: Iterable[str]) -> None:
    """Raise `InputError` unless `value` is one of `choices`."""
    known = list(choices)
    if getattr(value, "ndim", 0) or value not in known:
        close = get_close_matches(str(value), known, n=1)
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise InputError(f"Unknown {what} {value!r}.{hint} Choose from: {', '.join(known)}.")


def require_interval(interval: float) -> None:
    if not 0 < interval < 1:
        raise InputError(f"The interval must lie between 0 and 1, such as 0.95, not {interval}.")
