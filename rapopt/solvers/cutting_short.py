"""Holds Pyomo to the clock. It builds and writes a large model for many seconds, and has no hook to stop it."""

import ctypes
import logging
import sys
import threading
import traceback
from collections.abc import Callable
from typing import TypeVar

from rapopt.clock import Clock
from rapopt.solvers.interface import POLL_SECONDS

Made = TypeVar("Made")


class CutShort(BaseException):
    """The clock ran out. Like KeyboardInterrupt it may come at any line, so `except Exception` must not catch it."""


def _importing(thread: int) -> bool:
    frames = traceback.walk_stack(sys._current_frames()[thread])
    return any("importlib" in frame.f_code.co_filename for frame, _ in frames)


def in_time(clock: Clock, work: Callable[[], Made]) -> Made:
    """The result of `work`, or CutShort soon after the clock has run out. `work` must be safe to abandon."""
    if clock.expired:
        raise CutShort
    thread, done, lock = threading.get_ident(), threading.Event(), threading.Lock()

    def watch() -> None:
        while not done.wait(POLL_SECONDS):
            with lock:
                if clock.expired and not done.is_set() and not _importing(thread):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(CutShort))
                    return

    def unless_cut_short(_: logging.LogRecord) -> bool:
        return not isinstance(sys.exception(), CutShort)

    log = logging.getLogger("pyomo.core")  # which reports any exception that passes through a constructor
    log.addFilter(unless_cut_short)
    try:
        threading.Thread(target=watch, daemon=True).start()
        return work()
    finally:
        with lock:
            done.set()
        log.removeFilter(unless_cut_short)
