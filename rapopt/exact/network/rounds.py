"""The two branch and bounds of a network, each in rounds of growing effort that can be taken up again."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock, OutOfTime
from rapopt.errors import TooLargeError
from rapopt.exact.designs import Budget
from rapopt.exact.knapsack import Knapsack
from rapopt.exact.network import settings
from rapopt.exact.network.cut_sum import CutSum
from rapopt.exact.network.listing import UNSURE
from rapopt.exact.network.planes import Planes
from rapopt.exact.network.walk import Walk
from rapopt.exact.packing import Packing
from rapopt.exact.stages import search
from rapopt.reliability.probability import complement
from rapopt.structure.diagram import FAILED, WORKS
from rapopt.structure.flatten import flattened

STEP_SHARE = 0.3  # of the time left, for a step that others must follow
LEAST_LOG = -600.0  # a lower bound on ln Q that is under this says nothing


@dataclass(frozen=True)
class Task:
    budget: Budget
    best: Packing
    clock: Clock
    gap: float

    @property
    def done(self) -> bool:
        return self.best.settled(self.gap)

    def offer(self, rows: Ints) -> None:
        self.best.offer(rows, float(self.budget.loss_of(rows)))

    def prove(self, bound: float) -> None:
        self.best.prove(min(bound, self.best.value))


def walk_of(budget: Budget, ending: int) -> Walk:
    order, diagram = flattened(budget.tree)
    return Walk(diagram, [budget.leaves[leaf] for leaf in order], budget.capacity, ending)


class WalkRounds:
    """On finer grids and with wider beams, and at last depth first: twice, as the first may change the ending."""

    def __init__(self, task: Task) -> None:
        self.task, self.tuning, self.done = task, settings.SETTINGS, 0
        self._plan = (*self.tuning.rounds, *[(self.tuning.rounds[-1][0], 0)] * 2)
        self._walks: dict[int, Walk] = {}

    @property
    def _ending(self) -> int:
        return WORKS if self.task.best.value > UNSURE else FAILED

    @property
    def walk(self) -> Walk:
        if self._ending not in self._walks:
            self._walks[self._ending] = walk_of(self.task.budget, self._ending)
        return self._walks[self._ending]

    def offer(self, path: Sequence[int] | Ints) -> None:
        """The design that has these options, layer by layer."""
        order, leaves = flattened(self.task.budget.tree)[0], self.task.budget.leaves
        rows = np.empty(len(order), int)
        rows[order] = [leaves[leaf].trace.entries[0][option] for leaf, option in zip(order, path, strict=True)]
        self.task.offer(rows)

    def first_bound(self) -> float:
        """The first round's, without its beam. Raises OutOfTime."""
        self.walk.tabulate(self._plan[0][0], self.task.clock)
        return self.walk.least_loss(self.walk.root_bound)

    def _round(self, cells: int, width: int, wanted: float, clock: Clock) -> None:
        walk, task, tuning = self.walk, self.task, self.tuning
        walk.tabulate(cells, clock)
        beam = max(min(width or tuning.depth_first_width, tuning.state_entries // walk.diagram.width), 1)
        found = search(walk, walk.value_of(wanted), beam, clock, exhaustive=not width)
        if found.path is not None:
            self.offer(found.path)
        lowest = min(found.value, walk.value_of(wanted))
        if found.unseen >= lowest and (walk.ending == self._ending or 1 / UNSURE < task.best.value <= UNSURE):
            task.prove(wanted)
        else:
            task.prove(walk.least_loss(max(min(found.unseen, lowest), walk.root_bound)))

    def run(self, rounds: float, clock: Clock | None = None) -> None:
        """Until that many are done. Raises OutOfTime."""
        best = self.task.best
        while self.done < min(rounds, len(self._plan)):
            if best.settled(gap := self.task.gap if self.done >= self.tuning.exact_rounds else 0):
                return
            self._round(*self._plan[self.done], best.wanted(gap), clock or self.task.clock)
            self.done += 1


class PlaneRounds:
    """Beams that learn new planes from the designs that they reach, and at last depth first."""

    def __init__(self, task: Task, knapsack: Knapsack) -> None:
        self.task, self.tuning, self.done = task, settings.SETTINGS, 0
        self._planes = planes = Planes(task.budget.tree, knapsack)
        planes.approach(planes.along_paths, self.tuning.plane_steps[0], task.clock.share(STEP_SHARE))
        self._searched = -math.inf  # a bound on ln Q
        self._picks: Ints | None = None

    @property
    def prices(self) -> Floats:
        return self._planes.prices

    @property
    def _cutoff(self) -> float:
        return -float(complement(self.task.best.wanted(self.task.gap)))

    @property
    def bound(self) -> float:
        """On the loss of this knapsack's designs."""
        if (bound := max(self._planes.bound, self._searched)) >= self._cutoff:
            return self.task.best.wanted(self.task.gap)
        return float(complement(-bound)) if bound > LEAST_LOG else 0.0

    def sharpen(self) -> float:
        """Go further towards the relaxed optimum, and then with planes from cut sets. The tree must have no copies."""
        task, planes, steps = self.task, self._planes, self.tuning.plane_steps
        planes.approach(planes.along_paths, steps[1], task.clock.share(STEP_SHARE))
        if task.best.value < self.tuning.rare and not task.clock.expired:
            worst = -planes.knapsack.least(-planes.knapsack.values)
            with contextlib.suppress(TooLargeError):
                if len(cuts := CutSum(task.budget.tree, planes.reference, worst, task.best.value, task.clock)):
                    planes.approach(cuts.tangent, steps[2], task.clock.share(STEP_SHARE))
        return self.bound

    def run(self, rounds: float) -> float:
        """Until that many are done. Returns the bound."""
        task, planes, widths = self.task, self._planes, self.tuning.plane_widths
        with contextlib.suppress(OutOfTime):
            while self.done < min(rounds, len(widths) + 1) and not task.done:
                if max(planes.bound, self._searched) >= (cutoff := self._cutoff):
                    break
                planes.learn(self._picks)
                planes.tabulate(task.clock)
                last = self.done == len(widths)
                found = search(planes, cutoff, widths[self.done - last], task.clock, exhaustive=last)
                self._picks, self.done = None if found.path is None else planes.picks(found.path), self.done + 1
                if self._picks is not None:
                    task.offer(planes.knapsack.rows[self._picks])
                self._searched = max(self._searched, min(found.unseen, found.value, cutoff))
        return self.bound
