"""The operations of formulas and rules over arrays of numbers.

True is 1, false is 0, and NaN is undefined, with Kleene's logic: `a or b` is true if either is, whatever the other.
"""

import functools

import numpy as np

from rapopt.arrays import Bools, Floats
from rapopt.tolerances import LIMIT_TOLERANCE

LARGEST = np.finfo(float).max


def at_most(left: Floats, right: Floats) -> Bools:
    """To the relative tolerance of a limit."""
    size = np.minimum(np.maximum(np.abs(left), np.abs(right)), LARGEST)
    return (left <= right) | (left - right <= LIMIT_TOLERANCE * size)


def _truth(value: Floats) -> Floats:
    """Undefined is a half, so that `and` is the least and `or` the greatest."""
    return np.where(np.isnan(value), 0.5, value != 0)


def _value(truth: Floats) -> Floats:
    return np.where(truth == 0.5, np.nan, truth)


class Points:
    """The algebra of a `Term` whose names have arrays of values."""

    number = np.float64
    exp, log, sqrt, tan, abs = np.exp, np.log, np.sqrt, np.tan, np.abs

    @staticmethod
    def min(*values: Floats) -> Floats:
        return functools.reduce(np.minimum, values)

    @staticmethod
    def max(*values: Floats) -> Floats:
        return functools.reduce(np.maximum, values)

    @staticmethod
    def compare(sign: str, left: Floats, right: Floats) -> Floats:
        holds = ~at_most(right, left) if sign == "<" else at_most(left, right)
        if sign in ("==", "!="):
            holds = (holds & at_most(right, left)) == (sign == "==")
        return np.where(np.isnan(left) | np.isnan(right), np.nan, holds)

    @staticmethod
    def all(*values: Floats) -> Floats:
        return _value(Points.min(*map(_truth, values)))

    @staticmethod
    def any(*values: Floats) -> Floats:
        return _value(Points.max(*map(_truth, values)))

    @staticmethod
    def negation(value: Floats) -> Floats:
        return _value(1 - _truth(value))

    @staticmethod
    def choice(condition: Floats, then: Floats, otherwise: Floats) -> Floats:
        return np.where(np.isnan(condition), np.nan, np.where(condition != 0, then, otherwise))
