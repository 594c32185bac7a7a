"""Proves an optimum from prices: only the mixes within the gap can improve a design, and they are few."""

import math
from collections.abc import Callable

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.evaluator.choices import Choice
from rapopt.evaluator.goal import Goal
from rapopt.exact.incumbent import Incumbent, Widening
from rapopt.exact.knapsack import make_knapsack
from rapopt.exact.pricing import settings
from rapopt.exact.pricing.pool import PRICE_TOLERANCE, Pool, Priced
from rapopt.exact.series.search import solve_knapsack
from rapopt.exact.total_cost import INNER_SHARE, Lines
from rapopt.menus.listing import options_of
from rapopt.menus.table import Menus
from rapopt.reliability.probability import CERTAIN
from rapopt.tolerances import common_step, with_tolerance

PRICING_SHARE = 0.75  # of the time left, that a search for mixes may take, so that some is left for a design
QUICK_ROUNDS = 2  # of the series engine, where only a good design is wanted
FIRST_REACH = 1e-3  # of a subsystem's mean cost, while there is no design to give a gap
MOST_LISTS = 12  # after so many, the next holds all that could matter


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


def _among_known(pool: Pool, objective: Floats, limits: Floats, rounds: Widening, effort: float) -> float:
    """Offer the best design of the pool's options, and return a bound on those designs."""
    best, figures = rounds.best, pool.figures[rows := pool.distinct(limits)]
    if (knapsack := make_knapsack(pool.owners[rows], figures @ objective, figures, limits)) is None:
        return math.inf
    found = solve_knapsack(knapsack, rounds.clock, rounds.gap, best.value, best.step, effort)
    if found.picks is not None:
        best.offer(rows[knapsack.rows[found.picks]], found.value)
    return found.bound


def _least(pool: Pool, objective: Floats, limits: Floats, priced: Priced, rounds: Widening) -> None:
    """Of one linear objective: list the mixes within a growing reach of their floors, and solve among them."""
    best, quick = rounds.best, min(rounds.rounds, QUICK_ROUNDS)
    if not objective[-1]:
        amounts = [pool.figures[pool.usable(limits), :-1], *(mixes.unit_uses for mixes in pool.mixes.values())]
        best.step = common_step(np.vstack(amounts) @ objective[:-1]) or 0.0
    best.prove(priced.bound)
    if math.isinf(priced.bound):
        return
    _among_known(pool, objective, limits, rounds, quick)
    # A short list often gives a better design, and so a smaller gap to list.
    first = FIRST_REACH * float(priced.floors.mean()) if math.isinf(best.value) else (best.value - priced.bound) / 4
    for width in () if rounds.clock.expired else rounds:
        needed = best.cutoff(0.0) - priced.bound
        last = not 0 < first * width < needed or rounds.done == MOST_LISTS
        reach = needed if last else first * width
        reached = pool.widen(objective, limits, priced, reach, rounds.clock.share(PRICING_SHARE))
        last = last or reached < reach
        best.prove(
            min(_among_known(pool, objective, limits, rounds, rounds.rounds if last else quick), priced.bound + reached)
        )
        if last:
            break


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
    limits = limits_of(goal)
    pricing = clock.at_least(settings.SETTINGS.pricing_seconds, PRICING_SHARE)
    if not goal.failure_cost:
        objective = objective_of(goal)
        _least(pool, objective, limits, pool.price(objective, limits, pricing), Widening(best, clock, gap, rounds, 1))
        return

    def least(objective: Floats) -> float:
        found = Incumbent()
        priced = pool.price(objective, limits, clock.share(PRICING_SHARE) if best.bound else pricing)
        _least(pool, objective, limits, priced, Widening(found, clock, INNER_SHARE * gap, rounds, 1))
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

    _by_slopes(pool, goal, best, PRICE_TOLERANCE, clock, least)
    return best.bound, priced[-1].prices


def design_of(pool: Pool, table: Menus, picks: Ints) -> list[Choice]:
    """`table` is the one whose rows the pool started with."""
    design = table.design(np.where(picks < pool.listed, picks, table.starts[:-1]))
    for owner in np.flatnonzero(picks >= pool.listed).tolist():
        design[owner] = options_of(table.models[owner], pool.counts[picks[owner] - pool.listed][None]).choice(0)
    return design
