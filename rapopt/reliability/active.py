"""Active redundancy: k out of n units, which may differ, and which a shock may fail by the component."""

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.probability import CERTAIN, complement, convolve, failure_of, log_factorials, loss_of


def active_loss(counts: Ints, hazards: Floats, required: int, shocks: Floats | None = None) -> Floats:
    """The loss of each row of unit counts.

    `hazards` is the loss of one unit on its own, and `shocks` that of the shock which fails all the units of its
    component. Both are by component, and by row or one row for all.
    """
    failing = strength_of(hazards)
    if required == 1 and shocks is not None:
        return complement(complement(shocks + complement(np.multiply(counts, failing))).sum(axis=1))
    if required == 1:
        return parallel_loss(counts, failing)
    used = used_columns(counts)
    working, failing = columns(np.minimum(hazards, CERTAIN), used), columns(failing, used)
    counts = np.take_along_axis(counts, used, axis=1)
    shocks = None if shocks is None else np.where(counts > 0, columns(shocks, used), 0)
    failure = _count_distribution(counts, working, failing, required, shocks, np.zeros_like(counts)).sum(axis=1)
    survival = 1 - failure
    doomed = np.flatnonzero(failure > 0.99)
    if len(doomed):
        counts, shocks = counts[doomed], None if shocks is None else shocks[doomed]
        spares = counts.sum(axis=1) - required
        failed = _count_distribution(counts, failing[doomed], working[doomed], max(spares.max(), 0) + 1, shocks, counts)
        survival[doomed] = (failed * (np.arange(failed.shape[1]) <= spares[:, None])).sum(axis=1)
    return loss_of(failure, survival)


def strength_of(hazards: Floats) -> Floats:
    """-ln of a unit's chance of failure, from its loss."""
    return np.minimum(complement(hazards), CERTAIN)


def parallel_loss(counts: Ints, strengths: Floats) -> Floats:
    """Where one unit is enough and there are no shocks, strengths add up."""
    return complement(counts @ strengths[0] if len(strengths) == 1 else np.einsum("ik,ik->i", counts, strengths))


def used_columns(counts: Ints) -> Ints:
    """For each row, its components first. Only those matter: one, unless it mixes them."""
    return np.argsort(counts == 0, axis=1, kind="stable")[:, : (counts > 0).sum(axis=1).max(initial=1)]


def columns(values: Floats, used: Ints) -> Floats:
    return values[0][used] if len(values) == 1 else np.take_along_axis(values, used, axis=1)


def binomial(units: Ints, hits: Ints, event: Floats, other: Floats) -> Floats:
    """The chance that so many of the units have an event; `event` and `other` are -ln of its two sides."""
    factorials = log_factorials(max(int(units.max(initial=0)), int(hits.max(initial=0))) + 1)
    misses = np.maximum(units - hits, 0)
    exponent = factorials[units] - factorials[hits] - factorials[misses]
    return np.exp(exponent - hits * event - misses * other) * (hits <= units)


def _count_distribution(
    counts: Ints, event: Floats, other: Floats, length: int, shocks: Floats | None, if_shocked: Ints
) -> Floats:
    """The chance that 0, ..., length - 1 units have an event. After a shock, `if_shocked` of a component's do."""
    hits, total = np.arange(length), None
    for column in range(counts.shape[1]):
        masses = binomial(counts[:, column, None], hits, event[:, column, None], other[:, column, None])
        if shocks is not None:
            shock = shocks[:, column, None]
            masses = masses * np.exp(-shock) + failure_of(shock) * (hits == if_shocked[:, column, None])
        total = masses if total is None else convolve(total, masses)
    assert total is not None
    return total
