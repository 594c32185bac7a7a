"""Every non-dominated design of a discrete problem, by the native dynamic programme."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.evaluator.choices import Choice, Design
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.blocks.passes import series_parts
from rapopt.exact.blocks.staircase import NoDesign
from rapopt.exact.designs import Budget, make_budget
from rapopt.exact.series.frontier import Frontier, best_points, merge_in_series
from rapopt.menus.table import MenuCache, Menus, OptionFigures
from rapopt.results.front import Found
from rapopt.rules.relaxation import RuledTable
from rapopt.tolerances import TIE

ENTRIES_AT_ONCE = 1_000_000  # points times subsystems
MOST_RULED_ENTRIES = 20_000_000  # likewise, of one front whose points are all tested against rules


def _frontier(budget: Budget, clock: Clock) -> Frontier | None:
    """Raises OutOfTime where a module can't be listed in time."""
    try:
        parts = series_parts(budget, clock)
    except NoDesign:
        return None
    return merge_in_series(parts, budget.capacity, budget.whole, clock)


class _FrontStates(NamedTuple):
    """A front of a table's rows. Its designs are made on demand."""

    size: int
    picks: Callable[[Ints], Ints]
    frontier: Frontier | None  # None where nothing fits


def _listed(system: System, rows: OptionFigures, limits: Floats, over: Sequence[int], clock: Clock) -> _FrontStates:
    budget = make_budget(system.tree, rows, limits, kept=over)
    if budget is None or (frontier := _frontier(budget, clock)) is None:
        return _FrontStates(0, lambda points: points, None)
    listed = frontier.designs
    states: Ints = np.arange(len(listed))
    if len(listed) and (
        len(budget.resources) > len(over) or system.nested or not budget.whole or system.tree.leaves == 1
    ):
        states = best_points(listed.weights[: len(over)], listed.loss, 0.0 if budget.whole else TIE)
    return _FrontStates(len(states), lambda points: budget.picks(listed, states[points]), frontier)


def _found(system: System, table: Menus, count: int, picks: Callable[[Ints], Ints]) -> Found:
    loss, uses = np.empty(count), np.empty((count, len(system.resources)))
    at_once = max(ENTRIES_AT_ONCE // len(system.models), 1)
    for first in range(0, count, at_once):
        batch = np.arange(first, min(first + at_once, count))
        losses = table.loss[rows := picks(batch)]
        loss[batch], uses[batch] = system.loss(losses), system.totals(losses, table.uses.take(rows, axis=0))
    choices: dict[int, Choice] = {}

    def designs(points: Ints) -> list[Design]:
        rows = picks(points)
        for row in np.unique(rows).tolist():
            if row not in choices:
                owner = table.owners[row]
                choices[row] = table.menus[owner].choice(row - table.starts[owner])
        return [[choices[row] for row in design] for design in rows.tolist()]

    return Found(loss, uses, designs, "exact")


def _ruled_front(system: System, table: Menus, goal: Goal, over: Sequence[int], clock: Clock) -> Found:
    """Branch and bound. A node is done when each point of its relaxed front is legal, or beaten by one that is."""
    ruled = RuledTable(system, table.rows, table.menus.__getitem__, goal, over)
    waiting, kept, whole = [root] if (root := ruled.root(clock)) else [], np.zeros((0, len(system.models)), int), True
    try:
        while waiting:
            clock.check()
            if (plain := ruled.restated(open_ := waiting.pop(), clock)) is None:
                continue
            listed = _listed(plain.system, plain.rows, plain.goal.limits, over, clock)
            if listed.size * len(system.models) > MOST_RULED_ENTRIES:
                raise OutOfTime  # the epsilon method takes over
            whole = whole and not (listed.frontier and listed.frontier.stretch > 1)
            if not listed.size:
                continue
            picks = plain.original(listed.picks(np.arange(listed.size)))
            obeyed = ruled.obeyed(picks)
            every = np.vstack([kept, picks[obeyed.all(axis=0)], picks[~obeyed.all(axis=0)]])
            sound = len(kept) + np.count_nonzero(obeyed.all(axis=0))
            found = _found(system, table, len(every), every.__getitem__)
            points = found.uses[:, over].T, found.loss
            kept = every[best_points(points[0][:, :sound], points[1][:sound], TIE)] if sound else kept
            if not len(rivals := every[(best := best_points(*points, TIE))[best >= sound]]):
                continue
            broken = [
                own for own, holds in zip(system.constraints, ruled.obeyed(rivals), strict=True) if not holds.all()
            ]
            rival = rivals[len(rivals) // 2]
            waiting += (
                [open_] if ruled.tighten(broken, open_, clock) else ruled.halves(ruled.broken(rival)[0], open_, rival)
            )
    except OutOfTime:
        if not len(kept):
            raise
        whole = False
    found = _found(system, table, len(kept), kept.__getitem__)
    return (
        found
        if whole
        else dataclasses.replace(found, reason=f"cut short ({clock.reason or 'too many points'})", proved=False)
    )


def exact_front(cache: MenuCache, goal: Goal, over: Sequence[int], clock: Clock) -> Found:
    system, table = cache.system, cache.table(goal.limits)
    if system.constraints:
        return _ruled_front(system, table, goal, over, clock)
    count, picks, frontier = _listed(system, table.rows, goal.limits, over, clock)
    if frontier is None or not count:
        whole = frontier is None or frontier.stretch < np.inf
        return Found.of(system, [], "exact", reason=None if whole else clock.reason or "time limit", proved=whole)
    found = _found(system, table, count, picks)
    if frontier.stretch > 1:
        cause = f"thinned ({clock.reason or 'time limit'})" if frontier.hurried else "thinned to fit in memory"
        found.reason, found.proved = cause, False
        if frontier.stretch < np.inf:
            found.loss_factor = frontier.stretch
            found.reason += (
                f": every design is matched, at no more use, within {100 * (frontier.stretch - 1):.2g}% of its -ln R"
            )
    return found
