"""Goes through the combinations of several lists without looking at most of them.

Neighbours in a list are grouped, and the groups again. A group stands for its members by their least figures, so
one test can rule out every combination of several groups.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.clock import Clock

GROUP = 4  # members of a group
AT_FIRST = 4096  # combinations, of the largest groups
AT_ONCE = 40_000  # combinations in one test: few enough to stay in the processor's cache
CURVE_BITS = 10  # for each resource, in the order that keeps designs with like uses together

Test = Callable[[list[Floats]], Bools]  # from each list's figures (by figure and combination) to those that stay


class Cells(NamedTuple):
    levels: tuple[int, ...]  # for each list; a group at level l has GROUP ** l members
    groups: Ints  # by list and cell

    @property
    def size(self) -> int:
        return self.groups.shape[1]


def like_uses_together(weights: Floats) -> Ints:
    """Morton's order, over the first three resources."""
    low, code = weights[:3].min(axis=1, keepdims=True), np.zeros(weights.shape[1], int)
    spans = np.maximum(weights[:3].max(axis=1, keepdims=True) - low, 1e-300)
    digits = ((weights[:3] - low) / spans * (2**CURVE_BITS - 1)).astype(int)
    for bit in reversed(range(CURVE_BITS)):
        for row in digits:
            code = 2 * code + (row >> bit & 1)
    return np.argsort(code, kind="stable")


class Products:
    def __init__(self, lists: Sequence[Floats], test: Test, clock: Clock) -> None:
        """Each list is by figure and member. Less is better in every figure."""
        self.test, self.clock, self.pyramids = test, clock, [[figures] for figures in lists]
        while math.prod(sizes := [pyramid[-1].shape[1] for pyramid in self.pyramids]) > AT_FIRST:
            pyramid = self.pyramids[sizes.index(max(sizes))]
            pyramid.append(np.minimum.reduceat(pyramid[-1], np.arange(0, max(sizes), GROUP), axis=1))
        levels = tuple(len(pyramid) - 1 for pyramid in self.pyramids)
        self.first = self._tested(Cells(levels, np.indices(sizes, np.int32).reshape(len(sizes), -1)))

    def figures(self, cells: Cells) -> list[Floats]:
        return [own[level].take(groups, axis=1) for own, level, groups in zip(self.pyramids, *cells, strict=True)]

    def members(self, cells: Cells, which: int) -> tuple[Ints, Ints]:
        """By cell, the first and last member of one list."""
        size = GROUP ** cells.levels[which]
        first = cells.groups[which] * size
        return first, np.minimum(first + size, self.pyramids[which][0].shape[1]) - 1

    def _tested(self, cells: Cells) -> Cells:
        self.clock.check()
        return Cells(cells.levels, cells.groups.compress(self.test(self.figures(cells)), axis=1))

    def split(self, cells: Cells) -> Cells:
        """Those that pass, with the largest groups parted."""
        which, parts = cells.levels.index(max(cells.levels)), []
        levels = tuple(level - (place == which) for place, level in enumerate(cells.levels))
        for first in range(0, max(cells.size, 1), AT_ONCE // GROUP):
            groups = cells.groups[:, first : first + AT_ONCE // GROUP].repeat(GROUP, axis=1)
            groups[which] = GROUP * groups[which] + np.arange(groups.shape[1]) % GROUP
            there = groups[which] < self.pyramids[which][levels[which]].shape[1]
            parts.append(self._tested(Cells(levels, groups.compress(there, axis=1))).groups)
        return Cells(levels, np.hstack(parts))

    def roughly(self, most: int) -> Cells:
        """The cells that pass, split for as long as there are no more than this many."""
        cells = self.first
        while any(cells.levels) and 0 < cells.size <= most:
            cells = self.split(cells)
        return cells
