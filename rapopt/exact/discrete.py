"""Solves a table of options exactly, whatever the structure and the goal, by the engine that suits it."""

import math

import numpy as np

from rapopt.arrays import group_starts
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.blocks.search import pack_blocks
from rapopt.exact.designs import Budget, make_budget
from rapopt.exact.knapsack import knapsack_for, make_knapsack
from rapopt.exact.network import settings as network
from rapopt.exact.network.search import pack_network
from rapopt.exact.packing import Packing
from rapopt.exact.series.search import pack
from rapopt.menus.table import OptionFigures
from rapopt.reliability.probability import certain_failure
from rapopt.tolerances import SMALLEST_GAP, VALUE_TOLERANCE, common_step

WORST_FIRST_LOSS = 10.0  # in a first design, any greater loss of a subsystem counts as this


def solve_rows(
    system: System,
    rows: OptionFigures,
    goal: Goal,
    clock: Clock,
    gap: float,
    known: float = math.inf,
    rounds: float = math.inf,
) -> Packing:
    """The best row for each subsystem, if it beats `known`. No picks and an infinite bound mean infeasible.

    `rounds` cuts the effort short, for a quick design with a weaker bound.
    """
    if not system.nested:
        return _in_series(rows, goal, clock, gap, known, rounds)
    if goal.minimize is not None:
        return _bisect(system, rows, goal, clock, gap, known, rounds)
    return _nested(system, rows, goal, Packing(None, known), clock, gap, rounds)


def _in_series(rows: OptionFigures, goal: Goal, clock: Clock, gap: float, known: float, rounds: float) -> Packing:
    knapsack = knapsack_for(goal, *rows)
    if knapsack is None:
        return Packing(None, known, math.inf)
    step = 0.0 if goal.minimize is None else common_step(knapsack.values) or 0.0
    best = pack(knapsack, clock, gap, known, step, rounds)
    if best.picks is not None:
        best.picks = knapsack.rows[best.picks]
        if goal.minimize is None and best.bound > certain_failure(rows.loss, len(knapsack.starts)) * 0.9:
            best.value = best.bound = math.inf
    return best


def _first_design(budget: Budget, clock: Clock, rounds: float) -> Packing:
    """What fits does not depend on the structure: solve as if it were a series, with the fewest copies."""
    tree, leaves = budget.tree, list(budget.leaves)
    for leaf in tree.counts:
        leaves[leaf] = leaves[leaf].take(leaves[leaf].loss.argmax(axis=0, keepdims=True))
    owners = np.repeat(np.arange(len(leaves)), [len(options) for options in leaves])
    multiples = tree.multiples(np.array([options.loss[0] for options in leaves]))
    weights = np.hstack([options.weights for options in leaves]) * multiples[owners]
    loss = np.minimum(np.concatenate([options.loss for options in leaves]), WORST_FIRST_LOSS)
    knapsack = make_knapsack(owners, loss, weights.T, budget.capacity, exact=False)
    if knapsack is None:
        return Packing(bound=math.inf)
    first = pack(knapsack, clock, 0.0, rounds=rounds + 1, any_will_do=True)
    if first.picks is not None:
        first.picks = np.concatenate([options.trace.entries[0] for options in leaves])[knapsack.rows[first.picks]]
    return first


def _nested(
    system: System, rows: OptionFigures, goal: Goal, best: Packing, clock: Clock, gap: float, rounds: float
) -> Packing:
    tree, budget = system.tree, make_budget(system.tree, rows, goal.limits)
    first = Packing(bound=math.inf) if budget is None else _first_design(budget, clock, rounds)
    if budget is None or first.picks is None:
        best.bound = math.inf if math.isinf(first.bound) else 0.0
        return best
    best.offer(first.picks, float(budget.loss_of(first.picks)))
    best.prove(min(best.value, float(tree.loss(np.array([own.loss.min() for own in budget.leaves])))))
    if best.settled(0):
        return best
    if tree.networks and tree.leaves <= network.SETTINGS.walked_whole and not tree.copied:
        pack_network(budget, best, clock, gap, rounds)
        return best
    try:
        pack_blocks(budget, best, clock, gap, rounds)
    except TooLargeError:
        pack_network(budget, best, clock, gap, rounds)
    return best


def _bisect(
    system: System, rows: OptionFigures, goal: Goal, clock: Clock, gap: float, known: float, rounds: float
) -> Packing:
    """The least of a resource in any structure: halve the range of budgets at which the target may be met."""
    resource = goal.minimize
    assert resource is not None
    amounts = rows.uses[:, resource]
    step = common_step(amounts[np.isfinite(amounts)])
    best = Packing(None, known, float(np.minimum.reduceat(amounts, group_starts(rows.owners)).sum()))
    undecided = math.inf  # the least budget at which a search that was cut short settled nothing
    while best.bound < (high := min(best.value, undecided)) * (1 - max(0 if step else gap, SMALLEST_GAP)):
        budget = min((best.bound + high) / 2, goal.limits[resource])
        if step and math.isfinite(high):
            budget = math.floor(budget / step + 1e-6) * step
        question = Packing(None, goal.most_loss * (1 + VALUE_TOLERANCE) + 1e-300, any_will_do=True)
        found = _nested(system, rows, Goal(goal.limits).with_limit(resource, budget), question, clock, 0.0, rounds)
        if found.picks is not None:
            best.picks = found.picks
            best.value = float(system.totals(rows.loss[found.picks], rows.uses[found.picks])[resource])
        elif found.bound >= goal.most_loss and found.bound > 0:
            best.bound = math.inf if math.isinf(high) else budget + (step or 0.0)
        elif math.isinf(undecided := budget):
            break
        if clock.expired:
            break
    return best
