"""The entry point. Exit status: 0 with an answer, 1 with no design, 2 for bad input or a missing solver."""

import gc
import os
import sys
import warnings
from typing import Annotated

import typer

from rapopt.cli import designing, research, starting
from rapopt.cli.groups import with_groups
from rapopt.errors import InputWarning, RapoptError
from rapopt.io.ledger import inputs_protected
from rapopt.report.tables import printable
from rapopt.version import VERSION

BAD_INPUT = 2

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    *(designing.solve, designing.evaluate, designing.bound, designing.sweep, designing.front, designing.export),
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


def _tell(kind: str, message: object) -> None:
    for line in str(message).splitlines():
        print(f"{kind}: {printable(line)}", file=sys.stderr)


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    _tell("note" if issubclass(category, InputWarning) else "warning", message)


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        gc.freeze()  # the imports last as long as the process, so collecting among them only slows its end
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # a name that the terminal can't show is no reason to fail
    try:
        with warnings.catch_warnings(), inputs_protected():
            warnings.showwarning = _show_warning
            warnings.simplefilter("default", InputWarning)
            app(arguments, prog_name="rapopt")
    except RapoptError as error:
        _tell("error", error)
        sys.exit(BAD_INPUT)
    except MemoryError:
        _tell("error", "there is not enough memory; lower max_units, or set a time limit or a larger gap")
        sys.exit(BAD_INPUT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
