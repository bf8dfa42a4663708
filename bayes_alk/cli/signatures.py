"""Commands whose flags are put together from parts, and shown in sections."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from typer.core import TyperCommand

from bayes_alk.cli.options import MOST_USED, SECTIONS


def with_parameters(command: Callable[..., None], parameters: Sequence[inspect.Parameter]) -> Callable[..., None]:
    """Show Typer these parameters in place of the command's own."""
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


class SectionedCommand(TyperCommand):
    """Typer groups flags only in Rich's boxes, which read badly in a log or a narrow terminal."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *SECTIONS)}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                section = getattr(parameter, "rich_help_panel", None) or MOST_USED
                sections["Arguments" if parameter.param_type_name == "argument" else section].append(record)
        for name, records in sections.items():
            if records:
                with formatter.section(name):
                    formatter.write_dl(records)
