"""Finds the best pair of a state and an ending, without trying most pairs.

A design's value is the Lagrangian bound, plus its reduced costs, plus the price of the room that it leaves. So a
state can only beat the cutoff with an ending that nearly fills each priced resource, and a grid finds those few.
"""

import math
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, ramps, spread
from rapopt.exact.series import settings
from rapopt.tolerances import VALUE_TOLERANCE


class Runs(NamedTuple):
    """For each cell that a state looks into: the state, and the endings there that it can afford."""

    askers: Ints
    firsts: Ints
    lengths: Ints


class Pair(NamedTuple):
    state: int
    ending: int
    value: float


def _shape(sides: list[float], cells: float) -> list[int]:
    """The cells along each axis: no more than its side, and about `cells` in all. The sides come longest first."""
    shape: list[int] = []
    for axes in range(len(sides), 0, -1):
        even = math.exp((sum(map(math.log, sides[:axes])) - math.log(cells)) / axes)
        shape.insert(0, max(round(sides[axes - 1] / max(even, 1.0)), 1))
        cells /= shape[0]
    return shape


class Grid:
    """Endings in cells, by the priced resources in which they differ most, and then by their own priced value."""

    def __init__(self, endings: Floats, capacity: Floats, prices: Floats, window: float) -> None:
        """`window` is a typical state's allowance: how much dearer than the cheapest its ending may be."""
        tuning, count = settings.SETTINGS, endings.shape[1]
        self.capacity, self.prices, self.form = capacity, prices, np.append(prices, 1.0)
        sample = endings[:-1, spread(count, tuning.judging_sample)]
        spans = tuning.grid_span * sample.std(axis=1)
        self.widest = np.argsort(-spans * prices, kind="stable").tolist()
        self.axes = [axis for axis in self.widest[: tuning.grid_axes] if spans[axis] * prices[axis] > window]
        sides = ((spans * prices)[self.axes] / window).tolist()
        self.shape = _shape(sides, tuning.cells_per_ending * count / tuning.grid_levels)
        self.origin, self.sides = (sample.mean(axis=1) - spans / 2)[self.axes], spans[self.axes] / self.shape
        worth = self.form @ endings
        self.cheapest, self.dearest = float(worth.min()), max(float(np.ptp(worth)), window)
        cells: Ints = np.zeros(count, np.intp)
        for place, axis in enumerate(self.axes):
            cells = cells * self.shape[place] + self._cells(place, endings[axis])
        cells = cells * tuning.grid_levels + self._levels(worth - self.cheapest)
        self.order = np.sort(cells * count + np.arange(count)) % count  # stable, and quicker than an argsort
        self.endings = endings.take(self.order, axis=1)
        self.starts = np.append(0, np.bincount(cells, minlength=math.prod(self.shape) * tuning.grid_levels).cumsum())

    def _cells(self, place: int, weights: Floats) -> Ints:
        return ((weights - self.origin[place]) / self.sides[place]).clip(0, self.shape[place] - 1).astype(np.intp)

    def _levels(self, allowances: Floats) -> Ints:
        top = settings.SETTINGS.grid_levels - 1
        return (np.minimum(allowances, self.dearest) / self.dearest * top).astype(np.intp)

    def runs(self, states: Floats, cutoff: float, most: float) -> Runs | None:
        """They hold every ending with which a state beats the cutoff. None if they and their endings pass `most`."""
        allowed = float(self.prices @ self.capacity)
        allowances = cutoff + allowed + VALUE_TOLERANCE * (abs(cutoff) + allowed) - self.cheapest - self.form @ states
        askers = np.flatnonzero(allowances > 0)
        cells: Ints = np.zeros(len(askers), np.intp)
        for place, axis in enumerate(self.axes):
            room, rounding = self.capacity[axis] - states[axis], VALUE_TOLERANCE * self.capacity[axis]
            first = self._cells(place, room - allowances / self.prices[axis] - rounding)[askers]
            counts = self._cells(place, room + rounding)[askers] - first + 1
            if counts.sum() > most:
                return None
            rows, offsets = ramps(counts)
            askers, cells = askers[rows], (cells * self.shape[place] + first)[rows] + offsets
        cells = cells * settings.SETTINGS.grid_levels
        firsts = self.starts[cells]
        lengths = self.starts[cells + self._levels(np.maximum(allowances, 0))[askers] + 1] - firsts
        return Runs(askers, firsts, lengths) if len(askers) + lengths.sum() <= most else None

    def best(self, states: Floats, runs: Runs, cutoff: float) -> Pair | None:
        """The best pair in these runs that fits, if it is under the cutoff."""
        askers = runs.askers.repeat(runs.lengths)
        endings = (runs.firsts - runs.lengths.cumsum() + runs.lengths).repeat(runs.lengths) + np.arange(len(askers))
        most = np.append(self.capacity, np.nextafter(cutoff, -np.inf))
        # The grid's own resources come last, since they now rule out least.
        for row in [-1, *self.widest[len(self.axes) :], *self.axes]:
            kept = (states[row].take(askers) + self.endings[row].take(endings) <= most[row]).nonzero()[0]
            if not len(kept):
                return None
            askers, endings = askers.take(kept), endings.take(kept)
        values = states[-1, askers] + self.endings[-1, endings]
        best = int(values.argmin())
        return Pair(int(askers[best]), int(self.order[endings[best]]), float(values[best]))
