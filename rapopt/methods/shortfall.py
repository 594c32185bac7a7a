"""Says why there is no design: which limit is too tight, or how near the target one can get."""

import dataclasses
import math
from dataclasses import dataclass, field

from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal, relative_gap
from rapopt.evaluator.system import System
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.methods.run import run_plan
from rapopt.problem import Problem
from rapopt.tolerances import tidy

SECONDS = 20
FORMULA_UNITS = 30  # beyond the fewest, where a formula might make more units cheaper


@dataclass(frozen=True)
class Shortfall:
    message: str = ""
    needed: dict[str, float] = field(default_factory=dict)
    best_reachable: float | None = None


def _smallest(problem: Problem) -> Problem:
    """The problem with only the sizes that can be cheapest."""
    subsystems = []
    for subsystem in problem.subsystems:
        most = subsystem.enough_units
        if any(component.total for component in subsystem.components):
            most = subsystem.max_units or most + FORMULA_UNITS
        if any(component.per_repair for component in subsystem.components):  # an upgrade or a spare may save repairs
            most = subsystem.max_units or most
        crew = subsystem.crew and subsystem.crew.model_copy(update={"hourly_cost": 0.0})  # what is left pays for that
        subsystems.append(subsystem.model_copy(update={"max_units": most, "crew": crew}))
    return problem.model_copy(update={"subsystems": tuple(subsystems), "structure": None})


def least_amounts(problem: Problem, clock: Clock, together: bool) -> dict[str, tuple[float, bool]]:
    """For each limit, the least that would do, with the others kept or lifted; and whether that is proved."""
    cache, least = MenuCache(System(_smallest(problem))), {}
    for resource in problem.limits:
        others = {name: limit for name, limit in problem.limits.items() if together and name != resource}
        goal = dataclasses.replace(cache.system.goal(others, resource), mttf=False)
        outcome = run_plan(Plan(), cache, goal, clock.share(0.5))
        if (value := cache.system.score(outcome.design, goal)) is not None:
            least[resource] = tidy(value), relative_gap(value, outcome.bound) <= 1e-6
    return least


def explain(problem: Problem, cache: MenuCache, goal: Goal, clock: Clock) -> Shortfall:
    clock = Clock(min(max(clock.remaining, 0.5), SECONDS))
    if goal.minimize is not None:
        plain = Goal(goal.limits)
        outcome = run_plan(Plan(), cache, plain, clock)
        loss = cache.system.score(outcome.design, plain)
        if loss is not None and loss > goal.most_loss:
            how = "reachable" if relative_gap(loss, outcome.bound) <= 1e-4 else "found"
            message = f"The target is out of reach: the best {how} within the limits is {math.exp(-loss):.10g}."
            return Shortfall(message, best_reachable=math.exp(-loss))
    least = least_amounts(problem, clock, together=True)
    if not problem.limits or any(amount <= problem.limits[name] for name, (amount, _) in least.items()):
        return Shortfall("The limits can be met, but not together with the model's own constraints.")
    advice, joint = "Raise", " or "
    if not least:
        advice, joint = "Raising one limit is not enough. At the very least, raise", " and "
        least = least_amounts(problem, clock, together=False)
        least = {name: found for name, found in least.items() if found[0] > problem.limits[name]}
    steps = joint.join(
        f"{name} from {problem.limits[name]:.12g} to {'at least ' * proved}{amount:.12g}"
        for name, (amount, proved) in least.items()
    )
    message = f"{advice} {steps}." if least else "Several of them have to be raised together."
    return Shortfall(f"No design meets the limits. {message}", {name: amount for name, (amount, _) in least.items()})
