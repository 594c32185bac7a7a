"""The Lagrangian bound of a knapsack, and the prices that give it.

Any prices give a true bound; the best are found by column generation. The master problem mixes whole designs
and has one row per resource, so a dense simplex of a few lines solves it faster than a call to a solver, and
with tolerances that are relative at any number of nines.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rapopt.arrays import Array
from rapopt.clock import Clock
from rapopt.exact.knapsack import Knapsack

MAX_PIVOTS = 20_000
ROUNDING = 2e-15  # taken off a bound, relative to the terms that it was summed from
PIVOTS_BEFORE_STOPPING = 25  # enough for a first useful design when there is no time at all


@dataclass
class Relaxation:
    bound: float  # infinite if not even a mixture of designs fits
    prices: Array
    mixture: list[tuple[float, Array]] = field(default_factory=list)  # shares and picks of the relaxed optimum
    fitting: Array | None = None  # the best design met on the way that fits


class _Master:
    """Columns: a slack for each resource, an overrun that phase one drives out, and then designs."""

    def __init__(self, knapsack: Knapsack) -> None:
        self.knapsack, self.size = knapsack, len(knapsack.capacity)
        self.scaled = np.vstack([knapsack.weights / knapsack.capacity[:, None], knapsack.values])
        # A hair of extra room, different in each row, keeps the simplex off degenerate corners.
        self.room = np.append(1 + 1e-10 * np.sqrt(np.arange(2, self.size + 2)), 1)
        self.columns = np.zeros((64 + self.size, self.size + 1))
        self.columns[: self.size, : self.size] = np.eye(self.size)
        self.columns[self.size, : self.size] = -1
        self.costs = np.zeros(len(self.columns))
        self.picks: list[Array | None] = [None] * (self.size + 1)
        self.fitting: Array | None = None
        self._fitting_value = math.inf

    def price(self, prices: Array, value_weight: float) -> float:
        """Add the design that is cheapest at these prices, and return the bound that they give."""
        picks = self.knapsack.cheapest(np.append(prices, value_weight) @ self.scaled)
        totals = self.scaled.take(picks, axis=1).sum(axis=1)
        column, value = len(self.picks), float(totals[-1])
        if column == len(self.columns):
            self.columns, self.costs = np.vstack([self.columns] * 2), np.tile(self.costs, 2)
        totals[-1] = 1
        self.columns[column], self.costs[column] = totals, value
        self.picks.append(picks.astype(np.int32))
        if value < self._fitting_value and totals.max() <= 1 + 1e-9 and self.knapsack.fits(picks):
            self.fitting, self._fitting_value = picks, value
        paid, allowed = float(prices @ totals[:-1]), float(prices.sum())
        return value_weight * value + paid - allowed - ROUNDING * (abs(value) * value_weight + paid + allowed)

    def pivot(self, basis: list[int], inverse: Array, entering: int) -> None:
        direction = (inverse @ self.columns[entering]).tolist()
        levels, smallest = (inverse @ self.room).tolist(), 1e-10 * max(map(abs, direction))
        ratios = [max(x, 0) / d if d > smallest else math.inf for x, d in zip(levels, direction, strict=True)]
        basis[ratios.index(min(ratios))] = entering


def relax(
    knapsack: Knapsack, clock: Clock, cutoff: float = math.inf, guess: Array | None = None, tolerance: float = 1e-8
) -> Relaxation:
    """Stops early once the bound reaches `cutoff`. `guess` is prices to start from."""
    master, size = _Master(knapsack), len(knapsack.capacity)
    best_prices = np.zeros(size)
    best = master.price(best_prices, 1.0)
    if master.fitting is not None:
        return Relaxation(best, best_prices, [(1.0, master.fitting)], master.fitting)
    if guess is not None and (bound := master.price(guess * knapsack.capacity, 1.0)) > best:
        best, best_prices = bound, guess * knapsack.capacity
    master.price(np.ones(size), 0.0)
    basis, overrun = [*range(size), len(master.picks) - 1], size
    if (excess := (master.columns[basis[-1]] - master.room)[:size]).max() > 0:
        basis[int(excess.argmax())] = overrun
    mixture: list[tuple[float, Array]] = []
    inverse, solved_basis = None, basis
    for pivots in range(MAX_PIVOTS):
        if best >= cutoff or (pivots > PIVOTS_BEFORE_STOPPING and clock.expired):
            break
        try:
            inverse, solved_basis = np.linalg.inv(master.columns[basis].T), basis.copy()
        except np.linalg.LinAlgError:
            break
        seeking_fit = overrun in basis
        costs = np.arange(len(master.costs)) == overrun if seeking_fit else master.costs
        duals = costs[basis] @ inverse
        prices, level = np.maximum(-duals[:size], 0), float(duals @ master.room)
        margin = 1e-12 if seeking_fit else tolerance * abs(level) + 1e-14 * float(prices.sum())
        reduced = costs[: len(master.picks)] - master.columns[: len(master.picks)] @ duals
        reduced[overrun] = 0
        entering = int(reduced.argmin())
        if reduced[entering] >= -margin:
            if not seeking_fit and level - best <= margin:
                break
            # Prices half-way to the best so far stop the master from swinging; failing that, its own.
            for trial in (prices,) if seeking_fit else ((prices + best_prices) / 2, prices):
                bound = master.price(trial, float(not seeking_fit))
                if seeking_fit and bound > 1e-12:
                    return Relaxation(math.inf, best_prices)
                if not seeking_fit and bound > best:
                    best, best_prices = bound, trial
                entering = len(master.picks) - 1
                if (0 if seeking_fit else master.costs[entering]) - master.columns[entering] @ duals < -margin:
                    break
            else:
                break
        master.pivot(basis, inverse, entering)
    if inverse is not None:
        shares = zip((inverse @ master.room).tolist(), (master.picks[column] for column in solved_basis), strict=True)
        mixture = [(share, picks) for share, picks in shares if picks is not None and share > 1e-7]
    return Relaxation(best, best_prices / knapsack.capacity, mixture, master.fitting)
