"""Holds Pyomo to the clock. It builds and writes a large model for many seconds, and has no hook to stop it.

So an exception is raised in its thread. A look at the clock between rows won't do, since a budget is one row with a
term for every option; nor will a process, since a user's model would first have to be pickled, which is as slow.
"""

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
NOISY_LOGS = ("pyomo.core", "pyomo.common.numeric_types")  # they report any exception that passes through


class CutShort(BaseException):
    """The clock ran out. Like KeyboardInterrupt it may come at any line, so `except Exception` must not catch it."""


def _delicate(thread: int) -> bool:
    """Whether it is importing or handling locks, which an exception from outside would leave broken."""
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(sys._current_frames()[thread])]
    return files[0] == threading.__file__ or any("importlib" in file for file in files)


def _unless_cut_short(_: logging.LogRecord) -> bool:
    return not isinstance(sys.exception(), CutShort)


def in_time(clock: Clock, work: Callable[[], Made]) -> Made:
    """The result of `work`, or CutShort soon after the clock has run out. `work` must be safe to abandon."""
    if clock.expired:
        raise CutShort
    thread, lock, working = threading.get_ident(), threading.Lock(), threading.Lock()

    def watch() -> None:
        while not working.acquire(timeout=POLL_SECONDS):
            with lock:
                if armed and clock.expired and not _delicate(thread):
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(thread), ctypes.py_object(CutShort))
                    return

    for name in NOISY_LOGS:
        logging.getLogger(name).addFilter(_unless_cut_short)  # once, however often it is asked
    armed = False  # starting a thread waits on a lock, and can outlast the clock
    working.acquire()
    threading.Thread(target=watch, daemon=True).start()
    try:
        armed = True
        return work()
    finally:
        with lock:
            armed = False
            working.release()
