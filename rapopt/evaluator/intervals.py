"""Interval arithmetic over arrays, for true lower bounds of a resource formula over boxes."""

from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Bools, Floats


@dataclass(slots=True)
class Interval:
    low: Floats
    high: Floats

    @classmethod
    def point(cls, value: float | np.float64 | Floats) -> "Interval":
        exact = np.asarray(value, dtype=float)
        return cls(exact, exact)

    def __neg__(self) -> "Interval":
        return Interval(-self.high, -self.low)

    def __add__(self, other: "Interval") -> "Interval":
        return Interval(self.low + other.low, self.high + other.high)

    def __sub__(self, other: "Interval") -> "Interval":
        return self + -other

    def __mul__(self, other: "Interval") -> "Interval":
        return self._corners(np.multiply, other)

    def __truediv__(self, other: "Interval") -> "Interval":
        # A divisor that only touches zero keeps its sign.
        divisor = Interval(other.low + 0.0, -(0.0 - other.high)) if other.low is not other.high else other
        return self._corners(np.divide, divisor)._unless((other.low < 0) & (other.high > 0))

    def __pow__(self, other: "Interval") -> "Interval":
        if np.all(self.low >= 0):
            return self._corners(np.power, other)
        whole = (other.low == other.high) & (other.low == np.rint(other.low))
        # A negative base is in the domain only under a whole exponent.
        base = Interval(np.where(whole, self.low, np.maximum(self.low, 0)), self.high)
        result = base._corners(np.power, other)
        through_zero = (base.low < 0) & (base.high >= 0)
        low = np.where(through_zero, np.minimum(result.low, 0), result.low)
        return Interval(low, result.high)._unless(through_zero & (other.low < 0))

    def exp(self) -> "Interval":
        return Interval(np.exp(self.low), np.exp(self.high))

    def log(self) -> "Interval":
        return Interval(np.log(np.maximum(self.low, 0)), np.log(self.high))

    def sqrt(self) -> "Interval":
        return Interval(np.sqrt(np.maximum(self.low, 0)), np.sqrt(self.high))

    def _corners(self, operation: np.ufunc, other: "Interval") -> "Interval":
        corners = [operation(mine, theirs) for mine in self._ends() for theirs in other._ends()]
        low = high = corners[0]
        for corner in corners[1:]:
            low, high = np.minimum(low, corner), np.maximum(high, corner)
        return Interval(low, high)

    def _ends(self) -> tuple[Floats, ...]:
        return (self.low,) if self.low is self.high else (self.low, self.high)

    def _unless(self, unbounded: Bools) -> "Interval":
        if not np.any(unbounded):
            return self
        return Interval(np.where(unbounded, -np.inf, self.low), np.where(unbounded, np.inf, self.high))
