"""Bidirectional labelling: the last stages are labelled once, backwards, and a forward label looks up its best ending.

A design's value is the Lagrangian bound, plus its reduced costs, plus the price of the room that it leaves. So a
label can only beat the cutoff with an ending that nearly fills each priced resource, and a grid finds those few.
"""

import math
from functools import cached_property, partial

import numpy as np

from rapopt.arrays import Floats, Ints, spread
from rapopt.clock import Clock, OutOfTime
from rapopt.exact.labels import Completion, DominanceFilter, Labels, next_labels
from rapopt.exact.series import kernels, settings
from rapopt.exact.series.stages import SAMPLE, KnapsackStages
from rapopt.tolerances import TIE, VALUE_TOLERANCE

MOST_ENTRIES = 6_000_000  # in all the backward labels, which bounds their memory
AXES = 4  # the resources that a grid is laid over; each one more doubles the cells that a label looks into
SPAN = 4.0  # the standard deviations that a grid covers; endings beyond them lie in its outer cells
LEVELS = 8  # the bands of priced value in each cell, of which most labels can afford only the lowest
PAIRS_AT_ONCE = 2_000_000  # between two looks at the clock


class EndingGrid:
    """Endings in cells, by the priced resources in which they differ most, and then by their own priced value."""

    def __init__(self, endings: Floats, capacity: Floats, prices: Floats, slack: float) -> None:
        """`slack` is a typical label's: how much dearer than the cheapest its ending may be."""
        self.capacity, self.form, count = capacity, np.append(prices, 1.0), endings.shape[1]
        sample, worth = endings[:-1, spread(count, SAMPLE)], self.form @ endings
        spans, self.cheapest = SPAN * sample.std(axis=1), float(worth.min())
        sides = spans * prices / slack
        rows = [row for row in np.argsort(-sides, kind="stable")[:AXES].tolist() if sides[row] > 1]
        axes, cells, left = [], np.zeros(count, np.int64), float(count)
        while rows:  # from the shortest side, so that there are about as many cells as endings
            even = math.exp((np.log(sides[rows]).sum() - math.log(left)) / len(rows))
            size = max(round(sides[row := rows.pop()] / max(even, 1.0)), 1)
            origin, left = sample[row].mean() - spans[row] / 2, left / size
            axes.append([row, size, origin, spans[row] / size, prices[row], VALUE_TOLERANCE * capacity[row]])
        axes.append([-1, LEVELS, 0.0, max(float(np.ptp(worth)), slack) / (LEVELS - 1), 1.0, 0.0])
        for row, size, origin, side, *_ in axes:
            amounts = worth - self.cheapest if row < 0 else endings[row]
            cells = cells * size + ((amounts - origin) / side).clip(0, size - 1).astype(np.int64)
        self.axes, self.order = np.array(axes), np.sort(cells * count + np.arange(count)) % count  # a quick argsort
        self.endings = np.ascontiguousarray(endings.T).take(self.order, axis=0)
        self.starts = np.append(0, np.bincount(cells, minlength=int(self.axes[:, 1].prod())).cumsum())

    def best(self, states: Floats, cutoff: float, most_work: int) -> tuple[int, Ints, float]:
        """How many of the states that work suffices for; their best state and ending; and its value, or the cutoff."""
        allowed = float(self.form[:-1] @ self.capacity)
        slacks = cutoff + allowed + VALUE_TOLERANCE * (abs(cutoff) + allowed) - self.cheapest - self.form @ states
        most, ranges, pair = np.append(self.capacity, cutoff), np.empty((2, AXES), np.int64), np.zeros(2, np.int64)
        done = kernels.look_up(states, slacks, self.endings, self.starts, self.axes, most, most_work, ranges, pair)
        return done, np.array([pair[0], self.order[pair[1]]]), float(most[-1])


class BackwardLabels:
    """Completes the labels of one forward search, in which the cutoff can only fall.

    They grow with the forward labels, so neither side does much more than its share.
    """

    def __init__(self, forward: KnapsackStages, clock: Clock, most_children: float = math.inf) -> None:
        """After that many children, the search ends as if its time were up."""
        self.forward, self.clock, self.seen = forward, clock, 0
        self.most_children = forward.effort.children + most_children
        self.layers: list[Labels] = []  # the endings of the last stage, of the last two, and so on
        self.grids: dict[int, EndingGrid] = {}
        self.keep = DominanceFilter(clock) if forward.comparable else None

    @cached_property
    def backward(self) -> KnapsackStages:
        own = self.forward
        room = own.capacity - own.root[:-1, 0]
        return KnapsackStages(np.zeros_like(own.root), own.points[::-1], room, own.prices, own.effort)

    def complete(self, stage: int, states: Floats, cutoff: float) -> Completion | None:
        """None where the labels are better extended, for which it leaves the best prices in place."""
        forward, left = self.forward, len(self.forward.sizes) - stage
        self.seen += states.shape[1]
        if forward.effort.children > self.most_children:
            raise OutOfTime
        if not forward.effort.hard:
            return None
        if states.shape[1] >= settings.SETTINGS.meet_from and math.isfinite(cutoff):
            self._grow(left, cutoff)
            if self.layers and not len(self.layers[-1].bounds):
                return Completion(0, [], math.inf)
            if len(self.layers) >= left and (grid := self._grid(left, states, cutoff)):
                return self._look_up(grid, left, states, cutoff)
        forward.fit_prices(stage, states, cutoff)
        return None

    def _grow(self, left: int, cutoff: float) -> None:
        cutoff += TIE * abs(cutoff) - self.forward.root[-1, 0]
        while (stage := len(self.layers)) < left and sum(own.states.size for own in self.layers) < MOST_ENTRIES:
            endings = self.layers[-1].states if self.layers else self.backward.root
            count = endings.shape[1]
            if (
                not 0 < count < settings.SETTINGS.endings_share * self.seen
                or count * self.backward.sizes[stage] > MOST_ENTRIES
            ):
                return
            extend = partial(self.backward.expand, stage, cutoff=cutoff)
            self.layers.append(next_labels(endings, self.backward.sizes[stage], extend, self.clock, self.keep))

    def _grid(self, left: int, states: Floats, cutoff: float) -> EndingGrid | None:
        """None where looking these states up would be more work than extending them."""
        capacity, prices, sample = (
            self.forward.capacity,
            self.forward.prices,
            states[:, spread(states.shape[1], SAMPLE)],
        )
        if left not in self.grids:
            form, endings = np.append(prices, 1.0), self.layers[left - 1].states
            slack = cutoff + prices @ capacity - (form @ endings).min() - (form @ sample).mean()
            if not slack > TIE * abs(cutoff):
                return None
            self.grids[left] = EndingGrid(endings, capacity, prices, float(slack))
        work = settings.SETTINGS.pairs_per_stage * left * sample.shape[1]
        return self.grids[left] if self.grids[left].best(sample, cutoff, work)[0] == sample.shape[1] else None

    def _look_up(self, grid: EndingGrid, left: int, states: Floats, cutoff: float) -> Completion:
        found, first = Completion(0, [], math.inf), 0
        while first < states.shape[1]:
            self.clock.check()
            done, (state, ending), value = grid.best(states[:, first : first + 64 * SAMPLE], cutoff, PAIRS_AT_ONCE)
            if value < cutoff:
                found, cutoff = Completion(first + state, [], value), value
                for layer in self.layers[left - 1 :: -1]:
                    found.path.append(int(layer.options[ending]))
                    ending = layer.parents[ending]
            first += done
        return found
