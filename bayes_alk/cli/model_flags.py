"""The models' options as flags, made from their declarations in the catalogue."""

import inspect
import re
from collections.abc import Callable, Iterable, Mapping
from functools import wraps
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Option

from bayes_alk.cli import options as flags
from bayes_alk.cli.analysis import telling_warnings
from bayes_alk.cli.options import with_parameters
from bayes_alk.errors import InputError
from bayes_alk.models.catalogue import GROWTH_FORMS, ModelOptions, options_of, takers
from bayes_alk.validators import whole_numbers

Command = Callable[..., None]
OPTIONS = options_of(ModelOptions)


def takes_options(names: Iterable[str] = OPTIONS) -> Callable[[Command], Command]:
    """Replace a command's parameter ``options`` by a flag for each of `names`. It gets those that were set."""

    def decorate(command: Command) -> Command:
        @wraps(command)
        def with_options(*arguments: Any, **given: Any) -> None:
            options = flags.given({name: given.pop(name) for name in names})
            for name in options:
                if OPTIONS[name].check is whole_numbers:
                    options[name] = flags.whole_numbers(_flag(name), options[name])
            command(*arguments, options=with_files_read(options, Path()), **given)

        own = [one for one in inspect.signature(command).parameters.values() if one.name != "options"]
        return with_parameters(with_options, [*own, *map(_parameter, names)])

    return decorate


def with_files_read(options: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """The options, with what is in each file that they name."""
    readers = {"growth": _growth, "ageing_error": _ageing_error}
    return {name: readers[name](value, folder) if name in readers else value for name, value in options.items()}


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _parameter(name: str) -> inspect.Parameter:
    declared, default, annotation = OPTIONS[name], getattr(ModelOptions, name), ModelOptions.__annotations__[name]
    kinds = set(get_args(annotation)) - {type(None)} if default is None else {annotation}
    kind = next((one for one in (bool, int, float) if kinds == {one}), str)
    words = (f"{', '.join(takers(name))}: " if takers(name) else "") + declared.help
    words += f" [default: {default:g}]" if kind in (int, float) and default is not None else ""
    section = flags.SOME_MODELS if takers(name) else flags.EVERY_MODEL
    # A switch that is off by default needs no opposite.
    names = [_flag(name)] if default is False else []
    flag = Option(*names, metavar=declared.metavar, help=words, rich_help_panel=section)
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=Annotated[kind | None, flag]
    )


def _ageing_error(error: Any, folder: Path) -> Any:
    """A CV as a number, or the ageing error in the file that it names."""
    from bayes_alk.stats.ageing import AgeingError

    if not isinstance(error, str):
        return error
    if re.fullmatch(r"[0-9]*\.?[0-9]+%?", error):
        return float(error.rstrip("%")) / (100 if "%" in error else 1)
    if not (folder / error).exists():
        raise InputError(f"Ageing error {error!r} is neither a file nor a CV such as 0.1.")
    with telling_warnings():
        return AgeingError.read(folder / error)


def _growth(growth: Any, folder: Path) -> Any:
    """The name of a growth form as it is, or the known growth in the file that it names."""
    from bayes_alk.stats.growth import Growth

    if not isinstance(growth, str) or growth.replace("-", "_") in GROWTH_FORMS:
        return growth
    if not (folder / growth).exists():
        raise InputError(f"Growth {growth!r} is neither a file nor one of {', '.join(GROWTH_FORMS)}.")
    return Growth.read(folder / growth)
