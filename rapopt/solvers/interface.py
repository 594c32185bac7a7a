"""What rapopt asks of a solver, and what it takes from the answer."""

import math
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from rapopt.clock import Clock

Proves = Literal["linear", "global", "nothing"]


@dataclass(frozen=True)
class SolverCall:
    """The model minimises. Its variables hold a start where `warm` is set, and a point to begin from otherwise."""

    model: Any
    clock: Clock
    gap: float
    warm: bool = False
    discrete_minlp: bool = False  # nonlinear, but every decision is a binary


@dataclass
class Answer:
    """With `found`, the model's variables hold the solver's best point. The rest is the solver's own word."""

    found: bool = False
    bound: float = -math.inf
    infeasible: bool = False
    start_accepted: bool | None = None
    trouble: str | None = None  # why it ended badly, if it did


@dataclass(frozen=True)
class Solver:
    name: str
    run: Callable[[SolverCall], Answer]
    proves: Proves  # the models on which its bounds are true
    nonlinear: bool = True


def run_until_stopped(work: Callable[[], Any], stop: Callable[[], Any], clock: Clock) -> None:
    """Run a solver's call in a thread, so that this one can hear Ctrl-C and ask it to stop."""
    errors: list[Exception] = []
    finished = threading.Event()

    def guarded() -> None:
        try:
            work()
        except Exception as error:
            errors.append(error)
        finally:
            finished.set()

    threading.Thread(target=guarded, daemon=True).start()
    while not finished.wait(0.05):
        if clock.expired:
            stop()
    if errors:
        raise errors[0]
