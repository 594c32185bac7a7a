"""How far a given design is from the optimum."""

import dataclasses
from typing import cast

from rapopt.api.answer import answer
from rapopt.api.goals import asked
from rapopt.evaluator.goal import Goal
from rapopt.methods.plan import Plan
from rapopt.problem import Problem
from rapopt.results.changes import changes
from rapopt.results.solved import Evaluation, Optimum, Result
from rapopt.tolerances import TIE, tidy

_COPIED = ("status", "reliability", "unreliability", "uses", "design", "blocks", "limits", "gap", "stopped", "message")


def no_worse_than(scored: Result | Evaluation, plan: Plan) -> Plan:
    """With that design as the start, except where a single subsystem has a search of its own, which takes none."""
    first, *others = scored.problem.subsystems
    alone = first.paid_by_the_hour or (scored.objective == "mttf" and not others)
    return plan if alone else dataclasses.replace(plan, warm_start=scored)


def _objective(given: Evaluation, best: Result, goal: Goal) -> tuple[str, float, float | None, float | None]:
    """Its key; and its value for the given design, for the best, and at the bound."""
    failure = given.unreliability or 0.0
    if best.minimize and best.priced:
        total = tidy(given.uses[best.minimize] + (goal.failure_cost or 0.0) * failure)
        return "total_cost", total, best.total_cost, best.bound
    if best.minimize:
        return best.minimize, given.uses[best.minimize], best.uses.get(best.minimize), best.bound
    if (lifetime := given.problem.objective) != "reliability":
        return lifetime, getattr(given, lifetime) or 0.0, getattr(best, lifetime), best.bound
    return "unreliability", failure, best.unreliability, best.unreliability_bound


def _optimum(given: Evaluation, problem: Problem, goal: Goal, plan: Plan) -> tuple[Optimum, list[str]]:
    best = answer(problem, goal, plan)
    objective, own, least, bound = _objective(given, best, goal)
    is_a_life = not best.minimize and objective != "unreliability"

    def distance(other: float | None) -> float | None:
        if other is None or not best.design:
            return None
        worse, better = (other, own) if is_a_life else (own, other)
        share = (worse - better) / worse if worse else -float(better > 0)
        return share if abs(share) > TIE else 0.0

    entry = Optimum({key: getattr(best, key) for key in _COPIED} | cast(dict[str, object], asked(problem, goal)))
    entry |= {"objective": objective, "given": own, "best": least, "bound": bound}
    entry |= {"distance": distance(least), "most_distance": distance(bound)}
    entry["changes"] = changes(problem, given, best) if best.design else []
    return entry, best.notes


def with_optimum(given: Evaluation, goal: Goal, plan: Plan) -> Evaluation:
    """A design that passes a limit, or misses the target, is also set against the best that is allowed as much."""
    problem = given.problem
    plan = no_worse_than(given, plan)
    optimum, notes = _optimum(given, problem, goal, plan)
    over = {name: given.uses[name] for name in given.violations if name in problem.limits}
    missed, on_its_terms = given.target_missed_by, None
    if over or missed:
        looser = problem.with_limits(over)
        target = given.reliability if missed else goal.target
        goal = dataclasses.replace(goal, limits=Goal.of(looser).limits, target=target)
        on_its_terms = _optimum(given, looser, goal, plan)[0]
    notes = [f"in the search for the optimum: {note}" for note in notes if note not in given.notes]
    return dataclasses.replace(given, optimum=optimum, optimum_on_its_terms=on_its_terms, notes=[*given.notes, *notes])
