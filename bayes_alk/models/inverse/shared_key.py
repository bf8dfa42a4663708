"""One length-at-age key P(j|i) for all years, as the inverse and FIAL models both have."""

from dataclasses import dataclass

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_alk.arrays import FLOOR, Flags, Floats, shares
from bayes_alk.data.counts import Counts
from bayes_alk.errors import InputError
from bayes_alk.messages import named
from bayes_alk.models.blocks.coordinates import Preconditioner
from bayes_alk.models.blocks.model import Model, Probabilities
from bayes_alk.models.definition import Search
from bayes_alk.models.inputs import Inputs
from bayes_alk.stats.em import KeyProblem, Mode
from bayes_alk.stats.growth import Growth, binned_normal
from bayes_alk.stats.sample_size import KEY_WEIGHT

DIMS = ("age", "length")


@dataclass(frozen=True)
class SharedKey:
    """The cells that are estimated, the values of the others, the prior's weights and a starting point."""

    free: Flags
    known: Floats
    weights: Floats
    start: Floats

    @classmethod
    def estimated(cls, inputs: Inputs, counts: Counts, weight: float = KEY_WEIGHT) -> "SharedKey":
        """A key learnt from the aged fish in `counts`, within the options' limits. `weight` is the default prior's."""
        options, samples, pooled = inputs.options, inputs.samples, counts.pooled
        free, known = np.ones(pooled.shape, dtype=bool), np.zeros(pooled.shape)
        if options.zero_unseen:
            free = (pooled > 0) | (_filling(inputs, pooled) > 0)
            inputs.note(
                "P(length | age) is held at zero where no aged fish was seen (zero_unseen). Taking those zeros as "
                "known makes the uncertainty of years without ages too small."
            )
        if options.fixed_ages or options.growth != "free":
            if not (options.fixed_ages and isinstance(options.growth, Growth)):
                raise InputError(
                    "Give this model known growth and fixed_ages together. The lengths of those ages are then taken "
                    "from that growth."
                )
            outside = set(options.fixed_ages) - set(samples.ages.tolist())
            if outside:
                raise InputError(f"fixed_ages names {named('age', outside)}, outside {named('age', samples.ages)}.")
            fixed = np.isin(samples.ages, options.fixed_ages)
            free[fixed] = False
            known[fixed] = binned_normal(*options.growth.at(samples.ages[fixed]), samples.edges) + FLOOR
        # EM would give the fish of a bin with no aged fish to the commonest age, however far off. Zeros stay zero.
        allowed = free & ((pooled.sum(0) > 0) | (_filling(inputs, pooled) > 0))
        start = shares((counts.raised().sum(0) + 5 * inputs.smooth_key) * allowed + known)
        return cls(free, known, inputs.key_weights(weight), start)

    @classmethod
    def held(cls, inputs: Inputs, counts: Counts) -> "SharedKey":
        """Ailloud and Hoenig's eq. 3 on the raised aged fish, held fixed."""
        table = counts.raised().sum(0)
        if counts.error is not None:
            # Undoing the error magnifies noise, which the smooth shape damps.
            raised = counts.raised()[counts.aged.any((1, 2))]
            read = Counts(raised, raised.sum(1), 0 * raised.sum(2), counts.error)
            problem = KeyProblem(read, 0.5, KEY_WEIGHT * inputs.smooth_key)
            table = table.sum(1, keepdims=True) * problem.maximise(shares(read.by_age + 1), inputs.smooth_key, 1e-6).key
        key = shares(shares(table) + _filling(inputs, table) + FLOOR)
        return cls(np.zeros(key.shape, dtype=bool), key, np.zeros(key.shape), key)

    @property
    def fixed(self) -> Flags:
        return ~self.free.any(1)

    @property
    def extra_fish(self) -> Floats:
        return self.weights * self.free

    def near_mode(self, inputs: Inputs, counts: Counts, weights: Floats) -> Mode:
        """A point in the bulk of the posterior. Cells with no fish and next to no prior weight are left empty."""
        likely = (counts.pooled > 0) | (self.weights >= 0.02) | (self.start >= 0.2 * self.start.max(0)) | ~self.free
        start = shares(self.start * likely)
        problem = KeyProblem(counts, weights, self.extra_fish, self.fixed)
        return problem.maximise(inputs.first_composition(counts, start), start, most_steps=300)

    def add(self, model: Model, counts: Counts, near: Mode) -> Probabilities:
        """Put the key in the current model."""
        if self.free.all():
            preconditioner = Preconditioner.for_key(counts, self.weights, near.composition, near.key)
            return model.dirichlet("length_at_age", self.weights, DIMS, preconditioner)
        key = pt.as_tensor(self.known)
        if self.free.any():
            # Some cells of a Dirichlet, rescaled to a sum of one, are a Dirichlet again.
            preconditioner = Preconditioner.conjugate(self.weights + counts.pooled * self.free)
            every = model.dirichlet("unrestricted_length_at_age", self.weights, DIMS, preconditioner)
            key = key + every.value * self.free
        return Probabilities.of(pm.Deterministic("length_at_age", key / key.sum(1)[:, None], dims=DIMS))

    def values(self, mode: Mode) -> dict[str, Floats]:
        """The key's variables at an optimum."""
        partly_free = self.free.any() and not self.free.all()
        return dict.fromkeys(["length_at_age", "unrestricted_length_at_age"][: 1 + partly_free], mode.key)


def _filling(inputs: Inputs, table: Floats) -> Floats:
    """The smooth shape in the likeliest cells of each age and bin that `table` lacks, so that no fish is stranded."""
    smooth = inputs.smooth_key
    in_bin = (table.sum(0) == 0) & (smooth >= 0.2 * smooth.max(0))
    in_age = (table.sum(1, keepdims=True) == 0) & (smooth >= 0.05 * smooth.max(1, keepdims=True))
    return smooth * (in_bin | in_age)


def maximise_from_starts(problem: KeyProblem, composition: Floats, key: Floats, search: Search) -> list[Mode]:
    """EM from the given point and from random ones around it, best first."""
    others = search.starts - 1
    shaken = shares(key * search.rng.lognormal(0, 0.7, (others, *key.shape)))
    keys = np.concatenate([key[None], np.where(np.reshape(problem.fixed, (-1, 1)), key, shaken)])
    compositions = np.concatenate(
        [composition[None], shares(search.rng.exponential(size=(others, *composition.shape)))]
    )
    return problem.maximise_all(compositions, keys)
