"""Failure probabilities as nonlinear expressions. Each is a sum of positive terms, so small ones stay accurate.

`pace` is a unit's ageing as a share of its fastest: activities and a chosen failure rate lower it from 1.
"""

import math
from collections.abc import Sequence

import numpy as np
import pyomo.core as pyo

from .data import Kind, Pyomo

NEGLIGIBLE = 1e-13  # a series ends where its terms fall under this share of the first


def _last_term(mean: float, first: int) -> int:
    degree, ratio = first, 1.0
    while ratio > NEGLIGIBLE or degree < mean:
        degree += 1
        ratio *= mean / degree
    return degree


def _series(pace: Pyomo, mean: float, masses: Pyomo) -> Pyomo:
    """The sum of Poisson terms that have these masses at full pace, as a function of the pace."""
    terms = [float(mass) * (pace**degree if degree else 1) for degree, mass in enumerate(masses) if mass]
    return pyo.exp(mean * (1 - pace)) * sum(terms)


def _poisson(mean: float, last: int) -> Pyomo:
    return np.array([math.exp(degree * math.log(mean) - mean - math.lgamma(degree + 1)) for degree in range(last + 1)])


def unit_failure(kind: Kind, pace: Pyomo, reliability: Pyomo, failure: Pyomo, repairs: Pyomo) -> Pyomo:
    """One of `reliability` and `failure` is given where the bare chance is a decision."""
    if failure is not None:
        return failure if isinstance(pace, float) else 1 - pyo.exp(pace * pyo.log(1 - failure))
    if kind.law == "reliability":
        if reliability is None:
            return 1 - pyo.exp(-kind.age * pace)
        return 1 - (reliability if isinstance(pace, float) else pyo.exp(pace * pyo.log(reliability)))
    if kind.law == "weibull":
        return 1 - pyo.exp(-(kind.age**kind.shape) * pace**kind.shape)
    if kind.law == "repaired":
        failures = kind.age * pace
        return failures / (failures + repairs) * (1 - pyo.exp(-(failures + repairs)))
    if kind.shape == 1:
        return 1 - pyo.exp(-kind.age * pace)
    masses = _poisson(kind.age, _last_term(kind.age, int(kind.shape)))
    masses[: int(kind.shape)] = 0
    return _series(pace, kind.age, masses)


def active_failure(
    units: Sequence[Pyomo], log_failures: Sequence[Pyomo], required: int, mixing: bool
) -> tuple[Pyomo, Pyomo]:
    """Fewer than k work: the product of q^n (as its log), times the low coefficients of that of (1 + x r/q)^n."""
    all_fail = sum(count * log for count, log in zip(units, log_failures, strict=True))
    if required == 1:
        return all_fail, 1
    coefficients: list[Pyomo] = [1] + [0] * (required - 1)
    for count, log in zip(units, log_failures, strict=True):
        odds, own = pyo.exp(-log) - 1, [1]
        for working in range(1, required):
            own.append(own[-1] * (count - working + 1) * odds / working)
        if mixing:
            coefficients = [sum(coefficients[i] * own[j - i] for i in range(j + 1)) for j in range(required)]
        else:  # only one count is above zero, so the cross terms vanish
            coefficients = [1, *(total + term for total, term in zip(coefficients[1:], own[1:], strict=True))]
    return all_fail, sum(coefficients)


def standby_terms(kind: Kind, pace: Pyomo, required: int, success: Sequence[float]) -> list[Pyomo]:
    """The failure probability with every spare, and then what is added by lacking the first spare, the second, ..."""
    if kind.standby_failure:
        return [kind.standby_failure[-1], *(-np.diff(kind.standby_failure)).tolist()]
    # Count the Erlang stages that the k positions complete, by their total and by the failures that they make.
    shape, most = int(kind.shape), len(success)
    last = _last_term(kind.age * required, most * shape + (required - 1) * (shape - 1))
    joint = np.zeros((most + 1, last + 1))
    joint[0, 0] = 1
    for _ in range(required):
        before, joint = joint, np.zeros_like(joint)
        for stages, mass in enumerate(_poisson(kind.age, last)):
            for failures in range(most + 1):
                joint[min(failures + stages // shape, most), stages:] += mass * before[failures, : last + 1 - stages]
    counts = [_series(pace, kind.age * required, masses) for masses in joint]
    switch_fails = sum(count * (1 - chance) for count, chance in zip(counts, success, strict=False))
    return [
        counts[-1] + switch_fails,
        *(count * chance for count, chance in zip(counts[1:], success[1:], strict=False)),
    ]
