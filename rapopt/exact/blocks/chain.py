"""A long series as one step, bounded by prices on the folded use, as in the series engine."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats
from rapopt.exact.blocks.sieve import Allowed, Sieve
from rapopt.exact.blocks.staircase import Allowance, Staircase
from rapopt.exact.blocks.steps import Dead, Lens, Listed, Pair, Step
from rapopt.exact.designs import Designs
from rapopt.tolerances import VALUE_TOLERANCE

SAMPLES_PER_POINT = 8  # a hull is cheap to sample, so a chain's staircase is finer than others
MOST_PRICES = 24
KNOTS = 48  # of the chords that stand for the best of many prices


def summed_hull(parts: Sequence[Staircase]) -> Staircase:
    """The convex hull of the parts' sums: all their hulls' edges, from the steepest."""
    hulls = [part.hull() for part in parts]
    edges = np.hstack([np.diff(np.vstack(hull), axis=1) for hull in hulls])
    edges = edges[:, np.argsort(edges[1] / edges[0], kind="stable")]
    corners = np.cumsum(np.column_stack([np.sum([np.vstack(hull)[:, 0] for hull in hulls], axis=0), edges]), axis=1)
    # Losses are summed from the small end, where their digits count.
    loss = np.cumsum(np.append(sum(hull.loss[-1] for hull in hulls), -edges[1, ::-1]))[::-1]
    return Staircase(corners[0], loss, corners[2:])


def along(hull: Staircase, use: Floats) -> Floats:
    """The hull's loss at these uses, worked out from the corner after each, so that nothing cancels."""
    after = np.minimum(hull.use.searchsorted(use), len(hull.use) - 1)
    return hull.loss[after] + prices_at(hull, use) * np.maximum(hull.use[after] - use, 0)


def prices_at(hull: Staircase, use: Floats) -> Floats:
    prices = np.append(-np.diff(hull.loss) / np.maximum(np.diff(hull.use), 1e-300), 0)
    return prices[np.maximum(hull.use.searchsorted(use) - 1, 0)]


class _Priced(NamedTuple):
    """For some price, a design's parts together pass their `least` by no more than that price's `slacks`.

    That is so in two senses, along the first axis: in priced loss, and in use.
    """

    prices: Floats
    slacks: Floats  # by sense and price
    least: Floats  # by part, sense and price

    def allowed(self, least: Floats) -> Allowed:
        """For some of the parts, whose `least` add up to this."""
        (heights, ends), prices = (self.slacks + least)[:, :, None], self.prices[:, None]

        def at(use: Floats) -> Floats:
            if len(prices) < 4 or len(use) <= KNOTS:
                return np.where(use <= ends, heights - prices * use, -np.inf).max(axis=0)
            # Between two knots, the best of the lines that reach there is convex, so its chord lies above it.
            low = min(use.min(), ends.max())
            cell = max(min(use.max(), ends.max()) - low, 1e-300) / (KNOTS - 0.5)
            knots = low + cell * np.arange(KNOTS)
            reach = knots * (1 - VALUE_TOLERANCE) <= ends
            left, right = (np.where(reach, heights - prices * x, -1e200).max(axis=0) for x in (knots, knots + cell))
            places = np.minimum((use - low) / cell, KNOTS - 0.25)
            cells = places.astype(np.intp)
            return np.where(use <= ends.max(), left[cells] + (places - cells) * (right - left)[cells], -np.inf)

        return at


def _priced(own: Allowance, parts: Sequence[Staircase]) -> _Priced:
    hull = summed_hull(parts)
    ends, losses = own.low + own.cell * np.arange(1, len(own.table)), own.table[:-1]
    live = np.flatnonzero(along(hull, ends) <= losses)
    if not len(live):
        raise Dead
    ends, losses = ends[live], np.minimum(losses[live], 1e100)
    prices = np.unique(prices_at(hull, ends[np.linspace(0, len(live) - 1, min(len(live), MOST_PRICES)).astype(int)]))
    least = np.array([(part.loss + prices[:, None] * part.use).min(axis=1) for part in parts])
    by_cell = (losses + prices[:, None] * ends) * (1 + VALUE_TOLERANCE) - least.sum(axis=0)[:, None]
    slacks, lightest = np.full((2, len(prices)), -np.inf), np.array([part.use[0] for part in parts])
    np.maximum.at(slacks[0], by_cell.argmin(axis=0), by_cell.min(axis=0))
    np.maximum.at(slacks[1], by_cell.argmin(axis=0), ends * (1 + VALUE_TOLERANCE) - lightest.sum())
    used = (slacks >= 0).all(axis=0)
    if not used.any():
        raise Dead
    return _Priced(
        prices[used], slacks[:, used], np.stack(np.broadcast_arrays(least[:, used], lightest[:, None]), axis=1)
    )


@dataclass(eq=False, repr=False)
class Chain(Step):
    def bound(self, parts: Sequence[Staircase], lens: Lens, own: Allowance | None) -> Staircase:
        hull = summed_hull(parts)
        start, end = hull.use[0], min(hull.use[-1], self.folded_room(lens.fold))
        if own is not None:
            start, end = max(start, own.low), min(end, own.low + own.cell * len(own.table))
        use = np.unique(np.linspace(start, max(start, end), SAMPLES_PER_POINT * lens.points))
        weights = np.array([np.interp(use, hull.use, row) for row in hull.weights]).reshape(-1, len(use))
        return Staircase(use, along(hull, np.append(use[1:], use[-1])), weights)

    def at_limit(self, parts: Sequence[Staircase], lens: Lens) -> tuple[float, Floats]:
        hull, room = summed_hull(parts), np.array([self.folded_room(lens.fold)])
        return float(along(hull, room)[0]), np.array([np.interp(room[0], hull.use, row) for row in hull.weights])

    def allow(self, own: Allowance, parts: Sequence[Staircase], lens: Lens) -> list[Allowance | None]:
        if all(isinstance(step, Listed) for step in self.parts):
            return [None] * len(parts)
        priced, allowances = _priced(own, parts), list[Allowance | None]()
        for step, stairs, least in zip(self.parts, parts, priced.least, strict=True):
            allowed = priced.allowed(least)
            window = step.window(stairs, np.flatnonzero(stairs.loss <= allowed(stairs.use)), lens.fold)
            allowances.append(None if isinstance(step, Listed) else Allowance.over(*window, allowed))
        return allowances

    def _prices(self, sieve: Sieve) -> list[_Priced]:
        pairs = zip(sieve.allowances, sieve.stairs, strict=True)
        return [_priced(own, parts) for own, parts in pairs if isinstance(own, Allowance)]

    def narrowed(self, parts: Sequence[Designs], sieve: Sieve) -> list[Designs]:
        """Each part's designs that can matter by themselves."""
        priced, kept = self._prices(sieve), []
        for which, part in enumerate(parts):
            own = dataclasses.replace(sieve, allowances=[each.allowed(each.least[which]) for each in priced])
            kept.append(part.take(np.flatnonzero(own.passes(np.vstack([part.weights, part.loss])))))
            if not len(kept[-1]):
                raise Dead
        return kept

    def designs(self, parts: Sequence[Designs], sieve: Sieve) -> Designs:
        """Parts with few designs come first, so that the sums multiply as late as possible."""
        parts, priced = self.narrowed(parts, sieve), self._prices(sieve)
        order = sorted(range(len(parts)), key=lambda which: len(parts[which]))
        taken = [np.cumsum(each.least[order], axis=0) for each in priced]
        to_come = np.cumsum([parts[which].weights.min(axis=1) for which in order[::-1]], axis=0)[::-1]
        sums, pair = parts[order[0]], Pair((), self.least, self.room, parallel=False)
        for done, which in enumerate(order[1:], 1):
            if done + 1 < len(parts):
                allowances = [each.allowed(least[done]) for each, least in zip(priced, taken, strict=True)]
                room = sieve.room * (1 + 1e-14) - to_come[done + 1]
                own = dataclasses.replace(sieve, room=room, allowances=allowances, only_best=False)
            else:
                own = sieve
            if not len(sums := pair.designs([sums, parts[which]], own)):
                raise Dead
        return sums
