"""Every non-dominated design of a discrete problem, by the native dynamic programme."""

from collections.abc import Sequence

import numpy as np

from rapopt.arrays import Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choice, Design
from rapopt.evaluator.goal import Goal
from rapopt.exact.blocks.passes import series_parts
from rapopt.exact.blocks.steps import Dead
from rapopt.exact.designs import Budget, make_budget
from rapopt.exact.series.frontier import Frontier, best_points, merge_in_series
from rapopt.menus.table import MenuCache
from rapopt.results.front import Found
from rapopt.tolerances import TIE

ENTRIES_AT_ONCE = 1_000_000  # points times subsystems


def _frontier(budget: Budget, clock: Clock) -> Frontier | None:
    """Raises OutOfTime where a module can't be listed in time."""
    try:
        parts = series_parts(budget, clock)
    except Dead:
        return None
    return merge_in_series(parts, budget.capacity, budget.whole, clock)


def exact_front(cache: MenuCache, goal: Goal, over: Sequence[int], clock: Clock) -> Found:
    system, table = cache.system, cache.table(goal.limits)
    budget = make_budget(system.tree, table.rows, goal.limits, kept=over)
    if budget is None or (frontier := _frontier(budget, clock)) is None:
        return Found.of(system, [], "exact")
    listed = frontier.designs
    if not len(listed):
        whole = frontier.stretch < np.inf
        return Found.of(system, [], "exact", reason=None if whole else clock.reason or "time limit", proved=whole)
    states: Ints = np.arange(len(listed))
    if len(budget.resources) > len(over) or system.nested or not budget.whole or len(system.models) == 1:
        states = best_points(listed.weights[: len(over)], listed.loss, 0.0 if budget.whole else TIE)
    loss, uses = np.empty(len(states)), np.empty((len(states), len(system.resources)))
    at_once = max(ENTRIES_AT_ONCE // len(system.models), 1)
    for first in range(0, len(states), at_once):
        batch = slice(first, first + at_once)
        rows = budget.picks(listed, states[batch])
        losses = table.loss[rows]
        loss[batch], uses[batch] = system.loss(losses), system.totals(losses, table.uses.take(rows, axis=0))
    choices: dict[int, Choice] = {}

    def designs(points: Ints) -> list[Design]:
        rows = budget.picks(listed, states[points])
        for row in np.unique(rows).tolist():
            if row not in choices:
                owner = table.owners[row]
                choices[row] = table.menus[owner].choice(row - table.starts[owner])
        return [[choices[row] for row in design] for design in rows.tolist()]

    found = Found(loss, uses, designs, "exact")
    if frontier.stretch > 1:
        cause = f"thinned ({clock.reason or 'time limit'})" if frontier.hurried else "thinned to fit in memory"
        found.reason, found.proved = cause, False
        if frontier.stretch < np.inf:
            found.loss_factor = frontier.stretch
            found.reason += (
                f": every design is matched, at no more use, within {100 * (frontier.stretch - 1):.2g}% of its -ln R"
            )
    return found
