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
    """Find the most reliable design within the limits; or, with `minimize` and `target`, the leanest that will do.

    With `failure_cost`, or `downtime_cost` for each hour, it is the design of least total cost instead.

    `method` is a name, or a function that takes a `Search`. `model` is one from `formulate`, with any rules
    added. `params` are a heuristic's settings. `warm_start` is a method's name or a design. On the time limit
    or Ctrl-C, the best design so far is returned with its bound. `progress` is called with the `seconds`, `best`,
    `bound` and `gap` so far, whenever they move. `alternatives` is a number of next-best designs to find too: each is
    the best whose units or copies differ from all before it.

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
