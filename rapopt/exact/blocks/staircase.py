"""Fronts of folded use against loss, and allowances: what a module may lose at each folded use."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.tolerances import VALUE_TOLERANCE

SORTED_UP_TO = 3000  # points; more are first put in bins, which needs no sorting
BINS_PER_POINT = 8


class Staircase(NamedTuple):
    """Use rises and loss falls. Every design is matched by a point with no more of either."""

    use: Floats
    loss: Floats
    weights: Floats  # by resource and point: what a design near it really uses, which steers the folding

    def take(self, kept: Ints | slice) -> "Staircase":
        return Staircase(self.use[kept], self.loss[kept], self.weights[:, kept])

    def thinned(self, most: int) -> "Staircase":
        if len(self.use) <= most:
            return self
        firsts = np.arange(most) * len(self.use) // most
        lasts = np.append(firsts[1:], len(self.use)) - 1
        return Staircase(self.use[firsts], self.loss[lasts], self.weights[:, (firsts + lasts) // 2])

    def hull(self) -> "Staircase":
        """The corners of the greatest convex function below it."""
        kept = np.arange(len(self.use))
        while len(kept) > 2:
            slopes = np.diff(self.loss[kept]) / np.diff(self.use[kept])
            if (convex := slopes[:-1] < slopes[1:]).all():
                break
            kept = kept[np.concatenate([[True], convex, [True]])]
        return self.take(kept)


def steps_of(use: Floats, loss: Floats, room: float, most: int) -> tuple[Ints, Floats]:
    """The points that fit and that no other beats, in order; and their uses, which may be rounded down."""
    points = np.flatnonzero(use <= room)
    if len(points) > SORTED_UP_TO:
        use, loss = use[points], loss[points]
        low, count = use.min(), BINS_PER_POINT * most
        cell = max(use.max() - low, 1e-300) / count
        bins, least, holders = (
            ((use - low) / cell).astype(np.intp),
            np.full(count + 1, np.inf),
            np.zeros(count + 1, int),
        )
        np.minimum.at(least, bins, loss)
        winners = np.flatnonzero(loss == least[bins])
        holders[bins[winners]] = points[winners]
        steps = np.flatnonzero(least < np.append(np.inf, np.minimum.accumulate(least)[:-1]))
        return holders[steps], low + cell * steps
    points = points[np.argsort(use[points])]
    points = points[loss[points] < np.append(np.inf, np.minimum.accumulate(loss[points])[:-1])[: len(points)]]
    points = points[use[points] < np.append(use[points[1:]], np.inf)[: len(points)]]
    return points, use[points]


def staircase_of(use: Floats, loss: Floats, weights: Floats, room: float, most: int) -> Staircase:
    points, uses = steps_of(use, loss, room, most)
    return Staircase(uses, loss[points], weights[:, points]).thinned(most)


@dataclass(frozen=True)
class Allowance:
    """A design of a module can be part of one that beats the cutoff only if its loss is within this, at its use.

    `table[i]` holds from `low + i * cell` on, and its first entry below that too. It never rises, and ends in -inf.
    """

    low: float
    cell: float
    table: Floats

    @classmethod
    def over(cls, low: float, high: float, cells: int, allowed: Callable[[Floats], Floats]) -> "Allowance":
        """From a function that never rises, for uses up to `high`."""
        margin = VALUE_TOLERANCE * high + 1e-300
        cell = (high - low + 3 * margin) / cells
        table = allowed(low - 2 * margin + cell * np.arange(cells))
        return cls(low - margin, cell, np.append(table * (1 + VALUE_TOLERANCE * np.sign(table)), -np.inf))

    def __call__(self, use: Floats) -> Floats:
        cells = np.clip((use - self.low) / self.cell, 0, len(self.table) - 1)
        return self.table.take(cells.astype(np.intp))

    def mapped(self, function: Callable[[Floats], Floats]) -> "Allowance":
        """In other terms than loss."""
        table = np.where(self.table >= 0, function(np.maximum(self.table, 0)), -np.inf)
        return Allowance(self.low, self.cell, table)
