"""A series system as a multiple-choice knapsack: one row from each group, within the capacities."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rapopt.arrays import Floats, Ints, group_starts
from rapopt.evaluator.goal import Goal
from rapopt.reliability.probability import certain_failure
from rapopt.tolerances import common_step, with_tolerance


@dataclass(frozen=True)
class Knapsack:
    """Minimise the sum of `values`. Weights are what a row uses beyond its group's least, by resource."""

    owners: Ints
    starts: Ints  # each group's first row
    values: Floats
    weights: Floats  # by resource and row
    capacity: Floats
    rows: Ints  # where each row stood in the arrays that the knapsack was made from
    resources: Ints  # likewise for each resource
    steps: Floats  # one unit of weight, in that resource's own units

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.starts, append=len(self.values))

    def least(self, numbers: Floats) -> Floats:
        return np.minimum.reduceat(numbers, self.starts, axis=-1)

    def cheapest(self, costs: Floats) -> Ints:
        """Each group's row of least cost."""
        hits = (costs == self.least(costs).repeat(self.sizes)).nonzero()[0]
        return hits[hits.searchsorted(self.starts)]

    def reduced_costs(self, prices: Floats) -> Floats:
        costs = self.values + prices @ self.weights
        return costs - self.least(costs).repeat(self.sizes)

    def only(self, kept: Ints) -> "Knapsack":
        """With these rows, of which each group must keep one."""
        owners = self.owners[kept]
        parts = self.values[kept], self.weights.take(kept, axis=1), self.capacity, self.rows[kept]
        return Knapsack(owners, group_starts(owners), *parts, self.resources, self.steps)

    def with_values(self, values: Floats) -> "Knapsack":
        return replace(self, values=values)

    def fits(self, picks: Ints) -> bool:
        return bool((self.weights.take(picks, axis=1).sum(axis=1) <= self.capacity).all())

    def own_prices(self, prices: Floats, count: int) -> Floats:
        """Prices for one unit of each of the original resources."""
        result = np.zeros(count)
        result[self.resources] = prices / self.steps
        return result


def make_knapsack(owners: Ints, values: Floats, uses: Floats, limits: Floats, exact: bool = True) -> Knapsack | None:
    """None if the limits plainly can't be met. Rows that can't fit, and limits that can't bind, are dropped.

    With `exact`, decimal amounts become whole numbers, so that equal totals compare equal.
    """
    groups, resources = owners[-1] + 1, np.flatnonzero(np.isfinite(limits))
    weights, capacity, steps = uses.T.take(resources, axis=0), limits[resources].copy(), np.ones(len(resources))
    rows = np.flatnonzero(np.isfinite(weights.sum(axis=0) + values))
    if len(rows) < len(values):  # millions of rows are not copied for nothing
        weights, owners, values = weights.take(rows, axis=1), owners[rows], values[rows]
    for resource in range(len(resources) if exact else 0):
        if step := common_step(weights[resource]):
            np.rint(np.divide(weights[resource], step, out=weights[resource]), out=weights[resource])
            capacity[resource], steps[resource] = np.floor(capacity[resource] / step), step
    while True:
        starts = group_starts(owners)
        if len(starts) < groups:
            return None
        least = np.minimum.reduceat(weights, starts, axis=1)
        weights -= least.repeat(np.diff(starts, append=len(rows)), axis=1)
        capacity -= least.sum(axis=1)
        fitting = (weights <= capacity[:, None]).all(axis=0)
        if fitting.all():
            break
        rows, owners, values, weights = (
            rows[fitting],
            owners[fitting],
            values[fitting],
            weights.compress(fitting, axis=1),
        )
    binding = np.maximum.reduceat(weights, starts, axis=1).sum(axis=1) > capacity
    weights = np.ascontiguousarray(weights if binding.all() else weights[binding])
    return Knapsack(owners, starts, values, weights, capacity[binding], rows, resources[binding], steps[binding])


def knapsack_for(goal: Goal, owners: Ints, loss: Floats, uses: Floats, exact: bool = True) -> Knapsack | None:
    """To minimise a resource, the loss becomes one more use, after the others, with the target as its limit."""
    limits = with_tolerance(goal.limits)
    usable = np.isfinite(uses @ np.ones(uses.shape[1]))
    if goal.minimize is None:
        values = np.minimum(loss, certain_failure(loss, owners[-1] + 1))
        return make_knapsack(owners, np.where(usable, values, np.inf), uses, limits, exact)
    values = np.where(usable, uses[:, goal.minimize], np.inf)
    return make_knapsack(owners, values, np.column_stack([uses, loss]), np.append(limits, goal.most_loss), exact)
