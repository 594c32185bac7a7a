"""Notes and warnings on standard error, each once however often it comes up."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rapopt.cli.layout import say
from rapopt.errors import Doubt, DoubtWarning, InputWarning

_told: set[str] = set()


def tell(kind: str, message: object) -> None:
    for line in str(message).splitlines():
        say(f"{kind}: {line}", sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        if note not in _told:
            _told.add(note)
            tell("warning" if isinstance(note, Doubt) else "note", note)


def _show_warning(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
    is_note = issubclass(category, InputWarning) and not issubclass(category, DoubtWarning)
    tell_notes([str(message) if is_note else Doubt(message)])


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    _told.clear()
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        warnings.simplefilter("always", InputWarning)
        yield
