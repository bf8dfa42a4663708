"""Random numbers that depend on the data as well as on the seed."""

from hashlib import sha256

import numpy as np
from numpy.typing import ArrayLike


def stream(seed: int | None, *data: ArrayLike) -> np.random.Generator:
    """Two stocks that shared a stream would share their errors, and the sum of their draws would be too wide.

    >>> stream(1, [3, 4]).random() == stream(1, [3.0, 4.0]).random() != stream(1, [3, 5]).random()
    True
    """
    digest = sha256()
    for values in data:
        # Single precision leaves out the last digits, in which machines differ.
        digest.update(np.nan_to_num(np.asarray(values, dtype="<f4"), nan=-1).tobytes())
    return np.random.default_rng(None if seed is None else [seed, *digest.digest()[:16]])
