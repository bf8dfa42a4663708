"""The ``bayes-alk`` command: thin wrappers over the public functions.

Exit status: 0 done; 2 bad input or usage; 3 results written, but some did not converge or failed; 130 interrupted.
"""

import atexit
import gc
import io
import sys
import warnings
from typing import Annotated

import typer

import bayes_alk as alk
from bayes_alk.cli.fitting import EPILOG, batch, check, demo, fit, run
from bayes_alk.cli.options import SectionedCommand
from bayes_alk.cli.results import biology, compare, export, impute, report
from bayes_alk.cli.studies import design, hindcast, resample, retrospective, study
from bayes_alk.errors import OUT_OF_MEMORY, in_shell, is_out_of_memory

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
COMMANDS = (
    *(check, fit, run, batch, hindcast, retrospective, study, compare),
    *(biology, export, impute, report, design, resample, demo),
)
for command in COMMANDS:
    # Without a short help of its own, the list of commands cuts each sentence off.
    about = " ".join((command.__doc__ or "").split())
    app.command(cls=SectionedCommand, short_help=about, epilog=EPILOG if command is fit else None)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayes-alk {alk.__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Age composition with honest uncertainty, from aged and measured fish."""


def main() -> None:
    # Importing PyMC makes a million lasting objects, and at the usual threshold the collector keeps sifting them.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    # On Windows, output that goes to a file has a code page, which may lack the letters of a user's names.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with warnings.catch_warnings(), in_shell():
            # The commands print a fit's warnings themselves, without Python's file and line.
            warnings.simplefilter("ignore", alk.FitWarning)
            warnings.filterwarnings("ignore", category=FutureWarning, module="arviz")
            # On Windows, Click would turn a quoted pattern into several arguments, and only the first is the flag's.
            app(prog_name="bayes-alk", windows_expand_args=False)
    except alk.InputError as error:
        for line in str(error.args[0]).splitlines():
            print(line if line.startswith("Warning: ") else f"Error: {line}", file=sys.stderr)
        sys.exit(2)
    except BaseException as error:
        if not is_out_of_memory(error):
            raise
        print(f"Error: {OUT_OF_MEMORY}", file=sys.stderr)
        sys.exit(2)
