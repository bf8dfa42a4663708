"""Array types and helpers that every layer uses."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


def ratio(top: Floats, bottom: Floats) -> Floats:
    """Divide, giving zero where the divisor is zero."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(np.shape(top), np.shape(bottom))), where=bottom != 0)


def shares(counts: Floats, axis: int = -1) -> Floats:
    """Scale to a sum of one along `axis`. A row of zeros stays zero."""
    return ratio(counts, counts.sum(axis, keepdims=True))
