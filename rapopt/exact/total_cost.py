"""The least of a resource plus a cost of failure times the chance of failure, from solves of simpler goals."""

import heapq
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from rapopt.clock import Clock
from rapopt.evaluator.goal import Goal, Watch, unwatched
from rapopt.exact.incumbent import Incumbent, cutoff_for
from rapopt.exact.knapsack import make_knapsack
from rapopt.exact.series.search import solve_knapsack
from rapopt.menus.table import OptionFigures
from rapopt.reliability.probability import failure_of
from rapopt.tolerances import SMALLEST_GAP, TIE, VALUE_TOLERANCE, with_tolerance

SURE_LOSS = 50.0  # from here on, the chance of failure is 1 to the last digit
MOST_SLOPES = 200  # each closes the gap at one loss for good, and a dozen is usual
INNER_SHARE = 0.25  # of the gap, that each of the simpler solves may leave

Found = TypeVar("Found")


class Lines:
    """An outer approximation, in series: the least of cost + s x loss is a knapsack, and a line under every design.

    The total is concave in the loss. So at the loss where the lines promise least, its own slope either finds a
    design that good, or lifts the lines there for good.
    """

    def __init__(self, failure_cost: float, least_cost: float, most_loss: float) -> None:
        self.failure_cost, self.most_loss = failure_cost, most_loss
        self.slopes, self.bounds = [0.0], [least_cost]

    def _weakest(self) -> tuple[float, float]:
        """The loss at which the lines allow the least total, and that total. It is concave between their crossings."""
        slopes, bounds = np.array(self.slopes), np.array(self.bounds)
        with np.errstate(divide="ignore", invalid="ignore"):
            crossings = ((bounds[:, None] - bounds) / (slopes[:, None] - slopes)).ravel()
        losses = np.append(crossings[(crossings > 0) & (crossings < self.most_loss)], [0.0, self.most_loss])
        costs = (bounds[:, None] * (1 - TIE) - slopes[:, None] * losses).max(axis=0)
        totals = costs + self.failure_cost * failure_of(losses)
        return float(losses[totals.argmin()]), float(totals.min())

    def lift(self, least: Callable[[float], float], best: Incumbent, clock: Clock, gap: float) -> Iterator[float]:
        """`least` bounds the knapsack of a slope, and offers its designs. After each line, yields the bound before."""
        weakest = 0.0
        while (
            len(self.slopes) < MOST_SLOPES and (slope := self.failure_cost * math.exp(-weakest)) not in self.slopes[1:]
        ):
            self.slopes.append(slope)
            self.bounds.append(least(slope))
            if math.isinf(self.bounds[-1]):
                best.bound = math.inf
                return
            before, (weakest, total) = best.bound, self._weakest()
            best.prove(total)
            if best.settled(gap) or clock.expired:
                return
            yield before


def by_slopes(rows: OptionFigures, goal: Goal, best: Incumbent, clock: Clock, gap: float, rounds: float) -> Incumbent:
    """In series, with listed options."""
    assert goal.minimize is not None and goal.failure_cost is not None
    costs, loss = rows.uses[:, goal.minimize], np.minimum(rows.loss, SURE_LOSS)
    usable = np.where(np.isfinite(rows.uses).all(axis=1), costs, np.inf)
    limits = np.append(with_tolerance(goal.limits), goal.most_loss)
    if (knapsack := make_knapsack(rows.owners, usable, np.column_stack([rows.uses, rows.loss]), limits)) is None:
        return Incumbent(None, best.value, math.inf)
    most_loss = min(goal.most_loss, float(-knapsack.least(-loss[knapsack.rows]).sum()))

    def least(slope: float) -> float:
        priced = knapsack.with_values(knapsack.values + slope * loss[knapsack.rows])
        found = solve_knapsack(priced, clock, INNER_SHARE * gap, rounds=rounds)
        if found.picks is not None:
            picks = knapsack.rows[found.picks]
            best.offer(picks, float(goal.values(rows.loss[picks].sum(), rows.uses[picks].sum(axis=0))))
        return found.bound

    lines = Lines(goal.failure_cost, float(knapsack.least(knapsack.values).sum()), most_loss)
    for before in lines.lift(least, best, clock, gap):
        if rounds < math.inf and best.bound <= before:
            break
    return best


class Reply(NamedTuple, Generic[Found]):
    """What is known of the most reliable design within a budget."""

    design: Found | None
    total: float  # infinite without a design that meets the target
    least_loss: float
    infeasible: bool


@dataclass
class Cheapest(Generic[Found]):
    """The design of least total cost so far, and a bound on that total."""

    design: Found | None
    total: float
    bound: float = 0.0


def value_to_beat(useless: float, gap: float) -> float:
    """For a search at one budget. One that finds nothing proves this less its gap, which must still reach `useless`."""
    return useless * (1 + 10 * VALUE_TOLERANCE + 2 * gap) + 1e-300


def by_budgets(
    best_within: Callable[[float, float], Reply[Found]],
    goal: Goal,
    least: float,
    best: Cheapest[Found],
    clock: Clock,
    gap: float,
    watch: Watch = unwatched,
) -> Cheapest[Found]:
    """In any structure, by branch and bound over ranges of the budget, from `least` up.

    `best_within` takes a budget, and the loss from which a design is of no use. What it proves holds for the budgets
    below too, and so rules out the top of their range. Ranges are tried at their tops and their middles in turn.
    """
    assert goal.minimize is not None and goal.failure_cost is not None
    price, gap, given_up = goal.failure_cost, max(gap, 4 * SMALLEST_GAP), math.inf
    waiting = [(least, least, float(goal.limits[goal.minimize]), 0.0, True)]  # the bound, range, and cost of failure
    while waiting and waiting[0][0] < (wanted := cutoff_for(best.total, gap)):
        watch(best.total, min(waiting[0][0], given_up))
        _, low, high, failure, at_top = heapq.heappop(waiting)
        high = min(high, wanted - failure)
        budget = high if at_top or math.isinf(high) else (low + high) / 2
        share = (wanted - low) / price if price else math.inf
        reply = best_within(budget, min(goal.most_loss, -math.log1p(-share) if share < 1 else math.inf))
        if reply.total < best.total:
            best.design, best.total = reply.design, reply.total
        if budget < high:
            heapq.heappush(waiting, (budget + failure, budget, high, failure, True))
        if not (reply.infeasible or reply.least_loss > goal.most_loss):
            failure = max(failure, price * float(failure_of(reply.least_loss)))
            if budget < high or cutoff_for(best.total, gap) - failure < high * (1 - SMALLEST_GAP):
                heapq.heappush(waiting, (low + failure, low, budget, failure, budget < high))
            else:  # the solve proved too little to narrow the range
                given_up = min(given_up, low + failure)
        if clock.expired:
            break
    best.bound = min(cutoff_for(best.total, gap), given_up, *(bound for bound, *_ in waiting[:1]))
    return best
