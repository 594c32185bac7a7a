"""A node of the search over boxes, and what its relaxation says."""

import math
from dataclasses import dataclass

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.continuous import settings
from rapopt.exact.continuous.boxes import Boxes
from rapopt.exact.lagrange import relax
from rapopt.exact.linearise import REFERENCE_RANGE, Linearised, count_leaves, drawn_towards, is_curved
from rapopt.reliability.probability import failure_of
from rapopt.tolerances import VALUE_TOLERANCE

NARROWING_MARGIN = 1e-9  # on a chance of failure that is worked out by differences


@dataclass
class Node:
    boxes: Boxes
    bound: float
    prices: Floats | None
    reference: Floats  # the losses at which a nested system is linearised

    def span(self) -> tuple[Floats, Floats]:
        """Each subsystem's least loss, and its greatest."""
        boxes = self.boxes
        return np.minimum.reduceat(boxes.loss, boxes.starts), np.maximum.reduceat(boxes.loss, boxes.starts)

    def line(self, system: System, goal: Goal) -> Linearised:
        return Linearised(system, goal, self.reference, self.span()[1] if system.copied else self.reference)

    def parted(self, owner: int, feature: Floats | Ints, threshold: float) -> list["Node"]:
        others = self.boxes.owners != owner
        sides = (others | (feature <= threshold), others | (feature > threshold))
        return [Node(self.boxes.take(np.flatnonzero(side)), self.bound, self.prices, self.reference) for side in sides]


@dataclass
class Verdict:
    """What one relaxation says about a node, in the knapsack's terms."""

    open_gap: float
    scale: float  # the size of the goal's value
    optimism: float  # how much finer boxes could raise the bound
    coarse: Bools  # the boxes to blame for that
    shares: Floats
    picks: Ints  # by design of the mixture and subsystem
    line: Linearised
    prices: Floats


def _narrow(node: Node, system: System, goal: Goal, cutoff: float) -> bool:
    """Drop the boxes that lose too much even with every other subsystem at its best. False if any has none left.

    A plane is poor far from its reference point, where this is strong.
    """
    boxes, (best, _), counts = node.boxes, node.span(), count_leaves(system.tree)
    loss = float(system.loss(best))
    if goal.minimize is None:
        node.bound = max(node.bound, loss * (1 - VALUE_TOLERANCE))
    allowed = cutoff if goal.minimize is None else goal.most_loss
    if goal.failure_cost and cutoff < goal.failure_cost:
        allowed = min(allowed, -math.log1p(-cutoff / goal.failure_cost))
    if loss > allowed or node.bound >= cutoff:
        return False
    # Outside blocks with copies, the chance of failure is linear in each subsystem's, with Birnbaum's slope.
    slopes = system.birnbaum(best)
    if system.copied:
        slopes[system.tree.multiples(best) > 1] = 0
    rise = slopes[boxes.owners] * (failure_of(boxes.loss) - failure_of(best)[boxes.owners])
    node.boxes = boxes.take(np.flatnonzero(rise <= failure_of(allowed) * (1 + NARROWING_MARGIN) - failure_of(loss)))
    node.reference = np.where(counts, best, np.clip(node.reference, *node.span()))
    return True


def _price_tolerance(node: Node, cutoff: float, gap: float, curved: bool) -> float:
    tuning = settings.SETTINGS
    distance = (cutoff - node.bound) / cutoff if 0 < cutoff < math.inf else 1.0
    tolerance = max(min(tuning.price_share * distance, tuning.price_range[1]), tuning.price_range[0] * gap)
    return tolerance * (tuning.curved_pricing if curved else 1)


def _blame(
    boxes: Boxes, line: Linearised, prices: Floats, picks: Ints, open_gap: float, scale: float, gap: float
) -> tuple[float, Bools]:
    """How much the chosen boxes flatter the bound, and which boxes should be cut."""
    tuning = settings.SETTINGS
    hopeful = line.worth(prices, boxes.owners, boxes.loss, boxes.uses)
    errors = line.worth(prices, boxes.owners, boxes.centre_loss, boxes.centre_uses) - hopeful
    optimism = float(errors[picks].max(axis=0, initial=0).sum())
    reduced = hopeful - np.minimum.reduceat(hopeful, boxes.starts)[boxes.owners]
    enough = max(gap * scale / 2, min(tuning.error_floor[0] * open_gap, tuning.error_floor[1] * scale))
    coarse = errors > np.maximum(tuning.error_share * reduced, min(enough, optimism / 2) / len(boxes.starts))
    if optimism <= tuning.hidden_use_share * open_gap:
        coarse[picks] = True
    return optimism, coarse & ((boxes.high - boxes.low).max(axis=1) > tuning.narrowest)


def judge(node: Node, system: System, goal: Goal, cutoff: float, gap: float, clock: Clock) -> Verdict | None:
    """Raise the node's bound and drop the boxes that can't matter. None if nothing in it can."""
    curved = is_curved(system, goal)
    if curved and not _narrow(node, system, goal, cutoff):
        return None
    boxes, line = node.boxes, node.line(system, goal)
    if (knapsack := line.knapsack(boxes.owners, boxes.loss, boxes.uses)) is None:
        return None
    ceiling, guess = line.sum_at(cutoff), None if node.prices is None else node.prices[knapsack.resources]
    relaxation = relax(knapsack, clock, ceiling, guess, _price_tolerance(node, cutoff, gap, curved))
    if relaxation.bound >= ceiling:
        return None
    node.bound, open_gap = max(node.bound, line.value_at(relaxation.bound)), ceiling - relaxation.bound
    node.prices = prices = knapsack.own_prices(relaxation.prices, len(goal.limits) + (goal.minimize is not None))
    shares = np.array([share for share, _ in relaxation.mixture])
    picks = np.array([picks for _, picks in relaxation.mixture], int).reshape(len(shares), len(knapsack.starts))
    kept = knapsack.reduced_costs(relaxation.prices) < open_gap
    kept[picks] = True
    node.boxes = boxes = boxes.take(knapsack.rows[kept])
    picks, shares = (np.cumsum(kept) - 1)[picks], shares / shares.sum()
    if curved and len(picks):
        mixed = np.exp(shares @ np.log(np.clip(boxes.loss[picks], *REFERENCE_RANGE)))
        node.reference = drawn_towards(system.tree, node.reference, mixed, settings.SETTINGS.reference_share)
    scale = 1.0 if curved and goal.minimize is None else min(cutoff, 2 * max(node.bound, 0))
    optimism, coarse = _blame(boxes, line, prices, picks, open_gap, scale, gap)
    return Verdict(open_gap, scale, optimism, coarse, shares, picks, line, prices)
