"""Other prices than the root's. Any prices give a true bound for a part-built design, and these give good ones."""

from functools import lru_cache

import numpy as np

from rapopt.arrays import Floats, Ints, group_starts
from rapopt.exact.series import settings

PIVOT_FLOOR = 1e-9  # amounts are scaled to about one, and what is under this is rounding
ENDLESS = 1e3  # how far prices go, in the same scale, along a direction in which the bound rises for ever


@lru_cache
def _shifts(resources: int) -> Floats:
    tuning, axes = settings.SETTINGS, np.vstack([np.eye(resources), np.ones((1, resources))])
    if resources == 2:
        axes = np.vstack([axes, [1, -1]])
    elif resources > 2:
        axes = np.vstack([axes, np.random.default_rng(0).uniform(-1, 1, (tuning.random_directions, resources))])
    directions = np.array(sorted(set(map(tuple, np.vstack([axes, -axes]).tolist()))))
    shifts = [scale * directions for scale in tuning.shift_sizes]
    return np.vstack([np.zeros((1, resources)), *shifts, np.full((1, resources), tuning.overrun_shift)])


def nearby_prices(prices: Floats, capacity: Floats) -> Floats:
    """The prices themselves, and then a fixed pattern around them."""
    # A resource that is free at the root may bind later, so its price is shifted by a typical amount.
    free = settings.SETTINGS.free_share * (prices @ capacity) / capacity / max(len(prices), 1)
    return np.maximum(prices + _shifts(len(prices)) * np.where(prices > 0, prices, free), 0)


class _DualSimplex:
    """The linear relaxations of one knapsack with many capacities, all pivoted in step.

    Each group has a key row, which takes what the group's other rows leave of its one pick, so a basis has only as
    many columns as there are resources (Dantzig and Van Slyke's generalised upper bounds). The slacks are one more
    group, whose key is an empty column that can give without end. The first basis is of artificial columns, which
    lets the prices start from any guess. No pivot lowers a bound.
    """

    def __init__(self, weights: Floats, reduced: Floats, owners: Ints, rooms: Floats, prices: Floats) -> None:
        (count, size), self.empty = rooms.shape, len(owners) + len(prices)
        self.columns = np.vstack([weights.T, np.eye(size), np.zeros(size)])
        self.owners = np.append(owners, np.full(size + 1, owners[-1] + 1))
        self.reduced = np.tile(np.concatenate([reduced, prices, [0.0]]), (count, 1))
        keys = np.append(group_starts(owners), self.empty)
        self.keys, self.left = np.tile(keys, (count, 1)), rooms - self.columns[keys].sum(axis=0)
        self.basis, self.inverse = np.full((count, size), self.empty), np.tile(np.eye(size), (count, 1, 1))
        self.each, self.going = np.arange(count), np.ones(count, bool)

    @property
    def prices(self) -> Floats:
        return self.reduced[:, self.empty - self.basis.shape[1] : self.empty]

    def _leaving(self) -> tuple[Ints, Floats]:
        """The place in each basis that is furthest out of bounds, and the direction in which the prices then move."""
        each, size, groups = self.each, self.basis.shape[1], self.owners[self.basis]
        together = (groups[:, :, None] == groups[:, None, :]) & (groups < self.owners[-1])[:, :, None]
        rows = np.concatenate([self.inverse, -(together @ self.inverse)], axis=1)
        levels = (rows @ self.left[:, :, None])[:, :, 0]
        levels[:, size:] += 1
        wrong = -levels
        np.abs(levels[:, :size], out=wrong[:, :size], where=self.basis == self.empty)
        worst = (wrong / np.sqrt(np.einsum("qij,qij->qi", rows, rows) + PIVOT_FLOOR)).argmax(axis=1)
        self.going &= wrong[each, worst] > PIVOT_FLOOR
        places, row = worst % size, rows[each, worst]
        if len(swapped := (worst >= size).nonzero()[0]):  # a key leaves, and so first trades places with a column
            place = places[swapped]
            group, column = groups[swapped, place], self.basis[swapped, place]
            key = self.keys[swapped, group]
            self.left[swapped] += self.columns[key] - self.columns[column]
            self.keys[swapped, group], self.basis[swapped, place] = column, key
            self.inverse[swapped, place] = row[swapped]
        return places, row * -np.sign(levels[each, worst])[:, None]

    def pivot(self) -> None:
        each, (places, direction) = self.each, self._leaving()
        slopes = direction @ self.columns.T
        slopes -= slopes[each[:, None], self.keys].take(self.owners, axis=1)
        ratios = np.full(slopes.shape, ENDLESS)
        np.divide(self.reduced, -slopes, out=ratios, where=slopes < -PIVOT_FLOOR)
        entering = ratios.argmin(axis=1)
        steps = ratios[each, entering]
        self.reduced += slopes * (np.maximum(steps, 0) * self.going)[:, None]
        self.going &= steps < ENDLESS
        column = self.columns[entering] - self.columns[self.keys[each, self.owners[entering]]]
        change = (self.inverse @ column[:, :, None]) * self.going[:, None, None]
        row = self.inverse[each, places] / np.where(self.going, change[each, places, 0], 1)[:, None]
        self.inverse -= change * row[:, None, :]
        self.inverse[each, places], self.basis[each, places] = row, entering


def best_prices(points: Floats, owners: Ints, rooms: Floats, prices: Floats) -> Floats:
    """For each row of `rooms`, prices near the best for the knapsack of these points with that capacity.

    A point is a column of weights and then a value. At `prices`, each group's first must be its cheapest.
    """
    firsts = points[:, group_starts(owners)]
    steps = points - firsts[:, owners]
    reduced = np.maximum(steps[-1] + prices @ steps[:-1], 0)
    scales = np.abs(steps[:-1]).max(axis=1)
    worth = float(reduced.max() + prices @ scales) or 1.0
    scales[scales == 0] = 1.0
    rooms = (rooms - firsts[:-1].sum(axis=1)) / scales
    simplex = _DualSimplex(steps[:-1] / scales[:, None], reduced / worth, owners, rooms, prices * scales / worth)
    with np.errstate(all="ignore"):
        for _ in range(int(settings.SETTINGS.pivots_per_resource * len(prices)) + settings.SETTINGS.more_pivots):
            simplex.pivot()
            if not simplex.going.any():
                break
        found = np.maximum(simplex.prices, 0) * worth / scales
    return found[np.isfinite(found).all(axis=1)]
