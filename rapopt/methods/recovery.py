"""What can still be had after a fault in rapopt itself: a design by other means, and a true bound."""

from contextlib import suppress

from rapopt.clock import Clock
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.exact.bounds import find_bounds
from rapopt.heuristics.run import name_of, run_heuristic
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan

MOST_SECONDS = 5.0  # however much time is left
LEAST_SECONDS = 0.3  # even past the time limit, which may be overrun by half a second
BOUND_SHARE, SEARCH_SHARE = 0.25, 0.7  # of the time left
FALLBACKS = ("local", "ga")  # the first is far better, but calls the exact engines, in which the fault may lie


def recovered(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock, start: Design | None) -> Outcome:
    """Any step may meet the same fault, and is then left out."""
    system, outcome = cache.system, Outcome(method=name_of(plan.method))
    if plan.model is not None or system.simulated or goal.of_time:  # no heuristic answers those questions
        return outcome
    cache, clock = MenuCache(system), Clock(MOST_SECONDS, clock.at_least(LEAST_SECONDS))
    cache.keep_to(clock)
    outcome.design = system.best_of(goal, start)
    with suppress(Exception):
        bounding = find_bounds(cache, goal, clock.share(BOUND_SHARE))
        outcome.bound, outcome.infeasible = bounding.best, bounding.infeasible and outcome.design is None
    for method in () if outcome.infeasible else FALLBACKS:
        with suppress(Exception):
            found = run_heuristic(method, cache, goal, clock.share(SEARCH_SHARE), plan.seed, {}, outcome.design)
            if found.design is not None:
                outcome.design, outcome.method = found.design, method
                break
    return outcome
