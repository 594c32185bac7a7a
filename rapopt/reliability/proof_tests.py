"""Hidden failures that proof tests find: a subsystem's chance of being down, averaged over the interval."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.probability import failure_of, loss_of

CELLS_AT_ONCE = 500_000  # rows times nodes times components
FAILURES_IN_PANEL = 4.0  # expected in the first panel, over which one Gauss rule is exact to rounding
MAX_PANELS = 60  # past this, the share of time up is under 1e-17

ActiveLoss = Callable[[Ints, Floats, Floats | None], Floats]  # of counts, units' own losses, and shocks' losses


@lru_cache(maxsize=64)
def _rule(nodes: int, panels: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre on (0, 1), in panels that halve towards 0, where a fast failure rate changes things most."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    edges = np.append(0, 0.5 ** np.arange(panels)[::-1])
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()


def tested_loss(counts: Ints, wear: Floats, delay: Floats, shares: Floats | None, active: ActiveLoss) -> Floats:
    """-ln of the average share of time up.

    By row and component, `wear` is the failure rate times the interval, and `delay` the rate times the MTTR.
    `shares` is each component's common cause.
    """
    failures = float((counts * wear).sum(axis=1).max(initial=0))
    panels = min(1 + math.ceil(math.log2(max(failures / FAILURES_IN_PANEL, 1))), MAX_PANELS)
    points, weights = _rule(10 + int(3 * math.sqrt(counts.sum(axis=1).max(initial=0))), panels)
    step, losses = max(CELLS_AT_ONCE // (len(points) * counts.shape[1]), 1), np.empty(len(counts))
    for first in range(0, len(counts), step):
        rows = slice(first, first + step)
        hazards = (wear[rows, None] * points[:, None] + delay[rows, None]).reshape(-1, counts.shape[1])
        repeated = counts[rows].repeat(len(points), axis=0)
        if shares is None:
            at_points = active(repeated, hazards, None)
        else:
            at_points = active(repeated, hazards * (1 - shares), hazards * shares)
        at_points = at_points.reshape(-1, len(points))
        losses[rows] = loss_of(
            (failure_of(at_points) * weights).sum(axis=1), (np.exp(-at_points) * weights).sum(axis=1)
        )
    return losses
