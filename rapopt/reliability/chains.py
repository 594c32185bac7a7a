"""Markov chains, solved without subtraction so that tiny probabilities keep their digits."""

import math

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.probability import log_factorials, upper_tails

TAYLOR_TERMS = 18
CELLS_AT_ONCE = 500_000  # of transition matrices in one batch, which then stays in the cache
_FASTEST = 1e290  # events in the time; faster is as good as at once, and must not overflow


def transitions(rates: Floats) -> Floats:
    """The transition matrix after a time of 1; `rates[..., i, j]` leads from state i to j, with a zero diagonal.

    A short uniformised step is squared up. Rows are normalised each time, which stops rounding errors from
    doubling, so stiff chains stay accurate.
    """
    size = rates.shape[-1]
    scaled = np.minimum(rates, _FASTEST)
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


def batches(rows: Ints, states: int) -> list[Ints]:
    """These rows, in batches whose chains of that size fit in memory together."""
    step = max(CELLS_AT_ONCE // states**2, 1)
    return [rows[first : first + step] for first in range(0, len(rows), step)]


def mean_time_to_last_state(rates: Floats) -> float:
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


def poisson(means: Floats, count: int) -> Floats:
    """P(N = 0), ..., P(N = count - 1) and then P(N >= count), along a new last axis."""
    means = np.minimum(means, _FASTEST)[..., None]
    largest = min(float(means.max(initial=0.0)), count)
    terms = np.arange(count + 24 + int(9 * math.sqrt(largest)))
    log_mean = np.log(np.maximum(means, 1e-320))
    masses = np.exp(terms * log_mean - means - log_factorials(len(terms))[: len(terms)])
    masses[..., 1:] *= means > 0
    head = masses[..., :count]
    series = upper_tails(masses[..., count:])[..., :1]
    return np.concatenate([head, np.where(means < count, series, 1 - head.sum(axis=-1, keepdims=True))], axis=-1)
