"""One cell of an epsilon-constraint front: the most reliable design within some limits, proved or not."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.errors import SolverError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome, relative_gap
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.methods.run import run_plan
from rapopt.methods.with_solver import route_for
from rapopt.tolerances import DISCRETE_GAP, with_tolerance

CELL_GAP = 1e-10  # asked of a discrete cell, since neighbours on a front may differ by less than the usual gap
RECENT_CELLS = 200  # searched for a design to start from


@dataclass
class Cell:
    limits: Floats
    design: Design | None
    loss: float  # or under an objective that is hours, one over those
    uses: Floats
    proved: bool  # optimal; or, without a design, infeasible
    notes: Sequence[str] = ()

    @classmethod
    def empty(cls, limits: Floats, proved: bool, notes: Sequence[str] = ()) -> "Cell":
        return cls(limits, None, np.inf, np.full(len(limits), -np.inf), proved, notes)


class CellSolver:
    """Keeps one model, and every answer, for all the cells."""

    def __init__(self, cache: MenuCache, plan: Plan, loosest: Goal, over: Sequence[int], clock: Clock) -> None:
        self.cache, self.system, self.over, self.clock = cache, cache.system, over, clock
        self.gap = plan.tolerance(True) if self.system.continuous else plan.gap or CELL_GAP
        self.plan = dataclasses.replace(plan, gap=self.gap)
        self.route = None if plan.method == "exact" or loosest.of_time else route_for(plan, cache, loosest)
        self.loosest = loosest
        self.cells: list[Cell] = []
        self._known = np.zeros((0, 2, len(loosest.limits)))  # each proved cell's limits, and its design's uses
        self._proved: list[Cell] = []

    def __call__(self, limits: Floats, clock: Clock) -> Cell:
        # A looser cell's proved answer stands wherever it still fits. So does its proof that nothing fits.
        stands = (self._known[:, 0] >= limits).all(axis=1) & (self._known[:, 1] <= with_tolerance(limits)).all(axis=1)
        if stands.any():
            return self._proved[int(stands.argmax())]
        goal = dataclasses.replace(self.loosest, limits=limits)
        outcome = self._run(goal, clock)
        cell = Cell.empty(limits, outcome.infeasible, outcome.notes)
        if outcome.design is not None and (loss := self.system.score(outcome.design, goal)) is not None:
            proved = relative_gap(loss, outcome.bound) <= max(self.gap, DISCRETE_GAP)
            cell = Cell(limits, outcome.design, loss, self.system.assess(outcome.design)[1], proved, outcome.notes)
        self.cells.append(cell)
        if cell.proved:
            self._known = np.concatenate([self._known, [[limits, cell.uses]]])
            self._proved.append(cell)
        return cell

    def _run(self, goal: Goal, clock: Clock) -> Outcome:
        if clock.expired and self.cells:
            return Outcome()
        fitting = [c for c in self.cells[-RECENT_CELLS:] if c.design is not None and (c.uses <= goal.limits).all()]
        start = min(fitting, key=lambda cell: cell.loss).design if fitting else None
        if self.route is None:
            unprovable = self.system.continuous and (self.system.scenarios or goal.of_time)
            plan = dataclasses.replace(self.plan, method="auto") if unprovable else self.plan
            return run_plan(plan, self.cache, goal, clock, start)
        # AUGMECON's reward for slack is measured by the first cell's uses.
        first = self.cells[0].uses if self.cells else np.zeros(len(goal.limits))
        ranges = {
            self.system.resources[resource]: float(first[resource]) for resource in self.over if first[resource] > 0
        }
        try:
            return self.route.solve(goal, clock, self.gap, start, ranges)
        except SolverError as error:
            if not self.cells:
                raise
            return Outcome(notes=[f"{str(error).capitalize()}."])
