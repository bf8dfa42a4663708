"""What each model takes. An option is declared once here, for its check, flag and help, and named in an `Entry`."""

import ast
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from numbers import Real
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from bayes_alk.arrays import Floats
from bayes_alk.errors import InputError
from bayes_alk.validators import Check, Checked, flag, number, require_choice, whole_numbers

if TYPE_CHECKING:
    from bayes_alk.models.definition import Definition


# The model of a user's own function, or of draws made elsewhere.
CUSTOM = "custom"

# The method of the estimators that have no probability model.
CLASSICAL = ("classical",)
_SLICING_OPTIONS = ("curve", "birth_month", "first_month", "annual")
_FIAL_OPTIONS = ("key_weight", "growth", "fixed_ages", "zero_unseen", "extra_fish_per_age")
# These describe the stock, so they are no reason to refuse one of several models that has no use for them.
OF_THE_STOCK = ("first_month", "birth_month", "curve", "growth_prior", "growth_prior_cv")

GROWTH_FORMS = ("free", "von_bertalanffy", "richards")
# Priors by these names put the mixture's mean lengths on von Bertalanffy's curve.
CURVE_PARAMETERS = ("Linf", "K", "t0")
SAMPLE_SIZE_RULES = ("auto", "counts")

MONTH = number(1, 12, whole=True)


@dataclass(frozen=True)
class Entry:
    """What a model takes and assumes. `home` names its `Definition`, as ``folder:class`` in ``models/``."""

    home: str
    summary: str
    options: tuple[str, ...]
    methods: tuple[str, ...] = ("nuts", "map", "mle")
    # Defaults for NUTS.
    draws: int = 2000
    target_accept: float = 0.8
    # It takes length at age to be the same in every year.
    steady_growth: bool = True
    fills_gaps: bool = True
    # It keeps any groups apart, and does not pool them.
    by_group: bool = False
    allows_for_selection: bool = False
    # A year's own aged fish inform its composition.
    uses_own_ages: bool = True
    # It is fitted to each of any groups alone.
    each_group: bool = False
    # What limits the length sample's size, beyond sampling: "scatter" in mean length at age, the "misfit" of one key
    # to all years, a misfit that the model itself "estimates", or nothing.
    size_limit: str | None = "scatter"

    @property
    def module(self) -> str:
        """The name, within ``models/``, of the module that builds it. Blank if it has no probability model."""
        return "" if self.methods == CLASSICAL or self is _CUSTOM else f"{self.home.partition(':')[0]}.model"

    @property
    def outputs(self) -> str:
        """The name of the form in which its draws usually give the keys."""
        return self.definition.forms[0].name

    @cached_property
    def definition(self) -> "Definition":
        """The model's own code, which ``--help`` does not wait for."""
        return cast("Definition", resolve_name(f"bayes_alk.models.{self.home}")())


MODELS = {
    "forward": Entry(
        "forward:Forward",
        "the classical age-length key, from each year's own aged fish",
        ("key_weight",),
        ("nuts", "map", "mle", "exact", "design"),
        draws=1000,
        steady_growth=False,
        fills_gaps=False,
        each_group=True,
        size_limit=None,
    ),
    "inverse": Entry(
        "inverse:Inverse",
        "one sample's lengths at age, used to age other length samples",
        ("key_weight", "fixed_key", "reference_years", "zero_unseen"),
        uses_own_ages=False,
    ),
    "fial": Entry(
        "fial:Fial",
        "the combined forward-inverse key, with the same length at age in all years",
        _FIAL_OPTIONS,
        size_limit="misfit",
    ),
    "mixture": Entry(
        "mixture:Mixture",
        "a mixture of normal distributions of length at age",
        ("growth", "growth_by_year", "extra_fish_per_age", "first_month"),
    ),
    "cohort": Entry(
        "cohort:Cohort",
        "each year's own key, with thin bins and missing years filled from growth and cohorts",
        ("first_month", "growth_prior", "growth_prior_cv"),
        ("nuts", "map"),
        draws=800,
        target_accept=0.85,
        size_limit="estimates",
        allows_for_selection=True,
        by_group=True,
        steady_growth=False,
    ),
    "spatial": Entry(
        "spatial:Spatial",
        "the cohort model with a key for each haul, which varies smoothly with place",
        (),
        ("nuts",),
        draws=800,
        target_accept=0.85,
        size_limit="estimates",
        allows_for_selection=True,
        steady_growth=False,
    ),
    "grouped": Entry(
        "grouped:Grouped",
        "a composition for each group, with length at age partly pooled",
        ("first_month",),
        ("nuts", "map"),
        draws=1000,
        target_accept=0.9,
        steady_growth=False,
        by_group=True,
    ),
    "blend": Entry(
        "fial:Blend",
        "the forward key in well-aged years, fial in the rest",
        (*_FIAL_OPTIONS, "well_aged_fish", "well_aged_share"),
        size_limit="misfit",
    ),
    "slicing": Entry(
        "classical:Slicing", "lengths cut into ages by a growth curve", _SLICING_OPTIONS, CLASSICAL, each_group=True
    ),
    "hybrid": Entry(
        "classical:Hybrid",
        "the forward key, with slicing where few fish were aged",
        (*_SLICING_OPTIONS, "threshold", "key_width"),
        CLASSICAL,
        each_group=True,
    ),
    "least_squares": Entry(
        "classical:LeastSquares",
        "the inverse key by least squares",
        ("reference_years", "non_negative"),
        CLASSICAL,
        each_group=True,
    ),
}
# The options that only some models take.
SPECIAL = tuple(dict.fromkeys(name for entry in MODELS.values() for name in entry.options))
_CUSTOM = Entry(
    "definition:Definition",
    "your own",
    SPECIAL,
    ("nuts",),
    draws=1000,
    target_accept=0.85,
    steady_growth=False,
    by_group=True,
)


def entry_of(model: str) -> Entry:
    return _CUSTOM if model == CUSTOM else MODELS[model]


def takers(name: str) -> list[str]:
    """The models that name this option."""
    return [model for model, entry in MODELS.items() if name in entry.options]


@dataclass(frozen=True)
class Option:
    """`metavar` stands for the value in the help, and a switch has none."""

    check: Check
    metavar: str | None
    help: str


def option(default: Any, check: Check, metavar: str | None, help: str, *, by_name: bool = False) -> Any:
    """A dataclass field that is an option. A default of None is not checked. A new one is given only `by_name`, so that
    the released ones keep their positions."""
    return field(default=default, kw_only=by_name, metadata={"option": Option(check, metavar, help)})


def options_of(kind: Any) -> dict[str, Option]:
    return {one.name: one.metadata["option"] for one in fields(kind) if "option" in one.metadata}


def sample_size(name: str, value: Any) -> str | float:
    if isinstance(value, str) and value in SAMPLE_SIZE_RULES:
        return str(value)
    try:
        value = float(str(value))
    except ValueError:
        require_choice("length sample size", str(value), [*SAMPLE_SIZE_RULES, "a number"])
    return float(number(1)(name, value))


# The checks below import what they need when called, so that `--help` stays quick.
def _growth_form(name: str, value: Any) -> Any:
    from bayes_alk.stats.growth import Growth

    if isinstance(value, Mapping):
        return Growth(*(value.get(part, ()) for part in ("ages", "mean_length", "sd_length")))
    if not isinstance(value, Growth):
        value = str(value).replace("-", "_")
        require_choice("growth", value, GROWTH_FORMS)
    return value


def _growth_curve(name: str, value: Any) -> Any:
    from bayes_alk.stats.growth import GrowthCurve

    return GrowthCurve.of(value)


def misreading(name: str, value: Any) -> Any:
    from bayes_alk.stats.ageing import AgeingError

    if isinstance(value, Mapping):
        for part in value:
            require_choice("part of ageing error", part, vars(AgeingError()))
        return AgeingError(**value)
    if isinstance(value, Real):
        return AgeingError(float(value)) if value else None
    if not isinstance(value, AgeingError):
        raise InputError("ageing_error is a CV or an AgeingError. For a file or a table, use AgeingError.read.")
    return value


@dataclass(frozen=True, init=False)
class Prior:
    """A prior for one parameter.

    Parameters
    ----------
    distribution
        The name of a continuous PyMC distribution, such as ``"Gamma"``.
    **parameters
        Its parameters by name, as numbers or arrays.

    Examples
    --------
    >>> Prior.parse("LogNormal(mu=-1, sigma=0.3)") == Prior("LogNormal", mu=-1, sigma=0.3)
    True
    """

    distribution: str
    parameters: dict[str, Any]

    def __init__(self, distribution: str, **parameters: Any) -> None:
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", {name: _numbers(name, value) for name, value in parameters.items()})

    @classmethod
    def parse(cls, text: str) -> "Prior":
        """Read a prior from text.

        Parameters
        ----------
        text
            Such as ``"LogNormal(mu=0, sigma=1)"``.

        Returns
        -------
        Prior
        """
        try:
            match ast.parse(text.strip(), mode="eval").body:
                case ast.Call(func=ast.Name(id=name), args=[], keywords=keywords):
                    return cls(name, **{str(word.arg): ast.literal_eval(word.value) for word in keywords})
        except (SyntaxError, ValueError):
            pass
        raise InputError(
            f"Cannot read the prior {text!r}. Write a number, or a distribution such as LogNormal(mu=0, sigma=1)."
        )

    def has_size(self, size: int) -> bool:
        """Tell whether this is the prior of a vector of some length.

        Parameters
        ----------
        size
            That length.

        Returns
        -------
        bool
        """
        return {np.shape(value) for value in self.parameters.values()} - {()} == {(size,)}

    def at(self, places: int | list[int]) -> "Prior":
        """Take the prior of some elements of a vector.

        Parameters
        ----------
        places
            Their positions.

        Returns
        -------
        Prior
        """
        own = {name: np.take(value, places) if np.ndim(value) else value for name, value in self.parameters.items()}
        return Prior(self.distribution, **own)

    @property
    def centre(self) -> float | None:
        """About its middle, if it is of one number and of a usual family."""
        given = {name: value for name, value in self.parameters.items() if np.ndim(value) == 0}
        if "mu" in given:
            return float(np.exp(given["mu"]) if self.distribution.lower() == "lognormal" else given["mu"])
        if self.distribution == "Gamma" and given.keys() >= {"alpha", "beta"}:
            return float(given["alpha"] / given["beta"])
        return (given["lower"] + given["upper"]) / 2 if given.keys() >= {"lower", "upper"} else None

    def __repr__(self) -> str:
        return f"{self.distribution}({', '.join(f'{name}={value}' for name, value in self.parameters.items())})"


def _numbers(name: str, value: Any) -> Any:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not np.isfinite(array).all():
        raise InputError(f"In the priors, {name!r} must be a finite number or an array of them, not {value!r}.")
    return array.tolist()


def _normalise_priors(priors: Mapping[str, Any]) -> dict[str, Any]:
    """Each prior as a `Prior`, a number or nested lists, whether it came from Python, TOML or a command line."""

    def normalise(name: str, prior: Any) -> Any:
        if isinstance(prior, str) and "(" in prior:
            return Prior.parse(prior)
        return prior if isinstance(prior, Prior) else _numbers(name, prior)

    if not isinstance(priors, Mapping):
        raise InputError("The priors must map names to priors, such as {'age_composition': 0.5}.")
    return {name: normalise(name, prior) for name, prior in priors.items()}


def dirichlet_weights(name: str, given: Any, shape: tuple[int, ...]) -> Floats:
    """A user's weights for one Dirichlet variable, spread to its shape."""
    if isinstance(given, Prior):
        raise InputError(f"{name!r} has a Dirichlet prior. Give its weights: one number, or an array of shape {shape}.")
    try:
        weights = np.broadcast_to(np.asarray(given, dtype=float), shape)
    except ValueError:
        raise InputError(
            f"The prior weights of {name!r} have shape {np.shape(given)}, which does not fit {shape}."
        ) from None
    if (weights <= 0).any():
        raise InputError(f"The prior weights of {name!r} must all be above 0.")
    return weights


class _Default(str):
    """A default that can be told from the same text given by a user."""


UNNAMED = _Default("fial")


@dataclass(frozen=True)
class ModelOptions(Checked):
    """A `model`, its `priors` by variable name (Dirichlet weights, or a `Prior`), and the options.

    An option that no entry of `MODELS` names applies to every model.
    """

    model: str = UNNAMED
    priors: Mapping[str, Any] = field(default_factory=dict)
    length_sample_size: str | float | None = option(
        None,
        sample_size,
        "auto|counts|NUMBER",
        "How many independent fish each year's lengths count as: auto estimates that, counts takes the numbers "
        "measured, or give a number. [default: auto; counts for mle]",
    )
    key_weight: float | None = option(
        None, number(0.01), "FISH", "How many fish the prior counts as, in each row of the key."
    )
    growth: Any = option(
        "free",
        _growth_form,
        "FORM|FILE",
        "Mean length at age is free, or on a von-bertalanffy or richards curve, or known from a table of age, "
        "mean_length and sd_length.",
    )
    growth_by_year: bool = option(False, flag, None, "Estimate growth in each year.")
    fixed_key: bool = option(False, flag, None, "Take the key of the reference years as exact.")
    reference_years: Sequence[int] = option(
        (), whole_numbers, "YEARS", "The years whose aged fish make the key. [default: all]"
    )
    fixed_ages: Sequence[int] = option(
        (), whole_numbers, "AGES", "The ages whose lengths are taken from the table of known growth."
    )
    zero_unseen: bool | None = option(
        None, flag, None, "Give an age no chance of a length at which it was never seen. [default: for mle only]"
    )
    extra_fish_per_age: float = option(
        0.0,
        number(0),
        "FISH",
        "Add so many imaginary fish to every age in every year, which keeps estimates away from zero.",
    )
    well_aged_fish: float = option(
        100.0, number(1), "FISH", "A year gets a forward key only if so many of its fish were aged."
    )
    well_aged_share: float = option(
        0.9,
        number(0, 1),
        "P",
        "A year gets a forward key only if this share of its measured fish lies in bins with 3 or more aged fish.",
    )
    ageing_error: Any = option(
        None,
        misreading,
        "CV|FILE",
        "The error in reading ages: a CV such as 0.1, or a table of SDs by age, of double readings, or of an "
        "ageing-error matrix.",
    )
    first_month: int = option(
        1,
        MONTH,
        "1-12",
        "The month in which a year begins, if the fish have a month column and were read with no --year-start.",
    )
    curve: Any = option(
        None,
        _growth_curve,
        "LINF,K,T0[,SHAPE]",
        "The growth curve by which lengths are sliced into ages: von Bertalanffy's Linf, K and t0, and for "
        "Richards's curve a shape.",
    )
    birth_month: int | None = option(
        None, MONTH, "1-12", "The month at whose start the fish hatch. [default: the year's first month]"
    )
    annual: bool = option(False, flag, None, "Use one set of slices for the whole year, and not one for each month.")
    threshold: float = option(
        20.0,
        number(1),
        "FISH",
        "A bin with so many aged fish uses its key alone. With fewer, the key is mixed with slicing.",
    )
    key_width: float | None = option(None, number(1e-6), "W", "A wider bin for the aged fish than for the lengths.")
    non_negative: bool = option(False, flag, None, "Keep the proportions at zero or above.")
    growth_prior: Any = option(
        None,
        _growth_curve,
        "LINF,K,T0[,SHAPE]",
        "A published growth curve (Linf, K, t0), as the prior of mean length at age.",
        by_name=True,
    )
    growth_prior_cv: float = option(
        0.05, number(0.001, 1), "CV", "How far mean lengths may lie from the published curve, as a CV.", by_name=True
    )

    def __post_init__(self) -> None:
        self._set("priors", _normalise_priors(self.priors or {}))
        for name, declared in options_of(self).items():
            if not (getattr(self, name) is None and getattr(ModelOptions, name) is None):
                self._set(name, declared.check(name, getattr(self, name)))

    @property
    def entry(self) -> Entry:
        """What the model takes and assumes, from `MODELS`."""
        return entry_of(self.model)

    def require_own_options(self) -> None:
        """Refuse any option that this model does not take."""
        for name in sorted(set(SPECIAL) - set(self.entry.options)):
            if getattr(self, name) != getattr(ModelOptions, name):
                raise InputError(
                    f"The {self.model} model has no option {name}. It applies to: {', '.join(takers(name))}."
                )
