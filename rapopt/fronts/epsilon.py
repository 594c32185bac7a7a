"""The augmented epsilon-constraint method (AUGMECON2: Mavrotas and Florios, 2013).

Reliability is the objective and the resources are limits that are lowered step by step. A design's slack lets
the next cells be bypassed. A row is left early only when a cell is *proved* infeasible.
"""

import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.fronts.cells import Cell, CellSolver
from rapopt.menus.listing import least_uses
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.methods.run import run_plan
from rapopt.parallel import ProgressHook, run_all
from rapopt.problem import Problem
from rapopt.results.front import Found
from rapopt.tolerances import common_step, tidy

CONTINUOUS_POINTS = 25
MAX_UNPROVED = 50  # cells in a row with no answer, after which the walk gives up
SEPARATION = 3e-7  # a solver's step below a design's use, relatively, where amounts have no decimal step
CLUSTER_TASKS = 32


@dataclass(frozen=True)
class Work:
    """What every task of one front shares. It is sent whole to other processes."""

    problem: Problem
    plan: Plan
    over: list[int]
    steps: Array
    deadline: float  # by the wall clock, since a task may wait long before it starts
    cell_seconds: float | None


@dataclass(frozen=True)
class Task:
    """Either walk from `limits` down to `floor` of the last resource, or solve each of `grid`."""

    limits: Array
    floor: float = -math.inf
    grid: Sequence[Array] = ()


class _Walker:
    def __init__(self, solve: CellSolver, work: Work, tick: Callable[[float], None] = lambda _: None) -> None:
        self.solve, self.work, self.tick = solve, work, tick
        self.least = sum(least_uses(model) for model in solve.system.models)
        self.abandoned = False

    def cell(self, limits: Array) -> Cell:
        if (limits < self.least * (1 - 1e-11)).any():
            return Cell(limits, None, math.inf, limits, True)
        return self.solve(limits, Clock(self.work.cell_seconds, self.solve.clock))

    def below(self, limits: Array, resource: int, amount: float) -> Array:
        lowered, step = limits.copy(), self.work.steps[resource]
        lowered[resource] = (
            tidy((math.ceil(amount / step - 1e-6) - 1) * step) if step else amount * (1 - SEPARATION) - 1e-300
        )
        return lowered

    def walk(self, limits: Array, depth: int, floor: float = -math.inf) -> list[Cell]:
        """Every cell that matters for the first `depth` resources. No cells: nothing fits."""
        if not depth:
            cell = self.cell(limits)
            return [] if cell.design is None and cell.proved else [cell]
        resource, cells, unanswered = self.work.over[depth - 1], [], 0
        while limits[resource] > floor and not self.abandoned:
            self.abandoned = self.solve.clock.expired or unanswered > MAX_UNPROVED
            row = [] if self.abandoned else self.walk(limits, depth - 1)
            if not row:
                break
            cells += row
            # An unproved cell shows nothing about its slack, so the walk takes a single step from its limit.
            used = max(cell.uses[resource] if cell.proved else limits[resource] for cell in row)
            unanswered = 0 if all(cell.proved for cell in row) else unanswered + 1
            if math.isinf(used):
                used = max(cell.uses[resource] for cell in row)
                if math.isinf(used):
                    self.abandoned = True
                    break
            limits = self.below(limits, resource, used)
            if depth == len(self.work.over):
                self.tick(limits[resource])
        return cells

    def leanest(self, limits: Array) -> Cell:
        """The cell's answer, made lexicographic: no design is as reliable with less of a resource."""
        cell = self.cell(limits)
        for resource in () if self.solve.system.continuous else self.work.over:
            while cell.design is not None and cell.proved:
                tight = limits.copy()
                tight[self.work.over] = cell.uses[self.work.over]
                leaner = self.cell(self.below(tight, resource, cell.uses[resource]))
                if leaner.design is None or leaner.loss > cell.loss * (1 + 1e-12):
                    if not leaner.proved:
                        cell = Cell(cell.limits, cell.design, cell.loss, cell.uses, False)
                    break
                cell = leaner
        return cell

    def do(self, task: Task) -> list[Cell]:
        if not task.grid:
            cells = self.walk(task.limits, len(self.work.over), task.floor)
            return cells + [Cell(task.limits, None, math.inf, task.limits, False)] * self.abandoned
        cells = []
        for limits in task.grid:
            cells.append(self.leanest(limits))
            self.tick(len(cells))
        return cells


def _elsewhere(work: Work, task: Task) -> list[Cell]:
    clock, cache = Clock(max(work.deadline - time.time(), 0.0)), MenuCache(System(work.problem))
    with clock.catching_interrupts():
        if clock.expired:
            return [Cell(task.limits, None, math.inf, task.limits, False)]
        solve = CellSolver(cache, work.plan, cache.system.goal(work.problem.limits), work.over, clock)
        return _Walker(solve, work).do(task)


def _steps(cache: MenuCache, limits: Array) -> Array:
    """Each resource's decimal step; 0 where it has none, or one too fine for a solver to see."""
    if cache.system.continuous:
        return np.zeros(len(limits))
    try:
        columns = cache.table(limits).uses.T
    except TooLargeError:
        return np.zeros(len(limits))
    return np.array([common_step(column[np.isfinite(column)]) or 0.0 for column in columns])


def _lowest(walker: _Walker, top: Cell, limits: Array, resource: int) -> float:
    """The pay-off table's least amount of a resource. A user's rules may raise it; such cells prove infeasible."""
    solve = walker.solve
    goal = Goal(limits, resource)
    design = run_plan(Plan(), solve.cache, goal, Clock(max(solve.clock.remaining * 0.1, 0.2))).design
    least = solve.system.score(design, goal)
    return float(top.uses[resource] if least is None else least * (1 + 1e-6 * solve.system.continuous))


def _grid(axes: Mapping[int, Array], limits: Array) -> list[Array]:
    cells = []
    for amounts in itertools.product(*(sorted(axis, reverse=True) for axis in axes.values())):
        cells.append(limits.copy())
        cells[-1][list(axes)] = np.minimum(amounts, limits[list(axes)])
    return cells


def epsilon_front(
    problem: Problem,
    cache: MenuCache,
    plan: Plan,
    over: list[int],
    clock: Clock,
    *,
    points: int | None,
    at: Mapping[int, Array],
    cell_seconds: float | None,
    jobs: int,
    executor: Executor | None,
    progress: ProgressHook | None,
) -> Found:
    system = cache.system
    goal = system.goal(problem.limits)
    work = Work(problem, plan, over, _steps(cache, goal.limits), time.time() + clock.remaining, cell_seconds)
    solve = CellSolver(cache, plan, goal, over, clock)
    walker, report = _Walker(solve, work), progress or (lambda *_: None)
    # The pay-off table: the most reliable design, and the least of each resource.
    top = walker.leanest(goal.limits) if points or at else walker.cell(goal.limits)
    cells, sampled = [] if at else [top], bool(points or at or system.continuous)
    if top.design is not None:
        lows = {resource: _lowest(walker, top, goal.limits, resource) for resource in over}
        pieces = 1 if jobs == 1 and executor is None else CLUSTER_TASKS if executor else 3 * jobs
        if sampled:
            wanted = points or CONTINUOUS_POINTS
            side = max(math.ceil(wanted ** (1 / len(over)) - 1e-9), 1)
            axes = at or {resource: np.linspace(top.uses[resource], lows[resource], side) for resource in over}
            grid = _grid(axes, goal.limits)
            tasks = [Task(goal.limits, grid=grid[first::pieces]) for first in range(min(pieces, len(grid)))]
            walker.tick = lambda done: report(int(done), len(grid))
        else:
            high, low = float(top.uses[over[-1]]), lows[over[-1]]
            edges = [goal.limits[over[-1]], *np.linspace(high, low, pieces + 1)[1:-1].tolist(), -math.inf]
            tasks = [Task(goal.with_limit(over[-1], a).limits, b) for a, b in itertools.pairwise(edges) if a > b]
            walker.tick = lambda amount: report(int(100 * min(max(high - amount, 0) / max(high - low, 1e-300), 1)), 100)
        if pieces == 1:
            cells += walker.do(tasks[0])
        else:
            for done, (_, part) in enumerate(run_all(partial(_elsewhere, work), tasks, jobs, executor), 1):
                cells += part
                report(done, len(tasks))
                if clock.interrupted and done < len(tasks):
                    cells.append(Cell(goal.limits, None, math.inf, goal.limits, False))
                    break
        if points:
            cells = _filled(walker, cells, points, lows, goal.limits)
    return _collect(solve, cells, sampled and top.design is not None)


def _distinct(cells: Sequence[Cell]) -> list[Cell]:
    return list(
        {(f"{cell.loss:.11e}", *cell.uses.round(9)): cell for cell in cells if cell.design is not None}.values()
    )


def _filled(walker: _Walker, cells: list[Cell], points: int, lows: Mapping[int, float], limits: Array) -> list[Cell]:
    """Exactly that many points, where the front has them: grid cells can be infeasible, or share an answer."""
    top, rng = cells[0], np.random.default_rng(0)
    for _ in range(6 * points):
        if len(_distinct(cells)) >= points or walker.solve.clock.expired:
            break
        axes = {r: np.array([rng.uniform(min(low, top.uses[r]), top.uses[r])]) for r, low in lows.items()}
        cells.append(walker.leanest(_grid(axes, limits)[0]))
    found = sorted(_distinct(cells), key=lambda cell: cell.loss)
    kept = np.linspace(0, len(found) - 1, min(points, len(found))).round().astype(int)
    return [found[place] for place in kept] + [cell for cell in cells if cell.design is None]


def _collect(solve: CellSolver, cells: Sequence[Cell], sampled: bool) -> Found:
    reasons = ["sampled"] * sampled
    if unproved := sum(not cell.proved for cell in cells):
        cause = solve.clock.reason or (
            solve.troubles[0].rstrip(".") if solve.troubles else "no proof in time, or from this solver"
        )
        reasons.append(f"{unproved} of {len(cells)} cells were left unproved ({cause})")
    found = [cell for cell in cells if cell.design is not None]
    return Found.of(
        solve.system,
        [cell.design for cell in found if cell.design is not None],
        "epsilon",
        reason="; ".join(reasons) or None,
        proved=not unproved,
        solver=solve.solver.name if solve.solver else "native",
    )
