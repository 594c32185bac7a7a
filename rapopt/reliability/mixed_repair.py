"""Unlike active units, each with a repairer of its own, up to their subsystem's first failure.

The chain's state holds, for each component, how many of its units have failed and whether its shock is in force.
"""

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.errors import TooLargeError
from rapopt.reliability.chains import batches, transitions
from rapopt.reliability.probability import loss_of

MAX_STATES = 1024  # a second or two for one design


def state_counts(counts: Ints, shares: Floats) -> Floats:
    """By row, the size of its chain, with the states in which the subsystem is down."""
    with np.errstate(over="ignore"):
        return ((counts + 1.0) * (1 + ((counts > 0) & (shares > 0)))).prod(axis=1)


def mixed_repair_loss(
    counts: Ints, failures: Floats, repairs: Floats, shares: Floats, sizes: Ints, demand: int
) -> Floats:
    """Rates are by row and component, and multiplied by the time. `shares` are the common causes."""
    if (most := state_counts(counts, shares).max(initial=0)) > MAX_STATES:
        raise TooLargeError(
            f"a mix of repairable units has {most:,.0f} states, over the {MAX_STATES:,} that rapopt follows to the "
            "first failure; lower max_units, set mixing = false, or use the measure 'availability'"
        )
    losses = np.empty(len(counts))
    mixes, inverse = np.unique(counts, axis=0, return_inverse=True)
    for number, mix in enumerate(mixes):
        used = np.flatnonzero(mix)
        # A shock is one more unit, beside those that it fails.
        lengths = np.append(mix[used], shares[used] > 0)
        failed = np.indices(tuple(lengths + 1)).reshape(len(lengths), -1).T
        own, shocked = np.split(failed, 2, axis=1)
        up = ((mix[used] - own) * (1 - shocked)) @ sizes[used] >= demand
        for rows in batches(np.flatnonzero(inverse == number), int(up.sum()) + 1):
            rate, repair = failures[rows][:, used], repairs[rows][:, used]
            failing = np.hstack([rate * (1 - shares[used]), rate * shares[used]])
            states = transitions(_rates(failed, up, lengths, failing, np.hstack([repair, repair])))[:, 0]
            losses[rows] = loss_of(states[:, -1], states[:, :-1].sum(axis=1))
    return losses


def _rates(failed: Ints, up: Bools, lengths: Ints, failing: Floats, mending: Floats) -> Floats:
    """Between the states that are up, and from them to one last state for all that are down."""
    size = int(up.sum())
    places, strides = np.where(up, np.cumsum(up) - 1, size), len(up) // np.cumprod(lengths + 1)
    rates = np.zeros((len(failing), size + 1, size + 1))
    for axis, (length, stride) in enumerate(zip(lengths, strides, strict=True)):
        down = failed[:, axis]
        for units, rate, step in ((length - down, failing, stride), (down, mending, -stride)):
            states = np.flatnonzero(up & (units > 0))
            rates[:, places[states], places[states + step]] += units[states] * rate[:, axis, None]
    return rates
