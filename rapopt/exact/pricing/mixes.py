"""Searches one subsystem's mixes of active units for those that cost least at given prices.

A mix costs a price for each unit, plus a price times its loss. The search decides one component's count at a time,
and bounds the units still to come. Making two units' chances of failure equal at the same product never hurts
(Pledger and Proschan, 1971). So those units fail at least as often as identical ones of their mean *strength*,
-ln q, and they cost at least the convex hull of the components' prices at that strength.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints, ramps
from rapopt.clock import Clock
from rapopt.evaluator.subsystem import SubsystemModel
from rapopt.evaluator.units import own_and_shock
from rapopt.exact.pricing import settings
from rapopt.menus.listing import most_units, options_of
from rapopt.reliability.active import binomial, strength_of
from rapopt.reliability.probability import CERTAIN, complement, convolve, failure_of

ROUNDING = 1e-9  # relative; a bound must pass the top by this much, since its sums are not the evaluator's
COUNTLESS = 1e30  # mixes; a count stops here, short of overflow
CELLS_AT_ONCE = 500_000  # partial mixes times their bounds, between two looks at the clock
STEEPEST_TANGENT = 7.0  # a loss; a tangent beyond it would magnify the rounding of a chance near 1


def can_be_priced(model: SubsystemModel) -> bool:
    """Whether its active units fail independently but for shocks, count alike, and each use fixed amounts."""
    varies = model.activities or model.parameters or model.formulas or model.spec.demand is not None
    shocks_are_paid_for = model.pays_for_repairs and model.shares is not None
    return model.mixes and model.independent and model.ranked_by_units and not (varies or shocks_are_paid_for)


def _list_length(each: Ints, most: int, stocked: bool) -> float:
    """About how many mixes there are, where a stock or else the room allows `each` of one component alone."""
    if not stocked:
        typical = min(round(math.exp(np.log(np.maximum(each, 1)).mean())), most)
        return math.comb(len(each) + typical, typical)
    by_units = np.ones(1)
    for own in each.tolist():
        by_units = np.minimum(np.convolve(by_units, np.ones(own + 1))[: most + 1], COUNTLESS)
    return float(by_units.sum())


class CheapMixes(NamedTuple):
    """The mixes that a search found."""

    counts: Ints
    figures: Floats  # by mix: its uses and then its loss, from the evaluator
    unseen: float  # the least that a mix can cost which was left out for want of width


class _PartialMixes(NamedTuple):
    """The labels of the search: mixes of the components that have been decided so far."""

    counts: Ints
    units: Ints
    uses: Floats
    working: Floats  # the chance that 0, 1, ... units work, up to one fewer than are required

    def take(self, rows: Ints | slice) -> "_PartialMixes":
        return _PartialMixes._make(field[rows] for field in self)


class _Prices(NamedTuple):
    """What one search pays: for each resource, and by a line under the loss, for the chance of failure."""

    prices: Floats
    slope: float
    offset: float


class Mixes:
    """The mixes of a subsystem that `can_be_priced`, with no more units than the room could hold."""

    def __init__(self, model: SubsystemModel, room: Floats) -> None:
        self.model, self.room = model, room
        self.fewest, self.required = model.spec.fewest_units, model.spec.required
        each, least = most_units(model, room), model.unit_uses.min(axis=0)
        fitting = (room[least > 0] / least[least > 0]).min(initial=math.inf)
        self.most = int(max(min(each.sum(), fitting, model.spec.max_units or math.inf), self.fewest))
        self.size = _list_length(each, self.most, model.sized)

    @cached_property
    def unit_uses(self) -> Floats:
        return self.model.uses(options_of(self.model, np.eye(len(self.model.components), dtype=int)))

    @cached_property
    def _losses(self) -> tuple[Floats, Floats]:
        """By component, of a unit on its own and of the shock."""
        exposures, recoveries = np.array(self.model.plain_rates)
        own, shocks = own_and_shock(exposures, recoveries, self.model.shares, self.model.long_run)
        return np.minimum(own, CERTAIN), np.zeros(len(own)) if shocks is None else shocks

    @cached_property
    def _strengths(self) -> Floats:
        return strength_of(self._losses[0])

    @cached_property
    def _order(self) -> Ints:
        """The components of which a unit fits, strongest first."""
        order = np.argsort(-self._strengths, kind="stable")
        return order[((self.unit_uses <= self.room).all(axis=1) & (self.model.sizes.stock > 0))[order]]

    def _chances(self, losses: Floats, strengths: Floats) -> Floats:
        """By number of identical units and by their figures, the chance that 0, 1, ... of them work."""
        units = np.arange(self.most + 1)[:, None, None]
        return binomial(units, np.arange(self.required), losses[:, None], strengths[:, None])

    @cached_property
    def _working(self) -> Floats:
        own, shocks = self._losses
        chances = self._chances(own, self._strengths) * np.exp(-shocks)[:, None]
        chances[:, :, 0] += failure_of(shocks)
        return chances

    @cached_property
    def _grid(self) -> Floats:
        """Strengths, rising, with those of all the components among them."""
        own = self._strengths[self._order]
        spread = np.expm1(np.linspace(np.log1p(own.min()), np.log1p(own.max()), settings.SETTINGS.grid))
        return np.unique(np.append(spread[1:-1].clip(own.min(), own.max()), own))

    @cached_property
    def _shortfalls(self) -> Floats:
        """By number of units to come, their strength, and how many others work: the chance that too few do.

        That chance is log-concave in the strength. Each value is lowered so that the chords lie under it, and then
        the least of a bound over all strengths is at a point of the grid.
        """
        chances = self._chances(np.minimum(complement(self._grid), CERTAIN), self._grid).cumsum(axis=2)[:, :, ::-1]
        weaker, stronger = chances[:, :-1], chances[:, 1:]
        with np.errstate(divide="ignore", invalid="ignore"):
            lowered = np.where(weaker > stronger, stronger * (1 + np.log(weaker) - np.log(stronger)), weaker)
        return np.concatenate([np.where(stronger > 0, lowered, 0), chances[:, -1:]], axis=1)

    def _rivals(self, unit_prices: Floats, reach: float) -> Ints:
        """The components that no stronger one, free of shocks and of a stock, undercuts by the reach."""
        order = self._order
        free = (self._losses[1][order] == 0) & (self.model.sizes.stock[order] >= self.most)
        cheapest = np.minimum.accumulate(np.append(np.inf, np.where(free, unit_prices[order], np.inf)))
        return order[unit_prices[order] - cheapest[:-1] < reach]

    def _hulls(self, kinds: Ints, unit_prices: Floats) -> Floats:
        """For the components from each one on, the least mean price of units of each strength on the grid or more."""
        strengths, prices, grid = self._strengths[kinds], unit_prices[kinds], self._grid
        spans = (strengths[:, None] - strengths)[:, :, None]  # by the stronger and the weaker of a pair
        shares = ((grid - strengths[:, None]) / np.where(spans > 0, spans, np.inf)).clip(0, 1)
        blends = np.where(spans > 0, shares * prices[:, None, None] + (1 - shares) * prices[:, None], np.inf)
        led = np.where(grid <= strengths[:, None], np.minimum(blends.min(axis=1), prices[:, None]), np.inf)
        return np.minimum.accumulate(np.vstack([led, np.full(len(grid), np.inf)])[::-1])[::-1]

    def _bounds(self, nodes: _PartialMixes, hull: Floats, terms: _Prices, top: float, clock: Clock) -> Floats:
        """The least that each can cost, as it is or with units to come at the prices of this hull."""
        paid = nodes.uses @ terms.prices
        bounds = np.where(nodes.units >= self.fewest, terms.slope * nodes.working.sum(axis=1), np.inf)
        points = np.flatnonzero(hull < np.append(hull[1:], np.inf))  # where more strength costs more
        if len(points):
            most = self.most if hull[0] == 0 else int(min(self.most, top / hull[0]))
            added = np.arange(1, most + 1)[:, None]
            failing, spent = terms.slope * self._shortfalls[1 : most + 1, points], added * hull[points]
            at_once = CELLS_AT_ONCE // max(spent.size, 1) + 1
            order = np.argsort(nodes.units, kind="stable")
            for first in range(0, len(order), at_once):
                clock.check()
                rows = order[first : first + at_once]
                left = self.most - nodes.units[rows[0]]
                least = (failing[:left] @ nodes.working[rows].T + spent[:left, :, None]).min(axis=1)
                units = added[:left] + nodes.units[rows]
                legal = (units >= self.fewest) & (units <= self.most)
                bounds[rows] = np.minimum(bounds[rows], least.min(axis=0, initial=np.inf, where=legal))
        return (paid + bounds) * (1 - ROUNDING) + terms.offset

    def _children(self, nodes: _PartialMixes, kind: int, most: int, room: Floats) -> _PartialMixes:
        parents, added = ramps(np.minimum(self.most - nodes.units, most) + 1)
        uses = nodes.uses[parents] + added[:, None] * self.unit_uses[kind]
        fitting = np.flatnonzero((uses <= room).all(axis=1))
        parents, added = parents[fitting], added[fitting]
        counts = nodes.counts[parents]
        counts[:, kind] = added
        working = convolve(nodes.working[parents], self._working[added, kind])
        return _PartialMixes(counts, nodes.units[parents] + added, uses[fitting], working)

    def least_cost(self, worth: Floats) -> float:
        """A bound that takes no search."""
        return self.fewest * float((self.model.unit_uses @ worth[:-1]).min())

    def search(self, worth: Floats, top: float, reach: float, near: float, clock: Clock) -> CheapMixes:
        """The mixes that cost no more than `top`, at `worth` for each of their figures.

        With a `reach`, it leaves out those that don't fit the room, and may leave out those that cost that much more
        than the cheapest. Without, it is after the cheapest only. The bounds are tightest `near` that loss.
        """
        tuning, model, near = settings.SETTINGS, self.model, min(near, STEEPEST_TANGENT)
        terms = _Prices(worth[:-1], worth[-1] * math.exp(near), worth[-1] * (near - math.expm1(near)))
        unit_prices = self.unit_uses @ terms.prices
        kinds, unseen = self._rivals(unit_prices, reach), math.inf
        width, room = (tuning.listing_width, self.room) if reach else (tuning.pricing_width, self.room + np.inf)
        empty = np.zeros((1, len(unit_prices)), np.int16)
        nodes = _PartialMixes(empty, np.zeros(1, int), np.zeros((1, len(room))), np.eye(1, self.required))
        for kind, hull in zip(kinds, self._hulls(kinds, unit_prices)[1:] if len(kinds) else (), strict=True):
            affordable = top / unit_prices[kind] * (1 + ROUNDING) if unit_prices[kind] else math.inf
            most = int(min(model.sizes.stock[kind], self.most, affordable))
            at_once, kept, bounds = tuning.listing_width // (most + 1) + 1, [], []
            for first in range(0, len(nodes.units), at_once):
                clock.check()
                children = self._children(nodes.take(slice(first, first + at_once)), kind, most, room)
                own = self._bounds(children, hull, terms, top * (1 + ROUNDING), clock)
                rows = np.flatnonzero((own <= top) & np.isfinite(own))
                kept.append(children.take(rows))
                bounds.append(own[rows])
            if not kept:
                break
            nodes = kept[0] if len(kept) == 1 else _PartialMixes._make(map(np.concatenate, zip(*kept, strict=True)))
            if len(nodes.units) > width:
                order = np.argsort(own := np.concatenate(bounds), kind="stable")
                nodes, unseen = nodes.take(order[:width]), min(unseen, float(own[order[width]]))
        options = options_of(model, nodes.counts[nodes.units >= self.fewest].astype(int))
        figures = np.column_stack([model.uses(options), np.minimum(model.loss(options), CERTAIN)])
        rows = np.flatnonzero(figures @ worth <= top)
        return CheapMixes(options.counts[rows], figures[rows], unseen)
