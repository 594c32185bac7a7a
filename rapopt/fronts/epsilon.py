"""The augmented epsilon-constraint method (AUGMECON2: Mavrotas and Florios, 2013).

Reliability is the objective and the resources are limits that are lowered step by step. A design's slack lets
the next cells be bypassed. A row is left early only when a cell is *proved* infeasible.
"""

import dataclasses
import itertools
import math
import re
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock
from rapopt.errors import TooLargeError
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.fronts.cells import Cell, CellSolver
from rapopt.menus.listing import least_uses
from rapopt.menus.table import MenuCache
from rapopt.methods.plan import Plan
from rapopt.methods.run import run_plan
from rapopt.parallel import LostWorkWarning, ProgressHook, WorkLost, run_all
from rapopt.problem import Problem
from rapopt.results.front import Found
from rapopt.tolerances import LIMIT_TOLERANCE, common_step, tidy

CONTINUOUS_POINTS = 25
MAX_UNPROVED = 50  # cells in a row with no answer, after which the walk gives up
SEPARATION = 4 * LIMIT_TOLERANCE  # the step below a design's use, relatively, where amounts have no decimal step
HANDING_IN_SECONDS = 0.1  # kept back from the time limit of other processes
CLUSTER_TASKS = 32
NO_PROOF = "no proof in time, or from this solver"
FIGURE = re.compile(r"\d[\d.,]*(e[-+]?\d+)?")


@dataclass(frozen=True)
class Work:
    """What every task of one front shares. It is sent whole to other processes."""

    problem: Problem
    plan: Plan
    over: list[int]
    steps: Floats
    deadline: float  # by the wall clock, since a task may wait long before it starts
    cell_seconds: float | None


@dataclass(frozen=True)
class Task:
    """Either walk from `limits` down to `floor` of the last resource, or solve each of `grid`."""

    limits: Floats
    floor: float = -math.inf
    grid: Sequence[Floats] = ()


class _Walker:
    def __init__(self, solve: CellSolver, work: Work, tick: Callable[[float], None] = lambda _: None) -> None:
        self.solve, self.work, self.tick = solve, work, tick
        self.least = sum(least_uses(model) for model in solve.system.models)
        self.abandoned = False

    def cell(self, limits: Floats) -> Cell:
        if (limits < self.least * (1 - 1e-11)).any():
            return Cell.empty(limits, True)
        return self.solve(limits, Clock(self.work.cell_seconds, self.solve.clock))

    def below(self, limits: Floats, resource: int, amount: float) -> Floats:
        lowered, step = limits.copy(), self.work.steps[resource]
        just_under = amount * (1 - SEPARATION) - 1e-300
        lowered[resource] = tidy(math.floor(just_under / step) * step) if step else just_under
        return lowered

    def walk(self, limits: Floats, depth: int, floor: float = -math.inf) -> list[Cell]:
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
            # A cell with no answer shows nothing about its slack, so the walk takes a single step from its limit.
            used = max(limits[resource] if cell.design is None else cell.uses[resource] for cell in row)
            unanswered = 0 if all(cell.design is not None for cell in row) else unanswered + 1
            if math.isinf(used):
                used = max(cell.uses[resource] for cell in row)
                if math.isinf(used):
                    self.abandoned = True
                    break
            limits = self.below(limits, resource, used)
            if depth == len(self.work.over):
                self.tick(limits[resource])
        return cells

    def leanest(self, limits: Floats) -> Cell:
        """The cell's answer, made lexicographic: no design is as reliable with less of a resource."""
        cell = self.cell(limits)
        for resource in () if self.solve.system.continuous else self.work.over:
            while cell.design is not None and cell.proved:
                tight = limits.copy()
                tight[self.work.over] = cell.uses[self.work.over]
                leaner = self.cell(self.below(tight, resource, cell.uses[resource]))
                if leaner.design is None or leaner.loss > cell.loss * (1 + 1e-12):
                    if not leaner.proved:
                        cell = dataclasses.replace(cell, proved=False, notes=leaner.notes)
                    break
                cell = leaner
        return cell

    def do(self, task: Task) -> list[Cell]:
        if not task.grid:
            cells = self.walk(task.limits, len(self.work.over), task.floor)
            return cells + [Cell.empty(task.limits, False)] * self.abandoned
        cells = []
        for limits in task.grid:
            if self.solve.clock.expired and cells:
                return cells + [Cell.empty(limits, False)] * (len(task.grid) - len(cells))
            cells.append(self.leanest(limits))
            self.tick(len(cells))
        return cells


def _elsewhere(work: Work, task: Task, parent: Clock) -> list[Cell]:
    clock, cache = Clock(max(work.deadline - time.time(), 0.0), parent), MenuCache(System(work.problem))
    cells = [Cell.empty(task.limits, False)]
    if not clock.expired:
        cache.keep_to(clock)
        solve = CellSolver(cache, work.plan, cache.system.goal(work.problem.limits), work.over, clock)
        cells = _Walker(solve, work).do(task)
    return [
        cell if cell.proved or cell.notes else dataclasses.replace(cell, notes=[clock.reason or NO_PROOF])
        for cell in cells
    ]


def _spread(
    work: Work, tasks: Sequence[Task], jobs: int, executor: Executor | None, clock: Clock, report: ProgressHook
) -> list[Cell]:
    """The finished cells are kept whatever befalls the others."""
    parts: dict[int, list[Cell]] = {}
    notes = []
    try:
        for place, part in run_all(partial(_elsewhere, work), tasks, jobs, executor, clock):
            parts[place] = part
            report(len(parts), len(tasks))
    except WorkLost as error:
        if not parts:
            raise
        notes = [str(error)]
        warnings.warn(f"{error}; the front has the cells of {len(parts)} of {len(tasks)} tasks", LostWorkWarning, 2)
    return [
        cell for place, task in enumerate(tasks) for cell in parts.get(place, [Cell.empty(task.limits, False, notes)])
    ]


def _steps(cache: MenuCache, limits: Floats) -> Floats:
    """Each resource's decimal step; 0 where it has none."""
    if cache.system.continuous:
        return np.zeros(len(limits))
    try:
        columns = cache.table(limits).uses.T
    except TooLargeError:
        return np.zeros(len(limits))
    return np.array([common_step(column[np.isfinite(column)]) or 0.0 for column in columns])


def _lowest(walker: _Walker, top: Cell, limits: Floats, resource: int) -> float:
    """The pay-off table's least amount of a resource. A user's rules may raise it; such cells prove infeasible."""
    solve = walker.solve
    if solve.clock.expired:
        return float(top.uses[resource])
    goal = Goal(limits, resource)
    design = run_plan(Plan(), solve.cache, goal, solve.clock.share(0.1)).design
    least = solve.system.score(design, goal)
    return float(top.uses[resource] if least is None else least * (1 + 1e-6 * solve.system.continuous))


def _grid(axes: Mapping[int, Floats], limits: Floats) -> list[Floats]:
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
    at: Mapping[int, Floats],
    cell_seconds: float | None,
    jobs: int,
    executor: Executor | None,
    progress: ProgressHook | None,
) -> Found:
    system = cache.system
    goal = system.goal(problem.limits)
    work = Work(
        problem,
        plan,
        over,
        _steps(cache, goal.limits),
        time.time() + clock.remaining - HANDING_IN_SECONDS,
        cell_seconds,
    )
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
        if pieces == 1 or clock.expired:
            cells += [cell for task in tasks for cell in walker.do(task)]
        else:
            cells += _spread(work, tasks, jobs, executor, clock, report)
        if points:
            cells = _filled(walker, cells, points, lows, goal.limits)
    return _collect(solve, cells, sampled and top.design is not None)


def _distinct(cells: Sequence[Cell]) -> list[Cell]:
    return list(
        {(f"{cell.loss:.11e}", *cell.uses.round(9)): cell for cell in cells if cell.design is not None}.values()
    )


def _filled(walker: _Walker, cells: list[Cell], points: int, lows: Mapping[int, float], limits: Floats) -> list[Cell]:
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


def _notes(cells: Sequence[Cell]) -> list[str]:
    """One for each kind: a solver's fault would otherwise be told in every cell, with other figures."""
    kinds: dict[str, list[str]] = {}
    for cell in cells:
        for kind, note in {FIGURE.sub("", note): note for note in cell.notes}.items():
            kinds.setdefault(kind, []).append(note)
    return [
        f"In {len(notes)} of {len(cells)} cells{', as in this one' * (len(set(notes)) > 1)}: {notes[0].rstrip('.')}."
        for notes in kinds.values()
    ]


def _collect(solve: CellSolver, cells: Sequence[Cell], sampled: bool) -> Found:
    reasons = ["sampled"] * sampled
    if unproved := sum(not cell.proved for cell in cells):
        troubles = (note.rstrip(".") for cell in cells if not cell.proved for note in cell.notes)
        cause = solve.clock.reason or next(troubles, NO_PROOF)
        reasons.append(f"{unproved} of {len(cells)} cells were left unproved ({cause})")
    if faults := [note for cell in cells for note in cell.notes if note.startswith("The solver '")]:
        warnings.warn(f"in {len(faults)} of {len(cells)} cells, as in this one: {faults[0]}", stacklevel=2)
    found = [cell for cell in cells if cell.design is not None]
    return Found.of(
        solve.system,
        [cell.design for cell in found if cell.design is not None],
        "epsilon",
        reason="; ".join(reasons) or None,
        proved=not unproved,
        solver=solve.route.solver.name if solve.route and not solve.route.native_first else "native",
        notes=[*(solve.route.warn_of_ignored() if solve.route else ()), *_notes(cells)],
    )
