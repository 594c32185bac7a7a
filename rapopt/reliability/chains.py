"""Markov chains, solved without subtraction so that tiny probabilities keep their digits."""

import math

import numpy as np

from rapopt.arrays import Array
from rapopt.reliability.probability import log_factorials, upper_tails

TAYLOR_TERMS = 18


def transitions(rates: Array, times: Array) -> Array:
    """The transition matrix after each time; `rates[..., i, j]` leads from state i to j, with a zero diagonal.

    A short uniformised step is squared up. Rows are normalised each time, which stops rounding errors from
    doubling, so stiff chains stay accurate.
    """
    size = rates.shape[-1]
    scaled = rates * np.asarray(times, dtype=float)[..., None, None]
    leaving = scaled.sum(axis=-1)
    fastest = leaving.max(axis=-1, keepdims=True)
    squarings = math.ceil(math.log2(max(float(fastest.max()), size))) + 1
    step = (scaled + np.eye(size) * (fastest - leaving)[..., None]) / 2.0**squarings
    matrix = np.eye(size) + step / TAYLOR_TERMS
    for term in range(TAYLOR_TERMS - 1, 0, -1):
        matrix = np.eye(size) + step @ matrix / term
    for _ in range(squarings):
        matrix = matrix @ matrix
        matrix /= matrix.sum(axis=-1, keepdims=True)
    return matrix


def mean_time_to_last_state(rates: Array) -> float:
    """From the first state, by eliminating the others one by one (Grassmann, Taksar and Heyman's way)."""
    rates = rates[:-1].copy()
    holding = np.ones(len(rates))
    with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
        for state in range(len(rates) - 1, 0, -1):
            rates[state, state] = 0
            entering = np.flatnonzero(rates[:state, state])
            share = rates[entering, state] / rates[state].sum()
            rates[entering] += share[:, None] * rates[state]
            holding[entering] += share * holding[state]
            rates[:state, state] = 0
        mean = float(holding[0] / rates[0, -1])
    return math.inf if math.isnan(mean) else mean


def poisson(means: Array, count: int) -> Array:
    """P(N = 0), ..., P(N = count - 1) and then P(N >= count), along a new last axis."""
    means = np.asarray(means, dtype=float)[..., None]
    largest = min(float(means.max(initial=0.0)), count)
    terms = np.arange(count + 24 + int(9 * math.sqrt(largest)))
    log_mean = np.log(np.maximum(means, 1e-320))
    masses = np.exp(terms * log_mean - means - log_factorials(len(terms))[: len(terms)])
    masses[..., 1:] *= means > 0
    head = masses[..., :count]
    series = upper_tails(masses[..., count:])[..., :1]
    return np.concatenate([head, np.where(means < count, series, 1 - head.sum(axis=-1, keepdims=True))], axis=-1)
