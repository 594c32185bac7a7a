"""Makes the Lagrangian design fit, one cheap change at a time."""

import numpy as np

from rapopt.arrays import Array
from rapopt.exact.knapsack import Knapsack

CANDIDATES = 3000
MAX_CHANGES = 500


def repaired(knapsack: Knapsack, reduced: Array) -> Array | None:
    """Each change is the one that removes most overrun for its reduced cost. None if that gets stuck."""
    picks = knapsack.cheapest(reduced)
    others = np.delete(np.arange(len(reduced)), picks)
    if len(others) > CANDIDATES:
        others = others[np.argpartition(reduced[others], CANDIDATES)[:CANDIDATES]]
    groups, shares = knapsack.owners[others], knapsack.weights / knapsack.capacity[:, None]
    excess = shares[:, picks].sum(axis=1, keepdims=True) - 1
    for _ in range(MAX_CHANGES if len(others) else 0):
        overrun = np.maximum(excess, 0).sum()
        if overrun <= 0:
            break
        changes = shares[:, others] - shares[:, picks[groups]]
        gains = overrun - np.maximum(excess + changes, 0).sum(axis=0)
        best = int((gains / (np.maximum(reduced[others] - reduced[picks[groups]], 0) + 1e-200)).argmax())
        if gains[best] <= 0:
            break
        picks[groups[best]], excess = others[best], excess + changes[:, best, None]
    return picks if knapsack.fits(picks) else None
