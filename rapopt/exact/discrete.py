"""Solves a table of options exactly, whatever the structure and the goal, by the engine that suits it."""

import contextlib
import dataclasses
import math

import numpy as np

from rapopt.arrays import Ints, group_starts
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal, Watch, unwatched
from rapopt.evaluator.system import System
from rapopt.exact.blocks import settings as blocks
from rapopt.exact.blocks.passes import series_parts
from rapopt.exact.blocks.search import solve_blocks
from rapopt.exact.blocks.staircase import NoDesign
from rapopt.exact.designs import Budget, make_budget, picks_in_series, side_by_side
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.knapsack import knapsack_for, make_knapsack
from rapopt.exact.network.search import is_small, solve_network
from rapopt.exact.series.search import solve_knapsack
from rapopt.exact.total_cost import INNER_SHARE, Cheapest, Reply, by_budgets, by_slopes, value_to_beat
from rapopt.menus.table import OptionFigures
from rapopt.reliability.probability import certain_failure
from rapopt.tolerances import SMALLEST_GAP, VALUE_TOLERANCE, common_step

WORST_FIRST_LOSS = 10.0  # in a first design, any greater loss of a subsystem counts as this
LISTED_PRODUCTS = 30_000_000  # in one step, while modules are listed whole for the least total cost


def solve_rows(
    system: System,
    rows: OptionFigures,
    goal: Goal,
    clock: Clock,
    gap: float,
    known: float = math.inf,
    rounds: float = math.inf,
    watch: Watch = unwatched,
) -> Incumbent:
    """The best row for each subsystem, if it beats `known`. No picks and an infinite bound mean infeasible.

    `rounds` cuts the effort short, for a quick design with a weaker bound.
    """
    best = Incumbent(None, known, watch=watch)
    if goal.failure_cost:
        if not system.nested:
            return by_slopes(rows, goal, best, clock, gap, rounds)
        return _least_total(system, rows, goal, best, clock, gap, rounds)
    if not system.nested:
        return _in_series(rows, goal, best, clock, gap, rounds)
    if goal.minimize is not None:
        return _bisect(system, rows, goal, best, clock, gap, rounds)
    return _nested(system, rows, goal, best, clock, gap, rounds)


def _in_series(rows: OptionFigures, goal: Goal, best: Incumbent, clock: Clock, gap: float, rounds: float) -> Incumbent:
    knapsack = knapsack_for(goal, *rows)
    if knapsack is None:
        return Incumbent(None, best.value, math.inf)
    step = 0.0 if goal.minimize is None else common_step(knapsack.values) or 0.0
    best = solve_knapsack(knapsack, clock, gap, best.value, step, rounds, watch=best.watch)
    if best.picks is not None:
        best.picks = knapsack.rows[best.picks]
        if goal.minimize is None and best.bound > certain_failure(rows.loss, len(knapsack.starts)) * 0.9:
            best.value = best.bound = math.inf
    return best


def _first_design(budget: Budget, clock: Clock, rounds: float) -> Incumbent:
    """What fits does not depend on the structure: solve as if it were a series, with the fewest copies."""
    tree, leaves = budget.tree, list(budget.leaves)
    for leaf in tree.counts:
        leaves[leaf] = leaves[leaf].take(leaves[leaf].loss.argmax(axis=0, keepdims=True))
    owners, loss, weights = side_by_side(leaves)
    weights = weights * tree.multiples(np.array([options.loss[0] for options in leaves]))[owners, None]
    knapsack = make_knapsack(owners, np.minimum(loss, WORST_FIRST_LOSS), weights, budget.capacity, exact=False)
    if knapsack is None:
        return Incumbent(bound=math.inf)
    first = solve_knapsack(knapsack, clock, 0.0, rounds=rounds + 1, any_will_do=True)
    if first.picks is not None:
        first.picks = np.concatenate([options.trace.entries[0] for options in leaves])[knapsack.rows[first.picks]]
    return first


def _lightest(budget: Budget) -> Incumbent | None:
    """Each subsystem's option of least share of the limits, if those fit together. The tree must have no copies."""
    shares = 1 / np.maximum(budget.capacity, 1e-300)
    chosen = [(options, (shares @ options.weights).argmin()) for options in budget.leaves]
    if (sum(options.weights[:, place] for options, place in chosen) > budget.capacity).any():
        return None
    return Incumbent(np.array([options.trace.entries[0][place] for options, place in chosen]))


def _nested(
    system: System, rows: OptionFigures, goal: Goal, best: Incumbent, clock: Clock, gap: float, rounds: float
) -> Incumbent:
    tree, budget = system.tree, make_budget(system.tree, rows, goal.limits, clock=clock.share(0.5))
    if budget is None:
        best.bound = math.inf
        return best
    walked = bool(tree.networks) and is_small(budget)  # then a first beam is as quick as a first design
    first = (_lightest(budget) if walked else None) or _first_design(budget, clock, rounds)
    if first.picks is None:
        best.bound = math.inf if math.isinf(first.bound) else 0.0
        return best
    best.offer(first.picks, float(budget.loss_of(first.picks)))
    best.prove(float(tree.loss(np.array([own.loss.min() for own in budget.leaves]))))
    if best.settled(0):
        return best
    try:
        (solve_network if walked else solve_blocks)(budget, best, clock, gap, rounds)
    except TooLargeError:
        solve_network(budget, best, clock, gap, rounds)
    return best


def _bisect(
    system: System, rows: OptionFigures, goal: Goal, best: Incumbent, clock: Clock, gap: float, rounds: float
) -> Incumbent:
    """The least of a resource in any structure: halve the range of budgets at which the target may be met."""
    resource = goal.minimize
    assert resource is not None
    amounts = rows.uses[:, resource]
    step = common_step(amounts[np.isfinite(amounts)])
    best.bound = float(np.minimum.reduceat(amounts, group_starts(rows.owners)).sum())
    undecided = math.inf  # the least budget at which a search that was cut short settled nothing
    while best.bound < (high := min(best.value, undecided)) * (1 - max(0 if step else gap, SMALLEST_GAP)):
        budget = min((best.bound + high) / 2, goal.limits[resource])
        if step and math.isfinite(high):
            budget = math.floor(budget / step + 1e-6) * step
        question = Incumbent(None, goal.most_loss * (1 + VALUE_TOLERANCE) + 1e-300, any_will_do=True)
        found = _nested(system, rows, Goal(goal.limits).with_limit(resource, budget), question, clock, 0.0, rounds)
        if found.picks is not None:
            best.picks = found.picks
            best.value = float(system.totals(rows.loss[found.picks], rows.uses[found.picks])[resource])
        elif found.bound >= goal.most_loss and found.bound > 0:
            best.bound = math.inf if math.isinf(high) else budget + (step or 0.0)
        elif math.isinf(undecided := budget):
            break
        best.watch(best.value, best.bound)
        if clock.expired:
            break
    return best


def _least_total(
    system: System, rows: OptionFigures, goal: Goal, best: Incumbent, clock: Clock, gap: float, rounds: float
) -> Incumbent:
    """Modules that can be listed whole make a series system. Otherwise budgets are tried one by one."""
    resource = goal.minimize
    assert resource is not None
    if (budget := make_budget(system.tree, rows, goal.limits, [resource], clock.share(0.5))) is None:
        return Incumbent(None, best.value, math.inf)

    def best_within(amount: float, useless: float) -> Reply[Ints]:
        question = Incumbent(None, value_to_beat(useless, INNER_SHARE * gap))
        plain = Goal(goal.limits).with_limit(resource, amount)
        found = _nested(system, rows, plain, question, clock, INNER_SHARE * gap, rounds)
        if found.picks is None or found.value > goal.most_loss:
            return Reply(None, math.inf, found.bound, found.picks is None and math.isinf(found.bound))
        total = goal.values(np.array(found.value), system.totals(rows.loss[found.picks], rows.uses[found.picks]))
        return Reply(found.picks, float(total), found.bound, False)

    with contextlib.suppress(TooLargeError, OutOfTime):
        most = LISTED_PRODUCTS if math.isinf(rounds) else blocks.SETTINGS.plain_products
        return _least_total_of_modules(budget, goal, best, clock, gap, rounds, most)
    least = float(budget.least[-1, 0] * budget.steps[0]) * (1 - VALUE_TOLERANCE)
    cheapest = by_budgets(best_within, goal, least, Cheapest[Ints](None, best.value), clock, gap, best.watch)
    return Incumbent(cheapest.design, cheapest.total, cheapest.bound)


def _least_total_of_modules(
    budget: Budget, goal: Goal, best: Incumbent, clock: Clock, gap: float, rounds: float, most_products: float
) -> Incumbent:
    try:
        parts = series_parts(budget, clock.share(0.5), most_products)
    except NoDesign:
        return Incumbent(None, best.value, math.inf)
    owners, loss, weights = side_by_side(parts)
    own = dataclasses.replace(goal, limits=goal.limits[budget.resources], minimize=0)
    best = by_slopes(OptionFigures(owners, loss, weights * budget.steps), own, best, clock, gap, rounds)
    best.picks = None if best.picks is None else picks_in_series(budget, parts, best.picks)
    return best
