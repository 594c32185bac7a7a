"""Identical copies of a block, with a common cause: r^b times the chance that enough work, each with r^(1 - b)."""

import math

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.probability import complement, failure_of, log_factorials, loss_of

CERTAIN = 1e4  # stands for an infinite loss, so that none of it is zero
SMALL_STEP = 1e-8  # of a chance: under it a slope has more true digits than a difference


def _working(loss: Floats, count: int, common_cause: float) -> Floats:
    """The chance that 0, ..., `count` copies are spared by their own failures, along a new first axis."""
    own = (1 - common_cause) * np.minimum(loss, CERTAIN)
    working, factorials = np.arange(count + 1).reshape(-1, *[1] * np.ndim(loss)), log_factorials(count + 1)
    ways = factorials[count] - factorials[working] - factorials[count - working]
    return np.exp(ways - working * own - (count - working) * np.minimum(complement(own), CERTAIN))


def copies_loss(loss: Floats, counts: Ints, required: int, common_cause: float) -> Floats:
    """`loss` is of one copy. Both arrays have an entry for each design."""
    result = loss.copy()
    for count in np.unique(counts[counts > 1]).tolist():
        masses = _working(own := loss[counts == count], count, common_cause)
        shock = common_cause * own if common_cause else 0.0
        result[counts == count] = shock + loss_of(masses[:required].sum(axis=0), masses[required:].sum(axis=0))
    return result


def copies_slope(loss: float, count: int, required: int, common_cause: float) -> float:
    """Of the block's reliability against one copy's."""
    loss = min(loss, 700.0)
    masses = _working(np.array(loss), count, common_cause)
    slope = common_cause * masses[required:].sum() + (1 - common_cause) * required * masses[required]
    return float(slope * math.exp((1 - common_cause) * loss))


def copies_gains(loss: float, gains: Floats, count: int, required: int, common_cause: float) -> Floats:
    """How much the block's reliability rises, for each of these rises in that of every copy."""
    failure, survival = float(failure_of(loss)), math.exp(-loss)
    losses = np.append(loss_of(np.maximum(failure - gains, 0), survival + gains), loss)
    losses = np.minimum(copies_loss(losses, np.full(len(losses), count), required, common_cause), CERTAIN)
    differences = np.exp(-losses[:-1]) * failure_of(np.maximum(losses[-1] - losses[:-1], 0))
    small = gains <= SMALL_STEP * min(failure, survival)
    return np.where(small, gains * copies_slope(loss, count, required, common_cause), differences)


def copies_elasticities(
    loss: float, count: int, required: int, common_cause: float, works: bool
) -> tuple[float, float]:
    """The slopes of the log of the block's chance of failure (or, with `works`, success) against ln q and ln r.

    Both 1 - r^b and 1 - r^(1 - b) are power series in q with positive terms, so the chance is a sum of products.
    """

    def against_q(power: float) -> float:
        down = float(failure_of(power * loss))
        return power * math.exp((1 - power) * loss) * float(failure_of(loss)) / down if down else 0.0

    working = np.arange(count + 1)
    masses = _working(np.array(loss), count, common_cause) * math.exp(-common_cause * loss)
    masses *= (working >= required) == works
    shock = 0.0 if works else float(failure_of(common_cause * loss))
    total = max(float(masses.sum()) + shock, 1e-300)
    failed = shock * against_q(common_cause) + masses @ (count - working) * against_q(1 - common_cause)
    return float(failed) / total, float(masses @ (common_cause + (1 - common_cause) * working)) / total
