"""`front`: the trade-off between reliability and resources."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor

import numpy as np

from rapopt.api.goals import with_life_target
from rapopt.api.notes import free_decisions, independence_notes
from rapopt.arguments import check_progress, number, seed_of, whole
from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.compiled import noting_compilation
from rapopt.errors import InputError, TooLargeError, unknown
from rapopt.evaluator.system import System
from rapopt.exact.series.frontier import best_points, ranks
from rapopt.fronts.epsilon import epsilon_front
from rapopt.fronts.exact import exact_front
from rapopt.fronts.nsga2 import heuristic_front
from rapopt.heuristics.run import Algorithm, name_of
from rapopt.io.problems import ProblemSource, load
from rapopt.menus.table import MenuCache, NoTimeToList
from rapopt.methods.plan import Model, Plan
from rapopt.parallel import ProgressHook
from rapopt.problem import Problem
from rapopt.reliability.accuracy import accuracy_misses
from rapopt.results.front import Found, Front, refuse_hours
from rapopt.tolerances import TIE

METHODS = ("auto", "exact", "epsilon", "nsga2")
NATIVE = "native"
MOST_POINTS = 100_000  # that can be asked for by number, since each may take a solve
ANCHORS = 25  # points that are solved for, where a front had to be thinned with no promise of how near it is
EXACT_SHARE = 0.7  # of the time; the rest is for its last, hurried merges, or for the epsilon method in its place


def objectives_of(problem: Problem, over: str | Sequence[str] | None) -> list[str]:
    if isinstance(over, str):
        over = [name.strip() for name in over.split(",")]
    named = problem.resources if over is None else over
    names = [name for name in dict.fromkeys(named) if name != "reliability" or name in problem.resources]
    for name in names:
        if name not in problem.resources:
            raise InputError(f"over: {unknown('resource', name, problem.resources)}")
    if not names:
        raise InputError("over: a front needs at least one resource to trade against reliability")
    if problem.subsystems[0].paid_by_the_hour:
        raise InputError("there is no front for crew.hourly_cost; use sweep over the limit")
    return names


def _budgets(system: System, names: Sequence[str], at: Mapping[str, Iterable[float]]) -> dict[int, Floats]:
    for name in at:
        if name not in names:
            raise InputError(f"at: {unknown('objective', name, names)}")
    return {
        system.resources.index(name): np.array([number(name, value, 0) for value in values])
        for name, values in at.items()
    }


def front(
    problem: ProblemSource,
    over: str | Sequence[str] | None = None,
    method: str | Algorithm = "auto",
    *,
    no_limits: bool = False,
    target: float | None = None,
    points: int | None = None,
    at: Mapping[str, Iterable[float]] | None = None,
    solver: str | None = None,
    model: Model = None,
    gap: float | None = None,
    time_limit: float | None = None,
    cell_time_limit: float | None = None,
    seed: int = 0,
    params: Mapping[str, object] | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: ProgressHook | None = None,
) -> Front:
    """Find the designs that trade reliability, or an MTTF or a life, best against resources.

    Args:
        problem: anything that `load` takes.
        over: the resources; by default all.
        method: "exact", "epsilon", "nsga2", or a function that takes a `Search`.
        no_limits: lifts the problem's limits.
        target: under the objective "life", the reliability that is to last.
        points, at: ask for so many proved points instead of all; or for those at given budgets, by resource.
        solver, model, gap, cell_time_limit: for each solve of the method "epsilon".
        time_limit: seconds in all. A front that is cut short says so.
        seed, params: a heuristic's seed and settings.
        jobs, executor: local processes, or any executor, for "epsilon".
        progress: is told how many steps are done, and of how many.

    >>> len(front("coit-liu", ["cost", "weight"], no_limits=True))
    11590
    """
    check_progress(progress)
    problem = with_life_target(load(problem).without_limits() if no_limits else load(problem), target)
    clock, seed, jobs = Clock(number("time_limit", time_limit, 0)), seed_of(seed), whole("jobs", jobs, 1)
    points = None if points is None else whole("points", points, 1, MOST_POINTS)
    names, system = objectives_of(problem, over), System(problem)
    cache, goal = MenuCache(system), system.goal(problem.limits)
    columns, budgets = [system.resources.index(name) for name in names], _budgets(system, names, at or {})
    heuristic = callable(method) or method == "nsga2"
    _check(method, system, bool(solver or model is not None or at), bool(params))
    if solver == NATIVE and model is not None:
        raise InputError("the solver 'native' can't read a model's rules; leave it out, or name one such as 'scip'")

    def by_epsilon(native: bool, points: int | None = points) -> Found:
        plan = Plan("exact") if native else Plan("auto", solver, model)
        return epsilon_front(
            problem,
            cache,
            dataclasses.replace(plan, gap=number("gap", gap, 0, 1)),
            columns,
            clock,
            points=points,
            at=budgets,
            cell_seconds=number("cell_time_limit", cell_time_limit, 0),
            jobs=jobs,
            executor=executor,
            progress=progress,
        )

    compiling: list[str] = []
    unlisted = bool(system.continuous or system.scenarios or problem.of_time)
    with clock.catching_interrupts(), accuracy_misses() as misses, noting_compilation(compiling):
        cache.keep_to(clock)
        if heuristic:
            found = heuristic_front(method, system, goal, columns, clock, seed, params or {})
        elif method == "epsilon" or unlisted or solver or model is not None or at:
            by_default = not solver and (method == "auto" or unlisted or system.nested)
            found = by_epsilon(solver == NATIVE or (by_default and model is None))
        else:
            try:
                found = exact_front(cache, goal, columns, clock.share(EXACT_SHARE))
                if points and not found.proved and method == "auto":
                    found = by_epsilon(native=True)
                elif not (found.proved or found.loss_factor or clock.expired):
                    found = found.with_points_of(by_epsilon(native=True, points=ANCHORS))
            except (OutOfTime, NoTimeToList):
                found = by_epsilon(native=True)
            except TooLargeError:
                if not system.nested:
                    raise
                found = by_epsilon(native=True)
    rows: Ints = np.arange(len(found.loss))
    amounts = np.array([ranks(found.uses[:, column], TIE) for column in columns])  # sums in any order are equal
    # The exact method has sifted its points, but it tells one certain failure from two.
    if len(rows) and (found.method != "exact" or not found.proved or np.isinf(found.loss).any()):
        rows = best_points(amounts, found.values)
    rows = rows[np.lexsort(amounts[::-1, rows])]
    if points and len(rows) > points:
        by_loss = np.argsort(found.values[rows], kind="stable")
        rows = rows[np.sort(by_loss[np.linspace(0, len(rows) - 1, points).round().astype(int)])]
        found.reason, found.loss_factor = f"sampled: {points} of {len(by_loss):,} points", None
    found.notes = [
        *found.notes,
        *system.notes,
        *free_decisions(problem, names),
        *independence_notes(problem),
        *misses,
        *compiling,
    ]
    return Front.of(problem, system, names, found, rows, seed, clock.elapsed)


def _check(method: str | Algorithm, system: System, for_epsilon: bool, has_params: bool) -> None:
    if not callable(method) and method not in METHODS:
        raise InputError(unknown("method", method, METHODS))
    heuristic = callable(method) or method == "nsga2"
    if for_epsilon and (heuristic or method == "exact"):
        raise InputError(f"the method {name_of(method)!r} takes no solver, model or budgets; use 'epsilon'")
    if heuristic:
        refuse_hours(system.problem, f"the method {name_of(method)!r}")
    if has_params and not heuristic:
        raise InputError(f"the method {method!r} has no settings; those are for 'nsga2'")
    if method == "exact" and system.continuous:
        raise InputError("continuous parameters give no finite front to list; use the method 'epsilon', with points")
