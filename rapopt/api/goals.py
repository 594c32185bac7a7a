"""The goal that a user's arguments ask for."""

from rapopt.arguments import number
from rapopt.errors import InputError, unknown
from rapopt.evaluator.goal import Goal
from rapopt.problem import Problem


def goal_of(problem: Problem, minimize: str | None = None, target: float | None = None) -> Goal:
    if (minimize is None) != (target is None):
        raise InputError("minimize and target go together: the resource to save, and the reliability to reach")
    if minimize is None:
        return Goal.of(problem)
    number("target", target, 0, 1)
    if minimize not in problem.resources:
        raise InputError(f"minimize: {unknown('resource', minimize, problem.resources)}")
    if problem.objective == "mttf" or problem.subsystems[0].paid_by_the_hour:
        raise InputError("minimize can't go with the objective 'mttf' or crew.hourly_cost; sweep the limit instead")
    return Goal.of(problem, minimize, target)
