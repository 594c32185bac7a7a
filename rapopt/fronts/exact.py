"""Every non-dominated design of a discrete problem, by the native dynamic programme."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choice, Design
from rapopt.evaluator.goal import Goal
from rapopt.exact.knapsack import Knapsack, knapsack_for
from rapopt.exact.pareto import best_points, merge_modules, modules_of
from rapopt.menus.table import MenuCache
from rapopt.results.front import Found
from rapopt.tolerances import common_step

ENTRIES_AT_ONCE = 4_000_000
_GRAIN = 2.0**-46  # of the largest total


def whole_weights(amounts: Array, terms: int) -> tuple[Array, float]:
    """Whole numbers that add exactly, and their unit: the decimal step, or else a very fine binary one."""
    step = common_step(amounts) or float(amounts.max()) * terms * _GRAIN
    return np.rint(amounts / step), step


def _with_objectives(knapsack: Knapsack, uses: Array, over: Sequence[int]) -> tuple[Knapsack, list[int]]:
    """The knapsack with a weight for each objective, and then one for each other limit that can bind."""
    resources = list(dict.fromkeys([*over, *knapsack.resources.tolist()]))
    weights, capacity = [], []
    for resource in resources:
        own, step = whole_weights(uses[knapsack.rows, resource], len(knapsack.starts))
        weights.append(own - knapsack.least(own).repeat(knapsack.sizes))
        place = np.flatnonzero(knapsack.resources == resource)
        room = (knapsack.capacity * knapsack.steps)[place[0]] / step if len(place) else np.inf
        capacity.append(
            np.floor(room + 1e-6) if room < np.inf else np.maximum.reduceat(weights[-1], knapsack.starts).sum() + 1
        )
    return dataclasses.replace(knapsack, weights=np.array(weights), capacity=np.array(capacity)), resources


def exact_front(cache: MenuCache, goal: Goal, over: Sequence[int], clock: Clock) -> Found:
    system, table = cache.system, cache.table(goal.limits)
    knapsack = knapsack_for(goal, *table.rows)
    if knapsack is None:
        return Found.of(system, [], "exact")
    knapsack, resources = _with_objectives(knapsack, table.uses, over)
    frontier = merge_modules(modules_of(system, knapsack, clock), knapsack.capacity, clock)
    states = np.arange(len(frontier.loss))
    if not len(states):
        return Found.of(system, [], "exact", reason=None if frontier.stretch == 1 else clock.reason)
    if len(resources) > len(over) or np.isinf(table.loss).any():
        # All designs that are sure to fail tie, however many of their subsystems do.
        sure = knapsack.values[np.isinf(table.loss[knapsack.rows])].min(initial=np.inf)
        states = best_points(frontier.weights[: len(over)], np.minimum(frontier.loss, sure))
    loss, uses = np.empty(len(states)), np.empty((len(states), len(system.resources)))
    columns, at_once = table.uses.T.copy(), max(ENTRIES_AT_ONCE // len(system.models), 1)
    for first in range(0, len(states), at_once):
        batch = slice(first, first + at_once)
        rows = knapsack.rows[frontier.picks(states[batch])]
        loss[batch], uses[batch] = system.loss(table.loss[rows]), columns.take(rows, axis=1).sum(axis=2).T
    choices: dict[int, Choice] = {}

    def designs(points: Array) -> list[Design]:
        rows = knapsack.rows[frontier.picks(states[points])]
        for row in np.unique(rows).tolist():
            if row not in choices:
                owner = table.owners[row]
                choices[row] = table.menus[owner].choice(row - table.starts[owner])
        return [[choices[row] for row in design] for design in rows.tolist()]

    found = Found(loss, uses, designs, "exact")
    if frontier.stretch > 1:
        cause = f"thinned ({clock.reason})" if frontier.hurried else "thinned to fit in memory"
        found.reason, found.proved = cause, False
        if frontier.stretch < np.inf:
            found.loss_factor = frontier.stretch
            found.reason += (
                f": every design is matched, at no more use, within {100 * (frontier.stretch - 1):.2g}% of its -ln R"
            )
    return found
