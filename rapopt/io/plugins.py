"""Strategies from a Python file that the user names on the command line."""

import sys
from pathlib import Path
from types import ModuleType

from rapopt.errors import InputError, failure_text
from rapopt.io.ledger import enter_input
from rapopt.problem import Strategy


def strategies_in(path: Path) -> list[Strategy]:
    """Runs the file, and returns the strategies at its top level.

    It is not left among the modules, so its functions travel whole to workers that don't have the file.
    """
    try:
        source = path.read_bytes()
    except OSError as error:
        raise InputError(f"--plugin {path}: can't be read: {error.strerror}") from None
    enter_input(path)
    module = ModuleType(name := f"rapopt_plugin_{path.stem}")
    module.__file__, sys.modules[name] = str(path), module  # a dataclass looks its module up
    try:
        exec(compile(source, str(path), "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise InputError(f"--plugin {path}: {failure_text(error)}") from None
    finally:
        del sys.modules[name]
    values = [one for value in vars(module).values() for one in (value if isinstance(value, list | tuple) else [value])]
    if not (found := [value for value in values if isinstance(value, Strategy)]):
        raise InputError(f"--plugin {path}: has no strategy; give it one, as mine = rapopt.Strategy(name, function)")
    return found
