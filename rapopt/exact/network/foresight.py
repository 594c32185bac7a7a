"""A bound for long, narrow networks, in which a subsystem's failure matters only together with those near it.

The limits are priced, which leaves the greatest R exp(-price x use) to be found. That is a dynamic programme down the
layers, if a choice may depend on what has failed before it. Such foresight is worth much only where the failure is in
a small cut set with the subsystem, so each is chosen before any member of those is seen. That keeps whole units, and
comes within a few percent of the optimum; but a table has an axis for each choice that is made and not yet reached.
"""

import contextlib
import math
from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np

from rapopt.arrays import Floats, Ints, undominated
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.exact.network import settings
from rapopt.exact.network.walk import Outlooks, Walk
from rapopt.reliability.probability import failure_of
from rapopt.structure.cut_sets import network_cuts
from rapopt.structure.diagram import UNDECIDED
from rapopt.tolerances import VALUE_TOLERANCE

ALMOST_ONE = 1 - 1e-15  # a greater shortfall has no digits left for its log


class Foresight:
    """A table holds 1 - R exp(-price x use) from a layer on, by slot and by the choices that are pending.

    Prices are in loss, for each weight. The walk must minimise the chance of failure.
    """

    def __init__(self, walk: Walk, clock: Clock) -> None:
        self.walk, self.layers = walk, np.arange(len(walk.sizes))
        self.chosen_at = self.layers  # the layer before which each member's option is chosen
        self._widths = np.array([len(slots) for slots in walk.diagram.if_up])
        self._cuts: list[tuple[int, ...]] = []
        with contextlib.suppress(TooLargeError):
            smallest_first = network_cuts(walk.diagram, np.ones(len(walk.sizes)), clock)
            self._cuts.extend(islice(smallest_first, settings.SETTINGS.cuts_per_member * len(walk.sizes)))
        self.entries = self.rows = 0.0  # of all the tables; and the most choices in one
        self.covers_smallest = False  # whether no foresight is left in the cut sets of the fewest members

    def _useful(self, layer: int, prices: Floats) -> tuple[Floats, Floats, Floats]:
        """What is paid, and the chances of being up and down, for the options that no cheaper one beats."""
        paid, up, down = prices @ self.walk.weights[layer], self.walk.up[layer], self.walk.down[layer]
        kept = undominated(np.column_stack([paid, down, -up]))
        return paid[kept], up[kept], down[kept]

    def _rows(self, chosen_at: Ints, logs: Floats) -> Floats:
        """By layer, the combinations of the choices that are pending."""
        opened = np.bincount(chosen_at, logs, len(logs))
        return np.exp(np.minimum(np.cumsum(opened - logs) + logs, math.log(1e100)))

    def plan(self, prices: Floats, entries: float) -> bool:
        """Cover as many cut sets, the smallest first, as this much work allows. False if that changes nothing."""
        logs = np.log([len(self._useful(layer, prices)[0]) for layer in range(len(self.layers))])
        chosen_at, largest, missed = self.layers, settings.SETTINGS.foresight_table, math.inf
        for cut in self._cuts:
            if len(cut) > missed:
                break
            if cut and chosen_at[members := list(cut)].max() > min(cut):
                trial = chosen_at.copy()
                trial[members] = np.minimum(trial[members], min(cut))
                sizes = self._rows(trial, logs) * self._widths
                if sizes.sum() <= entries and sizes.max() <= largest:
                    chosen_at = trial
                else:
                    missed = len(cut)
        changed = not (self.entries and np.array_equal(chosen_at, self.chosen_at))
        self.chosen_at, rows = chosen_at, self._rows(chosen_at, logs)
        self.entries, self.rows = float(rows @ self._widths), float(rows.max())
        self.covers_smallest = bool(self._cuts) and missed > len(self._cuts[0])
        return changed

    def _tables(self, prices: Floats, clock: Clock, keep: bool) -> Sequence[Floats]:
        """Before each layer and at the end; or only the first. Raises OutOfTime."""
        diagram, tables = self.walk.diagram, [np.array([1.0, 0.0])]
        pending: list[int] = []
        for layer in reversed(range(len(self.layers))):
            if_up, if_down = tables[-1][diagram.if_up[layer]], tables[-1][diagram.if_down[layer]]
            chosen_now = tuple(axis for axis, member in enumerate(pending, 1) if self.chosen_at[member] == layer)
            pending, by_option = [member for member in pending if self.chosen_at[member] < layer], []
            for paid, up, down in zip(*self._useful(layer, prices), strict=True):
                clock.check()
                reached = if_up * (up * math.exp(-paid))
                reached += if_down * (down * math.exp(-paid))
                by_option.append(reached.min(axis=chosen_now) + failure_of(paid))
            if self.chosen_at[layer] < layer:
                pending.append(layer)
            table = np.stack(by_option, axis=-1) if self.chosen_at[layer] < layer else np.min(by_option, axis=0)
            tables = [*tables, table] if keep else [table]
        return tables[::-1]

    def bound(self, prices: Floats, clock: Clock) -> float:
        """On the loss. Raises OutOfTime."""
        shortfall = float(self._tables(prices, clock, keep=False)[0][UNDECIDED]) * (1 - VALUE_TOLERANCE)
        return -math.log1p(-min(shortfall, ALMOST_ONE)) - float(prices @ self.walk.capacity[:, 0])

    def best_prices(self, prices: Floats, clock: Clock, prove: Callable[[float], None]) -> Floats:
        """The best that a few tries find about these. `prove` is given each bound. Raises OutOfTime."""
        from scipy.optimize import minimize

        tuning, tried = settings.SETTINGS, {}

        def negative_bound(logs: Floats) -> float:
            tried[tuple(logs)] = bound = self.bound(prices * np.exp(logs), clock)
            prove(bound)
            return -bound

        simplex = np.eye(len(prices) + 1, len(prices), -1) * tuning.price_spread
        trials = max(min(tuning.price_trials, int(tuning.tried_entries / self.entries)), 1)
        options = {"initial_simplex": simplex, "maxfev": trials, "xatol": tuning.finest_price, "fatol": math.inf}
        minimize(negative_bound, simplex[0], method="Nelder-Mead", options=options)
        return prices * np.exp(max(tried, key=tried.__getitem__))

    def outlooks(self, prices: Floats, clock: Clock) -> list[Outlooks]:
        """At these prices and some about them, for states that have spent out of balance. Raises OutOfTime."""
        tuning = settings.SETTINGS
        dearest = np.argsort(-prices * self.walk.capacity[:, 0])[: tuning.grid_resources]
        leanings = np.eye(len(prices))[dearest] * tuning.price_spread
        found = []
        for own in prices * np.exp([np.zeros(len(prices)), *leanings, *-leanings]):
            tables = self._tables(own, clock, keep=True)
            found.append(Outlooks(own, [table.reshape(len(table), -1) * (1 - VALUE_TOLERANCE) for table in tables[1:]]))
        return found
