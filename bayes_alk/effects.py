"""Random effects as named terms over named dims, which add up. `Model.effects` turns them into tensors.

>>> abundance = Term("strength", "cohort", sd=0.5) + Term("drift", Autoregressive("year"), Smooth("age"), sd=0.3)
>>> [term.name for term in abundance.terms()]
['strength', 'drift']
"""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from numbers import Real

import numpy as np
import xarray as xr
from scipy.linalg import helmert

from bayes_alk.arrays import Floats, cosines
from bayes_alk.errors import InputError

PATTERN = "pattern"
ONE = xr.DataArray(1.0)

__all__ = ["Autoregressive", "Effect", "Smooth", "Term"]


@dataclass(frozen=True)
class Autoregressive:
    """A dim along which neighbouring effects are alike.

    Parameters
    ----------
    dim
        Such as ``"year"`` or ``"cohort"``.
    correlation
        That of two effects whose labels are one unit apart.
    """

    dim: str
    correlation: float = 0.8

    def __post_init__(self) -> None:
        if not 0 <= self.correlation < 1:
            raise InputError(f"An autoregression's correlation is from 0 to below 1, not {self.correlation}.")

    def correlations(self, labels: np.ndarray) -> Floats:
        """Give the matrix of correlations.

        Parameters
        ----------
        labels
            Rising numbers.

        Returns
        -------
        numpy.ndarray
        """
        if labels.dtype.kind not in "iuf" or (np.diff(labels) <= 0).any():
            raise InputError(f"An autoregression along {self.dim} needs labels that are rising numbers.")
        return np.asarray(self.correlation ** np.abs(np.subtract.outer(1.0 * labels, labels)))


@dataclass(frozen=True)
class Smooth:
    """A dim over which the effects are a sum of smooth shapes: a tilt first, and fainter waves after it.

    Parameters
    ----------
    dim
        Such as ``"age"``.
    shapes
        The number of shapes.
    """

    dim: str = "age"
    shapes: int = 8

    def patterns(self, size: int) -> Floats:
        """Give the shapes, which have a mean square of one in all.

        Parameters
        ----------
        size
            The number of labels.

        Returns
        -------
        numpy.ndarray
            By (label, pattern).
        """
        waves = np.arange(1, min(size, self.shapes + 1))
        patterns = cosines(size, waves) / np.sqrt(1 + waves**2)
        return patterns / np.sqrt((patterns**2).sum() / size)


def contrasts(dim: str, size: int) -> xr.DataArray:
    """Patterns for a term that is to be `centred` over `dim`, which give the same effects as varying by that dim.

    They leave out the mean. No data would bear on it, and with any `centring` it would be a funnel for NUTS.
    """
    return xr.DataArray(helmert(size).T if size > 1 else np.zeros((1, 1)), dims=(dim, PATTERN))


class Effect:
    """Effects add up, and multiply by a number or a ``DataArray``. Dims broadcast by name.

    An effect by ``"cohort"`` that meets years or ages takes the value of each year less each age.
    """

    # So that NumPy and xarray leave `weights * effect` to this class.
    __array_ufunc__ = None

    def __add__(self, other: "Effect") -> "Effect":
        if not isinstance(other, Effect):
            raise InputError(
                f"An effect adds only to another, not to a {type(other).__name__}. Use model.effects first."
            )
        return Sum((*self._parts(), *other._parts()))

    def __mul__(self, weights: float | xr.DataArray) -> "Effect":
        if not isinstance(weights, Real | xr.DataArray):
            raise InputError(
                f"An effect multiplies by a number or an xarray.DataArray, not a {type(weights).__name__}."
            )
        return Sum(((self, xr.DataArray(weights)),))

    __rmul__ = __mul__

    def centred(self, weights: xr.DataArray) -> "Effect":
        """Take off the effect's weighted mean.

        Parameters
        ----------
        weights
            The mean is over their dims.

        Returns
        -------
        Effect
        """
        return Sum(((self, ONE), (Dot(self, weights / weights.sum(), tuple(map(str, weights.dims))), -ONE)))

    def dot(self, weights: xr.DataArray, dim: str) -> "Effect":
        """Multiply by weights, and sum over a dim.

        Parameters
        ----------
        weights, dim
            Those weights, and that dim.

        Returns
        -------
        Effect
        """
        return Dot(self, weights, (dim,))

    def at(self, dim: str, labels: xr.DataArray) -> "Effect":
        """Look the effect up at some labels.

        Parameters
        ----------
        dim
            The dim to look along.
        labels
            Their dims take its place.

        Returns
        -------
        Effect
        """
        return Lookup(self, dim, labels)

    def over(self, *dims: str) -> "Over":
        """Name the axes that the effect's tensor is to have.

        Parameters
        ----------
        *dims
            Such as ``"year", "age"``.

        Returns
        -------
        Over
            What ``model.effects`` takes.
        """
        return Over(self, dims)

    def terms(self) -> Iterator["Term"]:
        """Go through the terms that make up the effect.

        Returns
        -------
        iterator of Term
        """
        raise NotImplementedError

    def _parts(self) -> tuple[tuple["Effect", xr.DataArray], ...]:
        return ((self, ONE),)


class Term(Effect):
    """Normal effects of mean zero. Terms of one `name` share one SD.

    Parameters
    ----------
    name
        The name of its SD in the results.
    *by
        What it varies by: a dim, whose labels are independent; `Autoregressive`; `Smooth`; or a ``DataArray`` of fixed
        patterns along its dim ``"pattern"``, each of which gets an effect.
    sd, shape
        The mean and the shape of the gamma prior on its SD. With no `sd`, the SD is one.
    centring
        How NUTS moves, from non-centred at 0 to centred at 1. It changes no posterior. Raise it if the data pin the
        effects down and draws diverge.
    """

    def __init__(
        self,
        name: str,
        *by: str | Autoregressive | Smooth | xr.DataArray,
        sd: float | None,
        shape: float = 1.5,
        centring: float = 0.0,
    ) -> None:
        if sd is not None and not (sd > 0 and shape > 0):
            raise InputError(f"The sd and the shape of the term {name!r} must be above 0.")
        if not 0 <= centring <= 1:
            raise InputError(f"The centring of the term {name!r} is from 0 to 1, not {centring}.")
        for one in by:
            if not (isinstance(one, str | Autoregressive | Smooth) or PATTERN in getattr(one, "dims", ())):
                raise InputError(
                    f"The term {name!r} varies by dims, Autoregressive, Smooth, or a DataArray with the dim "
                    f"{PATTERN!r}."
                )
        self.name, self.sd, self.shape, self.centring = name, sd, shape, centring
        self.along = [one for one in by if isinstance(one, str | Autoregressive)]
        self.bases = [one for one in by if isinstance(one, Smooth | xr.DataArray)]

    @property
    def spec(self) -> tuple[float | None, float, float]:
        """What terms of one name must have in common."""
        return self.sd, self.shape, self.centring

    @property
    def dims(self) -> list[str]:
        """The dims that it varies along, apart from those of its patterns."""
        return [one.dim if isinstance(one, Autoregressive) else one for one in self.along]

    @property
    def form(self) -> Hashable:
        """Terms of one form can be added up before their patterns spread them out."""
        return frozenset(self.dims), tuple(one if isinstance(one, Smooth) else id(one) for one in self.bases)

    def terms(self) -> Iterator["Term"]:
        """Give the term itself.

        Yields
        ------
        Term
        """
        yield self


@dataclass(frozen=True, eq=False)
class Sum(Effect):
    parts: tuple[tuple[Effect, xr.DataArray], ...]

    def terms(self) -> Iterator[Term]:
        for effect, _ in self.parts:
            yield from effect.terms()

    def _parts(self) -> tuple[tuple[Effect, xr.DataArray], ...]:
        return self.parts


@dataclass(frozen=True, eq=False)
class Step(Effect):
    effect: Effect

    def terms(self) -> Iterator[Term]:
        return self.effect.terms()


@dataclass(frozen=True, eq=False)
class Dot(Step):
    weights: xr.DataArray
    dims: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Lookup(Step):
    dim: str
    labels: xr.DataArray


@dataclass(frozen=True, eq=False)
class Over(Step):
    dims: tuple[str, ...]
