"""Checks that a frozen dataclass of settings makes on its own fields."""

from numbers import Integral, Real
from typing import Any

from bayes_alk.errors import InputError


class Checked:
    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _require_number(self, name: str, low: float, high: float = 1e15, *, whole: bool = False) -> None:
        value = getattr(self, name)
        is_number = isinstance(value, Integral if whole else Real) and not isinstance(value, bool)
        if not (is_number and low <= value <= high):
            bounds = f"of at least {low:g}" if high == 1e15 else f"from {low:g} to {high:g}"
            raise InputError(f"{name} must be a {'whole ' if whole else ''}number {bounds}, not {value!r}.")
        self._set(name, int(value) if whole else float(value))

    def _require_flags(self, *names: str) -> None:
        for name in names:
            if getattr(self, name) not in (True, False):
                raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}.")
            self._set(name, bool(getattr(self, name)))
