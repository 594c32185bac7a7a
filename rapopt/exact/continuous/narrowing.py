"""Drops the boxes with which the system fails too often, however the other subsystems are chosen.

A plane is poor far from its reference point, where this is strong.
"""

import itertools
import math

import numpy as np

from rapopt.arrays import Bools, Floats
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.continuous import settings
from rapopt.exact.continuous.boxes import Boxes
from rapopt.exact.linearise import HUGE_LOSS
from rapopt.reliability.probability import failure_of
from rapopt.tolerances import VALUE_TOLERANCE, with_tolerance

MARGIN = 1e-9  # on a chance of failure that is worked out by differences


def narrowed(boxes: Boxes, system: System, goal: Goal, cutoff: float) -> tuple[Boxes, float] | None:
    """The boxes that may beat the cutoff, and a lower bound on their designs' loss. None if there is no such design."""
    allowed, limits = cutoff, with_tolerance(goal.limits)
    if goal.minimize is not None:
        allowed, limits[goal.minimize] = goal.most_loss, min(limits[goal.minimize], cutoff)
    if goal.failure_cost and cutoff < goal.failure_cost:
        allowed = min(allowed, -math.log1p(-cutoff / goal.failure_cost))
    work = system.tree.leaves + sum(network.diagram.size for network in system.tree.networks)
    if work * len(boxes.owners) <= settings.SETTINGS.probed_entries:
        kept, least = _by_probing(boxes, system, limits, allowed)
    else:
        kept, least = _by_slopes(boxes, system, allowed)
    if least > allowed or not np.logical_or.reduceat(kept, boxes.starts).all():
        return None
    return boxes if kept.all() else boxes.take(np.flatnonzero(kept)), min(least, HUGE_LOSS)


def _by_probing(boxes: Boxes, system: System, limits: Floats, allowed: float) -> tuple[Bools, float]:
    """Try each box with every other subsystem at the best that it could afford from what that box leaves."""
    best, worst = boxes.span()
    limited = np.isfinite(limits)
    uses = boxes.uses.T[limited] * system.tree.multiples(worst)[boxes.owners]
    least = np.minimum.reduceat(uses, boxes.starts, axis=1)
    if np.isinf(least).any():
        return np.zeros(len(boxes.owners), bool), math.inf
    extra = uses - least[:, boxes.owners]
    left = (limits[limited] - least.sum(axis=1))[:, None] - extra
    losses = best[:, None].repeat(len(boxes.owners), axis=1)
    for row, (start, end) in zip(losses, itertools.pairwise([*boxes.starts, len(boxes.owners)]), strict=True):
        for amounts, budgets in zip(extra[:, start:end], left, strict=True):
            order = amounts.argsort()
            affordable = np.minimum.accumulate(boxes.loss[start:end][order])
            np.maximum(row, affordable[amounts[order[1:]].searchsorted(budgets, "right")], out=row)
        row[start:end] = boxes.loss[start:end]
    fits = (left >= 0).all(axis=0)
    loss = np.where(fits, system.loss(losses.T) * (1 - VALUE_TOLERANCE), math.inf)
    return fits & (loss <= allowed), float(np.minimum.reduceat(loss, boxes.starts).max())


def _by_slopes(boxes: Boxes, system: System, allowed: float) -> tuple[Bools, float]:
    """With every other subsystem at its very best, which takes one pass over the structure for all the boxes."""
    best = boxes.span()[0]
    loss = float(system.loss(best))
    # Outside blocks with copies, the chance of failure is linear in each subsystem's, with Birnbaum's slope.
    slopes = system.birnbaum(best)
    if system.copied:
        slopes[system.tree.multiples(best) > 1] = 0
    rise = slopes[boxes.owners] * (failure_of(boxes.loss) - failure_of(best)[boxes.owners])
    return rise <= failure_of(allowed) * (1 + MARGIN) - failure_of(loss), loss * (1 - VALUE_TOLERANCE)
