"""The Open-PSA format's built-in laws. Each gives the chance that a component is down at a time, in hours."""

import math

import numpy as np

from rapopt.arrays import Floats

WORKING, HIDDEN, IN_REPAIR = range(3)  # the states of a tested component


def exponential(rate: float, time: float) -> float:
    return -math.expm1(-rate * time)


def weibull(scale: float, shape: float, shift: float, time: float) -> float:
    try:
        return -math.expm1(-math.pow(max(time - shift, 0) / scale, shape))
    except OverflowError:
        return 1.0


def glm(at_start: float, rate: float, repair_rate: float, time: float) -> float:
    """A repaired component that may also fail on demand, at the start."""
    both = rate + repair_rate
    return at_start * math.exp(-both * time) + (rate / both * exponential(both, time) if both else 0.0)


def tested(rate: float, interval: float, first_test: float, time: float) -> float:
    """Tests and repairs take no time. At the moment of a test, it is the chance just before it."""
    return exponential(rate, time if time <= first_test else math.fmod(time - first_test, interval) or interval)


def tested_and_repaired(rate: float, repair_rate: float, interval: float, first_test: float, time: float) -> float:
    """Tests take no time, and find every failure."""
    return imperfectly_tested(rate, 0, repair_rate, interval, first_test, 0, 0, 1, 1, 0, time)


def imperfectly_tested(
    rate: float,
    rate_in_test: float,
    repair_rate: float,
    interval: float,
    first_test: float,
    harm: float,
    duration: float,
    available_in_test: float,
    coverage: float,
    bad_restart: float,
    time: float,
) -> float:
    """A multi-phase Markov chain. `harm` is the chance that a test fails the component as it begins.

    A repair begins when the test that found the failure ends, and a component in repair is not tested.
    """
    if duration > interval:
        raise ValueError("a test lasts longer than the interval")
    if time <= first_test:
        return exponential(rate, time)

    def between_tests(hours: float) -> Floats:
        apart = abs(rate - repair_rate)
        span = exponential(apart, hours) / apart if apart else hours
        back = (1 - bad_restart) * repair_rate * span * math.exp(-min(rate, repair_rate) * hours)
        repair = [back, max(exponential(repair_rate, hours) - back, 0), math.exp(-repair_rate * hours)]
        return np.array([[math.exp(-rate * hours), exponential(rate, hours), 0], [0, 1, 0], repair])

    def in_test(hours: float) -> Floats:
        moves, failing = between_tests(hours), harm + (1 - harm) * exponential(rate_in_test, hours)
        moves[HIDDEN] = 0, 1 - coverage, coverage
        moves[WORKING] = failing * moves[HIDDEN]
        moves[WORKING, WORKING] = 1 - failing
        return moves

    periods, since = divmod(time - first_test, interval)
    period = in_test(duration) @ between_tests(interval - duration)
    chances = between_tests(first_test)[WORKING] @ np.linalg.matrix_power(period, int(periods))
    last = in_test(min(since, duration))
    if since > duration:
        last = last @ between_tests(since - duration)
    elif not available_in_test:
        last[WORKING] = 0, 1, 0
    return min(float((chances @ last)[HIDDEN:].sum()), 1.0)
