"""`sweep`: one solve for each value of a limit, a setting or a part's number."""

import dataclasses
import inspect
import itertools
import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from importlib import import_module
from operator import attrgetter
from typing import NamedTuple

from rapopt.api.answer import answer
from rapopt.api.goals import asked, goal_of
from rapopt.arguments import check_progress, number, whole
from rapopt.clock import Clock
from rapopt.errors import Doubt, InputError, InputWarning, SolverError, listed, unknown
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.heuristics.run import name_of
from rapopt.io.problems import ProblemSource, load, warn_of, with_a_fixed_reliability
from rapopt.menus.helping import check_helping
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.parallel import LostWorkWarning, ProgressHook, WorkLost, run_all
from rapopt.problem import Problem
from rapopt.problem.idle import idle_doubts
from rapopt.problem.varying import check_apart, find_number, with_value
from rapopt.results.solved import SETTINGS, Result, Sweep

MAX_POINTS = 100_000
CLUSTER_BATCHES = 64
SOLVER_FAILED, WORK_LOST = "solver failed", "work lost"

Variations = Mapping[str, Iterable[float]]


def _combinations(vary: Variations) -> list[dict[str, float]]:
    try:
        values = {name: list(itertools.islice(amounts, MAX_POINTS + 1)) for name, amounts in vary.items()}
    except (TypeError, AttributeError):
        raise InputError("vary should map each limit to its values, such as {'weight': range(159, 192)}") from None
    if not 0 < math.prod(map(len, values.values())) <= MAX_POINTS:
        raise InputError(f"vary should give from 1 to {MAX_POINTS:,} combinations of values")
    return [dict(zip(values, amounts, strict=True)) for amounts in itertools.product(*values.values())]


def variants(problem: Problem, vary: Variations) -> list[Problem]:
    """The problem at every combination of the limits' values."""
    combinations = _combinations(vary)
    for name in vary:
        if name not in problem.resources and (name in SETTINGS or "." in str(name)):
            raise InputError(f"vary: {name} is no limit, and can't be varied here; a sweep can vary it")
    return [problem.with_limits(limits) for limits in combinations]


def over_time(problem: Problem, times: Iterable[float]) -> dict[float, Problem]:
    """The problem at each mission time."""
    with warnings.catch_warnings(action="ignore", category=InputWarning):  # they were given when it was loaded
        timed = {time: load(problem, mission_time=time) for time in dict.fromkeys(times)}
    fixed = with_a_fixed_reliability(problem)
    if not fixed or len(timed) < 2:
        return timed
    verb = "gives" if len(fixed) == 1 else "give"
    doubt = Doubt(
        f"the mission time varies, but subsystem {listed(fixed, 1)} {verb} a reliability, "
        "which is taken to hold for each of the times; give a failure rate or an MTBF instead"
    )
    warn_of([doubt])
    return {time: own.with_notes([doubt]) for time, own in timed.items()}


class _Point(NamedTuple):
    problem: Problem
    goal: Goal
    numbers: dict[str, float]  # of its components and subsystems, by path

    @property
    def system(self) -> tuple[float, ...]:
        """Points that share this can share their menus."""
        return self.problem.mission_time or 0, *self.numbers.values()


def _with_numbers(problem: Problem, numbers: Mapping[str, float]) -> Problem:
    for path, value in numbers.items():
        steps = find_number(problem, path).steps
        try:
            check_helping(problem := with_value(problem, steps, value))
        except InputError as error:
            raise InputError(f"vary {path}={value:g}: {error}") from None
    return problem.with_notes(idle_doubts(problem)) if numbers else problem


def _points(problem: Problem, vary: Variations, given: Mapping[str, object]) -> list[_Point]:
    """A resource keeps its name even if a setting, or a part's number, has the same one."""
    combinations = _combinations(vary)
    settings = [name for name in vary if name in SETTINGS and name not in problem.resources]
    paths = [name for name in vary if "." in str(name) and name not in problem.resources]
    for name in vary:
        if name not in (*settings, *paths, *problem.resources):
            known = unknown("resource or setting", name, [*problem.resources, *SETTINGS])
            raise InputError(f"vary: nothing uses {name!r} ({known}); a part's number is named as in pump.P-100.mtbf")
        if name in settings and given.get(name) is not None:
            raise InputError(f"{name} is both given and varied; keep one")
    check_apart(problem, paths)
    timed = over_time(problem, (own["mission_time"] for own in combinations if "mission_time" in settings))
    points, changed = [], dict[tuple[float | None, ...], Problem]()
    for limits in combinations:
        varied = {name: limits.pop(name) for name in settings}
        numbers = {path: number(f"vary {path}", limits.pop(path), -math.inf) or 0.0 for path in paths}
        own = timed[varied.pop("mission_time")] if timed else problem
        if (key := (own.mission_time, *numbers.values())) not in changed:
            changed[key] = _with_numbers(own, numbers)
        own = changed[key].with_limits(limits)
        points.append(_Point(own, goal_of(own, **{**given, **varied}), numbers))  # type: ignore[arg-type]  # it checks them
    return points


def _unsolved(problem: Problem, goal: Goal, plan: Plan, stopped: str, message: str = "") -> Result:
    return Result(
        problem=problem,
        status="unknown",
        method=name_of(plan.method),
        seed=plan.seed,
        seconds=0.0,
        stopped=stopped,
        **asked(problem, goal),
        message=message,
        notes=list(problem.notes),
    )


def _solve_each(plan: Plan, points: list[_Point], clock: Clock) -> Iterator[Result]:
    if plan.uses_solver:
        import_module("rapopt.solvers.route")  # in a new worker, Pyomo's import would use up the first solve's time
    for _, group in itertools.groupby(points, attrgetter("system")):
        cache = None
        for problem, goal, _ in group:
            try:
                if clock.interrupted:
                    yield _unsolved(problem, goal, plan, "interrupted")
                else:
                    yield answer(problem, goal, plan, cache := cache or MenuCache(System(problem)), clock)
            except SolverError as error:
                yield _unsolved(problem, goal, plan, SOLVER_FAILED, str(error))


def _solve_batch(plan: Plan, points: list[_Point], clock: Clock) -> list[Result]:
    return list(_solve_each(plan, points, clock))


def sweep(
    problem: ProblemSource,
    vary: Variations,
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: ProgressHook | None = None,
    **options: object,
) -> Sweep:
    """Solve at each of some values, and in every combination of them.

    Args:
        problem: anything that `load` takes.
        vary: the values of limits, "mission_time", "target", "failure_cost" or "downtime_cost"; or of a number of a
            component, subsystem or block, such as "pump.P-100.mtbf" or "pump.common_cause".
        jobs, executor: local processes, or any executor.
        progress: is told how many solves are done, and of how many.
        options: those of `solve`. A time limit is for each solve.

    >>> [round(r.reliability, 4) for r in sweep("fyffe-mixing", {"weight": [159, 191]})]
    [0.9546, 0.9868]
    """
    check_progress(progress)
    asking, planning = (list(inspect.signature(function).parameters) for function in (goal_of, Plan.of))
    for name in options.keys() - {*asking, *planning}:
        raise InputError(unknown("option", name, [*asking[1:], *planning]))
    given = {name: options.pop(name) for name in asking if name in options}
    plan = Plan.of(**options)  # type: ignore[arg-type]  # it checks them, as does `goal_of`
    points, jobs = _points(load(problem), vary, given), whole("jobs", jobs, 1)
    problems = [point.problem for point in points]
    # The loosest goes first, so that its menus serve the others.
    order = sorted(range(len(problems)), key=lambda p: [*points[p].system, *(-x for x in problems[p].limits.values())])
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
            tasks = [[points[place] for place in own] for own in batches]
            try:
                for batch, found in run_all(partial(_solve_batch, plan), tasks, jobs, executor, clock):
                    for place, result in zip(batches[batch], found, strict=True):
                        keep(place, result)
            except WorkLost as error:
                if not results:
                    raise
                ending = WORK_LOST, str(error)
                warnings.warn(f"{error}; {len(results)} of {len(problems)} solves were finished", LostWorkWarning, 2)
    if results and all(result.stopped == SOLVER_FAILED for result in results.values()):
        raise SolverError(results[min(results)].message)
    return Sweep(
        dataclasses.replace(results.get(place) or _unsolved(problem, goal, plan, *ending), varied=numbers)
        for place, (problem, goal, numbers) in enumerate(points)
    )
