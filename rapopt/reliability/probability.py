"""Arithmetic on probabilities that keeps its digits near both 0 and 1.

A *loss* is -ln R. It adds up in series, and gives R and 1 - R to full relative precision.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import TypeVar

import numpy as np

from rapopt.arrays import Floats

SWITCH_QUADRATURE = 16  # nodes for each unit of the tanh-sinh variable, over the time at which a switch dies
CERTAIN = 1e4  # stands for an infinite loss, so that zero units of it contribute zero

Values = TypeVar("Values", float, Floats)


def failure_of(loss: Values) -> Values:
    return -np.expm1(-loss)


def loss_of(failure: float | Floats, survival: float | Floats) -> Floats:
    """The loss, from whichever of the two tails is the smaller."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(failure < 0.5, -np.log1p(-failure), -np.log(survival)) + 0.0


def complement(loss: float | Floats) -> Floats:
    """Turn -ln R into -ln (1 - R), and back."""
    return loss_of(np.exp(-loss), -np.expm1(-loss))


def certain_failure(losses: Floats, terms: int) -> float:
    """A finite stand-in for an infinite loss: more than twice any sum of that many finite ones."""
    return 2 * float(np.where(np.isinf(losses), 0, losses).max()) * int(terms) + 1000


def log_factorials(count: int) -> Floats:
    """ln 0!, ln 1!, ... for at least `count` numbers."""
    return _log_factorials(1 << max(count, 64).bit_length())


@lru_cache
def _log_factorials(count: int) -> Floats:
    return np.array([math.lgamma(number + 1) for number in range(count)])


def upper_tails(masses: Floats) -> Floats:
    """For each entry of the last axis, its mass and all that follow."""
    return np.cumsum(masses[..., ::-1], axis=-1)[..., ::-1]


def convolve(first: Floats, second: Floats) -> Floats:
    """The distribution of a sum of two counts along the last axis, cut at the same length."""
    total = first[..., :1] * second
    for count in range(1, first.shape[-1]):
        total[..., count:] += first[..., count, None] * second[..., :-count]
    return total


def sum_of_counts(single: Floats, times: int, add: Callable[[Floats, Floats], Floats] = convolve) -> Floats:
    """The distribution of the sum of that many independent counts, by doubling."""
    if times == 1:
        return single
    half = sum_of_counts(single, times // 2, add)
    return add(add(half, half), single) if times % 2 else add(half, half)


@lru_cache
def unit_quadrature(density: int) -> tuple[Floats, Floats, Floats]:
    """Tanh-sinh nodes x on (0, 1), as ln x and ln (1 - x), and ln of their weights. Ends may be singular."""
    steps = np.arange(-5 * density, 5 * density + 1) / density
    logit = np.pi * np.sinh(steps)
    log_node, log_rest = -np.logaddexp(0, -logit), -np.logaddexp(0, logit)
    return log_node, log_rest, log_node + log_rest + np.log(np.pi * np.cosh(steps) / density)
