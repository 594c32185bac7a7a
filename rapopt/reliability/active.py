"""Active redundancy: k out of n units, which may differ."""

import numpy as np

from rapopt.arrays import Array
from rapopt.reliability.probability import complement, convolve, log_factorials, loss_of

_CERTAIN = 1e4  # stands for an infinite loss, so that zero units of it contribute zero


def active_loss(counts: Array, hazards: Array, required: int) -> Array:
    """The loss of each row of unit counts, given each component's loss (by row, or one row for all)."""
    failing = np.minimum(complement(hazards), _CERTAIN)
    if required == 1:
        return complement(counts @ failing[0] if len(failing) == 1 else (counts * failing).sum(axis=1))
    working = np.minimum(hazards, _CERTAIN)
    # Only the components that a row uses matter: one, unless it mixes them.
    used = np.argsort(counts == 0, axis=1, kind="stable")[:, : (counts > 0).sum(axis=1).max(initial=1)]
    working, failing, counts = (
        np.take_along_axis(np.broadcast_to(values, counts.shape), used, axis=1) for values in (working, failing, counts)
    )
    failure = _count_distribution(counts, working, failing, required).sum(axis=1)
    survival = 1 - failure
    doomed = np.flatnonzero(failure > 0.99)
    if len(doomed):
        spares = counts[doomed].sum(axis=1) - required
        failed = _count_distribution(counts[doomed], failing[doomed], working[doomed], max(spares.max(), 0) + 1)
        survival[doomed] = (failed * (np.arange(failed.shape[1]) <= spares[:, None])).sum(axis=1)
    return loss_of(failure, survival)


def _count_distribution(counts: Array, event: Array, other: Array, length: int) -> Array:
    """The chance that 0, ..., length - 1 units have an event; `event` and `other` are -ln of its two sides."""
    factorials = log_factorials(max(int(counts.max(initial=0)), length) + 1)
    hits = np.arange(length)
    total = None
    for column in range(counts.shape[1]):
        units = counts[:, column, None]
        misses = np.maximum(units - hits, 0)
        exponent = factorials[units] - factorials[hits] - factorials[misses]
        masses = np.exp(exponent - hits * event[:, column, None] - misses * other[:, column, None])
        masses *= hits <= units
        total = masses if total is None else convolve(total, masses)
    assert total is not None
    return total
