"""Completion bounds by information relaxation (Brown, Smith and Sun, 2010).

If each subsystem's option may be chosen after seeing which earlier ones have failed, the best design is a dynamic
programme over the diagram's slots, and no real design does better.
"""

import contextlib
import math
from collections.abc import Sequence
from itertools import islice

import numpy as np

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.exact.network.stages import CompletionBound, DiagramStages
from rapopt.reliability.probability import failure_of
from rapopt.structure.cut_sets import network_cuts
from rapopt.structure.diagram import UNDECIDED
from rapopt.tolerances import VALUE_TOLERANCE

GRIDDED = 3  # the tightest limits, which are followed one by one; more would leave too few cells for each
MOST_ENTRIES = 12_000_000  # of the grid's tables together, or of one priced table: 100 MB, of which a step holds three
ENTRIES_AT_ONCE = 100_000  # of a table, times options: few enough to stay in the processor's cache
CUTS_PER_MEMBER = 12  # a grid of three rows has about this many small cut sets that matter
PRICE_TRIALS, PRICE_SPREAD, FINEST_PRICE = 40, 0.12, 0.01  # the last two as logs; the bound ends within about 0.1%
MOST_PENDING = 20_000  # combinations of choices; more cost each label more than they save
LARGEST_WORTH = 100.0  # of what is left to spend, in loss; long before it, a priced bound is under 0
ALMOST_ONE = 1 - 1e-15  # a greater shortfall has no digits left for its log


class GridRelaxation:
    """Everything earlier is seen, and the budget that is left is a cell of a grid, to which every use is rounded down.

    What is seen is worth little where budgets are tight, and far too much in a long, redundant mesh.
    """

    def __init__(self, stages: DiagramStages, cells: int, clock: Clock) -> None:
        """Raises OutOfTime."""
        self._stages, cells = stages, min(cells, MOST_ENTRIES // stages.diagram.size)
        wanted = np.sum([own.max(axis=1) for own in stages.weights], axis=0)
        self._gridded = np.argsort(-wanted / np.maximum(stages.capacity[:, 0], 1e-200))[:GRIDDED]
        side = max(round(cells ** (1 / max(len(self._gridded), 1))), 1)
        capacity = np.maximum(stages.capacity[self._gridded], 0)
        whole = (np.hstack(stages.weights)[self._gridded] % 1 == 0).all(axis=1, keepdims=True)
        self._cell = np.where(whole, np.ceil((capacity + 1) / side), np.maximum(capacity, 1e-300) * (1 + 1e-9) / side)
        self._shape = (capacity // self._cell).astype(int)[:, 0] + 1
        self._strides = np.cumprod([1, *self._shape[:0:-1]])[::-1][: len(self._shape)]
        self._cells = np.indices(self._shape.tolist()).reshape(len(self._shape), self._shape.prod())
        table = np.zeros((self._shape.prod(), UNDECIDED))
        table[:, stages.ending] = 1
        self._tables: list[Floats] = []  # after each stage, by tracked slot and cell: the best chance of the ending
        for stage in reversed(range(len(stages.sizes))):
            self._tables.insert(0, table.T[stages.tracked[stage + 1]])
            table = self._before(stage, table, clock)
        self.bound = stages.sign * float(table[-1, UNDECIDED])  # on the value of any design

    def _before(self, stage: int, table: Floats, clock: Clock) -> Floats:
        """A stage's table from the next one's. The smaller branch is the base, so that nothing cancels."""
        stages, sign = self._stages, self._stages.sign
        smaller, larger = (stages.diagram.if_up[stage], stages.diagram.if_down[stage])[::sign]
        # An option that does not fit leads to one more cell, of the worst ending, which is true of no design.
        table = np.vstack([table, np.full(table.shape[1], float(sign > 0))])
        base = table.take(smaller, axis=1)
        change, chances = table.take(larger, axis=1) - base, (stages.down if sign > 0 else stages.up)[stage]
        steps = np.minimum(stages.weights[stage][self._gridded] // self._cell, self._shape[:, None]).astype(int)
        useful = np.flatnonzero(undominated(np.vstack([steps, sign * chances]).T, clock))
        cells = self._cells if stage else self._cells[:, -1:]  # only the whole budget is left before the first
        better, at_once = np.minimum if sign > 0 else np.maximum, max(ENTRIES_AT_ONCE // base.size, 1)
        best, flat = base[-1], self._strides @ cells
        for first in range(0, len(useful), at_once):
            clock.check()
            own = steps.take(options := useful[first : first + at_once], axis=1)
            places = np.where(
                (cells[:, None] >= own[:, :, None]).all(axis=0), flat - (self._strides @ own)[:, None], -1
            )
            reached = change.take(places, axis=0)
            reached *= chances[options, None, None]
            reached += base.take(places, axis=0)
            best = better(best, better.reduce(reached))
        best[:, :UNDECIDED] = base[0, :UNDECIDED]
        return best

    def __call__(self, stage: int, used: Floats, chances: Floats) -> Floats:
        left = (self._stages.capacity[self._gridded] - used[self._gridded]) / self._cell + 1e-9
        cells = np.zeros(left.shape[1], int)
        for size, index in zip(self._shape, left.astype(int), strict=True):
            cells = cells * size + np.minimum(index, size - 1)
        return np.asarray(np.einsum("sn,sn->n", self._tables[stage].take(cells, axis=1), chances))


class PricedRelaxation:
    """For long, narrow networks, in which a subsystem's failure matters only together with those near it.

    The limits are priced, which leaves the greatest R exp(-price x use) to be found. Seeing a failure is worth much
    only to the members of its small cut sets, so those are chosen before any of them is seen. That keeps whole units,
    and comes within a few percent of the optimum; but a table has an axis for each choice that is pending.

    A table holds 1 - R exp(-price x use) from a layer on. Prices are in loss. The stages must end in failure.
    """

    def __init__(self, stages: DiagramStages, clock: Clock) -> None:
        """Raises OutOfTime."""
        self._stages, count = stages, len(stages.sizes)
        self._chosen_at: Ints = np.arange(count)  # the layer before which each member's option is chosen
        self._cuts: list[tuple[int, ...]] = []  # the smallest first
        with contextlib.suppress(TooLargeError):
            self._cuts.extend(islice(network_cuts(stages.diagram, np.ones(count), clock), CUTS_PER_MEMBER * count))
        self._entries = self._pending = 0.0  # of all the tables; and the most combinations of choices in one

    def _useful(self, layer: int, prices: Floats) -> tuple[Floats, Floats, Floats]:
        """What is paid, and the chances of being up and down, for the options that no cheaper one beats."""
        order = np.argsort(paid := prices @ self._stages.weights[layer])
        losses = self._stages.members[layer].loss[order]
        kept = order[losses < np.minimum.accumulate(np.append(np.inf, losses[:-1]))]
        return paid[kept], self._stages.up[layer][kept], self._stages.down[layer][kept]

    def plan(self, prices: Floats, entries: float, clock: Clock) -> bool:
        """Cover as many cut sets as tables of so many entries allow. True if that is news, and covers the smallest."""
        widths, chosen_at, missed = self._stages.diagram.widths, np.arange(len(self._chosen_at)), math.inf
        logs = np.log([len(self._useful(layer, prices)[0]) for layer in range(len(widths))])

        def pending(chosen_at: Ints) -> Floats:
            opened = np.bincount(chosen_at, logs, len(logs))
            return np.exp(np.minimum(np.cumsum(opened - logs) + logs, math.log(1e100)))

        for cut in self._cuts:
            if len(cut) > missed:
                break
            if cut and chosen_at[members := list(cut)].max() > min(cut):
                clock.check()
                trial = chosen_at.copy()
                trial[members] = np.minimum(trial[members], min(cut))
                if (sizes := pending(trial) * widths).sum() <= entries and sizes.max() <= MOST_ENTRIES:
                    chosen_at = trial
                else:
                    missed = len(cut)
        known = self._entries and np.array_equal(chosen_at, self._chosen_at)
        self._chosen_at, rows = chosen_at, pending(chosen_at)
        self._entries, self._pending = float(rows @ widths), float(rows.max())
        return not known and bool(self._cuts) and missed > len(self._cuts[0])

    def _tables(self, prices: Floats, clock: Clock, keep: bool) -> Sequence[Floats]:
        """Before each layer and at the end; or only the first. By slot and pending choices. Raises OutOfTime."""
        diagram, chosen_at, tables = self._stages.diagram, self._chosen_at, [np.array([1.0, 0.0])]
        pending: list[int] = []
        for layer in reversed(range(len(chosen_at))):
            if_up, if_down = tables[-1][diagram.if_up[layer]], tables[-1][diagram.if_down[layer]]
            chosen_now = tuple(axis for axis, member in enumerate(pending, 1) if chosen_at[member] == layer)
            pending, by_option = [member for member in pending if chosen_at[member] < layer], list[Floats]()
            for paid, up, down in zip(*self._useful(layer, prices), strict=True):
                clock.check()
                reached = if_up * (up * math.exp(-paid))
                reached += if_down * (down * math.exp(-paid))
                by_option.append(reached.min(axis=chosen_now) + failure_of(paid))
            if chosen_at[layer] < layer:
                pending.append(layer)
            table = np.stack(by_option, axis=-1) if chosen_at[layer] < layer else np.min(by_option, axis=0)
            tables = [*tables, table] if keep else [table]
        return tables[::-1]

    def bound(self, prices: Floats, clock: Clock) -> float:
        """On the loss. Raises OutOfTime."""
        shortfall = float(self._tables(prices, clock, keep=False)[0][UNDECIDED]) * (1 - VALUE_TOLERANCE)
        return -math.log1p(-min(shortfall, ALMOST_ONE)) - float(prices @ self._stages.capacity[:, 0])

    def best_prices(self, prices: Floats, entries: float, clock: Clock) -> tuple[Floats, float]:
        """The best about these, and their bound, from trials of that many entries in all. Raises OutOfTime."""
        from scipy.optimize import minimize

        tried: dict[tuple[float, ...], float] = {}

        def negative_bound(logs: Floats) -> float:
            return -tried.setdefault(tuple(logs), self.bound(prices * np.exp(logs), clock))

        simplex = np.eye(len(prices) + 1, len(prices), -1) * PRICE_SPREAD
        trials = max(min(PRICE_TRIALS, int(entries / self._entries)), 1)
        options = {"initial_simplex": simplex, "maxfev": trials, "xatol": FINEST_PRICE, "fatol": math.inf}
        minimize(negative_bound, simplex[0], method="Nelder-Mead", options=options)
        return prices * np.exp(max(tried, key=tried.__getitem__)), max(tried.values())

    def completion_bounds(self, prices: Floats, clock: Clock) -> list[CompletionBound]:
        """At these prices and some about them, for labels that have spent out of balance. Raises OutOfTime."""
        dearest = np.argsort(-prices * self._stages.capacity[:, 0])[:GRIDDED]
        leanings = np.eye(len(prices))[dearest] * PRICE_SPREAD
        every = prices * np.exp([np.zeros(len(prices)), *leanings, *-leanings])
        affordable = MOST_ENTRIES * 2 // int(self._entries) if self._pending <= MOST_PENDING else 0
        return [self._completion_bound(own, clock) for own in every[:affordable]]

    def _completion_bound(self, prices: Floats, clock: Clock) -> CompletionBound:
        capacity, kept = (
            self._stages.capacity,
            zip(self._tables(prices, clock, True), self._stages.tracked, strict=True),
        )
        tables = [table.reshape(len(table), -1)[slots].T * (1 - VALUE_TOLERANCE) for table, slots in kept][1:]

        def bound(stage: int, used: Floats, chances: Floats) -> Floats:
            table, shortfall = tables[stage], np.empty(chances.shape[1])
            for first in range(0, len(shortfall), at_once := max(ENTRIES_AT_ONCE // len(table), 32)):
                shortfall[first : first + at_once] = (table @ chances[:, first : first + at_once]).min(axis=0)
                clock.check()
            worth = np.minimum(prices @ (capacity - used), LARGEST_WORTH)
            return shortfall * np.exp(worth) - np.expm1(worth)

        return bound
