"""The exact engine for continuous parameters: branch and bound on Lagrangian bounds over boxes.

At given prices each subsystem is a small problem of its own, so only the few boxes near each one's best point
are ever cut fine. Branching is needed only where the relaxation mixes options, or distant points of one.
"""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choices, Design
from rapopt.evaluator.goal import Goal, Outcome
from rapopt.evaluator.system import System
from rapopt.exact.continuous.boxes import Boxes, Cutter
from rapopt.exact.continuous.polish import polish
from rapopt.exact.discrete import solve_rows
from rapopt.exact.lagrange import relax
from rapopt.exact.linearise import Linearised
from rapopt.menus.table import OptionFigures
from rapopt.reliability.probability import failure_of

MAX_NODE_BOXES = 1_500_000
MAX_STORED_BOXES = 10_000_000
NARROWEST = 1e-11
ROOT_ACCURACY = 0.02


@dataclass
class _Node:
    boxes: Boxes
    bound: float
    prices: Array | None
    reference: Array  # subsystem losses at which a network is linearised


@dataclass
class _Verdict:
    """What one relaxation says about a node, in the knapsack's terms."""

    open_gap: float
    scale: float  # the size of the goal's value
    optimism: float  # how much finer boxes could raise the bound
    coarse: Array  # the boxes to blame for that
    shares: Array
    picks: Array  # by design of the mixture and subsystem
    line: Linearised


class BoxSearch:
    def __init__(self, system: System, menus: Sequence[Choices], goal: Goal, clock: Clock, gap: float) -> None:
        self.system, self.goal, self.clock, self.gap = system, goal, clock, max(gap, 1e-9)
        self.cutter = Cutter(system, menus)
        self.design: Design | None = None
        self.value = math.inf
        self.given_up = math.inf  # the least bound of the nodes that were too large to go on with
        self.root_prices: Array | None = None
        self._tuned: Design | None = None
        self._tunings: Counter[bytes] = Counter()

    @property
    def cutoff(self) -> float:
        return self.value * (1 - 0.999 * self.gap)

    def offer(self, design: Design | None) -> None:
        value = self.system.score(design, self.goal)
        if value is not None and (value < self.value or self.design is None):
            self.design, self.value = design, value

    def run(self, nodes: float = math.inf) -> Outcome:
        """Search until the gap closes, the time ends, or this many nodes are done."""
        root, order = self._root(), itertools.count()
        waiting = [(root.bound, next(order), root)]
        stored, done = 0, 0
        while waiting and waiting[0][0] < self.cutoff and done < nodes and stored < MAX_STORED_BOXES:
            if done and self.clock.expired:
                break
            node = heapq.heappop(waiting)[2]
            stored -= len(node.boxes.owners)
            for child in self._work_on(node, first=not done):
                heapq.heappush(waiting, (child.bound, next(order), child))
                stored += len(child.boxes.owners)
            done += 1
        if self.design is not None and self.design is not self._tuned and not self.clock.expired:
            self.offer(polish(self.system, self.design, self.goal, self.clock))
        bound = min(self.cutoff, self.given_up, waiting[0][0] if waiting else math.inf)
        outcome = Outcome(self.design, max(bound, 0.0), infeasible=self.design is None and math.isinf(bound))
        if stored >= MAX_STORED_BOXES or self.given_up < self.cutoff:
            outcome.notes.append("The proof stopped at rapopt's memory limit; a larger gap would be provable.")
        return outcome

    def _root(self) -> _Node:
        boxes = self.cutter.whole()
        for _ in range(min(self.cutter.width + 1, 3)):
            if len(boxes.owners) < 20_000 and not self.clock.expired:
                boxes = self.cutter.split(
                    boxes, np.any(boxes.high > boxes.low, axis=1), 6 if self.cutter.width == 1 else 4
                )
        self.root_rows = OptionFigures(boxes.owners, boxes.loss, boxes.uses)
        self._round(boxes, tune=False)
        reference = (
            np.full(len(self.system.models), 0.05) if self.design is None else self.system.assess(self.design)[0]
        )
        return _Node(boxes, 0.0, None, reference)

    def _round(self, boxes: Boxes, tune: bool = True) -> None:
        """A design from the boxes' centres, found as for a discrete problem and then tuned."""
        for loss, uses in ((boxes.centre_loss, boxes.centre_uses), (boxes.loss, boxes.uses)):
            rows = OptionFigures(boxes.owners, loss, uses)
            picks = solve_rows(
                self.system, rows, self.goal, self.clock, 1e-3, rounds=2 - bool(self.system.networks)
            ).picks
            if picks is not None:
                centres = boxes.options[picks], (boxes.low[picks] + boxes.high[picks]) / 2
                self.offer(self.cutter.design(*centres))
                self.offer(self.cutter.design(centres[0], boxes.high[picks]))  # an optimum may be a range's end
                if tune or self.design is None:
                    self._tune(*centres)
                if self.design is not None and not self.system.networks:
                    return

    def _tune(self, options: Array, positions: Array, expected: float = math.inf) -> None:
        """Polish these options the first time they come up; and, while more is expected of them, ever more rarely."""
        key = options.tobytes()
        if key in self._tunings and expected >= self.cutoff:
            return
        self._tunings[key] += 1
        design = self.cutter.design(options, positions)
        self.offer(design)
        if self._tunings[key].bit_count() > 1 or self.clock.expired:
            return
        tuned = polish(self.system, design, self.goal, self.clock)
        self.offer(tuned)
        if self.design is tuned:
            self._tuned = tuned

    def _work_on(self, node: _Node, first: bool) -> list[_Node]:
        """Refine the node while that helps. Returns its children; none if it is closed."""
        for steps in itertools.count():
            before = node.bound
            verdict = self._relax(node)
            if verdict is None:
                return []
            boxes, picks = node.boxes, verdict.picks
            if first:
                self.root_prices = node.prices
            if self.clock.expired:
                return [node]
            wanted = min(0.4 * verdict.open_gap, (ROOT_ACCURACY if first else 0.2) * verdict.scale)
            if (
                len(picks)
                and (boxes.options[picks] == boxes.options[picks[0]]).all()
                and verdict.optimism < 0.05 * verdict.scale
            ):
                expected = verdict.line.value_at(verdict.line.sum_at(node.bound) + 2 * verdict.optimism)
                self._tune(
                    boxes.options[picks[0]],
                    np.tensordot(verdict.shares, boxes.low[picks] + boxes.high[picks], 1) / 2,
                    expected,
                )
                if node.bound >= self.cutoff:
                    return []
            if (
                verdict.line.curved
                and steps < 30
                and node.bound - before > 0.1 * min(self.cutoff - node.bound, node.bound)
            ):
                continue  # the reference point is still moving
            if verdict.optimism <= wanted or not verdict.coarse.any():
                if first and steps < 50:
                    self._round(boxes)
                if children := self._branch(node, verdict):
                    return children
            if not verdict.coarse.any() or len(boxes.owners) > MAX_NODE_BOXES:
                return self._halve(node)
            assert node.prices is not None
            pieces = 8 if verdict.coarse.sum() < 1500 else 3
            node.boxes = self.cutter.split(boxes, verdict.coarse, pieces, partial(verdict.line.worth, node.prices))
        raise AssertionError

    def _narrow(self, node: _Node) -> bool:
        """Drop the boxes that lose too much even with every other subsystem at its best. False if any has none left.

        A network's linearisation is poor far from its reference point, where this is strong.
        """
        boxes = node.boxes
        best = np.minimum.reduceat(boxes.loss, boxes.starts)
        loss = float(self.system.loss(best))
        if self.goal.minimize is None:
            node.bound = max(node.bound, loss * (1 - 1e-12))
        allowed = self.cutoff if self.goal.minimize is None else self.goal.most_loss
        if loss > allowed or node.bound >= self.cutoff:
            return False
        # The chance of failure is linear in each subsystem's, with Birnbaum's importance as the slope.
        rise = self.system.birnbaum(best)[boxes.owners] * (failure_of(boxes.loss) - failure_of(best)[boxes.owners])
        node.boxes = boxes = boxes.take(np.flatnonzero(rise <= failure_of(allowed) * (1 + 1e-9) - failure_of(loss)))
        node.reference = np.clip(node.reference, best, np.maximum.reduceat(boxes.loss, boxes.starts))
        return True

    def _relax(self, node: _Node) -> _Verdict | None:
        """Raise the node's bound and drop the boxes that can't matter. None if nothing in it can."""
        if self.system.networks and not self._narrow(node):
            return None
        boxes, line = node.boxes, Linearised(self.system, self.goal, node.reference)
        knapsack = line.knapsack(boxes.owners, boxes.loss, boxes.uses)
        if knapsack is None:
            return None
        cutoff = line.sum_at(self.cutoff)
        guess = None if node.prices is None else node.prices[knapsack.resources]
        distance = (self.cutoff - node.bound) / self.cutoff if 0 < self.cutoff < math.inf else 1.0
        tolerance = max(min(0.02 * distance, 1e-3), 0.01 * self.gap) * (0.1 if line.curved else 1)
        relaxation = relax(knapsack, self.clock, cutoff, guess, tolerance)
        if relaxation.bound >= cutoff:
            return None
        node.bound = max(node.bound, line.value_at(relaxation.bound))
        node.prices = prices = knapsack.own_prices(
            relaxation.prices, len(self.goal.limits) + (self.goal.minimize is not None)
        )
        shares = np.array([share for share, _ in relaxation.mixture])
        picks = np.array([picks for _, picks in relaxation.mixture], int).reshape(len(shares), len(knapsack.starts))
        kept = knapsack.reduced_costs(relaxation.prices) < cutoff - relaxation.bound
        kept[picks] = True
        node.boxes = boxes = boxes.take(knapsack.rows[kept])
        picks = (np.cumsum(kept) - 1)[picks]
        if line.curved and len(picks):
            mixed = shares @ np.log(np.clip(boxes.loss[picks], 1e-30, 5.0)) / shares.sum()
            node.reference = np.exp(0.6 * np.log(np.clip(node.reference, 1e-30, 5.0)) + 0.4 * mixed)
        scale = 1.0 if line.curved and self.goal.minimize is None else min(self.cutoff, 2 * node.bound)
        hopeful = line.worth(prices, boxes.owners, boxes.loss, boxes.uses)
        errors = line.worth(prices, boxes.owners, boxes.centre_loss, boxes.centre_uses) - hopeful
        optimism = float(errors[picks].max(axis=0, initial=0).sum())
        # A box may be as wrong as it is unattractive. That grades the boxes, so that the prices can move freely.
        reduced = hopeful - np.minimum.reduceat(hopeful, boxes.starts)[boxes.owners]
        enough = 0.5 * max(self.gap * scale, min(0.1 * (cutoff - relaxation.bound), 0.02 * scale))
        coarse = errors > np.maximum(0.7 * reduced, min(enough, optimism / 2) / len(boxes.starts))
        if optimism <= 1e-3 * (cutoff - relaxation.bound):
            coarse[picks] = True  # unpriced uses may still be understated
        coarse &= (boxes.high - boxes.low).max(axis=1) > NARROWEST
        return _Verdict(cutoff - relaxation.bound, scale, optimism, coarse, shares / shares.sum(), picks, line)

    def _branch(self, node: _Node, verdict: _Verdict) -> list[_Node]:
        """Part the subsystem that the relaxation mixes most: by unit count, by option, or else by position."""
        boxes, picks, shares = node.boxes, verdict.picks, verdict.shares
        if not len(picks):
            return []
        terms = verdict.line.columns(boxes.owners[picks.ravel()], boxes.loss[picks.ravel()], boxes.uses[picks.ravel()])[
            0
        ]
        terms = terms.reshape(picks.shape)
        spread = shares @ np.abs(terms - shares @ terms) + 1e-300
        centres = (boxes.low + boxes.high) / 2
        for feature, reach in (
            (boxes.units, 0.0),
            (boxes.options, 0.0),
            *((centres[:, c], 1.5 * (boxes.high - boxes.low)[picks, c].max(axis=0)) for c in range(self.cutter.width)),
        ):
            apart = np.ptp(feature[picks], axis=0) > reach
            if apart.any():
                owner = int((spread * apart).argmax())
                return self._part(node, owner, feature, float(shares @ feature[picks[:, owner]]))
        return self._halve(node) if verdict.line.curved and verdict.optimism < 0.2 * verdict.open_gap else []

    def _halve(self, node: _Node) -> list[_Node]:
        """Without a mixture to go by, part the subsystem whose losses differ most."""
        boxes = node.boxes
        logs = np.log(np.clip(boxes.loss, 1e-30, 1e3))
        low, high = np.minimum.reduceat(logs, boxes.starts), np.maximum.reduceat(logs, boxes.starts)
        line = Linearised(self.system, self.goal, node.reference)
        owner = int(((high - low) * (np.sqrt(line.failed) + 0.02 if line.curved else 1)).argmax())
        if high[owner] - low[owner] > 1e-12 and len(boxes.owners) <= MAX_NODE_BOXES:
            return self._part(node, owner, logs, (low[owner] + high[owner]) / 2)
        self._round(boxes)
        self.given_up = min(self.given_up, node.bound)
        return []

    def _part(self, node: _Node, owner: int, feature: Array, threshold: float) -> list[_Node]:
        others = node.boxes.owners != owner
        sides = (others | (feature <= threshold), others | (feature > threshold))
        return [_Node(node.boxes.take(np.flatnonzero(side)), node.bound, node.prices, node.reference) for side in sides]
