"""Everything that, with the data, determines a fit."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

from bayes_alk.ageing.error import AgeingError
from bayes_alk.classical.bootstrap import INTERVALS
from bayes_alk.classical.survey import ESTIMATORS
from bayes_alk.errors import InputError
from bayes_alk.growth.curves import Growth, GrowthCurve
from bayes_alk.settings.catalogue import CUSTOM, MODELS, ModelOptions
from bayes_alk.settings.sampler import SamplerSettings
from bayes_alk.text import require_choice

METHODS = ("nuts", "map", "mle", "exact", "design", "classical")
REPLICATES = 2000
EXTRAS = ("keys", "prior", "posterior_predictive", "log_likelihood")


@dataclass(frozen=True)
class Settings(ModelOptions, SamplerSettings):
    """The model's options, and how to fit it. `fit` takes each as a keyword.

    Attributes
    ----------
    model
        A name from `MODELS`, or your own function from samples to a ``pm.Model``. Such a function is kept as
        `function`, and a saved fit keeps only its name.
    priors
        By variable name: Dirichlet weights (a number or an array), or a `Prior`.
    method
        ``"nuts"``, ``"map"``, ``"mle"``; or for the forward key, ``"exact"`` or ``"design"``. The default is
        ``"nuts"``, but slicing, the hybrid key and least squares have only ``"classical"``.
    seed
        Drawn at random, and saved with the fit, if not given.
    sampler
        ``"nutpie"`` or ``"pymc"``.
    chains, tune, draws, max_draws
        Each chain warms up for `tune` steps and keeps `draws`, or up to `max_draws` if the checks call for more.
        Left at zero, `draws` and `target_accept` take the model's defaults from `MODELS`.
    target_accept
        The acceptance rate that NUTS first aims for. It is raised if too many draws diverge.
    starts
        The number of starting points for ``"map"`` and ``"mle"``.
    extras
        Large results to add: ``"keys"`` (draw by draw), ``"prior"``, ``"posterior_predictive"``, ``"log_likelihood"``.
    estimator, bootstrap_interval
        For ``"design"``: ``"weighted_key"``, ``"weighted"``, ``"weighted_fixed_key"``, or the same unweighted; and
        ``"bca"`` or ``"percentile"``. Its `draws` are bootstrap replicates.

    The other fields are the models' options, which ``bayes-alk fit --help`` describes. In Python, known `growth` is a
    `Growth`, `curve` may be a `GrowthCurve`, and `ageing_error` an `AgeingError`.
    """

    method: str = ""
    seed: int | None = None
    sampler: str = "nutpie"
    chains: int = 4
    tune: int = 400
    draws: int = 0
    max_draws: int = 8000
    target_accept: float = 0.0
    starts: int = 20
    extras: Sequence[str] = ()
    estimator: str = ESTIMATORS[0]
    bootstrap_interval: str = INTERVALS[0]
    function: Callable[..., Any] | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._check_model()
        entry = self.entry
        self._set("method", self.method or entry.methods[0])
        require_choice("method", self.method, METHODS)
        if self.method not in entry.methods:
            raise InputError(
                f"The {self.model} model cannot be fitted by {self.method!r}. Use {', '.join(entry.methods)}."
            )
        if not self.draws:
            self._require_number("max_draws", 10, 1e6, whole=True)
            self._set("draws", min(REPLICATES if self.method == "design" else entry.draws, self.max_draws))
        if not self.target_accept:
            self._set("target_accept", entry.target_accept)
        self.require_own_options()
        self._check_sampler()
        extras = [self.extras] if isinstance(self.extras, str) else self.extras
        self._set("extras", tuple(str(extra).replace("-", "_") for extra in extras))
        for extra in self.extras:
            require_choice("extra", extra, EXTRAS)
        if self.method == "mle" and (self.priors or self.key_weight):
            raise InputError("Maximum likelihood uses no priors. Leave them out, or use the method 'map'.")
        if self.method == "classical" and (self.priors or set(self.extras) - {"keys"}):
            raise InputError(f"The {self.model} model has no priors and no likelihood, so it takes neither.")
        if self.ageing_error and self.method in ("exact", "design", "classical"):
            raise InputError(f"The method {self.method!r} cannot allow for ageing error, as nuts, map and mle can.")
        if self.ageing_error and self.zero_unseen:
            raise InputError("With ageing error, nobody saw which true ages have which lengths. Leave out zero_unseen.")
        self._check_design()

    def _check_model(self) -> None:
        if callable(self.model):
            self._set("function", self.model)
            self._set("model", CUSTOM)
        self._set("model", str(self.model).replace("-", "_"))
        if self.model != CUSTOM or self.function is None:
            require_choice("model", self.model, MODELS)
            self._set("function", None)

    @property
    def name(self) -> str:
        """The model's, or that of the user's function."""
        function = getattr(self.function, "func", self.function)
        return getattr(function, "__name__", function if isinstance(function, str) else self.model)

    def _check_design(self) -> None:
        self._set("estimator", str(self.estimator).replace("-", "_"))
        self._set("bootstrap_interval", str(self.bootstrap_interval).lower())
        require_choice("estimator", self.estimator, ESTIMATORS)
        require_choice("bootstrap interval", self.bootstrap_interval, INTERVALS)
        if self.method != "design":
            if (self.estimator, self.bootstrap_interval) != (ESTIMATORS[0], INTERVALS[0]):
                raise InputError("The estimator and the bootstrap interval belong to the method 'design'.")
        elif self.priors or self.key_weight or "prior" in self.extras:
            raise InputError("The design method uses no priors. Leave them out.")
        elif self.length_sample_size not in (None, "auto"):
            raise InputError("The design method resamples the hauls themselves, and takes no length sample size.")

    @property
    def samples_posterior(self) -> bool:
        return self.method in ("nuts", "exact")

    def model_options(self) -> Self:
        """The options with the defaults that depend on the method filled in."""
        classical = self.method in ("mle", "classical")
        size = self.length_sample_size or ("counts" if classical else "auto")
        # With no prior, a rare age's empty cells are free to soak up any quirk of the lengths.
        if self.zero_unseen is None and classical and "zero_unseen" in self.entry.options:
            return replace(self, length_sample_size=size, zero_unseen=not self.ageing_error)
        return replace(self, length_sample_size=size)

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> "Settings":
        """Settings from keywords, with a clear error for one that does not exist."""
        for name in given:
            require_choice("setting", name, [field.name for field in fields(cls)])
        return cls(**given)

    def to_json(self) -> str:
        def plain(value: Any) -> Any:
            return asdict(value) if isinstance(value, Growth | GrowthCurve | AgeingError) else repr(value)

        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return json.dumps(values | {"function": self.function and self.name}, default=plain)
