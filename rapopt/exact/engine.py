"""The door to the native engines: a proof where one is asked for, or a bound alone."""

import math
from dataclasses import dataclass, field

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.evaluator.system import System
from rapopt.exact.continuous.search import BoxSearch
from rapopt.exact.discrete import modules_knapsack, solve_rows
from rapopt.exact.knapsack import knapsack_for
from rapopt.exact.lagrange import relax
from rapopt.exact.linearise import Linearised
from rapopt.exact.network.walk import Walk
from rapopt.exact.pareto import OutOfTime, modules_of
from rapopt.menus.stand_ins import optimistic_rows
from rapopt.menus.table import MenuCache, OptionFigures
from rapopt.tolerances import with_tolerance

REFERENCE_STEPS = 80  # of a network's linearisation towards the relaxed optimum, each shorter than the last
MAX_ENUMERATED = 200_000_000


def solve_exact(
    cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None = None, effort: float = math.inf
) -> Outcome:
    """`effort` is a number of rounds, or of nodes with continuous parameters, after which to settle."""
    system = cache.system
    known = system.score(start, goal)
    if system.continuous:
        search = BoxSearch(system, cache.menus(goal.limits), goal, clock, gap)
        search.offer(start)
        outcome = search.run(effort)
    else:
        table = cache.table(goal.limits)
        best = solve_rows(system, table.rows, goal, clock, gap, math.inf if known is None else known, effort)
        found = None if best.picks is None else table.design(best.picks)
        design = system.best_of(goal, start, found)
        outcome = Outcome(design, best.bound, infeasible=design is None and found is None and math.isinf(best.bound))
    outcome.method = "exact"
    outcome.start_accepted = None if start is None else known is not None
    return outcome


def enumerate_designs(cache: MenuCache, goal: Goal, clock: Clock) -> Outcome:
    """Looks at every design."""
    table = cache.table(goal.limits)
    sizes = np.diff(table.starts).tolist()
    total, best, best_picks = math.prod(sizes), math.inf, None
    if total > MAX_ENUMERATED:
        raise TooLargeError(f"there are over {MAX_ENUMERATED:,} designs to enumerate; use the method 'exact'")
    at_once, seen = max(500_000 // len(sizes), 1), 0
    while seen < total and not (seen and clock.expired):
        numbers = np.arange(seen, min(seen + at_once, total))
        picks = numbers[:, None] // np.cumprod([1, *sizes[:-1]]) % sizes + table.starts[:-1]
        loss, uses = cache.system.loss(table.loss[picks]), table.uses[picks].sum(axis=1)
        allowed = np.flatnonzero((uses <= with_tolerance(goal.limits)).all(axis=1) & (loss <= goal.most_loss))
        values = (loss if goal.minimize is None else uses[:, goal.minimize])[allowed]
        if len(values) and (values.min() < best or best_picks is None):
            best, best_picks = float(values.min()), picks[allowed[values.argmin()]]
        seen += len(numbers)
    design = None if best_picks is None else table.design(best_picks)
    done = seen == total
    return Outcome(design, best if done else 0.0, done and design is None, "enumerate", evaluations=seen)


@dataclass
class Bounding:
    """True lower bounds on the goal's value, by how they were got. An infinite one proves infeasibility."""

    bounds: dict[str, float] = field(default_factory=dict)
    prices: Array | None = None  # the value saved by one more of each resource, at the relaxed optimum
    infeasible: bool = False

    @property
    def best(self) -> float:
        return math.inf if self.infeasible else max([0.0, *self.bounds.values()])


def find_bounds(cache: MenuCache, goal: Goal, clock: Clock) -> Bounding:
    """Bounds without a search, also where the menus are too large to list."""
    system = cache.system
    try:
        if system.continuous:
            return _continuous_bounds(cache, goal, clock)
        rows = cache.table(goal.limits).rows
    except TooLargeError:
        rows = optimistic_rows(system, goal.limits)
    return _discrete_bounds(system, rows, goal, clock)


def _continuous_bounds(cache: MenuCache, goal: Goal, clock: Clock) -> Bounding:
    system = cache.system
    search = BoxSearch(system, cache.menus(goal.limits), goal, clock, 1e-3)
    outcome = search.run(nodes=1)
    bounding = _discrete_bounds(system, search.root_rows, goal, clock)
    bounding.infeasible |= outcome.infeasible
    bounding.bounds["lagrangian"] = max(outcome.bound, bounding.bounds.get("lagrangian", 0.0))
    if search.root_prices is not None:
        bounding.prices = _in_value(system, goal, search.root_prices, outcome.bound)
    return bounding


def _in_value(system: System, goal: Goal, prices: Array, loss: float) -> Array:
    """A linearised network's prices are in ln of its failure probability."""
    factor = math.expm1(min(loss, 50)) if system.networks and goal.minimize is None else 1.0
    return prices[: len(goal.limits)] * factor


def _discrete_bounds(system: System, rows: OptionFigures, goal: Goal, clock: Clock) -> Bounding:
    if system.networks:
        return _network_bounds(system, rows, goal, clock)
    knapsack = knapsack_for(goal, *rows)
    if knapsack is None or math.isinf((relaxation := relax(knapsack, clock, tolerance=1e-9)).bound):
        return Bounding(infeasible=True)
    bounds = {"lagrangian": relaxation.bound, "relaxation": float(knapsack.least(knapsack.values).sum()) * (1 - 1e-14)}
    return Bounding(bounds, knapsack.own_prices(relaxation.prices, len(goal.limits) + 1)[:-1])


def _network_bounds(system: System, rows: OptionFigures, goal: Goal, clock: Clock) -> Bounding:
    knapsack = knapsack_for(Goal(goal.limits), *rows)
    if knapsack is None or math.isinf(relax(knapsack, clock).bound):
        return Bounding(infeasible=True)
    bounding, reference = Bounding({"lagrangian": 0.0}), np.full(len(system.models), 0.05)
    for done in range(REFERENCE_STEPS):
        if done and clock.expired:
            break
        line = Linearised(system, goal, reference)
        flat = line.knapsack(*rows)
        if flat is None or math.isinf((relaxation := relax(flat, clock, tolerance=1e-5)).bound):
            return Bounding(infeasible=True)
        if (value := line.value_at(relaxation.bound)) >= bounding.bounds["lagrangian"]:
            bounding.bounds["lagrangian"] = value
            bounding.prices = _in_value(system, goal, flat.own_prices(relaxation.prices, len(goal.limits) + 1), value)
        for share, picks in relaxation.mixture:
            reference = reference * (np.clip(rows.loss[flat.rows[picks]], 1e-30, 5.0) / reference) ** (
                share / (3 + done / 3)
            )
    if goal.minimize is not None:
        return bounding
    bounding.bounds["relaxation"] = float(system.loss(knapsack.least(knapsack.values))) * (1 - 1e-13)
    walk = Walk(system.diagram, knapsack)
    if walk.tabulate(4000, clock):
        bounding.bounds["relaxation"] = max(bounding.bounds["relaxation"], walk.loss_of(walk.root_bound * (1 - 1e-12)))
    if len(system.networks) + system.in_series.sum() > 1:
        try:
            outer = modules_knapsack(modules_of(system, knapsack, clock), knapsack.capacity)
        except (TooLargeError, OutOfTime):
            return bounding
        if outer is None or math.isinf((relaxation := relax(outer, clock)).bound):
            return Bounding(infeasible=True)
        if relaxation.bound > bounding.bounds["lagrangian"]:
            bounding.bounds["lagrangian"] = relaxation.bound
            inner = outer.own_prices(relaxation.prices, len(knapsack.capacity))
            bounding.prices = knapsack.own_prices(inner, len(goal.limits))
    return bounding
