"""The subsystems that still have a choice once the prices are known, as the stages of a search."""

import numpy as np

from rapopt.arrays import Bools, Floats, Ints, group_starts, undominated
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.series.sweep import Fit, Sweep

TIED = 1e-5  # a reduced cost under this share of the step's priced weight is rounding
FEWEST_FILTERED = 7  # options of a group, under which looking for beaten ones costs more than it saves


class Core:
    """The groups that still have a choice, as stages. A state is the weights so far, and then the value.

    Groups whose alternatives cost most come first, so that the states multiply as late as possible.
    """

    def __init__(
        self, knapsack: Knapsack, prices: Floats, reduced: Floats, allowed: Bools, fits: dict[int, Fit]
    ) -> None:
        rows = np.flatnonzero(allowed)
        rows = rows[np.lexsort((reduced[rows], knapsack.owners[rows]))]
        firsts = group_starts(knapsack.owners[rows])
        counts = np.diff(firsts, append=len(rows))
        self.base = rows[firsts]
        open_groups = np.flatnonzero(counts > 1)
        # Ties, which rounding would otherwise order, go from the largest step in weight to the smallest.
        seconds, bases = rows[firsts[open_groups] + 1], self.base[open_groups]
        steps = np.abs(knapsack.weights[:, seconds] - knapsack.weights[:, bases])
        tied = reduced[seconds] < TIED * (prices @ steps)
        spans = np.maximum.reduceat(prices @ knapsack.weights[:, rows], firsts)[open_groups]
        self.groups = open_groups[np.lexsort((-spans, -np.where(tied, 0, reduced[seconds])))]
        points = np.vstack([knapsack.weights.take(rows, axis=1), knapsack.values[rows]])
        root = points[:, firsts[counts == 1]].sum(axis=1, keepdims=True)
        self.rows, options = [], []
        for first, count in zip(firsts[self.groups].tolist(), counts[self.groups].tolist(), strict=True):
            kept = slice(first, first + count)
            useful = undominated(points[:, kept].T) if count >= FEWEST_FILTERED else slice(None)
            self.rows.append(rows[kept][useful])
            options.append(points[:, kept][:, useful])
        self.sweep = Sweep(root, options, knapsack.capacity, prices, fits)

    def picks(self, path: list[int]) -> Ints:
        picks = self.base.copy()
        picks[self.groups] = [rows[option] for rows, option in zip(self.rows, path, strict=True)]
        return picks
