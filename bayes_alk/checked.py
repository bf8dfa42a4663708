"""Checks of a setting's value. Each takes its name and the value, and gives the value in its usual form."""

from collections.abc import Callable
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
    if value not in (True, False):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def whole_numbers(name: str, values: Any) -> tuple[int, ...]:
    try:
        return tuple(int(value) for value in values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a list of whole numbers, not {values!r}.") from None


class Checked:
    """A frozen dataclass of settings that checks its own fields."""

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _require_number(self, name: str, low: float, high: float = 1e15, *, whole: bool = False) -> None:
        self._set(name, number(low, high, whole=whole)(name, getattr(self, name)))

    def _require_flags(self, *names: str) -> None:
        for name in names:
            self._set(name, flag(name, getattr(self, name)))
