"""The options known so far, and the prices at which no other is worth adding (column generation)."""

import contextlib
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, group_starts, undominated
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.lagrange import relax
from rapopt.exact.pricing import settings
from rapopt.exact.pricing.mixes import Mixes, can_be_priced
from rapopt.menus.listing import rooms
from rapopt.menus.table import MenuCache, OptionFigures
from rapopt.reliability.probability import CERTAIN
from rapopt.tolerances import TIE

MOST_COMPONENTS = 200  # of a priced subsystem, since its hulls take their square
MOST_STATES = 5_000  # its most units times its required ones, which sizes its tables
MOST_ROUNDS = 40  # of pricing; half a dozen is usual
PRICE_TOLERANCE = 1e-6  # a round that gains less than this share of the bound is the last


class NoPrices(TooLargeError):
    """The options known so far can't meet the limits, and nothing proves that no others can."""


def mixes_to_price(cache: MenuCache, goal: Goal) -> dict[int, Mixes]:
    """By subsystem, the mixes that are quicker to search than to list."""
    tuning, system, chosen = settings.SETTINGS, cache.system, {}
    if system.nested or system.continuous or goal.most_loss == 0:
        return {}
    long = [owner for owner, model in enumerate(system.models) if can_be_priced(model) and _may_be_long(system, owner)]
    for owner, room in zip(long, rooms(system, goal.limits)[long] if long else (), strict=True):
        if cache.clock.expired:
            return {}
        model = system.models[owner]
        mixes, loose = Mixes(model, room), model.sized or model.shares is not None
        if mixes.most * mixes.required > MOST_STATES or (loose and mixes.required == 1):
            continue  # where one unit is enough, a list of only the efficient mixes is short
        if mixes.size > (tuning.loosely_priced_from if loose else tuning.priced_from):
            chosen[owner] = mixes
    return chosen


def _may_be_long(system: System, owner: int) -> bool:
    tuning, spec = settings.SETTINGS, system.models[owner].spec
    kinds, most = len(spec.components), spec.max_units
    return kinds <= MOST_COMPONENTS and (most is None or math.comb(kinds + most, kinds) > tuning.priced_from)


class Priced(NamedTuple):
    """Every design within the limits has a value of at least `bound`, plus its options' costs over their floors."""

    bound: float  # infinite where nothing fits
    prices: Floats
    floors: Floats  # by subsystem, the least that an option can cost
    losses: Floats  # by subsystem, of the cheapest option known


class Pool:
    """Rows of *figures*: an option's uses and then its loss. Objectives, limits and prices have the same columns.

    It starts with the listed rows, which are all the options but the priced subsystems' mixes. Those come after.
    """

    def __init__(self, listed: OptionFigures, mixes: Mapping[int, Mixes]) -> None:
        self.mixes, self.listed, self.subsystems = mixes, len(listed.owners), int(listed.owners[-1]) + 1
        self.owners = listed.owners
        self.figures = np.column_stack([listed.uses, np.minimum(listed.loss, CERTAIN)])
        self.counts: list[Ints] = []  # of the rows after the listed ones

    def _add(self, found: Mapping[int, tuple[Ints, Floats]]) -> None:
        self.owners = np.concatenate([self.owners, *(np.full(len(own[0]), owner) for owner, own in found.items())])
        self.figures = np.vstack([self.figures, *(figures for _, figures in found.values())])
        self.counts += [row for counts, _ in found.values() for row in counts]

    def usable(self, limits: Floats) -> Ints:
        """In order of subsystem, the rows with finite uses, and with none where a limit allows none."""
        rows = np.flatnonzero(np.isfinite(self.figures).all(axis=1) & ~self.figures[:, limits == 0].any(axis=1))
        return rows[np.argsort(self.owners[rows], kind="stable")]

    def _knapsack(self, objective: Floats, limits: Floats) -> Knapsack | None:
        """It keeps the rows that can't fit alone. The searches ignore the limits, so the prices must stand for them."""
        rows, limited = self.usable(limits), np.flatnonzero(np.isfinite(limits) & (limits > 0))
        owners, figures = self.owners[rows], self.figures[rows]
        if len(starts := group_starts(owners)) < self.subsystems:
            return None
        weights, steps = np.ascontiguousarray(figures.T[limited]), np.ones(len(limited))
        return Knapsack(owners, starts, figures @ objective, weights, limits[limited], rows, limited, steps)

    def price(self, objective: Floats, limits: Floats, clock: Clock) -> Priced:
        """The Lagrangian bound over all the options, known or not."""
        best = None
        for _ in range(MOST_ROUNDS):
            knapsack = self._knapsack(objective, limits)
            if knapsack is None or math.isinf((relaxation := relax(knapsack, clock, tolerance=1e-9)).bound):
                return best or self._made_to_fit(objective, limits, clock)
            prices = knapsack.own_prices(relaxation.prices, len(limits))
            priced, gain = self._round(knapsack, objective, prices, limits, clock)
            best = priced if best is None or priced.bound > best.bound else best
            if gain <= PRICE_TOLERANCE * abs(relaxation.bound) or clock.expired:
                break
        assert best is not None
        return best

    def _made_to_fit(self, objective: Floats, limits: Floats, clock: Clock) -> Priced:
        """At any prices the cheapest units are all of one component, so without a stock only a target needs mixes."""
        nothing = Priced(math.inf, np.zeros(len(limits)), np.zeros(0), np.zeros(0))
        if math.isfinite(limits[-1]):
            known, loss = len(self.owners), np.eye(len(limits))[-1]
            if self.price(loss, np.append(limits[:-1], math.inf), clock).bound > limits[-1]:
                return nothing
            if len(self.owners) > known:
                return self.price(objective, limits, clock)
        elif not any(mixes.model.sized for mixes in self.mixes.values()):
            return nothing
        raise NoPrices("no mix was found that meets the limits")

    def unlimited(self, objective: Floats, limits: Floats, clock: Clock) -> float:
        """The bound with each subsystem at its best, whatever the others need."""
        knapsack = self._knapsack(objective, limits)
        return math.inf if knapsack is None else self._round(knapsack, objective, 0 * objective, limits, clock)[0].bound

    def _round(
        self, knapsack: Knapsack, objective: Floats, prices: Floats, limits: Floats, clock: Clock
    ) -> tuple[Priced, float]:
        """Adds each subsystem's cheapest mixes at these prices. Also returns by how much they beat the known ones."""
        worth = objective + prices
        cheapest = self.figures[knapsack.rows[knapsack.cheapest(self.figures[knapsack.rows] @ worth)]]
        known, losses = cheapest @ worth, cheapest[:, -1]
        floors, gain, added = known.copy(), 0.0, {}
        for owner, mixes in self.mixes.items():
            floors[owner] = min(known[owner], mixes.least_cost(worth))
            with contextlib.suppress(OutOfTime):
                clock.check()
                found = mixes.search(worth, known[owner], 0.0, losses[owner], clock)
                costs = found.figures @ worth
                floors[owner] = max(floors[owner], min(costs.min(initial=known[owner]), found.unseen))
                rows = np.argsort(costs, kind="stable")[: settings.SETTINGS.new_mixes]
                if len(rows := rows[costs[rows] < known[owner] * (1 - TIE)]):
                    added[owner] = found.counts[rows], found.figures[rows]
                    gain, losses[owner] = gain + known[owner] - costs[rows[0]], found.figures[rows[0], -1]
        self._add(added)
        allowed = float(prices[prices > 0] @ limits[prices > 0])
        return Priced(float(floors.sum()) * (1 - TIE) - allowed * (1 + TIE), prices, floors, losses), gain

    def widen(self, objective: Floats, limits: Floats, priced: Priced, reach: float, clock: Clock) -> float:
        """Adds every efficient mix that costs less than `reach` over its floor. Returns the reach that it came to."""
        worth, reached, added = objective + priced.prices, reach, {}
        counted = np.isfinite(limits) | (objective > 0)
        counted[-1] = True
        try:
            for owner, mixes in self.mixes.items():
                floor = priced.floors[owner]
                found = mixes.search(worth, floor + reach, reach, priced.losses[owner], clock)
                rows = np.flatnonzero(undominated(found.figures[:, counted]))
                added[owner], reached = (found.counts[rows], found.figures[rows]), min(reached, found.unseen - floor)
        except OutOfTime:
            reached = 0.0
        self._add(added)
        return reached

    def distinct(self, limits: Floats) -> Ints:
        """The usable rows, without the mixes that were found twice."""
        rows = self.usable(limits)
        priced = np.isin(self.owners[rows], list(self.mixes))
        points = np.column_stack([self.owners[rows[priced]], self.figures[rows[priced]]])
        kept = ~priced
        kept[np.flatnonzero(priced)[np.unique(points, axis=0, return_index=True)[1]]] = True
        return rows[kept]
