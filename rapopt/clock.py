"""One clock for time limits and Ctrl-C, which every search polls."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

from rapopt.errors import InputError

now = time.perf_counter  # tests put a clock of their own here


class OutOfTime(Exception):
    """Ends work that has nothing to show until it is whole."""


class Clock:
    def __init__(self, limit: float | None = None, parent: "Clock | None" = None) -> None:
        if limit is not None and not limit >= 0:
            raise InputError(f"the time limit must be 0 seconds or more, not {limit}")
        self._start = now()
        self._limit = math.inf if limit is None else limit
        self._parent = parent
        self._interrupted = self._outlasts = False

    @property
    def elapsed(self) -> float:
        return now() - self._start

    @property
    def interrupted(self) -> bool:
        return self._interrupted or (self._parent is not None and self._parent.interrupted)

    @property
    def remaining(self) -> float:
        own = 0.0 if self.interrupted else max(self._limit - self.elapsed, 0.0)
        return own if self._parent is None or self._outlasts else min(own, self._parent.remaining)

    @property
    def expired(self) -> bool:
        return self.remaining <= 0

    @property
    def reason(self) -> str | None:
        """Why work has to stop, or None while it may go on."""
        return "interrupted" if self.interrupted else "time limit" if self.expired else None

    def check(self) -> None:
        if self.expired:
            raise OutOfTime

    def interrupt(self) -> None:
        self._interrupted = True
        if self._parent is not None:
            self._parent.interrupt()

    def share(self, fraction: float) -> "Clock":
        """A clock for a step that may take this part of the time left."""
        return Clock(self.remaining * fraction, self)

    def at_least(self, seconds: float, fraction: float = 1.0) -> "Clock":
        """As `share`, but with this long even where the time is up. Ctrl-C stops it all the same."""
        clock = Clock(max(self.remaining * fraction, seconds), self)
        clock._outlasts = True
        return clock

    @contextmanager
    def catching_interrupts(self) -> Iterator[None]:
        """Let the first Ctrl-C stop the clock, so that the search returns what it has. The second raises."""
        in_main = threading.current_thread() is threading.main_thread()
        if not in_main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def stop(*_: object) -> None:
            if self._interrupted:
                raise KeyboardInterrupt
            self.interrupt()

        signal.signal(signal.SIGINT, stop)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)
