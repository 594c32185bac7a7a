"""The objectives that are hours, as ordinary goals under scenarios at other times than the mission's.

An MTTF is the weighted sum of the reliability at the nodes of a quadrature. The longest life at a target is the time
at which the best reliability just meets it.
"""

import dataclasses
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from rapopt.arrays import Floats, group_starts
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import InputError, TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome, Watch, most_loss_for, unwatched
from rapopt.evaluator.lifetime import SHORTEST, LifeRule, cases_over_time, has_lifetime, loss_over_time
from rapopt.evaluator.scenarios import Scenarios
from rapopt.evaluator.system import System
from rapopt.menus.listing import smallest_choice
from rapopt.menus.stand_ins import optimistic_columns
from rapopt.menus.table import MenuCache
from rapopt.reliability.accuracy import accuracy_misses
from rapopt.rules.engine import BOUNDING_ROUNDS, solve_native
from rapopt.tolerances import SMALLEST_GAP

QUADRATURE_ERROR = 2e-8  # relative, on the designs that place the nodes; a bound gives away ten times that
FEWEST_NODES, MOST_NODES, NODE_GROWTH = 24, 1000, 1.2
PLACING_SHARE = 0.2  # of the time, for each step that places the nodes
FURTHER = 4.0  # times a design's own end, to which the nodes reach where nothing bounds the other designs' lives
INNER_GAP, STEP_SHARE = 0.3, 0.6  # of the gap, and of the time left, for each solve on the way to the longest life
MOST_STEPS, MOST_IDLE_STEPS = 40, 4  # the second are those that find no better design, and may only raise the bound
SOONER = 1e-3  # the next time to try, while every design has missed the target from the start
NEIGHBOURS = 6  # nodes, through which a heuristic interpolates a life

# Takes a cache, a goal, a clock, a gap, a start and a watch.
Run = Callable[[MenuCache, Goal, Clock, float, Design | None, Watch], Outcome]


def quick_search(
    cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None, watch: Watch = unwatched
) -> Outcome:
    """For a bound."""
    with suppress(TooLargeError):
        return solve_native(cache, goal, clock, gap, start, BOUNDING_ROUNDS)
    return Outcome()


def _check_lifetimes(system: System) -> None:
    for model in system.models:
        for kind, component in enumerate(model.components):
            if not has_lifetime(model, [kind]):
                raise InputError(
                    f"subsystem {model.spec.name!r}, component {component.name!r}: the objective "
                    f"{system.problem.objective!r} needs a life law for every component, and a crew or "
                    "measure = 'reliability' for any that is repaired"
                )


def _at(cache: MenuCache, missions: Floats, shares: Floats | None = None) -> MenuCache:
    return cache.under(cache.system.conditions.at_times(missions, shares))


def _least_losses(cache: MenuCache, limits: Floats, clock: Clock, missions: Floats) -> Floats:
    """By time, a loss that no design goes under: each subsystem has its best option for that time."""
    timed = _at(cache, missions).system
    assert timed.scenarios is not None
    if timed.continuous:
        owners, losses, _ = optimistic_columns(timed, limits, clock)
        least = np.minimum.reduceat(losses, group_starts(owners))
    else:
        menus = enumerate(cache.menus(limits))
        least = np.array([timed.scenarios.losses(owner, menu, clock).min(axis=0) for owner, menu in menus])
    return timed.scenarios.by_time(least).min(axis=0)


def _quadrature(cache: MenuCache, limits: Floats, clock: Clock) -> tuple[Floats, Floats, bool]:
    """Nodes and weights in missions, and whether they reach past the end of every design's life."""
    system, longest = cache.system, None
    designs: list[Design] = [[smallest_choice(model) for model in system.models]]
    with suppress(TooLargeError, OutOfTime):
        longest = LifeRule.around(partial(_least_losses, cache, limits, clock.at_least(1.0, 2 * PLACING_SHARE)))
    rule = longest or LifeRule.around(partial(loss_over_time, system, designs[0])) or LifeRule(1.0, FURTHER)
    for own in (np.full(len(limits), np.inf), limits):  # the steepest curve, and one like the optimum's
        goal = Goal(own if all(model.spec.max_units for model in system.models) else limits)
        at_typical = _at(cache, np.array([rule.typical / 2]))
        designs += filter(None, [quick_search(at_typical, goal, clock.share(PLACING_SHARE), 0.1, None).design])
    curves = []
    for curve in (partial(cases_over_time, system, design) for design in designs[1:] or designs):
        if (own_rule := LifeRule.around_all(curve)) is not None:  # an endless life places no nodes
            rule = LifeRule(own_rule.typical, max(rule.end, own_rule.end * (1 if longest else FURTHER)))
            curves.append(curve)
    count = FEWEST_NODES
    means = [rule.mean(curve) for curve in curves]
    while count < MOST_NODES and not clock.expired:
        missions, weights = rule.nodes(count)
        if np.allclose([np.exp(-curve(missions)) @ weights for curve in curves], means, QUADRATURE_ERROR, 0):
            return missions, weights, longest is not None
        count = math.ceil(count * NODE_GROWTH)
    return *rule.nodes(count), False


def _in_hours(outcome: Outcome, hours: float) -> Outcome:
    """Where a loss was minus the log of a share of that many hours."""
    history = [(count, seconds, _value(loss, hours)) for count, seconds, loss in outcome.history]
    return dataclasses.replace(outcome, bound=_value(outcome.bound, hours), history=history)


def _value(loss: float, hours: float) -> float:
    return math.exp(loss) / hours if loss < math.log(np.finfo(float).max) else math.inf


def _by_quadrature(
    run: Run, cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None, watch: Watch
) -> Outcome:
    missions, weights, whole = _quadrature(cache, goal.limits, clock)
    hours, given_away = float(weights.sum()) * cache.system.models[0].mission_time, 10 * QUADRATURE_ERROR

    def in_hours(loss: float, bound: float) -> None:
        watch(_value(loss, hours), _value(bound, hours) * whole * (1 - given_away))

    # A gap in the mean life is a difference of losses, which are under the log of the nodes' span.
    inner = max(gap - 2 * given_away, 0) / max(math.log(missions[-1] / missions[len(missions) // 8]), 1) / 2
    timed = _at(cache, missions, weights / weights.sum())
    outcome = _in_hours(run(timed, Goal(goal.limits), clock, inner, start, in_hours), hours)
    if not outcome.infeasible:
        outcome.bound = outcome.bound * (1 - given_away) if whole else 0.0
    return outcome


class _Lives(Scenarios):
    """For a heuristic: its loss is minus the log of the life at a target, interpolated between the nodes."""

    def __init__(self, timed: Scenarios, most_loss: float) -> None:
        super().__init__(timed.models, timed.tree, timed.cases, timed.worst, timed.curve)
        self.most_loss, self.logs = most_loss, np.log(timed.cases[0].missions / timed.cases[0].missions[-1])

    def judge(self, columns: Floats) -> tuple[Floats, Floats]:
        losses = np.log(self.over_time(self.cases_by_time(columns)).clip(1e-300, 1e300) / self.most_loss)
        first = ((losses < 0).sum(axis=-1, keepdims=True) - NEIGHBOURS // 2).clip(0, len(self.logs) - NEIGHBOURS)
        places = first + np.arange(NEIGHBOURS)
        near, logs = np.take_along_axis(losses, places, axis=-1), self.logs[places]
        low, high = logs[..., NEIGHBOURS // 2 - 1], logs[..., NEIGHBOURS // 2]
        with np.errstate(all="ignore"):
            for width in range(1, NEIGHBOURS):  # Neville's scheme, for the log of the time at a log loss of 0
                left, right = near[..., :-width], near[..., width:]
                logs = (right * logs[..., :-1] - left * logs[..., 1:]) / (right - left)
        return -np.fmin(np.fmax(logs[..., 0], low), high), super().judge(columns)[1]


def _by_interpolation(
    run: Run, cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None, watch: Watch
) -> Outcome:
    """One run of a heuristic, which gives no bound."""
    system, most_loss = cache.system, most_loss_for(goal.life)
    missions = _quadrature(cache, goal.limits, clock)[0]
    missions = np.geomspace(missions[-1] * min(most_loss, 1) * SOONER**2, missions[-1], 2 * len(missions))
    lives = _Lives(system.conditions.at_times(missions), most_loss)
    hours = float(missions[-1]) * system.models[0].mission_time
    outcome = run(cache.under(lives), Goal(goal.limits), clock, gap, start, lambda v, _: watch(_value(v, hours), 0.0))
    return dataclasses.replace(_in_hours(outcome, hours), bound=0.0)


def _by_roots(
    run: Run, cache: MenuCache, goal: Goal, clock: Clock, gap: float, start: Design | None, watch: Watch
) -> Outcome:
    """The most reliable design just past the best life so far either lives longer, or shows that none does."""
    system, most_loss, gap = cache.system, most_loss_for(goal.life), max(gap, SMALLEST_GAP)
    hours, value = system.models[0].mission_time, system.score(start, goal)
    best, inner, past = Outcome(None if value is None else start), INNER_GAP * gap, 1 / ((1 - 0.999 * gap) * hours)
    missions, idle = past / value if value and math.isfinite(value) else 1.0, 0
    for _ in range(MOST_STEPS):
        timed = _at(cache, np.array([missions]))
        found = run(timed, Goal(goal.limits), clock.share(STEP_SHARE), inner, best.design, unwatched)
        own = system.score(found.design, goal)
        if own is None and value is None:
            return dataclasses.replace(found, bound=math.inf if found.infeasible else 0.0, history=[])
        spent = None if found.evaluations is None else found.evaluations + (best.evaluations or 0)
        bound = max(best.bound, float((found.bound > most_loss) / (missions * hours)))
        bound = math.inf if found.bound > most_loss and missions <= SHORTEST else bound  # every life is 0
        best = dataclasses.replace(found, design=best.design, bound=bound, history=best.history, evaluations=spent)
        if gained := own is not None and (value is None or own < value):
            best.design, value = found.design, own
            best.history += [] if spent is None or own is None else [(spent, clock.elapsed, own)]
        assert value is not None
        watch(value, best.bound)
        idle = 0 if gained or math.isinf(value) else idle + 1
        if best.bound >= value * (1 - gap) or clock.expired or idle >= MOST_IDLE_STEPS:
            break
        if math.isinf(value):
            missions *= SOONER
        elif gained:
            missions = past / value
        elif found.bound > most_loss or not found.bound:
            break
        elif inner and found.bound > most_loss * (1 - gap):  # the reliability falls too slowly for that gap
            inner = 0.0
        else:  # that solve settled nothing, so try where its bound would reach the target
            missions *= most_loss / found.bound * (1 + gap)
    return best if start is not None else dataclasses.replace(best, start_accepted=None)


def longest_hours(
    run: Run,
    cache: MenuCache,
    goal: Goal,
    clock: Clock,
    gap: float,
    start: Design | None = None,
    watch: Watch = unwatched,
    in_one_run: bool = False,
) -> Outcome:
    """The design of longest MTTF or life. Where a numerical result misses its accuracy, nothing is proved."""
    _check_lifetimes(cache.system)
    with suppress(TooLargeError):
        cache.menus(goal.limits)  # once, for the copies of the cache
    way = _by_quadrature if goal.mttf else _by_interpolation if in_one_run else _by_roots
    with accuracy_misses() as misses:
        outcome = way(run, cache, goal, clock, gap, start, watch)
    return dataclasses.replace(outcome, bound=0.0) if misses and not outcome.infeasible else outcome
