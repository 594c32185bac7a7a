"""The several best designs with continuous parameters, from one search over boxes."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.evaluator.ranking import Counts, count_classes, counts_of
from rapopt.evaluator.system import System
from rapopt.exact.continuous.boxes import Boxes
from rapopt.exact.continuous.node import BoxNode, NodeRelaxation
from rapopt.exact.continuous.search import BoxSearch
from rapopt.exact.incumbent import cutoff_for

FIRST_MARGIN = 0.03  # of the optimum: how far over it the first ceiling is
MARGIN_GROWTH = (1.3, 3.0)  # the least and the most; between them, it follows the share of designs that is found
WIDEST_MARGIN = 100.0  # beyond this there is no ceiling


class RankedBoxSearch(BoxSearch):
    """Keeps the best design for each of the `count` best unit counts, other than those of `first`.

    A loose cutoff closes no box, so it searches under a ceiling that rises from the optimum until enough are under it.
    Counts that are ranked get a node to themselves, with their own cutoff.
    """

    def __init__(
        self, system: System, menus: Sequence[Choices], goal: Goal, clock: Clock, gap: float, first: Design, count: int
    ) -> None:
        super().__init__(system, menus, goal, clock, gap)
        self.design, self._wanted, self._ceiling = first, count, math.inf
        self._settled = {counts_of(system, first)}
        self._ranked: dict[Counts, tuple[float, Design]] = {}  # of the others, in order
        self._starts = np.cumsum([0, *(menu.size for menu in menus)])
        self._classes = count_classes(menus)
        self._only: Counts | None = None  # the counts of the node in hand, if it has no others
        self._tuned, self._start = first, super()._root()

    def outcomes(self) -> list[Outcome]:
        """In order; and last, one with no design if it is proved that there are no more."""
        least, margin, found = self.system.score(self.design, self.goal) or 0.0, FIRST_MARGIN, list[Outcome]()
        while True:
            self._ceiling = least * (1 + margin) if margin < WIDEST_MARGIN and least else math.inf
            bound = self.run().bound
            last = bound < self.cutoff or self.value <= self._ceiling
            for counts, (value, design) in list(self._ranked.items()):
                if last or value <= self._ceiling:
                    found.append(Outcome(design, min(bound, cutoff_for(value, self.gap))))
                    self._settled.add(counts)
                    self._wanted -= 1
                    del self._ranked[counts]
            if last:
                return found + [Outcome(bound=math.inf, infeasible=True)] * math.isinf(bound)
            margin *= float(np.clip((len(found) + self._wanted) / max(len(found), 1e-9), *MARGIN_GROWTH))

    @property
    def cutoff(self) -> float:
        own = cutoff_for(self._ranked[self._only][0], self.gap) if self._only in self._ranked else math.inf
        return min(super().cutoff, own, self._ceiling)

    def offer(self, design: Design | None) -> None:
        if design is None or (value := self.system.score(design, self.goal)) is None:
            return
        counts = counts_of(self.system, design)
        if counts not in self._settled and value < self._ranked.get(counts, (math.inf,))[0]:
            ranked = sorted((self._ranked | {counts: (value, design)}).items(), key=lambda item: item[1][0])
            self._ranked = dict(ranked[: self._wanted])
            self.value = ranked[self._wanted - 1][1][0] if len(ranked) >= self._wanted else math.inf

    def _root(self) -> BoxNode:
        return dataclasses.replace(self._start)

    def _round(self, boxes: Boxes, tune: bool = True) -> None:
        """The relaxed designs of the nodes are enough."""

    def _tune(self, options: Ints, positions: Floats, expected: float = math.inf) -> None:
        """Tuning is the dearest step, so it waits until a design promises to be ranked."""
        if expected < self.cutoff and self._counts(options) not in self._settled:
            super()._tune(options, positions, expected)

    def _classes_of(self, boxes: Boxes) -> Ints:
        return self._classes[self._starts[boxes.owners] + boxes.options]

    def _counts(self, options: Ints) -> Counts:
        return tuple(tuple(menu.counts[row].tolist()) for menu, row in zip(self.splitter.menus, options, strict=True))

    def _work_on(self, node: BoxNode, first: bool) -> list[BoxNode]:
        children = super()._work_on(node, first)
        self._only = None
        return children

    def _before_relaxing(self, node: BoxNode) -> list[BoxNode] | None:
        boxes, classes = node.boxes, self._classes_of(node.boxes)
        if (classes == classes[boxes.starts][boxes.owners]).all():
            self._only = self._counts(boxes.options[boxes.starts])
        return [] if self._only in self._settled else super()._before_relaxing(node)

    def _after_relaxing(self, node: BoxNode, relaxed: NodeRelaxation) -> list[BoxNode] | None:
        """Lawler's partition around ranked counts: each child first differs at another subsystem, or at none."""
        if self._only is not None or not len(relaxed.picks):
            return None
        boxes, classes, picks = node.boxes, self._classes_of(node.boxes), relaxed.picks[relaxed.shares.argmax()]
        if (counts := self._counts(boxes.options[picks])) not in self._settled and counts not in self._ranked:
            return None
        differs, owners = classes != classes[picks][boxes.owners], boxes.owners
        parts = [
            np.where(owners == owner, differs, (owners > owner) | ~differs) for owner in np.unique(owners[differs])
        ]
        return [
            BoxNode(boxes.take(np.flatnonzero(part)), node.bound, node.prices, node.reference)
            for part in [*parts, ~differs]
        ]
