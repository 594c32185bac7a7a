"""The exact engine for structures that don't split.

A small one is walked down its diagram. A large one gets its designs by annealing. If it is narrow, its bound comes from
a programme with little foresight, which also guides the walk; if it is wide or has copies, from planes.
"""

import contextlib
import itertools
import math
from collections.abc import Iterator

import numpy as np

from rapopt.arrays import Floats
from rapopt.clock import Clock, OutOfTime
from rapopt.exact.designs import CERTAIN, Budget
from rapopt.exact.knapsack import Knapsack, make_knapsack
from rapopt.exact.network import settings
from rapopt.exact.network.annealing import Annealing
from rapopt.exact.network.foresight import Foresight
from rapopt.exact.network.listing import UNSURE
from rapopt.exact.network.rounds import STEP_SHARE, PlaneRounds, Task, WalkRounds, walk_of
from rapopt.exact.packing import Packing
from rapopt.structure.diagram import FAILED

FIRST_SECONDS = 0.3  # a small network's first round takes milliseconds, and gets them whatever the limit


def _widest(budget: Budget) -> int:
    return max((network.diagram.width for network in budget.tree.networks), default=0)


def is_small(budget: Budget) -> bool:
    """Whether few enough subsystems have a choice for the walk alone to be quickest."""
    tuning, choosing = settings.SETTINGS, sum(len(options) > 1 for options in budget.leaves)
    widest = tuning.widest_walk if choosing == len(budget.leaves) else tuning.widest_short_walk
    return not budget.tree.copied and choosing <= tuning.walked_whole and _widest(budget) <= widest


def _with_fixed_copies(budget: Budget) -> Iterator[Knapsack]:
    """A knapsack for each choice of the numbers of copies. Its rows are those of the budget's figures."""
    tree, leaves = budget.tree, budget.leaves
    counted = tree.counts
    for numbers in itertools.product(*(range(len(leaves[leaf])) for leaf in counted)):
        own = list(leaves)
        for leaf, number in zip(counted, numbers, strict=True):
            own[leaf] = leaves[leaf].take(np.array([number]))
        owners = np.repeat(np.arange(len(own)), [len(options) for options in own])
        multiples = tree.multiples(np.array([options.loss[0] for options in own]))
        weights = np.hstack([options.weights for options in own]) * multiples[owners]
        loss, rows = np.concatenate([o.loss for o in own]), np.concatenate([o.trace.entries[0] for o in own])
        if knapsack := make_knapsack(owners, np.minimum(loss, CERTAIN), weights.T, budget.capacity, exact=False):
            yield knapsack.renumbered(rows)


class _Large:
    """Cheap tries at a proof come first, since the first annealing has mostly found the optimum."""

    def __init__(self, task: Task, knapsack: Knapsack) -> None:
        self.task, self.tuning, budget = task, settings.SETTINGS, task.budget
        self.walks, self.planes = WalkRounds(task), PlaneRounds(task, knapsack)
        self.narrow = _widest(budget) <= self.tuning.widest_walk
        self.prices: Floats = knapsack.own_prices(self.planes.prices, len(budget.capacity))  # in ln Q
        self.foresight: Foresight | None = None
        self.local = False  # whether little foresight has given the best bound
        self.hopeful = self.narrow and len(self.prices) > 0  # or may still

    def anneal(self, effort: int) -> None:
        annealing = Annealing(walk := self.walks.walk, self.prices)
        annealing.run(self.tuning.efforts[effort][0], self.task.clock.share(2 * STEP_SHARE))
        if annealing.best is not None and walk.fits(annealing.best):
            self.walks.offer(annealing.best)
        self.prices = annealing.prices

    def foresee(self, effort: int) -> None:
        task, walk = self.task, self.walks.walk
        if not self.hopeful or walk.ending != FAILED:
            return
        self.foresight = foresight = self.foresight or Foresight(walk, task.clock)
        prices, before = self.prices * math.expm1(min(task.best.value, UNSURE)), task.best.bound
        if foresight.plan(prices, self.tuning.efforts[effort][1]) and foresight.covers_smallest:
            prices = foresight.best_prices(prices, task.clock, task.prove)
            self.hopeful = self.local = self.local or task.best.bound > before
            if self.local and foresight.rows <= self.tuning.guiding_rows and not task.done:
                walk.priced = foresight.outlooks(prices, task.clock)

    def walk(self, rounds: float) -> None:
        if self.narrow:
            self.walks.run(rounds)
        elif rounds == 1:
            self.task.prove(self.walks.first_bound())

    def under_planes(self, rounds: float) -> None:
        if not self.local:
            self.task.prove(self.planes.run(rounds))

    def sharpen_planes(self) -> None:
        if not self.local:
            self.task.prove(self.planes.sharpen())

    def steps(self) -> Iterator[int]:
        """Pauses after each step, and says in which round the next one is."""
        self.task.prove(self.planes.bound)
        yield 1
        self.anneal(0)
        yield 1
        self.foresee(0)
        yield 1
        self.walk(1)
        yield 2
        self.under_planes(self.tuning.early_plane_rounds if self.narrow else len(self.tuning.plane_widths) - 1)
        yield 2
        self.walk(2)
        for effort in range(1, len(self.tuning.efforts)):
            yield 2 + effort
            self.anneal(effort)
            yield 2 + effort
            self.foresee(effort)
            yield 2 + effort
            if effort == 1:
                self.sharpen_planes()
            yield 2 + effort
            self.walk(2 + 2 * effort)
        yield 2 + len(self.tuning.efforts)
        self.walk(math.inf)
        self.under_planes(math.inf)


def _by_planes_alone(task: Task, rounds: float) -> None:
    """With each choice of the numbers of copies in turn."""
    bounds = [math.inf]
    for knapsack in _with_fixed_copies(task.budget):
        if len(bounds) > 1:
            task.clock.check()
        bounds.append(PlaneRounds(task, knapsack).run(2 * rounds))
    task.prove(min(bounds))


def pack_network(budget: Budget, best: Packing, clock: Clock, gap: float, rounds: float = math.inf) -> None:
    """Improve `best`, given that some design fits. With 0 `rounds`, little more than a bound is sought."""
    task = Task(budget, best, clock, gap)
    with contextlib.suppress(OutOfTime):
        if is_small(budget):
            walks = WalkRounds(task)
            walks.run(1, clock.at_least(FIRST_SECONDS))
            walks.run(rounds)
        elif budget.tree.copied or _widest(budget) > settings.SETTINGS.widest_flattened:
            _by_planes_alone(task, rounds)
        else:
            for knapsack in _with_fixed_copies(budget):
                for round_ in _Large(task, knapsack).steps():
                    if task.done or clock.expired or round_ > rounds:
                        break


def network_bound(budget: Budget, clock: Clock) -> float:
    """Without a search. A large network's takes its prices and its ceiling from a short annealing."""
    worst = float(budget.tree.loss(np.array([options.loss.max() for options in budget.leaves])))
    tuning, task = settings.SETTINGS, Task(budget, Packing(None, worst), clock, 0.0)
    if budget.tree.copied or _widest(budget) > tuning.widest_flattened:
        return 0.0
    with contextlib.suppress(OutOfTime):
        if _widest(budget) <= tuning.widest_walk:
            (walk := walk_of(budget, FAILED)).tabulate(tuning.bound_cells, clock)
            task.prove(walk.least_loss(walk.root_bound))
        for knapsack in () if is_small(budget) else _with_fixed_copies(budget):
            (large := _Large(task, knapsack)).anneal(0)
            large.foresee(0)
            large.sharpen_planes()
    return task.best.bound
