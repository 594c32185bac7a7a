"""The search over boxes of continuous parameters, under constraints.

Each box carries the range of every feature. Propagation drops boxes, a comparison that adds up over the subsystems is
priced as a row, and a node is split where its relaxed design is sure to break a constraint.
"""

import dataclasses
from collections.abc import Hashable, Sequence

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.constraints import Constraint
from rapopt.evaluator.decisions import Scored
from rapopt.evaluator.goal import Goal, Outcome, Watch
from rapopt.evaluator.intervals import Interval
from rapopt.evaluator.system import System
from rapopt.exact.continuous.boxes import Boxes, BoxSplitter
from rapopt.exact.continuous.node import BoxNode, NodeRelaxation
from rapopt.exact.continuous.search import BoxSearch
from rapopt.menus.table import OptionFigures
from rapopt.rules.branching import split
from rapopt.rules.domains import Domains, may_hold
from rapopt.rules.relaxation import MOST_ROWS
from rapopt.rules.rows import Row, rows_of, says_it_all
from rapopt.rules.search import solve_ruled_rows
from rapopt.rules.twins import FoldedTree, exactly_tied, folded
from rapopt.structure.modules import Series
from rapopt.structure.tree import Tree

LOW, HIGH, CENTRE = range(3)  # of a feature over a box


class RuledSplitter(BoxSplitter):
    """Its boxes have their features, and a further use for each of `rows`."""

    def __init__(self, system: System, menus: Sequence[Choices]) -> None:
        super().__init__(system, menus)
        self.rows: list[Row] = []
        self.most_copies = np.ones(len(menus))
        self._width = max(map(len, system.constraints.features_of.values()), default=0)

    def measure(self, owner: int, rows: Ints, low: Floats, high: Floats) -> Boxes:
        boxes = super().measure(owner, rows, low, high)
        features, amounts = np.zeros((len(rows), self._width, 3)), np.zeros((2, len(rows), len(self.rows)))
        if owner in self.system.constraints.features_of:
            spans, centres = self._features(owner, boxes)
            for column, feature in enumerate(spans):
                features[:, column] = np.column_stack(
                    np.broadcast_arrays(*dataclasses.astuple(spans[feature]), centres[feature])
                )
            for column, row in enumerate(self.rows):
                for kind, own in enumerate((spans, {f: Interval.number(value) for f, value in centres.items()})):
                    amounts[kind, :, column] = (
                        row.amounts(owner, own) / self.most_copies[owner] if owner in row.terms else 0
                    )
        uses, centre_uses = (np.hstack(pair) for pair in zip((boxes.uses, boxes.centre_uses), amounts, strict=True))
        return dataclasses.replace(boxes, uses=uses, centre_uses=centre_uses, features=features)

    def _features(self, owner: int, boxes: Boxes) -> tuple[dict[int, Interval], dict[int, Floats]]:
        """Their ranges, and their values at the centres."""
        model, constraints, menu = (
            self.system.models[owner],
            self.system.constraints,
            self.menus[owner].take(boxes.options),
        )
        places = boxes.high, boxes.low, (boxes.low + boxes.high) / 2
        best, worst, centre = (model.at_positions(menu, own[:, : len(model.parameters)]) for own in places)
        centres = constraints.values(owner, Scored(centre, boxes.centre_loss, boxes.centre_uses))
        if not model.parameters:
            return {feature: Interval.number(value) for feature, value in centres.items()}, centres
        named = {decision.name for decision in constraints.decisions_of[owner]}
        most_loss = model.most_loss(best, worst) if "unreliability" in named else boxes.loss
        most_uses = model.most_uses(best, worst.parameters) if "subsystem_use" in named else boxes.uses
        ends = [
            constraints.decided(owner, Scored(*own))
            for own in ((best, boxes.loss, boxes.uses), (worst, most_loss, most_uses))
        ]
        ranges: dict[Hashable, Interval] = {
            key: Interval(np.minimum(value, ends[1][key]), np.maximum(value, ends[1][key]))
            for key, value in ends[0].items()
        }
        spans = {}
        for feature, centre_value in centres.items():
            term = constraints.features[feature].term
            steady = np.all([ranges[key].low == ranges[key].high for key in term.names()], axis=0)
            with np.errstate(all="ignore"):
                span = term(ranges, Interval)
            spans[feature] = Interval(*(np.where(steady, centre_value, end) for end in (span.low, span.high)))
        return spans, centres


class RuledBoxSearch(BoxSearch):
    """Spatial branch and bound with constraint propagation."""

    def __init__(self, system: System, menus: Sequence[Choices], goal: Goal, clock: Clock, gap: float) -> None:
        super().__init__(system, menus, goal, clock, gap)
        self.splitter = splitter = RuledSplitter(system, menus)
        boxes = splitter.whole()
        domains = self._domains(boxes)
        splitter.most_copies, self._unpriced = system.tree.multiples(boxes.span()[0]), list[Constraint]()
        for constraint in system.constraints:
            wanted = constraint.source == "rules" and len(splitter.rows) < MOST_ROWS
            splitter.rows += (rows := list(rows_of(constraint, domains, domains.whole())) if wanted else [])
            if system.tree.counts or not says_it_all(constraint, rows):
                self._unpriced.append(constraint)
        limits = np.append(goal.limits, [max(row.limit, 0.0) for row in splitter.rows])
        self.relaxed_goal = dataclasses.replace(goal, limits=limits)

    @staticmethod
    def _span(boxes: Boxes, owner: int) -> slice:
        return slice(*boxes.owners.searchsorted([owner, owner + 1]))

    def _domains(self, boxes: Boxes, at_centres: bool = False) -> Domains:
        spans = {}
        for owner, features in self.system.constraints.features_of.items():
            for feature, own in zip(features, boxes.features[self._span(boxes, owner)].swapaxes(0, 1), strict=False):
                spans[feature] = Interval.number(own[:, CENTRE]) if at_centres else Interval(own[:, LOW], own[:, HIGH])
        return Domains(self.system.constraints, spans)

    def _before_relaxing(self, node: BoxNode) -> list[BoxNode] | None:
        domains = self._domains(node.boxes)
        if (open_ := domains.narrowed(domains.whole())) is None:
            return []
        kept = np.ones(len(node.boxes.owners), bool)
        for owner, own in open_.items():
            kept[self._span(node.boxes, owner)] = own
        node.boxes = node.boxes if kept.all() else node.boxes.take(np.flatnonzero(kept))
        return super()._before_relaxing(node)

    def _after_relaxing(self, node: BoxNode, relaxed: NodeRelaxation) -> list[BoxNode] | None:
        """Boxes that only may break a constraint are to be cut."""
        if not self._unpriced:
            return None
        boxes = node.boxes
        spans, centres = self._domains(boxes), self._domains(boxes, at_centres=True)
        for picks in relaxed.picks[np.argsort(-relaxed.shares)]:
            offsets = dict(enumerate((picks - boxes.starts).tolist()))
            for constraint in self._unpriced:
                if constraint.holds(centres.at(constraint, offsets)):
                    continue
                alone = {o: np.arange(len(own)) == offsets[o] for o, own in spans.whole().items()}
                surely_broken = not may_hold(constraint.term, spans.ranges(constraint, alone))
                if surely_broken and (children := self._split(node, centres, constraint, offsets)):
                    return children
                owners = picks[list(constraint.features)]
                varies = (boxes.features[owners, :, LOW] != boxes.features[owners, :, HIGH]).any(axis=1)
                relaxed.coarse[owners] |= varies & (boxes.widths[owners] > self.tuning.narrowest)
        return None

    def _split(self, node: BoxNode, centres: Domains, constraint: Constraint, offsets: dict[int, int]) -> list[BoxNode]:
        boxes = node.boxes
        found = split(centres, constraint, centres.whole(), offsets, lambda o: boxes.centre_loss[self._span(boxes, o)])
        if found is None:
            return []
        sides = np.zeros(len(boxes.owners), int)
        sides[self._span(boxes, found[0])] = found[1]
        return node.parted(found[0], sides, 0.5)

    def _best_rows(self, boxes: Boxes, rows: OptionFigures, rounds: int) -> Ints | None:
        """Where twins are folded there is no tree for the engines, so a design is taken as for a series."""
        system, points = self.system, boxes.points(np.arange(len(boxes.owners)))
        rows = rows._replace(uses=rows.uses[:, : len(self.goal.limits)])
        if isinstance(system.tree, FoldedTree):
            weights = system.tree.multiples(boxes.span()[1])[rows.owners]
            rows = OptionFigures(rows.owners, rows.loss * weights, rows.uses * weights[:, None])
            system = system.over(Tree(Series(tuple(range(system.tree.leaves))), system.tree.leaves))

        def menu_of(owner: int) -> Choices:
            model, own = system.models[owner], self._span(boxes, owner)
            return model.at_positions(
                self.splitter.menus[owner].take(boxes.options[own]), points[own, : len(model.parameters)]
            )

        return solve_ruled_rows(
            system, rows, menu_of, self.goal, self.clock, self.tuning.rounding_gap, rounds=rounds
        ).picks


def solve_ruled_boxes(
    system: System,
    menus: Sequence[Choices],
    goal: Goal,
    clock: Clock,
    gap: float,
    start: Design | None,
    effort: float,
    watch: Watch,
) -> Outcome:
    own, sources = folded(system)
    firsts = np.unique(sources, return_index=True)[1].tolist()
    search = RuledBoxSearch(own, [menus[owner] for owner in firsts], goal, clock, gap)
    search.offer(start and [start[owner] for owner in firsts])
    outcome = search.run(effort, watch)
    if outcome.design is not None:
        design = [outcome.design[source] for source in sources]
        outcome.design = tied if system.score(tied := exactly_tied(system, design), goal) is not None else design
    return outcome
