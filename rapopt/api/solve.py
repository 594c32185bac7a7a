"""`solve`: from a problem to a checked design with a true bound."""

import dataclasses
from collections.abc import Callable, Mapping

from rapopt.api.answer import answer
from rapopt.api.goals import goal_of
from rapopt.arguments import check_progress
from rapopt.heuristics.run import Algorithm
from rapopt.io.designs import DesignSource
from rapopt.io.problems import ProblemSource, load
from rapopt.methods.plan import Model, Plan
from rapopt.results.solved import Result
from rapopt.results.standing import Standing, Watcher


def solve(
    problem: ProblemSource,
    method: str | Algorithm = "auto",
    *,
    solver: str | None = None,
    model: Model = None,
    minimize: str | None = None,
    target: float | None = None,
    failure_cost: float | None = None,
    downtime_cost: float | None = None,
    gap: float | None = None,
    time_limit: float | None = None,
    seed: int = 0,
    params: Mapping[str, object] | None = None,
    warm_start: DesignSource | None = None,
    jobs: int = 1,
    alternatives: int = 0,
    progress: Callable[[Standing], object] | None = None,
) -> Result:
    """Find the best design for a goal, and prove it. By default that is the most reliable within the limits.

    On the time limit or Ctrl-C, the best design so far is returned with its bound.

    Args:
        problem: anything that `load` takes.
        method: a name, or a function that takes a `Search`.
        solver: an outside solver's name or path.
        model: one from `formulate`, with any constraints added.
        minimize, target: the resource to use least of, and the figure to reach. For a life, `target` stands alone.
        failure_cost, downtime_cost: ask for the least total cost, with this for a failure, or for each hour down.
        gap: the relative gap that counts as optimal; 1e-6, or 1e-4 with continuous parameters.
        time_limit: seconds.
        seed, params: of the random numbers; and a heuristic's settings.
        warm_start: a method's name, or a design.
        jobs: how many cores a simulation may use.
        alternatives: how many next-best designs to find too.
        progress: is told the `seconds`, `best`, `bound` and `gap` so far, whenever they move.

    >>> result = solve("coit-liu")
    >>> result.status, round(result.reliability, 6)
    ('optimal', 0.446581)
    """
    check_progress(progress)
    problem = load(problem)
    plan = Plan.of(
        method,
        solver=solver,
        model=model,
        gap=gap,
        time_limit=time_limit,
        seed=seed,
        params=params,
        warm_start=warm_start,
        jobs=jobs,
        alternatives=alternatives,
    )
    goal = goal_of(problem, minimize, target, failure_cost, downtime_cost)
    return answer(problem, goal, plan if progress is None else dataclasses.replace(plan, watch=Watcher(goal, progress)))
