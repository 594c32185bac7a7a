"""`sweep`: one solve for each value of a limit."""

import dataclasses
import inspect
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial

from rapopt.api.answer import answer
from rapopt.api.goals import goal_of
from rapopt.arguments import whole
from rapopt.clock import Clock
from rapopt.errors import InputError, SolverError, unknown
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.heuristics.run import name_of
from rapopt.io.problems import ProblemSource, load
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.parallel import LostWorkWarning, ProgressHook, WorkLost, run_all
from rapopt.problem import Problem
from rapopt.results.solved import Result, Sweep

MAX_POINTS = 100_000
CLUSTER_BATCHES = 64
SOLVER_FAILED, WORK_LOST = "solver failed", "work lost"

Variations = Mapping[str, Iterable[float]]


def variants(problem: Problem, vary: Variations) -> list[Problem]:
    """The problem at every combination of the values."""
    try:
        values = {name: list(itertools.islice(amounts, MAX_POINTS + 1)) for name, amounts in vary.items()}
    except (TypeError, AttributeError):
        raise InputError("vary should map each limit to its values, such as {'weight': range(159, 192)}") from None
    if not 0 < math.prod(map(len, values.values())) <= MAX_POINTS:
        raise InputError(f"vary should give from 1 to {MAX_POINTS:,} combinations of values")
    return [
        problem.with_limits(dict(zip(values, amounts, strict=True))) for amounts in itertools.product(*values.values())
    ]


def _unsolved(problem: Problem, plan: Plan, stopped: str, message: str = "") -> Result:
    return Result(
        problem=problem,
        status="unknown",
        method=name_of(plan.method),
        seed=plan.seed,
        seconds=0.0,
        stopped=stopped,
        message=message,
        notes=list(problem.notes),
    )


def _solve_each(plan: Plan, problems: list[tuple[Problem, Goal]], clock: Clock) -> Iterator[Result]:
    cache = MenuCache(System(problems[0][0]))
    for problem, goal in problems:
        try:
            yield (
                _unsolved(problem, plan, "interrupted")
                if clock.interrupted
                else answer(problem, goal, plan, cache, clock)
            )
        except SolverError as error:
            yield _unsolved(problem, plan, SOLVER_FAILED, str(error))


def _solve_batch(plan: Plan, problems: list[tuple[Problem, Goal]], clock: Clock) -> list[Result]:
    return list(_solve_each(plan, problems, clock))


def sweep(
    problem: ProblemSource,
    vary: Variations,
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: ProgressHook | None = None,
    **options: object,
) -> Sweep:
    """Solve at each value of one or more limits. `options` are those of `solve`; a time limit is for each solve.

    >>> [round(r.reliability, 4) for r in sweep("fyffe-mixing", {"weight": [159, 191]})]
    [0.9546, 0.9868]
    """
    asking, planning = (list(inspect.signature(function).parameters) for function in (goal_of, Plan.of))
    for name in options.keys() - {*asking, *planning}:
        raise InputError(unknown("option", name, [*asking[1:], *planning]))
    asked = {name: options.pop(name) for name in asking if name in options}
    plan = Plan.of(**options)  # type: ignore[arg-type]  # it checks them, as does `goal_of`
    problems, jobs = variants(load(problem), vary), whole("jobs", jobs, 1)
    points = [(problem, goal_of(problem, **asked)) for problem in problems]  # type: ignore[arg-type]
    # The loosest goes first, so that its menus serve the others.
    order = sorted(range(len(problems)), key=lambda place: [-limit for limit in problems[place].limits.values()])
    results: dict[int, Result] = {}
    clock, ending = Clock(), ("interrupted", "")  # what is said of the solves that are left

    def keep(place: int, result: Result) -> None:
        results[place] = dataclasses.replace(result, problem=problems[place])
        if progress:
            progress(len(results), len(problems))

    with clock.catching_interrupts():
        if jobs == 1 and executor is None:
            for place, result in zip(order, _solve_each(plan, [points[place] for place in order], clock), strict=True):
                keep(place, result)
        else:
            count = min(len(order), CLUSTER_BATCHES if executor else 4 * jobs)
            batches = [order[first::count] for first in range(count)]
            tasks = [[points[place] for place in batch] for batch in batches]
            try:
                for number, found in run_all(partial(_solve_batch, plan), tasks, jobs, executor, clock):
                    for place, result in zip(batches[number], found, strict=True):
                        keep(place, result)
            except WorkLost as error:
                if not results:
                    raise
                ending = WORK_LOST, str(error)
                warnings.warn(f"{error}; {len(results)} of {len(problems)} solves were finished", LostWorkWarning, 2)
    if results and all(result.stopped == SOLVER_FAILED for result in results.values()):
        raise SolverError(results[min(results)].message)
    return Sweep(results.get(place) or _unsolved(problem, plan, *ending) for place, problem in enumerate(problems))
