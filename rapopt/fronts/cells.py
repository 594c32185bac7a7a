"""One cell of an epsilon-constraint front: the most reliable design within some limits, proved or not."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.errors import SolverError
from rapopt.evaluator.choices import Design
from rapopt.evaluator.goal import Goal, Outcome, relative_gap
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.methods.run import run_plan
from rapopt.methods.with_solver import model_and_solver
from rapopt.tolerances import with_tolerance

DISCRETE_GAP = 1e-10
AUGMENTATION = 1e-10  # of the objective, for a resource's whole range: it breaks ties, and hides no point


@dataclass
class Cell:
    limits: Array
    design: Design | None
    loss: float
    uses: Array
    proved: bool  # optimal; or, without a design, infeasible


class CellSolver:
    """Keeps one model, and every answer, for all the cells."""

    def __init__(self, cache: MenuCache, plan: Plan, loosest: Goal, over: Sequence[int], clock: Clock) -> None:
        self.cache, self.system, self.over, self.clock = cache, cache.system, over, clock
        self.plan = dataclasses.replace(
            plan, gap=plan.tolerance(True) if self.system.continuous else plan.gap or DISCRETE_GAP
        )
        self.model: Any = None
        self.solver: Any = None
        if plan.method != "exact":
            self.model, self.solver = model_and_solver(plan, cache, loosest, clock)
        self.cells: list[Cell] = []
        self.troubles: list[str] = []
        self._known = np.zeros((0, 2, len(loosest.limits)))  # each proved cell's limits, and its design's uses
        self._proved: list[Cell] = []

    def __call__(self, limits: Array, clock: Clock | None = None) -> Cell:
        # A looser cell's proved answer stands wherever it still fits. So does its proof that nothing fits.
        stands = (self._known[:, 0] >= limits).all(axis=1) & (self._known[:, 1] <= with_tolerance(limits)).all(axis=1)
        if stands.any():
            return self._proved[int(stands.argmax())]
        goal = Goal(limits)
        outcome = self.run(goal, clock or self.clock)
        cell = Cell(limits, None, np.inf, np.full(len(limits), -np.inf), outcome.infeasible)
        if outcome.design is not None and (loss := self.system.score(outcome.design, goal)) is not None:
            proved = relative_gap(loss, outcome.bound) <= max(self.plan.gap or 0, 1e-6)
            cell = Cell(limits, outcome.design, loss, self.system.assess(outcome.design)[1], proved)
        self.cells.append(cell)
        if cell.proved:
            self._known = np.concatenate([self._known, [[limits, cell.uses]]])
            self._proved.append(cell)
        return cell

    def run(self, goal: Goal, clock: Clock) -> Outcome:
        fitting = (c for c in reversed(self.cells[-200:]) if c.design is not None and (c.uses <= goal.limits).all())
        start = next((cell.design for cell in sorted(fitting, key=lambda cell: cell.loss)), None)
        if clock.expired and self.cells:
            return Outcome()
        if self.model is None:
            return run_plan(self.plan, self.cache, goal, clock, start)
        from rapopt.solvers.drive import solve_model

        try:
            with self._augmented():
                outcome = solve_model(self.model, goal, self.solver, clock, self.plan.gap or 0, start)
        except SolverError as error:
            if not self.cells:
                raise
            outcome = Outcome(notes=[str(error)])
        self.troubles += outcome.notes
        return outcome

    @contextmanager
    def _augmented(self) -> Iterator[None]:
        """AUGMECON's reward for slack: of equally reliable designs, the leaner one."""
        model: Any = self.model
        plain, first = model.objective.expr, self.cells[0] if self.cells else None
        if first is not None and first.design is not None:
            weight = AUGMENTATION * model.rapopt_binding.objective_size
            shares = [model.use[self.system.resources[r]] / first.uses[r] for r in self.over if first.uses[r] > 0]
            model.objective.expr = plain + weight * sum(shares)
        try:
            yield
        finally:
            model.objective.expr = plain
