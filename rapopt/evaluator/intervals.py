"""Interval arithmetic over arrays, for true bounds on a formula or a rule over ranges of its names.

An interval holds every result that is defined. An end that is NaN says nothing.
"""

from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Bools, Floats
from rapopt.evaluator.points import Points, at_most


@dataclass(slots=True)
class Interval:
    """Ranges from `low` to `high`. The class is also the algebra of a `Term` whose names have such ranges."""

    low: Floats
    high: Floats

    @classmethod
    def number(cls, value: float | np.float64 | Floats) -> "Interval":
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

    def tan(self) -> "Interval":
        low, high = np.tan(self.low), np.tan(self.high)
        return Interval(low, high)._unless(~((self.high - self.low < np.pi) & (low <= high)))  # a pole lies between

    def abs(self) -> "Interval":
        return Interval(np.maximum(np.maximum(self.low, -self.high), 0), np.maximum(-self.low, self.high))

    def min(*each: "Interval") -> "Interval":
        return Interval(Points.min(*(one.low for one in each)), Points.min(*(one.high for one in each)))

    def max(*each: "Interval") -> "Interval":
        return Interval(Points.max(*(one.low for one in each)), Points.max(*(one.high for one in each)))

    @staticmethod
    def compare(sign: str, left: "Interval", right: "Interval") -> "Interval":
        if sign == "<":
            return Interval.compare("<=", right, left).negation()
        if sign != "<=":
            equal = Interval.min(Interval.compare("<=", left, right), Interval.compare("<=", right, left))
            return equal if sign == "==" else equal.negation()
        may = at_most(left.low, right.high) | np.isnan(left.low) | np.isnan(right.high)
        return Interval(at_most(left.high, right.low).astype(float), may.astype(float))

    def truth(self) -> "Interval":
        """From whether it must be true to whether it may be, as 0 or 1."""
        return Interval(
            np.where((self.low > 0) | (self.high < 0), 1.0, 0.0), np.where((self.low != 0) | (self.high != 0), 1.0, 0.0)
        )

    def all(*each: "Interval") -> "Interval":
        return Interval.min(*(one.truth() for one in each))

    def any(*each: "Interval") -> "Interval":
        return Interval.max(*(one.truth() for one in each))

    def negation(self) -> "Interval":
        truth = self.truth()
        return Interval(1 - truth.high, 1 - truth.low)

    def choice(self, then: "Interval", otherwise: "Interval") -> "Interval":
        truth = self.truth()
        either = np.minimum(then.low, otherwise.low), np.maximum(then.high, otherwise.high)
        ends = zip((then.low, then.high), either, (otherwise.low, otherwise.high), strict=True)
        return Interval(*(np.where(truth.low > 0, a, np.where(truth.high > 0, b, c)) for a, b, c in ends))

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
