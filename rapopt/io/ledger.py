"""Keeps a command from writing over any file that it reads, by whatever name or link either is reached."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field

from rapopt.errors import InputError

Place = str | os.PathLike[str]


@dataclass
class _Ledger:
    inputs: list[Place] = field(default_factory=list)
    outputs: list[Place] = field(default_factory=list)


_LEDGER: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def inputs_protected() -> Iterator[None]:
    """Within this, a file can be an input or an output, but not both. The second of the two is refused."""
    token = _LEDGER.set(_Ledger())
    try:
        yield
    finally:
        _LEDGER.reset(token)


def _refuse_if_same(source: Place, output: Place) -> None:
    try:
        same = os.path.samefile(source, output)
    except OSError:  # one is yet to be made, as a new store is
        same = os.path.realpath(source) == os.path.realpath(output)
    except ValueError:
        same = False
    if same:
        known_as = "" if os.fspath(source) == os.fspath(output) else f" ({source})"
        raise InputError(f"{output}: is also an input{known_as}, which would be lost; choose another name")


def enter_input(source: Place) -> None:
    if ledger := _LEDGER.get():
        ledger.inputs.append(source)
        for output in ledger.outputs:
            _refuse_if_same(source, output)


def enter_output(output: Place) -> None:
    if ledger := _LEDGER.get():
        ledger.outputs.append(output)
        for source in ledger.inputs:
            _refuse_if_same(source, output)
