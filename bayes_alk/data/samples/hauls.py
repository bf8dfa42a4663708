"""One year's hauls, and how much of the population each of their fish stands for."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from bayes_alk.arrays import Flags, Floats, Integers, ratio

# The variables of `Samples.counts` that hold the fields of `Hauls`.
FIELDS = ("factor", "number", "size", "stratum_total")


@dataclass(frozen=True)
class Hauls:
    """A stratum's fish are its `stratum_total` times the ratio of its hauls' fish to their `size`.

    Attributes
    ----------
    stratum
        Each haul's, numbered from 0.
    factor
        Fish caught for each one measured, a unit of effort. It is 0 for a haul with no lengths.
    number
        Fish caught a unit of effort, measured or not.
    size, stratum_total
        One for a haul and the stratum's area, say; or the haul's catch and the stratum's.
    """

    stratum: Integers
    factor: Floats
    number: Floats
    size: Floats
    stratum_total: Floats

    @classmethod
    def of(cls, counts: xr.Dataset, which: Flags) -> "Hauls":
        stratum = np.unique(counts["haul_stratum"].to_numpy()[which].astype(str), return_inverse=True)[1]
        return cls(stratum, *(counts[f"haul_{name}"].to_numpy()[which] for name in FIELDS))

    def raising(self, picks: Floats | float = 1.0, usable: Flags | bool = True) -> Floats:
        """The weight of one measured fish of each haul, when the hauls count as often as `picks` (..., haul) says.

        Hauls with no lengths, and those not `usable`, hand their catch to the others of their stratum.
        """
        members = (self.stratum[:, None] == np.unique(self.stratum)).astype(float)

        def in_stratum(values: Floats) -> Floats:
            return ((picks * values) @ members)[..., self.stratum]

        sampled = (self.factor > 0) & usable
        whole = self.stratum_total * ratio(in_stratum(self.number), in_stratum(self.size))
        return picks * self.factor * sampled * ratio(whole, in_stratum(self.number * sampled))
