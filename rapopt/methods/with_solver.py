"""The methods that go through a Pyomo model and an outside solver."""

from typing import TYPE_CHECKING

from rapopt.clock import Clock
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import MODEL_METHODS, Plan

if TYPE_CHECKING:
    from rapopt.solvers.route import Route


def route_for(plan: Plan, cache: MenuCache, loosest: Goal) -> "Route":
    from rapopt.solvers.route import Route  # Pyomo is slow to import

    return Route(cache, loosest, str(plan.method), plan.solver, plan.model)


def with_solver(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock, start: Design | None) -> Outcome:
    if goal.failure_cost is None:
        route = route_for(plan, cache, goal)
        outcome = route.solve(goal, clock, plan.tolerance(cache.system.continuous), start)
    else:
        from rapopt.solvers.total_cost import for_reliability, least_total

        with for_reliability(plan.model, goal):
            route = route_for(plan, cache, Goal(goal.limits))
            outcome = least_total(route, goal, clock, plan.tolerance(cache.system.continuous), start)
    outcome.notes = [*route.warn_of_ignored(), *outcome.notes]
    if plan.method in MODEL_METHODS and plan.model is None:
        outcome.method = str(plan.method)
    return outcome
