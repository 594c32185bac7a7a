"""The subsystems that still have a choice once the prices are known, as the stages of a search."""

import math
from functools import lru_cache

import numpy as np

from rapopt.arrays import Bools, Floats, Ints, group_starts, undominated
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.stages import Layer

LAST_STAGES = 3  # that go past the horizon, since a design that is nearly whole may make a better incumbent
SHIFT_SIZES = (0.012, 0.05, 0.2, 0.7)  # of a price: small shifts bound early stages well, and large ones late stages
RANDOM_DIRECTIONS = 8  # beside the axes, with more than two resources
OVERRUN_SHIFT = 6.0  # of all the prices together, which rules out states that have plainly spent too much
FREE_SHARE = 0.3  # of a priced resource's worth, by which one that is free at the root is shifted
TIED = 1e-5  # a reduced cost under this share of the step's priced weight is rounding
FEWEST_FILTERED = 7  # options of a group, under which looking for beaten ones costs more than it saves


@lru_cache
def _price_shifts(resources: int) -> Floats:
    """Relative changes of the prices. Each gives another true bound for a part-built design."""
    axes = np.vstack([np.eye(resources), np.ones((1, resources))])
    if resources == 2:
        axes = np.vstack([axes, [1, -1]])
    elif resources > 2:
        axes = np.vstack([axes, np.random.default_rng(0).uniform(-1, 1, (RANDOM_DIRECTIONS, resources))])
    directions = np.unique(np.vstack([axes, -axes]), axis=0)
    shifts = [scale * directions for scale in SHIFT_SIZES]
    return np.vstack([np.zeros((1, resources)), *shifts, np.full((1, resources), OVERRUN_SHIFT)])


class Core:
    """The groups that still have a choice, as stages. A state is the weights so far, and then the value.

    Groups whose alternatives cost most come first, so that the states multiply as late as possible.
    """

    comparable = True

    def __init__(self, knapsack: Knapsack, prices: Floats, reduced: Floats, allowed: Bools) -> None:
        rows = np.flatnonzero(allowed)
        rows = rows[np.lexsort((reduced[rows], knapsack.owners[rows]))]
        firsts = group_starts(knapsack.owners[rows])
        counts = np.diff(firsts, append=len(rows))
        self.base = rows[firsts]
        self.horizon = math.inf  # states with a bound beyond it are not followed
        open_groups = np.flatnonzero(counts > 1)
        # Ties, which rounding would otherwise order, go from the largest step in weight to the smallest.
        seconds, bases = rows[firsts[open_groups] + 1], self.base[open_groups]
        steps = np.abs(knapsack.weights[:, seconds] - knapsack.weights[:, bases])
        tied = reduced[seconds] < TIED * (prices @ steps)
        spans = np.maximum.reduceat(prices @ knapsack.weights[:, rows], firsts)[open_groups]
        self.groups = open_groups[np.lexsort((-spans, -np.where(tied, 0, reduced[seconds])))]
        points = np.vstack([knapsack.weights.take(rows, axis=1), knapsack.values[rows]])
        self.root = points[:, firsts[counts == 1]].sum(axis=1, keepdims=True)
        self.rows, self.points = [], []
        for first, count in zip(firsts[self.groups].tolist(), counts[self.groups].tolist(), strict=True):
            kept = slice(first, first + count)
            useful = undominated(points[:, kept].T) if count >= FEWEST_FILTERED else slice(None)
            self.rows.append(rows[kept][useful])
            self.points.append(points[:, kept][:, useful])
        self.sizes = [len(options) for options in self.rows]
        self._price(knapsack, prices)

    def _price(self, knapsack: Knapsack, prices: Floats) -> None:
        """The shifted prices, and for each stage the least that the later ones add: in weights, and at each price."""
        # A resource that is free at the root may bind later, so its price is shifted by a typical amount.
        typical = np.where(
            prices > 0, prices, FREE_SHARE * (prices @ knapsack.capacity) / knapsack.capacity / max(len(prices), 1)
        )
        shifted = np.maximum(prices + _price_shifts(len(prices)) * typical, 0)
        self.forms = np.column_stack([shifted, np.ones(len(shifted))])
        joined = np.hstack([*self.points, np.zeros_like(self.root)])
        starts = np.cumsum([0, *self.sizes])

        def least_from_each_stage(numbers: Floats) -> Floats:
            return np.cumsum(np.minimum.reduceat(numbers, starts, axis=1)[:, ::-1], axis=1)[:, ::-1].T[:, :, None]

        self.room = knapsack.capacity[:, None] - least_from_each_stage(joined[:-1])
        self.outlook = least_from_each_stage(self.forms @ joined) - (shifted @ knapsack.capacity)[:, None]

    def expand(self, stage: int, states: Floats, cutoff: float) -> Layer:
        if stage < len(self.sizes) - LAST_STAGES:
            cutoff = min(cutoff, self.horizon)
        points, outlook = self.points[stage], self.outlook[stage + 1]
        promising = (self.forms[0] @ states)[:, None] + self.forms[0] @ points < cutoff - outlook[0, 0]
        parents, options = promising.nonzero()
        children = states.take(parents, axis=1) + points.take(options, axis=1)
        if stage + 1 == len(self.sizes):
            bounds = children[-1]
        else:
            priced = self.forms @ children
            priced += outlook
            bounds = priced.max(axis=0)
        kept = (bounds < cutoff) & (children[:-1] <= self.room[stage + 1]).all(axis=0)
        return Layer(children, bounds, parents, options).take(kept.nonzero()[0])

    def picks(self, path: list[int]) -> Ints:
        picks = self.base.copy()
        picks[self.groups] = [rows[option] for rows, option in zip(self.rows, path, strict=True)]
        return picks
