"""How a numerical method that misses its accuracy tells whoever makes the result."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rapopt.errors import Doubt

_MISSES: ContextVar[list[str]] = ContextVar("misses")


@contextmanager
def accuracy_misses() -> Iterator[list[str]]:
    """A list that gains a warning for each miss within. An enclosing list gains them too."""
    misses: list[str] = []
    token = _MISSES.set(misses)
    try:
        yield misses
    finally:
        _MISSES.reset(token)
        for miss in misses:
            report_miss(miss)


def report_miss(text: str) -> None:
    if text not in (misses := _MISSES.get([])):
        misses.append(Doubt(text))
