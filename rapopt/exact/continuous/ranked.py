"""The several best designs with continuous parameters, from one search over boxes."""

import math
from collections.abc import Sequence

import numpy as np

from rapopt.arrays import Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.evaluator.ranking import Counts, count_classes, counts_of
from rapopt.evaluator.system import System
from rapopt.exact.continuous.boxes import Boxes
from rapopt.exact.continuous.node import BoxNode, NodeRelaxation
from rapopt.exact.continuous.search import BoxSearch
from rapopt.exact.incumbent import cutoff_for


class RankedBoxSearch(BoxSearch):
    """Keeps the best design for each of the `count` best unit counts, other than those of `first`.

    The cutoff is that of the last of them. Counts that are ranked get a node to themselves, with their own cutoff.
    """

    def __init__(
        self, system: System, menus: Sequence[Choices], goal: Goal, clock: Clock, gap: float, first: Design, count: int
    ) -> None:
        super().__init__(system, menus, goal, clock, gap)
        self._first, self._count = counts_of(system, first), count
        self._ranked: dict[Counts, tuple[float, Design]] = {}
        self._starts = np.cumsum([0, *(menu.size for menu in menus)])
        self._classes = count_classes(menus)
        self._only: Counts | None = None  # the counts of the node in hand, if it has no others

    def outcomes(self) -> list[Outcome]:
        """In order; and last, one with no design if it is proved that there are no more."""
        ended = self.run()
        found = [
            Outcome(design, min(ended.bound, cutoff_for(value, self.gap))) for value, design in self._ranked.values()
        ]
        return found + [Outcome(bound=math.inf, infeasible=True)] * math.isinf(ended.bound)

    @property
    def cutoff(self) -> float:
        own = cutoff_for(self._ranked[self._only][0], self.gap) if self._only in self._ranked else math.inf
        return min(super().cutoff, own)

    def offer(self, design: Design | None) -> None:
        if design is None or (value := self.system.score(design, self.goal)) is None:
            return
        self.design, counts = self.design or design, counts_of(self.system, design)
        if counts != self._first and value < self._ranked.get(counts, (math.inf,))[0]:
            ranked = sorted((self._ranked | {counts: (value, design)}).items(), key=lambda item: item[1][0])
            self._ranked = dict(ranked[: self._count])
            self.value = ranked[self._count - 1][1][0] if len(ranked) >= self._count else math.inf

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
        return [] if self._only == self._first else super()._before_relaxing(node)

    def _after_relaxing(self, node: BoxNode, relaxed: NodeRelaxation) -> list[BoxNode] | None:
        """Lawler's partition around ranked counts: each child first differs at another subsystem, or at none."""
        if self._only is not None or not len(relaxed.picks):
            return None
        boxes, classes, picks = node.boxes, self._classes_of(node.boxes), relaxed.picks[relaxed.shares.argmax()]
        if (counts := self._counts(boxes.options[picks])) != self._first and counts not in self._ranked:
            return None
        differs, owners = classes != classes[picks][boxes.owners], boxes.owners
        parts = [
            np.where(owners == owner, differs, (owners > owner) | ~differs) for owner in np.unique(owners[differs])
        ]
        return [
            BoxNode(boxes.take(np.flatnonzero(part)), node.bound, node.prices, node.reference)
            for part in [*parts, ~differs]
        ]
