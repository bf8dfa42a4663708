"""The result of a fit, as users hold it."""

from os import PathLike
from typing import Any, Self

from bayes_alk.catch.catch_at_age import CatchAtAge
from bayes_alk.catch.raising import catch_at_age
from bayes_alk.data.samples.samples import Samples
from bayes_alk.results import storage
from bayes_alk.results.estimates import Estimates


class Fit(Estimates):
    """Everything is held in `tree`, an `xarray.DataTree` in ArviZ's layout."""

    @classmethod
    def from_draws(cls, samples: Samples, trace: Any, **options: Any) -> Self:
        """A fit from any `trace` of these samples whose posterior has ``age_composition`` by year and age.

        docs/extending.md lists the variables that give it a key too. Draws of `build_model` or `new_model` bring their
        settings with them. For others, say what ``length_sample_size`` or ``ageing_error`` the model allowed for.
        ``extras`` and ``seed`` are as in `Settings`.
        """
        # This loads PyMC, which opening a saved fit does not.
        from bayes_alk.fitting.from_draws import tree_from_draws

        return cls(tree_from_draws(samples, trace, options))

    def catch_at_age(self, totals: Any = None, **options: Any) -> CatchAtAge:
        """Raise each draw to the total catch. `bayes_alk.catch_at_age` lists the options."""
        return catch_at_age(self, totals, **options)


def load(path: str | PathLike[str]) -> Fit:
    """Open a saved fit: its file, or the folder that holds ``posterior.nc``."""
    return Fit(storage.load_tree(path))
