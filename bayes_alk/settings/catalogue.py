"""The choices that define a model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from bayes_alk.ageing.error import AgeingError
from bayes_alk.checked import Checked
from bayes_alk.errors import InputError
from bayes_alk.growth.curves import Growth, GrowthCurve
from bayes_alk.settings.priors import normalise_priors
from bayes_alk.text import require_choice

GROWTH_FORMS = ("free", "von_bertalanffy", "richards")
SAMPLE_SIZE_RULES = ("auto", "counts")


@dataclass(frozen=True)
class ModelOptions(Checked):
    """Every model takes `priors`, `length_sample_size` and `ageing_error`; the catalogue lists its other options.

    Attributes
    ----------
    model
        A name from the catalogue.
    priors
        By variable name: Dirichlet weights (a number or an array), or a `Prior`.
    length_sample_size
        How many independent fish each year's length sample is worth: ``"auto"``, ``"counts"`` or a number. The
        default is ``"auto"``, and ``"counts"`` for maximum likelihood.
    key_weight
        Imaginary fish in the default prior of each row of the key.
    growth
        ``"free"``, ``"von_bertalanffy"``, ``"richards"``, or a known `Growth`.
    growth_by_year
        Estimate growth separately in each year.
    fixed_key
        Hold the inverse key at its estimate from the reference sample.
    reference_years
        The years whose aged fish make the inverse key. By default all.
    fixed_ages
        Ages whose P(j|i) comes from the known `growth` and is not estimated.
    zero_unseen
        Set P(j|i) to zero where no fish of that age and length was ever seen. The default for ``"mle"`` only.
    extra_fish_per_age
        Added to the age-only sample x_ik of every age and year.
    well_aged_fish, well_aged_share
        The blend takes a year's forward key if that many fish were aged, and that share of the measured fish lies
        in bins with three or more of them.
    ageing_error
        An `AgeingError`, or the CV of the readings.
    first_month
        For samples with months: the month in which a year of the data begins, and its fish are smallest.
    curve, birth_month, annual
        For slicing: a `GrowthCurve` or its parameters; the month at whose start fish are born, by default the
        `first_month`; and whether to slice the year as a whole although the samples have months.
    threshold, key_width
        The hybrid key trusts a bin's aged fish in full from this many. Its bins may be wider than those sliced.
    non_negative
        Keep the proportions from least squares at zero or above.
    """

    model: str = "fial"
    priors: Mapping[str, Any] = field(default_factory=dict)
    length_sample_size: str | float | None = None
    key_weight: float | None = None
    growth: str | Growth = "free"
    growth_by_year: bool = False
    fixed_key: bool = False
    reference_years: Sequence[int] = ()
    fixed_ages: Sequence[int] = ()
    zero_unseen: bool | None = None
    extra_fish_per_age: float = 0.0
    well_aged_fish: float = 100.0
    well_aged_share: float = 0.9
    ageing_error: Any = None
    first_month: int = 1
    curve: Any = None
    birth_month: int | None = None
    annual: bool = False
    threshold: float = 20.0
    key_width: float | None = None
    non_negative: bool = False

    def __post_init__(self) -> None:
        self._set("priors", normalise_priors(self.priors or {}))
        if isinstance(self.growth, Mapping):
            self._set("growth", Growth(*(self.growth.get(part, ()) for part in ("ages", "mean_length", "sd_length"))))
        if not isinstance(self.growth, Growth):
            self._set("growth", str(self.growth).replace("-", "_"))
            require_choice("growth", self.growth, GROWTH_FORMS)
        if self.length_sample_size not in (None, *SAMPLE_SIZE_RULES):
            try:
                self._set("length_sample_size", float(str(self.length_sample_size)))
            except (TypeError, ValueError):
                require_choice("length sample size", self.length_sample_size, [*SAMPLE_SIZE_RULES, "a number"])
            self._require_number("length_sample_size", 1)
        if isinstance(self.ageing_error, Mapping):
            for part in self.ageing_error:
                require_choice("part of ageing error", part, vars(AgeingError()))
            self._set("ageing_error", AgeingError(**self.ageing_error))
        elif isinstance(self.ageing_error, Real):
            self._set("ageing_error", AgeingError(float(self.ageing_error)) if self.ageing_error else None)
        elif not isinstance(self.ageing_error, AgeingError | None):
            raise InputError("ageing_error is a CV or an AgeingError. For a file or a table, use AgeingError.read.")
        self._require_number("first_month", 1, 12, whole=True)
        if self.curve is not None:
            self._set("curve", GrowthCurve.of(self.curve))
        if self.birth_month is not None:
            self._require_number("birth_month", 1, 12, whole=True)
        if self.key_width is not None:
            self._require_number("key_width", 1e-6)
        self._require_number("threshold", 1)
        self._require_flags("annual", "non_negative")
        if self.key_weight is not None:
            self._require_number("key_weight", 0.01)
        self._require_number("extra_fish_per_age", 0)
        self._require_number("well_aged_fish", 1)
        self._require_number("well_aged_share", 0, 1)
        self._require_flags("growth_by_year", "fixed_key", *["zero_unseen"] * (self.zero_unseen is not None))
        for name in ("reference_years", "fixed_ages"):
            try:
                self._set(name, tuple(int(value) for value in getattr(self, name)))
            except (TypeError, ValueError):
                raise InputError(f"{name} must be a list of whole numbers, not {getattr(self, name)!r}.") from None


@dataclass(frozen=True)
class Entry:
    """A model's module, what it is in a few words, and the options and methods that it takes."""

    module: str
    summary: str
    options: tuple[str, ...]
    methods: tuple[str, ...] = ("nuts", "map", "mle")
    # Defaults for NUTS.
    draws: int = 2000
    target_accept: float = 0.8
    # What limits the length sample's size, beyond sampling: "scatter" in mean length at age, the "misfit" of one key
    # to all years, a misfit that the model itself "estimates", or nothing.
    size_limit: str | None = "scatter"


# The method of the estimators that have no probability model, and so no module here.
CLASSICAL = ("classical",)
_SLICING_OPTIONS = ("curve", "birth_month", "first_month", "annual")
_FIAL_OPTIONS = ("key_weight", "growth", "fixed_ages", "zero_unseen", "extra_fish_per_age")

MODELS = {
    "forward": Entry(
        "forward",
        "each year's own key of age at length",
        ("key_weight",),
        ("nuts", "map", "mle", "exact", "design"),
        draws=1000,
        size_limit=None,
    ),
    "inverse": Entry(
        "inverse",
        "one key of length at age, applied to lengths",
        ("key_weight", "fixed_key", "reference_years", "zero_unseen"),
    ),
    "fial": Entry(
        "fial", "one key of length at age, fitted to all years' ages and lengths", _FIAL_OPTIONS, size_limit="misfit"
    ),
    "mixture": Entry(
        "mixture", "normal length at age", ("growth", "growth_by_year", "extra_fish_per_age", "first_month")
    ),
    "cohort": Entry(
        "cohort.model",
        "each year's own key, drawn towards what growth and cohorts suggest",
        ("first_month",),
        ("nuts", "map"),
        draws=800,
        target_accept=0.85,
        size_limit="estimates",
    ),
    "grouped": Entry(
        "grouped",
        "a composition for each group, with length at age partly pooled",
        ("first_month",),
        ("nuts", "map"),
        draws=1000,
        target_accept=0.9,
    ),
    "blend": Entry(
        "fial",
        "the forward key in well-aged years, fial in the rest",
        (*_FIAL_OPTIONS, "well_aged_fish", "well_aged_share"),
        size_limit="misfit",
    ),
    "slicing": Entry("", "lengths cut into ages by a growth curve", _SLICING_OPTIONS, CLASSICAL),
    "hybrid": Entry(
        "",
        "the forward key, with slicing where few fish were aged",
        (*_SLICING_OPTIONS, "threshold", "key_width"),
        CLASSICAL,
    ),
    "least_squares": Entry("", "the inverse key by least squares", ("reference_years", "non_negative"), CLASSICAL),
}
