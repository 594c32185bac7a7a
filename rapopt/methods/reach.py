"""A limit for a goal that has none: the leanest design uses no more than any that reaches the target."""

import numpy as np

from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.menus.counts import Unbounded, most_units
from rapopt.menus.listing import rooms
from rapopt.menus.table import MenuCache
from rapopt.problem import Problem, Subsystem
from rapopt.rules.engine import solve_native

FIRST_SPARES, GROWTH = 2, 3  # each trial allows this many times the spares of the one before
ROUGH_GAP = 0.05  # a dearer design only makes the menus a little longer
SHARE = 0.5  # of a time limit


def _unbounded(system: System, goal: Goal) -> dict[str, Unbounded]:
    """The subsystems whose counts nothing bounds."""
    found: dict[str, Unbounded] = {}
    subsystems = system.problem.subsystems
    if any(subsystem.max_units is None for subsystem in subsystems):
        for subsystem, model, room in zip(subsystems, system.models, rooms(system, goal.limits), strict=False):
            try:
                if subsystem.max_units is None and not (model.least_unit_uses[:, room < np.inf] > 0).any(axis=1).all():
                    most_units(model, room)
            except Unbounded as error:
                found[subsystem.name] = error
    return found


def _capped(subsystem: Subsystem, spares: int) -> Subsystem:
    needed = max(subsystem.enough_units, sum(part.keep for part in subsystem.components))
    spares = max(spares, spares * needed // 100)  # of a fleet, so many in a hundred
    return subsystem.model_copy(update={"max_units": min(needed + spares, subsystem.unit_ceiling)})


def within_reach(system: System, goal: Goal, clock: Clock, margin: float = 1.0) -> Goal:
    """The same goal, but where nothing bounds a count of units, with a limit that no better design passes.

    The limit is `margin` times the value of a design that was found with few spares.
    """
    if goal.minimize is None or goal.limits[goal.minimize] < np.inf or not (loose := _unbounded(system, goal)):
        return goal
    problem, clock, spares, tried = system.problem, clock.share(SHARE), FIRST_SPARES, None
    while tried is None or not clock.expired:
        subsystems = tuple(_capped(own, spares) if own.name in loose else own for own in problem.subsystems)
        if subsystems == tried:
            break
        trial = System(Problem.model_construct(None, **dict(problem) | {"subsystems": subsystems}))
        cache = MenuCache(trial)
        cache.keep_to(clock)
        try:
            design = solve_native(cache, goal, clock.at_least(1.0), ROUGH_GAP).design
        except TooLargeError:
            break
        if (value := trial.score(design, goal)) is not None:
            return goal.with_limit(goal.minimize, value * margin)
        tried, spares = subsystems, spares * GROWTH
    most = max((own.max_units or 0 for own in tried or () if own.name in loose), default=0)
    beyond = f"; no design with up to {most:,} units in a subsystem was found to reach the target" * bool(most)
    raise Unbounded(f"{next(iter(loose.values()))}{beyond}")
