"""A long series as one node, bounded by prices on the surrogate use, since thinned sums would add up their errors."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.exact.blocks import kernels
from rapopt.exact.blocks.combinations import IN_SERIES, Beam, Keep
from rapopt.exact.blocks.nodes import Completions, Composite, Surrogate
from rapopt.exact.blocks.staircase import LOSS, USE, front_of, front_under, offsets, some
from rapopt.exact.designs import CERTAIN, Designs
from rapopt.tolerances import VALUE_TOLERANCE

MOST_PRICES = 24
MOST_KNOTS = 4096  # of a staircase that stands for lines
KNOTS_PER_POINT = 8  # of a part's front, where fewer will do
ANY_LOSS = 1e100  # stands for an infinite one


def summed_hull(fronts: list[Floats], clock: Clock) -> Floats:
    """The corners of the convex hull of the fronts' sums: all their hulls' edges, from the steepest."""
    points, starts = np.concatenate(fronts), offsets(fronts)
    kernels.KERNELS.prepare(3 * len(points), clock)
    corners = np.empty(len(points), np.int64)
    corners = corners[: kernels.lower_hulls(points, starts, corners)]
    edges = np.delete(np.diff(points[corners], axis=0), corners.searchsorted(starts[1:-1]) - 1, axis=0)
    edges = edges[np.argsort(edges[:, LOSS] / edges[:, USE], kind="stable")]
    hull = np.vstack([points[starts[:-1]].sum(axis=0), edges]).cumsum(axis=0)
    # Losses are summed from the small end, where their digits count.
    hull[:, LOSS] = np.append(points[starts[1:] - 1, LOSS].sum(), -edges[::-1, LOSS]).cumsum()[::-1]
    return hull


def prices_at(hull: Floats, use: Floats) -> Floats:
    prices = np.append(np.abs(np.diff(hull[:, LOSS])) / np.maximum(np.diff(hull[:, USE]), 1e-100), 0)
    return prices[np.maximum(hull[:, USE].searchsorted(use, "right") - 1, 0)]


def along(hull: Floats, use: Floats) -> Floats:
    """The hull's points at these uses. Each loss is worked out from the corner after it, so that nothing cancels."""
    after = np.minimum(hull[:, USE].searchsorted(use, "right"), len(hull) - 1)
    loss = hull[after, LOSS] + prices_at(hull, use) * np.maximum(hull[after, USE] - use, 0)
    return np.column_stack([use, loss, *(np.interp(use, hull[:, USE], own) for own in hull.T[2:])])


class ReducedCosts:
    """The Lagrangian completion bounds of any of a chain's parts together.

    At one of the prices, their priced loss passes its least by no more than a slack, and so does their use.
    """

    def __init__(self, fronts: list[Floats], own: Floats, clock: Clock) -> None:
        hull, points, starts = summed_hull(fronts, clock), np.concatenate(fronts), offsets(fronts)[:-1]
        use, loss = np.minimum(own, ANY_LOSS).T * (1 + VALUE_TOLERANCE)
        live = (use >= hull[0, USE]) & (np.minimum(along(hull, use)[:, LOSS], CERTAIN) <= loss)
        use, loss = some(use[live]), loss[live]
        prices = np.unique(prices_at(hull, use[np.linspace(0, len(use) - 1, MOST_PRICES).astype(int)]))
        least = np.minimum.reduceat(points[:, LOSS] + prices[:, None] * points[:, USE], starts, axis=1)
        spare = prices[:, None] * use - least.sum(axis=1, keepdims=True)
        slacks, best = np.full((2, len(prices)), -np.inf), spare.argmin(axis=0)
        np.maximum.at(slacks[0], best, loss + spare.min(axis=0))
        np.maximum.at(slacks[1], best, use - hull[0, USE])
        used = some(np.flatnonzero(slacks[0] >= 0))
        self.prices, self.slacks = prices[used, None], slacks[:, used, None]
        self.least, self.lightest = least[used], points[starts, USE]

    def _lines(self, parts: Ints | Sequence[int]) -> tuple[Floats, Floats]:
        """By price, the loss allowed at no use, and the most use."""
        heights = self.slacks[0] + self.least[:, parts].sum(axis=1, keepdims=True)
        return heights, self.slacks[1] + self.lightest[parts].sum()

    def between(self, parts: Ints | Sequence[int], knots: Floats) -> Floats:
        """For designs whose use lies between the first and the last of any row of knots."""
        (heights, ends), lefts = self._lines(parts), knots[:, :-1].ravel() * (1 - VALUE_TOLERANCE)
        loss = np.where(lefts <= ends, heights - self.prices * lefts, -np.inf).max(axis=0)
        uses = np.maximum.accumulate(knots[:, 1:].ravel()) * (1 + VALUE_TOLERANCE)
        return some(np.column_stack([uses, loss])[: np.count_nonzero(loss >= 0)])

    def of_part(self, which: int, front: Floats) -> Floats:
        """Each point of its front that passes stands for the designs from its use up to where the lines reach it."""
        (heights, ends), use, loss = self._lines([which]), front[:, USE], front[:, LOSS]
        with np.errstate(over="ignore"):
            crossings = np.divide(heights - loss, self.prices, where=self.prices > 0, out=ends + 0 * loss)
        reach = np.where(heights >= loss, np.minimum(crossings, ends), -1).max(axis=0)
        reach = np.minimum(reach, np.append(use[1:], np.inf))
        live = some(np.flatnonzero(use <= reach))
        shares = np.linspace(0, 1, min(max(MOST_KNOTS // len(live), 2), KNOTS_PER_POINT))
        return self.between([which], use[live, None] + (reach - use)[live, None] * shares)


@dataclass(eq=False, repr=False)
class Chain(Composite):
    """Many parts in series."""

    def front(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        hull = summed_hull(fronts, surrogate.clock)
        live = some(np.flatnonzero(np.minimum(along(hull, own[:, USE])[:, LOSS], CERTAIN) <= own[:, LOSS]))
        # No design is under the hull, so none that is lighter than this is within the greatest loss that is allowed.
        lightest = hull[max((-hull[:, LOSS]).searchsorted(-own[live[0], LOSS]) - 1, 0), USE]
        heaviest = max(min(hull[-1, USE], own[live[-1], USE]), lightest)
        points = along(hull, np.linspace(lightest, heaviest, surrogate.longest))
        points[:-1, LOSS] = points[1:, LOSS]
        return front_of(np.minimum(points, [math.inf, CERTAIN, *[math.inf] * (hull.shape[1] - 2)]))

    def optimum(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Floats:
        hull = summed_hull(fronts, surrogate.clock)
        return along(hull, some(own[own[:, USE] >= hull[0, USE], USE]))[0]

    def completions(self, fronts: list[Floats], own: Floats, surrogate: Surrogate) -> Completions:
        costs = ReducedCosts(fronts, own, surrogate.clock)
        return lambda which: costs.of_part(which, fronts[which])

    def designs(self, parts: list[Designs], own: list[Floats], beam: Beam, keep: Keep) -> Designs:
        """Parts with few designs come first, so that the sums multiply as late as possible."""
        costs = [
            ReducedCosts([front_under(multipliers, part) for part in parts], bound, beam.clock)
            for multipliers, bound in zip(beam.multipliers, own, strict=True)
        ]
        order = np.argsort([len(part) for part in parts], kind="stable")
        to_come = np.cumsum([parts[which].weights.min(axis=1) for which in order[::-1]], axis=0)[::-1]
        sums = parts[order[0]]
        for done, which in enumerate(order[1:-1], 2):
            pair = [sums, parts[which]]
            uses = [beam.multipliers @ each.weights for each in pair]
            lightest, heaviest = sum(use.min(axis=1) for use in uses), sum(use.max(axis=1) for use in uses)
            knots = np.linspace(lightest, heaviest, min(4 * len(sums) + 16, MOST_KNOTS)).T
            bounds = [each.between(order[:done], row[None]) for each, row in zip(costs, knots, strict=True)]
            sums = beam.combine(pair, IN_SERIES, self.room * (1 + 1e-14) - to_come[done], bounds, Keep.SOME)
        return beam.combine([sums, parts[order[-1]]], IN_SERIES, self.room, own, keep)
