"""Makes the Lagrangian design fit, one cheap change at a time."""

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.exact.knapsack import Knapsack

CANDIDATES = 3000  # the cheapest alternatives, from which the changes are taken
MOST_CHANGES = 500
FREE = 1e-200  # stands for the cost of a change that has none


def repaired(knapsack: Knapsack, reduced: Floats) -> Ints | None:
    """Each change is the one that removes most overrun for its reduced cost. None if that gets stuck."""
    picks, capacity = knapsack.cheapest(reduced), knapsack.capacity[:, None]
    costs, count = reduced.copy(), min(CANDIDATES, len(reduced) - len(picks))
    costs[picks] = np.inf
    others = np.sort(np.argpartition(costs, count)[:count])
    groups, shares = knapsack.owners[others], knapsack.weights.take(others, axis=1) / capacity
    excess = knapsack.weights.take(picks, axis=1).sum(axis=1, keepdims=True) / capacity - 1
    for _ in range(MOST_CHANGES if count else 0):
        overrun = np.maximum(excess, 0).sum()
        if overrun <= 0:
            break
        changes = shares - knapsack.weights.take(picks[groups], axis=1) / capacity
        gains = overrun - np.maximum(excess + changes, 0).sum(axis=0)
        best = int((gains / (np.maximum(reduced[others] - reduced[picks[groups]], 0) + FREE)).argmax())
        if gains[best] <= 0:
            break
        picks[groups[best]], excess = others[best], excess + changes[:, best, None]
    return picks if knapsack.fits(picks) else None
