"""The exact engine for continuous parameters: branch and bound on Lagrangian bounds over boxes.

At given prices each subsystem is a small problem of its own, so only the few boxes near each one's best point
are ever cut fine. Branching is needed only where the relaxation mixes options, or distant points of one.
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from functools import partial

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.goal import Goal, Outcome, Watch, unwatched
from rapopt.evaluator.system import System
from rapopt.exact.continuous import settings
from rapopt.exact.continuous.boxes import Boxes, BoxSplitter
from rapopt.exact.continuous.branching import by_copies, by_curvature, by_halving, by_options, by_positions, by_presence
from rapopt.exact.continuous.node import BoxNode, NodeRelaxation, relax_node
from rapopt.exact.continuous.polish import polish
from rapopt.exact.discrete import solve_rows
from rapopt.exact.incumbent import cutoff_for
from rapopt.exact.linearise import FIRST_REFERENCE, is_curved
from rapopt.menus.table import OptionFigures
from rapopt.reliability.probability import CERTAIN


class BoxSearch:
    """Spatial branch and bound, best bound first."""

    def __init__(self, system: System, menus: Sequence[Choices], goal: Goal, clock: Clock, gap: float) -> None:
        self.tuning = settings.SETTINGS
        self.system, self.goal, self.clock, self.gap = system, goal, clock, max(gap, self.tuning.smallest_gap)
        self.splitter, self.curved = BoxSplitter(system, menus), is_curved(system, goal)
        self.relaxed_goal = goal  # with a limit for each use that the boxes have
        self.design: Design | None = None
        self.value = math.inf
        self.given_up = math.inf  # the least bound of the nodes that could not be parted
        self.crowded = False  # whether any of those had too many boxes
        self.root_prices: Floats | None = None
        self._tuned: Design | None = None
        self._tunings: Counter[bytes] = Counter()

    @property
    def cutoff(self) -> float:
        hopeless = self.design is not None and self.goal.minimize is None and self.value > CERTAIN
        return CERTAIN if hopeless else cutoff_for(self.value, self.gap)

    def offer(self, design: Design | None) -> None:
        value = self.system.score(design, self.goal)
        if value is not None and (value < self.value or self.design is None):
            self.design, self.value = design, value

    def run(self, nodes: float = math.inf, watch: Watch = unwatched) -> Outcome:
        """Search until the gap closes, the time ends, or this many nodes are done."""
        root, order = self._root(), itertools.count()
        waiting = [(root.bound, next(order), root)]
        stored, done = 0, 0
        while waiting and waiting[0][0] < self.cutoff and done < nodes and stored < self.tuning.stored_boxes:
            if done and self.clock.expired:
                break
            node = heapq.heappop(waiting)[2]
            stored -= len(node.boxes.owners)
            for child in self._work_on(node, first=not done):
                heapq.heappush(waiting, (child.bound, next(order), child))
                stored += len(child.boxes.owners)
            done += 1
            watch(self.value, min(self.cutoff, self.given_up, waiting[0][0] if waiting else math.inf))
        if self.design is not None and self.design is not self._tuned and not self.clock.expired:
            self.offer(polish(self.system, self.design, self.goal, self.clock))
        bound = min(self.cutoff, self.given_up, waiting[0][0] if waiting else math.inf)
        outcome = Outcome(self.design, max(bound, 0.0), infeasible=self.design is None and math.isinf(bound))
        if stored >= self.tuning.stored_boxes or self.given_up < self.cutoff:
            crowded = self.crowded or stored >= self.tuning.stored_boxes
            cause = "at rapopt's memory limit" if crowded else "where the ranges can be cut no finer"
            outcome.notes.append(f"The proof stopped {cause}; a larger gap would be provable.")
        return outcome

    def _root(self) -> BoxNode:
        boxes, tuning, width = self.splitter.whole(), self.tuning, self.splitter.width
        for _ in range(min(width + 1, tuning.root_cuts)):
            if len(boxes.owners) < tuning.root_boxes and not self.clock.expired:
                boxes = self.splitter.split(boxes, boxes.widths > 0, tuning.root_pieces[width > 1], self.clock)
        self.root_rows = OptionFigures(boxes.owners, boxes.loss, boxes.uses)
        self._round(boxes, tune=False)
        if self.design is None:
            return BoxNode(boxes, 0.0, None, np.full(len(self.system.models), FIRST_REFERENCE))
        return BoxNode(boxes, 0.0, None, self.system.assess(self.design)[0])

    def _work_on(self, node: BoxNode, first: bool) -> list[BoxNode]:
        """Refine the node while that helps. Returns its children; none if it is closed."""
        steps, recut = 0, False
        while True:
            before, steps = node.bound, steps + 1
            if (children := self._before_relaxing(node)) is not None:
                return children
            if (relaxed := relax_node(node, self.system, self.relaxed_goal, self.cutoff, self.gap, self.clock)) is None:
                return []
            self.root_prices = node.prices if first else self.root_prices
            if self.clock.expired:
                return [node]
            self._tune_relaxed_design(node, relaxed)
            if node.bound >= self.cutoff:
                return []
            if children := self._after_relaxing(node, relaxed):
                return children
            if steps <= self.tuning.reference_steps and self._plane_is_moving(node, before):
                continue
            if self.system.copied and (children := by_copies(node, self.system)):
                return children
            if self._fine_enough(relaxed, first):
                if first and steps <= self.tuning.rounding_steps:
                    self._round(node.boxes)
                if len(relaxed.picks):
                    if children := by_options(node, relaxed) or by_curvature(node, relaxed, self.system):
                        return children
                    if not recut and self._uses_may_be_hidden(relaxed):
                        relaxed.coarse[relaxed.picks] = node.boxes.widths[relaxed.picks] > self.tuning.narrowest
                        recut = True
                    elif children := by_positions(node, relaxed):
                        return children
                    elif self._plane_is_to_blame(relaxed):
                        return self._halve(node, relaxed)
            if not relaxed.coarse.any() or len(node.boxes.owners) > self.tuning.node_boxes:
                return self._halve(node, relaxed)
            self._cut(node, relaxed)
            if self.clock.expired:
                return [node]

    def _before_relaxing(self, node: BoxNode) -> list[BoxNode] | None:
        """The node's children, if it is to be parted at once."""
        return by_presence(node, self.system) or None if self.curved else None

    def _after_relaxing(self, node: BoxNode, relaxed: NodeRelaxation) -> list[BoxNode] | None:
        """Likewise, once its relaxed design is known."""
        return None

    def _best_rows(self, boxes: Boxes, rows: OptionFigures, rounds: int) -> Ints | None:
        return solve_rows(self.system, rows, self.goal, self.clock, self.tuning.rounding_gap, rounds=rounds).picks

    def _uses_may_be_hidden(self, relaxed: NodeRelaxation) -> bool:
        """Once narrowing has dropped the boxes that are too dear, the prices understate what a use is worth."""
        return self.curved and relaxed.open_gap < self.tuning.recut_gap * relaxed.scale

    def _plane_is_moving(self, node: BoxNode, before: float) -> bool:
        worthwhile = self.tuning.reference_gain * min(self.cutoff - node.bound, node.bound)
        return self.curved and node.bound - before > worthwhile

    def _plane_is_to_blame(self, relaxed: NodeRelaxation) -> bool:
        return (
            self.curved and len(relaxed.picks) > 1 and relaxed.optimism < self.tuning.curvature_share * relaxed.open_gap
        )

    def _fine_enough(self, relaxed: NodeRelaxation, first: bool) -> bool:
        wanted = min(self.tuning.gap_share * relaxed.open_gap, self.tuning.accuracy[not first] * relaxed.scale)
        return relaxed.optimism <= wanted or not relaxed.coarse.any()

    def _cut(self, node: BoxNode, relaxed: NodeRelaxation) -> None:
        pieces = self.tuning.pieces[int(relaxed.coarse.sum() >= self.tuning.many_boxes)]
        worth = partial(relaxed.line.worth, relaxed.prices)
        node.boxes = self.splitter.split(node.boxes, relaxed.coarse, pieces, self.clock, worth)

    def _halve(self, node: BoxNode, relaxed: NodeRelaxation) -> list[BoxNode]:
        """A node that can't be halved is given up."""
        if not (children := by_halving(node, relaxed)):
            self._round(node.boxes)
            self.given_up = min(self.given_up, node.bound)
            self.crowded |= len(node.boxes.owners) > self.tuning.node_boxes
        return children

    def _round(self, boxes: Boxes, tune: bool = True) -> None:
        """A design from the boxes' centres, found as for a discrete problem and then tuned."""
        rounds = self.tuning.rounding_rounds[self.system.nested]
        for loss, uses in ((boxes.centre_loss, boxes.centre_uses), (boxes.loss, boxes.uses)):
            if (picks := self._best_rows(boxes, OptionFigures(boxes.owners, loss, uses), rounds)) is not None:
                centres = boxes.options[picks], boxes.points(picks)
                self.offer(self.splitter.design(*centres))
                self.offer(self.splitter.design(centres[0], boxes.high[picks]))  # an optimum may be a range's end
                if tune or self.design is None:
                    self._tune(*centres)
                if self.design is not None or self.clock.expired:
                    return

    def _tune_relaxed_design(self, node: BoxNode, relaxed: NodeRelaxation) -> None:
        """Where the relaxation has settled on one option for each subsystem."""
        boxes, picks, line = node.boxes, relaxed.picks, relaxed.line
        if not len(picks) or relaxed.optimism > self.tuning.tuning_accuracy * relaxed.scale:
            return
        if (boxes.options[picks] == boxes.options[picks[0]]).all():
            positions = np.tensordot(relaxed.shares, boxes.points(picks), 1).clip(0, 1)
            self._tune(
                boxes.options[picks[0]], positions, line.value_at(line.sum_at(node.bound) + 2 * relaxed.optimism)
            )

    def _tune(self, options: Ints, positions: Floats, expected: float = math.inf) -> None:
        """Polish these options the first time they come up; and, while more is expected of them, ever more rarely."""
        key = options.tobytes()
        if key in self._tunings and expected >= self.cutoff:
            return
        self._tunings[key] += 1
        design = self.splitter.design(options, positions)
        self.offer(design)
        if self._tunings[key].bit_count() > 1 or self.clock.expired:
            return
        tuned = polish(self.system, design, self.goal, self.clock)
        self.offer(tuned)
        if self.design is tuned:
            self._tuned = tuned
