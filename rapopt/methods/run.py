"""The choice of method. Every one turns a goal into an outcome."""

import dataclasses

from rapopt.clock import Clock
from rapopt.errors import InputError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome, unwatched
from rapopt.evaluator.system import System
from rapopt.exact.longest_life import longest_life
from rapopt.heuristics.run import HEURISTICS, name_of
from rapopt.menus.table import MenuCache
from rapopt.methods.native import with_enumeration, with_exact, with_heuristic
from rapopt.methods.plan import Plan
from rapopt.methods.with_solver import with_solver
from rapopt.reliability.accuracy import accuracy_misses
from rapopt.simulation.search import choose_by_simulation

SIMULATED_METHODS = ("auto", "race", "enumerate", "ga")
MTTF_METHODS = ("auto", "exact", "enumerate")
TIE_BREAK_SECONDS = 1.0  # or as long as the solve took, if that is more
CHOOSING_SHARE = 0.85  # of the time, for a single subsystem; the rest is for its final figures


def run_plan(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock, start: Design | None = None) -> Outcome:
    method = plan.method
    if cache.system.simulated or goal.mttf:
        return _one_subsystem(plan, cache.system, goal, clock.share(CHOOSING_SHARE))
    if callable(method) or method in HEURISTICS:
        return with_heuristic(plan, cache, goal, clock, start)
    if plan.params:
        raise InputError(f"the method {method!r} has no settings; those are for {', '.join(HEURISTICS)}")
    if plan.uses_solver:
        return with_solver(plan, cache, goal, clock, start)
    if method == "enumerate":
        return with_enumeration(plan, cache, goal, clock)
    return with_exact(plan, cache, goal, clock, start)


def with_ties_broken(outcome: Outcome, plan: Plan, cache: MenuCache, goal: Goal, clock: Clock) -> Outcome:
    """Of the designs that share the least use of the resource, the most reliable."""
    system = cache.system
    if goal.minimize is None or goal.failure_cost or outcome.method != "exact" or system.continuous or clock.expired:
        return outcome
    if (value := system.score(outcome.design, goal)) is None:
        return outcome
    tighter = Goal(goal.limits).with_limit(goal.minimize, min(value, goal.limits[goal.minimize]))
    better = run_plan(
        dataclasses.replace(plan, watch=unwatched),
        cache,
        tighter,
        Clock(max(clock.elapsed, TIE_BREAK_SECONDS), clock),
        outcome.design,
    ).design
    return dataclasses.replace(outcome, design=better) if system.score(better, goal) is not None else outcome


def _one_subsystem(plan: Plan, system: System, goal: Goal, clock: Clock) -> Outcome:
    if plan.solver or plan.model is not None or plan.warm_start is not None:
        raise InputError(
            "crew.hourly_cost and the objective 'mttf' take no solver, model or warm start; use the method 'auto'"
        )
    method, methods = name_of(plan.method), SIMULATED_METHODS if system.simulated else MTTF_METHODS
    if method not in methods:
        what = "crew.hourly_cost" if system.simulated else "the objective 'mttf'"
        raise InputError(f"the method {method!r} can't take {what}; use {', '.join(map(repr, methods))}")
    if system.simulated:
        return choose_by_simulation(system, goal, method, plan.params, plan.seed, plan.jobs, clock)
    with accuracy_misses() as misses:
        outcome = longest_life(system, goal, clock)
    if misses:  # an option that was passed over may last longer than it seemed to
        outcome.bound = 0.0
    return outcome
