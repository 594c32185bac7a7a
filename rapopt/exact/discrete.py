"""Solves a table of options exactly, whatever the structure and the goal."""

import math

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.knapsack import Knapsack, knapsack_for, make_knapsack
from rapopt.exact.network.walk import pack_network
from rapopt.exact.pareto import Module, OutOfTime, modules_of
from rapopt.exact.series.search import Packing, pack
from rapopt.menus.table import OptionFigures
from rapopt.reliability.probability import certain_failure
from rapopt.tolerances import common_step

MODULES_FROM = 13  # subsystems; a smaller network is quicker searched whole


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
    if system.networks and goal.minimize is not None:
        return _bisect(system, rows, goal, clock, gap, known, rounds)
    knapsack = knapsack_for(goal, rows.owners, rows.loss, rows.uses)
    if knapsack is None:
        return Packing(None, known, math.inf)
    if system.networks:
        best = _pack_structure(system, knapsack, clock, gap, known, rounds)
    else:
        step = 0.0 if goal.minimize is None else common_step(knapsack.values) or 0.0
        best = pack(knapsack, clock, gap, known, step, rounds)
    if best.picks is not None:
        best.picks = knapsack.rows[best.picks]
        if goal.minimize is None and best.bound > certain_failure(rows.loss, len(system.models)) * 0.9:
            best.value = best.bound = math.inf
    return best


def modules_knapsack(modules: list[Module], capacity: Array) -> Knapsack | None:
    if not all(len(module.loss) for module in modules):
        return None
    owners = np.repeat(np.arange(len(modules)), [len(module.loss) for module in modules])
    loss = np.concatenate([module.loss for module in modules])
    uses = np.hstack([module.weights for module in modules]).T
    return make_knapsack(owners, np.minimum(loss, certain_failure(loss, len(modules))), uses, capacity, exact=False)


def _pack_structure(
    system: System, knapsack: Knapsack, clock: Clock, gap: float, known: float, rounds: float
) -> Packing:
    """A chain of small networks is a series system of their undominated designs; anything else is one network."""
    if len(system.networks) + system.in_series.sum() > 1 and len(system.models) >= MODULES_FROM:
        try:
            return _pack_modules(modules_of(system, knapsack, clock.share(0.6)), knapsack, clock, gap, known, rounds)
        except (TooLargeError, OutOfTime):
            pass
    return pack_network(system.diagram, knapsack, clock, gap, known, rounds)


def _pack_modules(
    modules: list[Module], knapsack: Knapsack, clock: Clock, gap: float, known: float, rounds: float
) -> Packing:
    outer = modules_knapsack(modules, knapsack.capacity)
    if outer is None:
        return Packing(None, known, math.inf)
    best = pack(outer, clock, gap, known, rounds=rounds)
    if best.picks is not None:
        chosen = outer.rows[best.picks] - np.cumsum([0, *(len(module.loss) for module in modules[:-1])])
        best.picks = np.empty(len(knapsack.starts), int)
        for module, design in zip(modules, chosen, strict=True):
            best.picks[module.members] = module.picks[design]
    return best


def _bisect(
    system: System, rows: OptionFigures, goal: Goal, clock: Clock, gap: float, known: float, rounds: float
) -> Packing:
    """The least of a resource in a network: halve the range of budgets at which the target may be met."""
    resource = goal.minimize
    assert resource is not None
    amounts = rows.uses[:, resource]
    step = common_step(amounts[np.isfinite(amounts)])
    starts = np.searchsorted(rows.owners, np.arange(len(system.models)))
    best = Packing(None, known, float(np.minimum.reduceat(amounts, starts).sum()))
    while best.bound < best.value * (1 - max(gap if step is None else 0, 1e-11)):
        budget = min((best.bound + best.value) / 2, goal.limits[resource])
        if step and math.isfinite(best.value):
            budget = math.floor(budget / step + 1e-6) * step
        within = Goal(goal.limits).with_limit(resource, budget)
        found = solve_rows(system, rows, within, clock, 0.0, goal.most_loss * (1 + 1e-12) + 1e-300, rounds)
        if found.picks is not None:
            best.picks, best.value = found.picks, float(amounts[found.picks].sum())
        elif found.bound < goal.most_loss:
            break
        else:
            best.bound = math.inf if math.isinf(best.value) else budget + (step or 0.0)
        if clock.expired:
            break
    return best
