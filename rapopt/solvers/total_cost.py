"""The least total cost through a solver. It is concave in -ln R, so the solver is asked about one budget at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

import pyomo.environ as pyo

from rapopt.clock import Clock
from rapopt.errors import InputError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.exact.bounds import find_bounds
from rapopt.exact.total_cost import INNER_SHARE, Cheapest, Reply, by_budgets
from rapopt.menus.listing import least_uses
from rapopt.solvers.interface import Pyomo
from rapopt.solvers.route import Route
from rapopt.tolerances import VALUE_TOLERANCE

BOUNDING_SHARE = 0.1  # of the time, for the native bound that stands if the budgets can't all be tried


def state_total_cost(model: Pyomo, goal: Goal, resource: str) -> None:
    """Make it the objective of a model that was built for reliability, as a user or an exported file should see it."""
    loss = getattr(model, "system_loss", None)
    failure = model.system_failure if loss is None else 1 - pyo.exp(-loss)
    model.objective.deactivate()
    model.total_cost = pyo.Objective(expr=model.use[resource] + goal.failure_cost * failure)
    model.rapopt_total = [goal.minimize, goal.target, goal.failure_cost, model.total_cost.expr]
    if goal.target:
        model.reaches_target = pyo.Constraint(expr=model.reliability >= goal.target)


@contextmanager
def for_reliability(model: Pyomo, goal: Goal) -> Iterator[None]:
    """A user's model, with its objective of reliability again while it is solved."""
    if (stated := getattr(model, "rapopt_total", None)) is None:
        yield
        return
    if stated[:3] != [goal.minimize, goal.target, goal.failure_cost] or stated[3] is not model.total_cost.expr:
        raise InputError("model: give rapopt.formulate and rapopt.solve the same cost of failure and target")
    own = [model.total_cost, *([model.reaches_target] if goal.target else [])]
    for part in own:
        part.deactivate()
    model.objective.activate()
    try:
        yield
    finally:
        model.objective.deactivate()
        for part in own:
            part.activate()


def least_total(route: Route, goal: Goal, clock: Clock, gap: float, start: Design | None) -> Outcome:
    system, resource, asked = route.cache.system, goal.minimize, list[Outcome]()
    assert resource is not None

    def best_within(budget: float, _: float) -> Reply[Design]:
        plain = Goal(goal.limits).with_limit(resource, budget)
        asked.append(found := route.solve(plain, clock, INNER_SHARE * gap, None if asked else start))
        total = system.score(found.design, goal)
        return Reply(found.design, math.inf if total is None else total, found.bound, found.infeasible)

    floor = find_bounds(route.cache, goal, clock.share(BOUNDING_SHARE)).best
    least = sum(least_uses(model)[resource] for model in system.models) * (1 - VALUE_TOLERANCE)
    best = by_budgets(best_within, goal, least, Cheapest[Design](None, math.inf), clock, gap)
    if route.rules is None:
        best.design = system.best_of(goal, best.design, start)
    elif best.design is not None:
        route.rules.binding.write(route.model, best.design)
    bound = max(best.bound, floor)
    return Outcome(
        best.design,
        bound,
        infeasible=best.design is None and math.isinf(bound),
        method=route.formulation,
        solver=route.solver.name,
        notes=[note for outcome in asked for note in outcome.notes],
        start_accepted=asked[0].start_accepted if asked else None,
    )
