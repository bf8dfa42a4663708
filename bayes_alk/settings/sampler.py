"""The settings of the sampler and the search, which every model has."""

import secrets
from dataclasses import replace
from typing import Any, Self

from bayes_alk.checked import Checked
from bayes_alk.text import require_choice

SAMPLERS = ("nutpie", "pymc")


class SamplerSettings(Checked):
    """A dataclass that inherits this declares these fields itself, with its own defaults."""

    seed: int | None
    sampler: str
    chains: int
    tune: int
    draws: int
    max_draws: int
    target_accept: float
    starts: int

    def changed(self, **fields: Any) -> Self:
        return replace(self, **fields)  # type: ignore[type-var]

    def seeded(self) -> Self:
        """With a seed drawn at random if none was given, so that the result can record it."""
        return self.changed(seed=secrets.randbelow(2**31)) if self.seed is None else self

    def _check_sampler(self) -> None:
        require_choice("sampler", self.sampler, SAMPLERS)
        for name, low, high in (
            ("chains", 1, 64),
            ("tune", 10, 1e6),
            ("draws", 10, 1e6),
            ("max_draws", 10, 1e6),
            ("starts", 1, 1e4),
        ):
            self._require_number(name, low, high, whole=True)
        if self.seed is not None:
            self._require_number("seed", 0, 2**63 - 1, whole=True)
        self._require_number("target_accept", 0.5, 0.999)
