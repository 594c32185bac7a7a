"""A goal as a sum over subsystems, so that a knapsack bounds it in any structure.

In series the loss is such a sum. In a network the failure probability F is a sum of products, one for each way
through the diagram, and Jensen's inequality gives ln F >= c + sum of (a ln q + b ln r) over the subsystems, for
every design. The weights a and b come from a reference design, at which the two sides are equal.
"""

import math

import numpy as np

from rapopt.arrays import Array
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.system import System
from rapopt.exact.knapsack import Knapsack, make_knapsack
from rapopt.reliability.probability import complement, failure_of
from rapopt.tolerances import with_tolerance

_EXTREME = 690.0  # -ln of a probability that is as good as zero


class Linearised:
    def __init__(self, system: System, goal: Goal, reference: Array) -> None:
        self.goal, self.curved, self.constant = goal, bool(system.networks), 0.0
        if self.curved:
            diagram = system.diagram
            reference = np.clip(reference, 1e-30, 5.0)
            losses = reference[diagram.members]
            failure = max(float(diagram.outlooks(losses)[0][2]), 1e-300)
            if_up, if_down = diagram.flows(losses)
            self.failed, self.worked = np.empty((2, len(reference)))
            self.failed[diagram.members] = if_down * failure_of(losses) / failure
            self.worked[diagram.members] = if_up * np.exp(-losses) / failure
            self.constant = math.log(failure) - float(self.terms(np.arange(len(reference)), reference).sum())

    def terms(self, owners: Array, loss: Array) -> Array:
        if not self.curved:
            return np.minimum(loss, 1e6)
        return -self.failed[owners] * np.minimum(complement(loss), _EXTREME) - self.worked[owners] * np.minimum(
            loss, _EXTREME
        )

    def _sum_at(self, loss: float) -> float:
        if not self.curved or math.isinf(loss):
            return loss
        return -float(np.minimum(complement(loss), _EXTREME)) - self.constant

    def sum_at(self, value: float) -> float:
        """The knapsack's value that corresponds to a value of the goal."""
        return self._sum_at(value) if self.goal.minimize is None else value

    def value_at(self, total: float) -> float:
        if not self.curved or self.goal.minimize is not None or total == math.inf:
            return total
        exponent = max(-total - self.constant + 1e-12, 1e-12)
        return float(complement(exponent)) if exponent < _EXTREME - 50 else 0.0

    def columns(self, owners: Array, loss: Array, uses: Array) -> tuple[Array, Array]:
        """The knapsack's values and uses. To minimise a resource, the loss's terms are the last use."""
        terms = self.terms(owners, loss)
        if self.goal.minimize is None:
            return terms, uses
        return uses[:, self.goal.minimize], np.column_stack([uses, terms])

    def knapsack(self, owners: Array, loss: Array, uses: Array, exact: bool = False) -> Knapsack | None:
        limits = with_tolerance(self.goal.limits)
        if self.goal.minimize is not None:
            limits = np.append(limits, self._sum_at(self.goal.most_loss) + 1e-12 * self.curved)
        return make_knapsack(owners, *self.columns(owners, loss, uses), limits, exact)

    def worth(self, prices: Array, owners: Array, loss: Array, uses: Array) -> Array:
        values, amounts = self.columns(owners, loss, uses)
        return values + np.minimum(amounts, 1e150) @ prices
