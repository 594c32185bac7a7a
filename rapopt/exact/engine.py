"""The door to the native engines: a proof by the one that suits the problem, or by enumeration."""

import dataclasses
import math

import numpy as np

from rapopt.clock import Clock, OutOfTime
from rapopt.compiled import noting_compilation
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import NO_PROOF, Goal, Outcome, Watch, relative_gap, unwatched
from rapopt.evaluator.system import System
from rapopt.exact.bounds import bounds_of_rows
from rapopt.exact.continuous.search import BoxSearch
from rapopt.exact.discrete import solve_rows
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.pricing.pool import NoPrices, Pool, mixes_to_price
from rapopt.exact.pricing.search import design_of, solve_priced
from rapopt.menus.table import MenuCache, Menus, NoTimeToList
from rapopt.tolerances import SMALLEST_GAP, with_tolerance

HURRIED_ROUNDS = 2
MAX_ENUMERATED = 200_000_000


def solve_exact(
    cache: MenuCache,
    goal: Goal,
    clock: Clock,
    gap: float,
    start: Design | None = None,
    effort: float = math.inf,
    watch: Watch = unwatched,
) -> Outcome:
    """`effort` is a number of rounds, or of nodes with continuous parameters, after which to settle."""
    system = cache.system
    known = system.score(start, goal)
    with noting_compilation(notes := list[str]()):
        try:
            if system.continuous:
                search = BoxSearch(system, cache.menus(goal.limits), goal, clock, gap)
                search.offer(start)
                outcome = search.run(effort, watch)
            else:
                outcome = _discrete(cache, goal, clock, gap, start, effort, watch)
        except NoTimeToList as cut_short:
            outcome = _in_a_hurry(cut_short, system, goal, clock, start)
    outcome.method, outcome.notes = "exact", outcome.notes + notes
    outcome.start_accepted = None if start is None else known is not None
    return outcome


def _discrete(
    cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None, rounds: float, watch: Watch
) -> Outcome:
    """By prices where mixes are many; and from whole lists where they are few, or where the prices fall short."""
    system, priced = cache.system, _by_prices(cache, goal, clock, gap, start, rounds, watch)
    if priced is None:
        return _among(cache.table(goal.limits), system, goal, clock, gap, start, rounds, watch)
    value = system.score(priced.design, goal)
    proved = value is not None and relative_gap(value, priced.bound) <= max(gap, SMALLEST_GAP)
    if proved or priced.infeasible or clock.expired or rounds < math.inf:
        return priced
    try:
        table = cache.table(goal.limits)
    except TooLargeError as error:
        if value is None:
            raise
        priced.notes.append(f"The proof was left unfinished: {str(error).partition(';')[0]}.")
        return priced
    listed = _among(table, system, goal, clock, gap, priced.design, rounds, watch)
    return dataclasses.replace(listed, bound=max(listed.bound, priced.bound))


def _by_prices(
    cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None, rounds: float, watch: Watch
) -> Outcome | None:
    """None where pricing does not apply, or can't begin."""
    if not (mixes := mixes_to_price(cache, goal)):
        return None
    system = cache.system
    known = system.score(start, goal)
    best = Incumbent(None, math.inf if known is None else known, watch=watch)
    try:
        table = cache.without_mixes(frozenset(mixes)).table(goal.limits)
        solve_priced(pool := Pool(table.rows, mixes), goal, best, clock, gap, rounds)
    except (NoTimeToList, NoPrices):
        return None
    return _outcome(system, goal, start, None if best.picks is None else design_of(pool, table, best.picks), best.bound)


def _outcome(system: System, goal: Goal, start: Design | None, found: Design | None, bound: float) -> Outcome:
    design = system.best_of(goal, start, found)
    return Outcome(design, bound, infeasible=design is None and found is None and math.isinf(bound))


def _among(
    table: Menus,
    system: System,
    goal: Goal,
    clock: Clock,
    gap: float,
    start: Design | None,
    rounds: float,
    watch: Watch = unwatched,
) -> Outcome:
    known = system.score(start, goal)
    best = solve_rows(system, table.rows, goal, clock, gap, math.inf if known is None else known, rounds, watch)
    return _outcome(system, goal, start, None if best.picks is None else table.design(best.picks), best.bound)


def _in_a_hurry(cut_short: NoTimeToList, system: System, goal: Goal, clock: Clock, start: Design | None) -> Outcome:
    """A design from the options that were listed in time, and a bound that allows for the others."""
    bounding = bounds_of_rows(system, cut_short.stand_ins, goal, clock.share(0.3))
    design = _among(cut_short.listed, system, goal, clock, 0.0, start, HURRIED_ROUNDS).design
    return Outcome(design, bounding.best, bounding.infeasible, notes=[f"{NO_PROOF}: {cut_short}."])


def enumerate_designs(cache: MenuCache, goal: Goal, clock: Clock, watch: Watch = unwatched) -> Outcome:
    """Looks at every design."""
    try:
        table = cache.table(goal.limits)
    except NoTimeToList as cut_short:
        if cache.system.scenarios:
            return Outcome(method="enumerate", evaluations=0)
        return dataclasses.replace(_in_a_hurry(cut_short, cache.system, goal, clock, None), method="enumerate")
    sizes = np.diff(table.starts).tolist()
    total, best, best_picks = math.prod(sizes), math.inf, None
    if total > MAX_ENUMERATED:
        raise TooLargeError(f"there are over {MAX_ENUMERATED:,} designs to enumerate; use the method 'exact'")
    obeyed = cache.system.constraints.among(table.menus, table.starts, table.loss, table.uses)
    scenarios = cache.system.scenarios
    try:
        columns = scenarios.of_menus(table.menus, cache.clock) if scenarios else None
    except OutOfTime:
        return Outcome(method="enumerate", evaluations=0)
    at_once, seen = max(500_000 // (len(sizes) * (scenarios.size if scenarios else 1)), 1), 0
    while seen < total and not (seen and clock.expired):
        numbers = np.arange(seen, min(seen + at_once, total))
        picks = numbers[:, None] // np.cumprod([1, *sizes[:-1]]) % sizes + table.starts[:-1]
        loss, uses, missed = cache.system.of_rows(table.loss, table.uses, columns, picks)
        allowed = np.flatnonzero(
            (uses <= with_tolerance(goal.limits)).all(axis=1) & (loss <= goal.most_loss) & (missed == 0) & obeyed(picks)
        )
        values = goal.values(loss, uses)[allowed]
        if len(values) and (values.min() < best or best_picks is None):
            best, best_picks = float(values.min()), picks[allowed[values.argmin()]]
        seen += len(numbers)
        watch(best, 0.0)
    design = None if best_picks is None else table.design(best_picks)
    done = seen == total
    return Outcome(design, best if done else 0.0, done and design is None, "enumerate", evaluations=seen)
