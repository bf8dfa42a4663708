"""How an option of a model is declared. Its check, its flag and its help all come from that one declaration."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

from bayes_alk.checked import Check, number
from bayes_alk.errors import InputError
from bayes_alk.text import require_choice

GROWTH_FORMS = ("free", "von_bertalanffy", "richards")
SAMPLE_SIZE_RULES = ("auto", "counts")


@dataclass(frozen=True)
class Option:
    """`metavar` stands for the value in the help, and a switch has none."""

    check: Check
    metavar: str | None
    help: str


def option(default: Any, check: Check, metavar: str | None, help: str) -> Any:
    """A dataclass field that is an option. A default of None is not checked."""
    return field(default=default, metadata={"option": Option(check, metavar, help)})


def options_of(kind: Any) -> dict[str, Option]:
    return {one.name: one.metadata["option"] for one in fields(kind) if "option" in one.metadata}


def sample_size(name: str, value: Any) -> str | float:
    if value in SAMPLE_SIZE_RULES:
        return str(value)
    try:
        value = float(str(value))
    except ValueError:
        require_choice("length sample size", value, [*SAMPLE_SIZE_RULES, "a number"])
    return float(number(1)(name, value))


# The checks below import what they need when called, so that `--help` stays quick.
def growth_form(name: str, value: Any) -> Any:
    from bayes_alk.growth.curves import Growth

    if isinstance(value, Mapping):
        return Growth(*(value.get(part, ()) for part in ("ages", "mean_length", "sd_length")))
    if not isinstance(value, Growth):
        value = str(value).replace("-", "_")
        require_choice("growth", value, GROWTH_FORMS)
    return value


def growth_curve(name: str, value: Any) -> Any:
    from bayes_alk.growth.curves import GrowthCurve

    return GrowthCurve.of(value)


def misreading(name: str, value: Any) -> Any:
    from bayes_alk.ageing.error import AgeingError

    if isinstance(value, Mapping):
        for part in value:
            require_choice("part of ageing error", part, vars(AgeingError()))
        return AgeingError(**value)
    if isinstance(value, Real):
        return AgeingError(float(value)) if value else None
    if not isinstance(value, AgeingError):
        raise InputError("ageing_error is a CV or an AgeingError. For a file or a table, use AgeingError.read.")
    return value
