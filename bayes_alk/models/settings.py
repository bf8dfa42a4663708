"""Everything that, with the data, determines a fit, and the choice of what the user left open."""

import json
import re
import secrets
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any, Self

from bayes_alk.data.samples import Samples, lengths_lack_groups
from bayes_alk.errors import InputError, worded
from bayes_alk.keywords import add_entries, as_entries
from bayes_alk.models.catalogue import (
    CURVE_PARAMETERS,
    CUSTOM,
    MODELS,
    SPECIAL,
    UNNAMED,
    ModelOptions,
    Option,
    entry_of,
    options_of,
    takers,
)
from bayes_alk.stats.ageing import AgeingError
from bayes_alk.stats.growth import Growth, GrowthCurve
from bayes_alk.stats.survey import ESTIMATORS, INTERVALS
from bayes_alk.validators import Checked, require_choice

SAMPLERS = ("nutpie", "pymc")

METHODS = ("nuts", "map", "mle", "exact", "design", "classical")
REPLICATES = 2000
EXTRAS = ("keys", "prior", "posterior_predictive", "log_likelihood")
# What the options take in Python, where the command line takes text.
IN_PYTHON = {
    "growth": "In Python, a table is a `Growth`.",
    "curve": "In Python, it may be a `GrowthCurve`.",
    "growth_prior": "In Python, it may be a `GrowthCurve`.",
    "ageing_error": "In Python, a table is an `AgeingError`.",
}
DISPLACED = "Because priors were given"


class SamplerSettings(Checked):
    """A dataclass that inherits this declares these fields itself, with its own defaults."""

    seed: int | None
    sampler: str
    chains: int
    tune: int
    draws: int
    max_draws: int
    target_accept: float
    starts: int

    def changed(self, **fields: Any) -> Self:
        """Make a copy with some fields changed.

        Parameters
        ----------
        **fields
            New values by name.

        Returns
        -------
        AssessmentSettings
        """
        return replace(self, **fields)  # type: ignore[type-var]

    def seeded(self) -> Self:
        """Draw a seed at random if none was given, so that the result can record it.

        Returns
        -------
        AssessmentSettings
        """
        return self.changed(seed=secrets.randbelow(2**31)) if self.seed is None else self

    def _check_sampler(self) -> None:
        require_choice("sampler", self.sampler, SAMPLERS)
        for name, low, high in (
            ("chains", 1, 64),
            ("tune", 10, 1e6),
            ("draws", 10, 1e6),
            ("max_draws", 10, 1e6),
            ("starts", 1, 1e4),
        ):
            self._require_number(name, low, high, whole=True)
        if self.seed is not None:
            self._require_number("seed", 0, 2**63 - 1, whole=True)
        self._require_number("target_accept", 0.5, 0.999)


@dataclass(frozen=True)
class Settings(ModelOptions, SamplerSettings):
    """Everything but the data that determines a fit. `fit` takes each as a keyword.

    Parameters
    ----------
    model
        A name from `MODELS`, or your own function from samples to a ``pm.Model``. Such a function is kept as
        `function`, and a saved fit keeps only its name.
    priors
        Your own priors, by the variable's name on the model's card: a `Prior`, or for a Dirichlet its weights.
    method
        ``"nuts"``, ``"map"``, ``"mle"``; or for the forward key, ``"exact"`` or ``"design"``. The default is
        ``"nuts"``, but slicing, the hybrid key and least squares have only ``"classical"``.
    seed
        Makes the fit repeatable. By default one is drawn at random, and saved with the fit.
    sampler
        The program that runs NUTS: ``"nutpie"`` or ``"pymc"``.
    chains, tune, draws, max_draws
        Each chain warms up for `tune` steps and keeps `draws`, or up to `max_draws` if the checks call for more. Left
        at zero, `draws` and `target_accept` take the model's defaults from `MODELS`.
    target_accept
        The acceptance rate that NUTS first aims for. It is raised if too many draws diverge.
    starts
        The number of starting points for ``"map"`` and ``"mle"``.
    extras
        Large results to add: ``"keys"`` (draw by draw), ``"prior"``, ``"posterior_predictive"`` or
        ``"log_likelihood"``.
    estimator, bootstrap_interval
        For the method ``"design"``. The estimator is ``"weighted_key"``, ``"weighted"``, ``"weighted_fixed_key"``, or
        any of those as ``unweighted``. The interval is ``"bca"`` or ``"percentile"``, from `draws` bootstrap
        replicates.
    function
        Your own model function, or in a saved fit its name. Give it as `model`.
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
        left_open = {name: value for name in ("method", "draws", "target_accept") if not (value := getattr(self, name))}
        self._set("_left_open", left_open | ({"model": UNNAMED} if self.model is UNNAMED else {}))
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
            raise InputError(
                "With ageing error, it is not known at which lengths a true age was seen. Leave out zero_unseen."
            )
        if self.growth_prior is None and self.growth_prior_cv != ModelOptions.growth_prior_cv:
            raise InputError("--growth-prior-cv is the uncertainty of a curve. Give that with --growth-prior.")
        self._check_design()

    def as_given(self) -> dict[str, Any]:
        """The fields, with those that took their values from the model left open again.

        Returns
        -------
        dict
            Keywords that make the same settings, and that follow another model or method if one is added.
        """
        left_open = vars(self)["_left_open"]
        given = {field.name: getattr(self, field.name) for field in fields(self)} | left_open
        return given | ({"model": UNNAMED} if "model" in left_open else {})

    def changed(self, **fields: Any) -> Self:
        """A copy with some fields changed. Those that took their values from the model follow a new one.

        Parameters
        ----------
        **fields
            Any fields of `Settings`.

        Returns
        -------
        Settings
        """
        return type(self)(**self.as_given() | fields)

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
        """Whether the method gives posterior draws."""
        return self.method in ("nuts", "exact")

    def model_options(self) -> Self:
        """Fill in the options whose defaults depend on the method.

        Returns
        -------
        Settings
        """
        classical = self.method in ("mle", "classical")
        size = self.length_sample_size or ("counts" if classical else "auto")
        # With no prior, a rare age's empty cells are free to soak up any quirk of the lengths.
        if self.zero_unseen is None and classical and "zero_unseen" in self.entry.options:
            return replace(self, length_sample_size=size, zero_unseen=not self.ageing_error)
        return replace(self, length_sample_size=size)

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> "Settings":
        """Make settings from keywords, with a clear error for one that does not exist.

        Parameters
        ----------
        given
            Values by name.

        Returns
        -------
        Settings
        """
        for name in given:
            require_choice("setting", name, [field.name for field in fields(cls)])
        return cls(**given)

    def to_json(self) -> str:
        """Write the settings as a saved fit holds them.

        Returns
        -------
        str
        """

        def plain(value: Any) -> Any:
            return asdict(value) if isinstance(value, Growth | GrowthCurve | AgeingError) else repr(value)

        values = {field.name: getattr(self, field.name) for field in fields(self)}
        return json.dumps(values | {"function": self.function and self.name}, default=plain)


def _described(name: str, declared: Option) -> str:
    models = f" Only for {', '.join(takers(name))}." if takers(name) else ""
    words = re.sub(r" \[default: (.*)\]", r" By default \1.", declared.help)
    return f"{worded(words)}{models} {IN_PYTHON.get(name, '')}"


add_entries(Settings, as_entries({name: _described(name, one) for name, one in options_of(ModelOptions).items()}))


def settle(samples: Samples, model: Any, method: str | None, options: Mapping[str, Any]) -> tuple[Settings, str]:
    """The settings in full, and a sentence on which model is used and why."""
    if not isinstance(samples, Samples):
        raise InputError(f"Expected the result of read_samples, not a {type(samples).__name__}.")
    given = dict(options) | ({} if method is None else {"method": method})
    if isinstance(model, Settings):
        given = model.as_given() | given
        model = given["model"]
    if not (model is None or isinstance(model, str) or callable(model)):
        raise InputError(
            f"The model is a name, or a function from samples to a pm.Model, not a {type(model).__name__}. For a model "
            "that is built already, sample it and use Fit.from_draws."
        )
    name, why = (model, "as asked") if model else _default_model(samples, given)
    if not model and name != _usual_model(samples, given):
        why = "because priors were given"
    if model is UNNAMED:
        why = "because Settings that name no model mean this one. Give keywords instead for a model that suits the data"
    settings = _in_the_samples_years(Settings.from_mapping(given | {"model": name}), samples)
    return settings, f"Model: {settings.name} ({settings.entry.summary}), {why}."


def _in_the_samples_years(settings: Settings, samples: Samples) -> Settings:
    start = samples.year_start
    if start == 1 or "first_month" not in entry_of(settings.model).options:
        return settings
    if settings.first_month not in (1, start):
        raise InputError(
            f"The samples' years begin in month {start}, so --first-month cannot be another. Leave it out."
        )
    return settings.changed(first_month=start)


def displaced_model(samples: Samples, model: Any, method: str | None, options: Mapping[str, Any]) -> list[str]:
    """A warning, if no model was named and the priors led to another one than would be fitted without them."""
    given = dict(options) | ({} if method is None else {"method": method})
    if model or (chosen := _default_model(samples, given)[0]) == (usual := _usual_model(samples, given)):
        return []
    return [
        f"{DISPLACED}, the model is {chosen}, and without them it would be {usual}. Name the one that you mean, with "
        f"--model {usual} or --model {chosen}."
    ]


def _usual_model(samples: Samples, given: Mapping[str, Any]) -> str:
    return _default_model(samples, {name: given[name] for name in given.keys() - {"priors", "key_weight"}})[0]


def _is_asked(value: Any) -> bool:
    return bool(value.size) if getattr(value, "ndim", 0) else bool(value) and value != "free"


def settle_keywords(samples: Samples, keywords: Mapping[str, Any]) -> Settings:
    """The settings that these keywords of `fit` come to."""
    others = {name: keywords[name] for name in keywords.keys() - {"model"}}
    return settle(samples, keywords.get("model"), None, others)[0]


def _default_model(samples: Samples, given: Mapping[str, Any]) -> tuple[str, str]:
    asked = {name for name, value in given.items() if _is_asked(value)}
    if given.get("method") == "exact":
        return "forward", "because it alone has exact draws"
    if given.get("method") == "design":
        return "forward", "because the design-based estimators are forward keys"
    if "growth_prior" in asked:
        return "cohort", "because a growth curve was given as its prior"
    if isinstance(priors := given.get("priors"), Mapping) and priors.keys() & set(CURVE_PARAMETERS):
        return "mixture", "because priors were given for its growth curve"
    if asked & {"growth", "growth_by_year"} and "fixed_ages" not in asked:
        return "mixture", "because growth was given"
    is_plain = given.get("method", "nuts") == "nuts" and "priors" not in asked
    if samples.groups and (is_plain or lengths_lack_groups(samples)):
        name, why = "cohort", "because the fish are in groups, and it shares information between them"
    elif samples.groups:
        name, why = "grouped", "because the fish are in groups"
    elif len(samples.years) > 1:
        name, why = "cohort", "because there are several years, and growth may differ between them"
    elif given.get("method", "nuts") == "nuts" and not asked & {"priors", "key_weight"} and samples.aged.any():
        name, why = "cohort", "because it smooths the key over length where few fish were aged"
    elif samples.age_only.sum() > 0.1 * samples.aged.sum():
        name, why = "fial", "because many fish have an age and no length"
    else:
        name, why = "forward", "because there is one sample, and this key assumes least"
    special = asked & set(SPECIAL)
    for candidate in (name, "fial", *MODELS):
        entry = MODELS[candidate]
        if special <= set(entry.options) and given.get("method", entry.methods[0]) in entry.methods:
            return candidate, why if candidate == name else f"because {name} does not take the method or options given"
    return name, why
