"""Active units of unlike sizes, whose working capacities must add up to a demand."""

import numpy as np

from rapopt.arrays import Floats, Ints, ramps
from rapopt.errors import TooLargeError
from rapopt.reliability.active import binomial, columns, used_columns
from rapopt.reliability.probability import CERTAIN, complement, failure_of, loss_of

LEVELS_AT_ONCE = 1_000_000  # over all the rows of a batch
MAX_LEVELS = 20_000_000  # in one row: about a gigabyte


def capacity_loss(counts: Ints, hazards: Floats, sizes: Ints, demand: int, shocks: Floats | None = None) -> Floats:
    """As `active_loss`, with each component's capacity and the demand in whole steps."""
    used = used_columns(counts)
    hazards = columns(np.minimum(hazards, CERTAIN), used)
    shocks = np.zeros(used.shape) if shocks is None else columns(shocks, used)
    counts = np.take_along_axis(counts, used, axis=1)
    with np.errstate(over="ignore"):
        levels = np.minimum((counts + 1.0).prod(axis=1), (counts.max(axis=1) + 1.0) * min(demand, LEVELS_AT_ONCE))
    cuts = np.flatnonzero(np.diff(np.cumsum(levels) // LEVELS_AT_ONCE)) + 1
    parts = [
        _loss(counts[rows], hazards[rows], np.where(counts[rows] > 0, shocks[rows], 0), sizes[used[rows]], demand)
        for rows in np.split(np.arange(len(counts)), cuts)
    ]
    return np.concatenate(parts)


def _loss(counts: Ints, hazards: Floats, shocks: Floats, sizes: Ints, demand: int) -> Floats:
    """Add one component at a time, keeping for each row the levels of capacity that leave the outcome open."""
    size, failing = len(counts), np.minimum(complement(hazards), CERTAIN)
    failure, survival = np.zeros(size), np.zeros(size)
    rows, levels, masses = np.arange(size), np.zeros(size, np.int64), np.ones(size)
    to_come = (counts * sizes).sum(axis=1)
    for column in range(counts.shape[1]):
        units, shock = counts[:, column], shocks[:, column]
        owners, working = ramps(units + 1)
        chances = binomial(units[owners], working, hazards[owners, column], failing[owners, column])
        chances = chances * np.exp(-shock)[owners] + failure_of(shock)[owners] * (working == 0)
        if (units[rows] + 1).sum() > MAX_LEVELS:
            raise TooLargeError("its capacities add up in too many ways; round them to fewer digits")
        parents, working = ramps(units[rows] + 1)
        rows = rows[parents]
        levels = levels[parents] + working * sizes[rows, column]
        masses = masses[parents] * chances[(np.cumsum(units + 1) - units - 1)[rows] + working]
        to_come = to_come - units * sizes[:, column]
        met, missed = levels >= demand, levels + to_come[rows] < demand
        survival += np.bincount(rows, masses * met, size)
        failure += np.bincount(rows, masses * missed, size)
        undecided = np.flatnonzero(~(met | missed))
        if not len(undecided):
            break
        order = undecided[np.lexsort((levels[undecided], rows[undecided]))]
        rows, levels = rows[order], levels[order]
        starts = np.flatnonzero(np.diff(rows, prepend=-1) | np.diff(levels, prepend=-1))
        rows, levels, masses = rows[starts], levels[starts], np.add.reduceat(masses[order], starts)
    return loss_of(failure, survival)
