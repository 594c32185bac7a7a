"""`bound`: what no design can pass, without a search."""

from rapopt.api.goals import asked, goal_doubts, goal_of
from rapopt.arguments import number
from rapopt.clock import Clock
from rapopt.compiled import noting_compilation
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.bounds import Bounding
from rapopt.io.problems import ProblemSource, load
from rapopt.menus.table import MenuCache
from rapopt.methods.lifetimes import longest_hours, quick_search
from rapopt.methods.plan import Plan
from rapopt.methods.reach import within_reach
from rapopt.methods.run import run_plan
from rapopt.reliability.accuracy import accuracy_misses
from rapopt.results.solved import Bound
from rapopt.rules.engine import native_bounds
from rapopt.simulation.search import free_repair_bound
from rapopt.tolerances import DISCRETE_GAP


def bound(
    problem: ProblemSource,
    *,
    minimize: str | None = None,
    target: float | None = None,
    failure_cost: float | None = None,
    downtime_cost: float | None = None,
    time_limit: float | None = None,
) -> Bound:
    """Bound what any design can reach, and give each limit's shadow price. It works where a solve is too large.

    Args:
        problem: anything that `load` takes.
        minimize, target, failure_cost, downtime_cost: the goal, as for `solve`.
        time_limit: seconds.

    >>> bound("fyffe").bound > 0.9700150023
    True
    """
    problem, clock = load(problem), Clock(number("time_limit", time_limit, 0))
    goal = goal_of(problem, minimize, target, failure_cost, downtime_cost)
    compiling: list[str] = []
    with clock.catching_interrupts(), accuracy_misses() as misses, noting_compilation(compiling):
        found = _bounding(system := System(problem), goal, clock)
    tightest, unreliability = (None, None) if found.infeasible else goal.shown(found.best)
    bounds = {} if found.infeasible else found.bounds
    prices = {} if found.infeasible or found.prices is None else dict(zip(problem.resources, found.prices, strict=True))
    return Bound(
        problem=problem,
        notes=[*problem.notes, *system.notes, *goal_doubts(problem, goal), *misses, *compiling],
        infeasible=found.infeasible,
        bound=tightest,
        unreliability_bound=unreliability,
        bounds={name: goal.shown(max(value, 0))[0] for name, value in bounds.items()},
        shadow_prices={name: float(prices[name]) for name in problem.limits if prices},
        seconds=clock.elapsed,
        **asked(problem, goal),
    )


def _bounding(system: System, goal: Goal, clock: Clock) -> Bounding:
    cache, goal = MenuCache(system), within_reach(system, goal, clock)
    cache.keep_to(clock)
    if system.simulated:
        outcome = free_repair_bound(system, goal)
    elif not goal.of_time:
        return native_bounds(cache, goal, clock)
    elif len(system.models) == 1:
        outcome = run_plan(Plan(), cache, goal, clock)
    else:
        outcome = longest_hours(quick_search, cache, goal, clock, DISCRETE_GAP)
    return Bounding({"relaxation": outcome.bound}, infeasible=outcome.infeasible)
