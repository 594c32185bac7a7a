"""The Lagrangian bound of a knapsack, and the prices that give it.

Any prices give a true bound; the best are found by column generation. The master problem mixes whole designs
and has one row per resource, so a dense simplex of a few lines solves it faster than a call to a solver, and
with tolerances that are relative at any number of nines.
"""

import math
from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from rapopt.arrays import Floats, Ints, ramps, spread
from rapopt.clock import Clock
from rapopt.exact.blas import one_blas_thread
from rapopt.exact.knapsack import Knapsack

MAX_PIVOTS = 20_000
ROUNDING = 2e-15  # taken off a bound, relative to the terms that it was summed from
PIVOTS_BEFORE_STOPPING = 25  # enough for a first useful design when there is no time at all
FIRST_COLUMNS = 64  # that the master has space for
# The master's rows are shares of a capacity, so these are relative.
HAIR = 1e-10  # of extra room
NEARLY_FITS = 1e-9  # a design that is over by less is tested in the knapsack's own units
OVERRUN = 1e-12  # less than this proves nothing infeasible
SMALLEST_PIVOT = 1e-10  # beside the largest entry of its column
PRICE_NOISE = 1e-14  # of the prices' sum: a column that gains less may only seem to
SMALLEST_SHARE = 1e-7  # of a design in the mixture
TOLERANCE = 1e-8  # how near the bound is to its best, unless the caller says
THREADED_ROWS = 4000  # from here on BLAS may start threads
SAMPLE = 1000  # groups, whose prices are within some percent of a large knapsack's
SAMPLE_TOLERANCE = 1e-5  # of their bound, and far finer than that
SAMPLED_FROM = 8 * SAMPLE  # groups; with fewer, the sample saves less than it costs
NEAR = 0.25  # the share of a price by which the sample's may be wrong at no loss


@dataclass
class Relaxation:
    """A knapsack's Lagrangian relaxation, at the best prices that were found."""

    bound: float  # infinite if not even a mixture of designs fits
    prices: Floats
    mixture: list[tuple[float, Ints]] = field(default_factory=list)  # shares and picks of the relaxed optimum
    fitting: Ints | None = None  # the best design met on the way that fits


class _Master:
    """The restricted master: a slack for each resource, an overrun that phase one drives out, and then designs."""

    def __init__(self, knapsack: Knapsack) -> None:
        self.knapsack, self.size = knapsack, len(knapsack.capacity)
        self.scaled = np.vstack([knapsack.weights / knapsack.capacity[:, None], knapsack.values])
        # A hair of extra room, different in each row, keeps the simplex off degenerate corners.
        self.room = np.append(1 + HAIR * np.sqrt(np.arange(2, self.size + 2)), 1)
        self.columns = np.zeros((FIRST_COLUMNS + self.size, self.size + 1))
        self.columns[: self.size, : self.size] = np.eye(self.size)
        self.columns[self.size, : self.size] = -1
        self.costs = np.zeros(len(self.columns))
        self.picks: list[Ints | None] = [None] * (self.size + 1)
        self.fitting: Ints | None = None
        self._fitting_value = math.inf

    def price(self, prices: Floats, value_weight: float) -> float:
        """Add the design that is cheapest at these prices, and return the bound that they give."""
        picks = self.knapsack.cheapest(np.append(prices, value_weight) @ self.scaled)
        totals = self.scaled.take(picks, axis=1).sum(axis=1)
        column, value = len(self.picks), float(totals[-1])
        if column == len(self.columns):
            self.columns, self.costs = np.vstack([self.columns] * 2), np.tile(self.costs, 2)
        totals[-1] = 1
        self.columns[column], self.costs[column] = totals, value
        self.picks.append(picks.astype(np.int32))
        if value < self._fitting_value and totals.max() <= 1 + NEARLY_FITS and self.knapsack.fits(picks):
            self.fitting, self._fitting_value = picks, value
        paid, allowed = float(prices @ totals[:-1]), float(prices.sum())
        return value_weight * value + paid - allowed - ROUNDING * (abs(value) * value_weight + paid + allowed)

    def pivot(self, basis: list[int], inverse: Floats, entering: int) -> None:
        direction = (inverse @ self.columns[entering]).tolist()
        levels, smallest = (inverse @ self.room).tolist(), SMALLEST_PIVOT * max(map(abs, direction))
        ratios = [max(x, 0) / d if d > smallest else math.inf for x, d in zip(levels, direction, strict=True)]
        basis[ratios.index(min(ratios))] = entering


def relax(
    knapsack: Knapsack,
    clock: Clock,
    cutoff: float = math.inf,
    guess: Floats | None = None,
    tolerance: float = TOLERANCE,
) -> Relaxation:
    """Stops early once the bound reaches `cutoff`. `guess` is prices to start from."""
    with one_blas_thread() if len(knapsack.values) >= THREADED_ROWS else nullcontext():
        large = guess is None and len(knapsack.starts) >= SAMPLED_FROM
        if large and (found := _from_a_sample(knapsack, clock, cutoff, tolerance)) is not None:
            return found
        return _generate_columns(knapsack, clock, cutoff, guess, tolerance)


def _from_a_sample(knapsack: Knapsack, clock: Clock, cutoff: float, tolerance: float) -> Relaxation | None:
    """Relax only the rows that can be cheapest near a sample's prices. None if another is cheaper at the new ones."""
    groups = spread(len(knapsack.starts), SAMPLE)
    owners, offsets = ramps(knapsack.sizes[groups])
    rows = knapsack.starts[groups][owners] + offsets
    sample = replace(knapsack.only(rows), capacity=knapsack.capacity * SAMPLE / len(knapsack.starts))
    guess = _generate_columns(sample, clock, math.inf, None, SAMPLE_TOLERANCE).prices
    reduced = knapsack.reduced_costs(guess)
    picks = knapsack.cheapest(reduced)
    for price, weights in zip(guess, knapsack.weights, strict=True):
        reduced -= NEAR * price * np.abs(weights - weights[picks].repeat(knapsack.sizes))
    kept = np.flatnonzero(reduced <= 0)
    near = knapsack.only(kept)
    found = _generate_columns(near, clock, cutoff, guess, tolerance)
    costs = knapsack.values + found.prices @ knapsack.weights
    if math.isinf(found.bound) or (knapsack.least(costs) < near.least(costs[kept])).any():
        return None
    mixture: list[tuple[float, Ints]] = [(share, kept[picks]) for share, picks in found.mixture]
    return Relaxation(found.bound, found.prices, mixture, None if found.fitting is None else kept[found.fitting])


def _generate_columns(
    knapsack: Knapsack, clock: Clock, cutoff: float, guess: Floats | None, tolerance: float
) -> Relaxation:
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
    mixture: list[tuple[float, Ints]] = []
    inverse: Floats | None = None
    solved_basis = basis
    for pivots in range(MAX_PIVOTS):
        if best >= cutoff or (pivots > PIVOTS_BEFORE_STOPPING and clock.expired):
            break
        try:
            inverse, solved_basis = np.asarray(np.linalg.inv(master.columns[basis].T), float), basis.copy()
        except np.linalg.LinAlgError:
            break
        seeking_fit = overrun in basis
        costs = np.arange(len(master.costs)) == overrun if seeking_fit else master.costs
        duals = costs[basis] @ inverse
        prices, level = np.maximum(-duals[:size], 0), float(duals @ master.room)
        margin = OVERRUN if seeking_fit else tolerance * abs(level) + PRICE_NOISE * float(prices.sum())
        reduced = costs[: len(master.picks)] - master.columns[: len(master.picks)] @ duals
        reduced[overrun] = 0
        entering = int(reduced.argmin())
        if reduced[entering] >= -margin:
            if not seeking_fit and level - best <= margin:
                break
            # Prices half-way to the best so far stop the master from swinging; failing that, its own.
            for trial in (prices,) if seeking_fit else ((prices + best_prices) / 2, prices):
                bound = master.price(trial, float(not seeking_fit))
                if seeking_fit and bound > OVERRUN:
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
        mixture = [(share, picks) for share, picks in shares if picks is not None and share > SMALLEST_SHARE]
    return Relaxation(best, best_prices / knapsack.capacity, mixture, master.fitting)
