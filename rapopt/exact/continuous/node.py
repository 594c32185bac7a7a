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
from rapopt.exact.continuous.narrowing import narrowed
from rapopt.exact.lagrange import relax
from rapopt.exact.linearise import REFERENCE_RANGE, Linearised, count_leaves, drawn_towards, is_curved


@dataclass
class BoxNode:
    """The boxes that are still open, with their bound and the prices that gave it."""

    boxes: Boxes
    bound: float
    prices: Floats | None
    reference: Floats  # the losses at which a nested system is linearised

    def line(self, system: System, goal: Goal) -> Linearised:
        return Linearised(system, goal, self.reference, self.boxes.span()[1] if system.copied else self.reference)

    def parted(self, owner: int, feature: Floats | Ints, threshold: float) -> list["BoxNode"]:
        others = self.boxes.owners != owner
        sides = (others | (feature <= threshold), others | (feature > threshold))
        return [
            BoxNode(self.boxes.take(np.flatnonzero(side)), self.bound, self.prices, self.reference) for side in sides
        ]


@dataclass
class NodeRelaxation:
    """What one relaxation says about a node, in the knapsack's terms."""

    open_gap: float
    scale: float  # the size of the goal's value
    optimism: float  # how much finer boxes could raise the bound
    coarse: Bools  # the boxes to blame for that
    shares: Floats
    picks: Ints  # by design of the mixture and subsystem
    line: Linearised
    prices: Floats


def _narrow(node: BoxNode, system: System, goal: Goal, cutoff: float) -> bool:
    """False if nothing in the node can matter."""
    if (found := narrowed(node.boxes, system, goal, cutoff)) is None:
        return False
    node.boxes, least_loss = found
    if goal.minimize is None:
        node.bound = max(node.bound, least_loss)
    best, worst = node.boxes.span()
    node.reference = np.where(count_leaves(system.tree), best, np.clip(node.reference, best, worst))
    return node.bound < cutoff


def _price_tolerance(node: BoxNode, cutoff: float, gap: float, curved: bool) -> float:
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
    # A box with a perfect unit at its end keeps it however finely it is cut, so only its uses can be mended.
    centre_loss, cuttable = np.where(boxes.loss > 0, boxes.centre_loss, 0), boxes.widths > tuning.narrowest
    errors = np.where(cuttable, line.worth(prices, boxes.owners, centre_loss, boxes.centre_uses) - hopeful, 0)
    optimism = float(errors[picks].max(axis=0, initial=0).sum())
    reduced = hopeful - np.minimum.reduceat(hopeful, boxes.starts)[boxes.owners]
    enough = max(gap * scale / 2, min(tuning.error_floor[0] * open_gap, tuning.error_floor[1] * scale))
    coarse = errors > np.maximum(tuning.error_share * reduced, min(enough, optimism / 2) / len(boxes.starts))
    if len(picks) == 1 or optimism <= tuning.hidden_use_share * open_gap:
        coarse[picks] |= (boxes.centre_uses[picks] > boxes.uses[picks]).any(axis=-1)
    return optimism, coarse & cuttable


def relax_node(
    node: BoxNode, system: System, goal: Goal, cutoff: float, gap: float, clock: Clock
) -> NodeRelaxation | None:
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
    return NodeRelaxation(open_gap, scale, optimism, coarse, shares, picks, line, prices)
