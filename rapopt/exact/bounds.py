"""True bounds without a search."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from rapopt.arrays import Floats, group_starts
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.blocks.search import surrogate_bound
from rapopt.exact.blocks.staircase import NoDesign
from rapopt.exact.continuous.search import BoxSearch
from rapopt.exact.designs import CERTAIN, Budget, make_budget
from rapopt.exact.discrete import solve_rows
from rapopt.exact.knapsack import knapsack_for
from rapopt.exact.lagrange import relax
from rapopt.exact.linearise import Linearised, drawn_towards, first_reference, is_curved
from rapopt.exact.network.search import is_small, network_bound
from rapopt.exact.pricing import settings as pricing
from rapopt.exact.pricing.mixes import Mixes
from rapopt.exact.pricing.pool import Pool, mixes_to_price
from rapopt.exact.pricing.search import least_total, limits_of, objective_of
from rapopt.menus.helping import unflattered
from rapopt.menus.stand_ins import optimistic_rows
from rapopt.menus.table import LISTING_SECONDS, LISTING_SHARE, MenuCache, NoTimeToList, OptionFigures
from rapopt.tolerances import TIE, VALUE_TOLERANCE

REFERENCE_STEPS = 80  # of a plane towards the relaxed optimum, each shorter than the last
CONTINUOUS_GAP = 1e-3  # to which the root's boxes are refined
SERIES_TOLERANCE = 1e-9  # of the prices where they are found once, so that shadow prices have their digits
PLANE_TOLERANCE = 1e-5  # of those under a plane, which is rougher than that itself
PLANE_SHARE = 0.4  # of the time, so that the surrogate bound, which is mostly better, has the rest
DAMPING = 3  # the plane's first step is one over this, and the divisor grows by one in so many steps
SURROGATE_GAP = 1e-3  # to which the least budget is bracketed
PRICED_LOSS = 50  # prices at a greater loss are given as at this one, so that they stay finite


@dataclass
class Bounding:
    """True lower bounds on the goal's value, by how they were got. An infinite one proves infeasibility."""

    bounds: dict[str, float] = field(default_factory=dict)
    prices: Floats | None = None  # the value saved by one more of each resource, at the relaxed optimum
    infeasible: bool = False

    @property
    def best(self) -> float:
        return math.inf if self.infeasible else max([0.0, *self.bounds.values()])


def find_bounds(cache: MenuCache, goal: Goal, clock: Clock) -> Bounding:
    """Bounds without a search, also where the menus are too large to list. Scenarios need a search."""
    if (system := cache.system).scenarios:
        return Bounding()
    if mixes := mixes_to_price(cache, goal):
        with contextlib.suppress(TooLargeError):  # with no time or no prices, the stand-ins below take over
            return _priced_bounds(cache, mixes, goal, clock)
    try:
        if system.continuous:
            return _continuous_bounds(cache, goal, clock)
        rows = cache.table(goal.limits).rows
    except NoTimeToList as cut_short:
        rows = cut_short.stand_ins
    except TooLargeError:
        rows = optimistic_rows(system, goal.limits, clock=clock.at_least(LISTING_SECONDS, LISTING_SHARE))
    return bounds_of_rows(system, rows, goal, clock)


def _priced_bounds(cache: MenuCache, mixes: Mapping[int, Mixes], goal: Goal, clock: Clock) -> Bounding:
    try:
        rows = cache.without_mixes(frozenset(mixes)).table(goal.limits).rows
    except NoTimeToList:
        raise
    except TooLargeError:
        rows = optimistic_rows(cache.system, goal.limits, mixes, clock.at_least(LISTING_SECONDS, LISTING_SHARE))
    pool, clock = Pool(rows, mixes), clock.at_least(pricing.SETTINGS.pricing_seconds)
    if goal.failure_cost:
        bound, prices = least_total(pool, goal, clock)
        bounds = {"lagrangian": bound}
    else:
        objective, limits = objective_of(goal), limits_of(goal)
        bound, prices, *_ = pool.price(objective, limits, clock)
        bounds = {"lagrangian": bound, "relaxation": pool.unlimited(objective, limits, clock)}
    return Bounding(infeasible=True) if math.isinf(bound) else Bounding(bounds, prices[:-1])


def _continuous_bounds(cache: MenuCache, goal: Goal, clock: Clock) -> Bounding:
    system = cache.system
    search = BoxSearch(system, cache.menus(goal.limits), goal, clock, CONTINUOUS_GAP)
    outcome = search.run(nodes=1)
    bounding = bounds_of_rows(system, search.root_rows, goal, clock)
    bounding.infeasible |= outcome.infeasible
    bounding.bounds["lagrangian"] = max(outcome.bound, bounding.bounds.get("lagrangian", 0.0))
    if search.root_prices is not None:
        bounding.prices = _in_value(system, goal, search.root_prices, outcome.bound)
    return bounding


def _in_value(system: System, goal: Goal, prices: Floats, loss: float) -> Floats:
    """Prices under a plane are in ln of the chance of failure."""
    factor = math.expm1(min(loss, PRICED_LOSS)) if system.nested and goal.minimize is None else 1.0
    return prices[: len(goal.limits)] * factor


def bounds_of_rows(system: System, rows: OptionFigures, goal: Goal, clock: Clock) -> Bounding:
    if is_curved(system, goal):
        return _curved_bounds(system, unflattered(system, rows), goal, clock)
    knapsack = knapsack_for(goal, *rows)
    if knapsack is None or math.isinf((relaxation := relax(knapsack, clock, tolerance=SERIES_TOLERANCE)).bound):
        return Bounding(infeasible=True)
    bounds = {"lagrangian": relaxation.bound, "relaxation": float(knapsack.least(knapsack.values).sum()) * (1 - TIE)}
    return Bounding(bounds, knapsack.own_prices(relaxation.prices, len(goal.limits) + 1)[:-1])


def _plane_bound(system: System, rows: OptionFigures, goal: Goal, clock: Clock) -> Bounding:
    starts, bounding = group_starts(rows.owners), Bounding({"lagrangian": 0.0})
    reference = first_reference(system.tree, np.minimum.reduceat(rows.loss, starts))
    for done in range(REFERENCE_STEPS):
        line = Linearised(system, goal, reference, np.maximum.reduceat(rows.loss, starts))
        flat = line.knapsack(*rows)
        if flat is None or math.isinf((relaxation := relax(flat, clock, tolerance=PLANE_TOLERANCE)).bound):
            return Bounding(infeasible=True)
        if (value := line.value_at(relaxation.bound)) >= bounding.bounds["lagrangian"]:
            bounding.bounds["lagrangian"] = value
            bounding.prices = _in_value(system, goal, flat.own_prices(relaxation.prices, len(goal.limits) + 1), value)
        for share, picks in relaxation.mixture:
            step = share / (DAMPING + done / DAMPING)
            reference = drawn_towards(system.tree, reference, rows.loss[flat.rows[picks]], step)
        if clock.expired:
            break
    return bounding


def _relaxation_bound(budget: Budget, clock: Clock, by_blocks: bool) -> float:
    """Each subsystem's best affordable option; or a network's own bound, unless a large one has a surrogate bound."""
    bound = float(budget.tree.loss(np.array([options.loss.min() for options in budget.leaves]))) * (1 - TIE)
    if budget.tree.networks and (is_small(budget) or not by_blocks):
        return max(bound, min(network_bound(budget, clock) * (1 - VALUE_TOLERANCE), CERTAIN / 2))
    return bound


def _curved_bounds(system: System, rows: OptionFigures, goal: Goal, clock: Clock) -> Bounding:
    budget = make_budget(system.tree, rows, goal.limits, clock=clock.share(PLANE_SHARE))
    if budget is None or (bounding := _plane_bound(system, rows, goal, clock.share(PLANE_SHARE))).infeasible:
        return Bounding(infeasible=True)
    if goal.minimize is not None:
        bounding.bounds["surrogate"] = solve_rows(system, rows, goal, clock, SURROGATE_GAP, rounds=0).bound
        return Bounding(infeasible=True) if math.isinf(bounding.best) else bounding
    try:
        if dual := surrogate_bound(budget, clock):
            if dual[0] > bounding.best:
                bounding.prices = np.zeros(len(goal.limits))
                bounding.prices[budget.resources] = dual[1] / budget.steps
            bounding.bounds["surrogate"] = min(dual[0], CERTAIN / 2)
    except NoDesign:
        return Bounding(infeasible=True)
    bounding.bounds["relaxation"] = _relaxation_bound(budget, clock, bool(dual))
    return bounding
