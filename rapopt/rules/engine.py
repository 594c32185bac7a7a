"""The native engines and their bounds, under a system's constraints."""

import dataclasses
import math
from contextlib import suppress

from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import NO_PROOF, Goal, Outcome, Watch, relative_gap, unwatched
from rapopt.exact.bounds import Bounding, bounds_of_rows, find_bounds
from rapopt.exact.engine import solve_exact
from rapopt.exact.pricing.pool import mixes_to_price
from rapopt.exact.scenarios.search import solve_scenarios
from rapopt.exact.scenarios.table import ScenarioTable
from rapopt.menus.stand_ins import optimistic_columns
from rapopt.menus.table import MenuCache, Menus, NoTimeToList
from rapopt.rules.continuous import solve_ruled_boxes
from rapopt.rules.search import solve_ruled_rows
from rapopt.tolerances import DISCRETE_GAP, SMALLEST_GAP

PRICING_SHARE = 0.5  # of the time, for a solve without the rules where mixes are too many to list at once
BOUNDING_SHARE = 0.3  # of the time, for the bound where not every option was listed
BOUNDING_ROUNDS = 2  # the effort of a bound that keeps the rules


def solve_native(
    cache: MenuCache,
    goal: Goal,
    clock: Clock,
    gap: float,
    start: Design | None = None,
    effort: float = math.inf,
    watch: Watch = unwatched,
) -> Outcome:
    """`effort` is a number of rounds after which to settle."""
    system = cache.system
    if not (system.constraints or system.scenarios):
        return solve_exact(cache, goal, clock, gap, start, effort, watch)
    usable = system.best_of(goal, start)
    try:
        if system.scenarios:
            outcome = _under_scenarios(cache, goal, clock, gap, usable, effort, watch)
        elif system.continuous:
            outcome = solve_ruled_boxes(system, cache.menus(goal.limits), goal, clock, gap, usable, effort, watch)
        else:
            outcome = _discrete(cache, goal, clock, gap, usable, effort, watch)
    except NoTimeToList as cut_short:
        bounding = bounds_of_rows(system, cut_short.stand_ins, goal, clock.share(BOUNDING_SHARE))
        design = _among(cut_short.listed, cache, goal, clock, gap, usable, BOUNDING_ROUNDS, unwatched).design
        outcome = Outcome(design, bounding.best, bounding.infeasible, notes=[f"{NO_PROOF}: {cut_short}."])
    return dataclasses.replace(outcome, method="exact", start_accepted=None if start is None else usable is not None)


def _under_scenarios(
    cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None, effort: float, watch: Watch
) -> Outcome:
    if cache.system.continuous:
        cause = "with scenarios, a demand curve or a lifetime, continuous parameters have only a bound"
        raise TooLargeError(f"{cause}; use the method 'auto'")
    try:
        return _among(cache.table(goal.limits), cache, goal, clock, gap, start, effort, watch)
    except (NoTimeToList, OutOfTime):
        smallest = NoTimeToList(cache.system, [], []).listed
        design = _among(smallest, cache, goal, Clock(), gap, start, 1, unwatched).design
        return Outcome(design, notes=[f"{NO_PROOF}: {NoTimeToList.CAUSE}."])


def _discrete(
    cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None, effort: float, watch: Watch
) -> Outcome:
    """Where mixes would be priced, the optimum without the rules may obey them, and spare the long lists."""
    relaxed = Outcome(start)
    if mixes_to_price(cache, goal):
        relaxed = solve_exact(cache, goal, clock.share(PRICING_SHARE), gap, start, effort)
        value = cache.system.score(relaxed.design, goal)
        if relaxed.infeasible or (value is not None and relative_gap(value, relaxed.bound) <= max(gap, SMALLEST_GAP)):
            return relaxed
    outcome = _among(cache.table(goal.limits), cache, goal, clock, gap, relaxed.design, effort, watch)
    return dataclasses.replace(outcome, bound=max(outcome.bound, relaxed.bound))


def _among(
    table: Menus,
    cache: MenuCache,
    goal: Goal,
    clock: Clock,
    gap: float,
    start: Design | None,
    effort: float,
    watch: Watch,
) -> Outcome:
    system = cache.system
    known = math.inf if (value := system.score(start, goal)) is None else value
    best = solve_ruled_rows(system, table.rows, table.menus.__getitem__, goal, clock, gap, known, effort, watch)
    design = system.best_of(goal, start, None if best.picks is None else table.design(best.picks))
    return Outcome(design, best.bound, design is None and best.picks is None and math.isinf(best.bound))


def _scenario_bounds(cache: MenuCache, goal: Goal, clock: Clock) -> Bounding:
    """Of a short search; among stand-ins and without the rules, where the options can't be listed."""
    try:
        outcome = solve_native(cache, goal, clock, DISCRETE_GAP, effort=BOUNDING_ROUNDS)
        return Bounding({"scenarios": outcome.bound}, infeasible=outcome.infeasible)
    except TooLargeError:
        table = ScenarioTable(*optimistic_columns(cache.system, goal.limits, clock.share(BOUNDING_SHARE)))
    found = solve_scenarios(cache.system, table, goal, clock, DISCRETE_GAP, rounds=BOUNDING_ROUNDS)
    return Bounding({"scenarios": found.bound}, infeasible=found.picks is None and math.isinf(found.bound))


def native_bounds(cache: MenuCache, goal: Goal, clock: Clock) -> Bounding:
    """The bounds that ignore the constraints; and as "rules", that of a short search under them."""
    if cache.system.scenarios:
        return _scenario_bounds(cache, goal, clock)
    constrained = bool(cache.system.constraints)
    bounding = find_bounds(cache, goal, clock.share(0.5) if constrained else clock)
    if constrained and not (bounding.infeasible or clock.expired):
        with suppress(TooLargeError):
            outcome = solve_native(cache, goal, clock, DISCRETE_GAP, effort=BOUNDING_ROUNDS)
            bounding.bounds["rules"], bounding.infeasible = outcome.bound, outcome.infeasible
    return bounding
