"""The best that a search has so far."""

import math
from dataclasses import dataclass

from rapopt.arrays import Ints
from rapopt.evaluator.goal import Watch, unwatched
from rapopt.tolerances import TIE, VALUE_TOLERANCE


@dataclass
class Packing:
    """Without picks, `value` is one that is known from elsewhere, and only less is of use."""

    picks: Ints | None = None  # a row for each subsystem
    value: float = math.inf
    bound: float = 0.0  # infinite where nothing fits
    any_will_do: bool = False  # the question is only whether the value can be beaten
    watch: Watch = unwatched

    def offer(self, picks: Ints, value: float) -> None:
        if value < self.value or (self.picks is None and math.isinf(self.value)):
            self.picks, self.value = picks, value
            self.watch(self.value, self.bound)

    def wanted(self, gap: float) -> float:
        """The value under which a design has still to be looked for. A little of the gap is left for rounding."""
        return self.value * (1 - max(0.999 * gap, TIE))

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        if self.bound >= self.value * (1 - VALUE_TOLERANCE):
            self.bound = self.value
        self.watch(self.value, self.bound)

    def settled(self, gap: float) -> bool:
        return self.bound >= self.wanted(gap) or (self.any_will_do and self.picks is not None)
