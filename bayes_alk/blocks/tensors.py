"""What all the blocks share."""

from typing import Any

import pytensor

Tensor = Any
# A probability that underflows is held here, so that its logarithm and gradient stay finite.
FLOOR = 1e-100
# For graphs that are evaluated once, where compiling would take longer than it saves.
INTERPRETED = pytensor.compile.Mode(linker="py", optimizer=None)
