"""The methods that go through a Pyomo model and an outside solver."""

import math
from typing import Any

from rapopt.clock import Clock
from rapopt.errors import SolverError, TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.exact.bounds import find_bounds
from rapopt.exact.continuous.polish import polish
from rapopt.exact.engine import solve_exact
from rapopt.menus.table import MenuCache
from rapopt.methods.native import with_native_bound
from rapopt.methods.plan import MODEL_METHODS, Plan


def make_model(cache: MenuCache, goal: Goal, formulation: str, clock: Clock, for_users: bool) -> Any:
    """`milp` is built with no help from the native engine, so that the two can check each other."""
    from rapopt.solvers.binding import build_model, check_formulation

    system = cache.system
    check_formulation(system, formulation)
    if formulation == "milp":
        return build_model(system, goal, formulation, for_users=for_users)
    bounding = find_bounds(cache, Goal(goal.limits), clock.share(0.2))
    reference = bounding.best if 0 < bounding.best < math.inf else 0.1
    return build_model(system, goal, formulation, reference, bounding.prices, for_users)


def model_and_solver(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock) -> tuple[Any, Any]:
    from rapopt.solvers.binding import binding_of, default_formulation
    from rapopt.solvers.drive import is_linear
    from rapopt.solvers.registry import find_solver

    solver, model = find_solver(plan.solver) if plan.solver else None, plan.model
    if model is None:
        formulation = "milp" if plan.method == "milp" else default_formulation(cache.system, plan.method == "minlp")
        model = make_model(cache, goal, formulation, clock, for_users=False)
    else:
        binding_of(model, cache.system, goal)
    return model, solver or find_solver("highs" if is_linear(model) else "scip")


def with_solver(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock, start: Design | None) -> Outcome:
    from rapopt.solvers.drive import solve_model

    system, gap = cache.system, plan.tolerance(cache.system.continuous)
    model, solver = model_and_solver(plan, cache, goal, clock)
    outcome = solve_model(model, goal, solver, clock, gap, start)
    if plan.method in MODEL_METHODS and plan.model is None:
        outcome.method = str(plan.method)
    if plan.model is None:  # a user's rules are known only to the model, so nothing else may touch the design
        outcome.design = system.best_of(goal, outcome.design, start)
        if system.continuous and outcome.design is not None and not clock.expired:
            outcome.design = polish(system, outcome.design, goal, clock)
        if outcome.design is None and clock.expired and not outcome.infeasible:
            _rescue(outcome, cache, goal)
    outcome = with_native_bound(outcome, cache, goal, clock, gap)
    if outcome.design is None and outcome.notes and not (outcome.infeasible or clock.expired):
        raise SolverError(" ".join(outcome.notes))
    return outcome


def _rescue(outcome: Outcome, cache: MenuCache, goal: Goal) -> None:
    try:
        outcome.design = solve_exact(cache, goal, Clock(0.2), 1.0, effort=1).design
    except TooLargeError:
        return
    if outcome.design is not None:
        outcome.notes.append("The solver had no design when it stopped; this one is the native engine's first.")
