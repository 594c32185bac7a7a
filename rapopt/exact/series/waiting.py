"""Holds a long call into compiled code to the clock."""

import contextlib
import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

from rapopt.clock import Clock

POLL_SECONDS = 0.05
Made = TypeVar("Made")


def wait_for(work: Callable[[], Made], clock: Clock) -> Made:
    """The result of `work`, or OutOfTime. It then runs on to its end in the background, so it must change nothing."""
    future: Future[Made] = Future()

    def run() -> None:
        try:
            future.set_result(work())
        except Exception as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()  # an executor's thread would hold up the program's exit
    while True:
        with contextlib.suppress(TimeoutError):
            return future.result(POLL_SECONDS)
        clock.check()
