"""The entry point."""

import gc
import os
import sys
import traceback
from typing import Annotated

import typer

from rapopt.cli import designing, research, starting
from rapopt.cli.groups import with_groups
from rapopt.cli.notes import tell, warnings_as_notes
from rapopt.cli.statuses import BAD_INPUT, INTERNAL_ERROR
from rapopt.errors import RapoptError, internal_error_text
from rapopt.io.ledger import inputs_protected
from rapopt.version import VERSION

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(designing.solve, designing.evaluate, designing.bound, designing.sweep, designing.front, designing.export),
    designing.check,
    *(research.bench, research.tune),
    *(starting.init, starting.generate, starting.instances, starting.solvers),
):
    app.command()(with_groups(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"rapopt {VERSION}")
        raise typer.Exit


@app.callback()
def rapopt(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Redundancy allocation with proofs: optimal designs, true bounds and whole trade-off fronts.

    Example: rapopt solve coit-liu
    """


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        gc.freeze()  # the imports last as long as the process, so collecting among them only slows its end
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal can't show is no reason to fail
    try:
        with warnings_as_notes(), inputs_protected():
            app(arguments, prog_name="rapopt")
    except RapoptError as error:
        tell("error", error)
        sys.exit(BAD_INPUT)
    except MemoryError:
        tell("error", "there is not enough memory; lower max_units, or set a time limit or a larger gap")
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
    except Exception as error:
        if sys.flags.dev_mode:
            traceback.print_exc()
        tell("error", internal_error_text(error))
        sys.exit(INTERNAL_ERROR)
