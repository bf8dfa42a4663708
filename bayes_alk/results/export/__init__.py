"""Each format's module has a function that renders a job, and ``render_weights(job)`` if it has a file of weights."""

from dataclasses import dataclass
from importlib import import_module
from types import ModuleType

COMMON_OPTIONS = ("title", "allow_unconverged", "each_draw", "draws", "by")


@dataclass(frozen=True)
class Format:
    module: str
    options: tuple[str, ...]
    needs_numbers: bool = False
    needs_years: bool = True
    # The program rescales each year to proportions, so landed weights need not be turned into numbers.
    rescales: bool = False
    # The option that numbers the parts of a catch within one file.
    numbered_by: str | None = None
    renderer: str = "render"

    def load(self) -> ModuleType:
        return import_module(f"{__name__}.{self.module}")


FORMATS = {
    "ss3": Format(
        "ss3",
        (
            "template",
            "fleet",
            "fleets",
            "month",
            "sex",
            "sexes",
            "partition",
            "ageing_error",
            "two_sexes",
            "conditional",
            "lengths",
            "weights_out",
            "sample_size",
        ),
        rescales=True,
        numbered_by="fleet",
    ),
    "sam": Format("sam", ("template", "weights_out", "scale", "sample_size"), needs_numbers=True),
    "vpa2box": Format("vpa2box", ("template", "area", "fleets"), needs_numbers=True, numbered_by="area"),
    "asap": Format(
        "asap", ("template", "fleet", "fleets", "scale", "first_age", "sample_size"), rescales=True, numbered_by="fleet"
    ),
    "flr": Format("tables", ("weights_out", "scale"), needs_years=False),
    "csv": Format("tables", ("interval",), needs_years=False, renderer="render_summary"),
}
