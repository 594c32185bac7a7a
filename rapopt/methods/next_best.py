"""The next-best designs: each is the best whose units or copies differ from those of all before it."""

import dataclasses
import math
from contextlib import suppress

import numpy as np

from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome, relative_gap, unwatched
from rapopt.evaluator.ranking import count_classes, counts_of, no_good_cuts
from rapopt.exact.continuous.ranked import RankedBoxSearch
from rapopt.exact.knapsack import knapsack_for
from rapopt.exact.series.ranked import rank_knapsack
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.methods.run import run_plan, with_ties_broken
from rapopt.rules.ranked import Partition
from rapopt.tolerances import SMALLEST_GAP, common_step

TOGETHER_SHARE = 0.7  # of the time, for a search that ranks them all at once
TIE_BREAK_SHARE = 0.25  # of a step in the minimised resource, which the greatest allowed loss adds to a value


def next_best(best: Outcome, count: int, plan: Plan, cache: MenuCache, goal: Goal, clock: Clock) -> list[Outcome]:
    """`best`, and up to `count` more. Each bound holds for all designs that differ from those before it.

    Where there are fewer, a last outcome has no design, and says whether it is proved that there are no more.
    """
    plan = dataclasses.replace(plan, watch=unwatched, warm_start=None)
    system, cache, ranked = cache.system, cache.unpruned(), [best]
    cache.keep_to(clock)
    if best.method == "exact" and not (goal.of_time or clock.expired):
        with suppress(TooLargeError, OutOfTime):
            ranked += _together(best, count, plan, cache, goal, clock.share(TOGETHER_SHARE))
    while len(ranked) <= count and ranked[-1].design is not None:
        ruled = cache.with_constraints(no_good_cuts(counts_of(system, own.design or ()) for own in ranked))
        own = clock.share(1 / (count + 1 - len(ranked)))
        ranked.append(Outcome() if clock.expired else _next(plan, ruled, goal, own))
    return _in_order(ranked, cache, goal)


def _next(plan: Plan, cache: MenuCache, goal: Goal, clock: Clock) -> Outcome:
    try:
        outcome = with_ties_broken(run_plan(plan, cache, goal, clock), plan, cache, goal, clock)
    except TooLargeError as error:  # the best needed only the options that no other beats
        return Outcome(notes=[f"{str(error).partition(';')[0]}."])
    return (
        outcome if cache.system.score(outcome.design, goal) is not None else dataclasses.replace(outcome, design=None)
    )


def _together(best: Outcome, count: int, plan: Plan, cache: MenuCache, goal: Goal, clock: Clock) -> list[Outcome]:
    """As many as one search gives, which is far quicker than a solve for each."""
    system = cache.system
    assert best.design is not None
    gap, plain = plan.tolerance(system.continuous), not (system.constraints or system.scenarios)
    if system.continuous:
        menus = cache.menus(goal.limits)
        return RankedBoxSearch(system, menus, goal, clock, gap, best.design, count).outcomes() if plain else []
    if plain and not (system.nested or goal.failure_cost):  # only then is the value a sum over subsystems
        found = _in_series(best.design, count, gap, cache, goal, clock)
        if len(found) == count or (found and found[-1].infeasible):
            return found
    return Partition(system, cache.table(goal.limits), goal, clock, gap).after(best.design, best.bound, count)


def _in_series(best: Design, count: int, gap: float, cache: MenuCache, goal: Goal, clock: Clock) -> list[Outcome]:
    """Only those that are proved. Of designs with equal use of what is minimised, the more reliable comes first."""
    system, table = cache.system, cache.table(goal.limits)
    if (knapsack := knapsack_for(goal, *table.rows)) is None:
        return []
    least, step = system.score(best, goal) or 0.0, None if goal.minimize is None else common_step(knapsack.values)
    if step and goal.most_loss:
        if math.isinf(goal.most_loss):
            return []
        price = TIE_BREAK_SHARE * step / goal.most_loss
        knapsack = knapsack.with_values(knapsack.values + price * table.loss[knapsack.rows])
        least += price * system.assessment(best).loss
    elif goal.minimize is None and math.isinf(least):
        return []
    classes = count_classes(table.menus)[knapsack.rows]
    found, first, outcomes = (
        rank_knapsack(knapsack, classes, count + 1, least, clock),
        counts_of(system, best),
        list[Outcome](),
    )
    for picks, value in zip(found.picks, found.values, strict=True):
        design = table.design(knapsack.rows[picks])
        if counts_of(system, design) == first:
            continue
        bound = min(value, found.bound)
        bound = step * math.ceil(bound / step - 2 * TIE_BREAK_SHARE) if step else bound
        if (score := system.score(design, goal)) is None or relative_gap(score, bound) > max(gap, SMALLEST_GAP):
            return outcomes[:count]
        outcomes.append(Outcome(design, bound))
    return [*outcomes, *[Outcome(bound=math.inf, infeasible=True)] * math.isinf(found.bound)][:count]


def _in_order(ranked: list[Outcome], cache: MenuCache, goal: Goal) -> list[Outcome]:
    """Without a proof, a later search may find a better design. A bound serves once all that it left out are past."""
    system, found = cache.system, [own for own in ranked if own.design is not None]
    values = [0.0 if own.sampling else system.score(own.design, goal) or 0.0 for own in found]
    order = sorted(range(len(found)), key=lambda place: float(f"{values[place]:.11e}"))  # rounding reorders no tie
    places, bound, known, outcomes = np.argsort(order), 0.0, 0, []
    for place, source in enumerate(order):
        while known < len(found) and (known == 0 or places[known - 1] < place):
            bound, known = max(bound, found[known].bound), known + 1
        own = found[source]
        outcomes.append(dataclasses.replace(ranked[0] if place == 0 else own, design=own.design, bound=bound))
    return outcomes + ranked[len(found) :]
