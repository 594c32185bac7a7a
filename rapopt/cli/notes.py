"""Notes and warnings on standard error, each once however often it comes up."""

import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from rapopt.cli.layout import say
from rapopt.errors import Doubt, DoubtWarning, InputWarning
from rapopt.io.problems import refuse_doubts
from rapopt.parallel import LostWorkWarning, WorkLost

_told: set[str] = set()


def tell(kind: str, message: object) -> None:
    for line in str(message).splitlines():
        say(f"{kind}: {line}", sys.stderr)


def tell_notes(notes: Iterable[str]) -> None:
    for note in notes:
        if note not in _told:
            _told.add(note)
            tell("warning" if isinstance(note, Doubt) else "note", note)


@contextmanager
def warnings_as_notes() -> Iterator[None]:
    """Around a command. Lost work ends it as an error, but only once what was finished is printed and written."""
    losses: list[str] = []

    def show(message: Warning | str, category: type[Warning], *_: object, **__: object) -> None:
        if issubclass(category, LostWorkWarning):
            losses.append(str(message))
        else:
            is_note = issubclass(category, InputWarning) and not issubclass(category, DoubtWarning)
            tell_notes([str(message) if is_note else Doubt(message)])

    _told.clear()
    with warnings.catch_warnings():
        warnings.showwarning = show
        warnings.simplefilter("always", InputWarning)
        warnings.simplefilter("always", LostWorkWarning)
        try:
            yield
        except DoubtWarning as doubt:  # with --strict
            refuse_doubts([str(doubt)])
        except SystemExit:  # as every command ends
            if losses:
                raise WorkLost(losses[0]) from None
            raise
