"""Bidirectional labelling: the last stages are labelled once, backwards, and a forward label looks up its best ending.

A design's value is the Lagrangian bound, plus its reduced costs, plus the price of the room that it leaves. So a
label can only beat the cutoff with an ending that nearly fills each priced resource, and a grid finds those few.
"""

import math
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, ramps, spread
from rapopt.clock import Clock, OutOfTime
from rapopt.exact.labels import Completion, DominanceFilter, Labels, next_labels
from rapopt.exact.series import settings
from rapopt.exact.series.stages import SAMPLE, KnapsackStages
from rapopt.tolerances import TIE, VALUE_TOLERANCE

MOST_ENTRIES = 6_000_000  # in all the backward labels, which bounds their memory
AXES = 4  # the resources that a grid is laid over; each one more doubles the cells that a label looks into
SPAN = 4.0  # the standard deviations that a grid covers; endings beyond them lie in its outer cells
LEVELS = 8  # the bands of priced value in each cell, of which most labels can afford only the lowest
PAIRS_AT_ONCE = 50_000  # few enough to stay in the processor's cache


class Runs(NamedTuple):
    """For each cell that a label looks into: the label, and the endings there that it can afford."""

    labels: Ints
    firsts: Ints
    lengths: Ints


class EndingGrid:
    """Endings in cells, by the priced resources in which they differ most, and then by their own priced value."""

    def __init__(self, endings: Floats, capacity: Floats, prices: Floats, slack: float) -> None:
        """`slack` is a typical label's: how much dearer than the cheapest its ending may be."""
        self.capacity, self.form, count = capacity, np.append(prices, 1.0), endings.shape[1]
        sample, worth = endings[:-1, spread(count, SAMPLE)], self.form @ endings
        self.spans, self.cheapest = SPAN * sample.std(axis=1), float(worth.min())
        self.origins, self.dearest = sample.mean(axis=1) - self.spans / 2, max(float(np.ptp(worth)), slack)
        sides, left = self.spans * prices / slack, float(count)
        cells: Ints = np.zeros(count, np.intp)
        widest = np.argsort(-sides, kind="stable").tolist()
        rows, self.axes = [row for row in widest[:AXES] if sides[row] > 1], dict[int, int]()  # the cells along each
        self.tested = [-1, *widest[len(rows) :], *rows]  # the grid's own resources last, since they rule out least
        while rows:  # from the shortest side, so that there are about as many cells as endings
            even, row = math.exp((np.log(sides[rows]).sum() - math.log(left)) / len(rows)), rows.pop()
            self.axes[row] = size = max(round(float(sides[row]) / max(even, 1.0)), 1)
            cells, left = cells * size + self._cells(row, endings[row]), left / size
        cells = cells * LEVELS + self._levels(worth - self.cheapest)
        self.order = np.sort(cells * count + np.arange(count)) % count  # stable, and quicker than an argsort
        self.endings = endings.take(self.order, axis=1)
        self.starts = np.append(0, np.bincount(cells, minlength=math.prod(self.axes.values()) * LEVELS).cumsum())

    def _cells(self, row: int, weights: Floats) -> Ints:
        size = self.axes[row]
        return np.minimum(np.maximum((weights - self.origins[row]) / self.spans[row] * size, 0), size - 1).astype(
            np.intp
        )

    def _levels(self, slacks: Floats) -> Ints:
        return (np.minimum(slacks, self.dearest) / self.dearest * (LEVELS - 1)).astype(np.intp)

    def runs(self, states: Floats, cutoff: float, most: float) -> Runs | None:
        """They hold every ending with which a state beats the cutoff. None if they and their endings pass `most`."""
        allowed = float(self.form[:-1] @ self.capacity)
        slacks = cutoff + allowed + VALUE_TOLERANCE * (abs(cutoff) + allowed) - self.cheapest - self.form @ states
        labels = np.flatnonzero(slacks > 0)
        cells: Ints = np.zeros(len(labels), np.intp)
        for row, size in self.axes.items():
            room, rounding = self.capacity[row] - states[row], VALUE_TOLERANCE * self.capacity[row]
            first = self._cells(row, room - slacks / self.form[row] - rounding)[labels]
            if (counts := self._cells(row, room + rounding)[labels] - first + 1).sum() > most:
                return None
            each, offsets = ramps(counts)
            labels, cells = labels[each], (cells * size + first)[each] + offsets
        firsts = self.starts[cells * LEVELS]
        lengths = self.starts[cells * LEVELS + self._levels(np.maximum(slacks, 0))[labels] + 1] - firsts
        return Runs(labels, firsts, lengths) if len(labels) + lengths.sum() <= most else None

    def best(self, states: Floats, runs: Runs, cutoff: float) -> tuple[int, int, float] | None:
        """The best state and ending in these runs that fit together, and their value, if it is under the cutoff."""
        labels, most = runs.labels.repeat(runs.lengths), np.append(self.capacity, np.nextafter(cutoff, -np.inf))
        endings = (runs.firsts - runs.lengths.cumsum() + runs.lengths).repeat(runs.lengths) + np.arange(len(labels))
        for row in self.tested:
            kept = (states[row].take(labels) + self.endings[row].take(endings) <= most[row]).nonzero()[0]
            if not len(kept):
                return None
            labels, endings = labels.take(kept), endings.take(kept)
        best = (values := states[-1, labels] + self.endings[-1, endings]).argmin()
        return int(labels[best]), int(self.order[endings[best]]), float(values[best])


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
        tuning, forward, left = settings.SETTINGS, self.forward, len(self.forward.sizes) - stage
        self.seen += states.shape[1]
        if forward.effort.children > self.most_children:
            raise OutOfTime
        meeting = self.seen >= tuning.meet_after and states.shape[1] >= tuning.meet_from
        if meeting and (left > 2 or forward.sizes[-1] > SAMPLE) and math.isfinite(cutoff):
            self._grow(left, cutoff)
            if self.layers and not len(self.layers[-1].bounds):
                return Completion(0, [], math.inf)
            if len(self.layers) >= left and (at_once := self._looked_up_at_once(left, states, cutoff)):
                return self._look_up(left, states, cutoff, at_once)
        if forward.effort.hard:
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

    def _looked_up_at_once(self, left: int, states: Floats, cutoff: float) -> int:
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
                return 0
            self.grids[left] = EndingGrid(endings, capacity, prices, float(slack))
        saved = max(settings.SETTINGS.pairs_per_stage * left, sum(self.forward.sizes[-left:]) / 2)
        runs = self.grids[left].runs(sample, cutoff, saved * sample.shape[1])
        return math.ceil(PAIRS_AT_ONCE / (1 + (len(runs.labels) + runs.lengths.sum()) / sample.shape[1])) if runs else 0

    def _look_up(self, left: int, states: Floats, cutoff: float, at_once: int) -> Completion:
        grid, found, first, size = self.grids[left], Completion(0, [], math.inf), 0, at_once
        while first < states.shape[1]:
            self.clock.check()
            part = states[:, first : first + size]
            if (runs := grid.runs(part, cutoff, 20 * PAIRS_AT_ONCE if size > 1 else math.inf)) is None:
                size //= 2  # the sample missed some labels with much slack
                continue
            if pair := grid.best(part, runs, cutoff):
                state, ending, cutoff = pair
                found = Completion(first + state, [], cutoff)
                for layer in self.layers[left - 1 :: -1]:
                    found.path.append(int(layer.options[ending]))
                    ending = layer.parents[ending]
            first, size = first + size, min(2 * size, at_once)
        return found
