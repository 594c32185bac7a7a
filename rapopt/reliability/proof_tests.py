"""Hidden failures that proof tests find: a subsystem's chance of being down, averaged over time."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.reliability.probability import failure_of, loss_of

CELLS_AT_ONCE = 500_000  # rows times nodes times components
FAILURES_IN_PANEL = 4.0  # expected in the first panel, over which one Gauss rule is exact to rounding
MAX_PANELS = 60  # past this, the share of time up is under 1e-17

ActiveLoss = Callable[[Ints, Floats, Floats | None], Floats]  # of counts, units' own losses, and shocks' losses


class Hazards(NamedTuple):
    """By row and component. A share x of the interval after test k, a unit's loss is wear x + residue k + delay."""

    wear: Floats  # the rate of hidden failures times the interval
    residue: Floats  # the part of that which a test misses
    delay: Floats  # the rate of all failures times the MTTR


def _halving(panels: int) -> Floats:
    """The edges of panels that halve towards 0, where a fast failure rate changes things most."""
    return np.append(0, 0.5 ** np.arange(panels)[::-1])


@lru_cache(maxsize=64)
def _rule(nodes: int, panels: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre on (0, 1)."""
    points, weights = np.polynomial.legendre.leggauss(nodes)
    edges = _halving(panels)
    widths = np.diff(edges)[:, None]
    return (edges[:-1, None] + widths * (points + 1) / 2).ravel(), (widths * weights / 2).ravel()


@lru_cache(maxsize=256)
def _sum_rule(nodes: int, panels: int, terms: int) -> tuple[Floats, Floats]:
    """Gauss's rule for a sum over 0, ..., `terms` - 1, so that daily tests are as quick as yearly ones."""
    edges, points, weights = np.unique(np.rint(_halving(panels) * float(terms))), [np.zeros(0)], [np.zeros(0)]
    for first, count in zip(edges[:-1].tolist(), np.diff(edges).tolist(), strict=True):
        degrees = np.arange(1, min(nodes, count))
        # The recurrence of the polynomials that are orthogonal on equally spaced points, scaled to a width of 1.
        beside = degrees / 2 * np.sqrt((1 - (degrees / count) ** 2) / (4 * degrees**2 - 1))
        roots, vectors = np.linalg.eigh(np.diag(beside, -1))
        points.append(np.maximum(first + (count - 1) / 2 + count * roots, 0))
        weights.append(count * vectors[0] ** 2)
    return np.concatenate(points), np.concatenate(weights)


def _panels(counts: Ints, hazards: Floats, times: float = 1.0) -> int:
    failures = min(float((counts * hazards).sum(axis=1).max(initial=0)) * times, 1e300)
    return min(1 + math.ceil(math.log2(max(failures / FAILURES_IN_PANEL, 1))), MAX_PANELS)


def _moments(counts: Ints, hazards: Hazards, span: float) -> tuple[Floats, Floats, Floats]:
    """Nodes for a mean over that many intervals: the share of an interval, the tests so far, and the weight."""
    nodes, (whole, rest) = 10 + int(3 * math.sqrt(counts.sum(axis=1).max(initial=0))), divmod(span, 1)
    shares, weights = _rule(nodes, _panels(counts, hazards.wear))
    if span == 1:
        return shares, np.zeros(len(shares)), weights
    tests, repeats = _sum_rule(nodes, _panels(counts, hazards.residue, whole), int(whole))
    lengths = np.ones(len(tests))
    if rest:  # the mission ends within an interval
        tests, repeats, lengths = np.append(tests, whole), np.append(repeats, rest), np.append(lengths, rest)
    return np.outer(lengths, shares).ravel(), tests.repeat(len(shares)), np.outer(repeats / span, weights).ravel()


def tested_loss(counts: Ints, hazards: Hazards, spans: Floats, shares: Floats | None, active: ActiveLoss) -> Floats:
    """-ln of the share of time up, over each row's span of test intervals. `shares` are the common causes."""
    losses = np.empty(len(counts))
    for span in np.unique(spans).tolist():
        alike = np.flatnonzero(spans == span)
        points, tests, weights = _moments(counts[alike], Hazards(*(own[alike] for own in hazards)), span)
        step = max(CELLS_AT_ONCE // (len(points) * counts.shape[1]), 1)
        for rows in np.split(alike, range(step, len(alike), step)):
            wear, residue, delay = (own[rows, None] for own in hazards)
            with np.errstate(over="ignore"):
                each = np.minimum(wear * points[:, None] + residue * tests[:, None] + delay, 1e300)
            each, repeated = each.reshape(-1, counts.shape[1]), counts[rows].repeat(len(points), axis=0)
            own, shocks = (each, None) if shares is None else (each * (1 - shares), each * shares)
            at_points = active(repeated, own, shocks).reshape(-1, len(points))
            losses[rows] = loss_of(
                (failure_of(at_points) * weights).sum(axis=1), (np.exp(-at_points) * weights).sum(axis=1)
            )
    return losses
