"""The result of a fit, as users hold it."""

from os import PathLike
from typing import Any

from bayes_alk.catch.catch_at_age import CatchAtAge
from bayes_alk.catch.raising import catch_at_age
from bayes_alk.results import storage
from bayes_alk.results.estimates import Estimates


class Fit(Estimates):
    """Everything is held in `tree`, an `xarray.DataTree` in ArviZ's layout."""

    def catch_at_age(self, totals: Any = None, **options: Any) -> CatchAtAge:
        """Raise each draw to the total catch. `bayes_alk.catch_at_age` lists the options."""
        return catch_at_age(self, totals, **options)


def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit: its file, or the folder that holds ``posterior.nc``."""
    return Fit(storage.load_tree(path))
