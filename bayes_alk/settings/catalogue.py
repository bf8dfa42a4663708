"""What each model takes and gives. A new option is a field here, named in its model's entry, and read in its file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bayes_alk.checked import Checked, flag, number, whole_numbers
from bayes_alk.errors import InputError
from bayes_alk.settings.option import growth_curve, growth_form, misreading, option, options_of, sample_size
from bayes_alk.settings.priors import normalise_priors

MONTH = number(1, 12, whole=True)
# The model of a user's own function, or of draws made elsewhere.
CUSTOM = "custom"


@dataclass(frozen=True)
class Entry:
    """A model's module in ``models/``, what it is in a few words, its options and methods, and its `outputs`: the form
    in which its draws give the keys, by its name in `results.outputs.FORMS`."""

    module: str
    summary: str
    outputs: str
    options: tuple[str, ...]
    methods: tuple[str, ...] = ("nuts", "map", "mle")
    # Defaults for NUTS.
    draws: int = 2000
    target_accept: float = 0.8
    # What limits the length sample's size, beyond sampling: "scatter" in mean length at age, the "misfit" of one key
    # to all years, a misfit that the model itself "estimates", or nothing.
    size_limit: str | None = "scatter"
    # It takes length at age to be the same in every year.
    steady_growth: bool = True
    fills_gaps: bool = True
    # Its outputs when the fish are in groups. With none, it pools them.
    by_group: str | None = None
    # A year's own aged fish inform its composition.
    uses_own_ages: bool = True


# The method of the estimators that have no probability model, and so no module.
CLASSICAL = ("classical",)
_SLICING_OPTIONS = ("curve", "birth_month", "first_month", "annual")
_FIAL_OPTIONS = ("key_weight", "growth", "fixed_ages", "zero_unseen", "extra_fish_per_age")

MODELS = {
    "forward": Entry(
        "forward.model",
        "each year's own key of age at length",
        "forward",
        ("key_weight",),
        ("nuts", "map", "mle", "exact", "design"),
        draws=1000,
        size_limit=None,
        steady_growth=False,
        fills_gaps=False,
    ),
    "inverse": Entry(
        "inverse",
        "one key of length at age, applied to lengths",
        "inverse",
        ("key_weight", "fixed_key", "reference_years", "zero_unseen"),
        uses_own_ages=False,
    ),
    "fial": Entry(
        "fial",
        "one key of length at age, fitted to all years' ages and lengths",
        "inverse",
        _FIAL_OPTIONS,
        size_limit="misfit",
    ),
    "mixture": Entry(
        "mixture", "normal length at age", "normal", ("growth", "growth_by_year", "extra_fish_per_age", "first_month")
    ),
    "cohort": Entry(
        "cohort.model",
        "each year's own key, drawn towards what growth and cohorts suggest",
        "own_fish",
        ("first_month",),
        ("nuts", "map"),
        draws=800,
        target_accept=0.85,
        size_limit="estimates",
        by_group="own_fish_groups",
        steady_growth=False,
    ),
    "spatial": Entry(
        "spatial.model",
        "the cohort model with a key for each haul, which varies smoothly with place",
        "places",
        (),
        ("nuts",),
        draws=800,
        target_accept=0.85,
        size_limit="estimates",
        steady_growth=False,
    ),
    "grouped": Entry(
        "grouped.model",
        "a composition for each group, with length at age partly pooled",
        "groups",
        ("first_month",),
        ("nuts", "map"),
        draws=1000,
        target_accept=0.9,
        steady_growth=False,
        by_group="groups",
    ),
    "blend": Entry(
        "fial",
        "the forward key in well-aged years, fial in the rest",
        "blend",
        (*_FIAL_OPTIONS, "well_aged_fish", "well_aged_share"),
        size_limit="misfit",
    ),
    "slicing": Entry("", "lengths cut into ages by a growth curve", "forward", _SLICING_OPTIONS, CLASSICAL),
    "hybrid": Entry(
        "",
        "the forward key, with slicing where few fish were aged",
        "forward",
        (*_SLICING_OPTIONS, "threshold", "key_width"),
        CLASSICAL,
    ),
    "least_squares": Entry(
        "", "the inverse key by least squares", "inverse", ("reference_years", "non_negative"), CLASSICAL
    ),
}
# These describe the stock, so they are no reason to refuse one of several models that has no use for them.
OF_THE_STOCK = ("first_month", "birth_month", "curve")
# The options that only some models take.
SPECIAL = tuple(dict.fromkeys(name for entry in MODELS.values() for name in entry.options))
_CUSTOM = Entry(
    "", "your own", "none", SPECIAL, ("nuts",), draws=1000, target_accept=0.85, steady_growth=False, by_group="none"
)


def entry_of(model: str) -> Entry:
    return _CUSTOM if model == CUSTOM else MODELS[model]


def takers(name: str) -> list[str]:
    """The models that name this option."""
    return [model for model, entry in MODELS.items() if name in entry.options]


@dataclass(frozen=True)
class ModelOptions(Checked):
    """A `model`, its `priors` by variable name (Dirichlet weights, or a `Prior`), and the options.

    An option that no entry of `MODELS` names applies to every model.
    """

    model: str = "fial"
    priors: Mapping[str, Any] = field(default_factory=dict)
    length_sample_size: str | float | None = option(
        None,
        sample_size,
        "auto|counts|NUMBER",
        "How many independent fish each year's lengths are worth. [default: auto; counts for mle]",
    )
    key_weight: float | None = option(None, number(0.01), "FISH", "The weight of the prior on each row of the key.")
    growth: Any = option(
        "free", growth_form, "FORM|FILE", "free, von-bertalanffy, richards, or known: age, mean_length and sd_length."
    )
    growth_by_year: bool = option(False, flag, None, "Estimate growth in each year.")
    fixed_key: bool = option(False, flag, None, "Hold the key at its estimate from the reference sample.")
    reference_years: Sequence[int] = option(
        (), whole_numbers, "YEARS", "The years whose aged fish make the key. [default: all]"
    )
    fixed_ages: Sequence[int] = option((), whole_numbers, "AGES", "Ages whose lengths come from the known growth.")
    zero_unseen: bool | None = option(
        None, flag, None, "Hold the key at zero where no fish was seen. [default: for mle only]"
    )
    extra_fish_per_age: float = option(0.0, number(0), "FISH", "Add this age-only sample to every age and year.")
    well_aged_fish: float = option(100.0, number(1), "FISH", "The fewest aged fish for a forward key.")
    well_aged_share: float = option(
        0.9, number(0, 1), "P", "The least share of a year's fish in bins with 3 aged, for a forward key."
    )
    ageing_error: Any = option(
        None, misreading, "CV|FILE", "Such as 0.1; or a table of age and sd, of double readings, or with a matrix."
    )
    first_month: int = option(1, MONTH, "1-12", "With a month column: the month that begins a year.")
    curve: Any = option(None, growth_curve, "LINF,K,T0[,SHAPE]", "Von Bertalanffy or Richards growth.")
    birth_month: int | None = option(None, MONTH, "1-12", "Fish are born at its start. [default: the first month]")
    annual: bool = option(False, flag, None, "Slice by year, not by month.")
    threshold: float = option(20.0, number(1), "FISH", "Aged fish for a bin's full weight.")
    key_width: float | None = option(None, number(1e-6), "W", "Wider bins for the aged fish.")
    non_negative: bool = option(False, flag, None, "Keep the proportions at zero or above.")

    def __post_init__(self) -> None:
        self._set("priors", normalise_priors(self.priors or {}))
        for name, declared in options_of(self).items():
            if not (getattr(self, name) is None and getattr(ModelOptions, name) is None):
                self._set(name, declared.check(name, getattr(self, name)))

    @property
    def entry(self) -> Entry:
        return entry_of(self.model)

    def require_own_options(self) -> None:
        for name in sorted(set(SPECIAL) - set(self.entry.options)):
            if getattr(self, name) != getattr(ModelOptions, name):
                raise InputError(
                    f"The {self.model} model has no option {name}. It applies to: {', '.join(takers(name))}."
                )
