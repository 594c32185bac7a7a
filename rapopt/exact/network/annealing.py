"""Simulated annealing of many designs side by side, for a large network, whose bounds lead to good ones slowly.

The chance of an ending is linear in each subsystem's. So one pass up the diagram and one down score every option of
every subsystem in turn, and each is drawn afresh from all its options (a Gibbs sweep). The limits are only priced,
which lets one subsystem overspend before another saves; the best design that fits on the way is kept.
"""

import math

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.exact.network.stages import DiagramStages
from rapopt.structure.diagram import UNDECIDED
from rapopt.structure.modules import TINY
from rapopt.tolerances import TIE

FEWEST_DESIGNS, MOST_DESIGNS = 2, 96  # many make a step's work outweigh the cost of calling NumPy
ENTRIES = 150_000  # designs times nodes, or times options
HOTTEST, COLDEST = 3.0, 0.3  # a rise in ln Q, times the number of subsystems, that is often taken
USUAL_WORTH = 12.0  # of all that can be spent, in ln Q. With surer parts it is more, and the heats grow with it
MOST_WORTH = 60.0  # as a first guess, where some part is all but perfect
STIFFNESS = 1 / 60  # for each subsystem, the penalty on the square of a limit's priced excess, which stays a few units
PRICE_DRIFT = 0.15  # the most by which a price changes after one sweep, as a share
THINNINGS, SURVIVING = 12, 0.75  # how often in a run the worst designs give way to copies of the others; those kept


class Annealing:
    """Prices are in ln of the chance, for each weight. They drift to those at which the limits are just met."""

    def __init__(self, stages: DiagramStages) -> None:
        self._stages, self._rng = stages, np.random.default_rng(0)
        self._count = int(
            np.clip(ENTRIES // max(len(stages.diagram.up), sum(stages.sizes)), FEWEST_DESIGNS, MOST_DESIGNS)
        )
        extremes = np.array([[member.loss.argmin(), member.loss.argmax()] for member in stages.members])
        worth = float(np.ptp(np.log(np.maximum(self._chances(extremes)[UNDECIDED], TINY))))
        spendable = np.sum([own.max(axis=1) for own in stages.weights], axis=0)
        self.prices: Floats = (
            np.clip(worth, 1, MOST_WORTH) / max(len(spendable), 1) / np.where(spendable > 0, spendable, 1)
        )
        self.best: Ints | None = None  # an option for each level
        self._least = math.inf

    def _chances(self, picks: Ints) -> Floats:
        """By node and design, of the ending."""
        stages = self._stages
        ups, downs = (np.array(list(map(np.take, own, picks))) for own in (stages.up, stages.down))
        return stages.diagram.chances(ups, downs, stages.ending)

    def _note(self, values: Floats, picks: Ints, level: int) -> None:
        option, design = divmod(int(values.argmin()), self._count)
        if values[option, design] < self._least:
            self._least, self.best = values[option, design], picks[:, design].copy()
            self.best[level] = option

    def _sweep(self, picks: Ints, heat: float, stiffness: float, clock: Clock) -> Floats:
        """Draws each subsystem again, in place, and returns the designs' energies."""
        stages, each, chances = self._stages, np.arange(self._count), self._chances(picks)
        over = sum(weights[:, own] for weights, own in zip(stages.weights, picks, strict=True)) - stages.capacity
        reach, chance = np.zeros(chances.shape), chances[UNDECIDED]
        reach[UNDECIDED] = 1
        for level, (nodes, *branches) in enumerate(stages.diagram.levels):
            clock.check()
            weights, up, down = stages.weights[level], stages.up[level], stages.down[level]
            if_up, if_down = (np.einsum("nd,nd->d", reach[nodes], chances.take(to, axis=0)) for to in branches)
            asked = up[:, None] * if_up + down[:, None] * if_down
            by_option = asked + np.maximum(chance - asked[picks[level], each], TIE * chance + TINY)
            values = stages.sign * np.log(by_option)
            overs = (over - weights[:, picks[level]])[:, None] + weights[:, :, None]
            self._note(np.where((overs <= 0).all(axis=0), values, np.inf), picks, level)
            paid = overs * self.prices[:, None, None]
            energies = values + (paid * (1 + stiffness * paid)).sum(axis=0)
            picks[level] = drawn = (energies - heat * self._rng.gumbel(size=energies.shape)).argmin(axis=0)
            over, chance = overs[:, drawn, each], by_option[drawn, each]
            stages.diagram.spread(reach, level, up[drawn], down[drawn])
        self.prices = self.prices * (1 + PRICE_DRIFT * np.clip(stiffness * self.prices * over.mean(axis=1), -1, 1))
        return energies[picks[-1], each]

    def run(self, sweeps: int, clock: Clock) -> None:
        """From random designs. Where the time would not do for the sweeps, it cools by the clock. Raises OutOfTime."""
        stages, seconds, thinned = self._stages, clock.remaining, 0
        picks = np.array([self._rng.integers(size, size=self._count) for size in stages.sizes])
        worth = float(self.prices @ np.hstack([stages.capacity, *stages.weights]).max(axis=1))
        scale = max(worth / USUAL_WORTH, 1) / max(sum(size > 1 for size in stages.sizes), 1)
        for sweep in range(sweeps):
            clock.check()
            done = max(sweep / sweeps, 1 - clock.remaining / seconds if seconds < math.inf else 0)
            energies = self._sweep(picks, HOTTEST * (COLDEST / HOTTEST) ** done * scale, STIFFNESS / scale, clock)
            if done * THINNINGS >= thinned + 1:
                survivors = (np.arange(self._count) * SURVIVING).astype(int)
                picks, thinned = picks[:, np.argsort(energies)[survivors]], thinned + 1
