"""The chord relaxation of a series under scenarios (Falk and Soland, 1969), and the ranges that it rests on.

A column's loss adds up over the subsystems, and its chance of failure is concave in that sum. So over a range of the
sum its chord lies under it, and the chords together make one ordinary knapsack. Their error falls with the square of
the ranges, which the knapsack's reduced costs narrow in turn.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rapopt.arrays import FINITE, Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal
from rapopt.evaluator.scenarios import Scenarios, mean_loss
from rapopt.exact.knapsack import Knapsack, make_knapsack
from rapopt.exact.lagrange import relax
from rapopt.exact.scenarios.table import ScenarioTable
from rapopt.reliability.probability import failure_of
from rapopt.tolerances import VALUE_TOLERANCE, with_tolerance

MULTIPLIERS = (0.03, 0.1, 0.3)  # of the reduced costs, as shares of a range over the slack; the best lies near one
TYPICAL_SLACK = 0.3  # the share of the slack that one option of a likely design takes
CELLS_AT_ONCE = 200_000  # options times columns: few enough to stay in the processor's cache
NARROW = 0.05  # the widest range of a loss, and so the largest share of an error, that a parabola gives away
RANGE_TOLERANCE = 1e-4  # of the linear programmes that narrow a range


@dataclass
class Ranges:
    """A node: the options that are open, and the range of each column's loss among the designs still of interest."""

    rows: Ints
    low: Floats
    high: Floats
    weights: Floats  # by case; under the worst risk, any mean of the cases lies under the worst
    bound: float = 0.0
    tight: list[int] = field(default_factory=list)  # the cases whose ceilings are rows of the knapsack
    faces: list[tuple[int, int]] = field(default_factory=list)  # likewise a column's high (1) or low (-1)


def share_lost(loss: Floats | float, since: Floats | float) -> Floats:
    """The share of the chance at the second loss that is gone at the first, with a margin for rounding."""
    with np.errstate(invalid="ignore", over="ignore"):
        return np.nan_to_num(failure_of(with_tolerance(np.asarray(loss)) - since), nan=1.0, neginf=-1.0) * (1 + 1e-14)


class Chords:
    """Lines through each column's share of the chance that is left at the low ends: chords, or tangents `at` a point.

    Tangents lie above it, so a design that keeps to their rows keeps to the true ceilings.
    """

    def __init__(self, scenarios: Scenarios, goal: Goal, ranges: Ranges, at: Floats | None = None) -> None:
        self.scenarios, self.goal, self.ranges, self.low = scenarios, goal, ranges, ranges.low
        self.case_losses = scenarios.case_losses(ranges.low)
        self.loss = float(mean_loss(self.case_losses, ranges.weights))
        with np.errstate(invalid="ignore", over="ignore"):
            left = scenarios.shares * np.exp(self.case_losses[scenarios.case_of] - ranges.low)
            self.in_case = np.nan_to_num(left, posinf=0.0)  # nothing is left of a case that is sure to fail
            self.of_case = np.nan_to_num(ranges.weights * np.exp(self.loss - self.case_losses), posinf=0.0)
        self.in_all = self.in_case * self.of_case[scenarios.case_of]
        width = np.maximum((ranges.high if at is None else at) - ranges.low, 1e-300)
        self.slopes = failure_of(width) / width if at is None else np.exp(-width)
        self.offsets = (0 if at is None else failure_of(width) - self.slopes * width) - self.slopes * ranges.low
        # The goal's value, or for the loss the share that is lost, is a knapsack's value plus `offset`.
        self.price = 1.0 if goal.minimize is None else (goal.failure_cost or 0.0) * math.exp(-self.loss)
        self.offset = self.price * float(self.in_all @ self.offsets)
        self._rounding = VALUE_TOLERANCE * abs(self.offset)
        self.offset += (goal.failure_cost or 0.0) * float(failure_of(self.loss))

    def errors(self, losses: Floats) -> Floats:
        """By column, along the last axis: how far the true share that is lost lies above its line."""
        return failure_of(losses - self.low) - self.slopes * losses - self.offsets

    def least_error(self, least: Floats, most: Floats) -> Floats:
        """Of all the columns together, for losses between these, which are by column and design and are overwritten.

        An error is concave, so it is least at an end. Over narrow ranges a parabola lies just under it, and is quicker.
        """
        low, high = self.low[:, None], self.ranges.high[:, None]
        for end in (least, most):
            np.clip(end, low, high, out=end)
        if (width := self.ranges.high - self.low).max() > NARROW:
            return np.minimum(self.errors(least.T), self.errors(most.T)) @ self.in_all
        for end in (least, most):
            end -= low
            end *= width[:, None] - end
        return (self.in_all * np.exp(-width) / 2) @ np.minimum(least, most, out=least)

    def total_at(self, value: float) -> float:
        """The knapsack's value, from which on a design is no better than this."""
        if math.isinf(value):
            return value
        own = float(share_lost(value, self.loss)) if self.goal.minimize is None else value
        return own - self.offset + self._rounding

    def value_at(self, totals: Floats | float) -> Floats:
        own = np.asarray(totals) + self.offset - self._rounding
        if self.goal.minimize is not None:
            return own
        with np.errstate(divide="ignore"):
            return np.minimum(self.loss - np.log1p(-np.clip(own * (1 - 1e-14), 0, 1)), FINITE)

    def overruns(self, losses: Floats, ceilings: Floats) -> Floats:
        """By case, how far its line is over its ceiling at these losses."""
        lines = np.add.reduceat(self.in_case * (self.slopes * losses + self.offsets), self.scenarios.starts)
        return lines - share_lost(ceilings, self.case_losses)

    def knapsack(self, table: ScenarioTable, ceilings: Floats, most_loss: float) -> Knapsack | None:
        """Its rows: the resources, the tight cases, the faces, and last the target. `ceilings` are by case."""
        ranges, goal, lines = self.ranges, self.goal, []
        for case in ranges.tight:
            lines.append((self.in_case * (self.scenarios.case_of == case), ceilings[case], self.case_losses[case]))
        target = [(self.in_all, most_loss, self.loss)] * (goal.minimize is not None and most_loss < math.inf)
        forms, limits = [self.price * self.in_all * self.slopes], [*with_tolerance(goal.limits)]
        for shares, ceiling, since in [*lines, *target]:
            offset = float(shares @ self.offsets)
            forms.append(shares * self.slopes)
            limits.append(float(share_lost(ceiling, since)) - offset + VALUE_TOLERANCE * abs(offset))
        for column, side in ranges.faces:
            forms.append(side * (np.arange(len(ranges.low)) == column))
            limits.append(side * (ranges.high if side > 0 else ranges.low)[column] * (1 + side * VALUE_TOLERANCE))
        sums = table.losses @ np.transpose(forms)
        values = sums[:, 0] if goal.minimize is None else sums[:, 0] + table.uses[:, goal.minimize]
        return make_knapsack(table.owners, values, np.hstack([table.uses, sums[:, 1:]]), np.array(limits))

    def highs_under(self, ceilings: Floats, most_loss: float) -> Floats:
        """No column can lose more by itself than its case may, or than the whole design."""
        rooms = share_lost(ceilings, self.case_losses)[self.scenarios.case_of], share_lost(most_loss, self.loss)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            most = np.fmin(rooms[0] / self.in_case, rooms[1] / self.in_all)
            return with_tolerance(self.low - np.log1p(-np.fmin(most, 1)))


def narrowed_by_prices(ranges: Ranges, knapsack: Knapsack, losses: Floats, prices: Floats, slack: float) -> None:
    """Lagrangian bounds on every column at once, among the designs whose reduced costs add up to under `slack`.

    The part of a loss that follows the priced rows is found by regression, since such a design nearly fills them.
    """
    reduced, weights = knapsack.reduced_costs(prices), knapsack.weights[prices > 0]
    prices, capacity = prices[prices > 0, None], knapsack.capacity[prices > 0]
    likely = np.exp(-reduced / (TYPICAL_SLACK * slack))
    means = np.add.reduceat(likely * weights, knapsack.starts, axis=1) / np.add.reduceat(likely, knapsack.starts)
    centred = (weights - means.repeat(knapsack.sizes, axis=1)) * prices
    fitted = np.linalg.lstsq((centred * likely) @ centred.T, (centred * likely) @ losses, rcond=1e-6)[0] * prices
    terms, at_once = np.vstack([weights, reduced]).T, max(CELLS_AT_ONCE // len(reduced), 1)
    for own in (slice(first, first + at_once) for first in range(0, len(ranges.low), at_once)):
        width, ends = ranges.high[own] - ranges.low[own], {}
        for side in (1, -1):
            signed, ends[side] = side * losses[:, own], side * (ranges.high if side > 0 else ranges.low)[own]
            for share in (0.0, *MULTIPLIERS)[side > 0 :] if slack < math.inf else (0.0,):
                multiplier = share * width / slack
                duals = np.vstack([np.maximum(side * fitted[:, own], -multiplier * prices), multiplier])
                rest = np.maximum.reduceat(signed - terms @ duals, knapsack.starts).sum(axis=0)
                allowed = np.append(capacity, slack if share else 0.0)
                rounding = VALUE_TOLERANCE * (np.abs(rest) + allowed @ np.abs(duals))
                ends[side] = np.minimum(ends[side], rest + allowed @ duals + rounding)
        ranges.low[own], ranges.high[own] = -ends[-1], ends[1]


def narrowed_by_programmes(
    ranges: Ranges, knapsack: Knapsack, losses: Floats, total: float, columns: Ints, clock: Clock
) -> None:
    """The least and the most of these columns over the linear relaxation, with the knapsack's value under `total`."""
    uses, limits = np.vstack([knapsack.weights, knapsack.values]).T, np.append(knapsack.capacity, total)
    if (within := make_knapsack(knapsack.owners, knapsack.values, uses, limits, exact=False)) is None:
        return
    for side, ends in ((1, ranges.low), (-1, ranges.high)):
        prices = None
        for column in columns.tolist():
            if clock.expired:
                return
            own = side * losses[within.rows, column]
            least = within.least(own)
            found = relax(
                within.with_values(own - least.repeat(within.sizes)), clock, math.inf, prices, RANGE_TOLERANCE
            )
            end, prices = found.bound + float(least.sum()), found.prices
            ends[column] = side * max(side * ends[column], end - VALUE_TOLERANCE * abs(float(least.sum())))
