"""The methods that need no outside solver: the exact engines, and heuristics with a bound."""

import dataclasses
import math

from rapopt.clock import Clock
from rapopt.errors import InputError, TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import NO_PROOF, Goal, Outcome, relative_gap
from rapopt.exact.bounds import Bounding
from rapopt.exact.engine import enumerate_designs
from rapopt.heuristics.run import run_heuristic
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.rules.engine import native_bounds, solve_native


def with_native_bound(outcome: Outcome, cache: MenuCache, goal: Goal, clock: Clock, gap: float) -> Outcome:
    """Give an outcome that is short of proof the native bound too."""
    value = cache.system.score(outcome.design, goal)
    if not outcome.infeasible and (value is None or relative_gap(value, outcome.bound) > gap):
        bounding = native_bounds(cache, goal, Clock(min(max(clock.remaining, 0.2), 10)))
        outcome.bound, outcome.infeasible = (max(outcome.bound, bounding.best), bounding.infeasible and value is None)
    return outcome


def with_heuristic(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock, start: Design | None) -> Outcome:
    bounding = native_bounds(cache, goal, clock.share(0.25)) if plan.bounded else Bounding()
    plan.watch(math.inf, bounding.best)
    outcome = run_heuristic(
        plan.method, cache, goal, clock, plan.seed, plan.params, start, hopeless=bounding.infeasible, watch=plan.watch
    )
    outcome.bound, outcome.infeasible = bounding.best, bounding.infeasible and outcome.design is None
    return outcome


def with_exact(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock, start: Design | None) -> Outcome:
    """With the method 'auto', `local` takes over where the menus can't be listed."""
    system = cache.system
    try:
        return solve_native(cache, goal, clock, plan.tolerance(system.continuous), start, watch=plan.watch)
    except TooLargeError as error:
        if plan.method == "exact":
            raise
        outcome = with_heuristic(dataclasses.replace(plan, method="local"), cache, goal, clock, start)
        outcome.notes.append(f"{NO_PROOF}: {str(error).partition(';')[0]}.")
        return outcome


def with_enumeration(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock) -> Outcome:
    if cache.system.continuous:
        raise InputError("continuous parameters can't be enumerated; use the method 'exact'")
    return with_native_bound(enumerate_designs(cache, goal, clock, plan.watch), cache, goal, clock, 0.0)
