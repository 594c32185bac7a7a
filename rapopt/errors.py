"""The exceptions that rapopt raises."""

import difflib
import os
import re
import sysconfig
import traceback
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Self

MET_A_FAULT = "rapopt met an internal error"
MAX_DEPTH = 200  # of lists and tables within each other
LARGEST_INTEGER = 10**308  # the largest that is also a float
_SURROGATE = re.compile("[\ud800-\udfff]")


class RapoptError(Exception):
    """Base of every error that rapopt raises on purpose."""

    def __str__(self) -> str:
        return writable(super().__str__())


class InputError(RapoptError):
    """A problem, design, file or argument is wrong. The message names the place and the cause."""


class TooLargeError(InputError):
    """The work would pass one of rapopt's size limits."""


class SolverError(RapoptError):
    """An outside solver is missing, or failed."""


class InputWarning(UserWarning):
    """Part of the input was ignored, or had to be guessed."""


class Note(str):
    """A sentence on how the input was read. `columns` are the headers of columns of numbers that it says are unread."""

    columns: tuple[str, ...] = ()

    def ignoring(self, *columns: str) -> Self:
        self.columns = columns
        return self


class Doubt(Note):
    """A note that is a warning: the input may not mean what it was taken to mean. `strict` refuses on it."""


class DoubtWarning(InputWarning):
    """A `Doubt`, raised as a warning."""


def internal_error_text(error: BaseException) -> str:
    """One line on an exception that rapopt did not mean to raise, with its last place in rapopt's code."""
    home, cause = Path(__file__).parent, f"{type(error).__name__}: {' '.join(str(error).split()):.200}".rstrip(": ")
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if Path(frame.filename).is_relative_to(home)]
    place = f", in {Path(frames[-1].filename).relative_to(home)}, line {frames[-1].lineno}" if frames else ""
    return f"{MET_A_FAULT} ({cause}{place}); please report it, with the input"


def writable(text: str) -> str:
    """For a file's name, which may hold bytes that are no text."""
    if text.isascii():
        return text
    mended = type(text)(_SURROGATE.sub("\ufffd", text))
    return type(text)(mended).ignoring(*text.columns) if isinstance(text, Note) else mended


def refuse_unwritable(data: object, place: str = "", depth: int = 0) -> None:
    """Refuses what could be neither printed nor saved: half of a character, or an integer of hundreds of digits."""
    where = f"{place}: " if place else ""
    if isinstance(data, str):
        if not data.isascii() and _SURROGATE.search(data):
            raise InputError(f"{where}{data!a:.60} holds half of a Unicode character (a lone surrogate); retype it")
    elif isinstance(data, int):
        if abs(data) > LARGEST_INTEGER:
            raise InputError(f"{where}a number of over 308 digits is too large")
    elif depth > MAX_DEPTH:
        raise InputError(f"{place[:60]}...: is nested more than {MAX_DEPTH} deep")
    elif isinstance(data, Mapping):
        for key, value in data.items():
            refuse_unwritable(key, place, depth + 1)
            refuse_unwritable(value, f"{place}.{key}" if place else str(key), depth + 1)
    elif isinstance(data, list | tuple | set | frozenset):
        for number, item in enumerate(data, 1):
            refuse_unwritable(item, f"{place}[{number}]", depth + 1)


def listed(names: Iterable[object], most: int = 10) -> str:
    shown = [repr(name) for name in names]
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if len(shown) > most else "")


def unknown(kind: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, and suggest the nearest one or list them."""
    names = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), names, n=1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {nearest[0]!r}?"
    choices = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    return f"unknown {kind} {name!r}; " + (f"choose from: {choices}" if names else "there are none")


def _is_library(file: str) -> bool:
    folders = [sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")]
    is_compiled = file.endswith((".pyx", ".pxd", ".pxi"))  # Cython gives no folder
    return is_compiled or "site-packages" in file or any(map(Path(file).is_relative_to, folders))


def failure_text(error: BaseException) -> str:
    """The exception in one line, with the last place in the user's code that it passed through."""
    text = f"{type(error).__name__}: {' '.join(str(error).split())}".removesuffix(": ")
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not Path(frame.filename).is_relative_to(Path(__file__).parent) and not frame.filename.startswith("<frozen")
    ]
    if not frames or isinstance(error, SyntaxError):  # which names its own place
        return text
    # A function that was installed is known by being the first that rapopt called.
    frame = next((frame for frame in reversed(frames) if not _is_library(frame.filename)), frames[0])
    return f"{text} ({frame.filename.removeprefix(os.getcwd() + os.sep)}, line {frame.lineno}, in {frame.name})"
