"""Looks for a better design under a user's rules, which the native engine can't read, by trying designs on them."""

import math

import numpy as np

from rapopt.arrays import Ints
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.choices import Design
from rapopt.menus.table import Menus
from rapopt.solvers.best_allowed import BestAllowed
from rapopt.solvers.cutting_short import CutShort, in_time
from rapopt.solvers.rules import Rules
from rapopt.tolerances import VALUE_TOLERANCE, with_tolerance

MOST_ENTRIES = 400_000  # designs times subsystems: some tens of milliseconds to rank


def _every_design(table: Menus) -> Ints:
    sizes = np.diff(table.starts)
    return np.arange(sizes.prod())[:, None] // np.cumprod([1, *sizes[:-1]]) % sizes + table.starts[:-1]


def _one_change_from(table: Menus, design: Design) -> Ints:
    own = [menu.find(choice) or 0 for menu, choice in zip(table.menus, design, strict=True)] + table.starts[:-1]
    rows = np.flatnonzero(table.loss != table.loss[own][table.owners])[: MOST_ENTRIES // len(own)]
    picks = np.tile(own, (len(rows), 1))
    picks[np.arange(len(rows)), table.owners[rows]] = rows
    return picks


def try_rivals(incumbent: BestAllowed, rules: Rules, clock: Clock) -> float:
    """Offers designs, the best first: all of them if they are few, or else the incumbent's neighbours.

    Returns a true bound under the rules, which is infinite if no design meets them.
    """
    system, goal = incumbent.system, incumbent.goal
    try:
        table = in_time(clock, rules.binding.every_option)
    except (TooLargeError, CutShort):
        return 0.0
    width = len(table.menus) * (system.scenarios.size if system.scenarios else 1)
    every = math.prod(np.diff(table.starts).tolist()) * width <= MOST_ENTRIES
    if every:
        picks = _every_design(table)
    elif incumbent.design is not None:
        picks = _one_change_from(table, incumbent.design)[: MOST_ENTRIES // width]
    else:
        return 0.0
    columns = system.scenarios.of_menus(table.menus, Clock()) if system.scenarios else None
    loss, uses, _ = system.of_rows(table.loss, table.uses, columns, picks)
    values = loss if goal.minimize is None else uses[:, goal.minimize]
    fits = (uses <= with_tolerance(with_tolerance(goal.limits))).all(axis=1) & (loss <= with_tolerance(goal.most_loss))
    rivals, bound = np.flatnonzero(fits & (values <= incumbent.value)), math.inf
    for rival in rivals[np.argsort(values[rivals], kind="stable")]:
        if clock.expired or incumbent.offer(table.design(picks[rival])):
            bound = min(float(values[rival]) * (1 - VALUE_TOLERANCE), np.finfo(float).max)
            break
    return min(bound, incumbent.value) if every and rules.decidable else 0.0
