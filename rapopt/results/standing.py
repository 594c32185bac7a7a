"""How a solve stands while it runs."""

import math
from collections.abc import Callable
from typing import NamedTuple

from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal, relative_gap


class Standing(NamedTuple):
    """`best` and `bound` are in the terms of the result's `bound`. What is not known yet is None."""

    seconds: float
    best: float | None
    bound: float
    gap: float | None
    unreliability: float | None  # of the best design, where the measure is what is maximised
    unreliability_bound: float | None


class Watcher:
    """Keeps the best of what the searches say, and tells the user's function whenever either side has moved."""

    def __init__(self, goal: Goal, progress: Callable[[Standing], object]) -> None:
        self.goal, self.progress, self.clock = goal, progress, Clock()
        self.value, self.bound = math.inf, 0.0
        self.raised = False  # whether the user's function did, which is no fault of rapopt's

    def __call__(self, value: float, bound: float) -> None:
        value = min(value, self.value)
        bound = min(max(bound if math.isfinite(bound) else 0.0, self.bound), value)
        if (value, bound) == (self.value, self.bound):
            return
        self.value, self.bound = value, bound
        best, unreliability = self.goal.shown(value) if value < math.inf else (None, None)
        shown, unreliability_bound = self.goal.shown(bound)
        gap = None if best is None else relative_gap(value, bound)
        try:
            self.progress(Standing(self.clock.elapsed, best, shown, gap, unreliability, unreliability_bound))
        except Exception:
            self.raised = True
            raise
