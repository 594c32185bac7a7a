"""The goal that a user's arguments ask for."""

import dataclasses
from typing import TypedDict

from rapopt.arguments import number
from rapopt.errors import Doubt, InputError, unknown
from rapopt.evaluator.goal import Goal
from rapopt.io.problems import warn_of
from rapopt.problem import Problem
from rapopt.problem.fields import MAX_AMOUNT
from rapopt.problem.problem import StatedGoal
from rapopt.problem.quantities import SilTarget, read_quantity
from rapopt.results.terms import SIL_CEILINGS, terms_of

COST = "cost"  # the resource in which failure is counted, unless `minimize` names another
DOUBTFUL_TARGET = SIL_CEILINGS[0]  # one this low is more likely the chance of failure that is allowed


def _cost_of_failure(problem: Problem, failure_cost: float | None, downtime_cost: float | None) -> float | None:
    if downtime_cost is None:
        return number("failure_cost", failure_cost, 0, MAX_AMOUNT)
    if failure_cost is not None:
        raise InputError("failure_cost and downtime_cost can't go together; give one")
    hourly = number("downtime_cost", downtime_cost, 0, MAX_AMOUNT)
    if problem.measured != "availability":
        raise InputError(
            f"downtime_cost needs the measure 'availability', and this problem's is {problem.measured!r}; "
            "set the measure, or give failure_cost for a mission that fails"
        )
    if problem.mission_time is None:
        raise InputError("downtime_cost needs mission_time, the hours over which the costs are added up")
    return hourly * problem.mission_time


def goal_of(
    problem: Problem,
    minimize: str | None = None,
    target: float | str | None = None,
    failure_cost: float | None = None,
    downtime_cost: float | None = None,
) -> Goal:
    """Where nothing is asked, it is the problem's own `goal`; a target alone replaces only the target of that."""
    if (own := problem.goal) and (minimize, failure_cost, downtime_cost) == (None,) * 3:
        minimize, failure_cost, downtime_cost = own.minimize, own.failure_cost, own.downtime_cost
        target = own.target if target is None else target
    if isinstance(target, str):
        try:
            target = read_quantity("target", target)
        except ValueError as error:
            raise InputError(f"target: {error}") from None
    price = _cost_of_failure(problem, failure_cost, downtime_cost)
    if problem.objective == "life" and price is None and minimize is None:
        if not 0 < (number("target", target, 0, 1) or 0) < 1:
            raise InputError("the objective 'life' needs a target over 0 and under 1: the reliability that is to last")
        warn_of(goal_doubts(problem, goal := Goal.of(problem, target=target)))
        return goal
    if problem.objective == "mttf" and price is None and minimize is None and target is not None:
        raise InputError(
            "target can't go with the objective 'mttf'; give a scenario a target for a floor on the reliability, "
            "or use the objective 'life' for the longest time at that reliability"
        )
    if price is None and (minimize is None) != (target is None) and not (problem.of_time and minimize):
        raise InputError(
            "minimize and target go together: the resource to save and the figure to reach, "
            "as in --minimize cost --target 0.999 (or SIL3)"
        )
    if price is None and minimize is None:
        return Goal.of(problem)
    asked = "minimize" if price is None else "failure_cost" if downtime_cost is None else "downtime_cost"
    number("target", target, 0, 1)
    if minimize is None and COST not in problem.resources:
        raise InputError(
            f"{asked}: it is added to the resource {COST!r}, which nothing uses; name another with minimize"
        )
    if minimize is not None and minimize not in problem.resources:
        raise InputError(f"minimize: {unknown('resource', minimize, problem.resources)}")
    if problem.of_time or problem.subsystems[0].paid_by_the_hour:
        what = f"the objective {problem.objective!r}" if problem.of_time else "crew.hourly_cost"
        raise InputError(f"{asked} can't go with {what}; sweep the limit instead")
    goal = Goal.of(problem, minimize or COST, target)
    goal = dataclasses.replace(goal, failure_cost=price, downtime_cost=number("downtime_cost", downtime_cost, 0))
    warn_of(goal_doubts(problem, goal))
    return goal


def with_life_target(problem: Problem, target: float | str | None) -> Problem:
    """For a question that has no goal, in which the target only says which life is meant."""
    if problem.objective != "life":
        if target is not None:
            raise InputError("target: a front takes one only under the objective 'life'")
        return problem
    return problem.model_copy(update={"goal": StatedGoal.parse({"target": goal_of(problem, target=target).life})})


def goal_doubts(problem: Problem, goal: Goal) -> list[str]:
    """Warnings that the goal may not be the question that was meant."""
    doubts: list[str] = []
    if goal.target and goal.target <= DOUBTFUL_TARGET:
        terms = terms_of(problem)
        cause = f"the target is the {terms.figure} to reach, and one of {DOUBTFUL_TARGET:g} or less is very low"
        doubts.append(Doubt(f"{cause}; to keep the {terms.complement} within 0.001, give 0.999"))
    if isinstance(band := goal.life or goal.target, SilTarget) and not terms_of(problem).tested:
        cause = f"a SIL band is for a PFDavg, but this problem's figure is its {terms_of(problem).figure}"
        way_out = f"give the subsystems a proof test (a column 'Test interval', or test_interval), or give {band:g}"
        doubts.append(Doubt(f"{cause}, so the target was taken as {band:g} of that; {way_out} as the target"))
    # With proof tests, it is the price of a demand that is not met.
    if goal.failure_cost and goal.downtime_cost is None and terms_of(problem).complement == "unavailability":
        cause = "failure_cost is multiplied by the unavailability, and not by the number of failures"
        doubts.append(Doubt(f"{cause}; for each hour down give downtime_cost, and for each repair per_repair"))
    return doubts


class Asked(TypedDict):
    minimize: str | None
    target: float | None
    failure_cost: float | None
    downtime_cost: float | None


def asked(problem: Problem, goal: Goal) -> Asked:
    """The goal as a result states it."""
    return Asked(
        minimize=None if goal.minimize is None else problem.resources[goal.minimize],
        target=None if (target := goal.life or goal.target) is None else float(target),
        failure_cost=goal.failure_cost if goal.downtime_cost is None else None,
        downtime_cost=goal.downtime_cost,
    )
