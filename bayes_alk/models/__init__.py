"""The catalogue of models. Each is one module with ``build(inputs, blocks)``, and one line in `MODELS`.

A module may also define ``maximise(inputs, search)`` when it has a better route to its optimum than gradient ascent.
Importing this package does not import PyMC.
"""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

from bayes_alk.models.writable_folders import provide_writable_folders

provide_writable_folders()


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

    def load(self) -> ModuleType:
        return import_module(f"{__name__}.{self.module}")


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
        "cohort",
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
