"""Good designs for a large network, whose bounds are too weak to steer a beam: many annealed side by side.

The chance of an ending is linear in each subsystem's. So one pass up the diagram and one down score every option of
every subsystem in turn, and each is drawn afresh from all its options (a Gibbs sweep). The limits are only priced,
which lets one subsystem overspend before another saves; the best design that fits on the way is kept.
"""

import math
from collections.abc import Iterator

import numpy as np

from rapopt.arrays import Floats, Ints
from rapopt.clock import Clock
from rapopt.exact.network import settings
from rapopt.exact.network.walk import Walk
from rapopt.structure.diagram import UNDECIDED
from rapopt.structure.modules import TINY


class Annealing:
    """Prices are in ln of the chance, for each weight. They drift to those at which the limits are just met."""

    def __init__(self, walk: Walk, prices: Floats) -> None:
        self.walk, self.rng, tuning = walk, np.random.default_rng(0), settings.SETTINGS
        sizes = np.hstack([walk.capacity, *walk.weights]).max(axis=1)
        shares = prices * sizes if prices.any() else np.ones(len(prices))
        self.prices = np.maximum(shares, tuning.least_price * shares.max(initial=0)) / np.where(sizes > 0, sizes, 1)
        self.count = int(np.clip(tuning.annealed_entries // walk.diagram.size, *tuning.annealed_designs))
        self.step = max(float(shares.sum()) / tuning.usual_worth, 1) / max(sum(size > 1 for size in walk.sizes), 1)
        self.stiffness = tuning.stiffness / self.step
        self.best: Ints | None = None  # an option for each layer
        self._least = math.inf

    def _outlooks(self, picks: Ints) -> Iterator[tuple[Floats, Floats]]:
        """From the last layer back: by slot and design, the chance of the ending if that member is up, and if down."""
        walk, chances = self.walk, np.eye(2)[self.walk.ending, :, None]
        for layer in reversed(range(len(picks))):
            if_up, if_down = chances[walk.diagram.if_up[layer]], chances[walk.diagram.if_down[layer]]
            yield if_up, if_down
            chances = walk.up[layer][picks[layer]] * if_up + walk.down[layer][picks[layer]] * if_down

    def _onwards(self, layer: int, mass: Floats, options: Ints) -> Floats:
        """The chances of the next layer's slots."""
        walk, each = self.walk, np.arange(self.count)
        places = np.vstack([walk.diagram.if_up[layer][:, None], walk.diagram.if_down[layer][:, None]]) * self.count
        flows = np.vstack([mass * walk.up[layer][options], mass * walk.down[layer][options]])
        width = len(walk.diagram.if_up[layer + 1])
        return np.asarray(np.bincount((places + each).ravel(), flows.ravel(), width * self.count), float).reshape(
            width, -1
        )

    def _note(self, values: Floats, picks: Ints, layer: int) -> None:
        option, design = divmod(int(values.argmin()), self.count)
        if values[option, design] < self._least:
            self._least, self.best = values[option, design], picks[:, design].copy()
            self.best[layer] = option

    def _sweep(self, picks: Ints, heat: float) -> Floats:
        """Draws each subsystem again, in place, and returns the designs' energies."""
        walk, each = self.walk, np.arange(self.count)
        over = sum(weights[:, options] for weights, options in zip(walk.weights, picks, strict=True)) - walk.capacity
        mass = np.eye(UNDECIDED + 1)[UNDECIDED, :, None]
        for layer, (if_up, if_down) in enumerate(reversed(list(self._outlooks(picks)))):
            chances = walk.up[layer][:, None] * (mass * if_up).sum(axis=0)
            chances = chances + walk.down[layer][:, None] * (mass * if_down).sum(axis=0)
            weights, values = walk.weights[layer], walk.sign * np.log(np.maximum(chances, TINY))
            overs = (over - weights[:, picks[layer]])[:, None] + weights[:, :, None]
            self._note(np.where((overs <= 0).all(axis=0), values, np.inf), picks, layer)
            paid = overs * self.prices[:, None, None]
            energies = values + (paid * (1 + self.stiffness * paid)).sum(axis=0)
            picks[layer] = (energies - heat * self.rng.gumbel(size=energies.shape)).argmin(axis=0)
            over = overs[:, picks[layer], each]
            if layer + 1 < len(picks):
                mass = self._onwards(layer, mass, picks[layer])
        drift = settings.SETTINGS.price_drift
        self.prices = self.prices * (1 + drift * np.clip(self.stiffness * self.prices * over.mean(axis=1), -1, 1))
        return energies[picks[-1], each]

    def run(self, sweeps: int, clock: Clock) -> None:
        """From random designs. Where the time would not do for the sweeps, it cools by the clock."""
        tuning, seconds, thinned = settings.SETTINGS, clock.remaining, 0
        picks = np.array([self.rng.integers(size, size=self.count) for size in self.walk.sizes])
        hottest, coldest = tuning.heats
        for sweep in range(sweeps):
            if clock.expired:
                return
            done = max(sweep / sweeps, 1 - clock.remaining / seconds if seconds < math.inf else 0)
            energies = self._sweep(picks, hottest * (coldest / hottest) ** done * self.step)
            if done * tuning.thinnings >= thinned + 1:
                survivors = (np.arange(self.count) * tuning.surviving).astype(int)
                picks, thinned = picks[:, np.argsort(energies)[survivors]], thinned + 1
