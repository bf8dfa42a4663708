"""Parameters whose every cell can be fixed, given a prior, or left to a default."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.distributions.continuous import PositiveContinuous, UnitContinuous
from pymc.logprob.transforms import Transform

from bayes_alk.arrays import Floats, Integers, Tensor
from bayes_alk.assessment.structure import spread
from bayes_alk.errors import InputError
from bayes_alk.models.blocks.model import family_of
from bayes_alk.models.catalogue import Prior

EXAMPLE = Prior("LogNormal", mu=-1.6, sigma=0.2)


@dataclass(frozen=True)
class Domain:
    """The values that a parameter can take. A prior is cut off at these."""

    lower: float
    upper: float
    words: str
    has_lower: bool = True

    def __contains__(self, value: float) -> bool:
        return np.isfinite(value) and (self.lower < value <= self.upper or (self.has_lower and value == self.lower))


ANY = Domain(-np.inf, np.inf, "a finite number")
POSITIVE = Domain(0, np.inf, "above 0", has_lower=False)
NOT_NEGATIVE = Domain(0, np.inf, "0 or more")
SHARE = Domain(0, 1, "from 0 to 1")


class Default:
    """A default prior. Its parameters may be other variables."""

    def __init__(self, distribution: str, **parameters: Any) -> None:
        self.distribution, self.parameters = distribution, parameters


class SoftShare(Transform):
    """A share that is linear in its coordinate, but for a `KNEE` at each end.

    The data tie rates of movement to abundance along nearly straight ridges, which a logit would bend.
    """

    name = "softshare"
    KNEE = 0.05
    # In the middle, the slope is the logistic's.
    STEP = 4 * KNEE

    def forward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        scaled = value / self.KNEE
        return self.STEP * (scaled + pt.log1mexp(-scaled) - pt.log1mexp(scaled - 1 / self.KNEE))

    def backward(self, value: Tensor, *inputs: Tensor) -> Tensor:
        return self.KNEE * (pt.softplus(value / self.STEP) - pt.softplus(value / self.STEP - 1 / self.KNEE))

    def log_jac_det(self, value: Tensor, *inputs: Tensor) -> Tensor:
        scale = np.log(self.KNEE / self.STEP * -np.expm1(-1 / self.KNEE))
        return scale - pt.softplus(-value / self.STEP) - pt.softplus(value / self.STEP - 1 / self.KNEE)


def constant(values: Any) -> Tensor:
    """Data as a shared variable of no fixed size, so that PyTensor need not compile anew for other data."""
    return pytensor.shared(np.array(values, order="C"))


class Parameters:
    """Adds parameters to the current `pm.Model`. Each is a Deterministic over vectors of free cells."""

    def __init__(self, given: Mapping[str, Any]) -> None:
        self.given = given
        self.starts: dict[str, Floats] = {}
        # By parameter, what each cell is: a number, a `Prior`, or None for the default.
        self.cells: dict[str, np.ndarray] = {}
        # A factor on the plus group's F. It is 1, except while its effect on the result is being tried.
        self.plus_group_factor = constant(1.0)

    def add(self, name: str, dims: tuple[str, ...], *rest: Any, **options: Any) -> Tensor:
        """`unreported`, as a variable of the model."""
        return pm.Deterministic(name, self.unreported(name, dims, *rest, **options), dims=dims)

    def unreported(
        self,
        name: str,
        dims: tuple[str, ...],
        domain: Domain,
        default: Any,
        start: Any,
        *,
        fixed: Any = np.nan,
        groups: Any = None,
    ) -> Tensor:
        """The `default` is a `Default`, or else the value of the cells for which the user gave nothing.

        Cells are held at `fixed` where that is not NaN, unless the user gave a number. Cells that have the same prior
        and the same number in `groups` are one value.
        """
        coords = pm.modelcontext(None).coords
        cells = spread(name, self.given.get(name), {dim: coords[dim] for dim in dims})
        shape, flat = cells.shape, cells.reshape(-1)
        priors = {repr(cell) for cell in flat if isinstance(cell, Prior)}
        for at, value in enumerate(np.broadcast_to(fixed, shape).ravel()):
            if isinstance(flat[at], float) and flat[at] not in domain:
                raise InputError(f"{name} must be {domain.words}, not {flat[at]:g}.")
            if not isinstance(flat[at], float) and not np.isnan(value):
                flat[at] = float(value)
        if idle := sorted(priors - set(map(repr, flat))):
            raise InputError(
                f"The prior {idle[0]} of {name} would have no effect. The model holds those cells, as it does ages "
                "from flat_from on, years whose catch is zero or exact, and what an area has no data for."
            )
        self.cells[name] = cells
        group = np.arange(flat.size) if groups is None else np.broadcast_to(groups, shape).ravel()
        firsts: dict[Any, int] = {}
        leader = np.array([firsts.setdefault((group[at], repr(cell)), at) for at, cell in enumerate(flat)])
        kinds: dict[Any, list[int]] = {"default": [], "fixed": []}
        for at in firsts.values():
            kinds.setdefault(_kind(flat[at]), []).append(at)

        parts, starts = [], np.broadcast_to(start, shape).ravel()
        used = {kind: np.array(members, dtype=np.int64) for kind, members in kinds.items() if members}
        for kind, members in used.items():
            if kind == "fixed":
                parts.append(constant(flat[members].astype(float)))
            elif kind == "default" and not isinstance(default, Default):
                parts.append(_pick(default, shape, members))
            else:
                free = f"{name}_free" + (f"_{len(parts)}" if kind != "default" else "")
                self.starts[free] = starts[members].astype(float)
                prior = default if kind == "default" else _joined(name, flat[members], domain)
                parts.append(_variable(name, free, prior, domain, members, shape if kind == "default" else None))
        position = np.empty(flat.size, dtype=np.int64)
        position[np.concatenate(list(used.values()))] = np.arange(len(firsts))
        values = pt.concatenate(parts)[constant(position[leader])]
        return values.reshape([constant(size) for size in shape])

    def free_variables(self, *names: str) -> list[str]:
        """The names in the model of these parameters' free cells."""
        return [free for free in self.starts if free.partition("_free")[0] in names]

    def fixed(self, name: str) -> Floats:
        """The values of the cells that are fixed, and NaN in the others."""
        cells = self.cells[name]
        return np.reshape([cell if isinstance(cell, float) else np.nan for cell in cells.flat], cells.shape)


def _kind(cell: Any) -> Any:
    if isinstance(cell, Prior):
        return cell.distribution, tuple(sorted(cell.parameters))
    return "default" if cell is None else "fixed"


def _pick(value: Any, shape: tuple[int, ...], members: Integers) -> Tensor:
    """Some cells of a value that broadcasts to `shape`. A tensor is by the first dim, or has the whole shape."""
    if not isinstance(value, pt.TensorVariable):
        return constant(np.broadcast_to(np.asarray(value, dtype=float), shape).ravel()[members])
    return value.ravel()[constant(np.unravel_index(members, shape)[0] if value.ndim == 1 else members)]


def _joined(name: str, priors: np.ndarray, domain: Domain) -> Default:
    """Priors of one family as one, with arrays for parameters."""
    family_of(name, priors[0], EXAMPLE)
    arrays = {key: np.array([prior.parameters[key] for prior in priors]) for key in priors[0].parameters}
    joined = Default(priors[0].distribution, **arrays)
    lower, upper = support(joined, domain)
    if np.any(lower >= upper):
        raise InputError(f"{name} must be {domain.words}, which the prior {priors[0]} does not allow.")
    return joined


def support(prior: Default | Prior, domain: Domain) -> tuple[Any, Any]:
    family = getattr(pm, prior.distribution)
    lower = 0 if issubclass(family, PositiveContinuous | UnitContinuous) else -np.inf
    upper = 1 if issubclass(family, UnitContinuous) else np.inf
    if prior.distribution in ("Uniform", "Triangular"):
        lower, upper = 0, 1
    given = prior.parameters
    return np.maximum(given.get("lower", lower), domain.lower), np.minimum(given.get("upper", upper), domain.upper)


def _variable(
    name: str, free: str, prior: Default, domain: Domain, members: Integers, shape: tuple[int, ...] | None
) -> Tensor:
    """With a `shape`, the prior is of the whole parameter, and `members` are the cells to take from it."""
    lower, upper = support(prior, domain)
    if np.all(lower == -np.inf) and np.all(upper == np.inf):
        transform = None
    elif np.all(lower == 0) and (np.all(upper == 1) or np.all(upper == np.inf)):
        transform = SoftShare() if np.all(upper == 1) else transforms.log
    else:
        bounds = [None if np.isinf(end).all() else pt.as_tensor(np.asarray(end, dtype=float)) for end in (lower, upper)]
        transform = transforms.Interval(bounds_fn=lambda *inputs: bounds)
    arguments = {
        key: constant(value) if shape is None else _pick(value, shape, members)
        for key, value in prior.parameters.items()
    }
    try:
        return getattr(pm, prior.distribution)(
            free, **arguments, shape=[constant(len(members))], default_transform=transform
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"The {prior.distribution} prior does not suit {name}: {error}") from None
