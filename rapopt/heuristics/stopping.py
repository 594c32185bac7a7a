"""When a heuristic stops, and its record of progress."""

import math
from typing import Annotated

from pydantic import Field

from rapopt.clock import Clock
from rapopt.evaluator.goal import Watch, unwatched
from rapopt.problem.fields import Flag, Probability, Record, Whole

Size = Annotated[Whole, Field(ge=2, le=100_000)]
Times = Annotated[Whole, Field(ge=1)]
Chance = Probability


class Settings(Record):
    """The stopping rules that every heuristic takes. With any of them set, it starts afresh until one holds."""

    evaluations: Times | None = None
    patience: Times | None = None  # evaluations without improvement
    use_all_time: Flag = False


class BudgetSpent(BaseException):
    """Raised by the evaluator when a stopping rule holds. Not an Exception, so `except Exception` lets it by."""


class Progress:
    def __init__(self, settings: Settings, clock: Clock, watch: Watch = unwatched) -> None:
        self.settings, self.clock, self.watch = settings, clock, watch
        self.evaluations = 0
        self.value = math.inf
        self.history: list[tuple[int, float, float]] = []

    @property
    def allowance(self) -> float:
        """How many more evaluations may be made. The first are always allowed, so that there is an answer."""
        rules, improved_at = self.settings, self.history[-1][0] if self.history else 0
        if self.evaluations and self.clock.expired:
            return 0
        return min(rules.evaluations or math.inf, improved_at + (rules.patience or math.inf)) - self.evaluations

    @property
    def restarts(self) -> bool:
        rules = self.settings
        return bool(rules.evaluations or rules.patience or (rules.use_all_time and self.clock.remaining < math.inf))

    def beats(self, value: float) -> bool:
        return value < self.value or not self.history

    def record(self, value: float, evaluations: int) -> None:
        self.value = value
        self.watch(value, 0.0)
        self.history.append((evaluations, self.clock.elapsed, value))
