"""Catch at age, as users hold it."""

from os import PathLike
from pathlib import Path
from typing import Any

from bayes_alk.catch.draws import CatchDraws
from bayes_alk.catch.writing import write
from bayes_alk.progress import say


class CatchAtAge(CatchDraws):
    """Make one with `Fit.catch_at_age`.

    Attributes
    ----------
    draws
        ``proportion`` and ``mean_length`` by (chain, draw, year, age). With totals, ``number`` and ``total_number``.
        With a length-weight relation, ``mean_weight``, and with both, ``total_weight``. A grouped fit also has
        ``group_share`` (of the year's fish), ``group_mean_length`` and ``group_mean_weight`` by group, year and age.
    totals
        ``number``, ``weight`` and ``cv`` by year, as they were given.
    weight_unit, landed_unit
        The unit of the weights in `draws`, and of those in `totals`, if known.
    groups
        The groups that it is confined to, if any were chosen.
    """

    def write(self, path: str | PathLike[str], format: str = "csv", **options: Any) -> list[Path]:
        """Write an assessment's file, and return the paths written. `options` are those of `Export`.

        What changed in a template is told on standard error.
        """
        written = write(self, Path(path), format, options)
        for line in written.notes:
            say(line)
        return written.paths
