"""Proves an optimum from prices: only the mixes within the gap can improve a design, and they are few."""

import math
from collections.abc import Callable

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choice
from rapopt.evaluator.goal import Goal
from rapopt.exact.incumbent import Incumbent
from rapopt.exact.knapsack import make_knapsack
from rapopt.exact.pricing import settings
from rapopt.exact.pricing.pool import Pool, Priced
from rapopt.exact.series.search import solve_knapsack
from rapopt.exact.total_cost import INNER_SHARE, Lines
from rapopt.menus.listing import options_of
from rapopt.menus.table import Menus
from rapopt.reliability.probability import CERTAIN
from rapopt.tolerances import common_step, with_tolerance

STEP_ROUNDING = 5e-7  # of the step of which all values are multiples; under the slack that `solve_knapsack` leaves


def limits_of(goal: Goal) -> Floats:
    return np.append(with_tolerance(goal.limits), goal.most_loss)


def objective_of(goal: Goal, slope: float = 0.0) -> Floats:
    """The loss; or the resource to be made least, plus that slope times the loss."""
    objective = np.zeros(len(goal.limits) + 1)
    if goal.minimize is None:
        objective[-1] = 1.0
    else:
        objective[[goal.minimize, -1]] = 1.0, slope
    return objective


class _Search:
    """For the least of one linear objective. The picks of `best` are rows of the pool."""

    def __init__(self, pool: Pool, objective: Floats, limits: Floats, best: Incumbent, gap: float) -> None:
        self.pool, self.objective, self.limits, self.best, self.gap = pool, objective, limits, best, gap
        self.step = 0.0
        if not objective[-1]:
            amounts = [pool.figures[pool.usable(limits), :-1], *(mixes.unit_uses for mixes in pool.mixes.values())]
            self.step = common_step(np.vstack(amounts) @ objective[:-1]) or 0.0

    def prove(self, bound: float) -> None:
        if self.step and math.isfinite(bound):
            bound = max(bound, math.ceil(bound / self.step - STEP_ROUNDING) * self.step)
        self.best.prove(min(bound, self.best.value))

    def among_known(self, clock: Clock, rounds: float) -> float:
        """Offers the best design of the pool's options, and returns a bound on those designs."""
        pool, rows = self.pool, self.pool.distinct(self.limits)
        figures = pool.figures[rows]
        knapsack = make_knapsack(pool.owners[rows], figures @ self.objective, figures, self.limits)
        if knapsack is None:
            return math.inf
        found = solve_knapsack(knapsack, clock, self.gap, self.best.value, self.step, rounds)
        if found.picks is not None:
            self.best.offer(rows[knapsack.rows[found.picks]], found.value)
        return found.bound

    def run(self, priced: Priced, clock: Clock, rounds: float) -> None:
        tuning, best = settings.SETTINGS, self.best
        quick = min(rounds, tuning.quick_rounds)
        self.prove(priced.bound)
        if math.isinf(priced.bound):
            return
        self.among_known(clock, quick)
        reach = tuning.first_reach * float(priced.floors.mean())
        if math.isfinite(best.value):
            reach = (best.value - priced.bound) / tuning.reach_growth
        for done in range(int(min(rounds, tuning.widenings)) + 1):
            if (math.isfinite(best.value) and best.settled(self.gap)) or clock.expired:
                break
            needed = best.value - self.step * (1 - 2 * STEP_ROUNDING) - priced.bound
            last = not 0 < reach < needed or done == tuning.widenings
            reach = needed if last else reach
            reached = self.pool.widen(self.objective, self.limits, priced, reach, clock.share(tuning.pricing_share))
            last = last or reached < reach
            self.prove(min(self.among_known(clock, rounds if last else quick), priced.bound + reached))
            if last:
                break
            reach *= tuning.reach_growth


def _by_slopes(
    pool: Pool, goal: Goal, best: Incumbent, gap: float, clock: Clock, least: Callable[[Floats], float]
) -> None:
    """`least` bounds a linear objective and offers the designs that it meets."""
    assert goal.failure_cost is not None
    least_cost = pool.unlimited(objective_of(goal), limits_of(goal), clock)
    lines = Lines(goal.failure_cost, least_cost, min(goal.most_loss, CERTAIN * pool.subsystems))
    for before in lines.lift(lambda slope: least(objective_of(goal, slope)), best, clock, gap):
        if before < best.bound <= before * (1 + INNER_SHARE * gap):
            break


def solve_priced(pool: Pool, goal: Goal, best: Incumbent, clock: Clock, gap: float, rounds: float) -> None:
    """Improves `best`, whose picks are rows of the pool. No picks and an infinite bound mean infeasible."""
    tuning, limits = settings.SETTINGS, limits_of(goal)
    pricing = clock.at_least(tuning.pricing_seconds, tuning.pricing_share)
    if not goal.failure_cost:
        objective = objective_of(goal)
        _Search(pool, objective, limits, best, gap).run(pool.price(objective, limits, pricing), clock, rounds)
        return

    def least(objective: Floats) -> float:
        found = Incumbent()
        priced = pool.price(objective, limits, clock.share(tuning.pricing_share) if best.bound else pricing)
        _Search(pool, objective, limits, found, INNER_SHARE * gap).run(priced, clock, rounds)
        if found.picks is not None:
            totals = pool.figures[found.picks].sum(axis=0)
            best.offer(found.picks, float(goal.values(totals[-1], totals[:-1])))
        return found.bound

    _by_slopes(pool, goal, best, gap, clock, least)


def least_total(pool: Pool, goal: Goal, clock: Clock) -> tuple[float, Floats]:
    """With a cost of failure: a bound from prices alone, and the last of those prices."""
    best, priced = Incumbent(), []

    def least(objective: Floats) -> float:
        priced.append(pool.price(objective, limits_of(goal), clock))
        return priced[-1].bound

    _by_slopes(pool, goal, best, settings.SETTINGS.price_tolerance, clock, least)
    return best.bound, priced[-1].prices


def design_of(pool: Pool, table: Menus, picks: Ints) -> list[Choice]:
    """`table` is the one whose rows the pool started with."""
    design = table.design(np.where(picks < pool.listed, picks, table.starts[:-1]))
    for owner in np.flatnonzero(picks >= pool.listed).tolist():
        design[owner] = options_of(table.models[owner], pool.counts[picks[owner] - pool.listed][None]).choice(0)
    return design
