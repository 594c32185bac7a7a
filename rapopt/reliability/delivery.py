"""The distribution of what units deliver together (a universal generating function), on a grid of whole steps."""

from collections.abc import Iterable

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.errors import TooLargeError
from rapopt.reliability.probability import failure_of, loss_of

MAX_GRID = 100_000
TOO_MANY_SUMS = "capacities add up in too many ways; round them to fewer digits"


def sums_of(capacities: Ints, units: float, top: int, most: int = MAX_GRID) -> Ints:
    """Every total of up to so many units, in order from 0. `top` is the last, and stands for all above it."""
    sums, newest, added = np.array([0, top]), np.zeros(1, np.int64), 0
    while len(newest) and added < units:
        newest = np.setdiff1d(np.minimum(newest[:, None] + capacities, top), sums)
        sums, added = np.union1d(sums, newest), added + 1
        if len(sums) > most:
            raise TooLargeError(TOO_MANY_SUMS)
    return sums


def with_more(grid: Ints, masses: Floats, amounts: Iterable[int], chances: Iterable[Floats]) -> Floats:
    """The distribution once a further part delivers each amount with its chance.

    Masses are by place on the grid and design, and each amount's chances by design.
    """
    total = np.zeros(masses.shape)
    for amount, chance in zip(amounts, chances, strict=True):
        if not chance.any():
            continue
        designs = slice(int((chance > 0).argmax()), None)
        under = int(grid.searchsorted(grid[-1] - amount))
        places = grid.searchsorted(grid[:under] + amount)
        sources = np.flatnonzero(grid[places] == grid[:under] + amount)  # other totals are out of the units' reach
        total[places[sources], designs] += masses[sources, designs] * chance[designs]
        total[-1, designs] += masses[under:, designs].sum(axis=0) * chance[designs]
    return total


def losses_at(grid: Ints, masses: Floats, levels: Ints) -> Floats:
    """By level and design, the loss of delivering at least that."""
    places = grid.searchsorted(levels)
    if len(levels) < len(grid) / 4:  # a product with few rows is quicker than two running sums
        short = (np.arange(len(grid)) < places[:, None]).astype(float)
        return loss_of(short @ masses, (1 - short) @ masses)
    under = np.vstack([np.zeros(masses.shape[1]), masses[:-1].cumsum(axis=0)])
    return loss_of(under[places], masses[::-1].cumsum(axis=0)[::-1][places])


def masses_of(losses: Floats) -> Floats:
    """From the losses at every place of the grid. Differences are taken in the smaller tail."""
    under, reached = failure_of(losses), np.exp(-losses)
    steps = np.where(under[1:] < 0.5, under[1:] - under[:-1], reached[:-1] - reached[1:])
    return np.vstack([np.maximum(steps, 0), reached[-1:]])


def loss_of_sum(grid: Ints, first: Floats, second: Floats) -> Floats:
    """Of two parts in parallel, whose losses are by place on the grid and design."""
    return losses_at(grid, with_more(grid, masses_of(first), grid.tolist(), masses_of(second)), grid)
