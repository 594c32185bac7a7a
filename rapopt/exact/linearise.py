"""A goal as a sum over subsystems, so that a knapsack bounds it in any structure.

In series the loss is such a sum. Otherwise the chance of failure Q is a sum of products of the subsystems' chances,
and Jensen's inequality gives ln Q >= c + sum of (a ln q + b ln r) over the subsystems, for every design. The
weights a and b come from a reference design, at which the two sides are equal.
"""

import math

import numpy as np

from rapopt.arrays import Bools, Floats, Ints
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.knapsack import Knapsack, make_knapsack
from rapopt.reliability.probability import complement
from rapopt.structure.tree import Tree
from rapopt.tolerances import VALUE_TOLERANCE, with_tolerance

EXTREME = 690.0  # -ln of the chance that stands for zero in a plane
NEGLIGIBLE = 640.0  # -ln of a chance that is far over what that can add to Q, and still as good as zero
REFERENCE_RANGE = (1e-30, 5.0)  # of a subsystem's loss; a plane that touches beyond it is useless elsewhere
FIRST_REFERENCE = 0.05
HUGE_LOSS = 1e6  # in series, stands for an infinite one
HUGE_USE = 1e150  # likewise for a use, so that a price of zero makes it nothing


def count_leaves(tree: Tree) -> Bools:
    """Which leaves stand for a number of copies."""
    counts = np.zeros(tree.leaves, bool)
    counts[tree.counts] = True
    return counts


def first_reference(tree: Tree, best: Floats) -> Floats:
    """`best` is each leaf's least loss, from which the numbers of copies are taken."""
    return np.where(count_leaves(tree), best, FIRST_REFERENCE)


def drawn_towards(tree: Tree, reference: Floats, losses: Floats, share: float) -> Floats:
    """That share of the way, in logs. The numbers of copies stay, and so does a subsystem that is sure to fail."""
    moved = np.clip(reference, *REFERENCE_RANGE) ** (1 - share) * np.clip(losses, *REFERENCE_RANGE) ** share
    return np.where(count_leaves(tree) | np.isinf(reference), reference, moved)


class Plane:
    """A tangent under ln Q. It holds for designs with no more copies of any block than the reference has."""

    def __init__(self, tree: Tree, reference: Floats) -> None:
        self.reference = reference = drawn_towards(tree, reference, reference, 0.0)
        loss, self.failed, self.worked = tree.tangent(reference)
        if (depth := float(complement(loss))) > NEGLIGIBLE:  # the slopes are lost too; a flat plane is still true
            self.failed, self.worked, depth = 0 * self.failed, 0 * self.worked, EXTREME
        self.depth = depth  # -ln Q at the reference
        self.constant = -depth - float(self.terms(np.arange(len(reference)), reference).sum())

    def terms(self, owners: Ints, loss: Floats) -> Floats:
        failed, worked = np.minimum(complement(loss), EXTREME), np.minimum(loss, EXTREME)
        return -self.failed[owners] * failed - self.worked[owners] * worked


def is_curved(system: System, goal: Goal) -> bool:
    """Whether the goal needs a plane to be a sum over subsystems."""
    return system.nested or bool(goal.failure_cost)


class Linearised:
    """A goal as the values and uses of a knapsack, whose bound is one on the goal."""

    def __init__(self, system: System, goal: Goal, reference: Floats, worst: Floats) -> None:
        """The uses are counted with the numbers of copies in `worst`, each leaf's greatest loss."""
        self.goal, self.plane = goal, Plane(system.tree, reference) if is_curved(system, goal) else None
        self.multiples = system.tree.multiples(worst) if system.copied else None
        # Q lies above its tangent in ln Q, so a cost of failure adds a multiple of the plane's sum, and a constant.
        self.slope = self.offset = 0.0
        if self.plane is not None and goal.failure_cost:
            self.slope = goal.failure_cost * math.exp(-self.plane.depth)
            self.offset = self.slope * (1 + self.plane.constant + self.plane.depth - VALUE_TOLERANCE)

    def _sum_at(self, loss: float) -> float:
        if self.plane is None or math.isinf(loss):
            return loss
        return VALUE_TOLERANCE - min(float(complement(loss)), NEGLIGIBLE) - self.plane.constant

    def sum_at(self, value: float) -> float:
        """The knapsack's value that corresponds to a value of the goal."""
        return self._sum_at(value) if self.goal.minimize is None else value - self.offset

    def value_at(self, total: float) -> float:
        if self.plane is None or self.goal.minimize is not None or total == math.inf:
            return total + self.offset
        exponent = max(-total - self.plane.constant + VALUE_TOLERANCE, VALUE_TOLERANCE)
        return float(complement(exponent)) if exponent < NEGLIGIBLE else 0.0

    def columns(self, owners: Ints, loss: Floats, uses: Floats) -> tuple[Floats, Floats]:
        """The knapsack's values and uses. To minimise a resource, the loss's terms are the last use."""
        terms = np.minimum(loss, HUGE_LOSS) if self.plane is None else self.plane.terms(owners, loss)
        uses = uses if self.multiples is None else uses * self.multiples[owners, None]
        if self.goal.minimize is None:
            return terms, uses
        return uses[:, self.goal.minimize] + self.slope * terms, np.column_stack([uses, terms])

    def knapsack(self, owners: Ints, loss: Floats, uses: Floats, exact: bool = False) -> Knapsack | None:
        limits = with_tolerance(self.goal.limits)
        if self.goal.minimize is not None:
            limits = np.append(limits, self._sum_at(self.goal.most_loss))
        return make_knapsack(owners, *self.columns(owners, loss, uses), limits, exact)

    def worth(self, prices: Floats, owners: Ints, loss: Floats, uses: Floats) -> Floats:
        values, amounts = self.columns(owners, loss, uses)
        return values + np.minimum(amounts, HUGE_USE) @ prices
