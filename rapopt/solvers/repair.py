"""Moves a solver's point, which may pass a limit by the solver's tolerance, the shortest way back inside."""

import math

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.evaluator.choices import Design
from rapopt.solvers.best_allowed import BestAllowed
from rapopt.tolerances import LIMIT_TOLERANCE

STEP = 1e-7  # of a parameter's position, for slopes
NEWTON_STEPS = 12
FIRST_MARGIN = 1e-11  # aimed for inside each limit, relatively; it grows with each step, to outrun curvature


class _Neighbourhood:
    """The designs that differ from one only in the positions of its continuous parameters."""

    def __init__(self, incumbent: BestAllowed, design: Design) -> None:
        self.incumbent, self.design = incumbent, design
        self.free = [
            (owner, column, parameter)
            for owner, (model, choice) in enumerate(zip(incumbent.system.models, design, strict=True))
            for column, parameter in enumerate(model.parameters)
            if choice.counts[parameter.component] and parameter.worst != parameter.best
        ]
        self.start = np.array([p.position(design[owner].parameters[column]) for owner, column, p in self.free])

    def at(self, point: Floats) -> Design:
        design = list(self.design)
        for (owner, column, parameter), position, first in zip(self.free, point, self.start, strict=True):
            if position != first:
                values = list(design[owner].parameters)
                values[column] = float(parameter.value(position))
                design[owner] = design[owner]._replace(parameters=tuple(values))
        return design

    def excesses(self, point: Floats) -> Floats:
        """How far each limit, the target and each inequality of the user's is passed, relatively."""
        system, goal, rules, design = self.incumbent.system, self.incumbent.goal, self.incumbent.rules, self.at(point)
        losses, uses = system.assess(design)
        totals, most = np.append(uses, system.loss(losses)), np.append(goal.limits, goal.most_loss)
        held = np.isfinite(most)
        excesses = (totals[held] - most[held]) / np.where(most[held] > 0, most[held], 1.0)
        if rules is None:
            return excesses
        if not rules.binding.write(rules.model, design):  # past a bound on a variable
            return np.full(len(excesses) + sum(not rule.row.equality for rule in rules.each), math.inf)
        return np.append(excesses, [rule.excess() for rule in rules.each if not rule.row.equality])

    def slopes(self, point: Floats, here: Floats) -> tuple[Floats, Floats]:
        """By row and parameter; and for each parameter the one way that is closed to it, or 0."""
        slopes, closed = np.zeros((len(here), len(point))), np.zeros(len(point))
        for column, unit in enumerate(np.eye(len(point))):
            for way in (1, -1):
                moved = point + way * STEP * unit
                if 0 <= moved[column] <= 1 and np.isfinite(there := self.excesses(moved)).all():
                    slopes[:, column] = (there - here) / (way * STEP)
                else:
                    closed[column] = way
        return slopes, closed


def repair(incumbent: BestAllowed, design: Design, clock: Clock) -> bool:
    """Offers the nearest design that meets everything, if Newton's method finds one."""
    around = _Neighbourhood(incumbent, design)
    point, tight = around.start, None
    for done in range(NEWTON_STEPS):
        here = around.excesses(point)
        if not (len(point) and np.isfinite(here).all()) or (done and clock.expired):
            break
        slopes, closed = around.slopes(point, here)
        tight = (here > LIMIT_TOLERANCE) if tight is None else tight | (here > LIMIT_TOLERANCE)
        wanted = -np.maximum(here[tight] + FIRST_MARGIN * 3**done, 0)
        move = np.linalg.lstsq(slopes[tight], wanted)[0]
        while (blocked := move * closed > 0).any():
            slopes[:, blocked], closed[blocked] = 0, 0
            move = np.linalg.lstsq(slopes[tight], wanted)[0] * slopes.any(axis=0)
        point = np.clip(point + move, 0, 1)
        if incumbent.offer(around.at(point)):
            return True
    return False
