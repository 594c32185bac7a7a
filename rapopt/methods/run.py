"""The choice of method. Every one turns a goal into an outcome."""

import dataclasses

from rapopt.clock import Clock
from rapopt.errors import InputError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome, Watch, unwatched
from rapopt.evaluator.system import System
from rapopt.exact.longest_life import longest_life
from rapopt.heuristics.run import HEURISTICS, name_of
from rapopt.menus.table import MenuCache
from rapopt.methods.lifetimes import longest_hours, quick_search
from rapopt.methods.native import with_enumeration, with_exact, with_heuristic
from rapopt.methods.plan import Plan
from rapopt.methods.with_solver import with_solver
from rapopt.reliability.accuracy import accuracy_misses
from rapopt.simulation.search import choose_by_simulation

SIMULATED_METHODS = ("auto", "race", "enumerate", "ga")
MTTF_METHODS = ("auto", "exact", "enumerate")
TIE_BREAK_SECONDS = 1.0  # or as long as the solve took, if that is more
CHOOSING_SHARE = 0.85  # of the time, for a single subsystem; the rest is for its final figures
SEARCHING_SHARE, BOUNDING_SHARE = 0.95, 0.25  # likewise for the hours of a whole system, and for a heuristic's bound


def run_plan(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock, start: Design | None = None) -> Outcome:
    method, system = plan.method, cache.system
    alone = len(system.models) == 1 and not (system.scenarios or system.continuous or plan.uses_solver)
    if system.simulated or (goal.mttf and alone and method in MTTF_METHODS and plan.warm_start is None):
        return _one_subsystem(plan, system, goal, clock.share(CHOOSING_SHARE))
    if goal.of_time:
        return _for_hours(plan, cache, goal, clock, start)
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
    if plan.model is not None or (value := system.score(outcome.design, goal)) is None:  # a model is for one goal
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


def _for_hours(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock, start: Design | None) -> Outcome:
    if plan.model is not None:
        raise InputError(f"the objective {cache.system.problem.objective!r} takes no model of your own; give rules")
    searched = (
        goal.life is not None
        and name_of(plan.method) != "local"
        and (callable(plan.method) or plan.method in HEURISTICS)
    )

    def run(timed: MenuCache, own: Goal, clock: Clock, gap: float, start: Design | None, watch: Watch) -> Outcome:
        inner = dataclasses.replace(plan, gap=gap, watch=watch, bounded=plan.bounded and not searched)
        return run_plan(inner, timed, own, clock, start)

    gap = plan.tolerance(cache.system.continuous)
    bounded = (
        longest_hours(quick_search, cache, goal, clock.share(BOUNDING_SHARE), gap)
        if searched and plan.bounded
        else None
    )
    outcome = longest_hours(run, cache, goal, clock.share(SEARCHING_SHARE), gap, start, plan.watch, searched)
    return (
        outcome if bounded is None else dataclasses.replace(outcome, bound=bounded.bound, infeasible=bounded.infeasible)
    )


def _one_subsystem(plan: Plan, system: System, goal: Goal, clock: Clock) -> Outcome:
    if system.simulated:
        if plan.solver or plan.model is not None or plan.warm_start is not None:
            raise InputError("crew.hourly_cost takes no solver, model or warm start; use the method 'auto'")
        if (method := name_of(plan.method)) not in SIMULATED_METHODS:
            methods = ", ".join(map(repr, SIMULATED_METHODS))
            raise InputError(f"the method {method!r} can't take crew.hourly_cost; use {methods}")
        return choose_by_simulation(system, goal, method, plan.params, plan.seed, plan.jobs, clock)
    with accuracy_misses() as misses:
        outcome = longest_life(system, goal, clock)
    if misses:  # an option that was passed over may last longer than it seemed to
        outcome.bound = 0.0
    return outcome
