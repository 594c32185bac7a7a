"""The best design and bound of a search so far, and the driver that widens a search until the two meet."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from rapopt.arrays import Ints
from rapopt.clock import Clock
from rapopt.evaluator.goal import Watch, unwatched
from rapopt.tolerances import TIE, VALUE_TOLERANCE

STEP_ROUNDING = 1e-6  # of the step of which all values are multiples
WIDTH_GROWTH = 4  # so that the rounds before the last cost a third of it


def cutoff_for(value: float, gap: float, step: float = 0.0) -> float:
    """The value under which a design is still worth finding, beside one of this value.

    A little of the gap, or of the step, is left for rounding.
    """
    cutoff = value * (1 - max(0.999 * gap, TIE))
    if not (step and math.isfinite(value)):
        return cutoff
    rounding = _rounding(value, step)  # a value from elsewhere need not be a multiple of this table's step
    return min(cutoff, max(value, math.ceil((value - rounding) / step) * step) - step + 2 * rounding)


def _rounding(value: float, step: float) -> float:
    """How far a sum of this size may lie from the multiple of the step that it stands for."""
    return max(STEP_ROUNDING * step, VALUE_TOLERANCE * abs(value))


@dataclass
class Incumbent:
    """The best design so far, and a true lower bound. Without picks, `value` is known from elsewhere."""

    picks: Ints | None = None  # a row for each subsystem
    value: float = math.inf
    bound: float = 0.0  # infinite where nothing fits
    any_will_do: bool = False  # the question is only whether the value can be beaten
    watch: Watch = unwatched
    step: float = 0.0  # a number of which every value is a multiple, if there is one

    def offer(self, picks: Ints, value: float) -> None:
        if value < self.value or (self.picks is None and math.isinf(self.value)):
            self.picks, self.value = picks, value
            self.watch(self.value, self.bound)

    def prove(self, bound: float) -> None:
        """Take a lower bound on the designs that could beat this one."""
        if self.step and math.isfinite(bound):
            bound = max(bound, math.ceil((bound - _rounding(bound, self.step)) / self.step) * self.step)
        self.bound = max(self.bound, bound)
        if self.bound >= self.value * (1 - VALUE_TOLERANCE):
            self.bound = self.value
        self.watch(self.value, self.bound)

    def cutoff(self, gap: float) -> float:
        return cutoff_for(self.value, gap, self.step)

    def settled(self, gap: float) -> bool:
        """A search may have summed the value in another order, and its cutoff with it: that takes half the margin."""
        return self.bound >= self.cutoff(1.0005 * gap) or (self.any_will_do and self.picks is not None)


@dataclass
class Widening:
    """Iterative widening. It yields the width of each round, until the gap closes or the time or the rounds run out.

    The first round runs even if the time is up, so that there is a design.
    """

    best: Incumbent
    clock: Clock
    allowed_gap: float
    rounds: float
    width: int
    exact_width: float = 0  # rounds no wider are cheap, and spend none of the gap, so small problems end exactly
    done: int = 0

    @property
    def gap(self) -> float:
        return self.allowed_gap if self.width > self.exact_width else 0.0

    @property
    def cutoff(self) -> float:
        return self.best.cutoff(self.gap)

    @property
    def settled(self) -> bool:
        return self.best.settled(self.gap)

    def __iter__(self) -> Iterator[int]:
        while self.done < self.rounds and not self.settled and not (self.done and self.clock.expired):
            yield self.width
            self.done, self.width = self.done + 1, self.width * WIDTH_GROWTH
