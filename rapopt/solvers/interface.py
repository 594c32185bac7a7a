"""What rapopt asks of a solver, and what it takes from the answer."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from rapopt.clock import Clock

Pyomo = Any  # a model, or a part of one: Pyomo has no type annotations
Proves = Literal["linear", "global", "nothing"]
Discrete = Literal["series", "nest"] | None  # the kind of a nonlinear model whose every decision is a binary

POLL_SECONDS = 0.02
OVERRAN = "overran the time limit and was stopped"  # a trouble, but no failure


@dataclass(frozen=True)
class SolverCall:
    """The model minimises. Its variables hold a start where `warm` is set, and a point to begin from otherwise."""

    model: Pyomo
    clock: Clock
    gap: float
    warm: bool = False
    discrete: Discrete = None


@dataclass
class Answer:
    """The solver's own word. `values` is its best point, by column of the file that it was given."""

    values: Sequence[float | None] = ()
    bound: float = -math.inf
    finished: bool = False  # it ended by itself, with what it takes for the optimum
    infeasible: bool = False
    start_accepted: bool | None = None
    trouble: str | None = None  # why it ended badly, if it did
    unusable: bool = False  # the trouble lies with the installation, so that no other model would fare better


@dataclass(frozen=True)
class Solver:
    """After `run`, the model's variables hold the answer's values."""

    name: str
    run: Callable[[SolverCall], Answer]
    proves: Proves  # the models on which its bounds are meant to be true
    nonlinear: bool = True
    proves_infeasible: bool = True


@dataclass
class Job:
    """A call as the worker sees it. The model is in `folder`."""

    folder: Path
    stop: threading.Event
    deadline: float  # by the wall clock
    gap: float
    warm: bool
    discrete: Discrete

    @property
    def seconds(self) -> float:
        return max(self.deadline - time.time(), 0.0)

    def run_until_stopped(self, work: Callable[[], object], stop: Callable[[], object]) -> None:
        """Run a solver's call in a thread, so that this one can hear the request to stop and pass it on."""
        from concurrent.futures import ThreadPoolExecutor, wait

        with ThreadPoolExecutor(1) as thread:
            running = thread.submit(work)
            while not wait([running], POLL_SECONDS).done:
                if self.stop.is_set():
                    stop()
            running.result()
