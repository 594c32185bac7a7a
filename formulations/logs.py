"""Chances held as their logarithms, so that a solver's absolute tolerance is a relative one at every size.

A product of chances is then a sum, and a sum of chances is the convex row  sum of exp(term - total) <= 1.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pyomo.core as pyo

from .data import Pyomo

ROW_SIZE = 100  # a tolerance of 1e-7 on each of many nested rows would add up to more than the gap
NEGLIGIBLE_LOG = -25  # a chance under e^-25 of the model's scale is raised to that, which keeps its log finite
ELBOW_ROOM = 1e-4  # beyond a true range, so that presolving neither fixes a narrow one nor finds its end infeasible
POWER_TERMS = 8  # of the series for 1 - (1 - q)^a; from q = 0.1 on, the formula itself is accurate


class Log(NamedTuple):
    """The log of a chance, or of something no smaller, with its range. A chance of zero is None."""

    value: Pyomo
    low: float
    high: float


CERTAIN = Log(0.0, 0.0, 0.0)


def log_floor(scale: float) -> float:
    return math.log(min(scale, 1.0)) + NEGLIGIBLE_LOG


def product(*factors: Log | None) -> Log | None:
    present = [factor for factor in factors if factor is not None]
    return Log(*map(sum, zip(CERTAIN, *present, strict=True))) if len(present) == len(factors) else None


def power(chance: Log, exponent: float) -> Log:
    return Log(*(exponent * part for part in chance))


def _power_failure(log_failure: float, share: float) -> float:
    if log_failure >= 0:
        return 0.0
    return math.log(max(-math.expm1(share * math.log1p(-min(math.exp(log_failure), 1 - 1e-16))), math.ulp(0.0)))


@dataclass
class LogOfSum:
    terms: Sequence[Pyomo]

    def __call__(self) -> float:
        return min(float(np.logaddexp.reduce([pyo.value(term) for term in self.terms])), 0.0)


@dataclass
class LogOf:
    chance: Pyomo
    floor: float

    def __call__(self) -> float:
        return max(math.log(max(pyo.value(self.chance), math.ulp(0.0))), self.floor)


@dataclass
class LogOfShare:
    log_failure: Pyomo
    share: float

    def __call__(self) -> float:
        return _power_failure(pyo.value(self.log_failure), self.share)


class Logs:
    """Makes the variables `log_chance`, and the rows `structure` that bound each from below."""

    def __init__(self, model: Pyomo) -> None:
        self.model = model
        model.log_chance, model.structure = pyo.VarList(), pyo.ConstraintList()

    def variable(self, low: float, high: float, definition: Pyomo) -> Log:
        variable, low, high = self.model.log_chance.add(), min(low, 0.0), min(high, 0.0)
        variable.bounds = (low - ELBOW_ROOM, high + ELBOW_ROOM)
        self.model.definitions.append((variable, definition))
        return Log(variable, low, high)

    def named(self, chance: Log) -> Log:
        """The same as one variable, which keeps the rows that use it short."""
        if chance.low == chance.high:
            return Log(chance.low, chance.low, chance.low)
        named = self.variable(chance.low, chance.high, chance.value)
        self.model.structure.add(named.value >= chance.value)  # SCIP substitutes an equation, and loses its small terms
        return named

    def _at_least(self, total: Log, terms: Sequence[Pyomo]) -> None:
        self.model.structure.add(ROW_SIZE * sum(pyo.exp(term - total.value) for term in terms) <= ROW_SIZE)

    def total(self, terms: Sequence[Log | None]) -> Log | None:
        """The chance of any of several events that exclude each other."""
        present = [term for term in terms if term is not None]
        if len(present) <= 1:
            return present[0] if present else None
        values, lows, highs = zip(*present, strict=True)
        low, high = (min(float(np.logaddexp.reduce(ends)), 0.0) for ends in (lows, highs))
        if low == high:
            return Log(low, low, low)
        total = self.variable(low, high, LogOfSum(values))
        self._at_least(total, values)
        return total

    def share_of(self, failure: Log | None, share: float) -> Log | None:
        """1 - (1 - q)^share: the chance of failure from that share of the hazard."""
        if failure is None or share in (0, 1):
            return failure if share else None
        low, high = (_power_failure(end, share) for end in failure[1:])
        if low == high:
            return Log(low, low, low)
        result = self.variable(low, high, LogOfShare(failure.value, share))
        # Its power series has only positive terms, and keeps the digits of a small chance.
        weights = np.cumprod([share, *((k - share) / (k + 1) for k in range(1, POWER_TERMS))]).tolist()
        self._at_least(result, [math.log(weight) + k * failure.value for k, weight in enumerate(weights, 1)])
        if failure.high > math.log(0.1):
            either = pyo.exp(result.value) + (1 - pyo.exp(failure.value)) ** share
            self.model.structure.add(ROW_SIZE * either >= ROW_SIZE)
        return result
